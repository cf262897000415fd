"""The power that crosses a line: the integral of Im(conj(U) density^-1 grad U . n) / k."""

from functools import partial
from itertools import pairwise

import numpy as np
import shapely
from numpy import ndarray
from skfem import Mesh

from ...media.incident import source_positions
from ...meshing.shapes.pieces import as_complex, as_real
from ...meshing.sides import Sides
from ...meshing.topology import centroids, components, named_facets
from ...numerics.panel_quadrature import panel_rule
from .everywhere import FieldEverywhere


def _power_density(field: FieldEverywhere, start: complex, step: complex, t: ndarray) -> ndarray:
    """Return, at the points start + t step, a function (1, m) whose imaginary part is the power.

    Its real part is large, which keeps a path without any flux from being refined for rounding.
    """
    U, flux = field.total_and_flux(as_real(start + step * t))
    across = U.conj() * (step.imag * flux[0] - step.real * flux[1])
    bound = 2 * abs(step) * np.abs(U) * np.hypot(*np.abs(flux))
    return (across + bound)[None] / field.in_mesh.k.real


def flux_across(field: FieldEverywhere, path: ndarray) -> float:
    """Return the power that crosses a polyline (n, 2) from its left to its right."""
    mesh, power = field.domain.mesh, 0.0
    edges = shapely.linestrings(mesh.p[:, mesh.facets].T)
    tree = shapely.STRtree(edges)
    for start, end in pairwise(as_complex(path.T)):
        if start == end:
            continue
        line, step = shapely.linestrings(*as_real(np.array([start, end]))), end - start
        cuts = shapely.get_coordinates(shapely.intersection(edges[tree.query(line)], line))
        t = np.union1d([0, 1], ((as_complex(cuts.T) - start) / step).real.clip(0, 1).round(13))
        density = partial(_power_density, field, start, step)
        nodes, weights = panel_rule(t, 3 / (field.in_mesh.k.real * abs(step)), density)
        power += density(nodes)[0].imag @ weights
    return float(power)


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
    facets = facets[~domain.in_layer[mesh.f2t[0, facets]]]
    for wall in domain.walls:
        part = wall.part(np.isin(wall.sides.facets, facets))
        facets = np.setdiff1d(facets, part.sides.facets)
        # A condition gives the flux more accurately than the slope of the spline does.
        power += total.lost_on([part]) if wall.law.is_homogeneous else total.outflow(part.sides)
    is_inner = mesh.f2t[1, facets] >= 0
    power += total.outflow(Sides.of(mesh, facets[~is_inner]))
    if is_inner.any():
        power += _through_line(field, name, facets[is_inner])
    return power
