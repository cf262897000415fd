"""The weak form of a domain, as lists of forms: (K - i k C - k^2 M) u = b.

The unknown u is the total field less the background field w. With a = 1 / density and
m = index^2 / density, and a0 and m0 those of the background, the triangles give

    K: a grad u . grad v,    M: m u v,    b: f v + (a0 - a) grad w . grad v + k^2 (m - m0) w v,

each stretched in a PML. Walls and curved interfaces add their own forms.
"""

from functools import cached_property, partial
from typing import NamedTuple, cast

import numpy as np
from numpy import ndarray

from ...bernstein.quadrature import simplex_quadrature
from ...media.background import BackgroundField
from ...media.conditions import LayerPorts, functions_of
from ...media.materials import FADED, Material, constant_medium, medium_at
from ...runtime.arguments import Datum, evaluate
from ...runtime.reporting import warn
from ...splines.assembly.forms import Terms, Where, linear_form
from ...splines.assembly.operator import product_with
from ...splines.assembly.summands import MatrixSum, Summand, load_vector
from ...splines.basis import SplineBasis
from ...splines.space.component_space import Given
from ..domain import Domain, Wall
from ..incidence import Incidence
from ..pml import NO_PML, PML, X, Y
from .background_misfit import wall_values
from .volume import medium_form
from .walls import FacetForms, InterfaceForms, forms_of

_SOURCE_IN_LAYER = 1e-3
"""The share of its size at which a source in the layer gets a warning."""

_FINER_PANELS = 5
"""The panels on each facet of the rule with which that of a wall is compared."""


class _Region(NamedTuple):
    """Triangles that share their forms and their quadrature."""

    basis: SplineBasis
    pml: PML
    """`NO_PML` if they lie before the layer."""
    material: Material
    base: Material
    """The material whose equation the background field solves here."""
    stratum: int

    def matrix(self, stiffness: complex, mass: complex) -> Summand:
        """Return the form of stiffness * K + mass * M."""
        return medium_form("medium", self.pml, stiffness, mass, self.material), self.basis

    def load(self, field: BackgroundField) -> list[Summand]:
        """Return the form of what the background field leaves over in the material's equation."""
        if self.material is self.base or field.is_zero:
            return []
        base = constant_medium(self.base)

        def terms(w: Where) -> Terms:
            medium = medium_at(self.material, w.x)
            if self.pml and ((medium.contrast(base) > FADED) & (self.pml.depth(w.x) > 0)).any():
                raise ValueError(
                    "A material reaches into the PML layer, so the incident wave, which is one of "
                    "the background, cannot be split off. Keep materials inside the inner box, "
                    "make them a background=, or drive the field with source= or with boundary "
                    "data."
                )
            values = field.at(w.x, np.array(self.stratum))
            if not np.isfinite(values).all():
                raise ValueError(
                    "The incident wave is infinite in a material. Move its source a little."
                )
            fluxes = base.flux(values[1:]) - medium.flux(values[1:])
            value = field.k**2 * (medium.mass - base.mass) * values[0]
            return {((),): value, (X,): fluxes[0], (Y,): fluxes[1]}

        return [(linear_form(terms, "contrast"), self.basis)]


def _regions(domain: Domain, is_wanted: ndarray, extra_order: int = 0) -> list[_Region]:
    """Sort some triangles into regions, whose rules are of a higher order than usual if asked."""
    whole, mapping, regions = domain.basis, domain.mapping, []
    labels = 4 * domain.material_of + 2 * domain.in_layer + mapping.is_curved
    labels = labels * len(domain.background.entries) + domain.stratum_of
    for label in np.unique(labels[is_wanted]):
        triangles = np.flatnonzero(is_wanted & (labels == label))
        first = triangles[0]
        rule = simplex_quadrature(
            domain.quadrature_order(mapping.is_curved[first]) + extra_order, 2
        )
        basis = SplineBasis(whole.mesh, whole.elem, mapping, None, triangles, rule, whole.dofs)
        material = domain.materials[domain.material_of[first]]
        # In a ground w is zero, which solves any equation. Beyond a port, that has the load.
        is_beyond_port = domain.in_layer[first] and domain.walls_with(LayerPorts)
        is_unloaded = domain.in_ground[first] or is_beyond_port
        base = material if is_unloaded else domain.materials[domain.base_of[first]]
        pml = domain.pml if domain.in_layer[first] else NO_PML
        regions.append(_Region(basis, pml, material, base, domain.stratum_of[first]))
    return regions


