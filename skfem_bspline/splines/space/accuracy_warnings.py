"""Warnings for degrees and conditions that suit Lagrange elements, but spoil splines."""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ...meshing.ridges import Turns
from ...runtime.arguments import point_text
from ...runtime.reporting import warn
from .boundary import facets_of
from .component_space import ComponentData
from .scalar import ScalarSpace

_CURVE_TURN = 0.6
"""A kink at which the boundary turns by less than this, in radians, may lie on a curve."""
_CURVE_KINKS = 3
"""A polygon is taken to stand for a curve if it has this many such kinks."""
_THIN_FOR_MULTIPLIERS = 2e4
"""Beyond this aspect ratio, multipliers can enforce a condition that only rounding has made."""
_LEAST_TETRAHEDRAL_DEGREE = 6
"""Below it, C^1 splines lock on gmsh's meshes: at degree 5 a clamped cube is off by 90 %."""


def warn_of_low_degree(splines: ScalarSpace) -> None:
    """Warn where the space loses approximation order (de Boor and Jia, 1993), or digits."""
    r, d = int(splines.exact_orders.max()), splines.degree
    if splines.mapping.dim == 3:
        if r > 0 and d < _LEAST_TETRAHEDRAL_DEGREE:
            warn(
                f"Splines of degree {d} and smoothness 1 lock on tetrahedra: they have too few "
                "functions, and the result can be far off however fine the mesh. Raise the degree "
                f"to {_LEAST_TETRAHEDRAL_DEGREE} or more, or use smoothness=0."
            )
    elif r > 0 and d < 3 * r + 2:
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


class _Words(NamedTuple):
    """What the warnings say in a plane, or in space."""

    fault: str
    ridge: str
    for_smooth: str
    for_slip: str


_FIT = "Fit the curve, with MeshTriCurved.from_mesh(mesh, corner_angle=0.6)"
_WORDS = {
    2: _Words("a polygon that seems to stand for a curve", "a vertex", _FIT, _FIT),
    3: _Words(
        "a polyhedron that seems to stand for a curved surface",
        "an edge",
        "Mesh it at a higher order and name it in interfaces=",
        "Mesh it at a higher order",
    ),
}


def warn_of_polygon(splines: ScalarSpace, data: ComponentData) -> None:
    """Warn where values on flat facets pin the gradient at the kinks of a would-be curved wall."""
    facets = np.setdiff1d(facets_of(data.values), facets_of(data.normals))
    where = _would_be_curve(splines, facets) if splines.smoothness >= 1 else ""
    if where:
        words = _WORDS[splines.mapping.dim]
        warn(
            f"The boundary is {words.fault}, as at {where}. Dirichlet data on both sides of "
            f"{words.ridge} pin the gradient of a smooth spline there: a supported plate acts as "
            f"clamped, and refining does not help. {words.for_smooth}, or use smoothness=0."
        )


def warn_of_slip_on_polygon(splines: ScalarSpace, facets: ndarray) -> None:
    """Warn where u . n on flat facets pins more of u at the kinks of a would-be curved wall."""
    where = _would_be_curve(splines, facets)
    if where:
        words = _WORDS[splines.mapping.dim]
        warn(
            f"The boundary is {words.fault}, as at {where}. A normal_component on both sides of "
            f"{words.ridge} fixes the flow across it too: the wall sticks, and refining does not "
            f"help. {words.for_slip}."
        )


def _would_be_curve(splines: ScalarSpace, facets: ndarray) -> str:
    """Return, as text, a place where some flat facets seem to follow a curve; else nothing."""
    facets = facets[~np.isin(facets, splines.mapping.curved_facets)]
    if not len(facets):
        return ""
    turns = Turns.of(splines.mesh, facets)
    kinks = np.flatnonzero((turns.rounding <= turns.angles) & (turns.angles < _CURVE_TURN))
    return point_text(turns.points[:, kinks[0]]) if len(kinks) >= _CURVE_KINKS else ""
