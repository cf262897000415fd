"""The solver's front door."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from ..runtime.arguments import Datum, as_positive, check_datum
from ..runtime.memory import require_memory
from ..runtime.reporting import timed
from ..runtime.team import Team
from ..splines.element import ElementTriSpline
from .conditions import Condition, Material
from .discretization import Discretization
from .field import Field
from .iteration import solve_by_iteration
from .pml import PML
from .setting import Setting
from .system import MEMORY_REMEDY, estimated_memory, solve_assembled, solve_by_dissection
from .waves import Wave, as_waves


class Problem:
    """A checked problem that can be solved at any wavenumber; see `solve_helmholtz`."""

    def __init__(
        self,
        mesh: Any,
        *,
        pml: PML | None = None,
        degree: int = 10,
        smoothness: int = 1,
        incident: Wave | Sequence[Wave] | None = None,
        boundaries: Mapping[str, Condition] | None = None,
        materials: Mapping[str, Material] | None = None,
        source: Datum | None = None,
        method: str = "elimination",
        solver: Callable[..., Any] | None = None,
        tolerance: float | None = None,
        max_iterations: int | None = None,
        memory_limit: float | None = None,
        _team: Team | None = None,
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
        self._source, self._method, self._solver = source, method, solver
        self._memory_limit = memory_limit
        self._team = team = _team or Team()
        element = ElementTriSpline(degree, smoothness)
        is_local = element.degree > 4 * element.smoothness
        self._is_dissected = is_local and method == "elimination" and solver is None
        if team.comm is not None and not self._is_dissected:
            raise ValueError(
                "comm= needs the default method and solver, and degree > 4 smoothness."
            )
        size = (getattr(mesh, "nelements", 0), degree, smoothness, len(self._waves), team.size)
        needed = estimated_memory(*size, is_assembled=not self._is_dissected)
        require_memory(needed, memory_limit, MEMORY_REMEDY)
        with timed("checks"):
            self._setting = Setting(mesh, pml, degree, smoothness, boundaries, materials)
            self._discretization = Discretization(self._setting, all_exact=method == "iteration")

    def warn_if_inaccurate(self, lowest: float, highest: float) -> None:
        """Warn of what is known to spoil the accuracy in a range of wavenumbers."""
        self._setting.warn_of_coarse_mesh(highest)
        self._setting.warn_of_weak_layer(lowest)
        self._discretization.space.warn_of_low_degree()

    def solve(self, k: float) -> Any:
        """Return the field, or a list of them for a list of incident waves."""
        k, team = as_positive(k, "The wavenumber k"), self._team
        setting, problem, waves = self._setting, self._discretization, self._waves
        team.require_same(k, setting.degree, setting.mesh.p, setting.mesh.t, len(waves))
        iterations = None
        if self._method == "iteration":
            solution, iterations = solve_by_iteration(
                problem, k, waves, self._source, **self._iteration
            )
        else:
            loads, offsets = problem.drive(k, waves, self._source)
            if not np.isfinite(loads).all():
                raise ValueError(
                    "The load is not finite. Is a point source on a wall or an interface?"
                )
            if self._is_dissected:
                solution = solve_by_dissection(problem, k, loads, offsets, team, self._memory_limit)
            else:
                solution = solve_assembled(problem, k, loads, offsets, self._solver)
        fields = [Field(setting, k, c, wave, self._source) for c, wave in zip(solution.T, waves)]
        for field in fields:
            field.iterations = iterations
        return fields if self._is_list else fields[0]


def solve_helmholtz(
    mesh: Any,
    k: float,
    *,
    pml: PML | None = None,
    degree: int = 10,
    smoothness: int = 1,
    incident: Wave | Sequence[Wave] | None = None,
    boundaries: Mapping[str, Condition] | None = None,
    materials: Mapping[str, Material] | None = None,
    source: Datum | None = None,
    method: Literal["elimination", "iteration"] = "elimination",
    solver: Callable[..., Any] | None = None,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    memory_limit: float | None = None,
    comm: Any = None,
) -> Any:
    """Solve -div(grad u / density) - k^2 index^2 u / density = source for an outgoing wave.

    Time goes as exp(-i w t). The total field is the incident wave plus the result.

    Parameters
    ----------
    mesh
        A mesh of triangles, straight or curved.
    k
        The wavenumber in free space.
    pml
        The absorbing layer; it must match the mesh.
    degree, smoothness
        The spline space. The smoothness drops by itself at material interfaces.
    incident
        A `PlaneWave` or a `PointSource`; or a list of waves, which share one factorisation.
    boundaries
        {boundary name: condition}. Every boundary needs one, except the outer edge of the layer,
        where u = 0 by default. A group within another takes precedence. On facets inside the
        mesh, a condition makes a thin screen.
    materials
        {subdomain name: Material}; the rest is free space.
    source
        A number, or a function of points (2, ...).
    method
        "elimination" removes the smoothness conditions exactly. "iteration" is the algorithm of
        Kapita and Lai, for meshes with straight edges.
    solver
        A function solver(A, b), as for `skfem.solve`, in place of nested dissection.
    tolerance, max_iterations
        For method="iteration"; by default 1e-10 and 100.
    memory_limit
        The bytes that the solve may take; by default, what is available.
    comm
        An mpi4py communicator. All its ranks call with the same arguments, share the work, and
        get the whole field.

    Returns
    -------
    Field or list of Field
        The scattered field, or one for each wave in a list.

    Raises
    ------
    MemoryError
        Before the work starts, if it would not fit.
    numpy.linalg.LinAlgError
        If the problem is singular, or the iteration does not converge.
    """
    team = Team(comm)
    with team.together():
        k = as_positive(k, "The wavenumber k")
        if comm is not None:
            from ..solvers.distributed import import_mumps

            import_mumps()
        problem = Problem(
            mesh,
            pml=pml,
            degree=degree,
            smoothness=smoothness,
            incident=incident,
            boundaries=boundaries,
            materials=materials,
            source=source,
            method=method,
            solver=solver,
            tolerance=tolerance,
            max_iterations=max_iterations,
            memory_limit=memory_limit,
            _team=team,
        )
        problem.warn_if_inaccurate(k, k)
        return problem.solve(k)
