"""Scattering to a tolerance."""

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np
from numpy import ndarray

from ..helmholtz.conditions import Condition, Material, SoundSoft
from ..helmholtz.exterior import direction_count
from ..helmholtz.field import Field
from ..helmholtz.solve import Problem, wave_memory
from ..helmholtz.waves import PlaneWave, Wave, as_waves, source_positions
from ..meshing.shapes.closed import Polygon, Shape
from ..meshing.topology import centroids
from ..runtime.arguments import as_positive
from ..runtime.memory import available_memory, require_memory
from ..runtime.reporting import logger, warn
from ..splines.element import ElementTriSpline
from ..splines.evaluation import chunks, values_on
from .indicators import error_indicators
from .planning import Plan, Scene

_EXTRA_DEGREES = 2
_EXTRA_STRENGTH = 1.25
_ROUNDING = 1e-11
"""No plan aims lower: in double precision, a finer mesh would not be more accurate."""
_MAX_ROUNDS = 20
_SPREAD_OUT, _HIGHEST_DEGREE = 0.1, 18


def _scene(obstacles: Any, waves: Sequence[Wave]) -> Scene:
    def is_pair(item: Any) -> bool:
        is_two = isinstance(item, tuple | list) and len(item) == 2
        return is_two and isinstance(item[0], Shape) and isinstance(item[1], Condition | Material)

    items = list(obstacles) if np.iterable(obstacles) and not is_pair(obstacles) else [obstacles]
    pairs = [(item, SoundSoft()) if isinstance(item, Shape) else item for item in items]
    if not pairs or not all(map(is_pair, pairs)):
        raise TypeError(
            "obstacles must be a shape, or a list of shapes and of pairs (shape, condition or "
            f"Material), like [(Disk((0, 0), 1), SoundHard())], not {obstacles!r}."
        )
    names = [shape.name for shape, _ in pairs]
    named: list[Any] = []
    for number, (shape, kind) in enumerate(pairs):
        shape = copy(shape)
        if shape.name in (None, "obstacle", "inclusion") or names.count(shape.name) > 1:
            shape.name = f"{shape.name or 'shape'} {number}"
        named.append((shape, kind))
    return Scene(
        [pair for pair in named if isinstance(pair[1], Condition)],
        [pair for pair in named if isinstance(pair[1], Material)],
        np.hstack([source_positions(wave) for wave in waves]),
    )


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
    # At a corner, two more degrees may gain less than half, so the difference understates.
    has_corners = any(isinstance(shape, Polygon) for shape in scene.shapes)
    return float(max(ratios)) * (2 if has_corners else 1), shares


def _marked(shares: ndarray, reduction: float) -> ndarray:
    """Return the fewest triangles to refine for the error to fall by this factor (Doerfler)."""
    order = np.argsort(shares)
    left_alone = np.clip((reduction / 2) ** 2, 1e-3, 0.2) * shares.sum()
    return order[np.cumsum(shares[order]) > left_alone]


def scatter(
    obstacles: Any,
    k: float,
    *,
    incident: Wave | Sequence[Wave] | None = None,
    tolerance: float = 1e-6,
    smoothness: int = 1,
    memory_limit: float | None = None,
) -> Any:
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
    scene = _scene(obstacles, waves)
    memory = (
        available_memory() if memory_limit is None else as_positive(memory_limit, "memory_limit")
    )

    aim, reason = float(np.clip(tolerance, _ROUNDING, 1e-2)), ""
    while True:
        plan = Plan(scene, k, aim, smoothness)
        degree = ElementTriSpline(plan.degree + _EXTRA_DEGREES, smoothness).degree
        needed = 1.3 * wave_memory(plan.triangles(), degree, smoothness, len(waves))
        if needed <= memory:
            mesh = plan.mesh()
            needed = 1.1 * wave_memory(mesh.nelements, degree, smoothness, len(waves))
        if needed <= memory or aim >= 0.1:
            break
        aim, reason = min(10 * aim, 0.1), "a finer mesh does not fit in memory"
    require_memory(
        needed, memory_limit, "That is for the coarsest mesh; lower k, or use smoothness=0."
    )

    def solve(degree: int, strength: float) -> list[Field]:
        return Problem(
            mesh,
            pml=plan.pml.with_strength(strength),
            degree=degree,
            smoothness=smoothness,
            incident=waves,
            boundaries={str(shape.name): condition for shape, condition in scene.walls},
            materials={str(shape.name): material for shape, material in scene.media},
            memory_limit=memory_limit,
        ).fields(k)

    best: list[Field] = []
    smallest, strength, stalls = np.inf, plan.pml.strength, 0
    fine: list[Field] = []
    for _ in range(_MAX_ROUNDS):
        try:
            coarse = fine or solve(degree - _EXTRA_DEGREES, strength)
            fine = solve(degree, _EXTRA_STRENGTH * strength)
        except MemoryError:
            if not best:
                raise
            reason = "a finer mesh does not fit in memory"
            break
        estimates, shares = zip(*(_compare(*pair, scene) for pair in zip(coarse, fine)))
        for field, own in zip(fine, estimates):
            field.error_estimate = own
        estimate = max(estimates)
        logger.info("scatter: %d triangles, estimated error %.1e", mesh.nelements, estimate)
        stalls = stalls + 1 if estimate > 0.7 * smallest else 0
        if estimate < smallest:
            best, smallest = fine, estimate
        if estimate <= tolerance:
            break
        if estimate < 3 * _ROUNDING or stalls > (0 if estimate < 30 * _ROUNDING else 2):
            reason = "refining no longer helps" + (
                ", because of rounding" if estimate < 1e-8 else ""
            )
            break
        reduction = max(tolerance, _ROUNDING) / estimate
        marked = _marked(np.sum(shares, axis=0), reduction)
        if (
            len(marked) > _SPREAD_OUT * mesh.nelements
            and degree + _EXTRA_DEGREES <= _HIGHEST_DEGREE
        ):
            # More degrees are cheaper than more triangles, and the coarse solution is at hand.
            degree, strength = degree + _EXTRA_DEGREES, strength * _EXTRA_STRENGTH
        else:
            mesh, fine = mesh.refined(marked), []
            # What refinement does not reduce is the layer's share.
            strength *= _EXTRA_STRENGTH if stalls else 1
    if smallest > tolerance:
        warn(
            f"The tolerance {tolerance:.1e} was not met: {reason or 'refinement is too slow'}. "
            f"The field returned has an estimated error of {smallest:.1e}."
        )
    return best if is_list else best[0]
