"""The wavenumbers at which a problem on a mesh is singular."""

from copy import copy
from functools import cached_property

import numpy as np
from numpy import ndarray

from ..helmholtz.domain import Setting
from ..helmholtz.forms.weak_form import WeakForm
from ..helmholtz.problem import Description
from ..meshing.topology import centroids
from ..runtime.process_group import ProcessGroup
from ..solvers.direct import LinearMap
from ..solvers.eigen import largest_modes
from ..splines.assembly.operator import product_with
from ..splines.assembly.summands import MatrixSum
from ..splines.space.constrained import ConstrainedSpace
from .adaptive.indicators import amplitudes, squares_by_degree

_LARGEST_DRIFT = 1e-3
"""d log(k) / d log(strength) is near 1 for the layer's modes, and near the error for others."""
_ROUGHEST = 0.1
"""The largest share that the two highest degrees have in a true plasmon."""
_STRENGTH_STEP = 1e-6
_MOST_EXTRA_MODES = 48
_SHIFT = 1e-3j
"""Relative to the target. A shift that is an eigenvalue itself would drown all the others."""
_DISPERSION_STEP = 1e-5
_CONVERGED, _CLUSTER, _MOST_STEPS = 1e-6, 1e-5, 15
"""Relative distances from a shift: that at which the next step would be rounding, since they
converge quadratically, and that within which a linearisation is as good."""
_MIRRORED, _STATIC = 1e-6, 1e-4
"""Relative to the target: the pencil also has images -conj(k), and k = 0 in a hard cavity."""


def _products(setting: Setting) -> list[LinearMap]:
    """Return the products with K, C and M."""
    forms = WeakForm(setting)
    return [product_with(MatrixSum.of(forms.matrix(*unit), setting.basis)) for unit in np.eye(3)]


def _dispersion(description: Description, k: complex) -> LinearMap:
    """Return the product with the derivative of the matrix by the k in its materials."""
    if not description.is_dispersive:
        return np.zeros_like
    step = _DISPERSION_STEP * abs(k)
    settings = description.at(k - step), description.at(k + step)
    before, after = (product_with(MatrixSum.of(WeakForm(s).at(k), s.basis)) for s in settings)
    return lambda u: (after(u) - before(u)) / (2 * step)


class _Pencil:
    """K - i k C - k^2 M, as a linear problem in (u, k u / shift) that is inverted at the shift.

    Dispersive materials are linearised there, which adds (k - shift) D.
    """

    def __init__(self, description: Description, shift: complex) -> None:
        self._setting, self._shift = (setting := description.at(shift)), shift
        if setting.ports:
            raise ValueError("Resonances cannot have a Port. End the guide with a PML instead.")
        space = ConstrainedSpace(
            [setting.basis], setting.basis, (forms := WeakForm(setting)).fixed_values(None)
        )
        self._factors, self._products = (
            space.factorize(
                MatrixSum.of(forms.at(shift), setting.basis), ProcessGroup(), is_known_regular=True
            ),
            _products(setting),
        )
        self._dispersion = _dispersion(description, shift)

    def nearest(self, count: int) -> tuple[ndarray, ndarray]:
        """Return wavenumbers near the shift, and their modes as columns."""
        shift, (_, damping, mass) = self._shift, self._products

        def inverse(pairs: ndarray) -> ndarray:
            u, v = np.split(pairs.astype(complex), 2)
            w = shift * self._factors.solve(
                shift * mass(u + v) + 1j * damping(u) - self._dispersion(u)
            )
            return np.vstack([w, u + w])

        # The layer's modes cluster and converge last; isolated resonances are among the rest.
        size = self._setting.basis.N
        values, vectors = largest_modes(inverse, 2 * size, count, tolerance=1e-12, restarts=12)
        return shift + shift / values, vectors[:size]

    @cached_property
    def _stronger_products(self) -> list[LinearMap]:
        stronger = copy(self._setting)
        assert stronger.pml is not None
        stronger.pml = stronger.pml.with_strength(stronger.pml.strength * (1 + _STRENGTH_STEP))
        return _products(stronger)

    def is_true(self, k: ndarray, modes: ndarray) -> ndarray:
        """Tell the resonances from the modes of the layer, and from those of the mesh.

        Where densities of opposite signs meet, a mesh has plasmons of its own, as short as its
        polynomials allow.
        """
        setting, is_true = self._setting, self._drift(k, modes) < _LARGEST_DRIFT
        inside = np.flatnonzero(~setting.in_layer)
        compliance = setting.medium(inside, centroids(setting.mesh)[:, inside, None]).compliance
        for number in np.flatnonzero(is_true & (np.ptp(np.sign(compliance.real)) > 0)):
            own = amplitudes(setting.basis, modes[:, number])
            squares = squares_by_degree(setting.basis, own)[:, inside].sum(axis=1)
            is_true[number] = squares[-2:].sum() < _ROUGHEST**2 * squares.sum()
        return is_true

    def _drift(self, k: ndarray, modes: ndarray) -> ndarray:
        """Return |d log(k) / d log(strength)| of each mode, by first-order perturbation."""
        if self._setting.pml is None or not len(k):
            return np.zeros(len(k))
        old, new = (
            np.array([(modes * product(modes)).sum(axis=0) for product in products])
            for products in (self._products, self._stronger_products)
        )
        stiffness, damping, mass = new - old
        slope = 1j * old[1] + 2 * k * old[2] - (modes * self._dispersion(modes)).sum(axis=0)
        change = (stiffness - 1j * k * damping - k**2 * mass) / slope
        return np.abs(change / k) / _STRENGTH_STEP


