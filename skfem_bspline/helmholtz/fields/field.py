"""The solution of a scattering problem."""

from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike
from skfem import Mesh

from ...media.background import BOTTOM, TOP
from ...media.incident import Wave, source_positions, summands
from ...output.pictures import Picture, pixel_centres, polar_picture
from ...output.vtu import Nodes, complex_parts
from ...runtime.arguments import Datum, as_count, as_point_list, as_points, check_version
from ...splines.basis import SplineBasis
from ..closures.rayleigh import Efficiencies
from ..domain import Setting
from ..pml import PML
from .flux import flux_across, flux_into
from .plotting import around_scatterers, inner_box, lines_in, several_periods
from .power import absorbed_power, cross_sections, efficiencies
from .solution import WholeField

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PIXELS, _PIXELS_PER_RADIAN = (700, 2500), 2.5
_STORED = ("_setting", "k", "coefficients", "_wave", "_source", "error_estimate", "iterations")
"""What a pickle holds, under the names of the first release: the constructor's arguments first."""


class CrossSections(NamedTuple):
    """Powers per unit incident intensity; in two dimensions they are lengths."""

    scattering: float
    absorption: float
    extinction: float


class Field:
    """A scattered field, as `solve_helmholtz`, `scatter` and `resonances` return it.

    Call it on points of shape (2, ...) for its values, of shape (...): the total field less the
    background's own. They are NaN inside an obstacle or a ground. In the layer and beyond it they
    are those of the physical field, by Green's formula; where that is not available they are NaN,
    with a warning.

    The class is public for annotations; its constructor is not.

    Attributes
    ----------
    k
        The wavenumber; complex for a resonant mode.
    basis, coefficients
        The `SplineBasis` and the spline, shape (basis.N,), which is damped in the layer.
    mesh, pml, incident
        As given to the solver, or as `scatter` chose them.
    error_estimate
        The estimated relative L2 error, from `scatter`; otherwise None.
    iterations
        The iteration count of method="iteration"; otherwise None.
    """

    def __init__(
        self, setting: Setting, k: complex, coefficients: ndarray, wave: Wave, source: Datum | None
    ) -> None:
        self._setting, self._wave, self._source = setting, wave, source
        self.k, self.coefficients = k, np.ascontiguousarray(coefficients, dtype=complex)
        self.basis: SplineBasis = setting.basis
        self.mesh: Mesh = setting.mesh
        self.pml: PML | None = setting.pml
        self.incident: Wave | None = wave if summands(wave) else None
        self.error_estimate: float | None = None
        self.iterations: int | None = None

    def __getstate__(self) -> dict[str, object]:
        return {"version": 2} | {name: getattr(self, name) for name in _STORED}

    def __setstate__(self, state: dict[str, object]) -> None:
        check_version(state, 2, "field")
        Field.__init__(self, *(state[name] for name in _STORED[:5]))  # type: ignore[arg-type]
        vars(self).update({name: state[name] for name in _STORED[5:]})

    def __repr__(self) -> str:
        setting = self._setting
        estimate = (
            "" if self.error_estimate is None else f", error_estimate={self.error_estimate:.1e}"
        )
        return (
            f"<Field k={self.k:.12g}, degree={setting.degree}, smoothness={setting.smoothness}, "
            f"triangles={self.mesh.nelements}, pml={self.pml!r}{estimate}>"
        )

    @cached_property
    def _whole(self) -> WholeField:
        return WholeField(self._setting, self.k, self.coefficients, self._wave, self._source)

    def __call__(self, x: ArrayLike) -> ndarray:
        return self._whole.evaluate(x, [()])[0]

    def gradient(self, x: ArrayLike) -> ndarray:
        """Return the gradient of the scattered field at points (2, ...), in that same shape."""
        return self._whole.evaluate(x, [(0,), (1,)])

    def total(self, x: ArrayLike) -> ndarray:
        """Return the scattered field plus the background's own at points (2, ...), shape (...)."""
        values, points = np.array(self(x)), as_points(x)
        is_valid = ~np.isnan(values)
        values[is_valid] += self._whole.total.own.value(points[:, is_valid])
        return values[()]

    def far_field(self, angles: ArrayLike) -> ndarray:
        """Return F with u ~ exp(i k r) / sqrt(r) * F, in the shape of the angles (radians).

        In a background, k is that of the half-space into which an angle points. In a ground or a
        lossy half-space F is NaN, with a warning.

        Raises
        ------
        ValueError
            If the background does not surround the scatterers, or has no lossless half-space.
        """
        angles = np.asarray(angles, dtype=float)
        return self._whole.ring.far_field(angles.ravel()).reshape(angles.shape)[()]

    def flux(self, path: ArrayLike | str) -> float:
        """Return the power of the total field U through a line.

        That is the integral of Im(conj(U) density^-1 grad U . n) / k. In these units, a unit plane
        wave in free space carries 1 through a unit length.

        Parameters
        ----------
        path
            The points of a polyline, shape (n, 2) or (2, n). The power counts from its left to its
            right: upward through a line that runs toward -x, and out of a counterclockwise loop.
            Or the name of a boundary. The power then counts into the wall or the shape of that
            name, and through any other line away from the leftmost part of the mesh.
        """
        if isinstance(path, str):
            return flux_into(self._whole.total, path, self._source is not None)
        if len(points := as_point_list(path, "A path")) < 2:
            raise ValueError("A path needs at least two points (x, y).")
        return flux_across(points, self.mesh, self.k.real, self._whole.with_flux)

    def absorbed_power(self, name: str | None = None) -> float:
        """Return the power that a shape absorbs, in the units of `flux`.

        Parameters
        ----------
        name
            That of a shape, a subdomain or a wall; by default, all scatterers together. What the
            background absorbs does not count: around them, under them, or in the walls of a groove.
        """
        return absorbed_power(self._whole, name)

    def cross_sections(self) -> CrossSections:
        """Return the scattering, absorption and extinction cross sections for a plane wave.

        The first is the power that the scattered field carries away from the scatterers, over the
        incident intensity: in free space, the integral of ``|F|^2``. Among `Layers` it includes
        what goes into guided waves, and what lossy layers then absorb. The second is from the
        losses in the scatterers, and the third is their sum. In free space that is also the forward
        value of -sqrt(8 pi / k) Re(exp(i pi / 4) F), which checks a solution, but cancels for a
        small body.
        """
        return CrossSections(*cross_sections(self._whole))

    def efficiencies(self) -> Efficiencies:
        """Return the shares of a plane wave's power that a grating reflects, transmits and absorbs.

        The result has `reflected` and `transmitted`, each {order: share}, and `absorbed`.
        """
        return efficiencies(self._whole)

    def _picture(self, total: bool, box: ArrayLike | None, resolution: int | None) -> Picture:
        setting, is_planned = self._setting, self.error_estimate is not None
        frame = inner_box(setting) if box is None else np.array(box, dtype=float)
        if box is None and setting.period is not None:
            frame = several_periods(setting, self.k.real)
        elif box is None and is_planned:
            frame = around_scatterers(setting, self.k, source_positions(self._wave))
        wanted = _PIXELS_PER_RADIAN * abs(self.k) * np.ptp(frame, axis=0).max()
        x = pixel_centres(frame, resolution or int(np.clip(wanted, *_PIXELS)))
        if box is None and self.pml is not None and not is_planned:
            x = np.where(self.pml.depth(x) > 0, np.nan, x)
        name = "u" if not self.incident else "total field" if total else "scattered field"
        return Picture(self.total(x) if total else self(x), frame, lines_in(setting, frame), name)

    def plot(
        self,
        *,
        total: bool = True,
        part: Literal["real", "imag", "abs"] = "real",
        decibels: bool = False,
        ax: "Axes | None" = None,
        box: ArrayLike | None = None,
        resolution: int | None = None,
        colorbar: bool = True,
        **style: object,
    ) -> "Axes":
        """Draw the field, evaluated at every pixel, and return the matplotlib axes.

        Parameters
        ----------
        total
            Whether the incident wave is included.
        part
            The real part, the imaginary part or the modulus.
        decibels
            Whether to draw 20 log10 of the modulus instead; by default, its top 50.
        ax
            The axes to draw on; by default, a new figure.
        box
            ((x0, y0), (x1, y1)); by default, the region inside the layer, or for `scatter` the
            scatterers with the sources near them, or several periods of a grating.
        resolution
            The pixels along the longer side; by default 700, or more for short waves.
        colorbar
            Whether to add one.
        **style
            Passed to `imshow`: cmap, vmin, vmax.
        """
        picture = self._picture(total, box, resolution)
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
        self._picture(total, box, resolution).animate(path, frames, style)

    def plot_far_field(
        self, *, ax: "Axes | None" = None, decibels: bool = False, **style: object
    ) -> "Axes":
        """Draw the modulus of F, or its decibels, against the direction; return the polar axes."""
        angles = np.linspace(0, 2 * np.pi, max(4 * len(self._whole.ring.directions()), 720) + 1)
        is_open = [self._setting.background.is_transparent(side) for side in (TOP, BOTTOM)]
        if is_open[0] != is_open[1]:
            angles = angles / 2 + np.pi * is_open[1]
        return polar_picture(angles, np.abs(self.far_field(angles)), decibels, ax, style)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a VTU file for ParaView, with one high-order cell per triangle.

        The point data are scattered_real, scattered_imag, scattered_abs and the same for total.
        They are the computed spline, which is damped in the layer: to hide that, threshold the
        cell array in_layer. Each subdomain is a cell array too. If writing fails, a file that
        exists stays as it was.
        """
        nodes = Nodes(self.basis)
        (scattered,) = nodes.values(self.coefficients)
        total = scattered + self._whole.total.own.value(nodes.x)
        arrays = complex_parts("scattered", scattered) | complex_parts("total", total)
        nodes.write(path, arrays, {"in_layer": self._setting.in_layer})
