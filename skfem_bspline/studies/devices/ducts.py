"""The walls of a device: which shapes are hollow, and which ports lie between two walls."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import shapely
from numpy import ndarray

from ...media.conditions import Condition, Sheet
from ...media.materials import Material
from ..adaptive.scene import Scene
from .segments import TOUCHING, Cut, Segment, same_guide_error

Cuts = dict[Segment, list[tuple[int, Cut]]]
"""For each port, the number of each shape that it cuts, with the stretch."""
Run = tuple[float, float]
"""A stretch of a port between two walls."""


def _is_hollow(scene: Scene, port: Segment, number: int, cut: Cut, cuts: Cuts) -> bool:
    """Tell whether a port lies across the inside of an obstacle, which is then a duct.

    It is solid if the port crosses anything beside it, or only a channel that is cut through it.
    """
    if scene.shapes[number].is_open or not isinstance(scene.fillings[number], Condition):
        return False
    slack = TOUCHING * (cut.stop - cut.start)
    if any(c.start < cut.start - slack or c.stop > cut.stop + slack for _, c in cuts[port]):
        return False
    if port.heights_crossed(scene.background):
        return False
    fillings = [scene.fillings[n] for n, _ in cuts[port] if n > number]
    materials = [filling for filling in fillings if isinstance(filling, Material)]
    is_across = port.start <= cut.start + slack and cut.stop - slack <= port.stop
    return not materials or (is_across and scene.background.materials[0] not in materials)


class Ducts:
    """The ducts of a scene, within a box (2, 2) that is much larger than its shapes.

    Attributes
    ----------
    hollow
        The numbers of the shapes whose inside is the duct.
    runs
        For each port that ends a duct, its stretches between two walls.
    """

    def __init__(self, scene: Scene, cuts: Cuts, box: ndarray, slack: float) -> None:
        self._scene, self._cuts, self._box, self._slack = scene, cuts, box, slack
        pairs = ((port, *pair) for port in cuts for pair in cuts[port])
        self.hollow = sorted({n for port, n, cut in pairs if _is_hollow(scene, port, n, cut, cuts)})
        self._inside = shapely.union_all([scene.shapes[n].geometry for n in self.hollow])
        self._check_hollow()
        self._fluid = self._without_walls()
        self.runs = self._shared_out({port: self._walled(port) for port in cuts})

    def _check_hollow(self) -> None:
        """Raise an error if the hollow shapes differ, or another obstacle may be meant as one."""
        shapes, fillings = self._scene.shapes, self._scene.fillings
        if any(fillings[a] != fillings[b] for a, b in combinations(self.hollow, 2)):
            raise ValueError(
                "The ducts that the ports cut have different walls. Give them one condition, and "
                "put a Screen with the other on a part of the wall."
            )
        outside = self._inside.buffer(self._slack)
        for number, (shape, filling) in enumerate(zip(shapes, fillings) if self.hollow else ()):
            is_obstacle = isinstance(filling, Condition) and not shape.is_open
            if not is_obstacle or outside.covers(shape.geometry):
                continue
            overlaps = shape.geometry.intersects(self._inside.buffer(-self._slack))
            if overlaps or filling == fillings[self.hollow[0]]:
                raise ValueError(
                    f"{shapes[number]!r} reaches out of the duct {shapes[self.hollow[0]]!r}, and "
                    "no port cuts it. If it is a part of the duct, join the two with |. If it is "
                    "an obstacle, take it from the duct with -. If both are walls, let each "
                    "port reach across both."
                )

    def _without_walls(self) -> shapely.Geometry:
        """Return where the waves can be. A screen is a thin cut in that."""
        scene, ((left, bottom), (right, top)) = self._scene, self._box
        bounds = np.array([top, *scene.background.heights, bottom])
        clear = bounds[np.flatnonzero(~scene.background.is_wall)[[0, -1]] + np.arange(2)]
        fluid, walls = shapely.box(left, clear[1], right, clear[0]), list[shapely.Geometry]()
        for number, (shape, filling) in enumerate(zip(scene.shapes, scene.fillings)):
            if number in self.hollow[:1]:
                fluid &= self._inside
            elif isinstance(filling, Material):
                within = [wall for wall in walls if shape.geometry.covers(wall)]
                fluid = shapely.difference(fluid | shape.geometry, shapely.union_all(within))
            elif number not in self.hollow and not isinstance(filling, Sheet):
                walls.append(shape.geometry.buffer(self._slack / 10, quad_segs=1))
                fluid -= walls[-1]
        return fluid

    def _walled(self, port: Segment) -> list[Run]:
        """Return the stretches of a port that lie between two walls."""
        slack, axis = self._slack, 1 - port.axis
        probe = port.points(-slack, [port.start - 2 * slack, port.stop + 2 * slack])
        parts = shapely.get_parts(shapely.line_merge(self._fluid & shapely.linestrings(*probe)))
        runs = shapely.bounds(parts)[:, [axis, 2 + axis]]
        runs = runs[(runs[:, 0] > probe[axis, 0]) & (runs[:, 1] < probe[axis, 1])]
        exact = [s for _, cut in self._cuts[port] for s in cut[:2]]
        exact += self._scene.background.heights * axis

        def snapped(end: float) -> float:
            return min(exact, key=lambda s: abs(s - end))

        return [(snapped(start), snapped(stop)) for start, stop in runs]

    def _shared_out(self, crossed: dict[Segment, list[Run]]) -> dict[Segment, list[Run]]:
        """Give a duct that several ports of one side cross to the one whose middle is nearest."""

        def owner(normal: Sequence[float], run: Run) -> Segment:
            ports = [p for p, runs in crossed.items() if p.normal == normal and run in runs]
            return min(ports, key=lambda port: abs(port.start + port.stop - sum(run)))

        found = {}
        for port, runs in ((port, runs) for port, runs in crossed.items() if runs):
            found[port] = [run for run in runs if owner(port.normal, run) is port]
            if not found[port]:
                raise same_guide_error(port.name, owner(port.normal, runs[0]).name)
        return found

    def are_enclosed(self) -> bool:
        """Tell whether walls keep all waves from leaving, but through the ducts of the ports."""
        if len(self.runs) < len(self._cuts):
            return False
        slack, length, mouths, plugs = self._slack, np.ptp(self._box, axis=0).max(), [], []
        for port, runs in self.runs.items():
            for start, stop in runs:
                mouths.append(port.points(-slack, (start + stop) / 2))
                plugs.append(port.strip(start - slack, stop + slack, length).geometry)
        parts = shapely.get_parts(self._fluid - shapely.union_all(plugs))
        inside = shapely.union_all(parts[shapely.intersects(parts, shapely.multipoints(mouths))])
        return bool((np.abs(np.reshape(inside.bounds, (2, 2)) - self._box) > slack).all())
