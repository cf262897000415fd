"""Scattering to a tolerance."""

from collections.abc import Iterator, Sequence
from typing import Annotated, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from ..helmholtz.diagnostics import warn_of_gain
from ..helmholtz.discretization import Discretization
from ..helmholtz.fields.field import Field
from ..helmholtz.pml import as_box
from ..helmholtz.solver import Solver, wave_memory
from ..media.incident import Incident, Wave, as_waves
from ..media.layers import GivenBackground
from ..runtime.arguments import as_positive, as_tolerance
from ..runtime.caching import Latest
from ..runtime.keywords import shows_keywords, with_defaults
from ..runtime.memory import available_memory, require_memory
from ..runtime.reporting import logger, timed, warn
from ..splines.element import ElementTriSpline
from .adaptive import calibration as fitted
from .adaptive.estimate import Estimate, Estimator
from .adaptive.improvement import improved
from .adaptive.loop import Round, refine
from .adaptive.periodic_scene import PeriodicScene
from .adaptive.plan import Plan, Trial, check_smoothness
from .adaptive.scene import Obstacles, Scene, named_pairs


class ScatterKeywords(TypedDict, total=False):
    """The keywords of `scatter` other than `incident`, each with its type and default."""

    tolerance: Annotated[float, 1e-6]
    background: Annotated[GivenBackground, None]
    period: Annotated[float | None, None]
    box: Annotated[ArrayLike | None, None]
    smoothness: Annotated[int, 1]
    memory_limit: Annotated[float | None, None]


class ScatterStudy:
    """The checked arguments of `scatter`, which it solves at any wavenumber."""

    def __init__(
        self, obstacles: Obstacles, incident: Incident = None, **given: Unpack[ScatterKeywords]
    ) -> None:
        keywords = with_defaults(ScatterKeywords, given, "scatter")
        self._smoothness, self._memory_limit = keywords["smoothness"], keywords["memory_limit"]
        check_smoothness(self._smoothness)
        if self._memory_limit is not None:
            as_positive(self._memory_limit, "memory_limit")
        self._background, period, box = keywords["background"], keywords["period"], keywords["box"]
        self._pairs = named_pairs(obstacles, self._background is not None)
        self._waves, self._is_list = ([], False) if incident is None else as_waves(incident)
        self._period = None if period is None else as_positive(period, "The period")
        self._box = None if box is None else as_box(box, "box")
        self._tolerance = as_tolerance(keywords["tolerance"])

    def _first_trial(self, scene: Scene, waves: int) -> Trial:
        """Return the trial for the tolerance, or the most accurate one that fits in memory."""
        memory = self._memory_limit or available_memory()
        aim = float(np.clip(self._tolerance, fitted.ROUNDING, fitted.LOOSEST_AIM))
        while True:
            plan = Plan(scene, aim, self._smoothness, self._box, growth=0.0)
            element = ElementTriSpline(plan.degree, self._smoothness)
            needed = fitted.RESERVE_BEFORE_MESHING * wave_memory(plan.triangles(), element, waves)
            if needed <= memory:
                with timed("meshing"):
                    trial = plan.trial()
                needed = wave_memory(trial.mesh.nelements, element, waves)
                needed *= fitted.RESERVE_AFTER_MESHING
            if needed <= memory or aim >= fitted.LAST_RESORT:
                break
            aim = min(10 * aim, fitted.LAST_RESORT)
        remedy = "That is for the coarsest mesh; lower k, or use smoothness=0."
        if (conductor := plan.conductor()) is not None:
            remedy += (
                f" The skin of {conductor!r} needs tiny triangles: make it a wall, with "
                "Impedance(index / density)."
            )
        require_memory(needed, self._memory_limit, remedy)
        return trial

    def solve(self, k: float) -> tuple[Field | list[Field], str | None]:
        """Return the result of `scatter`, and its warning; None if the tolerance is met."""
        k = as_positive(k, "The wavenumber k")
        scene = Scene.of(self._pairs, k, self._background, self._waves)
        if self._period is not None:
            scene = PeriodicScene.repeating(scene, self._period)
        waves, latest = scene.checked_waves(self._waves), Latest[Discretization]()

        def discretized(trial: Trial) -> Discretization:
            options = self._smoothness, self._memory_limit, waves
            return latest.get(trial, lambda: Solver(trial.problem(*options)).at(k))

        def rounds(trial: Trial, group: list[Wave]) -> Iterator[Round]:
            for _ in range(fitted.MOST_ROUNDS):
                outcome, estimates = _round(trial, discretized(trial), group)
                yield outcome
                trial = improved(trial, estimates, max(self._tolerance, fitted.ROUNDING))

        trial = self._first_trial(scene, len(waves))
        fields, worst, warning = dict[int, Field](), 0.0, None
        warn_of_gain(discretized(trial).domain)
        for numbers in discretized(trial).wave_groups(k, waves):
            group = [waves[number] for number in numbers]
            best, shortfall = refine(rounds(trial, group), self._tolerance, fitted.ROUNDING)
            fields.update(zip(numbers, best.fields))
            trial = best.trial  # the next angle on a grating begins where this one ended
            if shortfall and not best.error <= worst:
                worst = best.error
                warning = f"{shortfall} The field returned has an estimated error of {worst:.1e}."
        return [fields[n] for n in range(len(waves))] if self._is_list else fields[0], warning


