"""From a path to the content of a mesh file."""

import os
import pickle
import re
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

from ..gmsh_session import missing_gmsh, missing_libraries
from .cell_blocks import Cells, cells_of
from .formats.abaqus import read_abaqus
from .formats.hdf import read_med, read_xdmf
from .formats.listings import read_medit, read_netgen, read_su2
from .formats.nastran import read_nastran
from .text import CUT_SHORT, cleaned, decoded

_READERS = {".inp": read_abaqus, ".mesh": read_medit, ".su2": read_su2, ".vol": read_netgen}
_READERS |= dict.fromkeys((".bdf", ".nas", ".fem", ".blk"), read_nastran)
_READERS |= {".med": read_med, ".xdmf": read_xdmf, ".xmf": read_xdmf}
_FOREIGN = {
    (".mphtxt", ".mphbin", ".mph"): ("COMSOL's own format", "Export the mesh as NASTRAN (.nas)."),
    ("FreeFEM",): ("FreeFEM's own format", 'Save it with savemesh(Th, "name.mesh").'),
    ("Fluent",): ("the format of ANSYS Fluent", "Export the mesh as NASTRAN or ABAQUS."),
    ("APDL", ".cdb"): ("the format of ANSYS Mechanical", "Export the mesh as NASTRAN or ABAQUS."),
    (".node", ".ele", ".poly"): (
        "the format of Triangle or TetGen",
        "Load its two tables with numpy.loadtxt, and pass "
        'meshio.Mesh(points, [("triangle", cells)]), or "tetra", with nodes counted from 0.',
    ),
    (".step", ".stp", ".iges", ".igs", ".brep"): (
        "a CAD format",
        'Read a .geo script that says Merge "the file";',
    ),
}
"""The name of each format that users bring and we do not read, and the way to convert it."""
_CROSSING_ATTEMPTS = 22
"""gmsh halves crossing edges 11 times and starts again; after two such rounds the curves cross."""
_NAMED_FILE = re.compile(
    rb"(\b(?:Include|Merge\w*|ShapeFromFile|FileExists|ListFromFile)\s*(?:\(\s*)?"
    rb'(?:(?:StrCat|Str|Sprintf)\s*[(\[]\s*)?")([^"\n]+)'
)
"""A command of a .geo script that opens a file, and the file's name or its start."""
_NAMES_SECTION = re.compile(rb"^\$PhysicalNames\b.*?^\$EndPhysicalNames[^\n]*\n?", re.S | re.M)
_NAME = re.compile(r'^[ \t]*(\d)[ \t]+(-?\d+)[ \t]+"?(.*?)"?\s*$', re.M)


def _check_msh(data: bytes) -> None:
    """Refuse a gmsh file that is cut short or claims absurd counts; both parsers can miss that."""
    last_line = data.rstrip()[-100:].rsplit(b"\n", 1)[-1].strip()
    closed = last_line.removeprefix(b"$End")
    if closed == last_line or not re.search(rb"^\$" + re.escape(closed) + rb"\s*$", data, re.M):
        raise ValueError(f"it is truncated: its last section has no $End line. {CUT_SHORT}")
    if b"$EndElements" not in data:
        raise ValueError(
            f"it has no $Elements section, so it is truncated or has no mesh. {CUT_SHORT}"
        )
    for section, line in re.findall(rb"^\$(Nodes|Elements|Entities)\s*\n([\d ]+)$", data, re.M):
        count = max((int(number) for number in line.split()[:2]), default=0)
        if count > len(data):
            raise ValueError(
                f"its ${section.decode()} header claims a count of {count}, in a file of "
                f"{len(data)} bytes, so it is damaged."
            )


