"""
Where is a tuning fork stressed?
================================

A steel fork, scripted in pygmsh, is clamped at its foot. In its third mode the tines swing against
each other, and sound the A. With C^1 splines on tetrahedra the stress is continuous as it is, with
no averaging. At the sharp inner corners the true stress is infinite, so no mesh settles it there.
"""

import gmsh
import matplotlib.pyplot as plt
import numpy as np
import pygmsh
import skfem
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from skfem.helpers import ddot, dot, sym_grad, trace
from skfem.models.elasticity import lame_parameters, linear_elasticity, linear_stress

from skfem_bspline import ElementTetSpline, SplineBasis, SplineSpace, read_mesh, save_vtu

STEEL, DENSITY = lame_parameters(210e3, 0.3), 7.85e-9  # in millimetres, tonnes and seconds
half = [(2.5, 0), (2.5, 15), (8, 21), (8, 111), (4, 111), (4, 27)]
outline = [*half, (0, 24), *[(-x, z) for x, z in reversed(half)]]

with pygmsh.geo.Geometry() as geometry:
    gmsh.option.setNumber("General.Terminal", 0)
    profile = geometry.add_polygon([(x, 0, z) for x, z in outline], mesh_size=15)
    _, body, sides = geometry.extrude(profile, (0, 6, 0))
    geometry.add_physical(body, "steel")
    geometry.add_physical(sides[-1], "foot")
    mesh = read_mesh(geometry.generate_mesh(dim=3))


@skfem.BilinearForm
def inertia(u, v, _):
    return DENSITY * dot(u, v)


def stress(u):
    return linear_stress(*STEEL)(sym_grad(u))


def von_mises(u):
    sigma = stress(u)
    return np.sqrt(1.5 * ddot(sigma, sigma) - 0.5 * trace(sigma) ** 2)


# Both sides of the inner faces. Coefficients mean the same at any smoothness, so one pair serves.
pieces = skfem.ElementVector(ElementTetSpline(degree=6, smoothness=-1))
faces = [skfem.InteriorFacetBasis(mesh, pieces, side=side, intorder=2) for side in (0, 1)]

frequencies, jumps = {}, {}
for r in (0, 1):  # C^0 is only for comparison
    basis = SplineBasis(mesh, skfem.ElementVector(ElementTetSpline(degree=6, smoothness=r)))
    space = SplineSpace(basis, dirichlet={"foot": 0.0})
    values, modes = space.eigen(linear_elasticity(*STEEL), inertia, count=4)
    frequencies[r] = np.sqrt(values) / (2 * np.pi)
    tip = basis.interpolator(modes[:, 2])([8.0, 3.0, 111.0])
    mode = 0.1 * modes[:, 2] / tip[0]

    near, far = (stress(side.interpolate(mode)) for side in faces)
    jumps[r] = np.abs(near - far).max() / np.abs(near).max()
    print(f"C^{r}: {frequencies[r].round(1)} Hz; relative jump of the stress {jumps[r]:.0e}")

# The file for ParaView holds the C^1 mode, and the spline closest to its von Mises stress.
scalar = basis.with_element(ElementTetSpline(degree=6, smoothness=0))
both = np.concatenate([mode, scalar.project(von_mises(basis.interpolate(mode)))])
save_vtu("tuning_fork.vtu", [basis, scalar], {("displacement", "von_mises"): both})

# To draw the surface, cut each face into small triangles, and evaluate the mode at their corners.
small = skfem.MeshTri.init_refdom().refined(4)
surface = basis.boundary(quadrature=(small.p, np.ones(small.nvertices)))
u = surface.interpolate(mode)
points = np.asarray(surface.global_coordinates() + 40 * u)
triangles = points[:, :, small.t].transpose(1, 3, 2, 0).reshape(-1, 3, 3)
colours = von_mises(u)[:, small.t].mean(axis=1).ravel()

figure = plt.figure(figsize=(9, 5.5))
ax = figure.add_axes((0, 0.15, 1, 0.78), projection="3d", proj_type="ortho", elev=48, azim=-68)
skin = Poly3DCollection(triangles[..., [2, 0, 1]], array=colours, cmap="turbo", antialiased=False)
ax.add_collection3d(skin).set_clip_on(False)
ax.set(xlim=(0, 111), ylim=(-13, 13), zlim=(0, 6), yticks=[-10, 0, 10], zticks=[])
ax.set_xlabel("z (mm)", labelpad=25)
ax.set_ylabel("x (mm)")
ax.set_box_aspect((111, 26, 6), zoom=1.55)
ax.set_title(f"{frequencies[1][2]:.0f} Hz: the tips move by 0.1 mm, drawn 40 times as far")
bar = figure.add_axes((0.25, 0.1, 0.5, 0.03), label="<colorbar>")
figure.colorbar(skin, bar, label="von Mises stress (MPa)", orientation="horizontal")
figure.savefig("tuning_fork.png", dpi=130)
