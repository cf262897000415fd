"""The next trial after an estimate: a stronger PML, a higher degree, or more triangles."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy import ndarray

from . import calibration as fitted
from .estimate import Estimate
from .trial import Trial


def _marked(shares: ndarray, allowed: float) -> ndarray:
    """Return the fewest triangles to refine, for the others' shares to be allowed.

    This is the bulk criterion of Doerfler (1996).
    """
    order = np.argsort(shares)
    return order[np.cumsum(shares[order]) > max(allowed, fitted.LEAST_UNMARKED * shares.sum())]


def is_layer_limit(trial: Trial, estimates: Sequence[Estimate], aim: float) -> bool:
    """Tell whether a user's own closure reflects too much for the aim, on any mesh.

    On a coarse mesh, its part of the estimate may be the mesh's fault.
    """
    layer = max(estimate.layer for estimate in estimates)
    rest = max(estimate.of_mesh for estimate in estimates)
    is_known = rest < fitted.BESIDE_LAYER * layer
    return not trial.setting.may_change_layer and layer > fitted.LAYER_SHARE * aim and is_known


def improved(trial: Trial, estimates: Sequence[Estimate], aim: float) -> Trial:
    """Return a trial on which the largest parts of these estimates should fall below the aim."""
    layer = max(estimate.layer for estimate in estimates)
    each = [estimate.shares() for estimate in estimates]
    shares, worst = np.max(each, axis=0), int(np.argmax([estimate.total for estimate in estimates]))
    if layer > fitted.PART_SHARE * aim and not trial.setting.may_change_layer:
        aim = min(aim, 2 * fitted.BESIDE_LAYER * layer)
    elif layer > fitted.PART_SHARE * aim:
        # The logarithm of the reflection is in proportion to the strength.
        ratio = np.log(fitted.STRONGER_SHARE * aim) / np.log(min(layer, fitted.WEAKEST))
        strength = trial.pml.strength * min(ratio, fitted.MOST_STRENGTHENING)
        trial = replace(trial, pml=trial.pml.with_strength(strength))
        if shares.sum() < fitted.MESH_SHARE * aim:
            return trial
    marked = _marked(shares, fitted.UNMARKED_SHARE * min(aim, shares.sum()))
    decay = np.clip(
        each[worst] @ estimates[worst].decays / (each[worst].sum() or 1), *fitted.DECAYS
    )
    steps = np.ceil(np.log(fitted.PART_SHARE * aim / shares.sum()) / np.log(decay))
    degree = trial.degree + int(np.clip(steps, 1, fitted.MOST_RAISED))
    degree = min(degree, max(fitted.HIGHEST_DEGREE, trial.degree))
    is_spread = len(marked) > fitted.SPREAD_OUT * trial.mesh.nelements
    if is_spread and not estimates[worst].is_rough and degree > trial.degree:
        return replace(trial, degree=degree)  # more degrees are cheaper than more triangles
    finer = trial.refined(marked)
    return replace(trial, degree=degree) if finer is trial else finer
