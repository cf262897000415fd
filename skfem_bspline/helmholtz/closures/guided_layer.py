"""The closure by a `CartesianPML` that the guides of ports run into, or pass through."""

from functools import cached_property

import numpy as np
from numpy import ndarray

from ...media.equivalent_sources import Continuation
from ..domain import Domain
from ..mesh_strata import line_slack
from ..pml import CartesianPML
from ..radiation.guided_exterior import BoxSide, GuidedExterior, box_sides
from ..radiation.mesh_field import MeshField
from .matched_layer import BoxLayer, has_guides
from .ports import Ports


class GuidedLayer(BoxLayer):
    """A box PML that guides run into: the closure that continues a field beyond box and ports."""

    @classmethod
    def applies_to(cls, domain: Domain) -> bool:
        return isinstance(domain.pml, CartesianPML) and has_guides(domain)

    @cached_property
    def _sides(self) -> list[BoxSide]:
        return box_sides(self.domain)

    def is_beyond(self, x: ndarray) -> ndarray:
        is_beyond, is_walled = super().is_beyond(x), np.zeros(x.shape[1], dtype=bool)
        for side in self._sides:
            is_past = side.line.beyond(x) > line_slack(self.domain.mesh)
            is_beyond |= is_past
            is_walled |= is_past & (sum(channel.spans(x) for channel in side.channels) == 0)
        return is_beyond & ~is_walled

    def ring(self, field: MeshField) -> GuidedExterior:
        return GuidedExterior(field, self._sides)

    def continuation(self, field: MeshField) -> Continuation:
        outgoing = self.ring(field).continuation()
        ends = [end for end in Ports(self.domain).ends(field.k.real) if not end.channel.is_closed]

        def with_incoming(x: ndarray, is_gradient: bool) -> ndarray:
            modes = sum(
                (end.modal_wave(field.incidence, x, -1) * end.channel.spans(x) for end in ends),
                np.zeros((3, x.shape[1])),
            )
            return outgoing(x, is_gradient) + (modes[1:] if is_gradient else modes[:1])

        return with_incoming
