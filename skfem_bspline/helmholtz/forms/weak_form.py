"""A scattering problem as lists of forms: (K - i k C - k^2 M) u = b, for the scattered field u."""

from functools import cached_property, partial, reduce
from operator import add
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...bernstein.quadrature import triangle_quadrature
from ...media.background import BackgroundField
from ...media.bloch import Bloch
from ...media.conditions import Port
from ...media.incident import Wave, source_positions
from ...media.materials import FADED, Material, constant_medium, medium_at
from ...meshing.sides import Sides
from ...runtime.arguments import Datum, evaluate, point_text
from ...runtime.reporting import warn
from ...splines.assembly.forms import Terms, Where, linear_form
from ...splines.assembly.operator import product_with
from ...splines.assembly.summands import MatrixSum, Summand, load_vector
from ...splines.basis import SplineBasis
from ...splines.space.component_space import Given
from ..closures.periodic_cell import Seam
from ..closures.port_modes import Guide
from ..closures.rayleigh import Rayleigh
from ..domain import Setting
from ..pml import PML, X, Y
from .background_misfit import wall_values
from .volume import medium_form
from .walls import InterfaceForms, Trace, WallForms, nitsche_load

_SOURCE_IN_LAYER = 1e-3
"""The share of its size at which a source in the layer gets a warning."""
_GRADED = 1e-4
"""A triangle this much smaller in area than the largest was made so for the source in it."""


class Region(NamedTuple):
    """Triangles that share their forms and their quadrature."""

    basis: SplineBasis
    pml: PML | None
    """None if they lie before the layer."""
    material: Material
    base: Material | None
    """The background's, if that is another and has a field of its own here."""
    stratum: int


