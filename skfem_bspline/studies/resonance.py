"""Scattering resonances."""

from collections.abc import Mapping
from copy import copy
from functools import cached_property

import numpy as np
from numpy import ndarray
from skfem import Mesh

from ..helmholtz.field import Field
from ..helmholtz.pml import PML
from ..helmholtz.setting import Setting
from ..helmholtz.solve import wave_memory
from ..helmholtz.weak_form import WaveSpace, WeakForm
from ..media.conditions import Condition
from ..media.materials import Material
from ..media.waves import Superposition
from ..runtime.arguments import as_count
from ..runtime.memory import require_memory
from ..runtime.reporting import timed, warn
from ..solvers.direct import LinearMap
from ..solvers.eigen import largest_modes
from ..splines.assembly.operator import product_with
from ..splines.assembly.summands import MatrixSum
from ..splines.element import ElementTriSpline
from ..splines.evaluation import values_on
from ..splines.space.space import MEMORY_REMEDY

_LARGEST_DRIFT = 1e-3
"""d log(k) / d log(strength) is near 1 for the layer's modes, and near the error for others."""
_STRENGTH_STEP = 1e-6
_MOST_EXTRA_MODES = 48
_SHIFT = 1e-3j
"""Relative to the target. A shift that is an eigenvalue itself would drown all the others."""
_MIRRORED, _STATIC = 1e-6, 1e-4
"""Relative to the target: the pencil also has images -conj(k), and k = 0 in a hard cavity."""


def _products(setting: Setting) -> list[LinearMap]:
    """Return the products with K, C and M."""
    forms = WeakForm(setting)
    return [product_with(MatrixSum.of(forms.matrix(*unit), setting.basis)) for unit in np.eye(3)]


class _Pencil:
    """K - i k C - k^2 M, as a linear problem in (u, k u / shift) that is inverted at the shift."""

    def __init__(self, setting: Setting, shift: complex) -> None:
        self._setting, self._shift, forms = setting, shift, WeakForm(setting)
        space = WaveSpace(setting.basis, forms.fixed_values(None))
        self._factors, self._products = space.factorize(forms.at(shift)), _products(setting)

    def nearest(self, count: int) -> tuple[ndarray, ndarray]:
        """Return wavenumbers near the shift, and their modes as columns."""
        shift, (_, damping, mass) = self._shift, self._products

        def inverse(pairs: ndarray) -> ndarray:
            u, v = np.split(pairs.astype(complex), 2)
            w = shift * self._factors.solve(shift * mass(u + v) + 1j * damping(u))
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

    def drift(self, k: ndarray, modes: ndarray) -> ndarray:
        """Return |d log(k) / d log(strength)| of each mode, by first-order perturbation."""
        if self._setting.pml is None or not len(k):
            return np.zeros(len(k))
        old, new = (
            np.array([(modes * product(modes)).sum(axis=0) for product in products])
            for products in (self._products, self._stronger_products)
        )
        stiffness, damping, mass = new - old
        change = (stiffness - 1j * k * damping - k**2 * mass) / (1j * old[1] + 2 * k * old[2])
        return np.abs(change / k) / _STRENGTH_STEP


def _true_modes(setting: Setting, near: complex, count: int) -> tuple[ndarray, ndarray]:
    """Return up to `count` resonances and their modes; look further while the layer's are many."""
    pencil, extra = _Pencil(setting, near + _SHIFT * abs(near)), 3
    while True:
        k, modes = pencil.nearest(count + extra)
        is_wave = (k.real > -_MIRRORED * abs(near)) & (np.abs(k) > _STATIC * abs(near))
        is_true = is_wave & (pencil.drift(k, modes) < _LARGEST_DRIFT)
        if is_true.sum() >= count or extra >= _MOST_EXTRA_MODES:
            break
        extra *= 4
    chosen = np.flatnonzero(is_true)[np.argsort(np.abs(k[is_true] - near))[:count]]
    if len(chosen) < count:
        warn(
            f"Only {len(chosen)} of the {len(k)} modes nearest to {near} are resonances; the "
            "others belong to the PML. Move the target, or use a stronger layer and a finer mesh."
        )
    return k[chosen], modes[:, chosen]


def _normalized(setting: Setting, k: complex, coefficients: ndarray) -> Field:
    mode = Field(setting, k, coefficients, Superposition(), None)
    inside = np.flatnonzero(~setting.in_layer)
    values = values_on(setting.basis, mode.coefficients, inside, setting.basis.X)
    peak = values.flat[np.abs(values).argmax()]
    mode.coefficients /= (
        np.sqrt((np.abs(values) ** 2 * setting.basis.dx[inside]).sum()) * peak / abs(peak)
    )
    return mode


def resonances(
    mesh: Mesh,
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
    count, element = as_count(count, "count"), ElementTriSpline(degree, smoothness)
    setting = Setting.from_names(mesh, pml, element, boundaries, materials)
    require_memory(wave_memory(mesh.nelements, degree, smoothness, count + 10), None, MEMORY_REMEDY)
    setting.warn_of_coarse_mesh(abs(near))
    setting.warn_of_weak_layer(near.real)
    with timed("Arnoldi iteration"):
        k, modes = _true_modes(setting, near, count)
    return k, [_normalized(setting, complex(own), mode) for own, mode in zip(k, modes.T)]
