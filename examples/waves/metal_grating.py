"""
How does a deep metal grating share out the light?
==================================================

H points along the grooves. This is the case on which Fourier modal methods converge slowly. Lalanne
and Hugonin (JOSA A 17, 2000) give 0.84848 for the specular order at 30 degrees; a modal method
gives 0.8484817.
"""

import matplotlib.pyplot as plt
import numpy as np

import skfem_bspline as sb

metal = sb.Material.from_permittivity((0.22 + 6.71j) ** 2, "Hz")
ridge = (sb.Rectangle((-0.25, 0), (0.25, 1)), metal)
grating = {"k": 2 * np.pi, "period": 1.0, "background": sb.Layers([sb.Material(), metal], [0.0])}


def from_above(degrees):
    return sb.PlaneWave(np.radians(degrees - 90))


field = sb.scatter(ridge, incident=from_above(30), tolerance=1e-7, **grating)
found = field.efficiencies().reflected
print(f"order 0: {found[0]:.7f}, published 0.8484817; order -1: {found[-1]:.7f}, 0.1015555")

angles = np.arange(1, 90, 4)
fields = sb.scatter(ridge, incident=map(from_above, angles), tolerance=1e-3, **grating)
shares = [own.efficiencies() for own in fields]

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
field.plot(ax=left, part="abs").set(title="$H_z$ at 30 degrees")
for order in (0, -1):
    right.plot(angles, [own.reflected[order] for own in shares], ".-", label=f"order {order}")
right.plot(angles, [own.absorbed for own in shares], ".-", label="absorbed")
right.set(title="Efficiencies", xlabel="degrees from the normal", ylabel="share of the power")
right.legend()
plt.savefig("metal_grating.png")
