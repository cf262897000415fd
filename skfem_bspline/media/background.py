"""What surrounds the scatterers: one material, or a stack of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy import ndarray

from .conditions import Condition, Impedance, SoundHard, SoundSoft
from .dispersion import Dispersive, at_wavenumber, is_dispersive
from .materials import Material, Medium, constant_medium

TOP, BOTTOM = 0, -1
_EXAMPLE = "Layers([Material(), Material(1.5), SoundHard()], heights=[0.0, -0.4])"
_ROUNDING = 1e-12


def _check_entry(entry: object, is_outermost: bool, is_stacked: bool) -> None:
    if isinstance(entry, SoundSoft | SoundHard | Impedance):
        if not is_outermost:
            raise ValueError(f"Only the first or the last layer can be a wall, not {entry!r}.")
    elif not isinstance(entry, Material):
        raise TypeError(
            f"A layer must be a Material, or a SoundSoft, SoundHard or Impedance ground, as in "
            f"{_EXAMPLE}, not {entry!r}."
        )
    if any(map(callable, vars(entry).values())):
        raise ValueError(
            f"A background must not depend on the place, but {entry!r} does. Put what varies into "
            "a shape. A dependence on k is written lambda k: Material(...)."
        )
    if isinstance(entry, Material) and (tensor := constant_medium(entry).anisotropy) is not None:
        if np.abs(tensor.imag).max() > _ROUNDING or tensor[0, 0].real <= 0:
            raise ValueError(
                "An anisotropic background needs a density that is a number times a real, positive "
                f"definite matrix, unlike {entry!r}. Other materials can be in shapes."
            )
        if is_stacked and abs(tensor[0, 1]) > _ROUNDING:
            raise ValueError(
                f"An anisotropic layer must have its axes along x and y, unlike {entry!r}: no PML "
                "absorbs all of its waves. Other materials can be in shapes."
            )


@dataclass(frozen=True)
class Layers:
    """A background of horizontal layers, which go on for ever to the left and the right.

    Parameters
    ----------
    media
        From the top down, a constant `Material` for each layer. The first and the last are
        half-spaces, and may be a `SoundSoft`, `SoundHard` or `Impedance` wall instead. Each may
        also be a function that takes k to one of those.
    heights
        The y of each interface, from the top down; one fewer than the media.

    Examples
    --------
    Air, a film of glass, and a hard ground:

    >>> stack = Layers([Material(), Material(1.5), SoundHard()], heights=[0.0, -0.4])
    """

    media: Sequence[Dispersive[Material | Condition]]
    heights: Sequence[float] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.media, list | tuple) or not self.media:
            raise TypeError(f"Layers takes a list of media, as in {_EXAMPLE}, not {self.media!r}.")
        heights, count = np.atleast_1d(self.heights), len(self.media)
        if heights.dtype.kind not in "iuf" or not np.isfinite(heights).all():
            raise ValueError(f"The heights must be finite real numbers, not {self.heights!r}.")
        if heights.shape != (count - 1,):
            raise ValueError(
                f"{count} media need {count - 1} heights, one for each interface between them, "
                f"not {heights.size}."
            )
        if (np.diff(heights) >= 0).any():
            raise ValueError(
                f"The heights {heights.tolist()} are out of order. List the layers from the top "
                "down, so that the heights are strictly decreasing."
            )
        for number, entry in enumerate(self.media):
            if not is_dispersive(entry):
                _check_entry(entry, number in (0, count - 1), count > 1)
        if all(isinstance(entry, Condition) for entry in self.media):
            raise ValueError("Layers needs a Material for the waves to travel in, not only walls.")
        object.__setattr__(self, "media", tuple(self.media))
        object.__setattr__(self, "heights", tuple(heights.astype(float).tolist()))


Surroundings: TypeAlias = Dispersive[Material | Layers] | None
"""What a user gives as `background=`."""


def depends_on_k(given: Surroundings) -> bool:
    """Tell whether any part of a background is dispersive."""
    return any(map(is_dispersive, given.media if isinstance(given, Layers) else [given]))


@dataclass(frozen=True)
class Background:
    """A background at one wavenumber. Its strata are numbered from the top; walls count too."""

    kinds: tuple[Material | Condition, ...] = (Material(),)
    heights: tuple[float, ...] = ()

    @classmethod
    def of(cls, given: Surroundings, k: complex) -> "Background":
        """Check what a user gave."""
        whole: object = Material() if given is None else at_wavenumber(given, k)
        if not isinstance(whole, Material | Layers):
            raise TypeError(f"background must be a Material or Layers, not {whole!r}.")
        layers = whole if isinstance(whole, Layers) else Layers([whole])
        kinds: list = [at_wavenumber(entry, k) for entry in layers.media]
        if any(map(is_dispersive, kinds)):
            raise TypeError("A function of k must return a Material or a wall, not a function.")
        checked = Layers(kinds, layers.heights)  # what the functions gave has not been checked yet
        return cls(tuple(kinds), tuple(checked.heights))

    @property
    def is_uniform(self) -> bool:
        return not self.heights

    @cached_property
    def is_wall(self) -> ndarray:
        return np.array([isinstance(kind, Condition) for kind in self.kinds])

    @cached_property
    def materials(self) -> list[Material]:
        """That of each stratum; for a wall, that of its neighbour."""
        filled = [kind for kind in self.kinds if isinstance(kind, Material)]
        return (
            filled[:1] * int(self.is_wall[TOP]) + filled + filled[-1:] * int(self.is_wall[BOTTOM])
        )

    @cached_property
    def media(self) -> list[Medium]:
        return [constant_medium(material) for material in self.materials]

    def is_transparent(self, stratum: int) -> bool:
        """Tell whether waves travel through a stratum without loss."""
        medium = self.media[stratum]
        is_positive = medium.compliance.real > 0 and medium.mass.real > 0
        return bool(not self.is_wall[stratum] and medium.is_lossless and is_positive)

    def strata(self, y: ndarray) -> ndarray:
        """Return the stratum at each height. The surface of a wall is not in that wall."""
        heights = np.array(self.heights)
        slack = _ROUNDING * np.abs(heights).max(initial=0.0) + 1e-3 * _ROUNDING * np.abs(y)
        found = np.searchsorted(-heights, -(y + slack))
        return np.maximum(found, y <= heights[0] + slack) if self.is_wall[TOP] else found

    def check_outgoing(self) -> None:
        """Raise an error if a wave's phase does not tell which way its power goes."""
        for stratum, (material, medium) in enumerate(zip(self.materials, self.media)):
            index = complex(medium.refraction)
            if index.real < 0:
                raise ValueError(
                    f"The background's {material!r} has a negative index, and no PML absorbs its "
                    "waves. Put that material into a shape."
                )
            is_endless = stratum in (0, len(self.heights)) and not self.is_wall[stratum]
            if is_endless and index.imag < -_ROUNDING * abs(index):
                raise ValueError(
                    f"The background's {material!r} has Im(index) < 0, so it amplifies waves "
                    "without bound. Time goes as exp(-i w t) here: for a loss, take the complex "
                    "conjugate."
                )
