"""The spectrum of degrees of a spline on each triangle, which shows where its error is."""

import numpy as np
from numpy import ndarray

from ...bernstein.spectrum import modes
from ...helmholtz.fields.field import Field, mesh_field
from ...helmholtz.radiation.mesh_field import MeshField
from ...solvers.arrays import real_product
from ...splines.basis import SplineBasis
from . import calibration as fitted


def amplitudes(basis: SplineBasis, coefficients: ndarray) -> ndarray:
    """Return a spline's orthogonal modes on the straight triangles, shape (modes, triangles)."""
    pieces = np.ascontiguousarray(coefficients.reshape(basis.mesh.nelements, -1).T)
    return real_product(modes(basis.elem.degree).from_coefficients, pieces)


def _by_degree(degree: int, spectrum: ndarray) -> ndarray:
    """Return the mean square of each degree's `amplitudes`, shape (degrees, triangles)."""
    return np.add.reduceat(spectrum.real**2 + spectrum.imag**2, modes(degree).starts)


def squares_by_degree(basis: SplineBasis, spectrum: ndarray) -> ndarray:
    """Return the squared L2 norm of each degree's `amplitudes`, shape (degrees, triangles)."""
    return _by_degree(basis.elem.degree, spectrum) * basis.mapping.volumes


def missing_slopes(basis: SplineBasis) -> ndarray:
    """Return about |grad p| / |p| on each triangle, for a mode p of the first missing degree."""
    hat_slopes = np.hypot(*basis.mapping.slopes).max(axis=0)
    return fitted.SLOPE_PER_DEGREE * basis.elem.degree**1.5 * hat_slopes


class Tail:
    """The end of the spectrum of degrees of some polynomials, and its continuation.

    With e_j the squared norm of the part of degree j, the decay from one degree to the next is
    q = ((e_d + e_(d-1)) / (e_(d-2) + e_(d-3)))^(1/4): two at a time, since symmetry can make every
    other one vanish.

    Parameters
    ----------
    pieces, areas
        The Bernstein coefficients (n, triangles), and the areas of their triangles.

    Attributes
    ----------
    decay, squares, missing
        q, the sum of all e_j, and the e_(d+1) that q predicts; each of shape (triangles,).
    highest
        The amplitudes of the modes of degree d, shape (d + 1, triangles).
    """

    def __init__(self, degree: int, pieces: ndarray, areas: ndarray | float) -> None:
        spectrum = real_product(modes(degree).from_coefficients, np.ascontiguousarray(pieces))
        e = _by_degree(degree, spectrum) * areas + np.finfo(float).tiny
        ratios = np.sqrt(e[-2:].sum(axis=0) / e[-4:-2].sum(axis=0))
        self.decay = np.minimum(np.sqrt(ratios), fitted.SLOWEST_DECAY)
        self.squares, self.highest = e.sum(axis=0), spectrum[-degree - 1 :].copy()
        self.missing = self.decay**2 * np.maximum(e[-1], self.decay**2 * e[-2])


def tail_of(field: MeshField) -> Tail:
    """Return the `Tail` of the spline of a field."""
    domain = field.domain
    pieces = field.coefficients.reshape(domain.mesh.nelements, -1).T
    return Tail(domain.degree, pieces, domain.mapping.volumes)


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
