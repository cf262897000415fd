"""The scalar splines on a mesh, before any boundary condition."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import comb

import numpy as np
from numpy import ndarray
from scipy import sparse
from skfem import Mesh, MeshTri1

from ...bernstein.indices import multi_indices, polynomial_count
from ...meshing.periodic import Seams
from ...meshing.ridges import flattened_walls
from ...meshing.sides import Sides
from ...meshing.simplex_mapping import SimplexMapping
from ...meshing.tetrahedra.curved_mesh import MeshTetCurved
from ...meshing.topology import centroids, selected_facets
from ...runtime.arguments import point_text
from ...solvers.arrays import stacked
from ...solvers.multipliers import REGULARIZATION, unit_rows
from ...solvers.rank import numerical_rank
from .elimination import SmoothSpace
from .joints import Joints, smoothness_conditions
from .merging import MergedSpace
from .mortar import Mortar

_INDEPENDENT = 1e-10
"""Conditions of norm 1 count as independent down to this singular value."""
_FIT_LAYERS = 3
"""Values on faces are fitted in so many layers of coefficients behind them. More gain nothing."""


def facet_smoothness(
    mesh: Mesh, smoothness: int, lowered: Mapping[Hashable, int] | None
) -> ndarray:
    """Return r for each facet: the element's, or less across the named facets."""
    if not isinstance(lowered, Mapping | None):
        raise TypeError(
            "The smoothness of a basis is a dict {boundary name: lower smoothness}. The smoothness "
            "of the whole space belongs to the element, as in ElementTriSpline(degree, smoothness)."
        )
    orders = np.full(mesh.nfacets, smoothness)
    for name, order in (lowered or {}).items():
        if not (isinstance(order, int | np.integer) and -1 <= order <= smoothness):
            raise ValueError(
                f"The smoothness across {name!r} must be an integer from -1 to the element's "
                f"smoothness {smoothness}, not {order!r}."
            )
        facets = selected_facets(mesh, name)
        orders[facets] = np.minimum(orders[facets], order)
    return orders


