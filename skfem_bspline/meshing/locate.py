"""Finding the cell of many points."""

import numpy as np
from numpy import ndarray
from scipy.spatial import KDTree

from ..bernstein.indices import domain_points
from ..numerics.small_matrices import lengths
from ..runtime.arguments import point_text
from ..runtime.threads import parallel_map
from .simplex_mapping import SimplexMapping
from .topology import centroids

_SURELY_INSIDE, _BARELY_INSIDE = -1e-13, -1e-8
"""The least barycentric coordinate that ends the search, and the least that is accepted at all."""
_POINTS_PER_CHUNK = 50_000
_STRIDE, _MANY, _WELL_INSIDE = 8, 2000, 1e-6
"""Given at least `_MANY` points, every `_STRIDE`-th is searched for first. Its neighbours in the
list take its cell if their least barycentric coordinate exceeds `_WELL_INSIDE`; so a point on
an edge never depends on the other points."""


def _least_coordinate(X: ndarray) -> ndarray:
    """Return the least barycentric coordinate of reference points (dim, ...)."""
    return np.minimum(X.min(axis=0), 1 - X.sum(axis=0))


class Locator:
    """Finds cells by their centroids, in one k-d tree per size class, to suit graded meshes."""

    def __init__(self, mapping: SimplexMapping) -> None:
        mesh = mapping.mesh
        self._mapping = mapping
        centres = centroids(mesh)
        radii = lengths(mesh.p[:, mesh.t] - centres[:, None]).max(axis=0)
        curved, samples = np.flatnonzero(mapping.is_curved), domain_points(8, mapping.dim)
        radii[curved] = lengths(mapping.F(samples, curved) - centres[:, curved, None]).max(axis=1)
        # How far below zero the barycentric coordinates of each straight cell go.
        self._bulges = np.zeros(mesh.nelements)
        X = mapping.straight_coordinates(samples, curved)
        self._bulges[curved] = 1.2 * _least_coordinate(X).min(axis=1) - 0.01
        size_class = np.floor(np.log2(radii.max() / radii) / 1.5)
        members = [np.flatnonzero(size_class == value) for value in np.unique(size_class)]
        self._classes = [
            (cells, KDTree(centres[:, cells].T), 1.03 * radii[cells].max()) for cells in members
        ]

    def _depth(self, x: ndarray, cells: ndarray) -> ndarray:
        """Return the least barycentric coordinate of x[:, i] in cells[i]; negative outside."""
        depth = _least_coordinate(self._mapping.straight_inverse(x, cells))
        is_within_bulge = depth > self._bulges[cells]
        curved = np.flatnonzero(self._mapping.is_curved[cells] & is_within_bulge)
        if len(curved):
            X = self._mapping.invF(x[:, curved, None], cells[curved])[..., 0]
            depth[curved] = _least_coordinate(X)
        return np.where(np.isnan(depth), -np.inf, depth)

    def _search(self, x: ndarray) -> ndarray:
        """Return the cell of each point (dim, n), or -1, trying ever more of the nearest."""
        found = np.full(x.shape[1], -1)
        depth = np.full(x.shape[1], _BARELY_INSIDE)
        is_finite = np.isfinite(x).all(axis=0)
        for cells, tree, radius in self._classes:
            active = np.flatnonzero((depth < _SURELY_INSIDE) & is_finite)
            count = 1
            while len(active):
                # Ties make the order of neighbours depend on their number, so all are tried anew.
                ranks = np.arange(1, count + 1)
                nearest = tree.query(x[:, active].T, ranks, distance_upper_bound=radius)[1]
                for column in range(count):
                    rows = (nearest[:, column] < len(cells)) & (depth[active] < _SURELY_INSIDE)
                    if not rows.any():
                        break
                    points, candidates = active[rows], cells[nearest[rows, column]]
                    new_depth = self._depth(x.take(points, axis=1), candidates)
                    better = new_depth > depth[points]
                    found[points[better]] = candidates[better]
                    depth[points[better]] = new_depth[better]
                has_more = nearest[:, -1] < len(cells)
                active = active[has_more & (depth[active] < _SURELY_INSIDE)]
                count *= 4
        return found

    def _find_chunk(self, x: ndarray) -> ndarray:
        """Return what `_search` does, but faster where points follow each other, as pixels do."""
        if x.shape[1] < _MANY:
            return self._search(x)
        guesses, found = self._search(x[:, ::_STRIDE]), np.full(x.shape[1], -1)
        if (guesses[1:] == guesses[:-1]).mean() > 1 / _STRIDE:
            for neighbours in guesses, np.append(guesses[1:], -1):
                candidates = np.repeat(neighbours, _STRIDE)[: len(found)]
                points = np.flatnonzero((found < 0) & (candidates >= 0))
                with np.errstate(invalid="ignore"):  # a point may be infinite
                    depth = self._depth(x.take(points, axis=1), candidates[points])
                points = points[depth > _WELL_INSIDE]
                found[points] = candidates[points]
        rest = np.flatnonzero(found < 0)
        found[rest] = self._search(x.take(rest, axis=1))
        return found

    def find(self, x: ndarray) -> ndarray:
        """Return the cell of each point (dim, n), or -1 where there is none."""
        cuts = np.arange(_POINTS_PER_CHUNK, x.shape[1], _POINTS_PER_CHUNK)
        return np.concatenate(parallel_map(self._find_chunk, np.split(x, cuts, axis=1)))

    def require(self, x: ndarray) -> ndarray:
        """Return the cell of each point (dim, n); a point outside the mesh is an error."""
        found = self.find(x)
        if (found < 0).any():
            raise ValueError(f"The point {point_text(x[:, found.argmin()])} is outside the mesh.")
        return found
