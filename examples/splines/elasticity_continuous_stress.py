"""
How much does a hole concentrate stress?
========================================

A plate with a round hole is stretched. A C^1 displacement has continuous stresses as it is.
"""

import matplotlib.pyplot as plt
import numpy as np
import skfem
from skfem.helpers import sym_grad
from skfem.models.elasticity import lame_parameters, linear_elasticity, linear_stress

from skfem_bspline import (
    Disk,
    ElementTriSpline,
    Rectangle,
    SplineBasis,
    assemble,
    constrain,
    scattering_mesh,
    solver_dissection,
)

mesh = scattering_mesh(
    [Disk((0, 0), 1.0)], Rectangle((-30, -30), (30, 30)), size=lambda x: 0.45 * np.hypot(*x)
).with_defaults()
element = skfem.ElementVector(ElementTriSpline(degree=7, smoothness=1))
basis = SplineBasis(mesh, element)
material = lame_parameters(1.0, 0.3)
stress_of = linear_stress(*material)

K = assemble(linear_elasticity(*material), basis)
pull = assemble(skfem.LinearForm(lambda v, _: v[0]), basis.boundary("right"))
rollers = {"left": (0.0, None), "bottom": (None, 0.0)}
u = skfem.solve(*constrain(K, pull, basis, dirichlet=rollers), solver=solver_dissection())

sides = [skfem.InteriorFacetBasis(mesh, element, side=side).interpolate(u) for side in (0, 1)]
jump = np.abs(stress_of(sym_grad(sides[0])) - stress_of(sym_grad(sides[1]))).max()
concentration = stress_of(sym_grad(basis.boundary("obstacle").interpolate(u)))[0, 0].max()
print(f"largest jump of the stress across an edge: {jump:.1e}")
print(f"stress concentration at the hole: {concentration:.3f} (3 in an infinite plate)")

scalar = basis.with_element(ElementTriSpline(degree=6, smoothness=-1))
stress = scalar.project(stress_of(sym_grad(basis.interpolate(u)))[0, 0])
figure, ax = plt.subplots(layout="constrained")
scalar.plot(stress, ax=ax, nrefs=3, shading="gouraud", cmap="viridis", colorbar="$\\sigma_{xx}$")
ax.set(xlim=(-4, 4), ylim=(-4, 4), aspect=1, title="Stress around the hole")
ax.set(xlabel="x", ylabel="y", xticks=[-4, 0, 4], yticks=[-4, 0, 4])
figure.savefig("elasticity_continuous_stress.png")
