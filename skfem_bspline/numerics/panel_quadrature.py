"""Gauss rules on panels along a path, which are halved until they resolve a function."""

from collections.abc import Callable

import numpy as np
from numpy import ndarray
from numpy.polynomial.legendre import leggauss, legvander

PHASE_PER_PANEL = 12.0
"""The radians through which an exponential may turn on one panel, and be integrated to rounding."""
PANEL_NODES = 16
_NODES, _WEIGHTS = leggauss(PANEL_NODES)
_TAIL = np.linalg.inv(legvander(_NODES, len(_NODES) - 1))[-2:]
"""Takes the values at the nodes to the last two Legendre coefficients."""
_MOST_HALVINGS, _MOST_PANELS = 40, 20_000


def panel_rule(
    vertices: ndarray,
    longest: float = np.inf,
    probe: Callable[[ndarray], ndarray] | None = None,
    tolerance: float = 1e-10,
) -> tuple[ndarray, ndarray]:
    """Return the nodes (n,) and the weights (n,) of a rule along a polyline in the complex plane.

    Parameters
    ----------
    vertices
        The corners of the polyline.
    longest
        The length of the first panels.
    probe
        Takes nodes (n,) to functions (m, n). A panel is halved while the last Legendre
        coefficients of a function are more than `tolerance` of the integral of its modulus. With
        None, the first panels are final.
    """
    counts = np.maximum(np.ceil(np.abs(np.diff(vertices)) / longest), 1)
    panels_before = np.append(0, np.cumsum(counts))
    ends = np.interp(np.arange(panels_before[-1] + 1), panels_before, vertices)
    middles, halves = (ends[1:] + ends[:-1]) / 2, np.diff(ends) / 2
    nodes, weights, settled = [], [], 0.0
    for halvings in range(_MOST_HALVINGS + 1):
        z = middles[:, None] + np.outer(halves, _NODES)
        is_rough = np.zeros(len(halves), dtype=bool)
        if probe is not None and halvings < _MOST_HALVINGS and len(halves) < _MOST_PANELS:
            values = probe(z.ravel()).reshape(-1, *z.shape) * halves[:, None]
            integrals = np.abs(values) @ _WEIGHTS
            allowed = tolerance * (settled + integrals.sum(axis=1, keepdims=True))
            is_rough = (np.abs(values @ _TAIL.T).max(axis=2) > allowed).any(axis=0)
            settled = settled + integrals[:, ~is_rough].sum(axis=1, keepdims=True)
        nodes.append(z[~is_rough].ravel())
        weights.append(np.outer(halves[~is_rough], _WEIGHTS).ravel())
        if not is_rough.any():
            break
        middles, halves = middles[is_rough], halves[is_rough] / 2
        middles, halves = np.append(middles - halves, middles + halves), np.tile(halves, 2)
    return np.concatenate(nodes), np.concatenate(weights)
