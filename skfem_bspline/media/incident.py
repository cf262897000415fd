"""Incident waves. They can be added, and multiplied by numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Number

import numpy as np
from numpy import ndarray
from scipy import special

from ..runtime.arguments import as_point


def hankel(order: int, z: ndarray) -> ndarray:
    """Return H^(1) of order 0 or 1; for real z, through the much faster real Bessel functions."""
    if np.iscomplexobj(z):
        return special.hankel1(order, z)
    values = np.empty(np.shape(z), dtype=complex)
    values.real = (special.j0, special.j1)[order](z)
    values.imag = (special.y0, special.y1)[order](z)
    return values


def check_angle(angle: object) -> None:
    """Raise an error unless the direction of a wave is one real number."""
    number = np.asarray(angle)
    if number.ndim or number.dtype.kind not in "iuf" or not np.isfinite(number):
        raise ValueError(
            f"The angle must be one finite real number, not {angle!r}. For several angles, pass a "
            "list of waves."
        )


class Wave:
    """A solution of the Helmholtz equation, for any wavenumber: the base class for your own.

    Define `value` and `gradient`; the solvers check both against the equation at a few points. In a
    uniform background they get its wavenumber, k times the index. Among `Layers` they get k, and
    must give the whole field of the layers, as a guided wave does.

    Waves can be added, also by `sum`, and multiplied or divided by numbers.

    Examples
    --------
    >>> class Standing(Wave):
    ...     def value(self, x, k):
    ...         return np.cos(k * x[0])
    ...
    ...     def gradient(self, x, k):
    ...         return np.array([-k * np.sin(k * x[0]), 0 * x[1]])
    >>> print((Standing() / 2).value(np.zeros(2), 3.0))
    (0.5+0j)
    """

    def value(self, x: ndarray, k: complex) -> ndarray:
        """Return the wave at points (2, ...), shape (...)."""
        raise NotImplementedError(f"{type(self).__name__} needs a method value(self, x, k).")

    def gradient(self, x: ndarray, k: complex) -> ndarray:
        """Return the gradient of the wave, shape (2, ...)."""
        raise NotImplementedError(f"{type(self).__name__} needs a method gradient(self, x, k).")

    def __radd__(self, other: int) -> "Wave":
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __add__(self, other: "Wave") -> "Wave":
        if not isinstance(other, Wave):
            return NotImplemented
        return Superposition(summands(self) + summands(other))

    def __mul__(self, factor: complex) -> "Wave":
        if not isinstance(factor, Number):
            return NotImplemented
        if not np.isfinite(factor):
            raise ValueError(f"The amplitude of a wave must be finite, not {factor}.")
        return Superposition(tuple((factor * weight, wave) for weight, wave in summands(self)))

    __rmul__ = __mul__

    def __truediv__(self, divisor: complex) -> "Wave":
        return self * (1 / divisor) if isinstance(divisor, Number) else NotImplemented

    def __neg__(self) -> "Wave":
        return self * -1

    def __sub__(self, other: "Wave") -> "Wave":
        return self + -other


@dataclass(frozen=True)
class Superposition(Wave):
    """A weighted sum of waves; the empty sum is no wave at all."""

    terms: tuple[tuple[complex, Wave], ...] = ()

    def value(self, x: ndarray, k: complex) -> ndarray:
        zero = np.zeros(np.shape(x)[1:], dtype=complex)
        with np.errstate(invalid="ignore"):  # a point source is infinite at its position
            return sum((weight * wave.value(x, k) for weight, wave in self.terms), zero)

    def gradient(self, x: ndarray, k: complex) -> ndarray:
        zero = np.zeros(np.shape(x), dtype=complex)
        with np.errstate(invalid="ignore"):
            return sum((c * np.asarray(wave.gradient(x, k)) for c, wave in self.terms), zero)


NO_WAVE: Wave = Superposition()


@dataclass(frozen=True)
class PlaneWave(Wave):
    """exp(i k (x cos(angle) + y sin(angle))), which travels toward `angle`, in radians."""

    angle: float = 0.0

    def __post_init__(self) -> None:
        check_angle(self.angle)

    def value(self, x: ndarray, k: complex) -> ndarray:
        return np.exp(1j * k * (np.cos(self.angle) * x[0] + np.sin(self.angle) * x[1]))

    def gradient(self, x: ndarray, k: complex) -> ndarray:
        slope = 1j * k * self.value(x, k)
        return np.array([np.cos(self.angle) * slope, np.sin(self.angle) * slope])


@dataclass(frozen=True)
class PointSource(Wave):
    """``(i / 4) H_0^(1)(k |x - position|)``, the field of a unit source at position = (x, y).

    In a background it is still that of a unit source, so it has the density there as a factor.
    """

    position: Sequence[float] | ndarray

    def __post_init__(self) -> None:
        object.__setattr__(self, "position", tuple(as_point(self.position, "position").tolist()))

    def _reach(self, x: ndarray) -> tuple[ndarray, ndarray]:
        """Return x - position and its length, which is analytic for complex points."""
        reach = np.array([x[0] - self.position[0], x[1] - self.position[1]])
        return reach, np.sqrt(reach[0] ** 2 + reach[1] ** 2)

    def value(self, x: ndarray, k: complex) -> ndarray:
        with np.errstate(invalid="ignore"):
            return 0.25j * hankel(0, k * self._reach(x)[1])

    def gradient(self, x: ndarray, k: complex) -> ndarray:
        reach, distance = self._reach(x)
        with np.errstate(invalid="ignore", divide="ignore"):
            return -0.25j * k * hankel(1, k * distance) * reach / distance


def summands(wave: Wave) -> tuple[tuple[complex, Wave], ...]:
    """Return the amplitudes and the simple waves whose sum a wave is."""
    return wave.terms if isinstance(wave, Superposition) else ((1.0, wave),)


Incident = Wave | Sequence[Wave] | None
"""The value of `incident=`."""


def as_waves(incident: Incident) -> tuple[list[Wave], bool]:
    """Return the waves to solve for, and whether they came as a list."""
    if incident is None or isinstance(incident, Wave):
        return [incident or NO_WAVE], False
    waves = list(incident) if np.iterable(incident) else []
    if not waves or not all(isinstance(wave, Wave) for wave in waves):
        raise TypeError(
            f"incident must be a Wave, such as a PlaneWave, or a list of them, not {incident!r}."
        )
    return waves, True


def source_positions(wave: Wave) -> ndarray:
    """Return the positions (2, n) of the point sources in a wave."""
    found = [part.position for _, part in summands(wave) if isinstance(part, PointSource)]
    return np.array(found, dtype=float).reshape(-1, 2).T
