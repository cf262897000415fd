"""What a wall can be. The normal n points out of the domain, into an obstacle."""

from dataclasses import dataclass

from ..runtime.arguments import Datum, check_datum


class Condition:
    """A boundary condition."""


@dataclass(frozen=True)
class SoundSoft(Condition):
    """The total field is zero."""


@dataclass(frozen=True)
class SoundHard(Condition):
    """The normal derivative of the total field is zero."""


@dataclass(frozen=True)
class Impedance(Condition):
    """du/dn = i k beta u for the total field; the wall absorbs where Re(beta) > 0.

    beta is a number or a function of points (2, ...).
    """

    beta: Datum

    def __post_init__(self) -> None:
        check_datum(self.beta, "The impedance's beta")


@dataclass(frozen=True)
class Dirichlet(Condition):
    """u = g for the scattered field; g is a number or a function of points (2, ...)."""

    g: Datum

    def __post_init__(self) -> None:
        check_datum(self.g, "The Dirichlet datum")


@dataclass(frozen=True)
class Neumann(Condition):
    """du/dn = g for the scattered field; g is a number or a function of points (2, ...)."""

    g: Datum

    def __post_init__(self) -> None:
        check_datum(self.g, "The Neumann datum")


@dataclass(frozen=True)
class Absorbing(Condition):
    """du/dn = i k u for the scattered field, with the local k: the first-order condition."""


@dataclass(frozen=True)
class Port(Condition):
    """A straight end that reflects no mode of the scattered field, travelling or evanescent.

    Beyond it, the guide goes on for ever at right angles, with the port's materials and the walls
    that meet its ends. It may run into a `CartesianPML` that has no width on its side.
    """
