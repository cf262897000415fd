"""The solution of a scattering problem."""

from dataclasses import replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike
from skfem import Mesh

from ..bernstein.evaluation import Derivative
from ..media.backgrounds import BOTTOM, TOP
from ..media.conditions import Absorbing
from ..media.orders import Bloch
from ..media.own_field import OwnField, arrival_side, wave_vectors
from ..media.sommerfeld import TooFar
from ..media.waves import PlaneWave, Superposition, Wave, source_positions, summands
from ..meshing.topology import named_facets
from ..output.pictures import Picture, pixel_centres, polar_picture
from ..output.vtu import Nodes, complex_parts
from ..runtime.arguments import Datum, as_count, as_point_list, as_points, check_version
from ..runtime.reporting import warn
from ..splines.basis import SplineBasis
from ..splines.evaluation import sample
from .exterior import Exterior
from .flux import flux_across, flux_into
from .gratings import Efficiencies, Grating
from .pml import INSIDE_LAYER, PML
from .ring import NotSurrounded, Ring
from .setting import Setting
from .total_field import TotalField, is_passive
from .views import around_scatterers, inner_box, lines_in, several_periods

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
    def _total(self) -> TotalField:
        own = OwnField(self._setting.background, self._wave, self.k)
        return TotalField(self._setting, self.coefficients, own)

    @cached_property
    def _scattered(self) -> TotalField:
        return replace(self._total, own=OwnField(self._setting.background, Superposition(), self.k))

    @cached_property
    def _ring(self) -> Ring:
        if self._setting.period is not None:
            raise ValueError("A grating has orders in place of a far field. Use efficiencies().")
        return Ring(self._setting, self.k, self.coefficients, self._source)

    @cached_property
    def _grating(self) -> Grating | None:
        if (period := self._setting.period) is None:
            return None
        bloch = Bloch.of(period, self._setting.background, self._wave, self.k.real)
        return Grating(self._setting, self.k.real, bloch, self.coefficients)

    @cached_property
    def _exterior(self) -> Exterior | Grating:
        return self._grating or Exterior(self._scattered, self._ring)

    def _in_cell(self, x: ndarray) -> tuple[ndarray, ndarray | float]:
        return self._grating.wrapped(x) if self._grating else (x, 1.0)

    def _is_outside(self, x: ndarray) -> ndarray:
        """Tell which points (2, m) need Green's formula, or a grating's orders."""
        background, is_outside = self._setting.background, np.zeros(x.shape[1], dtype=bool)
        if self._grating:
            is_outside = self._grating.is_beyond(x)
        elif self.pml is not None:
            is_outside = self.pml.depth(x) > INSIDE_LAYER
        elif any(isinstance(wall.condition, Absorbing) for wall in self._setting.walls):
            lower, upper = inner_box(self._setting)
            is_outside = ((lower > x.T) | (upper < x.T)).any(axis=1)
            is_outside[is_outside] = self.basis.locator.find(x[:, is_outside]) < 0
        return is_outside & np.isfinite(x).all(0) & ~background.is_wall[background.strata(x[1])]

    def _evaluate(self, x: ArrayLike, derivatives: list[Derivative]) -> ndarray:
        points = as_points(x)
        flat, factors = self._in_cell(points.reshape(2, -1))
        is_outside = self._is_outside(flat)
        values = np.full((len(derivatives), flat.shape[1]), np.nan, dtype=complex)
        values[:, ~is_outside] = sample(
            self.basis, self.coefficients, flat[:, ~is_outside], derivatives
        )
        if is_outside.any():
            try:
                values[:, is_outside] = self._exterior.at(flat[:, is_outside], len(derivatives) > 1)
            except (NotSurrounded, TooFar) as reason:
                warn(f"{reason} {is_outside.sum()} points in the layer or beyond the mesh get NaN.")
        return (values * factors).reshape(len(derivatives), *points.shape[1:])

    def __call__(self, x: ArrayLike) -> ndarray:
        return self._evaluate(x, [()])[0]

    def gradient(self, x: ArrayLike) -> ndarray:
        """Return the gradient of the scattered field at points (2, ...), in that same shape."""
        return self._evaluate(x, [(0,), (1,)])

    def total(self, x: ArrayLike) -> ndarray:
        """Return the scattered field plus the background's own at points (2, ...), shape (...)."""
        values, points = np.array(self(x)), as_points(x)
        is_valid = ~np.isnan(values)
        values[is_valid] += self._total.own.value(points[:, is_valid])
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
        return self._ring.far_field(angles.ravel()).reshape(angles.shape)[()]

    def _with_flux(self, x: ndarray) -> tuple[ndarray, ndarray]:
        """Return the total field and density^-1 times its gradient; both are zero in obstacles."""
        values, background = np.zeros((3, x.shape[1]), dtype=complex), self._setting.background
        x = self._in_cell(x)[0]  # the Bloch factor has no share in the power
        triangles, is_outside = self.basis.locator.find(x), self._is_outside(x)
        own = (triangles >= 0) & ~is_outside
        values[0, own], values[1:, own] = self._total.at(x[:, own], triangles[own])
        if is_outside.any():
            y = x[:, is_outside]
            found = np.vstack([self._exterior.at(y, flag) for flag in (False, True)])
            found, strata = found + self._total.own.at(y), background.strata(y[1])
            tensors = np.array([medium.tensor for medium in background.media])[strata]
            values[:, is_outside] = [found[0], *np.einsum("pij,jp->ip", tensors, found[1:])]
        return values[0], values[1:]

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
            return flux_into(self._total, path, self._source is not None)
        if len(points := as_point_list(path, "A path")) < 2:
            raise ValueError("A path needs at least two points (x, y).")
        return flux_across(points, self.mesh, self.k.real, self._with_flux)

    def absorbed_power(self, name: str | None = None) -> float:
        """Return the power that a shape absorbs, in the units of `flux`.

        Parameters
        ----------
        name
            That of a shape, a subdomain or a wall; by default, all scatterers together. What the
            background absorbs around them does not count.
        """
        setting, mesh = self._setting, self.mesh
        triangles, facets = np.flatnonzero(setting.is_filled), np.arange(mesh.nfacets)
        if name is not None:
            triangles = (mesh.subdomains or {}).get(name, triangles[:0])
            facets = facets[:0] if len(triangles) else named_facets(mesh, name)
        walls = [
            replace(wall, sides=wall.sides[np.isin(wall.sides.facets, facets)])
            for wall in setting.walls
            if name is not None or not wall.is_ground
        ]
        walls = [replace(w, sides=w.sides[~setting.in_layer[w.sides.triangles]]) for w in walls]
        triangles = triangles[~setting.in_layer[triangles]]
        return self._total.lost_in(triangles) + self._total.lost_on(walls)

    def _incident_flux(self, what: str) -> ndarray:
        """Return the power density, as a vector, of the one incident plane wave."""
        parts, background = summands(self._wave), self._setting.background
        if len(parts) != 1 or not isinstance(parts[0][1], PlaneWave) or self._source is not None:
            raise ValueError(f"{what} need one incident PlaneWave, and no source.")
        if background.is_uniform and not background.is_transparent(TOP):
            raise ValueError(
                f"{what} need a background without loss, in which the wave has one intensity. Use "
                "absorbed_power and flux."
            )
        angle = parts[0][1].angle
        medium = background.media[TOP if background.is_uniform else arrival_side(background, angle)]
        return abs(parts[0][0]) ** 2 * medium.flux(wave_vectors(medium, 1.0, np.array(angle))).real

    def cross_sections(self) -> CrossSections:
        """Return the scattering, absorption and extinction cross sections for a plane wave.

        The first is the power that the scattered field carries away from the scatterers, over the
        incident intensity: in free space, the integral of |F|^2. Among `Layers` it includes what
        goes into guided waves, and what lossy layers then absorb. The second is from the losses in
        the scatterers, and the third is their sum. In free space that is also the forward value of
        -sqrt(8 pi / k) Re(exp(i pi / 4) F), which checks a solution, but cancels for a small body.
        """
        ring, intensity = self._ring, np.hypot(*self._incident_flux("Cross sections"))
        setting, medium = self._setting, self._setting.background.media[TOP]
        if setting.background.is_uniform and medium.anisotropy is None:
            pattern = self.far_field(ring.directions())
            sent = (
                2
                * np.pi
                * (medium.compliance * medium.refraction).real
                * np.mean(abs(pattern) ** 2)
            )
        else:
            sent = -ring.inflow(self._scattered)
        lost = self.absorbed_power() if is_passive(setting) else ring.inflow(self._total)
        return CrossSections(*(float(power / intensity) for power in (sent, lost, sent + lost)))

    def efficiencies(self) -> Efficiencies:
        """Return the shares of a plane wave's power that a grating reflects, transmits and absorbs.

        Returns
        -------
        Efficiencies
            `reflected` and `transmitted` are {order: share}, for the orders that travel in a
            lossless half-space. Order m adds 2 pi m / period to the wavenumber along x.
            `absorbed` is from the losses, in a lossy half-space too, so the sum is a check.
        """
        setting = self._setting
        if self._grating is None or setting.period is None:
            raise ValueError("Efficiencies belong to a grating. Solve with period=.")
        incident, total = setting.period * abs(self._incident_flux("Efficiencies")[1]), self._total
        lost = total.lost_in(np.arange(self.mesh.nelements)) + total.lost_on(setting.walls)
        return self._grating.efficiencies(summands(self._wave)[0][0], lost / incident)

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
        """Write one period of the wave as a GIF that repeats. The other keywords are `plot`'s."""
        frames = as_count(frames, "frames")
        self._picture(total, box, resolution).animate(path, frames, style)

    def plot_far_field(
        self, *, ax: "Axes | None" = None, decibels: bool = False, **style: object
    ) -> "Axes":
        """Draw |F|, or 20 log10 |F|, against the direction, and return the polar axes."""
        angles = np.linspace(0, 2 * np.pi, max(4 * len(self._ring.directions()), 720) + 1)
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
        total = scattered + self._total.own.value(nodes.x)
        arrays = complex_parts("scattered", scattered) | complex_parts("total", total)
        nodes.write(path, arrays, {"in_layer": self._setting.in_layer})
