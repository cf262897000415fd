"""Eigenvalues near a target, by Arnoldi iteration with a shifted inverse."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from numpy.linalg import LinAlgError
from scipy import linalg
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from ..runtime.arguments import as_count
from ..runtime.reporting import warn
from .direct import LinearMap, SingularError

_DENSE_SIZE = 200
_EXTRA_MODES = 3
"""They complete a multiple eigenvalue at the end, and make up for a shift beside the target."""
_DROWNED = 1e6
"""If one mode is this much closer to the shift than another, that one loses too many digits."""
_STEP_ASIDE = 1e-2
"""The shift then moves by this share of the distance to the farthest wanted mode."""
_NUDGE = 1e-13
"""It moves at least by this share of the largest eigenvalues, and more at each attempt."""
_ATTEMPTS = 7
_DOUBTFUL = 1e-6
"""If two ways to compute the eigenvalues differ by this share, rounding has spoilt the modes."""
_HERMITIAN = 1e-9
"""A small matrix that is this close to its conjugate transpose, relatively, differs by rounding."""
_INDEPENDENT = 1e-6
"""Modes of norm 1 span another direction down to this singular value."""
_RESIDUAL = 1e-3
"""A true mode is reproduced by the shifted inverse to this; one at infinity is not."""


def largest_modes(
    apply: LinearMap, size: int, count: int, *, tolerance: float = 0.0, restarts: int = 300
) -> tuple[ndarray, ndarray]:
    """Return the eigenvalues of largest modulus of a map of columns, and their vectors.

    If the iteration does not converge within its restarts, only those that have are returned.
    """
    start = apply(np.random.default_rng(0).standard_normal((size, 1)))
    if size <= max(_DENSE_SIZE, count + 2) or not start.any():
        values, vectors = linalg.eig(apply(np.eye(size)))
    else:
        operator = LinearOperator(
            (size, size), lambda v: apply(v.reshape(-1, 1)), dtype=start.dtype
        )
        options = {"ncv": min(3 * count + 10, size), "tol": tolerance, "maxiter": restarts}
        try:
            values, vectors = eigs(operator, count, v0=start[:, 0], **options)
        except ArpackNoConvergence as partial:
            values, vectors = partial.eigenvalues, partial.eigenvectors
    order = np.argsort(-np.abs(values))[: min(count, np.count_nonzero(values))]
    return values[order], vectors[:, order]


def _is_hermitian(matrix: ndarray) -> bool:
    return bool(np.abs(matrix - matrix.conj().T).max() <= _HERMITIAN * np.abs(matrix).max())


@dataclass(frozen=True)
class Pencil:
    """A u = value * M u, by the products with A and M, and the inverse of A - shift * M."""

    first: LinearMap
    second: LinearMap
    inverse: Callable[[complex], LinearMap]
    size: int
    has_real_space: bool
    """Whether the real part of an admissible function is admissible."""

    def nearest(self, near: complex, count: int) -> tuple[ndarray, ndarray]:
        """Return the eigenvalues nearest to a target, in order, and modes with |u* M u| = 1."""
        target = np.asarray(near)
        if target.ndim or target.dtype.kind not in "iufc" or not np.isfinite(target):
            raise ValueError(f"near must be one finite number, not {near!r}.")
        as_count(count, "count")
        found, modes = self._around(near, count)
        values, modes = self._refined(found, modes)
        order = np.argsort(np.abs(values - near), kind="stable")[:count]
        values, modes = values[order], modes[:, order]
        doubt, size = np.abs(values[:, None] - found).min(axis=1).max(), np.abs(found).max()
        if doubt > _DOUBTFUL * size and len(found) > count:
            warn(
                f"Rounding makes these eigenvalues uncertain by about {doubt:.1e}. Very small "
                "triangles or a very high degree do that: grade the mesh less."
            )
        peaks = modes[np.abs(modes).argmax(axis=0), np.arange(count)]
        norms = np.sqrt(np.abs((modes.conj() * self.second(modes)).sum(axis=0)))
        return values, modes / (np.where(norms > 0, norms, 1) * np.sign(peaks))

    def _around(self, near: complex, count: int) -> tuple[ndarray, ndarray]:
        """Return at least `count` true modes, from a shift that is on none of them."""
        shift = near
        for attempt in range(_ATTEMPTS):
            try:
                distances, modes, is_true = self._at_shift(shift, count + _EXTRA_MODES)
            except SingularError:
                shift = near - self._nudge(near, attempt)
                continue
            sizes = np.abs(distances)
            if is_true[:count].sum() == count and sizes[count - 1] < _DROWNED * sizes[0]:
                return shift + distances[is_true], modes[:, is_true]
            reach = sizes[:count][is_true[:count]].max(initial=0.0)
            shift = near - max(_STEP_ASIDE * reach, self._nudge(near, attempt))
        raise LinAlgError(
            f"{count} eigenvalues near {near} were not found. Either the space has fewer functions "
            "on which M is not zero, or they are so far away that they look alike from there. "
            "Lower count, refine the mesh, or move the target."
        )

    def _nudge(self, near: complex, attempt: int) -> float:
        probe = np.random.default_rng(0).standard_normal((self.size, 1))
        largest = linalg.norm(self.first(probe)) / (linalg.norm(self.second(probe)) or 1.0)
        return float(_NUDGE * (abs(near) + largest) / _STEP_ASIDE**attempt)

    def _at_shift(self, shift: complex, count: int) -> tuple[ndarray, ndarray, ndarray]:
        """Return eigenvalues less the shift, their modes, and which of them pass a check."""
        solve = self.inverse(shift)
        inverses, modes = largest_modes(lambda u: solve(self.second(u)), self.size, count)
        # Only what M sees counts: a pressure may be arbitrary.
        weighted = self.second(modes)
        images = solve(weighted) / inverses
        misfit = linalg.norm(self.second(images) - weighted, axis=0)
        return 1 / inverses, images, misfit < _RESIDUAL * linalg.norm(weighted, axis=0)

    def _refined(self, values: ndarray, modes: ndarray) -> tuple[ndarray, ndarray]:
        """Return real values and orthogonal modes, if the problem is Hermitian on these modes."""
        is_real = self.has_real_space and not np.iscomplexobj(
            self.first(modes.real[:, :1]) + self.second(modes.real[:, :1])
        )
        span = linalg.orth(np.hstack([modes.real, modes.imag]) if is_real else modes, _INDEPENDENT)
        first, second = span.conj().T @ self.first(span), span.conj().T @ self.second(span)
        if len(first) >= len(values) and _is_hermitian(second) and _is_hermitian(first):
            with suppress(LinAlgError):
                values, vectors = linalg.eigh(first, second)
                return values, span @ vectors
        return values, modes
