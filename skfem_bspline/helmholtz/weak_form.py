"""A scattering problem as lists of forms: (K - i k C - k^2 M) u = b, for the scattered field u."""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from skfem import LinearForm

from ..bernstein.quadrature import triangle_quadrature
from ..media.materials import Material, medium_at
from ..media.waves import Wave, source_positions, summands
from ..meshing.sides import Sides
from ..runtime.arguments import Datum, evaluate, point_text
from ..runtime.reporting import warn
from ..splines.assembly.forms import Terms, Where, linear_form
from ..splines.assembly.operator import product_with
from ..splines.assembly.summands import MatrixSum, Summand, load_vector
from ..splines.basis import SplineBasis
from ..splines.space.component_space import Given
from ..splines.space.space import SplineSpace
from .forms import medium_form
from .pml import PML, X, Y
from .setting import Setting
from .wall_data import wall_values
from .walls import InterfaceForms, Trace, WallForms, nitsche_load

_SOURCE_IN_LAYER = 1e-3
"""The share of its size at which a source in the layer gets a warning."""
_FREE_SPACE = 1e-6
"""A material whose contrast is below this may reach into the layer."""
_GRADED = 1e-4
"""A triangle this much smaller in area than the largest was made so for the source in it."""


class Region(NamedTuple):
    """Triangles that share their forms and their quadrature."""

    basis: SplineBasis
    pml: PML | None
    """None if they lie before the layer."""
    material: Material | None
    """None in free space."""


class WaveSpace(SplineSpace):
    """The space of a `WeakForm`, without the checks that its physics makes needless."""

    def _warn_of_polygons(self) -> None:
        """Behind a layer, and in the paper's method, a pinned gradient is meant."""

    def _meaning(self) -> None:
        """An outgoing wave is unique, and cavities have a sharper check of their own."""


