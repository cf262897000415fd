import re
from pathlib import Path

import skfem_bspline

ORDER = [
    "runtime",
    "numerics",
    "bernstein",
    "solvers",
    "meshing",
    "splines",
    "output",
    "media",
    "helmholtz",
    "studies",
]


def test_folders_import_only_from_earlier_ones():
    root = Path(skfem_bspline.__file__).parent
    for rank, folder in enumerate(ORDER):
        for path in (root / folder).rglob("*.py"):
            used = set(re.findall(r"from \.\.+(\w+)", path.read_text(encoding="utf-8")))
            assert not used & set(ORDER[rank + 1 :]), path
