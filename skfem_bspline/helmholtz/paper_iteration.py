"""The algorithm of Kapita and Lai (2018, section 5)."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy import ndarray
from scipy import sparse

from ..bernstein.interpolation import interpolate_on_triangle
from ..media.background import BackgroundField
from ..runtime.arguments import Datum
from ..runtime.reporting import timed
from ..solvers.multipliers import constrained_iteration
from ..splines.assembly.summands import MatrixSum, load_vector
from ..splines.exact_matrices import (
    collocation,
    exact_mass_matrix,
    interpolate_spline,
    interpolation_points,
    weighted_matrix,
)
from ..splines.space.constraints import smoothness_matrix
from .domain import Setting
from .forms.background_misfit import wall_values
from .forms.volume import wave_terms
from .forms.weak_form import WeakForm


def solve_by_iteration(
    setting: Setting,
    forms: WeakForm,
    k: float,
    waves: Sequence[BackgroundField],
    source: Datum | None,
    options: Mapping[str, float],
) -> tuple[ndarray, int]:
    """Return the coefficients (N, waves) and the number of iterations.

    The weights and the source are interpolated by splines, so that all integrals over triangles
    are exact. Smoothness and Dirichlet data are constraints on the discontinuous system.
    """
    basis = setting.basis
    if setting.in_ground.any() or setting.ports or setting.period:
        raise ValueError("Ports, a period and grooves in a ground need the default method.")
    with timed("exact matrices"):
        x = interpolation_points(basis)
        medium = setting.medium(np.arange(basis.nelems), x)
        weights = {
            term: interpolate_on_triangle(setting.degree, np.broadcast_to(values, x.shape[1:]).T).T
            for term, values in wave_terms(setting.pml, lambda: x, medium, 1.0, -(k**2)).items()
        }
        summed = [weighted_matrix(basis, weights), *forms.edge_matrix(damping=-1j * k)]
        matrix = MatrixSum.of(summed, basis).assembled()
        loads = np.column_stack([load_vector(forms.wave_load(w), basis) for w in waves])
        if source is not None:
            loads = loads + (exact_mass_matrix(basis) @ interpolate_spline(basis, source))[:, None]

        rows = [smoothness_matrix(basis)]
        data = [np.zeros((rows[0].shape[0], len(waves)))]
        for wall, sides in forms.exact_walls:
            dirichlet, points = collocation(basis, sides)
            rows.append(dirichlet)
            data.append(np.column_stack([wall_values(setting, wall, w, points) for w in waves]))
    with timed("constrained iteration"):
        constraints, values = sparse.vstack(rows), np.vstack(data)
        return constrained_iteration(matrix, loads, constraints, values, **options)  # type: ignore[arg-type]
