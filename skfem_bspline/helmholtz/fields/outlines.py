"""The lines that a picture of a field has on top: walls and interfaces."""

from collections.abc import Sequence

import numpy as np
from numpy import ndarray

from ..closures.closure import Closure

_POINTS = 9
"""The points on each line, which are enough for a curved edge."""


def outlines(closures: Sequence[Closure]) -> ndarray:
    """Return the walls and the interfaces within the mesh, shape (2, facets, points)."""
    domain, f2t = closures[0].domain, closures[0].domain.mesh.f2t
    is_drawn = domain.jumps(domain.material_of)
    for closure in closures:
        is_drawn[closure.seams] = np.not_equal(*domain.material_of[f2t[0, closure.seams]])
    for wall in domain.walls:
        is_drawn[wall.sides.facets] = not wall.law.is_open
    drawn = np.flatnonzero(is_drawn & ~domain.behind_layer)
    return domain.mapping.along_facets(np.linspace(0, 1, _POINTS), drawn)[0]


def lines_in(closures: Sequence[Closure], box: ndarray) -> ndarray:
    """Return the `outlines` that show in a box, and the interfaces that go on beyond the mesh."""
    domain, shifts, in_mesh = closures[0].domain, closures[0].copies(box), outlines(closures)
    lines = [in_mesh + np.reshape([shift, 0], (2, 1, 1)) for shift in shifts]
    for ends in (closure.lines_beyond(box) for closure in closures):
        lines.append(np.linspace(ends[..., 0], ends[..., 1], _POINTS, axis=2))
    x, y = domain.mesh.p
    left, right = x.min() + shifts[0], x.max() + shifts[-1]
    for height in domain.background.heights:
        is_meshed = y.min() <= height <= y.max()
        for start, end in [(box[0, 0], left), (right, box[1, 0])] if is_meshed else [box[:, 0]]:
            if start < end:
                lines.append(np.linspace([[start], [height]], [[end], [height]], _POINTS, axis=2))
    return np.hstack(lines)
