"""Scenes with corners and junctions: what `scatter` gets, k, and the curves of the truth."""

import numpy as np
from boundary_integrals import AIR, arc, line

from skfem_bspline import Curve, Disk, Material, Rectangle, Screen, SoundHard, SoundSoft

PI = np.pi


def stadium(t):
    sign, s = np.where(t < PI, 1, -1), t % PI / PI * (PI / 2 + 1.4)
    z = sign * np.where(s < PI / 2, 0.7 - 0.5j * np.exp(2j * s), 0.7 + 0.5j - (s - PI / 2))
    return np.array([z.real, z.imag])


TEARDROP = Curve(lambda t: np.array([2 * np.sin(t / 2), -np.sin(t)]))
RIGHT_HALF = Rectangle((0, -2), (2, 2))
COAT, BEHIND = ("coat", 1.6, 2.0), ("behind", 1.0, 1.0)


def strip(wall):
    """An arc with air on both sides makes the two faces of the strip belong to two regions."""
    faces = [(line(-1 + 0j, 1), BEHIND, wall), (line(1 + 0j, -1), AIR, wall)]
    return [*faces, (arc(0, 1, 0, PI), BEHIND, AIR)]


SCENES = {
    "stadium": (
        [(Curve(stadium), SoundHard())],
        5.0,
        [
            (curve, "hard", AIR)
            for s in (1, -1)
            for curve in (
                arc(0.7 * s, 0.5 * s, -PI / 2, PI / 2),
                line((0.7 + 0.5j) * s, (-0.7 + 0.5j) * s),
            )
        ],
    ),
    "teardrop": (
        [(TEARDROP, SoundHard())],
        3.0,
        [(lambda t: 2 * np.sin(PI * t) - 1j * np.sin(2 * PI * t), "hard", AIR)],
    ),
    "union of disks": (
        [(Disk((0.5, 0), 1) | Disk((-0.5, 0), 1), SoundHard())],
        3.0,
        [(arc(0.5 * s, s, -2 * PI / 3, 2 * PI / 3), "hard", AIR) for s in (1, -1)],
    ),
    "half-coated rod": (
        [(Disk((0, 0), 1) & RIGHT_HALF, Material(*COAT[1:])), (Disk((0, 0), 0.6), SoundSoft())],
        3.0,
        [
            (arc(0, 1, -PI / 2, PI / 2), COAT, AIR),
            (line(1j, 0.6j), COAT, AIR),
            (line(-0.6j, -1j), COAT, AIR),
            (arc(0, 0.6, -PI / 2, PI / 2), "soft", COAT),
            (arc(0, 0.6, PI / 2, 3 * PI / 2), "soft", AIR),
        ],
    ),
    "soft strip": ([(Screen([(-1, 0), (1, 0)]), SoundSoft())], 3.0, strip("soft")),
    "hard strip": ([(Screen([(-1, 0), (1, 0)]), SoundHard())], 3.0, strip("hard")),
}
