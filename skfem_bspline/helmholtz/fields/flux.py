"""The power through a named line or wall: the integral of Im(conj(U) a grad U . n) / k."""

import numpy as np
from numpy import ndarray
from skfem import Mesh

from ...media.incident import source_positions
from ...meshing.sides import Sides
from ...meshing.topology import centroids, components, named_facets
from .everywhere import FieldEverywhere


def _behind(mesh: Mesh, name: str, facets: ndarray) -> ndarray:
    """Tell which triangles lie behind a named line, of which these facets are inside the mesh."""
    if name in (mesh.subdomains or {}):
        is_behind = np.isin(np.arange(mesh.nelements), mesh.subdomains[name])
    else:
        is_joined = mesh.f2t[1] >= 0
        is_joined[named_facets(mesh, name)] = False
        parts, x = components(mesh.nelements, mesh.f2t[:, is_joined]), centroids(mesh)
        is_behind = parts != parts[np.argmin(x[0] + 1e-3 * x[1])]
    if np.equal(*is_behind[mesh.f2t[:, facets]]).any():
        raise ValueError(
            f"The boundary {name!r} does not part the mesh, so it has no front and back. Give its "
            "points as a polyline instead."
        )
    return is_behind


def _through_line(field: FieldEverywhere, name: str, facets: ndarray) -> float:
    """Return the power through some facets inside the mesh.

    It comes from the weak form on the triangles behind them, unless power enters or leaves those in
    another way. Then it comes from the gradient, which is less accurate.
    """
    domain, mesh, total = field.domain, field.domain.mesh, field.in_mesh
    is_behind, cutoff = _behind(mesh, name, facets), np.zeros(mesh.nvertices)
    cutoff[mesh.facets[:, facets]] = 1
    beside = np.flatnonzero(is_behind & cutoff[mesh.t].any(axis=0))
    is_leaky = domain.jumps(is_behind)
    is_leaky[facets] = False
    for closure in field.closures:
        is_leaky[closure.outlets] = True
    for wall in domain.walls:
        is_leaky[wall.sides.facets] = not wall.law.is_homogeneous
    sources = domain.basis.locator.find(source_positions(total.incidence.whole_wave))
    has_source = total.source is not None or np.isin(sources, beside).any()
    if has_source or cutoff[mesh.facets[:, is_leaky]].any() or domain.in_layer[beside].any():
        fronts = np.where(is_behind[mesh.f2t[0, facets]], *mesh.f2t[::-1, facets])
        return total.outflow(Sides(mesh, facets, fronts))
    return -total.inflow(beside, cutoff, domain.walls)


def flux_into(field: FieldEverywhere, name: str) -> float:
    """Return the power that flows into a named wall, or into what a named line closes off."""
    domain, mesh, total = field.domain, field.domain.mesh, field.in_mesh
    facets, power = named_facets(mesh, name), 0.0
    sides = Sides.of(mesh, facets)
    facets = np.unique(sides.facets[~domain.in_layer[sides.cells]])
    for wall in domain.walls:
        part = wall.part(np.isin(wall.sides.facets, facets) & ~domain.in_layer[wall.sides.cells])
        facets = np.setdiff1d(facets, part.sides.facets)
        # A condition gives the flux more accurately than the slope of the spline does.
        if wall.law.gives_power and len(part.sides):
            power += float(total.into_wall_at_ends(wall.law, part.sides).sum())
        else:
            power += total.outflow(part.sides)
    is_inner = mesh.f2t[1, facets] >= 0
    power += total.outflow(Sides.of(mesh, facets[~is_inner]))
    if is_inner.any():
        power += _through_line(field, name, facets[is_inner])
    return power
