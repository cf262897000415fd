"""
What surface lies under noisy samples?
======================================

The samples surround a hole, and the gradient is wanted too. The spline minimises the misfit plus a
thin plate's bending energy. It lives on the domain alone, so nothing is smoothed across the hole,
and its gradient is continuous.
"""

import matplotlib.pyplot as plt
import numpy as np
from skfem.helpers import dd, ddot

import skfem_bspline as sb

NOISE, STIFFNESS = 0.1, 0.1


def truth(x):
    """The potential of a flow around the hole, and its gradient."""
    z = x[0] + 1j * x[1]
    slope = np.conj(1 - 0.16 / z**2)
    return (z + 0.16 / z).real, np.array([slope.real, slope.imag])


rng = np.random.default_rng(0)
points = rng.uniform(-1, 1, (2, 3000))
points = points[:, np.hypot(*points) > 0.4]
samples = truth(points)[0] + NOISE * rng.standard_normal(points.shape[1])

mesh = sb.scattering_mesh([sb.Disk((0, 0), 0.4)], sb.Rectangle((-1, -1), (1, 1)), size=0.3)
basis = sb.SplineBasis(mesh, sb.ElementTriSpline(5, 1))
P = basis.probes(points)
factors = sb.SplineSpace(basis).factorize([P.T @ P, lambda u, v, w: STIFFNESS * ddot(dd(u), dd(v))])
fit = factors.solve(P.T @ samples)

field, (values, slopes) = basis.interpolate(fit), truth(np.asarray(basis.global_coordinates()))
errors = [
    np.sqrt((e**2 * basis.dx).sum() / basis.dx.sum()) for e in (field - values, field.grad - slopes)
]
print(f"noise {NOISE}; error of the fit {errors[0]:.3f}, and of its gradient {errors[1]:.3f}")

figure, axes = plt.subplots(1, 2, figsize=(10, 4.5), layout="constrained")
style = {"cmap": "RdBu_r", "vmin": -1.3, "vmax": 1.3}
figure.colorbar(axes[0].scatter(*points, c=samples, s=8, **style), ax=axes, label="value")
basis.plot(fit, ax=axes[1], nrefs=2, shading="gouraud", **style)
x = np.reshape(np.meshgrid(*[np.linspace(-0.95, 0.95, 16)] * 2), (2, -1))
x = x[:, np.hypot(*x) > 0.42]
axes[1].quiver(*x, *(basis.interpolator(fit, derivative=(i,))(x) for i in (0, 1)), pivot="middle")
for ax, title in zip(axes, ("Samples", "The spline and its gradient")):
    ax.set(
        title=title,
        xlabel="x",
        ylabel="y",
        aspect=1,
        xlim=(-1, 1),
        ylim=(-1, 1),
        xticks=[-1, 0, 1],
        yticks=[-1, 0, 1],
    )
figure.savefig("smoothing_data.png")
