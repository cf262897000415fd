"""Orthonormal polynomials of the reference simplex, in Bernstein form."""

from functools import cache

import numpy as np
from numpy import ndarray

from .indices import multi_indices, polynomial_count
from .products import gram_matrix, multiply


def centred_coordinates(dim: int) -> ndarray:
    """Return the Bernstein coefficients (dim, dim + 1) of X, Y, ..., less those of the centroid."""
    return np.eye(dim + 1)[1:] - 1 / (dim + 1)


def product_of(factors: list[ndarray], degree: int, dim: int) -> ndarray:
    """Return the Bernstein coefficients of a product of polynomials, raised to the given degree."""
    product = np.ones(1)
    for factor in factors:
        product = multiply(product, factor, dim)
    while len(product) < polynomial_count(degree, dim):
        product = multiply(product, np.ones(dim + 1), dim)
    return product


@cache
def orthonormal_polynomials(degree: int, dim: int) -> ndarray:
    """Return the coefficients (n, n) of n polynomials, a row each, ordered by their true degree.

    They are orthonormal in the mean over the simplex, so the first is 1. They come from the
    monomials by Gram-Schmidt, which is accurate enough up to about degree 6.
    """
    axes = centred_coordinates(dim)
    factors = [list(np.repeat(axes, index[1:], axis=0)) for index in multi_indices(degree, dim)]
    monomials = np.array([product_of(linear, degree, dim) for linear in factors])
    gram = monomials @ gram_matrix(degree, degree, dim) @ monomials.T
    return np.linalg.solve(np.linalg.cholesky(gram), monomials)
