"""The disk problem in NGSolve (extra `benchmark`) and in stock scikit-fem."""

from functools import reduce
from itertools import product
from operator import mul

import numpy as np
import skfem
from harness import DISK, PML, Run, disk_error, peak_gigabytes, timed

from skfem_bspline import CartesianPML, DiskSeries, RadialPML, scattering_mesh


def netgen_mesh(pml, size, order, radius=DISK.radius):
    """Mesh a disk within one of our layers, round or square, with edges on its lines."""
    import ngsolve as ng
    from netgen import occ

    hole = occ.Circle((0, 0), radius).Face()
    hole.edges.name = "obstacle"
    if isinstance(pml, RadialPML):
        inner, outer = (occ.Circle((0, 0), r).Face() for r in (pml.inner, pml.outer))
        outer.edges.name = "outer"
        faces = [(inner - hole, "interior"), (outer - inner, "pml")]
    else:
        a, b = pml.inner[1, 0], pml.outer[1, 0]
        spans = [(-b, b - a), (-a, 2 * a), (a, b - a)]
        faces = [
            (occ.MoveTo(x, y).Rectangle(w, h).Face() - hole, "interior" if x == y == -a else "pml")
            for (x, w), (y, h) in product(spans, spans)
        ]
    for face, name in faces:
        face.faces.name = name
    shape = occ.Glue([face for face, _ in faces])
    for edge in shape.edges if isinstance(pml, CartesianPML) else ():
        if max(abs(edge.center.x), abs(edge.center.y)) > b - 1e-6:
            edge.name = "outer"
    return ng.Mesh(occ.OCCGeometry(shape, dim=2).GenerateMesh(maxh=size)).Curve(order)


def layer_weights(pml):
    """Return the A and the J of a centred layer, as coefficient functions."""
    import ngsolve as ng

    def profile(distance, inner, outer):
        t = (distance - inner) / (outer - inner)
        sigma = pml.strength * reduce(mul, [t] * pml.order)
        return ng.IfPos(t, sigma, 0), sigma * t * (outer - inner) / (pml.order + 1)

    if isinstance(pml, CartesianPML):
        ends = pml.inner[1, 0], pml.outer[1, 0]
        gx, gy = (1 + 1j * profile(ng.IfPos(x, x, -x), *ends)[0] for x in (ng.x, ng.y))
        return ng.CF((gy / gx, 0, 0, gx / gy), dims=(2, 2)), gx * gy
    r = ng.sqrt(ng.x * ng.x + ng.y * ng.y)
    sigma, integral = profile(r, pml.inner, pml.outer)
    radial, around, e = 1 + 1j * sigma, 1 + 1j * integral / r, ng.CF((ng.x, ng.y)) / r
    weights = radial / around * ng.Id(2) + (around / radial - radial / around) * ng.OuterProduct(
        e, e
    )
    return weights, radial * around


def solve_in_ngsolve(mesh, pml, k, order):
    """Static condensation, symmetric sparse Cholesky and all cores; constants outside the layer."""
    import ngsolve as ng

    with ng.TaskManager():
        space = ng.H1(mesh, order=order, complex=True, dirichlet="obstacle|outer")
        u, v = space.TnT()
        weights, jacobian = layer_weights(pml)
        form = ng.BilinearForm(space, symmetric=True, condense=True)
        form += (ng.grad(u) * ng.grad(v) - k**2 * u * v) * ng.dx("interior")
        form += ((weights * ng.grad(u)) * ng.grad(v) - k**2 * jacobian * u * v) * ng.dx("pml")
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
    solve_in_ngsolve(netgen_mesh(PML, 1.0, 3), PML, 2.0, 3)
    mesh = netgen_mesh(PML, size, order)
    seconds, field = timed(lambda: solve_in_ngsolve(mesh, PML, k, order), 3 if k < 20 else 1)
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
