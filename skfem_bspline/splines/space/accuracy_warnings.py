"""Warnings for degrees and conditions that suit Lagrange elements, but spoil splines."""

import numpy as np
from numpy import ndarray

from ...meshing.topology import paired_ends, turns_between
from ...runtime.arguments import point_text
from ...runtime.reporting import warn
from .boundary import facets_of
from .component_space import ComponentData
from .scalar import ScalarSpace

_CURVE_TURN = 0.6
"""A vertex at which the boundary turns by less than this, in radians, may be a point of a curve."""
_CURVE_VERTICES = 3
"""A polygon is taken to stand for a curve if it has this many such vertices."""
_THIN_FOR_MULTIPLIERS = 2e4
"""Beyond this aspect ratio, multipliers can enforce a condition that only rounding has made."""


def warn_of_low_degree(splines: ScalarSpace) -> None:
    """Warn where the space loses approximation order (de Boor and Jia, 1993), or digits."""
    r, d = int(splines.exact_orders.max()), splines.degree
    if r > 0 and d < 3 * r + 2:
        warn(
            f"Splines of degree {d} and smoothness {r} lose approximation order on many "
            f"meshes, and can lock. The full order {d + 1} is certain from degree 3 r + 2 = "
            f"{3 * r + 2} on: raise the degree, or lower the smoothness."
        )
    elif r > 0 and d < 4 * r + 1:
        aspect = (splines.mesh.params() ** 2 / (2 * splines.mapping.volumes)).max()
        if aspect > _THIN_FOR_MULTIPLIERS:
            warn(
                f"The mesh has a triangle with the aspect ratio {aspect:.0e}. Below the degree "
                f"4 r + 1 = {4 * r + 1}, rounding can spoil the derivatives of a spline there: "
                "raise the degree, or lower the smoothness."
            )


def warn_of_polygon(splines: ScalarSpace, data: ComponentData) -> None:
    """Warn where values on straight edges pin the gradient at the vertices of a would-be curve."""
    facets = np.setdiff1d(facets_of(data.values), facets_of(data.normals))
    where = _would_be_curve(splines, facets) if splines.smoothness >= 1 else ""
    if where:
        warn(
            f"The boundary is a polygon that seems to stand for a curve, as at {where}. Dirichlet "
            "data on both sides of a vertex pin the gradient of a smooth spline there: a supported "
            "plate acts as clamped, and refining does not help. Fit the curve, with "
            "MeshTriCurved.from_mesh(mesh, corner_angle=0.6), or use smoothness=0."
        )


def warn_of_slip_on_polygon(splines: ScalarSpace, facets: ndarray) -> None:
    """Warn where u . n on straight edges pins all of u at the vertices of a would-be curve."""
    where = _would_be_curve(splines, facets)
    if where:
        warn(
            f"The boundary is a polygon that seems to stand for a curve, as at {where}. A "
            "normal_component on both sides of a vertex fixes the whole vector there: the wall "
            "sticks, and refining does not help. Fit the curve, with "
            "MeshTriCurved.from_mesh(mesh, corner_angle=0.6)."
        )


def _would_be_curve(splines: ScalarSpace, facets: ndarray) -> str:
    """Return, as text, a vertex where some straight facets seem to follow a curve; else nothing."""
    mesh = splines.mesh
    facets = facets[~splines.is_arc[facets]]
    if not len(facets):
        return ""
    ends = mesh.facets[:, facets].ravel()
    z = mesh.p[0, ends] + 1j * mesh.p[1, ends]
    away = np.roll(z, len(facets)) - z  # from each end of a facet to its other end
    first, second = paired_ends(ends)
    turns, rounding = turns_between(mesh, away[first], away[second])
    kinks = ends[first[(rounding <= turns) & (turns < _CURVE_TURN)]]
    return point_text(mesh.p[:, kinks[0]]) if len(kinks) >= _CURVE_VERTICES else ""
