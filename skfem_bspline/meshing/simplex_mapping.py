"""The geometry of the cells: all that splines ask of triangles and tetrahedra, straight or curved.

As in scikit-fem, reference points X have the shape (dim, m), or (dim, n, m) if they differ among
the n cells `tind`. For `tind` and for the facets `find`, None means all.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from math import factorial

import numpy as np
from numpy import ndarray
from skfem.mapping import MappingAffine

from ..bernstein.evaluation import Derivative, reference_slopes
from ..bernstein.indices import domain_points
from ..numerics.small_matrices import determinant, inverse, lengths, normal_to

_MAX_INVERSION_STEPS = 20
_INVERSION_TOLERANCE = 1e-10
"""After a step this short in the reference cell, Newton's method has reached rounding."""
_FOLD_SAMPLES = 12
"""The Jacobian's sign is checked at the domain points of this degree."""

Term = tuple[Derivative, ...]
"""The derivatives (a, b) of v and of u in a term of a form; in a linear form, only (a,)."""


class ChainRule:
    """Takes the derivatives of a cell's polynomial, in the straight cell, to those of the spline.

    This one serves where the spline is that polynomial of x itself, and so changes nothing.
    """

    def combined(
        self, derivative: Derivative, straight: Callable[[Derivative], ndarray]
    ) -> ndarray:
        """Return a derivative of the spline; `straight` gives the polynomial's, as (..., n, m)."""
        return straight(derivative)

    def pulled_back(self, terms: Mapping[Term, ndarray]) -> Mapping[Term, ndarray]:
        """Return the coefficients (n, m) of a form for the polynomials, from the splines'."""
        return terms


