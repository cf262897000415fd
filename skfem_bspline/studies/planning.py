"""The first guess of `scatter`: a layer, a degree and a mesh for a tolerance."""

from dataclasses import replace

import numpy as np
import shapely
from numpy import ndarray

from ..bernstein.indices import domain_points
from ..helmholtz.pml import PML, CartesianPML
from ..media.conditions import Condition
from ..media.materials import Material, medium_at
from ..meshing.curved_mesh import MeshTriCurved
from ..meshing.generating.corners import Corner
from ..meshing.generating.generate import mesh_layout
from ..meshing.generating.layout import Border, Layout
from ..meshing.generating.sizing import GROWTH, SizeField
from ..meshing.shapes.closed import Polygon
from ..meshing.shapes.shape import Shape
from .round_layer import round_layer
from .scene import Scene
from .singularities import Singularity

_SMALLEST_SIZE = 1e-7
"""Relative to the domain; gmsh does not place nodes more finely."""
_TRIANGLE = 0.4
"""The area of a triangle, over the square of the mesh size."""
_OPAQUE = 0.5
"""If Im(index) is this share of Re(index), the field dies faster than the mesh grows."""


def _indices(shape: Shape, material: Material) -> ndarray:
    """Return a material's index on the outline of its shape, and at points within."""
    outline = shape.outline
    lower, upper = outline.min(axis=1, keepdims=True), outline.max(axis=1, keepdims=True)
    grid = lower + (upper - lower) * np.hstack([domain_points(30), 1 - domain_points(30)])
    return medium_at(material, np.hstack([outline[:, :1], grid[:, shape.contains(grid)]]))[1]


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
        if np.abs(np.subtract(medium_at(kind, x), 1)).max() < contrast:
            shapes[number] = polygon
    return replace(scene, shapes=shapes)


def _is_curved(border: Border) -> bool:
    """Joining curved triangles is costly, and the inner circle of a layer does not need it."""
    return not (border.is_frame and all(border.role.is_meshed))


