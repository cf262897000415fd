"""The one loop that refines until a tolerance is met.

A study yields ever better rounds of solutions, each with its estimated error. The loop decides
when to stop, keeps the best round, and says why if that misses the tolerance.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...helmholtz.fields.field import Field
from ...meshing.shapes.pieces import as_real
from ...runtime.arguments import point_text
from . import calibration as fitted
from .trial import Trial

SHORTFALL = "The tolerance {:.1e} was not met: {}."


class Round(NamedTuple):
    """The fields on one trial, and their largest estimated error; infinite if it is not known."""

    trial: Trial
    fields: list[Field]
    error: float
    beyond_mending: str | None = None
    """What causes a further error, which `error` leaves out since no refining can mend it."""
    rounding: float = 0.0
    """The error that rounding leaves in this round, if that is more than in the whole study."""
    is_erratic: bool = False
    """Whether the error may well rise before it falls, so that the round is no stall."""
    summary: object = None
    """What else a study has computed from the fields."""


def _geometric_limit(trial: Trial, rounding: float) -> str:
    """Say what in the geometry sets the floor of the error."""
    corner = trial.worst_corner
    if trial.floor < fitted.AT_FLOOR * rounding:
        return "refining no longer helps, because of rounding"
    if corner is None:
        return "the edges cannot follow a curve more closely, as its function has too few digits"
    place = point_text(as_real(np.array(corner.point)))
    if corner.is_contact:
        return (
            f"metals touch at {place}, and the plasmon between them gets shorter without bound. "
            "Leave a gap there, or join them by a rounded neck"
        )
    cause = "it is too sharp"
    if corner.is_plasmonic:
        cause = "a negative permittivity makes it ill-posed or nearly so"
    return (
        f"the field goes as r^{corner.exponent.real:.2f} at the corner {place}; {cause}. Round "
        "it, as with Polygon(points, rounding=)"
    )


def _limit(latest: Round, stalls: int, tolerance: float, rounding: float) -> str | None:
    """Say why more rounds are of no use; None if they may be."""
    error, floor = latest.error, latest.trial.floor
    corner = latest.trial.worst_corner
    is_at_floor = error < fitted.AT_FLOOR * floor and floor > fitted.FLOOR_SHARE * tolerance
    is_stuck = stalls and fitted.NEAR_FLOOR * floor > tolerance
    if is_at_floor or is_stuck or (corner and corner.is_contact):
        return _geometric_limit(latest.trial, rounding)
    allowed_stalls = 0 if error < fitted.NEAR_FLOOR * rounding else fitted.MOST_STALLS
    if error < fitted.AT_FLOOR * rounding or stalls > allowed_stalls:
        cause = ", because of rounding" if error < fitted.ABOVE_ROUNDING * rounding else ""
        return "refining no longer helps" + cause
    return None


def refine(
    rounds: Iterator[Round], tolerance: float, rounding: float, *, are_compared: bool = False
) -> tuple[Round, str | None]:
    """Return the best round, and the sentence for a warning; None if it meets the tolerance.

    Parameters
    ----------
    rounds
        At least one. A `MemoryError` after the first ends the loop.
    rounding
        The error that rounding leaves in the study's result.
    are_compared
        Whether a round's error is its difference from the one before. That says little of either,
        so the latest round counts as the best, and all rounds are tried.
    """
    best = latest = next(rounds)
    stalls = 0

    def sentence(result: Round, limit: str | None) -> str | None:
        causes = "; and ".join(filter(None, [result.beyond_mending, limit]))
        return SHORTFALL.format(tolerance, causes) if causes else None

    while not latest.error <= tolerance:  # an error of NaN is not small
        limit = _limit(latest, stalls, tolerance, max(rounding, latest.rounding))
        if limit and not are_compared:
            return best, sentence(best, limit)
        try:
            latest = next(rounds)
        except StopIteration:
            return best, sentence(best, limit or "refinement is too slow")
        except MemoryError:
            return best, sentence(best, "a finer mesh does not fit in memory")
        is_stall = latest.error > fitted.PROGRESS * best.error and not latest.is_erratic
        stalls = stalls + 1 if is_stall else 0
        best = latest if latest.error <= best.error or are_compared else best
    return latest, sentence(latest, None)
