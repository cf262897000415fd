"""What a picture of a field shows: its frame, its pixels and the values there."""

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

from ...media.incident import source_positions, summands, without_feeds
from ...output.pictures import Picture, pixel_centres
from .everywhere import FieldEverywhere
from .outlines import lines_in

_PIXELS, _PIXELS_PER_RADIAN = (700, 2500), 2.5
"""The fewest and the most pixels that a picture has by default, and how they follow the phase."""

_GLARE = 0.05
"""Within this share of the frame from a source, a pixel does not set the colour scale."""


class View:
    """The pixels of a box; for None, those of the closure's frame around a `subject`."""

    def __init__(
        self,
        field: FieldEverywhere,
        subject: ndarray | None,
        box: ArrayLike | None,
        resolution: int | None,
    ) -> None:
        self._field, self._k, pml = field, abs(field.in_mesh.k), field.domain.pml
        self._wave = without_feeds(field.in_mesh.incidence.whole_wave)
        self._sources = source_positions(self._wave)
        frame = field.closures[0].frame(self._k, subject, self._sources)
        self._frame = frame if box is None else np.array(box, dtype=float)
        wanted = _PIXELS_PER_RADIAN * self._k * np.ptp(self._frame, axis=0).max()
        self._x = pixel_centres(self._frame, resolution or int(np.clip(wanted, *_PIXELS)))
        if box is None and subject is None and not self._sources.size:
            # The corners of the box around a round layer are slow to evaluate.
            self._x = np.where(pml.depth(self._x) > 0, np.nan, self._x)

    def _picture(self, values: ndarray, name: str, is_modulus: bool) -> Picture:
        is_clear = np.ones(values.shape, dtype=bool)
        for source in self._sources.T:
            distances = np.hypot(self._x[0] - source[0], self._x[1] - source[1])
            is_clear &= distances > _GLARE * np.ptp(self._frame, axis=0).max()
        lines = lines_in(self._field.closures, self._frame)
        return Picture(values, self._frame, lines, name, is_clear, is_modulus)

    def of_field(self, is_total: bool) -> Picture:
        """Return the picture of the total or the scattered field."""
        name = "u" if not summands(self._wave) else "total field" if is_total else "scattered field"
        return self._picture(self._field.at_pixels(self._x, False, is_total)[0], name, False)

    def of_gradient(self, is_total: bool) -> Picture:
        """Return the picture of |grad u / density| / k."""
        flux = self._field.flux_at_pixels(self._x, is_total)
        name = "|grad u / density| / k" + ("" if is_total else ", scattered")
        return self._picture(np.linalg.norm(flux, axis=0) / self._k, name, True)
