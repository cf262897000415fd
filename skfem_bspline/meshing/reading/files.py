"""From a path to the content of a mesh file."""

import codecs
import os
import pickle
import re
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

from ..gmsh_session import missing_libraries

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NAMES_SECTION = re.compile(rb"^\$PhysicalNames\b.*?^\$EndPhysicalNames[^\n]*\n?", re.S | re.M)
_NAME = re.compile(r'^[ \t]*(\d)[ \t]+(-?\d+)[ \t]+"?(.*?)"?\s*$', re.M)
_CUT_SHORT = "Was it copied or saved completely?"


def _decoded(data: bytes, encoding: str) -> str:
    with suppress(UnicodeDecodeError):
        return data.decode()
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        raise ValueError(f"its text is neither UTF-8 nor {encoding}. Pass its encoding=.") from None


def _cleaned(data: bytes, encoding: str) -> bytes:
    """Return a text file as plain UTF-8 with LF line ends, and a binary file less any mark."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            data = re.sub(r"\A<\?xml.*?\?>", "", data.decode(name, "replace")).encode()
            break
    data = data.removeprefix(codecs.BOM_UTF8)
    # XML declares its own encoding.
    if b"\0" in data or data.lstrip().startswith(b"<"):
        return data
    return _decoded(data, encoding).replace("\r\n", "\n").replace("\r", "\n").encode()


def _check_msh(data: bytes) -> None:
    """Refuse a gmsh file that is cut short or claims absurd counts; both parsers can miss that."""
    last_line = data.rstrip()[-100:].rsplit(b"\n", 1)[-1].strip()
    closed = last_line.removeprefix(b"$End")
    if closed == last_line or not re.search(rb"^\$" + re.escape(closed) + rb"\s*$", data, re.M):
        raise ValueError(f"it is truncated: its last section has no $End line. {_CUT_SHORT}")
    if b"$EndElements" not in data:
        raise ValueError(
            f"it has no $Elements section, so it is truncated or has no mesh. {_CUT_SHORT}"
        )
    for section, line in re.findall(rb"^\$(Nodes|Elements|Entities)\s*\n([\d ]+)$", data, re.M):
        count = max((int(number) for number in line.split()[:2]), default=0)
        if count > len(data):
            raise ValueError(
                f"its ${section.decode()} header claims a count of {count}, in a file of "
                f"{len(data)} bytes, so it is damaged."
            )


def _parse(parser: str, path: Path, folder: Path, order: int | None) -> dict[str, object]:
    # A script may take any time and memory; a file is bounded by its size and its companions'.
    size = sum(
        p.stat().st_size for p in path.parent.iterdir() if p.stem == path.stem and p.is_file()
    )
    memory, seconds = (0, None) if parser == "geo" else (2**30 + 300 * size, 20 + size / 2e5)
    script, result = Path(__file__).with_name("parser_process.py"), folder / "result.pickle"
    arguments = [parser, path, result, order or 0, memory]
    environment = {
        "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
        "OPENBLAS_NUM_THREADS": "1",
    }
    try:
        finished = subprocess.run(
            [sys.executable, "-X", "utf8", "-P", str(script), *map(str, arguments)],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=seconds,
            env=os.environ | environment,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise ValueError(f"its parser never finishes, so it is truncated. {_CUT_SHORT}") from None
    if not result.exists():
        if parser == "geo" and finished.returncode == 0:
            raise ValueError(
                "the script ends gmsh before the mesh can be taken. Remove its Exit command."
            )
        raise ValueError(
            f"its parser stopped with the code {finished.returncode}, so it is damaged."
        )
    content = pickle.loads(result.read_bytes())
    if "missing" in content:
        raise missing_libraries(content["missing"])
    if "error" in content:
        raise ValueError(content["error"])
    return content


def load_file(source: str | os.PathLike[str], order: int | None, encoding: str) -> SimpleNamespace:
    """Return a file's content, with the attributes of a `meshio.Mesh` that it has."""
    path = Path(source).absolute()
    if not path.is_file():
        raise FileNotFoundError(f"Cannot read '{os.fspath(source)}': there is no such file.")
    original = path.read_bytes()
    data = _cleaned(original, encoding)
    if not data.strip():
        raise ValueError(f"it is empty. {_CUT_SHORT}")
    suffix, names = path.suffix.lower(), None
    parser = "geo" if suffix in (".geo", ".geo_unrolled") else "any"
    if parser == "any" and (header := re.search(rb"^\$MeshFormat\s+(\d)", data[:10_000], re.M)):
        # meshio keeps one group per entity, and gmsh merges the groups that share one. So gmsh
        # reads format 4 with entities, and meshio the rest, whose groups are cell data.
        parser = "msh" if header[1] != b"2" and b"$EndEntities" in data else "gmsh"
        data = data[header.start() :]
        _check_msh(data)
        # Both mishandle names: meshio merges equal ones, and neither knows code pages.
        text = _decoded(b"".join(_NAMES_SECTION.findall(data)), encoding)
        names = {(int(dim), int(tag)): name for dim, tag, name in _NAME.findall(text)}
        data = _NAMES_SECTION.sub(b"", data)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if names is not None:
            path = folder / "mesh.msh"
            path.write_bytes(data)
        elif data != original or path.suffix != suffix:
            # The file may refer to its neighbours, so the copy gets them too.
            (mirror := folder / "mirror").mkdir()
            copy = mirror / (path.stem + suffix)
            copy.write_bytes(data)
            for neighbour in path.parent.iterdir():
                with suppress(OSError):
                    (mirror / neighbour.name).symlink_to(neighbour)
            path = copy
        content = _parse(parser, path, folder, order)
    return SimpleNamespace(**(content if names is None else content | {"names": names}))
