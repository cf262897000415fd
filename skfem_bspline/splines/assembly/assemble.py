"""Fast assembly of any bilinear or linear form."""

from collections import defaultdict
from collections.abc import Callable
from inspect import signature
from typing import Any

import numpy as np
from numpy import ndarray
from scipy import sparse
from skfem import BilinearForm, CellBasis, Functional, LinearForm
from skfem.assembly import Form

from ...bernstein.evaluation import Derivative
from ...bernstein.indices import dimension
from ...meshing.mapping import BlendedMapping
from ..element import spline_element
from ..evaluation import chunks
from .blocks import Term, cell_blocks, cell_loads, real_if_possible, weighted_products
from .probing import Argument, Channel, form_coefficients


class CoefficientForm(BilinearForm):
    """The form sum_ab C_ab(x) (D_a v) (D_b u), for scalar elements, given by its coefficients.

    They are computed once per assembly, not once per pair of basis functions.
    """

    def __init__(self, terms: Callable[[ndarray], dict[Term, Any]], name: str) -> None:
        key = f"_{name}_{id(terms)}"

        def part(field: Any, derivative: Derivative) -> ndarray:
            return field.grad[derivative[0]] if derivative else np.asarray(field)

        def form(u: Any, v: Any, w: Any) -> Any:
            if key not in w:
                w[key] = terms(np.asarray(w.x))
            return sum(C * (part(v, a) * part(u, b)) for (a, b), C in w[key].items())

        form.__name__ = name
        super().__init__(form, dtype=np.complex128)
        self._terms, self._own_form = terms, form


def _parameters(basis: Any, extra: dict[str, Any]) -> Any:
    """Return the `w` that scikit-fem would pass to a form."""
    seen = []

    def record(w: Any) -> float:
        seen.append(w)
        return 0.0

    Functional(record).elemental(basis, **extra)
    return seen[0]


def _is_fast(basis: Any) -> bool:
    """Tell whether a basis is one of splines whose matrices can come from moments."""
    try:
        spline_element(basis.elem)
    except (TypeError, AttributeError):
        return False
    return isinstance(basis, CellBasis) and isinstance(basis.mapping, BlendedMapping)


def _argument(basis: Any) -> Argument:
    if _is_fast(basis):
        fields = basis.elem.gbasis(basis.mapping, basis.X[:, :1], 0, np.zeros(1, dtype=int))
    else:
        fields = basis.basis[0]
    return Argument(fields, basis.dx.shape)


def _by_component(
    coefficients: dict[tuple[Channel, ...], ndarray], is_vector: bool
) -> dict[tuple[int, ...], dict[Any, ndarray]]:
    """Sort coefficients by the components of the arguments, and then by their derivatives."""
    found: dict[tuple[int, ...], dict[Any, ndarray]] = defaultdict(dict)
    for channels, values in coefficients.items():
        terms = found[tuple(channel.entry[0] if is_vector else 0 for channel in channels)]
        term = tuple(tuple(sorted(channel.entry[is_vector:])) for channel in channels)
        terms[term] = terms[term] + values if term in terms else values
    return found


def _spline_matrix(
    basis: Any, terms: dict[tuple[int, ...], dict[Term, ndarray]], dtype: np.dtype
) -> sparse.csr_matrix:
    element, shape = spline_element(basis.elem)
    n, count = dimension(element.degree), int(np.prod(shape))
    triangles = basis.mapping._triangles(basis.tind)
    values = np.zeros((len(triangles), n, count, n, count), dtype=dtype)
    for (test, trial), own in terms.items():
        for rows, blocks in cell_blocks(
            basis.mapping, element.degree, triangles, basis.quadrature, own
        ):
            for part in chunks(len(rows), n * n):
                values[rows[part], :, test, :, trial] = blocks.matrices(part, False).reshape(
                    -1, n, n
                )
    return block_diagonal(values.reshape(-1, n * count, n * count), triangles, basis.N)


def block_diagonal(values: ndarray, triangles: ndarray, size: int) -> sparse.csr_matrix:
    """Return the matrix with the blocks (t, n, n) on the unknowns of the given triangles."""
    n = values.shape[1]
    dofs = triangles[:, None] * n + np.arange(n, dtype=np.int64)
    if (np.diff(triangles) <= 0).any():
        return scatter_blocks(values, dofs, dofs, (size, size))
    index = np.int32 if max(values.size, size) < 2**31 else np.int64
    indptr = np.zeros(size + 1, dtype=index)
    indptr[dofs + 1] = n
    columns = np.repeat(dofs.astype(index), n, axis=0).ravel()
    return sparse.csr_matrix(
        (values.ravel(), columns, np.cumsum(indptr, dtype=index)), (size, size)
    )


