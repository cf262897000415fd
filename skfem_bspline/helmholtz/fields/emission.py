"""The power that point sources emit.

A monopole m and a dipole p emit Im(conj(m) U + conj(p) . grad U) / k, with the total field U at
their position. Its singular part is real, unless a medium that touches the source absorbs.
"""

import numpy as np
from numpy import ndarray

from ...media.equivalent_sources import EquivalentSources
from ...media.incident import NO_WAVE, source_weights, split_sources
from ...media.materials import Medium
from ...runtime.arguments import point_text
from ...splines.assembly.operator import product_with
from ...splines.assembly.summands import MatrixSum
from ..domain import Domain
from ..forms.weak_form import WeakForm
from ..mesh_strata import line_slack
from ..radiation.mesh_field import MeshField
from ..source_sites import Site, borders_at, has_lossy_wall, site_of, surroundings
from .everywhere import FieldEverywhere

_ON_INTERFACE = 1e-5
"""The share of `line_slack` within which a source touches the next stratum."""


def _is_absorbed(medium: Medium, weights: ndarray) -> bool:
    """Tell whether a medium absorbs without bound around a source with the weights (m, px, py).

    The integral of |grad U|^2 diverges for any source, and that of |U|^2 for a dipole.
    """
    return bool(medium.tensor.imag.any() or (weights[1:].any() and medium.mass.imag.any()))


def _is_infinite(domain: Domain, site: Site, weights: ndarray) -> bool:
    """Tell whether a source emits an infinite power."""
    background, is_dipole = domain.background, weights[1:].any()
    facets = borders_at(domain, site)
    touching = np.append(domain.mesh.f2t[:, facets], site.triangle)
    triangles, _, medium = surroundings(domain, site.x, touching)
    if _is_absorbed(medium, weights) or (is_dipole and has_lossy_wall(domain, facets, site.x)):
        return True
    if len(triangles) and domain.is_scatterer[triangles].all():
        return False
    steps = _ON_INTERFACE * line_slack(domain.mesh) * np.array([-1, 1])
    return any(
        is_dipole and background.is_lossy[stratum]
        if background.is_wall[stratum]
        else _is_absorbed(background.media[stratum], weights)
        for stratum in background.strata(site.x[1] + steps)
    )


def infinite_emission(field: MeshField) -> str | None:
    """Return the sentence that names a source whose power is infinite; None if there is none."""
    for position, weights in source_weights(field.incidence.whole_wave).items():
        site = site_of(field.domain, position)
        if weights.any() and not site.is_in_obstacle and _is_infinite(field.domain, site, weights):
            return (
                f"The point source at {point_text(site.x)} touches a lossy medium or wall, which "
                "absorbs an infinite power around it. Leave a lossless gap around the source."
            )
    return None


def _split_off(field: FieldEverywhere, source: EquivalentSources) -> float:
    """Return the power of a source that is part of the background field."""
    domain, k, position = field.domain, field.in_mesh.k.real, tuple(source.x[:, 0].tolist())
    site = site_of(domain, position)
    if site.is_in_obstacle:
        return 0.0
    if site.triangle >= 0 and domain.pml.depth(site.x) <= 0:
        spline = field.in_mesh.spline_at(site)
    else:
        spline = np.concatenate([field.outgoing(site.x, False), field.outgoing(site.x, True)])
    if np.isnan(spline).any():
        raise ValueError(
            f"There is no field at the point source at {point_text(site.x)}, so it has no power. "
            "Move it out from behind the walls."
        )
    others = domain.background.field(split_sources(field.in_mesh.incidence.wave, [position])[1], k)
    regular = spline + others.at(source.x)[:, 0]
    alone = domain.background.source_power(source, k)
    return alone + np.vdot(source.weights[:, 0], regular).imag / k


def _is_driven_by_loads(field: MeshField) -> bool:
    """Tell whether the embedded sources give the only load, and all Dirichlet data are zero."""
    domain = field.domain
    is_unloaded = all(
        wall.law.is_homogeneous
        or wall.law.is_open
        or (wall.law.g == 0 and domain.behind_layer[wall.sides.facets].all())
        for wall in domain.walls
    )
    return is_unloaded and field.incidence.is_zero and field.source is None


def _dissipated(field: FieldEverywhere) -> float:
    """Return -u* Im(A) u / k: the power that the losses and the closures take from the spline u.

    For A u = b that is Im(b* u) / k. But it has no rounding from the reactive field of a dipole,
    which is huge at its position, since A is real there.
    """
    k, u = field.in_mesh.k.real, field.in_mesh.coefficients
    ends = [part for closure in field.closures for part in closure.matrices(k, NO_WAVE)]
    matrix = WeakForm(field.domain).at(k) + MatrixSum.of(ends, field.domain.basis)
    parts = np.column_stack([u.real, u.imag])
    return -float((parts * product_with(matrix)(parts + 0j).imag).sum()) / k


def emitted_power(field: FieldEverywhere) -> float:
    """Return the power of all point sources of a field, which must be finite."""
    in_mesh, incidence = field.in_mesh, field.in_mesh.incidence
    if _is_driven_by_loads(in_mesh):
        return _dissipated(field)
    sources = field.domain.background.point_sources(incidence.wave)
    power = sum(_split_off(field, source) for source in sources)
    return float(power + sum(in_mesh.power_at(*load) for load in incidence.point_loads))
