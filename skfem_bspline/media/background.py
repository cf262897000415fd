"""What surrounds the scatterers, at one wavenumber: the questions that each kind answers.

The kinds are one material (`uniform.py`) and a stack of layers (`stratified/layered.py`). Each
knows its field without scatterers, its Green's function, and the far field of that.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from numpy import ndarray

from .conditions import Condition, WallLaw, law_of
from .equivalent_sources import Continuation, EquivalentSources
from .incident import Wave, source_weights, summands
from .materials import Material, Medium, constant_medium, has_gain, is_opaque

TOP, BOTTOM = 0, -1
"""The two sides of a background, which index its first and its last stratum."""
GROUND = "the ground"
"""The name of the walls that a background gives."""
GRAZING = 1e-12
"""A direction with a smaller sine runs along the layers."""
_ON_INTERFACE = 1e-12
"""The relative rounding of a height."""
_SILENT = 1e-13
"""An echo that is lost in rounding."""

FarFieldKernel = Callable[[int, ndarray], ndarray]
"""Takes a side and wave vectors (2, m) toward it to the sums (m,) over some sources, with G
replaced by the background field of exp(-i vector . x). By reciprocity, that is their far field."""


class PlaneWaves(NamedTuple):
    """The sum of weights (n,) times the background fields of `PlaneWave` at the angles (n,)."""

    angles: ndarray
    weights: ndarray
    vectors: ndarray
    """The wave vectors (2, n) with which they arrive."""


def outward(side: int) -> int:
    """Return the sign of y on the way out through the top or the bottom."""
    return 1 if side == TOP else -1


@dataclass(frozen=True)
class Background(ABC):
    """Horizontal strata, numbered from the top. A ground or a ceiling counts as one too.

    Attributes
    ----------
    entries
        The material of each stratum, or its condition if it is a wall.
    heights
        The y of the interfaces between them, falling.
    """

    entries: tuple[Material | Condition, ...]
    heights: tuple[float, ...] = ()
    default_angle: ClassVar[float]
    """The direction of the plane wave that a user gets by default."""
    panel_scale: ClassVar[float]
    """How long the panels of a contour may be; a costly Green's function asks for few points."""

    @cached_property
    def is_wall(self) -> ndarray:
        """Which strata are a ground or a ceiling, shape (strata,)."""
        return np.array([isinstance(entry, Condition) for entry in self.entries])

    @cached_property
    def grounds(self) -> dict[int, WallLaw]:
        """The law of each side on which a wall ends the background."""
        ends = {side: self.entries[side] for side in (TOP, BOTTOM)}
        return {side: law_of(e, GROUND) for side, e in ends.items() if isinstance(e, Condition)}

    @cached_property
    def materials(self) -> list[Material]:
        """The material of each stratum; a wall has that of its neighbour."""
        found = [entry for entry in self.entries if isinstance(entry, Material)]
        neighbours = np.maximum(np.cumsum(~self.is_wall) - 1, 0)
        return [found[number] for number in neighbours]

    @cached_property
    def media(self) -> list[Medium]:
        """The coefficients of each stratum."""
        return [constant_medium(material) for material in self.materials]

    @cached_property
    def is_lossy(self) -> ndarray:
        """Which strata absorb, as materials or as walls; shape (strata,)."""
        is_lossy = np.array([not medium.is_lossless for medium in self.media])
        for side, law in self.grounds.items():
            is_lossy[side] = law.admittance(self.media[side], np.zeros(2)).real != 0
        return is_lossy

    @cached_property
    def open_media(self) -> list[Medium]:
        """The half-spaces in which waves get further than a wavelength or so."""
        media = [self.media[side] for side in (TOP, BOTTOM) if side not in self.grounds]
        return [medium for medium in media if not is_opaque(medium.refraction)]

    @cached_property
    def leading_index(self) -> float:
        """The least index among the open half-spaces, or else among all strata."""
        return float(min(abs(m.refraction) / m.spread for m in self.open_media or self.media))

    def is_transparent(self, stratum: int) -> bool:
        """Tell whether waves travel through a stratum with no loss, or one as slight as glass's."""
        medium = self.media[stratum]
        is_positive = medium.compliance.real > 0 and medium.mass.real > 0
        return bool(not self.is_wall[stratum] and medium.is_clear and is_positive)

    def strata(self, y: ndarray) -> ndarray:
        """Return the stratum at each height. The surface of a wall is not in that wall."""
        heights = np.array(self.heights)
        slack = _ON_INTERFACE * (np.abs(heights).max(initial=0.0) + 1e-3 * np.abs(y))
        found = np.searchsorted(-heights, -(y + slack))
        return np.maximum(found, y <= heights[0] + slack) if self.is_wall[TOP] else found

    def echoes(self, k: float, lowest: float, highest: float) -> ndarray:
        """Return the most that returns from each interface to a range of heights, (interfaces,).

        That is exp(-2 k sum_j Im(index_j) d_j), for the ways d_j through the strata between: a wave
        at any angle decays at least so fast along y. On the side of a ground, it counts as 1.
        """
        heights = np.array(self.heights)
        nearest, bounds = np.clip(heights, lowest, highest), np.r_[np.inf, heights, -np.inf]
        ends = np.clip(np.array([heights, nearest])[..., None], bounds[1:], bounds[:-1])
        rates = np.maximum([medium.refraction.imag / medium.spread for medium in self.media], 0)
        has_ground = np.where(heights > nearest, self.is_wall[TOP], self.is_wall[BOTTOM])
        return np.where(has_ground, 1.0, np.exp(-2 * k * np.ptp(ends, axis=0) @ rates))

    def echoing_heights(self, k: float, lowest: float, highest: float) -> ndarray:
        """Return the heights of the interfaces that no absorbing layer hides from a range of y."""
        return np.array(self.heights)[self.echoes(k, lowest, highest) > _SILENT]

    def arrival_side(self, angle: float) -> int:
        """Return the side that a wave toward this angle comes from; it must be transparent."""
        if abs(np.sin(angle)) < GRAZING:
            raise ValueError(
                f"A wave at the angle {angle:.6g} runs along the layers, and comes from neither "
                "side. Angles count from the x axis: PlaneWave(-pi / 2) comes from straight above."
            )
        side = TOP if np.sin(angle) < 0 else BOTTOM
        if not self.is_transparent(side):
            place = "inside the ground" if self.is_wall[side] else "a lossy or opaque half-space"
            raise ValueError(
                f"A wave at the angle {angle:.6g} comes from {('above', 'below')[side]}, from "
                f"{place}: {self.entries[side]!r}. The angle is the direction of travel, so a wave "
                "from above has one between -pi and 0. A PointSource can lie in a lossy layer."
            )
        return side

    def check_outgoing(self) -> None:
        """Raise an error if a wave's phase does not tell which way its power goes."""
        for stratum, (material, medium) in enumerate(zip(self.materials, self.media)):
            if medium.refraction.real < 0:
                raise ValueError(
                    f"The background's {material!r} has a negative index, and no PML absorbs its "
                    "waves. Put that material into a shape."
                )
            is_endless = stratum in (0, len(self.heights)) and not self.is_wall[stratum]
            if is_endless and has_gain(medium.refraction):
                raise ValueError(
                    f"The background's {material!r} has Im(index) < 0, so it amplifies waves "
                    "without bound. Time goes as exp(-i w t) here: for a loss, take the complex "
                    "conjugate."
                )

    @abstractmethod
    def field(self, wave: Wave, k: complex) -> "BackgroundField":
        """Return the background field of an incident wave: the field without any scatterer."""

    @abstractmethod
    def green_field(self, sources: EquivalentSources, k: complex) -> Continuation:
        """Return the field of sources, for points outside the box around them."""

    @abstractmethod
    def far_field_kernel(self, sources: EquivalentSources, k: complex) -> FarFieldKernel:
        """Return the function that gives the far field of sources, up to a factor."""

    @abstractmethod
    def source_power(self, source: EquivalentSources, k: float) -> float:
        """Return the power that one source emits when it is alone, which must be finite.

        That is Im(conj(m) w + conj(p) . grad w) / k, for its own field w at its position.
        """

    @abstractmethod
    def plane_waves(self, wave: Wave, k: float, x: ndarray) -> PlaneWaves | None:
        """Return a plane wave or a beam as a sum that holds at points (2, m); None for others."""

    def point_sources(self, wave: Wave) -> list[EquivalentSources]:
        """Return each point source of a wave, but for those in a ground, which have no field."""
        found = []
        for position, weights in source_weights(wave).items():
            x = np.array(position)[:, None]
            found.append(EquivalentSources(x, self.strata(x[1]), weights[:, None]))
        return [source for source in found if not self.is_wall[source.strata[0]]]

    def radiating_sides(self, k: complex) -> list[int]:
        """Return the sides that have a far field."""
        return [side for side in (TOP, BOTTOM) if self.is_transparent(side)]

    def incident_medium(self, angle: float) -> Medium | None:
        """Return the medium that a plane wave comes through; None if that damps it."""
        return self.media[self.arrival_side(angle)]

    def smallest_wavenumber(self, k: float) -> float:
        """Return the smallest wavenumber that a PML must absorb."""
        return k * self.leading_index

    def is_analytic(self, wave: Wave) -> bool:
        """Tell whether a wave's field has a formula that is outgoing at complex points too."""
        return False

    def with_interface(self, height: float) -> "Background":
        """Return the background with at least one interface, as transfer matrices need."""
        return self

    @property
    def is_isotropic_space(self) -> bool:
        """Whether it looks the same from every point in every direction."""
        return False

    @property
    def mesh_index(self) -> float:
        """The index of the strata in which most of a mesh lies."""
        return self.leading_index


class BackgroundField(ABC):
    """The background field w: an incident wave with all its reflections. It is zero in a ground.

    Its methods take points (2, ...). They may be given the stratum of each point, which decides on
    an interface; with None, the heights tell.
    """

    def __init__(self, background: Background, wave: Wave, k: complex) -> None:
        self.background, self.wave, self.k = background, wave, k
        self.is_zero = not summands(wave)

    @abstractmethod
    def at(self, x: ndarray, strata: ndarray | None = None) -> ndarray:
        """Return w and its gradient, shape (3, ...)."""

    def value(self, x: ndarray, strata: ndarray | None = None) -> ndarray:
        """Return w, shape (...)."""
        return self.at(x, strata)[0]
