"""Where curves cross or touch. shapely finds the places, and Newton's method refines them."""

from collections.abc import Sequence

import numpy as np
import shapely
from numpy import ndarray

from .pieces import Piece, as_complex, as_real, extent

_NEWTON_STEPS, _LAST_STEP = 30, 1e-13
_PARALLEL = 1e-6
_ASIDE = 1e-2
"""Curves that are still together this far along, in t, run together and do not cross."""
CUSP = 0.02
"""Curves that leave a point at a smaller angle are taken as tangent."""


def _converge(a: Piece, b: Piece, t: ndarray, is_touch: bool) -> tuple[ndarray, ...]:
    """Move to where `a` crosses `b`, or is parallel to it; also give the gap, angle and bend."""
    s, longest = b.nearest(a.at(t)), np.diff(a.samples[0]).max()
    for _ in range(_NEWTON_STEPS):
        (p, v, own_bend), (q, w, other_bend) = a.motion(t), b.motion(s)
        # Here b runs along the real axis.
        offset, velocity = (p - q) * np.abs(w) / w, v * np.abs(w) / w
        bend = own_bend * np.sign(velocity.real) - other_bend
        with np.errstate(all="ignore"):
            slope = velocity.imag / velocity.real - other_bend * offset.real
            step = -slope / bend / velocity.real if is_touch else -offset.imag / velocity.imag
        step = np.clip(np.nan_to_num(step), -longest, longest)
        moved = a.within_range(t + step)
        step = step if a.is_closed else moved - t
        other_step = (offset.real + velocity.real * step) / np.abs(w)
        if np.abs([step, other_step]).max() < _LAST_STEP:
            break
        t, s = moved, b.within_range(s + other_step)
    return t, q, np.abs(offset), np.abs(velocity.imag / velocity), np.abs(bend)


def curved_contacts(a: Piece, b: Piece, slack: float) -> tuple[ndarray, ndarray]:
    """Return where two pieces, not both straight, cross, and where they touch; with repeats.

    Curves that come within `slack` touch. Stretches that they share give no points.
    """
    a, b = sorted((a, b), key=lambda p: (p.is_straight, p.line.length / len(p.samples[0])))
    t, z = a.samples
    chords = shapely.linestrings(as_real(np.array([z[:-1], z[1:]])).T)
    is_near = shapely.dwithin(b.line, chords, a.sag + b.sag + 4 * slack)
    starts = np.union1d(t[:-1][is_near], t[1:][is_near])
    if not len(starts):
        return z[:0], z[:0]
    found = []
    for is_touch in (False, True):
        t, z, gap, sine, bend = _converge(a, b, starts, is_touch)
        if is_touch:
            is_real = (gap < 4 * slack) & (sine < _PARALLEL)
        else:
            is_real = (gap < slack / 100) & (sine**2 > 7 * slack * bend)
        aside = a.at(np.concatenate([t[is_real] - _ASIDE, t[is_real] + _ASIDE]))
        is_apart = np.abs(b.at(b.nearest(aside)) - aside) > slack if len(aside) else aside != 0
        found.append(z[is_real][is_apart.reshape(2, -1).all(axis=0)])
    return found[0], found[1]


def self_crossing(pieces: Sequence[Piece]) -> complex | None:
    """Return a point at which a chain of pieces crosses itself or doubles back, if there is one."""
    z = np.concatenate([pieces[0].ends[:1], *(piece.samples[1][1:] for piece in pieces)])
    if (line := shapely.linestrings(*as_real(z))).is_simple:
        return None
    parts = shapely.get_parts(shapely.node(line))
    ends = np.concatenate([shapely.get_point(parts, end) for end in (0, -1)])
    points, counts = np.unique(as_complex(shapely.get_coordinates(ends).T), return_counts=True)
    if not len(points := points[counts != 2]):
        return complex(z[0])
    # Beside a cusp the polylines may cross where the curves do not.
    for before, after in zip([pieces[-1], *pieces], pieces):
        back, on = before.at(np.array(1 - 1e-4)), after.at(np.array(1e-4))
        is_cusp = abs(np.angle((back - after.ends[0]) / (on - after.ends[0]))) < CUSP
        if is_cusp and not (before.is_straight and after.is_straight):
            points = points[np.abs(points - after.ends[0]) > CUSP * extent(z)]
    return complex(points[0]) if len(points) else None
