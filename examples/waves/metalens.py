"""
Does a metalens focus where its unit cells say that it will?
============================================================

Ridges of titania on glass delay green light by a phase that grows with their width. Each width is
solved as a grating, and the lens takes for each place the width whose phase it needs there. Then
the whole lens is solved, without that approximation. Like any lens that is only ten wavelengths
wide, it is brightest a little before its focus. Lengths are in micrometres.
"""

import matplotlib.pyplot as plt
import numpy as np

import skfem_bspline as sb

k, PERIOD, HEIGHT, FOCUS = 2 * np.pi / 0.532, 0.25, 0.6, 5.0
titania, upward = sb.Material(2.4), sb.PlaneWave(np.pi / 2)
problem = {"background": sb.Layers([sb.Material(), sb.Material(1.46)], [0.0]), "incident": upward}
problem |= {"tolerance": 1e-3, "smoothness": 0}


def ridge(x, width):
    return sb.Rectangle((x - width / 2, 0), (x + width / 2, HEIGHT)), titania


widths = np.linspace(0.02, 0.17, 16)
cells = [sb.scatter(ridge(0, width), k, period=PERIOD, **problem) for width in widths]
transmitted = np.array([cell.amplitudes().transmitted[0] for cell in cells])
phases = np.unwrap(np.angle(transmitted / transmitted[0]))

places = PERIOD * np.arange(-10, 11)
wanted = (-k * (np.hypot(places, FOCUS) - FOCUS) - 0.1) % (2 * np.pi)
ridges = list(map(ridge, places, np.interp(wanted, phases, widths)))
box = (-3.2, -0.8), (3.2, 9)
lens = sb.scatter(ridges, k, box=box, **problem)

heights = np.linspace(2, 8, 121)
on_axis = np.abs(lens.total([0 * heights, HEIGHT + heights]))
focal_length = heights[on_axis.argmax()]
print(f"designed for {FOCUS} um, brightest at {focal_length:.2f} um")

_, (left, right) = plt.subplots(1, 2, figsize=(9, 4.5), layout="constrained")
left.plot(1000 * widths, phases / (2 * np.pi), "o-", label="phase / 2π")
left.plot(1000 * widths, [cell.efficiencies().transmitted[0] for cell in cells], label="power")
left.set(title="One cell", xlabel="width / nm", ylabel="transmitted")
left.legend()
lens.plot(ax=right, part="abs", box=box)
right.set(title="The lens", xlabel="x / µm", ylabel="y / µm")
plt.savefig("metalens.png")
