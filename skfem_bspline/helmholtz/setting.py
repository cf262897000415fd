"""The checked description of a scattering problem: all of it that does not depend on the wave."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import TypeVar

import numpy as np
from numpy import ndarray
from skfem import Mesh

from ..media.conditions import Condition, Dirichlet, SoundSoft
from ..media.materials import Material, medium_at
from ..meshing.geometry import geometry_of
from ..meshing.mapping import BlendedMapping
from ..meshing.sides import Sides
from ..meshing.topology import (
    assign_groups,
    centroids,
    components,
    named_triangles,
    selected_facets,
)
from ..runtime.arguments import check_version, point_text
from ..runtime.reporting import warn
from ..splines.basis import CURVED_EXTRA_ORDER, SplineBasis
from ..splines.element import ElementTriSpline
from .pml import ON_EDGE, PML, check_pml, reaches_layer

Kind = TypeVar("Kind")

_GAIN = 1e-12
_LARGEST_REFLECTION = 1e-4
"""A layer that reflects more limits the accuracy of any usual mesh, and gets a warning."""


@dataclass(frozen=True)
class Wall:
    """The sides that have one condition."""

    name: str
    condition: Condition
    sides: Sides

    @property
    def fixes_value(self) -> bool:
        return isinstance(self.condition, SoundSoft | Dirichlet)


def _checked_mapping(
    given: Mapping[str, Kind] | None, kind: type[Kind], what: str, example: str
) -> Mapping[str, Kind]:
    if not isinstance(given, Mapping | None):
        raise TypeError(f"{what} must be a dict like {example}, not {given!r}.")
    for name, value in (given or {}).items():
        if not isinstance(value, kind):
            raise TypeError(
                f"{what}[{name!r}] is {value!r}; it must be a {kind.__name__}, as in {example}."
            )
    return given or {}


_DESCRIPTION = ("mesh", "pml", "element", "conditions", "media")


def _description(attributes: Mapping[str, object]) -> dict[str, object]:
    """Return the arguments of a setting from its attributes, which the first release pickled."""
    own = SimpleNamespace(**attributes)
    conditions = [(w.name, w.condition, np.unique(w.sides.facets)) for w in own.walls]
    media = [(m, np.flatnonzero(own.material_of == i)) for i, m in enumerate(own.materials) if i]
    element = ElementTriSpline(own.degree, own.smoothness)
    return dict(zip(_DESCRIPTION, (own.mesh, own.pml, element, conditions, media)))


class Setting:
    """A mesh with its layer, walls, materials and spline basis.

    Parameters
    ----------
    conditions
        The name, the condition and the facets of each wall; no two share a facet.
    media
        Each material with its triangles; the rest is free space.

    Attributes
    ----------
    in_layer, behind_layer
        Which triangles reach into the layer, and which facets lie on its outer edge.
    material_of
        Each triangle's place in `materials`; 0 is free space.
    facet_smoothness
        The smoothness of the true field across each facet, up to that of the splines.
    """

    def __init__(
        self,
        mesh: Mesh,
        pml: PML | None,
        element: ElementTriSpline,
        conditions: Sequence[tuple[str, Condition, ndarray]],
        media: Sequence[tuple[Material, ndarray]],
        mapping: BlendedMapping | None = None,
    ) -> None:
        self.mesh, self.mapping, self.pml = mesh, mapping or geometry_of(mesh), pml
        self.degree, self.smoothness = element.degree, element.smoothness
        self.in_layer = reaches_layer(pml, mesh)
        self.behind_layer = np.zeros(mesh.nfacets, dtype=bool)
        if pml is not None:
            self._fit_layer(pml)
        self.walls = self._walls(conditions)
        self.materials, self.material_of = [Material()], np.zeros(mesh.nelements, dtype=int)
        for material, triangles in media:
            if material not in self.materials:
                self.materials.append(material)
            self.material_of[triangles] = self.materials.index(material)

        order = self.quadrature_order(bool(self.mapping.is_curved.any()))
        self.basis = SplineBasis(mesh, element, self.mapping, intorder=order)
        self.facet_smoothness = self._lowered(self.basis.facet_smoothness)
        # Nitsche's method joins the two sides of an arc, so the basis promises nothing there.
        self.basis.facet_smoothness = np.where(
            self.mapping.arc_of_facet < 0, self.facet_smoothness, -1
        )

    @classmethod
    def from_names(
        cls,
        mesh: Mesh,
        pml: PML | None,
        element: ElementTriSpline,
        boundaries: Mapping[str, Condition] | None,
        materials: Mapping[str, Material] | None,
    ) -> "Setting":
        """Check a user's arguments, and look up the groups that they name."""
        if element.smoothness < 0:
            raise ValueError("A wave must be continuous: the smoothness must be 0 or more.")
        check_pml(pml)
        walls = _checked_mapping(boundaries, Condition, "boundaries", '{"obstacle": SoundSoft()}')
        media = _checked_mapping(materials, Material, "materials", '{"lens": Material(index=1.5)}')
        mapping = geometry_of(mesh)
        if mapping.mesh is not mesh:
            raise TypeError("Waves need an ordinary mesh of triangles, not a periodic MeshTri1DG.")
        facets = assign_groups(mesh.nfacets, {n: selected_facets(mesh, n) for n in walls}, walls)
        cells = assign_groups(mesh.nelements, {n: named_triangles(mesh, n) for n in media}, media)
        conditions = [(name, walls[name], facets[name]) for name in walls]
        return cls(mesh, pml, element, conditions, [(media[n], cells[n]) for n in media], mapping)

    def __getstate__(self) -> dict[str, object]:
        """Pickle the description alone, so that all the rest is free to change."""
        return {"version": 2} | _description(vars(self))

    def __setstate__(self, state: dict[str, object]) -> None:
        check_version(state, 2, "field")
        description = state if "version" in state else _description(state)
        Setting.__init__(self, *(description[name] for name in _DESCRIPTION))  # type: ignore[arg-type]

    def _fit_layer(self, pml: PML) -> None:
        mesh = self.mesh
        depths = pml.depth(mesh.p)
        boundary = mesh.boundary_facets()
        ends = mesh.facets[:, boundary]
        # On a circle, a chord's midpoint lies a little inside; across a corner, far inside.
        middle = pml.depth(self.mapping.along_facets(np.array([0.5]), boundary)[0][..., 0])
        is_behind = (np.abs(depths[ends] - 1) <= ON_EDGE).all(axis=0) & (middle > 0.5)
        self.behind_layer[boundary[is_behind]] = True

        corners = mesh.p[:, mesh.t].reshape(2, -1)
        extent = f"{point_text(corners.min(axis=1))} to {point_text(corners.max(axis=1))}"
        problem = ""
        if depths[mesh.t].max() > 1 + ON_EDGE:
            problem = f"the mesh, from {extent}, reaches beyond the layer's outer edge"
        elif not is_behind.any() or self._falls_short(pml, corners):
            problem = f"the mesh, from {extent}, does not reach the layer's outer edge"
        elif "pml" in (mesh.subdomains or {}) and not self._begins_with_subdomain(depths):
            problem = "the layer's inner edge is not where the subdomain 'pml' begins"
        if problem:
            raise ValueError(
                f"{pml!r} does not match the mesh: {problem}. Use the PML that the mesh was made "
                "for, or CartesianPML.from_mesh(mesh)."
            )

        loop_of = components(mesh.p.shape[1], ends)
        is_hole = ~np.isin(loop_of[ends[0]], loop_of[ends[0, is_behind]])
        if len(deep := ends[0, is_hole & (depths[ends[0]] > ON_EDGE)]):
            raise ValueError(
                f"An obstacle reaches into the PML layer, at {point_text(mesh.p[:, deep[0]])}. "
                "Move it, or enlarge the inner box of the PML."
            )

    def _begins_with_subdomain(self, depths: ndarray) -> bool:
        """Tell whether the subdomain "pml" is the layer, but for triangles that its edge cuts."""
        mesh = self.mesh
        is_named = np.isin(np.arange(mesh.nelements), mesh.subdomains["pml"])
        is_within = self.in_layer & (depths[mesh.t].min(axis=0) >= -ON_EDGE)
        is_border = (is_named[mesh.f2t[0]] != is_named[mesh.f2t[1]]) & (mesh.f2t[1] >= 0)
        border = depths[mesh.facets[:, is_border]]
        is_parallel = border.size and np.ptp(border) < ON_EDGE < np.abs(border).max()
        return not (is_parallel or np.where(is_named, ~self.in_layer, is_within).any())

    @staticmethod
    def _falls_short(pml: PML, corners: ndarray) -> bool:
        """Tell whether a box-shaped layer has a side that the mesh does not reach."""
        if pml.widths.size == 1:
            return False
        box = pml.outlines()[1].outline
        gaps = np.array(
            [corners.min(axis=1) - box.min(axis=1), box.max(axis=1) - corners.max(axis=1)]
        )
        return bool(((gaps > ON_EDGE * pml.widths) & (gaps < pml.widths * (1 - ON_EDGE))).any())

    def _walls(self, conditions: Sequence[tuple[str, Condition, ndarray]]) -> list[Wall]:
        mesh = self.mesh
        walls, is_open = [], mesh.f2t[1] < 0
        for name, condition, facets in conditions:
            is_open[facets] = False
            if len(facets):
                walls.append(Wall(name, condition, Sides.of(mesh, facets)))
        if len(behind := np.flatnonzero(is_open & self.behind_layer)):
            walls.append(Wall("the outer edge", Dirichlet(0.0), Sides.of(mesh, behind)))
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
        orders[(self.material_of[first] != self.material_of[second]) & (second >= 0)] = 0
        for wall in self.walls:
            orders[wall.sides.facets[second[wall.sides.facets] >= 0]] = -1
        return orders

    def quadrature_order(self, is_curved: bool) -> int:
        """Return the order of the rule on straight or on curved triangles."""
        return 2 * self.degree + (CURVED_EXTRA_ORDER if is_curved else 2)

    def medium(self, triangles: ndarray, x: ndarray) -> tuple[ndarray, ndarray]:
        """Return 1 / density and the index at points (2, triangles, m) of the given triangles."""
        owners = self.material_of[triangles]
        found = {i: medium_at(self.materials[i], x[:, owners == i]) for i in np.unique(owners) if i}
        dtype = np.result_type(float, *(values for pair in found.values() for values in pair))
        medium = np.ones((2, *x.shape[1:]), dtype=dtype)
        for owner, values in found.items():
            medium[:, owners == owner] = values
        return medium[0], medium[1]

    def warn_of_coarse_mesh(self, k: float) -> None:
        """Warn of too few points per wavelength."""
        inside = np.flatnonzero(~self.in_layer)
        index = self.medium(inside, centroids(self.mesh)[:, inside, None])[1][:, 0]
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
        index = self.medium(filled, centroids(self.mesh)[:, filled, None])[1].ravel()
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
        index = self.medium(layer, centroids(self.mesh)[:, layer, None])[1]
        if (reflection := self.pml.reflection(k * np.abs(index).min())) > _LARGEST_REFLECTION:
            warn(
                f"The PML layer absorbs too little: it reflects {reflection:.1e} of a wave at "
                "normal incidence. Make it stronger or wider, or use CartesianPML.from_tolerance."
            )
