"""Scattering resonances."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np
from numpy import ndarray
from skfem import Mesh

from ..helmholtz.diagnostics import is_conservative, warn_of_gain
from ..helmholtz.fields.field import Details, Field, mesh_field
from ..helmholtz.incidence import Incidence
from ..helmholtz.problem import Keywords, Problem, SharedKeywords
from ..helmholtz.solver import Solver
from ..media.bloch import BlochWavenumber
from ..media.incident import NO_WAVE, Wave
from ..meshing.locate import Locator
from ..meshing.topology import centroids
from ..runtime.arguments import as_count, as_positive, as_tolerance
from ..runtime.keywords import shows_keywords, with_defaults
from ..runtime.reporting import warn
from ..splines.assembly.operator import product_with
from ..splines.evaluation import values_on
from .adaptive import calibration as fitted
from .adaptive.estimate import reflection_load, unseen_error
from .adaptive.given_mesh import GivenMesh
from .adaptive.loop import Round, refine
from .adaptive.mesh_plan import MeshPlan
from .adaptive.periodic_scene import PeriodicScene
from .adaptive.plan import Plan
from .adaptive.resolution import check_smoothness
from .adaptive.scene import Obstacles, Scene
from .adaptive.trial import Planned, Trial
from .adaptive.wall_fitting import fitted_to_walls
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
    return solver.at(k).field(k, u / (norm * peak / abs(peak)), solver.problem.waves[0], **details)


Planner = Callable[[float, float, float], Planned]
"""Takes a wavenumber, a tolerance and a growth -Im(k) / |k| to the plan for them."""


def _shape_planner(
    obstacles: Obstacles, near: complex, keywords: SharedKeywords, period: float | None
) -> Planner:
    """Return the planner that chooses the layer, the mesh and the degree around shapes."""
    defaults: dict = {**with_defaults(SharedKeywords, {}, "resonances")}
    if any(keywords.get(name) not in (defaults[name], {}) for name in _CHOSEN):
        raise TypeError(
            "With shapes, the layer and the degree are chosen, and materials come in pairs "
            "(shape, Material). Leave out pml=, degree=, boundaries= and materials=."
        )
    scene = Scene.of(obstacles, near.real, keywords["background"])
    box = None
    if period is not None:
        scene = PeriodicScene.repeating(scene, period)
        # The cell holds all layers. The resonances of a layer outside it would be poles of the
        # Rayleigh map, which the linearised eigenproblem cannot find.
        heights = np.append(scene.box[:, 1], scene.background.heights)
        box = np.transpose([scene.box[:, 0], [heights.min(), heights.max()]])
    options: Keywords = {
        "smoothness": keywords["smoothness"],
        "memory_limit": keywords["memory_limit"],
    }
    return lambda k, aim, growth: Plan(replace(scene, k=k), aim, options, box, growth)


def _mesh_planner(problem: Problem, least_degree: int) -> Planner:
    """Return the planner that refines a user's mesh."""
    return lambda k, aim, _: MeshPlan(GivenMesh(problem, k), aim, least_degree)


def _finer(trial: Trial, last: Trial) -> Trial:
    """Return a trial that is surely better than the last one.

    The plans for one mesh may be alike, and would then agree whatever their error.
    """
    if trial.setting.may_change_layer:
        return trial
    if last.degree >= fitted.LAST_DEGREE:
        return last.refined(np.arange(last.mesh.nelements))
    degree = min(last.degree + fitted.DEGREE_STEP, fitted.LAST_DEGREE)
    return replace(trial, degree=max(degree, trial.degree))


def _rough_places(trial: Trial, shifts: ndarray, tolerance: float) -> ndarray:
    """Return x, y and a new size (3, n) for the triangles whose quadrature shifts k too much."""
    mesh, shares = trial.mesh, shifts.max(axis=0, initial=0.0)
    is_rough = shares > fitted.ROUGH_SHARE * shares.max()
    is_rough &= np.linalg.norm(shares) > fitted.PART_SHARE * tolerance
    is_rough &= mesh.nelements < fitted.FEW_TRIANGLES
    return np.vstack([centroids(mesh), 0.6 * mesh.params()])[:, is_rough]


