"""
How fast does an emitter on glass decay beside a gold wire?
===========================================================

A line of electric dipoles lies 5 nm above the glass and points at the wire, so H is along z. Its
decay rate is in proportion to the power that it emits. Close to the wire a growing share of that
heats the gold, and never becomes light. Lengths are in nm.
"""

import matplotlib.pyplot as plt
import numpy as np

import skfem_bspline as sb

k = 2 * np.pi / 633
gold, glass = (sb.Material.from_permittivity(eps, "Hz") for eps in (-11.7 + 1.26j, 2.25))
substrate = sb.Layers([sb.Material(), glass], heights=[0.0])
wire = sb.Rectangle((-80, 0), (0, 30), rounding=8), gold

gaps = np.geomspace(2, 300, 9)
emitters = [sb.PointSource((gap, 5), dipole=(0, 1)) for gap in gaps]  # p is across the current
fields = sb.scatter(wire, k, background=substrate, incident=emitters, tolerance=1e-3, smoothness=0)
bare = sb.scatter([], k, background=substrate, incident=emitters[0], tolerance=1e-3)

in_vacuum = k / 8
angles = (np.arange(2000) + 0.5) * np.pi / 1000
impedances = np.where(angles < np.pi, 1, 1 / 1.5)  # index / permittivity
rates = np.array([field.emitted_power() for field in fields]) / in_vacuum
patterns = np.array([field.far_field(angles, total=True) for field in fields])
light = 2 * np.pi * (impedances * np.abs(patterns) ** 2).mean(axis=1) / in_vacuum
heat = np.array([field.absorbed_power() for field in fields]) / in_vacuum
print(f"at {gaps[0]:.0f} nm: {rates[0]:.2f} times the rate in a vacuum, {light[0]:.2f} as light")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
left.loglog(gaps, rates, "o-", label="whole")
left.loglog(gaps, light, ".-", label="as light")
left.axhline(bare.emitted_power() / in_vacuum, color="0.6", label="on bare glass")
left.set(title="Decay rate", xlabel="gap / nm", ylabel="over that in a vacuum")
left.legend()
fields[3].plot(ax=right, gradient=True, decibels=True, box=((-120, -50), (70, 80)), resolution=400)
right.set(title=f"|E| for a gap of {gaps[3]:.0f} nm", xlabel="x / nm", ylabel="y / nm")
plt.savefig("emitter_decay_rate.png")
