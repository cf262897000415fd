"""
What is the far field of a kite?
================================

This is the sound-soft kite of Colton and Kress. ``scatter`` chooses everything for a tolerance.
"""

import matplotlib.pyplot as plt
import numpy as np

from skfem_bspline import Curve, PlaneWave, scatter

kite = Curve(lambda t: np.array([np.cos(t) + 0.65 * np.cos(2 * t) - 0.65, 1.5 * np.sin(t)]))

forward = scatter(kite, k=1.0, incident=PlaneWave(0.0), tolerance=1e-8).far_field(0.0)
print(f"forward far field at k = 1: {forward:.8f} (published: -1.62745750+0.60222591j)")

field = scatter(kite, k=10.0, incident=PlaneWave(0.0), tolerance=1e-4)
print(field.cross_sections())
figure = plt.figure(figsize=(10, 4.5), layout="constrained")
field.plot(ax=figure.add_subplot(121)).set_title("k = 10")
field.plot_far_field(ax=figure.add_subplot(122, projection="polar"), decibels=True)
figure.savefig("kite_far_field.png")
