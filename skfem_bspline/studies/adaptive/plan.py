"""The first guess of `scatter`: a layer, a degree and a mesh for a tolerance."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely
from numpy import ndarray

from ...bernstein.indices import domain_points
from ...helmholtz.pml import PML
from ...media.conditions import Condition
from ...media.materials import Material, is_opaque, medium_at
from ...meshing.curved_mesh import MeshTriCurved
from ...meshing.generating.cell import PeriodicCell
from ...meshing.generating.corners import Corner
from ...meshing.generating.generate import mesh_layout
from ...meshing.generating.layout import OUTSIDE, Border, Layout, Strata
from ...meshing.generating.sizing import GROWTH, SizeField
from ...meshing.shapes.closed import Polygon, Rectangle
from ...meshing.shapes.shape import Shape
from .corner_exponents import Singularity
from .pml_choice import cheapest_layer
from .scene import Scene

_SMALLEST_SIZE = 1e-7
"""Relative to the domain; gmsh does not place nodes more finely."""
_LAYER_PHASE = 15.0
"""About k times the way from the shapes to the outer edge of the layer."""
_CELL_SHARE = 0.4
"""The longest edge, over the period: the first evanescent orders must be resolved too."""
_TRIANGLE = 0.4
"""The area of a triangle, over the square of the mesh size."""


def _indices(shape: Shape, material: Material) -> ndarray:
    """Return a material's index on the outline of its shape, and at points within."""
    outline = shape.outline
    lower, upper = outline.min(axis=1, keepdims=True), outline.max(axis=1, keepdims=True)
    grid = lower + (upper - lower) * np.hstack([domain_points(30), 1 - domain_points(30)])
    medium = medium_at(material, np.hstack([outline[:, :1], grid[:, shape.contains(grid)]]))
    return medium.refraction * medium.spread


def _without_idle_curves(scene: Scene, size: float, contrast: float) -> Scene:
    """Put polygons in place of convex outlines at which a material has faded below `contrast`."""
    shapes = list(scene.shapes)
    for number, (shape, kind) in enumerate(zip(scene.shapes, scene.kinds)):
        piece, *others = shape.pieces()
        if others or not (piece.is_closed and isinstance(kind, Material) and kind.varies):
            continue
        count = int(np.clip(piece.line.length / size, 12, 400))
        polygon = Polygon(piece.points(np.arange(count) / count).T, name=shape.name)
        lost = shape.geometry.difference(polygon.geometry)
        if shape.geometry.convex_hull.area > (1 + 1e-9) * shape.geometry.area or any(
            lost.intersects(other.geometry) for other in scene.shapes if other is not shape
        ):
            continue
        x = shapely.get_coordinates(shapely.segmentize(lost, size / 8)).T
        if max(medium_at(kind, x).contrast(m).max() for m in scene.background.media) < contrast:
            shapes[number] = polygon
    return replace(scene, shapes=shapes)


def _is_curved(border: Border) -> bool:
    """Joining curved triangles is costly, and the inner circle of a layer does not need it."""
    return not (border.is_frame and all(border.role.is_meshed))


class Meshed(NamedTuple):
    """A mesh, with the error that its geometry leaves at any degree."""

    mesh: MeshTriCurved
    floor: float
    worst_corner: Singularity | None
    """The corner that sets the floor, if one does."""
    cell: PeriodicCell | None


