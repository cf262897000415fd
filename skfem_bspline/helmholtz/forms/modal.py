"""The Dirichlet-to-Neumann map at a straight end, beyond which the field is a sum of modes.

The flux there is a linear function of the whole trace. With the moments B c of a spline against
some functions along the end, the map adds -B_test' symbol B_trial to the matrix.
"""

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...bernstein.indices import multi_indices
from ...meshing.sides import SideQuadrature, Sides
from ...splines.evaluation import side_values
from ..domain import Domain


def near_sides(domain: Domain, sides: Sides, distance: int) -> tuple[ndarray, ndarray]:
    """Return the coefficients within some rows of straight sides: local and global, (sides, m).

    Only those of the rows up to r have a share in the derivatives of order r there.
    """
    rows = multi_indices(domain.degree, 2).T[sides.local_vertices[2]]
    local = np.nonzero(rows <= distance)[1].reshape(len(sides), -1)
    return local, sides.cells[:, None] * rows.shape[1] + local


class End:
    """The traces of the splines along straight sides, at the points of a Gauss rule of an order.

    Attributes
    ----------
    dofs
        The coefficients that have a trace, shape (sides * (d + 1),).
    """

    def __init__(self, domain: Domain, sides: Sides, order: int) -> None:
        self.points = SideQuadrature(domain.mapping, sides, order)
        local, dofs = near_sides(domain, sides, 0)
        values = side_values(self.points, domain.degree)
        self._values = np.take_along_axis(values, local[..., None], axis=1)
        self.dofs, self._size = dofs.ravel(), domain.basis.N

    def moments(self, functions: ndarray) -> ndarray:
        """Return B, with a column for each of `dofs`, for functions (n, sides, points)."""
        weighted = (functions * self.points.ds).swapaxes(0, 1)
        return (weighted @ self._values.mT).swapaxes(0, 1).reshape(len(functions), len(self.dofs))

    def load(self, row: ndarray | complex) -> ndarray:
        """Return a row of moments as a vector (N,) over all coefficients."""
        vector = np.zeros(self._size, dtype=complex)
        np.add.at(vector, self.dofs, row)
        return vector

    def matrix(self, block: ndarray) -> sparse.csr_matrix:
        """Return the map's summand (N, N) of the matrix, given B_test' symbol B_trial."""
        indices = np.repeat(self.dofs, len(self.dofs)), np.tile(self.dofs, len(self.dofs))
        return sparse.csr_matrix((-block.ravel(), indices), (self._size, self._size))
