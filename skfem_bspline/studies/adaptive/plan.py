"""The first guess for a tolerance: a degree, a mesh size, an enclosure, and the mesh for them."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import shapely
from numpy import ndarray

from ...bernstein.indices import domain_points
from ...helmholtz.pml import PML
from ...helmholtz.problem import Problem
from ...media.conditions import Condition
from ...media.incident import Incident
from ...media.materials import Material, is_opaque, medium_at
from ...meshing.curved_mesh import MeshTriCurved
from ...meshing.generating.corners import Corner
from ...meshing.generating.generate import mesh_layout
from ...meshing.generating.layout import OUTSIDE, Border, Layout, Strata
from ...meshing.generating.sizing import GROWTH, SizeField
from ...meshing.shapes.closed import Polygon
from ...meshing.shapes.shape import Shape
from . import calibration as fitted
from .corner_exponents import Singularity
from .scene import Scene

_SMALLEST_SIZE = 1e-7
"""Relative to the domain; gmsh does not place nodes more finely."""


def check_smoothness(smoothness: int) -> None:
    """Raise an error unless the plan and the estimate are calibrated for a smoothness."""
    if smoothness not in range(len(fitted.LOCAL_BOUND)):
        raise ValueError(f"The smoothness must be from 0 to 4, not {smoothness!r}.")


def _indices(shape: Shape, material: Material) -> ndarray:
    """Return a material's largest index on the outline of its shape, and at points within."""
    outline = shape.outline
    lower, upper = outline.min(axis=1, keepdims=True), outline.max(axis=1, keepdims=True)
    grid = lower + (upper - lower) * np.hstack([domain_points(30), 1 - domain_points(30)])
    medium = medium_at(material, np.hstack([outline[:, :1], grid[:, shape.contains(grid)]]))
    return medium.refraction * medium.spread


def _without_idle_curves(scene: Scene, size: float, contrast: float) -> Scene:
    """Put polygons in place of convex outlines at which a material has faded below `contrast`."""
    shapes = list(scene.shapes)
    for number, (shape, filling) in enumerate(zip(scene.shapes, scene.fillings)):
        piece, *others = shape.pieces()
        if others or not (piece.is_closed and isinstance(filling, Material) and filling.varies):
            continue
        count = int(np.clip(piece.line.length / size, *fitted.FADED_CORNERS))
        polygon = Polygon(piece.points(np.arange(count) / count).T, name=shape.name)
        lost = shape.geometry.difference(polygon.geometry)
        is_convex = shape.geometry.convex_hull.area <= (1 + 1e-9) * shape.geometry.area
        neighbours = [other.geometry for other in scene.shapes if other is not shape]
        if not is_convex or any(map(lost.intersects, neighbours)):
            continue
        rim = medium_at(filling, shapely.get_coordinates(shapely.segmentize(lost, size / 8)).T)
        if max(rim.contrast(medium).max() for medium in scene.background.media) < contrast:
            shapes[number] = polygon
    return replace(scene, shapes=shapes)


def _is_curved(border: Border) -> bool:
    """Joining curved triangles is costly, and the inner circle of a layer does not need it."""
    return not (border.is_frame and all(border.role.is_meshed))


@dataclass(frozen=True, eq=False)
class Trial:
    """A mesh, a degree and a PML for a scene."""

    scene: Scene
    mesh: MeshTriCurved
    degree: int
    pml: PML
    outer: Shape
    """The PML, which may be `NO_PML`, and the outer boundary."""
    floor: float
    """The error that its geometry leaves at any degree."""
    worst_corner: Singularity | None
    """The corner that sets the floor; None if no corner does."""

    def problem(self, smoothness: int, memory_limit: float | None, waves: Incident) -> Problem:
        """Return the problem that `solve_helmholtz` would solve on it."""
        keywords = self.scene.keywords(self.mesh)
        keywords |= {"pml": self.pml or None, "degree": self.degree}
        keywords |= {"smoothness": smoothness, "memory_limit": memory_limit}
        return Problem(self.mesh, waves, **keywords)


