"""`scatter` against solves that are tuned by hand, with meshing on both sides.

Usage: python scatter_speed.py [ngsolve] [by_hand] [large] [many_waves]
"""

import sys
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from harness import DISK, in_turns, isolated, peak_gigabytes, timed, warm_up

from skfem_bspline import (
    CartesianPML,
    Disk,
    DiskSeries,
    Material,
    PlaneWave,
    Polygon,
    RadialPML,
    SoundSoft,
    scatter,
    scattering_mesh,
    solve_helmholtz,
)

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from boundary_integrals import AIR, far_field
from support import KITE

ANGLES = np.linspace(0, 2 * np.pi, 1441)
BUMP = Material(lambda x: np.sqrt(1 + 1.5 * np.exp(-160 * (x[0] ** 2 + x[1] ** 2))))


def difference(values, truth):
    return np.linalg.norm(values - truth) / np.linalg.norm(truth)


def fastest(runs, error_of, tolerance):
    """Return the time, error and name of the best run, from groups that each get finer."""
    found = []
    for group in runs:
        for name, run in group:
            if (error := error_of(run())) <= tolerance:
                found.append((timed(run, 2)[0], error, name))
                break
    return min(found)


def against_ngsolve(disk, k, layers, first_sizes):
    """Print `scatter` to NGSolve in each layer, whose k h is lowered from {order: first k h}."""
    from peers import netgen_mesh, solve_in_ngsolve

    rng, reach = np.random.default_rng(0), min(np.max(pml.inner) for pml in layers.values())
    radii = rng.uniform(disk.radius + 1e-4, reach - 1e-3, 3000)
    z = radii * np.exp(2j * np.pi * rng.random(3000))
    x = np.array([z.real, z.imag])
    truth = DiskSeries(disk, k)(x)

    def run(pml, order, size):
        mesh = netgen_mesh(pml, size / k, order, disk.radius)
        field = solve_in_ngsolve(mesh, pml, k, order)
        return lambda: field(mesh(*x))[:, 0]

    ours = [partial(scatter, disk, k, tolerance=1e-5, smoothness=r) for r in (0, 1)]
    errors = [difference(call()(x), truth) for call in ours]
    print(f"radius {disk.radius:g}, k = {k:g}: our errors are {errors[0]:.1e} and {errors[1]:.1e}")
    for name, pml in layers.items():
        runs = (
            [((p, h), partial(run, pml, p, h)) for h in first * 0.92 ** np.arange(9)]
            for p, first in first_sizes.items()
        )
        _, error, (p, h) = fastest(runs, lambda values: difference(values(), truth), 1e-5)
        peer, *splines = in_turns([partial(run, pml, p, h), *ours], 7 if k > 20 else 25)
        print(
            f"  NGSolve, {name}, order {p}, k h = {h:.1f}: {peer:.3f} s, error {error:.1e}; "
            + ", ".join(f"C^{r} {t:.3f} s, ratio {t / peer:.2f}" for r, t in enumerate(splines)),
            flush=True,
        )


def ngsolve():
    import ngsolve as ng

    ng.SetHeapSize(100_000_000)
    layers = {
        "tight box": CartesianPML(2.035, 2.263, strength=6.59, order=2),
        "round layer": RadialPML(2.04, 2.15, strength=3.8, order=2),
        "best round layer": RadialPML(2.04, 2.18, strength=3.0, order=2),
    }
    against_ngsolve(DISK, 100.0, layers, {8: 4.7, 10: 7.2, 12: 9.8})
    layers = {
        "round layer": RadialPML(1.8, 4.0, strength=2.5, order=2),
        "best round layer": RadialPML(1.4, 2.9, strength=3.0, order=2),
    }
    against_ngsolve(Disk((0, 0), 1.0), 5.0, layers, {6: 4.5, 8: 6.85, 10: 9.0})


