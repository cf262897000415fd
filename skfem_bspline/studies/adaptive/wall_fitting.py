"""Fitting a trial's mesh to what happens on its walls: steps, and the surface waves of sheets."""

from dataclasses import replace

import numpy as np
from numpy import ndarray
from scipy.spatial import KDTree

from ...helmholtz.domain import Domain
from ...media.conditions import Sheet, SheetLaw, functions_of
from ...media.dispersion import at_wavenumber
from ...meshing.curved_mesh import split_facet
from ...meshing.nearest import FacetSearch
from ...meshing.shapes.pieces import as_complex, as_real
from ...meshing.topology import facet_lengths, group_facets
from . import calibration as fitted
from .corner_exponents import Singularity
from .trial import Trial
from .wall_steps import steps_in

_CENTRAL = 0.1
"""A facet is cut only this far from its ends, so that no sliver arises."""


def _with_vertex(trial: Trial, point: ndarray, slack: float) -> Trial:
    """Return the trial with a vertex within `slack` of a point (2, 1) on one of its walls."""
    for _halving in range(fitted.MOST_HALVINGS):
        mesh = trial.mesh
        if np.hypot(*(mesh.p - point)).min() <= slack:
            break
        facets, t, _ = FacetSearch(mesh.mapping(), np.flatnonzero(group_facets(mesh))).feet(point)
        if _CENTRAL < t[0] < 1 - _CENTRAL:
            return trial.on(split_facet(mesh, facets[0], t[0]))
        trial = trial.refined(mesh.f2t[0, facets])
    return trial


def _with_steps(trial: Trial, domain: Domain) -> Trial:
    """Return the trial with a mesh that shrinks toward each step of a wall's functions."""
    resolution, found = trial.setting.resolution, list[Singularity]()
    for wall in domain.walls:
        for datum in functions_of(wall.law):
            points, shares = steps_in(domain, wall, datum)
            steps = zip(as_complex(points).tolist(), shares.tolist())
            found += [Singularity.step(*step, wall.law.fixes_value) for step in steps]
    trial = replace(trial, corners=(*trial.corners, *(step.point for step in found)))
    # Any others are left to the estimate, which compares two quadrature rules.
    error = fitted.CORNER_SHARE * resolution.tolerance
    found = [step for step in found if step.strength**2 > error]
    found = sorted(found, key=lambda step: -step.strength)[: fitted.MOST_STEPS]
    if not found:
        return trial
    points = as_real(np.array([step.point for step in found]))
    lengths = np.minimum(KDTree(points.T).query(points.T, [2])[0][:, 0], resolution.length)
    degree = trial.degree / (1 + resolution.smoothness)
    sizes = [step.innermost(h, h, degree, error) for step, h in zip(found, lengths)]
    trial = trial.refined_toward(points, np.minimum(sizes, lengths / 4))
    for point, length in zip(points.T[..., None], lengths):
        trial = _with_vertex(trial, point, error * length)
    return trial


def _coarse_at_sheets(trial: Trial) -> ndarray:
    """Return the triangles along sheets that are too large for their surface waves."""
    k, marked = trial.setting.k, [np.empty(0, dtype=int)]
    domain, unit_wave = (
        trial.problem().domain(k),
        replace(trial.setting.resolution, k=1.0, radius=np.inf),
    )
    longest_phase = fitted.SIZE_SLACK * unit_wave.size(trial.degree)
    for wall in domain.walls:
        if isinstance(wall.law, SheetLaw):
            facets, triangles = wall.sides.facets, wall.sides.triangles
            x = domain.mapping.along_facets(np.array([0.5]), facets)[0]
            rates = k * wall.law.decay_rate(domain.medium(triangles, x), x)[:, 0]
            phases = facet_lengths(domain.mesh)[facets] * np.abs(rates)
            phases[rates.real <= np.abs(rates.imag)] = 0  # no wave, or one that dies at once
            if phases.sum() < fitted.MOST_SHEET_EDGES * longest_phase:
                marked.append(triangles[phases > longest_phase])
    return np.unique(np.concatenate(marked))


def fitted_to_walls(trial: Trial) -> Trial:
    """Return the trial with its mesh refined along sheets, and toward steps."""
    k, given = trial.setting.k, trial.setting.keywords["boundaries"] or {}
    conditions = [at_wavenumber(condition, k) for condition in given.values()]
    if any(isinstance(condition, Sheet) for condition in conditions):
        trial = trial.refined_while(_coarse_at_sheets)
    if any(map(functions_of, conditions)):
        trial = _with_steps(trial, trial.problem().domain(k))
    return trial
