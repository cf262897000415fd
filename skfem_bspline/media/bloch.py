"""The orders of a periodic problem: exp(i xi_m x) f_m(y), with xi_m = xi + 2 pi m / period."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from .background import Background
from .incident import Feed, PlaneWave, Wave, summands
from .materials import wave_vectors
from .stratified.transfer_matrix import Profiles

SAME_FACTOR = 1e-13
"""Waves whose Bloch factors are this close share one matrix."""


@dataclass(frozen=True)
class BlochWavenumber(Feed):
    """The wavenumber along x of a periodic field that no wave drives."""

    xi: float


@dataclass(frozen=True)
class Bloch:
    """How a field repeats: u(x + period, y) = exp(i xi period) u(x, y)."""

    period: float
    xi: float = 0.0
    side: int | None = None
    """The side that the incident wave comes from; None if there is no wave."""
    vertical: float = 0.0
    """|beta_0|, the incident wave's wavenumber along y."""

    @classmethod
    def of(cls, period: float, background: Background, wave: Wave, k: float) -> "Bloch":
        """Return the Bloch condition of an incident wave, or raise an error if it has none."""
        if isinstance(wave, BlochWavenumber):
            return cls(period, wave.xi)
        found = []
        for _, part in summands(wave):
            if not isinstance(part, PlaneWave):
                raise ValueError(
                    f"With period=, the incident wave must be a PlaneWave; {part!r} does not "
                    "repeat from cell to cell. Leave period= out, and give a finite row of cells."
                )
            side = background.arrival_side(part.angle)
            xi, vertical = wave_vectors(background.media[side], k, np.array(part.angle)).real
            found.append(cls(period, float(xi), side, abs(float(vertical))))
        if any(abs(other.factor - found[0].factor) >= SAME_FACTOR for other in found):
            raise ValueError(
                "With period=, the plane waves of a sum must have the same phase from cell to "
                "cell. Pass them as a list, and add the fields."
            )
        return found[0] if found else cls(period)

    @property
    def factor(self) -> complex:
        """exp(i xi period), from one cell to the next."""
        return complex(np.exp(1j * self.xi * self.period))

    def profiles(self, background: Background, k: complex, orders: ndarray) -> Profiles:
        """Return the profiles f_m of the orders m, shape (n,).

        On the side of the incident wave, beta_m^2 = beta_0^2 - (a_xx / a_yy) (xi_m^2 - xi^2),
        which keeps its digits at grazing incidence.
        """
        steps = 2 * np.pi / self.period * orders
        if self.side is None:
            return Profiles(background, k, self.xi + steps)
        tensor = background.media[self.side].tensor.real
        squares = self.vertical**2 - tensor[0, 0] / tensor[1, 1] * steps * (2 * self.xi + steps)
        return Profiles(background, k, self.xi + steps, (self.side, np.sqrt(squares + 0j)))
