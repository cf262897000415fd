"""Scattering resonances."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy import ndarray
from skfem import Mesh

from ..helmholtz.closures.closure import Closure
from ..helmholtz.diagnostics import warn_of_gain
from ..helmholtz.fields.field import Field
from ..helmholtz.pml import PML
from ..helmholtz.problem import Boundaries, Keywords, Materials, Problem
from ..helmholtz.solver import Solver
from ..media.layers import GivenBackground
from ..runtime.arguments import as_count, as_tolerance
from ..runtime.reporting import warn
from ..splines.evaluation import values_on
from .adaptive import calibration as fitted
from .adaptive.loop import Round, refine
from .adaptive.plan import Plan, check_smoothness
from .adaptive.scene import Obstacles, Scene
from .eigenproblem import nearest_resonances

_SPARE_VECTORS = 10
"""About how many vectors Arnoldi iteration holds, beside the modes."""


def _normalized(solver: Solver, k: complex, u: ndarray) -> tuple[list[Closure], complex, ndarray]:
    """Return the first arguments of a mode's `Field`: the closures at its own k, k, and the spline.

    That gets the L2 norm 1 inside the PML, and its largest value is made positive.
    """
    domain, closures = solver.at(k).domain, solver.at(k).closures
    inside = np.flatnonzero(~domain.in_layer)
    values = values_on(domain.basis, u, inside, domain.basis.X)
    peak = values.flat[np.abs(values).argmax()]
    norm = np.sqrt((np.abs(values) ** 2 * domain.basis.dx[inside]).sum())
    return closures, k, u / (norm * peak / abs(peak))


def _rounds(
    scene: Scene, near: complex, count: int, tolerance: float, smoothness: int, limit: float | None
) -> Iterator[Round]:
    """Yield the modes on ever better plans. Their error is the change of k from the last plan."""
    aim, before = min(fitted.FIRST_AIM * tolerance, fitted.RESONANCE_AIM), np.empty(0)
    for number in range(fitted.MOST_PLANS):
        known = np.append(before, near)
        growth = float(np.clip(-known.imag / np.abs(known), 0, 1).max())
        at_largest = replace(scene, k=np.abs(known).max())
        plan = Plan(at_largest, max(aim, fitted.RESONANCE_ROUNDING), smoothness, growth=growth)
        trial = plan.trial()
        solver = Solver(trial.problem(smoothness, limit, None), count + _SPARE_VECTORS)
        if number == 0:
            warn_of_gain(solver.at(near.real).domain)
        k, vectors = nearest_resonances(solver, near, count)
        errors = np.abs(before[:, None] / k - 1).min(axis=0, initial=1.0) + trial.floor
        modes = [
            Field(*_normalized(solver, root, u), error_estimate=error, subject=scene.subject)
            for root, u, error in zip(k.tolist(), vectors.T, errors.tolist())
        ]
        yield Round(trial, modes, errors.max() if len(before) == len(k) > 0 else np.inf)
        if aim < fitted.RESONANCE_ROUNDING:
            return
        aim, before = aim / fitted.AIM_STEP, k


def resonances(
    mesh: Mesh | Obstacles,
    *,
    near: complex,
    pml: PML | None = None,
    count: int = 4,
    degree: int = 10,
    smoothness: int = 1,
    boundaries: Boundaries = None,
    materials: Materials = None,
    background: GivenBackground = None,
    tolerance: float | None = None,
    memory_limit: float | None = None,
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
    if isinstance(mesh, Mesh):
        if tolerance is not None:
            raise TypeError(
                "On a mesh, the accuracy is that of the mesh. For tolerance=, give shapes."
            )
        keywords: Keywords = {"pml": pml, "boundaries": boundaries, "materials": materials}
        keywords |= {"degree": degree, "smoothness": smoothness, "background": background}
        problem = Problem(mesh, None, **keywords | {"memory_limit": memory_limit})
        solver = Solver(problem, count + _SPARE_VECTORS)
        solver.warn_if_inaccurate(near.real, abs(near))
        k, vectors = nearest_resonances(solver, near, count)
        modes = [Field(*_normalized(solver, root, u)) for root, u in zip(k.tolist(), vectors.T)]
    else:
        if pml or boundaries or materials or degree != 10:
            raise TypeError(
                "With shapes, the layer and the degree are chosen, and materials come in pairs "
                "(shape, Material). Leave out pml=, degree=, boundaries= and materials=."
            )
        check_smoothness(smoothness)
        scene = Scene.of(mesh, near.real, background)
        tolerance = as_tolerance(1e-6 if tolerance is None else tolerance)
        rounds = _rounds(scene, near, count, tolerance, smoothness, memory_limit)
        best, shortfall = refine(rounds, tolerance, fitted.RESONANCE_ROUNDING)
        modes = best.fields
        worst = max((mode.error_estimate or 0.0 for mode in modes), default=0.0)
        if worst > tolerance:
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
