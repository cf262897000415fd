"""Whether a user's own wave is a solution."""

from collections.abc import Sequence

import numpy as np
from numpy import ndarray

from ..runtime.arguments import point_text
from .background import BOTTOM, TOP, Background
from .background_field import OwnField
from .beams import GaussianBeam
from .conditions import Impedance, SoundSoft
from .incident import PlaneWave, PointSource, Wave, summands
from .stratified.transfer_matrix import outward

_ALLOWED = 1e-6
_STEPS = (1e-2, 1e-4, 1e-6)
"""In units of 1 / k. A wave may vary much faster than that, beside its source."""
_OFFSETS, _STENCIL = np.array([-2, -1, 1, 2]), np.array([1, -8, 8, -1]) / 12


def _refuse(own: OwnField, fault: str, x: ndarray, misfits: ndarray) -> None:
    if (is_wrong := ~(misfits <= _ALLOWED)).any():
        hint = (
            "Its methods get the wavenumber of the background."
            if own.background.is_uniform
            else "Among Layers it must be their whole field, reflections included; its methods get "
            "the wavenumber of free space."
        )
        raise ValueError(
            f"The wave {own.wave!r} {fault}: at {point_text(x[:, is_wrong.argmax()])} it is off by "
            f"{misfits[is_wrong.argmax()]:.1e}, relatively. An incident wave must be an exact "
            f"solution. {hint}"
        )


def _check_shapes(wave: Wave, x: ndarray, k: complex) -> None:
    x = np.stack([x[:, :1]] * 3, axis=2)
    found = np.shape(wave.value(x, k)), np.shape(wave.gradient(x, k))
    if found != (x.shape[1:], x.shape):
        raise ValueError(
            f"For points of shape {x.shape}, the value and the gradient of {wave!r} must have the "
            f"shapes {x.shape[1:]} and {x.shape}, not {found[0]} and {found[1]}."
        )


def _check_equation(own: OwnField, x: ndarray, stratum: int) -> None:
    medium, k = own.background.media[stratum], abs(own.k)
    exact, misfits = own.at(x), []
    for step in np.divide(_STEPS, k * np.maximum(abs(medium.refraction), 1)):
        moves = step * np.multiply.outer(np.eye(2), _OFFSETS)
        slopes = own.at(x[:, :, None, None] + moves[:, None], np.array(stratum)) @ _STENCIL / step
        terms = np.einsum("ij,ipj->ijp", medium.tensor, slopes[1:]).reshape(4, -1)
        terms = np.vstack([terms, own.k**2 * medium.mass * exact[0]])
        sizes = [np.abs(exact[1:]).sum(axis=0) + k * np.abs(exact[0]), np.abs(terms).sum(axis=0)]
        sizes[1] += k * abs(medium.compliance) * sizes[0]
        errors = [np.abs(slopes[0].T - exact[1:]).sum(axis=0), np.abs(terms.sum(axis=0))]
        misfits.append([e / (s + 1e-6 * s.max() + 1e-300) for e, s in zip(errors, sizes)])
    gradient, equation = np.fmin.reduce(misfits)
    _refuse(own, "has a gradient that is not that of its value", x, gradient)
    _refuse(own, "does not solve the Helmholtz equation", x, equation)


def _check_interfaces(own: OwnField, xs: ndarray) -> None:
    background, k = own.background, own.k
    for number, height in enumerate(background.heights):
        x, states = np.array([xs, np.full(len(xs), height)]), []
        for stratum in (number, number + 1):
            value, _, slope = own.at(x, np.array(stratum))
            states.append(np.array([value, background.media[stratum].tensor[1, 1] * slope / k]))
        misfits = np.abs(states[0] - states[1]).sum(axis=0)
        for side, stratum in ((TOP, number), (BOTTOM, number + 1)):
            if background.is_wall[stratum]:
                kind, (value, flux) = background.kinds[stratum], states[0] + states[1]
                beta = kind.beta if isinstance(kind, Impedance) else 0.0
                wanted = 1j * outward(side) * background.media[side].compliance * beta * value
                misfits = np.abs(value if isinstance(kind, SoundSoft) else flux - wanted)
        misfits /= np.abs(states).max() or 1.0
        _refuse(own, "does not meet the conditions at an interface", x, misfits)


def check_users_waves(background: Background, waves: Sequence[Wave], k: float, x: ndarray) -> None:
    """Raise an error if a wave of a user's class is no solution at the points (2, n)."""
    heights, strata = background.heights or (0.0,), background.strata(x[1])
    bounds = np.array([heights[TOP] + 1 / k, *heights, heights[BOTTOM] - 1 / k])
    for _, part in (term for wave in waves for term in summands(wave)):
        if type(part) in (PlaneWave, PointSource, GaussianBeam):
            continue
        _check_shapes(part, x, k)
        own = OwnField(background, part, k)
        for stratum in np.flatnonzero(~background.is_wall).tolist():
            # In a stratum without any of the points, their feet on its middle will do.
            middle = np.array([x[0], np.full(len(x[0]), bounds[stratum : stratum + 2].mean())])
            _check_equation(own, x[:, strata == stratum] if stratum in strata else middle, stratum)
        _check_interfaces(own, x[0])
