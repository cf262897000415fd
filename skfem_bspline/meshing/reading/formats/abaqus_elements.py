"""The element types of Abaqus and CalculiX, and the labels of their sides."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..cell_shapes import LINE, QUAD, TETRAHEDRON, TRIANGLE, VERTEX, Shape, other_solids
from ..text import ABOVE_ORDER_TWO

_PLANE = re.compile(
    r"(?:CPEG|CPS|CPE|CG?AX|AC2D|ACAX|DCC?2D|DCC?AX|EMC2D|(?:SF)?M3D|R3D|STRI|D?S)([34689])"
)
_SHELL = re.compile(r"STRI|D?S\d|(?:SF)?M3D|R3D")
"""Shells, and the membranes and rigid elements whose sides are named like theirs."""
_LINE = re.compile(
    r"T[23]D|B[23]\d|R2D|RB[23]D|RAX|ASI[12A]|ACIN(?:2D|AX)|AC1D|DC1D|SAX|MAX|PIPE|FRAME"
)
_QUADRATIC_LINE = re.compile(r"[A-Z]+[123]D3|[A-Z]+AX3|(?:B|PIPE)[23]2|[SM]AX2")
_TETRAHEDRON = re.compile(r"(?:A?C|DC|EMC|FC|Q)3D(4|10)(?!\d)")
_SOLID = re.compile(r"(?:A?C|DCC?|EMC|COH|FC|Q)3D|SC\d")
_POINTLIKE = re.compile(r"MASS|ROTARYI|SPRING|DASHPOT|CONN|HEATCAP|DCOUP")
_WHOLE_FACES = ("SPOS", "SNEG", "SP", "SN")
"""The labels of the two faces of a plane element, as opposed to its edges."""
_SIDES: dict[Shape, list[tuple[int, ...]]] = {
    TRIANGLE: [(0, 1), (1, 2), (2, 0)],
    QUAD: [(0, 1), (1, 2), (2, 3), (3, 0)],
    TETRAHEDRON: [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)],
}
"""The corners of the sides S1, S2 and so on: a plane element's edges, or a solid one's faces."""


class Element(NamedTuple):
    """An element's shape, and the labels of its nodes."""

    shape: Shape
    nodes: list[int]

    def sides(self) -> list["Element"]:
        """Return the sides in turn, as lines or triangles with sorted nodes."""
        shape = TRIANGLE if self.shape.dim == 3 else LINE
        corners = _SIDES.get(self.shape, ())
        return [Element(shape, sorted(self.nodes[i] for i in side)) for side in corners]


def sides_named(label: str, element_type: str, element: Element) -> list[Element] | None:
    """Return the sides of an element that a surface's label names, or None for the whole element.

    Plane and solid elements number their sides from S1. On a shell, Abaqus numbers the edges from
    E1, and CalculiX from S3, since S1 and S2 are its two faces.
    """
    is_shell, sides = _SHELL.match(element_type), element.sides()
    if element.shape == TETRAHEDRON:
        if label not in ("", "S1", "S2", "S3", "S4"):
            raise ValueError(
                f"it has a surface on the side {label} of {element_type} elements, which is not "
                "known. Name the faces of tetrahedra S1 to S4, or list their nodes in an *Nset."
            )
    elif not sides or label in _WHOLE_FACES or (is_shell and label in ("", "S1", "S2")):
        return None
    if label in ("", "EDGE"):
        return sides
    if numbered := re.fullmatch(r"[SE](\d)", label):
        side = int(numbered[1]) - (3 if is_shell and label[0] == "S" else 1)
        if 0 <= side < len(sides):
            return [sides[side]]
    raise ValueError(
        f"it has a surface on the side {label} of {element_type} elements, which is not known. "
        "Name the edges of shells and membranes E1 to E4, or list their nodes in an *Nset."
    )


def _table(shape: Shape, count: int, rows: list[list[str]]) -> Iterator[tuple[int, Element]]:
    """Yield the labelled elements with `count` nodes each, whose rows may go on over lines."""
    numbers = np.array([word for row in rows for word in row if word], dtype=int)
    # gmsh writes tetrahedra of any order above 2 as C3D4, with all their nodes.
    is_too_long = shape == TETRAHEDRON and any(any(row[count + 1 :]) for row in rows)
    if is_too_long or len(numbers) % (count + 1):
        raise ValueError(
            f"its elements do not all have the {count} nodes of their type, so it is truncated, "
            f"damaged or of too high an order. {ABOVE_ORDER_TWO}"
        )
    for label, *nodes in numbers.reshape(-1, count + 1).tolist():
        yield label, Element(shape, nodes)


def elements_of(element_type: str, rows: list[list[str]]) -> Iterator[tuple[int, Element]]:
    """Yield the label and the element for the rows of an *Element."""
    if solid := _TETRAHEDRON.match(element_type):
        yield from _table(TETRAHEDRON, int(solid[1]), rows)
    elif _SOLID.match(element_type):
        raise other_solids(element_type)
    elif _LINE.match(element_type):
        # The middle node of a quadratic line stands between its ends.
        last = 3 if _QUADRATIC_LINE.match(element_type) else 2
        yield from ((int(row[0]), Element(LINE, [int(row[1]), int(row[last])])) for row in rows)
    elif plane := _PLANE.match(element_type):
        yield from _table(TRIANGLE if plane[1] in "36" else QUAD, int(plane[1]), rows)
    elif _POINTLIKE.match(element_type):
        yield from ((int(row[0]), Element(VERTEX, [])) for row in rows)
    else:
        raise ValueError(
            f"it has elements of the type {element_type}, which is not supported. Use plane, "
            "acoustic or shell triangles or quadrilaterals, such as CPS3, CPE6 or AC2D4, or "
            "tetrahedra, such as C3D4 or AC3D10."
        )
