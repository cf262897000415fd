"""
How does glass shift the plasmon of a metal wire?
=================================================

The wire follows a Drude model like that of silver, and H points along it. Lengths are in nm. In
free space the series for a disk gives the same spectrum.
"""

import matplotlib.pyplot as plt
import numpy as np

import skfem_bspline as sb

PLASMA, DAMPING = 2 * np.pi / 137, 2 * np.pi / 5000  # as wavenumbers


def metal(k):
    return sb.Material.from_permittivity(4 - PLASMA**2 / (k * (k + 1j * DAMPING)), "Hz")


wire, from_above = sb.Disk((0, 17), 15, name="wire"), sb.PlaneWave(-np.pi / 2)
glass = sb.Layers([sb.Material(), sb.Material.from_permittivity(2.25, "Hz")], heights=[0.0])
wavelengths = np.arange(294, 340, 4.0)
problem = {"incident": from_above, "tolerance": 1e-4, "smoothness": 0}


def spectrum(background):
    wavenumbers = 2 * np.pi / wavelengths
    found = sb.sweep(
        (wire, metal), wavenumbers, sb.Field.cross_sections, background=background, **problem
    )
    return np.array([sections.extinction for sections in found])


def from_series(k):
    forward = sb.DiskSeries(wire, k, condition=metal(k), incident=from_above).far_field(-np.pi / 2)
    return -np.sqrt(8 * np.pi / k) * (np.exp(0.25j * np.pi) * forward).real


alone, supported = spectrum(None), spectrum(glass)
series = np.array([from_series(2 * np.pi / wavelength) for wavelength in wavelengths])
print(f"largest extinction in free space: {alone.max():.3f} nm; the series: {series.max():.3f} nm")

peak = wavelengths[supported.argmax()]
field = sb.scatter((wire, metal), 2 * np.pi / peak, background=glass, **problem)
_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
left.plot(wavelengths, series, color="0.6", label="free space, series")
left.plot(wavelengths, alone, "k.", label="free space")
left.plot(wavelengths, supported, ".-", label="2 nm above glass")
left.set(title="Extinction", xlabel="wavelength / nm", ylabel="cross section / nm")
left.legend()
field.plot(ax=right, part="abs", box=((-45, -25), (45, 60)))
right.set(title=f"$H_z$ at {peak:.0f} nm", xlabel="x / nm", ylabel="y / nm")
plt.savefig("wire_on_glass.png")
