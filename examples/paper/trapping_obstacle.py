"""
What does a notch do to a wave?
===============================

Example 4: a sound-soft square with a notch, in a box with the first-order absorbing condition. The
paper gives no wavenumber for its first figure, and no mesh size. Here they are 2 pi and 0.2. Below
degree 5 the splines are C^0.
"""

import matplotlib.pyplot as plt
import numpy as np
from common import QUICK, save, solve

from skfem_bspline import (
    Absorbing,
    PlaneWave,
    Polygon,
    Rectangle,
    SoundSoft,
    relative_errors,
    scattering_mesh,
)

OBSTACLE = Polygon([(-3, -3), (-1, -3), (-1, -1), (1, -1), (1, -3), (3, -3), (3, 3), (-3, 3)])
BOX = Rectangle((-6, -6), (6, 6))
PROBLEM = {
    "incident": PlaneWave(np.pi / 4),
    "boundaries": {"obstacle": SoundSoft(), "outer": Absorbing()},
}


def main(quick=False):
    size, resolution = (0.8, 300) if quick else (0.2, 900)
    mesh, finer = (scattering_mesh([OBSTACLE], BOX, size, grading=n) for n in (3, 7))
    print(f"\nExample 4: trapping obstacle, {mesh.nelements} triangles\n")
    print("| k | degree | L2 distance from the converged solution |\n|---|---|---|")
    distances = {}
    for multiple, degrees in [(0.5, range(1, 6))] if quick else [(2, range(1, 6)), (10, (5, 8))]:
        k = multiple * np.pi
        converged = solve(finer, k, degree=8 if quick else 14, smoothness=0, **PROBLEM)
        shape = (len(degrees) // 3 + 1, min(len(degrees), 3))
        figure, axes = plt.subplots(*shape, figsize=(14, 5 + 1.5 * shape[0]), layout="constrained")
        for ax, degree in zip(axes.flat, degrees):
            field = solve(mesh, k, degree=degree, smoothness=int(degree >= 5), **PROBLEM)
            distance = distances[multiple, degree] = relative_errors(field, converged.__call__).l2
            print(f"| {multiple} pi | {degree} | {distance:.1e} |", flush=True)
            field.plot(ax=ax, resolution=resolution, vmax=2.5, colorbar=False)
            ax.set_title(f"k = {multiple}$\\pi$, d = {degree}: distance {distance:.1e}")
        for ax in axes.flat[len(degrees) :]:
            converged.plot(ax=ax, resolution=resolution, vmax=2.5).set_title("converged")
        save(figure, f"trapping_obstacle_{multiple}pi")
    return distances


if __name__ == "__main__":
    main(quick=QUICK)
