"""Truth for a point source near the unit circle, by Graf's addition theorem.

It shares no code with the package. The circle is "soft", a number beta for du/dn = i k beta u with
n into it, or a pair (index, density). A source is its position and its weights (m, px, py).
"""

import numpy as np
from scipy import optimize, special


def modes(cylinder_function, m, k, x):
    """Return Z_m(k r) exp(i m theta) and its gradient (3, orders, ...), at points (2, ...)."""
    r, theta = np.hypot(*x), np.arctan2(x[1], x[0])
    m = np.reshape(m, (-1,) + (1,) * np.ndim(r))
    below, at, above = (
        cylinder_function(n, k * r) * np.exp(1j * n * theta) for n in (m - 1, m, m + 1)
    )
    return np.array([at, k * (below - above) / 2, 1j * k * (below + above) / 2])


class SourceNearCylinder:
    """The series of a source outside the circle, on it, or within a penetrable one."""

    def __init__(self, k, kind, position, weights=(1, 0, 0), orders=45):
        self.k, self.x, self.weights = k, np.array(position, dtype=float), np.array(weights)
        self.m = m = np.arange(-orders, orders + 1)
        index, density = kind if isinstance(kind, tuple) else (1, 1)
        self.index, self.density = index, density
        if isinstance(kind, tuple):
            value, flux = special.jv(m, index * k), index / density * special.jvp(m, index * k)
        else:
            value, flux = (0, 1) if kind == "soft" else (1, -1j * kind)
        outgoing = value * special.h1vp(m, k) - flux * special.hankel1(m, k)
        self.is_inside = np.hypot(*self.x) < 1 - 1e-12
        if self.is_inside:
            arriving = self._weighted(special.jv, index * k)
            self.total = 0.25j * arriving * 2j / (np.pi * k) / outgoing
            inner = special.hankel1(m, index * k) * (special.h1vp(m, k) / outgoing)
            inner -= (
                index / density * special.h1vp(m, index * k) * (special.hankel1(m, k) / outgoing)
            )
            self.reflected = -0.25j * density * arriving * inner
        else:
            ratio = -(value * special.jvp(m, k) - flux * special.jv(m, k)) / outgoing
            self.reflected = 0.25j * ratio * self._weighted(special.hankel1, k)
            self.total = self.reflected + 0.25j * self._weighted(special.jv, k)
        self.scattered = self.total - 0.25j * self._weighted(special.jv, k)

    def _weighted(self, function, k):
        return (-1.0) ** self.m * (self.weights @ modes(function, -self.m, k, self.x))

    def far_field(self, angles, total=False):
        amplitudes = (self.total if total else self.scattered) * (-1j) ** self.m
        return (
            np.sqrt(2 / (1j * np.pi * self.k)) * amplitudes @ np.exp(1j * np.outer(self.m, angles))
        )

    def at(self, x):
        """Return the total field and its gradient (3, n), at points well beyond the source."""
        return self.total @ modes(special.hankel1, self.m, self.k, x)

    def radiated(self):
        return 4 / self.k * (np.abs(self.total) ** 2).sum()

    def emitted(self):
        """It converges only for a source that is well off the circle."""
        k = self.k * (self.index if self.is_inside else 1)
        function = special.jv if self.is_inside else special.hankel1
        echo = modes(function, self.m, k, self.x) @ self.reflected
        alone = abs(self.weights[0]) ** 2 / 4 + np.linalg.norm(k * self.weights[1:]) ** 2 / 8
        alone *= self.density if self.is_inside else 1
        return (alone + np.vdot(self.weights, echo).imag) / self.k


def sharp_resonance(index, order):
    """Return the complex k of the first whispering-gallery mode of an order, for the density 1."""

    def mismatch(k):
        inside = index * special.jvp(order, index * k) / special.jv(order, index * k)
        return inside - special.h1vp(order, k) / special.hankel1(order, k)

    return optimize.newton(mismatch, special.jn_zeros(order - 1, 1)[0] / index + 0j, tol=1e-13)
