"""A user's own mesh, made ready for refinement. The user's object is never changed."""

from dataclasses import replace

import numpy as np
from numpy import ndarray

from ...helmholtz.closures.choice import closures_of
from ...helmholtz.domain import Domain
from ...helmholtz.pml import box_around
from ...helmholtz.problem import Keywords, Problem
from ...meshing.arcs import ARC_NODES
from ...meshing.curved_mesh import MeshTriCurved
from ...meshing.generating.cell import PeriodicCell
from ...meshing.mapping import BlendedMapping
from ...meshing.periodic import Seams, seams_of
from ...meshing.shapes.pieces import as_complex, as_real
from ...meshing.topology import selected_facets

_LAYER_MATERIAL = "the material of pml"
"""The subdomain "pml" is redrawn as the mesh is refined, so a material there takes this name."""


def cell_seams(domain: Domain) -> Seams:
    """Return the pairs of facets on the sides of a grating's cell; none if it is no grating."""
    pairs = [tuple(closure.seams) for closure in closures_of(domain) if closure.seams.size]
    return seams_of(domain.mapping, pairs)  # type: ignore[arg-type]


def _with_round_edge(mesh: MeshTriCurved, domain: Domain) -> MeshTriCurved:
    """Return the mesh with the outer edge of a round PML curved, so new vertices lie on it."""
    circle = domain.pml.outlines()[1].pieces()[0] if domain.pml else None
    if circle is None or not circle.is_closed:
        return mesh
    mapping, facets = mesh.mapping(), np.flatnonzero(domain.behind_layer)
    old = as_complex(mapping.along_facets(ARC_NODES, facets)[0])
    new = circle.at(circle.nearest(old.ravel())).reshape(old.shape)
    new += (old - new)[:, :1] * (1 - ARC_NODES) + (old - new)[:, -1:] * ARC_NODES
    kept = mapping.arcs[:, ~domain.behind_layer[mapping.curved_facets]]
    rounded = replace(mesh, arcs=np.concatenate([kept, as_real(new)], axis=1))
    return mesh if len(rounded.mapping().folded_cells) else rounded


def _with_exact_sides(mesh: MeshTriCurved, seams: Seams, period: float) -> MeshTriCurved:
    """Return the mesh of a cell without the rounding of its sides, which refining would enlarge."""
    points, (left, right) = mesh.p.copy(), seams.sides(mesh)
    start = points[0].min()
    points[0, left.vertices[:2]], points[0, right.vertices[:2]] = start, start + period
    points[1, right.vertices[:2]] = points[1, left.vertices[:2]]
    return replace(mesh, doflocs=points)


def _scatterer_box(domain: Domain, mapping: BlendedMapping) -> ndarray:
    """Return the box around the walls and the materials; without any, around the mesh."""
    mesh = domain.mesh
    is_part = np.zeros(mesh.nfacets, dtype=bool)
    is_part[mesh.t2f[:, domain.is_scatterer]] = True
    for wall in domain.walls:
        is_part[wall.sides.facets] |= not wall.is_ground
    is_inside = ~domain.in_layer[mesh.f2t[0]]
    facets = np.flatnonzero(is_part & is_inside if (is_part & is_inside).any() else is_inside)
    return box_around(mapping.along_facets(np.linspace(0, 1, 3), facets)[0].reshape(2, -1))


class GivenMesh:
    """A problem on a user's mesh at one wavenumber, in a form that survives refinement.

    Attributes
    ----------
    mesh
        A copy, with a name for each group that the problem uses.
    keywords
        The problem's keywords, for that copy.
    domain
        The domain on the user's mesh itself, whose triangles and facets have the same numbers.
    cell
        The cell of a grating, or None.
    box
        The box (2, 2) around the scatterers.
    """

    def __init__(self, problem: Problem, k: float) -> None:
        self.k, self.domain = k, problem.domain(k)
        seams, period = cell_seams(self.domain), self.domain.period  # checks the closures too
        mesh = _with_round_edge(MeshTriCurved.from_mesh(problem.mesh), self.domain)
        self.cell = None
        if period is not None:
            mesh = _with_exact_sides(mesh, seams, period)
            lower, upper = box_around(mesh.p)
            self.cell = PeriodicCell(lower, np.diag(upper - lower), [0])
        self.box = _scatterer_box(self.domain, mesh.mapping())

        walls = dict(problem.keywords["boundaries"] or {})
        materials = dict(problem.keywords["materials"] or {})
        for key in [key for key in walls if not isinstance(key, str)]:  # numbers would go stale
            mesh = mesh.with_boundaries({str(key): selected_facets(problem.mesh, key)})
            walls[str(key)] = walls.pop(key)
        if "pml" in materials:
            mesh = mesh.with_subdomains({_LAYER_MATERIAL: mesh.subdomains["pml"]})
            materials[_LAYER_MATERIAL] = materials.pop("pml")
        self.mesh = mesh
        self.keywords: Keywords = problem.keywords | {"boundaries": walls, "materials": materials}
        self.keywords["tolerance"] = None
