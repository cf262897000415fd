"""How wrong a field is, from its own spectrum and one more solve with the factors at hand.

The error has three parts.

local
    On each triangle, the degrees that are missing continue the decay of those that are there.
pollution
    What is missing also acts on the rest of the field: by Galerkin orthogonality, as the energy
    product of the missing parts of the field and of the test function. The response to that load
    is what resonances and corners amplify. Where a material, a wall's datum or a source varies, the
    response to a change of the quadrature rule counts here too.
layer
    The response to what the closures reflect: the true field is not zero behind a PML.

Each is relative to the `Norms` of the field, plus its share in the emitted power. The local error
of the gradient must meet the tolerance by itself.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy import ndarray

from ...bernstein.spectrum import modes
from ...helmholtz.discretization import Discretization
from ...helmholtz.pml import X, Y
from ...helmholtz.radiation.mesh_field import MeshField
from ...media.incident import source_weights
from ...meshing.topology import centroids
from ...solvers.arrays import real_product
from ...splines.assembly.summands import load_vector
from ...splines.space.factors import Factors
from . import calibration as fitted
from .emission_error import EmissionError
from .indicators import Tail, amplitudes, missing_slopes, squares_by_degree, tail_of
from .norms import Norms, gradient_weights, regions_of
from .trial import Trial


@dataclass(frozen=True)
class Estimate:
    """The relative errors of one field."""

    local: float
    pollution: float
    layer: float
    gradient: float
    is_rough: bool
    """Whether much of the error is that of the quadrature, which only smaller triangles mend."""
    cancellation: float
    """How many times smaller a result is than its terms."""
    rounding: float
    """The error that rounding leaves, which is no part of the total."""
    shares: Callable[[], ndarray]
    """Gives each triangle's share of the local error and the pollution, at the cost of a solve."""
    decays: ndarray
    """The factor by which one more degree is likely to multiply each triangle's share."""

    @property
    def total(self) -> float:
        return max(self.local + self.pollution + self.layer, self.gradient)

    @property
    def of_mesh(self) -> float:
        """The error that would be left with a perfect closure."""
        return max(self.local + self.pollution, self.gradient)


def reflection_load(discretization: Discretization, trial: Trial, k: float, u: ndarray) -> ndarray:
    """Return the load (N,) whose solution bounds what the closures add to a spline u."""
    domain, closures = discretization.domain, discretization.closures
    forms = [form for closure in closures for form in closure.reflection_load(k, u)]
    # A mode near its cut-off meets the layer even more flatly.
    slowness = domain.background.smallest_wavenumber(k) / (k * domain.background.leading_index)
    cosine = fitted.EDGE_COSINE * (1 if slowness == 1 else fitted.DUCT_COSINE * slowness)
    if not trial.setting.may_change_layer:  # the walls of a user's mesh may form a duct too
        measured = fitted.DUCT_COSINE * min(closure.edge_cosine(k, u) for closure in closures)
        cosine = min(cosine, max(measured, fitted.LEAST_COSINE))
    return load_vector(forms, domain.basis) / cosine


def unseen_error(discretization: Discretization, k: float) -> float:
    """Return the error of the closures that no load shows."""
    return sum(closure.unseen_error(k) for closure in discretization.closures)


def _spread(error: float, where: ndarray) -> ndarray:
    """Return an error divided among the triangles, in proportion to `where`."""
    return error * where / (where.sum() or 1.0)


