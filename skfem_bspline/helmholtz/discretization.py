"""From a setting to its matrices and loads. What does not depend on k is computed once."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy import ndarray
from scipy import sparse

from ..bernstein.indices import dimension
from ..bernstein.quadrature import triangle_quadrature
from ..meshing.sides import Sides
from ..meshing.topology import triangle_adjacency
from ..runtime.arguments import Datum, evaluate, point_text
from ..runtime.reporting import timed, warn
from ..runtime.threads import parallel_map
from ..solvers.dissection import Dissection, bisect
from ..splines.assembly.blocks import DenseBlocks, Term, cell_blocks, cell_loads, real_if_possible
from ..splines.assembly.operator import BlockOperator, Part
from ..splines.evaluation import chunks
from ..splines.space.scalar import SplineSpace, StraightBoundary
from .forms import wave_terms
from .setting import Setting
from .walls import InterfaceTerms, WallTerms, wall_values
from .waves import Wave, source_positions

Quadrature = tuple[ndarray, ndarray]

_INTERFACE_CUT_COST = 8


class Discretization:
    """The problem (K - i k C - k^2 M) c = b for the splines c = offset + Z y.

    The matrix has one block for each triangle, and then one for each curved interior facet. With
    `all_exact`, no straight wall uses Nitsche's method.
    """

    def __init__(self, setting: Setting, all_exact: bool = False) -> None:
        self.setting, mesh = setting, setting.mesh
        self.space = SplineSpace(
            setting.mapping, setting.degree, setting.smoothness, setting.facet_smoothness
        )
        self.shape = (mesh.nelements, dimension(setting.degree))
        self._is_coupled = self.space.is_arc & (self.space.orders >= 0)
        self._coupled = np.flatnonzero(self._is_coupled)
        self.sizes = np.repeat(
            [self.shape[1], 2 * self.shape[1]], [mesh.nelements, len(self._coupled)]
        )
        # Fixed exactly, smooth splines would have their gradient pinned at a polygon's vertices.
        is_exact = setting.behind_layer | (all_exact or setting.smoothness == 0)
        self._is_exact = is_exact & ~self.space.is_arc
        self.exact_walls = [
            (wall, wall.sides[self._is_exact[wall.sides.facets]])
            for wall in setting.walls
            if wall.fixes_value
        ]

    @cached_property
    def boundary(self) -> StraightBoundary:
        """The walls that fix the value exactly; its `basis` is Z."""
        none = np.empty(0, dtype=int)
        facets = np.concatenate([none, *(sides.facets for _, sides in self.exact_walls)])
        triangles = np.concatenate([none, *(sides.triangles for _, sides in self.exact_walls)])
        sides = Sides(self.setting.mesh, facets, triangles)
        with timed("spline space"):
            return StraightBoundary(self.space, sides, sides[none])

    @cached_property
    def block_gather(self) -> sparse.csr_matrix:
        """The rows of Z for one block after the other."""
        Z, n = self.boundary.basis, self.shape[1]
        if not len(self._coupled):
            return Z
        pairs = self.setting.mesh.f2t[:, self._coupled].T.astype(np.int64)
        return sparse.vstack([Z, Z[(pairs[..., None] * n + np.arange(n)).ravel()]], format="csr")

    @cached_property
    def leaves(self) -> ndarray:
        """The leaf of each block in the bisection tree."""
        mesh = self.setting.mesh
        # A cut along an interface would put all coefficients of its triangles in a separator.
        leaves = bisect(
            triangle_adjacency(mesh, np.where(self._is_coupled, _INTERFACE_CUT_COST, 1))
        )
        return np.append(leaves, leaves[mesh.f2t[0, self._coupled]])

    @cached_property
    def dissection(self) -> Dissection:
        gather = self.block_gather
        with timed("dissection"):
            return Dissection(gather, self.sizes, self.leaves)

    @cached_property
    def _walls(self) -> list[WallTerms]:
        terms = (WallTerms(self.setting, wall, self._is_exact) for wall in self.setting.walls)
        return [wall for wall in terms if len(wall.triangles)]

    @cached_property
    def _interface(self) -> InterfaceTerms:
        return InterfaceTerms(self.setting, self._coupled)

    def batches(self, triangles: ndarray) -> list[tuple[ndarray, Quadrature]]:
        """Split triangles into cache-sized batches of one kind, each with its quadrature."""
        setting, batches = self.setting, []
        is_curved = setting.mapping.is_curved[triangles]
        kinds = is_curved + 2 * setting.in_layer[triangles] + 4 * setting.material_of[triangles]
        for kind in np.unique(kinds):
            members = triangles[kinds == kind]
            rule = triangle_quadrature(setting.quadrature_order(kind % 2 == 1))
            cost = len(rule[1]) * (self.shape[1] // 4 + 1 if kind % 2 else 3)
            batches += [(members[part], rule) for part in chunks(len(members), cost)]
        return batches

    def cell_terms(
        self, triangles: ndarray, X: ndarray, stiffness: complex | None, mass: complex | None
    ) -> dict[Term, ndarray]:
        """Return the coefficients of stiffness * K + mass * M on one batch, at the points X."""
        setting = self.setting
        pml = setting.pml if setting.in_layer[triangles[0]] else None
        if pml is None and not setting.material_of[triangles[0]]:
            return wave_terms(None, X, stiffness, mass)
        x = setting.mapping.F(X, triangles)
        if not setting.material_of[triangles[0]]:
            return wave_terms(pml, x, stiffness, mass)
        a, index = setting.medium(triangles, x)
        return wave_terms(
            pml,
            x,
            None if stiffness is None else stiffness * a,
            None if mass is None else mass * a * index**2,
        )

    def operator(
        self,
        stiffness: complex | None,
        damping: complex | None,
        mass: complex | None,
        blocks: ndarray | None = None,
    ) -> BlockOperator:
        """Return stiffness * K + damping * C + mass * M, or only some of its blocks.

        A factor None leaves its matrix out.
        """
        setting, count = self.setting, self.shape[0]
        is_wanted = np.ones(len(self.sizes), dtype=bool)
        if blocks is not None:
            is_wanted = np.isin(np.arange(len(self.sizes)), blocks)

        def cell_parts(batch: tuple[ndarray, Quadrature]) -> list[Part]:
            triangles, rule = batch
            terms = self.cell_terms(triangles, rule[0], stiffness, mass)
            found = cell_blocks(setting.mapping, setting.degree, triangles, rule, terms)
            return [Part.on_triangles(matrices, triangles[rows]) for rows, matrices in found]

        # In the order of the tree, so that the blocks that are asked for together are in one part.
        order = np.argsort(self.leaves[:count], kind="stable")
        batches = self.batches(order[is_wanted[order]])
        # A user's function may not be thread-safe, so only our own coefficients share the cores.
        is_plain = [not setting.material_of[triangles[0]] for triangles, _ in batches]
        found = parallel_map(cell_parts, (b for b, plain in zip(batches, is_plain) if plain))
        found += [cell_parts(batch) for batch, plain in zip(batches, is_plain) if not plain]
        parts = [part for batch in found for part in batch]
        parts += self.wall_parts(stiffness, damping, is_wanted)
        if stiffness is not None and (own := is_wanted[count:]).any():
            matrices = DenseBlocks(real_if_possible(stiffness * self._interface.matrices()[own]))
            parts.append(
                Part(matrices, count + np.flatnonzero(own), self._interface.triangles[:, own])
            )
        return BlockOperator(parts, self.sizes, self.shape)

    def wall_parts(
        self, stiffness: complex | None, damping: complex | None, is_wanted: ndarray
    ) -> list[Part]:
        """Return the walls' share of `operator`."""
        parts = []
        for wall in self._walls:
            own = is_wanted[wall.triangles]
            if own.any() and (matrices := wall.matrices(stiffness, damping)) is not None:
                blocks = DenseBlocks(real_if_possible(matrices[own]))
                parts.append(Part.on_triangles(blocks, wall.triangles[own]))
        return parts

    def source_load(self, source: Datum | None) -> ndarray:
        """Return the integrals of the source against all polynomials, shape (N,)."""
        setting, load = self.setting, np.zeros(self.shape, dtype=complex)
        if source is None:
            return load.ravel()
        largest = largest_in_layer = 0.0
        for triangles, rule in self.batches(np.arange(self.shape[0])):
            x = setting.mapping.F(rule[0], triangles)
            values = evaluate(source, x, "The source")
            load[triangles] = cell_loads(
                setting.mapping, setting.degree, triangles, rule, {(): values}
            ).T
            largest = max(largest, np.abs(values).max())
            if setting.pml is not None:
                in_layer = np.abs(values[setting.pml.depth(x) > 0])
                largest_in_layer = max(largest_in_layer, in_layer.max(initial=0.0))
        if largest_in_layer > 1e-3 * largest:
            warn(
                f"The source reaches {largest_in_layer / largest:.1e} of its size inside the PML "
                "layer, where it has no physical meaning. Enlarge the inner box."
            )
        return load.ravel()

    def wave_load(self, wave: Wave, k: float) -> ndarray:
        """Return the load, shape (N,), of the walls' data and of an incident wave."""
        setting, load = self.setting, np.zeros(self.shape, dtype=complex)
        filled = np.flatnonzero(setting.material_of) if wave._summands else np.empty(0, dtype=int)
        self._warn_of_sources_in_materials(wave)
        for triangles, rule in self.batches(filled):
            x = setting.mapping.F(rule[0], triangles)
            a, index = setting.medium(triangles, x)
            contrast = a * index**2 - 1
            if setting.pml is not None:
                differs = np.abs(contrast) + np.abs(a - 1) > 1e-6
                if (differs & (setting.pml.depth(x) > 0)).any():
                    raise ValueError(
                        "A material reaches into the PML layer, so the incident wave, which is one "
                        "of free space, cannot be split off. Keep materials inside the inner box, "
                        "or drive the field with source= or with boundary data."
                    )
            slopes = (1 - a) * wave.gradient(x, k)
            terms = {(): k**2 * contrast * wave.value(x, k), (0,): slopes[0], (1,): slopes[1]}
            load[triangles] = cell_loads(setting.mapping, setting.degree, triangles, rule, terms).T
        for wall in self._walls:
            np.add.at(load, wall.triangles, wall.load(wave, k))
        if len(self._coupled):
            halves = np.split(self._interface.load(wave, k), 2, axis=1)
            for triangles, half in zip(self._interface.triangles, halves):
                np.add.at(load, triangles, half)
        return load.ravel()

    def _warn_of_sources_in_materials(self, wave: Wave) -> None:
        setting, positions = self.setting, source_positions(wave)
        if not (positions.size and setting.material_of.any()):
            return
        for position, triangle in zip(positions.T, setting.basis._locator.find(positions)):
            is_graded = setting.mapping.areas[triangle] < 1e-4 * setting.mapping.areas.max()
            if triangle >= 0 and setting.material_of[triangle] and not is_graded:
                warn(
                    f"The point source at {point_text(position)} lies in a material, so the "
                    "scattered field is singular there. Make the mesh size small at that point."
                )

    def offset(self, wave: Wave, k: float) -> ndarray:
        """Return a spline, shape (N,), with the values that walls fix exactly."""
        counts = np.cumsum([len(sides) for _, sides in self.exact_walls], dtype=int)
        points = np.split(self.boundary.value_points, counts[:-1], axis=2)
        values = [
            wall_values(self.setting, wall, x, wave, k)
            for (wall, _), x in zip(self.exact_walls, points)
        ]
        return self.boundary.offset(np.hstack([self.boundary.value_points[0, :, :0], *values]))

    def drive(
        self, k: float, waves: Sequence[Wave], source: Datum | None
    ) -> tuple[ndarray, ndarray]:
        """Return the loads and the offsets, each of shape (N, waves)."""
        with timed("loads"):
            shared = self.source_load(source)
            loads = np.column_stack([shared + self.wave_load(wave, k) for wave in waves])
        return loads, np.column_stack([self.offset(wave, k) for wave in waves])
