"""The closure by walls with the first-order absorbing condition, whose law brings their form."""

import numpy as np
from numpy import ndarray

from ...media.conditions import Absorbing
from ...meshing.shapes.pieces import as_complex
from ...meshing.sides import SidePoints, Sides
from ...meshing.topology import paired_ends
from ...splines.assembly.summands import Summand
from ..domain import Domain
from ..forms.traces import Trace
from ..forms.walls import load_on
from ..pml import X, Y
from .closure import Closure, is_beyond_mesh


def _curvatures(domain: Domain, sides: Sides) -> ndarray:
    """Return the mean curvature (sides, 1) of a wall, with half of the turn at each of its ends."""
    points = SidePoints(domain.mapping, sides, np.array([0.0, 1.0]))
    tangents, normals = as_complex(points.tangents), as_complex(points.normals)
    turns = np.abs(np.angle(tangents[:, 1] / tangents[:, 0]))
    first, second = paired_ends(domain.mesh.facets[:, sides.facets].ravel())
    kinks = np.abs(np.angle(normals.T.ravel()[first] / normals.T.ravel()[second]))
    turns += np.bincount(np.append(first, second) % len(sides), np.tile(kinks / 2, 2), len(sides))
    return (turns / points.speed.mean(axis=1))[:, None]


class AbsorbingWalls(Closure):
    """The walls with `Absorbing()`. They give a far field, but no values beyond the mesh."""

    def __init__(self, domain: Domain) -> None:
        super().__init__(domain)
        self.facets = np.concatenate([wall.sides.facets for wall in domain.walls_with(Absorbing)])

    @classmethod
    def applies_to(cls, domain: Domain) -> bool:
        return bool(domain.walls_with(Absorbing))

    def reflection_load(self, k: float, coefficients: ndarray) -> list[Summand]:
        """Return the load of the next terms of the exact condition (Engquist and Majda, 1977).

        With the local wavenumber K, the arc length s and the curvature c, an outgoing wave has
        du/dn = i K u + i / (2 K) d2u/ds2 - c u / 2, and so on.
        """
        domain, loads = self.domain, []
        for wall in domain.walls_with(Absorbing):
            sides = wall.sides[~domain.behind_layer[wall.sides.facets]]
            if not len(sides):
                continue
            trace = Trace.on(domain, sides)
            u, medium = trace.basis.interpolate(coefficients), trace.medium
            tangents = np.array([-trace.normals[1], trace.normals[0]])
            along = (u.grad * tangents).sum(axis=0) * 0.5j / (k * medium.refraction)
            flux = -medium.compliance * along * tangents
            bending = -medium.compliance * _curvatures(domain, sides) / 2 * np.asarray(u)
            loads += load_on(trace, {((),): bending, (X,): flux[0], (Y,): flux[1]})
        return loads

    def reflection_remedy(self, k: float) -> str:
        return (
            "Absorbing() reflects oblique and curved waves, which no mesh can mend. Use a PML, or "
            "a Port at the end of a duct"
        )

    def is_beyond(self, x: ndarray) -> ndarray:
        return is_beyond_mesh(self.domain, x)
