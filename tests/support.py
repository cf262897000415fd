"""Meshes, forms and measures that several test files use."""

from contextlib import contextmanager

import gmsh
import numpy as np
import pygmsh
import skfem
from scipy.spatial import Delaunay
from skfem.helpers import dd, ddot, dot, grad
from skfem.models import laplace

from skfem_bspline import (
    CartesianPML,
    Curve,
    Disk,
    ElementTriSpline,
    PlaneWave,
    RadialPML,
    SoundSoft,
    SplineBasis,
    assemble,
    constrain,
    read_mesh,
)

LOW_DEGREE = "ignore:Splines of degree"
COARSE = "ignore:The mesh has only"
KITE = Curve(lambda t: np.array([np.cos(t) + 0.65 * np.cos(2 * t) - 0.65, 1.5 * np.sin(t)]))
UNIT_DISK = Disk((0, 0), 1.0, name="disk")
SMALL_PML = CartesianPML(1.6, 3.0, strength=12.0, order=2)
SOFT = {"pml": SMALL_PML, "incident": PlaneWave(0.0), "boundaries": {"obstacle": SoundSoft()}}
ELL = np.array([-1 - 1j, 1 - 1j, 1 - 0.2j, 0.1 - 0.2j, 0.1 + 1j, -1 + 1j])
ANGLES = np.linspace(0, 2 * np.pi, 25)

plate = skfem.BilinearForm(lambda u, v, _: ddot(dd(u), dd(v)))
convection = skfem.BilinearForm(lambda u, v, _: dot(grad(u), grad(v)) + 5 * u.grad[0] * v)


def spline_basis(mesh, degree, r, **options):
    return SplineBasis(mesh, ElementTriSpline(degree, r), **options)


def random_mesh(seed, cells=3):
    """A jittered grid, with the vertices of each triangle in a random order."""
    rng = np.random.default_rng(seed)
    points = np.array(np.meshgrid(*[np.linspace(0, 1, cells + 1)] * 2)).reshape(2, -1)
    points += rng.uniform(-0.3, 0.3, points.shape) / cells * (points % 1 > 0)
    triangles = rng.permuted(Delaunay(points.T).simplices, axis=1).T
    return skfem.MeshTri(points, np.ascontiguousarray(triangles), sort_t=False)


def square_frame(cells):
    """[-5, 5]^2 less [-1, 1]^2, on a grid with `cells` per unit."""
    grid = np.linspace(-5, 5, 10 * cells + 1)
    mesh = skfem.MeshTri.init_tensor(grid, grid).remove_elements(lambda x: abs(x).max(axis=0) < 1)
    return mesh.with_boundaries({"obstacle": lambda x: abs(x).max(axis=0) < 2})


def scripted(folder, corners, pml, is_hole, size=2.5):
    """Return gmsh's coarse mesh of a polygon in a layer; a round one has straight edges."""
    with pygmsh.geo.Geometry() as geometry:

        def outline(radius, **options):
            if isinstance(pml, RadialPML):
                return geometry.add_circle((0, 0), radius, size, **options)
            return geometry.add_rectangle(-radius, radius, -radius, radius, 0, size, **options)

        body = geometry.add_polygon([(z.real, z.imag) for z in corners], size, None, not is_hole)
        inner = outline(2.0, holes=[body.curve_loop])
        outer = outline(5.0, holes=[inner.curve_loop])
        surfaces = [getattr(part, "plane_surface", None) or part.surface for part in (inner, outer)]
        geometry.add_physical(surfaces[0], "air")
        geometry.add_physical(surfaces[1], "pml")
        geometry.add_physical(body.curves if is_hole else body.surface, "body")
        geometry.generate_mesh(dim=2)
        pygmsh.write(str(folder / "coarse.msh"))
    return read_mesh(folder / "coarse.msh")


def area(mesh, subdomain=None):
    return spline_basis(mesh, 6, 0, elements=subdomain).dx.sum()


def length(mesh, boundary):
    return skfem.FacetBasis(mesh, skfem.ElementTriP1(), facets=boundary, intorder=20).dx.sum()


def extinction(field, incidence=0.0):
    """Return the extinction of a unit plane wave by the optical theorem."""
    return -np.sqrt(8 * np.pi / field.k) * (np.exp(0.25j * np.pi) * field.far_field(incidence)).real


def misfit(found, truth):
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


def far_error(field, pattern):
    return np.abs(field.far_field(ANGLES) - pattern).max() / np.abs(pattern).max()


def l2_error(basis, u, exact):
    misfit = basis.interpolate(u) - exact(np.asarray(basis.global_coordinates()))
    return np.sqrt((np.abs(misfit) ** 2 * basis.dx).sum())


def poisson(basis, source, solver=None, **conditions):
    load = assemble(skfem.LinearForm(lambda v, w: source(w.x) * v), basis)
    return skfem.solve(
        *constrain(assemble(laplace, basis), load, basis, **conditions), solver=solver
    )


def largest_jump(basis, u, order, facets=None):
    """The largest jump of a derivative of that order, relative to its size, without using H."""
    mesh, element = basis.mesh, basis.elem
    facets = np.flatnonzero(mesh.f2t[1] >= 0) if facets is None else facets
    t = np.linspace(0, 1, 5)
    start, end = mesh.p[:, mesh.facets[:, facets], None].swapaxes(0, 1)
    x = start + (end - start) * t
    # Each piece is a polynomial in x and y; recover it in monomials and differentiate those.
    powers = [(i, j) for i in range(element.degree + 1) for j in range(element.degree + 1 - i)]
    X = element.doflocs.T
    table = np.array([element.lbasis(X, i)[0] for i in range(len(powers))])
    monomials = np.array([(X[0] - 1 / 3) ** i * (X[1] - 1 / 3) ** j for i, j in powers])
    pieces = np.linalg.solve(monomials.T, (u.reshape(mesh.nelements, -1) @ table).T)
    mapping, sides = skfem.MappingAffine(mesh), []
    for triangles in mesh.f2t[:, facets]:
        series = np.zeros((element.degree + 1, element.degree + 1, len(facets)), dtype=u.dtype)
        series[tuple(np.transpose(powers))] = pieces[:, triangles]
        normal = np.array([(end - start)[1, :, 0], -(end - start)[0, :, 0]])
        direction = np.einsum(
            "ijt,jt->it", mapping.invA[:, :, triangles], normal / np.hypot(*normal)
        )
        for _ in range(order):
            dX = np.pad(np.polynomial.polynomial.polyder(series, axis=0), ((0, 1), (0, 0), (0, 0)))
            dY = np.pad(np.polynomial.polynomial.polyder(series, axis=1), ((0, 0), (0, 1), (0, 0)))
            series = direction[0] * dX + direction[1] * dY
        Y = mapping.invF(x, triangles) - 1 / 3
        sides.append(sum(series[i, j, :, None] * Y[0] ** i * Y[1] ** j for i, j in powers))
    return np.abs(sides[0] - sides[1]).max() / np.abs(sides[0]).max()


@contextmanager
def gmsh_running():
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        yield gmsh.model
    finally:
        gmsh.finalize()
