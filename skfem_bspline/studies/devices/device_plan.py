"""The first trial for a device, whose box and PML depend on the modes of its guides."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy import ndarray

from ...helmholtz.closures.choice import closures_of
from ...helmholtz.closures.ports import guide_ends
from ...helmholtz.domain import Domain
from ...helmholtz.guides.guide_end import GuideEnd
from ...helmholtz.incidence import Incidence
from ...helmholtz.problem import Keywords
from ...media.incident import Wave, source_weights, split_sources
from ..adaptive import calibration as fitted
from ..adaptive.plan import Plan
from ..adaptive.trial import Trial
from .device_scene import DeviceScene


def _tail_points(end: GuideEnd, share: float, farthest: float) -> ndarray:
    """Return the points (2, 2) beside a port beyond which its modes have a share of their power.

    They are no farther than `farthest` from the guides. A tail that leaks is left to the PML.
    """
    modes = end.listed.eigenmodes
    edges, is_bound = modes.breaks[[0, -1]], modes.rates.real > np.abs(modes.rates.imag)
    excess = np.log(np.maximum(modes.shares_beyond(edges) / share, 1))
    lengths = (excess / (2 * np.where(is_bound, modes.rates.real, np.inf))).max(axis=1, initial=0.0)
    line, depth = end.channel.line, end.openings[0].depth
    on_line = line.points(edges + np.minimum(lengths, farthest) * [-1, 1])
    return on_line - depth * line.normal[:, None]


class DevicePlan:
    """The `Plan` of a device. If the modes of its first mesh need more room, it is made again."""

    def __init__(
        self,
        scene: DeviceScene,
        waves: Sequence[Wave],
        keywords: Keywords,
        box: ndarray | None,
        tolerance: float,
    ) -> None:
        self._scene, self._waves, self._tolerance = scene, waves, tolerance
        self._planned = lambda scene: Plan(scene, tolerance, keywords, box, 0.0)
        self._first = self._planned(scene)
        self.degree = self._first.degree

    def triangles(self) -> float:
        return self._first.triangles()

    def memory_remedy(self) -> str:
        return self._first.memory_remedy()

    def _tails(self, ends: Sequence[GuideEnd]) -> ndarray:
        """Return the points (2, n) that the inner box must hold.

        The tail of a mode gives an error of the second order, unless it crosses the line of other
        ports.
        """
        scene, share = self._scene, fitted.TAIL_SHARE * self._tolerance
        length = 1 / (scene.k * scene.background.leading_index)
        points = [_tail_points(end, share, fitted.LONGEST_TAIL * length) for end in ends]
        if len({port.axis for port in scene.device.open_ports}) > 1:
            points += [_tail_points(end, share**2, fitted.CROSSING_TAIL * length) for end in ends]
        return np.hstack([np.empty((2, 0)), *points])

    def _widening(self, ends: Sequence[GuideEnd], domain: Domain) -> float:
        """Return the factor on the PML's width for the waves that light a guide at a flat angle."""
        waves = [split_sources(wave, source_weights(wave))[1] for wave in self._waves]
        fields = [Incidence(domain, wave, self._scene.k) for wave in waves]
        lit = [guide for end in ends for field in fields if (guide := end.lit(field))]
        for factor in fitted.WIDENINGS:
            if all(guide.echo(factor) < fitted.TAIL_SHARE * self._tolerance for guide in lit):
                break
        return factor

    def trial(self) -> Trial:
        scene, trial = self._scene, self._first.trial()
        if not scene.device.open_ports:
            return trial
        domain = trial.problem().domain(scene.k)
        ends = [end for end in guide_ends(closures_of(domain), scene.k) if end.is_before_layer]
        tails, widening = self._tails(ends), self._widening(ends, domain)
        # In a metal, a mode may be far longer than the waves for which the layer is made.
        slowest = min(end.listed.eigenmodes.betas.real.min(initial=np.inf) for end in ends)
        ratio = scene.background.smallest_wavenumber(scene.k) / slowest
        strengthening = float(np.clip(ratio, 1, fitted.MOST_SLOWNESS))
        if widening == strengthening == 1 and (trial.pml.depth(tails) <= 0).all():
            return trial
        tails = np.hstack([scene.tails, tails])
        scene = replace(scene, tails=tails, widening=widening, strengthening=strengthening)
        return self._planned(scene).trial()
