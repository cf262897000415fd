"""Integrals along walls and interfaces.

With a = 1 / density and the incident wave w, the weak form has the boundary term -q v, where
q = a du/dn + (a - 1) dw/dn is the flux of the total field less that of w in free space. A wall
either gives q, or fixes u. Where the spline space does not fix u exactly, Nitsche's symmetric
method does. That also joins the two sides of a curved interface.
"""

from functools import cached_property

import numpy as np
from numpy import ndarray
from skfem import BilinearForm, FacetBasis, LinearForm

from ..bernstein.quadrature import line_quadrature, triangle_quadrature
from ..media.conditions import Absorbing, Impedance, Neumann
from ..media.waves import Wave
from ..meshing.sides import Sides
from ..runtime.arguments import Datum, evaluate
from ..splines.assembly.forms import Coefficient, Terms, Where, bilinear_form, linear_form
from ..splines.assembly.summands import Summand
from ..splines.basis import CURVED_EXTRA_ORDER
from ..splines.side_basis import SideBasis
from .forms import MASS
from .pml import PML, X, Y, check_pml, reaches_layer
from .setting import Setting, Wall
from .wall_data import incident_data, wall_values


class Trace:
    """The medium and the layer's stretch along the facets of a basis.

    Attributes
    ----------
    stretched_normals, stretched_speed
        cof(F) n and |F t|: in the layer they stand for the normal and for unit speed.
    conormals
        a A n, so that the flux is conormals . grad u.
    """

    def __init__(self, basis: FacetBasis, pml: PML | None, compliance: ndarray, index: ndarray):
        self.basis, self.compliance, self.index = basis, compliance, index
        self.x, self.normals = np.asarray(basis.global_coordinates()), np.asarray(basis.normals)
        self.stretched_normals, self.stretched_speed = self.normals, np.ones(basis.dx.shape)
        self.conormals = compliance * self.normals
        if pml is not None and (inside := reaches_layer(pml, basis.mapping.mesh)[basis.tind]).any():
            F = pml.jacobian(self.x)
            F[:, :, ~inside] = np.eye(2)[..., None, None]
            cofactors = np.array([[F[1, 1], -F[1, 0]], [-F[0, 1], F[0, 0]]])
            determinant = F[0, 0] * F[1, 1] - F[0, 1] * F[1, 0]
            self.stretched_normals = np.einsum("ijsq,jsq->isq", cofactors, self.normals)
            self.stretched_speed = np.sqrt((self.stretched_normals**2).sum(axis=0))
            conormals = np.einsum("jisq,jsq->isq", cofactors, self.stretched_normals)
            self.conormals = compliance * conormals / determinant

    @classmethod
    def on(cls, setting: Setting, sides: Sides) -> "Trace":
        """Return the trace of a setting's splines."""
        cells, (t, weights) = (
            setting.basis,
            line_quadrature(2 * setting.degree + CURVED_EXTRA_ORDER),
        )
        basis = SideBasis(
            cells.mesh, cells.elem, cells.mapping, sides, (t[None], weights), cells.dofs
        )
        medium = setting.medium(sides.triangles, np.asarray(basis.global_coordinates()))
        return cls(basis, setting.pml, *medium)

    @cached_property
    def penalty(self) -> ndarray:
        """Four times the constant in the inverse trace inequality, times the medium."""
        (points, weights), basis = triangle_quadrature(2 * CURVED_EXTRA_ORDER), self.basis
        areas = np.abs(basis.mapping.detDF(points, basis.tind)) @ weights
        d, medium = basis.elem.maxdeg, (self.conormals * self.normals).sum(axis=0)
        return (2 * d * (d + 1) * basis.dx.sum(axis=1) / areas)[:, None] * medium

    def excess_flux(self, wave: Wave, k: float) -> ndarray:
        """Return (a - 1) dw/dn, the known part of q."""
        if (self.compliance == 1).all():
            return np.zeros(self.basis.dx.shape)
        return (self.compliance - 1) * (wave.gradient(self.x, k) * self.normals).sum(axis=0)


def _nitsche_terms(factor: complex, penalty: ndarray, test: ndarray, trial: ndarray) -> Terms:
    """Return a multiple of penalty u v - (test . grad v) u - (trial . grad u) v."""
    terms = {MASS: penalty, (X, ()): -test[0], (Y, ()): -test[1]}
    terms |= {((), X): -trial[0], ((), Y): -trial[1]}
    return {term: factor * values for term, values in terms.items()}


def _nitsche_matrix(trace: Trace, factor: complex) -> BilinearForm:
    terms = _nitsche_terms(factor, trace.penalty, trace.conormals, trace.conormals)
    return bilinear_form(lambda _: terms, "nitsche")


def nitsche_load(trace: Trace, g: ndarray, flux: Coefficient = 0.0) -> LinearForm:
    """Return the form that imposes the values g, with a known part of the flux."""
    across = -g * trace.conormals
    terms: Terms = {((),): trace.penalty * g + flux, (X,): across[0], (Y,): across[1]}
    return linear_form(lambda _: terms, "nitsche_load")


def _flux_load(flux: ndarray) -> LinearForm:
    return linear_form(lambda _: {((),): flux}, "flux")


