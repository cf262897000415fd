"""`assemble` against `form.assemble` at degree 8, and evaluating a spline at a million points."""

import numpy as np
import skfem
from harness import isolated, peak_gigabytes, timed
from peers import naive_pml_form
from skfem.models import laplace

from skfem_bspline import ElementTriSpline, SplineBasis, assemble


def grid_basis(cells, degree):
    grid = np.linspace(-5, 5, cells + 1)
    return SplineBasis(skfem.MeshTri.init_tensor(grid, grid), ElementTriSpline(degree, 1))


def compare(form):
    basis = grid_basis(20, 8)
    ours, matrix = timed(lambda: assemble(form, basis), 3)
    stock, expected = timed(lambda: form.assemble(basis), 2)
    difference = abs(matrix - expected).max() / abs(expected).max()
    return f"{ours:.3f} s, not {stock:.2f} s: {stock / ours:.0f} times; equal to {difference:.0e}"


def evaluate():
    basis, rng = grid_basis(142, 10), np.random.default_rng(0)
    spline, x = basis.interpolator(rng.random(basis.N)), rng.uniform(-5, 5, (2, 10**6))
    seconds, _ = timed(lambda: spline(x))
    return f"{basis.nelems} triangles of degree 10: {seconds:.1f} s, {peak_gigabytes():.2f} GB"


if __name__ == "__main__":
    print("a million points on", isolated(evaluate))
    print("Laplacian, 800 triangles:", compare(laplace))
    print("PML form, 800 triangles:", compare(naive_pml_form(8.0)))
