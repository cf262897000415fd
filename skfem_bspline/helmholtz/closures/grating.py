"""The closure of one cell of a grating: periodic along x, and open to all orders along y."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import cast

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...media.background import BOTTOM, TOP, BackgroundField, outward
from ...media.bloch import SAME_FACTOR, Bloch
from ...media.equivalent_sources import Continuation
from ...media.incident import Wave, summands
from ...meshing.periodic import seams_of
from ...runtime.caching import Latest
from ...runtime.reporting import warn
from ...splines.assembly.summands import Summand
from ..domain import Domain
from ..mesh_strata import line_slack
from ..pml import box_around
from ..radiation.far_field import Ring
from ..radiation.mesh_field import MeshField
from .cell_sides import CellSides
from .closure import Amplitudes, Closure, Efficiencies
from .rayleigh import Rayleigh


class GratingCell(Closure):
    """The closure for `period=`: `CellSides` left and right, and `Rayleigh` at the open ends."""

    is_exclusive, is_analytic = True, True
    advice = " A cell's top and bottom need none if they are straight and whole."

    def __init__(self, domain: Domain) -> None:
        super().__init__(domain)
        if domain.pml:
            raise ValueError("With period=, an exact condition closes the cell. Leave pml= out.")
        if domain.background.media[TOP].is_tilted:
            raise ValueError("With period=, the background's axes must lie along x and y.")
        mesh, slack, self._period = domain.mesh, line_slack(domain.mesh), cast(float, domain.period)
        x, self._box = mesh.p[:, mesh.facets], box_around(mesh.p)
        is_on = (np.abs(x - self._box[..., None, None]) <= slack).all(axis=2) & domain.is_open
        left, bottom, right, top = map(np.flatnonzero, is_on.reshape(4, -1))
        if abs(np.ptp(mesh.p[0]) - self._period) > slack or not (len(left) and len(right)):
            raise ValueError(
                f"With period={self._period:g}, the mesh must be one cell between two vertical "
                f"sides that have no condition, but it reaches from x = {self._box[0, 0]:g} to "
                f"{self._box[1, 0]:g}. Make it with scattering_mesh(..., periodic=[0])."
            )
        self._pairs = seams_of(domain.mapping, [(left, right)])
        self._ends: dict[int, ndarray] = {}
        for side, facets in ((TOP, top), (BOTTOM, bottom)):
            if np.ptp(x[0][:, facets], axis=0).sum() >= (1 - 1e-6) * self._period:
                self._ends[side] = facets
        self.seams = self._pairs.facets
        self.outlets = np.concatenate([self.outlets, *self._ends.values()])
        self.facets = np.append(self.seams, self.outlets)
        if any(domain.is_scatterer[mesh.f2t[0, facets]].all() for facets in self._ends.values()):
            warn(
                "A material fills the top or the bottom of the cell, and ends there: beyond the "
                "mesh lies the background. For a substrate, pass background=Layers(...)."
            )

    @classmethod
    def applies_to(cls, domain: Domain) -> bool:
        return domain.period is not None

    @cached_property
    def _sides(self) -> list[CellSides]:
        is_opposite = self._pairs.turns == 1
        flags = np.unique(is_opposite).tolist()
        return [CellSides(self.domain, self.seams[:, is_opposite == flag], flag) for flag in flags]

    @cached_property
    def _orders(self) -> Latest[dict[int, Rayleigh]]:
        return Latest()

    def _bloch(self, k: complex, wave: Wave) -> Bloch:
        return Bloch.of(self._period, self.domain.background, wave, k.real)

    def _rayleigh(self, k: complex, wave: Wave) -> dict[int, Rayleigh]:
        """Return the orders on each open side."""
        bloch, ends = self._bloch(k, wave), self._ends
        make = partial(Rayleigh, self.domain, k=k, bloch=bloch)
        return self._orders.get((k, bloch), lambda: {side: make(side, ends[side]) for side in ends})

    def matrices(self, k: complex, wave: Wave) -> list[sparse.csr_matrix]:
        sides = [part.matrix(self._bloch(k, wave).factor) for part in self._sides]
        return sides + [end.matrix() for end in self._rayleigh(k, wave).values()]

    def wave_labels(self, k: float, waves: Sequence[Wave]) -> list[int]:
        factors = np.array([self._bloch(k, wave).factor for wave in waves])
        return [int((np.abs(factors - factor) < SAME_FACTOR).argmax()) for factor in factors]

    def loads(self, field: BackgroundField) -> list[Summand]:
        factor = self._bloch(field.k, field.wave).factor
        return [form for part in self._sides for form in part.load(field, factor)]

    def branch_points(self, wave: Wave, lowest: float, highest: float) -> ndarray:
        """Return the Rayleigh anomalies, at which an order grazes a half-space."""
        background, step, found = self.domain.background, 2 * np.pi / self._period, [np.empty(0)]
        for side in filter(background.is_transparent, self._ends):
            medium = background.media[side]
            index = np.sqrt(medium.mass / medium.tensor[0, 0]).real
            count = int(highest * index / step) + 1
            xi = self._bloch(highest, wave).xi % step + step * np.arange(-count, count)
            found.append(np.abs(xi) / index)
        anomalies = np.unique(np.concatenate(found).round(12 - int(np.log10(highest))))
        return anomalies[(anomalies > lowest) & (anomalies < highest)]

    def lets_out(self, field: MeshField) -> bool:
        ends = self._rayleigh(field.k.real, field.incidence.whole_wave)
        return any(end.takes_power for end in ends.values())

    def _is_beyond(self, side: int, x: ndarray) -> ndarray:
        return outward(side) * (x[1] - self._box[int(side == TOP), 1]) > 0

    def is_beyond(self, x: ndarray) -> ndarray:
        return np.any([np.zeros(x.shape[1]), *(self._is_beyond(s, x) for s in self._ends)], axis=0)

    def continuation(self, field: MeshField) -> Continuation:
        ends = self._rayleigh(field.k, field.incidence.whole_wave)
        amplitudes = {side: end.amplitudes(field.coefficients) for side, end in ends.items()}

        def orders(x: ndarray, is_gradient: bool) -> ndarray:
            values = np.empty((3, x.shape[1]), dtype=complex)
            for side, end in ends.items():
                is_there = self._is_beyond(side, x)
                values[:, is_there] = end.at(amplitudes[side], x[:, is_there])
            return values[1:] if is_gradient else values[:1]

        return orders

    def images(self, x: ndarray, field: MeshField) -> tuple[ndarray, ndarray]:
        offsets = np.where(np.isfinite(x[0]), x[0] - self._box[0, 0], 0)
        shifts = self._period * np.floor(offsets / self._period)
        xi = self._bloch(field.k, field.incidence.whole_wave).xi
        return np.array([x[0] - shifts, x[1]]), np.exp(1j * xi * shifts)

    def ring(self, field: MeshField) -> Ring:
        raise ValueError("A grating has orders in place of a far field. Use efficiencies().")

    def _arrival(self, field: MeshField, what: str) -> tuple[int, complex]:
        """Return the side and the amplitude of the one incident plane wave, which `what` needs."""
        field.incident_power(what)
        wave = field.incidence.whole_wave
        if not all(wall.law.is_homogeneous or wall.law.is_open for wall in self.domain.walls):
            raise ValueError(
                f"{what} need walls that are SoundSoft, SoundHard, Impedance or Sheet. Give the "
                "open top and bottom of the cell no condition."
            )
        side = self._bloch(field.k, wave).side
        if side not in self._ends:
            raise ValueError(
                "The wave comes from a side on which a wall closes the cell. Turn it around: the "
                "angle is its direction of travel."
            )
        return side, summands(wave)[0][0]

    def efficiencies(self, field: MeshField) -> Efficiencies:
        arrival, amplitude = self._arrival(field, "Efficiencies")
        incident = self._period * abs(field.incident_power("Efficiencies")[1])
        domain, wave = self.domain, field.incidence.whole_wave
        lost = field.lost_in(np.arange(domain.mesh.nelements)) + field.lost_on(domain.walls)
        absorbed, reflected, transmitted = lost / incident, dict[int, float](), dict[int, float]()
        for side, end in self._rayleigh(field.k, wave).items():
            shares, beyond = end.shares(end.amplitudes(field.coefficients) / amplitude)
            (reflected if side == arrival else transmitted).update(shares)
            absorbed += beyond
        return Efficiencies(reflected, transmitted, float(absorbed))

    def amplitudes(self, field: MeshField) -> Amplitudes:
        arrival, amplitude = self._arrival(field, "Amplitudes")
        found = Amplitudes({}, {})
        for side, end in self._rayleigh(field.k, field.incidence.whole_wave).items():
            of_unit_wave = end.plane_waves(end.amplitudes(field.coefficients) / amplitude)
            orders = found.reflected if side == arrival else found.transmitted
            orders.update({order: amplitude * c for order, c in of_unit_wave.items()})
        return found

    def frame(self, k: complex, subject: ndarray | None, sources: ndarray) -> ndarray:
        """Return a box around three cells or more, with room above and below."""
        box, room = super().frame(k, subject, sources), min(2 * np.pi / k.real, 3 * self._period)
        box[:, 1] += [-room, room]
        cells = np.clip(np.ptp(box[:, 1]) // (2 * self._period), 1, 10)
        box[:, 0] += np.array([-cells, cells]) * self._period
        return box

    def copies(self, box: ndarray) -> ndarray:
        first, last = np.floor((box[:, 0] - self._box[0, 0]) / self._period).astype(int)
        return self._period * np.arange(first, last + 1)
