"""The background field among layers: the response of the stack to each kind of incident wave."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy import ndarray

from ..background import Background, BackgroundField, PlaneWaves, outward
from ..beams import GaussianBeam, plane_waves
from ..incident import PlaneWave, PointSource, Wave, summands
from ..materials import wave_vectors
from .plane_wave_sums import PlaneWaveSum
from .sommerfeld import SommerfeldIntegral
from .transfer_matrix import Profiles, at_interfaces

Response = Callable[[ndarray, int], ndarray]
"""Takes points (2, m) of one stratum to a field and its gradient, shape (3, m)."""

_NUDGE = 1e-14
"""The relative step that takes a point off an interface."""


def _plane_response(background: Background, k: float, angle: float) -> Response:
    """Return exp(i xi x) f(y), with the profile f of a plane wave toward this angle."""
    side = background.arrival_side(angle)
    profiles = Profiles.arriving(background, k, side, np.array([angle]))
    wave = PlaneWaveSum(profiles.xi, np.ones(1))
    return lambda x, stratum: wave.at(x, partial(profiles.response, side, stratum=stratum))


def beam_waves(background: Background, k: float, beam: GaussianBeam, x: ndarray) -> PlaneWaves:
    """Return the plane waves of a beam that meet the layers, enough of them for points (2, m)."""
    side, heights = background.arrival_side(beam.angle), np.array(background.heights)
    medium, focus = background.media[side], np.array(beam.focus)
    to_normal = np.angle(np.exp(-1j * (beam.angle + outward(side) * np.pi / 2)))
    turns = to_normal - np.pi / 2, to_normal + np.pi / 2

    def probe(angles: ndarray) -> ndarray:
        profiles = Profiles.arriving(background, k, side, angles)
        return at_interfaces(background, k, partial(profiles.response, side))

    reach = np.hypot(*(x.T - focus).T).max() + 2 * np.abs(heights - focus[1]).max()
    angles, weights = plane_waves(beam, k * medium.refraction.real, reach, turns, probe)
    vectors = wave_vectors(medium, k, angles).real
    return PlaneWaves(angles, weights * np.exp(-1j * focus @ vectors), vectors)


def _beam_response(background: Background, k: float, beam: GaussianBeam) -> Response:
    """Return the integral of the responses to the plane waves of a beam."""
    side = background.arrival_side(beam.angle)
    if background.media[side].anisotropy is not None:
        raise ValueError("A GaussianBeam must come from an isotropic half-space.")

    def response(x: ndarray, stratum: int) -> ndarray:
        angles, weights, _ = beam_waves(background, k, beam, x)
        profiles = Profiles.arriving(background, k, side, angles)
        across = partial(profiles.response, side, stratum=stratum)
        return PlaneWaveSum(profiles.xi, weights).at(x, across)

    return response


def _source_response(background: Background, k: float, source: PointSource) -> Response:
    """Return the field of a point source; zero for one in a cutting of a ground."""
    for found in background.point_sources(source):
        return SommerfeldIntegral(background, k, found).at
    return lambda x, _: np.zeros((3, x.shape[1]))


def _users_response(background: Background, k: float, wave: Wave) -> Response:
    """Return a user's wave as it is: it holds its own reflections."""
    bounds = np.array([np.inf, *background.heights, -np.inf])
    step = _NUDGE * (np.abs(background.heights).max() + 1 / k)

    def response(x: ndarray, stratum: int) -> ndarray:
        # On an interface, the user's function cannot know which side is meant.
        x = np.array([x[0], np.clip(x[1], bounds[stratum + 1] + step, bounds[stratum] - step)])
        return np.array([wave.value(x, k), *wave.gradient(x, k)])

    return response


def _response(background: Background, k: float, wave: Wave) -> Response:
    """Return the response to a wave that is not a sum."""
    if isinstance(wave, PlaneWave):
        return _plane_response(background, k, wave.angle)
    if isinstance(wave, GaussianBeam):
        return _beam_response(background, k, wave)
    if isinstance(wave, PointSource):
        return _source_response(background, k, wave)
    return _users_response(background, k, wave)


class LayeredField(BackgroundField):
    """The sum of the responses to the parts of an incident wave, stratum by stratum."""

    def __init__(self, background: Background, wave: Wave, k: complex) -> None:
        super().__init__(background, wave, k)
        self._parts = [(c, _response(background, k.real, part)) for c, part in summands(wave)]

    def at(self, x: ndarray, strata: ndarray | None = None) -> ndarray:
        flat = x.reshape(2, -1)
        strata = self.background.strata(x[1]) if strata is None else strata
        strata = np.broadcast_to(strata, x.shape[1:]).ravel()
        is_finite = np.isfinite(flat).all(axis=0)
        values = np.zeros((3, 1), dtype=complex) + np.where(is_finite, 0, np.nan)
        for stratum in np.flatnonzero(~self.background.is_wall).tolist():
            in_stratum = is_finite & (strata == stratum)
            for weight, response in self._parts if in_stratum.any() else ():
                values[:, in_stratum] += weight * response(flat[:, in_stratum], stratum)
        return values.reshape(3, *x.shape[1:])
