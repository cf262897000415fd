"""The scalar splines on a mesh, before any boundary condition."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy import ndarray
from scipy import sparse
from skfem import Mesh

from ...bernstein.indices import dimension
from ...meshing.mapping import BlendedMapping
from ...meshing.sides import Sides
from ...meshing.topology import named_facets
from ...runtime.reporting import warn
from ...solvers.multipliers import unit_rows
from ...solvers.rank import numerical_rank
from .conditions import smoothness_conditions
from .elimination import SmoothSpace
from .mortar import Mortar

_INDEPENDENT = 1e-10
"""Conditions of norm 1 count as independent down to this singular value."""


def facet_smoothness(mesh: Mesh, smoothness: int, lowered: Mapping[str, int] | None) -> ndarray:
    """Return r for each facet: the element's, or less across the named facets."""
    if not isinstance(lowered, Mapping | None):
        raise TypeError(
            "The smoothness of a basis is a dict {boundary name: lower smoothness}. The smoothness "
            "of the whole space belongs to the element: ElementTriSpline(degree, smoothness)."
        )
    orders = np.full(mesh.nfacets, smoothness)
    for name, order in (lowered or {}).items():
        if not (isinstance(order, int | np.integer) and -1 <= order <= smoothness):
            raise ValueError(
                f"The smoothness across {name!r} must be an integer from -1 to the element's "
                f"smoothness {smoothness}, not {order!r}."
            )
        facets = named_facets(mesh, name)
        orders[facets] = np.minimum(orders[facets], order)
    return orders


class ScalarSpace:
    """S^r_d on a mesh, with r given facet by facet."""

    def __init__(self, mapping: BlendedMapping, degree: int, smoothness: int, orders: ndarray):
        self.mapping, self.mesh = mapping, mapping.mesh
        self.degree, self.smoothness = degree, smoothness
        self.size = dimension(degree) * self.mesh.nelements
        self.orders = np.where(self.mesh.f2t[1] >= 0, orders, -1)
        self.is_arc = mapping.arc_of_facet >= 0
        self.exact_orders = np.where(self.is_arc, -1, self.orders)
        """Pieces that meet on an arc cannot agree there exactly, so H leaves arcs out."""

    @cached_property
    def smooth(self) -> SmoothSpace:
        """The splines that are smooth across all straight facets."""
        return SmoothSpace(self.mapping, self.degree, self.exact_orders, self.smoothness)

    def warn_of_low_degree(self) -> None:
        """Warn where the space is known to lose approximation order (de Boor and Jia, 1993)."""
        r, d = int(self.exact_orders.max()), self.degree
        if r > 0 and d < 3 * r + 2:
            warn(
                f"Splines of degree {d} and smoothness {r} lose approximation order on many "
                f"meshes, and can lock. The full order {d + 1} is certain from degree 3 r + 2 = "
                f"{3 * r + 2} on: raise the degree, or lower the smoothness."
            )

    def smoothness_rows(self) -> sparse.csr_matrix:
        """Return the conditions across straight facets, order by order, and then across arcs."""
        rows = [
            smoothness_conditions(
                self.mapping, self.degree, np.flatnonzero(self.exact_orders >= order), order
            ).matrix
            for order in range(self.smoothness + 1)
        ]
        return sparse.vstack([*rows, self.arc_rows], format="csr")

    @cached_property
    def arc_rows(self) -> sparse.csr_matrix:
        """The weak continuity of the value and of the normal derivative across curved facets."""
        rows = [sparse.csr_matrix((0, self.size))]
        for order in (0, 1):
            facets = np.flatnonzero(self.is_arc & (self.orders >= order))
            if len(facets):
                near, far = (Sides.of(self.mesh, facets, side) for side in (0, 1))
                mortar = self.mortar(near, order, self.mesh.boundary_nodes(), is_jump=True)
                rows.append(unit_rows(mortar.rows() - mortar.rows(far)))
        return sparse.vstack(rows, format="csr")

    def mortar(self, sides: Sides, order: int, pinned: ndarray, is_jump: bool = False) -> Mortar:
        return Mortar(self.mapping, sides, self.degree, self.smoothness, order, pinned, is_jump)

    def dimension(self) -> int:
        """Return the dimension of the space."""
        return self._dimension

    @cached_property
    def _dimension(self) -> int:
        rows = unit_rows(sparse.vstack([self.smooth.leftover, self.arc_rows])) @ self.smooth.basis
        return int(self.smooth.basis.shape[1] - numerical_rank(rows, _INDEPENDENT))
