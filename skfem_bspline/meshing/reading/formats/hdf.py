"""Formats that keep their arrays in HDF5: Salome's MED, and XDMF."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree import ElementTree

import numpy as np
from numpy import ndarray

from ..cell_blocks import Block, Cells, cells_of
from ..cell_shapes import LINE, QUAD, TETRAHEDRON, TRIANGLE, VERTEX, other_solids
from ..text import cleaned, decoded

if TYPE_CHECKING:
    import h5py

_MED_SHAPES = {"PO1": VERTEX, "SE": LINE, "TR": TRIANGLE, "QU": QUAD}
_MED_SHAPES |= {"TE4": TETRAHEDRON, "T10": TETRAHEDRON}
"""The shapes by the names of MED's cell types, or by their first two letters."""


def _families(folder: "h5py.Group", entity: str, encoding: str) -> dict[int, list[str]]:
    """Return the group names of each family, by its number; `entity` is ELEME or NOEUD."""
    return {
        int(family.attrs["NUM"]): [
            decoded(np.asarray(name).tobytes(), encoding).strip("\0 ")
            for name in family["GRO/NOM"][()]
        ]
        for family in folder.get(entity, {}).values()
        if "GRO" in family
    }


def _members(folder: "h5py.Group", families: dict[int, list[str]]) -> Iterator[tuple[str, ndarray]]:
    """Yield a group's name and members for each family of cells or nodes that is in the group.

    If no family is named and some have a number other than 0, the numbers serve as names.
    """
    numbers = folder["FAM"][()] if "FAM" in folder else np.empty(0, dtype=int)
    for number in np.unique(numbers).tolist():
        for name in families.get(number, [] if families or not numbers.any() else [str(number)]):
            yield name, np.flatnonzero(numbers == number)


def read_med(path: Path, encoding: str) -> Cells:
    """Return the cells of a MED file, with its groups of cells and of nodes."""
    import h5py

    with h5py.File(path) as file:
        (name, whole), *others = file["ENS_MAA"].items()
        if others:
            raise ValueError("it holds several meshes. Export the one that is wanted by itself.")
        if whole.attrs.get("REP", 0):
            raise ValueError("its coordinates are not Cartesian. Export it with Cartesian ones.")
        mesh = whole if "NOE" in whole else next(iter(whole.values()))
        folder = mesh["FAS"] if "FAS" in mesh else file["FAS"][name]
        families = _families(folder, "ELEME", encoding)
        blocks = []
        for cell_type, cells in mesh["MAI"].items():
            shape = _MED_SHAPES.get(cell_type) or _MED_SHAPES.get(cell_type[:2])
            if shape is None:
                if cell_type[0] in "HP" and cell_type not in ("POG", "PO2"):
                    raise other_solids(cell_type)
                raise ValueError(f"its {cell_type} cells are not supported.")
            nodes = cells["NOD"][()].reshape(-1, cells["NOD"].attrs["NBR"]).T - 1
            blocks.append(Block.of(shape, nodes))
            for group, members in _members(cells, families):
                blocks[-1].add(group, members)
        sets: dict[str, ndarray] = defaultdict(lambda: np.empty(0, dtype=int))
        if node_families := _families(folder, "NOEUD", encoding):
            for group, members in _members(mesh["NOE"], node_families):
                sets[group] = np.append(sets[group], members)
        return Cells(mesh["NOE/COO"][()].reshape(whole.attrs["ESP"], -1).T, blocks, dict(sets))


def _one_grid(
    root: ElementTree.Element, grid: ElementTree.Element, geometry: ElementTree.Element
) -> ElementTree.Element:
    """Return a document with one grid, which is all that meshio reads."""
    document = ElementTree.Element("Xdmf", root.attrib)
    new_grid = ElementTree.SubElement(ElementTree.SubElement(document, "Domain"), "Grid")
    new_grid.append(geometry)
    new_grid.extend(part for part in grid if part.tag in ("Topology", "Attribute", "Information"))
    for item in new_grid.iter("DataItem"):
        if reference := item.get("Reference"):
            place = (item.text or "") if reference == "XML" else reference
            target = root.find("." + place.strip().removeprefix("/Xdmf"))
            assert target is not None
            item.attrib, item.text = dict(target.attrib), target.text
        item.attrib = {"Format": "XML"} | item.attrib
        if item.attrib["Format"] == "XML":  # keep all digits of a text, whatever it declares
            item.attrib["Precision"] = "8"
    for topology in new_grid.iter("Topology"):
        if int(topology.get("BaseOffset", 0)) or "Order" in topology.attrib:
            raise ValueError(
                "its Topology has a BaseOffset or an Order, which are not supported. Count its "
                "nodes from 0, in the standard order."
            )
        key = "TopologyType" if "TopologyType" in topology.attrib else "Type"
        topology.set(key, topology.attrib[key].capitalize())
    return document


def read_xdmf(path: Path, encoding: str) -> Cells:
    """Return the cells of all grids; those after the first hold tags, as FEniCS writes them."""
    from meshio.xdmf.main import XdmfReader

    root = ElementTree.fromstring(cleaned(path.read_bytes(), encoding))
    reader = XdmfReader(path)
    read = reader.read_xdmf2 if root.get("Version", "3").startswith("2") else reader.read_xdmf3
    shared = next(root.iter("Geometry"))
    found = []
    for grid in (grid for grid in root.iter("Grid") if grid.find("Topology") is not None):
        geometry = grid.find("Geometry")
        document = _one_grid(root, grid, shared if geometry is None else geometry)
        try:
            found.append(cells_of(read(document)))
        except KeyError as error:
            # meshio looks up the number of each cell's type in a table that ends at order 1.
            if not isinstance(error.args[0], np.integer):
                raise
            raise ValueError(
                f"its Mixed topology has cells of the type {error.args[0]}, which is not "
                "supported. Give each type of cell a grid of its own, or save it as .vtu."
            ) from None
    if not all(np.array_equal(cells.points, found[0].points) for cells in found):
        raise ValueError("its grids have different points. Save the mesh that is wanted by itself.")
    return replace(found[0], blocks=[block for cells in found for block in cells.blocks])
