"""The left and right sides of a periodic cell, joined by Nitsche's method as an interface is.

The jump is [u] = factor u(left) - u(right), and test functions have the reciprocal factor. The
spline space then does not depend on the Bloch factor, so one elimination serves all angles. The
price is that the field is smooth across the sides only to the discretisation error.
"""

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...media.background import BackgroundField
from ...meshing.sides import Sides
from ...splines.assembly.assemble import assemble
from ...splines.assembly.forms import bilinear_form
from ...splines.assembly.summands import Summand
from ..domain import Domain
from ..forms.modal import near_sides
from ..forms.nitsche import Nitsche
from ..forms.traces import Trace
from ..forms.walls import load_on


class CellSides:
    """The coupling of pairs (2, n) of left and right facets, which all run the same or opposite."""

    def __init__(self, domain: Domain, facets: ndarray, is_opposite: bool) -> None:
        left, right = (Sides.of(domain.mesh, half, 0) for half in facets)
        self._nitsche = Nitsche(Trace.on(domain, left), Trace.on(domain, right, is_opposite))
        # The other coefficients have only rounding here, which would enlarge the Schur complement.
        is_near = np.zeros(domain.basis.N)
        is_near[near_sides(domain, left + right, 1)[1]] = 1
        near = sparse.diags(is_near, format="csr")
        self._blocks = {sides: near @ self._block(*sides) @ near for sides in np.ndindex(2, 2)}

    def _block(self, trial: int, test: int) -> sparse.csr_matrix:
        """Return the matrix for u on one side and v on one side, without the Bloch factor."""
        bases = [trace.basis for trace in self._nitsche.traces]
        # One measure for all blocks: a file's rounding lets the sides differ a little in length.
        terms = self._nitsche.matrix_terms(bases[0].dx / bases[trial].dx, trial, test)
        return assemble(bilinear_form(lambda _: terms, "cell_sides"), bases[trial], bases[test])

    def matrix(self, factor: complex) -> sparse.csr_matrix:
        """Return the coupling's summand (N, N) of the matrix, for a Bloch factor."""
        blocks = self._blocks
        return blocks[0, 0] + blocks[1, 1] + factor * blocks[0, 1] + blocks[1, 0] / factor

    def load(self, field: BackgroundField, factor: complex) -> list[Summand]:
        """Return the load of the known part of the flux, where a density crosses the sides."""
        method, flux = self._nitsche, self._nitsche.excess_flux(field, factor)
        left = load_on(method.traces[0], method.load_terms(0.0, flux / factor, 0))
        return left + load_on(method.traces[1], method.load_terms(0.0, flux, 1))
