"""The quadrature-free matrices of Awanou, Lai and Wenston, for meshes with straight edges."""

from collections.abc import Mapping

import numpy as np
from numpy import ndarray
from scipy import sparse

from ..bernstein.indices import domain_points
from ..bernstein.interpolation import from_domain_points, line_values
from ..bernstein.products import gram_matrix
from ..bernstein.quadrature import lobatto_points
from ..meshing.mapping import BlendedMapping
from ..meshing.sides import Sides
from ..meshing.simplex_mapping import Term
from ..runtime.arguments import Datum, evaluate
from .assembly.assemble import scatter_blocks
from .assembly.moment_matrices import matrices_from_moments
from .basis import SplineBasis
from .element import ElementTriSpline
from .evaluation import chunks
from .space.component_space import Given, component_spaces
from .space.joints import coefficient_numbers, facet_indices


def _require_straight(basis: SplineBasis) -> tuple[BlendedMapping, int]:
    """Return the mapping and the degree of a basis, which must be scalar, whole and straight."""
    if not (isinstance(basis, SplineBasis) and isinstance(basis.elem, ElementTriSpline)):
        raise TypeError(
            "This needs a SplineBasis of a scalar ElementTriSpline. For others, use assemble."
        )
    if basis.mapping.is_curved.any() or basis.tind is not None:
        raise ValueError(
            "The exact product formulas need a whole mesh with straight edges. Make it with "
            "curved=False, or use the default method, which handles curves."
        )
    return basis.mapping, basis.elem.degree


def interpolation_points(basis: SplineBasis) -> ndarray:
    """Return the domain points, shape (2, triangles, n), moved just inside their triangles.

    A function that jumps across an edge is then read on the correct side of it.
    """
    mapping, degree = _require_straight(basis)
    return mapping.F((1 - 3e-14) * domain_points(degree, 2) + 1e-14)


def interpolate_spline(basis: SplineBasis, function: Datum) -> ndarray:
    """Return the coefficients, shape (N,), that interpolate a function at the domain points.

    The result is continuous where the function is, but no smoother.
    """
    values = evaluate(function, interpolation_points(basis), "The interpolated function")
    return from_domain_points(basis.elem.degree, 2, values.T).T.ravel()


def weighted_matrix(basis: SplineBasis, weights: Mapping[Term, ndarray]) -> sparse.csr_matrix:
    """Return the matrix (N, N) of the integrals of sum_ab w_ab (D_a v) (D_b u), without quadrature.

    `weights` takes each pair of derivatives (a, b) to the coefficients of the spline w_ab, of shape
    (triangles, n) or (N,). The moments of w_ab against the Bernstein polynomials of degree
    2 d - |a| - |b| are the area times a Gram matrix times those coefficients.
    """
    mapping, degree = _require_straight(basis)
    count, n = basis.nelems, basis.Nbfun
    for weight in weights.values():
        if np.size(weight) != basis.N:
            raise ValueError(f"A weight needs the {basis.N} coefficients from interpolate_spline.")
    values = np.empty((count, n * n), dtype=np.result_type(float, *weights.values()))
    for part in chunks(count, n * n):
        moments: dict[Term, ndarray] = {
            (a, b): gram_matrix(2 * degree - len(a + b), degree, 2)
            @ np.reshape(weight, (count, n))[part].T
            * mapping.volumes[part]
            for (a, b), weight in weights.items()
        }
        values[part] = matrices_from_moments(
            (degree, degree), mapping.slopes[..., part], moments, False
        )
    return scatter_blocks(values, basis.element_dofs.T, basis.element_dofs.T, (basis.N, basis.N))


def exact_mass_matrix(basis: SplineBasis, *, weight: ndarray | None = None) -> sparse.csr_matrix:
    """Return the integrals of w u v, shape (N, N), from B_a B_b = const B_(a+b).

    Parameters
    ----------
    basis
        A scalar basis on a mesh with straight edges.
    weight
        The coefficients of the spline w, shape (N,); by default w = 1.
    """
    return weighted_matrix(basis, {((), ()): basis.ones() if weight is None else weight})


def exact_stiffness_matrix(
    basis: SplineBasis, *, weights: tuple[ndarray, ndarray] | None = None
) -> sparse.csr_matrix:
    """Return the integrals of w1 u_x v_x + w2 u_y v_y, shape (N, N), with no quadrature.

    Parameters
    ----------
    basis
        A scalar basis on a mesh with straight edges.
    weights
        The coefficients of the splines w1 and w2, each of shape (N,); by default both are 1.
    """
    first, second = (basis.ones(), basis.ones()) if weights is None else weights
    return weighted_matrix(basis, {((0,), (0,)): first, ((1,), (1,)): second})


def collocation(basis: SplineBasis, sides: Sides) -> tuple[sparse.csr_matrix, ndarray]:
    """Return the rows (m, N) that evaluate a spline at points of sides, and those points (2, m).

    Each side has d + 1 Gauss-Lobatto points.
    """
    mapping, degree = _require_straight(basis)
    t = lobatto_points(degree)
    columns = np.repeat(coefficient_numbers(sides, facet_indices(degree, 2)), degree + 1, axis=0)
    values = np.tile(line_values(degree, t), (len(sides), 1))
    indptr = np.arange(0, values.size + 1, degree + 1)
    rows = sparse.csr_matrix((values.ravel(), columns.ravel(), indptr), (len(values), basis.N))
    return rows, mapping.along_facets(t, sides.facets)[0].reshape(2, -1)


def dirichlet_matrix(basis: SplineBasis, dirichlet: Given) -> tuple[sparse.csr_matrix, ndarray]:
    """Return D and g, where D c = g interpolates Dirichlet data at d + 1 points per edge.

    Parameters
    ----------
    basis
        A scalar basis on a mesh with straight edges.
    dirichlet
        A number or a function for the whole boundary, or {boundary name: datum}.

    Returns
    -------
    D : scipy.sparse.csr_matrix
        Shape (m, N), for m = (d + 1) * edges.
    g : numpy.ndarray
        Shape (m,).
    """
    _require_straight(basis)
    matrices, values = [sparse.csr_matrix((0, basis.N))], [np.empty(0)]
    for facets, function in component_spaces([basis])[0].data(dirichlet, None).values:
        rows, x = collocation(basis, Sides.of(basis.mapping.mesh, facets))
        matrices.append(rows)
        values.append(function(x))
    return sparse.vstack(matrices, format="csr"), np.concatenate(values)
