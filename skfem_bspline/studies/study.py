"""What the public calls have in common: checked arguments that can be solved at any wavenumber."""

from abc import ABC, abstractmethod

from ..runtime.reporting import warn
from .adaptive.field_study import Answer, FieldStudy


class Study(ABC):
    """The checked arguments of `scatter`, `solve_helmholtz` or `s_parameters`, other than k."""

    def check(self, lowest: float, highest: float) -> None:  # noqa: B027  # some have no checks
        """Raise the errors and give the warnings that hold for a whole range of wavenumbers."""

    @abstractmethod
    def solve(self, k: float) -> Answer:
        """Return what the public call gives; its error is NaN if there is no estimate."""


class StudyToTolerance(Study):
    """A study that chooses its own mesh or degree, and so may share them between wavenumbers."""

    @abstractmethod
    def at(self, k: float) -> FieldStudy:
        """Return the search for the fields at one wavenumber."""

    def solve(self, k: float) -> Answer:
        search = self.at(k)
        with search.threads():
            return search.solve()


def reported(answer: Answer) -> object:
    """Give each warning of an answer once, and return its result."""
    for warning in dict.fromkeys(answer.warnings):
        warn(warning)
    return answer.result
