"""Exact solutions to compare with: an outgoing cylindrical wave, and the series of a disk.

They use none of the solver's laws or forms, so that they can check those.
"""

from typing import cast

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike
from scipy import special

from ..media.conditions import Condition, Impedance, SoundHard, SoundSoft
from ..media.incident import PlaneWave, hankel
from ..media.materials import Material
from ..meshing.shapes.closed import Disk
from ..runtime.arguments import as_point, as_points, as_positive
from ..splines.evaluation import chunks

_UNDERFLOW = 1e-280
"""Below this, a Bessel function has lost the digits that the recurrence would start from."""


def _cartesian(radial: ndarray, angular: ndarray, theta: ndarray) -> ndarray:
    """Return the components along x and y of a vector with these polar components."""
    cosine, sine = np.cos(theta), np.sin(theta)
    return np.array([radial * cosine - angular * sine, radial * sine + angular * cosine])


def _polar(x: ArrayLike, center: ndarray) -> tuple[ndarray, ndarray]:
    """Return the distances and the angles of points (2, ...) around a centre."""
    dx, dy = (as_points(x).T - center).T
    return np.hypot(dx, dy), np.arctan2(dy, dx)


def _bessel_table(top: int, z: ndarray) -> ndarray:
    """Return J_m(z) for m = -1 to top, by the stable downward recurrence where it can start."""
    table = np.empty((top + 2, len(z)), dtype=z.dtype)
    table[-2:] = special.jv([[top - 1], [top]], z)
    underflows = np.abs(table[-1]) < _UNDERFLOW
    step = 2 / np.where(underflows, np.inf, z)
    for m in range(top - 1, -1, -1):
        table[m] = m * step * table[m + 1] - table[m + 2]
    table[:, underflows] = special.jv(np.arange(-1, top + 1)[:, None], z[underflows])
    return table


class HankelWave:
    """The outgoing wave H_m^(1)(k r) exp(i m theta); call it on points (2, ...).

    Parameters
    ----------
    k
        The wavenumber.
    order
        m.
    center
        The origin of the polar coordinates.
    """

    def __init__(self, k: float, *, order: int = 0, center: ArrayLike = (0.0, 0.0)) -> None:
        self.k, self.order = as_positive(k, "The wavenumber k"), order
        self.center = as_point(center, "The center")

    def __call__(self, x: ArrayLike) -> ndarray:
        r, theta = _polar(x, self.center)
        return special.hankel1(self.order, self.k * r) * np.exp(1j * self.order * theta)

    def gradient(self, x: ArrayLike) -> ndarray:
        """Return the gradient, shape (2, ...)."""
        r, theta = _polar(x, self.center)
        radial = self.k * special.h1vp(self.order, self.k * r) * np.exp(1j * self.order * theta)
        return _cartesian(radial, 1j * self.order * self(x) / r, theta)


