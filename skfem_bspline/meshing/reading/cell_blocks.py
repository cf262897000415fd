"""The cells and groups of a mesh, whichever way its format stores them."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import TYPE_CHECKING

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike
from skfem.refdom import RefQuad, RefTet, RefTri

from ...bernstein.indices import position
from ..nodes import tetrahedron_indices
from .cell_shapes import (
    LINE,
    QUAD,
    TETRAHEDRON,
    TRIANGLE,
    VERTEX,
    Shape,
    order_from_nodes,
    other_solids,
)

if TYPE_CHECKING:
    import meshio

_SHAPES = {"vertex": VERTEX, "line": LINE, "triangle": TRIANGLE, "quad": QUAD, "tetra": TETRAHEDRON}
_OTHER_SOLIDS = ("hexahedron", "wedge", "prism", "pyramid", "polyhedron", "trihedron", "voxel")
_SKFEM_FACETS = {TRIANGLE: RefTri.facets, QUAD: RefQuad.facets, TETRAHEDRON: RefTet.facets}
_REGION_ARRAYS = ("gmsh:physical", "mat_id", "medit:ref", "CellEntityIds")
"""Cell data that are known to hold regions; the first that exists names them by plain numbers."""
_MOST_REGIONS = 1000
"""Other cell data with more distinct values than this are not taken for regions."""


@dataclass
class Block:
    """Cells of the same shape and the same order.

    Each row of `nodes` lists a cell's corners, and then the nodes of each edge in turn. Those of a
    tetrahedron are in gmsh's order, or in VTK's if there are ten. `groups` holds the rows that
    belong to each name.
    """

    shape: Shape
    order: int
    nodes: ndarray
    groups: dict[str, ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, shape: Shape, nodes: ndarray) -> "Block":
        """Return cells of the order that their number of nodes tells."""
        return cls(shape, order_from_nodes(shape, nodes.shape[1]), nodes.astype(np.int64))

    @property
    def dim(self) -> int:
        return self.shape.dim

    def add(self, name: str, members: ndarray) -> None:
        """Add the rows `members` to a group."""
        if len(members):
            if members.min() < 0 or members.max() >= len(self.nodes):
                raise ValueError(f"the group {name!r} lists cells that do not exist.")
            self.groups[name] = np.union1d(self.groups.get(name, members), members)


@dataclass
class Cells:
    """The content of a mesh file: points (n, 2 or 3), blocks of cells, and named sets of points."""

    points: ndarray
    blocks: list[Block]
    point_sets: dict[str, ndarray]
    notes: list[str] = field(default_factory=list)
    """Warnings about parts of the file that are left out."""


def blocks_of(cells: Iterable[tuple[Shape, list[int], Iterable[str]]]) -> list[Block]:
    """Return the blocks of cells that are given by their shape, nodes and groups."""
    nodes: dict[tuple[Shape, int], list[list[int]]] = defaultdict(list)
    groups: dict[tuple[Shape, int], dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for shape, cell_nodes, names in cells:
        key = (shape, len(cell_nodes))
        for name in names:
            groups[key][name].append(len(nodes[key]))
        nodes[key].append(cell_nodes)
    blocks = [Block.of(shape, np.array(rows)) for (shape, _), rows in nodes.items()]
    for block, key in zip(blocks, nodes):
        for name, members in groups[key].items():
            block.add(name, np.unique(members))
    return blocks


def _block(cell_type: str, data: ArrayLike) -> Block:
    """Return the block for a cell type of meshio's, or of the form "triangle:order" from gmsh."""
    name = cell_type.lower().removeprefix("vtk_lagrange_").replace("curve", "line")
    if any(solid in name for solid in _OTHER_SOLIDS):
        raise other_solids(cell_type.partition(":")[0])
    nodes = np.asarray(data).astype(np.int64)
    if not nodes.size:
        return Block(VERTEX, 1, np.empty((0, 1), dtype=np.int64))
    shape = next((shape for start, shape in _SHAPES.items() if name.startswith(start)), None)
    if name.startswith("polygon"):
        shape = {s.corners: s for s in (VERTEX, LINE, TRIANGLE, QUAD)}.get(nodes.shape[-1])
    if shape is None or nodes.ndim != 2:
        raise ValueError(
            f"it has cells of the kind {cell_type!r}. Mesh with triangles, quadrilaterals or "
            "tetrahedra."
        )
    if ":" in name and shape != TETRAHEDRON:
        return Block(shape, int(name.split(":")[1]), nodes)
    block = Block.of(shape, nodes)
    if cell_type.upper() == "VTK_LAGRANGE_TETRAHEDRON":
        vtk_column = np.argsort(position(tetrahedron_indices(block.order, "vtk")))
        block.nodes = nodes[:, vtk_column[position(tetrahedron_indices(block.order, "gmsh"))]]
    return block


