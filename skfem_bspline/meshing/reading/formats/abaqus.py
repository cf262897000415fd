"""Input files of Abaqus and CalculiX: flat ones, and those with parts and an assembly."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy.spatial.transform import Rotation

from ..cell_blocks import Cells, blocks_of
from ..text import CUT_SHORT, text_of
from .abaqus_elements import Element, elements_of, sides_named

_GENERATORS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM"}
_GENERATORS |= {"IMPERFECTION", "ADJUST", "IMPORT", "SYMMETRICMODELGENERATION"}
"""Keywords that make or move nodes and elements, which CAE does not write."""
_OPTION_AHEAD = r"(?=\s*(?:[A-Za-z ]+=|(?i:GENERATE|INTERNAL|UNSORTED)\s*(?:,|$)))"
_FIELD = re.compile(r'(?:^|,)((?:"[^"]*"|[^,])*)')
"""A field of a line, up to a comma that is not in quotes."""
_LIKE_A_SHELL = (
    "the sides S1 to S6 of membranes or rigid elements are read as those of CalculiX's shells, "
    "with the edges from S3. Check where those groups lie."
)


class _Keyword(NamedTuple):
    """A keyword's name and option names, in capitals without blanks, and its rows of data."""

    name: str
    options: dict[str, str]
    rows: list[list[str]]


def _lines(path: Path, encoding: str) -> Iterator[str]:
    """Yield the lines that are not blank or comments, with included files in their place."""
    # A keyword's line goes on after a comma.
    text = re.sub(r"(?m)^(\*[^*].*,)[ \t]*\n" + _OPTION_AHEAD, r"\1", text_of(path, encoding))
    for line in map(str.strip, text.splitlines()):
        if line and not line.startswith("**"):
            yield line
            included = line.startswith("*") and re.search(r'(?i),\s*input\s*=\s*"?([^",]+)', line)
            if included:
                yield from _lines(path.parent / included[1].strip(), encoding)


def _keywords(path: Path, encoding: str) -> list[_Keyword]:
    """Return the keywords of a file in their order, without *Include."""
    keywords: list[_Keyword] = []
    for line in _lines(path, encoding):
        parts = _FIELD.findall(line.rstrip(", ")) if '"' in line else line.rstrip(", ").split(",")
        fields = [part.strip().replace('"', "") for part in parts]
        if not line.startswith("*"):
            if keywords:  # text above the first keyword is a title
                keywords[-1].rows.append(fields)
            continue
        name = "".join(fields[0][1:].upper().split())
        if name != "INCLUDE":
            pairs = (part.partition("=") for part in fields[1:])
            options = {"".join(key.upper().split()): value.strip() for key, _, value in pairs}
            keywords.append(_Keyword(name, options, []))
    return keywords


def _numbers(row: list[str]) -> ndarray:
    """Return a row's numbers. Those that are left out, at its end too, are 0."""
    if any("<" in word for word in row):
        raise ValueError(
            f"it places nodes with a *Parameter ({', '.join(row)}). Write the numbers in its place."
        )
    return np.array([float(word.upper().replace("D", "E") or 0) for word in [*row, "", "", ""]])


_Member = tuple[str, int]
"""An instance's name in capitals, or "" for the model itself; and a label within that."""


