"""Solving and refining until the estimate meets a tolerance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ...helmholtz.fields.field import Field
from ...helmholtz.pml import PML, reaches_layer
from ...helmholtz.solver import Problem, bloch_groups, wave_memory
from ...media.incident import Wave
from ...media.layers import GivenBackground
from ...meshing.curved_mesh import MeshTriCurved
from ...meshing.mapping import folded_triangles
from ...meshing.shapes.pieces import as_real
from ...runtime.arguments import point_text
from ...runtime.memory import available_memory, require_memory
from ...runtime.reporting import logger, timed
from .estimate import Estimate, estimate_errors
from .plan import Meshed, Plan
from .scene import Scene

_ROUNDING = 1e-11
"""No plan aims lower: in double precision, a finer mesh would not be more accurate."""
_MAX_ROUNDS = 20
_SPREAD_OUT, _HIGHEST_DEGREE = 0.1, 18
"""If more than this share of the triangles is marked, the degree rises instead, up to a limit."""
_LOOSEST_AIM, _LAST_RESORT = 1e-2, 0.1
"""Above the first the estimate is unreliable, so only a lack of memory goes on to the second."""
_PROGRESS = 0.7
"""A round that does not bring the estimate below this share of the best has stalled."""


def _marked(shares: ndarray, allowed: float) -> ndarray:
    """Return the fewest triangles to refine, for the others' shares to be allowed (Doerfler)."""
    order = np.argsort(shares)
    return order[np.cumsum(shares[order]) > max(allowed, 1e-3 * shares.sum())]


class _Trial(NamedTuple):
    mesh: MeshTriCurved
    pml: PML | None
    degree: int


