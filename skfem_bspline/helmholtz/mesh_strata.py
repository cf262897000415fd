"""Whether a mesh matches its PML and its background, and where those lie in it."""

import numpy as np
from numpy import ndarray
from skfem import Mesh

from ..media.background import BOTTOM, TOP, Background, outward
from ..meshing.mapping import BlendedMapping
from ..meshing.periodic import seams_of
from ..meshing.topology import centroids, components
from ..runtime.arguments import point_text
from .pml import ON_EDGE, PML, reaches_layer

_ON_LINE = 1e-7
"""How far from an interface, relative to the mesh, a rounded vertex may lie."""


def behind_layer(mapping: BlendedMapping, pml: PML | None) -> ndarray:
    """Tell which facets lie on the outer edge of a layer, or raise an error if it does not fit."""
    mesh = mapping.mesh
    found = np.zeros(mesh.nfacets, dtype=bool)
    if pml is None:
        return found
    depths, boundary = pml.depth(mesh.p), mesh.boundary_facets()
    ends = mesh.facets[:, boundary]
    # On a circle, a chord's midpoint lies a little inside; across a corner, far inside.
    middle = pml.depth(mapping.along_facets(np.array([0.5]), boundary)[0][..., 0])
    is_behind = (np.abs(depths[ends] - 1) <= ON_EDGE).all(axis=0) & (middle > 0.5)
    found[boundary[is_behind]] = True

    corners = mesh.p[:, mesh.t].reshape(2, -1)
    extent = f"{point_text(corners.min(axis=1))} to {point_text(corners.max(axis=1))}"
    problem = ""
    if depths[mesh.t].max() > 1 + ON_EDGE:
        problem = f"the mesh, from {extent}, reaches beyond the layer's outer edge"
    elif not is_behind.any() or _falls_short(pml, corners):
        problem = f"the mesh, from {extent}, does not reach the layer's outer edge"
    elif "pml" in (mesh.subdomains or {}) and not _begins_with_subdomain(mesh, pml, depths):
        problem = "the layer's inner edge is not where the subdomain 'pml' begins"
    if problem:
        raise ValueError(
            f"{pml!r} does not match the mesh: {problem}. Use the PML that the mesh was made "
            "for, or CartesianPML.from_mesh(mesh)."
        )

    loop_of = components(mesh.p.shape[1], ends)
    is_hole = ~np.isin(loop_of[ends[0]], loop_of[ends[0, is_behind]])
    if len(deep := ends[0, is_hole & (depths[ends[0]] > ON_EDGE)]):
        raise ValueError(
            f"An obstacle reaches into the PML layer, at {point_text(mesh.p[:, deep[0]])}. "
            "Move it, or enlarge the inner box of the PML."
        )
    return found


def _begins_with_subdomain(mesh: Mesh, pml: PML, depths: ndarray) -> bool:
    """Tell whether the subdomain "pml" is the layer, but for triangles that its edge cuts."""
    is_named = np.isin(np.arange(mesh.nelements), mesh.subdomains["pml"])
    in_layer = reaches_layer(pml, mesh)
    is_within = in_layer & (depths[mesh.t].min(axis=0) >= -ON_EDGE)
    is_border = (is_named[mesh.f2t[0]] != is_named[mesh.f2t[1]]) & (mesh.f2t[1] >= 0)
    border = depths[mesh.facets[:, is_border]]
    is_parallel = border.size and np.ptp(border) < ON_EDGE < np.abs(border).max()
    return not (is_parallel or np.where(is_named, ~in_layer, is_within).any())


def _falls_short(pml: PML, corners: ndarray) -> bool:
    """Tell whether a box-shaped layer has a side that the mesh does not reach."""
    if pml.widths.size == 1:
        return False
    box = pml.outlines()[1].outline
    gaps = np.array([corners.min(axis=1) - box.min(axis=1), box.max(axis=1) - corners.max(axis=1)])
    return bool(((gaps > ON_EDGE * pml.widths) & (gaps < pml.widths * (1 - ON_EDGE))).any())


