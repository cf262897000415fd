"""The conditions on walls, each with its forms. The normal n points out of the domain.

The unknown is the scattered field u = U - w, where U is the total field and w the background field.
With a = 1 / density, and a0 the background's a, the weak form has the boundary term -q v with

    q = a dU/dn - a0 dw/dn = a du/dn + (a - a0) dw/dn.

A `Condition` holds what a user gives, and names its `WallLaw`, which tells the solvers all that
they need: the terms of the matrix and of the load, and the admittance. A new condition is a class
in this file, with one of the laws here or a subclass of one.
"""

from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar, NamedTuple, Protocol

import numpy as np
from numpy import ndarray

from ..runtime.arguments import Datum, check_datum, checked_datum, evaluate, point_text
from ..splines.assembly.forms import Coefficient, Terms
from .materials import Material, Medium


class WallQuadrature(Protocol):
    """The quadrature points of a wall, at which a law gives the coefficients of its forms."""

    x: ndarray
    """The points, shape (2, sides, points)."""
    medium: Medium
    """The material at the points."""
    stretched_speed: ndarray
    """The factor by which a PML stretches the length element; 1 outside a PML."""

    def nitsche_matrix(self, factor: complex) -> Terms:
        """Return a multiple of the terms by which Nitsche's method fixes the value."""

    def nitsche_load(self, g: ndarray, flux: Coefficient) -> Terms:
        """Return the terms of its load for u = g, given the part of q that is known."""


@dataclass(frozen=True)
class WallLaw:
    """The forms of a condition on one wall. This base class adds nothing to the weak form.

    Attributes
    ----------
    wall
        The name of the wall, for messages.
    is_total
        Whether the condition is one on the total field, and not on the scattered field.
    g
        The condition's right-hand side.
    """

    wall: str
    is_total: bool = False
    g: Datum = 0.0
    fixes_value: ClassVar[bool] = False
    """Whether it prescribes the value, and not the flux."""
    is_open: ClassVar[bool] = False
    """Whether a closure must supply the wall's form, because that is not local."""
    is_opaque: ClassVar[bool] = True
    """Whether no power passes through it."""
    is_continuous: ClassVar[bool] = False
    """Whether the field is the same on both sides, where the wall lies inside the mesh."""

    def __post_init__(self) -> None:
        known = WallLaw.matrix_terms, FixedValue.matrix_terms, Robin.matrix_terms
        if self.is_total and type(self).matrix_terms not in known:
            raise TypeError("A law for the total field overrides admittance, not matrix_terms.")

    @property
    def is_homogeneous(self) -> bool:
        """Whether the total field meets the condition without data, as in a ground or a body."""
        return self.is_total and self.g == 0

    @property
    def gives_power(self) -> bool:
        """Whether the power into the wall follows from the value of the field alone."""
        return self.is_homogeneous or not (self.fixes_value or self.is_open)

    def admittance(self, medium: Medium, x: ndarray) -> ndarray:
        """Return Y in a du/dn = i k Y u at points (2, ...). The wall absorbs Re(Y) |u|^2."""
        return np.zeros(x.shape[1:])

    def given_flux(self, medium: Medium, x: ndarray) -> ndarray:
        """Return the part a g of the flux that the data give, unless the law fixes the value."""
        return medium.compliance * evaluate(self.g, x, f"The Neumann datum on {self.wall!r}")

    def losses(self, medium: Medium, x: ndarray, U: ndarray, behind: ndarray) -> ndarray:
        """Return the power per length that it absorbs on one side, given U there and behind it."""
        return self.admittance(medium, x).real * np.abs(U) ** 2

    def cauchy_data(self, medium: Medium) -> tuple[complex, complex]:
        """Return the value and the flux / k of a field that meets the condition on a ground."""
        return 1.0, 1j * self.admittance(medium, np.zeros(2)).item()

    def matrix_terms(self, points: WallQuadrature, stiffness: complex, damping: complex) -> Terms:
        """Return the wall's terms of stiffness * K + damping * C; the matrix has K - i k C.

        Only a law for the scattered field may have terms of its own: the load of the background
        field, the losses, grounds and the modes of ports know only the `admittance`.
        """
        return {}

    def load_terms(self, points: WallQuadrature, misfit: Coefficient, excess: ndarray) -> Terms:
        """Return the wall's terms of the load.

        Parameters
        ----------
        misfit
            The data with which u cancels the background field in the condition: -w if the law fixes
            the value, else i k Y w - a0 dw/dn. Unless the law `is_total`, it is that of the
            point sources whose field the spline holds, and mostly 0.
        excess
            (a - a0) dw/dn at the points.
        """
        return {}


