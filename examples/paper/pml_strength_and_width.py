"""
How strong and how wide should the layer be?
============================================

The error against the layer's strength and width M, for a Hankel wave around a small square. The
layer runs from 1 to 1 + M, and k = 2 pi, h = 0.1. Degree 3 is C^0, since C^1 cubics lose order.
"""

import matplotlib.pyplot as plt
import numpy as np
from common import QUICK, save, solve_with_exact_data

from skfem_bspline import CartesianPML, HankelWave, Rectangle, relative_errors, scattering_mesh

PAPER = {
    3: (0.72, 10),
    5: (0.46, 12),
    8: (0.3, 20),
}  # degree: (M, strength) for an L2 error of 1e-6
EXACT, HOLE = HankelWave(2 * np.pi, order=1), Rectangle((-0.25, -0.25), (0.25, 0.25))


def errors_for(width, strengths, degree, size):
    mesh = scattering_mesh([HOLE], CartesianPML(1.0, 1 + width), size, grading=0)
    layers = (CartesianPML(1.0, 1 + width, strength=strength) for strength in strengths)
    smoothness = int(degree >= 5)
    fields = (
        solve_with_exact_data(mesh, EXACT, degree, pml=pml, smoothness=smoothness) for pml in layers
    )
    return [relative_errors(field, EXACT) for field in fields]


def main(quick=False):
    size = 0.4 if quick else 0.1
    widths = [0.4, 1.0] if quick else [0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0]
    strengths = [0, 10, 20, 35] if quick else [0, 2.5, 5, 8, 12, 18, 26, 35]
    print("\nLayer strength and width, at the points where the paper reads an L2 error of 1e-6\n")
    print("| degree | width | strength | L2 | smallest L2 in the plot |\n" + "|---" * 5 + "|")
    figure, axes = plt.subplots(3, 2, figsize=(10, 10), layout="constrained")
    found = {}
    for row, (degree, (width, strength)) in zip(axes, PAPER.items()):
        errors = found[degree] = np.array([errors_for(w, strengths, degree, size) for w in widths])
        (own,) = errors_for(width, [strength], degree, size)
        print(f"| {degree} | {width} | {strength} | {own.l2:.1e} | {errors[..., 0].min():.1e} |")
        for ax, norm, values in zip(row, ("L2", "H1"), errors.T):
            contours = ax.contourf(widths, strengths, np.log10(values), np.arange(-12, 1.5))
            ax.set(title=f"d = {degree}, {norm}", xlabel="width", ylabel="strength")
    figure.colorbar(contours, ax=axes, label="log10 of the relative error", shrink=0.6)
    save(figure, "pml_strength_and_width")
    return found


if __name__ == "__main__":
    main(quick=QUICK)
