"""A user's own forms on `SplineSpace`, against the easiest case of the same size.

Usage: python engine.py [FOLDER]. With the folder of another checkout, only waves are measured, with
its `solve_helmholtz` too.
"""

import os
import sys
from unittest.mock import patch

import numpy as np
import skfem
from harness import DISK, PML, Run, disk_error, isolated, peak_gigabytes, run_splines, timed
from skfem.helpers import dot, grad
from skfem.models import laplace, mass, unit_load

import skfem_bspline as sb

TRIANGLES = 10_000
convection = skfem.BilinearForm(lambda u, v, _: dot(grad(u), grad(v)) + 20 * u.grad[0] * v)


def users_program(mesh, k, degree, smoothness):
    basis = sb.SplineBasis(mesh, sb.ElementTriSpline(degree, smoothness))
    walls = {"obstacle": lambda x: -np.exp(1j * k * x[0]), "outer": 0.0}
    space = sb.SplineSpace(basis, dirichlet=walls)
    return basis.interpolator(space.factorize(sb.helmholtz_form(k, PML)).solve())


def run_user(k, degree, size, smoothness):
    users_program(sb.scattering_mesh([DISK], PML, 1.0), 2.0, 5, 1)
    mesh = sb.scattering_mesh([DISK], PML, size)
    seconds, spline = timed(lambda: users_program(mesh, k, degree, smoothness))
    gigabytes = peak_gigabytes()
    return Run(degree, size, mesh.nelements, seconds, disk_error(spline, k), gigabytes)


def run_other_checkout(*arguments):
    with patch.object(sys, "path", [os.path.abspath(sys.argv[1]), *sys.path]):
        return isolated(run_splines, *arguments)


def compare_waves():
    print("| smoothness | program | error | seconds | peak GB | time, memory to solve_helmholtz |")
    print("|---" * 6 + "|")
    programs = {
        "solve_helmholtz": lambda *arguments: isolated(run_splines, *arguments),
        "a user's forms": lambda *arguments: isolated(run_user, *arguments),
    } | ({"the other checkout": run_other_checkout} if sys.argv[1:] else {})
    for smoothness in (0, 1):
        rounds = [[run(100, 14, 0.125, smoothness) for run in programs.values()] for _ in range(2)]
        runs = [min(own, key=lambda run: run.seconds) for own in zip(*rounds)]
        for name, run in zip(programs, runs):
            print(
                f"| {smoothness} | {name} | {run.error:.1e} | {run.seconds:.1f} "
                f"| {run.gigabytes:.2f} | {run.seconds / runs[0].seconds:.2f}, "
                f"{run.gigabytes / runs[0].gigabytes:.2f} |"
            )


def from_forms(basis, form):
    return sb.SplineSpace(basis, dirichlet=0.0).factorize(form).solve(unit_load)


def from_matrices(basis, form):
    system = sb.constrain(sb.assemble(form, basis), sb.assemble(unit_load, basis), basis, 0.0)
    return skfem.solve(*system, solver=sb.solver_dissection())


def compare_systems():
    curved = sb.scattering_mesh([], sb.Disk((0, 0), 1.0), (7.4 / TRIANGLES) ** 0.5)
    straight = skfem.MeshTri(curved.p, curved.t)
    grid = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, round((TRIANGLES / 2) ** 0.5) + 1)] * 2)
    groups = [
        {
            "Poisson, S^1_5, straight": (straight, 5, 1, laplace),
            "curved": (curved, 5, 1, laplace),
            "straight, with convection": (straight, 5, 1, convection),
            "curved, with convection": (curved, 5, 1, convection),
        },
        {"Poisson, S^2_9": (grid, 9, 2, laplace), "S^2_8": (grid, 8, 2, laplace)},
    ]

    def seconds(road, mesh, degree, r, form):
        return timed(lambda: road(sb.SplineBasis(mesh, sb.ElementTriSpline(degree, r)), form), 3)[0]

    print("| problem | `SplineSpace`, seconds | ratio | `constrain`, seconds | ratio |")
    print("|---" * 5 + "|")
    for group in groups:
        times = [
            [seconds(road, *case) for road in (from_forms, from_matrices)]
            for case in group.values()
        ]
        for name, own in zip(group, times):
            cells = (f"{t:.2f} | {t / first:.2f}" for t, first in zip(own, times[0]))
            print(f"| {name} | {' | '.join(cells)} |")


def compare_time_steps(refinements):
    basis = sb.SplineBasis(skfem.MeshTri().refined(refinements), sb.ElementTriSpline(5, 1))
    M = sb.assemble(mass, basis)
    L, u = (
        M + 1e-3 * sb.assemble(laplace, basis),
        basis.project(lambda x: np.sin(np.pi * x).prod(0)),
    )
    factors = sb.SplineSpace(basis, dirichlet=0.0).factorize(L)
    kept, _ = timed(lambda: factors.solve(M @ u), 20)
    for name, solver in (("SuperLU", None), ("solver_dissection", sb.solver_dissection())):
        anew, _ = timed(
            lambda s=solver: skfem.solve(*sb.constrain(L, M @ u, basis, 0.0), solver=s), 2
        )
        print(
            f"{basis.nelems} triangles: a step takes {1e3 * kept:.1f} ms; constrain and {name} "
            f"take {anew / kept:.0f} times as long"
        )


if __name__ == "__main__":
    if not sys.argv[1:]:
        compare_systems()
        compare_time_steps(4)
        compare_time_steps(6)
    compare_waves()