@dataclass
class _Model:
    """The nodes, elements and sets of all instances.

    A `scope` is an instance's name in capitals, or "" for the model itself. A `set_type` is NSET or
    ELSET; surfaces, whose names are apart from those, have NODE or ELEMENT.
    """

    nodes: dict[_Member, ndarray] = field(default_factory=dict)
    elements: dict[_Member, Element] = field(default_factory=dict)
    types: dict[_Member, str] = field(default_factory=dict)
    """The type of each element of the file."""
    deferred: list[tuple[_Keyword, str]] = field(default_factory=list)
    """Sections and surfaces with their scopes. They may stand above the sets that they use."""
    notes: list[str] = field(default_factory=list)
    sets: dict[tuple[str, str, str], list[_Member]] = field(
        default_factory=lambda: defaultdict(list)
    )
    """By set type, scope and name in capitals."""
    shown: dict[tuple[str, str, str], str] = field(default_factory=dict)
    """The names of the sets that become groups, as they were spelt."""
    instances: dict[str, str] = field(default_factory=dict)
    """The name of each scope's instance, as it was spelt."""

    def members(self, set_type: str, scope: str, word: str) -> list[_Member]:
        """Return the members that a label or a set's name stands for, also as "instance.name"."""
        prefix, _, rest = word.upper().partition(".")
        scope, name = (prefix, rest) if prefix in self.instances else (scope, word.upper())
        if name.isdigit():
            return [(scope, int(name))]
        if (set_type, scope, name) not in self.sets:
            raise ValueError(f"it uses the set {word!r}, which it does not define before.")
        return self.sets[set_type, scope, name]

    def add(
        self,
        set_type: str,
        scope: str,
        name: str | None,
        members: list[_Member],
        is_shown: bool = True,
    ) -> None:
        """Add members to a set, unless its name is None. Only a shown set becomes a group."""
        if name is not None:
            self.sets[set_type, scope, name.upper()] += members
            if is_shown:
                self.shown.setdefault((set_type, scope, name.upper()), name)

    def read(self, keyword: _Keyword, scope: str) -> None:
        """Take in one keyword of an instance, or of the model itself."""
        name, options, rows = keyword
        is_generated = name in _GENERATORS and (rows or (options and name != "SYSTEM"))
        if is_generated or (name == "NODE" and options.get("SYSTEM", "R").upper() != "R"):
            raise ValueError(
                f"it places nodes or elements with *{name} in a way that is not supported. Import "
                "it into Abaqus/CAE, and write the input file from there."
            )
        if name == "NODE":
            points = {(scope, int(row[0])): _numbers(row[1:])[:3] for row in rows}
            self.nodes |= points
            self.add("NSET", scope, options.get("NSET"), list(points))
        elif name == "ELEMENT":
            elements = {
                (scope, label): cell for label, cell in elements_of(options["TYPE"].upper(), rows)
            }
            self.elements |= elements
            self.types |= dict.fromkeys(elements, options["TYPE"].upper())
            self.add("ELSET", scope, options.get("ELSET"), list(elements))
        elif name in ("NSET", "ELSET"):
            self._read_set(keyword, scope)
        elif name == "SURFACE" or name.endswith("SECTION"):
            self.deferred.append((keyword, scope))

    def read_deferred(self) -> None:
        """Take in the sections and surfaces, now that all sets are known."""
        for keyword, scope in self.deferred:
            options = keyword.options
            if keyword.name == "SURFACE":
                self._read_surface(keyword, scope)
            elif "MATERIAL" in options and "ELSET" in options:
                # CAE keeps a region that was only picked with the mouse in a set without a name.
                region = options["ELSET"]
                if ("ELSET", scope, region.upper()) not in self.shown:
                    cells = self.members("ELSET", scope, region)
                    self.add("ELSET", scope, options["MATERIAL"], cells)

    def _read_set(self, keyword: _Keyword, scope: str) -> None:
        """Take in an *Nset or an *Elset, which lists labels, other sets or generated ranges."""
        set_type, options, rows = keyword
        owner = options.get("INSTANCE", scope).upper()
        if "GENERATE" in options:
            spans = (range(int(r[0]), int(r[1]) + 1, int([*r, "1"][2])) for r in rows)
            members = [(owner, label) for span in spans for label in span]
        else:
            members = [
                m
                for row in rows
                for word in row
                if word
                for m in self.members(set_type, owner, word)
            ]
        if set_type == "NSET" and "ELSET" in options:
            cells = self.members("ELSET", owner, options["ELSET"])
            members += [(cell[0], node) for cell in cells for node in self.elements[cell].nodes]
        self.add(set_type, scope, options[set_type], members, "INTERNAL" not in options)

    def _read_surface(self, keyword: _Keyword, scope: str) -> None:
        """Make a set of the nodes, elements or sides of elements that a surface lists."""
        _, options, rows = keyword
        surface_type, name = options.get("TYPE", "ELEMENT").upper(), options["NAME"]
        is_shown = "INTERNAL" not in options
        if surface_type not in ("ELEMENT", "NODE"):
            return  # an analytical surface is no part of the mesh
        if options.keys() & {"COMBINE", "CROP"}:
            self.notes.append(f"the surface {name!r} is made from others, and is left out.")
            return
        for word, *label in rows:
            if surface_type == "NODE":
                members = self.members("NSET", scope, word)
            else:
                cells = self.members("ELSET", scope, word)
                members = self._labelled(cells, "".join(label[:1]).upper())
            self.add(surface_type, scope, name, members, is_shown)

    def _labelled(self, cells: list[_Member], label: str) -> list[_Member]:
        """Return the parts of some cells that a label names: the cells, or their sides."""
        members = []
        for cell in filter(self.types.__contains__, cells):
            element, element_type = self.elements[cell], self.types[cell]
            sides = sides_named(label, element_type, element)
            is_membrane = "3D" in element_type and element.shape.dim == 2
            if is_membrane and re.fullmatch(r"S\d", label) and _LIKE_A_SHELL not in self.notes:
                self.notes.append(_LIKE_A_SHELL)
            if sides is None:
                members.append(cell)
                continue
            if label in ("", "EDGE"):
                sides = [side for side in sides if (cell[0], *side.nodes) not in self._shared_sides]
            for side in sides:
                # Negative labels keep the sides apart from the file's elements.
                members.append((cell[0], -1 - len(self.elements)))
                self.elements[members[-1]] = side
        return members

    @cached_property
    def _shared_sides(self) -> set[tuple[object, ...]]:
        """The scope and the sorted nodes of each edge or face between two elements."""
        uses = Counter(
            (scope, *side.nodes)
            for (scope, _), element in self.elements.items()
            for side in element.sides()
        )
        return {side for side, count in uses.items() if count > 1}

    def place(self, scope: str, rows: list[list[str]]) -> None:
        """Move an instance, and then turn it about an axis."""
        numbers = [_numbers(row) for row in rows]
        for node in [node for node in self.nodes if node[0] == scope] if rows else ():
            self.nodes[node] = self.nodes[node] + numbers[0][:3]
        if len(rows) > 1:
            origin, axis = numbers[1][:3], numbers[1][3:6] - numbers[1][:3]
            turn = Rotation.from_rotvec(
                np.radians(numbers[1][6]) * axis / np.linalg.norm(axis)
            ).as_matrix()
            self.nodes |= {
                n: origin + turn @ (x - origin) for n, x in self.nodes.items() if n[0] == scope
            }

    def groups(self, *set_types: str) -> dict[str, list[_Member]]:
        """Return the sets by name. One that several instances have is also there for each."""
        keys = [key for key in self.shown if key[0] in set_types]
        uses = Counter(name for _, name in {key[1:] for key in keys})
        spelling = {key[2]: self.shown[key] for key in keys[::-1]}
        groups: dict[str, list[_Member]] = defaultdict(list)
        for key in keys:
            groups[spelling[key[2]]] += self.sets[key]
            if uses[key[2]] > 1 and key[1]:
                groups[f"{self.instances[key[1]]}.{self.shown[key]}"] += self.sets[key]
        return groups


