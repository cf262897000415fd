"""Scattering resonances."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Unpack

import numpy as np
from numpy import ndarray
from skfem import Mesh

from ..helmholtz.diagnostics import warn_of_gain
from ..helmholtz.fields.field import Details, Field
from ..helmholtz.problem import Problem, SharedKeywords
from ..helmholtz.solver import Solver
from ..runtime.arguments import as_count, as_tolerance
from ..runtime.keywords import shows_keywords, with_defaults
from ..runtime.reporting import warn
from ..splines.evaluation import values_on
from .adaptive import calibration as fitted
from .adaptive.loop import Round, refine
from .adaptive.plan import Plan, check_smoothness
from .adaptive.scene import Obstacles, Scene
from .eigenproblem import nearest_resonances

_CHOSEN = ("pml", "degree", "boundaries", "materials")
"""The keywords that follow from shapes and a tolerance."""
_SPARE_VECTORS = 10
"""The loads that the estimate of memory counts for Arnoldi iteration, beside the modes."""


def _mode(solver: Solver, k: complex, u: ndarray, **details: Unpack[Details]) -> Field:
    """Return the field of a resonance, in the materials at its k; `details` are as for `Field`.

    The spline is scaled to the L2 norm 1 before the PML, with its largest value positive.
    """
    domain = solver.at(k).domain
    inside = np.flatnonzero(~domain.in_layer)
    values = values_on(domain.basis, u, inside, domain.basis.X)
    peak = values.flat[np.abs(values).argmax()]
    norm = np.sqrt((np.abs(values) ** 2 * domain.basis.dx[inside]).sum())
    return solver.at(k).field(k, u / (norm * peak / abs(peak)), **details)


def _rounds(
    scene: Scene, near: complex, count: int, tolerance: float, keywords: SharedKeywords
) -> Iterator[Round]:
    """Yield the modes on ever better plans. Their error is the change of k from the last plan."""
    smoothness, limit = keywords["smoothness"], keywords["memory_limit"]
    aim, before = min(fitted.FIRST_AIM * tolerance, fitted.RESONANCE_AIM), np.empty(0)
    for number in range(fitted.MOST_PLANS):
        known = np.append(before, near)
        growth = float(np.clip(-known.imag / np.abs(known), 0, 1).max())
        at_largest = replace(scene, k=np.abs(known).max())
        attainable = max(aim, fitted.RESONANCE_ROUNDING)
        trial = Plan(at_largest, attainable, smoothness, None, growth).trial()
        solver = Solver(trial.problem(smoothness, limit, None), count + _SPARE_VECTORS)
        if number == 0:
            warn_of_gain(solver.at(near.real).domain)
        k, vectors = nearest_resonances(solver, near, count)
        errors = np.abs(before[:, None] / k - 1).min(axis=0, initial=1.0) + trial.floor
        modes = [
            _mode(solver, root, u, error_estimate=error, subject=scene.subject)
            for root, u, error in zip(k.tolist(), vectors.T, errors.tolist())
        ]
        yield Round(trial, modes, errors.max() if len(before) == len(k) > 0 else np.inf)
        if aim < fitted.RESONANCE_ROUNDING:
            return
        aim, before = aim / fitted.AIM_STEP, k


@shows_keywords(SharedKeywords)
def resonances(
    mesh: Mesh | Obstacles,
    *,
    near: complex,
    count: int = 4,
    tolerance: float | None = None,
    **given: Unpack[SharedKeywords],
) -> tuple[ndarray, list[Field]]:
    """Return the complex wavenumbers near a target at which a field exists without any source.

    They come from shift-invert Arnoldi iteration. The layer has modes of its own; those move when
    its strength changes, and are left out. A resonance shows only if the layer damps it faster than
    it grows: Re(k) * integral(sigma) must be well above -Im(k) times the size of the domain.

    A material or a condition that depends on k must be an analytic function of it, and is called
    with complex numbers. Each resonance is then iterated from those of the problem linearised at
    the target.

    Parameters
    ----------
    mesh
        A mesh; or obstacles, as for `scatter`, for which the layer, the mesh and the degree are
        chosen.
    pml, degree, smoothness, boundaries, materials, background, memory_limit
        As for `solve_helmholtz`. The data of the boundary conditions count as zero.
    tolerance
        For obstacles, the relative error of the wavenumbers; by default 1e-6. It is the
        `error_estimate` of the modes.
    near
        The target. Resonances have Im(k) <= 0.
    count
        How many are wanted; a double one counts twice. If the layer's modes crowd them out, fewer
        are returned, with a warning.

    Returns
    -------
    wavenumbers : numpy.ndarray
        Complex, shape (count,), the nearest first.
    modes : list of Field
        A `Field` for each, with L2 norm 1 inside the layer.
    """
    target = np.asarray(near)
    is_number = not target.ndim and target.dtype.kind in "iufc"
    if not (is_number and np.isfinite(target) and target.real > 0):
        raise ValueError(f"near must be a finite number with a positive real part, not {near!r}.")
    count, near = as_count(count, "count"), complex(near)
    keywords = with_defaults(SharedKeywords, given, "resonances")
    if isinstance(mesh, Mesh):
        if tolerance is not None:
            raise TypeError(
                "On a mesh, the accuracy is that of the mesh. For tolerance=, give shapes."
            )
        solver = Solver(Problem(mesh, None, **keywords), count + _SPARE_VECTORS)
        solver.warn_if_inaccurate(near.real, abs(near))
        k, vectors = nearest_resonances(solver, near, count)
        modes = [_mode(solver, root, u) for root, u in zip(k.tolist(), vectors.T)]
    else:
        defaults: dict = {**with_defaults(SharedKeywords, {}, "resonances")}
        if any(keywords.get(name) not in (defaults[name], {}) for name in _CHOSEN):
            raise TypeError(
                "With shapes, the layer and the degree are chosen, and materials come in pairs "
                "(shape, Material). Leave out pml=, degree=, boundaries= and materials=."
            )
        check_smoothness(keywords["smoothness"])
        scene = Scene.of(mesh, near.real, keywords["background"])
        tolerance = as_tolerance(1e-6 if tolerance is None else tolerance)
        rounds = _rounds(scene, near, count, tolerance, keywords)
        best, shortfall = refine(rounds, tolerance, fitted.RESONANCE_ROUNDING, are_compared=True)
        modes = best.fields
        worst = max((mode.error_estimate or 0.0 for mode in modes), default=0.0)
        if worst >= 1:
            warn(f"{shortfall} No two meshes gave the same resonances, so their error is unknown.")
        elif worst > tolerance:
            warn(
                f"{shortfall} The wavenumbers still change by {worst:.1e} from one mesh to the "
                "next. Each mode's error_estimate says by how much."
            )
    if len(modes) < count:
        warn(
            f"Only {len(modes)} of the modes nearest to {target} are resonances; the others belong "
            "to the PML or the mesh. Move the target, or use a stronger layer and a finer mesh."
        )
    return np.array([mode.k for mode in modes], dtype=complex), modes