def nitsche_forms(
    basis: FacetBasis, g: Datum, *, pml: PML | None = None
) -> tuple[BilinearForm, LinearForm]:
    """Return the forms that impose u = g weakly, for splines and for scikit-fem's own elements.

    They are those of `solve_helmholtz`. Added to `helmholtz_form` or to the Laplacian, they are ::

        p u v - (A grad u . n) v - (A grad v . n) u    and    p g v - (A grad v . n) g,

    with the penalty p = 2 d (d + 1) length / area * (A n . n). A smooth spline needs them on a
    polygon that stands for a curve, where exact data would pin its gradient at every vertex.

    Parameters
    ----------
    basis
        A `FacetBasis` of a scalar element, on the wall. Assemble both forms on it.
    g
        A number, or a function of points (2, ...).
    pml
        The layer, if the wall lies in one; otherwise A = I.
    """
    if not isinstance(basis, FacetBasis):
        raise TypeError("nitsche_forms needs the basis on the wall, such as basis.boundary(name).")
    check_pml(pml)
    trace = Trace(basis, pml, np.ones(1), np.ones(1))
    return _nitsche_matrix(trace, 1.0), nitsche_load(trace, evaluate(g, trace.x, "g"))


class WallForms:
    """What some sides of a wall add to the matrix K - i k C - k^2 M, and to the load."""

    def __init__(self, setting: Setting, wall: Wall, sides: Sides) -> None:
        self._setting, self._wall, condition = setting, wall, wall.condition
        self._trace = trace = Trace.on(setting, sides)
        beta = trace.index if isinstance(condition, Absorbing) else np.zeros(1)
        if isinstance(condition, Impedance):
            beta = evaluate(condition.beta, trace.x, f"The impedance on {wall.name!r}")
        self._admittance = beta * trace.compliance * trace.stretched_speed

    def matrix(self, stiffness: complex, damping: complex) -> list[Summand]:
        """Return the forms of stiffness * K + damping * C."""
        if self._wall.fixes_value and stiffness:
            return [(_nitsche_matrix(self._trace, stiffness), self._trace.basis)]
        if damping and self._admittance.any():
            terms = {MASS: damping * self._admittance}
            return [(bilinear_form(lambda _: terms, "impedance"), self._trace.basis)]
        return []

    def load(self, wave: Wave, k: float) -> list[Summand]:
        """Return the form of the load."""
        trace, wall = self._trace, self._wall
        if not wall.fixes_value:
            return [(_flux_load(self._given_flux(wave, k)), trace.basis)]
        g = wall_values(self._setting, wall, wave, k, trace.x)
        flux = trace.excess_flux(wave, k)
        return [(nitsche_load(trace, g, flux), trace.basis)] if g.any() or flux.any() else []

    def _given_flux(self, wave: Wave, k: float) -> ndarray:
        """Return the part of q that does not depend on u."""
        trace, wall = self._trace, self._wall
        if isinstance(wall.condition, Neumann):
            g = evaluate(wall.condition.g, trace.x, f"The Neumann datum on {wall.name!r}")
            return trace.excess_flux(wave, k) + trace.compliance * trace.stretched_speed * g
        if isinstance(wall.condition, Absorbing):
            return trace.excess_flux(wave, k)

        def measure(part: Wave, x: ndarray) -> ndarray:
            slope = (part.gradient(x, k) * trace.stretched_normals).sum(axis=0)
            return 1j * k * self._admittance * part.value(x, k) - slope

        return incident_data(self._setting, wall, trace.x, wave, k, measure)


class InterfaceForms:
    """The coupling across curved interior facets.

    The mean flux is weighted toward the denser side, which keeps any contrast stable.
    """

    def __init__(self, setting: Setting, facets: ndarray) -> None:
        self._traces = [Trace.on(setting, Sides.of(setting.mesh, facets, side)) for side in (0, 1)]
        near, far = (np.abs(trace.compliance) for trace in self._traces)
        self._shares = far / (near + far), near / (near + far)

    def matrix(self, stiffness: complex, damping: complex) -> list[Summand]:
        """Return the forms of stiffness * K; an interface has no share in C."""
        weighted = list(zip(self._shares, self._traces))
        # Moduli, because the two media may have opposite signs and cancel.
        penalty = np.add(*(share * np.abs(trace.penalty) for share, trace in weighted))
        fluxes = [share * trace.conormals for share, trace in weighted]

        def terms(w: Where) -> Terms:
            trial, test = w.idx
            factor = stiffness if trial == test else -stiffness
            return _nitsche_terms(factor, penalty, fluxes[test], fluxes[trial])

        sides = [trace.basis for trace in self._traces]
        return [(bilinear_form(terms, "interface"), sides)] if stiffness else []

    def load(self, wave: Wave, k: float) -> list[Summand]:
        """Return the forms of the load, which a jump of the density gives."""
        (near, far), (first, second) = self._traces, self._shares
        flux = first * near.excess_flux(wave, k) - second * far.excess_flux(wave, k)
        if not np.isfinite(flux).all():
            raise ValueError(
                "The incident wave is infinite on an interface. Move its source off it."
            )
        return (
            [(_flux_load(flux), near.basis), (_flux_load(-flux), far.basis)] if flux.any() else []
        )
