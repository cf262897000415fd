"""The sides of a periodic cell, joined by Nitsche's method as an interface is.

The spline space then does not depend on the Bloch factor, and one factorisation serves all angles.
The jump is [u] = u(right) - factor u(left). Test functions have the reciprocal factor.
"""

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...media.background import BackgroundField
from ...meshing.sides import SidePoints, Sides
from ...splines.assembly.assemble import scatter_blocks
from ...splines.evaluation import side_derivatives, side_values
from ..domain import Setting
from ..forms.walls import Trace, flux_shares
from .modal import touching


class _Side:
    """The left (-1) or right (1) side: its polynomials and their fluxes, at rising points."""

    def __init__(self, setting: Setting, facets: ndarray, sign: int) -> None:
        sides, self._sign = Sides.of(setting.mesh, facets, 0), sign
        self.trace = trace = Trace.on(setting, sides)
        points = SidePoints(setting.mapping, sides, trace.basis.X[0])
        self._upward = np.argsort(points.x[1], axis=1)
        values = side_values(points, setting.degree)
        fluxes = side_derivatives(points, setting.degree, trace.conormals)
        sizes = np.abs(fluxes)
        local = touching(np.abs(values) + sizes / sizes.max(axis=(1, 2), keepdims=True))
        self.dofs = sides.triangles[:, None] * setting.basis.Nbfun + local
        self.jumps, self.fluxes = (
            self.signed(np.take_along_axis(own, local[..., None], axis=1))
            for own in (values, fluxes)
        )

    def rising(self, table: ndarray) -> ndarray:
        """Return values (sides, points) or (sides, n, points) as (sides, n, rising points)."""
        table = table.reshape(len(table), -1, table.shape[-1])
        return np.take_along_axis(table, self._upward[:, None], axis=2)

    def signed(self, table: ndarray) -> ndarray:
        return self._sign * self.rising(table)


class Seam:
    """The form p [u] [v] - {flux u} [v] - {flux v} [u], and its load."""

    def __init__(self, setting: Setting) -> None:
        self._sides = sides = [_Side(setting, *own) for own in zip(setting.seams, (-1, 1))]
        self._shares = flux_shares(*(s.rising(s.trace.medium.compliance) for s in sides))
        weighted = list(zip(self._shares, sides))
        penalty = sum(share * np.abs(side.rising(side.trace.penalty)) for share, side in weighted)
        jumps, fluxes = (
            np.hstack([s.jumps for s in sides]),
            np.hstack([c * s.fluxes for c, s in weighted]),
        )
        self._tests = jumps * sides[0].rising(sides[0].trace.basis.dx)
        mixed = self._tests @ fluxes.mT
        self._blocks = (penalty * self._tests) @ jumps.mT - mixed - mixed.mT
        self._dofs, self._size = np.hstack([side.dofs for side in sides]), setting.basis.N

    def _factors(self, factor: complex) -> ndarray:
        return np.repeat([factor, 1], [side.dofs.shape[1] for side in self._sides])

    def matrix(self, factor: complex) -> sparse.csr_matrix:
        """Return its summand of the matrix."""
        blocks = self._blocks * (factors := self._factors(factor)) / factors[:, None]
        return scatter_blocks(blocks, self._dofs, self._dofs, (self._size, self._size))

    def load(self, own: BackgroundField, factor: complex) -> ndarray:
        """Return the load (N,) of the known part of the flux, where a density crosses the seam."""
        known = sum(
            phase * share * side.signed(side.trace.excess_flux(own))
            for phase, share, side in zip((factor, 1), self._shares, self._sides)
        )
        load = np.zeros(self._size, dtype=complex)
        np.add.at(load, self._dofs, (self._tests * known).sum(axis=2) / self._factors(factor))
        return load
