"""Smooth splines on tetrahedra, with as many conditions eliminated as a local basis allows.

Continuity merges the coefficients at one domain point into a node. C^1 has a condition for each
domain point j of degree d - 1 on a face, and these are of three kinds:

- Those within two steps of a vertex tie only the nodes of a small ball around it.
- Those elsewhere on an edge tie the nodes beside the edge, one on each face, to two on the edge.
- Those inside a face tie it to the cells on both sides, and so to the next faces.

Small SVDs eliminate the first two kinds, among which nearly all dependent rows are. The third is
left over for multipliers: a local basis needs degree 9 and more smoothness (Zenisek, 1973).
"""

from functools import cached_property

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...bernstein.indices import multi_indices
from ...meshing.periodic import linked
from ...meshing.topology import components
from ...solvers.arrays import selection
from ...solvers.multipliers import row_norms, unit_rows
from .elimination import solved_locally
from .joints import Joints, smoothness_conditions

_ALMOST_DEPENDENT = 1e-4
"""Conditions with a smaller singular value stay with the multipliers, as where faces are almost in
one plane. An SVD would determine their kernel too poorly."""
_MET = 1e-11
"""A condition of norm 1 is met if the basis leaves less than this of it."""


def unmet(rows: sparse.csr_matrix, basis: sparse.csr_matrix) -> sparse.csr_matrix:
    """Return the conditions h, of norm 1, that a basis Z does not meet: h Z != 0."""
    return rows[row_norms(rows @ basis) > _MET]


class MergedSpace:
    """The smooth splines, as the coefficients c = Z x that also meet the `leftover` conditions.

    It is for tetrahedra what `SmoothSpace` is for triangles.

    Attributes
    ----------
    node_of, phases
        For each coefficient, its node, and its periodic factor from that.
    merge
        The matrix from the values of the nodes to the coefficients.
    radius
        The radius of the balls around the vertices: 2, or less where they would overlap.
    is_exact
        Whether continuity is the only condition.
    """

    def __init__(self, joints: Joints, volumes: ndarray, degree: int, smoothness: int) -> None:
        continuity = smoothness_conditions(joints, volumes, degree, 0).matrix
        size = continuity.shape[1]
        # Each row is c[pairs[1]] - factor * c[pairs[0]].
        pairs, factors = continuity.indices.reshape(-1, 2).T[::-1], -continuity.data[1::2]
        self.node_of = components(size, pairs)
        self.phases = linked(size, pairs, factors)[1] if (factors != 1).any() else np.ones(size)
        self.merge = sparse.csr_matrix((self.phases, self.node_of, np.arange(size + 1)))
        self.degree, self.radius = degree, min(2, (degree - 1) // 2)
        self.is_exact = smoothness < 1 or joints.orders.max(initial=-1) < 1
        if not self.is_exact:
            self._smoothness = smoothness_conditions(joints, volumes, degree, 1)

    def is_in_ball(self, coefficients: ndarray) -> ndarray:
        """Tell which of some coefficients lie within `radius` steps of a vertex."""
        return self._indices(coefficients).max(axis=-1) >= self.degree - self.radius

    def steps_from_edge(self, coefficients: ndarray) -> ndarray:
        """Return how many steps each of some coefficients lies from the nearest edge."""
        return np.sort(self._indices(coefficients), axis=-1)[..., :2].sum(axis=-1)

    def _indices(self, coefficients: ndarray) -> ndarray:
        indices = multi_indices(self.degree, 3)
        return indices[coefficients % len(indices)]

    def restricted(self, is_free: ndarray) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
        """Return Z and the leftover conditions, for the splines that vanish at all but some nodes.

        The nodes that are not free must be those of whole faces, or of two whole layers.
        """
        basis = self.merge[:, is_free]
        if self.is_exact:
            return basis, sparse.csr_matrix((0, basis.shape[0]))
        rows, pivots = unit_rows(self._smoothness.matrix), self._smoothness.pivots
        is_in_ball = self.is_in_ball(pivots)
        kernel = solved_locally(rows[is_in_ball] @ basis, _ALMOST_DEPENDENT)[0]
        if self.radius == 2:  # otherwise the conditions along an edge form one chain
            along_edges = rows[~is_in_ball & (self.steps_from_edge(pivots) == 1)]
            beside = np.unique(along_edges.indices)
            beside = beside[self.steps_from_edge(beside) == 1]
            unknowns = np.unique((basis[beside] @ kernel).indices)
            kernel = kernel @ _solved_for(along_edges @ basis @ kernel, unknowns)
        basis = basis @ kernel
        return basis, unmet(rows, basis)

    @cached_property
    def _unrestricted(self) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
        return self.restricted(np.ones(self.merge.shape[1], dtype=bool))

    @property
    def basis(self) -> sparse.csr_matrix:
        """Z, sparse."""
        return self._unrestricted[0]

    @property
    def leftover(self) -> sparse.csr_matrix:
        """The conditions on c that Z does not meet by itself, with rows of norm 1."""
        return self._unrestricted[1]


def _solved_for(rows: sparse.csr_matrix, unknowns: ndarray) -> sparse.csr_matrix:
    """Return a basis of the kernel of rows that some unknowns can meet, whatever the others are.

    With rows = [R S] for those unknowns and the others, they become N y - R^+ S x, where the
    columns of N span the kernel of R.
    """
    chosen = selection(unknowns, rows.shape[1])
    R = rows @ chosen @ chosen.T
    kernel, pseudoinverse = solved_locally(R, _ALMOST_DEPENDENT)
    return kernel - pseudoinverse @ ((rows - R) @ kernel)
