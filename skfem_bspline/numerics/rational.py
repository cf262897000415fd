"""Rational interpolation of a function from the real line to long vectors."""

import numpy as np
from numpy import ndarray


class MinimalInterpolant:
    """The barycentric interpolant of samples u_j at distinct nodes k_j ::

        u(k) = sum_j w_j u_j / (k - k_j) / Q(k),    Q(k) = sum_j w_j / (k - k_j).

    Its weights make |sum_j w_j u_j| least, for sum_j |w_j u_j|^2 = 1 (Pradovera, 2020). If u is a
    sum of poles whose residues are linearly independent, one more node than poles makes it exact.

    Parameters
    ----------
    nodes
        Shape (n,).
    samples
        Shape (n, m) with m >= n. Only their inner products matter, and none may be zero.
    """

    def __init__(self, nodes: ndarray, samples: ndarray) -> None:
        norms = np.linalg.norm(samples, axis=1)
        least = np.linalg.svd(samples.T / norms, full_matrices=False).Vh[-1].conj()
        self._nodes, self._weights = nodes, least / norms

    def _terms(self, k: ndarray) -> ndarray:
        return self._weights / np.subtract.outer(k, self._nodes)

    def denominator(self, k: ndarray) -> ndarray:
        """Return Q at points (p,) that are no nodes. The error goes about as 1 / |Q|."""
        return self._terms(k).sum(axis=1)

    def cardinals(self, k: ndarray) -> ndarray:
        """Return the factors (p, n) of the samples, at points (p,) that are no nodes."""
        return self._terms(k) / self.denominator(k)[:, None]

    def slopes(self, k: ndarray) -> ndarray:
        """Return the derivatives of `cardinals` by k."""
        cardinals = self.cardinals(k)
        steep = cardinals / np.subtract.outer(k, self._nodes)
        return cardinals * steep.sum(axis=1, keepdims=True) - steep
