"""Where the strata and the grounds of a background lie in a mesh."""

import numpy as np
from numpy import ndarray
from skfem import Mesh

from ..media.background import Background, outward
from ..meshing.mapping import BlendedMapping
from ..meshing.topology import centroids
from ..runtime.arguments import point_text

_ON_LINE = 1e-7
"""How far from an interface, relative to the mesh, a rounded vertex may lie."""


def line_slack(mesh: Mesh) -> float:
    """Return the distance within which a vertex lies on a straight line."""
    return _ON_LINE * float(np.ptp(mesh.p, axis=1).max())


def inner_points(mapping: BlendedMapping) -> ndarray:
    """Return a point in each triangle, shape (2, triangles); a curved sliver lacks its centroid."""
    x, curved = centroids(mapping.mesh), np.flatnonzero(mapping.is_curved)
    x[:, curved] = mapping.F(np.full((2, 1), 1 / 3), curved)[..., 0]
    return x


def triangle_strata(mapping: BlendedMapping, background: Background) -> ndarray:
    """Return the stratum of each triangle, or raise an error if the mesh ignores an interface."""
    mesh, heights, x = mapping.mesh, np.array(background.heights), inner_points(mapping)
    strata = np.searchsorted(-heights, -x[1])
    bounds, slack, y = np.r_[np.inf, heights, -np.inf], line_slack(mesh), mesh.p[1, mesh.t]
    is_cut = ((y > bounds[strata] + slack) | (y < bounds[strata + 1] - slack)).any(axis=0)
    if is_cut.any():
        raise ValueError(
            "An interface of the background cuts the triangle at "
            f"{point_text(x[:, is_cut.argmax()])}. The mesh needs edges at the heights "
            f"{heights.tolist()}: make it with scattering_mesh(..., heights=)."
        )
    return strata


def on_ground(mesh: Mesh, background: Background, side: int) -> ndarray:
    """Tell which boundary facets lie on the wall that ends a background on one side, or in it."""
    depths = outward(side) * (mesh.p[1, mesh.facets] - background.heights[side])
    # The shortest edges of an obstacle that stands on the ground are within any slack.
    is_flat = np.ptp(depths, axis=0) <= 1e-4 * np.ptp(mesh.p[0, mesh.facets], axis=0)
    return (depths.mean(axis=0) > -line_slack(mesh) * is_flat) & (mesh.f2t[1] < 0)
