"""Nastran bulk data, with small, large or free fields. Each property's number names a group."""

import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from ..cell_blocks import Cells, blocks_of
from ..cell_shapes import LINE, QUAD, TETRAHEDRON, TRIANGLE, Shape, other_solids
from ..text import ABOVE_ORDER_TWO, CUT_SHORT, text_of

_CELLS = {"CTRIA3": (TRIANGLE, 3), "CTRIAR": (TRIANGLE, 3), "CTRIA6": (TRIANGLE, 6)}
_CELLS |= {"CQUAD4": (QUAD, 4), "CQUADR": (QUAD, 4), "CQUAD8": (QUAD, 8), "CQUAD": (QUAD, 8)}
_CELLS |= {f"CPLST{law}{n}": (QUAD if n % 3 else TRIANGLE, n) for law in "NS" for n in (3, 4, 6, 8)}
_CELLS |= dict.fromkeys(("CBAR", "CBEAM", "CROD", "CTUBE"), (LINE, 2))
_CELLS |= {"CTETRA": (TETRAHEDRON, 10)}
"""The shape, and the largest number of nodes."""
_UNSUPPORTED = (
    "CTRI",
    "CQUAD",
    "CSHEAR",
    "CTRAX",
    "GRIDB",
    "GRIDG",
    "EGRID",
    "CGEN",
    "CTRMEM",
    "CQDMEM",
    "CTET",
)
"""How the names of other cards start that make elements or nodes."""
_DEFAULT_PROPERTIES = {"CBAR": "BAROR", "CBEAM": "BEAMOR"}
"""The card that has the property of those elements that name none."""
_QUOTED_INCLUDE = re.compile(r"""(?im)^[ \t]*INCLUDE\s*(['"])([^'"]*)\1""")
"""The name of the file may go on over several lines."""
_OTHER_SOLIDS = ("CHEX", "CPENT", "CPYRA", "CWEDGE", "CIHEX")
"""How the names of other cards start that make volume elements."""


def _cards(path: Path, encoding: str) -> Iterator[list[str]]:
    """Yield the fields of each card, with those of its continuation lines."""
    card: list[str] = []
    *headers, text = re.split(r"(?im)^\s*BEGIN\s+BULK.*$", text_of(path, encoding))
    text, *end = re.split(r"(?im)^[ \t]*ENDDATA\b", text, maxsplit=1)
    if len(headers) > 1 or re.search(r"(?im)^[ \t]*BEGIN\s+(SUPER|AUXMODEL|FEMODEL|MODULE)", text):
        raise ValueError("it has several bulk sections, as for superelements. Export one model.")
    text = _QUOTED_INCLUDE.sub(lambda found: "INCLUDE " + re.sub(r"\s*\n\s*", "", found[2]), text)
    lines = (line.partition("$")[0].expandtabs().rstrip() for line in text.splitlines())
    for line, following in pairwise([*filter(None, lines), ""]):
        if included := re.match(r"(?i)\s*INCLUDE\s+(.+)", line):
            yield from _cards(path.parent / included[1], encoding)
            continue
        first, fields = _fields(line, is_continued=following.startswith(("+", "*")))
        if first.strip()[:1] in ("", "+", "*"):
            card += fields
        else:
            yield card or [""]
            card = [first.strip(" *").upper(), *fields]
    yield card or [""]
    if end:
        yield ["ENDDATA"]


def _fields(line: str, is_continued: bool) -> tuple[str, list[str]]:
    """Return a line's name or mark of continuation, and its fields of data.

    A line holds eight small fields, or four large ones after a name with a star, and then a mark.
    Free fields, between commas, may go on in place of that mark. `is_continued` tells that the
    next line has a mark.
    """
    first, *free = line.split(",") if "," in line else (line[:8],)
    width = 16 if "*" in first else 8
    count = 64 // width
    fields = [f.strip() for f in free or (line[i : i + width] for i in range(8, 72, width))]
    beyond = fields[count:]
    if not any(beyond) or beyond[0][:1] in ("+", "*") or (is_continued and len(beyond) == 1):
        fields = fields[:count]
    return first, fields + [""] * (-len(fields) % count)


def _real(field: str) -> float:
    """Return a number, whose exponent may come without its E."""
    return float(re.sub(r"(?<=[\d.])([+-])", r"E\1", field.upper().replace("D", "E")) or 0)


def read_nastran(path: Path, encoding: str) -> Cells:
    """Return the tetrahedra, shells and bars of a bulk data file, grouped by property number."""
    cards = list(_cards(path, encoding))
    card_names = {card[0] for card in cards}
    if "ENDDATA" not in card_names:
        raise ValueError(f"it is truncated: it has no ENDDATA line. {CUT_SHORT}")
    if any(name.startswith("=") for name in card_names):
        raise ValueError("it replicates cards with '='. Export it with every card written out.")
    unread = sorted(card_names - _CELLS.keys())
    if solids := [name for name in unread if name.startswith(_OTHER_SOLIDS)]:
        raise other_solids(solids[0])
    if unsupported := [name for name in unread if name.startswith(_UNSUPPORTED)]:
        raise ValueError(
            f"its {unsupported[0]} cards are not supported. Export CTRIA3, CTRIA6 or CTETRA."
        )
    grids = [[*card, *[""] * 4] for card in cards if card[0] == "GRID"]
    # The second field of GRDSET, BAROR and BEAMOR stands in where that of a card is blank.
    defaults = {card[0]: card[2] for card in cards if card[0] in ("GRDSET", "BAROR", "BEAMOR")}
    if any(int(card[2] or defaults.get("GRDSET") or 0) for card in grids):
        raise ValueError(
            "its GRID cards use local coordinate systems, by their own field or through GRDSET. "
            "Export it in the basic one."
        )
    number = {int(card[1]): i for i, card in enumerate(grids)}
    points = np.reshape([[_real(field) for field in card[3:6]] for card in grids], (-1, 3))
    if (points[[number[int(card[1])] for card in grids]] != points).any():
        raise ValueError("it gives one GRID number two positions. Renumber its nodes.")

    def cells() -> Iterator[tuple[Shape, list[int], list[str]]]:
        """Yield each element's shape, nodes and group."""
        for card_name, *fields in (card for card in cards if card[0] in _CELLS):
            shape, count = _CELLS[card_name]
            nodes = fields[2 : 2 + count]
            if shape == TETRAHEDRON and "".join(fields[2 + count :]).isdigit():
                raise ValueError(f"its CTETRA {fields[0]} has over 10 nodes. {ABOVE_ORDER_TWO}")
            if any(nodes[shape.corners :]) and (len(nodes) < count or not all(nodes)):
                raise ValueError(
                    f"its {card_name} {fields[0]} lacks some middle nodes. Export all or none."
                )
            default = defaults.get(_DEFAULT_PROPERTIES.get(card_name, ""))
            group = str(int(fields[1] or default or fields[0]))
            yield shape, [number.get(int(node), -1) for node in nodes if node], [group]

    return Cells(points, blocks_of(cells()), {})
