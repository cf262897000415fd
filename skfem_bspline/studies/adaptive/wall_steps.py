"""Finding steps and peaks in the data and the impedances of walls, such as a piston's edge."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ...bernstein.quadrature import composite_quadrature, line_quadrature
from ...helmholtz.domain import Domain, Wall
from ...meshing.topology import facet_lengths, paired_ends
from ...runtime.arguments import Datum, evaluate

_SAMPLES, _MOST_SAMPLES = 1024, 1_000_000
"""The samples along each facet; and along the whole wall, if those are all zero. A feature between
two of them is not seen."""

_END = 1e-9
"""The parameter at which a facet's values stand for their limit at its end."""

_HALVINGS, _LEAST_STEP = 40, 1e-9
"""The steps of the bisection, and the share of the largest value below which a jump is rounding."""


class Steps(NamedTuple):
    """The places (2, n) at which a datum jumps, and the jumps (n,) over its largest value."""

    points: ndarray
    shares: ndarray
    width: float
    """The integral of the datum's modulus over its largest value: the width of a piston."""


def _along(domain: Domain, wall: Wall, datum: Datum, t: ndarray, facets: ndarray) -> ndarray:
    """Return a wall's function (facets, m) at the parameters t, of shape (m,) or (facets, m)."""
    x = domain.mapping.along_facets(t, facets)[0]
    return evaluate(datum, x, f"The function on {wall.name!r}") + 0.0


def missed_by_quadrature(domain: Domain, wall: Wall, datum: Datum) -> ndarray:
    """Return the error (sides,) of a function's integral on each side, over that of its modulus."""
    facets, order = wall.sides.facets, domain.quadrature_order(is_curved=True)
    (t, weights), lengths = line_quadrature(order), facet_lengths(domain.mesh)[facets]
    dense_t, dense_weights = composite_quadrature(order, _SAMPLES // len(t))
    dense = _along(domain, wall, datum, dense_t, facets) * dense_weights * lengths[:, None]
    errors = dense.sum(axis=1) - _along(domain, wall, datum, t, facets) @ weights * lengths
    return np.abs(errors) / (np.abs(dense).sum() or 1.0)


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


def steps_in(domain: Domain, wall: Wall, datum: Datum, masters: ndarray) -> Steps:
    """Return the steps of a function along a wall: within its facets, and between two of them.

    `masters` numbers the vertices, with one number for those that a period joins.
    """
    mesh, facets = domain.mesh, np.unique(wall.sides.facets)
    along = partial(_along, domain, wall, datum)

    for samples in (_SAMPLES, max(_MOST_SAMPLES // len(facets), _SAMPLES)):
        t = np.linspace(_END, 1 - _END, samples)
        values = along(t, facets)
        if values.any():
            break
    largest = np.abs(values).max() or 1.0
    rows, intervals, rises = _suspects(values, _LEAST_STEP * largest)
    ends = np.column_stack([t[intervals], t[intervals + 1]])
    places, heights = _bisected(lambda t: along(t, facets[rows]), ends, rises)
    inner = domain.mapping.along_facets(places[:, None], facets[rows])[0][..., 0]

    vertices, limits = mesh.facets[:, facets].ravel(), values[:, [0, -1]].T.ravel()
    smooth = np.abs(values[:, [1, -2]].T.ravel() - limits) * (10 * _END * samples)
    first, second = paired_ends(masters[vertices])
    jumps = np.abs(limits[first] - limits[second]) - smooth[first] - smooth[second]
    shares = (
        np.concatenate([heights, jumps, jumps * (vertices[first] != vertices[second])]) / largest
    )
    points = np.hstack([inner, mesh.p[:, vertices[first]], mesh.p[:, vertices[second]]])
    width = np.abs(values).mean(axis=1) @ facet_lengths(mesh)[facets] / largest
    return Steps(points[:, shares > _LEAST_STEP], shares[shares > _LEAST_STEP], float(width))
