"""Integrals over the triangles of a basis of splines, from the coefficients of a form."""

from collections.abc import Mapping

import numpy as np
from numpy import ndarray
from skfem import CellBasis

from ...bernstein.evaluation import (
    Derivative,
    bernstein_values,
    derivative_values,
    differentiate_transposed,
)
from ...bernstein.indices import dimension
from ...solvers.arrays import real_if_possible, real_product
from ..components import Component
from ..evaluation import chunks
from .blocks import (
    Blocks,
    ConstantBlocks,
    DenseBlocks,
    ElementBlocks,
    Matrices,
    Term,
    VariableBlocks,
    is_close,
    shared_table,
    table_products,
)

ComponentTerms = dict[tuple[Component, ...], dict[tuple[Derivative, ...], ndarray]]
"""Coefficients by the components of v and u, and then by the derivatives on them."""

_EXACT = 1e-12
"""A quadrature rule is exact if it gives the integrals of the polynomials to this."""


def _is_symmetric(terms: ComponentTerms) -> bool:
    for components, own in terms.items():
        for term, values in own.items():
            mirror = terms.get(components[::-1], {}).get(term[::-1], 0.0)
            if mirror is not values and not is_close(values, mirror):
                return False
    return True


def _is_exact(basis: CellBasis) -> bool:
    degree = 2 * basis.elem.maxdeg
    integrals = shared_table(degree, basis.X.tobytes()) @ basis.W
    return np.allclose(integrals * dimension(degree), 0.5, _EXACT, 0)


def _constant_blocks(
    basis: CellBasis, degree: int, triangles: ndarray, terms: Mapping[Term, ndarray]
) -> Matrices:
    weights = {term: C[:, 0] * basis.mapping.areas[triangles] for term, C in terms.items()}
    return ConstantBlocks(degree, basis.mapping.slopes[..., triangles], weights)


def _variable_blocks(
    basis: CellBasis, degree: int, triangles: ndarray, terms: Mapping[Term, ndarray]
) -> Matrices:
    dx = np.outer(2 * basis.mapping.areas[triangles], basis.W)
    weights = {term: C * dx for term, C in terms.items()}
    return VariableBlocks(degree, basis.mapping.slopes[..., triangles], basis.X, weights)


def _curved_blocks(
    basis: CellBasis, degree: int, triangles: ndarray, terms: Mapping[Term, ndarray]
) -> Matrices:
    """Sum the products directly: moments would lose digits where a triangle bulges."""
    mapping, n = basis.mapping, dimension(degree)
    dx = np.abs(mapping.detDF(basis.X, triangles)) * basis.W
    points, found = mapping.straight_coordinates(basis.X, triangles), []
    for part in chunks(len(triangles), n * len(basis.W)):
        slopes = mapping.slopes[..., triangles[part], None]
        tables = {
            derivative: derivative_values(degree, points[:, part], slopes, derivative).swapaxes(
                0, 1
            )
            for derivative in {derivative for term in terms for derivative in term}
        }
        weights = {term: real_if_possible(C[part] * dx[part]) for term, C in terms.items()}
        found.append(table_products(tables.__getitem__, weights, tables.__getitem__))
    return DenseBlocks(np.concatenate(found))


def cell_blocks(
    basis: CellBasis, triangles: ndarray, terms: ComponentTerms
) -> list[tuple[ndarray, Blocks]]:
    """Return the element matrices of some terms, as pairs of positions in `triangles` and blocks.

    Each coefficient broadcasts to the shape (triangles, points).
    """
    degree = basis.elem.maxdeg
    terms = {
        components: kept
        for components, own in terms.items()
        if (kept := {term: C for term, C in own.items() if max(map(len, term)) <= degree})
    }
    is_curved, is_symmetric = basis.mapping.is_curved[triangles], _is_symmetric(terms)
    # A rule that is too weak to be exact is applied as it is, as scikit-fem would.
    is_constant = ~is_curved & _is_exact(basis)
    for C in (C for own in terms.values() for C in own.values() if C.ndim and C.shape[-1] > 1):
        is_constant &= (C[..., :1] == C).all(axis=-1)

    found: list[tuple[ndarray, Blocks]] = []
    for is_chosen, make, points in (
        (is_constant, _constant_blocks, slice(1)),
        (~is_constant & ~is_curved, _variable_blocks, slice(None)),
        (is_curved, _curved_blocks, slice(None)),
    ):
        if terms and len(rows := np.flatnonzero(is_chosen)):
            shape, pieces = (len(triangles), len(basis.W)), []
            for (test, trial), own in terms.items():
                chosen = {t: np.broadcast_to(C, shape)[rows, points] for t, C in own.items()}
                pieces.append(
                    (test.local, trial.local, make(basis, degree, triangles[rows], chosen))
                )
            found.append((rows, ElementBlocks(basis.Nbfun, pieces, is_symmetric)))
    return found


def cell_loads(
    basis: CellBasis, degree: int, triangles: ndarray, terms: Mapping[Term, ndarray]
) -> ndarray:
    """Return the integrals of sum_a C_a D_a v for every polynomial v, shape (n, triangles)."""
    mapping, (X, W) = basis.mapping, basis.quadrature
    dx = np.abs(mapping.detDF(X, triangles)) * W
    loads = np.zeros((dimension(degree), len(triangles)), np.result_type(float, *terms.values()))
    curved = np.flatnonzero(mapping.is_curved[triangles])
    points = mapping.straight_coordinates(X, triangles[curved])
    for (derivative,), coefficient in terms.items():
        weights, lower = coefficient * dx, degree - len(derivative)
        if lower < 0:
            continue
        moments = real_product(shared_table(lower, X.tobytes()), weights.T)
        for part in chunks(len(curved), len(loads) * len(W)):
            tables = bernstein_values(lower, points[:, part])
            moments[:, curved[part]] = np.einsum("ntq,tq->nt", tables, weights[curved[part]])
        loads += differentiate_transposed(
            degree, moments, mapping.slopes[..., triangles], derivative
        )
    return loads
