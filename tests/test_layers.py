"""The imports of the package point one way."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import skfem_bspline

ROOT = Path(skfem_bspline.__file__).parent
ORDERS = {
    "": "runtime numerics bernstein solvers meshing splines output media helmholtz studies",
    "helmholtz.": "pml mesh_strata domain forms radiation closures fields discretization solver",
}


def imports():
    """Return {module: the modules of the package that it imports}, also within functions."""
    found = {}
    for path in ROOT.rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        package, used = ".".join(["root", *parts[:-1]]), set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                names = [node.module] if node.module else [alias.name for alias in node.names]
                used |= {resolve_name("." * node.level + name, package) for name in names}
        found[".".join(parts).removesuffix(".__init__")] = {n.removeprefix("root.") for n in used}
    return found


@pytest.mark.parametrize("prefix", ORDERS)
def test_folders_import_only_from_earlier_ones(prefix):
    order, graph = [f"{prefix}{name}." for name in ORDERS[prefix].split()], imports()
    for rank, part in enumerate(order):
        members = [module for module in graph if f"{module}.".startswith(part)]
        assert members, part
        for module in members:
            later = [used for used in graph[module] if f"{used}.".startswith((*order[rank + 1 :],))]
            assert not later, module


def test_no_files_import_each_other_in_a_circle():
    graph = imports()
    assert "splines.basis" in graph["splines.joined_basis"]
    TopologicalSorter(graph).prepare()  # raises CycleError, which lists the circle
