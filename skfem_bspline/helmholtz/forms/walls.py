"""The forms along walls, sheets and curved interfaces. `conditions.py` explains the flux q."""

from functools import cached_property, partial
from typing import cast

import numpy as np
from numpy import ndarray

from ...media.background import BackgroundField
from ...media.conditions import SheetLaw
from ...meshing.sides import Sides
from ...splines.assembly.forms import Coefficient, Terms, Where, bilinear_form, linear_form
from ...splines.assembly.summands import Summand
from ..domain import Domain, Wall
from ..incidence import Incidence
from ..pml import MASS
from .background_misfit import flux_misfit, misfit_on, value_misfit
from .nitsche import SIGNS, Nitsche
from .traces import Trace


def load_on(trace: Trace, terms: Terms) -> list[Summand]:
    """Return the linear form with these terms on a trace, without the terms that are zero."""
    terms = {term: values for term, values in terms.items() if np.any(values)}
    return [(linear_form(lambda _: terms, "facet_load"), trace.basis)] if terms else []


class WallForms:
    """The forms that a wall's law brings. It is the law's `WallQuadrature` too."""

    def __init__(self, domain: Domain, wall: Wall, panels: int) -> None:
        trace = Trace.on(domain, wall.sides, panels=panels)
        self._domain, self._wall, self._trace = domain, wall, trace
        self.x, self.medium, self.stretched_speed = trace.x, trace.medium, trace.stretched_speed

    @cached_property
    def _nitsche(self) -> Nitsche:
        return Nitsche(self._trace)

    def nitsche_matrix(self, factor: complex) -> Terms:
        return self._nitsche.matrix_terms(factor)

    def nitsche_load(self, g: ndarray, flux: Coefficient) -> Terms:
        return self._nitsche.load_terms(g, flux)

    def matrix(self, stiffness: complex, damping: complex) -> list[Summand]:
        """Return the forms of stiffness * K + damping * C."""
        terms = self._wall.law.matrix_terms(self, stiffness, damping)
        is_zero = not any(map(np.any, terms.values()))
        return [] if is_zero else [(bilinear_form(lambda _: terms, "wall"), self._trace.basis)]

    def load(self, field: Incidence) -> list[Summand]:
        """Return the forms of the load."""
        domain, wall, trace = self._domain, self._wall, self._trace
        if wall.is_ground:
            return []
        if wall.law.fixes_value:
            misfit = value_misfit(domain, wall, field, trace.x, trace.strata)
        else:
            misfit = flux_misfit(domain, wall, field, trace)
        return load_on(trace, wall.law.load_terms(self, misfit, trace.excess_flux(field)))


class SheetForms:
    """The forms of a `SheetLaw`, which couple the two sides of its facets."""

    def __init__(self, domain: Domain, wall: Wall, panels: int) -> None:
        self._domain, self._wall, law = domain, wall, cast(SheetLaw, wall.law)
        sides = Sides.of(domain.mesh, np.unique(wall.sides.facets), 0)
        self._traces = [Trace.on(domain, s, panels=panels) for s in (sides, sides.opposite())]
        first = self._traces[0]
        self._admittance = law.admittance(first.medium, first.x) * first.stretched_speed
        self._mixture = law.mixture(Nitsche(*self._traces).shares)

    def matrix(self, stiffness: complex, damping: complex) -> list[Summand]:
        """Return the forms of damping * C; a sheet has no share in K."""

        def terms(w: Where) -> Terms:
            on_u, on_v = self._mixture[list(w.idx)]
            return {MASS: damping * self._admittance * (on_u * on_v)}

        bases = [trace.basis for trace in self._traces]
        return [(bilinear_form(terms, "sheet"), bases)] if damping else []

    def _misfit(self, side: int, field: BackgroundField, x: ndarray) -> ndarray:
        """Return i k Y (c . w) c on one side; less a0 dw/dn, unless the sides are joined."""
        w = np.array([field.at(x, trace.strata) for trace in self._traces])
        driving = (self._mixture * w[:, 0]).sum(axis=0)
        misfit = 1j * field.k * self._admittance * driving * self._mixture[side]
        if self._wall.law.is_continuous:
            return misfit
        return misfit - (w[side, 1:] * self._traces[side].base_conormals).sum(axis=0)

    def load(self, field: Incidence) -> list[Summand]:
        """Return the forms of the load."""
        loads = []
        for side, trace in enumerate(self._traces):
            misfit = partial(self._misfit, side)
            values = misfit_on(self._domain, self._wall, field, trace.x, misfit, abs(field.k))
            loads += load_on(trace, {((),): values})
        return loads


def forms_of(domain: Domain, wall: Wall, panels: int = 1) -> WallForms | SheetForms:
    """Return the forms of a wall's law, with so many panels of quadrature on each facet."""
    return (SheetForms if isinstance(wall.law, SheetLaw) else WallForms)(domain, wall, panels)


class InterfaceForms:
    """The coupling across curved interior facets, and across the mouths of grooves in a ground."""

    def __init__(self, domain: Domain, facets: ndarray) -> None:
        self._traces = [Trace.on(domain, Sides.of(domain.mesh, facets, side)) for side in (0, 1)]
        self._nitsche = Nitsche(*self._traces)
        self._has_mouth = domain.jumps(domain.in_ground)[facets].any()

    def matrix(self, stiffness: complex, damping: complex) -> list[Summand]:
        """Return the forms of stiffness * K; an interface has no share in C."""

        def terms(w: Where) -> Terms:
            return self._nitsche.matrix_terms(stiffness, *w.idx)

        bases = [trace.basis for trace in self._traces]
        return [(bilinear_form(terms, "interface"), bases)] if stiffness else []

    def load(self, field: Incidence) -> list[Summand]:
        """Return the forms of the load, which the jumps of the density and of w give.

        The total field and its flux are continuous. At a mouth w is zero on one side, so u jumps by
        -[w], and its flux by minus the sum of the outward fluxes of w.
        """
        flux = self._nitsche.excess_flux(field)
        if not np.isfinite(flux).all():
            raise ValueError(
                "The incident wave is infinite on an interface. Move its source off it."
            )
        jump, outflow = np.zeros((2, *flux.shape), dtype=complex)
        for sign, trace in zip(SIGNS, self._traces) if self._has_mouth else ():
            w = field.at(trace.x, trace.strata)
            jump -= sign * w[0]
            outflow += (w[1:] * trace.base_conormals).sum(axis=0)
        loads = []
        for side, (trace, share) in enumerate(zip(self._traces, self._nitsche.shares)):
            known = flux - SIGNS[side] * (1 - share) * outflow
            loads += load_on(trace, self._nitsche.load_terms(jump, known, side))
        return loads


FacetForms = WallForms | SheetForms | InterfaceForms