class FixedValue(WallLaw):
    """u = g, or U = g. It is imposed by Nitsche's method, unless the space holds it exactly."""

    fixes_value = True

    def values(self, x: ndarray, misfit: Coefficient) -> ndarray:
        """Return the scattered field at points (2, ...) of the wall."""
        return evaluate(self.g, x, f"The Dirichlet datum on {self.wall!r}") + misfit

    def cauchy_data(self, medium: Medium) -> tuple[complex, complex]:
        return 0.0, 1.0

    def matrix_terms(self, points: WallQuadrature, stiffness: complex, damping: complex) -> Terms:
        return points.nitsche_matrix(stiffness)

    def load_terms(self, points: WallQuadrature, misfit: Coefficient, excess: ndarray) -> Terms:
        return points.nitsche_load(self.values(points.x, misfit), excess)


@dataclass(frozen=True)
class Robin(WallLaw):
    """du/dn = i k beta u + g, or the same for U. Its forms are -i k a beta u v and a g v."""

    beta: Datum = 0.0

    def admittance(self, medium: Medium, x: ndarray) -> ndarray:
        return evaluate(self.beta, x, f"The impedance on {self.wall!r}") * medium.compliance

    def matrix_terms(self, points: WallQuadrature, stiffness: complex, damping: complex) -> Terms:
        admittance = self.admittance(points.medium, points.x) * points.stretched_speed
        return {((), ()): damping * admittance}

    def load_terms(self, points: WallQuadrature, misfit: Coefficient, excess: ndarray) -> Terms:
        given = self.given_flux(points.medium, points.x) * points.stretched_speed
        return {((),): given + misfit + (0 if self.is_total else excess)}


class _FirstOrderAbsorbing(Robin):
    """The Robin law whose beta is the local index: a wave that meets it head on goes through."""

    def admittance(self, medium: Medium, x: ndarray) -> ndarray:
        return medium.refraction * medium.compliance


class OpenEnd(WallLaw):
    """An end that is left to a closure."""

    is_open = True


class _OpenLine(OpenEnd):
    """A line inside the mesh that is left to a closure. Only the flux may jump across it."""

    is_opaque, is_continuous = False, True


@dataclass(frozen=True)
class SheetLaw(WallLaw):
    """A law that couples the two sides of a screen, by the form -i k Y (c . U) (c . v).

    U and v are pairs of values, one on each side, and Y is the `admittance`. So the sheet absorbs
    Re(Y) |c . U|^2, of which half counts for each side.
    """

    strength: Datum = 0.0

    is_opaque = False

    def losses(self, medium: Medium, x: ndarray, U: ndarray, behind: ndarray) -> ndarray:
        c = self.mixture(np.full(2, 0.5))
        return self.admittance(medium, x).real / 2 * np.abs(c[0] * U + c[1] * behind) ** 2

    def mixture(self, shares: ndarray) -> ndarray:
        """Return c, given the share (2, ...) of each side in the mean flux of Nitsche's method."""
        raise NotImplementedError

    def decay_rate(self, medium: Medium, x: ndarray) -> ndarray:
        """Return kappa / k of its surface wave exp(-kappa |n|), which exists if Re(kappa) > 0."""
        raise NotImplementedError


class _AdmittanceSheet(SheetLaw):
    """[U] = 0 and [q] = -i k b U. So Y = b, and c . U is a mean of the two sides."""

    is_continuous = True

    def admittance(self, medium: Medium, x: ndarray) -> ndarray:
        return evaluate(self.strength, x, f"The admittance of {self.wall!r}")

    def mixture(self, shares: ndarray) -> ndarray:
        return shares[::-1]  # no other mean is consistent where the sides are joined weakly

    def decay_rate(self, medium: Medium, x: ndarray) -> ndarray:
        return 0.5j * self.admittance(medium, x) / medium.compliance


class _ImpedanceSheet(SheetLaw):
    """[q] = 0 and [U] = i z q / k. So Y = 1 / z, and c . U is the jump."""

    def admittance(self, medium: Medium, x: ndarray) -> ndarray:
        impedance = evaluate(self.strength, x, f"The impedance of {self.wall!r}")
        if not impedance.all():
            place = point_text(x.reshape(2, -1)[:, np.abs(impedance).argmin()])
            raise ValueError(
                f"The impedance of the sheet {self.wall!r} is zero at {place}. Leave a gap in the "
                "screen there."
            )
        return 1 / impedance

    def mixture(self, shares: ndarray) -> ndarray:
        return np.multiply.outer([1, -1], np.ones(shares.shape[1:]))

    def decay_rate(self, medium: Medium, x: ndarray) -> ndarray:
        return 2j * self.admittance(medium, x) / medium.compliance


class Condition:
    """A boundary condition."""

    def _law(self, wall: str) -> WallLaw:
        raise TypeError(f"The wall {wall!r} has {self!r}. Give it a condition such as SoundSoft().")


