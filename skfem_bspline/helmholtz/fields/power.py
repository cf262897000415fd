"""Where the power of an incident wave goes: absorption, and the cross sections."""

from typing import NamedTuple

import numpy as np

from ...media.background import TOP
from ...media.equivalent_sources import NotSurrounded
from ...meshing.topology import named_facets
from ..radiation.far_field import Radiator, Ring
from ..radiation.mesh_field import MeshField


class CrossSections(NamedTuple):
    """Powers per unit incident intensity; in two dimensions they are lengths."""

    scattering: float
    absorption: float
    extinction: float


def absorbed_power(field: MeshField, name: str | None) -> float:
    """Return the power that a subdomain or a wall absorbs before the PML.

    For None, that is the power that all scatterers absorb. The walls of the background, and those
    that run into the PML, are not scatterers.
    """
    domain, mesh = field.domain, field.domain.mesh
    if name is None:
        triangles, facets = np.flatnonzero(domain.is_scatterer), np.arange(mesh.nfacets)
        endless = {w.name for w in domain.walls if domain.in_layer[w.sides.cells].any()}
        walls = [w for w in domain.walls if not w.is_inherited and w.name not in endless]
    else:
        triangles, walls = (mesh.subdomains or {}).get(name, np.empty(0, dtype=int)), domain.walls
        facets = triangles[:0] if len(triangles) else named_facets(mesh, name)
    facets = facets[~domain.in_layer[mesh.f2t[0, facets]]]
    parts = [wall.part(np.isin(wall.sides.facets, facets)) for wall in walls]
    return field.lost_in(triangles[~domain.in_layer[triangles]]) + field.lost_on(parts)


def cross_sections(field: MeshField, ring: Radiator) -> CrossSections:
    """Return the scattering, absorption and extinction cross sections.

    In isotropic space, the scattered power is index / density times the integral of |F|^2 over all
    directions. Elsewhere it is the power of the scattered field through the ring.
    """
    if not isinstance(ring, Ring):
        raise NotSurrounded("with ports, there are no cross sections. Use flux")
    domain, intensity = field.domain, np.hypot(*field.incident_power("Cross sections"))
    if domain.background.is_isotropic_space:
        medium, pattern = domain.background.media[TOP], ring.far_field(ring.directions())
        sent = 2 * np.pi * (medium.compliance * medium.refraction).real * np.mean(abs(pattern) ** 2)
    else:
        sent = -ring.inflow(field.outgoing)
    # What a wall with data takes or gives is not a loss, and shows only in the net power.
    near = [wall for wall in domain.walls if not domain.behind_layer[wall.sides.facets].all()]
    is_homogeneous = all(wall.law.is_homogeneous for wall in near)
    lost = absorbed_power(field, None) if is_homogeneous else ring.inflow(field)
    return CrossSections(*(float(power / intensity) for power in (sent, lost, sent + lost)))
