"""The wavenumbers at which a problem on a mesh is singular: (K - i k C - k^2 M) u = 0.

With a shift s and v = k u / s, that is linear in (u, v). The operator

    (u, v) -> (w, u + w),    w = s A(s)^-1 (s M (u + v) + i C u - D u),

has the eigenvalues s / (k - s), so Arnoldi iteration finds the k nearest to s first. A(s) is the
matrix at the shift. Dispersive materials and the ends of a grating are linearised there, which adds
(k - s) D.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy import ndarray

from ..helmholtz.closures.choice import closures_of
from ..helmholtz.discretization import Discretization
from ..helmholtz.forms.weak_form import WeakForm
from ..helmholtz.problem import Problem
from ..helmholtz.solver import Solver
from ..runtime.reporting import timed
from ..solvers.direct import LinearMap
from ..solvers.eigen import largest_modes
from ..splines.assembly.operator import product_with
from .adaptive import calibration as fitted
from .adaptive.indicators import amplitudes, squares_by_degree

_STRENGTH_STEP, _DISPERSION_STEP = 1e-6, 2e-6
"""The relative steps of the difference quotients by the PML's strength and by k."""
_SHIFT = 1e-3j
"""Relative to the target. A shift that is an eigenvalue itself would drown all the others."""
_CONVERGED, _CLUSTER, _MOST_STEPS = 1e-6, 1e-5, 15
"""Relative distances from a shift: that at which the next step would be rounding, since they
converge quadratically, and that within which a linearisation is as good."""
_MISPLACED = 1.5
"""The factor by which a linearisation may overstate a resonance's distance from the target."""
_BESIDE, _KNOWN, _MOST_BRANCHES = 1e-5, 1e-4, 2
"""Relative distances: of a start from a branch point, and of a search from a resonance that it
would only find again. Only the branch points nearest to the target get starts."""
_MIRRORED, _STATIC = 1e-6, 1e-4
"""Relative to the target: the problem also has images -conj(k), and k = 0 in a hard cavity."""


def _products(forms: WeakForm) -> list[LinearMap]:
    """Return the products with K, C and M."""
    return [product_with(forms.matrix(*unit)) for unit in np.eye(3)]


def _is_nonlinear(discretization: Discretization) -> bool:
    """Tell whether the matrix depends on k in any other way than K - i k C - k^2 M."""
    is_local = all(closure.is_local for closure in discretization.closures)
    return discretization.problem.is_dispersive or not is_local


def _dispersion(discretization: Discretization, k: complex) -> LinearMap:
    """Return the product with D, the derivative by the k in the materials and the closures."""
    problem, step = discretization.problem, _DISPERSION_STEP * abs(k)
    if not _is_nonlinear(discretization):
        return np.zeros_like

    def product(other: complex) -> LinearMap:
        domain, closures = discretization.domain, discretization.closures
        in_cells: LinearMap = np.zeros_like
        if problem.is_dispersive:
            domain = problem.domain(other)
            closures, in_cells = closures_of(domain), product_with(WeakForm(domain).at(k))
        ends = [part for closure in closures for part in closure.matrices(other, problem.waves[0])]
        return lambda u: sum((part @ u for part in ends), in_cells(u))

    before, after = product(k - step), product(k + step)
    return lambda u: (after(u) - before(u)) / (2 * step)


class _ShiftInverted:
    """The eigenproblem, factored at a shift."""

    def __init__(self, solver: Solver, shift: complex) -> None:
        discretization = solver.at(shift)
        if not all(c.is_local or c.is_analytic for c in discretization.closures):
            raise ValueError("Resonances cannot have a Port or another nonlocal end. Use a PML.")
        self._problem, self._domain, self._shift = solver.problem, discretization.domain, shift
        self._factors = discretization.factorize(shift, solver.problem.waves[0])
        self._products = _products(discretization.forms)
        self._dispersion = _dispersion(discretization, shift)

    def nearest(self, count: int) -> tuple[ndarray, ndarray]:
        """Return wavenumbers near the shift, and their modes as columns."""
        shift, (_, damping, mass) = self._shift, self._products

        def inverse(pairs: ndarray) -> ndarray:
            u, v = np.split(pairs.astype(complex), 2)
            load = shift * mass(u + v) + 1j * damping(u) - self._dispersion(u)
            w = shift * self._factors.solve(load)
            return np.vstack([w, u + w])

        # The layer's modes cluster and converge last; isolated resonances are among the rest.
        size = self._domain.basis.N
        values, vectors = largest_modes(inverse, 2 * size, count, tolerance=1e-12, restarts=12)
        return shift + shift / values, vectors[:size]

    @cached_property
    def _stronger_products(self) -> list[LinearMap]:
        """The products with K, C and M for a PML that is a little stronger."""
        pml = self._domain.pml.with_strength(self._domain.pml.strength * (1 + _STRENGTH_STEP))
        problem = Problem(self._problem.mesh, None, **self._problem.keywords | {"pml": pml})
        return _products(WeakForm(problem.domain(self._shift)))

    def is_true(self, k: ndarray, modes: ndarray) -> ndarray:
        """Tell the resonances from the modes of the layer, and from those of the mesh.

        Where densities of opposite signs meet, a mesh has plasmons of its own, as short as its
        polynomials allow.
        """
        basis, is_inside = self._domain.basis, ~self._domain.in_layer
        is_true = self._drift(k, modes) < fitted.LARGEST_DRIFT
        has_plasmons = np.ptp(np.sign(self._domain.central_medium(is_inside).compliance.real)) > 0
        for number in np.flatnonzero(is_true & has_plasmons):
            spectrum = amplitudes(basis, modes[:, number])
            squares = squares_by_degree(basis, spectrum)[:, is_inside].sum(axis=1)
            is_true[number] = squares[-2:].sum() < fitted.ROUGHEST**2 * squares.sum()
        return is_true

    def _drift(self, k: ndarray, modes: ndarray) -> ndarray:
        """Return |d log(k) / d log(strength)| of each mode u, by first-order perturbation.

        The matrix A is symmetric, so dk = -u' dA u / u' (dA / dk) u.
        """
        if not self._domain.pml or not len(k):
            return np.zeros(len(k))
        old, new = (
            np.array([(modes * product(modes)).sum(axis=0) for product in products])
            for products in (self._products, self._stronger_products)
        )
        stiffness, damping, mass = new - old
        slope = 1j * old[1] + 2 * k * old[2] - (modes * self._dispersion(modes)).sum(axis=0)
        change = (stiffness - 1j * k * damping - k**2 * mass) / slope
        return np.abs(change / k) / _STRENGTH_STEP


