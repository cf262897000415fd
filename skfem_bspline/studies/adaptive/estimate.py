"""How wrong a field is, from its own spectrum and one more solve with the factors at hand.

The error has three parts. On each triangle, the degrees that are missing continue the decay of
those that are there. What is missing also acts on the rest of the field: by Galerkin orthogonality,
as the energy product of the missing parts of the field and of the test function. The response to
that load is the pollution, which resonances and corners amplify. And the true field is not zero
behind the layer: the response to its value there is the layer's error. Where a material varies, the
response to a change of the quadrature rule counts as pollution too.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ...bernstein.spectrum import modes
from ...helmholtz.fields.field import Field
from ...helmholtz.solver import Solution
from ...media.incident import Superposition
from ...meshing.topology import centroids
from ...solvers.arrays import real_product
from .indicators import amplitudes, squares_by_degree
from .scene import Scene

_LOCAL = (4.5, 10.0, 25.0, 60.0, 150.0)
"""For each smoothness, a bound for the local error over the first missing degree's part."""
_ENERGY = 4.5
"""Over the degree: the energy of the best polynomial of a degree, beside that of its mode."""
_SLOWEST_DECAY = 0.9
_INVISIBLE = 1e-6
"""If less than this share of a field leaves, as from a cloak, what does leave is mostly error."""
_NOTHING = 1e-250
"""A squared norm below this is that of a field that is zero, and has no error."""
_GRAZING = 0.3
"""The cosine of the angle at which waves are taken to meet the outer edge."""
_PROBED_WAVES = 3
"""Of a list of waves, so many get a response of their own; the others are scaled from them."""


@dataclass(frozen=True)
class Estimate:
    """The relative errors of one field."""

    local: float
    pollution: float
    layer: float
    shares: ndarray
    """Each triangle's share of the first two."""
    decay: float
    """The factor by which one more degree is likely to multiply those."""

    @property
    def total(self) -> float:
        return self.local + self.pollution + self.layer


class _Missing:
    """The first degree that a field lacks, on each triangle."""

    def __init__(self, field: Field) -> None:
        own = amplitudes(field.basis, field.coefficients)
        squares = squares_by_degree(field.basis, own) + np.finfo(float).tiny
        # Two degrees at a time, since symmetry can make every other one vanish.
        ratios = np.sqrt(squares[-2:].sum(axis=0) / squares[-4:-2].sum(axis=0))
        self.decay = np.minimum(np.sqrt(ratios), _SLOWEST_DECAY)
        self.whole, self.highest = squares.sum(axis=0), own[-field.basis.elem.degree - 1 :].copy()
        self.squares = self.decay**2 * np.maximum(squares[-1], self.decay**2 * squares[-2])


