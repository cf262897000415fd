"""What walls and materials can be. The normal n points out of the domain, into an obstacle."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ..runtime.arguments import Datum, check_datum, evaluate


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
class Material:
    """A medium with -div(grad u / density) - k^2 index^2 u / density = source.

    Parameters
    ----------
    index
        The refractive index; it is lossy where Im(index) > 0.
    density
        The density relative to free space. Each is a number, real or complex, or a function of
        points (2, ...).
    """

    index: Datum = 1.0
    density: Datum = 1.0

    def __post_init__(self) -> None:
        check_datum(self.index, "The index")
        check_datum(self.density, "The density")
        if not callable(self.density) and self.density == 0:
            raise ValueError("The density must not be zero; for that limit use a SoundSoft wall.")

    @property
    def varies(self) -> bool:
        """Whether it depends on the place."""
        return callable(self.index) or callable(self.density)


def medium_at(material: Material, x: ndarray) -> tuple[ndarray, ndarray]:
    """Return 1 / density and the index at points (2, ...)."""
    density = evaluate(material.density, x, "The density")
    if not density.all():
        raise ValueError("The density is zero somewhere; it must be nonzero on its subdomain.")
    return np.reciprocal(density), evaluate(material.index, x, "The index")
