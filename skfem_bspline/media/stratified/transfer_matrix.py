"""The waves exp(i xi x) f(y) of a stack of layers, by transfer matrices.

With a = 1 / density, the state (f, a f') is continuous. It is carried inward from the side on which
the wave is outgoing, which is the way it grows, and the logarithm of its size is kept apart. So
thick metals, evanescent waves and waves that graze a layer all keep their digits.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ..background import BOTTOM, TOP, Background
from ..conditions import Impedance, SoundSoft


class State(NamedTuple):
    """f and a f', each divided by exp(scale)."""

    value: ndarray
    flux: ndarray
    scale: ndarray


def outward(side: int) -> int:
    """Return the sign of y on the way out through the top or the bottom."""
    return 1 if side == TOP else -1


class Profiles:
    """The two solutions f for each xi: one is outgoing at the top, and one at the bottom.

    Parameters
    ----------
    xi
        Shape (n,).
    known
        A stratum and its vertical wavenumbers, if an angle gives those: at grazing incidence, xi
        has lost their digits.

    Attributes
    ----------
    vertical
        The wavenumber along y in each stratum, with Im >= 0; shape (strata, n).
    stiffness
        a along y, in each stratum.
    """

    def __init__(
        self,
        background: Background,
        k: float,
        xi: ndarray,
        known: tuple[int, ndarray] | None = None,
    ) -> None:
        self._background, self._k, self.xi = background, k, xi
        across, self.stiffness, masses = np.array(
            [(m.tensor[0, 0], m.tensor[1, 1], m.mass) for m in background.media], dtype=complex
        ).T
        ratios, squares = (across / self.stiffness).real, k**2 * masses / self.stiffness
        if known is None:
            squares = squares[:, None] - ratios[:, None] * xi**2
        else:
            ratios = (ratios / ratios[known[0]])[:, None]
            squares = squares[:, None] - ratios * squares[known[0]] + ratios * known[1] ** 2
        roots = np.sqrt(squares)
        # The cut lies just below the real axis, so that rounding cannot turn a wave around.
        self.vertical = np.where(roots.imag < -1e-14 * roots.real, -roots, roots)

    def admittance(self, stratum: int) -> ndarray:
        """Return a times the vertical wavenumber: k times the power of a unit wave, if real."""
        return self.stiffness[stratum] * self.vertical[stratum]

    def _start(self, side: int) -> State:
        kind, one = self._background.kinds[side], np.ones(len(self.xi), dtype=complex)
        if isinstance(kind, SoundSoft):
            return State(0 * one, self._k * one, 0 * one)
        admittance = self.admittance(side) * (not self._background.is_wall[side])
        if isinstance(kind, Impedance):
            admittance = self._k * self._background.media[side].compliance * kind.beta * one
        return State(one, 1j * outward(side) * admittance, 0 * one)

    def _carried(self, state: State, side: int, stratum: int, distance: ndarray | float) -> State:
        """Return the state at a distance further from the side, within one stratum."""
        beta, a = self.vertical[stratum], self.stiffness[stratum] * outward(side)
        phase = 1j * beta * distance
        change = np.expm1(2 * phase)
        cosine = 1 + change / 2
        sine = np.where(beta == 0, distance, change * (-0.5j / np.where(beta == 0, 1, beta)))
        return State(
            cosine * state.value - sine * (state.flux / a),
            cosine * state.flux + sine * (a * beta**2 * state.value),
            state.scale - phase,
        )

    @cached_property
    def _at_interfaces(self) -> dict[int, list[State]]:
        found, thicknesses = {}, list(enumerate(-np.diff(self._background.heights), 1))
        for side in (TOP, BOTTOM):
            states = [self._start(side)]
            for stratum, thickness in thicknesses[:: outward(side)]:
                value, flux, scale = self._carried(states[-1], side, stratum, thickness)
                size = np.abs(value) + np.abs(flux) / self._k
                states.append(State(value / size, flux / size, scale + np.log(size)))
            found[side] = states[:: outward(side)]
        return found

    def state(self, side: int, y: ndarray, stratum: int) -> State:
        """Return the solution that is outgoing on a side, at heights (m,), in the shape (m, n)."""
        heights = self._background.heights
        nearest = stratum - 1 if side == TOP else stratum
        if nearest in range(len(heights)):
            distance = outward(side) * (heights[nearest] - y)[:, None]
            return self._carried(self._at_interfaces[side][nearest], side, stratum, distance)
        phase = 1j * outward(side) * np.outer(y - heights[side], self.vertical[side])
        start = self._start(side)
        return State(start.value + 0 * phase, start.flux + 0 * phase, phase)

    def scaled(
        self, side: int, y: ndarray, stratum: int, factor: ndarray, scale: ndarray
    ) -> ndarray:
        """Return f and f' of that solution, times factor * exp(scale), in the shape (2, m, n)."""
        state = self.state(side, y, stratum)
        size = factor * np.exp(state.scale + scale)
        return np.array([state.value * size, state.flux * size / self.stiffness[stratum]])

    @cached_property
    def wronskian(self) -> tuple[ndarray, ndarray]:
        """a (f_top' f_bottom - f_top f_bottom') over exp(scale), and that scale. A mode has 0."""
        up, down = (self._at_interfaces[side][0] for side in (TOP, BOTTOM))
        return up.flux * down.value - up.value * down.flux, up.scale + down.scale

    def response(self, side: int, y: ndarray, stratum: int) -> ndarray:
        """Return f and f', shape (2, m, n), for exp(-+ i beta y) coming in from a side."""
        wronskian, scale = self.wronskian
        phase = 1j * outward(side) * self.vertical[side] * self._background.heights[side]
        factor = 2j * self.admittance(side) / wronskian
        return self.scaled(TOP + BOTTOM - side, y, stratum, factor, -scale - phase)
