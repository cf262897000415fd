"""Does each value of a spectrum meet the tolerance, and its estimate?

Usage: python sweep_accuracy.py [disks] [materials] [others]

Disks are held to their series at every wavenumber. Other scenes are held to separate solves, 1000
times more accurate and of the other smoothness, at the 8 wavenumbers where the spectrum bends most
and at 8 random ones.
"""

import logging
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from harness import warm_up

import skfem_bspline as sb

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from cylinder import sharp_resonance
from support import KITE

ANGLES = np.linspace(0.05, 2 * np.pi, 64, endpoint=False)
UNIT_DISK, AIR = sb.Disk((0, 0), 1.0), sb.Material()


class Counter(logging.Handler):
    """Counts the meshes and the solves in the package's log."""

    meshes = solves = 0

    def emit(self, record):
        self.meshes += record.getMessage().startswith("meshing")
        self.solves += "triangles, degree" in record.getMessage()


def report(name, subject, wavenumbers, observe, errors_of, **options):
    """Sweep, and print the errors. `errors_of` takes all values to {position: its error}."""
    counter, logger = Counter(), logging.getLogger("skfem_bspline")
    logger.addHandler(counter)
    logger.setLevel("INFO")
    start = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = sb.sweep(subject, wavenumbers, lambda f: (observe(f), f.error_estimate), **options)
    seconds = time.perf_counter() - start
    logger.removeHandler(counter)
    values, estimates = zip(*found)
    errors, tolerance = errors_of(values), options["tolerance"]
    print(
        f"{name}, {tolerance:.0e}: {len(values)} values from {counter.solves} solves on "
        f"{counter.meshes} meshes, {seconds:.0f} s; error / tolerance "
        f"{max(errors.values()) / tolerance:.2g}, error / estimate "
        f"{max(error / estimates[n] for n, error in errors.items()):.2g}"
        + (", warned" if caught else ""),
        flush=True,
    )


def difference(values, truth):
    return np.linalg.norm(values - truth) / np.linalg.norm(truth)


def against_series(name, filling, wavenumbers, tolerance, disk=UNIT_DISK, **options):
    radii = np.linspace(0.05 if name not in ("soft", "hard") else 1.01, 1.2, len(ANGLES))
    x = np.array(disk.center)[:, None] + disk.radius * radii * [
        np.cos(7 * ANGLES),
        np.sin(7 * ANGLES),
    ]

    def observe(field):
        return field.far_field(ANGLES), field(x)

    def errors_of(values):
        conditions = [filling(k) if callable(filling) else filling for k in wavenumbers]
        truths = [
            observe(sb.DiskSeries(disk, k, condition=c)) for k, c in zip(wavenumbers, conditions)
        ]
        return {n: max(map(difference, values[n], truth)) for n, truth in enumerate(truths)}

    report(name, (disk, filling), wavenumbers, observe, errors_of, tolerance=tolerance, **options)


def against_solves(name, solve, subject, wavenumbers, observe, is_relative=True, **options):
    def errors_of(values):
        moduli = np.array([np.linalg.norm(value[:2]) for value in values])
        chosen = 1 + np.argsort(np.abs(np.diff(moduli, 2)))[-8:]
        chosen = {*chosen, *np.random.default_rng(0).choice(len(values), 8)}
        finer = options | {"tolerance": options["tolerance"] / 1000, "smoothness": 1}
        with warnings.catch_warnings(action="ignore"):
            truths = {n: observe(solve(subject, wavenumbers[n], **finer)) for n in chosen}
        measure = difference if is_relative else lambda a, b: np.abs(a - b).max()
        return {n: measure(values[n], truth) for n, truth in truths.items()}

    report(name, subject, wavenumbers, observe, errors_of, smoothness=0, **options)


def disks():
    for tolerance in (1e-2, 1e-4, 1e-7):
        against_series("index 2", sb.Material(2.0), np.linspace(2, 5, 400), tolerance)
    against_series("soft", sb.SoundSoft(), np.linspace(10, 30, 300), 1e-5, smoothness=0)
    against_series("hard", sb.SoundHard(), np.geomspace(0.01, 1, 200), 1e-4, smoothness=0)
    far = sb.Disk((300, -200), 1.0)
    against_series("far from the origin", sb.Material(1.5), np.linspace(2, 4, 200), 1e-4, far)
    for order in (7, 9, 11):
        # An even grid, with five more points on a resonance that it would step over.
        pole = sharp_resonance(3.0, order)
        near = pole.real + pole.imag * np.array([-300, -10, 0, 1, 40])
        grid = np.append(pole.real + np.linspace(-0.41, 0.33, 150), near)
        for tolerance in (1e-2, 1e-4):
            name = f"Q = {pole.real / -pole.imag / 2:.0e}"
            against_series(name, sb.Material(3.0), grid, tolerance, smoothness=0)


def drude(k):
    return sb.Material.from_permittivity(4 - 9 / (k * (k + 0.03j)), "Hz")


