"""
What changes from P2 to splines?
================================

Two lines: the basis, and ``constrain`` in place of ``condense``. The gradient becomes continuous.
"""

import matplotlib.pyplot as plt
import numpy as np
import skfem
from skfem.models import laplace

from skfem_bspline import ElementTriSpline, SplineBasis, constrain


def exact(x):
    return np.sin(2 * np.pi * x[0]) * np.sin(np.pi * x[1])


@skfem.LinearForm
def load(v, w):
    return 5 * np.pi**2 * exact(w.x) * v


@skfem.Functional
def squared_error(w):
    return (w.u - exact(w.x)) ** 2


mesh = skfem.MeshTri().refined(2)

lagrange = skfem.Basis(mesh, skfem.ElementTriP2())
A, b = laplace.assemble(lagrange), load.assemble(lagrange)
u_lagrange = skfem.solve(*skfem.condense(A, b, D=lagrange.get_dofs()))

splines = SplineBasis(mesh, ElementTriSpline(degree=7, smoothness=1))
A, b = laplace.assemble(splines), load.assemble(splines)
u_splines = skfem.solve(*constrain(A, b, splines, dirichlet=0.0))

errors = {}
figure, axes = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
for ax, name, basis, u in zip(axes, ("P2", "S^1_7"), (lagrange, splines), (u_lagrange, u_splines)):
    errors[name] = np.sqrt(squared_error.assemble(basis, u=u))
    print(f"{name}: L2 error {errors[name]:.1e}")
    broken = SplineBasis(mesh, ElementTriSpline(7, -1), quadrature=splines.quadrature)
    slope = broken.project(splines.with_element(basis.elem).interpolate(u).grad[0])
    broken.plot(slope, ax=ax, nrefs=4, shading="gouraud", cmap="RdBu_r", levels=12)
    ax.set(
        title=f"du/dx with ${name}$", xlabel="x", ylabel="y", aspect=1, xticks=[0, 1], yticks=[0, 1]
    )
figure.savefig("poisson_p2_and_splines.png")
