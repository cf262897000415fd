"""Where curves cross or touch. shapely finds the places, and Newton's method refines them."""

from collections.abc import Sequence

import numpy as np
import shapely
from numpy import ndarray

from .pieces import Piece, as_complex, as_real, extent

_MAX_CONTACT_STEPS = 30
_CONTACT_TOLERANCE = 1e-13
"""Newton's method stops at a step this short in both parameters."""
_TANGENT_SINE = 1e-6
"""Curves touch only where the sine of the angle between them is below this."""
_ASIDE = 1e-2
"""Curves that are still together this far along, in t, run together and do not cross."""
CUSP = 0.02
"""Curves that leave a point at a smaller angle are taken as tangent."""


def _converge(a: Piece, b: Piece, t: ndarray, is_touch: bool) -> tuple[ndarray, ...]:
    """Run Newton's method from the parameters t of `a`, to where it crosses `b`.

    With `is_touch`, seek where the two are parallel instead. Return five arrays like t: the
    parameters on `a`, the points on `b`, the gaps, the sines of the angles between the curves, and
    the absolute differences of their curvatures.
    """
    s = b.nearest(a.at(t))
    longest = np.diff(a.samples[0]).max()
    for _ in range(_MAX_CONTACT_STEPS):
        p, v, a_curvature = a.motion(t)
        q, w, b_curvature = b.motion(s)
        # Turn the plane so that b runs along the real axis.
        offset = (p - q) * np.abs(w) / w
        velocity = v * np.abs(w) / w
        bend = a_curvature * np.sign(velocity.real) - b_curvature
        with np.errstate(all="ignore"):
            slope = velocity.imag / velocity.real - b_curvature * offset.real
            step = -slope / bend / velocity.real if is_touch else -offset.imag / velocity.imag
        step = np.clip(np.nan_to_num(step), -longest, longest)
        moved = a.within_range(t + step)
        step = step if a.is_closed else moved - t
        b_step = (offset.real + velocity.real * step) / np.abs(w)
        if np.abs([step, b_step]).max() < _CONTACT_TOLERANCE:
            break
        t = moved
        s = b.within_range(s + b_step)
    return t, q, np.abs(offset), np.abs(velocity.imag / velocity), np.abs(bend)


def curved_contacts(a: Piece, b: Piece, slack: float) -> tuple[ndarray, ndarray]:
    """Return the points where two pieces, not both straight, cross, and those where they touch.

    Curves that come within `slack` touch. Stretches that they share give no points, and a point
    may be listed several times.
    """
    # The samples of the more densely sampled curve are the starting values.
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
            is_contact = (gap < 4 * slack) & (sine < _TANGENT_SINE)
        else:
            # The curves overlap by sine^2 / (2 bend); a shallow overlap counts as a touch.
            is_contact = (gap < slack / 100) & (sine**2 > 7 * slack * bend)
        aside = a.at(np.concatenate([t[is_contact] - _ASIDE, t[is_contact] + _ASIDE]))
        is_apart = np.abs(b.at(b.nearest(aside)) - aside) > slack if len(aside) else aside != 0
        found.append(z[is_contact][is_apart.reshape(2, -1).all(axis=0)])
    return found[0], found[1]


def self_crossing(pieces: Sequence[Piece]) -> complex | None:
    """Return a point at which a chain of pieces crosses itself or doubles back, if there is one."""
    z = np.concatenate([pieces[0].ends[:1], *(piece.samples[1][1:] for piece in pieces)])
    line = shapely.linestrings(*as_real(z))
    if line.is_simple:
        return None
    parts = shapely.get_parts(shapely.node(line))
    ends = np.concatenate([shapely.get_point(parts, end) for end in (0, -1)])
    points, counts = np.unique(as_complex(shapely.get_coordinates(ends).T), return_counts=True)
    points = points[counts != 2]
    if not len(points):
        return complex(z[0])
    # Beside a cusp the polylines may cross where the curves do not.
    for before, after in zip([pieces[-1], *pieces], pieces):
        back, on = before.at(np.array(1 - 1e-4)), after.at(np.array(1e-4))
        is_cusp = abs(np.angle((back - after.ends[0]) / (on - after.ends[0]))) < CUSP
        if is_cusp and not (before.is_straight and after.is_straight):
            points = points[np.abs(points - after.ends[0]) > CUSP * extent(z)]
    return complex(points[0]) if len(points) else None
