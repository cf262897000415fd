"""Continuous polynomials along a line: the finite elements of a guide's cross section."""

import numpy as np
from numpy import ndarray
from numpy.polynomial.legendre import legder, legval

from ...bernstein.quadrature import line_quadrature


def _shape_series(degree: int) -> ndarray:
    """Return the Legendre series, as columns, of two hat functions and of the bubbles."""
    series = np.eye(degree + 1) - np.eye(degree + 1, k=2)
    series[:2, :2] = [[0.5, 0.5], [-0.5, 0.5]]
    series[:, 2:] /= np.sqrt(4 * np.arange(2, degree + 1) - 2)
    return series


def gauss_points(breaks: ndarray, order: int) -> tuple[ndarray, ndarray]:
    """Return the points and the weights, each (intervals, points), of a rule on each interval."""
    t, weights = line_quadrature(order)
    lengths = np.diff(breaks)[:, None]
    return breaks[:-1, None] + lengths * t, lengths * weights


class LineSpace:
    """The polynomials of a degree on the intervals between rising `breaks`.

    Parameters
    ----------
    is_fixed
        Whether the functions vanish at the first break, and at the last.
    s, ds
        The points and the weights of a quadrature rule, each of shape (intervals, points).

    Attributes
    ----------
    values, slopes
        The local functions at the points, shape (degree + 1, intervals, points).
    ends
        The unknowns that are the values at the two ends; -1 where they are fixed.
    size
        The number of unknowns.
    """

    def __init__(
        self, breaks: ndarray, degree: int, is_fixed: list[bool], s: ndarray, ds: ndarray
    ) -> None:
        lengths, self._series, self._ds = np.diff(breaks)[:, None], _shape_series(degree), ds
        t = 2 * (s - breaks[:-1, None]) / lengths - 1
        self.values = legval(t, self._series)
        self.slopes = legval(t, legder(self._series)) * 2 / lengths
        local = np.array([0, degree, *range(1, degree)])
        self._numbers = np.add.outer(degree * np.arange(len(lengths)), local) - is_fixed[0]
        self.size = degree * len(lengths) + 1 - sum(is_fixed)
        self._numbers[self._numbers == self.size] = -1
        self.ends = self._numbers[[0, -1], [0, 1]]

    def gathered(self, local: ndarray) -> ndarray:
        """Add rows (intervals, degree + 1, ...) of the local functions into those (size, ...)."""
        rows = np.zeros((self.size + 1, *local.shape[2:]), dtype=local.dtype)
        for interval, numbers in enumerate(self._numbers):
            np.add.at(rows, numbers, local[interval])
        return rows[:-1]

    def matrix(self, mass: ndarray, stiffness: ndarray | float = 0.0) -> ndarray:
        """Return the dense matrix of the integral of mass u v + stiffness u' v'."""
        matrix = np.zeros((self.size + 1, self.size + 1), dtype=complex)
        for table, weights in ((self.values, mass), (self.slopes, stiffness)):
            blocks = np.einsum("isq,jsq,sq->sij", table, table, weights * self._ds)
            np.add.at(matrix, (self._numbers[:, :, None], self._numbers[:, None]), blocks)
        return matrix[:-1, :-1]

    def loads(self, forces: ndarray) -> ndarray:
        """Return the integrals (size, n) of f v + g v', for (f, g) of shape (2, n, *s.shape)."""
        tables = np.array([self.values, self.slopes]) * self._ds
        return self.gathered(np.einsum("cisq,cnsq->sin", tables, forces))

    def sampled(self, vectors: ndarray) -> ndarray:
        """Return the values (n, intervals, points) of the functions that are columns."""
        padded = np.pad(vectors, ((0, 1), (0, 0)))
        return np.einsum("isq,sin->nsq", self.values, padded[self._numbers])

    def legendre(self, vectors: ndarray) -> ndarray:
        """Return the series (degree + 1, intervals, n) of the functions that are columns."""
        padded = np.pad(vectors, ((0, 1), (0, 0)))
        return np.einsum("ij,sjn->isn", self._series, padded[self._numbers])