def _run_script(command: list[str], environment: Mapping[str, str]) -> int:
    """Run the process that meshes a .geo script, and return its exit code.

    There is no time limit, but it is stopped once gmsh's log shows that it cannot succeed.
    """
    crossings: Counter[str] = Counter()
    options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, env=environment, errors="replace", **options) as run:  # type: ignore[call-overload]
        try:
            for line in run.stdout:
                if found := re.search(r"intersections in the 1D mesh \(curves[ \d]*\)", line):
                    crossings[found[0]] += 1
                    if crossings[found[0]] > _CROSSING_ATTEMPTS:
                        raise ValueError(
                            f"gmsh keeps finding {found[0]}, so an outline crosses itself or "
                            "another. Check the order of the points of those curves."
                        )
                elif found := re.search(r"No elements in (surface|volume).*", line):
                    raise ValueError(f"gmsh could not mesh all of it ({found[0].strip()}).")
        except BaseException:
            run.kill()
            raise
    return run.returncode


def _run_parser(command: list[str], environment: Mapping[str, str], seconds: float) -> int:
    """Run the process that parses a file, for at most `seconds`, and return its exit code."""
    try:
        return subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=seconds, env=environment
        ).returncode
    except subprocess.TimeoutExpired:
        raise ValueError(
            f"its parser did not finish in {seconds:.0f} s, so it is truncated, or the machine is "
            f"very busy. {CUT_SHORT}"
        ) from None


def _parse(parser: str, path: Path, folder: Path, order: int | None) -> dict[str, object]:
    """Return the content of a file, as `parser_process.py` finds it in a process of its own.

    The process writes its result into `folder`. `order` is for a script; None keeps the script's.
    """
    # A script may take any time and memory; a file is bounded by its size and its companions'.
    size = sum(
        p.stat().st_size for p in path.parent.iterdir() if p.stem == path.stem and p.is_file()
    )
    memory = 0 if parser == "geo" else 2**30 + 300 * size
    script = Path(__file__).with_name("parser_process.py")
    result = folder / "result.pickle"
    arguments = [parser, path, result, order or 0, memory]
    command = [sys.executable, "-X", "utf8", "-P", str(script), *map(str, arguments)]
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
        "OPENBLAS_NUM_THREADS": "1",
    }
    if parser == "geo":
        code = _run_script(command, environment)
    else:
        code = _run_parser(command, environment, 20 + size / 2e5)
    if not result.exists():
        if parser == "geo" and code == 0:
            raise ValueError(
                "the script ends gmsh before the mesh can be taken. Remove its Exit command."
            )
        raise ValueError(f"its parser stopped with the code {code}, so it is damaged.")
    content = pickle.loads(result.read_bytes())
    if "missing" in content:
        raise missing_libraries(content["missing"])
    if "absent" in content:
        raise missing_gmsh(content["absent"])
    if "error" in content:
        raise ValueError(content["error"])
    return content


def _mirrored(path: Path, data: bytes, folder: Path) -> Path:
    """Write `data` as a copy of the file within `folder`, and return the copy's path.

    Links to the file's neighbours surround the copy, so that relative paths in it still work. Where
    there are no links, as for most users of Windows, the paths that a script spells out are made
    absolute.
    """
    sources = path.parents[: 1 + data.count(b"..")][::-1]
    mirror = folder.joinpath("mirror", *(source.name for source in sources[1:]))
    mirror.mkdir(parents=True)
    copy = mirror / (path.stem + path.suffix.lower())
    copy.touch()
    has_links = True
    for source, target in zip(sources[::-1], copy.parents):
        with suppress(OSError):
            for neighbour in source.iterdir():
                try:
                    (target / neighbour.name).symlink_to(neighbour)
                except OSError:
                    has_links &= (target / neighbour.name).exists()

    def absolute(named: re.Match[bytes]) -> bytes:
        return named[1] + os.path.join(path.parent.as_posix(), named[2].decode()).encode()

    if not has_links:
        data = _NAMED_FILE.sub(absolute, data)
        data = data.replace(b"CurrentDirectory", f'"{path.parent.as_posix()}/"'.encode())
    copy.write_bytes(data)
    return copy


