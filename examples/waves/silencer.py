"""
How much sound does a silencer hold back?
=========================================

It is an expansion chamber in a duct. The textbook formula knows only plane waves, and holds while
the chamber is narrow beside the wavelength. A lining fills in the frequencies at which the hard
chamber lets everything through.
"""

import matplotlib.pyplot as plt
import numpy as np

import skfem_bspline as sb

SPEED, LENGTH, PIPE, CHAMBER = 343.0, 0.5, 0.05, 0.2  # m / s, and m

outline = sb.Rectangle((-0.1, -PIPE / 2), (LENGTH + 0.1, PIPE / 2))
outline |= sb.Rectangle((0, -CHAMBER / 2), (LENGTH, CHAMBER / 2))
mesh = sb.scattering_mesh([], outline, size=0.12, grading=3).with_boundaries(
    {
        "in": lambda x: np.isclose(x[0], -0.1),
        "out": lambda x: np.isclose(x[0], LENGTH + 0.1),
        "lining": lambda x: np.isclose(np.abs(x[1]), CHAMBER / 2),
    }
)


def junction(frequency, lining):
    walls, k = {"outer": sb.SoundHard(), "lining": lining}, 2 * np.pi * frequency / SPEED
    return sb.s_parameters(mesh, k, ports=["in", "out"], boundaries=walls, degree=6, smoothness=0)


frequencies = np.arange(40, 2200, 60)
hard, lined = (
    np.array([-20 * np.log10(abs(junction(f, lining).matrix[1, 0])) for f in frequencies])
    for lining in (sb.SoundHard(), sb.Impedance(0.15))
)
mismatch = (CHAMBER / PIPE - PIPE / CHAMBER) / 2
plane = 10 * np.log10(1 + (mismatch * np.sin(2 * np.pi * frequencies * LENGTH / SPEED)) ** 2)
print(f"transmission loss at 40 Hz: {hard[0]:.2f} dB; plane waves give {plane[0]:.2f} dB")

_, (above, below) = plt.subplots(2, figsize=(8, 6), layout="constrained")
junction(1800, sb.SoundHard()).fields[0].plot(ax=above, part="abs")
above.set(title="The pressure at 1800 Hz, with hard walls", xlabel="x / m", ylabel="y / m")
below.plot(frequencies, plane, color="0.6", label="plane waves")
below.plot(frequencies, hard, ".-", label="hard")
below.plot(frequencies, lined, ".-", label="lined")
below.set(title="Transmission loss", xlabel="frequency / Hz", ylabel="dB")
below.legend()
plt.savefig("silencer.png")
