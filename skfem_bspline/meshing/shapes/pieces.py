"""Smooth stretches of a boundary. In this folder, a point x + i y is a complex number."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from numpy import ndarray

_STEP = 1e-4
"""For differences in t: it leaves eight digits of the curvature."""
_SAMPLE_TURN, _MAX_HALVINGS = 0.013, 12
"""A polyline's steps are halved, at most so often, where it turns by more radians than this."""
_PROJECTION_STEPS = 4
"""Gauss-Newton steps toward the nearest point of a piece."""


def as_complex(x: ndarray) -> ndarray:
    """Return points (2, ...) as complex numbers."""
    return x[0] + 1j * x[1]


def as_real(z: ndarray) -> ndarray:
    """Return complex numbers as points (2, ...)."""
    return np.array([np.real(z), np.imag(z)])


def turning_angles(z: ndarray) -> ndarray:
    """Return the angle by which a polyline turns left at each of its inner points."""
    steps = z[1:] - z[:-1]
    return np.angle(steps[1:] * steps[:-1].conj())


def closed_turning_angles(z: ndarray) -> ndarray:
    """Return the angle by which a closed polygon turns left at each of its vertices."""
    return turning_angles(np.concatenate([z[-1:], z, z[:1]]))


def extent(z: ndarray) -> float:
    """Return the longer side of the box around points."""
    return float(max(np.ptp(z.real), np.ptp(z.imag)))


@dataclass(frozen=True, eq=False)
class Piece:
    """A smooth stretch of a boundary: points(t), of shape (2, n), for t in [0, 1]."""

    points: Callable[[ndarray], ndarray]
    is_straight: bool
    is_closed: bool = False
    """Whether its end runs smoothly into its start."""

    @classmethod
    def segment(cls, start: complex, end: complex) -> "Piece":
        """Return the straight piece between two points; it hits both exactly."""
        return cls(lambda t: as_real(np.where(t == 1, end, start + (end - start) * t)), True)

    def within_range(self, t: ndarray) -> ndarray:
        """Return parameters that are wrapped around, or held at the ends."""
        return t % 1 if self.is_closed else np.minimum(np.maximum(t, 0.0), 1.0)

    def at(self, t: ndarray) -> ndarray:
        """Return the points at parameters of any shape."""
        return as_complex(self.points(self.within_range(np.ravel(t)))).reshape(np.shape(t))

    def motion(self, t: ndarray) -> tuple[ndarray, ndarray, ndarray]:
        """Return the points z, the velocities z' and the curvatures at the parameters t, (n,).

        The curvature Im(z'' conj(z')) / |z'|^3 is positive in a left turn. The derivatives are
        central differences, which are taken a step inside at the ends of an open piece.
        """
        if self.is_straight:
            return self.at(t), np.full(len(t), self.ends[1] - self.ends[0]), np.zeros(len(t))
        middle = t if self.is_closed else np.clip(t, _STEP, 1 - _STEP)
        before, at, after = self.at(np.array([middle - _STEP, middle, middle + _STEP]))
        z = at if (middle == t).all() else self.at(t)
        first = (after - before) / (2 * _STEP)
        second = (after - 2 * at + before) / _STEP**2
        curvature = (second * first.conj()).imag / np.abs(first) ** 3
        return z, first + (t - middle) * second, curvature

    @cached_property
    def ends(self) -> ndarray:
        return self.at(np.array([0.0, 1.0]))

    @cached_property
    def samples(self) -> tuple[ndarray, ndarray]:
        """The parameters and the points of a polyline that is close to the piece."""
        if self.is_straight:
            return np.array([0.0, 1.0]), self.ends
        t = np.linspace(0, 1, 513 if self.is_closed else 33)
        for _ in range(_MAX_HALVINGS):
            is_sharp = np.pad(np.abs(turning_angles(self.at(t))) > _SAMPLE_TURN, 1)
            if not is_sharp.any() or len(t) > 2**15:
                break
            t = np.union1d(t, ((t[:-1] + t[1:]) / 2)[is_sharp[:-1] | is_sharp[1:]])
        return t, self.at(t)

    @cached_property
    def line(self) -> shapely.LineString:
        return shapely.linestrings(*as_real(self.samples[1]))

    @cached_property
    def sag(self) -> float:
        """Twice the largest distance from the polyline to the piece, at the steps' midpoints."""
        if self.is_straight:
            return 0.0
        t, z = self.samples
        offsets = (self.at((t[:-1] + t[1:]) / 2) - z[:-1]) * np.exp(-1j * np.angle(np.diff(z)))
        return 2 * float(np.abs(offsets.imag).max())

    def nearest(self, z: ndarray, guess: ndarray | None = None) -> ndarray:
        """Return the parameters of the points of the piece that are nearest to z, shape (n,).

        The iteration starts from the parameters `guess`; for None, from the polyline's nearest.
        """
        t, samples = self.samples
        if self.is_straight:
            return np.clip(((z - samples[0]) / (samples[1] - samples[0])).real, 0, 1)
        if guess is None:
            along = shapely.line_locate_point(self.line, shapely.points(*as_real(z)))
            guess = np.interp(along, np.append(0, np.cumsum(np.abs(np.diff(samples)))), t)
        longest = np.diff(t).max()
        for _ in range(_PROJECTION_STEPS):
            point, velocity, _ = self.motion(guess)
            step = ((z - point) / velocity).real
            guess = self.within_range(guess + np.clip(step, -longest, longest))
        return guess

    def part(self, start: float, stop: float, ends: ndarray) -> "Piece":
        """Return the stretch between two parameters, corrected linearly to hit `ends` exactly."""
        if (start, stop) == (0, 1) and (ends == self.ends).all():
            return self
        if self.is_straight:
            return Piece.segment(*ends)
        first, last = ends - self.at(np.array([start, stop]))

        def points(t: ndarray) -> ndarray:
            z = self.at(start + (stop - start) * t) + (1 - t) * first + t * last
            return as_real(np.select([t == 0, t == 1], list(ends), z))

        return Piece(points, False, self.is_closed and ends[0] == ends[1])

    def mapped(self, matrix: ndarray, shift: ndarray, is_reversed: bool) -> "Piece":
        """Return the image under x -> matrix x + shift."""

        def points(t: ndarray) -> ndarray:
            x, y = self.points(1 - t if is_reversed else t)
            # A matrix product may round a shared end differently for two pieces.
            return matrix[:, :1] * x + matrix[:, 1:] * y + shift[:, None]

        return Piece(points, self.is_straight, self.is_closed)
