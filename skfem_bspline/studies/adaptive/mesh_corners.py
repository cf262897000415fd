"""The corners of a user's mesh: the vertices at which its walls and interfaces turn or meet."""

import numpy as np
from numpy import ndarray

from ...helmholtz.domain import Domain
from ...helmholtz.pml import ON_EDGE
from ...media.conditions import Condition
from ...media.materials import Material
from ...meshing.generating.corners import Corner, sectors_between
from ...meshing.grading import longest_edges
from ...meshing.periodic import Seams
from ...meshing.shapes.pieces import as_complex, as_real
from ...meshing.sides import SidePoints, Sides
from ...meshing.topology import paired_ends
from . import calibration as fitted
from .corner_exponents import Singularity, is_metal_contact

_STRAIGHT = 1e-4
"""A border that turns by fewer radians goes straight on; its exponent would be a whole number."""

_NO_WALL, _UNMESHED = -1, -1


def fillings_of(domain: Domain) -> list[Condition | Material]:
    """Return what the regions and the walls of `corners_of` number: materials, then conditions."""
    return [*domain.materials, *(wall.condition for wall in domain.walls)]


def _leaving(domain: Domain, facets: ndarray) -> tuple[ndarray, ndarray, ndarray]:
    """Return how facets leave their two ends: angles, curvatures, and if their first side is left.

    Each has the shape (2 * facets,), with the starts first.
    """
    points = SidePoints(domain.mapping, Sides.of(domain.mesh, facets, 0), np.array([0.0, 1.0]))
    away = (as_complex(points.tangents) * [1, -1]).T.ravel()
    chords = np.outer([1, -1], np.diff(as_complex(points.x))).ravel()
    is_curved = np.tile(domain.mapping.arc_of_facet[facets] >= 0, 2)
    curvatures = is_curved * 2 * np.angle(chords / away) / np.abs(chords)
    return np.angle(away), curvatures, (as_complex(points.normals).T.ravel() / away).imag < 0


def corners_of(domain: Domain, seams: Seams) -> list[Corner]:
    """Return the corners before the PML. The two facets of a seam count as one inner facet."""
    mesh, first_wall = domain.mesh, len(domain.materials)
    beside = mesh.f2t.copy()
    beside[1, seams.facets[0]] = mesh.f2t[0, seams.facets[1]]
    regions = np.where(beside >= 0, domain.material_of[beside], _UNMESHED)
    wall_of = np.full(mesh.nfacets, _NO_WALL)
    for number, wall in enumerate(domain.walls):
        wall_of[wall.sides.facets] = first_wall + number
    is_border = (wall_of != _NO_WALL) | (regions[0] != regions[1])
    is_border[seams.facets[1]] = False

    # Each array from here on has an entry for each end of a border.
    facets = np.tile(np.flatnonzero(is_border), 2)
    vertices = seams.vertex_images(mesh)[0][mesh.facets[:, is_border].ravel()]
    angles, curvatures, is_left = _leaving(domain, np.flatnonzero(is_border))
    walls, sectors = wall_of[facets], regions[np.where(is_left, 0, 1), facets]
    first, second = paired_ends(vertices)
    turns = np.abs(np.angle(-np.exp(1j * (angles[first] - angles[second]))))
    passages = vertices[first[(turns < _STRAIGHT) & (walls[first] == walls[second])]]
    open_ends = vertices[(walls == _NO_WALL) & (beside[1, facets] < 0)]
    in_layer = np.flatnonzero(domain.pml.depth(mesh.p) > -ON_EDGE)

    corners = []
    for vertex in np.setdiff1d(vertices, np.concatenate([passages, open_ends, in_layer])):
        ends = np.flatnonzero(vertices == vertex)
        order, openings = sectors_between(angles[ends], curvatures[ends])
        ends = ends[order]
        corner = Corner(
            point=complex(*mesh.p[:, vertex]),
            borders=facets[ends],
            walls=[None if wall == _NO_WALL else wall for wall in walls[ends].tolist()],
            directions=angles[ends],
            curvatures=curvatures[ends],
            openings=openings,
            regions=sectors[ends],
            is_meshed=sectors[ends] != _UNMESHED,
        )
        corners.append(corner)
    return corners


def corner_error(domain: Domain, seams: Seams, length: float) -> float:
    """Return the largest error that a mesh leaves at a corner, as it is graded.

    `length` is that on which the field varies.
    """
    corners, fillings, errors = corners_of(domain, seams), fillings_of(domain), [0.0]
    sizes = longest_edges(domain.mesh, as_real(np.array([corner.point for corner in corners])))
    degree = domain.degree / (1 + domain.smoothness)
    for corner, size in zip(corners, sizes):
        if corner.is_cusp:
            errors.append(fitted.CONTACT_ERROR * is_metal_contact(corner, fillings))
        else:
            errors.append(Singularity.at(corner, fillings).error(size, length, degree))
    return max(errors)
