"""
How does a clamped plate bend and vibrate?
==========================================

An equation of fourth order needs C^1 elements. Thirty-two triangles give the published deflection
under a uniform load, and the first eigenvalue.
"""

import matplotlib.pyplot as plt
import numpy as np
import skfem
from skfem.helpers import dd, ddot
from skfem.models import mass, unit_load

from skfem_bspline import ElementTriSpline, SplineBasis, assemble, constrain


@skfem.BilinearForm
def bending(u, v, _):
    return ddot(dd(u), dd(v))


basis = SplineBasis(skfem.MeshTri().refined(2), ElementTriSpline(degree=10, smoothness=1))
K = assemble(bending, basis)
clamped = {"dirichlet": 0.0, "normal_derivative": 0.0}

deflection = skfem.solve(*constrain(K, assemble(unit_load, basis), basis, **clamped))
centre = basis.interpolator(deflection)([0.5, 0.5])
print(f"centre deflection {centre:.12f} (published: 0.001265319087)")

system = constrain(K, assemble(mass, basis), basis, **clamped)
eigenvalues, modes = skfem.solve(*system, solver=skfem.solver_eigen_scipy_sym(k=6, sigma=0.0))
print(f"first eigenvalue {eigenvalues.min():.8f} (published: 1294.93397959)")

figure, axes = plt.subplots(2, 3, figsize=(9, 6), layout="constrained")
for ax, i in zip(axes.flat, np.argsort(eigenvalues)):
    top = np.abs(basis.interpolate(modes[:, i])).max()
    basis.plot(modes[:, i], ax=ax, nrefs=4, shading="gouraud", cmap="RdBu_r", vmin=-top, vmax=top)
    ax.set(title=f"$\\lambda$ = {eigenvalues[i]:.2f}", xlabel="x", ylabel="y", aspect=1)
    ax.set(xticks=[0, 1], yticks=[0, 1])
figure.savefig("clamped_plate.png")