def _refuse_foreign_format(path: Path, data: bytes) -> None:
    """Refuse a file in one of the formats of `_FOREIGN`, with the way to convert it."""
    suffix = path.suffix.lower()
    # FreeFEM shares gmsh's suffix, but starts with three counts.
    if suffix == ".msh" and re.match(rb"\s*\d+[ \t]+\d+[ \t]+\d+[ \t]*\n", data):
        suffix = "FreeFEM"
    elif suffix == ".msh" and re.match(rb"\s*\(\d+\s", data):
        suffix = "Fluent"
    elif suffix in (".inp", ".dat") and re.search(rb"(?im)^[ \t]*(/PREP7|NBLOCK,)", data):
        suffix = "APDL"
    for suffixes, (name, remedy) in _FOREIGN.items():
        if suffix in suffixes:
            raise ValueError(f"it is in {name}, which is not supported. {remedy}")


def _reader_of(path: Path, data: bytes) -> Callable[[Path, str], Cells] | None:
    """Return our own reader for a file, if there is one. Nastran shares .dat with Tecplot."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix == ".dat" and re.search(rb"(?im)^([ \t]*BEGIN\s+BULK|GRID[ \t,*])", data):
        return read_nastran
    return _READERS.get(suffix)


def _with_own_reader(reader: Callable[[Path, str], Cells], path: Path, encoding: str) -> Cells:
    """Run a reader from `formats`; an error that it did not foresee is reported as damage."""
    try:
        return reader(path, encoding)
    except Exception as error:
        # The readers' own messages start in lower case, after the file's name.
        is_foreseen = str(error).startswith(("it ", "its ", "the group"))
        if is_foreseen or isinstance(error, ImportError | MemoryError):
            raise
        raise ValueError(
            "it is truncated or damaged, or not in the format that its name says "
            f"({type(error).__name__}: {error})."
        ) from None


def _load_msh(data: bytes, version: bytes, encoding: str, folder: Path) -> dict[str, object]:
    """Return the content of a gmsh file, given its bytes and the first digit of its version."""
    _check_msh(data)
    # Both parsers mishandle names: meshio merges equal ones, and neither knows code pages.
    text = decoded(b"".join(_NAMES_SECTION.findall(data)), encoding)
    names = {(int(dim), int(tag)): name for dim, tag, name in _NAME.findall(text)}
    path = folder / "mesh.msh"
    path.write_bytes(_NAMES_SECTION.sub(b"", data))
    # meshio keeps one group per entity, and gmsh merges the groups that share one. So gmsh reads
    # format 4 with entities, and meshio the rest, whose groups are cell data.
    parser = "msh" if version != b"2" and b"$EndEntities" in data else "gmsh"
    return _parse(parser, path, folder, None) | {"names": names}


def load_file(source: str | os.PathLike[str], order: int | None, encoding: str) -> Cells:
    """Return the cells and groups of a file."""
    path = Path(os.path.abspath(source))
    if not path.is_file():
        raise FileNotFoundError(f"Cannot read '{os.fspath(source)}': there is no such file.")
    original = path.read_bytes()
    data = cleaned(original, encoding)
    suffix = path.suffix.lower()
    if not data.strip():
        raise ValueError(f"it is empty. {CUT_SHORT}")
    is_script = suffix in (".geo", ".geo_unrolled")
    header = None if is_script else re.search(rb"^\$MeshFormat\s+(\d)", data[:10_000], re.M)
    if not header:
        _refuse_foreign_format(path, data)
        if reader := _reader_of(path, data):
            return _with_own_reader(reader, path, encoding)
    with tempfile.TemporaryDirectory() as name:
        if header:
            content = _load_msh(data[header.start() :], header[1], encoding, Path(name))
        else:
            if is_script:
                # gmsh takes CRLF as it is, but overlooks statements on a last line without its end.
                original = original.replace(b"\r\n", b"\n")
                if not data.endswith(b"\n"):
                    data += b"\n"
            if data != original or path.suffix != suffix:
                path = _mirrored(path, data, Path(name))
            content = _parse("geo" if is_script else "any", path, Path(name), order)
    return cells_of(SimpleNamespace(**content))
