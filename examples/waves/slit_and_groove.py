"""
How much more light passes a slit beside a groove?
==================================================

This is the benchmark of Burger and others (arXiv 1310.2732). Lengths are in nm, and H points along
the slit. The groove launches a surface plasmon, which arrives at the slit in phase with the light.
"""

import matplotlib.pyplot as plt
import numpy as np

import skfem_bspline as sb

air, silver, glass = (sb.Material.from_permittivity(e, "Hz") for e in (1, -33.22 + 1.17j, 2.25))
film = sb.Layers([air, silver, glass], heights=[0, -400])
slit, groove = sb.Rectangle((-50, -400), (50, 0)), sb.Rectangle((-550, -100), (-450, 0))
detector = [(-100, -800), (100, -800)]

grooved, plain = (
    sb.scatter([(cut, air) for cut in cuts], 2 * np.pi / 852, background=film, tolerance=1e-6)
    for cuts in ([slit, groove], [slit])
)
gain = grooved.flux(detector) / plain.flux(detector)
print(f"the groove multiplies the flux by {gain:.7f}; published: 2.1988259")

ax = grooved.plot(part="abs", box=((-1200, -1000), (800, 600)))
ax.plot(*np.transpose(detector), "w")
ax.set(title="$H_z$, and the detector", xlabel="x / nm", ylabel="y / nm")
plt.savefig("slit_and_groove.png")