@dataclass(frozen=True, eq=False)
class ScalarSpace:
    """The splines S^r_d of degree d and smoothness r, on a mesh that may have periodic seams.

    `facet_orders` gives the smoothness across each facet, which is r or less.
    """

    mapping: SimplexMapping
    degree: int
    smoothness: int
    facet_orders: ndarray
    seams: Seams

    def __post_init__(self) -> None:
        if self.mapping.dim == 3:
            self._refuse_smooth_curved_cells()

    def _refuse_smooth_curved_cells(self) -> None:
        """Refuse C^1 across a face of a curved tetrahedron."""
        is_joined = self.mesh.f2t[1] >= 0
        is_joined[self.seams.facets] = True
        is_smooth = (is_joined & (self.facet_orders > 0))[self.mesh.t2f].any(axis=0)
        cells = np.flatnonzero(is_smooth & self.mapping.is_curved)
        if len(cells):
            raise ValueError(
                f"The tetrahedron at {point_text(centroids(self.mesh)[:, cells[0]])} is curved, "
                "and splines cannot be C^1 across its faces. Use smoothness=0, or a mesh of order "
                "1; or give SplineBasis the argument interfaces=[...], with the names or numbers "
                "of the curved faces, for C^0 around those and C^1 elsewhere."
            )

    @property
    def mesh(self) -> Mesh:
        return self.mapping.mesh

    @property
    def size(self) -> int:
        """The number of Bernstein coefficients."""
        return polynomial_count(self.degree, self.mapping.dim) * self.mesh.nelements

    @property
    def is_arc(self) -> ndarray:
        """Which facets are curved edges of triangles, on which conditions hold weakly."""
        return self.mapping.is_arc

    @cached_property
    def orders(self) -> ndarray:
        """r across each facet inside the mesh, and -1 on its boundary."""
        return np.where(self.mesh.f2t[1] >= 0, self.facet_orders, -1)

    @cached_property
    def exact_orders(self) -> ndarray:
        """`orders`, with -1 on arcs too: two polynomials cannot agree exactly along an arc."""
        return np.where(self.is_arc, -1, self.orders)

    @cached_property
    def _images(self) -> tuple[ndarray, ndarray, ndarray]:
        """For each vertex: its master, its factor from that, and its exactly periodic position."""
        return self.seams.vertex_images(self.mesh)

    @property
    def masters(self) -> ndarray:
        """For each vertex, the one that represents it and its images across the seams."""
        return self._images[0]

    @cached_property
    def exact_mesh(self) -> Mesh:
        """The straight cells, with the rounding of a file taken out of seams and of plane walls.

        Conditions that are dependent but for that rounding would lock.
        """
        mesh = self.mesh
        if self.mapping.dim == 2:  # there, `straightened_chords` mends the walls
            points = np.ascontiguousarray(self._images[2])
            return MeshTri1(points, mesh.t, sort_t=False) if len(self.seams) else mesh
        exact = MeshTetCurved(flattened_walls(mesh, mesh.boundary_facets()), mesh.t)
        return MeshTetCurved(self.seams.vertex_images(exact)[2].copy(), mesh.t)

    @cached_property
    def joints(self) -> Joints:
        """The interior facets and the seams, with no smoothness asked across arcs."""
        return Joints.of(self.exact_mesh, np.where(self.is_arc, -1, self.facet_orders), self.seams)

    @cached_property
    def smooth(self) -> SmoothSpace | MergedSpace:
        """The splines that are smooth across all facets but arcs."""
        volumes = self.mapping.volumes
        if self.mapping.dim == 3:
            return MergedSpace(self.joints, volumes, self.degree, self.smoothness)
        masters, phases, _ = self._images
        return SmoothSpace(self.joints, volumes, masters, phases, self.degree, self.smoothness)

    @property
    def regularization(self) -> float:
        """The relative diagonal that keeps multipliers of dependent conditions harmless.

        On tetrahedra such conditions are left over at any degree. Their pivots are rounding times
        the condition number of the mass matrix, C(2 d + 3, d) (Lyche and Scherer, 2000).
        """
        if self.mapping.dim == 2 or self.smoothness < 1:
            return REGULARIZATION
        return max(
            REGULARIZATION, float(np.finfo(float).eps) * comb(2 * self.degree + 3, self.degree)
        )

    def fit_conditions(
        self, facets: ndarray, layers: int = _FIT_LAYERS
    ) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
        """Return the `leftover` and the `roughness` with which `SmoothFit` takes data on facets.

        On tetrahedra they are those in so many layers behind the facets. The conditions further
        in do not restrict the traces, so the solve can make up for them. Triangles take all
        that are left over, and need no roughness: their disks hold the almost dependent ones.
        """
        leftover, joints = self.smooth.leftover, self.joints
        if self.mapping.dim == 2 or not leftover.shape[0]:
            return leftover, sparse.csr_matrix((0, self.size))
        touched = self.masters[self.mesh.facets[:, facets]]
        is_inner = ~np.isin(self.masters[self.mesh.t], touched)
        is_deep = (layers < is_inner.T @ multi_indices(self.degree, 3).T).ravel()
        second_order = replace(joints, orders=2 * joints.orders)
        roughness = smoothness_conditions(second_order, self.mapping.volumes, self.degree, 2).matrix
        return leftover[abs(leftover) @ is_deep == 0], roughness[abs(roughness) @ is_deep == 0]

    def smoothness_rows(self) -> sparse.csr_matrix:
        """Return H: the conditions across straight facets, order by order, and then `arc_rows`."""
        rows = [
            smoothness_conditions(self.joints, self.mapping.volumes, self.degree, order).matrix
            for order in range(self.smoothness + 1)
        ]
        return sparse.vstack([*rows, self.arc_rows], format="csr")

    @cached_property
    def arc_rows(self) -> sparse.csr_matrix:
        """Rows of norm 1 for the weak continuity of the value and normal derivative across arcs."""
        rows = []
        for order in (0, 1):
            facets = np.flatnonzero(self.is_arc & (self.orders >= order))
            if len(facets):
                near, far = (Sides.of(self.mesh, facets, side) for side in (0, 1))
                mortar = self.mortar(near, order, self.mesh.boundary_nodes(), is_jump=True)
                rows.append(unit_rows(mortar.rows() - mortar.rows(far)))
        return stacked(rows, self.size)

    def mortar(
        self,
        sides: Sides,
        order: int,
        pinned: ndarray,
        is_jump: bool = False,
        cuts: ndarray | tuple[()] = (),
    ) -> Mortar:
        """Return the `Mortar` of this degree and smoothness on some curved sides."""
        degree, r = self.degree, self.smoothness
        return Mortar(self.mapping, sides, degree, r, order, pinned, is_jump, np.asarray(cuts))

    @cached_property
    def dimension(self) -> int:
        """The dimension of the space: the columns of Z, less the rank of the other conditions."""
        rows = unit_rows(sparse.vstack([self.smooth.leftover, self.arc_rows])) @ self.smooth.basis
        return int(self.smooth.basis.shape[1] - numerical_rank(rows, _INDEPENDENT))
