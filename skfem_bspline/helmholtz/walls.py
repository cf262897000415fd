"""Integrals along walls and interfaces.

With a = 1 / density and the incident wave w, the weak form has the boundary term -q v, where
q = a du/dn + (a - 1) dw/dn is the flux of the total field less that of w in free space. A wall
either gives q, or fixes u. Where the spline space does not fix u exactly, Nitsche's symmetric
method does. That also joins the two sides of a curved interface.
"""

from collections.abc import Callable

import numpy as np
from numpy import ndarray

from ..bernstein.quadrature import triangle_quadrature
from ..meshing.sides import SideQuadrature, Sides
from ..runtime.arguments import evaluate, point_text
from ..splines.assembly.blocks import weighted_products
from ..splines.basis import CURVED_EXTRA_ORDER
from ..splines.evaluation import side_derivatives, side_values
from .conditions import Absorbing, Dirichlet, Impedance, Neumann
from .setting import Setting, Wall
from .waves import PointSource, Superposition, Wave


class Trace(SideQuadrature):
    """Quadrature along sides, with the basis functions, the medium and the layer's stretch."""

    def __init__(self, setting: Setting, sides: Sides) -> None:
        super().__init__(setting.mapping, sides, 2 * setting.degree + CURVED_EXTRA_ORDER)
        self.setting = setting
        self.values = side_values(self, setting.degree)
        self.compliance, self.index = setting.medium(sides.triangles, self.x)
        self.stretched_normals, self.stretched_speed = self.normals, np.ones(self.ds.shape)
        """cof(F) n and |F t|: in the layer they stand for the normal and for unit speed."""
        self.conormals = self.compliance * self.normals
        """a A n, so that the flux is conormals . grad u."""
        if setting.pml is not None and (inside := setting.in_layer[sides.triangles]).any():
            F = setting.pml.jacobian(self.x)
            F[:, :, ~inside] = np.eye(2)[..., None, None]
            cofactors = np.array([[F[1, 1], -F[1, 0]], [-F[0, 1], F[0, 0]]])
            determinant = F[0, 0] * F[1, 1] - F[0, 1] * F[1, 0]
            self.stretched_normals = np.einsum("ijsq,jsq->isq", cofactors, self.normals)
            self.stretched_speed = np.sqrt((self.stretched_normals**2).sum(axis=0))
            conormals = np.einsum("jisq,jsq->isq", cofactors, self.stretched_normals)
            self.conormals = self.compliance * conormals / determinant

    def fluxes(self) -> ndarray:
        """Return the flux of every basis function, shape (sides, n, points)."""
        return side_derivatives(self, self.setting.degree, self.conormals)

    def penalty(self) -> ndarray:
        """Return four times the constant in the inverse trace inequality, times the medium."""
        X, W = triangle_quadrature(2 * CURVED_EXTRA_ORDER)
        areas = np.abs(self.mapping.detDF(X, self.sides.triangles)) @ W
        d, medium = self.setting.degree, (self.conormals * self.normals).sum(axis=0)
        return (2 * d * (d + 1) * self.ds.sum(axis=1) / areas)[:, None] * medium

    def excess_flux(self, wave: Wave, k: float) -> ndarray:
        """Return (a - 1) dw/dn, the known part of q."""
        if (self.compliance == 1).all():
            return np.zeros(self.ds.shape)
        return (self.compliance - 1) * (wave.gradient(self.x, k) * self.normals).sum(axis=0)

    def load(self, tables: ndarray, data: ndarray) -> ndarray:
        """Return the integrals of data against tables (sides, n, points), shape (sides, n)."""
        return np.einsum("snq,sq->sn", tables, data * self.ds)


def _nitsche(values: ndarray, fluxes: ndarray, penalty: ndarray, ds: ndarray) -> ndarray:
    half = weighted_products(values, ds, penalty[:, None] / 2 * values - fluxes)
    return half + half.mT


def _incident_data(
    setting: Setting,
    wall: Wall,
    x: ndarray,
    wave: Wave,
    k: float,
    measure: Callable[[Wave, ndarray], ndarray],
) -> ndarray:
    """Return measure(wave, x), continued into the layer where the wall runs into it.

    Waves that go outward along the wall are continued with the complex coordinates. Any other
    would grow there, and must meet the wall's condition by itself.
    """
    pml = setting.pml
    if pml is None or not (in_layer := pml.depth(x) > 1e-3).any():
        data = measure(wave, x)
    else:
        y = x[:, in_layer]
        is_outgoing = [
            isinstance(part, PointSource)
            and ((y.T - part.position).T * pml.stretch(y).imag).sum(axis=0).min() >= 0
            for _, part in wave._summands
        ]
        outgoing, others = (
            Superposition(tuple(s for s, out in zip(wave._summands, is_outgoing) if out == wanted))
            for wanted in (True, False)
        )
        data = measure(others, x)
        size = sum(abs(weight * part.value(x, k)) for weight, part in others.terms)
        size = size * (1 if wall.fixes_value else k * (1 + pml.strength))
        if (in_layer & (np.abs(data) > 1e-6 * size)).any():
            raise ValueError(
                f"The wall {wall.name!r} runs into the PML, and the incident wave does not meet "
                "its condition there, so the scattered field would not be outgoing. Add the wall's "
                "reflection to the incident wave: over a hard ground y = 0, "
                "PlaneWave(-a) + PlaneWave(a), and over a soft one, PlaneWave(-a) - PlaneWave(a)."
            )
        data = np.where(in_layer, 0, data) + measure(outgoing, pml.stretch(x))
    if not (finite := np.isfinite(data)).all():
        raise ValueError(
            f"The incident wave is infinite at {point_text(x.reshape(2, -1)[:, finite.argmin()])}, "
            f"on the wall {wall.name!r}. Move the point source off the wall."
        )
    return data


