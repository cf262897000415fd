"""Meshes for scattering problems, from shapes."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy import ndarray

from ...runtime.arguments import point_text
from ..curved_mesh import MeshTriCurved
from ..grading import graded_toward, longest_edges
from ..shapes.contacts import CUSP
from ..shapes.pieces import as_complex, as_real
from ..shapes.shape import Shape, from_shapely
from ..topology import centroids, components, find_facets
from .cell import PeriodicCell
from .corners import Corner, find_corners
from .layout import OUTSIDE, Border, Layer, Layout, Strata
from .node_placement import place_nodes
from .outlining import Outlines
from .sizing import Size, SizeField
from .triangulate import triangulate

_TURNS = (0.5, 0.3, 0.15)
"""The most that a curved edge turns, in radians; the next is tried if a triangle folds."""
_SLIMMEST_CUSP = 0.25
"""The least difference of two tangent curves' curvatures, over the larger. A slimmer triangle
between them lies too far from its straight one for its polynomials to be independent."""
RESERVED = ("obstacle", "inclusion", "outer", "interior", "pml")
"""The names of the groups that `scattering_mesh` makes by itself."""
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
    heights: Sequence[float] = (),
) -> MeshTriCurved:
    """Mesh the region around obstacles with gmsh, with edges along the PML's inner box.

    Parameters
    ----------
    obstacles
        The holes of the domain, and screens. There may be none. They cover the inclusions.
    pml
        A `CartesianPML` or a `RadialPML`; or a shape, for a domain that ends there with no layer.
    size
        The edge length: a number, or a function of points (2, n). Edges get shorter by themselves
        where a boundary curves sharply. Films and narrow gaps get long thin triangles.
    inclusions
        Shapes that are meshed too, as subdomains for materials. In each list a later shape covers
        an earlier one, but one that lies wholly inside an inclusion shows in any order.
    curved
        Whether edges follow the curves. With False the shapes become polygons.
    grading
        The number of rings of triangles at singular corners: where a boundary turns by more than 20
        degrees into the domain, at the tips of screens, and where three regions meet. Each ring
        is a quarter the size of the one around it.
    periodic
        Whether opposite sides get matching vertices; [0] for left and right alone, [1] for bottom
        and top. The outer boundary must then be a parallelogram, and its sides get those names. A
        shape that crosses a side comes back on the other, unless its copy is listed.
    heights
        Horizontal lines that the mesh follows, as a background of `Layers` needs.

    Returns
    -------
    MeshTriCurved
        Its boundaries are "obstacle" (all holes), "outer", "inclusion" (all interfaces) and one for
        each name of a shape. Its subdomains are "pml", "interior" (all the rest), "inclusion" and
        one for each name of an inclusion, less what covers it. Empty groups are left out.
    """
    holes = _shapes(obstacles, "obstacles")
    inserts = _shapes(inclusions, "inclusions")
    pml = from_shapely(pml)
    if not isinstance(pml, Layer | Shape):
        raise TypeError(f"pml must be a CartesianPML, a RadialPML or a shape, not {pml!r}.")
    if not (isinstance(grading, int | np.integer) and 0 <= grading <= 20):
        raise ValueError(f"grading must be a whole number from 0 to 20, not {grading!r}.")
    field = SizeField(size)
    outer = [pml] if isinstance(pml, Shape) else []
    for shapes, group in ((holes, "obstacle"), (inserts, "inclusion"), (outer, "outer")):
        for shape in shapes:
            if shape.name in RESERVED and shape.name != group:
                raise ValueError(f"The name {shape.name!r} is taken by the mesh; choose another.")
    levels = np.unique(np.array(heights, dtype=float))[::-1]
    if not np.isfinite(levels).all():
        raise ValueError(f"The heights must be finite numbers, not {heights!r}.")
    cell = PeriodicCell.of(pml if isinstance(pml, Shape) else pml.outlines()[1], periodic)
    if cell is not None:
        holes, inserts = cell.wrapped(holes), cell.wrapped(inserts)
    is_wall = [False] * len(inserts) + [True] * len(holes)
    strata = Strata(list(levels), [False] * (len(levels) + 1))
    layout = Layout([*inserts, *holes], is_wall, pml, periodic, strata)
    h = field.constant
    # An equilateral triangle has the area 0.433 h^2.
    if h and layout.outer.geometry.area > 0.433 * h**2 * _MAX_TRIANGLES:
        raise ValueError(
            f"The mesh size {size:g} would give more than {_MAX_TRIANGLES:.0e} triangles. Check "
            "that it has the same unit as the shapes."
        )

    def rings(corner: Corner, _: float) -> int:
        return grading if corner.is_singular and not corner.is_cusp else 0

    mesh, _ = mesh_layout(layout, field, rings, lambda _: curved)
    return mesh.with_boundaries(layout.cell.sides(mesh)) if layout.cell else mesh


def mesh_layout(
    layout: Layout,
    size: SizeField,
    rings: Callable[[Corner, float], int],
    is_curved: Callable[[Border], bool],
) -> tuple[MeshTriCurved, float]:
    """Return the mesh of `scattering_mesh`, and the farthest that an edge is off its curve.

    `rings` takes a corner and the longest edge there, and returns its number of rings of grading.
    `is_curved` tells whether the edges of a border follow it.
    """
    borders, cell = layout.borders, layout.cell
    corners = find_corners(borders)
    _refuse_slim_cusps(corners)
    sides = {n: border.piece for n, border in enumerate(borders) if border.role.wall == OUTSIDE}
    opposite_sides = cell.opposite_pieces(sides) if cell else {}
    for turn in _TURNS:
        nodes = place_nodes(borders, corners, size, turn, opposite_sides)
        outlines = Outlines(borders, nodes, is_curved)
        tangle = outlines.tangle()
        if tangle is not None:
            place = tangle
            continue
        mesh = MeshTriCurved(
            *triangulate(outlines.points, outlines.surfaces(), size), arcs=outlines.arcs
        )
        mesh = _with_groups(mesh, layout, outlines)
        if size.is_function:
            mesh = _within_size(mesh, size, cell)
        points = [corner.point for corner in corners]
        sizes = longest_edges(mesh, as_real(np.array(points)))
        mesh = graded_toward(mesh, points, list(map(rings, corners, sizes)), cell)
        folded = mesh.mapping().folded_cells
        if not len(folded):
            return mesh, outlines.deviation
        place = centroids(mesh)[:, folded[0]]
    raise ValueError(
        f"The triangles near {point_text(place)} fold over even with short edges. If curves nearly "
        "touch there, move them apart or let them overlap; otherwise use a smaller mesh size."
    )


def _refuse_slim_cusps(corners: Sequence[Corner]) -> None:
    """Refuse a meshed cusp between two curves whose curvatures are nearly equal."""
    for corner in (corner for corner in corners if corner.is_cusp):
        bends = np.array([corner.curvatures, np.roll(corner.curvatures, -1)])
        is_slim = np.abs(bends[1] - bends[0]) < _SLIMMEST_CUSP * np.abs(bends).max(axis=0)
        if (is_slim & corner.is_meshed & (corner.openings < CUSP)).any():
            raise ValueError(
                f"Two curves of nearly the same curvature touch at "
                f"{point_text(as_real(np.array(corner.point)))}, and the crescent between them is "
                "too slim to mesh. Move them a little apart, or let them overlap."
            )


def _shapes(given: Shape | Iterable[Shape], what: str) -> list[Shape]:
    """Return a shape or shapes as a checked list; `what` names the argument in the error."""
    shapes = list(map(from_shapely, given if isinstance(given, Iterable) else [given]))
    for shape in shapes:
        if not isinstance(shape, Shape):
            raise TypeError(
                f"{what} must be shapes (Disk, Rectangle, Polygon, Curve, ...), not {shape!r}."
            )
    return shapes


def _within_size(mesh: MeshTriCurved, size: SizeField, cell: PeriodicCell | None) -> MeshTriCurved:
    """Refine the triangles that gmsh leaves too large where the size changes steeply."""
    for _ in range(_MAX_REFINEMENTS):
        too_large = np.flatnonzero(mesh.params() > 2 * size.requested(centroids(mesh)))
        if not len(too_large):
            break
        mesh = cell.refined(mesh, too_large) if cell else mesh.refined(too_large)
    return mesh


def _with_groups(mesh: MeshTriCurved, layout: Layout, outlines: Outlines) -> MeshTriCurved:
    """Name the facets of the borders, and the triangles between them."""
    roles = [border.role for border in layout.borders]
    edges = np.hstack(outlines.edges)
    owners = np.repeat(range(len(roles)), [chain.shape[1] for chain in outlines.edges])
    facets = find_facets(mesh, edges)
    if (facets < 0).any():
        place = point_text(mesh.p[:, edges[0, facets.argmin()]])
        raise ValueError(f"gmsh lost an edge at {place}. Simplify the shapes there.")
    boundaries, subdomains = defaultdict(list), defaultdict(list)
    shape_names = dict(enumerate(shape.name for shape in layout.shapes))
    for number, role in enumerate(roles):
        names = [name for i in role.inclusions for name in ("inclusion", shape_names[i])]
        if role.wall == OUTSIDE:
            names += ["outer", layout.outer.name]
        elif role.wall in shape_names:
            names += ["obstacle", shape_names[role.wall]]
        for name in names:
            boundaries[name].append(facets[owners == number])

    # The borders cut the mesh into faces. Each takes its names from one border edge beside it.
    is_crossed = mesh.f2t[1] >= 0
    is_crossed[facets] = False
    faces = components(mesh.nelements, mesh.f2t[:, is_crossed])
    triangles = mesh.f2t[:, facets]
    start, end = as_complex(mesh.p[:, edges])
    is_right = ((as_complex(centroids(mesh))[triangles] - start) / (end - start)).imag < 0
    faces_beside = np.where(triangles < 0, -1, faces[triangles])
    for face, place in zip(*np.unique(faces_beside, return_index=True)):
        if face < 0:
            continue
        role = roles[owners[place % len(owners)]]
        side = int(is_right.flat[place])
        names = ["pml" if role.in_layer[side] else "interior"]
        if role.regions[side] in shape_names:
            names += ["inclusion", shape_names[role.regions[side]]]
        for name in names:
            subdomains[name].append(np.flatnonzero(faces == face))
    return mesh.with_boundaries(_united(boundaries)).with_subdomains(_united(subdomains))


def _united(groups: dict[str | None, list[ndarray]]) -> dict[str, ndarray]:
    """Return the union of each group's parts; the group None, of unnamed shapes, is dropped."""
    return {name: np.unique(np.concatenate(parts)) for name, parts in groups.items() if name}
