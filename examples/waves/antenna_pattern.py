"""
What does a shield behind the feed do to the pattern of a dish?
===============================================================

A line source feeds a parabolic reflector six wavelengths wide, with E along it. A small cap behind
the feed sends its direct radiation back onto the dish. The gain is the power toward a direction,
over that of a source which emits the same power evenly.
"""

import matplotlib.pyplot as plt
import numpy as np

import skfem_bspline as sb

k, feed = 2 * np.pi, sb.PointSource((0, 0))  # lengths are in wavelengths
dish = sb.Screen(lambda t: np.array([4.5 * (t - 0.5) ** 2 - 2, 6 * (t - 0.5)]))
cap = sb.Screen([(0.05, -0.35), (0.25, -0.2), (0.25, 0.2), (0.05, 0.35)])
angles, box = np.linspace(-np.pi, np.pi, 721), ((-3.5, -4), (6, 4))

figure = plt.figure(figsize=(10, 4.5), layout="constrained")
polar, gains = figure.add_subplot(121, projection="polar"), {}
for name, screens in {"bare feed": [dish], "with a cap": [dish, cap]}.items():
    field = sb.scatter(screens, k, incident=feed, box=box, tolerance=1e-4)
    pattern = field.far_field(angles, total=True)
    gains[name] = 2 * np.pi * np.abs(pattern) ** 2 / field.emitted_power()
    print(f"{name}: gain {10 * np.log10(gains[name].max()):.2f} dB")
    polar.plot(angles, 10 * np.log10(gains[name].clip(1e-3)), label=name)
polar.set(title="Gain / dB", rticks=[-20, -10, 0, 10], rlabel_position=135)
polar.legend(loc="lower left", bbox_to_anchor=(-0.2, -0.1))

ax = field.plot(ax=figure.add_subplot(122), box=box)
ax.set(title="$E_z$ with the cap", xlabel="x / wavelength", ylabel="y / wavelength")
plt.savefig("antenna_pattern.png")
