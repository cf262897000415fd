"""
How much sound does a wing shield?
==================================

The outline comes as a table of points, as in an airfoil's coordinate file: here a NACA 0012, from
the trailing edge over the top and back. Reciprocity checks the result.
"""

import matplotlib.pyplot as plt
import numpy as np

import skfem_bspline as sb

x = (1 + np.cos(np.linspace(0, np.pi, 31))) / 2
y = 0.6 * (0.2969 * np.sqrt(x) - 0.126 * x - 0.3516 * x**2 + 0.2843 * x**3 - 0.1036 * x**4)
table = np.round([np.append(x, x[-2::-1]), np.append(y, -y[-2::-1])], 5).T
wing = sb.Curve.through(table, corners=[0]).rotated(np.radians(-6))

engine, listener = np.array([0.45, 0.25]), np.array([0.7, -0.4])
sources = [sb.PointSource(engine), sb.PointSource(listener)]
field, reverse = sb.scatter((wing, sb.SoundHard()), k=30.0, incident=sources, tolerance=1e-5)

heard, free = field.total(listener), sources[0].value(listener, field.k)
print(f"shielding at the listener: {20 * np.log10(abs(free / heard)):.2f} dB")
print(f"engine to listener: {heard:.6f}\nlistener to engine: {reverse.total(engine):.6f}")

ax = field.plot(box=((-0.5, -0.7), (1.5, 0.7)))
ax.plot(*listener, "k^")
ax.set(title="A source above a wing", xlabel="x / chord", ylabel="y / chord")
plt.savefig("airfoil.png", dpi=150)
