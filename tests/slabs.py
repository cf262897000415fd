"""Truths for guides, from none of the package's code."""

import numpy as np
from scipy import optimize, special

MATCHING_ERROR = 5e-9
"""The error that the extrapolation leaves in `step_by_mode_matching`."""


def slab_indices(k, width, core, cladding, is_hz=False):
    """Return the effective indices of a symmetric slab, from its dispersion relation."""
    ratio = (core / cladding) ** 2 if is_hz else 1

    def mismatch(n, order):
        inner, outer = np.sqrt(core**2 - n**2), np.sqrt(n**2 - cladding**2)
        return k * width * inner / 2 - np.arctan2(ratio * outer, inner) - order * np.pi / 2

    orders = range(int(k * width * np.sqrt(core**2 - cladding**2) / np.pi) + 1)
    return np.array([optimize.brentq(mismatch, cladding, core, (m,), 1e-15) for m in orders])


def stack_index(k, indices, thicknesses, start, is_hz=False):
    """Return the effective index near a start of films between two half-spaces; it may leak."""
    indices = np.array(indices, dtype=complex)
    a = indices**-2 if is_hz else np.ones(len(indices))

    def mismatch(n):
        q = k * np.sqrt(indices**2 - n**2)
        q = np.where(q.real + q.imag < 0, -q, q)
        admittance = 1j * a[-1] * q[-1]  # the flux over the value, toward the last medium
        for Y, phase in zip((a * q)[-2:0:-1], q[-2:0:-1] * thicknesses[::-1]):
            admittance = (admittance + Y * np.tan(phase)) / (1 - admittance * np.tan(phase) / Y)
        return 1 / admittance + 1 / (1j * a[0] * q[0])

    return optimize.newton(mismatch, start + 0j, x1=start + 1e-6, tol=1e-14)


def step_by_mode_matching(k, narrow):
    """Return the reflection of the plane wave at a hard step from the width 1 to `narrow`.

    The velocity in the opening is a sum of functions with the corner's singularity, whose
    transforms are Bessel functions. The series are extrapolated in their length.
    """
    n, values, counts = np.arange(12)[:, None], [], np.array([5000, 10000, 20000])
    for count in counts:
        matrix = 0
        for width in (narrow, 1.0):
            q = np.pi * np.arange(count) / width
            z = np.maximum(q * narrow, 1e-30)
            spectra = special.jv(2 * n + 1 / 6, z) / z ** (1 / 6)
            matrix += spectra * np.where(q, 2, 1) / width / np.sqrt(k**2 - q**2 + 0j) @ spectra.T
        values.append(1 - 2 * spectra[:, 0] @ np.linalg.solve(matrix, spectra[:, 0]) / k)
    return np.linalg.solve(counts[:, None] ** -np.array([0, 4 / 3, 7 / 3]), values)[0]
