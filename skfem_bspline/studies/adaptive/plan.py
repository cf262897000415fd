"""The first guess for a tolerance: a degree, a mesh size, an enclosure, and the mesh for them."""

from dataclasses import replace
from typing import cast

import numpy as np
import shapely
from numpy import ndarray

from ...bernstein.indices import domain_points
from ...helmholtz.problem import Keywords
from ...media.conditions import Condition
from ...media.dispersion import is_dispersive
from ...media.materials import Material, is_opaque, medium_at
from ...meshing.generating.generate import mesh_layout
from ...meshing.generating.layout import Border, Layout, Strata
from ...meshing.generating.sizing import SizeField
from ...meshing.shapes.closed import Polygon
from ...meshing.shapes.shape import Shape
from . import calibration as fitted
from .corner_grading import CornerGrading
from .resolution import Resolution
from .scene import Scene
from .trial import Setting, Trial


def _indices(shape: Shape, material: Material) -> ndarray:
    """Return a material's largest index on the outline of its shape, and at points within."""
    outline = shape.outline
    lower, upper = outline.min(axis=1, keepdims=True), outline.max(axis=1, keepdims=True)
    grid = lower + (upper - lower) * np.hstack([domain_points(30, 2), 1 - domain_points(30, 2)])
    medium = medium_at(material, np.hstack([outline[:, :1], grid[:, shape.contains(grid)]]))
    return medium.refraction * medium.spread


def _without_idle_curves(scene: Scene, size: float, contrast: float) -> Scene:
    """Put polygons in place of convex outlines at which a material has faded below `contrast`."""
    shapes = list(scene.shapes)
    for number, (shape, filling) in enumerate(zip(scene.shapes, scene.fillings)):
        piece, *others = shape.pieces()
        if others or not (piece.is_closed and isinstance(filling, Material) and filling.varies):
            continue
        if is_dispersive(scene.given[number]):  # a sweep may use the mesh where it has not faded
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


class Plan:
    """The choices for which the estimated error should be a little below the tolerance.

    Indices here are relative to the background's `mesh_index`, for which the mesh size is chosen.

    Parameters
    ----------
    keywords
        The smoothness and the limit of memory.
    box
        A box (2, 2) that the mesh must cover, or None.
    growth
        -Im(k) / Re(k). The mode of a resonance grows outward, and the PML must outweigh that.
    """

    def __init__(
        self, scene: Scene, tolerance: float, keywords: Keywords, box: ndarray | None, growth: float
    ) -> None:
        self._keywords, self._box, self._unit = keywords, box, scene.background.mesh_index
        k, points = scene.k * self._unit, scene.extent(box)
        self._resolution = Resolution(tolerance, keywords["smoothness"], k, scene.radius)
        phase = k * np.ptp(points, axis=1).max() / 2
        self.degree = self._resolution.degree(phase)
        self._wave_size = self._resolution.size(self.degree)
        self._size = min(self._wave_size, scene.largest_size)

        damping = np.exp(-2 * growth * (2 * phase + fitted.LAYER_PHASE))
        reflection = max(tolerance * damping, 1e-100)
        self._pml, self._outer = scene.enclosure(points, box, self._size, reflection)

        faded = fitted.FADED_SHARE * tolerance / max(k * scene.radius, 1)
        self._scene = scene = _without_idle_curves(scene.reaching(self._outer), self._size, faded)
        self._indices = {
            number: _indices(shape, filling) / self._unit
            for number, (shape, filling) in enumerate(zip(scene.shapes, scene.fillings))
            if isinstance(filling, Material)
        }
        self._strata = np.array([m.refraction * m.spread for m in scene.background.media])
        self._strata /= self._unit

    def _shrinking(self, indices: ndarray | float) -> ndarray:
        """Return how many times smaller than the mesh size the triangles for some indices are.

        Where the geometry has set that size, it may be small enough for them already.
        """
        return np.maximum(np.abs(indices) * self._size / self._wave_size, 1)

    def memory_remedy(self) -> str:
        """Return the advice for a lack of memory, which names a shape whose skin is very thin."""
        remedy = "That is for the coarsest mesh; lower k, or use smoothness=0."
        for number, indices in self._indices.items():
            if is_opaque(indices) and abs(indices[0]) > fitted.METAL:
                return (
                    f"{remedy} The skin of {self._scene.shapes[number]!r} needs tiny triangles: "
                    "make it a wall, with Impedance(index / density)."
                )
        lowest, highest = self._scene.box[:, 1]
        heights = self._scene.background.echoing_heights(self._scene.k, lowest, highest)
        gaps = np.abs(heights - np.clip(heights, lowest, highest))
        if self._pml and gaps.max(initial=0) > fitted.FAR_INTERFACE * np.ptp(
            self._pml.outlines()[1].outline[0]
        ):
            return (
                f"The mesh must reach the interface at y = {heights[gaps.argmax()]:g}, far from "
                "the shapes: a PML before it would lose its echo, and the waves that the layers "
                "guide. Make the thick layer a half-space."
            )
        return remedy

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
            elif band.area:
                parts.append((band, index))
        for geometry, indices in parts:
            moduli = self._shrinking(indices)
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
        return self._size / self._shrinking(index)

    def trial(self) -> Trial:
        """Make the mesh, graded toward corners."""
        scene, background = self._scene, self._scene.background
        regional = self._size_within if self._indices or len(self._strata) > 1 else None
        is_wall = [isinstance(filling, Condition) for filling in scene.fillings]
        strata = Strata(background.heights, list(background.is_wall))
        frame = self._pml or self._outer
        layout = Layout(scene.shapes, is_wall, frame, scene.periodic_axes, strata)
        fillings = [*scene.fillings, *background.entries]
        grading = CornerGrading(fillings, self._resolution, self.degree)
        size = SizeField(self._size, regional, self._resolution.turn(self.degree))
        mesh, deviation = mesh_layout(layout, size, grading, _is_curved)
        mesh, keywords = scene.finished(mesh, self._pml)
        keywords, resolution = keywords | self._keywords, self._resolution
        subject, floor = scene.subject(self._box), deviation / resolution.length
        setting = Setting(scene.k, keywords, scene.box, resolution, layout.cell, subject, True)
        return grading.applied(Trial(setting, mesh, self.degree, self._pml, floor, None))
