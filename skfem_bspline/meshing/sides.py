"""Facets as seen from one of their cells, and quadrature along them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray
from skfem import Mesh

from ..bernstein.quadrature import line_quadrature
from .mapping import BlendedMapping

_REFERENCE_VERTICES = np.array([[0.0, 1.0, 0.0], [0.0, 0.0, 1.0]])
_NEW_NAMES = {"triangles": "cells"}


@dataclass(frozen=True)
class Sides:
    """Pairs of a facet and a cell beside it; `facets` and `cells` have the shape (n,).

    A side runs from mesh.facets[0] to mesh.facets[1], or the other way where `is_reversed`.
    """

    mesh: Mesh
    facets: ndarray
    cells: ndarray
    is_reversed: ndarray | bool = False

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
        return Sides(self.mesh, self.facets, others, self.is_reversed)

    def arrays(self) -> tuple[ndarray, ndarray, ndarray]:
        """Return the facets, the cells, and which sides are reversed."""
        return self.facets, self.cells, np.broadcast_to(self.is_reversed, len(self))

    @cached_property
    def local_vertices(self) -> ndarray:
        """The local numbers, 0 to 2, of the start, the end and the opposite vertex, (3, n)."""
        corners = self.mesh.t[:, self.cells]
        start, end = ((corners == ends).argmax(axis=0) for ends in self.mesh.facets[:, self.facets])
        start, end = np.where(self.is_reversed, [end, start], [start, end])
        return np.array([start, end, 3 - start - end])

    @cached_property
    def vertices(self) -> ndarray:
        """The mesh's numbers for the start, the end and the opposite vertex, shape (3, n)."""
        return self.mesh.t[self.local_vertices, self.cells]


class SidePoints:
    """Points at the parameters t in [0, 1] of some sides.

    `x`, the unit `tangents` and the `normals` have the shape (2, sides, points), and `speed`,
    which is |dx/dt|, has (sides, points).
    """

    def __init__(self, mapping: BlendedMapping, sides: Sides, t: ndarray) -> None:
        self.mapping, self.sides = mapping, sides
        self.x, tangents = mapping.along_facets(t, sides.facets)
        self.speed = np.hypot(*tangents)
        self.tangents = tangents / self.speed
        start, end, opposite = sides.mesh.p[:, sides.vertices].swapaxes(0, 1)
        chord, reach = end - start, opposite - start
        turn = np.sign(chord[0] * reach[1] - chord[1] * reach[0])[:, None]
        self.normals = turn * np.array([self.tangents[1], -self.tangents[0]])
        """The unit normals that point out of the cell."""
        first, last = _REFERENCE_VERTICES[:, sides.local_vertices[:2], None].swapaxes(0, 1)
        self.reference = first + (last - first) * t
        """The points in the reference cell."""

    @cached_property
    def coordinates(self) -> ndarray:
        """The points in the coordinates of the straight cell."""
        return self.mapping.straight_coordinates(self.reference, self.sides.cells)


class SideQuadrature(SidePoints):
    """Gauss points along some sides, with the weights `ds` (sides, points) for arc length."""

    def __init__(self, mapping: BlendedMapping, sides: Sides, order: int) -> None:
        t, weights = line_quadrature(order)
        super().__init__(mapping, sides, t)
        self.ds = self.speed * weights
