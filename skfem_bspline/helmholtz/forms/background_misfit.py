"""What an incident wave leaves over on a wall, also where that runs into the layer."""

from collections.abc import Callable

import numpy as np
from numpy import ndarray

from ...media.background import BackgroundField
from ...media.conditions import Dirichlet
from ...media.incident import PointSource, Superposition, summands
from ...runtime.arguments import evaluate, point_text
from ..domain import Setting, Wall

_IN_LAYER = 1e-3
"""The depth from which a point counts as inside the layer."""
_MET = 1e-6
"""A wave meets a condition if it leaves less than this share of its size."""


def incident_data(
    setting: Setting,
    wall: Wall,
    x: ndarray,
    own: BackgroundField,
    measure: Callable[[BackgroundField, ndarray], ndarray],
) -> ndarray:
    """Return measure(own, x), continued into the layer where the wall runs into it.

    Waves that go outward along the wall are continued with the complex coordinates. Any other
    would grow there, and must meet the wall's condition by itself.
    """
    pml, background, wave, k = setting.pml, setting.background, own.wave, own.k
    if pml is None or not (in_layer := pml.depth(x) > _IN_LAYER).any():
        data = measure(own, x)
    else:
        y = x[:, in_layer]
        is_outgoing = [
            isinstance(part, PointSource)
            and (not background.heights)
            and ((y.T - part.position).T * pml.stretch(y).imag).sum(axis=0).min() >= 0
            for _, part in summands(wave)
        ]
        outgoing, others = (
            Superposition(tuple(s for s, out in zip(summands(wave), is_outgoing) if out == wanted))
            for wanted in (True, False)
        )
        data = measure(background.field(others, k), x)
        size = sum(abs(background.field(c * part, k).value(x)) for c, part in others.terms)
        scale = 1 if wall.law.fixes_value else abs(k) * (1 + pml.strength)
        if (in_layer & (np.abs(data) > _MET * scale * size)).any():
            raise ValueError(
                f"The wall {wall.name!r} runs into the PML, and the incident wave does not meet "
                "its condition there, so the scattered field would not be outgoing. Make it the "
                "ground of background=Layers(...), or add its reflection to the incident wave: "
                "over a hard ground y = 0, PlaneWave(-a) + PlaneWave(a)."
            )
        data = np.where(in_layer, 0, data)
        if outgoing.terms:
            data = data + measure(background.field(outgoing, k), pml.stretch(x))
    if not (finite := np.isfinite(data)).all():
        raise ValueError(
            f"The incident wave is infinite at {point_text(x.reshape(2, -1)[:, finite.argmin()])}, "
            f"on the wall {wall.name!r}. Move the point source off the wall."
        )
    return data


def wall_values(
    setting: Setting, wall: Wall, own: BackgroundField, x: ndarray, strata: ndarray | None = None
) -> ndarray:
    """Return the scattered field at points (2, ...) of a wall that fixes it."""
    if isinstance(wall.condition, Dirichlet):
        return evaluate(wall.condition.g, x, f"The Dirichlet datum on {wall.name!r}")
    if wall.is_ground:
        return np.zeros(x.shape[1:])
    return incident_data(setting, wall, x, own, lambda part, y: -part.value(y, strata))
