"""Above and below the cell of a grating: the condition there, the field, and the efficiencies."""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...media.background import BOTTOM, TOP, outward
from ...media.bloch import Bloch
from ...media.stratified.plane_wave_sums import PlaneWaveSum
from ..domain import Setting, Wall
from .modal import End

_POLE = 1e-9


class Efficiencies(NamedTuple):
    """Shares of the incident power.

    `reflected` and `transmitted` are {order: share} for the orders that travel in a lossless
    half-space; order m adds 2 pi m / period to the wavenumber along x. `absorbed` is computed from
    the losses, a lossy half-space included, so the sum of all is a check.
    """

    reflected: dict[int, float]
    transmitted: dict[int, float]
    absorbed: float


class Rayleigh:
    """The top or the bottom of a cell, whose modes are the diffraction orders.

    The layers beyond the mesh are part of their profiles, so those need no triangles.
    """

    def __init__(self, setting: Setting, wall: Wall, k: float, bloch: Bloch) -> None:
        mesh, facets = setting.mesh, wall.sides.facets
        self.height, middle = mesh.p[1, mesh.facets[:, facets]].mean(), mesh.p[1].mean()
        self.side, background = TOP if self.height > middle else BOTTOM, setting.background
        self._stratum = int(setting.stratum_of[wall.sides.triangles[0]])
        if not background.heights:  # profiles need an interface to start from
            background, self._stratum = background.with_interface(middle), -self.side
        self._background, self._k, self._bloch = background, k, bloch
        # As many orders as the trace has unknowns, and at least those that travel.
        densest = max(background.media[side].refraction.real for side in (TOP, BOTTOM))
        count = int(max(len(facets) * setting.degree / 2, k * densest * bloch.period / (2 * np.pi)))
        central = int(np.round(-bloch.xi * bloch.period / (2 * np.pi)))
        self.orders = np.arange(min(central - count - 2, 0), max(central + count + 2, 0) + 1)
        self._profiles = bloch.profiles(background, k, self.orders)
        xi, longest = self._profiles.xi, np.ptp(mesh.p[0, mesh.facets[:, facets]], axis=0).max()
        self._end = End(setting, wall, int(np.abs(xi).max() * longest * 0.7) + setting.degree + 24)
        self._moments = self._end.moments(
            np.exp(-1j * np.multiply.outer(xi, self._end.points.x[0]))
        )
        state = self._profiles.state(self.side, np.array([self.height]), self._stratum)
        self._value, flux, self._scale = (part[0] for part in state)
        stiffness = self._profiles.stiffness[self._stratum]
        if (np.abs(self._value * stiffness) * (k + np.abs(xi)) <= _POLE * np.abs(flux)).any():
            raise ValueError(
                f"The layers beyond y = {self.height:g} resonate if the field is held there, so "
                "the mesh cannot end at that height. Make it a little taller."
            )
        self._symbol = outward(self.side) * flux / self._value

    def matrix(self) -> sparse.csr_matrix:
        """Return its summand of the matrix."""
        weighted = self._moments * (self._symbol / self._bloch.period)[:, None]
        return self._end.matrix(self._moments.conj().T @ weighted)

    def amplitudes(self, coefficients: ndarray) -> ndarray:
        """Return the value of each order of a spline, at this height and x = 0."""
        return self._moments @ coefficients[self._end.dofs] / self._bloch.period

    def is_beyond(self, x: ndarray) -> ndarray:
        """Tell which points (2, m) lie on its outer side."""
        return outward(self.side) * (x[1] - self.height) > 0

    def beyond(self, amplitudes: ndarray, x: ndarray) -> ndarray:
        """Return the sum of the orders and its gradient, shape (3, m), at points (2, m)."""
        values, strata = np.empty((3, x.shape[1]), dtype=complex), self._background.strata(x[1])
        spectrum = PlaneWaveSum(self._profiles.xi, amplitudes)
        scaled = partial(
            self._profiles.scaled, self.side, factor=1 / self._value, scale=-self._scale
        )
        for stratum in np.unique(strata):
            own = strata == stratum
            values[:, own] = spectrum.at(x[:, own], partial(scaled, stratum=stratum))
        return values

    def shares(self, amplitudes: ndarray) -> tuple[dict[int, float], float]:
        """Return the efficiencies on this side for a unit wave, and what is absorbed beyond."""
        assert self._bloch.side is not None
        background, side, source = self._background, self.side, self._bloch.side
        is_zero = self.orders == 0
        own, profiles = self._bloch.profiles(background, self._k, np.zeros(1)), self._profiles
        value, slope = own.response(source, np.array([self.height]), self._stratum).ravel()
        flux = (
            self._symbol * amplitudes
            + is_zero * outward(side) * own.stiffness[self._stratum] * slope
        )
        incident = own.admittance(source).real[0]
        leaving = np.vdot(amplitudes + is_zero * value, flux).imag / incident + (side == source)
        if not background.is_transparent(side):
            return {}, float(leaving)
        surface, stratum = np.array([background.heights[side]]), -side * len(background.heights)
        specular = own.response(source, surface, stratum)[0, 0, 0]
        specular -= (side == source) * np.exp(
            -1j * outward(side) * own.vertical[side, 0] * surface[0]
        )
        travels = profiles.vertical[side].real > np.abs(profiles.vertical[side].imag)
        far = (amplitudes / self._value)[travels] * np.exp(-self._scale[travels])
        powers = np.abs(far + is_zero[travels] * specular) ** 2
        powers *= profiles.admittance(side).real[travels] / incident
        is_lossless = all(medium.is_lossless for medium in background.media)
        shares = dict(zip(self.orders[travels].tolist(), powers.tolist()))
        return shares, 0.0 if is_lossless else float(leaving - powers.sum())


