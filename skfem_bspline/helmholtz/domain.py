"""A mesh with its materials and walls: all of a problem that does not depend on the wave."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
from numpy import ndarray
from skfem import Mesh

from ..media.background import GROUND, Background
from ..media.conditions import Condition, Dirichlet, Sheet, WallLaw, law_of
from ..media.layers import Layers, background_at
from ..media.materials import Material, Medium, medium_at
from ..meshing.geometry import plane_geometry_of
from ..meshing.interfaces import with_corner_edges
from ..meshing.mapping import BlendedMapping
from ..meshing.nearest import FacetSearch
from ..meshing.periodic import seams_of
from ..meshing.sides import Sides
from ..meshing.topology import centroids
from ..runtime.arguments import check_version, point_text
from ..splines.basis import SplineBasis
from ..splines.element import ElementTriSpline
from .mesh_strata import on_ground, triangle_strata
from .pml import NO_PML, PML, behind_layer, reaches_layer

NamedFacets = tuple[str, Condition, ndarray]
"""The name, the condition and the facets of a wall."""

_STORED = ("mesh", "pml", "element", "conditions", "media", "background", "period")
"""What a pickle holds: the constructor's arguments, with the background as `Layers`."""


@dataclass(frozen=True)
class Wall:
    """The sides that have one condition."""

    name: str
    condition: Condition
    sides: Sides
    is_ground: bool = False
    """Whether the background field meets its condition, so that it has no load."""
    is_inherited: bool = False
    """Whether the background gave it its condition, as it does to the walls of a groove too."""

    @property
    def law(self) -> WallLaw:
        """The law of its condition, which has its forms."""
        return law_of(self.condition, self.name)

    def part(self, is_kept: ndarray) -> "Wall":
        """Return the wall on those of its sides that a mask (sides,) selects."""
        return replace(self, sides=self.sides[is_kept])


def _check_two_sides(mesh: Mesh, name: str, facets: ndarray) -> None:
    """Raise an error unless the facets of a sheet lie inside the mesh."""
    outer = facets[mesh.f2t[1, facets] < 0]
    if len(outer):
        place = point_text(mesh.p[:, mesh.facets[:, outer[0]]].mean(axis=1))
        raise ValueError(
            f"The Sheet {name!r} has the field on one side only, at {place}. Put it on a Screen "
            "that is clear of the walls, which may be a closed curve; or use Impedance for a wall."
        )


