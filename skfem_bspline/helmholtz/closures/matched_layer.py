"""The closures by a perfectly matched layer, between two boxes or between two circles.

The stretch itself is in the forms of the domain. Here are its checks, its error, and the physical
field in the layer and beyond it, from a contour halfway between the scatterers and the layer.
"""

from abc import ABC, abstractmethod
from functools import cache, cached_property, partial
from typing import cast

import numpy as np
from numpy import ndarray

from ...media.background import BOTTOM, TOP
from ...media.conditions import Port, WallLaw
from ...media.equivalent_sources import Continuation, NotSurrounded
from ...media.materials import FADED
from ...media.stratified.guided_modes import backward_waves
from ...meshing.shapes.closed import Rectangle
from ...meshing.shapes.pieces import as_complex
from ...runtime.reporting import warn
from ...splines.assembly.summands import Summand
from ...splines.evaluation import sample
from ..domain import Domain
from ..forms.nitsche import Nitsche
from ..forms.traces import Trace
from ..forms.walls import load_on
from ..pml import INSIDE_LAYER, ON_EDGE, CartesianPML, RadialPML, box_around
from ..radiation.exterior import outside_polygon
from ..radiation.far_field import Ring
from ..radiation.mesh_field import MeshField
from ..radiation.multipoles import Multipoles
from .closure import Closure, with_sources
from .layer_checks import check_edges, check_interfaces, is_cut_off

_LARGEST_REFLECTION = 1e-4
"""A layer that reflects more limits the accuracy of any usual mesh, and gets a warning."""
_NEGLIGIBLE = (1e-13, 1e-10, 1e-8, FADED)
"""Levels below which the tail of a smooth source or contrast counts as nothing."""
_ROOMY, _TOUCHING = 0.02, 1e-4
"""Gaps to the layer, relative to its box: one that a contour fits well, and one that it cannot."""
_LOST_ECHO = (
    "the mesh ends before an interface, whose echo the layer between does not absorb. Let the "
    "inner box of the PML span all interfaces"
)

_SERIES_GAP, _SERIES_FROM = 0.05, 1000
"""The gap from a box to the circle of its series, over its radius; and about how many points repay
the fitting of that."""


def has_guides(domain: Domain) -> bool:
    """Tell whether a port runs into the layer, or the walls of one pass through it."""
    ports = domain.walls_with(Port)
    triangles = [domain.mesh.f2t[0, domain.borders.facets]] if ports else []
    triangles += [wall.sides.cells for wall in ports]
    return any(domain.in_layer[part].any() for part in triangles)


