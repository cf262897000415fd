"""What the inside of a shape, or a layer, is made of."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ..runtime.arguments import Datum, check_datum, evaluate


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