def _until(keywords: Iterator[_Keyword], end: str) -> list[_Keyword]:
    """Consume the keywords up to the one named `end`, and return those before it."""
    found: list[_Keyword] = []
    for keyword in keywords:
        if keyword.name == end.replace(" ", ""):
            return found
        found.append(keyword)
    raise ValueError(f"it is truncated: *{end.title()} is missing. {CUT_SHORT}")


def _model(keywords: Iterator[_Keyword]) -> _Model:
    """Return the model with each instance in its place; without instances, each part is one."""
    model = _Model()
    parts = {}

    def instantiate(name: str, content: list[_Keyword], position: list[list[str]]) -> None:
        model.instances[name.upper()] = name
        for keyword in content:
            model.read(keyword, name.upper())
        model.place(name.upper(), position)

    for keyword in keywords:
        if keyword.name == "PART":
            parts[keyword.options["NAME"].upper()] = _until(keywords, "END PART")
        elif keyword.name == "INSTANCE":
            if "PART" not in keyword.options:
                raise ValueError(
                    "it takes an instance from another analysis. Read that analysis's input file."
                )
            content = parts[keyword.options["PART"].upper()] + _until(keywords, "END INSTANCE")
            instantiate(keyword.options["NAME"], content, keyword.rows)
        else:
            model.read(keyword, "")
    if not model.instances:
        for name, content in parts.items():
            instantiate(name, content, [])
    model.read_deferred()
    return model


def read_abaqus(path: Path, encoding: str) -> Cells:
    """Return the elements of all instances in their places, with sets and surfaces as groups."""
    model = _model(iter(_keywords(path, encoding)))
    number = {node: i for i, node in enumerate(model.nodes)}
    names = defaultdict(list)
    for name, cells in model.groups("ELSET", "ELEMENT").items():
        for cell in cells:
            names[cell].append(name)
    blocks = blocks_of(
        (shape, [number.get((cell[0], node), -1) for node in nodes], names[cell])
        for cell, (shape, nodes) in model.elements.items()
        if nodes
    )
    sets = {
        name: np.array([number[n] for n in members if n in number], dtype=int)
        for name, members in model.groups("NSET", "NODE").items()
    }
    return Cells(np.reshape(list(model.nodes.values()), (-1, 3)), blocks, sets, model.notes)