class _Estimator:
    def __init__(self, solution: Solution, scene: Scene) -> None:
        self._solution, self._setting = solution, (setting := solution.setting)
        mesh, x, pml, k = setting.mesh, centroids(setting.mesh), setting.pml, solution.k
        is_inside = ~setting.in_layer
        offsets = np.abs(x.T - scene.box.mean(axis=0))
        is_near = (offsets < np.ptp(scene.box, axis=0) / 2 + scene.radius).all(axis=1)
        # The far field comes from the last ring of triangles before the layer or the ports.
        last = [
            mesh.t[:, setting.in_layer],
            *(mesh.facets[:, p.sides.facets] for p in setting.ports),
        ]
        in_ring = np.isin(mesh.t, np.concatenate([own.ravel() for own in last])).any(axis=0)
        self._regions = (np.array([is_inside, is_near, in_ring]) & is_inside).astype(float)
        medium = setting.medium(np.arange(mesh.nelements), x[..., None])
        compliance = (np.abs(medium.compliance) * medium.spread**2)[:, 0]
        free = k * setting.background.leading_index
        slowness = setting.background.smallest_wavenumber(k) / free if pml else 1.0
        self._grazing = _GRAZING * (1 if slowness == 1 else slowness / 2)
        stretch = np.abs(pml.jacobian(x)).max(axis=(0, 1)) if pml else 1.0
        inverse = setting.mapping.invA
        self._metric = np.einsum("imt,jmt->ijt", inverse, inverse) * setting.mapping.areas
        self._metric *= (
            _ENERGY * (1 + 2 * setting.smoothness) * compliance * stretch / setting.degree
        )
        self._returning = np.exp(-free * np.hypot(*pml.stretch(x).imag)) if pml else 1.0

    def _weights(self, whole: ndarray) -> ndarray:
        """Return 1 / the squared norm of a field: in the box, near the shapes, and in the ring."""
        norms = np.maximum(self._regions @ whole, _NOTHING)
        return 1 / np.where(norms < _INVISIBLE**2 * norms[0], norms[0], norms)

    def relative(self, squares: ndarray, whole: ndarray) -> float:
        """Return the largest ratio of two norms in those regions."""
        return float(np.sqrt((self._regions @ squares * self._weights(whole)).max()))

    def _forces(self, missing: _Missing) -> ndarray:
        """Return the energy products of the missing part with the highest modes."""
        slopes = modes(self._setting.degree).slopes
        products = ((slopes @ missing.highest) * self._metric[:, :, None]).sum(axis=(0, 1))
        return products * missing.decay**2 / (1 - missing.decay**2)

    def estimate(self, field: Field, missing: _Missing, local: float) -> Estimate:
        basis, forces = field.basis, self._forces(missing)
        to_highest = modes(basis.elem.degree).from_coefficients[-len(forces) :]
        forms, k, u = self._solution.forms, self._solution.k, field.coefficients
        own_field = self._setting.background.field(field.incident or Superposition(), k)
        defect = forms.quadrature_defect(own_field, u)
        loads = [
            real_product(to_highest.T, forces).T.ravel(),
            forms.layer_defect(k, u) / self._grazing,
        ]
        responses = self._solution.factors.rough_response(
            np.column_stack(loads + [defect] * bool(defect.any()))
        )
        # Beyond a curved edge, nothing bounds the response to so rough a load.
        is_straight = ~basis.mapping.is_curved
        pollution, layer, *rest = (
            self.relative(own * is_straight, missing.whole * is_straight)
            for own in (squares_by_degree(basis, amplitudes(basis, z)).sum(0) for z in responses.T)
        )
        weights = self._weights(missing.whole) @ self._regions
        parts = [
            (local, missing.squares * weights),
            (pollution, np.abs((forces * missing.highest.conj()).sum(axis=0)) * self._returning),
            (2 * sum(rest), np.abs(defect).reshape(basis.mesh.nelements, -1).sum(axis=1)),
        ]
        shares = sum(error * own / (own.sum() or 1.0) for error, own in parts)
        decay = float(np.sum(shares * missing.decay) / (np.sum(shares) or 1.0))
        return Estimate(local, pollution + 2 * sum(rest), layer, np.asarray(shares), decay)

    def local(self, missing: _Missing) -> float:
        return _LOCAL[self._setting.smoothness] * self.relative(missing.squares, missing.whole)


def estimate_errors(solution: Solution, scene: Scene) -> Sequence[Estimate]:
    """Give each field its `error_estimate`, and return the parts of the worst ones."""
    estimator, fields = _Estimator(solution, scene), solution.fields
    missing = [_Missing(field) for field in fields]
    local = np.array([estimator.local(own) for own in missing])
    # The strongest field is the one that has met a resonance, if any has.
    strongest = int(np.argmax([own.whole.sum() for own in missing]))
    probed = list(dict.fromkeys([strongest, *np.argsort(-local).tolist()]))[:_PROBED_WAVES]
    estimates = [estimator.estimate(fields[i], missing[i], float(local[i])) for i in probed]
    growth = max(estimate.total / (estimate.local or 1.0) for estimate in estimates)
    for field, own in zip(fields, local):
        field.error_estimate = float(own * growth)
    for i, estimate in zip(probed, estimates):
        fields[i].error_estimate = estimate.total
    return estimates
