"""The modes that a caller wants of a discretization, and what leaves in them."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np
from numpy import ndarray

from ...bernstein.quadrature import line_quadrature
from ...helmholtz.closures.ports import guide_ends
from ...helmholtz.discretization import Discretization
from ...helmholtz.fields.field import Field, mesh_field
from ...helmholtz.guides.port_modes import degenerate_runs
from ...media.incident import Wave
from .segments import same_guide_error

_NO_GUIDE = (
    "The port {!r} has no facets of its own, or lies in a wall. Put it across a guide, where no "
    "other port or wall covers it."
)
_NO_MODE = (
    "The port {!r} has no travelling mode at k = {:.12g}: k is below its first cut-off, its modes "
    "decay faster than they turn, or nothing guides a wave there. Raise k, or put the port across "
    "a core of a higher index, or from wall to wall. On a mesh, Port() closes it without any mode."
)


class Junction:
    """The modes of some named ports.

    Attributes
    ----------
    ends
        Those of the guides that the ports cross.
    modes, incoming
        Port by port, the lowest first; and the wave that each is on its way in.
    """

    def __init__(self, discretization: Discretization, k: float, names: Sequence[str]) -> None:
        self._k = k
        every = guide_ends(discretization.closures, k)
        self.ends = [end for end in every if {o.name for o in end.openings} & {*names}]
        modes, incoming, channels = [], [], []
        for end in self.ends:
            modes += end.listed.modes
            incoming += end.incoming_modes
            channels += [end.channel] * len(end.listed.modes)
        order = []
        for name in names:
            if not any(name == opening.name for end in self.ends for opening in end.openings):
                raise ValueError(_NO_GUIDE.format(name))
            of_port = np.array([n for n, mode in enumerate(modes) if mode.port == name])
            if not len(of_port):
                raise self._lack_of_modes(name)
            betas = np.array([modes[n].propagation_constant.real for n in of_port])
            falling = np.argsort(-betas)
            for run in degenerate_runs(betas[falling]):  # those stay in their order along the port
                order += sorted(of_port[falling[run]])
        self._order, self._channels = order, [channels[n] for n in order]
        self.modes = [modes[n] for n in order]
        self.incoming: list[Wave] = [incoming[n] for n in order]

    def _lack_of_modes(self, name: str) -> ValueError:
        """Return the error for a port without any mode."""
        for end in self.ends:
            for port, other in permutations(end.openings, 2):
                if port.name == name and other.start < (port.start + port.stop) / 2 < other.stop:
                    return same_guide_error(name, other.name)
        return ValueError(" ".join([_NO_MODE.format(name, self._k), *self.warnings()]))

    def warnings(self) -> list[str]:
        """Return the sentences on modes that are left out, and on ports that are too short."""
        return [sentence for end in self.ends for sentence in end.listed.warnings()]

    def outgoing(self, fields: Sequence[Field]) -> ndarray:
        """Return the amplitudes (modes, fields) with which the modes leave their ports."""
        columns = [np.concatenate([e.outgoing(mesh_field(f)) for e in self.ends]) for f in fields]
        return np.transpose(columns)[self._order]

    def profiles(self) -> list[ndarray]:
        """Return each mode at a few points on each edge of its line; those do not depend on k."""
        t, samples = line_quadrature(8)[0], []
        for mode, channel in zip(self.modes, self._channels):
            s = channel.breaks[:-1] + np.outer(t, np.diff(channel.breaks))
            samples.append(mode.profile(channel.line.points(s.ravel())))
        return samples

    def gain(self) -> float:
        """Return the largest factor between an amplitude at a port and one on the line for it."""
        return max(np.abs(end.listed.amplitudes).max(initial=1.0) for end in self.ends)
