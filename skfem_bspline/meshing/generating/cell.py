"""An outer boundary that is the cell of a lattice."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations, product

import numpy as np
import shapely
import shapely.affinity
from numpy import ndarray
from skfem import Mesh

from ...runtime.arguments import point_text
from ..shapes.pieces import Piece, as_complex, as_real
from ..shapes.shape import Shape

_CELL_TOLERANCE = 1e-9
"""Points on the sides are taken to agree if they do to this share of the cell."""
_SAME_TRACE = 1e-4
"""Two shapes meet a side at the same place if their polylines do to this share of the perimeter."""
_INSIDE = 1 - 10 * _CELL_TOLERANCE
"""The cell is shrunk by this factor, so that a copy which only touches it stays outside."""
_UNIT_SQUARE = np.array([[0, 1, 1, 0], [0, 0, 1, 1]])
_SIDES = ([0, 3], [1, 2]), ([0, 1], [3, 2])
"""The corners of the left and the right side, and of the bottom and the top."""


@dataclass(frozen=True)
class PeriodicCell:
    """The points corner + a step_0 + b step_1, for a and b in [0, 1]."""

    corner: ndarray
    steps: ndarray
    """The step from left to right, and that from bottom to top, as columns."""
    directions: list[int]
    """Which of the two steps are periods."""

    @classmethod
    def of(cls, outer: Shape, periodic: bool | Sequence[int]) -> "PeriodicCell | None":
        """Return the cell for `periodic` as in `scattering_mesh`, or None if that asks for none."""
        directions = []
        if np.iterable(periodic):
            directions = list(periodic)
        elif periodic:
            directions = [0, 1]
        if not directions:
            return None
        if not set(directions) <= {0, 1}:
            raise ValueError(f"periodic must be True, [0] or [1], not {periodic!r}.")
        x = outer.outline
        if x.shape[1] != 4 or np.abs(x @ [1, -1, 1, -1]).max() > _CELL_TOLERANCE * np.ptp(x):
            raise ValueError(
                f"A periodic mesh needs a rectangle or a parallelogram, not {outer!r}."
            )
        # The bottom is the side that points most nearly along x.
        sides = np.roll(x, -1, axis=1) - x
        x = np.roll(x, -int((sides[0] / np.hypot(*sides)).argmax()), axis=1)
        return cls(x[:, 0], x[:, [1, 3]] - x[:, :1], sorted(set(directions)))

    def _coordinates(self, x: ndarray) -> ndarray:
        """Return the coordinates (a, b) of points (2, n)."""
        return np.linalg.solve(self.steps, x - self.corner[:, None])

    def images(self, z: ndarray) -> list[complex]:
        """Return the points of the sides among z, and their images on the opposite sides."""
        coordinates = self._coordinates(as_real(z))
        steps = as_complex(self.steps)
        return [
            point + shift
            for axis in self.directions
            for side in (0, 1)
            for point in z[np.abs(coordinates[axis] - side) < _CELL_TOLERANCE]
            for shift in (0, (1 - 2 * side) * steps[axis])
        ]

    def wrapped(self, shapes: Sequence[Shape]) -> list[Shape]:
        """Return each shape joined with its copies that reach the cell and are not listed yet.

        A copy counts as listed if listed shapes meet the sides of the cell just where it does.
        """
        corners = self.corner[:, None] + self.steps @ (0.5 + (_UNIT_SQUARE - 0.5) * _INSIDE)
        inside = shapely.Polygon(corners.T)
        ends = [pair for axis in self.directions for pair in _SIDES[axis]]
        sides = shapely.linestrings(corners.T[np.array(ends)])

        def traces(geometry: shapely.Geometry) -> ndarray:
            """Return the intervals, or a screen's points, in which a geometry meets the sides."""
            found = shapely.intersection(geometry, sides)
            parts = shapely.get_parts(shapely.line_merge(found) if geometry.area else found)
            return parts[~shapely.is_empty(parts)]

        listed = np.concatenate([[], *(traces(shape.geometry) for shape in shapes)])
        wrapped = []
        for shape in shapes:
            whole = shape
            for shift in self._shifts(shape):
                copy = shapely.affinity.translate(shape.geometry, *shift)
                gaps = shapely.hausdorff_distance(traces(copy)[:, None], listed)
                is_listed = (gaps <= _SAME_TRACE * inside.length).any(axis=1)
                if copy.intersects(inside) and not (len(is_listed) and is_listed.all()):
                    whole |= shape.translated(shift)
            wrapped.append(whole)
        return wrapped

    def _shifts(self, shape: Shape) -> list[ndarray]:
        """Return the vectors of the lattice, other than 0, that may move a shape into the cell."""
        counts = [
            range(int(np.ceil(-x.max())), int(1 - x.min() // 1)) if axis in self.directions else [0]
            for axis, x in enumerate(self._coordinates(shape.outline))
        ]
        return [self.steps @ pair for pair in product(*counts) if any(pair)]

    def opposite_pieces(self, pieces: Mapping[int, Piece]) -> dict[int, int]:
        """Map the number of each piece of the cell's border to that of its image one period on."""
        middles = {n: self._coordinates(p.points(np.array([0.5])))[:, 0] for n, p in pieces.items()}
        pairs = {
            first: second
            for first, second in permutations(pieces, 2)
            for step in np.eye(2)[self.directions]
            if np.abs(middles[second] - middles[first] - step).max() < _CELL_TOLERANCE
        }
        for number in pieces.keys() - pairs.keys() - set(pairs.values()):
            if (np.abs(middles[number][self.directions] - 0.5) > 0.5 - _CELL_TOLERANCE).any():
                place = point_text(self.corner + self.steps @ middles[number])
                raise ValueError(
                    f"The side at {place} faces an obstacle on the opposite side of the cell. Add "
                    "that obstacle's copy on this side."
                )
        return pairs

    def refined(self, mesh: Mesh, marked: ndarray) -> Mesh:
        """Refine some triangles, and as many others as keep opposite sides alike."""
        while len(marked):
            mesh = mesh.refined(marked)
            boundary, coordinates = mesh.boundary_facets(), self._coordinates(mesh.p)
            pending = [marked[:0]]
            for axis in self.directions:
                along = coordinates[1 - axis]
                across, lengthwise = coordinates[[axis, 1 - axis]][:, mesh.facets[:, boundary]]
                # The shortest edges of a wall that meets a side are within any tolerance of it.
                is_parallel = np.ptp(across, axis=0) < 1e-3 * np.ptp(lengthwise, axis=0)
                offsets = np.abs(across.mean(axis=0) - [[0], [1]])
                sides = [boundary[is_on] for is_on in is_parallel & (offsets < _CELL_TOLERANCE)]
                for facets, other in permutations(sides):
                    ends = np.sort(along[mesh.facets[:, facets]], axis=0)
                    opposite = np.unique(along[mesh.facets[:, other]])
                    # A facet must be cut if a vertex of the opposite side faces its middle part.
                    inside = np.searchsorted(
                        opposite, ends + np.outer([0.1, -0.1], np.ptp(ends, axis=0))
                    )
                    pending.append(mesh.f2t[0, facets[inside[0] < inside[1]]])
            marked = np.concatenate(pending)
        return mesh

    def sides(self, mesh: Mesh) -> dict[str, ndarray]:
        """Return the facets of the four sides."""
        facets = mesh.boundaries["outer"]
        a, b = self._coordinates(mesh.p[:, mesh.facets[:, facets]].mean(axis=1))
        side = np.argmin([a, 1 - a, b, 1 - b], axis=0)
        return {
            name: facets[side == i] for i, name in enumerate(("left", "right", "bottom", "top"))
        }
