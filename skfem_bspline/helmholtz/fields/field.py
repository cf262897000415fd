"""The solution of a scattering problem."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Literal, TypedDict

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike
from skfem import Mesh

from ...media.background import BOTTOM, TOP
from ...media.incident import NO_WAVE, Position, Wave, source_positions, summands, without_feeds
from ...output.pictures import polar_picture
from ...output.vtu import Nodes, complex_parts
from ...runtime.arguments import Datum, as_count, as_point_list, as_points, check_version
from ...runtime.reporting import warn
from ...splines.basis import SplineBasis
from ..closures.choice import closures_of
from ..closures.closure import Amplitudes, Closure, Efficiencies
from ..incidence import Incidence, warn_of_unresolved_points
from ..pml import PML
from ..radiation.mesh_field import MeshField
from .emission import emitted_power, infinite_emission
from .everywhere import FieldEverywhere
from .flux import flux_into
from .path_flux import flux_across
from .power import CrossSections, absorbed_power, cross_sections
from .view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STORED = (
    "k",
    "_spline",
    "_wave",
    "_source",
    "error_estimate",
    "iterations",
    "_subject",
    "_embedded",
)
"""What a pickle holds beside the domain: the constructor's arguments, in their order."""


class Details(TypedDict, total=False):
    """What a solver or a study may tell of a field, beside its spline."""

    error_estimate: float
    iterations: int
    subject: ndarray | None
    """The box (2, 2) around the shapes, for pictures to show in place of the mesh."""


