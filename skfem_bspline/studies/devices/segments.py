"""The ports of a device that is given by shapes: segments, what they cut, and their way out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import shapely
from numpy import ndarray
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from ...media.background import Background
from ...meshing.generating.generate import RESERVED
from ...meshing.shapes.closed import Rectangle
from ...meshing.shapes.guide import END_TILT
from ...meshing.shapes.pieces import Piece, as_real
from ...meshing.shapes.shape import SAME_POINT, Shape
from ...runtime.arguments import point_text

GivenPorts = Mapping[str, ArrayLike]
"""{name: ((x0, y0), (x1, y1))}."""

TOUCHING = 1e-7
"""The distance, relative to the device, within which an outline touches a port."""


class Cut(NamedTuple):
    """A stretch of a port's line within a shape; on a screen, its two ends are the same."""

    start: float
    stop: float
    slants: tuple[float, float]
    """The angles between the outline and the port's normal, at the two ends."""


@dataclass(frozen=True)
class Segment:
    """A port on the line x[axis] = position, from `start` to `stop` along the other axis."""

    name: str
    axis: int
    position: float
    start: float
    stop: float
    sign: int = 1
    """The direction along the axis in which its guide leaves."""

    @property
    def normal(self) -> tuple[float, float]:
        """The outward direction."""
        return (float(self.sign), 0.0) if self.axis == 0 else (0.0, float(self.sign))

    def points(self, n: ArrayLike, s: ArrayLike) -> ndarray:
        """Return the points (2, ...) at the distances n beyond it and the places s along it."""
        pair = np.broadcast_arrays(self.position + self.sign * np.asarray(n), s)
        return np.array(pair[:: 1 - 2 * self.axis], dtype=float)

    def beyond(self, x: ndarray) -> ndarray:
        """Return the outward distance n of points (2, ...)."""
        return self.sign * (x[self.axis] - self.position)

    def heights_crossed(self, background: Background) -> list[float]:
        """Return the interfaces of a background that it crosses or ends on."""
        slack = TOUCHING * (self.stop - self.start)
        heights = background.heights if self.axis == 0 else ()
        return [y for y in heights if self.start - slack <= y <= self.stop + slack]

    def strip(self, start: float, stop: float, length: float) -> Rectangle:
        """Return the rectangle that goes outward from a stretch of its line."""
        corners = self.points([0, length], [start, stop])
        return Rectangle(corners.min(axis=1), corners.max(axis=1))

    def _crossings(self, piece: Piece, slack: float) -> list[tuple[float, float]]:
        """Return s and the slant wherever a piece reaches the line from within."""
        t, z = piece.samples
        n, found = self.beyond(as_real(z)), []
        for step in np.flatnonzero(np.diff(n < -slack)):
            ends, distances = t[step : step + 2], n[step : step + 2]
            root = ends[distances.argmax()]
            if distances.max() > slack:
                root = brentq(lambda t: self.beyond(as_real(piece.at(t))), *ends, xtol=1e-15)
            point, velocity, _ = piece.motion(np.array([root]))
            across, along = np.abs(as_real(velocity)[[self.axis, 1 - self.axis], 0])
            found.append((as_real(point)[1 - self.axis, 0], np.arctan2(along, across)))
        return found

    def cuts(self, shape: Shape, slack: float) -> list[Cut]:
        """Return the stretches of a shape that meet the segment, as they are just before it."""
        found = sorted(c for piece in shape.pieces() for c in self._crossings(piece, shape.slack))
        pairs = zip(found, found) if shape.is_open else zip(found[::2], found[1::2])
        cuts = [Cut(start, stop, (first, last)) for (start, first), (stop, last) in pairs]
        cuts = [cut for cut in cuts if shape.is_open or cut.stop - cut.start > shape.slack]
        return [c for c in cuts if c.start <= self.stop + slack and c.stop >= self.start - slack]

    def check_slants(self, shape: Shape, cuts: Sequence[Cut], slack: float) -> None:
        """Raise an error unless the outlines that cross the segment do so at right angles."""
        for cut in cuts:
            is_on = [self.start - slack <= s <= self.stop + slack for s in cut[:2]]
            for s, slant, is_on_segment in zip(cut[:2], cut.slants, is_on):
                if slant > END_TILT and (is_on_segment or not any(is_on)):
                    raise ValueError(
                        f"The port {self.name!r} is slanted to {shape!r}, whose outline meets it "
                        f"{np.degrees(min(slant, np.pi / 2 - slant)):.3g} degrees off the axes at "
                        f"{point_text(self.points(0, s))}. End the guide with a straight piece "
                        "along x or y, and keep other shapes clear of the port."
                    )


def same_guide_error(name: str, other: str) -> ValueError:
    """Return the error for two ports of which one can have no mode."""
    return ValueError(
        f"The ports {name!r} and {other!r} lie on the same guide, and face the same way. Put one "
        "port on each guide, where it leaves the device."
    )


