"""Open paths, and the infinitely thin walls along them."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

from ...runtime.arguments import as_point_list
from .breaks import smooth_pieces
from .closed import curve_points, without_repeats
from .pieces import Piece, as_complex
from .shape import Shape

Path = ArrayLike | Callable[[ndarray], ArrayLike]
"""The points of a polyline, or a function of t in [0, 1]."""


def checked_path(path: Path, what: str) -> Path:
    """Return a function as it is, and points as an array (n, 2); or raise an error."""
    if callable(path):
        curve_points(path, np.linspace(0, 1, 257))
        return path
    points = without_repeats(as_point_list(path, what), is_closed=False)
    if len(points) < 2:
        raise ValueError(f"{what} needs at least two different points (x, y).")
    return points


def path_pieces(path: Path) -> list[Piece]:
    """Return the smooth pieces of a checked path."""
    if callable(path):
        return smooth_pieces(Piece(lambda t: curve_points(path, t), False), np.empty(0))
    return [Piece.segment(*ends) for ends in pairwise(as_complex(np.transpose(path)))]


class Screen(Shape):
    """An open curve that is a wall on both sides. It may end on other shapes, or cross them.

    ``screen - shape`` and ``screen & shape`` cut it, and ``screen | screen`` joins two.

    Parameters
    ----------
    path
        The points of a polyline, of shape (n, 2) or (2, n); or a function that takes parameters t
        in [0, 1], shape (n,), and returns points, shape (2, n). Its corners are found.
    name
        The name of its facets.
    """

    is_open = True

    def __init__(self, path: Path, *, name: str | None = None) -> None:
        super().__init__(name)
        self._path = checked_path(path, "A screen")

    def _boundary(self) -> list[Piece]:
        return path_pieces(self._path)
