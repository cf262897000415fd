"""Scattering to a tolerance."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Literal, TypedDict, Unpack, cast, overload

from numpy.typing import ArrayLike

from ..helmholtz.fields.field import Field
from ..helmholtz.pml import as_box
from ..helmholtz.problem import Keywords
from ..media.incident import Incident, Wave, as_waves
from ..media.layers import GivenBackground
from ..runtime.arguments import as_positive, as_tolerance
from ..runtime.keywords import shows_keywords, with_defaults
from .adaptive.field_study import FieldStudy
from .adaptive.periodic_scene import PeriodicScene
from .adaptive.plan import Plan
from .adaptive.resolution import check_smoothness
from .adaptive.scene import Obstacles, Scene, named_pairs
from .study import StudyToTolerance, reported


class ScatterKeywords(TypedDict, total=False):
    """The keywords of `scatter` other than `incident`, each with its type and default."""

    tolerance: Annotated[float, 1e-6]
    background: Annotated[GivenBackground, None]
    period: Annotated[float | None, None]
    box: Annotated[ArrayLike | None, None]
    smoothness: Annotated[int, 1]
    memory_limit: Annotated[float | None, None]


def solver_keywords(smoothness: int, memory_limit: float | None) -> Keywords:
    """Check the two keywords that a study of shapes passes on to its solver."""
    check_smoothness(smoothness)
    if memory_limit is not None:
        as_positive(memory_limit, "memory_limit")
    return {"smoothness": smoothness, "memory_limit": memory_limit}


class ScatterStudy(StudyToTolerance):
    """The checked arguments of `scatter`, which it solves at any wavenumber."""

    def __init__(
        self, obstacles: Obstacles, incident: Incident = None, **given: Unpack[ScatterKeywords]
    ) -> None:
        keywords = with_defaults(ScatterKeywords, given, "scatter")
        self._keywords = solver_keywords(keywords["smoothness"], keywords["memory_limit"])
        self._background, period, box = keywords["background"], keywords["period"], keywords["box"]
        self._pairs = named_pairs(obstacles, self._background is not None or incident is not None)
        self._waves, self._is_list = ([], False) if incident is None else as_waves(incident)
        self._period = None if period is None else as_positive(period, "The period")
        self._box = None if box is None else as_box(box, "box")
        self._tolerance = as_tolerance(keywords["tolerance"])

    def at(self, k: float) -> FieldStudy:
        k = as_positive(k, "The wavenumber k")
        scene = Scene.of(self._pairs, k, self._background, self._waves)
        if self._period is not None:
            scene = PeriodicScene.repeating(scene, self._period)
        planner = partial(Plan, scene, keywords=self._keywords, box=self._box, growth=0.0)
        waves, doubts = scene.checked_waves(self._waves), []
        if not self._waves and (drivers := scene.drivers()):
            doubts.append(
                f"{drivers[0]!r} has wall data, and the default plane wave is added to what "
                f"those radiate. Pass incident=0 for no wave, or incident={waves[0]!r}."
            )
        return FieldStudy(
            planner, waves, self._tolerance, self._keywords, is_list=self._is_list, doubts=doubts
        )


@overload
def scatter(
    obstacles: Obstacles,
    k: float,
    *,
    incident: Wave | Literal[0] | None = None,
    **rest: Unpack[ScatterKeywords],
) -> Field: ...
@overload
def scatter(
    obstacles: Obstacles, k: float, *, incident: Sequence[Wave], **rest: Unpack[ScatterKeywords]
) -> list[Field]: ...
@shows_keywords(ScatterKeywords)
def scatter(
    obstacles: Obstacles, k: float, *, incident: Incident = None, **rest: Unpack[ScatterKeywords]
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
        background or an incident wave, the list may be empty.
    k
        The wavenumber in free space.
    incident
        A wave or a list of waves; by default, a `PlaneWave` along +x, or from straight above
        onto `Layers` or a grating. With 0 there is none, and only the data of the walls drive the
        field.
    tolerance
        The relative L2 error of the scattered field around the obstacles, and of the far field.
        The cross sections share it, relative to the extinction. The total far field of point
        sources and their emitted power meet it too.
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
    return cast(Field | list[Field], reported(ScatterStudy(obstacles, incident, **rest).solve(k)))
