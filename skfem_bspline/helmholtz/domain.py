"""The checked description of a scattering problem: all of it that does not depend on the wave."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
from numpy import ndarray
from skfem import Mesh

from ..media.background import BOTTOM, GROUND, TOP, Background
from ..media.conditions import (
    Condition,
    Dirichlet,
    Port,
    WallLaw,
    law_of,
)
from ..media.layers import Layers, background_at
from ..media.materials import Material, Medium, medium_at
from ..media.stratified.guided_modes import backward_waves
from ..meshing.geometry import geometry_of
from ..meshing.mapping import BlendedMapping
from ..meshing.sides import Sides
from ..meshing.topology import centroids
from ..runtime.arguments import check_version, point_text
from ..runtime.reporting import warn
from ..splines.basis import CURVED_EXTRA_ORDER, SplineBasis
from ..splines.element import ElementTriSpline
from .mesh_strata import behind_layer, cell_sides, on_ground, triangle_strata
from .pml import PML, reaches_layer

NamedFacets = tuple[str, Condition, ndarray]
"""The name, the condition and the facets of a wall."""

_GAIN = 1e-12
_LARGEST_REFLECTION = 1e-4
"""A layer that reflects more limits the accuracy of any usual mesh, and gets a warning."""


@dataclass(frozen=True)
class Wall:
    """The sides that have one condition."""

    name: str
    condition: Condition
    sides: Sides
    is_ground: bool = False
    """Whether it belongs to the background, whose own field meets its condition."""

    def part(self, facets: ndarray) -> "Wall":
        """Return what of it lies on some facets."""
        return replace(self, sides=self.sides[np.isin(self.sides.facets, facets)])

    @property
    def law(self) -> WallLaw:
        return law_of(self.condition, self.name)


_DESCRIPTION = ("mesh", "pml", "element", "conditions", "media", "background", "period")


def _description(attributes: Mapping[str, object]) -> dict[str, object]:
    """Return the arguments of a setting from its attributes, which the first release pickled."""
    own = SimpleNamespace(**attributes)
    conditions = [(w.name, w.condition, np.unique(w.sides.facets)) for w in own.walls]
    media = [(m, np.flatnonzero(own.material_of == i)) for i, m in enumerate(own.materials)]
    around = getattr(own, "background", background_at(None, 0.0))
    layers = Layers(around.entries, around.heights)
    element = ElementTriSpline(own.degree, own.smoothness)
    return dict(
        zip(
            _DESCRIPTION,
            (own.mesh, own.pml, element, conditions, media, layers, attributes.get("period")),
        )
    )


class Setting:
    """A mesh with its layer, walls, materials and spline basis.

    Parameters
    ----------
    conditions
        The name, the condition and the facets of each wall; no two share a facet.
    media
        Each material with its triangles; the rest is the background.

    Attributes
    ----------
    in_layer, behind_layer
        Which triangles reach into the layer, and which facets lie on its outer edge.
    material_of, base_of
        The place in `materials` of each triangle's material, and of the background's there; 0 is
        free space.
    stratum_of, in_ground, is_filled
        Each triangle's stratum, whether that is a wall, and whether the triangle is a scatterer.
    seams, ports
        With a period, the pairs (2, n) of left and right facets. The walls with a `Port`, which a
        cell's open top and bottom are.
    is_weak
        The facets at which polynomials are not joined: arcs, and the mouths of grooves in a ground,
        where the background's own field ends.
    facet_smoothness
        The smoothness of the true field across each facet, up to that of the splines.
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
        self.mesh, self.mapping, self.pml = mesh, mapping or geometry_of(mesh), pml
        self.degree, self.smoothness = element.degree, element.smoothness
        self.in_layer = reaches_layer(pml, mesh)
        self.behind_layer, self.background = behind_layer(self.mapping, pml), background
        self.stratum_of = triangle_strata(self.mapping, pml, background)
        self.in_ground = background.is_wall[self.stratum_of]
        self.materials = [Material()]
        self.base_of = np.array([self._number(m) for m in background.materials])[self.stratum_of]
        self.material_of = self.base_of.copy()
        for material, triangles in media:
            self.material_of[triangles] = self._number(material)
        self.is_filled = (self.material_of != self.base_of) | self.in_ground
        self.period, self.seams = period, np.empty((2, 0), dtype=int)
        self.walls = self._walls(conditions)
        self.ports = [wall for wall in self.walls if isinstance(wall.condition, Port)]

        order = self.quadrature_order(bool(self.mapping.is_curved.any()))
        self.basis = SplineBasis(mesh, element, self.mapping, intorder=order)
        self.facet_smoothness = self._lowered(self.basis.facet_smoothness)
        is_mouth = np.not_equal(*self.in_ground[mesh.f2t]) & (mesh.f2t[1] >= 0)
        self.is_weak = (self.mapping.arc_of_facet >= 0) | is_mouth
        # Nitsche's method joins the two sides there, so the basis promises nothing.
        self.basis.facet_smoothness = np.where(self.is_weak, -1, self.facet_smoothness)

    def _number(self, material: Material) -> int:
        if material not in self.materials:
            self.materials.append(material)
        return self.materials.index(material)

    def __getstate__(self) -> dict[str, object]:
        """Pickle the description alone, so that all the rest is free to change."""
        return {"version": 3} | _description(vars(self))

    def __setstate__(self, state: dict[str, object]) -> None:
        check_version(state, 3, "field")
        description = state if "version" in state else _description(state)
        background = background_at(description.get("background"), 0.0)  # type: ignore[arg-type]
        arguments: list = [description[name] for name in _DESCRIPTION[:5]]
        Setting.__init__(self, *arguments, background, description.get("period"))  # type: ignore[arg-type, call-arg]

    def _close_cell(
        self, period: float, conditions: list[NamedFacets], is_open: ndarray
    ) -> list[NamedFacets]:
        """Find the seams and the ports of a cell among the open facets, and close those."""
        mesh, tensor = self.mesh, self.background.media[TOP].tensor
        if self.pml is not None:
            raise ValueError("With period=, an exact condition closes the cell. Leave pml= out.")
        if tensor[0, 1]:
            raise ValueError("With period=, the background's axes must lie along x and y.")
        for _, condition, facets in conditions:
            is_open[facets] = isinstance(condition, Port)
        self.seams, ends = cell_sides(self.mapping, period, is_open)
        is_open[self.seams] = False
        for facets in ends:
            widths = np.ptp(mesh.p[0, mesh.facets[:, facets]], axis=0)
            is_open[facets] = widths.sum() < (1 - 1e-6) * period
        if any(self.is_filled[mesh.f2t[0, facets]].all() for facets in ends):
            warn(
                "A material fills the top or the bottom of the cell, and ends there: beyond the "
                "mesh lies the background. For a substrate, pass background=Layers(...)."
            )
        ports = [("the cell's end", Port(), facets) for facets in ends]
        return [own for own in conditions if not isinstance(own[1], Port)] + ports

    def _walls(self, conditions: Sequence[NamedFacets]) -> list[Wall]:
        mesh = self.mesh
        is_open, conditions = mesh.f2t[1] < 0, list(conditions)
        for _, _, facets in conditions:
            is_open[facets] = False
        grounds = [
            (kind, on_ground(mesh, self.background, side) & (mesh.f2t[1] < 0))
            for side in (TOP, BOTTOM)
            if isinstance(kind := self.background.entries[side], Condition)
        ]
        for kind, is_own in grounds:
            conditions.append((GROUND, kind, np.flatnonzero(is_open & is_own)))
            is_open &= ~is_own
        if self.period is not None:
            conditions = self._close_cell(self.period, conditions, is_open)
        behind = np.flatnonzero(is_open & self.behind_layer)
        walls, is_bare = [], ~self.is_filled[mesh.f2t[0]]
        for name, condition, facets in [*conditions, ("the outer edge", Dirichlet(0.0), behind)]:
            own = [
                is_own[facets] & is_bare[facets] for kind, is_own in grounds if kind == condition
            ]
            is_ground = np.any([np.zeros(len(facets)), *own], axis=0)
            walls += [
                Wall(name, condition, Sides.of(mesh, facets[is_ground == flag]), bool(flag))
                for flag in np.unique(is_ground)
            ]
        if (is_open := is_open & ~self.behind_layer).any():
            names = [
                name for name, facets in (mesh.boundaries or {}).items() if is_open[facets].any()
            ]
            where = point_text(mesh.p[:, mesh.facets[:, is_open.argmax()]].mean(axis=1))
            remedy = (
                f"It is part of {' and '.join(map(repr, names))}: pass, for example, "
                f"boundaries={{{names[0]!r}: SoundSoft()}}"
                if names
                else "It has no name: name it with mesh.with_boundaries(...), and pass boundaries="
            )
            outer = "" if self.pml else " An outer boundary needs Absorbing(), or a pml."
            if self.period is not None:
                outer = " A cell's top and bottom need none if they are straight and whole."
            raise ValueError(f"The boundary at {where} has no condition. {remedy}.{outer}")
        return walls

    def _lowered(self, orders: ndarray) -> ndarray:
        """Lower r where the true field is less smooth: at interfaces, screens and abrupt layers."""
        first, second = self.mesh.f2t
        if self.pml is not None:
            zones = self.pml.zones(centroids(self.mesh))
            orders[(zones[first] != zones[second]) & (second >= 0)] = min(
                self.pml.order, self.smoothness
            )
        for kinds in (self.material_of, self.base_of, self.in_ground):
            orders[(kinds[first] != kinds[second]) & (second >= 0)] = 0
        for wall in self.walls:
            orders[wall.sides.facets[second[wall.sides.facets] >= 0]] = -1
        return orders

    def quadrature_order(self, is_curved: bool) -> int:
        """Return the order of the rule on straight or on curved triangles."""
        return 2 * self.degree + (CURVED_EXTRA_ORDER if is_curved else 2)

    def medium(self, triangles: ndarray, x: ndarray, *, of_background: bool = False) -> Medium:
        """Return the medium at points (2, triangles, m) of the given triangles."""
        owners = (self.base_of if of_background else self.material_of)[triangles]
        found = {i: medium_at(self.materials[i], x[:, owners == i]) for i in np.unique(owners) if i}
        dtype = np.result_type(float, *(v for own in found.values() for v in own if v is not None))
        scalars, tensors = np.ones((2, *x.shape[1:]), dtype=dtype), None
        for owner, (*values, anisotropy) in found.items():
            scalars[:, owners == owner] = values
            if anisotropy is not None:
                tensors = (
                    np.multiply.outer(np.eye(2), scalars[0] ** 0) if tensors is None else tensors
                )
                tensors[:, :, owners == owner] = anisotropy
        return Medium(scalars[0], scalars[1], tensors)

    def warn_of_coarse_mesh(self, k: float) -> None:
        """Warn of too few points per wavelength."""
        inside = np.flatnonzero(~self.in_layer)
        medium = self.medium(inside, centroids(self.mesh)[:, inside, None])
        index = (medium.refraction * medium.spread)[:, 0]
        longest = self.mesh.params()[inside]
        phase = k * (np.abs(index) * longest).max(initial=0.0)
        needed = np.pi + 6 / self.degree
        if 2 * np.pi * self.degree < needed * phase:
            warn(
                f"The mesh has only {2 * np.pi * self.degree / phase:.1f} points per wavelength at "
                f"degree {self.degree}; below {needed:.1f} the error is large. Use a smaller mesh "
                "size or a higher degree."
            )

    def warn_of_gain(self) -> None:
        """Warn of an index that is most likely written for the other sign of time."""
        filled = np.flatnonzero(self.material_of)
        index = self.medium(filled, centroids(self.mesh)[:, filled, None]).refraction.ravel()
        if (index.imag < -_GAIN * np.abs(index)).any():
            warn(
                f"The index {index[index.imag.argmin()]:.6g} has Im < 0, so the material amplifies "
                "waves. Time goes as exp(-i w t) here: for a loss, take the complex conjugate."
            )

    def warn_of_weak_layer(self, k: float) -> None:
        """Warn of a layer that absorbs too little."""
        if self.pml is None:
            return
        layer = np.flatnonzero(self.in_layer)
        index = self.medium(layer, centroids(self.mesh)[:, layer, None]).refraction
        width, xi = self.pml.widths.ravel()[0], backward_waves(self.background, k)
        gains = xi.real * self.pml.strength / (self.pml.order + 1) + xi.imag
        if (2 * width * gains > np.log(_LARGEST_REFLECTION)).any():
            warn(
                "The background guides a backward plasmon, which this PML does not absorb, so the "
                "field may be wrong altogether. Make the layer wider and weaker, as scatter does."
            )
        if (reflection := self.pml.reflection(k * np.abs(index).min())) > _LARGEST_REFLECTION:
            warn(
                f"The PML layer absorbs too little: it reflects {reflection:.1e} of a wave at "
                "normal incidence. Make it stronger or wider, or use CartesianPML.from_tolerance."
            )
