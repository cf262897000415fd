"""Infinitely thin walls."""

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

    def __init__(
        self, path: ArrayLike | Callable[[ndarray], ArrayLike], *, name: str | None = None
    ) -> None:
        super().__init__(name)
        if callable(path):
            curve_points(path, np.linspace(0, 1, 257))
        else:
            path = without_repeats(as_point_list(path, "A screen"), is_closed=False)
            if len(path) < 2:
                raise ValueError("A screen needs at least two different points (x, y).")
        self._path = path

    def _boundary(self) -> list[Piece]:
        path = self._path
        if callable(path):
            return smooth_pieces(Piece(lambda t: curve_points(path, t), False), np.empty(0))
        return [Piece.segment(*ends) for ends in pairwise(as_complex(np.transpose(path)))]
