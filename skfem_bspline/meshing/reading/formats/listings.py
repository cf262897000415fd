"""Text formats that list counted sections: Medit, SU2 and Netgen."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from ..cell_blocks import Cells, blocks_of
from ..cell_shapes import LINE, QUAD, TETRAHEDRON, TRIANGLE, Shape, other_solids
from ..text import ABOVE_ORDER_TWO, CUT_SHORT, text_of

_MEDIT_CELLS = {
    "Edges": (LINE, [2, 3]),
    "Triangles": (TRIANGLE, [3, 6]),
    "Quadrilaterals": (QUAD, [4, 9]),
    "Tetrahedra": (TETRAHEDRON, [4, 10]),
    "EdgesP2": (LINE, [3]),
    "TrianglesP2": (TRIANGLE, [6]),
    "QuadrilateralsQ2": (QUAD, [9]),
    "TetrahedraP2": (TETRAHEDRON, [10]),
}
"""The shape, and the possible numbers of nodes: gmsh 4.13 lists order 2 under the plain names."""
_VTK_CELLS = {3: (LINE, 2), 21: (LINE, 3), 5: (TRIANGLE, 3), 22: (TRIANGLE, 6)}
_VTK_CELLS |= {9: (QUAD, 4), 23: (QUAD, 8), 28: (QUAD, 9)}
_VTK_CELLS |= {10: (TETRAHEDRON, 4), 24: (TETRAHEDRON, 10)}
"""The shape and the number of nodes."""
_VTK_OTHER_SOLIDS = (11, 12, 13, 14, 25, 26, 27, 29, 32)
_NETGEN_SURFACE_CELLS = {
    3: (TRIANGLE, [0, 1, 2]),
    6: (TRIANGLE, [0, 1, 2, 5, 3, 4]),
    4: (QUAD, [0, 1, 2, 3]),
    8: (QUAD, [0, 1, 2, 3, 4, 7, 5, 6]),
}
"""By the number of nodes: the shape, and where Netgen lists the corners and each edge's middle."""
_NETGEN_TETRAHEDRA = {4: [0, 1, 2, 3], 10: [0, 1, 2, 3, 4, 7, 5, 6, 9, 8]}
"""By the number of nodes: where Netgen lists those that gmsh has in turn."""


def _rows(path: Path, encoding: str, comment: str) -> Iterator[str]:
    lines = map(str.strip, text_of(path, encoding).splitlines())
    return (line for line in lines if line and not line.startswith(comment))


def _next_rows(rows: Iterator[str], count: int) -> list[list[str]]:
    """Consume `count` rows, and return the words of each."""
    found = [row.split() for row in islice(rows, count)]
    if len(found) < count:
        raise ValueError(f"it is truncated: a section ends before its count. {CUT_SHORT}")
    return found


def read_medit(path: Path, encoding: str) -> Cells:
    """Return the cells of a .mesh file; each reference number names a group."""
    text = re.sub('"[^"\\n]*"|#.*', "", text_of(path, encoding))
    parts = re.split(r"(?<!\S)([A-Za-z][A-Za-z0-9]{2,})(?!\S)", text)
    # Whatever their case in the file, the names get that of "TrianglesP2".
    names = [re.sub(r"[pq]\d$", lambda end: end[0].upper(), n.capitalize()) for n in parts[1::2]]
    sections = dict(zip(names, parts[2::2]))
    for name in ("Vertices", *_MEDIT_CELLS):
        if names.count(name) > 1:
            raise ValueError(f"it has several sections of {name}. Join them into one.")

    def table(name: str, *widths: int) -> np.ndarray:
        """Return a section's numbers, in rows of whichever of the widths fits its count."""
        count, *numbers = sections[name].upper().replace("D", "E").split()
        if len(numbers) not in [int(count) * width for width in widths]:
            raise ValueError(f"it is truncated or damaged: its {name} differ from their count.")
        return np.array(numbers, dtype=float).reshape(int(count), -1)

    filled = [name for name, text in sections.items() if len(text.split()) > 1]
    if solids := [name for name in filled if name.startswith(("Hexahedra", "Prisms", "Pyramids"))]:
        raise other_solids(solids[0])
    if high := [name for name in filled if re.search("[PQ][3-9]$", name)]:
        raise ValueError(f"its {high[0]} are not supported. {ABOVE_ORDER_TWO}")
    cells = (
        (shape, [node - 1 for node in row[:-1]], [str(row[-1])])
        for name, (shape, counts) in _MEDIT_CELLS.items()
        if name in filled
        for row in table(name, *(count + 1 for count in counts)).astype(int).tolist()
    )
    return Cells(table("Vertices", int(sections["Dimension"]) + 1)[:, :-1], blocks_of(cells), {})


