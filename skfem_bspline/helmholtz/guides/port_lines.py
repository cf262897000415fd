"""The channels of a domain's ports. Ports that follow each other on one line share theirs."""

from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from ...media.conditions import LayerPorts, Opening, Port
from ...meshing.sides import Sides
from ...meshing.topology import centroids
from ..domain import Domain, Wall
from ..mesh_strata import line_slack
from .channel import STRAIGHT, Channel, Line, channels_on, line_of


def _inner_sides(domain: Domain, wall: Wall) -> Sides:
    """Return the sides of a port that face the device."""
    mesh, sides = domain.mesh, wall.sides
    if isinstance(wall.condition, LayerPorts):
        steps = centroids(mesh)[:, sides.cells] - mesh.p[:, sides.vertices[0]]
        return sides[np.array(wall.condition.normal) @ steps < 0]
    if (mesh.f2t[1, sides.facets] >= 0).any():
        raise ValueError(
            f"The port {wall.name!r} lies inside the mesh. It must be on the boundary."
        )
    return sides


def _openings(wall: Wall, channel: Channel) -> list[Opening]:
    """Return the ports that a wall has on a channel."""
    if isinstance(wall.condition, LayerPorts):
        low, high = channel.breaks[[0, -1]]
        return [o for o in wall.condition.openings if o.start < high and o.stop > low]
    covered = np.flatnonzero(np.isin(channel.sides.facets, wall.sides.facets))
    if not len(covered):
        return []
    start, stop = channel.breaks[[covered[0], covered[-1] + 1]].tolist()
    is_first, is_last = covered[0] == 0, covered[-1] == len(channel.sides) - 1
    return [Opening(wall.name, -np.inf if is_first else start, np.inf if is_last else stop, 0.0)]


def port_channels(domain: Domain) -> list[tuple[Channel, list[Opening]]]:
    """Return each channel that has a port, with its ports."""
    groups = list[tuple[Line, list[Wall]]]()
    for wall in domain.walls_with(Port):
        line = line_of(domain, _inner_sides(domain, wall), wall.name)
        for other, walls in groups:
            gaps = other.beyond(domain.mesh.p[:, wall.sides.vertices[:2]])
            slack = max(line_slack(domain.mesh), STRAIGHT * np.ptp(domain.mesh.p, axis=1).max())
            if other.normal @ line.normal > 0.5 and np.abs(gaps).max() <= slack:
                walls.append(wall)
                break
        else:
            groups.append((line, [wall]))
    found = []
    for line, walls in groups:
        sides = reduce(add, (_inner_sides(domain, wall) for wall in walls))
        for channel in channels_on(domain, line, sides, walls[0].name):
            openings = [opening for wall in walls for opening in _openings(wall, channel)]
            if len(openings) > 1 and channel.is_closed:
                raise ValueError(
                    f"The ports {openings[0].name!r} and {openings[1].name!r} share one duct. Give "
                    "it one port, or part it by a wall."
                )
            if openings:
                found.append((replace(channel, name=openings[0].name), openings))
    return found
