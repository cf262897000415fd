"""Does `scatter` keep its promise? Against series, and the tests' boundary integral solver.

Usage: python scatter_accuracy.py [disks] [shapes] [metals] [scenes]
"""

import sys
import warnings
from itertools import count, product
from pathlib import Path

import numpy as np
from harness import timed, warm_up

from skfem_bspline import (
    Curve,
    Disk,
    DiskSeries,
    Impedance,
    Material,
    PlaneWave,
    Polygon,
    SoundHard,
    SoundSoft,
    relative_errors,
    scatter,
)

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from boundary_integrals import AIR, far_field, polygon
from real_shapes import SCENES

WAVE, ANGLES = PlaneWave(1.0), np.linspace(0, 2 * np.pi, 361)
KINDS = [SoundSoft(), SoundHard(), Impedance(1.0), Material(1.5), Material(1.3 + 0.05j, 2.25)]
WALLS = {"soft": SoundSoft(), "hard": SoundHard()}
SQUARE = np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j])
TRIANGLE = np.array([-1.2 - 0.8j, 1.2 - 0.8j, 1.28j])
TRAP = np.array([-3 - 3j, -1 - 3j, -1 - 1j, 1 - 1j, 1 - 3j, 3 - 3j, 3 + 3j, -3 + 3j])
TURNS = count()


def check(label, obstacles, k, tolerance, pattern, series=None):
    """Print one case; return the error over the tolerance and over the estimate, NaN if warned."""
    options = {"incident": WAVE, "tolerance": tolerance, "smoothness": next(TURNS) % 2}
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        seconds, field = timed(lambda: scatter(obstacles, k, **options))
    error = np.linalg.norm(field.far_field(ANGLES) - pattern) / np.linalg.norm(pattern)
    error = max(error, relative_errors(field, series).l2 if series else 0)
    print(
        f"{label}, k = {k:.3g}, C^{options['smoothness']}, tolerance {tolerance:.0e}: estimate "
        f"{field.error_estimate:.1e}, error {error:.1e}, {seconds:.1f} s",
        *["(warned)"] * bool(warned),
        flush=True,
    )
    return (np.nan, np.nan) if warned else (error / tolerance, error / field.error_estimate)


def kind_of(side):
    return WALLS[side] if isinstance(side, str) else Material(*side[1:])


def with_corners(points, side):
    """Return a polygon for `scatter`, and its curves for the truth."""
    return (Polygon([points.real, points.imag]), kind_of(side)), polygon(points, side)


def smooth(z, side):
    """The same for a closed curve z(t), with t from 0 to 1."""
    shape = Curve(lambda t: [z(t / (2 * np.pi)).real, z(t / (2 * np.pi)).imag])
    return (shape, kind_of(side)), [(z, side, AIR)]


def disks():
    disk = Disk((0, 0), 1.0)
    for kind, k, tolerance in product(KINDS, (0.01, 1, 10, 40), (1e-3, 1e-6, 1e-9)):
        series = DiskSeries(disk, k, condition=kind, incident=WAVE)
        yield check(kind, (disk, kind), k, tolerance, series.far_field(ANGLES), series)


def shapes():
    scenes = dict(SCENES)
    for (name, points), side in product({"square": SQUARE, "trap": TRAP / 2}.items(), WALLS):
        obstacle, curves = with_corners(points, side)
        scenes[f"{side} {name}"] = obstacle, 5.0, curves
    for name, (obstacles, k, curves) in scenes.items():
        pattern = far_field(curves, k, WAVE.angle, ANGLES, count=5, levels=13)
        for tolerance in (1e-3, 1e-5, 1e-7):
            yield check(name, obstacles, k, tolerance, pattern)


def metals():
    corners = {"square": SQUARE, "triangle": TRIANGLE}
    for (name, points), real in product(corners.items(), (-1.5, -2.5, -3.4, -7, -15, -30)):
        eps = real + 0.2j
        obstacle, curves = with_corners(points, ("metal", np.sqrt(eps), eps))
        pattern = far_field(curves, 0.4, WAVE.angle, ANGLES, count=2, levels=22)
        coarser = far_field(curves, 0.4, WAVE.angle, ANGLES, count=2, levels=16)
        print(f"six levels change the truth by {np.abs(coarser / pattern - 1).max():.1e}")
        for tolerance in (1e-2, 1e-3, 1e-5):
            yield check(f"{name} of {eps}", obstacle, 0.4, tolerance, pattern)


def scenes():
    """Two or three smooth stars, soft, hard or penetrable."""
    for seed in range(20):
        rng, parts = np.random.default_rng(seed), []
        for number in range(rng.integers(2, 4)):
            center = rng.uniform(1.3, 1.8) * np.exp(2j * np.pi * number / 3)
            bump = rng.uniform(0, 0.15) * np.exp(6j * rng.random())
            radius, m = rng.uniform(0.4, 0.95), rng.choice([-3, -2, -1, 2])

            def z(t, center=center, radius=radius, bump=bump, m=m):
                return center + radius * (
                    np.exp(2j * np.pi * t) + bump * np.exp(2j * np.pi * m * t)
                )

            medium = number, rng.uniform(1.2, 3), rng.choice([1, rng.uniform(0.3, 6)])
            parts.append(smooth(z, [*WALLS, medium, medium][rng.integers(4)]))
        k = np.exp(rng.uniform(-1.5, 2.5))
        curves = [curve for _, own in parts for curve in own]
        pattern = far_field(curves, k, WAVE.angle, ANGLES, count=36 + int(3 * k), levels=0)
        for tolerance in 10.0 ** -rng.integers([2, 6], [6, 9]):
            yield check(f"scene {seed}", [own for own, _ in parts], k, tolerance, pattern)


def main(names):
    warm_up()
    for study in (disks, shapes, metals, scenes):
        if study.__name__ in names or not names:
            to_tolerance, to_estimate = np.array(list(study())).T
            print(
                f"{len(to_estimate)} {study.__name__}, {np.isnan(to_estimate).sum()} warned. Error "
                f"over tolerance: median {np.nanmedian(to_tolerance):.2g}, largest "
                f"{np.nanmax(to_tolerance):.2g}. Over the estimate: largest "
                f"{np.nanmax(to_estimate):.2g}"
            )


if __name__ == "__main__":
    main(sys.argv[1:])
