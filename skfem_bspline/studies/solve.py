"""The public call that solves the Helmholtz equation on a mesh, as it is or to a tolerance."""

from collections.abc import Sequence
from functools import partial
from typing import Literal, Unpack, cast, overload

import numpy as np
from skfem import Mesh

from ..helmholtz.closures.choice import closures_of
from ..helmholtz.fields.field import Field
from ..helmholtz.problem import Keywords, Problem
from ..helmholtz.solver import Solver
from ..media.incident import Incident, Wave
from ..runtime.arguments import as_positive, as_tolerance
from ..runtime.keywords import shows_keywords
from ..runtime.process_group import ProcessGroup
from ..solvers.distributed import free_dropped_factors
from .adaptive.field_study import Answer, FieldStudy
from .adaptive.given_mesh import GivenMesh
from .adaptive.mesh_plan import MeshPlan
from .adaptive.resolution import check_smoothness
from .study import Study, StudyToTolerance, reported


class MeshStudy(Study):
    """The checked arguments of `solve_helmholtz`, which it solves on their mesh at any k."""

    def __init__(self, problem: Problem) -> None:
        self._solver = Solver(problem)

    def check(self, lowest: float, highest: float) -> None:
        self._solver.check(lowest, highest)

    def solve(self, k: float) -> Answer:
        return Answer(self._solver.solve(k), [], np.nan)


class RefiningStudy(StudyToTolerance):
    """The checked arguments of `solve_helmholtz`, which it solves to their tolerance at any k."""

    def __init__(self, problem: Problem, least_degree: int) -> None:
        check_smoothness(problem.element.smoothness)
        self._problem, self._least_degree = problem, least_degree
        self._tolerance = as_tolerance(cast(float, problem.keywords["tolerance"]))

    def check(self, lowest: float, highest: float) -> None:
        if not self._problem.is_dispersive:
            closures_of(self._problem.domain(lowest))

    def at(self, k: float) -> FieldStudy:
        problem, given = self._problem, GivenMesh(self._problem, as_positive(k, "The wavenumber k"))
        given.domain.background.check_outgoing()
        planner = partial(MeshPlan, given, least_degree=self._least_degree)
        return FieldStudy(
            planner, problem.waves, self._tolerance, problem.keywords, is_list=problem.is_list
        )


def study_on(mesh: Mesh, incident: Incident = None, **keywords: Unpack[Keywords]) -> Study:
    """Return the study that the arguments of `solve_helmholtz` ask for."""
    problem = Problem(mesh, incident, **keywords)
    if problem.keywords["tolerance"] is None or problem.keywords["method"] == "iteration":
        return MeshStudy(problem)
    return RefiningStudy(problem, keywords.get("degree", 0))


@overload
def solve_helmholtz(
    mesh: Mesh, k: float, *, incident: Wave | Literal[0] | None = None, **keywords: Unpack[Keywords]
) -> Field: ...
@overload
def solve_helmholtz(
    mesh: Mesh, k: float, *, incident: Sequence[Wave], **keywords: Unpack[Keywords]
) -> list[Field]: ...
@shows_keywords(Keywords)
def solve_helmholtz(
    mesh: Mesh, k: float, *, incident: Incident = None, **keywords: Unpack[Keywords]
) -> Field | list[Field]:
    """Solve -div(grad u / density) - k^2 index^2 u / density = source for an outgoing wave.

    Time goes as exp(-i w t). The total field is the result plus the background field, which
    is the incident wave with all that the background makes of it.

    Parameters
    ----------
    mesh
        A mesh of triangles, straight or curved.
    k
        The wavenumber in free space.
    pml
        The absorbing layer; it must match the mesh.
    degree, smoothness
        The spline space. The smoothness drops by itself at material interfaces, and on the edges
        at their corners.
    incident
        A `Wave`, such as a `PlaneWave` or a `PointSource`; or a list of waves, which share one
        factorisation.
    boundaries
        {boundary name: condition}. Every boundary needs one, except the outer edge of the layer,
        where u = 0 by default. A group within another takes precedence. On facets inside the
        mesh, a condition makes a thin screen.
    materials
        {subdomain name: Material}; the rest is the background. In place of a material or a
        condition, there may be a function that takes k to one.
    background
        A `Material` or `Layers`; by default, free space. The mesh needs edges along the interfaces.
        Its boundary on a ground, or in one, has the ground's condition unless it is given another.
    period
        For a grating, which repeats along x: the width of the mesh, whose left and right sides
        must match. A top and a bottom without a condition let all diffraction orders out.
    source
        A number, or a function of points (2, ...).
    method
        "elimination" removes the smoothness conditions exactly. "iteration" is the algorithm of
        Kapita and Lai, for meshes with straight edges.
    solver
        A function solver(A, b), as for `skfem.solve`, in place of nested dissection.
    tolerance
        The relative error, as for `scatter`. A copy of the mesh is then graded and refined, and the
        degree is chosen, but not below one that is given. The geometry and the PML stay as they
        are; if they put the tolerance out of reach, a warning says so. By default the mesh is used
        as it is, and there is no estimate. For method="iteration" it is where the iteration stops
        instead; by default, 1e-10.
    max_iterations
        For method="iteration"; by default 100.
    memory_limit
        The bytes that the solve may take; by default, what is available.
    comm
        An mpi4py communicator. All its ranks call with the same arguments, share the work, and
        get the whole field.

    Returns
    -------
    Field or list of Field
        The scattered field, or one for each wave in a list. With a tolerance, it has its
        `error_estimate`, and its `mesh` is the refined one.

    Raises
    ------
    MemoryError
        Before the work starts, if it would not fit.
    numpy.linalg.LinAlgError
        If the problem is singular, or the iteration does not converge.
    """
    processes = ProcessGroup(keywords.get("comm"))
    with processes.together():
        k = as_positive(k, "The wavenumber k")
        study = study_on(mesh, incident, **keywords)
        study.check(k, k)
        result = cast(Field | list[Field], reported(study.solve(k)))
        free_dropped_factors(processes)
        return result
