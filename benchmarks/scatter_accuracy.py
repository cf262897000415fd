"""Does a tolerance keep its promise? Against series, and the tests' boundary integral solver.

Usage: python scatter_accuracy.py [disks] [shapes] [metals] [scenes] [sources] [pistons] [meshes]
"""

import sys
import warnings
from functools import partial
from itertools import count, product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from harness import timed, warm_up
from scipy.special import h1vp, hankel1

from skfem_bspline import (
    CartesianPML,
    Curve,
    Dirichlet,
    Disk,
    DiskSeries,
    Impedance,
    Material,
    Neumann,
    PlaneWave,
    PointSource,
    Polygon,
    RadialPML,
    SoundHard,
    SoundSoft,
    relative_errors,
    scatter,
    solve_helmholtz,
)

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from boundary_integrals import AIR, far_field, polygon
from cylinder import SourceNearCylinder
from real_shapes import SCENES
from support import ELL, misfit, scripted

WAVE, ANGLES = PlaneWave(1.0), np.linspace(0, 2 * np.pi, 361)
KINDS = [SoundSoft(), SoundHard(), Impedance(1.0), Material(1.5), Material(1.3 + 0.05j, 2.25)]
WALLS = {"soft": SoundSoft(), "hard": SoundHard()}
SQUARE = np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j])
TRIANGLE = np.array([-1.2 - 0.8j, 1.2 - 0.8j, 1.28j])
TRAP = np.array([-3 - 3j, -1 - 3j, -1 - 1j, 1 - 1j, 1 - 3j, 3 - 3j, 3 + 3j, -3 + 3j])
TURNS = count()


def measured(label, solve, k, tolerance, error_of):
    """Print one case; return the error over the tolerance and over the estimate, NaN if warned."""
    smoothness = next(TURNS) % 2
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        seconds, field = timed(lambda: solve(k, tolerance=tolerance, smoothness=smoothness))
    error = error_of(field)
    print(
        f"{label}, k = {k:.3g}, C^{smoothness}, tolerance {tolerance:.0e}: estimate "
        f"{field.error_estimate:.1e}, error {error:.1e}, {seconds:.1f} s",
        *["(warned)"] * bool(warned),
        flush=True,
    )
    return (np.nan, np.nan) if warned else (error / tolerance, error / field.error_estimate)


def far_error(pattern, field):
    return misfit(field.far_field(ANGLES), pattern)


def check(label, obstacles, k, tolerance, pattern, series=None):
    """Measure the far field of a plane wave; and given a series, the field in the box."""

    def error_of(field):
        return max(far_error(pattern, field), relative_errors(field, series).l2 if series else 0)

    return measured(label, partial(scatter, obstacles, incident=WAVE), k, tolerance, error_of)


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


def source_error(series, power_of, field):
    """Return the largest error of the two far fields, the total field and the emitted power."""
    x = 2.6 * np.array([np.cos(ANGLES), np.sin(ANGLES)])
    errors = [misfit(field.total(x), series.at(x)[0])]
    for total in (False, True):
        errors.append(misfit(field.far_field(ANGLES, total=total), series.far_field(ANGLES, total)))
    if power_of:
        errors.append(abs(field.emitted_power() / power_of(series) - 1))
    return max(errors)


def sources():
    """Monopoles and dipoles on a circle, near it and within it."""
    gold, glass = (np.sqrt(-11.7 + 1.26j), -11.7 + 1.26j), (2.0, 4.0)
    radiated, emitted = SourceNearCylinder.radiated, SourceNearCylinder.emitted
    places = [(0, SoundHard(), gap, radiated) for gap in (0, 1e-9, 1e-5, 1e-2)]
    places += [(0.5 - 0.2j, Impedance(0.5 - 0.2j), gap, None) for gap in (0, 1e-4)]
    places += [("soft", SoundSoft(), gap, radiated) for gap in (1e-5, 1e-2)]
    places += [(glass, Material(*glass), gap, radiated) for gap in (-0.5, -1e-4, 1e-2)]
    places += [(gold, Material(*gold), 0.25, emitted)]
    for (kind, filling, gap, power), dipole in product(places, (None, (0.3, 1j))):
        position = (1 + gap) * np.array([np.cos(0.7), np.sin(0.7)])
        wave, weights = PointSource(position, dipole=dipole), (0, *dipole) if dipole else (1, 0, 0)
        solve = partial(scatter, (Disk((0, 0), 1), filling), incident=wave)
        for k, tolerance in ((0.4, 1e-3), (0.4, 1e-7), (5.0, 1e-5)):
            series = SourceNearCylinder(k, kind, position, weights, orders=60)
            label = f"{'dipole' if dipole else 'monopole'} {gap:g} off {kind}"
            yield measured(label, solve, k, tolerance, partial(source_error, series, power))


def pistons():
    """An arc of a circle with a given slope or value."""
    m = np.arange(-45, 46)
    for kind, half, k in product((Neumann, Dirichlet), (0.003, 0.4, 2.0), (0.3, 10.0)):
        wall = kind(lambda x, half=half: 1.0 * (np.abs(np.arctan2(x[1], x[0]) - 0.3) < half))
        response = -k * h1vp(m, k) if kind is Neumann else hankel1(m, k)
        modes = half / np.pi * np.sinc(m * half / np.pi) / response * (-1j) ** m
        pattern = np.sqrt(2 / (1j * np.pi * k)) * modes @ np.exp(1j * np.outer(m, ANGLES - 0.3))
        solve = partial(scatter, (Disk((0, 0), 1), wall), incident=0)
        for tolerance in (1e-3, 1e-5, 1e-7):
            label = f"{kind.__name__} on {2 * half:g} radians"
            yield measured(label, solve, k, tolerance, partial(far_error, pattern))


def meshes():
    """Coarse meshes of polygons from gmsh, in a box and in a round layer of straight edges."""
    corners = {"triangle": TRIANGLE, "trap": TRAP / 2.5, "ell": ELL}
    for (name, points), side in product(corners.items(), [*WALLS, ("glass", 1.5, 2.25)]):
        groups = "boundaries" if isinstance(side, str) else "materials"
        for k, kind in ((1.0, CartesianPML), (6.0, RadialPML)):
            pml = kind(2.0, 5.0, strength=14 / k, order=2)
            with TemporaryDirectory() as folder:
                mesh = scripted(Path(folder), points, pml, isinstance(side, str))
            problem = {"pml": pml, "incident": WAVE, groups: {"body": kind_of(side)}}
            pattern = far_field(polygon(points, side), k, WAVE.angle, ANGLES, count=3, levels=12)
            for tolerance in (1e-3, 1e-5, 1e-7):
                label = f"{side} {name} on {mesh.nelements} triangles"
                solve = partial(solve_helmholtz, mesh, **problem)
                yield measured(label, solve, k, tolerance, partial(far_error, pattern))


def main(names):
    warm_up()
    for study in (disks, shapes, metals, scenes, sources, pistons, meshes):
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
