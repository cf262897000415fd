"""
At what pitch does a box with a narrow mouth ring?
==================================================

Its Helmholtz resonance is a complex wavenumber, and makes a peak in the scattering.
"""

import matplotlib.pyplot as plt
import numpy as np

from skfem_bspline import (
    CartesianPML,
    PlaneWave,
    Polygon,
    SoundHard,
    resonances,
    scattering_mesh,
    sweep,
)

upper_half = [(1, 1), (-1, 1), (-1, 0.1), (-0.7, 0.1), (-0.7, 0.7), (0.7, 0.7)]
box = Polygon(upper_half + [(x, -y) for x, y in reversed(upper_half)])
pml = CartesianPML(2.0, 5.0, strength=25.0, order=2)
mesh = scattering_mesh([box], pml, size=1.0, grading=2)
problem = {"pml": pml, "degree": 6, "boundaries": {"obstacle": SoundHard()}}

(resonance,), (mode,) = resonances(mesh, near=0.4, count=1, **problem)
print(f"resonance k = {resonance:.5f}, quality factor {-resonance.real / resonance.imag / 2:.1f}")

wavenumbers = resonance.real - resonance.imag * np.sinh(np.linspace(-2, 2, 21))
scattering = sweep(
    mesh,
    wavenumbers,
    lambda field: field.cross_sections().scattering,
    incident=PlaneWave(0.0),
    **problem,
)
peak = wavenumbers[np.argmax(scattering)]
print(f"the scattering cross section peaks at k = {peak:.5f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
mode.plot(ax=left, part="abs").set_title(f"the mode at k = {resonance:.4f}")
right.plot(wavenumbers, scattering, "o-")
right.axvline(resonance.real, color="0.5", linestyle=":")
right.set(title="The peak, and the resonance", xlabel="k", ylabel="scattering cross section")
figure.savefig("cavity_resonance.png")
