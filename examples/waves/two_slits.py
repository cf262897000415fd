"""
Where are Young's fringes behind narrow slits?
==============================================

A plane wave meets a thin, soft screen with two slits. Far away, the dark fringes should lie near
sin(angle) = (m + 1/2) wavelength / distance.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import argrelmin

import skfem_bspline as sb

k, distance = 2 * np.pi, 3.0
slit = sb.Rectangle((-1, -0.5), (1, 0.5))
whole = sb.Screen([(0, -6), (0, 6)])
screen = whole - slit.translated((0, distance / 2)) - slit.translated((0, -distance / 2))
field = sb.scatter(screen, k, tolerance=1e-4)

# The screen is finite. Taking away the field of a whole one leaves what the slits let through.
angles = np.radians(np.linspace(-60, 60, 1201))
through = np.abs(field.far_field(angles) - sb.scatter(whole, k, tolerance=1e-4).far_field(angles))
dark = angles[argrelmin(through)]
for m, angle in enumerate(dark[dark > 0][:2]):
    young = np.arcsin((m + 0.5) / distance)
    print(f"dark fringe at {np.degrees(angle):.1f} degrees; Young: {np.degrees(young):.1f}")

_, (near, far) = plt.subplots(1, 2, figsize=(10, 4.5), layout="constrained")
field.plot(ax=near, part="abs", box=((-2, -5), (8, 5)), resolution=250)
near.set(title="Two slits in a screen", xlabel="x / wavelength", ylabel="y / wavelength")
far.plot(np.degrees(angles), through**2)
far.set(title="What the slits let through", xlabel="angle in degrees", ylabel="intensity, |F|²")
plt.savefig("two_slits.png", dpi=150)
