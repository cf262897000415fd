"""The public call that solves the Helmholtz equation on a mesh."""

from collections.abc import Sequence
from typing import Unpack, overload

from skfem import Mesh

from ..helmholtz.fields.field import Field
from ..helmholtz.problem import Keywords, Problem
from ..helmholtz.solver import Solver
from ..media.incident import Incident, Wave
from ..runtime.arguments import as_positive
from ..runtime.keywords import shows_keywords
from ..runtime.process_group import ProcessGroup
from ..solvers.distributed import free_dropped_factors


@overload
def solve_helmholtz(
    mesh: Mesh, k: float, *, incident: Wave | None = None, **keywords: Unpack[Keywords]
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
    processes = ProcessGroup(keywords.get("comm"))
    with processes.together():
        k = as_positive(k, "The wavenumber k")
        solver = Solver(Problem(mesh, incident, **keywords))
        solver.check(k, k)
        result = solver.solve(k)
        free_dropped_factors(processes)
        return result
