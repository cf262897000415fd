"""Above or below the cell of a grating, where the field is a sum of diffraction orders.

    u = sum of A_m exp(i xi_m x) f_m(y) / f_m(height),    xi_m = xi + 2 pi m / period.

This is Rayleigh's expansion. Each profile f_m is the outgoing solution of the layers beyond the
mesh, so those need no triangles. A_m is a Fourier coefficient of the trace, and the symbol of the
Dirichlet-to-Neumann map is the outward flux a f_m' / f_m.
"""

from functools import partial

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...media.background import BOTTOM, TOP, outward
from ...media.bloch import Bloch
from ...media.stratified.plane_wave_sums import PlaneWaveSum
from ...meshing.sides import Sides
from ..domain import Domain
from ..forms.modal import End
from ..mesh_strata import line_slack

_POLE = 1e-9
"""A profile whose value is this much smaller than its slope is zero, and its symbol infinite."""


class Rayleigh:
    """The orders on the top or the bottom `side` of a cell, which consists of these facets."""

    def __init__(
        self, domain: Domain, side: int, facets: ndarray, k: complex, bloch: Bloch
    ) -> None:
        mesh, self._side, self._k, self._bloch = domain.mesh, side, k, bloch
        x, y = mesh.p[:, mesh.facets[:, facets]]
        background = domain.background.with_interface(mesh.p[1].mean())
        self._background, self._height = background, y.mean(keepdims=True)[0]
        just_inside = self._height - 2 * outward(side) * line_slack(mesh)
        self._stratum = background.strata(just_inside).item()
        # As many orders as the trace has unknowns, and at least those that travel.
        densest = max(background.media[half].refraction.real for half in (TOP, BOTTOM))
        count = int(
            max(len(facets) * domain.degree / 2, abs(k) * densest * bloch.period / (2 * np.pi))
        )
        central = int(np.round(-bloch.xi * bloch.period / (2 * np.pi)))
        self._orders = np.arange(min(central - count - 2, 0), max(central + count + 2, 0) + 1)
        self._profiles = bloch.profiles(background, k, self._orders)
        xi = self._profiles.xi
        # Over an edge h, exp(i xi x) is a polynomial of a little more than the degree xi h / 2.
        order = int(0.7 * np.abs(xi).max() * np.ptp(x, axis=0).max()) + domain.degree + 24
        self._end = End(domain, Sides.of(mesh, facets), order)
        harmonics = np.exp(-1j * np.multiply.outer(xi, self._end.points.x[0]))
        self._moments = self._end.moments(harmonics)
        state = self._profiles.state(side, self._height, self._stratum)
        self._value, flux, self._scale = (part[0] for part in state)
        slope = flux / self._profiles.stiffness[self._stratum]
        if (np.abs(self._value) * (abs(k) + np.abs(xi)) <= _POLE * np.abs(slope)).any():
            raise ValueError(
                f"The layers beyond y = {y.mean():g} resonate if the field is held there, so the "
                "mesh cannot end at that height. Make it a little taller."
            )
        self._symbol = outward(side) * flux / self._value

    @property
    def takes_power(self) -> bool:
        """Whether any order travels, or is absorbed, beyond the mesh."""
        return bool((self._symbol.imag > _POLE * np.abs(self._symbol)).any())

    def matrix(self) -> sparse.csr_matrix:
        """Return the summand (N, N) of the matrix: -B* diag(symbol / period) B."""
        weighted = self._moments * (self._symbol / self._bloch.period)[:, None]
        return self._end.matrix(self._moments.conj().T @ weighted)

    def amplitudes(self, coefficients: ndarray) -> ndarray:
        """Return the A_m of a spline, shape (orders,)."""
        return self._moments @ coefficients[self._end.dofs] / self._bloch.period

    def at(self, amplitudes: ndarray, x: ndarray) -> ndarray:
        """Return the sum of the orders and its gradient, shape (3, m), at points (2, m) beyond."""
        values, strata = np.empty((3, x.shape[1]), dtype=complex), self._background.strata(x[1])
        orders = PlaneWaveSum(self._profiles.xi, amplitudes)
        f = partial(self._profiles.scaled, self._side, factor=1 / self._value, scale=-self._scale)
        for stratum in np.unique(strata):
            in_stratum = strata == stratum
            values[:, in_stratum] = orders.at(x[:, in_stratum], partial(f, stratum=stratum))
        return values

    def _at_surface(self, amplitudes: ndarray) -> tuple[ndarray, ndarray]:
        """Return which orders travel in the half-space, and their values where it begins, at x = 0.

        The amplitudes are those of a unit wave. Order 0 includes what the layers send there by
        themselves, but not the incident wave.
        """
        assert self._bloch.side is not None
        background, side, arrival = self._background, self._side, self._bloch.side
        incident = self._bloch.profiles(background, self._k, np.zeros(1))
        surface, half_space = background.heights[side], -side * len(background.heights)
        specular = incident.response(arrival, np.array([surface]), half_space)[0, 0, 0]
        if side == arrival:
            specular -= np.exp(-1j * outward(side) * incident.vertical[side, 0] * surface)
        beta = self._profiles.vertical[side]
        travels = beta.real > np.abs(beta.imag)
        scattered = (amplitudes / self._value)[travels] * np.exp(-self._scale[travels])
        return travels, scattered + (self._orders[travels] == 0) * specular

    def plane_waves(self, amplitudes: ndarray) -> dict[int, complex]:
        """Return c_m for each order c_m exp(i xi_m x +- i beta_m y) that travels in the half-space.

        The amplitudes are those of a unit wave.
        """
        background, side = self._background, self._side
        if not background.is_transparent(side):
            return {}
        travels, outgoing = self._at_surface(amplitudes)
        phases = outward(side) * self._profiles.vertical[side, travels] * background.heights[side]
        return dict(zip(self._orders[travels].tolist(), (outgoing * np.exp(-1j * phases)).tolist()))

    def shares(self, amplitudes: ndarray) -> tuple[dict[int, float], float]:
        """Return the efficiency of each order that travels here, and the share absorbed beyond.

        The amplitudes are those of a unit wave, whose power is Re(a beta_0) / k on its own side. An
        order of the amplitude c in the half-space carries Re(a beta_m) |c|^2 / k. The layers beyond
        the mesh absorb the power that leaves it, which is the sum of Im(conj(U_m) flux_m) / k, less
        what those orders carry.
        """
        assert self._bloch.side is not None
        background, side, arrival = self._background, self._side, self._bloch.side
        is_specular = self._orders == 0
        incident = self._bloch.profiles(background, self._k, np.zeros(1))
        unit_power = incident.admittance(arrival).real[0]
        w, slope = incident.response(arrival, self._height, self._stratum).ravel()
        w_flux = outward(side) * incident.stiffness[self._stratum] * slope
        values = amplitudes + is_specular * w
        fluxes = self._symbol * amplitudes + is_specular * w_flux
        leaving = np.vdot(values, fluxes).imag / unit_power + (side == arrival)
        if not background.is_transparent(side):
            return {}, float(leaving)
        travels, outgoing = self._at_surface(amplitudes)
        powers = np.abs(outgoing) ** 2 * self._profiles.admittance(side).real[travels] / unit_power
        is_lossless = all(medium.is_lossless for medium in background.media)
        shares = dict(zip(self._orders[travels].tolist(), powers.tolist()))
        return shares, 0.0 if is_lossless else float(leaving - powers.sum())
