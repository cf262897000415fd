"""One trial at all wavenumbers of a band: its solutions there, and the fields between those."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ...helmholtz.diagnostics import warn_of_gain
from ...helmholtz.discretization import Discretization
from ...helmholtz.fields.field import Field, mesh_field
from ...helmholtz.solver import Solver
from ...media.incident import PlaneWave, PointSource, Wave, summands
from ..adaptive.emission_error import EmissionError
from ..adaptive.estimate import unseen_error
from ..adaptive.field_study import Answer, FieldStudy, solved_on
from ..adaptive.given_mesh import cell_seams
from ..adaptive.indicators import amplitudes, squares_by_degree, tail_of
from ..adaptive.mesh_corners import corner_error
from ..adaptive.norms import Norms, regions_of
from ..adaptive.trial import Trial
from .interpolation import Combination, Snapshot
from .sketches import Sketcher, random_load
from .user_data import material_data, wave_data


class _Equations(NamedTuple):
    """The equations at one k, and their waves."""

    k: float
    discretization: Discretization
    waves: Sequence[Wave]
    groups: list[list[int]]
    """The numbers of the waves that share a matrix."""
    carriers: ndarray
    """The phase with which each wave reaches the scatterers, shape (waves,)."""

    @property
    def kind(self) -> object:
        """What must be the same at two wavenumbers, for their solutions to be combined."""
        laws = [(type(wall.law), wall.law.is_total) for wall in self.discretization.domain.walls]
        embedded = map(self.discretization.embedded_sources, self.waves)
        return tuple(map(tuple, self.groups)), tuple(laws), tuple(embedded)


def _path(wave: Wave, x: ndarray) -> float:
    """Return how far a plane wave has gone from the origin to a point, or a source's wave to it."""
    for _, part in summands(wave)[:1]:
        if isinstance(part, PlaneWave):
            return float(np.cos(part.angle) * x[0] + np.sin(part.angle) * x[1])
        if isinstance(part, PointSource):
            return float(np.hypot(*(x - part.position)))
    return 0.0


class SharedTrial:
    """The trial that a study has found at one wavenumber, for all down to the `lowest`."""

    def __init__(self, study: FieldStudy, trial: Trial, lowest: float) -> None:
        if trial.pml and trial.setting.may_change_layer:  # it damps in proportion to k
            strength = trial.pml.strength * trial.setting.k / lowest
            trial = replace(trial, pml=trial.pml.with_strength(strength))
        self._study, self._trial = study, trial
        self._solver = Solver(trial.problem(study.waves or None))
        discretization = self._solver.at(trial.setting.k)
        self._regions = regions_of(discretization, trial)
        self._probe_load = random_load(discretization.domain)
        self._sketcher = Sketcher(discretization.domain, self._regions)

    def _at(self, k: float) -> _Equations:
        discretization = self._solver.at(k)
        background = discretization.domain.background
        if self._solver.problem.is_dispersive:
            background.check_outgoing()
            warn_of_gain(discretization.domain)
        waves = self._study.all_waves(discretization, k)
        paths = np.array([_path(wave, self._trial.setting.box.mean(axis=0)) for wave in waves])
        carriers = np.exp(1j * k * background.leading_index * paths)
        return _Equations(k, discretization, waves, discretization.wave_groups(k, waves), carriers)

    def _data(self, here: _Equations) -> ndarray:
        """Return the `Snapshot.data` of a wavenumber."""
        domain = here.discretization.domain
        materials = material_data(domain) if self._solver.problem.is_dispersive else np.empty(0)
        return np.append(materials, wave_data(domain, here.waves, here.k))

    def _moved(self, here: _Equations) -> Trial:
        """Return the trial at another wavenumber, with the floor that its geometry leaves there."""
        trial, domain = self._trial, here.discretization.domain
        floor = trial.floor * max(here.k / trial.setting.k, 1)
        if trial.corners and self._solver.problem.is_dispersive:  # their exponents change
            length = trial.setting.resolution.length
            floor = max(floor, corner_error(domain, cell_seams(domain), length))
        return replace(trial, setting=replace(trial.setting, k=here.k), floor=floor)

    def _roughness(self, field: Field) -> tuple[float, ndarray]:
        """Return the relative size of a field's missing degrees, and its `Norms.weights`."""
        tail = tail_of(mesh_field(field))
        weights = Norms(mesh_field(field), self._regions, tail.squares).weights()
        return float(np.sqrt((weights @ tail.missing).max())), weights

    def solved(self, k: float) -> tuple[Snapshot, Answer]:
        """Solve at one wavenumber, for the waves and for the random load."""
        here = self._at(k)
        trial, found, probes = self._moved(here), dict[int, Field](), []
        for group in here.groups:
            solutions = solved_on(trial, here.discretization, [here.waves[n] for n in group])
            found |= dict(zip(group, solutions.fields))
            probes.append(solutions.factors.rough_response(self._probe_load[:, None])[:, 0])
            del solutions  # before the next factors are made
        fields = [found[number] for number in range(len(found))]
        splines = np.array([mesh_field(field).coefficients for field in fields])
        splines /= here.carriers[:, None]
        snapshot = Snapshot(
            k=k,
            kind=here.kind,
            groups=here.groups,
            splines=splines,
            sketches=np.array([self._sketcher.of_splines(splines[group]) for group in here.groups]),
            probes=np.array([self._sketcher.of_splines(probe[None]) for probe in probes]),
            data=self._data(here),
            feeds=self._study.feeds(here.discretization, k),
            errors=np.array([field.error_estimate for field in fields]),
            roughness=np.array([self._roughness(field)[0] for field in fields]),
        )
        return snapshot, self._study.answer_from(here.discretization, fields, fields)

    def between(self, k: float, combination: Combination) -> Answer | None:
        """Return the answer from a combination of snapshots; None if it is of another kind."""
        here = self._at(k)
        if here.kind != combination.kind:
            return None
        discretization, subject = here.discretization, self._trial.setting.subject
        of_data = combination.data_error(self._data(here)) + unseen_error(discretization, k)
        feeds, fields, rivals = self._study.feeds(discretization, k), [], []
        for number, (wave, carrier) in enumerate(zip(here.waves, here.carriers)):
            spline, deviation = carrier * combination.spline_and_deviation(number)
            field = discretization.field(k, spline, wave, subject=subject)
            roughness, weights = self._roughness(field)
            squares = squares_by_degree(field.basis, amplitudes(field.basis, deviation)).sum(axis=0)
            emission = EmissionError(mesh_field(field), discretization.closures)
            of_interpolation = np.sqrt((weights @ squares).max()) + abs(emission.load @ deviation)
            of_mesh = combination.mesh_error(number, roughness)
            of_feed = combination.feed_error(number, feeds[number]) if number in feeds else 0.0
            field.error_estimate = float(of_mesh + of_interpolation + of_data + of_feed)
            fields.append(field)
            rivals.append(discretization.field(k, spline + deviation, wave))
        return self._study.answer_from(discretization, fields, rivals)
