"""The map from the reference tetrahedron onto tetrahedra with curved faces."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import cache, cached_property, reduce
from itertools import combinations_with_replacement

import numpy as np
from numpy import ndarray
from skfem import Mesh
from skfem.refdom import RefTet

from ...bernstein.evaluation import (
    Derivative,
    bernstein_values,
    differentiate,
    reference_slopes,
    shared_table,
)
from ...bernstein.indices import positions_on
from ...bernstein.interpolation import from_domain_points
from ...numerics.small_matrices import inverse
from ..arcs import ROUNDING
from ..simplex_mapping import ChainRule, SimplexMapping, Term
from .patches import blended_bulges, order_of

_AXES = range(3)
_TABLE_ENTRIES = 1_000_000
"""Tables for points that differ from cell to cell are made in batches of about this size."""


def _values(degree: int, coefficients: ndarray, X: ndarray) -> ndarray:
    """Return the values (..., n, m) at points X, from Bernstein coefficients (..., n, terms)."""
    if X.ndim == 2:
        return coefficients @ shared_table(degree, X)
    *leading, count, terms = coefficients.shape
    X = np.broadcast_to(X, (len(X), count, X.shape[-1]))
    by_cell = np.moveaxis(coefficients.reshape(-1, count, terms), 1, 0)
    values = np.empty((count, by_cell.shape[1], X.shape[-1]))
    step = _TABLE_ENTRIES // max(terms * X.shape[-1], 1) + 1
    for part in (slice(start, start + step) for start in range(0, count, step)):
        values[part] = by_cell[part] @ bernstein_values(degree, X[:, part]).swapaxes(0, 1)
    return np.moveaxis(values, 0, 1).reshape(*leading, count, X.shape[-1])


def _gradient(degree: int, coefficients: ndarray, dim: int) -> ndarray:
    """Return the coefficients (..., dim, n, terms') of the gradients, from (..., n, terms)."""
    by_term, slopes = np.moveaxis(coefficients, -1, 0), reference_slopes(dim)
    parts = [differentiate(degree, by_term, slopes, (axis,)) for axis in range(dim)]
    return np.ascontiguousarray(np.moveaxis(np.stack(parts, axis=-2), 0, -1))


class IsoparametricMapping(SimplexMapping):
    """A polynomial map of each cell, blended from the patches of its curved faces and edges.

    A spline on a curved cell is a polynomial of the reference coordinates, not of x. So neighbours
    join exactly across curved faces, and boundary values hold exactly on them.

    Parameters
    ----------
    mesh
        The vertices and tetrahedra.
    patches
        The curved faces, as `patches.py` describes.

    Attributes
    ----------
    order
        The degree of the map.
    """

    cell_name = "tetrahedron"
    extra_order = 2

    def __init__(self, mesh: Mesh, patches: ndarray) -> None:
        super().__init__(mesh)
        self.patches, self.order = patches, order_of(patches)
        curved, bulges = blended_bulges(mesh, patches)
        self.is_curved = np.isin(np.arange(mesh.nelements), curved)
        self._place = np.cumsum(self.is_curved) - 1
        """Each cell's place among the curved ones."""
        columns = from_domain_points(self.order, 3, bulges.reshape(-1, bulges.shape[-1]).T)
        self._coefficients = np.ascontiguousarray(columns.T).reshape(bulges.shape)
        """The Bernstein coefficients of their displacement, shape (3, curved cells, terms)."""
        self._gradients = _gradient(self.order, self._coefficients, 3)
        on_faces = np.abs(bulges[..., positions_on(self.order, 3, np.array(RefTet.facets))])
        is_bent = on_faces.max(axis=(0, 3)) > ROUNDING * np.abs(mesh.p).max()
        self.curved_facets = np.unique(mesh.t2f[:, curved].T[is_bent])

    def _displacement(self, X: ndarray, cells: ndarray) -> tuple[ndarray, ndarray]:
        rows = self._place[cells]
        shift = _values(self.order, self._coefficients[:, rows], X)
        return shift, _values(self.order - 1, self._gradients[:, :, rows], X)

    def second_derivatives(self, X: ndarray, cells: ndarray) -> ndarray:
        """Return d2F_i / dX_j dX_k, shape (3, 3, 3, n, m)."""
        gradients = self._gradients[:, :, self._place[cells]] * self.is_curved[cells, None]
        return _values(self.order - 2, _gradient(self.order - 1, gradients, 3), X)

    def on_facets(self, X: ndarray, facets: ndarray) -> tuple[ndarray, ndarray]:
        mesh = self.mesh
        corners = mesh.p[:, mesh.facets[:, facets], None]
        edges = corners[:, 1:] - corners[:, :1]
        x = corners[:, 0] + edges[:, 0] * X[0] + edges[:, 1] * X[1]
        tangents = np.repeat(edges, X.shape[-1], axis=-1)
        rows = np.flatnonzero(np.isin(facets, self.curved_facets))
        if len(rows):
            cells = mesh.f2t[0, facets[rows]]
            local = (mesh.facets.T[facets[rows], :, None] == mesh.t.T[cells, None]).argmax(axis=2)
            traces = self._coefficients[
                :, self._place[cells, None], positions_on(self.order, 3, local)
            ]
            X = X if X.ndim == 2 else X[:, rows]
            x[:, rows] += _values(self.order, traces, X)
            tangents[:, :, rows] += _values(self.order - 1, _gradient(self.order, traces, 2), X)
        return x, tangents

    def polynomial_points(self, X: ndarray, cells: ndarray) -> ndarray:
        return X

    def polynomial_points_at(self, x: ndarray, cells: ndarray) -> ndarray:
        return self.invF(x[..., None], cells)[..., 0]

    def chain_rule(self, X: ndarray, cells: ndarray) -> ChainRule:
        if self.is_curved[cells].any():
            return _CurvedChainRule(self, X, cells)
        return ChainRule()


class _CurvedChainRule(ChainRule):
    """The chain rule for u(x) = p(s), where s = b + A X is the point of the straight cell.

    With G = ds/dx = A DF^-1, and sums over k and l, ::

        du/dx_m = G_km dp/ds_k,    d2u/dx_m dx_n = G_km G_ln d2p/ds_k ds_l + H_kmn dp/ds_k,

    where H_kmn = d2s_k / dx_m dx_n = -G_ki (d2F_i / dX_a dX_b) (DF^-1)_am (DF^-1)_bn.
    """

    def __init__(self, mapping: IsoparametricMapping, X: ndarray, cells: ndarray) -> None:
        self._mapping, self._X, self._cells = mapping, X, cells

    @cached_property
    def _inverse_jacobian(self) -> ndarray:
        return inverse(self._mapping.DF(self._X, self._cells))

    @cached_property
    def _G(self) -> ndarray:
        A = self._mapping.A[:, :, self._cells]
        return np.einsum("kat,amtq->kmtq", A, self._inverse_jacobian)

    @cached_property
    def _H(self) -> ndarray:
        bends = self._mapping.second_derivatives(self._X, self._cells)
        bends = np.einsum("iabtq,amtq->imbtq", bends, self._inverse_jacobian)
        bends = np.einsum("imbtq,bntq->imntq", bends, self._inverse_jacobian)
        return -np.einsum("kitq,imntq->kmntq", self._G, bends)

    def _weights(self, derivative: Derivative) -> Mapping[Derivative, ndarray | float]:
        """Return the weight (n, m) of each derivative of p in a derivative of u."""
        if not derivative:
            return {(): 1.0}
        if len(derivative) > 2:
            raise ValueError(
                "On curved tetrahedra a spline has derivatives up to the second order only. For "
                "higher ones, use a mesh with flat faces."
            )
        G, m = self._G, derivative[0]
        if len(derivative) == 1:
            return {(k,): G[k, m] for k in _AXES}
        n = derivative[1]
        weights: dict[Derivative, ndarray] = {(k,): self._H[k, m, n] for k in _AXES}
        for j, k in combinations_with_replacement(_AXES, 2):
            weights[j, k] = G[j, m] * G[k, n] + (j != k) * G[k, m] * G[j, n]
        return weights

    def combined(
        self, derivative: Derivative, straight: Callable[[Derivative], ndarray]
    ) -> ndarray:
        weights = self._weights(derivative)
        return reduce(np.add, (weight * straight(axes) for axes, weight in weights.items()))

    def pulled_back(self, terms: Mapping[Term, ndarray]) -> Mapping[Term, ndarray]:
        weights_of = cache(self._weights)
        for slot in range(len(next(iter(terms)))):  # v, and then u
            pulled: dict[Term, ndarray | float] = defaultdict(float)
            for term, coefficient in terms.items():
                for axes, weight in weights_of(term[slot]).items():
                    pulled[(*term[:slot], axes, *term[slot + 1 :])] += weight * coefficient
            terms = {term: np.asarray(coefficient) for term, coefficient in pulled.items()}
        return terms
