"""What a picture of a field shows: its frame, and the lines on top."""

import numpy as np
from numpy import ndarray

from ...media.conditions import Port
from ..domain import Setting
from ..pml import RadialPML


def outlines(setting: Setting) -> ndarray:
    """Return the walls and the interfaces, shape (2, facets, points)."""
    beside = setting.mesh.f2t.copy()
    beside[1, setting.seams] = beside[0, setting.seams[::-1]]
    drawn = np.flatnonzero(np.not_equal(*setting.material_of[beside]) & (beside[1] >= 0))
    walls = [wall for wall in setting.walls if not isinstance(wall.condition, Port)]
    drawn = np.concatenate([drawn, *(wall.sides.facets for wall in walls)])
    drawn = drawn[~setting.behind_layer[drawn]]
    return setting.mapping.along_facets(np.linspace(0, 1, 9), drawn)[0]


def lines_in(setting: Setting, box: ndarray) -> ndarray:
    """Return the `outlines`, with the background's interfaces where a box goes beyond the mesh."""
    lines, (left, right) = [outlines(setting)], np.sort(setting.mesh.p[0])[[0, -1]]
    if setting.period is not None:
        first, last = np.floor((box[:, 0] - left) / setting.period).astype(int)
        steps = setting.period * np.arange(first, last + 1)
        lines = [lines[0] + np.reshape([step, 0], (2, 1, 1)) for step in steps]
        left, right = box[:, 0]
    for height in setting.background.heights:
        spans = [(box[0, 0], left), (right, box[1, 0])]
        if not setting.mesh.p[1].min() <= height <= setting.mesh.p[1].max():
            spans.append((left, right))
        for start, end in spans:
            if start < end:
                lines.append(np.linspace([[start], [height]], [[end], [height]], 9, axis=2))
    return np.hstack(lines)


def inner_box(setting: Setting) -> ndarray:
    """Return the box around the region inside the layer."""
    outline = np.hstack([setting.mesh.p, setting.mapping.arcs.reshape(2, -1)])
    outline = setting.pml.outlines()[0].outline if setting.pml else outline
    return np.array([outline.min(axis=1), outline.max(axis=1)])


def several_periods(setting: Setting, k: float) -> ndarray:
    """Return a box around three cells of a grating or more, with room above and below."""
    assert setting.period is not None
    box, room = inner_box(setting), min(2 * np.pi / k, 3 * setting.period)
    box[:, 1] += [-room, room]
    cells = np.clip(np.ptp(box[:, 1]) // (2 * setting.period), 1, 10)
    box[:, 0] += np.array([-cells, cells]) * setting.period
    return box


def around_scatterers(setting: Setting, k: complex, sources: ndarray) -> ndarray:
    """Return a box around the scatterers, and those of the sources (2, n) that are near them."""
    inner, drawn = inner_box(setting), outlines(setting)
    if not drawn.size or bool(setting.background.heights):
        return inner
    box = np.array([drawn.min(axis=(1, 2)), drawn.max(axis=(1, 2))])
    size = np.ptp(box, axis=0).max()
    is_small = abs(k) * size < np.pi
    reach = np.outer([-size, size], [1, 1])
    frame = box + (0.8 if is_small else 0.25) * reach
    if not isinstance(setting.pml, RadialPML):  # beyond a box, values are slow to get
        frame = np.clip(frame, *inner)
    is_near = (np.abs(sources.T - box.mean(axis=0)) < (6 if is_small else 1.5) * size).all(axis=1)
    shown = np.vstack([frame, *(source + 0.2 * reach for source in sources.T[is_near])])
    return np.array([shown.min(axis=0), shown.max(axis=0)])
