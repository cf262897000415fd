"""The power that crosses a line."""

from collections.abc import Callable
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
from ..radiation.mesh_field import TotalField


def flux_across(
    path: ndarray, mesh: Mesh, k: float, sampled: Callable[[ndarray], tuple[ndarray, ndarray]]
) -> float:
    """Return the power that crosses a polyline (n, 2) from its left to its right.

    `sampled` takes points (2, m) to U and density^-1 grad U.
    """
    edges, power = shapely.linestrings(mesh.p[:, mesh.facets].T), 0.0
    tree = shapely.STRtree(edges)
    for start, end in pairwise(as_complex(path.T)):
        if start == end:
            continue
        line, direction = shapely.linestrings(*as_real(np.array([start, end]))), end - start
        cuts = shapely.get_coordinates(shapely.intersection(edges[tree.query(line)], line))
        t = np.union1d([0, 1], ((as_complex(cuts.T) - start) / direction).real.clip(0, 1).round(13))

        def integrands(t: ndarray, start: complex = start, step: complex = direction) -> ndarray:
            u, flux = sampled(as_real(start + step * t))
            # The real part keeps a path without any flux from being refined for its rounding.
            across = u.conj() * (step.imag * flux[0] - step.real * flux[1]) / k
            return (across + (np.abs(u) * np.hypot(*np.abs(flux))) * 2 * abs(step) / k)[None]

        nodes, weights = panel_rule(t, 3 / (k * abs(direction)), integrands)
        power += integrands(nodes)[0].imag @ weights
    return float(power)


def _behind(mesh: Mesh, name: str, facets: ndarray) -> ndarray:
    """Tell which triangles lie behind some facets inside the mesh."""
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


def _through_line(total: TotalField, name: str, facets: ndarray, has_source: bool) -> float:
    """Return the power through facets inside the mesh: weakly, unless more enters beside them."""
    setting, mesh = total.setting, total.setting.mesh
    is_behind, cutoff = _behind(mesh, name, facets), np.zeros(mesh.nvertices)
    cutoff[mesh.facets[:, facets]] = 1
    beside = np.flatnonzero(is_behind & cutoff[mesh.t].any(axis=0))
    is_leaky = np.not_equal(*is_behind[mesh.f2t]) & (mesh.f2t[1] >= 0)
    is_leaky[facets] = False
    for wall in setting.walls:
        is_leaky[wall.sides.facets] = not wall.law.is_homogeneous
    sources = setting.basis.locator.find(source_positions(total.own.wave))
    if (
        has_source
        or cutoff[mesh.facets[:, is_leaky]].any()
        or setting.in_layer[beside].any()
        or np.isin(sources, beside).any()
    ):
        fronts = np.where(is_behind[mesh.f2t[0, facets]], *mesh.f2t[::-1, facets])
        return total.outflow(Sides(mesh, facets, fronts))
    return -total.inflow(beside, cutoff, setting.walls)


def flux_into(total: TotalField, name: str, has_source: bool) -> float:
    """Return the power that flows into a named wall, or into what a named line closes off."""
    setting, mesh = total.setting, total.setting.mesh
    facets, power = named_facets(mesh, name), 0.0
    facets = facets[~setting.in_layer[mesh.f2t[0, facets]]]
    for wall in setting.walls:
        own = wall.part(facets)
        facets = np.setdiff1d(facets, own.sides.facets)
        # A condition gives the flux more accurately than the slope of the spline does.
        power += total.lost_on([own]) if wall.law.is_homogeneous else total.outflow(own.sides)
    is_inner = mesh.f2t[1, facets] >= 0
    power += total.outflow(Sides.of(mesh, facets[~is_inner]))
    return power + (
        _through_line(total, name, facets[is_inner], has_source) if is_inner.any() else 0
    )
