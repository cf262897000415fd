"""Nitsche's symmetric method, which fixes a value on a wall or a jump between two sides.

For the jump [u] = u_0 - u_1 and the mean flux {q(u)} = s_0 q_0(u) - s_1 q_1(u), where each q is
along its own side's outward normal, the forms that impose [u] = g are

    p [u] [v] - {q(u)} [v] - {q(v)} [u]    and    p g [v] - {q(v)} g.

A wall is the case of one side, with s_0 = 1. Walls, curved interfaces and the sides of a periodic
cell all take their terms from here.
"""

import numpy as np
from numpy import ndarray
from skfem import BilinearForm, FacetBasis, LinearForm

from ...bernstein.quadrature import simplex_quadrature
from ...media.background import BackgroundField
from ...media.materials import Medium
from ...meshing.mapping import BlendedMapping
from ...runtime.arguments import Datum, evaluate
from ...splines.assembly.forms import Coefficient, Terms, bilinear_form, linear_form
from ..pml import MASS, NO_PML, PML, X, Y, check_pml
from .traces import Trace
from .volume import require_plane

SIGNS = (1, -1)
"""The sign of each side in a jump."""


def _penalty(trace: Trace) -> ndarray:
    """Return 2 d (d + 1) length / area * (conormal . n), shape (sides, points).

    That is four times the constant of the inverse trace inequality for the gradient, which has the
    degree d - 1 (Warburton and Hesthaven, 2003).
    """
    basis, d = trace.basis, trace.basis.elem.maxdeg
    points, weights = simplex_quadrature(2 * BlendedMapping.extra_order, 2)
    areas = np.abs(basis.mapping.detDF(points, basis.tind)) @ weights
    constants = 2 * d * (d + 1) * basis.dx.sum(axis=1) / areas
    return constants[:, None] * (trace.conormals * trace.normals).sum(axis=0)


class Nitsche:
    """The terms of the method on one trace, or on two whose points match.

    Attributes
    ----------
    shares
        s_0 = |a_1| / (|a_0| + |a_1|) and s_1 = 1 - s_0, for a = 1 / density. The denser side gets
        more, which keeps any contrast stable.
    """

    def __init__(self, *traces: Trace) -> None:
        self.traces, self.shares = traces, np.ones(1)
        penalties = np.array([_penalty(trace) for trace in traces])
        if len(traces) == 2:
            moduli = np.abs([trace.medium.compliance for trace in traces])
            self.shares = moduli[::-1] / moduli.sum(axis=0)
            penalties = self.shares * np.abs(penalties)  # media of opposite signs must not cancel
        self._penalty = penalties.sum(axis=0)
        self._fluxes = [share * trace.conormals for share, trace in zip(self.shares, traces)]

    def matrix_terms(self, factor: Coefficient, trial: int = 0, test: int = 0) -> Terms:
        """Return a multiple of the bilinear form, for u on one side and v on one side."""
        on_u, on_v = self._fluxes[trial], self._fluxes[test]
        terms = {MASS: self._penalty, (X, ()): -on_v[0], (Y, ()): -on_v[1]}
        terms |= {((), X): -on_u[0], ((), Y): -on_u[1]}
        return {term: SIGNS[trial] * SIGNS[test] * factor * c for term, c in terms.items()}

    def load_terms(self, g: Coefficient, flux: Coefficient, side: int = 0) -> Terms:
        """Return the linear form for v on one side, with the part of {q} that is known."""
        across = -SIGNS[side] * g * self._fluxes[side]
        return {((),): SIGNS[side] * (self._penalty * g + flux), (X,): across[0], (Y,): across[1]}

    def excess_flux(self, field: BackgroundField, first_factor: complex = 1) -> ndarray:
        """Return {(a - a0) dw/dn} on two sides, with a factor on the first one's field w."""
        first, second = self.shares * [trace.excess_flux(field) for trace in self.traces]
        return first_factor * first - second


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
    require_plane("nitsche_forms", basis.mesh.dim())
    check_pml(pml)
    free_space = Medium(np.ones(1), np.ones(1))
    trace = Trace(basis, pml or NO_PML, free_space, free_space, None)
    method = Nitsche(trace)
    matrix, load = method.matrix_terms(1.0), method.load_terms(evaluate(g, trace.x, "g"), 0.0)
    return bilinear_form(lambda _: matrix, "nitsche"), linear_form(lambda _: load, "nitsche_load")
