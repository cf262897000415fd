"""A device as a scene for the planner: its box, its PML, and the ports on its mesh."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy import ndarray

from ...helmholtz.pml import NO_PML, PML, CartesianPML, box_around
from ...helmholtz.problem import Keywords
from ...media.background import TOP
from ...media.conditions import Condition, LayerPorts, Opening, law_of
from ...meshing.arcs import ROUNDING
from ...meshing.curved_mesh import MeshTriCurved
from ...meshing.shapes.closed import Rectangle
from ...meshing.shapes.shape import Shape
from ...meshing.topology import centroids, components
from ..adaptive import calibration as fitted
from ..adaptive.pml_choice import box_layer, box_with_heights
from ..adaptive.scene import Scene
from .device import Device

_SIDES = {
    (-1.0, 0.0): "the ports on the left",
    (1.0, 0.0): "the ports on the right",
    (0.0, -1.0): "the ports below",
    (0.0, 1.0): "the ports above",
}
"""The name of the wall that holds the open ports with each normal."""


@dataclass(frozen=True)
class DeviceScene(Scene):
    """A scene with ports. Its guides end at those until `reaching` draws them on."""

    device: Device
    tails: ndarray
    """Points (2, n) beside the guides, which the inner box must hold for the modes to fade."""
    widening: float = 1.0
    """How much wider than usual the PML is."""
    strengthening: float = 1.0
    """How much stronger than usual it is."""

    @staticmethod
    def around(scene: Scene, device: Device) -> "DeviceScene":
        """Return the scene of a device, with room for modes of a usual width."""
        room = fitted.USUAL_TAIL / (scene.k * scene.background.leading_index) * np.array([-1, 1])
        tails = [np.empty((2, 0))]
        for port in device.open_ports:
            across = [s for _, cut in device.cuts[port] for s in cut[:2]]
            across += port.heights_crossed(scene.background)
            tails.append(port.points(0, np.add.outer(across, room).ravel()))
        parts = scene.background, scene.k, scene.given, scene.given_background, scene.sources
        return DeviceScene(scene.shapes, scene.fillings, *parts, device, np.hstack(tails))

    @cached_property
    def outline(self) -> ndarray:
        return self.device.outline

    def extent(self, box: ndarray | None) -> ndarray:
        tails, background = self.tails.copy(), self.background
        for side in background.grounds:  # no mode reaches into them
            limit = np.minimum if side == TOP else np.maximum
            tails[1] = limit(tails[1], background.heights[side])
        return np.hstack([super().extent(box), tails])

    def subject(self, box: ndarray | None) -> ndarray | None:
        return None if self.device.is_enclosed else box_around(self.extent(box))

    def enclosure(
        self, points: ndarray, box: ndarray | None, size: float, reflection: float
    ) -> tuple[PML, Shape]:
        """Return the PML around the points; none if walls enclose the device."""
        frame = box_with_heights(points, self.background.heights)  # a port's modes need all layers
        if self.device.is_enclosed:
            return NO_PML, Rectangle(
                *(frame + np.ptp(frame, axis=0).min() / 4 * np.array([[-1], [1]]))
            )
        # The far field is read within the layer too, where the way is only half as long.
        pml = box_layer(frame, self.background, self.k, size, reflection**fitted.DEVICE_LAYER_POWER)
        outer = pml.inner + self.widening * (pml.outer - pml.inner)
        pml = CartesianPML(
            pml.inner, outer, strength=self.strengthening * pml.strength, order=pml.order
        )
        return pml, pml.outlines()[1]

    def reaching(self, outer: Shape) -> "DeviceScene":
        items = self.device.drawn_beyond(box_around(outer.outline))
        shapes, fillings, given = zip(*items) if items else ((), (), ())
        return replace(self, shapes=shapes, fillings=fillings, given=given)

    def _without_outside(self, mesh: MeshTriCurved) -> MeshTriCurved:
        """Return the part of a mesh that walls do not part from all ports."""
        is_passable = mesh.f2t[1] >= 0
        for shape, filling in zip(self.shapes, self.fillings):
            if isinstance(filling, Condition) and law_of(filling, "").is_opaque:
                is_passable[mesh.boundaries.get(shape.name, [])] = False
        parts = components(mesh.nelements, mesh.f2t[:, is_passable])
        reached = []
        for port in self.device.ports:
            beside = mesh.f2t[0, mesh.boundaries[port.name]]
            reached.append(beside[port.beyond(centroids(mesh)[:, beside]) < 0])
        is_kept = np.isin(parts, parts[np.concatenate(reached)])
        return mesh if is_kept.all() else mesh.restrict(np.flatnonzero(is_kept))

    def finished(self, mesh: MeshTriCurved, pml: PML) -> tuple[MeshTriCurved, Keywords]:
        """Name the sides of the inner box that have open ports, and each port's part of them."""
        if not isinstance(pml, CartesianPML):
            return super().finished(self._without_outside(mesh), pml)
        groups, walls, x = {}, {}, mesh.p[:, mesh.facets]
        for normal in dict.fromkeys(port.normal for port in self.device.open_ports):
            ports = [port for port in self.device.open_ports if port.normal == normal]
            axis, edge = ports[0].axis, pml.inner[int(ports[0].sign > 0)]
            is_on = (np.abs(x[axis] - edge[axis]) <= ROUNDING * np.abs(mesh.p).max()).all(axis=0)
            facets = groups[_SIDES[normal]] = np.flatnonzero(is_on & (mesh.f2t[1] >= 0))
            openings = [Opening(p.name, p.start, p.stop, float(p.beyond(edge))) for p in ports]
            walls[_SIDES[normal]] = LayerPorts(normal, tuple(openings))
            s = x[1 - axis][:, facets].mean(axis=0)
            gaps = np.array([np.abs(s - np.clip(s, port.start, port.stop)) for port in ports])
            groups |= {p.name: facets[gaps.argmin(axis=0) == n] for n, p in enumerate(ports)}
        mesh, keywords = super().finished(mesh.with_boundaries(groups), pml)
        return mesh, keywords | {"boundaries": {**(keywords["boundaries"] or {}), **walls}}
