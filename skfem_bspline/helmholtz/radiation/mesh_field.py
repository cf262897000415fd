"""A spline plus the background's own field, and the power that this loses."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

from ...bernstein.evaluation import REFERENCE_SLOPES, Derivative, bernstein_values
from ...media.background import BackgroundField
from ...media.conditions import Impedance
from ...meshing.sides import Sides
from ...splines.evaluation import at_points, chunks, values_on
from ..domain import Setting, Wall
from ..forms.walls import Trace

WITH_GRADIENT: list[Derivative] = [(), (0,), (1,)]


def is_passive(setting: Setting) -> bool:
    """Tell whether every wall before the layer has a condition on the total field."""
    return all(
        w.law.is_homogeneous or setting.behind_layer[w.sides.facets].all() for w in setting.walls
    )


def cutoff_slopes(setting: Setting, triangles: ndarray, cutoff: ndarray) -> ndarray:
    """Return the gradient (2, triangles, points) of a function that is given at the vertices."""
    slopes = REFERENCE_SLOPES @ cutoff[setting.mesh.t[:, triangles]]
    return np.einsum("ijtq,it->jtq", setting.mapping.invDF(setting.basis.X, triangles), slopes)


@dataclass(frozen=True)
class TotalField:
    """U = u + w within the mesh. Powers are per intensity of a unit plane wave in free space."""

    setting: Setting
    coefficients: ndarray
    own: BackgroundField

    def on(self, triangles: ndarray, X: ndarray, x: ndarray) -> ndarray:
        """Return U and its gradient, (3, triangles, m), at the images x of reference points X."""
        basis, strata = self.setting.basis, self.setting.stratum_of[triangles, None]
        values = [values_on(basis, self.coefficients, triangles, X, d) for d in WITH_GRADIENT]
        return values + self.own.at(x, strata)

    def at(self, x: ndarray, triangles: ndarray) -> tuple[ndarray, ndarray]:
        """Return U and density^-1 grad U at points (2, m) of the given triangles (m,)."""
        setting, pieces = self.setting, self.coefficients.reshape(self.setting.mesh.nelements, -1).T
        values = self.own.at(x, setting.stratum_of[triangles]) + [
            at_points(setting.mapping, setting.degree, pieces, x, triangles, derivative)
            for derivative in WITH_GRADIENT
        ]
        return values[0], setting.medium(triangles, x[..., None]).flux(values[1:, :, None])[..., 0]

    def lost_in(self, triangles: ndarray, cutoff: ndarray | None = None) -> float:
        """Return the power that some triangles absorb, weighted by values at the vertices.

        With a = 1 / density, that is the integral of k Im(a index^2) |U|^2 - Im(a) |grad U|^2 / k.
        Unlike the flux around them, it has no terms that cancel.
        """
        setting, (X, W), k = self.setting, self.setting.basis.quadrature, self.own.k.real
        power, triangles = 0.0, triangles[setting.material_of[triangles] > 0]
        for own in (triangles[part] for part in chunks(len(triangles), len(W))):
            if not (medium := setting.medium(own, x := setting.mapping.F(X, own))).is_lossless:
                values = self.on(own, X, x)
                loss = k * medium.mass.imag * np.abs(values[0]) ** 2
                slopes = values[1:]
                loss -= (
                    np.einsum("itq,ijtq,jtq->tq", slopes.conj(), medium.tensor.imag, slopes).real
                    / k
                )
                if cutoff is not None:
                    loss *= cutoff[setting.mesh.t[:, own]].T @ bernstein_values(1, X)
                power += (loss * np.abs(setting.mapping.detDF(X, own)) * W).sum()
        return float(power)

    def _along(self, trace: Trace) -> ndarray:
        spline = trace.basis.interpolate(self.coefficients)
        return np.array([spline, *spline.grad]) + self.own.at(trace.x, trace.strata)

    def lost_on(self, walls: Iterable[Wall], cutoff: ndarray | None = None) -> float:
        """Return the same for walls: the integral of Re(a beta) |U|^2."""
        power = 0.0
        for wall in walls:
            if isinstance(wall.condition, Impedance) and len(wall.sides):
                trace = Trace.on(self.setting, wall.sides)
                loss = (
                    wall.law.admittance(trace.medium, trace.x).real
                    * np.abs(self._along(trace)[0]) ** 2
                )
                if cutoff is not None:
                    (t,) = trace.basis.X
                    loss *= cutoff[wall.sides.vertices[:2]].T @ [1 - t, t]
                power += (loss * trace.basis.dx).sum()
        return float(power)

    def inflow(self, triangles: ndarray, cutoff: ndarray, walls: Iterable[Wall]) -> float:
        """Return the power that leaves some triangles where a cutoff at their vertices is 1.

        That is what flows up the cutoff's slope, less what they and these walls absorb on the way.
        It is the weak form, so corners and the slope's larger error do not spoil it.
        """
        setting, (X, W) = self.setting, self.setting.basis.quadrature
        triangles = triangles[cutoff[setting.mesh.t[:, triangles]].any(axis=0)]
        ring = triangles[np.ptp(cutoff[setting.mesh.t[:, triangles]], axis=0) > 0]
        x, dx = setting.mapping.F(X, ring), np.abs(setting.mapping.detDF(X, ring)) * W
        values, slope = self.on(ring, X, x), cutoff_slopes(setting, ring, cutoff)
        flux = (setting.medium(ring, x).flux(slope * dx) * values[1:]).sum(axis=0)
        walls = [replace(w, sides=w.sides[np.isin(w.sides.triangles, triangles)]) for w in walls]
        lost = self.lost_in(triangles, cutoff) + self.lost_on(walls, cutoff)
        return float(np.vdot(values[0], flux).imag / self.own.k.real) - lost

    def outflow(self, sides: Sides) -> float:
        """Return the power that leaves some triangles through their sides."""
        if not len(sides):
            return 0.0
        trace = Trace.on(self.setting, sides)
        values = self._along(trace)
        flux = (values[1:] * trace.conormals).sum(axis=0)
        return float((values[0].conj() * flux * trace.basis.dx).sum().imag / self.own.k.real)
