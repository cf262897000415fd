"""Small problems, spectra, many angles, pictures and imports, each as a ratio in one run.

Usage: python everyday.py [poisson] [spectrum] [angles] [picture] [tall_cell] [imports]
"""

import subprocess
import sys
from functools import partial
from pathlib import Path

import matplotlib
import numpy as np
import skfem
from harness import in_turns, warm_up
from skfem.models import laplace, unit_load

import skfem_bspline as sb

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support import KITE


def report(name, ours, peer, repeats):
    seconds, other = in_turns([ours, peer], repeats)
    print(f"{name}: {seconds:.3g} s to {other:.3g} s, ratio {seconds / other:.2g}", flush=True)


def poisson():
    def splines():
        basis = sb.SplineBasis(skfem.MeshTri().refined(3), sb.ElementTriSpline(2, 0))
        A, b = laplace.assemble(basis), unit_load.assemble(basis)
        return skfem.solve(*sb.constrain(A, b, basis, dirichlet=0.0))

    def lagrange():
        basis = skfem.Basis(skfem.MeshTri().refined(3), skfem.ElementTriP2())
        A, b = laplace.assemble(basis), unit_load.assemble(basis)
        return skfem.solve(*skfem.condense(A, b, D=basis.get_dofs()))

    report("Poisson on 128 triangles, S^0_2 to P2", splines, lagrange, 30)


def spectrum():
    disk, wavenumbers = (sb.Disk((0, 0), 1.0), sb.Material(2.0)), np.linspace(2, 5, 400)
    report(
        "disk of index 2, cross sections at 400 wavenumbers to that at k = 5",
        lambda: sb.sweep(disk, wavenumbers, sb.Field.cross_sections, tolerance=1e-4),
        lambda: sb.scatter(disk, 5.0, tolerance=1e-4).cross_sections(),
        3,
    )


def angles():
    def backscatter(count):
        directions = 2 * np.pi * np.arange(count) / count
        waves = list(map(sb.PlaneWave, directions))
        fields = sb.scatter(KITE, 30.0, incident=waves, tolerance=1e-4)
        return [field.far_field(angle + np.pi) for field, angle in zip(fields, directions)]

    report("kite, 360 angles to one", partial(backscatter, 360), partial(backscatter, 1), 2)


def picture():
    matplotlib.use("Agg")
    dish = sb.Screen(lambda t: np.array([4.5 * (t - 0.5) ** 2 - 2, 6 * (t - 0.5)]))
    fields = []

    def solve():
        fields.append(sb.scatter(dish, 2 * np.pi, incident=sb.PointSource((0, 0)), tolerance=1e-3))

    solve()
    report("dish with its feed, plot to solve", lambda: fields.pop().plot(), solve, 4)


def tall_cell():
    def plate(thickness):
        air, glass, ridge = sb.Material(), sb.Material(1.5), sb.Rectangle((0, 0), (0.4, 0.3))
        shapes = [(ridge, glass), (ridge.translated((0, -thickness - 0.3)), glass)]
        layers = sb.Layers([air, glass, air], [0, -thickness])
        return sb.scatter(shapes, 2 * np.pi, period=0.8, background=layers, tolerance=1e-3)

    report(
        "grating on a plate, 24 wavelengths thick to 6", partial(plate, 24), partial(plate, 6), 3
    )


def imports():
    def run(statement):
        subprocess.run([sys.executable, "-c", statement], check=True)

    for names in ("SplineBasis, constrain", "scatter", None):
        statement = f"from skfem_bspline import {names}" if names else "import skfem_bspline"
        report(statement, partial(run, statement), partial(run, "import skfem"), 5)


if __name__ == "__main__":
    warm_up()
    for study in (poisson, spectrum, angles, picture, tall_cell, imports):
        if study.__name__ in sys.argv or not sys.argv[1:]:
            study()
