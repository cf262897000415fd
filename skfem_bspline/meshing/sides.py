"""Facets as seen from one of their cells, and quadrature along them."""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import permutations

import numpy as np
from numpy import ndarray
from skfem import Mesh

from ..bernstein.quadrature import simplex_quadrature
from ..numerics.small_matrices import lengths, normal_to
from .simplex_mapping import SimplexMapping

_NEW_NAMES = {"triangles": "cells", "is_reversed": "turns"}
"""The fields of `Sides` that older pickles hold under other names."""


@cache
def vertex_orders(count: int) -> ndarray:
    """Return all orders of so many vertices, shape (count!, count), in lexical order."""
    return np.array(list(permutations(range(count))))


@dataclass(frozen=True)
class Sides:
    """Pairs of a facet and a cell beside it; `facets` and `cells` have the shape (n,).

    A side has the vertices of `mesh.facets`, in the order of the row `turns` of `vertex_orders`. So
    in a plane it runs from mesh.facets[0] to mesh.facets[1], or the other way where that is 1.
    """

    mesh: Mesh
    facets: ndarray
    cells: ndarray
    turns: ndarray | int = 0

    @classmethod
    def of(cls, mesh: Mesh, facets: ndarray, side: int | None = None) -> "Sides":
        """Return the facets as seen from the cells mesh.f2t[side]; None takes both sides.

        A boundary facet has only side 0.
        """
        if side is not None:
            return cls(mesh, facets, mesh.f2t[side, facets])
        which, columns = np.nonzero(mesh.f2t[:, facets] >= 0)
        return cls(mesh, facets[columns], mesh.f2t[which, facets[columns]])

    def __setstate__(self, state: dict[str, object]) -> None:
        """Restore the sides of a pickled facet basis, also from the fields' older names."""
        vars(self).update({_NEW_NAMES.get(name, name): value for name, value in state.items()})

    def __len__(self) -> int:
        return len(self.facets)

    def __getitem__(self, selection: ndarray) -> "Sides":
        return Sides(self.mesh, *(array[selection] for array in self.arrays()))

    def __add__(self, other: "Sides") -> "Sides":
        return Sides(self.mesh, *map(np.append, self.arrays(), other.arrays()))

    def opposite(self) -> "Sides":
        """Return the sides across the facets, which must lie inside the mesh."""
        others = self.mesh.f2t[:, self.facets].sum(axis=0) - self.cells
        return Sides(self.mesh, self.facets, others, self.turns)

    def arrays(self) -> tuple[ndarray, ndarray, ndarray]:
        """Return the facets, the cells, and the turns."""
        return self.facets, self.cells, np.broadcast_to(self.turns, len(self))

    @cached_property
    def local_vertices(self) -> ndarray:
        """The cell's numbers for the side's vertices and then the opposite one, (dim + 1, n)."""
        dim = len(self.mesh.facets)
        corners = self.mesh.t[:, self.cells]
        local = (self.mesh.facets[:, None, self.facets] == corners).argmax(axis=1)
        if np.any(self.turns):
            orders = vertex_orders(dim)[self.arrays()[2].astype(int)]
            local = np.take_along_axis(local, orders.T, axis=0)
        return np.vstack([local, dim * (dim + 1) // 2 - local.sum(axis=0)])

    @cached_property
    def vertices(self) -> ndarray:
        """The mesh's numbers for the side's vertices and then the opposite one, (dim + 1, n)."""
        return self.mesh.t[self.local_vertices, self.cells]

    @cached_property
    def edges(self) -> ndarray:
        """The vectors from the first of those vertices to the others, shape (dim, dim, n)."""
        corners = self.mesh.p[:, self.vertices]
        return corners[:, 1:] - corners[:, :1]


class SidePoints:
    """Points on some sides: at parameters t (m,) of edges, or reference points t (2, m) of faces.

    If they differ from side to side, t has an axis for the sides before its last.
    `x` and the unit `normals`, which point out of the cell, have the shape (dim, sides, points).
    `speed` is the length or area per unit of t, shape (sides, points).
    """

    def __init__(self, mapping: SimplexMapping, sides: Sides, t: ndarray) -> None:
        self.mapping, self.sides = mapping, sides
        X = t if t.ndim > 1 and len(t) == mapping.dim - 1 else t[None]
        self.x, self._tangents = mapping.on_facets(X, sides.facets)
        normals = normal_to(self._tangents)
        self.speed = lengths(normals)
        inward = (normal_to(sides.edges[:, :-1]) * sides.edges[:, -1]).sum(axis=0)
        self.normals = -np.sign(inward)[:, None] * normals / self.speed
        first, *others = np.eye(mapping.dim + 1)[1:, sides.local_vertices[:-1], None].swapaxes(0, 1)
        self.reference = sum(((other - first) * share for other, share in zip(others, X)), first)
        """The points in the reference cell."""

    @cached_property
    def tangents(self) -> ndarray:
        """The unit tangents of edges, shape (2, sides, points)."""
        return self._tangents[:, 0] / self.speed

    @cached_property
    def coordinates(self) -> ndarray:
        """The points at which the cells' Bernstein polynomials give a spline's values."""
        return self.mapping.polynomial_points(self.reference, self.sides.cells)


class SideQuadrature(SidePoints):
    """Gauss points on some sides, with the weights `ds` (sides, points) for length or area."""

    def __init__(self, mapping: SimplexMapping, sides: Sides, order: int) -> None:
        t, weights = simplex_quadrature(order, mapping.dim - 1)
        super().__init__(mapping, sides, t)
        self.ds = self.speed * weights
