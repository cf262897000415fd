"""The algorithm of Kapita and Lai (2018, section 5)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy import ndarray
from scipy import sparse

from ..bernstein.interpolation import interpolate_on_triangle
from ..runtime.arguments import Datum
from ..runtime.reporting import timed
from ..solvers.multipliers import constrained_iteration
from ..splines.assembly.operator import BlockOperator
from ..splines.exact_matrices import (
    collocation,
    exact_mass_matrix,
    interpolate_spline,
    interpolation_points,
    weighted_matrix,
)
from .discretization import Discretization
from .forms import wave_terms
from .system import check_gap_assembled, has_closed_region, reduced_system
from .walls import wall_values
from .waves import Wave


def solve_by_iteration(
    problem: Discretization, k: float, waves: Sequence[Wave], source: Datum | None, **options: Any
) -> tuple[ndarray, int]:
    """Return the coefficients (N, waves) and the number of iterations.

    The weights and the source are interpolated by splines, so that all integrals over triangles
    are exact. Smoothness and Dirichlet data are constraints on the discontinuous system.
    """
    setting, basis = problem.setting, problem.setting.basis
    with timed("exact matrices"):
        x = interpolation_points(basis)
        a, index = setting.medium(np.arange(basis.nelems), x)
        weights = {
            term: interpolate_on_triangle(setting.degree, values.T).T
            for term, values in wave_terms(setting.pml, x, a, -(k**2) * a * index**2).items()
        }
        walls = problem.wall_parts(None, -1j * k, np.ones(basis.nelems, dtype=bool))
        matrix = (
            weighted_matrix(basis, weights)
            + BlockOperator(walls, problem.sizes, problem.shape).tocsr()
        )
        loads = np.column_stack([problem.wave_load(wave, k) for wave in waves])
        if source is not None:
            loads += (exact_mass_matrix(basis) @ interpolate_spline(basis, source))[:, None]

        rows = [problem.space.straight_rows()]
        data = [np.zeros((rows[0].shape[0], len(waves)))]
        for wall, sides in problem.exact_walls:
            dirichlet, points = collocation(basis, sides)
            rows.append(dirichlet)
            data.append(np.column_stack([wall_values(setting, wall, points, w, k) for w in waves]))
    if has_closed_region(problem):
        check_gap_assembled(problem, k, reduced_system(problem, matrix))
    with timed("constrained iteration"):
        return constrained_iteration(matrix, loads, sparse.vstack(rows), np.vstack(data), **options)