def wall_values(setting: Setting, wall: Wall, x: ndarray, wave: Wave, k: float) -> ndarray:
    """Return the scattered field at points (2, ...) of a wall that fixes it."""
    if isinstance(wall.condition, Dirichlet):
        return evaluate(wall.condition.g, x, f"The Dirichlet datum on {wall.name!r}")
    return _incident_data(setting, wall, x, wave, k, lambda w, y: -w.value(y, k))


class WallTerms:
    """What a wall adds to the matrix K - i k C - k^2 M, and to the load."""

    def __init__(self, setting: Setting, wall: Wall, is_exact: ndarray) -> None:
        self._wall, condition = wall, wall.condition
        is_weak = ~(is_exact[wall.sides.facets] & wall.fixes_value)
        self._trace = trace = Trace(setting, wall.sides[is_weak])
        self.triangles = trace.sides.triangles
        self._admittance: ndarray | None = None
        if isinstance(condition, Impedance):
            beta = evaluate(condition.beta, trace.x, f"The impedance on {wall.name!r}")
            self._admittance = beta * trace.compliance * trace.stretched_speed
        elif isinstance(condition, Absorbing):
            self._admittance = trace.index * trace.compliance * trace.stretched_speed

    def matrices(self, stiffness: complex | None, damping: complex | None) -> ndarray | None:
        """Return stiffness * K + damping * C on the wall's triangles, or None if that is zero."""
        trace = self._trace
        if self._wall.fixes_value and stiffness is not None:
            return stiffness * _nitsche(trace.values, trace.fluxes(), trace.penalty(), trace.ds)
        if self._admittance is not None and damping is not None:
            return weighted_products(
                trace.values, damping * self._admittance * trace.ds, trace.values
            )
        return None

    def load(self, wave: Wave, k: float) -> ndarray:
        """Return the load on the wall's triangles, shape (sides, n)."""
        trace, wall = self._trace, self._wall
        if wall.fixes_value:
            g = wall_values(trace.setting, wall, trace.x, wave, k)
            flux = trace.excess_flux(wave, k) + trace.penalty() * g
            return trace.load(trace.values, flux) - trace.load(trace.fluxes(), g)
        if isinstance(wall.condition, Neumann):
            g = evaluate(wall.condition.g, trace.x, f"The Neumann datum on {wall.name!r}")
            flux = trace.excess_flux(wave, k) + trace.compliance * trace.stretched_speed * g
        elif isinstance(wall.condition, Absorbing):
            flux = trace.excess_flux(wave, k)
        else:
            admittance = 0.0 if self._admittance is None else 1j * k * self._admittance

            def measure(part: Wave, x: ndarray) -> ndarray:
                slope = (part.gradient(x, k) * trace.stretched_normals).sum(axis=0)
                return admittance * part.value(x, k) - slope

            flux = _incident_data(trace.setting, wall, trace.x, wave, k, measure)
        return trace.load(trace.values, flux)


class InterfaceTerms:
    """The coupling across curved interior facets, on the coefficients of both triangles.

    The mean flux is weighted toward the denser side, which keeps any contrast stable.
    """

    def __init__(self, setting: Setting, facets: ndarray) -> None:
        self._traces = [Trace(setting, Sides.of(setting.mesh, facets, side)) for side in (0, 1)]
        self.triangles = setting.mesh.f2t[:, facets]
        near, far = self._traces
        share = np.abs(far.compliance) / (np.abs(near.compliance) + np.abs(far.compliance))
        self._shares = (share, 1 - share)
        self._jumps = np.concatenate([near.values, -far.values], axis=1)

    def matrices(self) -> ndarray:
        """Return the part of K, shape (facets, 2 n, 2 n)."""
        (near, far), (first, second) = self._traces, self._shares
        fluxes = [first[:, None] * near.fluxes(), -second[:, None] * far.fluxes()]
        # Moduli, because the two media may have opposite signs and cancel.
        penalty = first * np.abs(near.penalty()) + second * np.abs(far.penalty())
        return _nitsche(self._jumps, np.concatenate(fluxes, axis=1), penalty, near.ds)

    def load(self, wave: Wave, k: float) -> ndarray:
        """Return the load, shape (facets, 2 n)."""
        (near, far), (first, second) = self._traces, self._shares
        flux = first * near.excess_flux(wave, k) - second * far.excess_flux(wave, k)
        return near.load(self._jumps, flux)
