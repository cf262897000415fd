"""Integrals along walls and interfaces.

With a = 1 / density, and a0 and w the background's a and its own field, the weak form has the
boundary term -q v, where q = a du/dn + (a - a0) dw/dn is the flux of the total field less that of
w. A wall either gives q, or fixes u. Where the spline space does not fix u exactly, Nitsche's
symmetric method does. That also joins the two sides of a curved interface.
"""

from functools import cached_property

import numpy as np
from numpy import ndarray
from skfem import BilinearForm, FacetBasis, LinearForm

from ...bernstein.quadrature import line_quadrature, triangle_quadrature
from ...media.background import BackgroundField
from ...media.materials import Medium
from ...meshing.sides import Sides
from ...runtime.arguments import Datum, evaluate
from ...splines.assembly.forms import Coefficient, Terms, Where, bilinear_form, linear_form
from ...splines.assembly.summands import Summand
from ...splines.basis import CURVED_EXTRA_ORDER
from ...splines.side_basis import SideBasis
from ..domain import Setting, Wall
from ..pml import PML, X, Y, check_pml, cofactors_of, reaches_layer
from .background_misfit import incident_data
from .volume import MASS

_FREE_SPACE = Medium(np.ones(1), np.ones(1))


class Trace:
    """The medium and the layer's stretch along the facets of a basis.

    Attributes
    ----------
    stretched_speed
        |F t|, which stands for unit speed in the layer.
    conormals
        a A n, so that the flux is conormals . grad u.
    base_conormals
        a0 cof(F) n, for the flux of w at the stretched points.
    strata
        Those of the triangles, as a column.
    """

    def __init__(
        self,
        basis: FacetBasis,
        pml: PML | None,
        medium: Medium = _FREE_SPACE,
        base: Medium = _FREE_SPACE,
        strata: ndarray | None = None,
    ) -> None:
        self.basis, self.medium, self.strata = basis, medium, strata
        self.x, self.normals = np.asarray(basis.global_coordinates()), np.asarray(basis.normals)
        self.stretched_speed = np.ones(basis.dx.shape)
        self.conormals, self.base_conormals = medium.flux(self.normals), base.flux(self.normals)
        self._excess = self.conormals - self.base_conormals
        if pml is not None and (inside := reaches_layer(pml, basis.mapping.mesh)[basis.tind]).any():
            F = pml.jacobian(self.x)
            F[:, :, ~inside] = np.eye(2)[..., None, None]
            cofactors, determinant = cofactors_of(F)
            normals = np.einsum("ijsq,jsq->isq", cofactors, self.normals)
            self.stretched_speed = np.sqrt((normals**2).sum(axis=0))
            self.conormals = (
                np.einsum("jisq,jsq->isq", cofactors, medium.flux(normals)) / determinant
            )
            self.base_conormals = base.flux(normals)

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
        x, triangles = np.asarray(basis.global_coordinates()), sides.triangles
        medium, base = (setting.medium(triangles, x, of_background=flag) for flag in (False, True))
        return cls(basis, setting.pml, medium, base, setting.stratum_of[triangles, None])

    @cached_property
    def penalty(self) -> ndarray:
        """Four times the constant in the inverse trace inequality, times the medium."""
        (points, weights), basis = triangle_quadrature(2 * CURVED_EXTRA_ORDER), self.basis
        areas = np.abs(basis.mapping.detDF(points, basis.tind)) @ weights
        d, medium = basis.elem.maxdeg, (self.conormals * self.normals).sum(axis=0)
        return (2 * d * (d + 1) * basis.dx.sum(axis=1) / areas)[:, None] * medium

    def excess_flux(self, own: BackgroundField) -> ndarray:
        """Return (a - a0) dw/dn, the known part of q."""
        if not self._excess.any():
            return np.zeros(self.basis.dx.shape)
        return (own.at(self.x, self.strata)[1:] * self._excess).sum(axis=0)


def _nitsche_terms(factor: complex, penalty: ndarray, test: ndarray, trial: ndarray) -> Terms:
    """Return a multiple of penalty u v - (test . grad v) u - (trial . grad u) v."""
    terms = {MASS: penalty, (X, ()): -test[0], (Y, ()): -test[1]}
    terms |= {((), X): -trial[0], ((), Y): -trial[1]}
    return {term: factor * values for term, values in terms.items()}


def _nitsche_matrix(trace: Trace, factor: complex) -> BilinearForm:
    terms = _nitsche_terms(factor, trace.penalty, trace.conormals, trace.conormals)
    return bilinear_form(lambda _: terms, "nitsche")


