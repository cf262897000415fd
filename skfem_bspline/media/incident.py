"""Incident waves. They can be added, and multiplied by numbers."""

from collections.abc import Container, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Number
from typing import Literal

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


class Feed(Wave):
    """A wave that only a closure knows, such as the mode of a port. It has no background field."""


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


def _checked_dipole(dipole: object) -> tuple[complex, complex]:
    """Return a dipole's moment as a pair of numbers, or raise an error."""
    try:
        moment = np.array(dipole)
    except ValueError:
        moment = np.empty(0)
    if moment.dtype.kind not in "iufc" or moment.shape != (2,) or not np.isfinite(moment).all():
        raise ValueError(f"dipole must be a pair of finite numbers (px, py), not {dipole!r}.")
    return tuple((moment + 0.0).tolist())


@dataclass(frozen=True)
class PointSource(Wave):
    """``(i / 4) H_0^(1)(k |x - position|)``, the field of a unit source; or that of a dipole.

    In a background it is still that of a unit source, so it has the density there as a factor. It
    may lie in a body, on a wall or in a cutting, but not on a screen.

    Parameters
    ----------
    position
        The point (x, y).
    dipole
        The moment p = (px, py), which may be complex. The field is then p . grad of the unit
        source's field, where the gradient is by the position. With H along z, an electric dipole
        along (dx, dy) has p in proportion to (-dy, dx) / permittivity.
    """

    position: Sequence[float] | ndarray
    _: KW_ONLY
    dipole: Sequence[complex] | ndarray | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "position", tuple(as_point(self.position, "position").tolist()))
        if self.dipole is not None:
            object.__setattr__(self, "dipole", _checked_dipole(self.dipole))

    def __repr__(self) -> str:
        moment = "" if self.dipole is None else f", dipole={self.dipole}"
        return f"PointSource(position={self.position}{moment})"

    def _polar(self, x: ndarray) -> tuple[ndarray, ndarray]:
        """Return r and e in x - position = r e; both are analytic for complex points."""
        reach = np.array([x[0] - self.position[0], x[1] - self.position[1]])
        distance = np.sqrt(reach[0] ** 2 + reach[1] ** 2)
        return distance, reach / distance

    def value(self, x: ndarray, k: complex) -> ndarray:
        with np.errstate(invalid="ignore", divide="ignore"):
            r, e = self._polar(x)
            if self.dipole is None:
                return 0.25j * hankel(0, k * r)
            return 0.25j * k * hankel(1, k * r) * np.tensordot(self.dipole, e, 1)

    def gradient(self, x: ndarray, k: complex) -> ndarray:
        with np.errstate(invalid="ignore", divide="ignore"):
            r, e = self._polar(x)
            h1 = hankel(1, k * r)
            if self.dipole is None:
                return -0.25j * k * h1 * e
            radial = (k * hankel(0, k * r) - 2 * h1 / r) * np.tensordot(self.dipole, e, 1)
            return 0.25j * k * (radial * e + np.multiply.outer(self.dipole, h1 / r))


def summands(wave: Wave) -> tuple[tuple[complex, Wave], ...]:
    """Return the amplitudes and the simple waves whose sum a wave is."""
    return wave.terms if isinstance(wave, Superposition) else ((1.0, wave),)


def without_feeds(wave: Wave) -> Wave:
    """Return the part of a wave that has a background field."""
    terms = tuple(term for term in summands(wave) if not isinstance(term[1], Feed))
    return wave if len(terms) == len(summands(wave)) else Superposition(terms)


Incident = Wave | Sequence[Wave] | Literal[0] | None
"""The value of `incident=`; 0 stands for no wave."""


def as_waves(incident: Incident) -> tuple[list[Wave], bool]:
    """Return the waves to solve for, and whether they came as a list."""
    if isinstance(incident, Wave):
        return [incident], False
    if incident is None or (isinstance(incident, Number) and incident == 0):
        return [NO_WAVE], False
    waves = list(incident) if np.iterable(incident) else []
    if not waves or not all(isinstance(wave, Wave) for wave in waves):
        raise TypeError(
            f"incident must be a Wave, such as a PlaneWave, a list of them, or 0 for none; not "
            f"{incident!r}."
        )
    return waves, True


Position = tuple[float, float]


def source_weights(wave: Wave) -> dict[Position, ndarray]:
    """Return the monopole and the dipole (m, px, py) at each position of a wave's point sources."""
    weights: dict = {}
    for amplitude, part in summands(wave):
        if isinstance(part, PointSource):
            unit = np.array([1, 0, 0] if part.dipole is None else [0, *part.dipole], dtype=complex)
            weights[part.position] = weights.get(part.position, 0) + amplitude * unit
    return weights


def source_positions(wave: Wave) -> ndarray:
    """Return the positions (2, n) of the point sources in a wave."""
    return np.array(list(source_weights(wave)), dtype=float).reshape(-1, 2).T


def split_sources(wave: Wave, positions: Container[Position]) -> tuple[Wave, Wave]:
    """Return a wave's point sources at some positions, and the rest of the wave."""
    chosen, rest = list[tuple[complex, Wave]](), list[tuple[complex, Wave]]()
    for term in summands(wave):
        is_chosen = isinstance(term[1], PointSource) and term[1].position in positions
        (chosen if is_chosen else rest).append(term)
    return Superposition(tuple(chosen)), Superposition(tuple(rest))