def read_su2(path: Path, encoding: str) -> Cells:
    """Return the cells of a .su2 file; each marker names a boundary."""
    rows = (row.partition("%")[0] for row in _rows(path, encoding, "%"))
    cells, marker = [], []
    dimension = 2
    points = np.empty((0, 2))
    for word, _, value in (map(str.strip, row.partition("=")) for row in rows):
        key = word.upper()
        if key == "NZONE" and int(value) > 1:
            raise ValueError("it has several zones. Save each in a file of its own.")
        if key == "NDIME":
            dimension = int(value)
        elif key == "MARKER_TAG":
            marker = [value]
        elif key == "NPOIN":
            points = np.array(
                [r[:dimension] for r in _next_rows(rows, int(value.split()[0]))], float
            )
        elif key in ("NELEM", "MARKER_ELEMS"):
            for cell_type, *nodes in _next_rows(rows, int(value)):
                if int(cell_type) in _VTK_OTHER_SOLIDS:
                    raise other_solids(f"type {cell_type}")
                if int(cell_type) not in _VTK_CELLS:
                    raise ValueError(f"its cell type {cell_type} is not supported.")
                shape, count = _VTK_CELLS[int(cell_type)]
                groups = marker if key == "MARKER_ELEMS" else []
                cells.append((shape, [int(nodes[i]) for i in range(count)], groups))
    return Cells(points, blocks_of(cells), {})


def read_netgen(path: Path, encoding: str) -> Cells:
    """Return the cells of a .vol file, with its materials and the names of its boundaries."""
    rows = _rows(path, encoding, "#")
    sections, is_curved = {}, False
    for name in map(str.lower, rows):
        if name == "endmesh":
            break
        if re.fullmatch(
            r"(surface|volume)elements\w*|edge(segments\w*|descriptors)|points|materials|bcnames",
            name,
        ):
            sections[name] = _next_rows(rows, int(next(rows)))
        elif name == "curvedelements":
            is_curved = True
    else:
        raise ValueError(f"it is truncated: it has no endmesh line. {CUT_SHORT}")
    is_solid = bool(sections.get("volumeelements"))
    remedy = "Call SecondOrder() before saving" if is_solid else "Fit curves with corner_angle="
    notes = [f"Netgen's own curved edges are left out. {remedy}."] if is_curved else []
    materials, walls = (
        {r[0]: " ".join(r[1:]) for r in sections.get(key, ())} for key in ("materials", "bcnames")
    )
    # A solid's bcnames are those of its faces.
    surface_names = dict(walls) if is_solid else materials
    walls |= {
        str(i): " ".join(r[8:])
        for i, r in enumerate(sections.get("edgedescriptors", ()), start=1)
        if r[8:]
    }
    cells: list[tuple[Shape, list[int], list[str]]] = []
    for name, table in sections.items():
        if name.startswith("volumeelements"):
            for row in table:
                if int(row[1]) not in _NETGEN_TETRAHEDRA:
                    raise other_solids(f"{row[1]} nodes")
                nodes = [int(row[2 + i]) - 1 for i in _NETGEN_TETRAHEDRA[int(row[1])]]
                cells.append((TETRAHEDRON, nodes, [materials.get(row[0]) or row[0]]))
        elif name.startswith("surfaceelements"):
            for row in table:
                shape, columns = _NETGEN_SURFACE_CELLS[int(row[4])]
                nodes = [int(row[5 + i]) - 1 for i in columns]
                cells.append((shape, nodes, [surface_names.get(row[1]) or row[1]]))
        elif name.startswith("edgesegments") and not is_solid:
            for row in table:
                if name.endswith("gi3"):
                    wall, ends = str(int(row[6]) + 1), row[:2]
                else:
                    wall, ends = row[0], row[2:4]
                cells.append((LINE, [int(end) - 1 for end in ends], [walls.get(wall) or wall]))
    return Cells(np.array(sections["points"], dtype=float), blocks_of(cells), {}, notes)
