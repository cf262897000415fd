"""
How do three different obstacles scatter together?
==================================================

Each has its own condition. Two directions of incidence share one factorisation.
"""

import matplotlib.pyplot as plt
import numpy as np

from skfem_bspline import (
    Disk,
    Ellipse,
    Impedance,
    PlaneWave,
    Polygon,
    RadialPML,
    SoundHard,
    SoundSoft,
    scattering_mesh,
    solve_helmholtz,
)

shapes = [
    Disk((-1.2, 0.9), 0.6, name="post"),
    Ellipse((1.1, 0.8), (0.9, 0.35), angle=-0.6, name="absorber"),
    Polygon([(-0.8, -1.5), (0.9, -1.3), (0.0, -0.3)], name="wedge"),
]
walls = {"post": SoundSoft(), "absorber": Impedance(1.0), "wedge": SoundHard()}
pml = RadialPML(2.8, 4.2)
angles = (0.0, 2.0)
fields = solve_helmholtz(
    scattering_mesh(shapes, pml, size=0.5),
    k=9.0,
    pml=pml,
    incident=[PlaneWave(angle) for angle in angles],
    boundaries=walls,
)

there, back = fields[0].far_field(angles[1] + np.pi), fields[1].far_field(angles[0] + np.pi)
print(f"reciprocity holds to {abs(there - back):.1e}")
figure, axes = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
for ax, angle, field in zip(axes, angles, fields):
    print(field.cross_sections())
    field.plot(ax=ax).set_title(f"incidence at {np.degrees(angle):.0f}°")
figure.savefig("several_obstacles.png")
