"""A channel with ports, at one wavenumber: its forms, what leaves by it, and its errors."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...media.conditions import Opening
from ...media.incident import summands
from ...runtime.arguments import point_text
from ..domain import Domain
from ..incidence import Incidence
from ..pml import ON_EDGE
from ..radiation.mesh_field import MeshField
from .channel import Channel
from .end_map import EndMap
from .lit_guide import LitGuide
from .port_modes import IncomingMode, PortModes


class GuideEnd:
    """The end of the guides that one channel crosses; `number` tells it from the others."""

    def __init__(
        self, domain: Domain, number: int, channel: Channel, openings: Sequence[Opening], k: float
    ) -> None:
        self._number = number
        self._domain, self.channel, self.openings, self._k = domain, channel, openings, k
        self._map = EndMap(domain, channel, k)
        self.is_before_layer = bool(domain.mesh.f2t[1, channel.sides.facets[0]] >= 0)
        self._check_corners()

    @cached_property
    def listed(self) -> PortModes:
        """The modes of its ports."""
        return PortModes(self.channel, self.openings, self._k)

    @property
    def incoming_modes(self) -> list[IncomingMode]:
        """The wave that each listed mode is on its way in."""
        return [IncomingMode(self._number, number) for number in range(len(self.listed.modes))]

    def _check_corners(self) -> None:
        """Raise an error if it meets another port, unless its field is bound to a core."""
        for end, other in enumerate(self.channel.neighbours):
            if other is not None and not self.listed.modes:
                place = point_text(self.channel.line.points(self.channel.breaks[-end]))
                raise ValueError(
                    f"The ports {self.channel.name!r} and {other!r} meet at {place}, and no core "
                    "guides a wave through the first, so the walls of its guide are not known. "
                    "Give each a short piece of its duct."
                )

    def matrices(self) -> list[sparse.csr_matrix]:
        """Return the summand (N, N) of its map, unless a layer stands for that."""
        return [] if self.is_before_layer else [self._map.matrix()]

    @cached_property
    def _projections(self) -> ndarray:
        """The rows (eigenmodes, dofs) that take a spline to its amplitudes."""
        listed = self.listed
        phi = listed.eigenmodes.at(self._map.stretched)[0]
        return self._map.moments(phi) / listed.scales[:, None]

    def _incoming(self, field: Incidence) -> ndarray | None:
        """Return the amplitudes of the eigenmodes that come in; None if no mode does."""
        parts = [
            amplitude * self.listed.amplitudes[:, wave.number]
            for amplitude, wave in summands(field.whole_wave)
            if isinstance(wave, IncomingMode) and wave.channel == self._number
        ]
        return np.sum(parts, axis=0) if parts else None

    def lit(self, field: Incidence) -> LitGuide | None:
        """Return the sources that the background field makes beyond the port, if any."""
        if field.is_zero or not self._domain.is_scatterer[self.channel.sides.cells].any():
            return None
        return LitGuide(self._domain, self.channel, self._map, field)

    def load(self, field: Incidence) -> ndarray:
        """Return the load (N,) of the modes that come in, and of a wave that lights the guide."""
        incoming, lit = self._incoming(field), self.lit(field)
        row = 0j if incoming is None else -2j * self._k * incoming @ self._projections
        return self._map.end.load(row) + (0 if lit is None else lit.load())

    def outgoing(self, field: MeshField) -> ndarray:
        """Return the amplitude (modes,) with which each listed mode leaves its port."""
        listed = self.listed
        incoming, lit = self._incoming(field.incidence), self.lit(field.incidence)
        amplitudes = self._projections @ field.coefficients[self._map.end.dofs]
        if incoming is not None:
            amplitudes -= incoming
        if lit is not None:
            amplitudes -= lit.forced(listed.eigenmodes) / listed.scales
        return amplitudes @ listed.amplitudes

    def modal_wave(self, field: Incidence, x: ndarray, direction: int) -> ndarray:
        """Return the modes that come in, with their gradient, (3, m) at points (2, m).

        That is for the `direction` -1. For 1, they are mirrored in the channel's line.
        """
        incoming = self._incoming(field)
        if incoming is None:
            return np.zeros((3, x.shape[1]))
        modes, weights = self.listed.eigenmodes, (incoming * self.listed.scales)[:, None]
        return self.channel.line.waves(direction * modes.betas, lambda s: weights * modes.at(s), x)

    def in_duct(self, field: MeshField, x: ndarray) -> ndarray:
        """Return the spline's continuation with its gradient, (3, m), at points (2, m) beyond."""
        incoming, mirrored = (self.modal_wave(field.incidence, x, way) for way in (-1, 1))
        return self._map.continued(field.coefficients, x) + incoming - mirrored

    def tail_error(self, length: float) -> float:
        """Return about the error that the end of the mesh causes in a mode that goes so far.

        A share p of the power beyond that end changes beta by about 2 p kappa^2 / beta.
        """
        modes, channel = self.listed.eigenmodes, self.channel
        outermost = channel.line.points(channel.breaks[[0, -1]])
        ends = channel.line.along(self._domain.pml.stretch(outermost))
        drifts = 2 + 4 * length * np.abs(modes.rates**2 / modes.betas)
        return float((modes.shares_beyond(ends) * drifts).sum(axis=0).max(initial=0.0))

    def layer_echo(self) -> float:
        """Return the most that comes back of a mode, from a PML beyond the line."""
        if not self.is_before_layer:
            return 0.0
        pml, betas = self._domain.pml, self.listed.eigenmodes.betas
        width = self.channel.line.beyond(self._domain.mesh.p).max()
        way = width * (1 + 1j * pml.strength / (pml.order + 1))
        return float(np.exp(-2 * (betas * way).imag).max(initial=0.0))

    def share_in_layer(self) -> float:
        """Return the largest share of a bound mode's power that lies within the PML."""
        modes, channel = self.listed.eigenmodes, self.channel
        depths = self._domain.pml.depth(channel.line.points(channel.breaks))
        shares = modes.shares_beyond(channel.breaks[depths <= ON_EDGE][[0, -1]])
        return float(shares.max(initial=0.0))
