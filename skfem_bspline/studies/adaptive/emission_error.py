"""The error of the power that point sources emit, which needs the field at their very positions.

An embedded source has none of its own: its power is exactly that which leaves or is absorbed.
"""

import numpy as np
from numpy import ndarray

from ...helmholtz.closures.closure import Closure
from ...helmholtz.fields.emission import emitted_power, infinite_emission
from ...helmholtz.fields.everywhere import FieldEverywhere
from ...helmholtz.incidence import probes
from ...helmholtz.radiation.mesh_field import MeshField
from ...helmholtz.source_sites import site_of
from . import calibration as fitted
from .indicators import Tail, missing_slopes
from .norms import are_sources_inside


class EmissionError:
    """The part Im(load . u) of a field's emitted power, for the sources that are split off.

    Attributes
    ----------
    load
        The functional (N,) over the whole power; zero if the power is not to be estimated.
    local
        The relative error that each triangle's missing degrees give, shape (triangles,).
    cancellation
        How many times smaller the power is than its terms, such as that of the sources alone.
    """

    def __init__(self, field: MeshField, closures: list[Closure]) -> None:
        domain, k = field.domain, field.k.real
        self.load = np.zeros(domain.basis.N, dtype=complex)
        self.local, self.cancellation = np.zeros(domain.mesh.nelements), 1.0
        sources = domain.background.point_sources(field.incidence.wave)
        if not (sources and field.coefficients.any() and are_sources_inside(field)):
            return
        if infinite_emission(field) or not any(len(closure.facets) for closure in closures):
            return  # in a closed room, the power may be zero
        power = abs(emitted_power(FieldEverywhere(field, closures))) or np.inf
        alone = sum(domain.background.source_power(source, k) for source in sources)
        for source in sources:
            site = site_of(domain, tuple(source.x[:, 0]))
            weights = source.weights[:, 0].conj() / (k * power)
            self.load.reshape(len(self.local), -1)[site.triangle] += weights @ probes(domain, site)
            self.local[site.triangle] += self._missing(field, site.triangle, weights)
        reactive = fitted.REACTIVE_SHARE * abs(self.load @ field.coefficients)
        self.cancellation = max(alone / power, reactive, 1.0)

    @staticmethod
    def _missing(field: MeshField, triangle: int, weights: ndarray) -> float:
        """Return what the missing degrees of u on a triangle may add to Im(weights . (u, grad u)).

        The real part is the reactive near field, which may be far larger, and far less accurate.
        """
        domain = field.domain
        piece = field.coefficients.reshape(domain.mesh.nelements, -1)[triangle]
        mean_squares = Tail(domain.degree, np.outer(piece, weights).imag, 1.0).missing
        slope = missing_slopes(domain.basis)[triangle]
        return fitted.LOCAL_BOUND[domain.smoothness] * np.sqrt(mean_squares) @ [1, slope, slope]
