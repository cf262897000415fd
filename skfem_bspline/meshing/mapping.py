"""The map from the reference triangle onto triangles with curved edges."""

from functools import cached_property, lru_cache

import numpy as np
from numpy import ndarray
from numpy.polynomial.chebyshev import chebder, chebval, chebvander
from skfem import Mesh

from ..bernstein.evaluation import reference_slopes
from .arcs import ARC_NODES, bends_of
from .simplex_mapping import SimplexMapping

_END_OF_ARC = 1 + 1e-9
"""Beyond this parameter, which allows for rounding, a bend is held constant."""

LOCAL_EDGES = ((0, 1), (1, 2), (0, 2))
"""The local vertices of the facets in `mesh.t2f`."""


@lru_cache(maxsize=16)
def _blending_table(count: int, points: bytes) -> ndarray:
    """Return b_p b_q T_j(b_q - b_p) for each edge pq and each j < count, shape (3, 3 count, m).

    The first axis has the value, and the derivatives along X and Y. The reference points (2, m)
    come as bytes, which can be hashed.
    """
    X = np.frombuffer(points).reshape(2, -1)
    b = (1 - X[0] - X[1], X[0], X[1])
    to_slopes = chebder(np.eye(count + 1, count))
    tables = []
    for p, q in LOCAL_EDGES:
        s = b[q] - b[p]
        values = chebvander(np.clip(s, -1, 1), count - 1).T
        slopes = b[p] * b[q] * (np.abs(s) < _END_OF_ARC) * (to_slopes.T @ values)
        gradient = [
            (db[p] * b[q] + b[p] * db[q]) * values + (db[q] - db[p]) * slopes
            for db in reference_slopes(2)
        ]
        tables.append([b[p] * b[q] * values, *gradient])
    return np.concatenate(tables, axis=1)


