"""Solving for fields to a tolerance, on shapes or on a user's mesh: plan, estimate and improve."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ...bernstein.indices import polynomial_count
from ...helmholtz.diagnostics import warn_of_gain
from ...helmholtz.discretization import Discretization
from ...helmholtz.domain import Domain
from ...helmholtz.fields.field import Field, mesh_field
from ...helmholtz.incidence import warn_of_mute_sources
from ...helmholtz.problem import Keywords
from ...helmholtz.solver import Solver, wave_memory
from ...media.incident import Position, Wave, source_weights
from ...runtime.caching import Latest
from ...runtime.memory import available_memory, require_memory
from ...runtime.process_group import ProcessGroup
from ...runtime.reporting import logger, timed
from ...runtime.threads import idle_blas, serial_blas
from ...splines.element import ElementTriSpline
from ...splines.space.factors import Factors
from . import calibration as fitted
from .estimate import Estimate, Estimator
from .improvement import improved, is_layer_limit
from .loop import Round, refine
from .source_grading import graded_toward_sources
from .trial import Planned, Trial
from .wall_fitting import fitted_to_walls


def _idle_functions(domain: Domain) -> list[str]:
    """Return the warning for a field that is zero, if the data of a wall are a function."""
    names = [wall.name for wall in domain.walls if callable(wall.law.g)]
    if not names:
        return []
    return [
        f"The field is zero, as is the function on {names[0]!r} wherever it was sampled. If it has "
        "a very narrow piston, make that a shape or a boundary of its own."
    ]


class Solutions(NamedTuple):
    """The fields of waves that share their matrix, with what their errors were estimated from."""

    fields: list[Field]
    factors: Factors
    estimator: Estimator
    estimates: dict[int, Estimate]
    """The parts of the errors that may be the worst, by the number of the wave."""
    rounding: ndarray
    """The error that rounding leaves in each field, shape (waves,)."""


def solved_on(trial: Trial, discretization: Discretization, waves: Sequence[Wave]) -> Solutions:
    """Solve for waves that share their matrix, and set the `error_estimate` of each field."""
    k, subject = trial.setting.k, trial.setting.subject
    columns, factors = discretization.solve(k, [discretization.incidence(w, k) for w in waves])
    fields = [discretization.field(k, u, w, subject=subject) for u, w in zip(columns, waves)]
    with timed("estimate"):
        estimator = Estimator(discretization, factors, trial)
        errors, estimates = estimator.estimates(list(map(mesh_field, fields)))
    rounding = np.full(len(waves), fitted.ROUNDING)
    rounding[list(estimates)] = [estimate.rounding for estimate in estimates.values()]
    for field, error in zip(fields, (errors + trial.floor + rounding).tolist()):
        field.error_estimate = error
    worst = max(estimates.values(), key=lambda estimate: estimate.total)
    logger.info(
        "%d triangles, degree %d; local %.1e, pollution %.1e, layer %.1e, gradient %.1e",
        *(trial.mesh.nelements, trial.degree),
        *(worst.local, worst.pollution, worst.layer, worst.gradient),
    )
    return Solutions(fields, factors, estimator, estimates, rounding)


def largest_error(fields: Sequence[Field]) -> float:
    """Return the largest `error_estimate` of some fields; NaN if one of them is."""
    return float(np.max([field.error_estimate or 0.0 for field in fields]))


class Answer(NamedTuple):
    """What a user gets at one wavenumber, with its warnings and its estimated error."""

    result: object
    warnings: list[str]
    error: float


@dataclass(frozen=True)
class FieldStudy:
    """The search for the fields of some waves, at one wavenumber."""

    planner: Callable[[float], Planned]
    """Takes a tolerance to the plan for it."""
    waves: Sequence[Wave]
    tolerance: float
    keywords: Keywords
    """At least the smoothness and the limit of memory."""
    _: KW_ONLY
    is_list: bool = False
    """Whether the waves came as a list, and so the fields do."""
    doubts: Sequence[str] = ()
    """Warnings about the arguments, which hold for any result."""

    def all_waves(self, discretization: Discretization, k: float) -> Sequence[Wave]:
        """Return the waves to solve for, which a study may know only from its first trial."""
        return self.waves

    def threads(self) -> AbstractContextManager:
        """Return the context for its solves.

        A user's solver, and MUMPS, keep BLAS's threads, except on trials below `FEWEST_THREADED`.
        """
        is_ours = self.keywords.get("solver") is None and self.keywords.get("comm") is None
        return idle_blas() if is_ours else nullcontext()

    def feeds(self, discretization: Discretization, k: float) -> dict[int, ndarray]:
        """Return {number of a wave: samples of its profile}, for the incoming modes of ports."""
        return {}

    def _embedded(self) -> frozenset[Position]:
        """Return the point sources that must be loads in any case."""
        return frozenset()

    def _summary(
        self, discretization: Discretization, estimator: Estimator, fields: list[Field]
    ) -> object:
        """Return what a study keeps of a round, beside its fields."""
        return None

    def _first_trial(self) -> Trial:
        """Return the trial for the tolerance, or the most accurate one that fits in memory."""
        limit, processes = self.keywords["memory_limit"], ProcessGroup(self.keywords.get("comm"))
        memory = limit or available_memory(processes.ranks_here)
        aim = float(np.clip(self.tolerance, fitted.ROUNDING, fitted.LOOSEST_AIM))

        def bytes_for(triangles: float, degree: int) -> float:
            element = ElementTriSpline(degree, self.keywords["smoothness"])
            return wave_memory(triangles, element, max(len(self.waves), 1), processes.size)

        def fits(needed: float) -> bool:
            return not processes.sum(np.array([float(needed > memory)])).any()

        while True:
            plan = self.planner(aim)
            needed = fitted.RESERVE_BEFORE_MESHING * bytes_for(plan.triangles(), plan.degree)
            if fits(needed):
                with timed("meshing"):
                    trial = fitted_to_walls(plan.trial())
                    trial = graded_toward_sources(trial, self.waves, self._embedded())
                needed = fitted.RESERVE_AFTER_MESHING * bytes_for(
                    trial.mesh.nelements, trial.degree
                )
            if fits(needed) or aim >= fitted.LAST_RESORT:
                break
            aim = min(10 * aim, fitted.LAST_RESORT)
        require_memory(needed, limit, plan.memory_remedy(), processes.ranks_here)
        return trial

    def _round(
        self, trial: Trial, discretization: Discretization, waves: Sequence[Wave], are_all: bool
    ) -> tuple[Round, dict[int, Estimate]]:
        """Solve for waves that share their matrix; return the round and its errors' parts.

        The round has a summary only if `are_all`: the waves are the whole group, not its scouts.
        """
        fields, _, estimator, estimates, rounding = solved_on(trial, discretization, waves)
        worst = max(estimates.values(), key=lambda estimate: estimate.total)
        is_erratic = worst.is_rough and trial.mesh.nelements < fitted.FEW_TRIANGLES
        summary = self._summary(discretization, estimator, fields) if are_all else None
        outcome = Round(
            trial, fields, largest_error(fields), is_erratic=is_erratic, summary=summary
        )
        # A source that is embedded next no longer cancels.
        if not self._shielded(trial, waves, estimates):
            outcome = outcome._replace(rounding=rounding.max())
        if is_layer_limit(trial, list(estimates.values()), self.tolerance):
            rest = max(e.of_mesh + e.rounding for e in estimates.values()) + trial.floor
            outcome = outcome._replace(
                error=rest, beyond_mending=discretization.reflection_remedy(trial.setting.k)
            )
        return outcome, estimates

    @staticmethod
    def _shielded(
        trial: Trial, waves: Sequence[Wave], estimates: dict[int, Estimate]
    ) -> set[Position]:
        """Return the sources that are split off, though most of their field then cancels."""
        numbers = [n for n, e in estimates.items() if e.cancellation > fitted.MOST_CANCELLATION]
        return {x for number in numbers for x in source_weights(waves[number])} - {*trial.embedded}

    def _next_trial(
        self, trial: Trial, waves: Sequence[Wave], estimates: dict[int, Estimate], aim: float
    ) -> Trial:
        """Return an improved trial; or one that embeds the sources whose field mostly cancels."""
        if shielded := self._shielded(trial, waves, estimates):
            return graded_toward_sources(trial, self.waves, shielded | {*trial.embedded})
        return improved(trial, list(estimates.values()), max(aim, fitted.ROUNDING))

    def _best_rounds(self) -> Iterator[tuple[list[int], Round, str | None]]:
        """Yield what `refine` gives for each group of waves, after the numbers of those."""
        latest, processes = Latest[Discretization](), ProcessGroup(self.keywords.get("comm"))

        def discretized(trial: Trial) -> Discretization:
            with processes.together():
                return latest.get(trial, lambda: Solver(trial.problem(self.waves or None)).at(k))

        def rounds(trial: Trial, chosen: list[Wave], aim: float, are_all: bool) -> Iterator[Round]:
            for _ in range(fitted.MOST_ROUNDS):
                size = trial.mesh.nelements * polynomial_count(trial.degree, 2) * len(chosen)
                with serial_blas() if size < fitted.FEWEST_THREADED else nullcontext():
                    discretization = discretized(trial)
                    outcome, estimates = self._round(trial, discretization, chosen, are_all)
                yield outcome
                trial = self._next_trial(trial, chosen, estimates, aim)
                del estimates, discretization  # they hold the factors

        trial = self._first_trial()
        k = trial.setting.k
        warn_of_gain(discretized(trial).domain)
        waves = self.all_waves(discretized(trial), k)
        for wave in waves:
            warn_of_mute_sources(discretized(trial).domain, wave, k)
        for numbers in discretized(trial).wave_groups(k, waves):
            group = [waves[number] for number in numbers]
            if len(group) > 2 * fitted.SCOUTS:  # a few of them find the mesh for all
                scouts = group[:: len(group) // fitted.SCOUTS]
                aim = fitted.SCOUT_SHARE * self.tolerance
                trial = refine(rounds(trial, scouts, aim, False), aim, fitted.ROUNDING)[0].trial
            best, shortfall = refine(
                rounds(trial, group, self.tolerance, True), self.tolerance, fitted.ROUNDING
            )
            yield numbers, best, shortfall
            trial = best.trial  # the next angle on a grating begins where this one ended

    def best_trial(self) -> Trial:
        """Return the trial on which the search ends."""
        for _, best, _ in self._best_rounds():
            trial = best.trial
        return trial

    def _answer(self, fields: list[Field], warnings: Sequence[str] = ()) -> Answer:
        if not any(mesh_field(field).coefficients.any() for field in fields):
            warnings = [*warnings, *_idle_functions(mesh_field(fields[0]).domain)]
        result = fields if self.is_list else fields[0]
        return Answer(result, [*warnings, *self.doubts], largest_error(fields))

    def answer_from(
        self, discretization: Discretization, fields: list[Field], rivals: list[Field]
    ) -> Answer:
        """Return the answer for fields that a sweep has found, one for each of `all_waves`.

        The `rivals` differ from the fields by about the error of their interpolation in k.
        """
        return self._answer(fields)

    def solve(self) -> Answer:
        """Return the fields, with a warning if the tolerance is not met."""
        fields, worst, warnings = dict[int, Field](), 0.0, []
        for numbers, best, shortfall in self._best_rounds():
            fields.update(zip(numbers, best.fields))
            error = largest_error(best.fields)
            if shortfall and not error <= worst and not error <= self.tolerance:
                worst = error
                warnings = [
                    f"{shortfall} The field returned has an estimated error of {error:.1e}."
                ]
        return self._answer([fields[number] for number in range(len(fields))], warnings)
