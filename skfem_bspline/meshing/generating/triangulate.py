"""Filling given boundary edges with triangles, by gmsh."""

from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
from numpy import ndarray
from scipy.spatial import KDTree

from ..gmsh_session import deferred_interrupts, scratch_geometry
from .outlining import Surface
from .sizing import SizeField

if TYPE_CHECKING:
    from pygmsh.common.line import Line


def triangulate(
    points: ndarray, surfaces: Sequence[Surface], size: SizeField
) -> tuple[ndarray, ndarray]:
    """Return the points (2, m), the given ones first, and the triangles (3, t) of a plane region.

    Parameters
    ----------
    points
        The nodes on all curves, shape (2, n).
    surfaces
        The parts to fill.
    size
        The wanted edge length.
    """
    # gmsh sees the same rounded numbers whatever the unit of length, and gives the same mesh.
    centre = (points.min(axis=1, keepdims=True) + points.max(axis=1, keepdims=True)) / 2
    scale = np.ptp(points, axis=1).max()
    scaled = np.round((points - centre) / scale * 2**40) / 2**40
    failures: list[BaseException] = []

    origin = complex(*centre[:, 0])
    regions: dict[int, int] = {}  # by gmsh's tag of a surface

    def size_at(dim: int, tag: int, x: float, y: float, *_: float) -> float:
        # An exception cannot cross gmsh's C code; a large size ends the meshing soon.
        try:
            if dim == 2 and not failures:
                wanted = size.at(regions[tag], origin + scale * complex(x, y))
                return float(np.float32(wanted / scale))
        except BaseException as failure:
            failures.append(failure)
        return 1.0

    constant = size.constant
    options = {"Mesh.MeshSizeMax": float(np.float32(constant / scale))} if constant else {}
    with scratch_geometry(options) as geometry:
        nodes = [geometry.add_point(point) for point in scaled.T]

        @cache
        def line_between(start: int, end: int) -> "Line":
            """Return the line between two nodes, which gmsh must keep as one edge."""
            if start > end:
                return -line_between(end, start)
            line = geometry.add_line(nodes[start], nodes[end])
            geometry.set_transfinite_curve(line, 2, "Progression", 1.0)
            return line

        for region, loops, embedded in surfaces:
            outer, *holes = (geometry.add_curve_loop([*map(line_between, *e)]) for e in loops)
            surface = geometry.add_plane_surface(outer, holes)
            regions[surface.dim_tag[1]] = region
            for line in map(line_between, *np.sort(embedded, axis=0)):
                geometry.in_surface(line, surface)
        if not constant:
            geometry.set_mesh_size_callback(size_at)
        with deferred_interrupts(failures):
            mesh = geometry.generate_mesh(dim=2)
    if failures:
        raise failures[0]

    meshed = mesh.points[:, :2]
    triangles = mesh.cells_dict["triangle"].T.astype(int)
    given = KDTree(meshed).query(scaled.T)[1]
    added = np.setdiff1d(triangles, given)
    number = np.empty(len(meshed), dtype=np.int32)
    number[np.concatenate([given, added])] = np.arange(len(given) + len(added))
    all_points = np.hstack([points, centre + scale * meshed[added].T])
    return np.ascontiguousarray(all_points), np.ascontiguousarray(number[triangles])