class Plan:
    """The choices for which the estimated error should be a little below the tolerance.

    Parameters
    ----------
    box
        A box that must lie inside the layer, shape (2, 2).
    growth
        For a resonance, -Im(k) / Re(k).
    """

    def __init__(
        self,
        scene: Scene,
        tolerance: float,
        smoothness: int,
        box: ndarray | None = None,
        growth: float = 0.0,
    ) -> None:
        # Indices are relative to that in which most of the mesh will lie.
        self._unit = scene.background.leading_index
        if not scene.background.heights:
            self._unit *= float(scene.background.media[0].spread) ** 2
        k = scene.k * self._unit
        corners = np.empty((2, 0)) if box is None else Rectangle(*box).outline
        points = scene.box.T if scene.cell else np.hstack([scene.outline, corners])
        self._tolerance, self._length = tolerance, min(scene.radius, 1 / k)
        # High degrees pay where the wave, not the geometry, sets the mesh size.
        phase = k * np.ptp(points, axis=1).max() / 2
        degree = 3.0 - np.log10(tolerance) + np.clip(1.5 * np.log2(phase / 5), 0, 4)
        self.degree = max(int(np.clip(degree + (smoothness > 0), 6, 16)), 4 * smoothness + 1)
        self._free_degree = self.degree / (1 + smoothness)  # smoothness stiffens a corner
        # Measured on disks: the estimate is about (0.55 k h / d)^(d + 1), twice that with C^1.
        aim = tolerance / 4 / 2**smoothness
        # Beside a body of a few wavelengths, its shape adds to the variation of the wave.
        variation = k + min(2.5 / scene.radius, k / 4)
        self._size = self.degree * aim ** (1 / (self.degree + 1)) / (0.55 * variation)
        self._size = min(self._size, _CELL_SHARE * (scene.period or np.inf))
        negligible = 1e-3 * tolerance / max(k * scene.radius, 1)
        self._scene = scene = _without_idle_curves(scene, self._size, negligible)
        self._indices = {
            number: _indices(shape, kind) / self._unit
            for number, (shape, kind) in enumerate(zip(scene.shapes, scene.kinds))
            if isinstance(kind, Material)
        }
        self._strata = (
            np.array([m.refraction * m.spread for m in scene.background.media]) / self._unit
        )
        self.pml: PML | None = None
        if scene.cell is None:
            allowed = max(tolerance * np.exp(-2 * growth * (2 * phase + _LAYER_PHASE)), 1e-100)
            self.pml = cheapest_layer(points, scene.background, scene.k, self._size, allowed)
        self._outer = self.pml.outlines()[1] if self.pml else self._cell(box)

    def _cell(self, box: ndarray | None) -> Rectangle:
        """Return the cell of a grating. The layers above and below it need no mesh."""
        scene, heights = self._scene, np.array(self._scene.background.heights)
        ys = np.append(scene.box[:, 1], [] if box is None else box[:, 1])
        ends = np.array([ys.min(), ys.max()]) + 0.7 * self._size * np.array([-1, 1])
        for height in heights:  # an interface close to an end would leave a sliver
            ends[np.abs(ends - height) < 0.3 * self._size] = height
        return Rectangle(*np.transpose([scene.box[:, 0], ends]))

    def conductor(self) -> Shape | None:
        """Return a shape whose skin is so thin that it is nearly a wall."""
        thin = (n for n, own in self._indices.items() if is_opaque(own) and abs(own[0]) > 10)
        return next((self._scene.shapes[number] for number in thin), None)

    def triangles(self) -> float:
        """Return about how many triangles the mesh will have."""
        scene, domain = self._scene, self._outer.geometry
        area = domain.difference(
            shapely.union_all([s.geometry for s in scene.having(Condition)])
        ).area
        parts = [
            (scene.shapes[n].geometry & domain, indices) for n, indices in self._indices.items()
        ]
        left, bottom, right, top = domain.bounds
        levels = np.clip([top, *scene.background.heights, bottom], bottom, top)
        for stratum, index in enumerate(self._strata[:, None]):
            band = shapely.box(left, levels[stratum + 1], right, levels[stratum])
            area -= band.area * scene.background.is_wall[stratum]
            parts += [(band, index)] * (not scene.background.is_wall[stratum])
        for geometry, indices in parts:
            excess = np.abs(indices) - 1
            area += 2 * geometry.length * self._size * max(excess[0], 0)
            if not is_opaque(indices):
                area += geometry.area * np.maximum((excess + 1) ** 2 - 1, 0).mean()
        return float(max(area, 0) / (_TRIANGLE * self._size**2))

    def _background_index(self, y: ndarray, is_border: bool) -> ndarray:
        """Return the index that the background's own field varies with, at some heights."""
        background, moduli = self._scene.background, np.abs(self._strata)
        skins = np.array([is_opaque(index) for index in self._strata])
        if not is_border:
            return np.where(skins, 1.0, moduli)[background.strata(y)]
        # A skin is needed along the interfaces, and grades the mesh from there.
        sides = background.strata(y + 1e-6 * self._size * np.array([[-1], [1]]))
        return np.where(skins[sides] & (sides[0] == sides[1]), 1.0, moduli[sides]).max(axis=0)

    def _size_within(self, region: int, x: ndarray, is_border: bool) -> ndarray | float:
        """Return the size for the wavelength in a region."""
        index: ndarray | float = 1.0
        if region in self._indices and (is_border or not is_opaque(self._indices[region])):
            kind, index = self._scene.kinds[region], np.abs(self._indices[region]).max()
            assert isinstance(kind, Material)
            if callable(kind.index) and not callable(kind.density) and np.ndim(kind.density) == 0:
                # Beside a concave outline, gmsh asks for points a little outside the shape.
                index = np.minimum(np.nan_to_num(np.abs(kind.index(x))) / self._unit, index)
        elif region >= len(self._scene.shapes) and is_border:
            index = abs(self._strata[region - len(self._scene.shapes)])
        if bool(self._scene.background.heights):
            index = np.maximum(index, self._background_index(x[1], is_border))
        return self._size / np.maximum(index, 1)

    def _near_sources(self) -> tuple[ndarray, ndarray]:
        """Return the sources that need small triangles, and the size there."""
        scene = self._scene
        # A source's mirror image in a wall is as singular as the source itself.
        lines = [piece.line for shape in scene.shapes for piece in shape.pieces()]
        gaps = np.full(scene.sources.shape[1], np.inf)
        if lines:
            gaps = shapely.distance(shapely.multilinestrings(lines), shapely.points(*scene.sources))
        for shape in scene.having(Material):
            gaps[shape.contains(scene.sources)] = 0
        span = np.ptp(self._outer.outline, axis=1).max()
        gaps = np.maximum(gaps, max(self._tolerance * scene.radius, _SMALLEST_SIZE * span))
        return scene.sources[:, gaps < 2 * self._size], GROWTH * gaps[gaps < 2 * self._size]

    def mesh(self) -> Meshed:
        scene, (sources, smallest) = self._scene, self._near_sources()
        floors: list[tuple[float, Singularity | None]] = []

        def around_sources(x: ndarray) -> ndarray:
            distances = np.hypot(*(x[:, :, None] - sources[:, None]))
            return np.minimum(np.maximum(GROWTH * distances, smallest).min(axis=1), self._size)

        def layers(corner: Corner, size: float) -> int:
            if OUTSIDE in corner.walls:  # the side of a cell is put where outlines are smooth
                return 0
            own = Singularity.at(corner, scene.regions)
            floors.append((own.least_error(self._length, self._free_degree), own))
            return own.layers(size, self._length, self._free_degree, self._tolerance / 10)

        background = scene.background
        is_wall = [isinstance(kind, Condition) for kind in scene.kinds]
        strata = Strata(background.heights, list(background.is_wall))
        sizes = SizeField(
            around_sources if len(smallest) else self._size,
            self._size_within if self._indices or bool(background.heights) else None,
        )
        layout = Layout(
            scene.shapes, is_wall, self.pml or self._outer, [0] if scene.cell else False, strata
        )
        mesh, deviation = mesh_layout(layout, sizes, layers, _is_curved)
        floor, corner = max([(deviation / self._length, None), *floors], key=lambda f: f[0])
        return Meshed(mesh, floor, corner, layout.cell)