class Plan:
    """The choices for which the estimated error should be a little below the tolerance.

    Attributes
    ----------
    floor, worst_corner
        Once meshed: the error that the geometry leaves at any degree, and the corner that limits
        it, if one does.
    """

    def __init__(self, scene: Scene, k: float, tolerance: float, smoothness: int) -> None:
        self._k, self._tolerance, self._length = k, tolerance, min(scene.radius, 1 / k)
        self.floor = 0.0
        self.worst_corner: Singularity | None = None
        # High degrees pay where the wave, not the geometry, sets the mesh size.
        degree = 3.0 - np.log10(tolerance) + np.clip(1.5 * np.log2(k * scene.radius / 5), 0, 4)
        self.degree = max(int(np.clip(degree + (smoothness > 0), 6, 16)), 4 * smoothness + 1)
        self._free_degree = self.degree / (1 + smoothness)  # smoothness stiffens a corner
        # Measured on disks: the estimate is about (0.55 k h / d)^(d + 1), twice that with C^1.
        aim = tolerance / 4 / 2**smoothness
        # Beside a body of a few wavelengths, its shape adds to the variation of the wave.
        variation = k + min(2.5 / scene.radius, k / 4)
        self._size = self.degree * aim ** (1 / (self.degree + 1)) / (0.55 * variation)
        negligible = 1e-3 * tolerance / max(k * scene.radius, 1)
        self._scene = scene = _without_idle_curves(scene, self._size, negligible)
        self._indices = {
            number: _indices(shape, kind)
            for number, (shape, kind) in enumerate(zip(scene.shapes, scene.kinds))
            if isinstance(kind, Material)
        }
        self.pml = self._cheapest_layer()

    def _cheapest_layer(self) -> PML:
        margin, scene = 0.7 * self._size, self._scene
        box = scene.box + np.array([[-margin], [margin]])
        # The box keeps a reserve of ten for the worst wave, which the estimate makes needless.
        layers: list[PML] = [CartesianPML.from_tolerance(box, self._k, 2.5 * self._tolerance)]
        if self._k * scene.radius > 20:
            layers.append(round_layer(scene.outline, margin, self._size, self._k, self._tolerance))
        return min(layers, key=lambda pml: pml.outlines()[1].geometry.area)

    def _is_opaque(self, number: int) -> bool:
        indices = self._indices[number]
        return bool((np.abs(indices.imag) >= _OPAQUE * np.abs(indices.real)).all())

    def conductor(self) -> Shape | None:
        """Return a shape whose skin is so thin that it is nearly a wall."""
        thin = (n for n, own in self._indices.items() if self._is_opaque(n) and abs(own[0]) > 10)
        return next((self._scene.shapes[number] for number in thin), None)

    def triangles(self) -> float:
        """Return about how many triangles the mesh will have."""
        area = self.pml.outlines()[1].geometry.area
        area -= shapely.union_all([shape.geometry for shape, _ in self._scene.walls]).area
        for number, indices in self._indices.items():
            geometry, excess = self._scene.shapes[number].geometry, np.abs(indices) - 1
            area += 2 * geometry.length * self._size * max(excess[0], 0)
            if not self._is_opaque(number):
                area += geometry.area * np.maximum((excess + 1) ** 2 - 1, 0).mean()
        return float(area / (_TRIANGLE * self._size**2))

    def _layers(self, corner: Corner, size: float) -> int:
        own = Singularity.at(corner, self._scene.kinds)
        layers = own.layers(size, self._length, self._free_degree, self._tolerance / 10)
        if (left := own.least_error(self._length, self._free_degree)) > self.floor:
            self.floor, self.worst_corner = left, own
        return layers

    def _size_within(self, region: int, x: ndarray, is_border: bool) -> ndarray | float:
        """Return the size for the wavelength in a material."""
        if region not in self._indices or (self._is_opaque(region) and not is_border):
            return self._size
        kind = self._scene.kinds[region]
        assert isinstance(kind, Material)
        # Beside a concave outline, gmsh asks for points that are a little outside the shape.
        index = np.nan_to_num(np.abs(kind.index(x) if callable(kind.index) else kind.index))
        return self._size / np.clip(index, 1, max(np.abs(self._indices[region]).max(), 1))

    def _near_sources(self) -> tuple[ndarray, ndarray]:
        """Return the sources that need small triangles, and the size there."""
        scene = self._scene
        # A source's mirror image in a wall is as singular as the source itself.
        lines = [piece.line for shape in scene.shapes for piece in shape.pieces()]
        gaps = shapely.distance(shapely.multilinestrings(lines), shapely.points(*scene.sources))
        for shape, _ in scene.media:
            gaps[shape.contains(scene.sources)] = 0
        span = np.ptp(self.pml.outlines()[1].outline, axis=1).max()
        gaps = np.maximum(gaps, max(self._tolerance * scene.radius, _SMALLEST_SIZE * span))
        return scene.sources[:, gaps < 2 * self._size], GROWTH * gaps[gaps < 2 * self._size]

    def mesh(self) -> MeshTriCurved:
        scene, (sources, smallest) = self._scene, self._near_sources()

        def around_sources(x: ndarray) -> ndarray:
            distances = np.hypot(*(x[:, :, None] - sources[:, None]))
            return np.minimum(np.maximum(GROWTH * distances, smallest).min(axis=1), self._size)

        layout = Layout(scene.shapes, [isinstance(k, Condition) for k in scene.kinds], self.pml)
        sizes = SizeField(
            around_sources if len(smallest) else self._size,
            self._size_within if self._indices else None,
        )
        mesh, deviation = mesh_layout(layout, sizes, self._layers, _is_curved)
        if deviation / self._length > self.floor:
            self.floor, self.worst_corner = deviation / self._length, None
        return mesh
