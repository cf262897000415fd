"""How wrong a field is, from its own spectrum and one more solve with the factors at hand.

The error has three parts.

local
    On each triangle, the degrees that are missing continue the decay of those that are there.
pollution
    What is missing also acts on the rest of the field: by Galerkin orthogonality, as the energy
    product of the missing parts of the field and of the test function. The response to that load
    is what resonances and corners amplify. Where a material varies, the response to a change of
    the quadrature rule counts here too.
layer
    The response to what the closures reflect: the true field is not zero behind a PML.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ...bernstein.spectrum import modes
from ...helmholtz.discretization import Discretization
from ...media.incident import Wave
from ...meshing.topology import centroids
from ...solvers.arrays import real_product
from ...splines.assembly.summands import load_vector
from ...splines.basis import SplineBasis
from ...splines.space.factors import Factors
from . import calibration as fitted
from .indicators import amplitudes, squares_by_degree
from .scene import Scene

_NOTHING = 1e-250
"""A squared norm below this is that of a field that is zero, and has no error."""


@dataclass(frozen=True)
class Estimate:
    """The relative errors of one field."""

    local: float
    pollution: float
    layer: float
    shares: ndarray
    """Each triangle's share of the local error and the pollution, shape (triangles,)."""
    decay: float
    """The factor by which one more degree is likely to multiply those two."""

    @property
    def total(self) -> float:
        return self.local + self.pollution + self.layer


class _Tail:
    """The end of a spline's spectrum of degrees, and its continuation, on each triangle.

    With e_j the squared norm of the part of degree j, the decay from one degree to the next is
    q = ((e_d + e_(d-1)) / (e_(d-2) + e_(d-3)))^(1/4): two at a time, since symmetry can make every
    other one vanish.

    Attributes
    ----------
    decay, squares, missing
        q, the sum of all e_j, and the e_(d+1) that q predicts; each of shape (triangles,).
    highest
        The amplitudes of the modes of degree d, shape (d + 1, triangles).
    """

    def __init__(self, basis: SplineBasis, coefficients: ndarray) -> None:
        spectrum = amplitudes(basis, coefficients)
        e = squares_by_degree(basis, spectrum) + np.finfo(float).tiny
        ratios = np.sqrt(e[-2:].sum(axis=0) / e[-4:-2].sum(axis=0))
        self.decay = np.minimum(np.sqrt(ratios), fitted.SLOWEST_DECAY)
        self.squares, self.highest = e.sum(axis=0), spectrum[-basis.elem.degree - 1 :].copy()
        self.missing = self.decay**2 * np.maximum(e[-1], self.decay**2 * e[-2])