class WeakForm:
    """The forms of a setting. With `all_exact`, no straight wall uses Nitsche's method."""

    def __init__(self, setting: Setting, *, all_exact: bool = False) -> None:
        self._setting = setting
        # Fixed exactly, smooth splines would have their gradient pinned at a polygon's vertices.
        is_exact = setting.behind_layer | (all_exact or setting.smoothness == 0)
        self._is_exact = is_exact & (setting.mapping.arc_of_facet < 0)
        self.exact_walls = [
            (wall, sides)
            for wall in setting.walls
            if wall.fixes_value and len(sides := wall.sides[self._is_exact[wall.sides.facets]])
        ]

    def _regions_of(self, wanted: ndarray, extra_order: int = 0) -> list[Region]:
        setting, basis, regions = self._setting, self._setting.basis, []
        kinds = 4 * setting.material_of + 2 * setting.in_layer + setting.mapping.is_curved
        for kind in np.unique(kinds[wanted]):
            material, in_layer, is_curved = kind // 4, kind & 2, bool(kind & 1)
            own = SplineBasis(
                basis.mesh,
                basis.elem,
                basis.mapping,
                elements=np.flatnonzero(wanted & (kinds == kind)),
                quadrature=triangle_quadrature(setting.quadrature_order(is_curved) + extra_order),
                dofs=basis.dofs,
            )
            medium = setting.materials[material] if material else None
            regions.append(Region(own, setting.pml if in_layer else None, medium))
        return regions

    @cached_property
    def _regions(self) -> list[Region]:
        return self._regions_of(np.ones(self._setting.mesh.nelements, dtype=bool))

    def quadrature_defect(self, wave: Wave, k: float, coefficients: ndarray) -> ndarray:
        """Return how another rule changes a field's residual in materials that vary, shape (N,)."""
        setting, basis = self._setting, self._setting.basis
        varies = np.array([material.varies for material in setting.materials])[setting.material_of]
        defect = np.zeros(basis.N, dtype=complex)
        for sign, extra_order in ((-1, 0), (1, 2)):
            for own, pml, material in self._regions_of(varies, extra_order):
                assert material is not None
                matrix = MatrixSum.of(
                    (medium_form("medium", pml, 1, -(k**2), material), own), basis
                )
                load = load_vector((_contrast_load(material, pml, wave, k), own), basis)
                defect += sign * (load - product_with(matrix)(coefficients[:, None])[:, 0])
        return defect

    @cached_property
    def _edges(self) -> list[WallForms | InterfaceForms]:
        setting, edges = self._setting, []
        for wall in setting.walls:
            if len(sides := wall.sides[~(self._is_exact[wall.sides.facets] & wall.fixes_value)]):
                edges.append(WallForms(setting, wall, sides))
        is_joined = (setting.mesh.f2t[1] >= 0) & (setting.facet_smoothness >= 0)
        arcs = np.flatnonzero(is_joined & (setting.mapping.arc_of_facet >= 0))
        return [*edges, InterfaceForms(setting, arcs)] if len(arcs) else [*edges]

    def edge_matrix(self, stiffness: complex = 0, damping: complex = 0) -> list[Summand]:
        """Return the share of walls and curved interfaces in `matrix`."""
        return [form for edge in self._edges for form in edge.matrix(stiffness, damping)]

    def matrix(
        self, stiffness: complex = 0, damping: complex = 0, mass: complex = 0
    ) -> list[Summand]:
        """Return the forms of stiffness * K + damping * C + mass * M."""
        cells = [
            (medium_form("medium", pml, stiffness, mass, material), basis)
            for basis, pml, material in self._regions
            if stiffness or mass
        ]
        return [*cells, *self.edge_matrix(stiffness, damping)]

    def at(self, k: complex) -> list[Summand]:
        """Return the forms of K - i k C - k^2 M."""
        return self.matrix(1.0, -1j * k, -(k**2))

    def fixed_values(self, wave: Wave | None, k: float = 0.0) -> Given:
        """Return the Dirichlet data of the walls that are fixed exactly; without a wave, zero."""
        return {
            frozenset(sides.facets.tolist()): 0.0
            if wave is None
            else partial(wall_values, self._setting, wall, wave, k)
            for wall, sides in self.exact_walls
        }

    @cached_property
    def _outer_edge(self) -> Trace:
        setting = self._setting
        return Trace.on(setting, Sides.of(setting.mesh, np.flatnonzero(setting.behind_layer)))

    def layer_defect(self, k: float, coefficients: ndarray) -> ndarray:
        """Return the load that stands for what the layer's outer edge reflects, shape (N,).

        A wall doubles a wave's slope, so without it a wave that meets it head on has the value
        du/dn / (2 i k gamma) there.
        """
        trace, pml = self._outer_edge, self._setting.pml
        assert pml is not None
        slope = (trace.basis.interpolate(coefficients).grad * trace.normals).sum(axis=0)
        form = nitsche_load(trace, slope / (2j * k * (1 + 1j * pml.strength)))
        return load_vector((form, trace.basis), self._setting.basis)

    def wave_load(self, wave: Wave, k: float) -> list[Summand]:
        """Return the forms of the load that the walls' data and an incident wave give."""
        self._warn_of_sources_in_materials(wave)
        cells = [
            (_contrast_load(material, pml, wave, k), basis)
            for basis, pml, material in self._regions
            if material is not None and summands(wave)
        ]
        return [*cells, *(form for edge in self._edges for form in edge.load(wave, k))]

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
        if not (positions.size and setting.material_of.any()):
            return
        for position, triangle in zip(positions.T, setting.basis.locator.find(positions)):
            is_graded = setting.mapping.areas[triangle] < _GRADED * setting.mapping.areas.max()
            if triangle >= 0 and setting.material_of[triangle] and not is_graded:
                warn(
                    f"The point source at {point_text(position)} lies in a material, so the "
                    "scattered field is singular there. Make the mesh size small at that point."
                )


def _contrast_load(material: Material, pml: PML | None, wave: Wave, k: float) -> LinearForm:
    """Return what a wave of free space leaves over in the equation of a material."""

    def terms(w: Where) -> Terms:
        compliance, index = medium_at(material, w.x)
        contrast = compliance * index**2 - 1
        differs = np.abs(contrast) + np.abs(compliance - 1) > _FREE_SPACE
        if pml is not None and (differs & (pml.depth(w.x) > 0)).any():
            raise ValueError(
                "A material reaches into the PML layer, so the incident wave, which is one of free "
                "space, cannot be split off. Keep materials inside the inner box, or drive the "
                "field with source= or with boundary data."
            )
        value, slopes = wave.value(w.x, k), (1 - compliance) * wave.gradient(w.x, k)
        if not np.isfinite(value).all():
            raise ValueError(
                "The incident wave is infinite in a material. Move its source a little."
            )
        return {((),): k**2 * contrast * value, (X,): slopes[0], (Y,): slopes[1]}

    return linear_form(terms, "contrast")
