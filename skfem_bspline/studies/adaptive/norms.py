"""The norms that the error of a field is relative to.

The scattered field counts within the PML, near the scatterers, and in the ring that gives the far
field. If there are point sources, all that they send through that ring counts too, since shielding
can make that far smaller than the scattered field.
"""

from collections.abc import Callable

import numpy as np
from numpy import ndarray
from scipy.spatial import KDTree

from ...bernstein.quadrature import simplex_quadrature
from ...helmholtz.discretization import Discretization
from ...helmholtz.radiation.mesh_field import MeshField
from ...helmholtz.source_sites import site_of
from ...media.incident import source_positions, source_weights, split_sources
from ...meshing.shapes.pieces import as_real
from ...meshing.topology import centroids
from ...splines.evaluation import values_on
from . import calibration as fitted
from .trial import Trial

_NOTHING = 1e-250
"""A squared norm below this is that of a field that is zero, and has no error."""

_SAMPLING_ORDER, _GRADIENT_ORDER = 5, 3
"""A norm needs one digit, and so few points."""

_RING, _RADIATED = 2, 3
"""The rows of the ring: for the scattered field, and for all that the sources radiate."""


def regions_of(discretization: Discretization, trial: Trial) -> ndarray:
    """Tell which triangles lie within the PML, near the scatterers, and in the ring; (3, n)."""
    domain, mesh, box = discretization.domain, trial.mesh, trial.setting.box
    x, is_inside = centroids(mesh).T, ~domain.in_layer
    for position, radius in trial.embedded.items():
        is_inside &= np.hypot(*(x - position).T) >= radius
    sides = np.ptp(box, axis=0)
    is_near = (np.abs(x - box.mean(axis=0)) < (sides + sides.max()) / 2).all(axis=1)
    # The far field and the orders come from the last triangles before a layer or an outlet.
    ends = [np.setdiff1d(closure.facets, closure.seams) for closure in discretization.closures]
    last = np.append(mesh.t[:, domain.in_layer], mesh.facets[:, np.concatenate(ends)])
    return np.array([is_inside, is_near, np.isin(mesh.t, last).any(axis=0)]) & is_inside


def _squares(field: MeshField, is_wanted: ndarray, added: Callable[..., ndarray]) -> ndarray:
    """Return the squared norm (triangles,) of the spline plus a background field, where wanted."""
    domain, triangles = field.domain, np.flatnonzero(is_wanted)
    X, W = simplex_quadrature(_SAMPLING_ORDER, 2)
    values = values_on(domain.basis, field.coefficients, triangles, X)
    values += added(domain.mapping.F(X, triangles), domain.stratum_of[triangles, None])
    squares = np.zeros(len(is_wanted))
    squares[triangles] = (
        np.nan_to_num(np.abs(values)) ** 2 @ W * 2 * domain.mapping.volumes[triangles]
    )
    return squares


def are_sources_inside(field: MeshField) -> bool:
    """Tell whether there are point sources, and all that are split off lie within the PML."""
    domain = field.domain
    sites = [site_of(domain, position) for position in source_weights(field.incidence.wave)]
    is_inside = all(site.triangle >= 0 and domain.pml.depth(site.x) <= 0 for site in sites)
    return is_inside and bool(source_weights(field.incidence.whole_wave))


def gradient_weights(field: MeshField, trial: Trial, is_near: ndarray) -> ndarray:
    """Return 1 / the squared norm of the total gradient, on the triangles near the scatterers.

    Those at corners, at sources and in materials that vary are left out: the gradient may be
    singular there. The norm is that of the two parts of the total field, which may cancel.
    """
    domain, incidence = field.domain, field.incidence
    points = np.hstack([as_real(np.array(trial.corners)), source_positions(incidence.whole_wave)])
    distances = KDTree(points.T).query(centroids(domain.mesh).T)[0]
    is_smooth = distances > np.maximum(
        fitted.CORNER_ZONE * trial.setting.resolution.length, domain.mesh.params() * 2 / 3
    )
    is_counted = is_near & is_smooth & ~domain.varies
    triangles, (X, W) = np.flatnonzero(is_counted), simplex_quadrature(_GRADIENT_ORDER, 2)
    if not len(triangles):
        return np.zeros(len(is_near))
    w = incidence.at(domain.mapping.F(X, triangles), domain.stratum_of[triangles, None])[1:]
    u = [values_on(domain.basis, field.coefficients, triangles, X, (axis,)) for axis in (0, 1)]
    squares = (np.abs([*u, *w]) ** 2).sum(axis=0) @ W * 2 * domain.mapping.volumes[triangles]
    return is_counted / max(squares.sum(), _NOTHING)


class Norms:
    """The squared norms of one field, on each triangle of each region.

    Parameters
    ----------
    regions
        From `regions_of`.
    squares
        The squared norms of the spline, shape (triangles,).
    """

    def __init__(self, field: MeshField, regions: ndarray, squares: ndarray) -> None:
        incidence, embedded = field.incidence, field.incidence.embedded
        if not embedded.is_zero:
            squares = _squares(field, regions[0], lambda x, strata: -embedded.value(x, strata))
        self._regions, self._squares = regions, regions * squares
        if regions[_RING].any() and field.coefficients.any() and are_sources_inside(field):
            sources = split_sources(incidence.wave, source_weights(incidence.wave))[0]
            direct = incidence.background.field(sources, field.k)
            self._regions = regions[[0, 1, _RING, _RING]]
            self._squares = np.vstack(
                [self._squares, _squares(field, regions[_RING], direct.value)]
            )
        self._is_split_off = not incidence.is_zero

    @property
    def cancellation(self) -> float:
        """The scattered field in the ring over all that the sources radiate, if that is above 1.

        Unless they are embedded, the latter is a sum in which the former cancels.
        """
        if len(self._squares) <= _RADIATED or not self._is_split_off:
            return 1.0
        scattered, radiated = np.maximum(self._squares[[_RING, _RADIATED]].sum(axis=1), _NOTHING)
        return float(np.sqrt(max(scattered / radiated, 1)))

    def weights(self, is_counted: ndarray | bool = True) -> ndarray:
        """Return 1 / the squared norm in each region, on those of its triangles that count.

        The shape is (regions, triangles).
        """
        norms = np.maximum((self._squares * is_counted).sum(axis=1), _NOTHING)
        least = np.full(len(norms), fitted.INVISIBLE**2 * norms[0])
        least[_RADIATED:] = fitted.SHIELDED**2 * norms[0]
        return (self._regions & is_counted) / np.where(norms < least, norms[0], norms)[:, None]
