"""
Can a computed flow be free of divergence everywhere?
=====================================================

The divergence of a C^1 quintic is a continuous quartic. With those as the pressures, the velocity
is free of divergence at every point, and not only on average as with Taylor and Hood's element.
"""

import matplotlib.pyplot as plt
import numpy as np
import skfem
from skfem.helpers import ddot, div, grad

from skfem_bspline import ElementTriSpline, SplineBasis, SplineSpace


@skfem.BilinearForm
def stokes(u, p, v, q, _):
    # The last term picks one pressure from those that the equations leave free.
    return ddot(grad(u), grad(v)) - div(u) * q - div(v) * p - 1e-10 * p * q


@skfem.LinearForm
def buoyancy(v, q, w):
    return 100 * np.exp(-30 * ((w.x[0] - 0.35) ** 2 + (w.x[1] - 0.4) ** 2)) * v[1]


mesh = skfem.MeshTri().refined(3)
ELEMENTS = {
    "Taylor-Hood": skfem.ElementVector(ElementTriSpline(5, 0)) * ElementTriSpline(4, 0),
    "splines": skfem.ElementVector(ElementTriSpline(5, 1)) * ElementTriSpline(4, 0),
}
figure, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
x, divergences = np.array(np.meshgrid(*[np.linspace(0, 1, 201)] * 2)), {}
for ax, (name, element) in zip(axes[1:], ELEMENTS.items()):
    basis = SplineBasis(mesh, element)
    solution = SplineSpace(basis, dirichlet=[0.0, None]).factorize(stokes).solve(buoyancy)
    (u, velocity), _ = basis.split(solution)
    divergence = abs(sum(velocity.interpolator(u, derivative=(i,))(x)[i] for i in (0, 1)))
    divergences[name] = divergence.max()
    print(f"{name}: the largest divergence is {divergence.max():.1e}")
    image = ax.pcolormesh(*x, divergence + 1e-16, norm="log", vmin=1e-11, vmax=1e-2)
    ax.set_title(f"divergence: {name}")

flow = velocity.interpolator(u)(x)
axes[0].streamplot(*x, *flow, color=np.hypot(*flow), cmap="viridis")
axes[0].set_title("streamlines around a warm spot")
for ax in axes:
    ax.set(xlabel="x", ylabel="y", aspect=1, xlim=(0, 1), ylim=(0, 1))
figure.colorbar(image, ax=axes[1:], label="|div u|")
figure.savefig("stokes_flow.png")
