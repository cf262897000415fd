"""
Which colours does a ring drop from its bus?
============================================

Lengths are in micrometres, and the core has the effective index of a silicon film. At a resonance,
the ring hands the light of the upper guide to the lower one. The rest is radiated by the bend.
"""

import matplotlib.pyplot as plt
import numpy as np

import skfem_bspline as sb

RADIUS, WIDTH, GAP = 1.5, 0.3, 0.1
core, oxide, bus = sb.Material(2.85), sb.Material(1.444), RADIUS + WIDTH + GAP

ring = sb.Guide(lambda t: RADIUS * np.array([np.cos(2 * np.pi * t), np.sin(2 * np.pi * t)]), WIDTH)
guides = [ring, *(sb.Guide([(-2, y), (2, y)], WIDTH) for y in (bus, -bus))]
places = {"in": (-2, bus), "through": (2, bus), "drop": (-2, -bus), "add": (2, -bus)}
ports = {name: ((x, y - 0.8), (x, y + 0.8)) for name, (x, y) in places.items()}
shapes = [(guide, core) for guide in guides]
options = {"ports": ports, "background": oxide, "tolerance": 1e-2, "smoothness": 0}

wavelengths = np.linspace(1.50, 1.56, 121)
spectrum = sb.sweep(
    shapes, 2 * np.pi / wavelengths, lambda S: (S["through", "in"], S["drop", "in"]), **options
)
through, drop = np.abs(spectrum).T ** 2
peak = wavelengths[drop.argmax()]
S = sb.s_parameters(shapes, 2 * np.pi / peak, **options)
print(f"at {peak:.4f} µm, {drop.max():.3f} is dropped; S is within {S.error_estimate:.0e}")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
left.plot(wavelengths, through, label="through")
left.plot(wavelengths, drop, label="drop")
left.set(title="The spectrum", xlabel="wavelength / µm", ylabel="share of the power")
left.legend()
S.fields[0].plot(ax=right).set(title=f"$E_z$ at {peak:.4f} µm", xlabel="x / µm", ylabel="y / µm")
plt.savefig("add_drop_ring.png")
