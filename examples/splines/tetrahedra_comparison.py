"""
What does a high degree buy on tetrahedra?
==========================================

scikit-fem's P1 and P2, and C^0 and C^1 splines, solve Poisson's equation in a cube with the same
forms. The solution is smooth, which favours a high degree. The unknowns are counted after the
smoothness conditions, with those on the boundary. The time is that of the basis, assembly and
solve. P1 and P2 use conjugate gradients, which are much faster here than scikit-fem's default.
"""

import time

import matplotlib.pyplot as plt
import numpy as np
import skfem
from skfem.models import laplace

from skfem_bspline import ElementTetSpline, SplineBasis, SplineSpace, spline_dimension

ELEMENTS = {  # name: (element, cubes along an edge; each cube is six tetrahedra)
    "P1": (skfem.ElementTetP1(), (4, 8, 16, 24)),
    "P2": (skfem.ElementTetP2(), (2, 4, 8, 12)),
    "C^0, degree 4": (ElementTetSpline(4, 0), (1, 2, 4, 6)),
    "C^0, degree 7": (ElementTetSpline(7, 0), (1, 2, 3)),
    "C^1, degree 7": (ElementTetSpline(7, 1), (1, 2, 3)),
}


def exact(x):
    return np.sin(np.pi * x).prod(axis=0)


@skfem.LinearForm
def load(v, w):
    return 3 * np.pi**2 * exact(w.x) * v


def solve(element, cubes):
    """Return the number of unknowns, the seconds and the relative L2 error."""
    mesh = skfem.MeshTet.init_tensor(*[np.linspace(0, 1, cubes + 1)] * 3)
    start = time.perf_counter()
    if isinstance(element, ElementTetSpline):
        basis = SplineBasis(mesh, element)
        u = SplineSpace(basis, dirichlet=0.0).factorize(laplace).solve(load)
        seconds, unknowns = time.perf_counter() - start, spline_dimension(basis)
    else:
        basis = skfem.Basis(mesh, element)
        system = skfem.condense(laplace.assemble(basis), load.assemble(basis), D=basis.get_dofs())
        u = skfem.solve(*system, solver=skfem.solver_iter_pcg(rtol=1e-8))
        seconds, unknowns = time.perf_counter() - start, basis.N

    # The rule that assembles the forms is too coarse for the square of the error.
    fine = type(basis)(mesh, element, intorder=2 * element.maxdeg + 3)
    squared = skfem.Functional(lambda w: (w.u - exact(w.x)) ** 2).assemble(fine, u=u)
    return unknowns, seconds, np.sqrt(8 * squared)


solve(ElementTetSpline(7, 1), 1)  # loads the compiled kernels
figure, axes = plt.subplots(1, 2, figsize=(10, 4.5), sharey=True, layout="constrained")
print(f"{'finest mesh':14} unknowns  seconds  L2 error")
runs = {}
for name, (element, levels) in ELEMENTS.items():
    unknowns, seconds, errors = runs[name] = np.transpose([solve(element, n) for n in levels])
    print(f"{name:14} {unknowns[-1]:8.0f} {seconds[-1]:8.2f} {errors[-1]:9.1e}")
    style = "s--" if name.startswith("P") else "o-"
    axes[0].loglog(unknowns, errors, style, label=name.replace("^0", "$^0$").replace("^1", "$^1$"))
    axes[1].loglog(seconds, errors, style)
axes[0].set(xlabel="unknowns", ylabel="relative L2 error", title="Error against size")
axes[1].set(xlabel="seconds", ylabel="relative L2 error", title="Error against time")
figure.legend(loc="outside upper center", ncols=len(ELEMENTS))
figure.savefig("tetrahedra_comparison.png")
