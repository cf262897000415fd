"""Meshes of tetrahedra for the tests, made by gmsh and without the reader."""

from functools import cache

import gmsh
import numpy as np
import skfem

from skfem_bspline import ElementTetSpline, MeshTetCurved, SplineBasis
from skfem_bspline.bernstein.indices import position
from skfem_bspline.meshing.tetrahedra.curved_mesh import through_nodes


def meshed(add_solid, size, order=1):
    """Return the mesh of what a function adds to gmsh.model.occ."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        add_solid(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeMin", size)
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.model.mesh.generate(3)
        gmsh.model.mesh.setOrder(order)
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        (kind,), _, (nodes,) = gmsh.model.mesh.getElements(3)
        reference = gmsh.model.mesh.getElementProperties(kind)[4].reshape(-1, 3)
    finally:
        gmsh.finalize()
    points = np.zeros((3, int(tags.max()) + 1))
    points[:, tags] = coordinates.reshape(-1, 3).T
    nodes = nodes.reshape(-1, len(reference))
    vertices, cells = np.unique(nodes[:, :4], return_inverse=True)
    mesh = MeshTetCurved(points[:, vertices].copy(), cells.reshape(-1, 4).T.copy())
    indices = np.rint(order * np.c_[1 - reference.sum(axis=1), reference]).astype(int)
    return through_nodes(mesh, points[:, nodes[:, position(indices).argsort()]], 1e-12)


@cache
def ball(size, order):
    return meshed(lambda occ: occ.addSphere(0, 0, 0, 1), size, order)


@cache
def cube(size):
    return meshed(lambda occ: occ.addBox(0, 0, 0, 1, 1, 1), size).with_defaults()


@cache
def cylinder(size, order):
    """Return the cylinder of radius 1 from z = 0 to 1, with its boundaries named."""
    mesh = meshed(lambda occ: occ.addCylinder(0, 0, 0, 0, 0, 1, 1), size, order)
    return mesh.with_boundaries(
        {
            "base": lambda x: np.isclose(x[2], 0),
            "lid": lambda x: np.isclose(x[2], 1),
            "mantle": lambda x: np.abs(x[2] - 0.5) < 0.499,
        }
    )


def grid(cells):
    """Return the unit cube, cut into 6 * cells^3 tetrahedra, with its sides named."""
    return skfem.MeshTet.init_tensor(*[np.linspace(0, 1, cells + 1)] * 3).with_defaults()


def shuffled(mesh):
    """Return a straight mesh with the vertices of each cell in a random order."""
    cells = np.random.default_rng(0).permuted(mesh.t, axis=0)
    return skfem.MeshTet(mesh.p, cells).with_defaults()


def scalars(mesh, degree, r, **options):
    return SplineBasis(mesh, ElementTetSpline(degree, r), **options)


def vectors(mesh, degree, r, **options):
    return SplineBasis(mesh, skfem.ElementVector(ElementTetSpline(degree, r)), **options)


def l2_error(basis, u, truth):
    gaps = np.asarray(basis.interpolate(u)) - truth(np.asarray(basis.global_coordinates()))
    return np.sqrt((np.abs(gaps) ** 2 * basis.dx).sum())


def gradient_jump(basis, u):
    """Return the largest jump of the gradient on inner faces, over its largest value there."""
    first, second = (
        skfem.InteriorFacetBasis(basis.mesh, basis.elem, side=side, intorder=3).interpolate(u).grad
        for side in (0, 1)
    )
    return np.abs(first - second).max() / np.abs(first).max()


def wave(x):
    """Return a function with -laplace(u) = 14 u."""
    return np.sin(x[0] + 2 * x[1] + 3 * x[2] + 0.5)


wave_load = skfem.LinearForm(lambda v, w: 14 * wave(w.x) * v)
