"""The modes that a caller wants of a discretization, and what leaves in them."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np
from numpy import ndarray

from ...helmholtz.closures.ports import guide_ends
from ...helmholtz.discretization import Discretization
from ...helmholtz.fields.field import Field, mesh_field
from ...helmholtz.guides.eigenmodes import BACKWARD
from ...helmholtz.guides.port_modes import degenerate_runs
from ...media.incident import Wave
from .segments import same_guide_error

CORNER = "waves radiate into the corner"
_NO_MODE = (
    "The port {!r} has no travelling mode at k = {:.12g}: k is below its first cut-off, its modes "
    "decay faster than they turn, or nothing guides a wave there. Raise k, or put the port across "
    "a core of a higher index, or from wall to wall. On a mesh, Port() closes it without any mode."
)


class Junction:
    """The modes of some named ports.

    Attributes
    ----------
    modes, incoming
        Port by port, the lowest first; and the wave that each is on its way in.
    """

    def __init__(self, discretization: Discretization, k: float, names: Sequence[str]) -> None:
        self._domain, self._k = discretization.domain, k
        every = guide_ends(discretization.closures, k)
        self._ends = [end for end in every if {o.name for o in end.openings} & {*names}]
        modes, incoming = [], []
        for end in self._ends:
            modes += end.listed.modes
            incoming += end.incoming_modes
        order = []
        for name in names:
            if not any(name == opening.name for end in self._ends for opening in end.openings):
                raise ValueError(f"The port {name!r} has no facets of its own, or lies in a wall.")
            own = np.array([n for n, mode in enumerate(modes) if mode.port == name])
            if not len(own):
                raise self._lack_of_modes(name)
            betas = np.array([modes[n].propagation_constant.real for n in own])
            falling = np.argsort(-betas)
            for run in degenerate_runs(betas[falling]):  # those stay in their order along the port
                order += sorted(own[falling[run]])
        self._order = order
        self.modes = [modes[n] for n in order]
        self.incoming: list[Wave] = [incoming[n] for n in order]

    def _lack_of_modes(self, name: str) -> ValueError:
        """Return the error for a port without any mode."""
        for end in self._ends:
            for own, other in permutations(end.openings, 2):
                if own.name == name and other.start < (own.start + own.stop) / 2 < other.stop:
                    return same_guide_error(name, other.name)
        return ValueError(" ".join([_NO_MODE.format(name, self._k), *self.warnings()]))

    def warnings(self) -> list[str]:
        """Return the sentences on modes that are left out, and on ports that are too short."""
        return [sentence for end in self._ends for sentence in end.listed.warnings()]

    def outgoing(self, fields: Sequence[Field]) -> ndarray:
        """Return the amplitudes (modes, fields) with which the modes leave their ports."""
        columns = [np.concatenate([e.outgoing(mesh_field(f)) for e in self._ends]) for f in fields]
        return np.transpose(columns)[self._order]

    def gain(self) -> float:
        """Return the largest factor between an amplitude at a port and one on the line for it."""
        return max(np.abs(end.listed.amplitudes).max(initial=1.0) for end in self._ends)

    def port_errors(self, fields: Sequence[Field]) -> dict[str, float]:
        """Return the errors of S that no finer mesh mends, each under its cause and its remedy."""
        errors, mesh, solutions = {}, self._domain.mesh, list(map(mesh_field, fields))
        is_crossed = (
            len({abs(e.channel.line.normal[0]) for e in self._ends if e.is_before_layer}) > 1
        )
        is_lit = any(not field.incidence.is_zero for field in solutions)
        for end in self._ends:
            name, length = end.channel.name, np.ptp(end.channel.line.beyond(mesh.p))
            tail = end.tail_error(length)
            if is_crossed:
                tail += end.share_in_layer() ** (0.5 if is_lit else 1)
            remedy = "Make the cladding thicker"
            if end.is_before_layer:
                remedy = "It is near its cut-off: change the guide a little, or give a larger box="
            errors[f"a mode of the port {name!r} reaches the end of the mesh. {remedy}"] = tail
            cause = f"a mode of the port {name!r} is too near its cut-off for the PML"
            errors[f"{cause}. Give its guide walls, as a duct"] = end.layer_echo()
            if BACKWARD in end.listed.eigenmodes.left_out:
                errors[f"a mode of the port {name!r} {BACKWARD}"] = 1.0
            for other in filter(None, end.channel.neighbours):
                cause = f"{CORNER} of the ports {name!r} and {other!r}"
                errors[f"{cause}. Give s_parameters the shapes"] = end.corner_error(solutions)
            exchanged, names = end.listed.crosstalk()
            cause = f"the guides of the ports {' and '.join(map(repr, names))} are coupled"
            errors[f"{cause}. Put those ports on one line"] = exchanged
            lit = filter(None, (end.lit(field.incidence) for field in solutions))
            cause = f"the incident wave runs nearly along the guide of the port {name!r}"
            errors[f"{cause}. Tilt it"] = max((guide.echo(1.0) for guide in lit), default=0.0)
        return errors
