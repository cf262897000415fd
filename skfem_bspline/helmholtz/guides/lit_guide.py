"""An incident wave on a guide that is not part of the background, and goes on beyond its port.

The background field w does not solve the guide's equation. For each of its plane waves
w(s) exp(i xi n), the scattered field beyond the port has the source f exp(i xi n), with

    f(v) = integral of (a0 - a)_ss w' v' + (k^2 (m - m0) - xi^2 (a - a0)_nn) w v.

Here a = 1 / density and m = index^2 a, and a0 and m0 are those of the background.
"""

import numpy as np
from numpy import ndarray

from ...media.background import BackgroundField
from ...media.incident import PlaneWave, summands
from ...media.materials import FADED
from ..domain import Domain
from ..pml import ON_EDGE
from .channel import Channel
from .eigenmodes import Eigenmodes
from .end_map import EndMap


def _refusal(channel: Channel, reason: str) -> ValueError:
    return ValueError(
        f"A material reaches the port {channel.name!r}, and {reason}, so the incident wave cannot "
        "be split off. Make that material a background=, or feed the device through its ports."
    )


class LitGuide:
    """The sources that a background field makes in a channel, some of which is a scatterer.

    Attributes
    ----------
    xi
        The wavenumbers along the outward normal, shape (waves,).
    """

    def __init__(
        self, domain: Domain, channel: Channel, end_map: EndMap, field: BackgroundField
    ) -> None:
        self._map, self._k, line = end_map, field.k.real, channel.line
        background, triangles, x = domain.background, channel.sides.cells, end_map.end.points.x
        if any(wall and not wall.is_ground for wall in channel.walls):
            raise _refusal(channel, "a wall does too")
        if background.heights and abs(line.normal[1]) > 0:
            raise _refusal(channel, "its guide does not run along the Layers")
        medium, base = domain.medium(triangles, x), domain.medium(triangles, x, of_background=True)
        if (medium.contrast(base)[domain.pml.depth(x) > ON_EDGE] > FADED).any():
            raise _refusal(channel, "runs into the PML beside it")

        ends = line.along(domain.pml.stretch(line.points(channel.breaks[[0, -1]])))
        stretches = [abs(s.imag) for s, wall in zip(ends, channel.walls) if wall is None]
        self._stretch = min(stretches, default=0.0)  # between two grounds, no plane wave comes

        is_lit = domain.is_scatterer[triangles]
        lit, strata = x[:, is_lit], domain.stratum_of[triangles[is_lit], None]
        vectors, parts = [], []
        for amplitude, wave in summands(field.wave):
            found = background.plane_waves(wave, self._k, lit.reshape(2, -1))
            if found is None:
                raise _refusal(channel, f"{wave!r} is no sum of plane waves")
            for angle, vector, weight in zip(found.angles, found.vectors.T, found.weights):
                plane = background.field(PlaneWave(angle), self._k).at(lit, strata)
                vectors.append(vector)
                parts.append(amplitude * weight * plane)
        w = np.zeros((3, len(parts), *end_map.s.shape), dtype=complex)
        w[:, :, is_lit] = np.swapaxes(parts, 0, 1)

        axes = np.array([line.normal, line.tangent])
        self.xi, self._across = axes @ np.transpose(vectors)
        along, across = np.einsum("ik,kl...,il->i...", axes, medium.tensor - base.tensor, axes)
        xi, mass = self.xi[:, None, None], self._k**2 * (medium.mass - base.mass)
        self._forces = np.array([(mass - xi**2 * along) * w[0], -across * line.along(w[1:])])
        self._excess_flux = (1j * xi * along * w[0]).sum(axis=0)

    def load(self) -> ndarray:
        """Return the load (N,) of the flux a dU/dn - a0 dw/dn, less that of the port's map."""
        end = self._map.end
        beyond = self._map.source_flux(self.xi, self._forces)
        return end.load(beyond + end.moments(self._excess_flux[None])[0])

    def forced(self, modes: Eigenmodes) -> ndarray:
        """Return the part of each mode (modes,) in the field that is bound to the sources.

        It is the sum of f(phi) / (xi^2 - beta^2), and is no outgoing wave.
        """
        tests = modes.at(self._map.s) * self._map.end.points.ds
        moments = np.einsum("cmsq,cnsq->mn", tests, self._forces)
        return (moments / (self.xi**2 - modes.betas[:, None] ** 2)).sum(axis=1)

    def echo(self, widening: float) -> float:
        """Return the share of the sources' field that returns from a PML beside the guide.

        That is for one which is so many times wider. Only the waves that run inward count.
        """
        sizes = np.abs(self._forces[0]).sum(axis=(1, 2))
        echoes = np.exp(-2 * widening * self._stretch * np.abs(self._across)) * (self.xi.real < 0)
        return float(sizes @ echoes / (sizes.sum() or 1.0))