def _segment(name: str, given: ArrayLike) -> Segment:
    """Check one of a user's ports."""
    if not (isinstance(name, str) and name) or name in RESERVED:
        raise ValueError(f"A port needs a name other than {', '.join(RESERVED)}, not {name!r}.")
    try:
        ends = np.array(given, dtype=float)
    except (TypeError, ValueError):
        ends = np.empty(0)
    if ends.shape != (2, 2) or not np.isfinite(ends).all() or not np.ptp(ends, axis=0).any():
        raise ValueError(
            f"The port {name!r} must be a segment ((x0, y0), (x1, y1)) across its guide, not "
            f"{given!r}."
        )
    sides = np.ptp(ends, axis=0)
    axis = int(sides.argmin())
    if sides[axis] > SAME_POINT * sides.max():
        raise ValueError(
            f"The port {name!r} is slanted. It must run along x or y: lead its guide there with a "
            "bend, or turn the shapes."
        )
    return Segment(name, axis, ends[0, axis].item(), *sorted(ends[:, 1 - axis].tolist()))


def as_segments(ports: GivenPorts) -> list[Segment]:
    """Check a user's ports. Their way out is not yet known."""
    if not (isinstance(ports, Mapping) and ports):
        raise TypeError(
            "With shapes, ports must be a dict of segments, like {'in': ((0, -1), (0, 1))}, not "
            f"{ports!r}."
        )
    return [_segment(*item) for item in ports.items()]


def band(port: Segment, cut: Cut, length: float, slack: float) -> shapely.Geometry:
    """Return the straight continuation of a cut, a little wider."""
    return port.strip(cut.start - 2 * slack, cut.stop + 2 * slack, length).geometry


def parts_beyond(port: Segment, shape: Shape, length: float, slack: float) -> ndarray:
    """Return the connected parts of a shape beyond a port's line, as shapely geometries."""
    corners = port.points([slack, length], [port.start - length, port.stop + length])
    half_plane = shapely.box(*corners.min(axis=1), *corners.max(axis=1))
    parts = shape.geometry & half_plane
    parts = shapely.get_parts(shapely.line_merge(parts) if shape.is_open else parts)
    return parts[~shapely.is_empty(parts)]


def stubs(
    port: Segment, shape: Shape, length: float, slack: float
) -> list[tuple[shapely.Geometry, bool]]:
    """Return the parts of a shape that go on beyond a port, each with whether it is straight."""
    cuts = port.cuts(shape, slack)
    bands = shapely.union_all([band(port, cut, length, slack) for cut in cuts])
    mouths = shapely.union_all([band(port, cut, 2 * slack, slack) for cut in cuts])
    parts = parts_beyond(port, shape, length, slack)

    def is_straight(part: shapely.Geometry) -> bool:
        return bands.covers(part) and part.buffer(slack, join_style="mitre").covers(part.envelope)

    return [(part, is_straight(part)) for part in parts if part.intersects(mouths)]


def _signs_of_device(
    port: Segment, shapes: Sequence[Shape], others: Sequence[Segment], length: float
) -> tuple[float, ...]:
    """Return what shows that the device lies beyond a port, the surest sign first."""
    slack, behind = TOUCHING * length, replace(port, sign=-port.sign)
    is_cut = [bool(behind.cuts(shape, slack)) for shape in shapes]
    parts = [stub for shape in shapes for stub in stubs(port, shape, length, slack)]
    ends = [other.points(0, [other.start, other.stop]) for other in others]
    strip = port.strip(port.start, port.stop, length).geometry
    faced = [
        x
        for x in ends
        if port.beyond(x).min() > slack and strip.intersects(shapely.linestrings(*x))
    ]

    def reach(points: list[ndarray]) -> float:
        return round(max([0.0, *(port.beyond(x).max() for x in points)]) / slack)

    return (
        sum(is_cut),
        not all(is_straight for _, is_straight in parts),
        bool(faced),
        reach([*ends, *(shape.outline for shape, cut in zip(shapes, is_cut) if not cut)]),
        reach([shape.outline for shape in shapes]),
    )


def facing_outward(
    ports: Sequence[Segment], shapes: Sequence[Shape], length: float
) -> tuple[list[Segment], list[str]]:
    """Return the ports, each turned away from a device of about this size; and warnings.

    The device is on the side where the guide is drawn; or else where it bends or branches; or else
    where another port faces this one; or else where the shapes and the ports reach farther.
    """
    found, doubts = [], []
    for port in ports:
        ways, others = [replace(port, sign=s) for s in (1, -1)], [p for p in ports if p is not port]
        first, second = (_signs_of_device(way, shapes, others, length) for way in ways)
        if first == second:
            raise ValueError(
                f"The port {port.name!r} has the same on both sides, so its way out is not known. "
                "Put it across a guide, and let the shape of that guide end at it."
            )
        found.append(ways[first > second])
        # Only the lengths of two straight ends tell, and against the habit of feeding toward +x.
        if first[:-1] == second[:-1] and found[-1].sign > 0:
            doubts.append(
                f"The guide of the port {port.name!r} is straight on both sides, and its shorter "
                f"part, toward +{'xy'[port.axis]}, is taken as the way out. To be sure, let the "
                "shape end at the port."
            )
    return found, doubts
