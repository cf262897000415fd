"""Where the error of a field is."""

import numpy as np
from numpy import ndarray

from ..bernstein.evaluation import bernstein_values
from ..helmholtz.field import Field
from ..splines.evaluation import chunks, values_on


def error_indicators(field: Field) -> ndarray:
    """Return, for each triangle, the L2 norm of the field's part of highest degree.

    That is |u - P u| on the triangle, where P projects onto degree d - 1 (Mavriplis, 1994). It is
    about the local error of degree d - 1, so it bounds that of degree d where the mesh resolves the
    wave. It is large at corners, and in a layer that is meshed too coarsely. Use it from degree 3.

    Returns
    -------
    numpy.ndarray
        Shape (triangles,). Refine with ``mesh.refined(skfem.adaptive_theta(indicators))``.
    """
    basis = field.basis
    X, W = basis.quadrature
    lower = np.linalg.qr((bernstein_values(basis.elem.degree - 1, X) * np.sqrt(W)).T)[0]
    triangles, squares = np.arange(basis.nelems), np.empty(basis.nelems)
    for part in chunks(len(triangles), len(W)):
        values = values_on(field.basis, field.coefficients, triangles[part], X) * np.sqrt(W)
        rest = np.abs(values - values @ lower @ lower.T) ** 2
        squares[part] = (rest * np.abs(basis.mapping.detDF(X, triangles[part]))).sum(axis=1)
    return np.sqrt(squares)
