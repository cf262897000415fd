"""Scattering to a tolerance."""

from collections.abc import Sequence
from typing import TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from ..helmholtz.fields.field import Field
from ..helmholtz.pml import as_box
from ..media.bloch import Bloch
from ..media.incident import PlaneWave, Wave, as_waves
from ..media.layers import GivenBackground
from ..runtime.arguments import as_positive, as_tolerance
from ..runtime.reporting import warn
from .adaptive.loop import Search
from .adaptive.scene import Obstacles, Scene, named_pairs


class ScatterOptions(TypedDict, total=False):
    """The keywords of `scatter`, other than `incident`."""

    tolerance: float
    background: GivenBackground
    period: float | None
    box: ArrayLike | None
    smoothness: int
    memory_limit: float | None


class Scattering:
    """A checked problem that can be solved at any wavenumber; see `scatter`."""

    def __init__(
        self,
        obstacles: Obstacles,
        *,
        incident: Wave | Sequence[Wave] | None = None,
        tolerance: float = 1e-6,
        background: GivenBackground = None,
        period: float | None = None,
        box: ArrayLike | None = None,
        smoothness: int = 1,
        memory_limit: float | None = None,
    ) -> None:
        if smoothness not in range(5):
            raise ValueError(f"The smoothness must be from 0 to 4, not {smoothness!r}.")
        if memory_limit is not None:
            as_positive(memory_limit, "memory_limit")
        self._pairs, self._background = named_pairs(obstacles, background is not None), background
        self._waves, self._is_list = ([], False) if incident is None else as_waves(incident)
        self._period = None if period is None else as_positive(period, "The period")
        box = None if box is None else as_box(box, "box")
        self._options = as_tolerance(tolerance), smoothness, memory_limit, box

    def solve(self, k: float) -> tuple[Field | list[Field], str | None]:
        """Return the result of `scatter`, and its warning if the tolerance is not met."""
        k = as_positive(k, "The wavenumber k")
        scene = Scene.of(self._pairs, k, self._background, self._waves)
        is_flat = self._period is not None or bool(scene.background.heights)
        waves = self._waves or [PlaneWave(-np.pi / 2 if is_flat else 0.0)]
        for wave in waves:  # refuse it before meshing
            scene.background.field(wave, k)
            if self._period is not None:
                Bloch.of(self._period, scene.background, wave, k)
        scene = scene if self._period is None else scene.repeated(self._period)
        fields, shortfall = Search(scene, self._background, waves, *self._options).run()
        return fields if self._is_list else fields[0], shortfall


@overload
def scatter(
    obstacles: Obstacles,
    k: float,
    *,
    incident: Wave | None = None,
    **options: Unpack[ScatterOptions],
) -> Field: ...
@overload
def scatter(
    obstacles: Obstacles, k: float, *, incident: Sequence[Wave], **options: Unpack[ScatterOptions]
) -> list[Field]: ...
def scatter(
    obstacles: Obstacles,
    k: float,
    *,
    incident: Wave | Sequence[Wave] | None = None,
    tolerance: float = 1e-6,
    background: GivenBackground = None,
    period: float | None = None,
    box: ArrayLike | None = None,
    smoothness: int = 1,
    memory_limit: float | None = None,
) -> Field | list[Field]:
    """Solve a scattering problem to a tolerance, choosing the layer, the mesh and the degree.

    One solve is planned for the tolerance. Its error is estimated from the decay of its degrees on
    each triangle, and from the response of the factored problem to what those and the layer leave
    out. While the estimate is too large, the layer, the degree or the mesh is improved.

    Parameters
    ----------
    obstacles
        A shape, which is sound-soft; or a list of shapes and of pairs (shape, condition) and
        (shape, Material). In place of either, there may be a function that takes k to one. With a
        background, the list may be empty.
    k
        The wavenumber in free space.
    incident
        A wave or a list of waves; by default, a `PlaneWave` along +x, or from straight above
        onto `Layers` or a grating.
    tolerance
        The relative L2 error of the scattered field around the obstacles, and of the far field.
        The cross sections share it, relative to the extinction.
    background
        A `Material` or `Layers`; by default, free space.
    period
        For a grating: the shapes repeat along x, and may touch or overlap their copies. The
        incident waves must be plane, and the tolerance holds for `Field.efficiencies` too.
    box
        ((x0, y0), (x1, y1)), which the mesh then covers, and the tolerance too. It is what pictures
        among `Layers` show.
    smoothness
        That of the splines, from 0 to 4.
    memory_limit
        The bytes that a solve may take; by default, what is available.

    Returns
    -------
    Field or list of Field
        With `error_estimate` set. If rounding or memory puts the tolerance out of reach, there is
        a warning, and this is the best field that was found.
    """
    result, shortfall = Scattering(
        obstacles,
        incident=incident,
        tolerance=tolerance,
        background=background,
        period=period,
        box=box,
        smoothness=smoothness,
        memory_limit=memory_limit,
    ).solve(k)
    if shortfall:
        warn(shortfall)
    return result
