"""Solving a study at many wavenumbers, with one mesh for each band of them where that pays."""

from collections.abc import Container, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np
from numpy import ndarray

from ...runtime.caching import unlocked_property
from ...runtime.reporting import logger
from ..adaptive import calibration as fitted
from ..adaptive.field_study import Answer
from ..study import Study, StudyToTolerance
from .sampling import Sampling
from .shared_trial import SharedTrial


def bands(study: Study, wavenumbers: Sequence[float], workers: int) -> list[list[float]]:
    """Return the lists of wavenumbers that may each share a mesh; each is distinct and rising.

    Their ratios are at most `WIDEST_BAND`, and they are cut further so that each worker gets one.
    A wavenumber that is in none is to be solved alone.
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
    """Rising wavenumbers, with a mesh for one of them, the `anchor`; and as many more `meshes`."""

    def __init__(
        self, study: StudyToTolerance, wavenumbers: list[float], anchor: float, meshes: int
    ) -> None:
        self._study, self._anchor, self._meshes = study, anchor, meshes
        self.wavenumbers = wavenumbers

    @unlocked_property
    def _sampling(self) -> Sampling | None:
        """The sampling on the anchor's mesh; None if the band has too few points for its width."""
        search, (lowest, *_, highest) = self._study.at(self._anchor), self.wavenumbers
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
        return self._sampling.answer(k) if self._sampling else None

    def left_out(self, k: float, waiting: Container[float]) -> tuple[list[float], "_Band | None"]:
        """Return the run of wavenumbers around a k that the mesh does not serve, and its own band.

        Only those count that are still `waiting` for this mesh. That band has its anchor
        where the error was largest. It is None if it would not pay.
        """
        sampling = self._sampling
        if sampling is None or self._anchor in sampling.missed:
            return self.wavenumbers, None
        runs = (list(run) for _, run in groupby(self.wavenumbers, sampling.left_out().__contains__))
        run = next(run for run in runs if k in run)
        run = [point for point in run if point in waiting]
        if len(run) < fitted.FEWEST_SHARED or not self._meshes:
            return run, None
        anchor = max(run, key=lambda point: sampling.missed.get(point, 0.0))
        return run, _Band(self._study, run, anchor, self._meshes - 1)


class Spectrum:
    """The answers of a study at some wavenumbers, in the order in which they are asked for.

    A band's mesh and snapshots are made when its first wavenumber is asked for, and are freed
    after its last.
    """

    def __init__(self, study: Study, wavenumbers: Sequence[float]) -> None:
        self._study, self._band_of = study, dict[float, _Band | None]()
        for members in bands(study, wavenumbers, 1):
            assert isinstance(study, StudyToTolerance)
            band = _Band(study, members, members[-1], fitted.MOST_MESHES - 1)
            self._band_of |= dict.fromkeys(members, band)

    def answer(self, k: float) -> Answer:
        """Return what `Study.solve` would, to the tolerance; or raise its error."""
        while band := self._band_of.get(k):
            try:
                if answer := band.answer(k):
                    del self._band_of[k]
                    return answer
                waiting = {point for point, owner in self._band_of.items() if owner is band}
                run, successor = band.left_out(k, waiting)
            except Exception as error:  # separate solves tell which wavenumbers fail, and why
                logger.info("sharing ends at k = %g: %r", k, error)
                run, successor = band.wavenumbers, None
            self._band_of |= {point: successor for point in run if self._band_of.get(point) is band}
        return self._study.solve(k)
