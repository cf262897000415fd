"""The errors of S that come from the ports themselves, and that no finer mesh mends.

Each function gives {the cause with its remedy: about the error}.
"""

from collections.abc import Sequence

import numpy as np

from ...helmholtz.guides.eigenmodes import BACKWARD
from ...helmholtz.guides.guide_end import GuideEnd
from ...helmholtz.radiation.mesh_field import MeshField
from ...splines.evaluation import sample

_NEAR_CORNER = np.array([0.01, 0.2])
"""The wavelengths from a corner at which a field is sampled; it may have a node at one."""


def _of_tails(end: GuideEnd, fields: Sequence[MeshField], is_crossed: bool) -> dict[str, float]:
    """Return the error of the tails: at the end of the mesh, and on the lines of other ports."""
    length = np.ptp(end.channel.line.beyond(fields[0].domain.mesh.p))
    error = end.tail_error(length)
    if is_crossed:  # a tail meets another tail there, or else the whole incident wave
        is_lit = any(not field.incidence.is_zero for field in fields)
        error += end.share_in_layer() ** (0.5 if is_lit else 1)
    remedy = "Make the cladding thicker"
    if end.is_before_layer:
        remedy = "It is near its cut-off: change the guide a little, or give a larger box="
    return {f"a mode of the port {end.channel.name!r} reaches the end of the mesh. {remedy}": error}


def _of_echoes(end: GuideEnd, fields: Sequence[MeshField]) -> dict[str, float]:
    """Return the errors of the waves that are not let out: slow, backward and flat ones."""
    port = f"the port {end.channel.name!r}"
    lit = filter(None, (end.lit(field.incidence) for field in fields))
    flat = max((guide.echo(1.0) for guide in lit), default=0.0)
    return {
        f"a mode of {port} is too near its cut-off for the PML. Give it walls": end.layer_echo(),
        f"a mode of {port} {BACKWARD}": float(BACKWARD in end.listed.eigenmodes.left_out),
        f"the incident wave runs nearly along the guide of {port}. Tilt it": flat,
    }


def _of_coupling(end: GuideEnd) -> dict[str, float]:
    """Return the amplitude that two guides exchange between the lines of their ports."""
    exchanged, names = end.listed.crosstalk()
    ports = " and ".join(map(repr, names))
    return {f"the guides of the ports {ports} are coupled. Put those ports on one line": exchanged}


def mode_errors(ends: Sequence[GuideEnd], fields: Sequence[MeshField]) -> dict[str, float]:
    """Return the errors that follow from the modes of the ports and from the incident waves."""
    axes = {abs(end.channel.line.normal[0]) for end in ends if end.is_before_layer}
    errors: dict[str, float] = {}
    for end in ends:
        for part in (
            _of_tails(end, fields, len(axes) > 1),
            _of_echoes(end, fields),
            _of_coupling(end),
        ):
            errors |= {cause: errors.get(cause, 0.0) + error for cause, error in part.items()}
    return errors


def _corner_errors(ends: Sequence[GuideEnd], fields: Sequence[MeshField]) -> dict[str, float]:
    """Return the errors of the absorbing walls that part the guides of ports that meet.

    Such a wall reflects what radiates toward it. With its admittance Y, that changes S by about
    Y u^2 times a wavelength, where u is the field at its foot.
    """
    errors, basis = {}, fields[0].domain.basis
    for channel in (end.channel for end in ends):
        for side, other in enumerate(channel.neighbours):
            if other is None:
                continue
            _, across, mass = channel.coefficients(channel.breaks[[-side]])[:, 0]
            wavelength = 2 * np.pi / abs(fields[0].k * np.sqrt(mass / across))
            steps = (1 - 2 * side) * min(wavelength, np.ptp(channel.breaks)) * _NEAR_CORNER
            x = channel.line.points(channel.breaks[-side] + steps)
            u = np.nanmax(np.abs([sample(basis, field.coefficients, x, [()]) for field in fields]))
            cause = f"waves radiate into the corner of the ports {channel.name!r} and {other!r}"
            error = abs(channel.admittance(side, None)) * wavelength * u**2
            errors[f"{cause}. Give s_parameters the shapes"] = error
    return errors


def port_errors(ends: Sequence[GuideEnd], fields: Sequence[MeshField]) -> dict[str, float]:
    """Return all errors of the ports: those of their modes, and those of their corners."""
    return mode_errors(ends, fields) | _corner_errors(ends, fields)
