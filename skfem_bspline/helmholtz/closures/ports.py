"""The closure by ports: straight ends, beyond which guides go on for ever."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...media.background import BackgroundField
from ...media.conditions import Port
from ...media.incident import Wave
from ...runtime.caching import Latest
from ...splines.assembly.summands import Summand
from ..domain import Domain
from ..guides.port_modes import PortModes
from ..radiation.far_field import Ring
from ..radiation.mesh_field import MeshField
from .closure import Closure, is_beyond_mesh


class Ports(Closure):
    """The walls with `Port()`. Each adds the Dirichlet-to-Neumann map of its guide."""

    def __init__(self, domain: Domain) -> None:
        super().__init__(domain)
        self._walls = domain.walls_with(Port)
        self.facets = self.outlets = np.concatenate([wall.sides.facets for wall in self._walls])

    @classmethod
    def applies_to(cls, domain: Domain) -> bool:
        return bool(domain.walls_with(Port))

    @cached_property
    def _modes(self) -> Latest[list[PortModes]]:
        return Latest()

    def modes(self, k: float) -> list[PortModes]:
        """Return the modes of each port."""
        return self._modes.get(k, lambda: [PortModes(self.domain, wall, k) for wall in self._walls])

    def matrices(self, k: float, wave: Wave) -> list[sparse.csr_matrix]:
        return [port.matrix() for port in self.modes(k)]

    def loads(self, field: BackgroundField) -> list[Summand]:
        for wall in self._walls:
            if not field.is_zero and self.domain.is_scatterer[wall.sides.triangles].any():
                raise ValueError(
                    f"A material reaches the port {wall.name!r}, so the incident wave cannot be "
                    "split off. Make it a background=, or use s_parameters."
                )
        return []

    def is_beyond(self, x: ndarray) -> ndarray:
        return is_beyond_mesh(self.domain, x)

    def ring(self, field: MeshField) -> Ring:
        return Ring(field, self.facets[:0])  # beyond a port lies its guide, not the background


def ports_by_name(closures: Sequence[Closure], k: float) -> dict[str, PortModes]:
    """Return the modes of each port among some closures."""
    return {port.name: port for c in closures if isinstance(c, Ports) for port in c.modes(k)}
