"""The next trial after an estimate: a stronger PML, a higher degree, or more triangles."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy import ndarray

from ...meshing.mapping import folded_triangles
from . import calibration as fitted
from .estimate import Estimate
from .plan import Trial


def _marked(shares: ndarray, allowed: float) -> ndarray:
    """Return the fewest triangles to refine, for the others' shares to be allowed.

    This is the bulk criterion of Doerfler (1996).
    """
    order = np.argsort(shares)
    return order[np.cumsum(shares[order]) > max(allowed, fitted.LEAST_UNMARKED * shares.sum())]


def improved(trial: Trial, estimates: Sequence[Estimate], aim: float) -> Trial:
    """Return a trial on which the largest parts of these estimates should fall below the aim."""
    layer = max(estimate.layer for estimate in estimates)
    shares = np.max([estimate.shares for estimate in estimates], axis=0)
    if layer > fitted.PART_SHARE * aim:
        # The logarithm of the reflection is in proportion to the strength.
        ratio = np.log(fitted.STRONGER_SHARE * aim) / np.log(min(layer, fitted.WEAKEST))
        strength = trial.pml.strength * min(ratio, fitted.MOST_STRENGTHENING)
        trial = replace(trial, pml=trial.pml.with_strength(strength))
        if shares.sum() < fitted.MESH_SHARE * aim:
            return trial
    marked = _marked(shares, fitted.UNMARKED_SHARE * min(aim, shares.sum()))
    decay = np.clip(max(estimates, key=lambda estimate: estimate.total).decay, *fitted.DECAYS)
    steps = np.ceil(np.log(fitted.PART_SHARE * aim / shares.sum()) / np.log(decay))
    degree = min(trial.degree + int(np.clip(steps, 1, fitted.MOST_RAISED)), fitted.HIGHEST_DEGREE)
    if len(marked) > fitted.SPREAD_OUT * trial.mesh.nelements and degree > trial.degree:
        return replace(trial, degree=degree)  # more degrees are cheaper than more triangles
    finer = trial.scene.refined(trial.mesh, marked, trial.pml, trial.outer)
    if len(folded_triangles(finer.mapping())):
        return replace(trial, degree=degree)
    return replace(trial, mesh=finer)