class SimplexMapping(MappingAffine):
    """A map F(X) = affine(X) + displacement(X), where only curved cells have a displacement.

    The straight cell is the image of the affine part, and has the same vertices.
    """

    is_curved: ndarray
    """Which cells have a displacement."""
    curved_facets: ndarray
    """The numbers of the facets that are not flat."""
    cell_name: str
    """What messages call a cell."""
    extra_order: int
    """By how many degrees the default quadrature of a curved mesh exceeds that of a straight."""

    def _displacement(self, X: ndarray, cells: ndarray) -> tuple[ndarray, ndarray]:
        """Return the displacement (dim, n, m) of curved cells, and its slope (dim, dim, n, m)."""
        raise NotImplementedError

    def on_facets(self, X: ndarray, facets: ndarray) -> tuple[ndarray, ndarray]:
        """Return the points (dim, n, m) of facets, and their tangents (dim, dim - 1, n, m).

        X lies in the reference facet, whose vertices are those of `mesh.facets` in turn. It has the
        shape (dim - 1, m), or (dim - 1, n, m). The tangents are the derivatives by X.
        """
        raise NotImplementedError

    def polynomial_points(self, X: ndarray, cells: ndarray) -> ndarray:
        """Return where to evaluate the cells' Bernstein polynomials for a spline's values at F(X).

        The result is X itself if no cell needs other points, and otherwise (dim, n, m).
        """
        raise NotImplementedError

    def polynomial_points_at(self, x: ndarray, cells: ndarray) -> ndarray:
        """Return the `polynomial_points` (dim, n) for points x (dim, n), each in its cell."""
        raise NotImplementedError

    def chain_rule(self, X: ndarray, cells: ndarray) -> ChainRule:
        """Return the chain rule at reference points, or at their `polynomial_points`."""
        return ChainRule()

    @cached_property
    def is_arc(self) -> ndarray:
        """On which facets the polynomials can meet a condition only weakly."""
        return np.zeros(self.mesh.nfacets, dtype=bool)

    @cached_property
    def slopes(self) -> ndarray:
        """The gradients of the straight cells' barycentric coordinates, (dim, dim + 1, cells)."""
        return np.einsum("ji,jmt->mit", reference_slopes(self.dim), self.invA)

    @cached_property
    def volumes(self) -> ndarray:
        """The volumes of the straight cells; those of triangles are their areas."""
        return np.abs(self.detA) / factorial(self.dim)

    def cell_numbers(self, tind: ndarray | None) -> ndarray:
        return np.arange(self.mesh.nelements) if tind is None else np.asarray(tind)

    def _curved_part(self, X: ndarray, tind: ndarray | None) -> tuple[ndarray, ndarray, ndarray]:
        """Return the positions in `tind` of the curved cells, and their `_displacement`."""
        cells = self.cell_numbers(tind)
        rows = np.flatnonzero(self.is_curved[cells])
        if not len(rows):
            shift = np.empty((self.dim, 0, X.shape[-1]))
            return rows, shift, np.empty((self.dim, *shift.shape))
        is_shared = X.ndim == 2 or X.shape[1] != len(cells)
        return rows, *self._displacement(X if is_shared else X[:, rows], cells[rows])

    def straight_coordinates(self, X: ndarray, tind: ndarray) -> ndarray:
        """Return the coordinates of F(X) in the straight cells, shape (dim, n, m)."""
        shape = (self.dim, len(tind), X.shape[-1])
        points = np.broadcast_to(X[:, None] if X.ndim == 2 else X, shape).copy()
        rows, shift, _ = self._curved_part(X, tind)
        points[:, rows] += np.einsum("ijn,jnm->inm", self.invA[:, :, tind[rows]], shift)
        return points

    def straight_inverse(self, x: ndarray, tind: ndarray) -> ndarray:
        """Return the coordinates of points (dim, n) in the straight cells tind (n,)."""
        offsets = x - self.b.take(tind, axis=1)
        return np.einsum("ijn,jn->in", self.invA.take(tind, axis=2), offsets)

    def F(self, X: ndarray, tind: ndarray | None = None) -> ndarray:
        """Return the images (dim, n, m) of reference points."""
        cells = self.cell_numbers(tind)
        A = self.A[:, :, cells, None]
        x = A[:, 0] * X[0]
        for axis in range(1, self.dim):
            x += A[:, axis] * X[axis]
        x += self.b[:, cells, None]
        rows, shift, _ = self._curved_part(X, tind)
        x[:, rows] += shift
        return x

    def DF(self, X: ndarray, tind: ndarray | None = None) -> ndarray:
        """Return the Jacobian dF_i / dX_j, shape (dim, dim, n, m)."""
        jacobian = np.repeat(self.A[:, :, self.cell_numbers(tind), None], X.shape[-1], axis=-1)
        rows, _, added = self._curved_part(X, tind)
        jacobian[:, :, rows] += added
        return jacobian

    def detDF(self, X: ndarray, tind: ndarray | None = None) -> ndarray:
        """Return the Jacobian's determinant, shape (n, m)."""
        cells = self.cell_numbers(tind)
        found = np.repeat(self.detA[cells, None], X.shape[-1], axis=-1)
        rows, _, added = self._curved_part(X, tind)
        found[rows] = determinant(self.A[:, :, cells[rows], None] + added)
        return found

    def invDF(self, X: ndarray, tind: ndarray | None = None) -> ndarray:
        return inverse(self.DF(X, tind))

    def invF(self, x: ndarray, tind: ndarray | None = None) -> ndarray:
        """Invert F by Newton's method; points that are far outside a curved cell get NaN."""
        cells = self.cell_numbers(tind)
        X = super().invF(x, cells)
        rows = np.flatnonzero(self.is_curved[cells])
        target = X[:, rows]
        guess = np.clip(target, -0.5, 1.5)
        with np.errstate(all="ignore"):
            for _ in range(_MAX_INVERSION_STEPS):
                if not len(rows):
                    break
                A = self.A[:, :, cells[rows]]
                shift, added = self._displacement(guess, cells[rows])
                misfit = shift + np.einsum("ijn,jnm->inm", A, guess - target)
                step = (inverse(A[..., None] + added) * misfit).sum(axis=1)
                guess = np.clip(guess - step, -0.5, 1.5)
                is_done = np.abs(step).max(axis=0) < _INVERSION_TOLERANCE
                X[:, rows] = np.where(is_done, guess, np.nan)
                active = ~is_done.all(axis=1)
                rows, guess, target = rows[active], guess[:, active], target[:, active]
        return X

    def G(self, X: ndarray, find: ndarray | None = None) -> ndarray:
        return self.on_facets(X, np.arange(self.mesh.nfacets) if find is None else find)[0]

    def detDG(self, X: ndarray, find: ndarray | None = None) -> ndarray:
        facets = np.arange(self.mesh.nfacets) if find is None else find
        return lengths(normal_to(self.on_facets(X, facets)[1]))

    @cached_property
    def folded_cells(self) -> ndarray:
        """The curved cells whose Jacobian changes sign."""
        curved = np.flatnonzero(self.is_curved)
        if not len(curved):
            return curved
        # The samples stay clear of the vertices, where two tangent edges make the Jacobian zero.
        samples = 0.99 * domain_points(_FOLD_SAMPLES, self.dim) + 0.01 / (self.dim + 1)
        batches = np.array_split(curved, len(curved) // 200 + 1)  # which fit the cache
        ratios = (self.detDF(samples, cells) / self.detA[cells, None] for cells in batches)
        return curved[np.concatenate([(ratio <= 0).any(axis=1) for ratio in ratios])]
