"""The solution of a scattering problem."""

from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike
from skfem import Mesh

from ..bernstein.evaluation import Derivative
from ..media.conditions import Absorbing
from ..media.waves import PlaneWave, Wave, source_positions, summands
from ..output.pictures import draw_picture, polar_picture
from ..output.vtu import Nodes, complex_parts
from ..runtime.arguments import Datum, as_points, check_version
from ..runtime.reporting import warn
from ..splines.basis import SplineBasis
from ..splines.evaluation import sample
from .absorption import absorbed_power, is_passive
from .exterior import Exterior, NoFreeSpace
from .pml import INSIDE_LAYER, PML, RadialPML
from .setting import Setting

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

    Call it on points of shape (2, ...) for its values, of shape (...). They are NaN inside an
    obstacle. In the layer and beyond it they are those of the physical field, by Green's formula;
    if free space does not surround the scatterers they are NaN there, with a warning.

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
    def _exterior(self) -> Exterior:
        return Exterior(self._setting, self.k, self.coefficients, self._source)

    def _evaluate(self, x: ArrayLike, derivatives: list[Derivative]) -> ndarray:
        points = as_points(x)
        flat = points.reshape(2, -1)
        is_outside = np.zeros(flat.shape[1], dtype=bool)
        if self.pml is not None:
            is_outside = (self.pml.depth(flat) > INSIDE_LAYER) & np.isfinite(flat).all(axis=0)
        values = np.full((len(derivatives), flat.shape[1]), np.nan, dtype=complex)
        values[:, ~is_outside] = sample(
            self.basis, self.coefficients, flat[:, ~is_outside], derivatives
        )
        if self.pml is None and any(
            isinstance(w.condition, Absorbing) for w in self._setting.walls
        ):
            lower, upper = self.mesh.p.min(axis=1), self.mesh.p.max(axis=1)
            is_outside = np.isnan(values[0]) & ((lower > flat.T) | (upper < flat.T)).any(axis=1)
        if is_outside.any():
            try:
                values[:, is_outside] = self._exterior.at(flat[:, is_outside], len(derivatives) > 1)
            except NoFreeSpace as reason:
                warn(f"{reason} {is_outside.sum()} points in the layer or beyond the mesh get NaN.")
        return values.reshape(len(derivatives), *points.shape[1:])

    def __call__(self, x: ArrayLike) -> ndarray:
        return self._evaluate(x, [()])[0]

    def gradient(self, x: ArrayLike) -> ndarray:
        """Return the gradient of the scattered field at points (2, ...), in that same shape."""
        return self._evaluate(x, [(0,), (1,)])

    def total(self, x: ArrayLike) -> ndarray:
        """Return the scattered field plus the incident wave at points (2, ...), shape (...)."""
        return self(x) + self._wave.value(as_points(x), self.k)

    def far_field(self, angles: ArrayLike) -> ndarray:
        """Return F with u ~ exp(i k r) / sqrt(r) * F, in the shape of the angles (radians).

        Raises
        ------
        ValueError
            If free space does not surround the scatterers.
        """
        angles = np.asarray(angles, dtype=float)
        return self._exterior.far_field(angles.ravel()).reshape(angles.shape)[()]

    def cross_sections(self) -> CrossSections:
        """Return the scattering, absorption and extinction cross sections for a plane wave.

        The first is the integral of |F|^2, the second that of the losses in materials and walls,
        and the third their sum. By the optical theorem, that is also the forward value of
        -sqrt(8 pi / k) Re(exp(i pi / 4) F), which checks a solution, but cancels for a small body.
        """
        parts = summands(self._wave)
        if len(parts) != 1 or not isinstance(parts[0][1], PlaneWave) or self._source is not None:
            raise ValueError("Cross sections need one incident PlaneWave, and no source.")
        pattern, setting = self.far_field(self._exterior.directions()), self._setting
        if is_passive(setting):
            lost = absorbed_power(setting, self.k.real, self.coefficients, self._wave)
        else:
            lost = self._exterior.inflow(self._wave)
        sent, intensity = 2 * np.pi * np.mean(np.abs(pattern) ** 2), abs(parts[0][0]) ** 2
        return CrossSections(*(float(power / intensity) for power in (sent, lost, sent + lost)))

    def plot(
        self,
        *,
        total: bool = True,
        part: Literal["real", "imag", "abs"] = "real",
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
        ax
            The axes to draw on; by default, a new figure.
        box
            ((x0, y0), (x1, y1)); by default, the region inside the layer, or for `scatter` the
            scatterers with the sources near them.
        resolution
            The pixels along the longer side; by default 700, or more for short waves.
        colorbar
            Whether to add one.
        **style
            Passed to `imshow`: cmap, vmin, vmax.
        """
        frame = self._frame() if box is None else np.array(box, dtype=float)
        wanted = _PIXELS_PER_RADIAN * abs(self.k) * np.ptp(frame, axis=0).max()
        pixels = resolution or int(np.clip(wanted, *_PIXELS))

        def values(x: ndarray) -> ndarray:
            if box is None and self.pml is not None and self.error_estimate is None:
                x = np.where(self.pml.depth(x) > 0, np.nan, x)
            return self.total(x) if total else self(x)

        name = "u" if not self.incident else "total field" if total else "scattered field"
        label = name if colorbar else None
        return draw_picture(values, frame, pixels, self._outlines(), part, label, ax, style)

    def _frame(self) -> ndarray:
        """Return the box that a picture shows by default."""
        outline = np.hstack([self.mesh.p, self.basis.mapping.arcs.reshape(2, -1)])
        outline = self.pml.outlines()[0].outline if self.pml else outline
        inner, drawn = np.array([outline.min(axis=1), outline.max(axis=1)]), self._outlines()
        if self.error_estimate is None or not drawn.size:
            return inner
        box = np.array([drawn.min(axis=(1, 2)), drawn.max(axis=(1, 2))])
        size, sources = np.ptp(box, axis=0).max(), source_positions(self._wave).T
        is_small = abs(self.k) * size < np.pi
        reach = np.outer([-size, size], [1, 1])
        frame = box + (0.8 if is_small else 0.25) * reach
        if not isinstance(self.pml, RadialPML):  # beyond a box, values are slow to get
            frame = np.clip(frame, *inner)
        is_near = (np.abs(sources - box.mean(axis=0)) < (6 if is_small else 1.5) * size).all(axis=1)
        shown = np.vstack([frame, *(source + 0.2 * reach for source in sources[is_near])])
        return np.array([shown.min(axis=0), shown.max(axis=0)])

    def _outlines(self) -> ndarray:
        """Return the walls and the interfaces, shape (2, facets, points)."""
        materials = self._setting.material_of[self.mesh.f2t]
        drawn = np.flatnonzero((materials[0] != materials[1]) & (self.mesh.f2t[1] >= 0))
        drawn = np.concatenate([drawn, *(wall.sides.facets for wall in self._setting.walls)])
        drawn = drawn[~self._setting.behind_layer[drawn]]
        return self.basis.mapping.along_facets(np.linspace(0, 1, 9), drawn)[0]

    def plot_far_field(
        self, *, ax: "Axes | None" = None, decibels: bool = False, **style: object
    ) -> "Axes":
        """Draw |F|, or 20 log10 |F|, against the direction, and return the polar axes."""
        angles = np.linspace(0, 2 * np.pi, max(4 * len(self._exterior.directions()), 720) + 1)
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
        total = scattered + self._wave.value(nodes.x, self.k)
        arrays = complex_parts("scattered", scattered) | complex_parts("total", total)
        nodes.write(path, arrays, {"in_layer": self._setting.in_layer})
