"""A user's arguments, which give a setting at each wavenumber."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

from skfem import Mesh

from ..media.conditions import Condition
from ..media.dispersion import Dispersive, at_wavenumber, is_dispersive
from ..media.layers import GivenBackground, background_at, depends_on_k
from ..media.materials import Material
from ..meshing.geometry import geometry_of
from ..meshing.topology import assign_groups, named_triangles, selected_facets
from ..runtime.arguments import as_positive
from ..splines.element import ElementTriSpline
from .domain import Setting
from .pml import PML, check_pml

Kind = TypeVar("Kind")
Boundaries = Mapping[str, Dispersive[Condition]] | None
Materials = Mapping[str, Dispersive[Material]] | None

_EXAMPLES = {
    "boundaries": '{"obstacle": SoundSoft()}',
    "materials": '{"lens": Material(index=1.5)}',
}


@dataclass(frozen=True)
class Description:
    """The arguments of `solve_helmholtz` that say what the problem is made of."""

    mesh: Mesh
    pml: PML | None
    element: ElementTriSpline
    boundaries: Boundaries
    materials: Materials
    background: GivenBackground
    period: float | None = None

    def __post_init__(self) -> None:
        if self.element.smoothness < 0:
            raise ValueError("A wave must be continuous: the smoothness must be 0 or more.")
        check_pml(self.pml)
        if self.period is not None:
            as_positive(self.period, "The period")
        for what, example in _EXAMPLES.items():
            if not isinstance(given := getattr(self, what), Mapping | None):
                raise TypeError(f"{what} must be a dict like {example}, not {given!r}.")

    @property
    def is_dispersive(self) -> bool:
        """Whether any part depends on k."""
        parts = [*(self.boundaries or {}).values(), *(self.materials or {}).values()]
        return any(map(is_dispersive, parts)) or depends_on_k(self.background)

    def _checked(self, what: str, kind: type[Kind], k: complex) -> dict[str, Kind]:
        found = {name: at_wavenumber(v, k) for name, v in (getattr(self, what) or {}).items()}
        for name, value in found.items():
            if not isinstance(value, kind):
                raise TypeError(
                    f"{what}[{name!r}] is {value!r}; it must be a {kind.__name__}, as in "
                    f"{_EXAMPLES[what]}, or a function that takes k to one."
                )
        return found

    def at(self, k: complex) -> Setting:
        """Check the arguments, and look up the groups that they name."""
        walls, media = (
            self._checked("boundaries", Condition, k),
            self._checked("materials", Material, k),
        )
        mesh, mapping = self.mesh, geometry_of(self.mesh)
        if mapping.mesh is not mesh:
            raise TypeError("Waves need an ordinary mesh of triangles, not a periodic MeshTri1DG.")
        facets = assign_groups(mesh.nfacets, {n: selected_facets(mesh, n) for n in walls}, walls)
        cells = assign_groups(mesh.nelements, {n: named_triangles(mesh, n) for n in media}, media)
        return Setting(
            mesh,
            self.pml,
            self.element,
            [(name, walls[name], facets[name]) for name in walls],
            [(media[name], cells[name]) for name in media],
            background_at(self.background, k),
            self.period,
            mapping,
        )
