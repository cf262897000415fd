"""
Does an elliptic wall carry sound from focus to focus?
======================================================

Example 5: sound from one focus of an elliptic wall gathers at the other, at k = 6 pi. The paper
does not give the wall or the layer's strength. Here the wall is sound-soft and 0.15 thick, its
inner face has the semi-axes 1.7 and 1.3, and it has an opening behind each focus.
"""

import matplotlib.pyplot as plt
import numpy as np
from common import QUICK, save, solve

from skfem_bspline import CartesianPML, PointSource, Polygon, SoundSoft, scattering_mesh

FOCUS = np.sqrt(1.7**2 - 1.3**2)


def wall(sign):
    t = sign * np.linspace(0.2 * np.pi, 0.8 * np.pi, 30)
    inner, outer = (np.array([(1.7 + w) * np.cos(t), (1.3 + w) * np.sin(t)]).T for w in (0, 0.15))
    return Polygon([*inner, *outer[::-1]])


def main(quick=False):
    pml = CartesianPML(2.0, 2.2, strength=15.0)
    field = solve(
        scattering_mesh([wall(1), wall(-1)], pml, size=0.2 if quick else 0.1, grading=3),
        6 * np.pi,
        pml=pml,
        degree=6 if quick else 8,
        incident=PointSource((-FOCUS, 0.0)),
        boundaries={"obstacle": SoundSoft()},
    )
    x = np.array(np.meshgrid(np.linspace(0, 1.9, 191), np.linspace(-1, 1, 101))).reshape(2, -1)
    level = np.abs(field.total(x))
    loudest = x[:, np.nanargmax(level)]
    gain = np.nanmax(level) / abs(field.incident.value(loudest, field.k))
    print(f"\nExample 5: the other focus is at ({FOCUS:.2f}, 0). The right half is loudest at")
    print(f"({loudest[0]:.2f}, {loudest[1]:.2f}), {gain:.1f} times as loud as without the wall.")
    figure, axes = plt.subplots(1, 2, figsize=(12, 5), layout="constrained")
    for ax, part in zip(axes, ("real", "abs")):
        field.plot(ax=ax, part=part, vmax=0.2, resolution=300 if quick else None)
        ax.plot([-FOCUS, FOCUS], [0, 0], "+", color="limegreen")
        ax.set_title("The wave" if part == "real" else "Its amplitude")
    save(figure, "elliptic_amphitheatre")
    return loudest, gain


if __name__ == "__main__":
    main(quick=QUICK)
