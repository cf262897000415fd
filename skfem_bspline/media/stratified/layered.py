"""A background of layers, whose fields are integrals over the plane waves of the stack."""

import numpy as np
from numpy import ndarray
from numpy.polynomial.chebyshev import chebpts1, chebvander

from ..background import Background, BackgroundField, FarFieldKernel, PlaneWaves
from ..beams import GaussianBeam
from ..equivalent_sources import Continuation, EquivalentSources, NotSurrounded, direction_count
from ..incident import PlaneWave, Wave
from ..materials import wave_vectors
from .guided_modes import slowest_duct_mode
from .responses import LayeredField, beam_waves
from .sommerfeld import SommerfeldIntegral
from .transfer_matrix import Profiles


def _real(k: complex) -> float:
    """Return a wavenumber for which the paths of the integrals hold, or raise an error."""
    if k.imag:
        raise NotSurrounded("among Layers, that needs a real k")
    return k.real


def _on_grid(sources: EquivalentSources, wavenumbers: ndarray) -> EquivalentSources:
    """Move the sources of one stratum to a Chebyshev grid, shape (2, nx, ny).

    With the Lagrange polynomials L_i of the grid, the new weights are the sums of the old ones
    times L_i(x) L_j(y). Both give the same sums for any G with these `wavenumbers` along x and y,
    and on the grid a plane wave needs only nx + ny exponentials.
    """
    if len(sources.strata) == 1:
        return EquivalentSources(*(array[..., None] for array in sources))
    nodes, lagrange = [], []
    for z, wavenumber in zip(sources.x, wavenumbers):
        middle, half = (z.max() + z.min()) / 2, np.ptp(z) / 2 or 1e-30
        count = direction_count(wavenumber, np.array([2 * half, 0])) // 2 + 8
        t = chebpts1(count + int(4 * np.cbrt(count)))
        to_series = np.linalg.inv(chebvander(t, len(t) - 1))
        nodes.append(middle + half * t)
        lagrange.append(chebvander((z - middle) / half, len(t) - 1) @ to_series)
    weights = np.array([lagrange[0].T @ (w[:, None] * lagrange[1]) for w in sources.weights])
    x = np.array(np.meshgrid(*nodes, indexing="ij"))
    return EquivalentSources(x, np.full(x.shape[1:], sources.strata[0]), weights)


class LayeredBackground(Background):
    """Two strata or more."""

    # Panels of twice the length still give 1e-11.
    default_angle, panel_scale = -np.pi / 2, 2.0

    def field(self, wave: Wave, k: complex) -> BackgroundField:
        return LayeredField(self, wave, k)

    def green_field(self, sources: EquivalentSources, k: complex) -> Continuation:
        """Return the Sommerfeld integral of the sources."""
        integral = SommerfeldIntegral(self, _real(k), sources.select(np.argsort(sources.x[1])))

        def field(x: ndarray, is_gradient: bool) -> ndarray:
            values, strata = np.empty((3, x.shape[1]), dtype=complex), self.strata(x[1])
            for stratum in np.unique(strata).tolist():
                values[:, strata == stratum] = integral.at(x[:, strata == stratum], stratum)
            return values[1:] if is_gradient else values[:1]

        return field

    def far_field_kernel(self, sources: EquivalentSources, k: complex) -> FarFieldKernel:
        """Return the sums of m w + d . grad w, for the response w to the reversed plane wave."""
        wavenumber, grids = _real(k), {}
        indices = [abs(medium.refraction) * medium.spread for medium in self.media]
        along = max(indices[side] for side in self.radiating_sides(k))
        for stratum in np.unique(sources.strata).tolist():
            across = np.hypot(along, indices[stratum]) * self.media[stratum].spread ** 2
            in_stratum = sources.select(sources.strata == stratum)
            grids[stratum] = _on_grid(in_stratum, wavenumber * np.array([along, across]))

        def kernel(side: int, vectors: ndarray) -> ndarray:
            angles = np.arctan2(-vectors[1].real, -vectors[0].real)
            profiles = Profiles.arriving(self, wavenumber, side, angles)
            sums = np.zeros(len(angles), dtype=complex)
            for stratum, grid in grids.items():
                value, slope = profiles.response(side, grid.x[1, 0], stratum)
                phases = np.exp(1j * np.outer(grid.x[0, :, 0], profiles.xi))
                monopoles, dipoles_x, dipoles_y = grid.weights.mT @ phases
                terms = (monopoles + 1j * profiles.xi * dipoles_x) * value + dipoles_y * slope
                sums += terms.sum(axis=0)
            return sums

        return kernel

    def plane_waves(self, wave: Wave, k: float, x: ndarray) -> PlaneWaves | None:
        if isinstance(wave, PlaneWave):
            angles, medium = np.array([wave.angle]), self.media[self.arrival_side(wave.angle)]
            return PlaneWaves(angles, np.ones(1), wave_vectors(medium, k, angles).real)
        return beam_waves(self, k, wave, x) if isinstance(wave, GaussianBeam) else None

    def source_power(self, source: EquivalentSources, k: float) -> float:
        return SommerfeldIntegral(self, k, source).power()

    def smallest_wavenumber(self, k: float) -> float:
        return k * self.leading_index if self.open_media else slowest_duct_mode(self, k)
