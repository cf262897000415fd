"""A problem on a mesh, with what is kept from one wavenumber or angle to the next."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypedDict

import numpy as np
from scipy import sparse
from skfem import Mesh

from ..media.background import Background
from ..media.bloch import Bloch
from ..media.incident import Wave, as_waves
from ..media.incident_checks import check_users_waves
from ..media.layers import GivenBackground
from ..meshing.topology import centroids
from ..runtime.arguments import Datum, as_positive, check_datum
from ..runtime.memory import require_memory
from ..runtime.process_group import Communicator, ProcessGroup
from ..runtime.reporting import timed
from ..solvers.direct import SingularError
from ..splines.assembly.operator import product_with
from ..splines.assembly.summands import MatrixSum, load_vector
from ..splines.element import ElementTriSpline
from ..splines.space.constrained import MEMORY_REMEDY, ConstrainedSpace, spline_memory
from ..splines.space.factors import Factors, PerColumn, Solver
from .diagnostics import check_gap, has_closed_region, singular_error
from .domain import Setting
from .fields.field import Field
from .forms.weak_form import WeakForm
from .paper_iteration import solve_by_iteration
from .pml import PML
from .problem import Boundaries, Description, Materials

_WAVES_AT_ONCE = 16
"""More would gain no speed, and each takes several vectors of memory."""


class ProblemOptions(TypedDict, total=False):
    """The keywords of `solve_helmholtz`, other than `incident` and `comm`."""

    pml: PML | None
    degree: int
    smoothness: int
    boundaries: Boundaries
    materials: Materials
    background: GivenBackground
    period: float | None
    source: Datum | None
    method: Literal["elimination", "iteration"]
    solver: Solver | None
    tolerance: float | None
    max_iterations: int | None
    memory_limit: float | None


def wave_memory(
    triangles: float,
    degree: int,
    smoothness: int,
    waves: int = 1,
    ranks: int = 1,
    *,
    is_assembled: bool = False,
) -> float:
    """Return the bytes per rank that a solve takes; its matrix is complex and symmetric."""
    elements = [ElementTriSpline(degree, smoothness)]
    loads = min(waves, _WAVES_AT_ONCE)
    solving = spline_memory(
        triangles, elements, entry_bytes=16, loads=loads, ranks=ranks, is_assembled=is_assembled
    )
    return solving + 8 * (waves - loads) * triangles * (degree + 1) * (degree + 2)


@dataclass(frozen=True)
class Solution:
    """Fields, with what is needed to ask how they would change."""

    setting: Setting
    k: float
    fields: list[Field]
    forms: WeakForm
    factors: Factors


class Stage(NamedTuple):
    """What serves all wavenumbers, unless materials are dispersive."""

    setting: Setting
    forms: WeakForm
    space: ConstrainedSpace


def bloch_groups(
    period: float | None, background: Background, waves: Sequence[Wave], k: float
) -> list[list[int]]:
    """Return the numbers of the waves that can share a factorisation."""
    if period is None:
        return [list(range(len(waves)))]
    blochs = [Bloch.of(period, background, wave, k) for wave in waves]
    firsts = [next(i for i, first in enumerate(blochs) if first.matches(b)) for b in blochs]
    return [[i for i, first in enumerate(firsts) if first == n] for n in dict.fromkeys(firsts)]


def _probe_points(setting: Setting) -> np.ndarray:
    """Return a few points at which the incident wave counts, shape (2, n)."""
    is_lit = setting.is_filled.copy()
    for wall in setting.walls:
        is_lit[wall.sides.triangles] = True
    lit = np.flatnonzero(
        (is_lit if (is_lit & ~setting.in_layer).any() else True) & ~setting.in_layer
    )
    return centroids(setting.mesh)[:, lit[:: len(lit) // 7 + 1]]


class Problem:
    """A checked problem that can be solved at any wavenumber; see `solve_helmholtz`."""

    def __init__(
        self,
        mesh: Mesh,
        *,
        pml: PML | None = None,
        degree: int = 10,
        smoothness: int = 1,
        incident: Wave | Sequence[Wave] | None = None,
        boundaries: Boundaries = None,
        materials: Materials = None,
        background: GivenBackground = None,
        period: float | None = None,
        source: Datum | None = None,
        method: str = "elimination",
        solver: Solver | None = None,
        tolerance: float | None = None,
        max_iterations: int | None = None,
        memory_limit: float | None = None,
        comm: Communicator | None = None,
    ) -> None:
        if method not in ("elimination", "iteration"):
            raise ValueError(f"method must be 'elimination' or 'iteration', not {method!r}.")
        options = {"tolerance": tolerance, "max_iterations": max_iterations}
        self._iteration = {name: value for name, value in options.items() if value is not None}
        if self._iteration and method != "iteration":
            raise ValueError(
                "tolerance and max_iterations belong to method='iteration'. To ask for an accuracy "
                "of the field, use scatter(..., tolerance=)."
            )
        if solver is not None and (method == "iteration" or not callable(solver)):
            raise ValueError("solver must be a function solver(A, b), with method='elimination'.")
        if source is not None:
            check_datum(source, "The source")
        if memory_limit is not None:
            as_positive(memory_limit, "memory_limit")
        self._waves, self._is_list = as_waves(incident)
        self._source, self._is_iterated = source, method == "iteration"
        self._comm, self._solver, self._memory_limit = comm, solver, memory_limit
        is_assembled = self._is_iterated or solver is not None
        if comm is not None and is_assembled:
            raise ValueError("comm= needs the default method and solver.")
        element = ElementTriSpline(degree, smoothness)
        size = (
            getattr(mesh, "nelements", 0),
            degree,
            smoothness,
            len(self._waves),
            (processes := ProcessGroup(comm)).size,
        )
        require_memory(
            wave_memory(*size, is_assembled=is_assembled),
            memory_limit,
            MEMORY_REMEDY,
            processes.ranks_here,
        )
        self._description = Description(
            mesh, pml, element, boundaries, materials, background, period
        )
        self._latest: tuple[float, Stage] | None = None
        self._unfinished: tuple[float, Callable[[sparse.csr_matrix], Factors]] | None = None
        if not self._description.is_dispersive:
            self.stage(1.0)

    def stage(self, k: float) -> Stage:
        """Return the setting, its forms and its space."""
        latest = self._latest
        if latest is None or (latest[0] != k and self._description.is_dispersive):
            with timed("checks"):
                setting = self._description.at(k)
                setting.background.check_outgoing()
                forms = WeakForm(setting, all_exact=self._is_iterated)
                space = ConstrainedSpace([setting.basis], setting.basis, forms.fixed_values(None))
            self._latest = latest = k, Stage(setting, forms, space)
        return latest[1]

    def warn_if_inaccurate(self, lowest: float, highest: float) -> None:
        """Warn of what is known to spoil the accuracy in a range of wavenumbers."""
        self.stage(highest).setting.warn_of_coarse_mesh(highest)
        self.stage(lowest).setting.warn_of_weak_layer(lowest)
        self.stage(lowest).setting.warn_of_gain()

    def solve(self, k: float) -> Field | list[Field]:
        """Return the field, or a list of them for a list of incident waves."""
        fields = self.fields(k)
        return fields if self._is_list else fields[0]

    def fields(self, k: float) -> list[Field]:
        """Return the field of each incident wave."""
        k = as_positive(k, "The wavenumber k")
        if not self._is_iterated:
            groups = bloch_groups(
                self._description.period, self.stage(k).setting.background, self._waves, k
            )
            found = {
                number: field
                for group in groups
                for number, field in zip(
                    group, self.solution(k, [self._waves[n] for n in group]).fields
                )
            }
            return [found[number] for number in range(len(found))]
        with self._solving(k, self._waves) as (setting, forms, _):
            owns = [setting.background.field(wave, k) for wave in self._waves]
            columns, iterations = solve_by_iteration(
                setting, forms, k, owns, self._source, self._iteration
            )
        fields = [Field(setting, k, c, w, self._source) for c, w in zip(columns.T, self._waves)]
        for field in fields:
            field.iterations = iterations
        return fields

    def factors(self, k: float) -> Factors:
        """Return the factors, for loads of another kind."""
        if self._is_iterated:
            raise ValueError("Ports need the default method.")
        with self._solving(k, []) as stage:
            return self._factors(stage, k, self._solver)

    def solution(self, k: float, waves: Sequence[Wave]) -> Solution:
        """Return the fields of waves that share their factors, and those factors."""
        with self._solving(k, waves) as stage:
            (setting, forms, _), fields = stage, []
            owns = [setting.background.field(wave, k) for wave in waves]
            bloch = setting.period and Bloch.of(setting.period, setting.background, waves[0], k)
            factors = self._factors(stage, k, self._solver, bloch or None)
            shared = forms.source_load(self._source)
            for start in range(0, len(owns), _WAVES_AT_ONCE):
                batch = owns[start : start + _WAVES_AT_ONCE]
                with timed("loads"):
                    loads = [
                        load_vector([shared, *forms.wave_load(o)], setting.basis) for o in batch
                    ]
                values = PerColumn(map(forms.fixed_values, batch))
                columns = factors.solve(np.column_stack(loads), dirichlet=values).T
                fields += [
                    Field(setting, k, c, o.wave, self._source) for c, o in zip(columns, batch)
                ]
        return Solution(setting, k, fields, forms, factors)

    @contextmanager
    def _solving(self, k: float, waves: Sequence[Wave]) -> Iterator[Stage]:
        setting = (stage := self.stage(k)).setting
        ProcessGroup(self._comm).require_same(
            k, setting.degree, setting.mesh.p, setting.mesh.t, len(self._waves)
        )
        check_users_waves(setting.background, waves, k, _probe_points(setting))
        try:
            # The paper's iteration and a user's solver cannot be trusted to notice a resonance.
            is_assembled = self._is_iterated or self._solver is not None
            if is_assembled and setting.period is None and has_closed_region(setting):
                self._factors(stage, k, None)
            yield stage
        except SingularError:
            raise singular_error(k) from None

    def _factors(
        self, stage: Stage, k: float, solver: Solver | None, bloch: Bloch | None = None
    ) -> Factors:
        (setting, forms, space), limit = stage, self._memory_limit
        sides = [forms.open_sides(k, bloch)] if setting.ports or bloch else []
        if not sides or solver is not None or self._comm is not None:
            factors = space.factorize(
                MatrixSum.of([*forms.at(k), *sides], setting.basis),
                ProcessGroup(self._comm),
                is_known_regular=True,
                solver=solver,
                memory_limit=limit,
            )
        else:
            if (latest := self._unfinished) is None or latest[0] != k:
                self._unfinished = latest = None  # free its memory first
                finish = space.factorize_except(
                    MatrixSum.of(forms.at(k), setting.basis), np.unique(sides[0].indices), limit
                )
                self._unfinished = latest = k, finish
            factors = latest[1](sides[0])
        if solver is None and has_closed_region(setting):
            mass = product_with(MatrixSum.of(forms.matrix(mass=1.0), setting.basis))
            check_gap(k, setting.basis.N, factors.solve, mass)
        return factors
