"""The closure by walls with the first-order absorbing condition, whose law brings their form."""

import numpy as np
from numpy import ndarray

from ...media.conditions import Absorbing
from ..domain import Domain
from .closure import Closure, is_beyond_mesh


class AbsorbingWalls(Closure):
    """The walls with `Absorbing()`. They give a far field, but no values beyond the mesh."""

    def __init__(self, domain: Domain) -> None:
        super().__init__(domain)
        self.facets = np.concatenate([wall.sides.facets for wall in domain.walls_with(Absorbing)])

    @classmethod
    def applies_to(cls, domain: Domain) -> bool:
        return bool(domain.walls_with(Absorbing))

    def is_beyond(self, x: ndarray) -> ndarray:
        return is_beyond_mesh(self.domain, x)
