"""Where the power of an incident wave goes."""

import numpy as np
from numpy import ndarray

from ...media.background import GROUND, TOP
from ...media.conditions import Port
from ...media.incident import PlaneWave, summands
from ...media.materials import wave_vectors
from ...meshing.topology import named_facets
from ..closures.rayleigh import Efficiencies
from ..radiation.mesh_field import is_passive
from .solution import WholeField


def absorbed_power(field: WholeField, name: str | None) -> float:
    """Return the power that a subdomain or a wall absorbs; without a name, all scatterers."""
    setting, mesh = field.setting, field.setting.mesh
    triangles, facets = np.flatnonzero(setting.is_filled), np.arange(mesh.nfacets)
    if name is not None:
        triangles = (mesh.subdomains or {}).get(name, triangles[:0])
        facets = facets[:0] if len(triangles) else named_facets(mesh, name)
    facets = facets[~setting.in_layer[mesh.f2t[0, facets]]]
    endless = [w.name for w in setting.walls if setting.in_layer[w.sides.triangles].any()]
    grounds = (GROUND, *endless) if name is None else ()
    walls = [wall.part(facets) for wall in setting.walls if wall.name not in grounds]
    return field.total.lost_in(triangles[~setting.in_layer[triangles]]) + field.total.lost_on(walls)


def _incident_flux(field: WholeField, what: str) -> ndarray:
    """Return the power density, as a vector, of the one incident plane wave."""
    parts, background = summands(field.wave), field.setting.background
    if len(parts) != 1 or not isinstance(parts[0][1], PlaneWave) or field.source is not None:
        raise ValueError(f"{what} need one incident PlaneWave, and no source.")
    if (not background.heights) and not background.is_transparent(TOP):
        raise ValueError(
            f"{what} need a background without loss, in which the wave has one intensity. Use "
            "absorbed_power and flux."
        )
    angle = parts[0][1].angle
    medium = background.media[TOP if (not background.heights) else background.arrival_side(angle)]
    return abs(parts[0][0]) ** 2 * medium.flux(wave_vectors(medium, 1.0, np.array(angle))).real


def cross_sections(field: WholeField) -> list[float]:
    """Return those of scattering, of absorption and of extinction."""
    ring, intensity = field.ring, np.hypot(*_incident_flux(field, "Cross sections"))
    setting, medium = field.setting, field.setting.background.media[TOP]
    if (not setting.background.heights) and medium.anisotropy is None:
        squares = np.abs(ring.far_field(ring.directions())) ** 2
        sent = 2 * np.pi * (medium.compliance * medium.refraction).real * squares.mean()
    else:
        sent = -ring.inflow(field.scattered)
    lost = absorbed_power(field, None) if is_passive(setting) else ring.inflow(field.total)
    return [float(power / intensity) for power in (sent, lost, sent + lost)]


def efficiencies(field: WholeField) -> Efficiencies:
    """Return those of a grating."""
    setting, total = field.setting, field.total
    if field.grating is None or setting.period is None:
        raise ValueError("Efficiencies belong to a grating. Solve with period=.")
    if not all(
        wall.law.is_homogeneous or isinstance(wall.condition, Port) for wall in setting.walls
    ):
        raise ValueError(
            "Efficiencies need walls that are SoundSoft, SoundHard or Impedance. Give the open top "
            "and bottom of the cell no condition."
        )
    incident = setting.period * abs(_incident_flux(field, "Efficiencies")[1])
    lost = total.lost_in(np.arange(setting.mesh.nelements)) + total.lost_on(setting.walls)
    return field.grating.efficiencies(summands(field.wave)[0][0], lost / incident)