def _too_large_at(places: ndarray, trial: Trial) -> ndarray:
    """Return the triangles that are larger than some `_rough_places` in them allow."""
    triangles = Locator(trial.mesh.mapping()).find(places[:2])
    return np.unique(triangles[(triangles >= 0) & (trial.mesh.params()[triangles] > places[2])])


def _shifts(solver: Solver, trial: Trial, k: complex, u: ndarray) -> tuple[float, ndarray]:
    """Return the relative shift of k by a user's closures, and by each triangle's quadrature.

    The matrix A is symmetric, so a load r on the mode u shifts k by u' r / u' (dA / dk) u. That of
    a grating is nearly Hermitian instead, and has u* for u'.
    """
    discretization, is_chosen = solver.at(k), trial.setting.may_change_layer
    forms, varies = discretization.forms, discretization.domain.varies
    if is_chosen and not varies.any():
        return 0.0, np.zeros(len(varies))
    left = u if discretization.domain.period is None else u.conj()
    dual = left / (
        k * left @ product_with(forms.matrix(damping=-1j, mass=-2 * k))(u[:, None])[:, 0]
    )
    defect = forms.quadrature_defect(Incidence(discretization.domain, NO_WAVE, k), u, None, varies)
    by_triangle = fitted.QUADRATURE_SAFETY * (dual * defect).reshape(len(varies), -1).sum(axis=1)
    reflected = 0 if is_chosen else dual @ reflection_load(discretization, trial, abs(k), u)
    return abs(reflected) + unseen_error(discretization, abs(k)), np.abs(by_triangle)


def _rounds(
    planner: Planner, wave: Wave, near: complex, count: int, tolerance: float
) -> Iterator[Round]:
    """Yield the modes on ever better plans. Their error is the change of k from the last plan.

    What two plans may share is added: the errors of a user's closure, and of the quadrature.
    """
    aim, before = min(fitted.FIRST_AIM * tolerance, fitted.RESONANCE_AIM), np.empty(0)
    plans, last, places, is_repeat = 0, None, np.empty((3, 0)), False
    for _ in range(fitted.MOST_ROUNDS):
        known = np.append(before, near)
        growth = float(np.clip(-known.imag / np.abs(known), 0, 1).max())
        attainable = max(aim, fitted.RESONANCE_ROUNDING)
        trial = fitted_to_walls(planner(float(np.abs(known).max()), attainable, growth).trial())
        trial = trial.refined_while(partial(_too_large_at, places))
        if last is not None and not is_repeat:
            trial = _finer(trial, last)
        solver = Solver(trial.problem(wave), count + _SPARE_VECTORS)
        if last is None:
            warn_of_gain(solver.at(near.real).domain)
        k, vectors = nearest_resonances(solver, near, count)
        shifts = [_shifts(solver, trial, root, u) for root, u in zip(k.tolist(), vectors.T)]
        reflected = np.array([shift for shift, _ in shifts])
        quadrature = np.reshape([shift for _, shift in shifts], (len(k), trial.mesh.nelements))
        errors = np.abs(before[:, None] / k - 1).min(axis=0, initial=1.0) + trial.floor
        errors += np.linalg.norm(quadrature, axis=1)
        modes = [
            _mode(solver, root, u, error_estimate=error, subject=trial.setting.subject)
            for root, u, error in zip(k.tolist(), vectors.T, (errors + reflected).tolist())
        ]
        if not len(before) == len(k) > 0 or is_repeat:  # cutting a few triangles proves nothing
            yield Round(trial, modes, np.inf)
        elif reflected.max() > fitted.LAYER_SHARE * tolerance:
            yield Round(trial, modes, errors.max(), solver.at(k[-1]).reflection_remedy(abs(k[-1])))
        else:
            yield Round(trial, modes, (errors + reflected).max())
        rough = _rough_places(trial, quadrature, tolerance)
        before, last, places, is_repeat = k, trial, np.hstack([places, rough]), bool(rough.size)
        if not is_repeat:
            if aim < fitted.RESONANCE_ROUNDING or plans + 1 == fitted.MOST_PLANS:
                return
            aim, plans = aim / fitted.AIM_STEP, plans + 1


