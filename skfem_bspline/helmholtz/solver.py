"""A problem at any wavenumber, with what is kept from one to the next."""

from ..bernstein.indices import polynomial_count
from ..runtime.arguments import as_positive
from ..runtime.caching import Latest
from ..runtime.memory import require_memory
from ..runtime.process_group import ProcessGroup
from ..runtime.reporting import timed
from ..splines.element import ElementTriSpline
from ..splines.space.constrained import spline_memory
from ..splines.space.factors import MEMORY_REMEDY
from .diagnostics import warn_of_coarse_mesh, warn_of_gain
from .discretization import WAVES_AT_ONCE, Discretization
from .fields.field import Field
from .paper_iteration import PaperIteration
from .problem import Problem

_METHODS = {"elimination": Discretization, "iteration": PaperIteration}


def wave_memory(
    triangles: float,
    element: ElementTriSpline,
    waves: int = 1,
    ranks: int = 1,
    is_assembled: bool = False,
) -> float:
    """Return the bytes per rank that a solve takes; its matrix is complex and symmetric."""
    loads = min(waves, WAVES_AT_ONCE)
    solving = spline_memory(
        triangles, [element], entry_bytes=16, loads=loads, ranks=ranks, is_assembled=is_assembled
    )
    return solving + 16 * (waves - loads) * triangles * polynomial_count(element.degree, 2)


class Solver:
    """Solves a problem at any wavenumber. It refuses one that would not fit in memory.

    `vectors` is how many solutions are held at once, if that is more than one for each wave.
    """

    def __init__(self, problem: Problem, vectors: int = 0) -> None:
        self.problem, self._latest = problem, Latest[Discretization]()
        keywords, processes = problem.keywords, ProcessGroup(problem.keywords["comm"])
        is_assembled = keywords["method"] == "iteration" or keywords["solver"] is not None
        triangles, vectors = getattr(problem.mesh, "nelements", 0), vectors or len(problem.waves)
        needed = wave_memory(triangles, problem.element, vectors, processes.size, is_assembled)
        require_memory(needed, keywords["memory_limit"], MEMORY_REMEDY, processes.ranks_here)
        if not problem.is_dispersive:
            self.at(1.0)

    def at(self, k: complex) -> Discretization:
        """Return the discretization for a wavenumber: the same for all, unless it is dispersive."""

        def discretize() -> Discretization:
            with timed("checks"):
                return _METHODS[self.problem.keywords["method"]](self.problem, k)

        return self._latest.get(k if self.problem.is_dispersive else None, discretize)

    def warn_if_inaccurate(self, lowest: float, highest: float) -> None:
        """Warn of what is known to spoil the accuracy in a range of wavenumbers."""
        warn_of_coarse_mesh(self.at(highest).domain, highest)
        for closure in self.at(lowest).closures:
            closure.warn_if_inaccurate(lowest)
        warn_of_gain(self.at(lowest).domain)

    def check(self, lowest: float, highest: float) -> None:
        """Refuse a background in which no wave is outgoing, and give the warnings for a range."""
        self.at(highest).domain.background.check_outgoing()
        self.warn_if_inaccurate(lowest, highest)

    def solve(self, k: float) -> Field | list[Field]:
        """Return the field, or a list of them for a list of incident waves."""
        k = as_positive(k, "The wavenumber k")
        self.at(k).domain.background.check_outgoing()
        fields = self.at(k).fields(k, self.problem.waves)
        return fields if self.problem.is_list else fields[0]
