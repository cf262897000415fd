"""Splines on tetrahedra, against NGSolve, against scikit-fem's P2, and C^1 against C^0.

Run it with the names of some of the parts `ngsolve`, `lagrange` and `smooth`, or none for all. It
needs the extra `benchmark`. Netgen makes the meshes, so both programs get the same cells. Each time
is from the mesh to the solution, the shortest of a few, in a process of its own with all cores.
"""

import sys
from functools import partial

import numpy as np
import skfem
from harness import isolated, peak_gigabytes, timed
from skfem.models import laplace

import skfem_bspline as sb

REPEATS = 3
SIZES = {"cube": 0.125, "ball": 0.17}
"""The mesh sizes for about 3,000 cells."""
TARGET_ERROR = 1e-5


def exact(x, sin=np.sin):
    """Return a solution of -laplace(u) = 3 pi^2 u that vanishes on the unit cube's boundary."""
    return sin(np.pi * x[0]) * sin(np.pi * x[1]) * sin(np.pi * x[2])


load = skfem.LinearForm(lambda v, w: 3 * np.pi**2 * exact(w.x) * v)


def l2_error(basis, u):
    """Return the L2 error over that of zero, on a rule that is finer than the basis's."""
    from skfem_bspline.bernstein.quadrature import simplex_quadrature

    rule = simplex_quadrature(2 * basis.elem.maxdeg + 2, 3)
    squares = np.zeros(2)
    for cells in np.array_split(np.arange(basis.nelems), basis.nelems // 20_000 + 1):
        part = type(basis)(basis.mesh, basis.elem, elements=cells, quadrature=rule, dofs=basis.dofs)
        truth = exact(np.asarray(part.global_coordinates()))
        squares += [
            (part.dx * gap**2).sum() for gap in (np.asarray(part.interpolate(u)) - truth, truth)
        ]
    return float(np.sqrt(squares[0] / squares[1]))


def netgen_mesh(body, size, order):
    import ngsolve as ng
    from netgen import occ

    solid = occ.Box((0, 0, 0), (1, 1, 1)) if body == "cube" else occ.Sphere((0, 0, 0), 1)
    solid.faces.maxh = size if body == "cube" else 0.85 * size
    mesh = ng.Mesh(occ.OCCGeometry(solid).GenerateMesh(maxh=size))
    return mesh if body == "cube" else mesh.Curve(order)


def our_mesh(body, size, order):
    """Return Netgen's mesh as a `MeshTetCurved`, with the same curved faces."""
    import ngsolve as ng

    from skfem_bspline.bernstein.indices import multi_indices
    from skfem_bspline.meshing.tetrahedra.curved_mesh import through_nodes

    theirs = netgen_mesh(body, size, order)
    cells = np.array([[vertex.nr for vertex in cell.vertices] for cell in theirs.Elements()])
    mesh = sb.MeshTetCurved(theirs.ngmesh.Coordinates().T.copy(), cells.T.copy())
    # NGSolve's reference coordinates are the first three barycentric ones.
    points = list(map(tuple, multi_indices(order, 3)[:, :3] / order))
    mapped = theirs.MapToAllElements(ng.IntegrationRule(points, [1] * len(points)), ng.VOL)
    nodes = ng.CF((ng.x, ng.y, ng.z))(mapped).T.reshape(3, len(cells), -1)
    return through_nodes(mesh, nodes, 1e-12)


def run_ngsolve(body, degree):
    """Return the seconds, gigabytes and error, by static condensation and sparse Cholesky."""
    import ngsolve as ng

    ng.SetHeapSize(100_000_000)
    truth = exact((ng.x, ng.y, ng.z), ng.sin)

    def solve(mesh):
        with ng.TaskManager():
            space = ng.H1(mesh, order=degree, dirichlet=".*")
            u, v = space.TnT()
            form = ng.BilinearForm(space, symmetric=True, symmetric_storage=True, condense=True)
            form += ng.grad(u) * ng.grad(v) * ng.dx
            form.Assemble()
            rhs = ng.LinearForm(3 * np.pi**2 * truth * v * ng.dx).Assemble().vec
            field = ng.GridFunction(space)
            if body == "ball":
                field.Set(truth, ng.BND)
            rhs.data += form.harmonic_extension_trans * rhs
            inverse = form.mat.Inverse(space.FreeDofs(coupling=True), inverse="sparsecholesky")
            field.vec.data += inverse * (rhs - form.mat * field.vec).Evaluate()
            field.vec.data += form.harmonic_extension * field.vec
            field.vec.data += form.inner_solve * rhs
        return field

    solve(netgen_mesh(body, 0.5, degree))
    mesh = netgen_mesh(body, SIZES[body], degree)
    seconds, field = timed(lambda: solve(mesh), REPEATS)
    gigabytes = peak_gigabytes()
    squares = [ng.Integrate(gap**2, mesh, order=2 * degree + 2) for gap in (field - truth, truth)]
    return seconds, gigabytes, float(np.sqrt(squares[0] / squares[1]))


def solve_with_splines(mesh, degree, smoothness, data):
    basis = sb.SplineBasis(mesh.copy(), sb.ElementTetSpline(degree, smoothness))  # no caches
    return basis, sb.SplineSpace(basis, dirichlet=data).factorize(laplace).solve(load)


def run_splines(mesh, degree, smoothness=0, data=0.0):
    """Return the seconds, gigabytes and error."""
    from skfem_bspline.runtime.compiling import compile_from_now_on

    compile_from_now_on()
    solve_with_splines(sb.MeshTetCurved().refined(), degree, smoothness, data)
    seconds, found = timed(partial(solve_with_splines, mesh, degree, smoothness, data), REPEATS)
    return seconds, peak_gigabytes(), l2_error(*found)


def grid(cells):
    return skfem.MeshTet.init_tensor(*[np.linspace(0, 1, cells + 1)] * 3)


def run_p2(cells):
    """Return the seconds, gigabytes and error, with the faster of two iterative solvers.

    Those are conjugate gradients with scikit-fem's Jacobi preconditioner, and with PyAMG's. SuperLU
    takes minutes at a tenth of the size.
    """
    import pyamg

    def assembled(mesh):
        basis = skfem.Basis(mesh.copy(), skfem.ElementTetP2())
        stiffness = laplace.assemble(
            skfem.Basis(basis.mesh, basis.elem, intorder=2, dofs=basis.dofs)
        )
        return basis, skfem.condense(stiffness, load.assemble(basis), D=basis.get_dofs())

    def solved(preconditioner):
        solver = skfem.solver_iter_pcg(M=preconditioner(system[0]), rtol=1e-7)
        return skfem.solve(*system, solver=solver)

    assembling, (basis, system) = timed(partial(assembled, grid(cells)))
    choices = skfem.build_pc_diag, lambda A: pyamg.smoothed_aggregation_solver(A).aspreconditioner()
    solving, u = min((timed(partial(solved, choice)) for choice in choices), key=lambda run: run[0])
    return assembling + solving, peak_gigabytes(), l2_error(basis, u)


def report(label, run):
    print(f"{label:<42} {run[0]:7.2f} s {run[1]:5.2f} GB  error {run[2]:.1e}", flush=True)
    return np.array(run)


def against_ngsolve():
    for body, data in ("cube", 0.0), ("ball", exact):
        mesh = isolated(our_mesh, body, SIZES[body], 6)
        label = f"{body}, {mesh.nelements} cells, degree 6"
        # They take turns, so that both meet the same machine.
        rounds = [
            [isolated(run_ngsolve, body, 6), isolated(run_splines, mesh, 6, 0, data)]
            for _ in range(REPEATS)
        ]
        theirs, ours = map(
            report, (f"{label}, NGSolve", f"{label}, splines"), np.min(rounds, axis=0)
        )
        print("time {:.2f}, memory {:.2f} of NGSolve's\n".format(*ours / theirs))


def against_lagrange():
    """Give each the coarsest grid that reaches the error; P2's follows from its order, 3."""
    runs = []
    for degree in range(4, 11):
        for cells in range(1, 20):
            if l2_error(*solve_with_splines(grid(cells), degree, 0, 0.0)) <= TARGET_ERROR:
                run = isolated(run_splines, grid(cells), degree)
                runs.append(report(f"degree {degree}, {6 * cells**3} cells", run))
                break
    cells = int(np.ceil(16 * (run_p2(16)[2] / TARGET_ERROR) ** (1 / 3)))
    theirs = report(f"P2, {6 * cells**3} cells", isolated(run_p2, cells))
    print(f"P2 takes {theirs[0] / min(run[0] for run in runs):.0f} times as long as the best\n")


def smooth_against_continuous():
    """On the cube moved off its place, the solution does not vanish on the boundary."""
    cube = isolated(our_mesh, "cube", 0.163, 1)
    for mesh, data, kind in (cube, 0.0, "zero"), (cube.translated([0.3] * 3), exact, "other"):
        label = f"{mesh.nelements} cells, degree 7, {kind} data"
        continuous, smooth = (
            report(f"{label}, C^{r}", isolated(run_splines, mesh, 7, r, data)) for r in (0, 1)
        )
        print("time {:.1f}, memory {:.1f} times that of C^0\n".format(*smooth / continuous))


if __name__ == "__main__":
    parts = {
        "ngsolve": against_ngsolve,
        "lagrange": against_lagrange,
        "smooth": smooth_against_continuous,
    }
    for name in sys.argv[1:] or parts:
        parts[name]()
