"""Regions that no wave can leave, where a real k can be a resonance."""

import numpy as np
from numpy.linalg import LinAlgError

from ..meshing.topology import components
from ..runtime.reporting import warn
from ..solvers.direct import LinearMap
from .domain import Setting

_SINGULAR_GAP, _SENSITIVE_GAP = 1e-10, 1e-6
"""The relative distances of k^2 from an eigenvalue that give an error, and a warning. The error of
the field is that of the eigenvalue, divided by the distance."""


def singular_error(k: complex) -> LinAlgError:
    """Return the error for a wavenumber at which the problem has no unique solution."""
    return LinAlgError(
        f"The problem is singular at k = {k:.12g}: this is a resonance of a region that no wave "
        "can leave. Change k a little, or add a loss (an Impedance wall, or a complex index)."
    )


def has_closed_region(setting: Setting) -> bool:
    """Tell whether some triangles are cut off from the layer and the ports, and so may resonate."""
    mesh = setting.mesh
    is_joined = (mesh.f2t[1] >= 0) & (setting.facet_smoothness >= 0)
    region = components(
        mesh.nelements, np.hstack([mesh.f2t[:, is_joined], mesh.f2t[0, setting.seams]])
    )
    is_open = setting.in_layer & bool(setting.pml and setting.pml.strength)
    for port in setting.ports:
        is_open[port.sides.triangles] = True
    return not np.isin(region, region[is_open]).all()


def check_gap(k: float, size: int, solve: LinearMap, mass: LinearMap) -> None:
    """Raise an error if k^2 is an eigenvalue.

    The residual does not tell: the solver is stable, and the data may not excite the mode. Two
    steps of inverse iteration give the relative distance to the nearest eigenvalue.
    """
    weighted, norms = mass(np.random.default_rng(0).standard_normal((size, 1))), []
    for _ in range(2):
        vector = solve(k**2 * weighted)
        weighted = mass(vector)
        norms.append(np.sqrt(abs(np.vdot(vector, weighted))))
    gap = norms[0] / norms[1] if norms[1] else np.inf
    if not gap > _SINGULAR_GAP:
        raise singular_error(k)
    if gap < _SENSITIVE_GAP:
        warn(
            f"k^2 is within {gap:.1e} of a resonance, relatively, so the field is very sensitive "
            "to k and to the mesh. Change k a little, or add a loss."
        )
