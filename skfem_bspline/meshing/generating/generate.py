"""Meshes for scattering problems, from shapes."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy import ndarray

from ..arcs import ARC_NODES, no_arcs
from ..curved_mesh import MeshTriCurved
from ..mapping import folded_triangles
from ..shapes.closed import Polygon, Shape
from ..shapes.polygons import encloses, signed_area, turning_angles
from ..topology import centroids, find_facets
from .cell import PeriodicCell
from .layout import Layer, Outline, check_layout, frame_outlines
from .sizing import Size, SizeField, place_nodes
from .triangulate import triangulate

_TURNS = (0.5, 0.3, 0.15)
"""The most that a curved edge turns, in radians; the next is tried if a triangle folds."""
_SINGULAR_TURN = np.radians(20)
_RESERVED = ("obstacle", "inclusion", "outer", "interior", "pml")
_MAX_TRIANGLES = 5e7
_MAX_REFINEMENTS = 4


def scattering_mesh(
    obstacles: Shape | Iterable[Shape],
    pml: Layer | Shape,
    size: Size,
    *,
    inclusions: Shape | Iterable[Shape] = (),
    curved: bool = True,
    grading: int = 6,
    periodic: bool | Sequence[int] = False,
) -> MeshTriCurved:
    """Mesh the region around obstacles with gmsh, with edges along the PML's inner box.

    Parameters
    ----------
    obstacles
        The holes of the domain. There may be none.
    pml
        A `CartesianPML` or a `RadialPML`; or a shape, for a domain that ends there with no layer.
    size
        The edge length: a number, or a function of points (2, n). Edges get shorter by themselves
        where a boundary curves sharply and where a gap is narrow.
    inclusions
        Shapes that are meshed too, as subdomains for materials. They may hold other shapes.
    curved
        Whether edges follow the curves. With False the shapes become polygons.
    grading
        The number of geometric layers at the singular corners of polygons: those where the
        boundary turns by more than 20 degrees into the domain. Each layer is a quarter the size of
        the one around it.
    periodic
        Whether opposite sides get matching vertices; [0] for left and right alone, [1] for bottom
        and top. The outer boundary must then be a parallelogram, and its sides get those names.

    Returns
    -------
    MeshTriCurved
        Its boundaries are "obstacle" (all holes), "outer", "inclusion" (all interfaces) and one for
        each name of a shape. Its subdomains are "pml", "interior" (all the rest), "inclusion" and
        one for each name of an inclusion, less the inclusions within it. Empty groups are left out.
    """
    holes, inserts = _shapes(obstacles, "obstacles"), _shapes(inclusions, "inclusions")
    if not isinstance(pml, Layer | Shape):
        raise TypeError(f"pml must be a CartesianPML, a RadialPML or a shape, not {pml!r}.")
    if not (isinstance(grading, int | np.integer) and 0 <= grading <= 20):
        raise ValueError(f"grading must be a whole number from 0 to 20, not {grading!r}.")
    inner, outer = (None, pml) if isinstance(pml, Shape) else pml.outlines()
    field, cell = SizeField(size), PeriodicCell.of(outer, periodic)
    for shapes, own in ((holes, "obstacle"), (inserts, "inclusion"), ([outer], "outer")):
        for shape in shapes:
            if shape.name in _RESERVED and shape.name != own:
                raise ValueError(f"The name {shape.name!r} is taken by the mesh; choose another.")
    check_layout(holes, inserts, inner or outer, has_layer=inner is not None)
    if (h := field.constant) and signed_area(outer.outline) > 0.433 * h**2 * _MAX_TRIANGLES:
        raise ValueError(
            f"The mesh size {size:g} would give more than {_MAX_TRIANGLES:.0e} triangles. Check "
            "that it has the same unit as the shapes."
        )
    for turn in _TURNS:
        mesh = _mesh(holes, inserts, inner, outer, field, turn, curved, cell)
        if callable(size):
            mesh = _within_size(mesh, field, cell)
        if not len(folded_triangles(mesh.mapping())):
            mesh = mesh.graded(singular_corners(holes, inserts, outer), layers=grading)
            return mesh if cell is None else mesh.with_boundaries(cell.sides(mesh))
    raise ValueError("A curved triangle folds over even with short edges. Use a smaller mesh size.")


def _shapes(given: Shape | Iterable[Shape], what: str) -> list[Shape]:
    shapes = list(given) if isinstance(given, Iterable) else [given]
    for shape in shapes:
        if not isinstance(shape, Shape):
            raise TypeError(
                f"{what} must be shapes (Disk, Ellipse, Rectangle, Polygon, Curve), not {shape!r}."
            )
    return shapes


def _within_size(mesh: MeshTriCurved, size: SizeField, cell: PeriodicCell | None) -> MeshTriCurved:
    """Refine the triangles that gmsh leaves too large where the size changes steeply."""
    for _ in range(_MAX_REFINEMENTS):
        too_large = np.flatnonzero(mesh.params() > 2 * size.requested(centroids(mesh)))
        if not len(too_large):
            break
        finer = mesh.refined(too_large)
        if cell is not None and len(finer.boundaries["outer"]) > len(mesh.boundaries["outer"]):
            break  # the sides would no longer match
        mesh = finer
    return mesh


def singular_corners(holes: Sequence[Shape], inserts: Sequence[Shape], outer: Shape) -> ndarray:
    """Return the corners (2, n) that point into the domain, and those of inclusions."""
    corners = [np.empty((2, 0))]
    for shapes, signs in ((holes, [1]), (inserts, [1, -1]), ([outer], [-1])):
        for polygon in (shape.outline for shape in shapes if isinstance(shape, Polygon)):
            corners += [polygon[:, s * turning_angles(polygon) > _SINGULAR_TURN] for s in signs]
    return np.hstack(corners)


def _mesh(
    holes: list[Shape],
    inserts: list[Shape],
    inner: Shape | None,
    outer: Shape,
    size: SizeField,
    turn: float,
    curved: bool,
    cell: PeriodicCell | None,
) -> MeshTriCurved:
    frame = frame_outlines(inner, outer)
    outlines = frame + [Outline(shape.pieces(), True, shape in holes) for shape in holes + inserts]
    numbers: dict[tuple[float, ...], int] = {}
    edges, arcs = [], [no_arcs()]
    for outline, parameters in zip(
        outlines, place_nodes(outlines, size, turn, cell.twins(frame[0]) if cell else {})
    ):
        chains = []
        for piece, t in zip(outline.pieces, parameters):
            chain = [numbers.setdefault(tuple(x), len(numbers)) for x in piece.points(t).T]
            chains.append([chain[:-1], chain[1:]])
            if curved and not piece.is_straight:
                along = np.outer(t[:-1], 1 - ARC_NODES) + np.outer(t[1:], ARC_NODES)
                arcs.append(piece.points(along.ravel()).reshape(2, *along.shape))
        edges.append(np.hstack(chains))
    hole_edges = edges[len(frame) : len(frame) + len(holes)]
    insert_edges = edges[len(frame) + len(holes) :]
    points, triangles = triangulate(
        np.array(list(numbers)).T,
        [edges[0], *hole_edges],
        [*edges[1 : len(frame)], *insert_edges],
        size,
    )
    mesh = MeshTriCurved(points, triangles, arcs=np.concatenate(arcs, axis=1))

    boundaries: dict[str, ndarray] = {}
    kinds = ["outer"] + ["obstacle"] * len(holes) + ["inclusion"] * len(inserts)
    loops = [edges[0], *hole_edges, *insert_edges]
    for shape, kind, loop in zip([outer, *holes, *inserts], kinds, loops):
        _add(boundaries, (kind, shape.name), find_facets(mesh, loop))

    centres = centroids(mesh)
    is_interior = np.ones(mesh.nelements, dtype=bool)
    if inner is not None:
        is_round = not isinstance(inner, Polygon)
        is_interior = encloses(points[:, edges[1][0]] if is_round else inner.outline, centres)
    subdomains: dict[str, ndarray] = {}
    _add(subdomains, ["interior"], np.flatnonzero(is_interior))
    _add(subdomains, ["pml"], np.flatnonzero(~is_interior))
    is_free = np.ones(mesh.nelements, dtype=bool)
    polygons = [points[:, loop[0]] for loop in insert_edges]
    for index in np.argsort([signed_area(polygon) for polygon in polygons]):
        inside = encloses(polygons[index], centres) & is_free
        _add(subdomains, ("inclusion", inserts[index].name), np.flatnonzero(inside))
        is_free &= ~inside
    return mesh.with_boundaries(boundaries).with_subdomains(subdomains)


def _add(groups: dict[str, ndarray], names: Iterable[str | None], members: ndarray) -> None:
    for name in names:
        if name is not None and len(members):
            groups[name] = np.union1d(groups.get(name, members), members)
