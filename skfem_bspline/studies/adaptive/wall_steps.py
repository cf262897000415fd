"""Finding the steps in the data and the impedances of walls, such as the edge of a piston."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ...helmholtz.domain import Domain, Wall
from ...meshing.topology import paired_ends
from ...runtime.arguments import Datum, evaluate

_SAMPLES = 1024
"""Along each facet. A feature between two of them is not seen."""

_END = 1e-9
"""The parameter at which a facet's values stand for their limit at its end."""

_HALVINGS, _LEAST_STEP = 40, 1e-9
"""The steps of the bisection, and the share of the largest value below which a jump is rounding."""


class Steps(NamedTuple):
    """The places (2, n) at which a datum jumps, and the jumps (n,) over its largest value."""

    points: ndarray
    shares: ndarray


def _suspects(values: ndarray, least: float) -> tuple[ndarray, ndarray, ndarray]:
    """Return the facet and the interval of each possible step, and the smooth part of its rise.

    At a step, the rise over an interval differs most from the mean of its two neighbours.
    """
    rises = np.diff(values)
    padded = np.pad(rises, ((0, 0), (1, 1)), mode="reflect")
    excess = np.pad(np.abs(rises - (padded[:, :-2] + padded[:, 2:]) / 2), ((0, 0), (1, 1)))
    is_peak = excess[:, 1:-1] > np.maximum(0.9 * np.maximum(excess[:, :-2], excess[:, 2:]), least)
    rows, intervals = np.nonzero(is_peak)
    before, after = padded[rows, intervals], padded[rows, intervals + 2]
    return rows, intervals, np.where(np.abs(before) < np.abs(after), before, after)


def _bisected(
    function: Callable[[ndarray], ndarray], ends: ndarray, rises: ndarray
) -> tuple[ndarray, ndarray]:
    """Return the parameter (n,) of the step in each interval (n, 2), and its height.

    `function` takes parameters (n, m) to values, and `rises` (n,) are its smooth changes.
    """
    for _ in range(_HALVINGS):
        t, rises = np.linspace(ends[:, 0], ends[:, 1], 3, axis=1), rises / 2
        first, second = np.abs(np.diff(function(t)).T - rises)
        ends = np.where((first > second)[:, None], t[:, :2], t[:, 1:])
    return ends[:, 0], np.abs(np.diff(function(ends)))[:, 0]


def steps_in(domain: Domain, wall: Wall, datum: Datum) -> Steps:
    """Return the steps of a function along a wall: within its facets, and between two of them."""
    mesh, facets = domain.mesh, np.unique(wall.sides.facets)

    def along(t: ndarray, facets: ndarray) -> ndarray:
        x = domain.mapping.along_facets(t, facets)[0]
        return evaluate(datum, x, f"The function on {wall.name!r}") + 0.0

    t = np.linspace(_END, 1 - _END, _SAMPLES)
    values = along(t, facets)
    largest = np.abs(values).max() or 1.0
    rows, intervals, rises = _suspects(values, _LEAST_STEP * largest)
    ends = np.column_stack([t[intervals], t[intervals + 1]])
    places, heights = _bisected(lambda t: along(t, facets[rows]), ends, rises)
    inner = domain.mapping.along_facets(places[:, None], facets[rows])[0][..., 0]

    vertices, limits = mesh.facets[:, facets].ravel(), values[:, [0, -1]].T.ravel()
    smooth = np.abs(values[:, [1, -2]].T.ravel() - limits) * (10 * _END * _SAMPLES)
    first, second = paired_ends(vertices)
    jumps = np.abs(limits[first] - limits[second]) - smooth[first] - smooth[second]
    shares = np.append(heights, jumps) / largest
    points = np.hstack([inner, mesh.p[:, vertices[first]]])
    return Steps(points[:, shares > _LEAST_STEP], shares[shares > _LEAST_STEP])
