"""The waves exp(i xi x) f(y) of a stack of layers, by transfer matrices.

In a stratum, f'' + beta^2 f = 0 with beta^2 = (k^2 mass - a_xx xi^2) / a, where a = a_yy and a_xx
are entries of 1 / density. The state (f, a f') is continuous, and over a distance h it changes by

    [[cos(beta h), sin(beta h) / (a beta)], [-a beta sin(beta h), cos(beta h)]].

It is carried inward from the side on which the wave is outgoing, which is the way it grows, and
the logarithm of its size is kept apart. So thick metals, evanescent waves and waves that graze a
layer all keep their digits.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ..background import BOTTOM, TOP, Background, outward
from ..materials import wave_vectors

_Known = tuple[int, ndarray] | None


class State(NamedTuple):
    """f and a f', each divided by exp(scale)."""

    value: ndarray
    flux: ndarray
    scale: ndarray


class Profiles:
    """The two solutions f for each xi: one is outgoing at the top, and one at the bottom.

    Parameters
    ----------
    xi
        The wavenumbers along x, shape (n,).
    known
        A stratum and its beta (n,), if an angle gives those: at grazing incidence, xi has lost
        their digits. With None, all beta come from xi.

    Attributes
    ----------
    vertical
        beta in each stratum, with Im >= 0 if k is real; shape (strata, n).
    stiffness
        a in each stratum, shape (strata,).
    """

    def __init__(
        self, background: Background, k: complex, xi: ndarray, known: _Known = None
    ) -> None:
        self._background, self._k, self.xi = background, k, xi
        coefficients = [(m.tensor[0, 0], m.tensor[1, 1], m.mass) for m in background.media]
        a_xx, self.stiffness, masses = np.array(coefficients, dtype=complex).T
        ratios = (a_xx / self.stiffness).real[:, None]
        at_normal = (k**2 * masses / self.stiffness)[:, None]
        if known is None:
            squares = at_normal - ratios * xi**2
        else:
            stratum, beta = known
            ratios = ratios / ratios[stratum]
            # xi is real, so a slight loss in that stratum stays in its beta, and reaches no other.
            squares = at_normal - ratios * at_normal[stratum].real + ratios * beta**2
        roots = np.sqrt(squares)
        # The cut lies just below the real axis, so that rounding cannot turn a wave around.
        # For a resonance, whose waves grow on their way out, it goes down from each anomaly.
        self.vertical = np.where(roots.imag < -(1 if k.imag else 1e-14) * roots.real, -roots, roots)

    @classmethod
    def arriving(cls, background: Background, k: float, side: int, angles: ndarray) -> "Profiles":
        """Return the profiles of the plane waves that come from a side, toward the angles (n,)."""
        xi, beta = wave_vectors(background.media[side], k, angles).real
        # Along the layers, the response is a limit of 0 / 0.
        return cls(background, k, xi, (side, np.maximum(np.abs(beta), 1e-100 * k)))

    def admittance(self, stratum: int) -> ndarray:
        """Return a beta, shape (n,). If it is real, it is k times the power of a unit wave."""
        return self.stiffness[stratum] * self.vertical[stratum]

    def _outgoing(self, side: int) -> State:
        """Return the state, at the outermost interface, that leaves there or meets the ground."""
        one = np.ones(len(self.xi), dtype=complex)
        if side not in self._background.grounds:
            return State(one, 1j * outward(side) * self.admittance(side), 0 * one)
        value, flux = self._background.grounds[side].cauchy_data(self._background.media[side])
        return State(value * one, outward(side) * self._k * flux * one, 0 * one)

    def _carried(self, state: State, side: int, stratum: int, distance: ndarray | float) -> State:
        """Return the state at a distance further from the side, within one stratum."""
        beta, a = self.vertical[stratum], self.stiffness[stratum] * outward(side)
        phase = 1j * beta * distance
        change = np.expm1(2 * phase)
        # cos(beta h) and sin(beta h) / beta, times exp(phase), which keeps both bounded.
        cosine = 1 + change / 2
        sine = np.where(beta == 0, distance, change * (-0.5j / np.where(beta == 0, 1, beta)))
        value = cosine * state.value - sine * (state.flux / a)
        flux = cosine * state.flux + sine * (a * beta**2 * state.value)
        return State(value, flux, state.scale - phase)

    @cached_property
    def _at_interfaces(self) -> dict[int, list[State]]:
        """For each side, the state of its outgoing solution at each interface, from the top."""
        found, thicknesses = {}, list(enumerate(-np.diff(self._background.heights), 1))
        for side in (TOP, BOTTOM):
            states = [self._outgoing(side)]
            for stratum, thickness in thicknesses[:: outward(side)]:
                value, flux, scale = self._carried(states[-1], side, stratum, thickness)
                size = np.abs(value) + np.abs(flux) / abs(self._k)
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
        start = self._outgoing(side)
        return State(start.value + 0 * phase, start.flux + 0 * phase, phase)

    def scaled(
        self, side: int, y: ndarray, stratum: int, factor: ndarray, scale: ndarray
    ) -> ndarray:
        """Return f and f' of a side's outgoing solution, times factor * exp(scale); (2, m, n)."""
        state = self.state(side, y, stratum)
        size = factor * np.exp(state.scale + scale)
        return np.array([state.value * size, state.flux * size / self.stiffness[stratum]])

    @cached_property
    def wronskian(self) -> tuple[ndarray, ndarray]:
        """W = a (f_top' f_bottom - f_top f_bottom') over exp(scale), and that scale; each (n,).

        W is the same at all heights, and is zero for a guided mode.
        """
        up, down = (self._at_interfaces[side][0] for side in (TOP, BOTTOM))
        return up.flux * down.value - up.value * down.flux, up.scale + down.scale

    def response(self, side: int, y: ndarray, stratum: int) -> ndarray:
        """Return f and f', shape (2, m, n), for exp(-+ i beta y) coming in from a side.

        It is 2 i a beta / W times the solution that is outgoing on the other side.
        """
        wronskian, scale = self.wronskian
        phase = 1j * outward(side) * self.vertical[side] * self._background.heights[side]
        factor = 2j * self.admittance(side) / wronskian
        return self.scaled(TOP + BOTTOM - side, y, stratum, factor, -scale - phase)


def at_interfaces(
    background: Background, k: float, profile: Callable[[ndarray, int], ndarray]
) -> ndarray:
    """Return a mixture of f and f' at each interface, shape (interfaces, n).

    Every guided wave shows in it, so a rule over xi that resolves it resolves the field. `profile`
    takes heights (m,) and their stratum to f and f', shape (2, m, n).
    """
    heights = np.array(background.heights)
    values, slopes = np.hstack(list(map(profile, heights[:, None], background.strata(heights))))
    return k * values + 0.3 * slopes
