"""The arguments of `solve_helmholtz`: the one list of its keywords, and their checks."""

from collections.abc import Mapping
from typing import Annotated, Literal, TypedDict, TypeVar, Unpack

from skfem import Mesh

from ..media.conditions import Condition
from ..media.dispersion import Dispersive, at_wavenumber, is_dispersive
from ..media.incident import Incident, Position, as_waves
from ..media.layers import GivenBackground, background_at, depends_on_k
from ..media.materials import Material, warn_of_mixed_polarizations
from ..meshing.geometry import plane_geometry_of
from ..meshing.topology import assign_groups, named_cells, selected_facets
from ..runtime.arguments import Datum, as_positive, check_datum
from ..runtime.keywords import with_defaults
from ..runtime.process_group import Communicator
from ..splines.element import ElementTriSpline
from ..splines.space.factors import LinearSolver
from .domain import Domain
from .pml import PML, check_pml

Value = TypeVar("Value")
Boundaries = Mapping[str, Dispersive[Condition]] | None
Materials = Mapping[str, Dispersive[Material]] | None

_EXAMPLES = {Condition: '{"obstacle": SoundSoft()}', Material: '{"lens": Material(index=1.5)}'}


class SharedKeywords(TypedDict, total=False):
    """The keywords that `solve_helmholtz` shares with `resonances`, each with type and default."""

    pml: Annotated[PML | None, None]
    degree: Annotated[int, 10]
    smoothness: Annotated[int, 1]
    boundaries: Annotated[Boundaries, None]
    materials: Annotated[Materials, None]
    background: Annotated[GivenBackground, None]
    memory_limit: Annotated[float | None, None]


class Keywords(SharedKeywords, total=False):
    """All keywords of `solve_helmholtz`, other than `incident`."""

    period: Annotated[float | None, None]
    source: Annotated[Datum | None, None]
    method: Annotated[Literal["elimination", "iteration"], "elimination"]
    solver: Annotated[LinearSolver | None, None]
    tolerance: Annotated[float | None, None]
    max_iterations: Annotated[int | None, None]
    comm: Annotated[Communicator | None, None]


def _groups(given: Mapping[str, object] | None, what: str, kind: type) -> Mapping[str, object]:
    """Return the conditions or the materials by their names, or raise an error."""
    if not isinstance(given, Mapping | None):
        raise TypeError(f"{what} must be a dict like {_EXAMPLES[kind]}, not {given!r}.")
    return given or {}


def _at(groups: Mapping[str, object], what: str, kind: type[Value], k: complex) -> dict[str, Value]:
    """Return the conditions or the materials at a wavenumber, or raise an error."""
    found: dict = {name: at_wavenumber(value, k) for name, value in groups.items()}
    for name, value in found.items():
        if not isinstance(value, kind):
            raise TypeError(
                f"{what}[{name!r}] is {value!r}; it must be a {kind.__name__}, as in "
                f"{_EXAMPLES[kind]}, or a function that takes k to one."
            )
    return found


def _check_method(keywords: Keywords) -> None:
    """Raise an error unless the keywords that choose the algorithm fit together."""
    method, solver = keywords["method"], keywords["solver"]
    if method not in ("elimination", "iteration"):
        raise ValueError(f"method must be 'elimination' or 'iteration', not {method!r}.")
    if method != "iteration" and keywords["max_iterations"] is not None:
        raise ValueError("max_iterations belongs to method='iteration'.")
    if solver is not None and (method == "iteration" or not callable(solver)):
        raise ValueError("solver must be a function solver(A, b), with method='elimination'.")
    if keywords["comm"] is not None and (method == "iteration" or solver is not None):
        raise ValueError("comm= needs the default method and solver.")


class Problem:
    """The checked arguments of `solve_helmholtz`, other than k.

    Attributes
    ----------
    keywords
        All of `Keywords`, with the defaults filled in.
    waves, is_list
        The incident waves, and whether they came as a list.
    is_dispersive
        Whether a material, a condition or the background depends on k.
    embedded
        The positions of the point sources that a study wants as point loads in any case.
    """

    def __init__(self, mesh: Mesh, incident: Incident = None, **given: Unpack[Keywords]) -> None:
        keywords = with_defaults(Keywords, given, "solve_helmholtz")
        _check_method(keywords)
        check_pml(keywords["pml"])
        if keywords["source"] is not None:
            check_datum(keywords["source"], "The source")
        if keywords["memory_limit"] is not None:
            as_positive(keywords["memory_limit"], "memory_limit")
        if keywords["period"] is not None:
            as_positive(keywords["period"], "The period")
        self.mesh, self.keywords = mesh, keywords
        self.waves, self.is_list = as_waves(incident)
        self.embedded = frozenset[Position]()
        self.element = ElementTriSpline(keywords["degree"], keywords["smoothness"])
        if self.element.smoothness < 0:
            raise ValueError("A wave must be continuous: the smoothness must be 0 or more.")
        self._conditions = _groups(keywords["boundaries"], "boundaries", Condition)
        self._materials = _groups(keywords["materials"], "materials", Material)
        parts = [*self._conditions.values(), *self._materials.values()]
        self.is_dispersive = any(map(is_dispersive, parts)) or depends_on_k(keywords["background"])

    def domain(self, k: complex) -> Domain:
        """Evaluate what depends on k, and look up the groups of the mesh that are named."""
        walls = _at(self._conditions, "boundaries", Condition, k)
        media = _at(self._materials, "materials", Material, k)
        background = background_at(self.keywords["background"], k)
        warn_of_mixed_polarizations([*media.values(), *background.entries])
        mesh, mapping = self.mesh, plane_geometry_of(self.mesh)
        if mapping.mesh is not mesh:
            raise TypeError("Waves need an ordinary mesh of triangles, not a periodic MeshTri1DG.")
        facets = assign_groups(mesh.nfacets, {n: selected_facets(mesh, n) for n in walls}, walls)
        cells = assign_groups(mesh.nelements, {n: named_cells(mesh, n) for n in media}, media)
        return Domain(
            mesh,
            self.keywords["pml"],
            self.element,
            [(name, walls[name], facets[name]) for name in walls],
            [(media[name], cells[name]) for name in media],
            background,
            self.keywords["period"],
            mapping,
        )