def _to_tolerance(
    planner: Planner, wave: Wave, near: complex, count: int, tolerance: float
) -> list[Field]:
    """Return the modes whose wavenumbers meet a tolerance, or the best ones with a warning."""
    rounds = _rounds(planner, wave, near, count, tolerance)
    best, shortfall = refine(rounds, tolerance, fitted.RESONANCE_ROUNDING, are_compared=True)
    worst = max((mode.error_estimate or 0.0 for mode in best.fields), default=0.0)
    if worst >= 1:
        warn(f"{shortfall} No two meshes gave the same resonances, so their error is unknown.")
    elif worst > tolerance:
        warn(
            f"{shortfall} The wavenumbers may be off by {worst:.1e}. Each mode's error_estimate "
            "says by how much."
        )
    return best.fields


def _warn_of_unknown_quality(modes: list[Field]) -> None:
    """Warn of resonances whose Im(k) is within their error, unless nothing damps any wave."""
    errors = [mode.error_estimate or fitted.RESONANCE_ROUNDING for mode in modes]
    unknown = [(m, e) for m, e in zip(modes, errors) if abs(m.k.imag) < e * abs(m.k) and e < 1]
    unknown = [(mode, error) for mode, error in unknown if not is_conservative(mesh_field(mode))]
    if unknown:
        mode, error = unknown[0]
        remedy = "Lower the tolerance"
        if error < fitted.NEAR_FLOOR * fitted.RESONANCE_ROUNDING:
            remedy = (
                "That is rounding: the mode is bound, or needs the real losses of its materials"
            )
        warn(
            f"Im(k) of {len(unknown)} of the resonances, such as k = {mode.k:.9g}, is below their "
            f"relative error of {error:.1e}. So their Q is not known, but is above about "
            f"{0.25 / error:.0e}. {remedy}."
        )


def _bloch_wave(period: float | None, bloch: float) -> Wave:
    """Return what tells a grating's closure the wavenumber along x, or raise an error."""
    number = np.asarray(bloch)
    if number.ndim or number.dtype.kind not in "iuf" or not np.isfinite(number):
        raise ValueError(f"bloch must be one finite real wavenumber, not {bloch!r}.")
    if period is None and bloch:
        raise ValueError("bloch= is the wavenumber along a grating, and needs period=.")
    return NO_WAVE if period is None else BlochWavenumber(float(bloch))


@shows_keywords(SharedKeywords)
def resonances(
    mesh: Mesh | Obstacles,
    *,
    near: complex,
    count: int = 4,
    tolerance: float | None = None,
    period: float | None = None,
    bloch: float = 0.0,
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
        The relative error of the wavenumbers, which is the `error_estimate` of the modes. For
        obstacles it is 1e-6 by default. A mesh is refined for it as by `solve_helmholtz`, and is
        used as it is by default. An Im(k) below the error gets a warning, since it gives no Q.
    period, bloch
        For a grating, as for `scatter`; and the real wavenumber along x, so that
        u(x + period, y) = exp(i bloch period) u(x, y). The orders that travel at Re(k) are
        outgoing, and the others decay.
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
    period = None if period is None else as_positive(period, "The period")
    wave = _bloch_wave(period, bloch)
    if not isinstance(mesh, Mesh):
        check_smoothness(keywords["smoothness"])
        tolerance = as_tolerance(1e-6 if tolerance is None else tolerance)
        modes = _to_tolerance(
            _shape_planner(mesh, near, keywords, period), wave, near, count, tolerance
        )
    elif tolerance is not None:
        check_smoothness(keywords["smoothness"])
        planner = _mesh_planner(
            Problem(mesh, None, period=period, **keywords), given.get("degree", 0)
        )
        modes = _to_tolerance(planner, wave, near, count, as_tolerance(tolerance))
    else:
        solver = Solver(Problem(mesh, wave, period=period, **keywords), count + _SPARE_VECTORS)
        solver.warn_if_inaccurate(near.real, abs(near))
        k, vectors = nearest_resonances(solver, near, count)
        modes = [_mode(solver, root, u) for root, u in zip(k.tolist(), vectors.T)]
    _warn_of_unknown_quality(modes)
    if len(modes) < count:
        warn(
            f"Only {len(modes)} of the modes nearest to {target} are resonances; the others belong "
            "to the PML, the mesh or a grating's anomalies. Move the target, or use a stronger "
            "layer and a finer mesh."
        )
    return np.array([mode.k for mode in modes], dtype=complex), modes