class Plan:
    """The choices for which the estimated error should be a little below the tolerance.

    Indices here are relative to the background's `mesh_index`, for which the mesh size is chosen.

    Parameters
    ----------
    box
        A box (2, 2) that the mesh must cover, or None.
    growth
        -Im(k) / Re(k). The mode of a resonance grows outward, and the PML must outweigh that.
    """

    def __init__(
        self, scene: Scene, tolerance: float, smoothness: int, box: ndarray | None, growth: float
    ) -> None:
        self._tolerance, self._unit = tolerance, scene.background.mesh_index
        k, points = scene.k * self._unit, scene.extent(box)
        self._length = min(scene.radius, 1 / k)  # on which the field varies
        # High degrees pay where the wave, not the geometry, sets the mesh size.
        phase = k * np.ptp(points, axis=1).max() / 2
        extra = fitted.DEGREES_PER_OCTAVE * np.log2(phase / fitted.LARGE_PHASE)
        extra = np.clip(extra, 0, fitted.MOST_EXTRA_DEGREES)
        degree = fitted.BASE_DEGREE - np.log10(tolerance) + extra
        d = max(int(np.clip(degree + (smoothness > 0), *fitted.DEGREES)), 4 * smoothness + 1)
        self.degree, self._corner_degree = d, d / (1 + smoothness)  # smoothness stiffens a corner
        aim = tolerance / fitted.SIZE_RESERVE / 2**smoothness
        variation = k + min(fitted.SHAPE_VARIATION / scene.radius, fitted.MOST_VARIATION * k)
        size = d * aim ** (1 / (d + 1)) / (fitted.ERROR_CONSTANT * variation)
        self._size = min(size, scene.largest_size)
        faded = fitted.FADED_SHARE * tolerance / max(k * scene.radius, 1)
        self._scene = _without_idle_curves(scene, self._size, faded)
        self._indices = {
            number: _indices(shape, filling) / self._unit
            for number, (shape, filling) in enumerate(zip(self._scene.shapes, scene.fillings))
            if isinstance(filling, Material)
        }
        self._strata = np.array([m.refraction * m.spread for m in scene.background.media])
        self._strata /= self._unit
        damping = np.exp(-2 * growth * (2 * phase + fitted.LAYER_PHASE))
        reflection = max(tolerance * damping, 1e-100)
        self._pml, self._outer = self._scene.enclosure(points, box, self._size, reflection)

    def conductor(self) -> Shape | None:
        """Return a shape whose skin is so thin that it is nearly a wall, or None."""
        thin = (n for n, i in self._indices.items() if is_opaque(i) and abs(i[0]) > fitted.METAL)
        return next((self._scene.shapes[number] for number in thin), None)

    def triangles(self) -> float:
        """Return about how many triangles the mesh will have.

        Each area counts with the square of its index, and each outline with a rim that is graded.
        """
        scene, domain = self._scene, self._outer.geometry
        walls = shapely.union_all([shape.geometry for shape in scene.having(Condition)])
        area = domain.difference(walls).area
        parts = [(scene.shapes[n].geometry & domain, index) for n, index in self._indices.items()]
        left, bottom, right, top = domain.bounds
        levels = np.clip([top, *scene.background.heights, bottom], bottom, top)
        for stratum, index in enumerate(self._strata[:, None]):
            band = shapely.box(left, levels[stratum + 1], right, levels[stratum])
            if scene.background.is_wall[stratum]:
                area -= band.area
            else:
                parts.append((band, index))
        for geometry, indices in parts:
            moduli = np.maximum(np.abs(indices), 1)
            area += fitted.RIM * geometry.length * self._size * (moduli[0] - 1)
            if not is_opaque(indices):
                area += geometry.area * (moduli**2 - 1).mean()
        return float(max(area, 0) / (fitted.TRIANGLE_AREA * self._size**2))

    def _background_index(self, y: ndarray, is_border: bool) -> ndarray:
        """Return the index with which the background field varies at some heights."""
        background, moduli = self._scene.background, np.abs(self._strata)
        is_skin = np.array([is_opaque(index) for index in self._strata])
        if not is_border:
            return np.where(is_skin, 1.0, moduli)[background.strata(y)]
        # A skin is needed along the interfaces, and grades the mesh from there.
        sides = background.strata(y + 1e-6 * self._size * np.array([[-1], [1]]))
        return np.where(is_skin[sides] & (sides[0] == sides[1]), 1.0, moduli[sides]).max(axis=0)

    def _size_within(self, region: int, x: ndarray, is_border: bool) -> ndarray | float:
        """Return the size for the wavelength at points (2, n) in a region, or on its border."""
        index: ndarray | float = 1.0
        if region in self._indices and (is_border or not is_opaque(self._indices[region])):
            material = cast(Material, self._scene.fillings[region])
            index = np.abs(self._indices[region]).max()
            has_plain_density = not callable(material.density) and not np.ndim(material.density)
            if callable(material.index) and has_plain_density:
                # Beside a concave outline, gmsh asks for points a little outside the shape.
                index = np.minimum(np.nan_to_num(np.abs(material.index(x))) / self._unit, index)
        elif region >= len(self._scene.shapes) and is_border:
            index = abs(self._strata[region - len(self._scene.shapes)])
        if len(self._strata) > 1:
            index = np.maximum(index, self._background_index(x[1], is_border))
        return self._size / np.maximum(index, 1)

    def _near_sources(self) -> tuple[ndarray, ndarray]:
        """Return the point sources (2, n) that need small triangles, and the size at each."""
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
        is_near = gaps < fitted.NEAR_SOURCE * self._size
        return scene.sources[:, is_near], GROWTH * gaps[is_near]

    def trial(self) -> Trial:
        """Make the mesh, graded toward corners and point sources."""
        scene, background = self._scene, self._scene.background
        sources, smallest = self._near_sources()
        floors: list[tuple[float, Singularity | None]] = []

        def around_sources(x: ndarray) -> ndarray:
            distances = np.hypot(*(x[:, :, None] - sources[:, None]))
            return np.minimum(np.maximum(GROWTH * distances, smallest).min(axis=1), self._size)

        def rings(corner: Corner, size: float) -> int:
            if OUTSIDE in corner.walls:  # the side of a cell is put where outlines are smooth
                return 0
            singularity = Singularity.at(corner, [*scene.fillings, *background.entries])
            floors.append((singularity.least_error(self._length, self._corner_degree), singularity))
            error = fitted.CORNER_SHARE * self._tolerance
            return singularity.rings(size, self._length, self._corner_degree, error)

        regional = self._size_within if self._indices or len(self._strata) > 1 else None
        sizes = SizeField(around_sources if len(smallest) else self._size, regional)
        is_wall = [isinstance(filling, Condition) for filling in scene.fillings]
        strata = Strata(background.heights, list(background.is_wall))
        frame = self._pml or self._outer
        layout = Layout(scene.shapes, is_wall, frame, scene.periodic_axes, strata)
        mesh, deviation = mesh_layout(layout, sizes, rings, _is_curved)
        floor, corner = max([(deviation / self._length, None), *floors], key=lambda pair: pair[0])
        return Trial(scene, mesh, self.degree, self._pml, self._outer, floor, corner)
