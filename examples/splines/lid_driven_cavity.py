"""
Where does the flow in a lid-driven cavity turn?
================================================

This is the case Re = 1000, by its stream function. With C^1 splines the Navier-Stokes equations are
one equation of fourth order, with no pressure, and the velocity (d psi / dy, -d psi / dx) conserves
mass exactly. Newton's method solves it.
"""

import matplotlib.pyplot as plt
import numpy as np
import skfem
from scipy.optimize import minimize
from skfem.helpers import dd, trace

from skfem_bspline import ElementTriSpline, MeshTriCurved, SplineBasis, SplineSpace


def advection(first, second, v):
    return trace(dd(first)) * (second.grad[1] * v.grad[0] - second.grad[0] * v.grad[1])


@skfem.BilinearForm
def jacobian(u, v, w):
    return (
        trace(dd(u)) * trace(dd(v)) / w.reynolds + advection(u, w.psi, v) + advection(w.psi, u, v)
    )


@skfem.LinearForm
def remainder(v, w):
    return advection(w.psi, w.psi, v)


t = np.linspace(0, 1, 11)
grid = (t + np.sin(np.pi * t / 2) ** 2) / 2
mesh = MeshTriCurved.from_mesh(skfem.MeshTri.init_tensor(grid, grid).with_defaults())
mesh = mesh.graded([[0, 1], [1, 1]], layers=4)  # the velocity jumps at the ends of the lid
basis = SplineBasis(mesh, ElementTriSpline(9, 1), intorder=23)
space = SplineSpace(basis, 0.0, normal_derivative={"top": 1.0, ("left", "right", "bottom"): 0.0})

psi = basis.zeros()
for step, reynolds in enumerate([100, 100, 400, 400, *[1000] * 10], start=1):
    state = {"psi": psi, "reynolds": reynolds}
    previous, psi = psi, space.factorize((jacobian, state)).solve((remainder, state))
    if np.abs(psi - previous).max() < 1e-7:
        print(f"{step} Newton steps on {mesh.nelements} triangles")
        break

stream = basis.interpolator(psi)
vortex = minimize(stream, [0.5, 0.5], method="Nelder-Mead", options={"fatol": 1e-12})
print(f"extremum {-vortex.fun:.7f} (Botella and Peyret, 1998: 0.1189366)")

x = np.array(np.meshgrid(*[np.linspace(0, 1, 301)] * 2))
figure, ax = plt.subplots(figsize=(5.5, 5.5), layout="constrained")
ax.contour(*x, stream(x), [*np.linspace(-0.115, -0.005, 12), -1e-4], colors="C0", linestyles="-")
ax.contour(*x, stream(x), [1e-5, 1e-4, 5e-4, 1e-3, 1.5e-3], colors="C3")
ax.set(title="Streamlines at Re = 1000; the lid moves right", xlabel="x", ylabel="y", aspect=1)
figure.savefig("lid_driven_cavity.png")
