"""Monopoles and dipoles that radiate the same field as the scatterers that they surround."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import ndarray

Continuation = Callable[[ndarray, bool], ndarray]
"""Takes points (2, m) to a field, shape (1, m); or, given True, to its gradient, shape (2, m)."""


class NotSurrounded(ValueError):
    """Green's formula does not apply."""

    def __init__(self, reason: str) -> None:
        super().__init__(
            "The field cannot be continued outward, because free space or a background does not "
            f"surround the scatterers: {reason}."
        )


class EquivalentSources(NamedTuple):
    """The field u(x) = sum of m G(x, y) + d . grad_y G(x, y) over some points y.

    G is the background's Green's function.
    """

    x: ndarray
    """The points y, shape (2, ...)."""
    strata: ndarray
    """The stratum of each point, shape (...); it decides on an interface."""
    weights: ndarray
    """The monopoles m and the two components of the dipoles d, shape (3, ...)."""

    def select(self, selection: ndarray) -> "EquivalentSources":
        """Return the sources that a mask or a list of numbers selects."""
        return EquivalentSources(*(array[..., selection] for array in self))


def direction_count(k: complex, sides: ndarray) -> int:
    """Return how many directions resolve the far field of sources in a box with these sides.

    Within the radius R, orders above k R + 6 (k R)^(1/3) radiate less than rounding.
    """
    bandwidth = abs(k) * np.hypot(*sides) / 2
    return 2 * int(bandwidth + 6 * bandwidth ** (1 / 3) + 10)
