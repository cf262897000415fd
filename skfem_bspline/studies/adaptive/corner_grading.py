"""How deeply each corner is graded for a tolerance, and the error that is left in any case."""

from collections.abc import Sequence
from dataclasses import replace

from ...media.conditions import Condition
from ...media.materials import Material
from ...meshing.generating.corners import Corner
from ...meshing.generating.layout import OUTSIDE
from . import calibration as fitted
from .corner_exponents import Singularity, is_metal_contact
from .resolution import Resolution
from .trial import Trial


class CornerGrading:
    """Takes a corner and the longest edge there to its number of rings, and keeps the worst.

    `fillings` are what the regions and the walls of the corners are made of.
    """

    def __init__(
        self, fillings: Sequence[Condition | Material], resolution: Resolution, degree: int
    ) -> None:
        self._fillings, self._length = fillings, resolution.length
        self._error = fitted.CORNER_SHARE * resolution.tolerance
        self._degree = degree / (1 + resolution.smoothness)  # smoothness stiffens a corner
        self._floors: list[tuple[float, Singularity | None]] = []
        self._points: list[complex] = []
        self._resolution, self._strongest = resolution, 0.0

    def __call__(self, corner: Corner, size: float) -> int:
        self._points.append(corner.point)
        if OUTSIDE in corner.walls:  # the side of a cell is put where outlines are smooth
            return 0
        if corner.is_cusp:  # rings would fold there
            if is_metal_contact(corner, self._fillings):
                self._floors.append((fitted.CONTACT_ERROR, Singularity.contact(corner.point)))
            return 0
        singularity = Singularity.at(corner, self._fillings)
        self._floors.append((singularity.least_error(self._length, self._degree), singularity))
        if singularity.exponent.real < fitted.SHARP_EXPONENT or singularity.is_step:
            self._strongest = max(self._strongest, singularity.strength)
        return singularity.rings(size, self._length, self._degree, self._error)

    def applied(self, trial: Trial) -> Trial:
        """Return a trial on the graded mesh, with its corners, its floor and a degree for them."""
        floor, worst = max([(trial.floor, None), *self._floors], key=lambda pair: pair[0])
        degree = max(trial.degree, self._resolution.degree_at_corner(self._strongest))
        corners = tuple(self._points)
        return replace(trial, degree=degree, floor=floor, worst_corner=worst, corners=corners)