class Estimator:
    """Estimates the errors of the solutions that some factors gave on a trial."""

    def __init__(self, discretization: Discretization, factors: Factors, trial: Trial) -> None:
        domain = self._domain = discretization.domain
        self._discretization, self._factors, self._trial = discretization, factors, trial
        self._regions = regions_of(discretization, trial)
        # A user's mesh need not follow the lines on which the coefficients of the PML kink.
        self._is_rough = domain.varies | (domain.in_layer & (not trial.setting.may_change_layer))
        self._unseen = unseen_error(discretization, trial.setting.k)
        self._modes, self._areas = modes(domain.degree), domain.mapping.volumes
        medium = domain.central_medium(np.ones(domain.mesh.nelements, dtype=bool))
        self._compliances = (np.abs(medium.compliance) * medium.spread**2)[:, 0]
        # A strong layer is stiff only along itself.
        invA, in_layer = domain.mapping.invA, domain.pml.coefficients(centroids(domain.mesh))
        stretches = np.abs([in_layer[axis, axis] + 0 * self._areas for axis in (X, Y)])
        energy = fitted.ENERGY * (1 + fitted.ENERGY_PER_SMOOTHNESS * domain.smoothness)
        self._metric = np.einsum("imt,mt,jmt->ijt", invA, stretches, invA)
        self._metric *= energy / domain.degree * self._compliances * self._areas

    def _load_on_modes(self, forces: ndarray) -> ndarray:
        """Return the load (N,) with these forces (m, triangles) on the m highest modes."""
        return real_product(self._modes.from_coefficients[-len(forces) :].T, forces).T.ravel()

    def _leaks(self, field: MeshField) -> ndarray:
        """Return the monopoles (N,) that rounding makes of the large values at embedded sources."""
        pieces = field.coefficients.reshape(len(self._areas), -1)
        load = np.zeros(pieces.shape)
        for site, _ in field.incidence.point_loads:
            strength = np.abs(pieces[site.triangle]).max() * self._compliances[site.triangle]
            load[site.triangle] = fitted.LEAK * strength / pieces.shape[1]
        return load.ravel()

    def _responses(self, loads: ndarray) -> ndarray:
        """Return the solutions (m, N) for loads (m, N), most of which are often zero."""
        responses, is_load = np.zeros(loads.shape, dtype=complex), loads.any(axis=1)
        if is_load.any():
            responses[is_load] = self._factors.rough_response(loads[is_load].T).T
        return responses

    def _squares(self, u: ndarray) -> ndarray:
        """Return the squared norm of a spline on each triangle."""
        if not u.any():
            return np.zeros(len(self._areas))
        return squares_by_degree(self._domain.basis, amplitudes(self._domain.basis, u)).sum(axis=0)

    def _gradient_errors(self, field: MeshField, tail: Tail) -> ndarray:
        """Return each triangle's part of the squared relative error of the gradient."""
        domain = self._domain
        # In a tiny triangle, the slope of rounding would count as an error that refining enlarges.
        noise = np.where(domain.mapping.is_curved, fitted.CURVED_ROUNDING, fitted.ROUNDING)
        missing = tail.missing * (tail.missing > noise**2 * tail.squares)
        slopes = fitted.GRADIENT_BOUND[domain.smoothness] * missing_slopes(domain.basis)
        return missing * slopes**2 * gradient_weights(field, self._trial, self._regions[1])

    def _shares(
        self, known: ndarray, least: ndarray, forces: ndarray, goals: list[tuple[float, ndarray]]
    ) -> ndarray:
        """Return the `known` shares plus those of the pollution, but no less than `least`.

        Each goal is an error, and the functional (N,) that it is of. A triangle adds to it the
        product of its forces with the solution of the dual problem (Becker and Rannacher, 2001).
        """
        errors, functionals = zip(*goals)
        for error, dual in zip(errors, self._responses(np.array(functionals))):
            highest = amplitudes(self._domain.basis, dual)[-len(forces) :]
            known = known + _spread(error, np.abs(forces * highest).sum(axis=0))
        return np.maximum(known, least)

    def _forces(self, tail: Tail) -> ndarray:
        """Return the energy products (d + 1, triangles) of the highest modes with all missing ones.

        They are the sums of geometric series.
        """
        forces = (self._modes.slopes @ tail.highest * self._metric[:, :, None]).sum(axis=(0, 1))
        return forces * tail.decay**2 / (1 - tail.decay**2)

    def _other_loads(self, field: MeshField) -> tuple[ndarray, ndarray]:
        """Return the loads (N,) that stand for the closures' reflection and for the quadrature."""
        discretization, u = self._discretization, field.coefficients
        defect = discretization.forms.quadrature_defect(
            field.incidence, u, field.source, self._is_rough
        )
        reflected = reflection_load(discretization, self._trial, field.k.real, u)
        return reflected, fitted.QUADRATURE_SAFETY * defect

    def residual_products(self, fields: Sequence[MeshField]) -> ndarray:
        """Return bounds (fields, fields) for the residual of each field, tested with each.

        The matrix is symmetric, so that is the error of the product of one's load with the other.
        """
        tails, splines = list(map(tail_of, fields)), np.array([f.coefficients for f in fields])
        forces = np.abs([self._forces(tail).ravel() for tail in tails])
        products = fitted.PRODUCT_BOUND * forces @ np.abs([t.highest.ravel() for t in tails]).T
        for row, field in zip(products, fields):
            row += np.abs(np.array(self._other_loads(field)) @ splines.T).sum(axis=0)
        return products + 2 * self._trial.setting.k * self._unseen

    def _estimate(self, field: MeshField, tail: Tail, norms: Norms) -> Estimate:
        """Return all parts of the error of a field, from the responses to four loads."""
        discretization, basis = self._discretization, self._domain.basis
        forces, (reflected, defect) = self._forces(tail), self._other_loads(field)
        loads = np.array([self._load_on_modes(forces), reflected, defect, self._leaks(field)])
        responses = self._responses(loads)

        # Beyond a curved edge, nothing bounds the response to so rough a load.
        weights = norms.weights(~self._domain.mapping.is_curved)
        by_region = np.array([weights @ self._squares(response) for response in responses])
        pollution, layer, quadrature, rounding = np.sqrt(by_region.max(axis=1)).tolist()
        worst = weights[by_region[0].argmax()] * self._areas
        goals = [(pollution, self._load_on_modes(amplitudes(basis, responses[0]).conj() * worst))]

        emission = EmissionError(field, discretization.closures)
        in_power = responses @ emission.load
        goals += [(abs(in_power[0].imag), emission.load)] * bool(in_power[0].imag)
        layer += abs(in_power[1]) + self._unseen
        quadrature += abs(in_power[2])

        local, in_gradient = self._local(tail, norms), self._gradient_errors(field, tail)
        gradient = float(np.sqrt(in_gradient.sum()))
        known = _spread(local, tail.missing * norms.weights().sum(axis=0)) + emission.local
        known += _spread(quadrature, np.abs(defect).reshape(len(known), -1).sum(axis=1))
        cancellation = max(norms.cancellation, emission.cancellation)
        return Estimate(
            local=local + emission.local.sum(),
            pollution=pollution + abs(in_power[0].imag) + quadrature,
            layer=layer,
            gradient=gradient,
            is_rough=quadrature > fitted.ROUGH_SHARE * (local + pollution),
            cancellation=cancellation,
            rounding=fitted.ROUNDING * cancellation + rounding,
            shares=partial(self._shares, known, _spread(gradient, in_gradient), forces, goals),
            decays=tail.decay,
        )

    def _local(self, tail: Tail, norms: Norms) -> float:
        """Return the local error of a field, in the region where it is largest."""
        bound = fitted.LOCAL_BOUND[self._domain.smoothness]
        return bound * float(np.sqrt((norms.weights() @ tail.missing).max()))

    def estimates(self, fields: Sequence[MeshField]) -> tuple[ndarray, dict[int, Estimate]]:
        """Return the relative error of each field, and the parts of those that may be the worst."""
        tails = list(map(tail_of, fields))
        norms = [Norms(field, self._regions, tail.squares) for field, tail in zip(fields, tails)]
        local = np.array(list(map(self._local, tails, norms)))
        # The strongest field is the one that has met a resonance, if any has.
        strongest = int(np.argmax([tail.squares.sum() for tail in tails]))
        probed = list(dict.fromkeys([strongest, *np.argsort(-local).tolist()]))
        # Point sources differ too much from each other to be scaled.
        emitters = [i for i, f in enumerate(fields) if source_weights(f.incidence.whole_wave)]
        probed = sorted({*probed[: fitted.PROBED_WAVES], *emitters})
        estimates = {i: self._estimate(fields[i], tails[i], norms[i]) for i in probed}
        errors = local * max(e.total / (e.local or 1.0) for e in estimates.values())
        errors[probed] = [estimate.total for estimate in estimates.values()]
        return errors, estimates
