"""
How much light does the end of a slab guide reflect?
====================================================

Lengths are in micrometres, and E points along z. Fresnel's formula with the effective index gives
only 0.305, since the mode is a bundle of directions. The port runs into the PML above and below.
"""

import matplotlib.pyplot as plt
import numpy as np

import skfem_bspline as sb

pml = sb.CartesianPML(((-1, -1.2), (0.8, 1.2)), ((-1, -2), (2, 2)), strength=8, order=2)
cladding = sb.Rectangle((-2, -3), (0, 3), name="cladding")
core = sb.Rectangle((-2, -0.125), (0, 0.125), name="core")
mesh = sb.scattering_mesh(
    [], pml, lambda x: np.where(x[0] < 0.01, 0.18, 0.4), inclusions=[cladding, core], grading=1
).with_boundaries({"in": lambda x: np.isclose(x[0], -1)})

materials = {"cladding": sb.Material(3.24), "core": sb.Material(3.6)}
S = sb.s_parameters(mesh, 2 * np.pi / 0.86, ports=["in"], pml=pml, materials=materials)
index, reflected = S.modes[0].effective_index.real, abs(S.matrix[0, 0]) ** 2
print(f"effective index {index:.9f}; the slab's dispersion relation gives 3.463832742")
print(f"reflected power {reflected:.4f}; the reference value is 0.4148")

S.fields[0].plot().set(title="$E_z$ at the facet", xlabel="x / µm", ylabel="y / µm")
plt.savefig("waveguide_facet.png")
