"""The disk problem in NGSolve (extra `benchmark`) and in stock scikit-fem."""

import numpy as np
import skfem
from harness import DISK, PML, Run, disk_error, peak_gigabytes, timed

from skfem_bspline import DiskSeries, scattering_mesh


def netgen_mesh(size, order):
    """Mesh the same geometry, with edges on the layer's lines, and curve it to the full order."""
    import ngsolve as ng
    from netgen import occ

    hole = occ.Circle((0, 0), 2).Face()
    hole.edges.name = "obstacle"
    spans, faces = [(-5, 2), (-3, 6), (3, 2)], []
    for x, width in spans:
        for y, height in spans:
            face = occ.MoveTo(x, y).Rectangle(width, height).Face() - hole
            face.faces.name = "interior" if width == height == 6 else "pml"
            faces.append(face)
    shape = occ.Glue(faces)
    for edge in shape.edges:
        if max(abs(edge.center.x), abs(edge.center.y)) > 4.999:
            edge.name = "outer"
    return ng.Mesh(occ.OCCGeometry(shape, dim=2).GenerateMesh(maxh=size)).Curve(order)


def solve_in_ngsolve(mesh, k, order):
    """Static condensation, symmetric sparse Cholesky and all cores; constants outside the layer."""
    import ngsolve as ng

    def gamma(coordinate):
        t = (ng.IfPos(coordinate, coordinate, -coordinate) - 3) / 2
        return 1 + 1j * ng.IfPos(t, 13 * t * t * t * t, 0)

    with ng.TaskManager():
        space = ng.H1(mesh, order=order, complex=True, dirichlet="obstacle|outer")
        u, v = space.TnT()
        gx, gy = gamma(ng.x), gamma(ng.y)
        weights = ng.CF((gy / gx, 0, 0, gx / gy), dims=(2, 2))
        form = ng.BilinearForm(space, symmetric=True, condense=True)
        form += (ng.grad(u) * ng.grad(v) - k**2 * u * v) * ng.dx("interior")
        form += ((weights * ng.grad(u)) * ng.grad(v) - k**2 * gx * gy * u * v) * ng.dx("pml")
        form.Assemble()
        field = ng.GridFunction(space)
        field.Set(-ng.exp(1j * k * ng.x), definedon=mesh.Boundaries("obstacle"))
        residual = (-form.mat * field.vec).Evaluate()
        inverse = form.mat.Inverse(space.FreeDofs(coupling=True), inverse="sparsecholesky")
        field.vec.data += inverse * residual
        field.vec.data += form.harmonic_extension * field.vec
    return field


def run_ngsolve(k, order, size):
    import ngsolve as ng

    ng.SetHeapSize(100_000_000)
    solve_in_ngsolve(netgen_mesh(1.0, 3), 2.0, 3)
    mesh = netgen_mesh(size, order)
    seconds, field = timed(lambda: solve_in_ngsolve(mesh, k, order), 3 if k < 20 else 1)
    gigabytes = peak_gigabytes()
    error = disk_error(lambda x: field(mesh(*x))[:, 0], k)
    return Run(order, size, mesh.ne, seconds, error, gigabytes)


def naive_pml_form(k):
    """Return the layer's form as a scikit-fem user would write it."""

    @skfem.BilinearForm(dtype=np.complex128)
    def form(u, v, w):
        gx, gy = 1 + 13j * (np.maximum(np.abs(w.x) - 3, 0) / 2) ** 4
        return (
            gy / gx * u.grad[0] * v.grad[0]
            + gx / gy * u.grad[1] * v.grad[1]
            - k**2 * gx * gy * u * v
        )

    return form


def run_scikit_fem(k, _degree, size):
    """P4 has no curved edges of its order, so it is given the exact solution on the polygon."""
    polygon, exact = scattering_mesh([DISK], PML, size, curved=False), DiskSeries(DISK, k)
    mesh = skfem.MeshTri(polygon.p, polygon.t, polygon.boundaries)

    def solve():
        basis = skfem.Basis(mesh, skfem.ElementTriP4())
        u, wall = basis.zeros(complex), basis.get_dofs("obstacle").all()
        u[wall] = exact(basis.doflocs[:, wall])
        A = naive_pml_form(k).assemble(basis)
        return basis, skfem.solve(*skfem.condense(A, 0 * u, x=u, D=basis.get_dofs()))

    seconds, (basis, u) = timed(solve)
    x = np.asarray(basis.global_coordinates())
    dx, truth = basis.dx * (PML.depth(x) < 0), exact(x)
    error = np.sqrt(
        (abs(basis.interpolate(u) - truth) ** 2 * dx).sum() / (abs(truth) ** 2 * dx).sum()
    )
    return Run(4, size, mesh.nelements, seconds, error, peak_gigabytes())