class WeakForm:
    """The forms of a setting. With `all_exact`, no straight wall uses Nitsche's method."""

    def __init__(self, setting: Setting, *, all_exact: bool = False) -> None:
        self._setting = setting
        self._guides: tuple[float, list[Guide]] = 0.0, []
        # Fixed exactly, smooth splines would have their gradient pinned at a polygon's vertices.
        is_exact = setting.behind_layer | (all_exact or setting.smoothness == 0)
        self._is_exact = is_exact & ~setting.is_weak
        # A point on the mouth of a groove does not tell whether it is in the ground.
        self._is_exact[setting.mesh.t2f[:, setting.in_ground]] = False
        self.exact_walls = [
            (wall, sides)
            for wall in setting.walls
            if wall.law.fixes_value and len(sides := wall.sides[self._is_exact[wall.sides.facets]])
        ]

    def _regions_of(self, wanted: ndarray, extra_order: int = 0) -> list[Region]:
        setting, basis, regions = self._setting, self._setting.basis, []
        kinds = 4 * setting.material_of + 2 * setting.in_layer + setting.mapping.is_curved
        kinds = kinds * len(setting.background.entries) + setting.stratum_of
        for kind in np.unique(kinds[wanted]):
            first = (triangles := np.flatnonzero(wanted & (kinds == kind)))[0]
            is_curved = setting.mapping.is_curved[first]
            own = SplineBasis(
                basis.mesh,
                basis.elem,
                basis.mapping,
                elements=triangles,
                quadrature=triangle_quadrature(setting.quadrature_order(is_curved) + extra_order),
                dofs=basis.dofs,
            )
            material, base = (
                setting.materials[n[first]] for n in (setting.material_of, setting.base_of)
            )
            is_driven = material is not base and not setting.in_ground[first]
            pml, stratum = (
                setting.pml if setting.in_layer[first] else None,
                setting.stratum_of[first],
            )
            regions.append(Region(own, pml, material, base if is_driven else None, stratum))
        return regions

    @cached_property
    def _regions(self) -> list[Region]:
        return self._regions_of(np.ones(self._setting.mesh.nelements, dtype=bool))

    def quadrature_defect(self, own: BackgroundField, coefficients: ndarray) -> ndarray:
        """Return how another rule changes a field's residual in materials that vary, shape (N,)."""
        setting, basis = self._setting, self._setting.basis
        varies = np.array([material.varies for material in setting.materials])[setting.material_of]
        defect = np.zeros(basis.N, dtype=complex)
        for sign, extra_order in ((-1, 0), (1, 2)):
            for region in self._regions_of(varies, extra_order):
                form = medium_form("medium", region.pml, 1, -(own.k**2), region.material)
                matrix = MatrixSum.of((form, region.basis), basis)
                load = load_vector(_contrast_load(region, own), basis)
                defect += sign * (load - product_with(matrix)(coefficients[:, None])[:, 0])
        return defect

    @cached_property
    def _edges(self) -> list[WallForms | InterfaceForms]:
        setting, edges = self._setting, []
        for wall in (wall for wall in setting.walls if not isinstance(wall.condition, Port)):
            if len(
                sides := wall.sides[~(self._is_exact[wall.sides.facets] & wall.law.fixes_value)]
            ):
                edges.append(WallForms(setting, wall, sides))
        is_joined = (setting.mesh.f2t[1] >= 0) & (setting.facet_smoothness >= 0)
        weak = np.flatnonzero(is_joined & setting.is_weak)
        return [*edges, InterfaceForms(setting, weak)] if len(weak) else [*edges]

    def edge_matrix(self, stiffness: complex = 0, damping: complex = 0) -> list[Summand]:
        """Return the share of walls and curved interfaces in `matrix`."""
        return [form for edge in self._edges for form in edge.matrix(stiffness, damping)]

    def matrix(
        self, stiffness: complex = 0, damping: complex = 0, mass: complex = 0
    ) -> list[Summand]:
        """Return the forms of stiffness * K + damping * C + mass * M."""
        cells = [
            (medium_form("medium", pml, stiffness, mass, material), basis)
            for basis, pml, material, *_ in self._regions
            if stiffness or mass
        ]
        return [*cells, *self.edge_matrix(stiffness, damping)]

    def at(self, k: complex) -> list[Summand]:
        """Return the forms of K - i k C - k^2 M."""
        return self.matrix(1.0, -1j * k, -(k**2))

    def guides(self, k: float) -> list[Guide]:
        """Return the modes of each port, where there is no period."""
        if (latest := self._guides)[0] != k:
            self._guides = latest = (
                k,
                [Guide(self._setting, wall, k) for wall in self._setting.ports],
            )
        return latest[1]

    @cached_property
    def _seam(self) -> Seam:
        return Seam(self._setting)

    def open_sides(self, k: float, bloch: Bloch | None) -> sparse.csr_matrix:
        """Return what the ports and the sides of a cell add to `at`. It is no polynomial in k."""
        if bloch is None:
            return reduce(add, (guide.matrix() for guide in self.guides(k)))
        ends = (Rayleigh(self._setting, wall, k, bloch).matrix() for wall in self._setting.ports)
        return sum(ends, self._seam.matrix(bloch.factor))

    def fixed_values(self, own: BackgroundField | None) -> Given:
        """Return the Dirichlet data of the walls that are fixed exactly; without a wave, zero."""
        return {
            frozenset(sides.facets.tolist()): 0.0
            if own is None
            else partial(wall_values, self._setting, wall, own)
            for wall, sides in self.exact_walls
        }

    @cached_property
    def _outer_edge(self) -> Trace:
        setting = self._setting
        return Trace.on(setting, Sides.of(setting.mesh, np.flatnonzero(setting.behind_layer)))

    def layer_defect(self, k: float, coefficients: ndarray) -> ndarray:
        """Return the load that stands for what the layer's outer edge reflects, shape (N,).

        A wall doubles a wave's slope, so without it a wave that meets it head on has the value
        du/dn / (2 i k index gamma) there.
        """
        if (pml := self._setting.pml) is None:
            return np.zeros(self._setting.basis.N)
        trace = self._outer_edge
        slope = (trace.basis.interpolate(coefficients).grad * trace.normals).sum(axis=0)
        index = np.maximum(np.abs(trace.medium.refraction), self._setting.background.leading_index)
        form = nitsche_load(trace, slope / (2j * k * index * (1 + 1j * pml.strength)))
        return load_vector((form, trace.basis), self._setting.basis)

    def wave_load(self, own: BackgroundField) -> list[Summand]:
        """Return the forms of the load that the walls' data and an incident wave give."""
        self._warn_of_sources_in_materials(own.wave)
        for port in self._setting.ports if not own.is_zero and self._setting.period is None else ():
            if self._setting.is_filled[port.sides.triangles].any():
                raise ValueError(
                    f"A material reaches the port {port.name!r}, so the incident wave cannot be "
                    "split off. Make it a background=, or use s_parameters."
                )
        cells = [form for region in self._regions for form in _contrast_load(region, own)]
        if (period := self._setting.period) is not None:
            bloch = Bloch.of(period, own.background, own.wave, own.k.real)
            cells.append(self._seam.load(own, bloch.factor))
        return [*cells, *(form for edge in self._edges for form in edge.load(own))]

    def source_load(self, source: Datum | None) -> ndarray:
        """Return the load of a source, shape (N,), with a warning if it reaches into the layer."""
        pml, largest = self._setting.pml, np.zeros(2)

        def terms(w: Where) -> Terms:
            values = evaluate(source, w.x, "The source")
            in_layer = np.abs(values[pml.depth(w.x) > 0]).max(initial=0.0) if pml else 0.0
            np.maximum(largest, [np.abs(values).max(), in_layer], out=largest)
            return {((),): values}

        forms = [(linear_form(terms, "source"), region.basis) for region in self._regions]
        load = load_vector([] if source is None else forms, self._setting.basis)
        if largest[1] > _SOURCE_IN_LAYER * largest[0]:
            warn(
                f"The source reaches {largest[1] / largest[0]:.1e} of its size inside the PML "
                "layer, where it has no physical meaning. Enlarge the inner box."
            )
        return load

    def _warn_of_sources_in_materials(self, wave: Wave) -> None:
        setting, positions = self._setting, source_positions(wave)
        if not (positions.size and setting.is_filled.any()):
            return
        for position, triangle in zip(positions.T, setting.basis.locator.find(positions)):
            is_graded = setting.mapping.areas[triangle] < _GRADED * setting.mapping.areas.max()
            if triangle >= 0 and setting.is_filled[triangle] and not is_graded:
                warn(
                    f"The point source at {point_text(position)} lies in a material, so the "
                    "scattered field is singular there. Make the mesh size small at that point."
                )


def _contrast_load(region: Region, own: BackgroundField) -> list[Summand]:
    """Return what the background's own field leaves over in the equation of another material."""
    if region.base is None or own.is_zero:
        return []
    base, pml = constant_medium(region.base), region.pml

    def terms(w: Where) -> Terms:
        medium = medium_at(region.material, w.x)
        if pml is not None and ((medium.contrast(base) > FADED) & (pml.depth(w.x) > 0)).any():
            raise ValueError(
                "A material reaches into the PML layer, so the incident wave, which is one of the "
                "background, cannot be split off. Keep materials inside the inner box, make them "
                "a background=, or drive the field with source= or with boundary data."
            )
        if not np.isfinite(values := own.at(w.x, np.array(region.stratum))).all():
            raise ValueError(
                "The incident wave is infinite in a material. Move its source a little."
            )
        slopes = base.flux(values[1:]) - medium.flux(values[1:])
        value = own.k**2 * (medium.mass - base.mass) * values[0]
        return {((),): value, (X,): slopes[0], (Y,): slopes[1]}

    return [(linear_form(terms, "contrast"), region.basis)]