def _pygmsh_positions(sets: dict[str, list], blocks: list[Block]) -> dict[str, list]:
    """Return pygmsh's groups, which hold gmsh's element tags, as positions within each block.

    A group has a part for each block, or None. Groups that cannot be tags are returned unchanged.
    """
    tagged = []
    for i in range(len(blocks)):
        in_block = [parts[i] for parts in sets.values() if parts[i] is not None]
        tagged.append(np.unique(np.concatenate([[], *in_block])))
    every = np.sort(np.concatenate([[], *tagged]))
    if len(np.unique(every)) < len(every):
        return sets
    # gmsh numbers the cells in groups first; with Mesh.SaveAll, all cells by their dimension.
    if not np.array_equal(every, np.arange(len(every))):
        starts = [sum(len(other.nodes) for other in blocks if other.dim < b.dim) for b in blocks]
        known = [start + np.arange(len(block.nodes)) for start, block in zip(starts, blocks)]
        if "" in sets or len({b.dim for b in blocks}) < len(blocks):
            raise ValueError(
                "pygmsh has lost track of the cells in its groups. Give every physical group a "
                "label, or save the mesh with pygmsh.write('mesh.msh') and read that."
            )
        if not all(np.isin(tags, expected).all() for tags, expected in zip(tagged, known)):
            return sets
        tagged = known
    return {
        name: [None if tags is None else np.searchsorted(t, tags) for t, tags in zip(tagged, parts)]
        for name, parts in sets.items()
    }


def _integer_arrays(blocks: list[Block], data: dict[str, list]) -> dict[str, list[ndarray]]:
    """Return the cell data that have one whole number for each cell."""
    arrays = {}
    for key, columns in data.items():
        values = [np.ravel(column) for column in columns]
        fits = [len(column) for column in values] == [len(block.nodes) for block in blocks]
        if fits and all(v.dtype.kind in "iuf" and np.array_equal(v, np.round(v)) for v in values):
            arrays[key] = [column.astype(np.int64) for column in values]
    return arrays


def _add_regions(
    blocks: list[Block], arrays: dict[str, list[ndarray]], names: dict[tuple[int, int], str]
) -> None:
    """Make groups of the cell data that are region numbers; `names` is by (dimension, number)."""

    def holds_regions(key: str) -> bool:
        values = np.concatenate(arrays[key])
        if key.startswith(("gmsh:", "skfem:")):
            # With Mesh.SaveAll, format 2 has the tag 0 throughout, which means no groups.
            return key == "gmsh:physical" and bool(values.any())
        if key == "obj:group_ids":
            return bool(values.max() >= 0)
        is_numbering = len(np.unique(values)) > min(_MOST_REGIONS, max(len(values) - 1, 8))
        return key in _REGION_ARRAYS or not is_numbering

    keys = sorted(filter(holds_regions, arrays), key=lambda key: key not in _REGION_ARRAYS)
    for key in keys:
        for block, column in zip(blocks, arrays[key]):
            for number in np.unique(column).tolist():
                plain = names.get((block.dim, number)) or str(number)
                name = plain if key == keys[0] else f"{key}:{number}"
                block.add(name, np.flatnonzero(column == number))


def _add_skfem_groups(blocks: list[Block], arrays: dict[str, list[ndarray]]) -> None:
    """Decode the groups of `Mesh.save`; for a boundary, each cell has one bit per facet."""
    for key, values in arrays.items():
        prefix, name = key[:8], key[8:]  # "skfem:s:" for a subdomain, "skfem:b:" for a boundary
        for block, column in zip(blocks, values):
            if prefix == "skfem:s:":
                block.add(name, np.flatnonzero(column))
            elif prefix == "skfem:b:" and block.dim >= 2:
                sides = enumerate(_SKFEM_FACETS[block.shape])
                facets = np.vstack([block.nodes[column >> i & 1 == 1][:, s] for i, s in sides])
                shape = TRIANGLE if block.dim == 3 else LINE
                blocks.append(Block(shape, 1, facets, {name: np.arange(len(facets))}))


def cells_of(content: "meshio.Mesh | SimpleNamespace") -> Cells:
    """Return the cells of a `meshio.Mesh`, or of what `load_file` found."""
    pairs = [cell if isinstance(cell, tuple) else (cell.type, cell.data) for cell in content.cells]
    blocks = [_block(*pair) for pair in pairs]
    data = getattr(content, "cell_data", {})
    names = defaultdict(str, getattr(content, "names", {}))
    for name, value in (getattr(content, "field_data", None) or {}).items():
        if np.shape(value) == (2,) and np.asarray(value).dtype.kind in "iu":
            names[int(value[1]), int(value[0])] = name
    for block, groups in zip(blocks, getattr(content, "block_groups", ())):
        for group in groups:
            block.add(names[group] or str(group[1]), np.arange(len(block.nodes)))

    sets = {
        name: parts
        for name, parts in getattr(content, "cell_sets", {}).items()
        if not name.startswith("gmsh:")
    }
    dtypes = {
        np.asarray(part).dtype for parts in sets.values() for part in parts if part is not None
    }
    if dtypes == {np.dtype(np.uint64)} and "gmsh:geometrical" not in data:
        sets = _pygmsh_positions(sets, blocks)
    for name, parts in sets.items():
        for block, members in zip(blocks, parts):
            if members is not None:
                block.add(name or "unnamed", np.asarray(members).astype(np.int64))
    arrays = _integer_arrays(blocks, data)
    _add_regions(blocks, arrays, names)
    _add_skfem_groups(blocks, arrays)
    return Cells(
        np.asarray(content.points, dtype=float), blocks, getattr(content, "point_sets", {})
    )