@dataclass
class Search:
    """Plans, solves and refines until the estimate meets the tolerance."""

    scene: Scene
    background: GivenBackground
    waves: list[Wave]
    tolerance: float
    smoothness: int
    memory_limit: float | None
    box: ndarray | None
    obstacle: str = "refinement is too slow"
    """Why the tolerance is not met, if it is not."""

    def _plan_within_memory(self) -> tuple[Plan, Meshed]:
        """Return the plan for the tolerance, or the most accurate one that fits."""
        memory = available_memory() if self.memory_limit is None else self.memory_limit
        aim = float(np.clip(self.tolerance, _ROUNDING, _LOOSEST_AIM))
        while True:
            plan = Plan(self.scene, aim, self.smoothness, self.box)
            rest = plan.degree, self.smoothness, len(self.waves)
            needed = 1.3 * wave_memory(plan.triangles(), *rest)
            if needed <= memory:
                with timed("meshing"):
                    meshed = plan.mesh()
                needed = 1.1 * wave_memory(meshed.mesh.nelements, *rest)
            if needed <= memory or aim >= _LAST_RESORT:
                break
            aim, self.obstacle = min(10 * aim, _LAST_RESORT), "a finer mesh does not fit in memory"
        remedy = "That is for the coarsest mesh; lower k, or use smoothness=0."
        if (conductor := plan.conductor()) is not None:
            remedy += (
                f" The skin of {conductor!r} needs tiny triangles: make it a wall, with "
                "Impedance(index / density)."
            )
        require_memory(needed, self.memory_limit, remedy)
        return plan, meshed

    def _problem(self, trial: _Trial) -> Problem:
        boundaries, materials = self.scene.on(trial.mesh)
        return Problem(
            trial.mesh,
            pml=trial.pml,
            degree=trial.degree,
            smoothness=self.smoothness,
            incident=self.waves,
            boundaries=boundaries,
            materials=materials,
            background=self.background,
            period=self.scene.period,
            memory_limit=self.memory_limit,
        )

    def _solve(self, problem: Problem, waves: list[Wave]) -> tuple[list[Field], Sequence[Estimate]]:
        solution = problem.solution(self.scene.k, waves)
        with timed("estimate"):
            estimates = estimate_errors(solution, self.scene)
        worst, setting = max(estimates, key=lambda estimate: estimate.total), solution.setting
        logger.info(
            "scatter: %d triangles of degree %d; errors: local %.1e, pollution %.1e, layer %.1e",
            *(setting.mesh.nelements, setting.degree, worst.local, worst.pollution, worst.layer),
        )
        return solution.fields, estimates

    def _is_over(self, estimate: float, stalls: int, meshed: Meshed) -> bool:
        if estimate <= self.tolerance:
            return True
        if estimate < 3 * meshed.floor or (stalls and meshed.floor > self.tolerance / 30):
            self.obstacle = _limit_of(meshed)
        elif estimate < 3 * _ROUNDING or stalls > (0 if estimate < 30 * _ROUNDING else 2):
            cause = ", because of rounding" if estimate < 1000 * _ROUNDING else ""
            self.obstacle = "refining no longer helps" + cause
        else:
            return False
        return True

    def _improved(self, trial: _Trial, estimates: Sequence[Estimate], meshed: Meshed) -> _Trial:
        mesh, pml, degree = trial
        aim, worst = max(self.tolerance, _ROUNDING), max(estimates, key=lambda e: e.total)
        if (layer := max(estimate.layer for estimate in estimates)) > aim / 3 and pml:
            pml = pml.with_strength(
                pml.strength * min(np.log(aim / 10) / np.log(min(layer, 0.1)), 1.5)
            )
        shares = np.max([estimate.shares for estimate in estimates], axis=0)
        if shares.sum() < aim / 2 and layer > aim / 3:
            return _Trial(mesh, pml, degree)
        marked = _marked(shares, min(aim, shares.sum()) / 4)
        steps = np.log(aim / 3 / shares.sum()) / np.log(np.clip(worst.decay, 0.1, 0.6))
        higher = min(degree + int(np.clip(np.ceil(steps), 1, 4)), _HIGHEST_DEGREE)
        if len(marked) > _SPREAD_OUT * mesh.nelements and higher > degree:
            return _Trial(mesh, pml, higher)  # more degrees are cheaper than more triangles
        finer = meshed.cell.refined(mesh, marked) if meshed.cell else mesh.refined(marked)
        if pml:  # cuts near a straight edge of a round layer can leave parts that are not in it
            in_layer = reaches_layer(pml, finer)
            finer = finer.with_subdomains(
                {"interior": np.flatnonzero(~in_layer), "pml": np.flatnonzero(in_layer)}
            )
        if len(folded_triangles(finer.mapping())):
            return _Trial(mesh, pml, higher)
        return _Trial(finer, pml, degree)

    def _refined(
        self, waves: list[Wave], trial: _Trial, problem: Problem, meshed: Meshed
    ) -> tuple[list[Field], _Trial, Problem]:
        """Return the best fields that were found for some waves, and what gave them."""
        best, smallest, stalls = None, np.inf, 0
        for _ in range(_MAX_ROUNDS):
            try:
                problem = problem if best is None else self._problem(trial)
                fields, estimates = self._solve(problem, waves)
            except MemoryError:
                if best is None:
                    raise
                self.obstacle = "a finer mesh does not fit in memory"
                break
            for field in fields:
                field.error_estimate = (field.error_estimate or 0.0) + meshed.floor + _ROUNDING
            estimate = max(field.error_estimate or 0.0 for field in fields)
            stalls = stalls + 1 if estimate > _PROGRESS * smallest else 0
            if best is None or estimate < smallest:
                best, smallest = (fields, trial, problem), estimate
            if self._is_over(estimate, stalls, meshed):
                break
            trial = self._improved(trial, estimates, meshed)
        assert best is not None
        return best

    def run(self) -> tuple[list[Field], str | None]:
        """Return the best fields that were found, and a warning if they are not good enough."""
        (plan, meshed), scene, found = self._plan_within_memory(), self.scene, dict[int, Field]()
        problem = self._problem(trial := _Trial(meshed.mesh, plan.pml, plan.degree))
        problem.stage(scene.k).setting.warn_of_gain()
        # Each angle on a grating begins with the mesh that the one before it came to.
        for group in bloch_groups(scene.period, scene.background, self.waves, scene.k):
            waves = [self.waves[number] for number in group]
            fields, trial, problem = self._refined(waves, trial, problem, meshed)
            found |= dict(zip(group, fields))
        worst = max(field.error_estimate or 0.0 for field in found.values())
        shortfall = (
            f"The tolerance {self.tolerance:.1e} was not met: {self.obstacle}. The field returned "
            f"has an estimated error of {worst:.1e}."
        )
        return [found[n] for n in range(len(found))], None if worst <= self.tolerance else shortfall


def _limit_of(meshed: Meshed) -> str:
    """Say what in the geometry limits the accuracy."""
    if meshed.floor < 3 * _ROUNDING:
        return "refining no longer helps, because of rounding"
    if (corner := meshed.worst_corner) is None:
        return "the edges cannot follow a curve more closely, as its function has too few digits"
    place = point_text(as_real(np.array(corner.point)))
    cause = (
        "a negative permittivity makes it ill-posed or nearly so"
        if corner.is_plasmonic
        else "it is too sharp"
    )
    return (
        f"the field goes as r^{corner.exponent.real:.2f} at the corner {place}; {cause}. Round it, "
        "as with Polygon(points, rounding=)"
    )
