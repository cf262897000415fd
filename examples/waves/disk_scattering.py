"""
How does a disk scatter a plane wave?
=====================================

Here every choice is made by hand: the layer, the mesh and the degree. The series is the truth.
"""

from skfem_bspline import (
    CartesianPML,
    Disk,
    DiskSeries,
    PlaneWave,
    SoundSoft,
    relative_errors,
    scattering_mesh,
    solve_helmholtz,
)

k = 8.0
disk = Disk((0, 0), 2.0)
pml = CartesianPML(inner=3.0, outer=5.0)
mesh = scattering_mesh([disk], pml, size=0.55)
field = solve_helmholtz(
    mesh,
    k,
    pml=pml,
    degree=10,
    smoothness=1,
    incident=PlaneWave(angle=0.0),
    boundaries={"obstacle": SoundSoft()},
)
errors = relative_errors(field, DiskSeries(disk, k))
print(f"{mesh.nelements} triangles: L2 error {errors.l2:.1e}, H1 error {errors.h1:.1e}")

ax = field.plot()
ax.set_title(f"Sound-soft disk, k = {k:g}, $C^1$ splines of degree 10")
ax.figure.savefig("disk_scattering.png", dpi=130, bbox_inches="tight")
print("saved disk_scattering.png")