def solve_by_hand(k, smoothness, tolerance, is_bump, degree, size):
    box = np.array([(-0.45, -0.45), (0.45, 0.45)] if is_bump else [(-1.5, -1.5), (1, 1.5)])
    pml = CartesianPML.from_tolerance(box + np.outer([-0.5, 0.5], [size, size]), k, 10 * tolerance)
    options = {"pml": pml, "degree": degree, "smoothness": smoothness, "incident": PlaneWave()}
    if not is_bump:
        mesh = scattering_mesh(KITE, pml, size)
        return solve_helmholtz(mesh, k, boundaries={"obstacle": SoundSoft()}, **options)
    square = Polygon([(-0.45, -0.45), (0.45, -0.45), (0.45, 0.45), (-0.45, 0.45)])
    mesh = scattering_mesh([], pml, lambda x: size / BUMP.index(x), inclusions=square, grading=0)
    return solve_helmholtz(mesh, k, materials={"inclusion": BUMP}, **options)


def kite_truth(k, panels):
    def z(t):
        t = 2 * np.pi * t
        return np.cos(t) + 0.65 * np.cos(2 * t) - 0.65 + 1.5j * np.sin(t)

    return far_field([(z, "soft", AIR)], k, 0.0, ANGLES, count=panels, levels=0)


def by_hand():
    warnings.filterwarnings("ignore", "The mesh has only|The PML layer")
    cases = [(1, 1e-6, (6, 8)), (10, 1e-6, (8, 10)), (100, 1e-6, (12, 14)), (160, 1e-7, (14, 16))]
    for k, tolerance, degrees in cases:
        obstacle = (Disk((0, 0), 0.45), BUMP) if (is_bump := k == 160) else KITE
        if is_bump:
            truth = scatter(obstacle, k, tolerance=1e-10, smoothness=0).far_field(ANGLES)
        else:
            truth = kite_truth(k, 40 + 2 * k)
            runs = [[(n, partial(kite_truth, k, int((5 + 0.7 * k) * 1.25**n))) for n in range(9)]]
            seconds, error, _ = fastest(runs, partial(difference, truth=truth), tolerance)
            print(f"kite, k = {k}, dense Nystrom: {seconds:.2f} s, error {error:.1e}")

        def error_of(field, truth=truth):
            return difference(field.far_field(ANGLES), truth)

        for r in (0, 1):
            solve = partial(solve_by_hand, k, r, tolerance, is_bump)
            sizes = 0.85 ** np.arange(6) / k
            runs = ([((d, h), partial(solve, d, h)) for h in 0.95 * d * sizes] for d in degrees)
            seconds, error, (d, h) = fastest(runs, error_of, tolerance)
            own, field = timed(partial(scatter, obstacle, k, tolerance=tolerance, smoothness=r), 2)
            print(
                f"k = {k}, C^{r}: by hand {seconds:.2f} s (degree {d}, k h = {k * h:.1f}, error "
                f"{error:.1e}); scatter {own:.2f} s (error {error_of(field):.1e}); ratio "
                f"{own / seconds:.2f}",
                flush=True,
            )


def run_large(k):
    warm_up()
    seconds, field = timed(
        lambda: scatter(DISK if k > 500 else KITE, k, tolerance=1e-5, smoothness=0)
    )
    return seconds, peak_gigabytes(), field.far_field(ANGLES)


def large():
    truths = {
        1000: lambda: DiskSeries(DISK, 1000).far_field(ANGLES),
        400: lambda: kite_truth(400, 480),
    }
    for k, truth in truths.items():
        seconds, gigabytes, pattern = isolated(run_large, k)
        error = difference(pattern, truth())
        print(f"k = {k}: {seconds:.1f} s, {gigabytes:.1f} GB, error {error:.1e}")


def many_waves():
    waves = [PlaneWave(angle) for angle in np.linspace(0, 6, 100)]
    for (name, shape), r in product({"disk": DISK, "kite": KITE}.items(), (0, 1)):
        solve = partial(scatter, shape, 100.0, tolerance=1e-5, smoothness=r)
        one, all_waves = timed(solve, 2)[0], timed(partial(solve, incident=waves))[0]
        print(
            f"{name}, C^{r}: {one:.2f} s, 100 waves {all_waves:.2f} s, ratio {all_waves / one:.1f}"
        )


if __name__ == "__main__":
    warm_up()
    for study in (ngsolve, by_hand, large, many_waves):
        if study.__name__ in sys.argv or not sys.argv[1:]:
            study()