class Domain:
    """A mesh with its PML, background, materials, walls and spline basis.

    Parameters
    ----------
    pml
        The layer, or None.
    conditions
        The name, the condition and the facets of each wall; no two share a facet.
    media
        Each material with its triangles; the rest is the background.
    period
        That of a grating, or None. Only its closure reads it.
    mapping
        That of the mesh, if it is at hand.

    Attributes
    ----------
    pml
        The layer; without one, `NO_PML`, which stretches nothing.
    in_layer, behind_layer
        Which triangles reach into the layer, and which facets lie on its outer edge.
    materials, material_of, base_of
        The distinct materials, with free space first; and for each triangle, the number of its
        material and that of the background's material there.
    stratum_of, in_ground, is_scatterer
        Each triangle's stratum, whether that is a wall, and whether the triangle differs from the
        background.
    varies
        Whether each triangle's material depends on the place.
    walls, is_open
        The walls, and which facets are left for a closure.
    facet_smoothness, is_joined
        The smoothness of the true field across each facet, up to that of the splines; and the
        interior facets across which it is continuous.
    is_weak
        The facets across which Nitsche's method joins the polynomials: arcs, and the mouths of
        grooves in a ground, where the background field ends.
    """

    def __init__(
        self,
        mesh: Mesh,
        pml: PML | None,
        element: ElementTriSpline,
        conditions: Sequence[NamedFacets],
        media: Sequence[tuple[Material, ndarray]],
        background: Background,
        period: float | None,
        mapping: BlendedMapping | None = None,
    ) -> None:
        self._arguments = mesh, pml, element, conditions, media, background, period
        self.mesh, self.mapping = mesh, mapping or plane_geometry_of(mesh)
        self.pml, self.background, self.period = pml or NO_PML, background, period
        self.degree, self.smoothness = element.degree, element.smoothness
        self.in_layer = reaches_layer(self.pml, mesh)
        self.behind_layer = behind_layer(self.pml, self.mapping)

        self.stratum_of = triangle_strata(self.mapping, background)
        self.in_ground = background.is_wall[self.stratum_of]
        self.materials = [Material()]
        self.base_of = np.array([self._number(m) for m in background.materials])[self.stratum_of]
        self.material_of = self.base_of.copy()
        for material, triangles in media:
            self.material_of[triangles] = self._number(material)
        self.is_scatterer = (self.material_of != self.base_of) | self.in_ground

        self.varies = np.array([material.varies for material in self.materials])[self.material_of]
        self.walls, self.is_open = self._walls(conditions)
        self.facet_smoothness = self._true_smoothness()
        self.is_joined = (mesh.f2t[1] >= 0) & (self.facet_smoothness >= 0)
        self.is_weak = (self.mapping.arc_of_facet >= 0) | self.jumps(self.in_ground)
        exact = np.where(self.is_weak, -1, self.facet_smoothness)
        lowered = {tuple(np.flatnonzero(exact == r)): r for r in range(-1, self.smoothness)}
        order = self.quadrature_order(bool(self.mapping.is_curved.any()))
        self.basis = SplineBasis(mesh, element, self.mapping, order, smoothness=lowered)  # type: ignore[arg-type]

    def __getstate__(self) -> dict[str, object]:
        """Pickle the arguments alone, so that all the rest is free to change."""
        layers = Layers(self.background.entries, self.background.heights)
        return dict(zip(_STORED, self._arguments)) | {"version": 4, "background": layers}

    def __setstate__(self, state: dict) -> None:
        check_version(state, 4, "field")
        arguments: dict = state | {"background": background_at(state["background"], 0.0)}
        Domain.__init__(self, *(arguments[name] for name in _STORED))

    def _number(self, material: Material) -> int:
        """Return the place of a material in `materials`, where a new one is appended."""
        if material not in self.materials:
            self.materials.append(material)
        return self.materials.index(material)

    def _walls(self, conditions: Sequence[NamedFacets]) -> tuple[list[Wall], ndarray]:
        """Return the walls, and which facets need a closure.

        A boundary without a condition takes that of a ground that it lies on or in, or else u = 0
        if it lies behind the layer.
        """
        mesh, entries = self.mesh, self.background.entries
        grounds = {side: on_ground(mesh, self.background, side) for side in self.background.grounds}
        is_bare = ~self.is_scatterer[mesh.f2t[0]]
        walls, is_open = [], mesh.f2t[1] < 0

        def add(name: str, condition: Condition, facets: ndarray, is_inherited: bool) -> None:
            is_open[facets] = law_of(condition, name).is_open
            is_ground = np.zeros(len(facets), dtype=bool)
            for side, is_on in grounds.items():
                is_ground |= (is_on & is_bare)[facets] & (entries[side] == condition)
            for flag in np.unique(is_ground).tolist():
                sides = Sides.of(mesh, facets[is_ground == flag])
                walls.append(Wall(name, condition, sides, flag, is_inherited))

        is_unnamed = is_open.copy()
        for name, condition, facets in conditions:
            if isinstance(condition, Sheet):
                _check_two_sides(mesh, name, facets)
            add(name, condition, facets, False)
            is_unnamed[facets] = False
        for side, is_on in grounds.items():
            add(GROUND, cast(Condition, entries[side]), np.flatnonzero(is_unnamed & is_on), True)
        outer_edge = np.flatnonzero(is_unnamed & is_open & self.behind_layer)
        add("the outer edge", Dirichlet(0.0), outer_edge, False)
        return walls, is_open

    def walls_with(self, kind: type[Condition]) -> list[Wall]:
        """Return the walls with one kind of condition, for the closure that belongs to it."""
        return [wall for wall in self.walls if isinstance(wall.condition, kind)]

    def jumps(self, values: ndarray) -> ndarray:
        """Tell which facets lie between two triangles whose values (triangles,) differ."""
        first, second = self.mesh.f2t
        return (values[first] != values[second]) & (second >= 0)

    @cached_property
    def is_wall(self) -> ndarray:
        """Which facets have a condition."""
        facets = [wall.sides.facets for wall in self.walls]
        return np.isin(np.arange(self.mesh.nfacets), np.concatenate([[], *facets]))

    @cached_property
    def borders(self) -> FacetSearch:
        """The facets that scatter the background field: outlines of materials, and most walls."""
        is_border = self.jumps(self.in_ground)
        is_border |= self.jumps(np.where(self.is_scatterer, self.material_of, -1))
        for wall in self.walls:
            is_border[wall.sides.facets] |= wall.law.is_total and not wall.is_ground
        return FacetSearch(self.mapping, np.flatnonzero(is_border & ~self.behind_layer))

    @cached_property
    def boundary(self) -> FacetSearch:
        """The facets of the boundary."""
        return FacetSearch(self.mapping, self.mesh.boundary_facets())

    def _true_smoothness(self) -> ndarray:
        """Return r for each facet. It is lower at an abrupt layer, an interface and a screen.

        At a corner of an interface the gradient jumps in all directions, so the edges there are
        only C^0 too.
        """
        orders = np.full(self.mesh.nfacets, self.smoothness)
        zones = self.pml.zones(centroids(self.mesh))
        orders[self.jumps(zones)] = min(self.pml.order, self.smoothness)
        for labels in (self.material_of, self.base_of, self.in_ground):
            orders[self.jumps(labels)] = 0
        is_interface = (orders == 0) & (self.mesh.f2t[1] >= 0)
        if self.smoothness and is_interface.any():
            orders[with_corner_edges(self.mapping, is_interface, seams_of(self.mapping, None))] = 0
        for wall in self.walls:
            facets = wall.sides.facets
            orders[facets[self.mesh.f2t[1, facets] >= 0]] = 0 if wall.law.is_continuous else -1
        return orders

    def quadrature_order(self, is_curved: bool) -> int:
        """Return the order of the rule on straight or on curved triangles."""
        return 2 * self.degree + (self.mapping.extra_order if is_curved else 2)

    def medium(self, triangles: ndarray, x: ndarray, *, of_background: bool = False) -> Medium:
        """Return the material, or the background, at points (2, triangles, m) of some triangles."""
        numbers = (self.base_of if of_background else self.material_of)[triangles]
        present = np.unique(numbers)
        parts = {i: medium_at(self.materials[i], x[:, numbers == i]) for i in present[present > 0]}
        dtype = np.result_type(float, *(v for m in parts.values() for v in m if v is not None))
        scalars, tensors = np.ones((2, *x.shape[1:]), dtype=dtype), None
        for number, (compliance, index, anisotropy) in parts.items():
            scalars[:, numbers == number] = compliance, index
            if anisotropy is not None:
                if tensors is None:
                    tensors = np.multiply.outer(np.eye(2), np.ones_like(scalars[0]))
                tensors[:, :, numbers == number] = anisotropy
        return Medium(scalars[0], scalars[1], tensors)

    def central_medium(self, is_wanted: ndarray) -> Medium:
        """Return the material at the centroids of the triangles of a mask, in the shape (n, 1)."""
        return self.medium(np.flatnonzero(is_wanted), centroids(self.mesh)[:, is_wanted, None])
