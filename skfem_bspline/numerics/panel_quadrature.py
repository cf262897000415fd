"""Gauss rules on panels along a path, which are halved until they resolve a function."""

from collections.abc import Callable

import numpy as np
from numpy import ndarray
from numpy.polynomial.legendre import leggauss, legvander

_NODES, _WEIGHTS = leggauss(16)
_TAIL = np.linalg.inv(legvander(_NODES, len(_NODES) - 1))[-2:]
_MOST_HALVINGS, _MOST_PANELS = 40, 20_000


def panel_rule(
    vertices: ndarray,
    longest: float = np.inf,
    probe: Callable[[ndarray], ndarray] | None = None,
    tolerance: float = 1e-10,
) -> tuple[ndarray, ndarray]:
    """Return the nodes and the weights of a rule along a polyline in the complex plane.

    Parameters
    ----------
    longest
        The length of the first panels.
    probe
        Takes nodes (n,) to functions (m, n). A panel is halved while the last Legendre
        coefficients of one are more than `tolerance` of the integral of its modulus.
    """
    counts = np.maximum(np.ceil(np.abs(np.diff(vertices)) / longest), 1)
    places = np.append(0, np.cumsum(counts))
    ends = np.interp(np.arange(places[-1] + 1), places, vertices)
    middles, halves = (ends[1:] + ends[:-1]) / 2, np.diff(ends) / 2
    nodes, weights, settled = [], [], 0.0
    for halvings in range(_MOST_HALVINGS + 1):
        z, is_rough = middles[:, None] + np.outer(halves, _NODES), np.zeros(len(halves), dtype=bool)
        if probe is not None and halvings < _MOST_HALVINGS and len(halves) < _MOST_PANELS:
            values = probe(z.ravel()).reshape(-1, *z.shape) * halves[:, None]
            parts = np.abs(values) @ _WEIGHTS
            allowed = tolerance * (settled + parts.sum(axis=1, keepdims=True))
            is_rough = (np.abs(values @ _TAIL.T).max(axis=2) > allowed).any(axis=0)
            settled = settled + parts[:, ~is_rough].sum(axis=1, keepdims=True)
        nodes.append(z[~is_rough].ravel())
        weights.append(np.outer(halves[~is_rough], _WEIGHTS).ravel())
        if not is_rough.any():
            break
        middles, halves = middles[is_rough], halves[is_rough] / 2
        middles, halves = np.append(middles - halves, middles + halves), np.tile(halves, 2)
    return np.concatenate(nodes), np.concatenate(weights)
