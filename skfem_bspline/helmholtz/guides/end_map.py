"""The Dirichlet-to-Neumann map of a channel, beyond which its guide goes on for ever.

On the continuous polynomials of the channel's own edges, with s stretched where a PML crosses it,
the equation beyond the line is M u'' + A u = 0. All its modes are used: the outgoing solution has
u' = i B u with B = (M^-1 A)^(1/2), and the flux i M B u.
"""

from functools import cached_property, partial

import numpy as np
from numpy import ndarray
from scipy import linalg, sparse

from ...solvers.square_root import geometric_mean, solve_scaled
from ..domain import Domain
from ..forms.modal import End
from .channel import STRAIGHT, Channel
from .eigenmodes import line_functions
from .line_space import LineSpace

_EXTRA_ORDER = 16
"""The quadrature also serves exact modes, which are not polynomials."""


class EndMap:
    """The map of one channel at one wavenumber.

    Attributes
    ----------
    end
        The traces of the splines, with their quadrature.
    s, stretched
        The coordinates (sides, points) of the quadrature, before and after the PML's stretch.
    """

    def __init__(self, domain: Domain, channel: Channel, k: float) -> None:
        self._channel, self._k, line = channel, k, channel.line
        self.end = End(domain, channel.sides, 2 * domain.degree + _EXTRA_ORDER)
        x, ds = self.end.points.x, self.end.points.ds
        self.s, self.stretched = line.along(x), line.along(domain.pml.stretch(x))
        axes = np.array([line.normal, line.tangent])
        F = np.einsum("ik,kl...,jl->ij...", axes, domain.pml.jacobian(x - _nudge(channel)), axes)
        if np.abs([F[0, 0] - 1, F[0, 1]]).max() > STRAIGHT:
            raise ValueError(
                f"The PML stretches the guide at the port {channel.name!r} lengthwise. Use a "
                "CartesianPML that has no width on the side of the port."
            )
        self._stretch = F[1, 1]
        self._along, self._across, self._mass = channel.coefficients(self.s)
        self._space = LineSpace(channel.breaks, domain.degree, channel.is_fixed, self.s, ds)

    def moments(self, functions: ndarray) -> ndarray:
        """Return the integrals (n, dofs) of a_nn f v, for functions f (n, sides, points)."""
        return self.end.moments(functions * self._along * self._stretch)

    @cached_property
    def _M(self) -> ndarray:
        return self._space.matrix(self._along * self._stretch)

    @cached_property
    def _root(self) -> ndarray:
        """M B, which is the geometric mean of M and A, and needs no eigenvectors.

        Where another port meets an end, the wall that parts their guides absorbs.
        """
        channel, k = self._channel, self._k
        A = self._space.matrix(k**2 * self._mass * self._stretch, -self._across / self._stretch)
        for end, unknown in enumerate(self._space.ends):
            if not channel.is_fixed[end]:
                A[unknown, unknown] += 1j * k * channel.admittance(end, channel.walls[end])
        # Turned by a quarter, the root's cut passes between travelling and evanescent modes.
        return geometric_mean(k * self._M, -1j / k * A) * np.exp(0.25j * np.pi)

    @cached_property
    def _traces(self) -> ndarray:
        """The matrix that takes the coefficients `end.dofs` to the unknowns on the line."""
        count, local = len(self.s), self.moments(self._space.values)
        blocks = np.zeros((count, len(local), count, len(local)), dtype=complex)
        blocks[range(count), :, range(count)] = local.reshape(len(local), count, -1).swapaxes(0, 1)
        return solve_scaled(self._M, self._space.gathered(blocks.reshape(count, len(local), -1)))

    def matrix(self) -> sparse.csr_matrix:
        """Return the summand (N, N) of the matrix: minus the flux i M B u, against v."""
        return self.end.matrix(self._traces.T @ (1j * self._root) @ self._traces)

    @cached_property
    def _schur(self) -> tuple[ndarray, ndarray]:
        """T and Q in B = Q T Q*, where T is triangular."""
        return linalg.schur(solve_scaled(self._M, self._root), "complex")

    def source_flux(self, xi: ndarray, forces: ndarray) -> ndarray:
        """Return the moments (dofs,) of the flux that sources beyond the line add to the map's.

        For M u'' + A u = -f exp(i xi n), that flux is i M (B + xi)^-1 M^-1 f. The sources have the
        wavenumbers xi (n,), and forces as for `LineSpace.loads`.
        """
        T, Q = self._schur
        sources = Q.conj().T @ solve_scaled(self._M, self._space.loads(forces))
        shifted = (T + shift * np.eye(len(T)) for shift in xi)
        total = sum(map(linalg.solve_triangular, shifted, sources.T))
        return 1j * (self._M @ Q @ total) @ self._traces

    @cached_property
    def _eigenpairs(self) -> tuple[ndarray, ndarray]:
        """The eigenvalues beta of B, and its eigenvectors as columns."""
        return linalg.eig(self._root, self._M)

    def continued(self, coefficients: ndarray, x: ndarray) -> ndarray:
        """Return a spline's outgoing continuation with its gradient, (3, m), at points (2, m).

        It is a sum over the eigenvectors of B, which only a duct has well apart.
        """
        line, (betas, vectors) = self._channel.line, self._eigenpairs
        amplitudes = np.linalg.solve(vectors, self._traces @ coefficients[self.end.dofs])
        series, no_tails = self._space.legendre(vectors * amplitudes), np.zeros((2, len(betas)))
        profiles = partial(line_functions, self._channel.breaks, series, no_tails, no_tails)
        return line.waves(betas, profiles, x)


def _nudge(channel: Channel) -> ndarray:
    """Return a step (2, 1, 1) inward, which takes a point off the edge of an abrupt layer."""
    return 1e-9 * np.ptp(channel.breaks) * channel.line.normal[:, None, None]