def nitsche_load(
    trace: Trace,
    g: ndarray,
    flux: Coefficient = 0.0,
    penalty: Coefficient | None = None,
    share: Coefficient = 1.0,
) -> LinearForm:
    """Return the form that imposes the values g, with a known part of the flux.

    For a jump g across an interface, the penalty and this side's share of the flux are given.
    """
    across, penalty = -g * share * trace.conormals, trace.penalty if penalty is None else penalty
    terms: Terms = {((),): penalty * g + flux, (X,): across[0], (Y,): across[1]}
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
    trace = Trace(basis, pml)
    return _nitsche_matrix(trace, 1.0), nitsche_load(trace, evaluate(g, trace.x, "g"))


class WallForms:
    """What some sides of a wall add to the matrix K - i k C - k^2 M, and to the load."""

    def __init__(self, setting: Setting, wall: Wall, sides: Sides) -> None:
        self._setting, self._wall, self._trace = setting, wall, (trace := Trace.on(setting, sides))
        self.x, self.medium, self.stretched_speed = trace.x, trace.medium, trace.stretched_speed

    def nitsche_matrix(self, factor: complex) -> Terms:
        trace = self._trace
        return _nitsche_terms(factor, trace.penalty, trace.conormals, trace.conormals)

    def nitsche_load(self, g: ndarray, flux: Coefficient) -> Terms:
        return nitsche_load(self._trace, g, flux).form.terms(None)

    def matrix(self, stiffness: complex, damping: complex) -> list[Summand]:
        """Return the forms of stiffness * K + damping * C."""
        terms = self._wall.law.matrix_terms(self, stiffness, damping)
        return [(bilinear_form(lambda _: terms, "wall"), self._trace.basis)] if terms else []

    def load(self, own: BackgroundField) -> list[Summand]:
        """Return the form of the load."""
        trace, wall, law = self._trace, self._wall, self._wall.law
        if wall.is_ground:
            return []
        admittance = law.admittance(trace.medium, trace.x) * trace.stretched_speed

        def measure(part: BackgroundField, x: ndarray) -> ndarray:
            values = part.at(x, trace.strata)
            flux = (values[1:] * trace.base_conormals).sum(axis=0)
            return -values[0] if law.fixes_value else 1j * own.k * admittance * values[0] - flux

        misfit = incident_data(self._setting, wall, trace.x, own, measure) if law.is_total else 0.0
        terms = law.load_terms(self, misfit, trace.excess_flux(own))
        return [(linear_form(lambda _: terms, "wall"), trace.basis)]


def flux_shares(first: ndarray, second: ndarray) -> tuple[ndarray, ndarray]:
    """Return the weights in a mean flux, given 1 / density on two sides.

    The denser side gets more, which keeps any contrast stable.
    """
    total = np.abs(first) + np.abs(second)
    return np.abs(second) / total, np.abs(first) / total


class InterfaceForms:
    """The coupling across curved interior facets, and the mouths of grooves in a ground."""

    def __init__(self, setting: Setting, facets: ndarray) -> None:
        self._traces = [Trace.on(setting, Sides.of(setting.mesh, facets, side)) for side in (0, 1)]
        self._shares = flux_shares(*(trace.medium.compliance for trace in self._traces))
        # Moduli, because the two media may have opposite signs and cancel.
        self._penalty = np.add(*(s * np.abs(t.penalty) for s, t in zip(self._shares, self._traces)))
        self._is_mouth = np.not_equal(*setting.in_ground[setting.mesh.f2t[:, facets]]).any()

    def matrix(self, stiffness: complex, damping: complex) -> list[Summand]:
        """Return the forms of stiffness * K; an interface has no share in C."""
        fluxes = [share * trace.conormals for share, trace in zip(self._shares, self._traces)]

        def terms(w: Where) -> Terms:
            trial, test = w.idx
            factor = stiffness if trial == test else -stiffness
            return _nitsche_terms(factor, self._penalty, fluxes[test], fluxes[trial])

        sides = [trace.basis for trace in self._traces]
        return [(bilinear_form(terms, "interface"), sides)] if stiffness else []

    def load(self, own: BackgroundField) -> list[Summand]:
        """Return the forms of the load, which jumps of the density and of w give."""
        (near, far), (first, second) = self._traces, self._shares
        flux = first * near.excess_flux(own) - second * far.excess_flux(own)
        if not np.isfinite(flux).all():
            raise ValueError(
                "The incident wave is infinite on an interface. Move its source off it."
            )
        if not self._is_mouth:
            loads = [(_flux_load(flux), near.basis), (_flux_load(-flux), far.basis)]
            return [*loads] if flux.any() else []
        # The method holds for the total field, and w is zero on one side.
        values = [own.at(trace.x, trace.strata) for trace in self._traces]
        outflow = sum((v[1:] * t.base_conormals).sum(0) for v, t in zip(values, self._traces))
        jump = values[1][0] - values[0][0]
        return [
            (
                nitsche_load(
                    trace, sign * jump, sign * flux - (1 - share) * outflow, self._penalty, share
                ),
                trace.basis,
            )
            for sign, share, trace in zip((1, -1), self._shares, self._traces)
        ]