class Field:
    """A scattered field, as `solve_helmholtz`, `scatter` and `resonances` return it.

    Call it on points of shape (2, ...) for its values, of shape (...): the total field less the
    background field. They are NaN inside an obstacle or a ground. In the layer and beyond it they
    are those of the physical field, by Green's formula; where that is not available they are NaN,
    with a warning.

    The class is public for annotations; its constructor is not.

    Attributes
    ----------
    k
        The wavenumber; complex for a resonant mode.
    basis, coefficients
        The `SplineBasis` and the spline, shape (basis.N,), which is damped in the layer. For a
        point source in a body or at a wall it is a projection, and less accurate than a call.
    mesh, pml, incident
        As given to the solver, or as `scatter` chose them.
    error_estimate
        The estimated relative error: that of the field in L2, or from `resonances` that of k. It is
        None on a mesh that was solved without `tolerance=`.
    iterations
        The iteration count of method="iteration"; otherwise None.
    """

    def __init__(
        self,
        closures: Sequence[Closure],
        k: complex,
        coefficients: ndarray,
        wave: Wave = NO_WAVE,
        source: Datum | None = None,
        error_estimate: float | None = None,
        iterations: int | None = None,
        subject: ndarray | None = None,
        embedded: frozenset[Position] = frozenset(),
    ) -> None:
        # The coefficients include the field of the point sources at the positions `embedded`.
        self._closures, self._domain = list(map(copy, closures)), closures[0].domain
        self._wave, self._source, self._subject = wave, source, subject
        self.k, self._embedded = k, embedded
        self._spline = np.ascontiguousarray(coefficients, dtype=complex)
        self.basis: SplineBasis = self._domain.basis
        self.mesh: Mesh = self._domain.mesh
        self.pml: PML | None = self._domain.pml or None
        self.incident: Wave | None = wave if summands(without_feeds(wave)) else None
        self.error_estimate, self.iterations = error_estimate, iterations

    def __getstate__(self) -> dict[str, object]:
        return {"version": 5} | {name: getattr(self, name) for name in ("_domain", *_STORED)}

    def __setstate__(self, state: dict) -> None:
        check_version(state, 5, "field")
        if "coefficients" in state:  # up to format 4, no source was embedded
            state = state | {"_spline": state["coefficients"], "_embedded": frozenset()}
        Field.__init__(self, closures_of(state["_domain"]), *(state[name] for name in _STORED))

    def __repr__(self) -> str:
        domain, estimate = self._domain, self.error_estimate
        ending = "" if estimate is None else f", error_estimate={estimate:.1e}"
        return (
            f"<Field k={self.k:.12g}, degree={domain.degree}, smoothness={domain.smoothness}, "
            f"triangles={self.mesh.nelements}, pml={self.pml!r}{ending}>"
        )

    @cached_property
    def _in_mesh(self) -> MeshField:
        incidence = Incidence(self._domain, self._wave, self.k, self._embedded)
        return MeshField(self._domain, self._spline, incidence, self._source)

    @cached_property
    def _projected(self) -> ndarray:
        projected = self._spline - self.basis.project(self._in_mesh.incidence.damped_embedded)
        projected.flags.writeable = False  # a change would not reach the field
        return projected

    @property
    def coefficients(self) -> ndarray:
        """The spline of the scattered field, shape (basis.N,)."""
        return self._projected if self._embedded else self._spline

    @coefficients.setter
    def coefficients(self, values: ndarray) -> None:
        self._spline, self._embedded = values, frozenset()
        for cache in ("_in_mesh", "_everywhere"):
            vars(self).pop(cache, None)

    @cached_property
    def _everywhere(self) -> FieldEverywhere:
        return FieldEverywhere(self._in_mesh, self._closures)

    def _at(self, x: ArrayLike, *, is_gradient: bool, is_total: bool) -> ndarray:
        if self.error_estimate is not None:  # otherwise the solver has warned of a coarse mesh
            warn_of_unresolved_points(self._in_mesh.incidence, self._domain, as_points(x))
        return self._everywhere.at(x, is_gradient, is_total)

    def __call__(self, x: ArrayLike) -> ndarray:
        return self._at(x, is_gradient=False, is_total=False)[0]

    def gradient(self, x: ArrayLike, *, total: bool = False) -> ndarray:
        """Return the gradient (2, ...) of the scattered or `total` field at points (2, ...)."""
        return self._at(x, is_gradient=True, is_total=total)

    def total(self, x: ArrayLike) -> ndarray:
        """Return the scattered field plus the background field at points (2, ...), shape (...)."""
        return self._at(x, is_gradient=False, is_total=True)[0]

    def far_field(self, angles: ArrayLike, *, total: bool = False) -> ndarray:
        """Return F with u ~ exp(i k r) / sqrt(r) * F, in the shape of the angles (radians).

        It is that of the scattered field. With `total`, it includes what the point sources radiate
        without any scatterer, and so is their pattern. Other incident waves have no part in it.

        In a background, k is that of the half-space into which an angle points. In a ground or a
        lossy half-space F is NaN, with a warning.

        Raises
        ------
        ValueError
            If the background does not surround the scatterers, or has no lossless half-space.
        """
        angles = np.asarray(angles, dtype=float)
        return self._everywhere.ring.far_field(angles.ravel(), total).reshape(angles.shape)[()]

    def flux(self, path: ArrayLike | str) -> float:
        """Return the power of the total field U through a line.

        That is the integral of Im(conj(U) density^-1 grad U . n) / k. In these units, a unit plane
        wave in free space carries 1 through a unit length. It is taken from the weak form, so a
        closed line gives just what is emitted or absorbed within it.

        Parameters
        ----------
        path
            The points of a polyline, shape (n, 2) or (2, n). The power counts from its left to its
            right: upward through a line that runs toward -x, and out of a counterclockwise loop.
            A line along a lossy `Sheet` must keep to one side of it.
            Or the name of a boundary. The power then counts into the wall or the shape of that
            name, and through any other line away from the leftmost part of the mesh.
        """
        if isinstance(path, str):
            return flux_into(self._everywhere, path)
        points = as_point_list(path, "A path")
        if len(points) < 2:
            raise ValueError("A path needs at least two points (x, y).")
        return flux_across(self._everywhere, points)

    def absorbed_power(self, name: str | None = None) -> float:
        """Return the power that a shape absorbs, in the units of `flux`.

        Parameters
        ----------
        name
            A shape, a subdomain or a wall; by default, all scatterers together. What the
            background absorbs does not count: around them, under them, or in the walls of a groove.
        """
        if self._embedded and (reason := infinite_emission(self._in_mesh)):
            warn(f"{reason} The power absorbed there depends on the mesh.")
        return absorbed_power(self._in_mesh, name)

    def emitted_power(self) -> float:
        """Return the power that the point sources emit, in the units of `flux`.

        In free space that is 1 / (4 k) for a unit monopole, and ``k |p|^2 / 8`` for a dipole. The
        ratio to those is the Purcell factor. It includes what goes into guided waves and losses.

        Raises
        ------
        ValueError
            If there is no point source; or if the power is infinite, as that of a dipole is in a
            lossy medium.
        """
        if not source_positions(self._wave).size:
            raise ValueError(
                "The emitted power is that of a PointSource, and this field has none. For a wall "
                "that vibrates, use flux."
            )
        if reason := infinite_emission(self._in_mesh):
            raise ValueError(reason)
        return emitted_power(self._everywhere)

    def cross_sections(self) -> CrossSections:
        """Return the scattering, absorption and extinction cross sections for a plane wave.

        The first is the power that the scattered field carries away from the scatterers, over the
        incident intensity: in free space, the integral of ``|F|^2``. Among `Layers` it includes
        what goes into guided waves, and what lossy layers then absorb. The second is from the
        losses in the scatterers, and the third is their sum. In free space that is also the forward
        value of -sqrt(8 pi / k) Re(exp(i pi / 4) F), which checks a solution, but cancels for a
        small body.
        """
        return cross_sections(self._in_mesh, self._everywhere.ring)

    def efficiencies(self) -> Efficiencies:
        """Return the shares of a plane wave's power that a grating reflects, transmits and absorbs.

        The result has `reflected` and `transmitted`, each {order: share}, and `absorbed`.
        """
        return self._closures[0].efficiencies(self._in_mesh)

    def amplitudes(self) -> Amplitudes:
        """Return the complex amplitudes of the total field in the orders that leave a grating.

        The result has `reflected` and `transmitted`, each {order: amplitude}. The phases are those
        that the plane waves would have at the origin, where a `PlaneWave` is 1.
        """
        return self._closures[0].amplitudes(self._in_mesh)

    def plot(
        self,
        *,
        total: bool = True,
        gradient: bool = False,
        part: Literal["real", "imag", "abs"] = "real",
        decibels: bool = False,
        ax: "Axes | None" = None,
        box: ArrayLike | None = None,
        resolution: int | None = None,
        colorbar: bool = True,
        **style: object,
    ) -> "Axes":
        """Draw the field, and return the matplotlib axes.

        The spline is evaluated at each pixel. The field beyond the mesh, and the incident field in
        layers, are interpolated to about four digits of their largest value nearby.

        Parameters
        ----------
        total
            Whether the incident wave is included.
        gradient
            Whether to draw ``|grad u / density| / k`` instead, which is 1 for a unit plane wave in
            free space. With H along z it is ``|E|``, and in sound the speed of the particles.
        part
            The real part, the imaginary part or the modulus.
        decibels
            Whether to draw 20 log10 of the modulus instead; by default, its top 50.
        ax
            The axes to draw on; by default, a new figure.
        box
            ((x0, y0), (x1, y1)); by default, the region inside the layer, or for `scatter` the
            scatterers, each with the point sources; or several periods of a grating.
        resolution
            The pixels along the longer side; by default 700, or more for short waves.
        colorbar
            Whether to add one.
        **style
            Passed to `imshow`: cmap, vmin, vmax.
        """
        view = View(self._everywhere, self._subject, box, resolution)
        picture = view.of_gradient(total) if gradient else view.of_field(total)
        return picture.draw("decibels" if decibels else part, colorbar, ax, style)

    def animate(
        self,
        path: str | PathLike[str],
        *,
        frames: int = 24,
        total: bool = True,
        box: ArrayLike | None = None,
        resolution: int | None = None,
        **style: object,
    ) -> None:
        """Write one period of the real part as a GIF that repeats, in so many `frames`.

        `total`, `box`, `resolution` and `style` are as for `plot`.
        """
        frames = as_count(frames, "frames")
        view = View(self._everywhere, self._subject, box, resolution)
        view.of_field(total).animate(path, frames, style)

    def plot_far_field(
        self,
        *,
        total: bool = False,
        ax: "Axes | None" = None,
        decibels: bool = False,
        **style: object,
    ) -> "Axes":
        """Draw the modulus of F, or its decibels, against the direction; return the polar axes.

        `total` is as for `far_field`, and `style` is passed to `plot`.
        """
        count = max(4 * len(self._everywhere.ring.directions(total)), 720)
        angles = np.linspace(0, 2 * np.pi, count + 1)
        is_open = [self._domain.background.is_transparent(side) for side in (TOP, BOTTOM)]
        if is_open[0] != is_open[1]:
            angles = angles / 2 + np.pi * is_open[1]
        moduli = np.abs(self.far_field(angles, total=total))
        return polar_picture(angles, moduli, decibels, ax, style)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a VTU file for ParaView, with one high-order cell per triangle.

        The point data are scattered_real, scattered_imag, scattered_abs and the same for total.
        They are the computed spline, which is damped in the layer: to hide that, threshold the
        cell array in_layer. Each subdomain is a cell array too. If writing fails, a file that
        exists stays as it was.
        """
        nodes = Nodes(self.basis)
        (scattered,) = nodes.values(self.coefficients)
        total = nodes.values(self._spline)[0] + self._in_mesh.incidence.value(nodes.x)
        arrays = complex_parts("scattered", scattered) | complex_parts("total", total)
        nodes.write(path, arrays, {"in_layer": self._domain.in_layer})


def mesh_field(field: Field) -> MeshField:
    """Return the spline of a field as it was solved for, with its domain and its incidence."""
    return field._in_mesh  # noqa: SLF001  # hidden, since a field's members are public
