"""Scattering to a tolerance."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import overload

import numpy as np
from numpy import ndarray

from ..helmholtz.conditions import Condition, Material, SoundSoft
from ..helmholtz.exterior import direction_count
from ..helmholtz.field import Field
from ..helmholtz.pml import PML
from ..helmholtz.solve import Problem, wave_memory
from ..helmholtz.waves import PlaneWave, Wave, as_waves, source_positions
from ..meshing.curved_mesh import MeshTriCurved
from ..meshing.generating.generate import RESERVED
from ..meshing.shapes.shape import Shape
from ..meshing.topology import centroids
from ..runtime.arguments import as_positive
from ..runtime.memory import available_memory, require_memory
from ..runtime.reporting import logger, warn
from ..splines.evaluation import chunks, values_on
from .indicators import error_indicators
from .planning import Plan, Scene

_EXTRA_DEGREES = 2
_EXTRA_STRENGTH = 1.25
_ROUNDING = 1e-11
"""No plan aims lower: in double precision, a finer mesh would not be more accurate."""
_MAX_ROUNDS = 20
_SPREAD_OUT, _HIGHEST_DEGREE = 0.1, 18
"""If more than this share of the triangles is marked, the degree rises instead, up to a limit."""
_LOOSEST_AIM, _LAST_RESORT = 1e-2, 0.1
"""Above the first the estimate is unreliable, so only a lack of memory goes on to the second."""
_PROGRESS = 0.7
"""A round that does not bring the estimate below this share of the best has stalled."""

Obstacle = Shape | tuple[Shape, Condition | Material]
Obstacles = Obstacle | Iterable[Obstacle]


def _scene(obstacles: Obstacles, waves: Sequence[Wave]) -> Scene:
    def is_pair(item: object) -> bool:
        if not (isinstance(item, tuple | list) and len(item) == 2):
            return False
        return isinstance(item[0], Shape) and isinstance(item[1], Condition | Material)

    items: list = (
        list(obstacles) if np.iterable(obstacles) and not is_pair(obstacles) else [obstacles]
    )
    pairs = [(item, SoundSoft()) if isinstance(item, Shape) else item for item in items]
    if not pairs or not all(map(is_pair, pairs)):
        raise TypeError(
            "obstacles must be a shape, or a list of shapes and of pairs (shape, condition or "
            f"Material), like [(Disk((0, 0), 1), SoundHard())], not {obstacles!r}."
        )
    names = [shape.name for shape, _ in pairs]
    shapes = [
        shape.named(f"{shape.name or 'shape'} {number}")
        if shape.name in (None, *RESERVED) or names.count(shape.name) > 1
        else shape
        for number, (shape, _) in enumerate(pairs)
    ]
    sources = np.hstack([source_positions(wave) for wave in waves])
    return Scene(shapes, [kind for _, kind in pairs], sources)


def _compare(coarse: Field, fine: Field, scene: Scene) -> tuple[float, ndarray]:
    """Return the relative difference of two fields on one mesh, and each triangle's share of it.

    The difference is the largest of three: in the box, near the shapes, and in the far field.
    """
    mesh, mapping, (X, W) = fine.mesh, fine.basis.mapping, fine.basis.quadrature
    inside = mesh.subdomains["interior"]
    squares = np.empty((2, len(inside)))
    for part in chunks(len(inside), len(W)):
        values = values_on(fine.basis, fine.coefficients, inside[part], X)
        difference = values_on(coarse.basis, coarse.coefficients, inside[part], X) - values
        dx = np.abs(mapping.detDF(X, inside[part])) * W
        squares[:, part] = (np.abs([difference, values]) ** 2 * dx).sum(axis=2)
    if not squares[1].any():
        return 0.0, np.zeros(mesh.nelements)
    offsets = np.abs(centroids(mesh)[:, inside].T - scene.box.mean(axis=0))
    is_near = (offsets < np.ptp(scene.box, axis=0) / 2 + scene.radius).all(axis=1)
    # A sample of directions can miss the forward peak, which only makes the ratio larger.
    count = direction_count(fine.k, np.ptp(mesh.p[:, mesh.t[:, inside]], axis=(1, 2)))
    angles = np.linspace(0, 2 * np.pi, min(count, 97), endpoint=False)
    pattern = fine.far_field(angles)
    ratios = [np.sqrt(np.divide(*squares[:, rows].sum(axis=1))) for rows in (is_near, slice(None))]
    change = coarse.far_field(angles) - pattern
    ratios += [np.linalg.norm(change, norm) / np.linalg.norm(pattern, norm) for norm in (2, np.inf)]

    # A triangle adds its own L2 error, and pollutes the rest with its energy error squared.
    local = error_indicators(coarse) ** 2
    mean_square = squares[1, is_near].sum() / mapping.areas[inside[is_near]].sum()
    energy = local * (coarse.basis.elem.degree / mesh.params()) ** 2
    own = local.copy()
    own[inside[is_near]] *= squares[1].sum() / squares[1, is_near].sum()
    shares = own / np.sqrt(own.sum() * squares[1].sum()) + energy / mean_square
    return float(max(ratios)), shares


def _marked(shares: ndarray, reduction: float) -> ndarray:
    """Return the fewest triangles to refine for the error to fall by this factor (Doerfler)."""
    order = np.argsort(shares)
    left_alone = np.clip((reduction / 2) ** 2, 1e-3, 0.2) * shares.sum()
    return order[np.cumsum(shares[order]) > left_alone]


@dataclass
class _Search:
    """Plans, solves and refines until the estimate meets the tolerance."""

    scene: Scene
    k: float
    waves: list[Wave]
    tolerance: float
    smoothness: int
    memory_limit: float | None
    obstacle: str = "refinement is too slow"
    """Why the tolerance is not met, if it is not."""

    def _plan_within_memory(self) -> tuple[Plan, MeshTriCurved]:
        """Return the plan for the tolerance, or the most accurate one that fits."""
        memory = available_memory() if self.memory_limit is None else self.memory_limit
        aim = float(np.clip(self.tolerance, _ROUNDING, _LOOSEST_AIM))
        while True:
            plan = Plan(self.scene, self.k, aim, self.smoothness)
            rest = plan.degree + _EXTRA_DEGREES, self.smoothness, len(self.waves)
            needed = 1.3 * wave_memory(plan.triangles(), *rest)
            if needed <= memory:
                mesh = plan.mesh()
                needed = 1.1 * wave_memory(mesh.nelements, *rest)
            if needed <= memory or aim >= _LAST_RESORT:
                break
            aim, self.obstacle = min(10 * aim, _LAST_RESORT), "a finer mesh does not fit in memory"
        remedy = "That is for the coarsest mesh; lower k, or use smoothness=0."
        require_memory(needed, self.memory_limit, remedy)
        return plan, mesh

    def _solve(self, mesh: MeshTriCurved, pml: PML, degree: int) -> list[Field]:
        return Problem(
            mesh,
            pml=pml,
            degree=degree,
            smoothness=self.smoothness,
            incident=self.waves,
            boundaries={str(s.name): c for s, c in self.scene.walls if s.name in mesh.boundaries},
            materials={str(s.name): m for s, m in self.scene.media if s.name in mesh.subdomains},
            memory_limit=self.memory_limit,
        ).fields(self.k)

    def _estimate(
        self, plan: Plan, coarse: list[Field], fine: list[Field]
    ) -> tuple[float, ndarray]:
        """Give each field its estimate; return the largest, and each triangle's share."""
        estimates, shares = zip(*(_compare(*pair, self.scene) for pair in zip(coarse, fine)))
        # At a corner, two more degrees may gain less than half, so the difference understates.
        estimates = tuple(max(own * (1 + plan.has_corners), plan.deviation) for own in estimates)
        for field, own in zip(fine, estimates):
            field.error_estimate = own
        logger.info("scatter: %d triangles, estimated error %.1e", len(shares[0]), max(estimates))
        return max(estimates), np.sum(shares, axis=0)

    def _is_over(self, estimate: float, stalls: int) -> bool:
        if estimate < 3 * _ROUNDING or stalls > (0 if estimate < 30 * _ROUNDING else 2):
            cause = ", because of rounding" if estimate < 1000 * _ROUNDING else ""
            self.obstacle = "refining no longer helps" + cause
            return True
        return estimate <= self.tolerance

    def run(self) -> list[Field]:
        """Return the best fields that were found, with a warning if they are not good enough."""
        plan, mesh = self._plan_within_memory()
        pml, degree, smallest, stalls = plan.pml, plan.degree, np.inf, 0
        best: list[Field] = []
        fine: list[Field] = []
        for _ in range(_MAX_ROUNDS):
            stronger = pml.with_strength(_EXTRA_STRENGTH * pml.strength)
            try:
                coarse = fine or self._solve(mesh, pml, degree)
                fine = self._solve(mesh, stronger, degree + _EXTRA_DEGREES)
            except MemoryError:
                if not best:
                    raise
                self.obstacle = "a finer mesh does not fit in memory"
                break
            estimate, shares = self._estimate(plan, coarse, fine)
            stalls = stalls + 1 if estimate > _PROGRESS * smallest else 0
            if estimate < smallest:
                best, smallest = fine, estimate
            if self._is_over(estimate, stalls):
                break
            marked = _marked(shares, max(self.tolerance, _ROUNDING) / estimate)
            is_spread = len(marked) > _SPREAD_OUT * mesh.nelements
            if is_spread and degree + 2 * _EXTRA_DEGREES <= _HIGHEST_DEGREE:
                # More degrees are cheaper than more triangles, and the coarse solution is at hand.
                degree, pml = degree + _EXTRA_DEGREES, stronger
            else:
                # What refinement does not reduce is the layer's share.
                mesh, fine, pml = mesh.refined(marked), [], stronger if stalls else pml
        if smallest > self.tolerance:
            warn(
                f"The tolerance {self.tolerance:.1e} was not met: {self.obstacle}. The field "
                f"returned has an estimated error of {smallest:.1e}."
            )
        return best


