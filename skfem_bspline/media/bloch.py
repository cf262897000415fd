"""The orders of a periodic problem: exp(i xi_m x) f_m(y), with xi_m = xi + 2 pi m / period."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from .background import Background
from .background_field import arrival_side
from .incident import PlaneWave, Wave, summands
from .materials import wave_vectors
from .stratified.transfer_matrix import Profiles

_SAME_PHASE = 1e-13


@dataclass(frozen=True)
class Bloch:
    """How a field repeats: u(x + period, y) = exp(i xi period) u(x, y)."""

    period: float
    xi: float = 0.0
    side: int | None = None
    vertical: float = 0.0
    """The side that an incident wave comes from, and the modulus of its wavenumber along y."""

    @classmethod
    def of(cls, period: float, background: Background, wave: Wave, k: float) -> "Bloch":
        """Return that of an incident wave, or raise an error if it does not repeat."""
        found = []
        for _, part in summands(wave):
            if not isinstance(part, PlaneWave):
                raise ValueError(
                    f"With period=, the incident wave must be a PlaneWave; {part!r} does not "
                    "repeat from cell to cell. Leave period= out, and give a finite row of cells."
                )
            side = arrival_side(background, part.angle)
            xi, vertical = wave_vectors(background.media[side], k, np.array(part.angle)).real
            found.append(cls(period, float(xi), side, abs(float(vertical))))
        if not all(found[0].matches(other) for other in found):
            raise ValueError(
                "With period=, the plane waves of a sum must have the same phase from cell to "
                "cell. Pass them as a list, and add the fields."
            )
        return found[0] if found else cls(period)

    @property
    def factor(self) -> complex:
        return complex(np.exp(1j * self.xi * self.period))

    def matches(self, other: "Bloch") -> bool:
        """Tell whether one factorisation serves both."""
        return abs(self.factor - other.factor) < _SAME_PHASE

    def profiles(self, background: Background, k: float, orders: ndarray) -> Profiles:
        """Return those of some orders."""
        steps = 2 * np.pi / self.period * orders
        if self.side is None:
            return Profiles(background, k, self.xi + steps)
        tensor = background.media[self.side].tensor.real
        squares = self.vertical**2 - tensor[0, 0] / tensor[1, 1] * steps * (2 * self.xi + steps)
        return Profiles(background, k, self.xi + steps, (self.side, np.sqrt(squares + 0j)))


def bloch_groups(
    period: float | None, background: Background, waves: Sequence[Wave], k: float
) -> list[list[int]]:
    """Return the numbers of the waves that can share a factorisation."""
    if period is None:
        return [list(range(len(waves)))]
    blochs, groups = [Bloch.of(period, background, wave, k) for wave in waves], defaultdict(list)
    for number, bloch in enumerate(blochs):
        groups[next(first for first in blochs if first.matches(bloch))].append(number)
    return list(groups.values())
