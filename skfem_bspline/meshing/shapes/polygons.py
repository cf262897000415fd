"""Measures of polygons, given by their vertices (2, n)."""

import numpy as np
from numpy import ndarray


def signed_area(polygon: ndarray) -> float:
    """Return the area of a polygon (2, n), positive if it runs counterclockwise."""
    x, y = polygon - polygon[:, :1]
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def encloses(polygon: ndarray, x: ndarray) -> ndarray:
    """Tell which points (2, n) lie inside a polygon (2, m), by counting crossings."""
    order = np.argsort(x[1])
    heights = x[1, order]
    inside = np.zeros(x.shape[1], dtype=bool)
    following = np.roll(polygon, -1, axis=1)
    spans = np.sort(np.searchsorted(heights, [polygon[1], following[1]]), axis=0)
    for edge in np.flatnonzero(spans[0] < spans[1]):
        (x0, y0), (x1, y1) = polygon[:, edge], following[:, edge]
        level = order[spans[0, edge] : spans[1, edge]]
        inside[level] ^= x[0, level] < x0 + (x[1, level] - y0) * (x1 - x0) / (y1 - y0)
    return inside


def turning_angles(polygon: ndarray) -> ndarray:
    """Return the angle by which a closed polygon (2, n) turns left at each vertex."""
    z = polygon[0] + 1j * polygon[1]
    return np.angle((np.roll(z, -1) - z) * np.conj(z - np.roll(z, 1)))


def distance_to(polygon: ndarray, x: ndarray) -> ndarray:
    """Return the distance of a few points (2, n) from the boundary of a polygon (2, m)."""
    start = polygon[0] + 1j * polygon[1]
    step = np.roll(start, -1) - start
    local = ((x[0] + 1j * x[1])[:, None] - start) / step
    return np.abs((local - np.clip(local.real, 0, 1)) * step).min(axis=1)
