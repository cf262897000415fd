"""Truth over one interface at y = 0, by the trapezoidal rule on a path past all singularities.

It shares no code with the package. A medium is a pair (index, density); free space lies above.
"""

import numpy as np
from scipy import special


def vertical(k, xi):
    root = np.sqrt(k**2 - xi**2 + 0j)
    return np.where(root.imag < 0, -root, root)


def fresnel(k, below):
    """Return r(xi) of a medium."""
    index, density = below

    def reflection(xi):
        above, under = vertical(k, xi), vertical(k * index, xi) / density
        return (above - under) / (above + under)

    return reflection


def path(k, last, depth=0.15):
    t = np.arange(-last, last, depth * k / 9)
    bend = np.tanh(2 * t / k)
    return t - 1j * depth * k * bend, (1 - 2j * depth * (1 - bend**2)) * (t[1] - t[0])


def point_source(k, reflection, source, x):
    """Return the field of a unit source above the interface, at points (2, n) above it."""
    across, heights = x[0] - source[0], x[1] + source[1]
    xi, steps = path(k, 3 * k + 40 / heights.min(), min(0.15, 4 / (k * np.abs(across).max())))
    beta = vertical(k, xi)
    waves = np.exp(1j * (np.outer(across, xi) + np.outer(heights, beta)))
    direct = special.hankel1(0, k * np.hypot(across, x[1] - source[1]))
    return 0.25j * (direct + waves @ (reflection(xi) * steps / beta) / np.pi)


class RodOverHalfSpace:
    """The multipole series of a rod at (0, height), for a plane wave toward `angle` from above."""

    def __init__(self, k, radius, height, rod, below, angle, orders=26):
        self.k, self.height, self.below, self.r = k, height, below, fresnel(k, below)
        self.m = m = np.arange(-orders, orders + 1)
        self.xi, self.steps = xi, steps = path(k, 8 * k + (3 * orders + 40) / height)
        z, (index, density), beta = k * radius, rod, vertical(k, xi)
        inner, slope = special.jv(m, index * z), index / density * special.jvp(m, index * z)
        sizes = special.hankel1(m, z)
        response = -(inner * special.jvp(m, z) - slope * special.jv(m, z)) / (
            inner * special.h1vp(m, z) - slope * sizes
        )
        turns = self.turns(xi)
        weights = self.r(xi) * np.exp(2j * beta * height) * steps / beta / np.pi
        echo = (turns * (-1.0) ** m[:, None] * weights) @ turns.T
        phase = np.exp(1j * k * height * np.sin(angle))
        lit = 1j**m * (np.exp(-1j * m * angle) * phase)
        lit += 1j**m * self.r(k * np.cos(angle)) * np.exp(1j * m * angle) / phase
        scaled = np.eye(len(m)) - (response * sizes)[:, None] * echo / sizes
        self.amplitudes = np.linalg.solve(scaled, response * sizes * lit) / sizes

    def turns(self, xi):
        """Return (-i exp(i direction))^m of the waves that go down."""
        beta = vertical(self.k, xi)
        turn = np.where(xi.real > 0, (xi - 1j * beta) / self.k, self.k / (xi + 1j * beta))
        return (-1j * turn) ** self.m[:, None]

    def downward(self, xi):
        """Return beta times the spectrum that arrives at the interface."""
        phase = np.exp(1j * vertical(self.k, xi) * self.height)
        return self.amplitudes @ self.turns(xi) * phase / np.pi

    def __call__(self, x):
        """Return the scattered field at points (2, n) outside the rod."""
        xi, z, y = self.xi, x[0] + 1j * (x[1] - self.height), x[1][:, None]
        beta, under = vertical(self.k, xi), vertical(self.k * self.below[0], xi)
        waves = np.exp(1j * (np.outer(x[0], xi) + np.abs(y) * np.where(y > 0, beta, under)))
        spectral = (waves * (self.r(xi) + (y <= 0))) @ (self.downward(xi) * self.steps / beta)
        poles = special.hankel1(self.m, self.k * np.abs(z)[:, None])
        direct = poles * np.exp(1j * np.outer(np.angle(z), self.m)) @ self.amplitudes
        return spectral + direct * (x[1] > 0)

    def far_field(self, angles):
        sines, is_above = np.abs(np.sin(angles)), np.sin(angles) > 0
        k = self.k * np.where(is_above, 1, np.real(self.below[0]))
        xi = k * np.cos(angles)
        spectrum = self.downward(xi) * (self.r(xi) + ~is_above) / vertical(self.k, xi)
        direct = np.exp(1j * np.outer(angles - np.pi / 2, self.m)) @ self.amplitudes
        direct *= is_above * np.exp(-1j * k * self.height * sines) / np.pi
        return np.sqrt(2 * np.pi / k) * np.exp(-0.25j * np.pi) * (spectrum * k * sines + direct)
