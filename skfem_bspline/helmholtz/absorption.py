"""The power that materials and walls absorb."""

import numpy as np
from numpy import ndarray

from ..media.conditions import Impedance, SoundHard, SoundSoft
from ..media.waves import Wave
from ..runtime.arguments import evaluate
from ..splines.evaluation import chunks, values_on
from .setting import Setting
from .walls import Trace


def is_passive(setting: Setting) -> bool:
    """Tell whether every wall before the layer has a condition on the total field."""
    walls = (w for w in setting.walls if not setting.behind_layer[w.sides.facets].all())
    return all(isinstance(wall.condition, SoundSoft | SoundHard | Impedance) for wall in walls)


def absorbed_power(setting: Setting, k: float, coefficients: ndarray, wave: Wave) -> float:
    """Return the power that is lost, per unit incident intensity.

    With a = 1 / density and the total field u, that is the integral of
    k Im(a index^2) |u|^2 - Im(a) |grad u|^2 / k, plus that of Re(a beta) |u|^2 along the walls.
    Unlike the flux around the scatterers, it has no terms that cancel.
    """
    basis, power, (X, W) = setting.basis, 0.0, setting.basis.quadrature
    filled = np.flatnonzero(setting.material_of)
    for triangles in (filled[part] for part in chunks(len(filled), len(W))):
        a, index = setting.medium(triangles, x := setting.mapping.F(X, triangles))
        if a.imag.any() or (a * index**2).imag.any():
            u, *slopes = (values_on(basis, coefficients, triangles, X, d) for d in ((), (0,), (1,)))
            loss = k * (a * index**2).imag * np.abs(u + wave.value(x, k)) ** 2
            loss -= a.imag * (np.abs(slopes + wave.gradient(x, k)) ** 2).sum(axis=0) / k
            power += (loss * np.abs(setting.mapping.detDF(X, triangles)) * W).sum()
    for wall in setting.walls:
        if isinstance(wall.condition, Impedance):
            trace = Trace.on(setting, wall.sides)
            beta = evaluate(wall.condition.beta, trace.x, "The impedance")
            u = np.asarray(trace.basis.interpolate(coefficients)) + wave.value(trace.x, k)
            power += ((trace.compliance * beta).real * np.abs(u) ** 2 * trace.basis.dx).sum()
    return float(power)