def _true_modes(pencil: _Pencil, near: complex, count: int) -> tuple[ndarray, ndarray]:
    """Return up to `count` resonances and their modes; look further while the layer's are many."""
    extra = 3
    while True:
        k, modes = pencil.nearest(count + extra)
        is_wave = (k.real > -_MIRRORED * abs(near)) & (np.abs(k) > _STATIC * abs(near))
        is_true = is_wave & pencil.is_true(k, modes)
        if is_true.sum() >= count or extra >= _MOST_EXTRA_MODES:
            return _nearest(k[is_true], modes[:, is_true], near, count)
        extra *= 4


def _nearest(k: ndarray, modes: ndarray, near: complex, count: int) -> tuple[ndarray, ndarray]:
    chosen = np.argsort(np.abs(k - near))[:count]
    return k[chosen], modes[:, chosen]


def _iterated(description: Description, k: complex, count: int) -> tuple[complex, ndarray, ndarray]:
    """Linearise at each new k (Ruhe, 1973). Return the last shift, and the resonances at it."""
    for _ in range(_MOST_STEPS):
        pencil = _Pencil(description, shift := k * (1 + 0.1j * _CONVERGED))
        found, modes = pencil.nearest(count)
        if not len(found) or (k := found[0]).real <= 0:
            break
        if abs(k - shift) < _CONVERGED * abs(k):
            is_own = np.abs(found - shift) < _CLUSTER * abs(k)
            is_own &= pencil.is_true(found, modes)
            return shift, found[is_own], modes[:, is_own]
    return shift, found[:0], modes[:, :0]


def nearest_resonances(
    description: Description, near: complex, count: int
) -> tuple[ndarray, ndarray]:
    """Return up to `count` resonances, the nearest first, and their modes as columns."""
    k, modes = _true_modes(_Pencil(description, near + _SHIFT * abs(near)), near, count)
    if not description.is_dispersive:
        return k, modes
    starts, k, modes, shifts = k, k[:0], modes[:, :0], np.empty(0)
    for number, start in enumerate(starts):
        is_close = np.abs(starts - start) < _CLUSTER * abs(start)
        if not is_close[:number].any():
            shift, found, own = _iterated(description, start, is_close.sum())
            is_new = (np.abs(found[:, None] - shifts) >= _CLUSTER * abs(shift)).all(axis=1)
            k, modes = np.append(k, found[is_new]), np.hstack([modes, own[:, is_new]])
            shifts = np.append(shifts, shift)
    return _nearest(k, modes, near, count)
