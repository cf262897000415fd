"""
Where does a lens from pygmsh focus?
====================================

The geometry is scripted in Python, and the field goes to a picture and a file for ParaView.
"""

import gmsh
import numpy as np
import pygmsh

from skfem_bspline import CartesianPML, Material, PlaneWave, read_mesh, solve_helmholtz

with pygmsh.occ.Geometry() as geometry:
    gmsh.option.setNumber("General.Terminal", 0)
    geometry.characteristic_length_max = 0.45
    (lens,) = geometry.boolean_intersection([geometry.add_disk((x, 0), 3.0) for x in (-2.4, 2.4)])
    # Three rectangles cut the frame along the lines where the layer's coefficients kink.
    rectangles = [
        geometry.add_rectangle((x, y, 0), width, height)
        for x, y, width, height in ((-3, -4, 10, 8), (-1.5, -4, 7, 8), (-3, -2.5, 10, 5))
    ]
    geometry.boolean_fragments(rectangles, [lens])
    geometry.add_physical(lens, "lens")
    content = geometry.generate_mesh(dim=2, order=6)

mesh = read_mesh(content)
pml = CartesianPML(inner=((-1.5, -2.5), (5.5, 2.5)), outer=((-3, -4), (7, 4)))
field = solve_helmholtz(
    mesh, 10.0, pml=pml, incident=PlaneWave(0.0), materials={"lens": Material(index=1.5)}
)

x = np.linspace(0.7, 5.5, 200)
amplitude = np.abs(field.total([x, 0 * x]))
print(f"the focus is at x = {x[amplitude.argmax()]:.2f}, with the amplitude {amplitude.max():.2f}")
ax = field.plot(part="abs")
ax.set_title("A lens of index 1.5")
ax.figure.savefig("pygmsh_lens.png", dpi=130, bbox_inches="tight")
field.save("pygmsh_lens.vtu")
