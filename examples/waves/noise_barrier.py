"""
How much quieter is it behind a barrier on grass?
=================================================

The ground's impedance is that of Delany and Bazley's model. The insertion loss compares the level
at a listener with and without the barrier; the grass alone already takes out the middle octaves.
"""

import matplotlib.pyplot as plt
import numpy as np

import skfem_bspline as sb

SPEED, RESISTIVITY = 343.0, 200e3  # m / s, and Pa s / m^2
source, listener = (-5.0, 0.5), np.array([30.0, 1.5])


def grass(k):
    ratio = 1000 * (k * SPEED / (2 * np.pi)) / RESISTIVITY
    return sb.Impedance(1 / (1 + 9.08 * ratio**-0.75 + 11.9j * ratio**-0.73))


def insertion_loss(field):
    total = field.total(listener)
    return 20 * np.log10(abs((total - field(listener)) / total))


barrier = (sb.Rectangle((-0.1, 0), (0.1, 3)), sb.SoundHard())
problem = {
    "background": sb.Layers([sb.Material(), grass], heights=[0.0]),
    "incident": sb.PointSource(source),
    "tolerance": 1e-4,
}
frequencies = np.geomspace(50, 1000, 14)
losses = sb.sweep(barrier, 2 * np.pi * frequencies / SPEED, insertion_loss, **problem)

k = 2 * np.pi * frequencies[7] / SPEED
field = sb.scatter(barrier, k, **problem)
reverse = sb.scatter(barrier, k, **problem | {"incident": sb.PointSource(listener)})
asymmetry = abs(reverse.total(source) / field.total(listener) - 1)
print(f"at {frequencies[7]:.0f} Hz the insertion loss is {losses[7]:.2f} dB")
print(f"with source and listener swapped, the field differs by {asymmetry:.0e}")

_, (above, below) = plt.subplots(2, figsize=(8, 6), layout="constrained")
field.plot(ax=above, decibels=True, box=((-8, -0.5), (32, 10)))
above.plot(*listener, "wo")
above.set(title=f"The level at {frequencies[7]:.0f} Hz", xlabel="x / m", ylabel="y / m")
below.semilogx(frequencies, losses, ".-")
below.set(title="Insertion loss at the listener", xlabel="frequency / Hz", ylabel="dB")
plt.savefig("noise_barrier.png")
