"""What a user gives as `background=`, and the `Background` that it comes to at a wavenumber."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .background import GROUND, Background
from .conditions import Condition, Sheet, functions_of, law_of
from .dispersion import Dispersive, at_wavenumber, is_dispersive
from .materials import Material, constant_medium
from .stratified.layered import LayeredBackground
from .uniform import UniformBackground

_EXAMPLE = "Layers([Material(), Material(1.5), SoundHard()], heights=[0.0, -0.4])"


def _check_entry(entry: object, is_outermost: bool, is_stacked: bool) -> None:
    """Raise an error unless a material or a wall can be a stratum of a background."""
    if isinstance(entry, Sheet):
        raise TypeError(
            f"{entry!r} cannot be a layer. Put it on a Screen; with period=, one as wide as the "
            "period goes on for ever."
        )
    if isinstance(entry, Condition) and law_of(entry, GROUND).is_homogeneous:
        if not is_outermost:
            raise ValueError(f"Only the first or the last layer can be a wall, not {entry!r}.")
    elif not isinstance(entry, Material):
        raise TypeError(
            f"A layer must be a Material, or a SoundSoft, SoundHard or Impedance ground, as in "
            f"{_EXAMPLE}, not {entry!r}."
        )
    if functions_of(entry):
        raise ValueError(
            f"A background must not depend on the place, but {entry!r} does. Put what varies into "
            "a shape. A dependence on k is written lambda k: Material(...)."
        )
    if isinstance(entry, Material) and not constant_medium(entry).has_isotropic_map:
        raise ValueError(
            "An anisotropic background needs a density that is a number times a real, positive "
            f"definite matrix, unlike {entry!r}. Other materials can be in shapes."
        )
    if isinstance(entry, Material) and is_stacked and constant_medium(entry).is_tilted:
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

    >>> from skfem_bspline import SoundHard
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


GivenBackground: TypeAlias = Dispersive[Material | Layers] | None
"""The value of `background=`; None stands for free space."""


def depends_on_k(given: GivenBackground) -> bool:
    """Tell whether any part of a background is dispersive."""
    return any(map(is_dispersive, given.media if isinstance(given, Layers) else [given]))


def background_at(given: GivenBackground, k: complex) -> Background:
    """Check the background that a user gave, and return it at one wavenumber."""
    whole: object = Material() if given is None else at_wavenumber(given, k)
    if not isinstance(whole, Material | Layers):
        raise TypeError(f"background must be a Material or Layers, not {whole!r}.")
    layers = whole if isinstance(whole, Layers) else Layers([whole])
    entries: list = [at_wavenumber(entry, k) for entry in layers.media]
    if any(map(is_dispersive, entries)):
        raise TypeError("A function of k must return a Material or a wall, not a function.")
    heights = tuple(Layers(entries, layers.heights).heights)  # checks what the functions gave
    return (LayeredBackground if heights else UniformBackground)(tuple(entries), heights)
