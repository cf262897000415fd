"""Scattering resonances."""

from collections.abc import Mapping
from copy import copy
from typing import Any

import numpy as np
from numpy import ndarray
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from ..helmholtz.conditions import Condition, Material
from ..helmholtz.discretization import Discretization
from ..helmholtz.field import Field
from ..helmholtz.pml import PML
from ..helmholtz.setting import Setting
from ..helmholtz.system import MEMORY_REMEDY, WaveSystem, estimated_memory
from ..helmholtz.waves import Superposition
from ..runtime.memory import require_memory
from ..runtime.reporting import timed, warn
from ..runtime.team import Team

_LARGEST_DRIFT = 1e-3
"""d log(k) / d log(strength) is near 1 for the layer's modes, and near the error for others."""
_STRENGTH_STEP = 1e-6
_MOST_EXTRA_MODES = 48


class _Pencil:
    """K - i k C - k^2 M, as a linear problem in (u, k u / shift) that is inverted at the shift."""

    def __init__(self, problem: Discretization, system: WaveSystem) -> None:
        self._problem, self._system, self._shift = problem, system, system.k
        self._damping, self._mass = system.reduced(None, 1.0, None), system.reduced(None, None, 1.0)

    def nearest(self, count: int) -> tuple[ndarray, ndarray]:
        """Return wavenumbers near the shift, and their reduced vectors as columns."""
        shift, size = self._shift, self._problem.dissection.size

        def inverse(pair: ndarray) -> ndarray:
            u, v = pair.reshape(2, size, 1)
            w = shift * self._system.solve(shift * self._mass(u + v) + 1j * self._damping(u))
            return np.concatenate([w, u + w]).ravel()

        operator = LinearOperator((2 * size,) * 2, inverse, dtype=complex)
        start = inverse(np.random.default_rng(0).standard_normal(2 * size).astype(complex))
        count = min(count, 2 * size - 2)
        try:
            values, vectors = eigs(
                operator, count, v0=start, ncv=min(3 * count + 10, 2 * size), tol=1e-12, maxiter=12
            )
        except ArpackNoConvergence as partial:
            # The layer's modes cluster and converge last; isolated resonances are among the rest.
            values, vectors = partial.eigenvalues, partial.eigenvectors
        return shift + shift / values, vectors[:size]

    def drift(self, k: ndarray, u: ndarray) -> ndarray:
        """Return |d log(k) / d log(strength)| of each mode, by first-order perturbation."""
        setting, system = self._problem.setting, self._system
        if setting.pml is None or not len(k):
            return np.zeros(len(k))
        stronger = copy(setting)
        stronger.pml = setting.pml._with_strength(setting.pml.strength * (1 + _STRENGTH_STEP))
        c = system.expand(u)

        def quotients(problem: Discretization) -> ndarray:
            factors = ((1.0, None, None), (None, 1.0, None), (None, None, 1.0))
            return np.array([(c * problem.operator(*f).apply(c)).sum(axis=0) for f in factors])

        old = quotients(self._problem)
        stiffness, damping, mass = quotients(Discretization(stronger)) - old
        change = (stiffness - 1j * k * damping - k**2 * mass) / (1j * old[1] + 2 * k * old[2])
        return np.abs(change / k) / _STRENGTH_STEP


def _normalized(setting: Setting, k: complex, coefficients: ndarray) -> Field:
    mode = Field(setting, k, coefficients, Superposition(), None)
    inside = np.flatnonzero(~setting.in_layer)
    values = setting.values(mode.coefficients, inside, setting.basis.X)
    peak = values.flat[np.abs(values).argmax()]
    mode.coefficients /= (
        np.sqrt((np.abs(values) ** 2 * setting.basis.dx[inside]).sum()) * peak / abs(peak)
    )
    return mode


def resonances(
    mesh: Any,
    *,
    near: complex,
    pml: PML | None = None,
    count: int = 4,
    degree: int = 10,
    smoothness: int = 1,
    boundaries: Mapping[str, Condition] | None = None,
    materials: Mapping[str, Material] | None = None,
) -> tuple[ndarray, list[Field]]:
    """Return the complex wavenumbers near a target at which a field exists without any source.

    They come from shift-invert Arnoldi iteration. The layer has modes of its own; those move when
    its strength changes, and are left out. A resonance shows only if the layer damps it faster than
    it grows: Re(k) * integral(sigma) must be well above |Im(k)| times the size of the domain.

    Parameters
    ----------
    mesh, pml, degree, smoothness, boundaries, materials
        As for `solve_helmholtz`. The data of the boundary conditions count as zero.
    near
        The target. Resonances have Im(k) <= 0.
    count
        How many are wanted; a double one counts twice. If the layer's modes crowd them out, fewer
        are returned, with a warning.

    Returns
    -------
    wavenumbers
        Complex, shape (count,), the nearest first.
    modes
        A `Field` for each, with L2 norm 1 inside the layer.
    """
    target = np.asarray(near)
    if (
        target.ndim
        or target.dtype.kind not in "iufc"
        or not (np.isfinite(target) and target.real > 0)
    ):
        raise ValueError(f"near must be a finite number with a positive real part, not {near!r}.")
    if not (isinstance(count, int | np.integer) and count > 0):
        raise ValueError(f"count must be a positive integer, not {count!r}.")
    setting = Setting(mesh, pml, degree, smoothness, boundaries, materials)
    if degree <= 4 * smoothness:
        raise ValueError("resonances needs degree > 4 * smoothness: raise one, or lower the other.")
    require_memory(
        estimated_memory(mesh.nelements, degree, smoothness, count + 10), None, MEMORY_REMEDY
    )
    setting.warn_of_coarse_mesh(abs(near))
    setting.warn_of_weak_layer(near.real)
    problem = Discretization(setting)
    # A shift that is an eigenvalue itself would drown all the others in rounding.
    shift = near + 1e-3j * abs(near)
    with WaveSystem(problem, shift, Team()) as system, timed("Arnoldi iteration"):
        pencil, extra = _Pencil(problem, system), 3
        while True:
            k, u = pencil.nearest(count + extra)
            # The pencil also has mirror images -conj(k), and k = 0 in a closed hard cavity.
            is_wave = (k.real > -1e-6 * abs(near)) & (np.abs(k) > 1e-4 * abs(near))
            is_true = is_wave & (pencil.drift(k, u) < _LARGEST_DRIFT)
            if is_true.sum() >= count or extra >= _MOST_EXTRA_MODES:
                break
            extra *= 4
        chosen = np.flatnonzero(is_true)[np.argsort(np.abs(k[is_true] - near))[:count]]
        coefficients = system.expand(u)
    if len(chosen) < count:
        warn(
            f"Only {len(chosen)} of the {len(k)} modes nearest to {near} are resonances; the "
            "others belong to the PML. Move the target, or use a stronger layer and a finer mesh."
        )
    return k[chosen], [_normalized(setting, complex(k[i]), coefficients[:, i]) for i in chosen]