class Grating:
    """One solution in all cells, and at all heights."""

    def __init__(self, setting: Setting, k: float, bloch: Bloch, coefficients: ndarray) -> None:
        self._setting, self._k, self._bloch, self._coefficients = setting, k, bloch, coefficients

    @cached_property
    def _ends(self) -> list[tuple[Rayleigh, ndarray]]:
        ends = [Rayleigh(self._setting, wall, self._k, self._bloch) for wall in self._setting.ports]
        return [(end, end.amplitudes(self._coefficients)) for end in ends]

    def wrapped(self, x: ndarray) -> tuple[ndarray, ndarray]:
        """Return the images of points (2, m) in the meshed cell, and the factors from there."""
        period, start = self._bloch.period, self._setting.mesh.p[0].min()
        shifts = period * np.floor((np.where(np.isfinite(x[0]), x[0], start) - start) / period)
        return np.array([x[0] - shifts, x[1]]), np.exp(1j * self._bloch.xi * shifts)

    def is_beyond(self, x: ndarray) -> ndarray:
        """Tell which points (2, m) lie above or below the mesh."""
        found = [end.is_beyond(x) for end, _ in self._ends]
        return np.any([np.zeros(x.shape[1]), *found], axis=0)

    def at(self, x: ndarray, is_gradient: bool) -> ndarray:
        """Return the field (1, m) or its gradient (2, m) at such points."""
        values = np.empty((3, x.shape[1]), dtype=complex)
        for end, amplitudes in self._ends:
            own = end.is_beyond(x)
            values[:, own] = end.beyond(amplitudes, x[:, own])
        return values[1:] if is_gradient else values[:1]

    def efficiencies(self, amplitude: complex, absorbed: float) -> Efficiencies:
        """Return them for a wave of this amplitude, given the share that the mesh absorbs."""
        if all(end.side != self._bloch.side for end, _ in self._ends):
            raise ValueError(
                "The wave comes from a side on which a wall closes the cell. Turn it around: the "
                "angle is its direction of travel."
            )
        shares: dict[bool, dict[int, float]] = {True: {}, False: {}}
        for end, amplitudes in self._ends:
            shares[end.side == self._bloch.side], beyond = end.shares(amplitudes / amplitude)
            absorbed += beyond
        return Efficiencies(shares[True], shares[False], float(absorbed))
