"""The spectrum of degrees of a spline on each triangle, which shows where its error is."""

import numpy as np
from numpy import ndarray

from ...bernstein.spectrum import modes
from ...helmholtz.fields.field import Field, mesh_field
from ...solvers.arrays import real_product
from ...splines.basis import SplineBasis


def amplitudes(basis: SplineBasis, coefficients: ndarray) -> ndarray:
    """Return a spline's orthogonal modes on the straight triangles, shape (modes, triangles)."""
    pieces = np.ascontiguousarray(coefficients.reshape(basis.mesh.nelements, -1).T)
    return real_product(modes(basis.elem.degree).from_coefficients, pieces)


def squares_by_degree(basis: SplineBasis, spectrum: ndarray) -> ndarray:
    """Return the squared L2 norm of each degree's `amplitudes`, shape (degrees, triangles)."""
    starts = modes(basis.elem.degree).starts
    return np.add.reduceat(spectrum.real**2 + spectrum.imag**2, starts) * basis.mapping.areas


def error_indicators(field: Field) -> ndarray:
    """Return, for each triangle, the L2 norm of the field's part of highest degree.

    That is the norm of u - P u there, where P projects onto degree d - 1 (Mavriplis, 1994). It is
    about the local error of degree d - 1, so it bounds that of degree d where the mesh resolves the
    wave. It is large at corners, and in a layer that is meshed too coarsely. Use it from degree 3.

    Returns
    -------
    numpy.ndarray
        Shape (triangles,). Refine with ``mesh.refined(skfem.adaptive_theta(indicators))``.
    """
    spectrum = amplitudes(field.basis, mesh_field(field).coefficients)
    return np.sqrt(squares_by_degree(field.basis, spectrum)[-1])