def _true_modes(inverted: _ShiftInverted, near: complex, count: int) -> tuple[ndarray, ndarray]:
    """Return up to `count` resonances and their modes; look further while the layer's are many."""
    extra = fitted.EXTRA_MODES
    while True:
        k, modes = inverted.nearest(count + extra)
        is_wave = (k.real > -_MIRRORED * abs(near)) & (np.abs(k) > _STATIC * abs(near))
        is_true = is_wave & inverted.is_true(k, modes)
        if is_true.sum() >= count or extra >= fitted.MOST_EXTRA_MODES:
            return _nearest(k[is_true], modes[:, is_true], near, count)
        extra *= 4


def _nearest(k: ndarray, modes: ndarray, near: complex, count: int) -> tuple[ndarray, ndarray]:
    """Return up to `count` of the wavenumbers and their modes, the nearest to the target first."""
    chosen = np.argsort(np.abs(k - near))[:count]
    return k[chosen], modes[:, chosen]


def _iterated(
    solver: Solver, k: complex, count: int, is_idle: Callable[[complex], bool]
) -> tuple[complex, ndarray, ndarray]:
    """Linearise at each new k (Ruhe, 1973). Return the last shift, and the resonances at it.

    It gives up at a k for which `is_idle` holds.
    """
    for _ in range(_MOST_STEPS):
        shift = k * (1 + 0.1j * _CONVERGED)
        inverted = _ShiftInverted(solver, shift)
        found, modes = inverted.nearest(count)
        if not len(found) or found[0].real <= 0 or is_idle(found[0]):
            break
        k = found[0]
        if abs(k - shift) < _CONVERGED * abs(k):
            is_settled = np.abs(found - shift) < _CLUSTER * abs(k)
            is_settled &= inverted.is_true(found, modes)
            return shift, found[is_settled], modes[:, is_settled]
    return shift, found[:0], modes[:, :0]


class _Search:
    """The resonances of a nonlinear problem that have been found so far, with their modes."""

    def __init__(self, solver: Solver, near: complex, count: int, size: int) -> None:
        self._solver, self._near, self._count = solver, near, count
        self.k, self.modes, self._shifts = np.empty(0, complex), np.empty((size, 0)), np.empty(0)

    @property
    def radius(self) -> float:
        """The distance from the target within which a further resonance would be wanted."""
        distances = np.sort(np.abs(self.k - self._near))
        return distances[self._count - 1] if len(distances) >= self._count else np.inf

    def is_idle(self, k: complex) -> bool:
        """Tell whether a search that has come to k will find nothing new that is wanted."""
        is_known = (np.abs(self.k - k) < _KNOWN * abs(k)).any()
        return bool(is_known or abs(k - self._near) > _MISPLACED * self.radius)

    def start_at(self, start: complex, count: int, is_idle: Callable[[complex], bool]) -> None:
        """Add the resonances to which a start converges, if they are new."""
        shift, found, vectors = _iterated(self._solver, start, count, is_idle)
        is_new = (np.abs(found[:, None] - self._shifts) >= _CLUSTER * abs(shift)).all(axis=1)
        self.k = np.append(self.k, found[is_new])
        self.modes = np.hstack([self.modes, vectors[:, is_new]])
        self._shifts = np.append(self._shifts, [shift] * bool(len(found)))


def nearest_resonances(solver: Solver, near: complex, count: int) -> tuple[ndarray, ndarray]:
    """Return up to `count` resonances, the nearest first, and their modes as columns."""
    shift = near + _SHIFT * abs(near)
    # A grating's Rayleigh maps are linearised in k. That adds false eigenvalues, and moves the
    # resonances far from the shift, so more than `count` are sought.
    spare = fitted.EXTRA_MODES * (solver.problem.keywords["period"] is not None)
    with timed("Arnoldi iteration"):
        k, modes = _true_modes(_ShiftInverted(solver, shift), near, count + spare)
    if not _is_nonlinear(solver.at(shift)):
        return k, modes
    search = _Search(solver, near, count, len(modes))
    for number, start in enumerate(k):
        is_close = np.abs(k - start) < _CLUSTER * abs(start)
        if not is_close[:number].any() and abs(start - near) < _MISPLACED * search.radius:
            search.start_at(start, is_close.sum(), lambda _: False)
    # A linearisation elsewhere does not see the resonances that cling to a branch point.
    reach = min(search.radius, near.real)
    ends = solver.problem.waves[0], max(near.real - reach, _STATIC * abs(near)), near.real + reach
    branches = np.concatenate([c.branch_points(*ends) for c in solver.at(shift).closures])
    for point in sorted(branches, key=lambda point: abs(point - near))[:_MOST_BRANCHES]:
        for side in (-1, 1):
            search.start_at(point * (1 + side * _BESIDE), 1, search.is_idle)
    return _nearest(search.k, search.modes, near, count)
