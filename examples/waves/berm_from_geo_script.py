"""
How does a gmsh script become a field?
======================================

A .geo script beside this file describes a berm on hard ground. The result is a picture, and a VTU
file for ParaView.
"""

from pathlib import Path

import numpy as np

from skfem_bspline import (
    CartesianPML,
    Impedance,
    PointSource,
    SoundHard,
    read_mesh,
    solve_helmholtz,
)

k, x, y = 8.0, -3.0, 0.3
mesh = read_mesh(Path(__file__).with_suffix(".geo"))
# With its mirror image, the incident wave is the field over bare, hard ground.
incident = PointSource((x, y)) + PointSource((x, -y))
field = solve_helmholtz(
    mesh,
    k,
    pml=CartesianPML.from_mesh(mesh, subdomain="pml"),
    incident=incident,
    boundaries={"ground": SoundHard(), "berm": Impedance(0.3)},
)

listener = np.array([3.0, 0.3])
insertion_loss = 20 * np.log10(abs(incident.value(listener, k) / field.total(listener)))
print(f"the berm takes {insertion_loss:.1f} dB off the level at the listener")
ax = field.plot(vmax=0.15)
ax.set_title("A berm shields the ground behind it")
ax.figure.savefig("berm_from_geo_script.png", dpi=130, bbox_inches="tight")
field.save("berm_from_geo_script.vtu")
