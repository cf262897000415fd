"""The forms along walls and along curved interfaces. `conditions.py` explains the flux q."""

from functools import cached_property

import numpy as np
from numpy import ndarray

from ...media.background import BackgroundField
from ...meshing.sides import Sides
from ...splines.assembly.forms import Coefficient, Terms, Where, bilinear_form, linear_form
from ...splines.assembly.summands import Summand
from ..domain import Domain, Wall
from .background_misfit import flux_misfit, value_misfit
from .nitsche import SIGNS, Nitsche
from .traces import Trace


def load_on(trace: Trace, terms: Terms) -> list[Summand]:
    """Return the linear form with these terms on a trace, without the terms that are zero."""
    terms = {term: values for term, values in terms.items() if np.any(values)}
    return [(linear_form(lambda _: terms, "facet_load"), trace.basis)] if terms else []


class WallForms:
    """The forms that a wall's law brings. It is the law's `WallQuadrature` too."""

    def __init__(self, domain: Domain, wall: Wall) -> None:
        trace = Trace.on(domain, wall.sides)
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

    def load(self, field: BackgroundField) -> list[Summand]:
        """Return the forms of the load."""
        domain, wall, trace = self._domain, self._wall, self._trace
        if wall.is_ground:
            return []
        if wall.law.fixes_value:
            misfit = value_misfit(domain, wall, field, trace.x, trace.strata)
        else:
            misfit = flux_misfit(domain, wall, field, trace)
        return load_on(trace, wall.law.load_terms(self, misfit, trace.excess_flux(field)))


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

    def load(self, field: BackgroundField) -> list[Summand]:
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
