"""The total field within the mesh, and the power that it loses and carries.

With a = 1 / density, the power density is Im(conj(U) a grad U) / k, so that a unit plane wave in
free space carries 1 through a unit length.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy import ndarray

from ...bernstein.evaluation import bernstein_values, reference_slopes
from ...bernstein.quadrature import line_quadrature
from ...media.conditions import WallLaw
from ...media.incident import NO_WAVE, PlaneWave, summands
from ...media.materials import Medium, wave_vectors
from ...meshing.sides import SidePoints, Sides
from ...runtime.arguments import Datum
from ...splines.evaluation import at_points, chunks, values_on
from ..domain import Domain, Wall
from ..forms.traces import Trace
from ..incidence import WITH_GRADIENT, Incidence, probes
from ..source_sites import Site


def cutoff_flux(domain: Domain, triangles: ndarray, cutoff: ndarray) -> tuple[ndarray, ndarray]:
    """Return the quadrature points of some triangles, and grad(chi) dx; each (2, triangles, m).

    The cutoff chi is linear on the reference triangle, with these values at the vertices.
    """
    mapping, (X, W) = domain.mapping, domain.basis.quadrature
    slopes = reference_slopes(2) @ cutoff[domain.mesh.t[:, triangles]]
    gradient = np.einsum("ijtq,it->jtq", mapping.invDF(X, triangles), slopes)
    return mapping.F(X, triangles), gradient * np.abs(mapping.detDF(X, triangles)) * W


@dataclass(frozen=True, eq=False)
class MeshField:
    """U = u + w: the spline u with these coefficients, plus the w of the incidence."""

    domain: Domain
    coefficients: ndarray
    incidence: Incidence
    source: Datum | None

    @property
    def k(self) -> complex:
        return self.incidence.k

    @property
    def outgoing(self) -> "MeshField":
        """The spline u alone: the scattered field, plus that of the embedded sources."""
        return replace(self, incidence=Incidence(self.domain, NO_WAVE, self.k))

    def spline_at(self, site: Site) -> ndarray:
        """Return u and its gradient, shape (3,), at the site of a source."""
        pieces = self.coefficients.reshape(self.domain.mesh.nelements, -1)
        return probes(self.domain, site) @ pieces[site.triangle]

    def power_at(self, site: Site, weights: ndarray) -> float:
        """Return the power of a point load with the weights (m, px, py)."""
        U = self.spline_at(site) + self.incidence.at(site.x[:, None])[:, 0]
        return float(np.vdot(weights, U).imag / self.k.real)

    def on(self, triangles: ndarray, x: ndarray, X: ndarray | None = None) -> ndarray:
        """Return U and its gradient, shape (3, triangles, m), at the images x of reference points.

        By default those are the quadrature points.
        """
        basis, strata = self.domain.basis, self.domain.stratum_of[triangles, None]
        X = basis.X if X is None else X
        u = [values_on(basis, self.coefficients, triangles, X, d) for d in WITH_GRADIENT]
        return np.array(u) if self.incidence.is_zero else u + self.incidence.at(x, strata)

    def with_gradient(self, x: ndarray, triangles: ndarray) -> ndarray:
        """Return U and its gradient, shape (3, m), at points (2, m) of the triangles (m,)."""
        domain, pieces = self.domain, self.coefficients.reshape(self.domain.mesh.nelements, -1).T
        spline = partial(at_points, domain.mapping, domain.degree, pieces, x, triangles)
        u = [spline(derivative) for derivative in WITH_GRADIENT]
        return u + self.incidence.at(x, domain.stratum_of[triangles])

    def at(self, x: ndarray, triangles: ndarray) -> tuple[ndarray, ndarray]:
        """Return U (m,) and its flux a grad U (2, m), at points (2, m) of the triangles (m,)."""
        U = self.with_gradient(x, triangles)
        return U[0], self.domain.medium(triangles, x[..., None]).flux(U[1:, :, None])[..., 0]

    def _along(self, trace: Trace) -> ndarray:
        """Return U and its gradient on a trace, shape (3, sides, points)."""
        u = trace.basis.interpolate(self.coefficients)
        return np.array([u, *u.grad]) + self.incidence.at(trace.x, trace.strata)

    def incident_power(self, what: str) -> ndarray:
        """Return the power density (2,) of the one incident plane wave, which `what` needs."""
        parts = summands(self.incidence.whole_wave)
        if len(parts) != 1 or not isinstance(parts[0][1], PlaneWave) or self.source is not None:
            raise ValueError(f"{what} need one incident PlaneWave, and no source.")
        amplitude, angle = parts[0][0], parts[0][1].angle
        if (medium := self.domain.background.incident_medium(angle)) is None:
            raise ValueError(
                f"{what} need a background without loss, in which the wave has one intensity. Use "
                "absorbed_power and flux."
            )
        return abs(amplitude) ** 2 * medium.flux(wave_vectors(medium, 1.0, np.array(angle))).real

    def losses(self, medium: Medium, U: ndarray) -> ndarray:
        """Return k Im(a index^2) |U|^2 - Im(a) |grad U|^2 / k: the power absorbed per area.

        U with its gradient has the shape (3, triangles, m).
        """
        friction = np.einsum("itq,ijtq,jtq->tq", U[1:].conj(), medium.tensor.imag, U[1:])
        return self.k.real * medium.mass.imag * np.abs(U[0]) ** 2 - friction.real / self.k.real

    def lost_in(self, triangles: ndarray, cutoff: ndarray | None = None) -> float:
        """Return the power that some triangles absorb, weighted by a cutoff unless that is None.

        Unlike the flux around them, it has no terms that cancel.
        """
        domain, (X, W) = self.domain, self.domain.basis.quadrature
        power, triangles = 0.0, triangles[domain.material_of[triangles] > 0]
        for batch in (triangles[part] for part in chunks(len(triangles), len(W))):
            x = domain.mapping.F(X, batch)
            medium = domain.medium(batch, x)
            if not medium.is_lossless:
                loss = self.losses(medium, self.on(batch, x))
                if cutoff is not None:
                    loss *= cutoff[domain.mesh.t[:, batch]].T @ bernstein_values(1, X)
                power += (loss * np.abs(domain.mapping.detDF(X, batch)) * W).sum()
        return float(power)

    def into_wall(self, law: WallLaw, sides: Sides, t: ndarray) -> ndarray:
        """Return the power into a wall whose law gives it, per unit of the parameters t of sides.

        The flux is i k Y U + a g. If the condition is one on the scattered field, the background
        field w adds a dw/dn - i k Y w. The shape is (sides, len(t)).
        """
        domain, k, points = self.domain, self.k.real, SidePoints(self.domain.mapping, sides, t)
        x, medium = points.x, domain.medium(sides.cells, points.x)
        admittance = law.admittance(medium, x)
        if law.is_homogeneous and not admittance.real.any():
            return np.zeros(x.shape[1:])

        def values(beside: Sides) -> ndarray:
            triangles = np.repeat(beside.cells, len(t))
            return self.with_gradient(x.reshape(2, -1), triangles)[0].reshape(x.shape[1:])

        U, flux = values(sides), law.given_flux(medium, x)
        if not law.is_total:
            strata = domain.stratum_of[sides.cells, None]
            w = self.incidence.at(x, strata) + self.incidence.embedded.at(x, strata)
            flux = (
                flux
                + (medium.flux(w[1:]) * points.normals).sum(axis=0)
                - 1j * k * admittance * w[0]
            )
        losses = law.losses(medium, x, U, U if law.is_opaque else values(sides.opposite()))
        return (losses + (U.conj() * flux).imag / k) * points.speed

    def into_wall_at_ends(self, law: WallLaw, sides: Sides) -> ndarray:
        """Return the integrals (2, sides) of `into_wall` times the hat functions of the ends."""
        t, weights = line_quadrature(self.domain.quadrature_order(is_curved=True))
        return np.array([1 - t, t]) * weights @ self.into_wall(law, sides, t).T

    def lost_on(self, walls: Iterable[Wall], cutoff: ndarray | None = None) -> float:
        """Return the power that some walls absorb, apart from what their data give.

        Walls with a condition on the scattered field do not count. The cutoff is as for `lost_in`.
        """
        power = 0.0
        for wall in (wall for wall in walls if wall.law.is_total and len(wall.sides)):
            weights = 1 if cutoff is None else cutoff[wall.sides.vertices[:2]]
            power += (weights * self.into_wall_at_ends(replace(wall.law, g=0.0), wall.sides)).sum()
        return float(power)

    def inflow(self, triangles: ndarray, cutoff: ndarray, walls: Iterable[Wall]) -> float:
        """Return the power that leaves some triangles where a cutoff chi at their vertices is 1.

        That is the integral of the power density along grad(chi), less what the triangles and these
        walls absorb on the way. It is the weak form tested with chi conj(U), so corners and the
        larger error of the gradient do not spoil it.
        """
        corners = cutoff[self.domain.mesh.t[:, triangles]]
        ring, triangles = triangles[np.ptp(corners, axis=0) > 0], triangles[corners.any(axis=0)]
        x, slope = cutoff_flux(self.domain, ring, cutoff)
        U = self.on(ring, x)
        flux = (self.domain.medium(ring, x).flux(slope) * U[1:]).sum(axis=0)
        walls = [wall.part(np.isin(wall.sides.cells, triangles)) for wall in walls]
        lost = self.lost_in(triangles, cutoff) + self.lost_on(walls, cutoff)
        return float(np.vdot(U[0], flux).imag / self.k.real) - lost

    def outflow(self, sides: Sides) -> float:
        """Return the power that leaves some triangles through their sides, from the gradient."""
        if not len(sides):
            return 0.0
        trace = Trace.on(self.domain, sides)
        U = self._along(trace)
        flux = (U[1:] * trace.conormals).sum(axis=0)
        return float((U[0].conj() * flux * trace.basis.dx).sum().imag / self.k.real)
