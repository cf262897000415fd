"""What a closure answers: how a finite mesh stands for a domain that goes on for ever.

A domain may have several closures, such as a PML with ports. The solvers and the fields ask each
in turn, and never which kind it is. A new closure is a subclass in a file of this folder, which
overrides what differs from walls all around, and is listed in `choice.py`.
"""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...media.background import TOP, Background, outward
from ...media.equivalent_sources import Continuation, NotSurrounded
from ...media.incident import Wave
from ...splines.assembly.summands import Summand
from ..domain import Domain
from ..incidence import Incidence
from ..pml import box_around
from ..radiation.far_field import Radiator, Ring
from ..radiation.mesh_field import MeshField

_ROOM, _FARTHEST = 0.1, 50
"""The room around a source in a picture, over the picture's size. A source that is so many frames
away is left out, since the shapes would shrink to a few pixels."""


class Efficiencies(NamedTuple):
    """Shares of the incident power.

    `reflected` and `transmitted` are {order: share} for the orders that travel in a lossless
    half-space; order m adds 2 pi m / period to the wavenumber along x. `absorbed` is computed from
    the losses, a lossy half-space included, so the sum of all is a check.
    """

    reflected: dict[int, float]
    transmitted: dict[int, float]
    absorbed: float


class Amplitudes(NamedTuple):
    """The plane waves that leave a grating, each as {order m: c_m}.

    Order m is c_m exp(i (xi_m x + beta_m y)), with the wave vector (xi_m, beta_m) of its
    half-space, so the phases are those at the origin. The orders are those of `Efficiencies`.
    """

    reflected: dict[int, complex]
    transmitted: dict[int, complex]


