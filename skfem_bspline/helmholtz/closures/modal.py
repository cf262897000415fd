"""The exact condition at a straight end, beyond which the field is a sum of outgoing modes.

The flux there is a linear function of the whole trace (Dirichlet to Neumann). With the moments
B c of a spline against some functions along the end, it adds -B_test' symbol B_trial to the matrix.
"""

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...meshing.sides import SideQuadrature
from ...splines.evaluation import side_values
from ..domain import Setting, Wall

_ON_SIDE = 1e-6


def touching(sizes: ndarray) -> ndarray:
    """Return the rows (sides, m) that are more than rounding in a table (sides, n, points)."""
    largest = sizes.max(axis=2)
    return np.sort(np.argsort(-largest)[:, : (largest > _ON_SIDE).sum(axis=1).max()])


class End:
    """The traces of the splines along a wall, at the points of a Gauss rule of some order."""

    def __init__(self, setting: Setting, wall: Wall, order: int) -> None:
        self.points = SideQuadrature(setting.mapping, wall.sides, order)
        self._size = setting.basis.N
        values = side_values(self.points, setting.degree)
        local = touching(np.abs(values))
        self._values = np.take_along_axis(values, local[..., None], axis=1)
        self.dofs = (wall.sides.triangles[:, None] * values.shape[1] + local).ravel()

    def moments(self, functions: ndarray) -> ndarray:
        """Return B, with a column for each of `dofs`, for functions (n, sides, points)."""
        weighted = (functions * self.points.ds).swapaxes(0, 1)
        return (weighted @ self._values.mT).swapaxes(0, 1).reshape(len(functions), -1)

    def load(self, row: ndarray) -> ndarray:
        """Return a row of moments as a vector over all coefficients."""
        np.add.at(vector := np.zeros(self._size, dtype=complex), self.dofs, row)
        return vector

    def matrix(self, block: ndarray) -> sparse.csr_matrix:
        """Return the summand of the matrix, given B_test' symbol B_trial."""
        places = np.repeat(self.dofs, len(self.dofs)), np.tile(self.dofs, len(self.dofs))
        return sparse.csr_matrix((-block.ravel(), places), (self._size, self._size))
