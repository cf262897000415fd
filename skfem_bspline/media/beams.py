"""A Gaussian beam, as a sum of plane waves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from scipy.special import erf

from ..numerics.panel_quadrature import PHASE_PER_PANEL, panel_rule
from ..runtime.arguments import as_point, as_positive
from .incident import Wave, check_angle
from .stratified.plane_wave_sums import PlaneWaveSum

_NEGLIGIBLE = 12.5
"""The value of k waist sin(t) at which the amplitude is below rounding."""


@dataclass(frozen=True)
class GaussianBeam(Wave):
    """A beam that is 1 at its focus, and about exp(-(s / waist)^2) at the distance s beside it.

    It is an exact solution, not a paraxial one: the integral of the plane waves toward angle + t,
    for t within pi / 2, with amplitudes in proportion to exp(-(k waist sin(t) / 2)^2) cos(t). Among
    `Layers`, the focus is where the beam would have it without them, and the plane waves that run
    away from the layers are left out.

    Parameters
    ----------
    focus
        The point (x, y).
    waist
        The radius at the focus.
    angle
        The direction of travel, in radians.
    """

    focus: Sequence[float] | ndarray
    waist: float
    angle: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "focus", tuple(as_point(self.focus, "The focus").tolist()))
        as_positive(self.waist, "The waist")
        check_angle(self.angle)

    def _at(self, x: ndarray, k: complex) -> ndarray:
        """Return the beam and its gradient, shape (3, ...), at points (2, ...)."""
        flat = np.reshape(x, (2, -1)) - np.reshape(self.focus, (2, 1))
        is_finite = np.isfinite(flat).all(axis=0)
        angles, weights = plane_waves(self, k, np.hypot(*flat[:, is_finite]).max(initial=0.0))
        vertical = 1j * k * np.sin(angles)

        def profiles(y: ndarray) -> ndarray:
            return np.exp(np.outer(y, vertical)) * np.array([[vertical**0], [vertical]])

        values = np.full((3, len(is_finite)), np.nan, dtype=complex)
        waves = PlaneWaveSum(k * np.cos(angles), weights)
        values[:, is_finite] = waves.at(flat[:, is_finite], profiles)
        return values.reshape(3, *np.shape(x)[1:])

    def value(self, x: ndarray, k: complex) -> ndarray:
        return self._at(x, k)[0]

    def gradient(self, x: ndarray, k: complex) -> ndarray:
        return self._at(x, k)[1:]


def plane_waves(
    beam: GaussianBeam,
    k: complex,
    reach: float,
    turns: tuple[float, float] = (-np.pi, np.pi),
    probe: Callable[[ndarray], ndarray] | None = None,
) -> tuple[ndarray, ndarray]:
    """Return the directions of a beam's plane waves, and their values at its focus.

    They are the nodes and weights of a rule for the beam's integral over t, with the amplitude

        b / (sqrt(pi) erf(b)) exp(-(b sin(t))^2) cos(t),    b = k waist / 2.

    The rule suffices within `reach` of the focus, and covers the t between the two `turns`. It also
    resolves `probe`, a function of the directions, unless that is None.
    """
    width = abs(k) * beam.waist / 2
    widest = np.arcsin(min(_NEGLIGIBLE / (2 * width), 1))

    def amplitudes(t: ndarray) -> ndarray:
        return np.exp(-((width * np.sin(t)) ** 2)) * np.cos(t) * width / np.sqrt(np.pi) / erf(width)

    t, weights = panel_rule(
        np.clip([-widest, widest], *turns),
        PHASE_PER_PANEL / (abs(k) * reach + 6 * width + 8),
        None if probe is None else lambda t: amplitudes(t) * probe(beam.angle + t),
    )
    return beam.angle + t, weights * amplitudes(t)
