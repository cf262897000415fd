"""Does `scatter` keep its promise? Disks against their series; other shapes against finer runs.

Usage: python scatter_accuracy.py [disks] [shapes]
"""

import sys
from itertools import product

import numpy as np
from harness import timed

from skfem_bspline import (
    Curve,
    Disk,
    DiskSeries,
    Ellipse,
    Impedance,
    Material,
    PlaneWave,
    Polygon,
    Rectangle,
    SoundHard,
    SoundSoft,
    relative_errors,
    scatter,
)

WAVE, ANGLES = PlaneWave(np.pi / 4), np.linspace(0, 2 * np.pi, 721)
KINDS = [SoundSoft(), SoundHard(), Impedance(1.0), Material(1.5), Material(1.3 + 0.05j, 2.25)]
SHAPES = {
    "kite": [Curve(lambda t: [np.cos(t) + 0.65 * np.cos(2 * t) - 0.65, 1.5 * np.sin(t)])],
    "square": [Rectangle((-1, -1), (1, 1))],
    "thin ellipse": [Ellipse((0, 0), (1.0, 0.02))],
    "disks 0.001 apart": [Disk((x, 0), 1.0) for x in (-1.0005, 1.0005)],
    "trap": [Polygon([(-3, -3), (-1, -3), (-1, -1), (1, -1), (1, -3), (3, -3), (3, 3), (-3, 3)])],
}


def check(label, obstacles, k, tolerance, truth):
    """Print one case; return the error over the tolerance, and over the estimate."""
    seconds, field = timed(lambda: scatter(obstacles, k, incident=WAVE, tolerance=tolerance))
    pattern = truth.far_field(ANGLES)
    far = np.linalg.norm(field.far_field(ANGLES) - pattern) / np.linalg.norm(pattern)
    error = max(relative_errors(field, truth.__call__).l2, far)
    print(
        f"{label}, k = {k}, tolerance {tolerance:.0e}: estimate {field.error_estimate:.1e}, "
        f"error {error:.1e}, {field.mesh.nelements} triangles, {seconds:.1f} s",
        flush=True,
    )
    return error / tolerance, error / field.error_estimate


def disks():
    disk = Disk((0, 0), 1.0)
    for kind, k, tolerance in product(KINDS, (0.01, 1, 10, 100), (1e-3, 1e-6, 1e-9)):
        series = DiskSeries(disk, k, condition=kind, incident=WAVE)
        yield check(kind, (disk, kind), k, tolerance, series)


def shapes():
    for (name, parts), kind in product(SHAPES.items(), KINDS[:2]):
        obstacles = [(part, kind) for part in parts]
        finer = scatter(obstacles, 5.0, incident=WAVE, tolerance=1e-8, smoothness=0)
        for tolerance in (1e-3, 1e-6):
            yield check(f"{name}, {kind}", obstacles, 5.0, tolerance, finer)


if __name__ == "__main__":
    for study in (disks, shapes):
        if study.__name__ in sys.argv or not sys.argv[1:]:
            ratios = np.array(list(study()))
            print(
                f"{len(ratios)} {study.__name__}: the error is at most {ratios[:, 0].max():.2g} of "
                f"the tolerance, and {ratios[:, 1].min():.2g} to {ratios[:, 1].max():.2g} "
                "of the estimate"
            )
