"""Fitting a trial's mesh to what happens on its walls: steps, peaks, and the waves of sheets."""

from dataclasses import replace

import numpy as np
from numpy import ndarray
from scipy.spatial import KDTree

from ...helmholtz.domain import Domain
from ...media.conditions import Sheet, SheetLaw, functions_of
from ...media.dispersion import at_wavenumber
from ...meshing.curved_mesh import split_facets
from ...meshing.nearest import FacetSearch
from ...meshing.shapes.pieces import as_complex, as_real
from ...meshing.topology import facet_lengths, group_facets
from . import calibration as fitted
from .corner_exponents import Singularity
from .given_mesh import cell_seams
from .trial import Trial
from .wall_steps import missed_by_quadrature, steps_in

_CENTRAL = 0.1
"""A facet is cut only this far from its ends, so that no sliver arises."""


def _with_vertices(trial: Trial, points: ndarray, slacks: ndarray) -> Trial:
    """Return the trial with a vertex near each of the points (2, n) on its walls."""
    for _halving in range(fitted.MOST_HALVINGS):
        mesh = trial.mesh
        lacking = points[:, KDTree(mesh.p.T).query(points.T)[0] > slacks]
        facets, t, _ = FacetSearch(mesh.mapping(), np.flatnonzero(group_facets(mesh))).feet(lacking)
        if not len(facets):
            break
        chosen, taken = [], set[int]()
        for number in np.flatnonzero(np.abs(t - 0.5) < 0.5 - _CENTRAL):
            beside = {*mesh.f2t[:, facets[number]].tolist()} - {-1}
            if not beside & taken:
                chosen.append(number)
                taken |= beside
        if chosen:
            trial = trial.on(split_facets(mesh, facets[chosen], t[chosen]))
        else:
            trial = trial.refined(np.unique(mesh.f2t[0, facets]))
    return trial


def _steps(domain: Domain, length: float) -> list[tuple[Singularity, float]]:
    """Return the steps of the walls' functions, each with the length on which its field varies."""
    masters, found = cell_seams(domain).vertex_images(domain.mesh)[0], []
    for wall in domain.walls:
        for datum in functions_of(wall.law):
            points, shares, width = steps_in(domain, wall, datum, masters)
            for point, share in zip(as_complex(points).tolist(), shares.tolist()):
                step = Singularity.step(point, share, wall.law.fixes_value)
                found.append((step, min(width, length)))
    return found


def _with_steps(trial: Trial, domain: Domain) -> Trial:
    """Return the trial with a mesh that shrinks toward the steps of its walls' functions.

    Those of a fine staircase are left to the estimate, which compares two quadrature rules.
    """
    resolution = trial.setting.resolution
    found, error = _steps(domain, resolution.length), fitted.CORNER_SHARE * resolution.tolerance
    trial = replace(trial, corners=(*trial.corners, *(step.point for step, _ in found)))
    shares = sorted((step.strength**2 for step, _ in found), reverse=True)
    least = max([error, *(fitted.STAIRS * share for share in shares[fitted.MOST_STEPS :])])
    found = [(step, length) for step, length in found if step.strength**2 > least]
    if not found:
        return trial
    points = as_real(np.array([step.point for step, _ in found]))
    degree = trial.degree / (1 + resolution.smoothness)
    sizes = [step.innermost(length, length, degree, error) for step, length in found]
    slacks = [error * length / step.strength**2 for step, length in found]
    return _with_vertices(trial.refined_toward(points, np.array(sizes)), points, np.array(slacks))


def _coarse_at_peaks(trial: Trial) -> ndarray:
    """Return the triangles at the narrow peaks of the walls' functions; none if those are many."""
    domain, marked = trial.problem().domain(trial.setting.k), [np.empty(0, dtype=int)]
    allowed = fitted.PART_SHARE * trial.setting.resolution.tolerance
    for wall in domain.walls:
        for datum in functions_of(wall.law):
            missed = wall.sides.cells[missed_by_quadrature(domain, wall, datum) > allowed]
            marked += [missed] * (len(missed) <= fitted.MOST_PEAKS)
    return np.unique(np.concatenate(marked))


def _coarse_at_sheets(trial: Trial) -> ndarray:
    """Return the triangles along sheets that are too large for their surface waves."""
    k, marked = trial.setting.k, [np.empty(0, dtype=int)]
    domain = trial.problem().domain(k)
    unit_wave = replace(trial.setting.resolution, k=1.0, radius=np.inf)
    longest_phase = fitted.SIZE_SLACK * unit_wave.size(trial.degree)
    for wall in domain.walls:
        if isinstance(wall.law, SheetLaw):
            facets, triangles = wall.sides.facets, wall.sides.cells
            x = domain.mapping.along_facets(np.array([0.5]), facets)[0]
            rates = k * wall.law.decay_rate(domain.medium(triangles, x), x)[:, 0]
            phases = facet_lengths(domain.mesh)[facets] * np.abs(rates)
            phases[rates.real <= np.abs(rates.imag)] = 0  # no wave, or one that dies at once
            if phases.sum() < fitted.MOST_SHEET_EDGES * longest_phase:
                marked.append(triangles[phases > longest_phase])
    return np.unique(np.concatenate(marked))


def fitted_to_walls(trial: Trial) -> Trial:
    """Return the trial with its mesh refined along sheets, and toward steps and peaks."""
    k, given = trial.setting.k, trial.setting.keywords["boundaries"] or {}
    conditions = [at_wavenumber(condition, k) for condition in given.values()]
    if any(isinstance(condition, Sheet) for condition in conditions):
        trial = trial.refined_while(_coarse_at_sheets)
    if any(map(functions_of, conditions)):
        trial = _with_steps(trial, trial.problem().domain(k)).refined_while(_coarse_at_peaks)
    return trial
