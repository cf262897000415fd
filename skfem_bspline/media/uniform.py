"""A background of one material, whose waves and Green's function are closed formulas.

An anisotropic material is isotropic in the coordinates T x, with T from `isotropic_map`. There,
with a = 1 / sqrt(det density), Green's function is G = i / (4 a) H_0(k index |T (x - y)|).
"""

import numpy as np
from numpy import ndarray

from ..numerics.fourier_sums import fourier_sums
from ..runtime.threads import parallel_map
from ..splines.evaluation import chunks
from .background import BOTTOM, TOP, Background, BackgroundField, FarFieldKernel, PlaneWaves
from .beams import GaussianBeam, plane_waves
from .equivalent_sources import Continuation, EquivalentSources
from .incident import NO_WAVE, PlaneWave, PointSource, Wave, hankel, summands
from .materials import Medium, isotropic_map, wave_vectors
from .stratified.layered import LayeredBackground


class _Mapped(Wave):
    """A plane wave or a point source in an anisotropic medium: an ordinary one in T x."""

    def __init__(self, wave: PlaneWave | PointSource, T: ndarray) -> None:
        self._T = T
        if isinstance(wave, PointSource):
            dipole = None if wave.dipole is None else T @ wave.dipole
            self._wave: Wave = PointSource(T @ wave.position, dipole=dipole)
        else:
            x, y = np.linalg.solve(T, [np.cos(wave.angle), np.sin(wave.angle)])
            self._wave = PlaneWave(np.arctan2(y, x))

    def value(self, x: ndarray, k: complex) -> ndarray:
        return self._wave.value(np.tensordot(self._T, x, 1), k)

    def gradient(self, x: ndarray, k: complex) -> ndarray:
        return np.tensordot(self._T, self._wave.gradient(np.tensordot(self._T, x, 1), k), 1)


def _in_medium(wave: Wave, medium: Medium) -> Wave:
    """Return the wave that solves a medium's equation when it is given k times the index."""
    amplitude = 1 / medium.compliance.item() if isinstance(wave, PointSource) else 1.0
    if medium.anisotropy is not None:
        if isinstance(wave, GaussianBeam):
            raise ValueError("A GaussianBeam needs an isotropic background.")
        if isinstance(wave, PlaneWave | PointSource):
            wave = _Mapped(wave, isotropic_map(medium))
    return amplitude * wave


class _UniformField(BackgroundField):
    """The incident wave itself, since nothing reflects it."""

    def __init__(self, background: Background, wave: Wave, k: complex) -> None:
        super().__init__(background, wave, k)
        (medium,) = background.media
        self._wavenumber = k * medium.refraction.item()
        parts = (weight * _in_medium(part, medium) for weight, part in summands(wave))
        self._wave = sum(parts, NO_WAVE)

    def value(self, x: ndarray, strata: ndarray | None = None) -> ndarray:
        return self._wave.value(x, self._wavenumber)

    def at(self, x: ndarray, strata: ndarray | None = None) -> ndarray:
        return np.array([self.value(x), *self._wave.gradient(x, self._wavenumber)])


class UniformBackground(Background):
    """A material that fills the whole plane."""

    default_angle, panel_scale = 0.0, 1.0

    def field(self, wave: Wave, k: complex) -> BackgroundField:
        return _UniformField(self, wave, k)

    def green_field(self, sources: EquivalentSources, k: complex) -> Continuation:
        """Return the sum of m H_0(k r) + k (e . d) H_1(k r), times i / (4 a), for x - y = r e."""
        (medium,) = self.media
        T, k = isotropic_map(medium), k * medium.refraction.item()
        y, monopoles, dipoles = T @ sources.x, sources.weights[0], T @ sources.weights[1:]

        def integral(x: ndarray, is_gradient: bool) -> ndarray:
            offsets = (T @ x)[:, :, None] - y[:, None]
            r = np.hypot(*offsets)
            e = offsets / r
            radial = e[0] * dipoles[0] + e[1] * dipoles[1]
            h0, h1 = hankel(0, k * r), hankel(1, k * r)
            if not is_gradient:
                return (k * (h1 * radial).sum(axis=1) + h0 @ monopoles)[None]
            along_e = (k * h0 - 2 * h1 / r) * radial - h1 * monopoles
            return k * T @ ((along_e * e).sum(axis=2) + dipoles @ (h1 / r).T)

        def field(x: ndarray, is_gradient: bool) -> ndarray:
            parts = chunks(x.shape[1], 4 * len(monopoles))
            sums = parallel_map(lambda part: integral(x[:, part], is_gradient), parts)
            return 0.25j / medium.compliance * np.hstack(sums)

        return field

    def far_field_kernel(self, sources: EquivalentSources, k: complex) -> FarFieldKernel:
        """Return the sums of (m - i vector . d) exp(-i vector . y)."""

        def kernel(_: int, vectors: ndarray) -> ndarray:
            def integral(part: slice) -> ndarray:
                sums = fourier_sums(vectors[:, part], sources.x, sources.weights)
                return sums[:, 0] - 1j * (vectors.T[part] * sums[:, 1:]).sum(axis=1)

            parts = chunks(vectors.shape[1], sources.x.shape[1])
            return np.concatenate([[], *parallel_map(integral, parts)])

        return kernel

    def plane_waves(self, wave: Wave, k: float, x: ndarray) -> PlaneWaves | None:
        (medium,) = self.media
        if isinstance(wave, PlaneWave):
            angles = np.array([wave.angle])
            return PlaneWaves(angles, np.ones(1), wave_vectors(medium, k, angles))
        if not isinstance(wave, GaussianBeam):
            return None
        reach = np.hypot(*(x.T - wave.focus).T).max()
        angles, weights = plane_waves(wave, k * medium.refraction.item(), reach)
        vectors = wave_vectors(medium, k, angles)
        return PlaneWaves(angles, weights * np.exp(-1j * np.array(wave.focus) @ vectors), vectors)

    def source_power(self, source: EquivalentSources, k: float) -> float:
        """Return (|m|^2 + |k index T p|^2 / 2) / (4 a k), times 1 - 2 arg(index) / pi."""
        (medium,) = self.media
        monopole, dipole = source.weights[0, 0], isotropic_map(medium) @ source.weights[1:, 0]
        squares = abs(monopole) ** 2 + np.linalg.norm(k * medium.refraction * dipole) ** 2 / 2
        share = 1 - 2 * np.angle(medium.refraction) / np.pi
        return float(share * squares / (4 * k * medium.compliance.real))

    def radiating_sides(self, k: complex) -> list[int]:
        # A resonant mode grows outward, and has a pattern whatever the loss.
        return [TOP, BOTTOM] if k.imag else super().radiating_sides(k)

    def incident_medium(self, angle: float) -> Medium | None:
        return self.media[TOP] if self.is_transparent(TOP) else None

    def is_analytic(self, wave: Wave) -> bool:
        return isinstance(wave, PointSource)

    def with_interface(self, height: float) -> Background:
        return LayeredBackground(2 * self.entries, (height,))

    @property
    def is_isotropic_space(self) -> bool:
        return self.media[TOP].anisotropy is None

    @property
    def mesh_index(self) -> float:
        return self.leading_index * float(self.media[TOP].spread) ** 2
