"""Eigenvalues near a target, by shift-and-invert Arnoldi iteration."""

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
"""Up to this size, all eigenvalues are computed from the dense matrix."""
_EXTRA_MODES = 3
"""Computed beyond those wanted, to complete a multiple eigenvalue at the end of the list, and to
make up for a shift that is off the target."""
_MAX_DISTANCE_RATIO = 1e6
"""If one eigenvalue is this much closer to the shift than another, the farther loses too many
digits, and the shift is moved."""
_STEP_ASIDE = 1e-2
"""The shift then moves by this share of the distance to the farthest wanted eigenvalue."""
_MIN_STEP = 1e-13
"""The shift moves at least by this share of the largest eigenvalues, and more at each attempt."""
_ATTEMPTS = 7
_MAX_DISAGREEMENT = 1e-6
"""If Arnoldi's and the Rayleigh-Ritz values differ by this share, rounding has spoilt the modes."""
_HERMITIAN_TOLERANCE = 1e-9
"""A projected matrix this close to its conjugate transpose, relatively, counts as Hermitian."""
_RANK_TOLERANCE = 1e-6
"""The span of the modes leaves out the directions with relative singular values below this."""
_MAX_MODE_RESIDUAL = 1e-3
"""The shifted inverse reproduces a true mode to this share, but not one at infinity."""


def largest_modes(
    apply: LinearMap, size: int, count: int, *, tolerance: float = 0.0, restarts: int = 300
) -> tuple[ndarray, ndarray]:
    """Return a linear map's `count` eigenvalues of largest modulus, and vectors (size, count).

    Zero eigenvalues are left out, and so are those that do not converge within the restarts. A
    `tolerance` of 0 asks ARPACK for machine precision.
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
    asymmetry = np.abs(matrix - matrix.conj().T).max()
    return bool(asymmetry <= _HERMITIAN_TOLERANCE * np.abs(matrix).max())


@dataclass(frozen=True)
class Pencil:
    """The generalised eigenproblem A u = value * M u, for vectors u of length `size`."""

    first: LinearMap
    """The product with A."""
    second: LinearMap
    """The product with M."""
    inverse: Callable[[complex], LinearMap]
    """Takes a shift to the solve with A - shift * M."""
    size: int
    has_real_space: bool
    """Whether the real part of an admissible function is admissible."""

    def nearest(self, near: complex, count: int) -> tuple[ndarray, ndarray]:
        """Return the eigenvalues nearest to a target, the nearest first, and modes (size, count).

        Each mode has |u* M u| = 1, unless that is zero, and its largest entry is real and positive.
        """
        target = np.asarray(near)
        if target.ndim or target.dtype.kind not in "iufc" or not np.isfinite(target):
            raise ValueError(f"near must be one finite number, not {near!r}.")
        as_count(count, "count")
        arnoldi_values, modes = self._modes_near(near, count)
        values, modes = self._rayleigh_ritz(arnoldi_values, modes)
        order = np.argsort(np.abs(values - near), kind="stable")[:count]
        values, modes = values[order], modes[:, order]
        doubt = np.abs(values[:, None] - arnoldi_values).min(axis=1).max()
        scale = np.abs(arnoldi_values).max()
        if doubt > _MAX_DISAGREEMENT * scale and len(arnoldi_values) > count:
            warn(
                f"Rounding makes these eigenvalues uncertain by about {doubt:.1e}. Very small "
                "cells or a very high degree do that: grade the mesh less."
            )
        peaks = modes[np.abs(modes).argmax(axis=0), np.arange(count)]
        norms = np.sqrt(np.abs((modes.conj() * self.second(modes)).sum(axis=0)))
        return values, modes / (np.where(norms > 0, norms, 1) * np.sign(peaks))

    def _modes_near(self, near: complex, count: int) -> tuple[ndarray, ndarray]:
        """Return at least `count` finite eigenvalues and modes, moving the shift if need be."""
        shift = near
        for attempt in range(_ATTEMPTS):
            try:
                distances, modes, is_true = self._at_shift(shift, count + _EXTRA_MODES)
            except SingularError:
                shift = near - self._min_step(near, attempt)
                continue
            sizes = np.abs(distances)
            has_enough = is_true[:count].sum() == count
            if has_enough and sizes[count - 1] < _MAX_DISTANCE_RATIO * sizes[0]:
                return shift + distances[is_true], modes[:, is_true]
            reach = sizes[:count][is_true[:count]].max(initial=0.0)
            shift = near - max(_STEP_ASIDE * reach, self._min_step(near, attempt))
        raise LinAlgError(
            f"{count} eigenvalues near {near} were not found. Either the space has fewer functions "
            "on which M is not zero, or they are so far away that they look alike from there. "
            "Lower count, refine the mesh, or move the target."
        )

    def _min_step(self, near: complex, attempt: int) -> float:
        """Return the least move of the shift; a random vector estimates the largest eigenvalues."""
        probe = np.random.default_rng(0).standard_normal((self.size, 1))
        largest = linalg.norm(self.first(probe)) / (linalg.norm(self.second(probe)) or 1.0)
        return float(_MIN_STEP * (abs(near) + largest) / _STEP_ASIDE**attempt)

    def _at_shift(self, shift: complex, count: int) -> tuple[ndarray, ndarray, ndarray]:
        """Return value - shift for the nearest eigenvalues, their modes, and a mask of true ones.

        The eigenvalues of (A - shift M)^-1 M are 1 / (value - shift). Where M is singular, rounding
        adds spurious ones, which belong to infinite values and fail the check of the residual.
        """
        solve = self.inverse(shift)
        inverses, modes = largest_modes(lambda u: solve(self.second(u)), self.size, count)
        # The residual is measured after M, since a part that M ignores (a pressure) is arbitrary.
        weighted = self.second(modes)
        images = solve(weighted) / inverses
        misfit = linalg.norm(self.second(images) - weighted, axis=0)
        is_true = misfit < _MAX_MODE_RESIDUAL * linalg.norm(weighted, axis=0)
        return 1 / inverses, images, is_true

    def _rayleigh_ritz(self, values: ndarray, modes: ndarray) -> tuple[ndarray, ndarray]:
        """Return real values and M-orthogonal modes, from the problem projected on these modes.

        The arguments are returned as they are, unless the modes are independent and the projection
        is Hermitian, with a positive definite M.
        """
        is_real = self.has_real_space and not np.iscomplexobj(
            self.first(modes.real[:, :1]) + self.second(modes.real[:, :1])
        )
        columns = np.hstack([modes.real, modes.imag]) if is_real else modes
        span = linalg.orth(columns, _RANK_TOLERANCE)
        first, second = span.conj().T @ self.first(span), span.conj().T @ self.second(span)
        if len(first) >= len(values) and _is_hermitian(second) and _is_hermitian(first):
            with suppress(LinAlgError):
                values, vectors = linalg.eigh(first, second)
                return values, span @ vectors
        return values, modes
