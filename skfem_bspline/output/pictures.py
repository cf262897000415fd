"""Pictures of complex fields. matplotlib is imported only when one is drawn."""

from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy import ndarray

from ..runtime.reporting import pyplot
from .atomic_write import atomic_write

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PARTS: dict[str, tuple[Callable[[ndarray], ndarray], str]] = {
    "real": (np.real, "real part"),
    "imag": (np.imag, "imaginary part"),
    "abs": (np.abs, "modulus"),
    "decibels": (lambda z: 20 * np.log10(np.maximum(np.abs(z), 1e-300)), "dB"),
}
"""For each part of a complex function that can be drawn: how to take it, and its label."""
_DECIBEL_RANGE = 50
"""The range of a picture in decibels, from its largest value down."""


def pixel_centres(box: ndarray, pixels: int) -> ndarray:
    """Return the points (2, rows, columns) of a picture with so many pixels on its longer side."""
    if box.shape != (2, 2) or not (box[0] < box[1]).all():
        raise ValueError(
            f"box must be ((x0, y0), (x1, y1)), with x0 < x1 and y0 < y1: {box.tolist()}."
        )
    sides = box[1] - box[0]
    counts = np.ceil(pixels * sides / sides.max()).astype(int)
    axes = (
        start + side * (np.arange(n) + 0.5) / n for start, side, n in zip(box[0], sides, counts)
    )
    return np.array(np.meshgrid(*axes))


@dataclass(frozen=True)
class Picture:
    """A complex function at the pixels of a box, with lines to draw on top.

    Attributes
    ----------
    values
        Shape (rows, columns), with the lowest row first.
    box
        ((x0, y0), (x1, y1)).
    lines
        Shape (2, lines, points).
    name
        The function's name, for the colour bar.
    is_scaled_by
        The pixels that set the colour scale, shape (rows, columns).
    is_modulus
        Whether the function is a modulus, whose smallest hot spot the scale must reach.
    """

    values: ndarray
    box: ndarray
    lines: ndarray
    name: str
    is_scaled_by: ndarray
    is_modulus: bool

    def _colour_limit(self, values: ndarray) -> float:
        """Return the modulus at which the colour scale ends; 1 if there is nothing to show."""
        moduli = np.abs(values[np.isfinite(values) & self.is_scaled_by])
        if not moduli.any():
            return 1.0
        # A percentile keeps a narrow peak from taking up the whole colour scale.
        return min(moduli.max(), 1.5 * np.percentile(moduli, 100 if self.is_modulus else 99.9))

    def draw(
        self, part: str, colorbar: bool, ax: "Axes | None", style: dict[str, object]
    ) -> "Axes":
        """Draw the part "real", "imag", "abs" or "decibels", grey where the function is NaN.

        `style` holds keywords for `imshow`. If `ax` is None, a new figure is made.
        """
        if part not in _PARTS:
            raise ValueError(f"part must be 'real', 'imag' or 'abs', not {part!r}.")
        ax = pyplot().subplots(layout="compressed")[1] if ax is None else ax
        from matplotlib.collections import LineCollection

        from .ticks import shorten_labels

        is_modulus = self.is_modulus and part != "decibels"
        part = "abs" if is_modulus else part
        take, part_name = _PARTS[part]
        values = np.where(np.isfinite(self.values), take(self.values), np.nan)
        top = cast(float, style.get("vmax", self._colour_limit(values)))
        if part == "decibels":
            level = float(take(np.array(self._colour_limit(self.values))))
            top = cast(float, style.get("vmax", level))
        options = {
            "abs": {"cmap": "inferno", "vmin": 0},
            "decibels": {"cmap": "inferno", "vmin": top - _DECIBEL_RANGE},
        }.get(part, {"cmap": "RdBu_r", "vmin": -top}) | {"vmax": top}
        # matplotlib refuses limits together with a norm.
        options = {"cmap": options["cmap"]} if "norm" in style else options
        image = ax.imshow(values, origin="lower", extent=self.box.T.ravel(), **(options | style))
        image.set_cmap(image.get_cmap().with_extremes(bad="0.8"))
        color = "0.25" if part in ("real", "imag") else "0.7"
        width = 0.2 if self.is_modulus else 0.8  # two outlines would hide the gap between them
        lines = LineCollection(list(self.lines.transpose(1, 2, 0)), colors=color, linewidths=width)
        ax.add_collection(lines, autolim=False)
        ax.set(xlabel="x", ylabel="y")
        for axis in (ax.xaxis, ax.yaxis):
            shorten_labels(axis, np.ptp(self.box, axis=0).max())
        if colorbar:
            label = self.name if is_modulus else f"{self.name}, {part_name}"
            bar = ax.figure.colorbar(image, ax=ax, label=label)
            if "norm" not in style:
                shorten_labels(bar.ax.yaxis, np.abs(image.get_clim()).max())
        return ax

    def animate(self, path: str | PathLike[str], frames: int, style: dict[str, object]) -> None:
        """Write one period of Re(function * exp(-i w t)) as a GIF that repeats."""
        pyplot()  # for its message if matplotlib is missing
        from matplotlib.animation import PillowWriter
        from matplotlib.figure import Figure

        figure = Figure(layout="compressed")
        writer = PillowWriter(fps=max(frames // 2, 1))
        limits = {} if "norm" in style else {"vmax": self._colour_limit(self.values)}
        (image,) = self.draw("real", True, figure.subplots(), limits | style).images
        # Lay the figure out once, so that the axes stay still from frame to frame.
        figure.draw_without_rendering()
        figure.set_layout_engine("none")
        with atomic_write(path, ".gif") as draft, writer.saving(figure, draft, dpi=100):
            for phase in np.exp(-2j * np.pi * np.arange(frames) / frames):
                image.set_data((self.values * phase).real)
                writer.grab_frame()


def polar_picture(
    angles: ndarray, moduli: ndarray, decibels: bool, ax: "Axes | None", style: dict[str, object]
) -> "Axes":
    """Draw moduli against angles on polar axes, which are new if `ax` is None.

    In decibels, the curve is cut off `_DECIBEL_RANGE` below its peak.
    """
    if ax is None:
        ax = pyplot().subplots(subplot_kw={"projection": "polar"}, layout="constrained")[1]
    from .ticks import shorten_labels

    if ax.name != "polar":
        raise ValueError("The far field needs polar axes: subplot_kw={'projection': 'polar'}.")
    if decibels:
        moduli = 20 * np.log10(np.maximum(moduli, np.nanmax(moduli) * 10 ** (-_DECIBEL_RANGE / 20)))
    ax.plot(angles, moduli, **style)
    if not decibels:
        shorten_labels(ax.yaxis, np.nanmax(moduli))
    ax.set_title("far field, dB" if decibels else "far field, modulus")
    return ax
