"""Checking, by finite differences, that a wave of a user's class solves the equation."""

from collections.abc import Sequence

import numpy as np
from numpy import ndarray

from ..runtime.arguments import point_text
from .background import BOTTOM, TOP, Background, BackgroundField, outward
from .beams import GaussianBeam
from .incident import PlaneWave, PointSource, Wave, summands

_ALLOWED = 1e-6
"""The largest relative misfit that finite differences can explain."""
_STEPS = (1e-2, 1e-4, 1e-6)
"""In units of 1 / k. A wave may vary much faster than that, beside its source."""
_OFFSETS, _STENCIL = np.array([-2, -1, 1, 2]), np.array([1, -8, 8, -1]) / 12
"""The central difference of fourth order."""


def _refuse(wave: Wave, fault: str, x: ndarray, misfits: ndarray) -> None:
    """Raise an error that names the fault if a misfit (n,) at the points (2, n) is too large."""
    is_wrong = ~(misfits <= _ALLOWED)
    if is_wrong.any():
        raise ValueError(
            f"The wave {wave!r} {fault}: at {point_text(x[:, is_wrong.argmax()])} it is off by "
            f"{misfits[is_wrong.argmax()]:.1e}, relatively. An incident wave must be an exact "
            "solution. Its methods get the wavenumber of the background. Among Layers they get "
            "that of free space, and must give the whole field, reflections included."
        )


def _check_shapes(wave: Wave, x: ndarray, k: complex) -> None:
    """Raise an error unless the methods of a wave keep the shape of the points."""
    x = np.stack([x[:, :1]] * 3, axis=2)
    found = np.shape(wave.value(x, k)), np.shape(wave.gradient(x, k))
    if found != (x.shape[1:], x.shape):
        raise ValueError(
            f"For points of shape {x.shape}, the value and the gradient of {wave!r} must have the "
            f"shapes {x.shape[1:]} and {x.shape}, not {found[0]} and {found[1]}."
        )


def _check_equation(field: BackgroundField, x: ndarray, stratum: int) -> None:
    """Check the gradient, and div(a grad w) + k^2 mass w = 0, at points (2, n) of a stratum."""
    medium, k = field.background.media[stratum], abs(field.k)
    exact, misfits = field.at(x), []
    for step in np.divide(_STEPS, k * np.maximum(abs(medium.refraction), 1)):
        moves = step * np.multiply.outer(np.eye(2), _OFFSETS)
        slopes = field.at(x[:, :, None, None] + moves[:, None], np.array(stratum)) @ _STENCIL / step
        terms = np.einsum("ij,ipj->ijp", medium.tensor, slopes[1:]).reshape(4, -1)
        terms = np.vstack([terms, field.k**2 * medium.mass * exact[0]])
        sizes = [np.abs(exact[1:]).sum(axis=0) + k * np.abs(exact[0]), np.abs(terms).sum(axis=0)]
        sizes[1] += k * abs(medium.compliance) * sizes[0]
        errors = [np.abs(slopes[0].T - exact[1:]).sum(axis=0), np.abs(terms.sum(axis=0))]
        misfits.append([e / (s + 1e-6 * s.max() + 1e-300) for e, s in zip(errors, sizes)])
    gradient, equation = np.fmin.reduce(misfits)
    _refuse(field.wave, "has a gradient that is not that of its value", x, gradient)
    _refuse(field.wave, "does not solve the Helmholtz equation", x, equation)


def _check_interfaces(field: BackgroundField, xs: ndarray) -> None:
    """Check that w and its flux are continuous, or meet a ground's condition, at these x."""
    background = field.background
    for number, height in enumerate(background.heights):
        x, states = np.array([xs, np.full(len(xs), height)]), []
        for stratum in (number, number + 1):
            value, _, slope = field.at(x, np.array(stratum))
            states.append([value, background.media[stratum].tensor[1, 1] * slope / field.k])
        misfits = np.abs(np.subtract(states[0], states[1])).sum(axis=0)
        for side, stratum in ((TOP, number), (BOTTOM, number + 1)):
            if background.is_wall[stratum]:
                value, flux = np.sum(states, axis=0)  # w is zero in the wall
                allowed = background.grounds[side].cauchy_data(background.media[side])
                misfits = np.abs(outward(side) * flux * allowed[0] - value * allowed[1])
        misfits /= np.abs(states).max() or 1.0
        _refuse(field.wave, "does not meet the conditions at an interface", x, misfits)


def is_built_in(wave: Wave) -> bool:
    """Tell whether a wave that is no sum is of the package's own classes."""
    return type(wave) in (PlaneWave, PointSource, GaussianBeam)


def check_users_waves(background: Background, waves: Sequence[Wave], k: float, x: ndarray) -> None:
    """Raise an error if a wave of a user's class is no solution at the points (2, n)."""
    heights, strata = background.heights or (0.0,), background.strata(x[1])
    bounds = np.array([heights[TOP] + 1 / k, *heights, heights[BOTTOM] - 1 / k])
    for _, part in (term for wave in waves for term in summands(wave)):
        if is_built_in(part):
            continue
        _check_shapes(part, x, k)
        field = background.field(part, k)
        for stratum in np.flatnonzero(~background.is_wall).tolist():
            # In a stratum without any of the points, their feet on its middle will do.
            middle = np.array([x[0], np.full(len(x[0]), bounds[stratum : stratum + 2].mean())])
            points = x[:, strata == stratum] if stratum in strata else middle
            _check_equation(field, points, stratum)
        _check_interfaces(field, x[0])
