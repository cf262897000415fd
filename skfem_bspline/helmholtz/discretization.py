"""The equations of a problem, and the one path from them to their factors and their solutions."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from copy import copy
from functools import partial, reduce
from operator import add
from typing import Unpack

import numpy as np
from numpy import ndarray
from scipy import sparse

from ..media.incident import NO_WAVE, Position, Wave, source_weights, without_feeds
from ..media.incident_checks import check_users_waves
from ..meshing.topology import centroids
from ..runtime.caching import Latest
from ..runtime.process_group import ProcessGroup
from ..runtime.reporting import timed
from ..splines.assembly.operator import product_with
from ..splines.assembly.summands import MatrixSum, load_vector
from ..splines.space.constrained import ConstrainedSpace
from ..splines.space.factors import Factors, LinearSolver, PerColumn
from .closures.choice import closures_of
from .diagnostics import check_gap, has_cavity, naming_resonance
from .fields.field import Details, Field
from .forms.weak_form import WeakForm
from .incidence import Incidence, must_embed, warn_of_coarse_sources, warn_of_mute_sources
from .problem import Problem
from .source_sites import site_of

WAVES_AT_ONCE = 16
"""More would gain no speed, and each takes several vectors of memory."""
_COMPACT = 120
"""The Schur complement on the open boundary is used while (its unknowns)^2 / (all unknowns) is
below this. That ratio is about 25 for a square cell, and grows with the ratio of its sides."""


class Discretization:
    """A problem's domain, closures, forms and spline space.

    The materials are those at the k that it is made for. Unless they are dispersive, it serves all
    wavenumbers, and keeps its elimination tree from one to the next.
    """

    fixes_all_walls = False
    """Whether the space holds every Dirichlet condition on a straight wall exactly."""

    def __init__(self, problem: Problem, k: complex) -> None:
        self.problem, self.domain = problem, problem.domain(k)
        self._unused_closures = closures_of(self.domain)  # fields must not keep the solver's caches
        self.closures = list(map(copy, self._unused_closures))
        self.forms = WeakForm(self.domain, self.fixes_all_walls)
        basis = self.domain.basis
        self._space = ConstrainedSpace([basis], basis, self.forms.fixed_values(None))
        self._complement = Latest[Callable[[sparse.csr_matrix], Factors]]()

    def factorize(
        self, k: complex, wave: Wave = NO_WAVE, solver: LinearSolver | None = None
    ) -> Factors:
        """Return the factors of K - i k C - k^2 M plus the closures' matrices for a wave.

        Those couple only the coefficients on the open boundary, and may change with the wave. So
        the rest is eliminated once for each k, and each wave factors only the Schur complement.
        That is dense, so a long and thin cell, which has many of them, is factored as a whole.
        """
        limit, comm = self.problem.keywords["memory_limit"], self.problem.keywords["comm"]
        matrix = self.forms.at(k)
        parts = [part for closure in self.closures for part in closure.matrices(k, wave)]
        if parts and solver is None and comm is None:
            boundary = reduce(add, parts)
            dofs = np.unique(boundary.indices)
            if len(dofs) ** 2 < _COMPACT * self.domain.basis.N:
                eliminate = partial(self._space.factorize_except, matrix, dofs, limit)
                return self._complement.get(k, eliminate)(boundary)
            parts = [boundary]
        matrix += MatrixSum.of(parts, self.domain.basis)
        # An outgoing wave is unique, and cavities have a sharper check of their own.
        return self._space.factorize(
            matrix, ProcessGroup(comm), is_known_regular=True, solver=solver, memory_limit=limit
        )

    def checked_factors(self, k: float, wave: Wave = NO_WAVE) -> Factors:
        """Return the factors for a real k, unless a cavity resonates there."""
        domain, solver = self.domain, self.problem.keywords["solver"]
        processes = ProcessGroup(self.problem.keywords["comm"])
        waves = len(self.problem.waves)
        processes.require_same(k, domain.degree, domain.mesh.p, domain.mesh.t, waves)
        with naming_resonance(k):
            if has_cavity(domain, self.closures):
                factors = self.factorize(k, wave)  # a user's solver may not notice a resonance
                mass = product_with(self.forms.matrix(mass=1.0))
                check_gap(k, domain.basis.N, factors.solve, mass)
                if solver is None:
                    return factors
            return self.factorize(k, wave, solver)

    def reflection_remedy(self, k: float) -> str:
        """Return what a warning says if the closures put a tolerance out of reach."""
        return "; and ".join(filter(None, (c.reflection_remedy(k) for c in self.closures)))

    def wave_groups(self, k: float, waves: Sequence[Wave]) -> list[list[int]]:
        """Return the numbers of the waves, in groups that share their matrix."""
        groups = defaultdict(list)
        for number, labels in enumerate(zip(*(c.wave_labels(k, waves) for c in self.closures))):
            groups[labels].append(number)
        return list(groups.values())

    def check_waves(self, k: float, waves: Sequence[Wave]) -> None:
        """Check the waves of a user's class at a few points at which they make a load."""
        domain, is_lit = self.domain, self.domain.is_scatterer.copy()
        for wall in domain.walls:
            is_lit[wall.sides.cells] = True
        is_lit &= ~domain.in_layer
        lit = np.flatnonzero(is_lit if is_lit.any() else ~domain.in_layer)
        x = centroids(domain.mesh)[:, lit[:: len(lit) // 7 + 1]]
        check_users_waves(domain.background, list(map(without_feeds, waves)), k, x)

    def embedded_sources(self, wave: Wave) -> frozenset[Position]:
        """Return the positions of a wave's point sources that enter as point loads."""
        return frozenset(
            position
            for position, weights in source_weights(wave).items()
            if position in self.problem.embedded
            or must_embed(self.domain, site_of(self.domain, position), any(weights[1:]))
        )

    def incidence(self, wave: Wave, k: float) -> Incidence:
        """Return a wave as it enters the equations."""
        return Incidence(self.domain, wave, k, self.embedded_sources(wave))

    def warn_of_sources(self, incidences: Sequence[Incidence]) -> None:
        """Warn of point sources that radiate nothing, or for which the mesh is too coarse."""
        for incidence in incidences:
            warn_of_mute_sources(self.domain, incidence.whole_wave, incidence.k.real)
            warn_of_coarse_sources(self.domain, incidence)

    def load(self, field: Incidence) -> ndarray:
        """Return the load (N,) that an incident wave and the data of the walls give."""
        parts = [part for closure in self.closures for part in closure.loads(field)]
        return load_vector([*parts, *self.forms.load(field)], self.domain.basis)

    def solve(self, k: float, fields: Sequence[Incidence]) -> tuple[list[ndarray], Factors]:
        """Return the coefficients (N,) for each wave of one group, and the factors."""
        waves = [field.whole_wave for field in fields]
        self.check_waves(k, waves)
        factors, columns = self.checked_factors(k, waves[0]), list[ndarray]()
        source = self.forms.source_load(self.problem.keywords["source"])
        for start in range(0, len(fields), WAVES_AT_ONCE):
            batch = fields[start : start + WAVES_AT_ONCE]
            with timed("loads"):
                loads = np.column_stack([source + self.load(field) for field in batch])
            values = PerColumn(map(self.forms.fixed_values, batch))
            with naming_resonance(k):
                columns += map(np.ascontiguousarray, factors.solve(loads, dirichlet=values).T)
        return columns, factors

    def field(
        self, k: complex, spline: ndarray, wave: Wave = NO_WAVE, **details: Unpack[Details]
    ) -> Field:
        """Return the `Field` of the coefficients (N,) that `solve` gave for a wave."""
        source, embedded = self.problem.keywords["source"], self.embedded_sources(wave)
        return Field(self._unused_closures, k, spline, wave, source, embedded=embedded, **details)

    def fields(self, k: float, waves: Sequence[Wave]) -> list[Field]:
        """Return the scattered field of each wave."""
        found = {}
        for group in self.wave_groups(k, waves):
            incidences = [self.incidence(waves[number], k) for number in group]
            self.warn_of_sources(incidences)
            for number, column in zip(group, self.solve(k, incidences)[0]):
                found[number] = self.field(k, column, waves[number])
        return [found[number] for number in range(len(waves))]