class _MatchedLayer(Closure, ABC):
    """The closure by a PML of any shape. `falls_short` is as for `check_edges`."""

    advice = ""

    def __init__(self, domain: Domain, falls_short: bool = False) -> None:
        super().__init__(domain)
        check_edges(domain, falls_short)
        check_interfaces(domain)
        self.facets = np.flatnonzero(domain.behind_layer & ~domain.is_open)
        self.outlets = self.facets if domain.pml.strength else self.facets[:0]
        self._inner_box = box_around(domain.pml.outlines()[0].outline)
        self._is_cut_off = is_cut_off(domain)

    def unseen_error(self, k: float) -> float:
        return self._plasmon_echo(k) + self._lost_echo(k)

    def _lost_echo(self, k: float) -> float:
        """Return what should come back from the interfaces beyond the mesh, and does not."""
        echoes = self.domain.background.echoes(k, *self._inner_box[:, 1])
        return float(echoes[self._is_cut_off].max(initial=0.0))

    def _plasmon_echo(self, k: float) -> float:
        """Return what comes back of a backward plasmon, which grows in the layer; at most 1."""
        pml, xi = self.domain.pml, backward_waves(self.domain.background, k)
        # On its way to the outer edge and back, exp(i xi x) grows by exp(2 width gain).
        gains = xi.real * pml.strength / (pml.order + 1) + xi.imag
        return float(np.exp(np.minimum(2 * pml.widths.ravel()[0] * gains, 0)).max(initial=0.0))

    def reflection_remedy(self, k: float) -> str:
        if self._lost_echo(k) > self.domain.pml.reflection(k):
            return _LOST_ECHO
        if self._plasmon_echo(k) > self.domain.pml.reflection(k):
            return (
                "the background guides a backward plasmon, which this PML does not absorb. Make "
                "the layer wider and weaker, as scatter does"
            )
        return (
            "the PML absorbs too little, which no mesh can mend. Make it wider, or for waves that "
            "travel stronger, as CartesianPML.from_tolerance does; end a duct with a Port"
        )

    def warn_if_inaccurate(self, k: float) -> None:
        pml = self.domain.pml
        if (echo := self._lost_echo(k)) > _LARGEST_REFLECTION:
            warn(f"The field may be off by {echo:.0e}: {_LOST_ECHO}.")
        if self._plasmon_echo(k) > _LARGEST_REFLECTION:
            warn(
                "The background guides a backward plasmon, which this PML does not absorb, so the "
                "field may be wrong altogether. Make the layer wider and weaker, as scatter does."
            )
        index = np.abs(self.domain.central_medium(self.domain.in_layer).refraction).min()
        if (reflection := pml.reflection(k * index)) > _LARGEST_REFLECTION:
            warn(
                f"The PML layer absorbs too little: it reflects {reflection:.1e} of a wave at "
                "normal incidence. Make it stronger or wider, or use CartesianPML.from_tolerance."
            )

    @cached_property
    def _outer_edge(self) -> list[tuple[WallLaw, Trace]]:
        parts = [wall.part(np.isin(wall.sides.facets, self.facets)) for wall in self.domain.walls]
        return [(part.law, Trace.on(self.domain, part.sides)) for part in parts if len(part.sides)]

    def reflection_load(self, k: float, coefficients: ndarray) -> list[Summand]:
        """Return the load that gives the outer edge the data that a wave would have without it.

        A soft wall doubles a wave's slope, so for a wave that meets it head on, the value would be
        du/dn / (2 i k index gamma), with the stretch gamma = 1 + i strength. A hard wall doubles
        its value, and with the admittance Y the flux lacks i k (a index - Y) u / 2.
        """
        gamma, loads = 1 + 1j * self.domain.pml.strength, []
        for law, trace in self._outer_edge:
            u, medium = trace.basis.interpolate(coefficients), trace.medium
            index = np.maximum(np.abs(medium.refraction), self.domain.background.leading_index)
            if law.fixes_value:
                value = (u.grad * trace.normals).sum(axis=0) / (2j * k * index * gamma)
                loads += load_on(trace, Nitsche(trace).load_terms(value, 0.0))
            else:
                mismatch = medium.compliance * index - law.admittance(medium, trace.x)
                flux = 0.5j * k * mismatch * trace.stretched_speed * np.asarray(u)
                loads += load_on(trace, {((),): flux})
        return loads

    def edge_cosine(self, k: float, coefficients: ndarray) -> float:
        """Return sqrt(|1 - (xi / k index)^2|), for the mean wavenumber xi along the outer edge."""
        slopes = changes = 0.0
        for trace in (trace for law, trace in self._outer_edge if law.fixes_value):
            u, n = trace.basis.interpolate(coefficients), trace.normals
            along = np.einsum("ijsq,isq,jsq->sq", u.hess, n, np.array([-n[1], n[0]]))
            along /= k * trace.medium.refraction * trace.stretched_speed
            slopes += (np.abs((u.grad * n).sum(axis=0)) ** 2 * trace.basis.dx).sum()
            changes += (np.abs(along) ** 2 * trace.basis.dx).sum()
        return float(np.sqrt(abs(1 - changes / slopes))) if slopes else 1.0

    def is_beyond(self, x: ndarray) -> ndarray:
        return self.domain.pml.depth(x) > INSIDE_LAYER

    @abstractmethod
    def _gap(self, x: ndarray) -> float:
        """Return the distance from the layer to the nearest of some points (2, n) inside it."""

    @abstractmethod
    def _outside(self, field: MeshField, clearance: float) -> Continuation:
        """Return the field outside the contour that has this distance from the layer."""

    def continuation(self, field: MeshField) -> Continuation:
        scatterers, size = (
            Ring(field, self.facets).scatterers,
            np.ptp(self._inner_box, axis=0).min(),
        )
        if not field.coefficients.any():
            return lambda x, is_gradient: np.zeros((1 + is_gradient, x.shape[1]))
        for level in _NEGLIGIBLE:
            found = [x[:, amounts > level] for x, amounts in scatterers]
            gap = self._gap(np.hstack([self._inner_box.mean(axis=0)[:, None], *found]))
            if gap > _ROOMY * size:
                break
        if gap < _TOUCHING * size:
            raise NotSurrounded("the scatterers or the source touch the layer")
        return self._outside(field, gap / 2)

    def _within_reach(self, box: ndarray) -> ndarray:
        """Return the part of a box in which the field is quick to evaluate."""
        return box

    def frame(self, k: complex, subject: ndarray | None, sources: ndarray) -> ndarray:
        """Return the inner box, or a subject with some room; and the sources, with some too."""
        frame = self._inner_box.copy()
        if subject is not None:
            size = np.ptp(subject, axis=0).max()
            room = (0.8 if abs(k) * size < np.pi else 0.25) * size
            frame = self._within_reach(subject + np.array([[-room], [room]]))
        return with_sources(frame, sources, self.domain.background)