def _round(
    trial: Trial, discretization: Discretization, waves: list[Wave]
) -> tuple[Round, list[Estimate]]:
    """Solve for waves that share their matrix; return the round, and the parts of its errors."""
    scene = trial.scene
    columns, factors = discretization.solve(
        scene.k, [discretization.incidence(w, scene.k) for w in waves]
    )
    with timed("estimate"):
        errors, estimates = Estimator(discretization, factors, scene).errors(waves, columns)
    errors += trial.floor + fitted.ROUNDING
    worst = max(estimates, key=lambda estimate: estimate.total)
    logger.info(
        "scatter: %d triangles of degree %d; errors: local %.1e, pollution %.1e, layer %.1e",
        *(trial.mesh.nelements, trial.degree, worst.local, worst.pollution, worst.layer),
    )
    fields = [
        discretization.field(scene.k, u, wave, error_estimate=error, subject=scene.subject)
        for u, wave, error in zip(columns, waves, errors.tolist())
    ]
    return Round(trial, fields, errors.max()), estimates


@overload
def scatter(
    obstacles: Obstacles, k: float, *, incident: Wave | None = None, **rest: Unpack[ScatterKeywords]
) -> Field: ...
@overload
def scatter(
    obstacles: Obstacles, k: float, *, incident: Sequence[Wave], **rest: Unpack[ScatterKeywords]
) -> list[Field]: ...
@shows_keywords(ScatterKeywords)
def scatter(
    obstacles: Obstacles, k: float, *, incident: Incident = None, **rest: Unpack[ScatterKeywords]
) -> Field | list[Field]:
    """Solve a scattering problem to a tolerance, choosing the layer, the mesh and the degree.

    One solve is planned for the tolerance. Its error is estimated from the decay of its degrees on
    each triangle, and from the response of the factored problem to what those and the layer leave
    out. While the estimate is too large, the layer, the degree or the mesh is improved.

    Parameters
    ----------
    obstacles
        A shape, which is sound-soft; or a list of shapes and of pairs (shape, condition) and
        (shape, Material). In place of either, there may be a function that takes k to one. With a
        background, the list may be empty.
    k
        The wavenumber in free space.
    incident
        A wave or a list of waves; by default, a `PlaneWave` along +x, or from straight above
        onto `Layers` or a grating.
    tolerance
        The relative L2 error of the scattered field around the obstacles, and of the far field.
        The cross sections share it, relative to the extinction.
    background
        A `Material` or `Layers`; by default, free space.
    period
        For a grating: the shapes repeat along x, and may touch or overlap their copies. The
        incident waves must be plane, and the tolerance holds for `Field.efficiencies` too.
    box
        ((x0, y0), (x1, y1)), which the mesh then covers, and the tolerance too. It is what pictures
        among `Layers` show.
    smoothness
        That of the splines, from 0 to 4.
    memory_limit
        The bytes that a solve may take; by default, what is available.

    Returns
    -------
    Field or list of Field
        With `error_estimate` set. If rounding or memory puts the tolerance out of reach, there is
        a warning, and this is the best field that was found.
    """
    result, shortfall = ScatterStudy(obstacles, incident, **rest).solve(k)
    if shortfall:
        warn(shortfall)
    return result
