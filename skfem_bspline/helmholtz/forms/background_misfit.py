"""The data with which the scattered field cancels the background field in a wall's condition."""

from collections.abc import Callable
from typing import cast

import numpy as np
from numpy import ndarray

from ...media.background import BackgroundField
from ...media.conditions import FixedValue
from ...media.incident import NO_WAVE, source_positions, summands
from ...runtime.arguments import point_text
from ..domain import Domain, Wall
from ..incidence import Incidence
from .traces import Trace

_IN_LAYER = 1e-3
"""The depth from which a point counts as inside the layer."""
_MET = 1e-6
"""A wave meets a condition if it leaves less than this share of its size."""

Misfit = Callable[[BackgroundField, ndarray], ndarray]
"""Takes a field and points (2, ...), which may be complex, to its misfit in a condition."""


def _into_layer(
    domain: Domain, wall: Wall, field: BackgroundField, x: ndarray, misfit: Misfit, scale: float
) -> ndarray:
    """Return the misfit at points (2, ...) of a wall that runs into the PML.

    A wave that goes outward along the wall is evaluated at the stretched points. Any other would
    grow there, so it must meet the condition by itself, up to `scale` times its modulus.
    """
    background, k = domain.background, field.k
    in_layer, stretched = domain.pml.depth(x) > _IN_LAYER, domain.pml.stretch(x)
    outgoing = others = NO_WAVE
    size = np.zeros(x.shape[1:])
    for weight, wave in summands(field.wave):
        if background.is_analytic(wave):
            offsets = x[:, in_layer] - source_positions(wave)
            if (offsets * stretched.imag[:, in_layer]).sum(axis=0).min() >= 0:
                outgoing += weight * wave
                continue
        others += weight * wave
        size += np.abs(background.field(weight * wave, k).value(x))
    data = misfit(background.field(others, k), x)
    if (in_layer & (np.abs(data) > _MET * scale * size)).any():
        raise ValueError(
            f"The wall {wall.name!r} runs into the PML, and the incident wave does not meet "
            "its condition there, so the scattered field would not be outgoing. Make it the "
            "ground of background=Layers(...), or add its reflection to the incident wave: "
            "over a hard ground y = 0, PlaneWave(-a) + PlaneWave(a)."
        )
    continued = misfit(background.field(outgoing, k), stretched) if summands(outgoing) else 0
    return np.where(in_layer, 0, data) + continued


def misfit_on(
    domain: Domain, wall: Wall, incidence: Incidence, x: ndarray, misfit: Misfit, scale: float
) -> ndarray:
    """Return the finite misfit at points (2, ...) of any wall.

    The spline is the total field less w, or the scattered field plus that of the embedded sources.
    So the first has a part in a condition on the total field, and the second in any other.
    """
    sign, field = (1, incidence) if wall.law.is_total else (-1, incidence.embedded)
    is_outer_edge = not wall.law.is_total and domain.behind_layer[wall.sides.facets].all()
    if wall.is_ground or is_outer_edge or field.is_zero:
        return np.zeros(x.shape[1:])
    if (domain.pml.depth(x) > _IN_LAYER).any():
        data = _into_layer(domain, wall, field, x, misfit, scale)
    else:
        data = misfit(field, x)
    if not np.isfinite(data).all():
        place = point_text(x.reshape(2, -1)[:, np.isfinite(data).argmin()])
        raise ValueError(
            f"The incident wave is infinite at {place}, on the wall {wall.name!r}. Move the point "
            "source off the wall."
        )
    return sign * data


def value_misfit(
    domain: Domain, wall: Wall, field: Incidence, x: ndarray, strata: ndarray | None = None
) -> ndarray:
    """Return -w at points (2, ...) of a wall that fixes the value."""
    return misfit_on(domain, wall, field, x, lambda part, y: -part.value(y, strata), 1.0)


def flux_misfit(domain: Domain, wall: Wall, field: Incidence, trace: Trace) -> ndarray:
    """Return i k Y w - a0 dw/dn on the trace of a wall with the admittance Y."""
    admittance = wall.law.admittance(trace.medium, trace.x) * trace.stretched_speed

    def misfit(part: BackgroundField, x: ndarray) -> ndarray:
        w = part.at(x, trace.strata)
        return 1j * field.k * admittance * w[0] - (w[1:] * trace.base_conormals).sum(axis=0)

    data = misfit_on(domain, wall, field, trace.x, misfit, abs(field.k) * (1 + domain.pml.strength))
    return data if wall.law.is_total else data + trace.excess_flux(field.embedded)


def wall_values(domain: Domain, wall: Wall, field: Incidence, x: ndarray) -> ndarray:
    """Return the scattered field at points (2, ...) of a wall that fixes it."""
    return cast(FixedValue, wall.law).values(x, value_misfit(domain, wall, field, x))