def materials():
    def line(k):  # far narrower than the steps between the solves
        return sb.Material(1.5 + 1e-3j * np.exp(-(((k - 2.71) / 0.004) ** 2)))

    def step(k):
        return sb.Material(1.5 if k < 2.6 else 1.501)

    wavelengths = np.linspace(1.9, 3.3, 15)
    indices = 1.6 + 0.1 / wavelengths + 0.003 * np.random.default_rng(0).normal(size=15) + 0.01j
    table = sb.Material.from_table(wavelengths, indices)
    k, wire = np.linspace(2, 3, 200), sb.Disk((0, 0), 0.3)
    against_series("Drude", drude, np.linspace(1.1, 1.6, 200), 1e-4, wire, smoothness=0)
    against_series("Cauchy", lambda k: sb.Material(2 + 0.01 * k**2), k, 1e-6, smoothness=0)
    against_series("a narrow line", line, k, 1e-4, smoothness=0)
    against_series("a step", step, k, 1e-4, smoothness=0)
    for tolerance in (1e-2, 1e-4):
        against_series("a noisy table", table, k, tolerance, smoothness=0)


class Pulse(sb.Wave):
    """A plane wave whose spectrum has a narrow notch."""

    def value(self, x, k):
        return np.exp(1j * k * x[0]) * (1 - 0.5 * np.exp(-(((k - 4.4) / 0.01) ** 2)))

    def gradient(self, x, k):
        return np.array([1j * k * self.value(x, k), 0 * x[1]])


def others():
    def pattern(field):
        return field.far_field(ANGLES / 2)

    def orders(field):
        return np.array([side[0] for side in field.amplitudes() if side])

    def power(field):
        return np.array([field.emitted_power()])

    glass = sb.Layers([AIR, sb.Material(1.5)], [0.0])
    film = sb.Layers([AIR, sb.Material(2.0), sb.Material(1.45)], [0.0, -0.25])
    ridge, k = sb.Rectangle((0, 0), (0.4, 0.03)), np.linspace(4, 7, 200)
    square, rod = sb.Rectangle((0, 0), (0.4, 0.4)), (sb.Disk((0, 0.6), 0.5), sb.Material(2.5))
    slanted, dipole = sb.PlaneWave(-1.3), sb.PointSource((0.6, 0.7), dipole=(0, 1))
    scenes = {
        "kite, a pulse": (KITE, k, pattern, {"incident": Pulse()}),
        "kite, a far source": (KITE, k, pattern, {"incident": sb.PointSource((-500, 30))}),
        "rod on glass": (rod, k, pattern, {"background": glass}),
        "dipole at a rod": (rod, k, power, {"incident": dipole}),
        "source in a rod": (rod, k, power, {"incident": sb.PointSource((0.4, 0.7))}),
        "metal square": ((square, drude), np.linspace(0.7, 1.05, 60), pattern, {}),
    }
    for name, (subject, wavenumbers, observe, options) in scenes.items():
        against_solves(name, sb.scatter, subject, wavenumbers, observe, tolerance=1e-3, **options)
    for tolerance in (1e-2, 1e-5):
        grating = {"period": 0.8, "incident": slanted, "tolerance": tolerance}
        against_solves(
            "Wood's anomalies", sb.scatter, square, k, orders, False, background=glass, **grating
        )
        filter_ = ridge, sb.Material(2.0)
        against_solves(
            "guided modes", sb.scatter, filter_, k, orders, False, background=film, **grating
        )

    def entries(S):
        return np.array([S[port, "in"] for port in ("out", "in")])

    ports = {"in": ((-1.6, -0.8), (-1.6, 0.8)), "out": ((1.6, -0.8), (1.6, 0.8))}
    duct = (
        sb.Guide([(-1.6, 0), (1.6, 0)], 0.6) | sb.Rectangle((-0.5, 0), (0.4, 0.7)),
        sb.SoundHard(),
    )
    shapes = sb.Guide([(-1.6, 0), (1.6, 0)], 0.3), sb.Disk((0, 1.3), 1.0)
    disk = [(shape, sb.Material(2.85)) for shape in shapes]
    for name, subject, wavenumbers, options in [
        ("duct past a cut-off", duct, k, {"tolerance": 1e-4}),
        ("disk at a guide", disk, np.linspace(3, 4, 200), {"background": sb.Material(1.444)}),
    ]:
        options = {"ports": ports, "tolerance": 1e-3} | options
        against_solves(name, sb.s_parameters, subject, wavenumbers, entries, False, **options)

    pml = sb.CartesianPML(1.5, 3.0, strength=8.0, order=2)
    mesh = sb.scattering_mesh([], pml, 0.8, inclusions=[sb.Rectangle((-1, -0.5), (1, 0.5))])
    problem = {"pml": pml, "materials": {"inclusion": sb.Material(2.0)}, "incident": slanted}
    against_solves("a given mesh", sb.solve_helmholtz, mesh, k, pattern, tolerance=1e-4, **problem)


if __name__ == "__main__":
    warm_up()
    for study in (disks, materials, others):
        if study.__name__ in sys.argv or not sys.argv[1:]:
            study()
