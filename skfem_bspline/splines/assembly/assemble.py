"""Fast assembly of any bilinear or linear form."""

from collections.abc import Callable
from typing import overload

import numpy as np
from numpy import ndarray
from scipy import sparse
from skfem import AbstractBasis, BilinearForm, LinearForm
from skfem.assembly import Form

from ...runtime.memory import require_memory
from ..evaluation import chunks
from .integrals import Integral, as_form

_BYTES_PER_ENTRY = 12
"""A real value and its column."""
_ALWAYS_FITS = 1e8
"""Below so many bytes, asking the system for its free memory is not worth the time."""


def scatter_blocks(
    values: ndarray, rows: ndarray, columns: ndarray, shape: tuple[int, int]
) -> sparse.csr_matrix:
    """Return the sparse sum of blocks (t, m, n), put at their rows (t, m) and columns (t, n).

    The blocks may be flattened to (t, m * n). The result may share the memory of `values`.
    """
    if (np.diff(rows.ravel()) <= 0).any() or not values.flags.writeable:
        rows, columns = np.broadcast_arrays(rows[:, :, None], columns[:, None])
        return sparse.csr_matrix((values.ravel(), (rows.ravel(), columns.ravel())), shape=shape)
    # With strictly increasing rows, the values are in CSR order already.
    index = np.int32 if max(values.size, *shape) < 2**31 else np.int64
    lengths = np.zeros(shape[0] + 1, dtype=index)
    lengths[rows + 1] = columns.shape[1]
    indices = np.repeat(columns.astype(index), rows.shape[1], axis=0).ravel()
    return sparse.csr_matrix((values.ravel(), indices, np.cumsum(lengths, dtype=index)), shape)


def assembled_matrix(integral: Integral) -> sparse.csr_matrix:
    """Return the matrix of a bilinear form."""
    test, trial = integral.test, integral.trial
    needed = _BYTES_PER_ENTRY * int(trial.nelems) * int(test.Nbfun) * int(trial.Nbfun)
    if needed > _ALWAYS_FITS:
        require_memory(
            needed, None, "Give the form to SplineSpace.factorize, which needs no matrix."
        )
    values = np.zeros((trial.nelems, test.Nbfun * trial.Nbfun), dtype=integral.dtype)
    for rows, blocks in integral.blocks(np.arange(trial.nelems)):
        for part in chunks(len(rows), values.shape[1]):
            values[rows[part]] = blocks.matrices(part, False)
    return scatter_blocks(values, test.element_dofs.T, trial.element_dofs.T, (test.N, trial.N))


@overload
def assemble(
    form: BilinearForm, basis: AbstractBasis, test_basis: AbstractBasis | None = None, **w: object
) -> sparse.csr_matrix: ...
@overload
def assemble(form: LinearForm, basis: AbstractBasis, **w: object) -> ndarray: ...
@overload
def assemble(  # type: ignore[overload-cannot-match]  # mypy does not read scikit-fem
    form: Form | Callable[..., ndarray],
    basis: AbstractBasis,
    test_basis: AbstractBasis | None = None,
    **w: object,
) -> sparse.csr_matrix | ndarray | complex: ...
def assemble(
    form: Form | Callable[..., ndarray],
    basis: AbstractBasis,
    test_basis: AbstractBasis | None = None,
    **w: object,
) -> sparse.csr_matrix | ndarray | complex:
    """Return ``form.assemble(basis, **w)``, much faster at high degree.

    The form is called once for each pair of derivatives, not for each pair of basis functions; but
    one that is not pointwise, as with a mean over each cell, takes as long as in scikit-fem.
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
    form = as_form(form, basis)
    if isinstance(form, BilinearForm):
        return assembled_matrix(Integral(form, basis, test_basis or basis, w))
    if not isinstance(form, LinearForm):
        return form.assemble(basis, **w)
    integral = Integral(form, basis, basis, w)
    vector = np.zeros(basis.N, dtype=integral.dtype)
    integral.add_load(vector)
    return vector