class BoxLayer(_MatchedLayer):
    """The closure by a `CartesianPML`. Its contour is a rectangle."""

    def __init__(self, domain: Domain) -> None:
        pml = cast(CartesianPML, domain.pml)
        gaps = (pml.outer - box_around(domain.mesh.p[:, domain.mesh.t.ravel()])) * [[-1], [1]]
        ends_within = (gaps > ON_EDGE * pml.widths) & (gaps < (1 - ON_EDGE) * pml.widths)
        super().__init__(domain, ends_within.any())
        self._inward = np.array([[1, 1], [-1, -1]])
        self._inward[domain.background.is_wall[[BOTTOM, TOP]], 1] = 0  # a ground has no layer

    @classmethod
    def applies_to(cls, domain: Domain) -> bool:
        return isinstance(domain.pml, CartesianPML) and not has_guides(domain)

    def _gap(self, x: ndarray) -> float:
        return ((box_around(x) - self._inner_box) * self._inward)[self._inward != 0].min()

    def _outside(self, field: MeshField, clearance: float) -> Continuation:
        contour = Rectangle(*(self._inner_box + clearance * self._inward))
        near = outside_polygon(field, as_complex(contour.outline), clearance)
        if not self.domain.background.is_isotropic_space:
            return near
        # Well beyond the box, a series is far quicker than Green's formula.
        center = self._inner_box.mean(axis=0)
        corner = np.hypot(*np.ptp(self._inner_box, axis=0)) / 2
        k, gap = field.k * self.domain.background.media[TOP].refraction, _SERIES_GAP * corner

        @cache
        def series() -> Multipoles:
            return Multipoles.matching(lambda x: near(x, False)[0], center, corner + gap, k, gap)

        def near_and_far(x: ndarray, is_gradient: bool) -> ndarray:
            is_far = np.hypot(*(x.T - center).T) > corner + 2 * gap
            if is_far.sum() < _SERIES_FROM + 2 * abs(k) * corner:
                return near(x, is_gradient)
            values = np.empty((1 + is_gradient, x.shape[1]), dtype=complex)
            values[:, is_far] = series().at(x[:, is_far], is_gradient)
            if not is_far.all():
                values[:, ~is_far] = near(x[:, ~is_far], is_gradient)
            return values

        return near_and_far

    def _within_reach(self, box: ndarray) -> ndarray:
        return np.clip(box, *self._inner_box)


class RoundLayer(_MatchedLayer):
    """The closure by a `RadialPML`. Its contour is a circle, on which multipoles are matched."""

    @classmethod
    def applies_to(cls, domain: Domain) -> bool:
        return isinstance(domain.pml, RadialPML)

    def _gap(self, x: ndarray) -> float:
        return -self.domain.pml.depth(x).max() * self.domain.pml.widths[0]

    def _outside(self, field: MeshField, clearance: float) -> Continuation:
        """Return the series of multipoles; in an anisotropic medium, Green's formula."""
        pml, background = cast(RadialPML, self.domain.pml), self.domain.background
        radius = pml.inner - clearance

        if background.heights:  # a Sommerfeld integral holds outside the box around its sources
            raise NotSurrounded("among Layers, that needs a CartesianPML")
        if not background.is_isotropic_space:
            # A polygon with so many corners keeps most of the clearance.
            count = int(np.pi * np.sqrt(4 * radius / clearance)) + 4
            corners = as_complex(pml.center) + radius * np.exp(
                2j * np.pi * np.arange(count) / count
            )
            return outside_polygon(field, corners, 0.8 * clearance)
        k = field.k * background.media[TOP].refraction
        spline = partial(sample, self.domain.basis, field.coefficients, derivatives=[()])
        return Multipoles.matching(lambda x: spline(x)[0], pml.center, radius, k, clearance).at
