"""An outer boundary that is the cell of a lattice."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np
from numpy import ndarray
from skfem import Mesh

from ..shapes.closed import Shape
from .layout import Outline

_PARALLEL = 1e-9
"""Opposite sides are equal if they agree to this share of the cell."""


@dataclass(frozen=True)
class PeriodicCell:
    """The points corner + a step_0 + b step_1, for a and b in [0, 1]."""

    corner: ndarray
    steps: ndarray
    """The step from left to right, and that from bottom to top, as columns."""
    directions: list[int]

    @classmethod
    def of(cls, outer: Shape, periodic: bool | Sequence[int]) -> "PeriodicCell | None":
        """Return the cell that a user asks for, if any."""
        directions = list(periodic) if np.iterable(periodic) else [0, 1] * bool(periodic)
        if not directions:
            return None
        if not set(directions) <= {0, 1}:
            raise ValueError(f"periodic must be True, [0] or [1], not {periodic!r}.")
        x = outer.outline
        if x.shape[1] != 4 or np.abs(x @ [1, -1, 1, -1]).max() > _PARALLEL * np.ptp(x):
            raise ValueError(
                f"A periodic mesh needs a rectangle or a parallelogram, not {outer!r}."
            )
        sides = np.roll(x, -1, axis=1) - x
        x = np.roll(x, -int((sides[0] / np.hypot(*sides)).argmax()), axis=1)
        return cls(x[:, 0], x[:, [1, 3]] - x[:, :1], sorted(set(directions)))

    def _coordinates(self, x: ndarray) -> ndarray:
        return np.linalg.solve(self.steps, x - self.corner[:, None])

    def twins(self, border: Outline) -> dict[int, int]:
        """Return the pairs of pieces of the cell's border that a step takes into each other."""
        middles = self._coordinates(np.hstack([p.points(np.array([0.5])) for p in border.pieces]))
        return {
            first: second
            for first, second in permutations(range(len(border.pieces)), 2)
            for step in np.eye(2)[self.directions]
            if np.abs(middles[:, second] - middles[:, first] - step).max() < _PARALLEL
        }

    def sides(self, mesh: Mesh) -> dict[str, ndarray]:
        """Return the facets of the four sides."""
        facets = mesh.boundaries["outer"]
        a, b = self._coordinates(mesh.p[:, mesh.facets[:, facets]].mean(axis=1))
        side = np.argmin([a, 1 - a, b, 1 - b], axis=0)
        return {
            name: facets[side == i] for i, name in enumerate(("left", "right", "bottom", "top"))
        }