def scatter_blocks(
    values: ndarray, rows: ndarray, columns: ndarray, shape: tuple[int, int]
) -> sparse.csr_matrix:
    """Return the sum of blocks (t, m, n) at their rows (t, m) and columns (t, n)."""
    rows, columns = np.broadcast_arrays(rows[:, :, None], columns[:, None])
    return sparse.csr_matrix((values.ravel(), (rows.ravel(), columns.ravel())), shape=shape)


def _table(basis: Any, channel: Channel) -> ndarray:
    """Return one channel of all the functions that a basis stores, (elements, n, points)."""
    rows = [np.broadcast_to(channel.read(fields), basis.dx.shape) for fields in basis.basis]
    return np.stack(rows, axis=1)


def _vector(basis: Any, coefficients: dict[tuple[Channel, ...], ndarray], dtype: Any) -> ndarray:
    loads = np.zeros(basis.element_dofs.shape, dtype=dtype)
    if _is_fast(basis):
        element, shape = spline_element(basis.elem)
        triangles = basis.mapping._triangles(basis.tind)
        for (index,), own in _by_component(coefficients, bool(shape)).items():
            terms = {derivative: values for (derivative,), values in own.items()}
            loads[index :: int(np.prod(shape))] = cell_loads(
                basis.mapping, element.degree, triangles, basis.quadrature, terms
            )
    else:
        for (channel,), values in coefficients.items():
            loads += np.einsum("tnq,tq->nt", _table(basis, channel), values * basis.dx)
    vector = np.zeros(basis.N, dtype=dtype)
    np.add.at(vector, basis.element_dofs, loads)
    return vector


def assemble(form: Any, basis: Any, test_basis: Any = None, **w: Any) -> Any:
    """Return ``form.assemble(basis, **w)``, much faster at high degree.

    The form is called once for each pair of derivatives, not for each pair of basis functions.
    The result is complex if the form's values are, whatever its `dtype`.

    Parameters
    ----------
    form
        A `BilinearForm`, `LinearForm` or `Functional`, or the plain function of one.
    basis
        Any scikit-fem basis. A `SplineBasis` is fastest, and need not tabulate its functions.
    test_basis
        The basis of v in a bilinear form, if it is another.
    **w
        Extra parameters of the form, as in scikit-fem.

    Returns
    -------
    scipy.sparse.csr_matrix, numpy.ndarray or number
        Shape (N, N), (N,) or ().

    Raises
    ------
    ValueError
        If the form is not linear in u or in v.
    """
    if not isinstance(form, Form):
        kinds = {1: Functional, 2: LinearForm, 3: BilinearForm}
        if not callable(form) or len(signature(form).parameters) not in kinds:
            raise TypeError(f"assemble takes a form first and then a basis, not {form!r} first.")
        form = kinds[len(signature(form).parameters)](form)
    if not isinstance(form, BilinearForm | LinearForm):
        return form.assemble(basis, **w)
    test_basis = basis if test_basis is None else test_basis
    if test_basis.dx.shape != basis.dx.shape:
        raise ValueError("The two bases must have the same elements and the same quadrature.")
    is_fast = _is_fast(basis) and test_basis is basis
    is_vector = is_fast and bool(spline_element(basis.elem)[1])
    is_known = isinstance(form, CoefficientForm) and form.form is form._own_form
    if is_fast and is_known and not is_vector:
        terms = form._terms(np.asarray(basis.global_coordinates()))
        return _spline_matrix(basis, {(0, 0): terms}, np.dtype(complex))

    bases = [basis, test_basis] if isinstance(form, BilinearForm) else [basis]
    parameters = _parameters(basis, w)
    length = float(np.mean(np.asarray(parameters.h))) if basis.nelems else 1.0
    found = form_coefficients(form.form, [_argument(b) for b in bases], parameters, length or 1.0)
    coefficients = {channels[::-1]: real_if_possible(C) for channels, C in found.items()}
    dtype = np.result_type(float, form.dtype, *found.values())
    if isinstance(form, LinearForm):
        return _vector(basis, coefficients, dtype)
    if is_fast:
        return _spline_matrix(basis, _by_component(coefficients, is_vector), dtype)
    values = np.zeros((basis.nelems, test_basis.Nbfun, basis.Nbfun), dtype=dtype)
    for (test, trial), C in coefficients.items():
        values += weighted_products(_table(test_basis, test), C * basis.dx, _table(basis, trial))
    shape = (test_basis.N, basis.N)
    return scatter_blocks(values, test_basis.element_dofs.T, basis.element_dofs.T, shape)
