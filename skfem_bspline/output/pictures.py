"""Pictures of complex fields. matplotlib is imported only when one is drawn."""

from collections.abc import Callable
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy import ndarray

from ..runtime.reporting import pyplot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PARTS: dict[str, tuple[Callable[[ndarray], ndarray], str]] = {
    "real": (np.real, "real part"),
    "imag": (np.imag, "imaginary part"),
    "abs": (np.abs, "modulus"),
}


def draw_picture(
    function: Callable[[ndarray], ndarray],
    box: ndarray,
    pixels: int,
    lines: ndarray,
    part: str,
    label: str | None,
    ax: "Axes | None",
    style: dict[str, object],
) -> "Axes":
    """Draw a part of a complex function at each pixel of a box, grey where it is NaN.

    `lines`, of shape (2, lines, points), are drawn on top. A `label` adds a colour bar.
    """
    if part not in _PARTS:
        raise ValueError(f"part must be 'real', 'imag' or 'abs', not {part!r}.")
    if box.shape != (2, 2) or not (box[0] < box[1]).all():
        raise ValueError(
            f"box must be ((x0, y0), (x1, y1)), with x0 < x1 and y0 < y1: {box.tolist()}."
        )
    plt = pyplot()
    from matplotlib.collections import LineCollection

    sides = box[1] - box[0]
    counts = np.ceil(pixels * sides / sides.max()).astype(int)
    axes = (
        start + side * (np.arange(n) + 0.5) / n for start, side, n in zip(box[0], sides, counts)
    )
    take, part_name = _PARTS[part]
    complex_values = function(np.array(np.meshgrid(*axes)))
    values = np.where(np.isfinite(complex_values), take(complex_values), np.nan)
    # A percentile keeps the peak of a point source from taking up the whole colour scale.
    finite = np.abs(values[np.isfinite(values)])
    top = min(finite.max(), 1.5 * np.percentile(finite, 99.9)) if finite.size else 1.0
    if ax is None:
        ax = plt.subplots(layout="compressed")[1]
    options = (
        {"cmap": "inferno", "vmin": 0}
        if part == "abs"
        else {"cmap": "RdBu_r", "vmin": -cast(float, style.get("vmax", top))}
    )
    options = options if "norm" not in style else {"cmap": options["cmap"]}
    limits = {} if "norm" in style else {"vmax": top}
    image = ax.imshow(values, origin="lower", extent=box.T.ravel(), **(options | limits | style))
    image.set_cmap(image.get_cmap().with_extremes(bad="0.8"))
    ax.add_collection(
        LineCollection(list(lines.transpose(1, 2, 0)), colors="0.25", linewidths=0.8), autolim=False
    )
    if label is not None:
        ax.figure.colorbar(image, ax=ax, label=f"{label}, {part_name}")
    return ax


def polar_picture(
    angles: ndarray, moduli: ndarray, decibels: bool, ax: "Axes | None", style: dict[str, object]
) -> "Axes":
    """Draw moduli against angles on polar axes; in decibels, the top 50."""
    if ax is None:
        ax = pyplot().subplots(subplot_kw={"projection": "polar"}, layout="constrained")[1]
    if ax.name != "polar":
        raise ValueError("The far field needs polar axes: subplot_kw={'projection': 'polar'}.")
    if decibels:
        moduli = 20 * np.log10(np.maximum(moduli, moduli.max() * 10**-2.5))
    ax.plot(angles, moduli, **style)
    ax.set_title("far field, dB" if decibels else "far field, modulus")
    return ax