class WeakForm:
    """The forms of a domain. With `fixes_all_walls`, no straight wall uses Nitsche's method.

    Attributes
    ----------
    exact_walls
        The parts of walls whose values the spline space must hold exactly.
    """

    def __init__(self, domain: Domain, fixes_all_walls: bool = False) -> None:
        self._domain = domain
        # Fixed exactly, smooth splines would have their gradient pinned at a polygon's vertices.
        can_be_exact = domain.behind_layer | (fixes_all_walls or domain.smoothness == 0)
        can_be_exact &= ~domain.is_weak
        # A point on the mouth of a groove does not tell whether it is in the ground.
        can_be_exact[domain.mesh.t2f[:, domain.in_ground]] = False
        self.exact_walls, self._weak_walls = list[Wall](), list[Wall]()
        for wall in domain.walls:
            is_exact = can_be_exact[wall.sides.facets] & wall.law.fixes_value
            if is_exact.any():
                self.exact_walls.append(wall.part(is_exact))
            if not is_exact.all() and not wall.law.is_open:
                self._weak_walls.append(wall.part(~is_exact))

    @cached_property
    def _regions(self) -> list[_Region]:
        return _regions(self._domain, np.ones(self._domain.mesh.nelements, dtype=bool))

    @cached_property
    def _facet_forms(self) -> list[FacetForms]:
        """The forms of the walls that are not held exactly, and of the weakly joined facets."""
        domain = self._domain
        walls = [forms_of(domain, wall) for wall in self._weak_walls]
        weak = np.flatnonzero(domain.is_joined & domain.is_weak)
        return [*walls, InterfaceForms(domain, weak)] if len(weak) else [*walls]

    def facet_matrix(self, stiffness: complex, damping: complex) -> list[Summand]:
        """Return the forms of stiffness * K + damping * C on walls and curved interfaces."""
        return [form for part in self._facet_forms for form in part.matrix(stiffness, damping)]

    def matrix(self, stiffness: complex = 0, damping: complex = 0, mass: complex = 0) -> MatrixSum:
        """Return stiffness * K + damping * C + mass * M."""
        cells = [region.matrix(stiffness, mass) for region in self._regions if stiffness or mass]
        return MatrixSum.of([*cells, *self.facet_matrix(stiffness, damping)], self._domain.basis)

    def at(self, k: complex) -> MatrixSum:
        """Return K - i k C - k^2 M."""
        return self.matrix(1.0, -1j * k, -(k**2))

    def fixed_values(self, field: Incidence | None) -> Given:
        """Return the Dirichlet data of `exact_walls` for a background field; for None, zeros."""
        data = {}
        for wall in self.exact_walls:
            values = 0.0 if field is None else partial(wall_values, self._domain, wall, field)
            data[frozenset(wall.sides.facets.tolist())] = values
        return cast(Given, data)

    def load(self, field: Incidence) -> list[Summand]:
        """Return the summands of the load that an incident wave and the walls' data give."""
        parts: list[_Region | FacetForms] = [*self._regions, *self._facet_forms]
        return [field.point_load(), *(form for part in parts for form in part.load(field))]

    def source_load(self, source: Datum | None) -> ndarray:
        """Return the load of a source, shape (N,), with a warning if it reaches into the layer."""
        largest = np.zeros(2)  # of the source's modulus: anywhere, and in the layer

        def terms(w: Where) -> Terms:
            values = evaluate(source, w.x, "The source")
            in_layer = np.abs(values[self._domain.pml.depth(w.x) > 0]).max(initial=0.0)
            np.maximum(largest, [np.abs(values).max(), in_layer], out=largest)
            return {((),): values}

        forms = [(linear_form(terms, "source"), region.basis) for region in self._regions]
        load = load_vector([] if source is None else forms, self._domain.basis)
        if largest[1] > _SOURCE_IN_LAYER * largest[0]:
            warn(
                f"The source reaches {largest[1] / largest[0]:.1e} of its size inside the PML "
                "layer, where it has no physical meaning. Enlarge the inner box."
            )
        return load

    def quadrature_defect(
        self, field: Incidence, coefficients: ndarray, source: Datum | None, is_rough: ndarray
    ) -> ndarray:
        """Return how a finer rule changes the residual b - A u, shape (N,).

        It is tried on the source, on walls with functions, and on the triangles of a mask.
        """
        domain, basis, k = self._domain, self._domain.basis, field.k
        walls = [wall for wall in self._weak_walls if functions_of(wall.law)]
        defect = np.zeros(basis.N, dtype=complex)
        for sign, extra_order, panels in ((-1, 0, 1), (1, 2, _FINER_PANELS)):
            regions = _regions(domain, is_rough, extra_order)
            on_walls = [forms_of(domain, wall, panels) for wall in walls]
            matrix = [region.matrix(1, -(k**2)) for region in regions]
            matrix += [form for part in on_walls for form in part.matrix(1, -1j * k)]
            load = [part.load(field) for part in (*regions, *on_walls)]
            if callable(source):
                form = linear_form(lambda w: {((),): evaluate(source, w.x, "The source")}, "source")
                everywhere = _regions(domain, np.ones_like(is_rough), extra_order)
                load.append([(form, region.basis) for region in everywhere])
            defect += sign * load_vector(load, basis)
            if matrix:
                defect -= (
                    sign * product_with(MatrixSum.of(matrix, basis))(coefficients[:, None])[:, 0]
                )
        return defect
