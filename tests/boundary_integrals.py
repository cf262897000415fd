"""An independent truth: Green's formula in each region, collocated on graded Gauss panels.

It shares no code with the package. A curve is an analytic function z(t) for t in [0, 1], with what
lies on its left and on its right: "soft", "hard", or a region (name, index, density).
"""

from functools import cache

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander
from scipy import special
from scipy.interpolate import CubicSpline

AIR = ("air", 1.0, 1.0)
NODES, WEIGHTS = leggauss(14)
TO_LEGENDRE = np.linalg.inv(legvander(NODES, len(NODES) - 1))


def line(start, end):
    return lambda t: start + (end - start) * t


def arc(center, radius, first, last):
    return lambda t: center + radius * np.exp(1j * (first + (last - first) * t))


def polygon(points, inside):
    """Return the curves of a polygon that runs counterclockwise."""
    return [(line(a, b), inside, AIR) for a, b in zip(points, np.roll(points, -1))]


def composite_rule(cuts, nodes=NODES, weights=WEIGHTS):
    halves = np.diff(cuts)[:, None] / 2
    return cuts[:-1, None] + halves * (nodes + 1), halves * weights


TOWARD_ZERO = [
    a.ravel() for a in composite_rule(np.r_[0, 0.25 ** np.arange(13.0)[::-1]], *leggauss(9))
]


def panels(curve, count, levels):
    """Return the points, and dz by the panel's own parameter; shape (panels, nodes)."""
    tip = 3.0 ** -np.arange(levels, 0, -1) / count
    t, dt = composite_rule(np.unique(np.r_[tip, np.linspace(0, 1, count + 1), 1 - tip]))
    ring = 0.003 * np.exp(2j * np.pi * np.arange(8) / 8)
    return curve(t), (curve(t[..., None] + ring) / ring).mean(axis=-1) * dt / WEIGHTS


@cache
def hankel_table(k):
    """Return H_0(k r) and r H_1(k r) as functions of log r; a complex argument is slow in SciPy."""
    r = np.geomspace(1e-25, 20, 200_000)
    return CubicSpline(np.log(r), [special.hankel1(0, k * r), r * special.hankel1(1, k * r)], 1)


def kernels(k, reach, dz):
    """Return G ds, dG/dn ds and the static dG/dn ds, for the normal to the right."""
    r = np.where(reach == 0, 1e-17, np.abs(reach))
    across = (reach * np.conj(-1j * dz)).real / r
    if np.imag(k):
        h0, h1 = hankel_table(k)(np.log(r))
        h1 = h1 / r
    else:
        x = np.real(k) * r
        h0, h1 = special.j0(x) + 1j * special.y0(x), special.j1(x) + 1j * special.y1(x)
    return 0.25j * h0 * np.abs(dz), -0.25j * k * h1 * across, -across / (2 * np.pi * r)


def layers(k, z, dz):
    """Return the single layer, and the double layer less its static value for a constant."""
    x, (t, weights), fine = z.ravel(), TOWARD_ZERO, np.linspace(-1, 1, 401)
    matrices = [np.asarray(m * WEIGHTS, complex) for m in kernels(k, z - x[:, None, None], dz)]
    to_fine = legvander(fine, len(NODES) - 1) @ TO_LEGENDRE
    for panel, (own, speed) in enumerate(zip(z, dz)):
        near = np.flatnonzero(np.abs(x - own.mean()) < 1.8 * np.abs(speed).mean())
        foot = fine[np.abs(x[near, None] - to_fine @ own).argmin(axis=1)]
        foot[near // len(NODES) == panel] = NODES
        lengths = np.array([-1 - foot, 1 - foot]).T[..., None]
        s = (foot[:, None, None] + lengths * t).reshape(len(near), -1)
        ds, table = (np.abs(lengths) * weights).reshape(s.shape), legvander(s, len(NODES) - 1)
        reach = table @ (TO_LEGENDRE @ (own - own[7])) - (x[near, None] - own[7])
        for matrix, values in zip(matrices, kernels(k, reach, table @ (TO_LEGENDRE @ speed))):
            matrix[near, panel] = np.einsum("nq,nqj->nj", values * ds, table) @ TO_LEGENDRE
    single, double, static = (matrix.reshape(len(x), -1) for matrix in matrices)
    return single, double - np.diag(static.sum(axis=1))


def far_field(curves, k, incidence, angles, count=4, levels=14):
    """Return the far field for a plane wave, from `count` panels on each curve, and graded ends."""
    z, dz = np.array([panels(curve, count, levels) for curve, _, _ in curves]).swapaxes(0, 1)
    size = z[0].size
    # The unknowns are u, and the flux to the right times ds; a wall makes one of them zero.
    places = np.arange(2 * len(curves) * size).reshape(2, len(curves), size)
    is_free = np.repeat([[wall not in c[1:] for c in curves] for wall in ("soft", "hard")], size)
    rows, loads = [], []
    for region in {side for _, *sides in curves for side in sides if not isinstance(side, str)}:
        own = [i for i, (_, *sides) in enumerate(curves) if region in sides]
        signs = np.array([1 if curves[i][1] == region else -1 for i in own])[:, None, None]
        x, outward = np.vstack(z[own]), np.vstack(signs * dz[own])
        to_slope = (signs * region[2] / np.abs(dz[own])).ravel()
        single, double = layers(k * region[1], x, outward)
        rows.append(np.zeros((x.size, places.size), dtype=complex))
        rows[-1][:, places[0, own].ravel()] = double + np.eye(x.size) * (region == AIR)
        rows[-1][:, places[1, own].ravel()] = -single * to_slope
        loads.append(np.exp(1j * k * (x.ravel() / np.exp(1j * incidence)).real) * (region == AIR))
        if region == AIR:
            outside = (
                places[:, own].reshape(2, -1),
                x.ravel(),
                (outward * WEIGHTS).ravel(),
                to_slope,
            )
    solution = np.zeros(places.size, dtype=complex)
    solution[is_free] = np.linalg.solve(np.vstack(rows)[:, is_free], np.concatenate(loads))
    columns, y, dy, to_slope = outside
    (u, flux), back = solution[columns], np.exp(-1j * np.asarray(angles))[..., None]
    density = flux * to_slope * np.abs(dy) + 1j * k * u * (-1j * dy * back).real
    sums = (density * np.exp(-1j * k * (y * back).real)).sum(axis=-1)
    return np.exp(0.25j * np.pi) / np.sqrt(8 * np.pi * k) * sums
