"""The list of all closures, and the choice of those that a domain has."""

from ...runtime.arguments import point_text
from ..domain import Domain
from .absorbing import AbsorbingWalls
from .closure import Closure
from .grating import GratingCell
from .guided_layer import GuidedLayer
from .matched_layer import BoxLayer, RoundLayer
from .ports import Ports

KINDS: list[type[Closure]] = [GratingCell, GuidedLayer, BoxLayer, RoundLayer, AbsorbingWalls, Ports]
"""The first that applies gives the far field, and frames the pictures."""


def closures_of(domain: Domain) -> list[Closure]:
    """Return the closures of a domain, at least one; or raise an error if a boundary stays open."""
    closures, is_open, mesh = [], domain.is_open.copy(), domain.mesh
    for kind in KINDS:
        if kind.applies_to(domain):
            closures.append(kind(domain))
            is_open[closures[-1].facets] = False
            if kind.is_exclusive:
                break
    closures = closures or [Closure(domain)]
    if is_open.any():
        names = [name for name, facets in (mesh.boundaries or {}).items() if is_open[facets].any()]
        where = point_text(mesh.p[:, mesh.facets[:, is_open.argmax()]].mean(axis=1))
        remedy = "It has no name: name it with mesh.with_boundaries(...), and pass boundaries="
        if names:
            remedy = f"It is part of {' and '.join(map(repr, names))}: pass, for example, "
            remedy += f"boundaries={{{names[0]!r}: SoundSoft()}}"
        raise ValueError(f"The boundary at {where} has no condition. {remedy}.{closures[0].advice}")
    return closures
