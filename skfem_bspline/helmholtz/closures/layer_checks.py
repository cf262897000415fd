"""Whether a PML fits the mesh and the background of its domain."""

import numpy as np
from numpy import ndarray

from ...media.background import BOTTOM, TOP
from ...meshing.topology import components
from ...runtime.arguments import point_text
from ..domain import Domain
from ..mesh_strata import inner_points, line_slack
from ..pml import ON_EDGE


def _begins_with_subdomain(domain: Domain, depths: ndarray) -> bool:
    """Tell whether the subdomain "pml" is the layer, but for triangles that its edge cuts."""
    mesh = domain.mesh
    is_named = np.isin(np.arange(mesh.nelements), mesh.subdomains["pml"])
    is_within = domain.in_layer & (depths[mesh.t].min(axis=0) >= -ON_EDGE)
    border = depths[mesh.facets[:, domain.jumps(is_named)]]
    is_parallel = border.size and np.ptp(border) < ON_EDGE < np.abs(border).max()
    return not (is_parallel or np.where(is_named, ~domain.in_layer, is_within).any())


def check_edges(domain: Domain, falls_short: bool) -> None:
    """Raise an error unless the layer lies along the outer boundary, clear of all obstacles.

    `falls_short` tells whether the mesh ends within the layer on some side.
    """
    mesh, depths = domain.mesh, domain.pml.depth(domain.mesh.p)
    corners = mesh.p[:, mesh.t].reshape(2, -1)
    extent = f"{point_text(corners.min(axis=1))} to {point_text(corners.max(axis=1))}"
    fault = ""
    if depths[mesh.t].max() > 1 + ON_EDGE:
        fault = f"the mesh, from {extent}, reaches beyond the layer's outer edge"
    elif falls_short or not domain.behind_layer.any():
        fault = f"the mesh, from {extent}, does not reach the layer's outer edge"
    elif "pml" in (mesh.subdomains or {}) and not _begins_with_subdomain(domain, depths):
        fault = "the layer's inner edge is not where the subdomain 'pml' begins"
    if fault:
        raise ValueError(
            f"{domain.pml!r} does not match the mesh: {fault}. Use the PML that the mesh was made "
            "for, or CartesianPML.from_mesh(mesh)."
        )
    ends = mesh.facets[:, mesh.boundary_facets()]
    loop_of = components(mesh.p.shape[1], ends)
    is_hole = ~np.isin(loop_of[ends[0]], loop_of[mesh.facets[0, domain.behind_layer]])
    deep = ends[0, is_hole & (depths[ends[0]] > ON_EDGE)]
    if len(deep):
        raise ValueError(
            f"An obstacle reaches into the PML layer, at {point_text(mesh.p[:, deep[0]])}. "
            "Move it, or enlarge the inner box of the PML."
        )


def is_cut_off(domain: Domain) -> ndarray:
    """Tell which interfaces lie beyond an absorbing stratum in which the mesh ends."""
    background, y, slack = domain.background, domain.mesh.p[1], line_slack(domain.mesh)
    heights, ends = np.array(background.heights), np.array([y.min(), y.max()])
    absorbs = background.is_lossy[background.strata(ends)] & ~background.is_wall[[BOTTOM, TOP]]
    return (absorbs[0] & (heights < ends[0] - slack)) | (absorbs[1] & (heights > ends[1] + slack))


def check_interfaces(domain: Domain) -> None:
    """Raise an error if the layer stretches y anywhere but above and below all interfaces.

    Those that are cut off do not count: their echo is an error that depends on k.
    """
    mesh, pml = domain.mesh, domain.pml
    heights = np.array(domain.background.heights)[~is_cut_off(domain)]
    x, slack = inner_points(domain.mapping)[:, domain.in_layer], line_slack(mesh)
    is_early = pml.stretch(x).imag[1, :, None] * (heights - x[1, :, None]) > 0
    on_interfaces = mesh.p[:, (np.abs(mesh.p[1, :, None] - heights) <= slack).any(axis=1)]
    if is_early.any() or (np.abs(pml.stretch(on_interfaces).imag[1]) > slack * pml.strength).any():
        raise ValueError(
            f"{pml!r} stretches the heights of the background's interfaces, {heights.tolist()}. "
            "Use a CartesianPML whose inner box spans them all; on the side of a ground it needs "
            "no layer."
        )
