"""
When do splines beat Lagrange elements?
=======================================

Lagrange elements, Argyris and splines solve one problem with the same forms. With ``--quick``, as
in the gallery, each takes its two coarsest meshes only. A Hankel wave leaves a square, whose
Dirichlet data every element takes by Nitsche's method. The unknowns are counted after the
smoothness conditions. The time is that of assembly and solve: scikit-fem's own for its elements,
and ``SplineSpace`` for the splines.
"""

import sys
import time
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import skfem

from skfem_bspline import (
    CartesianPML,
    ElementTriSpline,
    HankelWave,
    SplineBasis,
    SplineSpace,
    helmholtz_form,
    nitsche_forms,
    spline_dimension,
)

ELEMENTS = {  # name: (element, cells per unit length)
    "P1": (skfem.ElementTriP1, (8, 16, 32)),
    "P2": (skfem.ElementTriP2, (4, 8, 16)),
    "P3": (skfem.ElementTriP3, (2, 4, 8, 12)),
    "P4": (skfem.ElementTriP4, (2, 4, 6, 10)),
    "Argyris": (skfem.ElementTriArgyris, (2, 4, 6)),
    "S^0_4": (ElementTriSpline(4, 0), (2, 4, 6, 10)),
    "S^0_10": (ElementTriSpline(10, 0), (1, 2, 3, 4)),
    "S^1_10": (ElementTriSpline(10, 1), (1, 2, 3, 4)),
    "S^2_10": (ElementTriSpline(10, 2), (1, 2, 3, 4)),
}
AREA = 6**2 - 2**2


class Run(NamedTuple):
    k: float
    unknowns: int
    seconds: float
    error: float
    jump: float


def solve(make_element, cells, k):
    grid = np.linspace(-3, 3, 6 * cells + 1)
    mesh = skfem.MeshTri.init_tensor(grid, grid).remove_elements(lambda x: abs(x).max(axis=0) < 1)
    element, exact = make_element(), HankelWave(k, order=1)
    pml = CartesianPML(2.0, 3.0, strength=40 / k, order=2)

    start = time.perf_counter()
    is_spline = isinstance(element, ElementTriSpline)
    basis = (SplineBasis if is_spline else skfem.Basis)(
        mesh, element, intorder=2 * element.maxdeg + 2
    )
    wall = basis.boundary(mesh.facets_satisfying(lambda x: abs(x).max(axis=0) < 2, True))
    waves, (nitsche, data) = helmholtz_form(k, pml), nitsche_forms(wall, exact)
    if is_spline:
        u = SplineSpace(basis).factorize([waves, (nitsche, wall)]).solve((data, wall))
    else:
        u = skfem.solve(waves.assemble(basis) + nitsche.assemble(wall), data.assemble(wall))
    seconds = time.perf_counter() - start

    x = np.asarray(basis.global_coordinates())
    dx = basis.dx * (pml.depth(x) < 0)
    error = np.sqrt(
        (abs(basis.interpolate(u) - exact(x)) ** 2 * dx).sum() / (abs(exact(x)) ** 2 * dx).sum()
    )
    inner = mesh.facets_satisfying(lambda x: abs(abs(x).max(axis=0) - 1.5) < 0.49)
    near, far = (
        skfem.InteriorFacetBasis(mesh, element, facets=inner, side=s).interpolate(u).grad
        for s in (0, 1)
    )
    unknowns = spline_dimension(basis) if is_spline else basis.N
    return Run(k, unknowns, seconds, error, abs(near - far).max() / abs(near).max())


def main(meshes=None):
    solve(ELEMENTS["S^1_10"][0], 1, 8.0)  # loads the compiled kernels
    figure, axes = plt.subplots(2, 2, figsize=(11, 9), layout="constrained")
    print("| element | unknowns | seconds | L2 error | gradient jump | L2 error at the highest k |")
    print("|---" * 6 + "|")
    results = {}
    for name, (element, levels) in ELEMENTS.items():
        runs = results[name] = [solve(element, cells, 8.0) for cells in levels[:meshes]]
        # The same meshes again, each at the k that gives it eight unknowns per wavelength.
        wavenumbers = [2 * np.pi * np.sqrt(run.unknowns / AREA) / 8 for run in runs]
        polluted = [solve(element, cells, k) for cells, k in zip(levels, wavenumbers)]
        _, unknowns, seconds, errors, jumps = zip(*runs)
        style = "o-" if name.startswith("S") else "s--"
        axes[0, 0].loglog(
            unknowns, errors, style, label=name if name[0] != "S" else f"${name[:4]}{{{name[4:]}}}$"
        )
        axes[0, 1].loglog(seconds, errors, style)
        axes[1, 0].loglog(wavenumbers, [run.error for run in polluted], style)
        axes[1, 1].loglog(unknowns, jumps, style)
        print(
            f"| {name} | {unknowns[-1]} | {seconds[-1]:.2f} | {errors[-1]:.1e} | {jumps[-1]:.0e} "
            f"| {polluted[-1].error:.1e} (k = {wavenumbers[-1]:.0f}) |"
        )
    axes[0, 0].set(xlabel="unknowns", ylabel="relative L2 error", title="k = 8")
    axes[0, 1].set(xlabel="seconds", ylabel="relative L2 error", title="k = 8")
    axes[1, 0].set(xlabel="k", ylabel="relative L2 error", title="Eight unknowns per wavelength")
    axes[1, 1].set(xlabel="unknowns", ylabel="relative jump", title="Largest jump of the gradient")
    for ax in axes[0, 0], axes[1, 1]:
        ax.tick_params(which="minor", labelbottom=False)
    figure.legend(loc="outside upper center", ncols=len(ELEMENTS))
    figure.savefig("lagrange_comparison.png", dpi=90)
    return results


if __name__ == "__main__":
    main(2 if "--quick" in sys.argv else None)
