"""Interfaces, across which the solution of a second-order equation has a kink.

C^1 on both sides of a corner of an interface makes the two gradients equal there: they share the
derivatives along two directions. So the smoothness must drop on all facets at such a corner too.
In space, each vertex of an edge along which an interface turns is such a corner.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from skfem import Mesh

from ..numerics.small_matrices import lengths
from .periodic import Seams
from .ridges import Ridges, ridge_numbers
from .simplex_mapping import SimplexMapping
from .topology import Selection, components, paired_ends, selected_facets

_STRAIGHT_TURN = 1e-12
"""Straight edges that turn by more radians than this make a corner: the splines' conditions are
exact, and feel even the rounding of a mesh file."""
_ARC_TURN = 1e-9
"""The turn that makes a corner of arcs, whose tangents are less accurate and conditions weak."""


class Interfaces(NamedTuple):
    """The interfaces of a mesh: some facets, and all that lie between two regions."""

    facets: ndarray
    regions: ndarray
    """A label for each cell. Unlike facets, it tells of interfaces along periodic sides."""
    names: tuple[str, ...]
    """The groups that the user named, for messages."""

    @classmethod
    def of(cls, mesh: Mesh, given: "bool | Selection | Iterable[Selection]") -> "Interfaces":
        """Return the interfaces that a user's argument `interfaces` names."""
        if isinstance(given, cls):
            return given
        subdomains, boundaries = mesh.subdomains or {}, mesh.boundaries or {}
        if isinstance(given, bool | np.bool_):
            if given and not subdomains:
                raise ValueError(
                    "interfaces=True takes the borders of the subdomains, but the mesh has none. "
                    "Name them with mesh.with_subdomains(...)."
                )
            given = list(subdomains) if given else []
        is_list = isinstance(given, Iterable) and not isinstance(given, str)
        members: list = list(given) if is_list else [given]  # type: ignore[arg-type]
        names = tuple(member for member in members if isinstance(member, str))
        regions = np.zeros(mesh.nelements, dtype=int)
        for name in names:
            if name in subdomains:
                regions *= 2
                regions[subdomains[name]] += 1
                regions = np.unique(regions, return_inverse=True)[1]
            elif name not in boundaries:
                known = ", ".join(map(repr, {**subdomains, **boundaries})) or "none"
                raise ValueError(
                    f"The interface {name!r} is no subdomain and no group of facets. The names of "
                    f"the mesh are: {known}."
                )
        groups = [m for m in members if not isinstance(m, str) or m in boundaries]
        return cls(selected_facets(mesh, groups), regions, names)

    def on_facets(self, mesh: Mesh, seams: Seams) -> ndarray:
        """Tell which facets are interfaces: inner ones, and both of a pair on a seam."""
        is_named = np.isin(np.arange(mesh.nfacets), self.facets)
        first, second = self.regions[mesh.f2t]
        is_interface = (is_named | (first != second)) & (mesh.f2t[1] >= 0)
        is_border = first[seams.facets[0]] != first[seams.facets[1]]
        is_interface[seams.facets] = is_border | is_named[seams.facets].any(axis=0)
        return is_interface

    def kinks(self, mapping: SimplexMapping, seams: Seams) -> ndarray:
        """Tell which facets may be C^0 at most: the interfaces, and the facets at their corners.

        Curved tetrahedra cannot be C^1, so all vertices of a curved face count as corners, even if
        it is named on the boundary. The curved cells that are connected to those are C^0 as well.
        """
        mesh = mapping.mesh
        is_interface = self.on_facets(mesh, seams)
        curved = np.intersect1d(
            np.union1d(self.facets, np.flatnonzero(is_interface)), mapping.curved_facets
        )
        corners = mesh.facets[:, curved[~mapping.is_arc[curved]]]
        is_kink = with_corner_edges(mapping, is_interface, seams, corners)
        if corners.size:
            is_inner = mesh.f2t[1] >= 0
            is_inner[seams.facets] = True
            facets = mesh.t2f[:, _curved_cells_at(mapping, corners)]
            is_kink[facets] = is_inner[facets]
        return is_kink


def _curved_cells_at(mapping: SimplexMapping, vertices: ndarray) -> ndarray:
    """Return the curved cells that a chain of curved cells joins to some of the vertices."""
    cells = np.flatnonzero(mapping.is_curved)
    corners = mapping.mesh.t[:, cells]
    links = np.array([corners[:-1].ravel(), corners[1:].ravel()])
    part_of = components(mapping.mesh.p.shape[1], links)
    return cells[np.isin(part_of[corners[0]], part_of[vertices])]


def with_corner_edges(
    mapping: SimplexMapping,
    is_interface: ndarray,
    seams: Seams,
    more_corners: ndarray | None = None,
) -> ndarray:
    """Return a mask (facets,) of interfaces, with the inner facets at their corners added."""
    mesh = mapping.mesh
    masters = seams.vertex_images(mesh)[0]
    facets = np.setdiff1d(np.flatnonzero(is_interface), seams.facets[1])
    boundary = np.setdiff1d(mesh.boundary_facets(), seams.facets)
    corners = _corners(mapping, masters, facets, boundary)
    if more_corners is not None:
        corners = np.append(corners, masters[more_corners])
    is_kink = is_interface | np.isin(masters[mesh.facets], corners).any(axis=0)
    is_kink[boundary] = False
    return is_kink


def _ridges(mapping: SimplexMapping, masters: ndarray, facets: ndarray) -> Ridges:
    """Return the ridges of some facets, by their master vertices, and with unit vectors `away`."""
    vertices, away = Ridges.of(mapping.mesh, facets)
    if mapping.is_arc[facets].any():
        tangents = mapping.on_facets(np.array([[0.0, 1.0]]), facets)[1][:, 0]
        away = (tangents * [1, -1]).swapaxes(1, 2).reshape(2, -1)
    return Ridges(masters[vertices], away / lengths(away))


def _corners(
    mapping: SimplexMapping, masters: ndarray, facets: ndarray, boundary: ndarray
) -> ndarray:
    """Return the vertices of the ridges at which the interfaces `facets` turn, branch or end.

    An end at right angles to the boundary is none: by reflection, the interface goes on straight.
    """
    vertices, away = _ridges(mapping, masters, facets)
    outer_vertices, outer_away = _ridges(mapping, masters, boundary)
    numbers = ridge_numbers(np.hstack([vertices, outer_vertices]))
    ridges, outer_ridges = np.split(numbers, [away.shape[1]])
    allowed = np.tile(np.where(mapping.is_arc[facets], _ARC_TURN, _STRAIGHT_TURN), mapping.dim)

    first, second = paired_ends(ridges)
    turns = lengths(away[:, first] + away[:, second])
    is_straight = turns <= np.maximum(allowed[first], allowed[second])
    passages = np.setdiff1d(ridges[first[is_straight]], outer_ridges)

    tips = np.flatnonzero(np.bincount(ridges)[ridges] == 1)
    tip_direction = np.zeros((mapping.dim, len(numbers)))
    tip_direction[:, ridges[tips]] = away[:, tips]
    slant = np.abs((outer_away * tip_direction[:, outer_ridges]).sum(axis=0))
    square_ends = np.intersect1d(ridges[tips], outer_ridges)
    square_ends = np.setdiff1d(square_ends, outer_ridges[slant > _STRAIGHT_TURN])
    return np.unique(vertices[:, ~np.isin(ridges, np.append(passages, square_ends))])