@overload
def scatter(
    obstacles: Obstacles,
    k: float,
    *,
    incident: Wave | None = None,
    tolerance: float = 1e-6,
    smoothness: int = 1,
    memory_limit: float | None = None,
) -> Field: ...
@overload
def scatter(
    obstacles: Obstacles,
    k: float,
    *,
    incident: Sequence[Wave],
    tolerance: float = 1e-6,
    smoothness: int = 1,
    memory_limit: float | None = None,
) -> list[Field]: ...
def scatter(
    obstacles: Obstacles,
    k: float,
    *,
    incident: Wave | Sequence[Wave] | None = None,
    tolerance: float = 1e-6,
    smoothness: int = 1,
    memory_limit: float | None = None,
) -> Field | list[Field]:
    """Solve a scattering problem to a tolerance, choosing the layer, the mesh and the degree.

    Each round solves twice on one mesh, the second time with two more degrees and a stronger
    layer. The difference estimates the error of the first solution; the second, which is usually
    several times better, is returned. Until the estimate meets the tolerance, the mesh is refined
    where `error_indicators` are large; if they are large in many places, the degree is raised.

    Parameters
    ----------
    obstacles
        A shape, which is sound-soft; or a list of shapes and of pairs (shape, condition) and
        (shape, Material).
    k
        The wavenumber.
    incident
        A wave or a list of waves; by default, a `PlaneWave` along +x.
    tolerance
        The relative L2 error of the scattered field around the obstacles, and of the far field.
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
    k, tolerance = as_positive(k, "The wavenumber k"), as_positive(tolerance, "The tolerance")
    if tolerance >= 1:
        raise ValueError(f"The tolerance is a relative error, below 1, not {tolerance}.")
    if smoothness not in range(5):
        raise ValueError(f"The smoothness must be from 0 to 4, not {smoothness!r}.")
    waves, is_list = as_waves(PlaneWave() if incident is None else incident)
    if memory_limit is not None:
        as_positive(memory_limit, "memory_limit")
    search = _Search(_scene(obstacles, waves), k, waves, tolerance, smoothness, memory_limit)
    best = search.run()
    return best if is_list else best[0]
