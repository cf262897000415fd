"""The first guess of `scatter`: a box, a layer, a degree and a mesh for a tolerance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from numpy import ndarray

from ..bernstein.indices import domain_points
from ..helmholtz.conditions import Condition, Material, medium_at
from ..helmholtz.pml import CartesianPML
from ..meshing.curved_mesh import MeshTriCurved
from ..meshing.generating.corners import Corner
from ..meshing.generating.generate import mesh_layout
from ..meshing.generating.layout import Layout
from ..meshing.generating.sizing import SizeField
from ..meshing.shapes.shape import Shape
from .singularities import Singularity

_SMALLEST_SIZE = 1e-7
"""Relative to the domain; gmsh does not place nodes more finely."""
_DIRECTIONS = np.array([f(np.arange(24) * np.pi / 12) for f in (np.cos, np.sin)]).T


@dataclass(frozen=True)
class Scene:
    """Shapes, each with a name of its own, and what they are made of."""

    shapes: Sequence[Shape]
    kinds: Sequence[Condition | Material]
    sources: ndarray
    """The positions of the point sources, shape (2, n)."""

    @property
    def walls(self) -> list[tuple[Shape, Condition]]:
        return [
            (s, kind) for s, kind in zip(self.shapes, self.kinds) if isinstance(kind, Condition)
        ]

    @property
    def media(self) -> list[tuple[Shape, Material]]:
        return [(s, kind) for s, kind in zip(self.shapes, self.kinds) if isinstance(kind, Material)]

    @property
    def box(self) -> ndarray:
        points = np.hstack([shape.outline for shape in self.shapes])
        return np.array([points.min(axis=1), points.max(axis=1)])

    @property
    def radius(self) -> float:
        return float(np.ptp(self.box, axis=0).max() / 2)


def _largest_index(shape: Shape, material: Material) -> float:
    outline = shape.outline
    lower, upper = outline.min(axis=1, keepdims=True), outline.max(axis=1, keepdims=True)
    grid = lower + (upper - lower) * np.hstack([domain_points(30), 1 - domain_points(30)])
    return float(np.abs(medium_at(material, grid[:, shape.contains(grid)])[1]).max(initial=1.0))


class Plan:
    """The choices for which the error of `degree` should be a little below the tolerance."""

    def __init__(self, scene: Scene, k: float, tolerance: float, smoothness: int) -> None:
        self._scene, self._tolerance = scene, tolerance
        self._length = min(scene.radius, 1 / k)
        self.has_corners, self.deviation = False, 0.0
        digits, wavelength = -np.log10(tolerance), 2 * np.pi / k
        # High degrees pay where the wave, not the geometry, sets the mesh size.
        degree = 4.5 + 0.9 * digits + np.clip(np.log2(k * scene.radius / 10), 0, 3)
        self.degree = max(int(np.clip(degree, 6, 14)), 4 * smoothness + 1)
        # Measured on disks: the L2 error is about (0.55 k h / d)^(d + 1).
        self._size = self.degree * (tolerance / 4) ** (1 / (self.degree + 1)) / (0.64 * k)
        margin = max(wavelength / 2, self._size)
        box = scene.box + np.array([[-margin], [margin]])
        self.pml = CartesianPML.from_tolerance(box, k, tolerance)
        self._indices = [_largest_index(*medium) for medium in scene.media]

    def triangles(self) -> float:
        """Return about how many triangles the mesh will have."""
        area = np.prod(np.ptp(self.pml.outer, axis=0))
        area -= sum(shape.geometry.area for shape, _ in self._scene.walls)
        for (shape, _), index in zip(self._scene.media, self._indices):
            area += shape.geometry.area * (index**2 - 1)
        return float(area / (0.4 * self._size**2))

    def _layers(self, corner: Corner, size: float) -> int:
        self.has_corners = True
        singularity = Singularity.at(corner, self._scene.kinds)
        return singularity.layers(size, self._length, self.degree, self._tolerance / 30)

    def mesh(self) -> MeshTriCurved:
        scene, size = self._scene, self._size
        hulls = [
            (_DIRECTIONS @ shape.outline).max(axis=1, keepdims=True) for shape, _ in scene.media
        ]
        # A source's mirror image in a wall is as singular as the source itself.
        lines = [piece.line for shape in scene.shapes for piece in shape.pieces()]
        gaps = shapely.distance(shapely.multilinestrings(lines), shapely.points(*scene.sources))
        for shape, _ in scene.media:
            gaps[shape.contains(scene.sources)] = 0
        smallest = max(self._tolerance * scene.radius, _SMALLEST_SIZE * np.ptp(self.pml.outer))
        gaps = np.maximum(gaps, smallest)
        sources, gaps = scene.sources[:, gaps < 2 * size], gaps[gaps < 2 * size]

        def local_size(x: ndarray) -> ndarray:
            sizes = np.full(x.shape[1], size)
            for hull, index in zip(hulls, self._indices):
                beyond = np.maximum((_DIRECTIONS @ x - hull).max(axis=0), 0)
                sizes = np.minimum(sizes, size / index + 0.6 * beyond)
            for source, gap in zip(sources.T, gaps):
                sizes = np.minimum(sizes, 0.6 * np.maximum(np.hypot(*(x.T - source).T), gap))
            return sizes

        layout = Layout(scene.shapes, [isinstance(k, Condition) for k in scene.kinds], self.pml)
        sizes = SizeField(local_size if hulls or len(gaps) else size)
        mesh, deviation = mesh_layout(layout, sizes, self._layers)
        self.deviation = deviation / self._length
        return mesh