def law_of(condition: Condition, wall: str) -> WallLaw:
    """Return the law of a condition on the wall of this name."""
    return condition._law(wall)  # noqa: SLF001  # hidden, since a condition's members are public


def functions_of(filling: Condition | WallLaw | Material) -> list[Datum]:
    """Return the parameters of a condition, a law or a material that are functions of points."""
    return [value for value in vars(filling).values() if callable(value)]


@dataclass(frozen=True)
class SoundSoft(Condition):
    """The total field is zero."""

    def _law(self, wall: str) -> WallLaw:
        return FixedValue(wall, is_total=True)


@dataclass(frozen=True)
class SoundHard(Condition):
    """The normal derivative of the total field is zero."""

    def _law(self, wall: str) -> WallLaw:
        return Robin(wall, is_total=True)


@dataclass(frozen=True)
class Impedance(Condition):
    """du/dn = i k beta u for the total field; the wall absorbs where Re(beta) > 0.

    beta is a number or a function of points (2, ...).
    """

    beta: Datum

    def __post_init__(self) -> None:
        object.__setattr__(self, "beta", checked_datum(self.beta, "The impedance's beta"))

    def _law(self, wall: str) -> WallLaw:
        return Robin(wall, is_total=True, beta=self.beta)


@dataclass(frozen=True)
class Sheet(Condition):
    """A thin layer that lets waves through: a condition on a `Screen`, or on inner facets.

    With the flux q = density^-1 du/dn, and [.] for the jump along n, give one of the two
    parameters. Each is a number or a function of points (2, ...), and absorbs where its real part
    is positive. In free space, a sheet transmits 2 / (2 + b) or 2 / (2 + z) of a wave that meets it
    head on.

    Parameters
    ----------
    admittance
        b, for [u] = 0 and [q] = -i k b u. A conducting film with E along z has b = Z0 sigma.
    impedance
        z, for [q] = 0 and [u] = i z q / k. A conducting film with H along z has z = Z0 sigma, and a
        perforated plate has its transfer impedance over that of free space.
    """

    _: KW_ONLY
    admittance: Datum | None = None
    impedance: Datum | None = None

    def __post_init__(self) -> None:
        given = {name: value for name, value in vars(self).items() if value is not None}
        if len(given) != 1:
            raise TypeError("A Sheet takes either admittance= or impedance=, and not both.")
        for name, value in given.items():
            object.__setattr__(self, name, checked_datum(value, f"The sheet's {name}"))

    def _law(self, wall: str) -> WallLaw:
        if self.impedance is not None and self.impedance != 0:
            return _ImpedanceSheet(wall, is_total=True, strength=self.impedance)
        # A zero of either kind is no sheet at all.
        admittance = 0.0 if self.admittance is None else self.admittance
        return _AdmittanceSheet(wall, is_total=True, strength=admittance)


@dataclass(frozen=True)
class Dirichlet(Condition):
    """u = g for the scattered field; g is a number or a function of points (2, ...)."""

    g: Datum

    def __post_init__(self) -> None:
        check_datum(self.g, "The Dirichlet datum")

    def _law(self, wall: str) -> WallLaw:
        return FixedValue(wall, g=self.g)


@dataclass(frozen=True)
class Neumann(Condition):
    """du/dn = g for the scattered field; g is a number or a function of points (2, ...)."""

    g: Datum

    def __post_init__(self) -> None:
        check_datum(self.g, "The Neumann datum")

    def _law(self, wall: str) -> WallLaw:
        return Robin(wall, g=self.g)


@dataclass(frozen=True)
class Absorbing(Condition):
    """du/dn = i k u for the scattered field, with the local k: the first-order condition."""

    def _law(self, wall: str) -> WallLaw:
        return _FirstOrderAbsorbing(wall)


@dataclass(frozen=True)
class Port(Condition):
    """A straight end that reflects no mode of the scattered field, travelling or evanescent.

    Beyond it, the guide goes on for ever at right angles, with the port's materials and the walls
    that meet its ends. It may run into a `CartesianPML` that has no width on its side, or meet
    another port.
    """

    def _law(self, wall: str) -> WallLaw:
        return OpenEnd(wall)


@dataclass(frozen=True)
class Unforced(Condition):
    """Another condition, with zero for its data."""

    condition: Condition

    def _law(self, wall: str) -> WallLaw:
        return replace(law_of(self.condition, wall), g=0.0)


class Opening(NamedTuple):
    """The part of a line that one port covers, between two coordinates along the line."""

    name: str
    start: float
    stop: float
    depth: float
    """How far inward from the line the port itself lies, to which its phases refer."""


@dataclass(frozen=True)
class LayerPorts(Port):
    """The condition on a side of a PML's inner box that guides cross, with one port for each."""

    normal: tuple[float, float]
    """The outward direction."""
    openings: tuple[Opening, ...]

    def _law(self, wall: str) -> WallLaw:
        return _OpenLine(wall)
