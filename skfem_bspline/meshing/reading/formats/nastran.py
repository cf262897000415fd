"""Nastran bulk data, with small, large or free fields. Each property's number names a group."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..cell_blocks import SOLID_ERROR, Cells, blocks_of
from ..text import CUT_SHORT, text_of

_CELLS = {"CTRIA3": (3, 3), "CTRIAR": (3, 3), "CTRIA6": (3, 6), "CQUAD4": (4, 4), "CQUADR": (4, 4)}
_CELLS |= {"CQUAD8": (4, 8), "CQUAD": (4, 8), "CBAR": (2, 2), "CBEAM": (2, 2), "CROD": (2, 2)}
"""The numbers of corners and of nodes."""
_SOLID_CARDS = ("CTETRA", "CHEXA", "CPENTA", "CPYRAM", "CPYRA")


def _cards(path: Path, encoding: str) -> Iterator[list[str]]:
    """Yield the fields of each card, with those of its continuation lines."""
    card: list[str] = []
    text = re.split(r"(?im)^\s*BEGIN\s+BULK.*$", text_of(path, encoding))[-1]
    for line in (line.partition("$")[0].expandtabs().rstrip() for line in text.splitlines()):
        if included := re.match(r"(?i)INCLUDE\s+['\"]?([^'\"]+)", line):
            yield from _cards(path.parent / included[1], encoding)
        elif line:
            first, *fields = line.split(",") if "," in line else (line[:8],)
            # A line holds eight small fields, or four large ones after a name with a star.
            width = 16 if "*" in first else 8
            fields = fields or [line[start : start + width] for start in range(8, 72, width)]
            fields = [field.strip() for field in (*fields, *[""] * 8)[: 64 // width]]
            if first.strip()[:1] in ("", "+", "*"):
                card += fields
            else:
                yield card or [""]
                card = [first.strip(" *").upper(), *fields]
    yield card or [""]


def _real(field: str) -> float:
    """Return a number, whose exponent may come without its E."""
    return float(re.sub(r"(?<=[\d.])([+-])", r"E\1", field.upper().replace("D", "E")) or 0)


def read_nastran(path: Path, encoding: str) -> Cells:
    """Return the shells and the bars of a bulk data file, grouped by their property numbers."""
    cards = list(_cards(path, encoding))
    card_names = {card[0] for card in cards}
    if "ENDDATA" not in card_names:
        raise ValueError(f"it is truncated: it has no ENDDATA line. {CUT_SHORT}")
    if card_names & set(_SOLID_CARDS):
        raise ValueError(SOLID_ERROR)
    unread = card_names - _CELLS.keys()
    if unsupported := [name for name in unread if name.startswith(("CTRI", "CQUAD", "CSHEAR"))]:
        raise ValueError(f"its {unsupported[0]} cards are not supported. Export CTRIA3 or CTRIA6.")
    grids = [[*card, *[""] * 4] for card in cards if card[0] == "GRID"]
    if any(int(card[2] or 0) for card in grids):
        raise ValueError("its GRID cards use local coordinate systems. Export it in the basic one.")
    number = {int(card[1]): i for i, card in enumerate(grids)}
    points = np.reshape([[_real(field) for field in card[3:6]] for card in grids], (-1, 3))

    def cells() -> Iterator[tuple[int, list[int], list[str]]]:
        """Yield each element's number of corners, nodes and group."""
        for card_name, *fields in (card for card in cards if card[0] in _CELLS):
            corners, count = _CELLS[card_name]
            nodes = fields[2 : 2 + count]
            if any(nodes[corners:]) and not all(nodes):
                raise ValueError(
                    f"its {card_name} {fields[0]} lacks some middle nodes. Export all or none."
                )
            group = str(int(fields[1] or fields[0]))
            yield corners, [number.get(int(node), -1) for node in nodes if node], [group]

    return Cells(points, blocks_of(cells()), {})
