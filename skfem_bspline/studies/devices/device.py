"""The geometry of a device: its shapes, with the guides drawn on beyond their ports.

A port between two walls ends a *duct*. It becomes the face of a plug, which has the condition
`Port`. Any other is across an *open* guide, which runs on through the PML.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import combinations
from operator import or_

import numpy as np
import shapely
from numpy import ndarray
from numpy.typing import ArrayLike

from ...helmholtz.pml import box_around
from ...media.conditions import Port, Sheet, functions_of
from ...media.dispersion import Dispersive
from ...meshing.shapes.closed import Rectangle
from ...meshing.shapes.screen import Screen
from ...meshing.shapes.shape import Shape
from ...runtime.arguments import point_text
from ..adaptive.scene import Filling, Scene
from .ducts import Cuts, Ducts
from .segments import TOUCHING, Cut, Segment, band, facing_outward, parts_beyond, stubs

Leads = tuple[tuple[Segment, Cut], ...]
"""The stretches of one shape that go on beyond ports."""


@dataclass(frozen=True)
class _Extruded:
    """A function of points that keeps, beyond each port, the values that it has there."""

    function: Callable[[ndarray], ArrayLike]
    leads: tuple[tuple[int, int, float, float, float], ...]
    """The axis, the sign and the position of each port, and the stretch along it."""

    def __call__(self, x: ndarray) -> ArrayLike:
        x = np.array(x, dtype=float)
        for axis, sign, position, start, stop in self.leads:
            is_beyond = (
                (sign * (x[axis] - position) > 0) & (x[1 - axis] >= start) & (x[1 - axis] <= stop)
            )
            x[axis] = np.where(is_beyond, position, x[axis])
        return self.function(x)


class Device:
    """The shapes of a scene with their ports, checked.

    Attributes
    ----------
    ports
        Each turned outward.
    ducts
        The hollow shapes, and the ports that lie between walls.
    cuts
        For each port, the number of each shape that it cuts, with the stretch.
    doubts
        The warnings about ports whose way out is a guess.
    outline
        Points (2, n) on all that a mesh must hold: no guide counts beyond its port.
    is_enclosed
        Whether walls keep all waves from leaving, but through ducts.
    """

    def __init__(self, scene: Scene, ports: Sequence[Segment]) -> None:
        self._scene = scene
        points = [
            *(s.outline for s in scene.shapes),
            *(p.points(0, [p.start, p.stop]) for p in ports),
        ]
        center = np.mean(box_around(np.hstack(points)), axis=0)
        heights = np.array(scene.background.heights) - center[1]
        self._length = 2 * max([np.ptp(np.hstack(points), axis=1).max(), *np.abs(heights)])
        self._slack = TOUCHING * self._length
        for port in ports:
            if port.name in [shape.name for shape in scene.shapes]:
                raise ValueError(f"The port {port.name!r} has the name of a shape. Rename one.")
        self.ports, self.doubts = facing_outward(ports, scene.shapes, self._length)
        self._leads: list[Leads] = list(map(self._checked_leads, scene.shapes, scene.fillings))
        self.cuts: Cuts = {port: [] for port in self.ports}
        for number, leads in enumerate(self._leads):
            for port, cut in leads:
                self.cuts[port].append((number, cut))
        box = center + self._length * np.array([[-1], [1]])
        self.ducts = Ducts(scene, self.cuts, box, self._slack)
        self.is_enclosed = self.ducts.are_enclosed()
        for port in self.open_ports:
            self._check_open(port)
        self._check_ways_out()

    @property
    def open_ports(self) -> list[Segment]:
        """The ports whose guides run into the PML."""
        return [port for port in self.ports if port not in self.ducts.runs]

    def _checked_leads(self, shape: Shape, filling: Filling) -> Leads:
        """Return the stretches of a shape on the ports, which must go on straight."""
        leads = []
        for port in self.ports:
            cuts = port.cuts(shape, self._slack)
            if cuts and isinstance(filling, Sheet):
                raise ValueError(
                    f"The Sheet {shape!r} meets the port {port.name!r}, whose modes cannot have "
                    "one. End the sheet before the port."
                )
            port.check_slants(shape, cuts, self._slack)
            if not all(flag for _, flag in stubs(port, shape, self._length, self._slack)):
                raise ValueError(
                    f"{shape!r} does not go on straight beyond the port {port.name!r}, as its "
                    "guide will. End the shape at the port, or move the port out."
                )
            leads += [(port, cut) for cut in cuts]
        return tuple(leads)

    def _check_open(self, port: Segment) -> None:
        """Raise an error unless a port that ends no duct may be across an open guide."""
        background, heights = self._scene.background, np.array(self._scene.background.heights)
        if self.ducts.hollow or (len(background.grounds) == 2 and port.axis == 0):
            raise ValueError(
                f"The port {port.name!r} does not reach across a duct. Lengthen or move it, so "
                "that it goes from one wall to the other."
            )
        if not (self.cuts[port] or port.heights_crossed(background)):
            raise ValueError(
                f"The port {port.name!r} cuts no guide. Put it across a shape, across the core of "
                "the Layers, or from one wall of a duct to the other."
            )
        if port.axis == 1 and (port.sign * (heights - port.position) >= 0).any():
            raise ValueError(
                f"Beyond the port {port.name!r}, its guide would meet an interface of the Layers. "
                "Move the port out, into the last half-space."
            )

    def _check_ways_out(self) -> None:
        """Raise an error if a shape or another guide lies where a guide goes on beyond its port."""
        length, slack, ways = self._length, self._slack, []
        for port in self.ports:
            spans = [*(cut[:2] for _, cut in self.cuts[port]), *self.ducts.runs.get(port, [])]
            bands = [
                port.strip(a + slack, b - slack, length).geometry
                for a, b in spans
                if b - a > 2 * slack
            ]
            ways.append(shapely.union_all(bands))
            for shape, filling in zip(self._scene.shapes, self._scene.fillings):
                # A shape that is the same as a guide, and within it, changes nothing.
                alike = [cut for n, cut in self.cuts[port] if self._scene.fillings[n] == filling]
                same_guides = shapely.union_all([band(port, cut, length, slack) for cut in alike])
                for part in parts_beyond(port, shape, length, slack):
                    if part.intersects(ways[-1]) and not same_guides.covers(part):
                        place = shapely.get_coordinates((part & ways[-1]).representative_point())[0]
                        raise ValueError(
                            f"{shape!r} lies in the way of the guide beyond the port "
                            f"{port.name!r}, at {point_text(place)}. Move the port out, beyond it."
                        )
        for (first, way), (second, other) in combinations(zip(self.ports, ways), 2):
            if first.normal != second.normal and (way & other).area:
                raise ValueError(
                    f"The guides of the ports {first.name!r} and {second.name!r} cross beyond "
                    "those ports. Move the ports out, beyond the crossing."
                )

    def _without_stubs(self, shape: Shape, leads: Leads) -> Shape:
        """Return a shape that ends at its ports."""
        for port, cut in leads:
            room = self._slack * 100 * shape.is_open
            if stubs(port, shape, self._length, self._slack):
                shape = shape - port.strip(cut.start - room, cut.stop + room, self._length)
        return shape

    @cached_property
    def _cores(self) -> list[Shape]:
        return list(map(self._without_stubs, self._scene.shapes, self._leads))

    @cached_property
    def outline(self) -> ndarray:
        points = [self._scene.sources, *(shape.outline for shape in self._cores)]
        heights = self._scene.background.heights
        for port in self.ports:
            across = [cut.start for _, cut in self.cuts[port]] or heights
            points.append(port.points(0, across))
        return np.hstack(points)

    def drawn_beyond(self, frame: ndarray) -> list[tuple[Shape, Filling, Dispersive[Filling]]]:
        """Return the shapes, whose guides reach beyond a box (2, 2); each with its two fillings."""
        scene, length = self._scene, 2 * np.ptp(frame, axis=0).max()
        found, screens = [], []
        for core, filling, given, leads in zip(
            self._cores, scene.fillings, scene.given, self._leads
        ):
            if core.is_open:
                for number, (port, cut) in enumerate(leads):
                    runs = self.ducts.runs.get(port, [])
                    if self.is_enclosed or np.isin(runs, cut.start).sum() == 2:
                        continue  # no wave gets there
                    name = f"{core.name} beyond {port.name}" + f" {number}" * (len(leads) > 1)
                    lead = Screen(port.points([0, length], cut.start).T, name=name)
                    screens.append((lead, *_extruded(filling, given, leads)))
            else:
                core = reduce(or_, (port.strip(*cut[:2], length) for port, cut in leads), core)
            found.append((core, *_extruded(filling, given, leads)))
        if hollow := self.ducts.hollow:
            inside = reduce(or_, (found[number][0] for number in hollow))
            solid = Rectangle(*(frame + length / 8 * np.array([[-1], [1]]))) - inside
            found[hollow[0]] = solid.named(inside.name), *found[hollow[0]][1:]
            found = [item for number, item in enumerate(found) if number not in hollow[1:]]
        for port, runs in self.ducts.runs.items():
            plug = reduce(or_, (port.strip(*run, length) for run in runs))
            found.append((plug.named(port.name), Port(), Port()))
        return found + screens


def _extruded(
    filling: Filling, given: Dispersive[Filling], leads: Leads
) -> tuple[Filling, Dispersive[Filling]]:
    """Return a shape's filling and its given one, which do not vary along the guides."""
    if not (leads and functions_of(filling)):
        return filling, given
    places = tuple((port.axis, port.sign, port.position, *cut[:2]) for port, cut in leads)
    functions = {name: _Extruded(f, places) for name, f in vars(filling).items() if callable(f)}
    return (replace(filling, **functions),) * 2  # type: ignore[type-var]