class Closure:
    """A domain with walls all around, and the base of the other closures.

    The constructor raises an error if the closure does not fit the domain. The solver and each
    field work on shallow copies, so a cache belongs in a `cached_property`, and dies with its user.

    Attributes
    ----------
    facets
        The boundary facets that it closes; they need no other condition.
    outlets
        The facets through which waves are certain to leave. A region without any is checked for
        a resonance at each solve.
    seams
        Pairs (2, n) of boundary facets that it joins to each other.
    """

    is_exclusive: ClassVar[bool] = False
    """Whether a domain that has it has no closure that `choice.py` lists after it."""
    is_analytic: ClassVar[bool] = False
    """Whether its `matrices` hold for a complex k too, as resonances need."""
    advice: ClassVar[str] = " An outer boundary needs Absorbing(), or a pml."
    """What it adds to the message about a boundary without a condition."""

    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        self.facets = self.outlets = np.empty(0, dtype=np.int64)
        self.seams = np.empty((2, 0), dtype=np.int64)

    @classmethod
    def applies_to(cls, domain: Domain) -> bool:
        """Tell whether the user has asked for this closure."""
        return False

    # Its forms

    def matrices(self, k: complex, wave: Wave) -> list[sparse.csr_matrix]:
        """Return its summands (N, N) of the matrix. All waves must give one pattern."""
        return []

    @property
    def is_local(self) -> bool:
        """Whether it has no `matrices`, so that the problem is K - i k C - k^2 M."""
        return type(self).matrices is Closure.matrices

    def wave_labels(self, k: float, waves: Sequence[Wave]) -> list[int]:
        """Return a number for each wave; waves with the same number have the same `matrices`."""
        return [0] * len(waves)

    def loads(self, field: Incidence) -> list[Summand]:
        """Return its summands of the load that an incident wave gives."""
        return []

    def branch_points(self, wave: Wave, lowest: float, highest: float) -> ndarray:
        """Return the k between two at which its `matrices` are not analytic."""
        return np.empty(0)

    def lets_out(self, field: MeshField) -> bool:
        """Tell whether a field of this kind can lose power through it."""
        return bool(len(self.outlets))

    # Its errors

    def warn_if_inaccurate(self, k: float) -> None:
        """Warn if it is known to reflect too much at this wavenumber."""

    def reflection_load(self, k: float, coefficients: ndarray) -> list[Summand]:
        """Return a load whose solution is about the error that it causes in a spline."""
        return []

    def edge_cosine(self, k: float, coefficients: ndarray) -> float:
        """Return the cosine of the angle at which a spline meets it; that load assumes 1."""
        return 1.0

    def unseen_error(self, k: float) -> float:
        """Return the relative error that it may cause without any `reflection_load`."""
        return 0.0

    def reflection_remedy(self, k: float) -> str:
        """Return what a warning says if its errors put a tolerance out of reach."""
        return ""

    # The field beyond the mesh

    def is_beyond(self, x: ndarray) -> ndarray:
        """Tell at which points (2, m) the field is that of `continuation`, and not the spline."""
        return np.zeros(x.shape[1], dtype=bool)

    def continuation(self, field: MeshField) -> Continuation:
        """Return the scattered field at the points beyond, or raise `NotSurrounded`."""
        self.ring(field)  # its error names the wall that is in the way
        raise NotSurrounded("there is no PML")

    # The whole plane. Of several closures, the first answers these.

    def images(self, x: ndarray, field: MeshField) -> tuple[ndarray, ndarray | float]:
        """Return the points (2, m) that stand for x, and the ratios u(x) / u(image)."""
        return x, 1.0

    def ring(self, field: MeshField) -> Radiator:
        """Return the ring that gives the far field, or raise an error."""
        return Ring(field, self.facets)

    def efficiencies(self, field: MeshField) -> Efficiencies:
        """Return the shares of the incident power that the diffraction orders take."""
        raise ValueError("Efficiencies belong to a grating. Solve with period=.")

    def amplitudes(self, field: MeshField) -> Amplitudes:
        """Return the complex amplitudes of the diffraction orders."""
        raise ValueError("Amplitudes belong to a grating. Solve with period=.")

    def frame(self, k: complex, subject: ndarray | None, sources: ndarray) -> ndarray:
        """Return the box (2, 2) that a picture shows by default.

        `subject` is as for `Field`, and `sources` are the positions (2, n) of point sources.
        """
        return box_around(np.hstack([self.domain.mesh.p, self.domain.mapping.arcs.reshape(2, -1)]))

    def lines_beyond(self, box: ndarray) -> ndarray:
        """Return the ends (2, lines, 2) of the walls and interfaces beyond it, across a box."""
        return np.empty((2, 0, 2))

    def copies(self, box: ndarray) -> ndarray:
        """Return the shifts along x, rising, of the copies of the mesh that show in a box."""
        return np.zeros(1)


def with_sources(frame: ndarray, sources: ndarray, background: Background) -> ndarray:
    """Return a picture's box (2, 2), enlarged where it does not hold sources (2, n) with room."""
    distances = np.abs(sources.T - frame.mean(axis=0)).max(axis=1)
    sources = sources[:, distances < _FARTHEST * np.ptp(frame, axis=0).max()]
    room = _ROOM * np.ptp(np.vstack([frame, sources.T]), axis=0).max()
    wider = box_around(np.hstack([frame.T, sources - room, sources + room]))
    for side in background.grounds:  # there is nothing to show in them
        end, height = int(side == TOP), background.heights[side]
        if outward(side) * (wider[end, 1] - height) > 0:
            wider[end, 1] = outward(side) * max(outward(side) * np.array([height, frame[end, 1]]))
    return wider


def is_beyond_mesh(domain: Domain, x: ndarray) -> ndarray:
    """Tell which points (2, m) lie outside the mesh, and not in one of its holes."""
    lower, upper = box_around(domain.mesh.p)
    is_beyond = ((lower > x.T) | (upper < x.T)).any(axis=1)
    is_beyond[is_beyond] = domain.basis.locator.find(x[:, is_beyond]) < 0  # arcs bulge out
    return is_beyond
