"""Short vectors that stand for splines, and a load that excites every resonance."""

import numpy as np
from numpy import ndarray
from scipy.linalg import clarkson_woodruff_transform

from ...bernstein.spectrum import modes
from ...helmholtz.domain import Domain
from ...solvers.arrays import real_product
from ..adaptive.indicators import amplitudes

_LENGTH = 600
"""Sketches of this length keep the norms in a span of fifty vectors to about 30 %."""


def random_load(domain: Domain) -> ndarray:
    """Return the load (N,) of white noise before the PML. It is the same at each call.

    Its response has a pole at each resonance, also at one that the incident waves hardly excite.
    """
    shape = 2, domain.basis.Nbfun, domain.mesh.nelements
    real, imaginary = np.random.default_rng(0).standard_normal(shape)
    forces = (real + 1j * imaginary) * np.sqrt(domain.mapping.volumes) * ~domain.in_layer
    return real_product(modes(domain.degree).from_coefficients.T, forces).T.ravel()


class Sketcher:
    """A random linear map of splines to short vectors, which nearly keeps their inner products.

    It is the CountSketch of Clarkson and Woodruff (2013). The product is that of L2, in which
    each of the `regions` (regions, triangles) counts as much as the whole mesh.
    """

    def __init__(self, domain: Domain, regions: ndarray) -> None:
        areas = domain.mapping.volumes
        regions = np.vstack([regions[regions.any(axis=1)], np.ones(len(areas), dtype=bool)])
        self._basis = domain.basis
        self._scales = np.sqrt(areas * (regions.T / (regions @ areas)).sum(axis=1))

    def of_splines(self, splines: ndarray) -> ndarray:
        """Return one sketch of all the coefficients (m, N)."""
        sketch = np.zeros(_LENGTH, dtype=complex)
        for seed, spline in enumerate(splines):
            coordinates = amplitudes(self._basis, spline) * self._scales
            sketch += clarkson_woodruff_transform(coordinates.reshape(-1, 1), _LENGTH, seed)[:, 0]
        return sketch