class BlendedMapping(SimplexMapping):
    """The blending function map of Szabo and Babuska (Finite Element Analysis, 1991).

        F(X) = affine(X) + sum over the curved edges pq of b_p b_q bend(b_q - b_p)

    Here b_0, b_1, b_2 are the barycentric coordinates of X, and `bends_of` gives each edge's bend.
    An edge's term vanishes on the two other edges, so neighbours stay straight.

    A spline on a curved triangle is a polynomial of x and y: that of the straight triangle,
    continued.

    Parameters
    ----------
    mesh
        The vertices and triangles.
    facets
        The curved facets, shape (n,).
    arcs
        Their points at `ARC_NODES`, shape (2, n, nodes), from `mesh.facets[0]` to `mesh.facets[1]`.
    """

    cell_name = "triangle"
    extra_order = 8  # a polynomial of x and y has a higher degree in the reference coordinates

    def __init__(self, mesh: Mesh, facets: ndarray, arcs: ndarray) -> None:
        super().__init__(mesh)
        self.curved_facets, self.arcs = facets, arcs
        self.arc_of_facet = np.full(mesh.nfacets, -1)
        self.arc_of_facet[facets] = np.arange(len(facets))
        self.is_curved = self.is_arc[mesh.t2f].any(axis=0)
        bends = bends_of(arcs)
        self._bends = np.stack([bends, chebder(np.concatenate([bends, 0 * bends[:1]]))], axis=1)

    @cached_property
    def is_arc(self) -> ndarray:
        return self.arc_of_facet >= 0

    def _bend(self, arcs: ndarray, s: ndarray) -> tuple[ndarray, ndarray]:
        """Return the bend of n arcs and its derivative, each (2, n, m), at s of shape (n, m).

        Outside [-1, 1] the bend is held constant, since Newton's iterates may stray there.
        """
        if not len(arcs):
            return np.empty((2, *s.shape)), np.empty((2, *s.shape))
        inside = np.clip(s, -1, 1)
        bend, slope = chebval(inside, self._bends[..., arcs, None], tensor=False)
        return bend, slope * (np.abs(s) < _END_OF_ARC)

    @cached_property
    def _bends_by_triangle(self) -> tuple[ndarray, ndarray]:
        """Each triangle's place among the curved ones, and the Chebyshev series of their edges.

        The series are in b_q - b_p, and have the shape (2, curved triangles, 3 edges * terms).
        """
        curved = np.flatnonzero(self.is_curved)
        arcs = self.arc_of_facet[self.mesh.t2f[:, curved]]
        starts, ends = self.mesh.t[:, curved][np.transpose(LOCAL_EDGES)]
        # An arc runs from the lower vertex number to the higher, and T_j(-s) = (-1)^j T_j(s).
        signs = np.sign(ends - starts) ** np.arange(len(self._bends))[:, None, None, None]
        series = self._bends[:, 0][:, :, arcs] * signs * (arcs >= 0)
        return np.cumsum(self.is_curved) - 1, series.transpose(1, 3, 2, 0).reshape(
            2, len(curved), -1
        )

    def _displacement(self, X: ndarray, triangles: ndarray) -> tuple[ndarray, ndarray]:
        """Return F(X) less its affine part, (2, n, m), and the Jacobian of that, (2, 2, n, m).

        The n triangles are curved. At points that they share, this is one matrix product.
        """
        shape = (len(triangles), X.shape[-1])
        if X.ndim == 2 and X.size:
            places, series = self._bends_by_triangle
            table = _blending_table(len(self._bends), X.astype(float).tobytes())
            products = series[:, None, places[triangles]] @ table
            return products[:, 0], products[:, 1:]
        X = np.broadcast_to(X[:, None] if X.ndim == 2 else X, (2, *shape))
        shift, jacobian = np.zeros((2, *shape)), np.zeros((2, 2, *shape))
        for edge, (p, q) in enumerate(LOCAL_EDGES):
            arcs = self.arc_of_facet[self.mesh.t2f[edge, triangles]]
            rows = np.flatnonzero(arcs >= 0)
            if not len(rows):
                continue
            b = (1 - X[0, rows] - X[1, rows], X[0, rows], X[1, rows])
            # An arc runs from the lower vertex number to the higher.
            sign = np.sign(self.mesh.t[q, triangles[rows]] - self.mesh.t[p, triangles[rows]])
            bend, slope = self._bend(arcs[rows], sign[:, None] * (b[q] - b[p]))
            shift[:, rows] += b[p] * b[q] * bend
            slope = b[p] * b[q] * sign[:, None] * slope
            for axis, db in enumerate(reference_slopes(2)):
                jacobian[:, axis, rows] += (db[p] * b[q] + b[p] * db[q]) * bend
                jacobian[:, axis, rows] += (db[q] - db[p]) * slope
        return shift, jacobian

    def polynomial_points(self, X: ndarray, cells: ndarray) -> ndarray:
        return self.straight_coordinates(X, cells) if self.is_curved[cells].any() else X

    def polynomial_points_at(self, x: ndarray, cells: ndarray) -> ndarray:
        return self.straight_inverse(x, cells)

    def on_facets(self, X: ndarray, facets: ndarray) -> tuple[ndarray, ndarray]:
        x, tangents = self.along_facets(X[0], facets)
        return x, tangents[:, None]

    def along_facets(self, t: ndarray, facets: ndarray) -> tuple[ndarray, ndarray]:
        """Return points and tangents dx/dt, (2, n, m), at parameters t, (m,) or (n, m)."""
        t = np.broadcast_to(t, (len(facets), t.shape[-1]))
        start, end = self.mesh.p[:, self.mesh.facets[:, facets], None].swapaxes(0, 1)
        x = start + (end - start) * t
        tangent = (end - start) * np.ones_like(t)
        arcs = self.arc_of_facet[facets]
        rows = np.flatnonzero(arcs >= 0)
        t = t[rows]
        bend, slope = self._bend(arcs[rows], 2 * t - 1)
        x[:, rows] += t * (1 - t) * bend
        tangent[:, rows] += (1 - 2 * t) * bend + 2 * t * (1 - t) * slope
        return x, tangent

    def sub_arcs(self, facets: ndarray, start: ndarray, end: ndarray) -> ndarray:
        """Return arcs (2, n, nodes) that follow n facets between the parameters start and end."""
        return self.along_facets(start[:, None] + np.outer(end - start, ARC_NODES), facets)[0]
