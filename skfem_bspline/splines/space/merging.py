"""Splines on tetrahedra: continuity merges coefficients, and multipliers impose the rest.

A local basis of the C^1 splines on a general mesh of tetrahedra needs the degree 9 and a higher
smoothness at the edges and vertices (Zenisek, 1973). So their conditions are left over.
"""

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...meshing.periodic import linked
from ...meshing.topology import components
from ...solvers.multipliers import unit_rows
from .joints import Joints, smoothness_conditions


class MergedSpace:
    """The smooth splines, as the coefficients c = Z x that also meet the `leftover` conditions.

    The unknowns x are the nodes: the sets of coefficients that continuity makes equal, but for a
    periodic factor.

    Attributes
    ----------
    node_of, phases
        For each coefficient, its node, and the factor that it has in that column of Z.
    basis
        Z, with one entry in each row.
    leftover
        The conditions of order 1, with rows of norm 1.
    is_exact
        Whether there are none.
    """

    radius = 0
    """No conditions are eliminated around vertices, as `SmoothSpace` does in a plane."""

    def __init__(self, joints: Joints, volumes: ndarray, degree: int, smoothness: int) -> None:
        continuity = smoothness_conditions(joints, volumes, degree, 0).matrix
        size = continuity.shape[1]
        # Each row is c[pairs[1]] - factor * c[pairs[0]].
        pairs, factors = continuity.indices.reshape(-1, 2).T[::-1], -continuity.data[1::2]
        self.node_of = components(size, pairs)
        self.phases = linked(size, pairs, factors)[1] if (factors != 1).any() else np.ones(size)
        self.basis = sparse.csr_matrix((self.phases, self.node_of, np.arange(size + 1)))
        self.leftover = sparse.csr_matrix((0, size))
        if smoothness >= 1:
            self.leftover = unit_rows(smoothness_conditions(joints, volumes, degree, 1).matrix)
        self.is_exact = not self.leftover.shape[0]