class DiskSeries:
    """The field that a disk scatters from a plane wave; call it on points (2, ...).

    Outside, it is the sum of c_m i^m H_m^(1)(k r) exp(i m (theta - angle)) over all integers m. A
    penetrable disk has a series of J_m inside. For any other disk the outer series goes on a
    little way inside, as a polygonal mesh of it needs.

    Parameters
    ----------
    disk
        A `Disk`.
    k
        The wavenumber.
    condition
        `SoundSoft`, the default, `SoundHard`, or a constant `Impedance` or `Material`.
    incident
        A `PlaneWave`; by default, along +x.
    """

    def __init__(
        self,
        disk: Disk,
        k: float,
        *,
        condition: Condition | Material | None = None,
        incident: PlaneWave | None = None,
    ) -> None:
        condition, incident = condition or SoundSoft(), incident or PlaneWave()
        if not (isinstance(disk, Disk) and isinstance(incident, PlaneWave)):
            raise TypeError("DiskSeries needs a Disk, and a PlaneWave as the incident wave.")
        if any(callable(value) for value in vars(condition).values()):
            raise ValueError("DiskSeries needs a constant impedance or material.")
        if isinstance(condition, Material) and isinstance(condition.density, tuple):
            raise ValueError("DiskSeries needs an isotropic material.")
        self.disk, self.k, self.incident = disk, as_positive(k, "The wavenumber k"), incident
        self._index = complex(condition.index) if isinstance(condition, Material) else None  # type: ignore[arg-type]
        z = self.k * disk.radius
        reach = z * max(1.0, (self._index or 1).real)
        m = np.arange(int(min(reach, 2 * z + 30) + 12 * z ** (1 / 3) + 12))
        # On the circle the total field obeys slope * du/d(kr) = value * u, so
        # c_m = -(slope J_m' - value J_m) / (slope H_m' - value H_m).
        slope: ndarray | complex
        value: ndarray | complex
        if isinstance(condition, Material):
            index, density = cast(complex, condition.index), cast(complex, condition.density)
            slope = special.jv(m, index * z)
            value = index / density * special.jvp(m, index * z)
        elif isinstance(condition, SoundSoft | SoundHard):
            slope, value = (0, 1) if isinstance(condition, SoundSoft) else (1, 0)
        elif isinstance(condition, Impedance):
            slope, value = 1, -1j * cast(complex, condition.beta)
        else:
            raise TypeError(f"DiskSeries has no series for {condition!r}.")
        weights = np.where(m, 2, 1) * 1j ** (m % 4) * incident.value(disk.center, self.k)
        denominator = slope * special.h1vp(m, z) - value * special.hankel1(m, z)
        numerator = slope * special.jvp(m, z) - value * special.jv(m, z)
        self._outer = -weights * numerator / denominator
        self._inner = weights * 2j / (np.pi * z) / denominator

    def _outside(self, r: ndarray, phi: ndarray, is_gradient: bool) -> ndarray:
        """Return the outer series (1, n) or its polar gradient (2, n), by upward recurrence."""
        z, turn = self.k * r, np.exp(1j * phi)
        sums, phase = np.zeros((1 + is_gradient, len(r)), dtype=complex), np.ones_like(turn)
        current, following = hankel(0, z), hankel(1, z)
        for m, weight in enumerate(self._outer):
            if is_gradient:
                sums[0] += (weight * self.k) * (m / z * current - following) * phase.real
                sums[1] -= (weight * m) * current * (phase.imag / r)
            else:
                sums[0] += weight * current * phase.real
            current, following = following, (2 * (m + 1) / z) * following - current
            phase *= turn
        return sums

    def _inside(self, r: ndarray, phi: ndarray, is_gradient: bool) -> ndarray:
        """Return the inner series (1, n), which is the total field, or its polar gradient."""
        assert self._index is not None
        k = self.k * (self._index if self._index.imag else self._index.real)
        m = np.arange(len(self._inner))[:, None]
        bessel = _bessel_table(len(m), k * r)
        if not is_gradient:
            return (self._inner @ (bessel[1:-1] * np.cos(m * phi)))[None]
        radial = (bessel[:-2] - bessel[2:]) * np.cos(m * phi)
        angular = -(bessel[:-2] + bessel[2:]) * np.sin(m * phi)
        return k / 2 * np.array([self._inner @ radial, self._inner @ angular])

    def _evaluate(self, x: ArrayLike, is_gradient: bool) -> ndarray:
        """Return the scattered field (...) or its gradient (2, ...) at points (2, ...)."""
        points = as_points(x)
        flat = points.reshape(2, -1)
        r, theta = _polar(flat, self.disk.center)
        is_inside = (r < self.disk.radius) & (self._index is not None)
        sums = np.empty((1 + is_gradient, len(r)), dtype=complex)
        for series, mask in ((self._inside, is_inside), (self._outside, ~is_inside)):
            members = np.flatnonzero(mask)
            for part in (members[chunk] for chunk in chunks(len(members), 40)):
                sums[:, part] = series(r[part], theta[part] - self.incident.angle, is_gradient)
        values = _cartesian(sums[0], sums[1], theta) if is_gradient else sums[0]
        incident = self.incident.gradient if is_gradient else self.incident.value
        values[..., is_inside] -= incident(flat[:, is_inside], self.k)
        return values.reshape(points.shape[not is_gradient :])

    def __call__(self, x: ArrayLike) -> ndarray:
        return self._evaluate(x, False)

    def gradient(self, x: ArrayLike) -> ndarray:
        """Return the gradient, shape (2, ...)."""
        return self._evaluate(x, True)

    def far_field(self, angles: ArrayLike) -> ndarray:
        """Return F with u ~ exp(i k r) / sqrt(r) * F, in the shape of the angles."""
        angles, m = np.asarray(angles, dtype=float), np.arange(len(self._outer))
        cosines = np.cos(np.multiply.outer(angles - self.incident.angle, m))
        shift = self.disk.center[0] * np.cos(angles) + self.disk.center[1] * np.sin(angles)
        scale = np.sqrt(2 / (np.pi * self.k)) * np.exp(-1j * (self.k * shift + np.pi / 4))
        return scale * (cosines @ (self._outer * (-1j) ** (m % 4)))
