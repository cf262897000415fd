"""The algorithm of Kapita and Lai (2018, section 5), in place of elimination."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..bernstein.interpolation import from_domain_points
from ..media.incident import Wave
from ..runtime.reporting import timed
from ..solvers.multipliers import constrained_iteration
from ..splines import exact_matrices
from ..splines.assembly.summands import MatrixSum
from ..splines.space.constraints import smoothness_matrix
from .diagnostics import has_cavity, naming_resonance
from .discretization import Discretization
from .fields.field import Field
from .forms.background_misfit import wall_values
from .forms.volume import wave_terms


class PaperIteration(Discretization):
    """Solves A c = b under [H; D] c = [0; g] on the discontinuous splines, by iteration.

    H holds the smoothness conditions, and D collocates the Dirichlet data g. The weights and the
    source are interpolated by splines, so that all integrals over triangles are exact.
    """

    fixes_all_walls = True

    def _matrix(self, k: float) -> sparse.csr_matrix:
        """Return A, with the weights of the layer and of the materials interpolated."""
        domain, basis = self.domain, self.domain.basis
        x = exact_matrices.interpolation_points(basis)
        terms = wave_terms(domain.pml, x, domain.medium(np.arange(basis.nelems), x), 1.0, -(k**2))
        weights = {
            term: from_domain_points(domain.degree, 2, np.broadcast_to(values, x.shape[1:]).T).T
            for term, values in terms.items()
        }
        volume = exact_matrices.weighted_matrix(basis, weights)
        return MatrixSum.of([volume, *self.forms.facet_matrix(0, -1j * k)], basis).assembled()

    def fields(self, k: float, waves: Sequence[Wave]) -> list[Field]:
        domain, basis = self.domain, self.domain.basis
        if domain.in_ground.any() or not all(closure.is_local for closure in self.closures):
            raise ValueError("Ports, a period and grooves in a ground need the default method.")
        self.check_waves(k, waves)
        if has_cavity(domain, self.closures):
            self.checked_factors(k)  # the iteration may not notice a resonance
        fields = [self.incidence(wave, k) for wave in waves]
        self.warn_of_sources(fields)
        source = self.problem.keywords["source"]
        with timed("exact matrices"):
            matrix, loads = self._matrix(k), np.column_stack([self.load(w) for w in fields])
            if source is not None:
                f = exact_matrices.interpolate_spline(basis, source)
                loads = loads + (exact_matrices.exact_mass_matrix(basis) @ f)[:, None]
            rows = [smoothness_matrix(basis)]
            data = [np.zeros((rows[0].shape[0], len(waves)))]
            for wall in self.forms.exact_walls:
                dirichlet, x = exact_matrices.collocation(basis, wall.sides)
                rows.append(dirichlet)
                data.append(np.column_stack([wall_values(domain, wall, w, x) for w in fields]))
        given = {name: self.problem.keywords.get(name) for name in ("tolerance", "max_iterations")}
        options: dict = {name: value for name, value in given.items() if value is not None}
        with timed("constrained iteration"), naming_resonance(k):
            L, g = sparse.vstack(rows), np.vstack(data)
            columns, count = constrained_iteration(matrix, loads, L, g, **options)
        return [self.field(k, u, wave, iterations=count) for u, wave in zip(columns.T, waves)]
