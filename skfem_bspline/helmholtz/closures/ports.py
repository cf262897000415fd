"""The closure by ports: straight lines, beyond which guides go on for ever.

A port on the boundary adds the Dirichlet-to-Neumann map of its guide. For one on the inner edge of
a PML, the layer stands for that map. In both, a mode phi of unit power that comes in has the load
-2 i k P, where P(v) is the integral of (beta / k) a phi v. On the line the field is the sum of what
comes in and what leaves, and P(u) is the sum of their amplitudes.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...media.conditions import Opening, Port
from ...media.equivalent_sources import Continuation, NotSurrounded
from ...media.incident import Wave
from ...runtime.caching import Latest
from ...splines.assembly.summands import Summand
from ..domain import Domain
from ..guides.channel import Channel
from ..guides.guide_end import GuideEnd
from ..guides.port_lines import port_channels
from ..incidence import Incidence
from ..radiation.far_field import Ring
from ..radiation.mesh_field import MeshField
from .closure import Closure


class Ports(Closure):
    """The walls with `Port()`."""

    def __init__(self, domain: Domain) -> None:
        super().__init__(domain)
        facets = np.concatenate([wall.sides.facets for wall in domain.walls_with(Port)])
        self.facets = self.outlets = np.unique(facets)

    @classmethod
    def applies_to(cls, domain: Domain) -> bool:
        return bool(domain.walls_with(Port))

    @cached_property
    def _channels(self) -> list[tuple[Channel, list[Opening]]]:
        return port_channels(self.domain)

    @cached_property
    def _ends(self) -> Latest[list[GuideEnd]]:
        return Latest()

    def ends(self, k: float) -> list[GuideEnd]:
        """Return the end of each channel that has a port."""
        numbered = enumerate(self._channels)
        return self._ends.get(
            k, lambda: [GuideEnd(self.domain, n, *pair, k) for n, pair in numbered]
        )

    def matrices(self, k: complex, wave: Wave) -> list[sparse.csr_matrix]:
        return [matrix for end in self.ends(k.real) for matrix in end.matrices()]

    def loads(self, field: Incidence) -> list[Summand]:
        return [end.load(field) for end in self.ends(field.k.real)]

    def is_beyond(self, x: ndarray) -> ndarray:
        is_beyond = np.any([channel.leads_to(x) for channel, _ in self._channels], axis=0)
        is_beyond[is_beyond] = self.domain.basis.locator.find(x[:, is_beyond]) < 0
        return is_beyond

    def continuation(self, field: MeshField) -> Continuation:
        ducts = [end for end in self.ends(field.k.real) if end.channel.is_closed]

        def in_ducts(x: ndarray, is_gradient: bool) -> ndarray:
            values = np.full((3, x.shape[1]), np.nan, dtype=complex)
            for end in ducts:
                is_there = end.channel.leads_to(x)
                if is_there.any():
                    values[:, is_there] = end.in_duct(field, x[:, is_there])
            if np.isnan(values).any():
                raise NotSurrounded("there is no PML beside the open guides")
            return values[1:] if is_gradient else values[:1]

        return in_ducts

    def lines_beyond(self, box: ndarray) -> ndarray:
        corners, lines = np.reshape(np.meshgrid(*box.T), (2, -1)), [super().lines_beyond(box)]
        for channel, _ in self._channels:
            (breaks, materials), line = channel.strata, channel.line
            is_drawn = [
                channel.walls[0],
                *(a != b for a, b in pairwise(materials)),
                channel.walls[1],
            ]
            starts = line.points(breaks[np.array(is_drawn, dtype=bool)])
            steps = np.outer(line.normal, [0, max(line.beyond(corners).max(), 0)])
            lines.append(starts[..., None] + steps[:, None])
        return np.hstack(lines)

    def ring(self, field: MeshField) -> Ring:
        return Ring(field, self.facets[:0])  # beyond a port lies its guide, not the background


def guide_ends(closures: Sequence[Closure], k: float) -> list[GuideEnd]:
    """Return the ends of all guides among some closures."""
    return [end for closure in closures if isinstance(closure, Ports) for end in closure.ends(k)]
