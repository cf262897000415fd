"""The background's own field: what an incident wave comes to without any scatterer."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy import ndarray

from ..runtime.arguments import point_text
from .background import BOTTOM, TOP, Background
from .beams import GaussianBeam, plane_waves
from .incident import PlaneWave, PointSource, Wave, summands
from .materials import Medium, isotropic_map, wave_vectors
from .stratified.plane_wave_sums import Spectrum
from .stratified.sommerfeld import Radiation
from .stratified.transfer_matrix import Profiles, outward

Response = Callable[[ndarray, int], ndarray]
"""Takes points (2, m) of one stratum to a field and its gradient, shape (3, m)."""

GRAZING = 1e-12
"""A direction with a smaller sine runs along the layers."""
_NUDGE = 1e-14


def arrival_side(background: Background, angle: float) -> int:
    """Return the half-space that a wave toward this angle comes from, if it can."""
    if abs(np.sin(angle)) < GRAZING:
        raise ValueError(
            f"A wave at the angle {angle:.6g} runs along the layers, and comes from neither side. "
            "Angles count from the x axis: PlaneWave(-pi / 2) comes from straight above."
        )
    side = TOP if np.sin(angle) < 0 else BOTTOM
    if not background.is_transparent(side):
        place = "inside the ground" if background.is_wall[side] else "a lossy or opaque half-space"
        raise ValueError(
            f"A wave at the angle {angle:.6g} comes from {('above', 'below')[side]}, from {place}: "
            f"{background.kinds[side]!r}. The angle is the direction of travel, so a wave from "
            "above has one between -pi and 0. A PointSource can lie in a lossy layer."
        )
    return side


def arriving(background: Background, k: float, side: int, angles: ndarray) -> Profiles:
    """Return the profiles of the plane waves that come from a side, toward these angles."""
    xi, vertical = wave_vectors(background.media[side], k, angles).real
    # Along the layers, the response is a limit of 0 / 0.
    return Profiles(background, k, xi, (side, np.maximum(np.abs(vertical), 1e-100 * k)))


def _plane_response(background: Background, k: float, angle: float) -> Response:
    side = arrival_side(background, angle)
    profiles = arriving(background, k, side, np.array([angle]))

    def response(x: ndarray, stratum: int) -> ndarray:
        across = partial(profiles.response, side, stratum=stratum)
        return Spectrum(profiles.xi, np.ones(1)).at(x, across)

    return response


def _beam_response(background: Background, k: float, beam: GaussianBeam) -> Response:
    side, heights = arrival_side(background, beam.angle), np.array(background.heights)
    medium, focus = background.media[side], np.array(beam.focus)
    if medium.anisotropy is not None:
        raise ValueError("A GaussianBeam must come from an isotropic half-space.")
    normal = np.angle(np.exp(-1j * (beam.angle + outward(side) * np.pi / 2)))
    turns, densest = normal + np.array([-0.5, 0.5]) * np.pi, k * medium.refraction.real

    def probe(angles: ndarray) -> ndarray:
        profiles, pairs = arriving(background, k, side, angles), background.strata(heights)
        values, slopes = np.hstack(
            [profiles.response(side, *pair) for pair in zip(heights[:, None], pairs)]
        )
        return k * values + 0.3 * slopes

    def response(x: ndarray, stratum: int) -> ndarray:
        reach = np.hypot(*(x.T - focus).T).max() + 2 * np.abs(heights - focus[1]).max()
        angles, weights = plane_waves(beam, densest, reach, tuple(turns), probe)
        weights = weights * np.exp(-1j * focus @ wave_vectors(medium, k, angles).real)
        profiles = arriving(background, k, side, angles)
        across = partial(profiles.response, side, stratum=stratum)
        return Spectrum(profiles.xi, weights).at(x, across)

    return response


def _users_response(background: Background, k: float, wave: Wave) -> Response:
    bounds = np.array([np.inf, *background.heights, -np.inf])
    step = _NUDGE * (np.abs(background.heights).max() + 1 / k)

    def response(x: ndarray, stratum: int) -> ndarray:
        # On an interface, the user's function cannot know which side is meant.
        x = np.array([x[0], np.clip(x[1], bounds[stratum + 1] + step, bounds[stratum] - step)])
        return np.array([wave.value(x, k), *wave.gradient(x, k)])

    return response


def _layered(background: Background, k: float, wave: Wave) -> Response:
    if isinstance(wave, PlaneWave):
        return _plane_response(background, k, wave.angle)
    if isinstance(wave, GaussianBeam):
        return _beam_response(background, k, wave)
    if not isinstance(wave, PointSource):
        return _users_response(background, k, wave)
    if background.is_wall[background.strata(np.array(wave.position[1]))]:
        raise ValueError(
            f"The point source at {point_text(np.array(wave.position))} lies inside the ground. "
            "Move it out; by reciprocity, a source and a listener may change places."
        )
    return Radiation.of_point(background, k, np.array(wave.position))


class _InMedium(Wave):
    """A wave of free space, in a uniform medium."""

    def __init__(self, wave: Wave, medium: Medium) -> None:
        self._index, self._map = medium.refraction.item(), None
        self._amplitude = 1 / medium.compliance if isinstance(wave, PointSource) else 1.0
        if medium.anisotropy is not None:
            self._map = isotropic_map(medium)
            if isinstance(wave, PointSource):
                wave = PointSource(self._map @ wave.position)
            elif isinstance(wave, PlaneWave):
                x, y = np.linalg.solve(self._map, [np.cos(wave.angle), np.sin(wave.angle)])
                wave = PlaneWave(np.arctan2(y, x))
            elif isinstance(wave, GaussianBeam):
                raise ValueError("A GaussianBeam needs an isotropic background.")
            else:
                self._map = None
        self._wave = wave

    def _mapped(self, x: ndarray) -> ndarray:
        return x if self._map is None else np.tensordot(self._map, x, 1)

    def value(self, x: ndarray, k: complex) -> ndarray:
        return self._amplitude * self._wave.value(self._mapped(x), k * self._index)

    def gradient(self, x: ndarray, k: complex) -> ndarray:
        gradient = np.asarray(self._wave.gradient(self._mapped(x), k * self._index))
        return self._amplitude * self._mapped(gradient)


class OwnField:
    """An incident wave with all that a background makes of it. It is zero inside a ground.

    Its methods take points (2, ...), and may be told their strata, which decide on an interface.
    """

    def __init__(self, background: Background, wave: Wave, k: complex) -> None:
        self.background, self.wave, self.k = background, wave, k
        self._uniform: Wave | None = None
        if background == Background() or not summands(wave):
            self._uniform = wave
        elif background.is_uniform:
            medium = background.media[0]
            self._uniform = sum(c * _InMedium(part, medium) for c, part in summands(wave))  # type: ignore[assignment]
        else:
            self._parts = [(c, _layered(background, k.real, part)) for c, part in summands(wave)]

    def __bool__(self) -> bool:
        return bool(summands(self.wave))

    def value(self, x: ndarray, strata: ndarray | None = None) -> ndarray:
        """Return the field, shape (...)."""
        return self._uniform.value(x, self.k) if self._uniform else self.at(x, strata)[0]

    def gradient(self, x: ndarray, strata: ndarray | None = None) -> ndarray:
        """Return its gradient, shape (2, ...)."""
        return self._uniform.gradient(x, self.k) if self._uniform else self.at(x, strata)[1:]

    def at(self, x: ndarray, strata: ndarray | None = None) -> ndarray:
        """Return both, shape (3, ...)."""
        if self._uniform:
            return np.array([self.value(x), *self.gradient(x)])
        flat = x.reshape(2, -1)
        strata = self.background.strata(x[1]) if strata is None else strata
        strata = np.broadcast_to(strata, x.shape[1:]).ravel()
        is_finite = np.isfinite(flat).all(axis=0)
        values = np.zeros((3, 1), dtype=complex) + np.where(is_finite, 0, np.nan)
        for stratum in np.flatnonzero(~self.background.is_wall):
            if (own := is_finite & (strata == stratum)).any():
                for weight, response in self._parts:
                    values[:, own] += weight * response(flat[:, own], int(stratum))
        return values.reshape(3, *x.shape[1:])