class Estimator:
    """Estimates the errors of the solutions that some factors gave, for a scene at its k."""

    def __init__(self, discretization: Discretization, factors: Factors, scene: Scene) -> None:
        domain, mesh = discretization.domain, discretization.domain.mesh
        self._discretization, self._factors, self._k = discretization, factors, scene.k
        x, is_inside = centroids(mesh), ~domain.in_layer
        offsets = np.abs(x.T - scene.box.mean(axis=0))
        is_near = (offsets < np.ptp(scene.box, axis=0) / 2 + scene.radius).all(axis=1)
        # The far field and the orders come from the last triangles before a layer or an outlet.
        outlets = np.concatenate([closure.outlets for closure in discretization.closures])
        last = np.append(mesh.t[:, domain.in_layer], mesh.facets[:, outlets])
        self._regions = np.array([is_inside, is_near, np.isin(mesh.t, last).any(0)]) & is_inside
        free = scene.k * domain.background.leading_index
        # A mode near its cut-off meets the layer even more flatly.
        slowness = domain.background.smallest_wavenumber(scene.k) / free
        self._grazing = fitted.EDGE_COSINE * (1 if slowness == 1 else fitted.DUCT_COSINE * slowness)
        self._damping = np.exp(-free * np.hypot(*domain.pml.stretch(x).imag))
        medium = domain.central_medium(np.ones(mesh.nelements, dtype=bool))
        stiffness = (np.abs(medium.compliance) * medium.spread**2)[:, 0]
        stiffness *= np.abs(domain.pml.jacobian(x)).max(axis=(0, 1)) * domain.mapping.areas
        energy = fitted.ENERGY * (1 + fitted.ENERGY_PER_SMOOTHNESS * domain.smoothness)
        self._metric = np.einsum("imt,jmt->ijt", domain.mapping.invA, domain.mapping.invA)
        self._metric *= energy / domain.degree * stiffness

    def _weights(self, squares: ndarray) -> ndarray:
        """Return 1 / the squared norm of a field: in the box, near the shapes, and in the ring."""
        norms = np.maximum(self._regions @ squares, _NOTHING)
        return 1 / np.where(norms < fitted.INVISIBLE**2 * norms[0], norms[0], norms)

    def _relative(self, errors: ndarray, squares: ndarray) -> float:
        """Return the largest relative error in the three regions, from squares (triangles,)."""
        return float(np.sqrt((self._regions @ errors * self._weights(squares)).max()))

    def _estimate(self, wave: Wave, u: ndarray, tail: _Tail, local: float) -> Estimate:
        """Return all parts of the error of a spline u, from the responses to three loads."""
        domain, closures, k = self._discretization.domain, self._discretization.closures, self._k
        basis, spectrum = domain.basis, modes(domain.degree)
        # The energy products of the highest modes with all missing ones: a geometric series.
        forces = (spectrum.slopes @ tail.highest * self._metric[:, :, None]).sum(axis=(0, 1))
        forces = forces * tail.decay**2 / (1 - tail.decay**2)
        reflected = [form for closure in closures for form in closure.reflection_load(k, u)]
        defect = self._discretization.forms.quadrature_defect(
            self._discretization.incidence(wave, k), u
        )
        loads = [real_product(spectrum.from_coefficients[-len(forces) :].T, forces).T.ravel()]
        loads.append(load_vector(reflected, basis) / self._grazing)
        loads += [fitted.QUADRATURE_SAFETY * defect] if defect.any() else []
        # Beyond a curved edge, nothing bounds the response to so rough a load.
        is_straight, errors = ~domain.mapping.is_curved, np.zeros(3)
        for part, response in enumerate(self._factors.rough_response(np.column_stack(loads)).T):
            squares = squares_by_degree(basis, amplitudes(basis, response)).sum(axis=0)
            errors[part] = self._relative(squares * is_straight, tail.squares * is_straight)
        pollution, layer, quadrature = errors.tolist()
        indicators = [
            (local, tail.missing * (self._weights(tail.squares) @ self._regions)),
            (pollution, np.abs((forces * tail.highest.conj()).sum(axis=0)) * self._damping),
            (quadrature, np.abs(defect).reshape(basis.nelems, -1).sum(axis=1)),
        ]
        shares = np.sum([error * where / (where.sum() or 1.0) for error, where in indicators], 0)
        decay = float(shares @ tail.decay / (shares.sum() or 1.0))
        return Estimate(local, pollution + quadrature, layer, shares, decay)

    def errors(
        self, waves: Sequence[Wave], columns: Sequence[ndarray]
    ) -> tuple[ndarray, list[Estimate]]:
        """Return the relative error for each wave, and the parts of those that may be the worst."""
        domain = self._discretization.domain
        tails = [_Tail(domain.basis, u) for u in columns]
        local = np.array([self._relative(tail.missing, tail.squares) for tail in tails])
        local *= fitted.LOCAL_BOUND[domain.smoothness]
        # The strongest field is the one that has met a resonance, if any has.
        strongest = int(np.argmax([tail.squares.sum() for tail in tails]))
        probed = list(dict.fromkeys([strongest, *np.argsort(-local).tolist()]))
        probed = probed[: fitted.PROBED_WAVES]
        estimates = [self._estimate(waves[i], columns[i], tails[i], local[i]) for i in probed]
        errors = local * max(estimate.total / (estimate.local or 1.0) for estimate in estimates)
        errors[probed] = [estimate.total for estimate in estimates]
        return errors, estimates
