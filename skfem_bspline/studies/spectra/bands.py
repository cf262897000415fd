"""Solving a study at many wavenumbers, with one mesh for each band of them where that pays."""

from collections import Counter
from collections.abc import Container, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np
from numpy import ndarray

from ...runtime.caching import unlocked_property
from ...runtime.reporting import logger
from ..adaptive import calibration as fitted
from ..adaptive.field_study import Answer, FieldStudy
from ..study import Study, StudyToTolerance
from .sampling import Sampling
from .shared_trial import SharedTrial


def bands(study: Study, wavenumbers: Sequence[float], workers: int) -> list[list[float]]:
    """Return the lists of wavenumbers that may each share a mesh; each is distinct and rising.

    In each, the highest is at most `WIDEST_BAND` times the lowest. They are cut further so that
    each worker gets one. A wavenumber that is in none is to be solved alone.
    """
    k, found = np.unique(wavenumbers), list[ndarray]()
    if isinstance(study, StudyToTolerance) and len(k) >= fitted.FEWEST_SHARED:
        levels = np.log(k / k[0]) / np.log(fitted.WIDEST_BAND)
        count = np.ceil(levels[-1] * (1 - 1e-9))
        numbers = np.minimum(levels / levels[-1] * count // 1, count - 1)
        for band in np.split(k, np.flatnonzero(np.diff(numbers)) + 1):
            found += np.array_split(band, max(round(workers * len(band) / len(k)), 1))
    return [band.tolist() for band in found if len(band) >= fitted.FEWEST_SHARED]


class _Band:
    """Rising wavenumbers that share the mesh made for one of them, the `anchor`.

    Those that it does not serve may get up to `spare_meshes` further meshes.
    """

    def __init__(
        self, study: StudyToTolerance, wavenumbers: list[float], anchor: float, spare_meshes: int
    ) -> None:
        self._study, self._anchor, self._spare_meshes = study, anchor, spare_meshes
        self.wavenumbers = wavenumbers

    @unlocked_property
    def _search(self) -> FieldStudy:
        return self._study.at(self._anchor)

    @unlocked_property
    def _sampling(self) -> Sampling | None:
        """The sampling on the anchor's mesh; None if the band has too few points for its width."""
        search, (lowest, *_, highest) = self._search, self.wavenumbers
        share = fitted.BAND_SHARE * (self._anchor / highest) ** fitted.USUAL_ORDER
        aim = max(share * search.tolerance, fitted.ROUNDING)
        trial = replace(search, tolerance=aim).best_trial()
        resolution = trial.setting.resolution
        phase = (highest - lowest) / self._anchor * resolution.k * 2 * resolution.radius
        if len(self.wavenumbers) < fitted.NODES_PER_RADIAN * phase:
            return None
        shared, limit = SharedTrial(search, trial, lowest), search.keywords["memory_limit"]
        return Sampling(shared, self.wavenumbers, self._anchor, search.tolerance, limit)

    def answer(self, k: float) -> Answer | None:
        """Return an answer that meets the tolerance; None if the mesh does not serve k."""
        with self._search.threads():
            return self._sampling.answer(k) if self._sampling else None

    def release(self, k: float) -> None:
        """Forget a wavenumber that has had its last answer."""
        if self._sampling:
            self._sampling.release(k)

    def successors(self, k: float, waiting: Container[float]) -> dict[float, "_Band | None"]:
        """Return the next band for the consecutive unserved wavenumbers around k that are waiting.

        It has its anchor where the error was largest. It is None if they are too few, or if no
        spare mesh is left.
        """
        sampling = self._sampling
        if sampling is None or self._anchor in sampling.missed:
            return dict.fromkeys(self.wavenumbers)
        if k in sampling.failed:
            return {k: None}
        runs = (list(run) for _, run in groupby(self.wavenumbers, sampling.unserved().__contains__))
        run = next(run for run in runs if k in run)
        run = [point for point in run if point in waiting]
        if len(run) < fitted.FEWEST_SHARED or not self._spare_meshes:
            return dict.fromkeys(run)
        anchor = max(run, key=lambda point: sampling.missed.get(point, 0.0))
        return dict.fromkeys(run, _Band(self._study, run, anchor, self._spare_meshes - 1))

    def halves(self, waiting: Container[float]) -> dict[float, "_Band | None"]:
        """Split the waiting wavenumbers, less the anchor, into two new bands, after an error.

        The result is {k: its band, or None to solve it alone}.
        """
        found = dict.fromkeys(self.wavenumbers)
        others = [k for k in self.wavenumbers if k in waiting and k != self._anchor]
        for half in others[: len(others) // 2], others[len(others) // 2 :]:
            if len(half) >= fitted.FEWEST_SHARED:
                found |= dict.fromkeys(half, _Band(self._study, half, half[-1], self._spare_meshes))
        return found


class Spectrum:
    """The answers of a study at some wavenumbers, in the order in which they are asked for.

    Each may be asked for as often as it is listed. A band's mesh and snapshots are made when its
    first wavenumber is asked for, and are freed after its last.
    """

    def __init__(self, study: Study, wavenumbers: Sequence[float]) -> None:
        self._requests, self._band_of = Counter(wavenumbers), dict[float, _Band | None]()
        for members in bands(study, wavenumbers, 1):
            assert isinstance(study, StudyToTolerance)
            band = _Band(study, members, members[-1], fitted.MOST_MESHES - 1)
            self._band_of |= dict.fromkeys(members, band)

    def answer(self, k: float) -> Answer | None:
        """Return what `Study.solve` would, to the tolerance; None if k must be solved alone."""
        self._requests[k] -= 1
        while band := self._band_of.get(k):
            try:
                answer = band.answer(k)
            except Exception as error:  # separate solves tell which wavenumbers fail, and why
                logger.info("the band of k = %g is halved: %r", k, error)
                self._hand_over(band, band.halves(self._waiting(band)))
                continue
            if answer is None:
                self._hand_over(band, band.successors(k, self._waiting(band)))
                continue
            if not self._requests[k]:
                band.release(k)
                del self._band_of[k]
            return answer
        return None

    def _waiting(self, band: _Band) -> set[float]:
        """Return the wavenumbers that still wait for an answer from a band."""
        return {k for k, owner in self._band_of.items() if owner is band}

    def _hand_over(self, band: _Band, heirs: dict[float, _Band | None]) -> None:
        """Give wavenumbers that still wait for a band to their `heirs`: other bands, or none."""
        self._band_of |= {k: heir for k, heir in heirs.items() if self._band_of.get(k) is band}