def line_slack(mesh: Mesh) -> float:
    """Return the distance within which a vertex lies on a straight line."""
    return _ON_LINE * float(np.ptp(mesh.p, axis=1).max())


def triangle_strata(mapping: BlendedMapping, pml: PML | None, background: Background) -> ndarray:
    """Return the stratum of each triangle, or raise an error if the mesh ignores an interface."""
    mesh = mapping.mesh
    if not background.heights:
        return np.zeros(mesh.nelements, dtype=int)
    heights, slack = np.array(background.heights), line_slack(mesh)
    middles = centroids(mesh)
    curved = np.flatnonzero(mapping.is_curved)  # a sliver's straight triangle can be elsewhere
    middles[:, curved] = mapping.F(np.full((2, 1), 1 / 3), curved)[..., 0]
    strata, bounds = np.searchsorted(-heights, -middles[1]), np.r_[np.inf, heights, -np.inf]
    y = mesh.p[1, mesh.t]
    if (is_cut := ((y > bounds[strata] + slack) | (y < bounds[strata + 1] - slack)).any(0)).any():
        raise ValueError(
            f"An interface of the background cuts the triangle at "
            f"{point_text(middles[:, is_cut.argmax()])}. The mesh needs edges at the heights "
            f"{heights.tolist()}: make it with scattering_mesh(..., heights=)."
        )
    if pml is not None:
        x = middles[:, reaches_layer(pml, mesh)]
        shifts = pml.stretch(x).imag[1]
        is_early = np.where(
            shifts > 0, x[1] < heights[TOP], (shifts < 0) & (x[1] > heights[BOTTOM])
        )
        x_on = mesh.p[:, (np.abs(mesh.p[1, :, None] - heights) <= slack).any(axis=1)]
        if is_early.any() or (np.abs(pml.stretch(x_on).imag[1]) > slack * pml.strength).any():
            raise ValueError(
                f"{pml!r} stretches the heights of the background's interfaces, "
                f"{heights.tolist()}. Use a CartesianPML whose inner box spans them all; on the "
                "side of a ground it needs no layer."
            )
    return strata


def on_ground(mesh: Mesh, background: Background, side: int) -> ndarray:
    """Tell which facets lie on the wall that ends a background on one side, or within it."""
    if not background.is_wall[side]:
        return np.zeros(mesh.nfacets, dtype=bool)
    depths = outward(side) * (mesh.p[1, mesh.facets] - background.heights[side])
    # The shortest edges of an obstacle that stands on the ground are within any slack.
    is_flat = np.ptp(depths, axis=0) <= 1e-4 * np.ptp(mesh.p[0, mesh.facets], axis=0)
    return depths.mean(axis=0) > -line_slack(mesh) * is_flat


def cell_sides(
    mapping: BlendedMapping, period: float, is_open: ndarray
) -> tuple[ndarray, list[ndarray]]:
    """Return the pairs (2, n) of left and right facets, and those of the top and of the bottom.

    Only the facets that `is_open` marks are looked at.
    """
    mesh, slack = mapping.mesh, line_slack(mapping.mesh)
    lower, upper = mesh.p.min(axis=1), mesh.p.max(axis=1)
    (left, bottom), (right, top) = (
        [
            np.flatnonzero(is_open & (np.abs(x[mesh.facets] - end) <= slack).all(axis=0))
            for x, end in zip(mesh.p, ends)
        ]
        for ends in (lower, upper)
    )
    if abs(upper[0] - lower[0] - period) > slack or not len(left) * len(right):
        raise ValueError(
            f"With period={period:g}, the mesh must be one cell between two vertical sides that "
            f"have no condition, but it reaches from x = {lower[0]:g} to {upper[0]:g}. Make it "
            "with scattering_mesh(..., periodic=[0])."
        )
    return seams_of(mapping, [(left, right)]).facets, [own for own in (top, bottom) if len(own)]
