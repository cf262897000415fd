"""Scattering resonances."""

from dataclasses import replace

import numpy as np
from numpy import ndarray
from skfem import Mesh

from ..helmholtz.domain import Setting
from ..helmholtz.fields.field import Field
from ..helmholtz.pml import PML
from ..helmholtz.problem import Boundaries, Description, Materials
from ..helmholtz.solver import wave_memory
from ..media.incident import Superposition
from ..media.layers import GivenBackground
from ..runtime.arguments import as_count, as_tolerance
from ..runtime.memory import require_memory
from ..runtime.reporting import timed, warn
from ..splines.element import ElementTriSpline
from ..splines.evaluation import values_on
from ..splines.space.constrained import MEMORY_REMEDY
from .adaptive.plan import Plan
from .adaptive.scene import Obstacles, Scene
from .eigenproblem import nearest_resonances

_LOOSEST_AIM, _ROUNDING = 1e-4, 1e-12
"""With a looser plan, a true resonance drifts as the layer's own modes do."""
_MOST_PLANS = 4


def _normalized(setting: Setting, k: complex, coefficients: ndarray) -> Field:
    mode = Field(setting, k, coefficients, Superposition(), None)
    inside = np.flatnonzero(~setting.in_layer)
    values = values_on(setting.basis, mode.coefficients, inside, setting.basis.X)
    peak = values.flat[np.abs(values).argmax()]
    mode.coefficients /= (
        np.sqrt((np.abs(values) ** 2 * setting.basis.dx[inside]).sum()) * peak / abs(peak)
    )
    return mode


def _modes(description: Description, near: complex, count: int) -> list[Field]:
    element = description.element
    size = description.mesh.nelements, element.degree, element.smoothness, count + 10
    require_memory(wave_memory(*size), None, MEMORY_REMEDY)
    with timed("Arnoldi iteration"):
        k, modes = nearest_resonances(description, near, count)
    shared = None if description.is_dispersive else description.at(near)
    return [
        _normalized(shared or description.at(own), own, u) for own, u in zip(k.tolist(), modes.T)
    ]


def _to_tolerance(
    scene: Scene, background: GivenBackground, near: complex, count: int, tolerance: float, r: int
) -> list[Field]:
    """Solve on ever better plans, until the wavenumbers of two agree."""
    aim, before = min(10 * tolerance, _LOOSEST_AIM), np.empty(0)
    for _ in range(_MOST_PLANS):
        known = np.append(before, near)
        growth = float(np.clip(-known.imag / np.abs(known), 0, 1).max())
        plan = Plan(replace(scene, k=np.abs(known).max()), max(aim, _ROUNDING), r, growth=growth)
        mesh, floor, *_ = plan.mesh()
        element = ElementTriSpline(plan.degree, r)
        modes = _modes(
            Description(mesh, plan.pml, element, *scene.on(mesh), background), near, count
        )
        for mode in modes:
            mode.error_estimate = float(np.abs(before / mode.k - 1).min(initial=1.0) + floor)
        worst = max((mode.error_estimate or 0.0 for mode in modes), default=0.0)
        if (worst <= tolerance and len(before) == len(modes) > 0) or aim < _ROUNDING:
            break
        aim, before = aim / 100, np.array([mode.k for mode in modes])
    if worst > tolerance:
        warn(
            f"The tolerance {tolerance:.1e} was not met: the wavenumbers still change by "
            f"{worst:.1e} from one mesh to the next. Each mode's error_estimate says by how much."
        )
    return modes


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
    pml, degree, smoothness, boundaries, materials, background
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
    if (
        target.ndim
        or target.dtype.kind not in "iufc"
        or not (np.isfinite(target) and target.real > 0)
    ):
        raise ValueError(f"near must be a finite number with a positive real part, not {near!r}.")
    count, element = as_count(count, "count"), ElementTriSpline(degree, smoothness)
    near = complex(near)
    if isinstance(mesh, Mesh):
        if tolerance is not None:
            raise TypeError(
                "On a mesh, the accuracy is that of the mesh. For tolerance=, give shapes."
            )
        description = Description(mesh, pml, element, boundaries, materials, background)
        (setting := description.at(near.real)).warn_of_coarse_mesh(abs(near))
        setting.warn_of_weak_layer(near.real)
        modes = _modes(description, near, count)
    else:
        if pml or boundaries or materials or degree != 10:
            raise TypeError(
                "With shapes, the layer and the degree are chosen, and materials come in pairs "
                "(shape, Material). Leave out pml=, degree=, boundaries= and materials=."
            )
        scene, aim = Scene.of(mesh, near.real, background), 1e-6 if tolerance is None else tolerance
        modes = _to_tolerance(scene, background, near, count, as_tolerance(aim), smoothness)
    if len(modes) < count:
        warn(
            f"Only {len(modes)} of the modes nearest to {target} are resonances; the others belong "
            "to the PML or the mesh. Move the target, or use a stronger layer and a finer mesh."
        )
    return np.array([mode.k for mode in modes], dtype=complex), modes
