"""`scatter` on shapes with corners, junctions and tips."""

import boundary_integrals
import numpy as np
import pytest
from real_shapes import RIGHT_HALF, SCENES
from scipy.special import hankel1
from support import ANGLES, UNIT_DISK, far_error

from skfem_bspline import (
    Disk,
    DiskSeries,
    Impedance,
    Material,
    PlaneWave,
    Rectangle,
    Screen,
    SoundHard,
    SoundSoft,
    scatter,
)
from skfem_bspline.studies.adaptive.corner_exponents import exponent

WAVE = PlaneWave(1.0)


def test_the_truth_agrees_with_a_series():
    glass = ("glass", 1.5 + 0.1j, 2.0)
    circle = [(boundary_integrals.arc(0, 1, 0, 2 * np.pi), glass, boundary_integrals.AIR)]
    series = DiskSeries(UNIT_DISK, 3.0, condition=Material(*glass[1:]), incident=WAVE)
    pattern = boundary_integrals.far_field(circle, 3.0, 1.0, ANGLES, count=10, levels=0)
    assert far_error(series, pattern) < 1e-9


@pytest.mark.parametrize("name", SCENES)
def test_the_tolerance_holds(name):
    obstacles, k, curves = SCENES[name]
    pattern = boundary_integrals.far_field(curves, k, 1.0, ANGLES, count=5, levels=13)
    for tolerance in (1e-3, 1e-7):
        field = scatter(obstacles, k, incident=WAVE, tolerance=tolerance)
        assert far_error(field, pattern) < tolerance
    if name == "teardrop":
        assert abs(field.far_field(1.0) - (-0.48850203 + 0.96030718j)) < 1e-7


def test_screens_are_reciprocal():
    bow = Screen(lambda t: [t - 0.2, 0.5 * t**2])
    scene = [(bow, SoundHard()), (Screen([(0, -0.5), (0.3, 0.125)]), Impedance(0.5))]
    one, other = scatter(scene, 3.0, incident=[PlaneWave(0.4), PlaneWave(2.0)], smoothness=0)
    assert one.far_field(2.0 + np.pi) == pytest.approx(other.far_field(0.4 + np.pi), rel=1e-6)


@pytest.mark.parametrize(
    "parts",
    [[UNIT_DISK & RIGHT_HALF, UNIT_DISK - RIGHT_HALF], [UNIT_DISK, Disk((0.5, 0), 0.5)]],
    ids=["halves", "tangent"],
)
def test_touching_parts_of_one_material_are_the_whole_disk(parts):
    field = scatter([(part, Material(1.5, 2.0)) for part in parts], 3.0, incident=WAVE)
    series = DiskSeries(UNIT_DISK, 3.0, condition=Material(1.5, 2.0), incident=WAVE)
    assert far_error(field, series.far_field(ANGLES)) < 1e-6


def test_a_later_material_cuts_a_wall():
    scene = [(Disk((0.5, 0), 1), SoundSoft()), (Rectangle((0.5, -2), (2, 2)), Material())]
    half = [
        (boundary_integrals.arc(0.5, 1, np.pi / 2, 1.5 * np.pi), "soft", boundary_integrals.AIR),
        (boundary_integrals.line(0.5 - 1j, 0.5 + 1j), "soft", boundary_integrals.AIR),
    ]
    pattern = boundary_integrals.far_field(half, 2.0, 1.0, ANGLES, levels=8)
    assert far_error(scatter(scene, 2.0, incident=WAVE, tolerance=1e-4), pattern) < 1e-4


def test_a_thin_film_takes_few_triangles():
    film = Rectangle((-1, 0), (1, 0.001)), Material(3.0)
    field = scatter(film, 5.0, incident=WAVE, tolerance=1e-3)
    # A film without a jump of the density is the sheet [du/dn] = -k^2 (n^2 - 1) thickness u.
    x, weights = np.polynomial.legendre.leggauss(300)
    r = np.abs(x - x[:, None]) + np.diag(weights / (2 * np.pi))
    matrix = np.eye(len(x)) - 0.2 * 0.25j * hankel1(0, 5 * r) * weights
    u = np.linalg.solve(matrix, np.exp(5j * np.cos(1.0) * x))
    phases = np.exp(
        -5j * (np.outer(np.cos(ANGLES), x) + 5e-4 * (np.sin(ANGLES) - np.sin(1.0))[:, None])
    )
    pattern = np.exp(0.25j * np.pi) / np.sqrt(40 * np.pi) * 0.2 * phases @ (weights * u)
    assert far_error(field, pattern) < 1e-3 and field.mesh.nelements < 3000


@pytest.mark.parametrize("contrast", [4.0, 0.1, -7 + 0.2j, -2 + 0.01j])
def test_exponents_of_corners(contrast):
    assert exponent(((1.5 * np.pi, 1),), (True, True)) == pytest.approx(2 / 3)
    assert exponent(((2 * np.pi, 1),), (False, False)) == pytest.approx(1 / 2)
    assert exponent(((np.pi, 1),), (True, False)) == pytest.approx(1 / 2)
    # A right angle has this in closed form.
    right = 2 / np.pi * np.arccos(np.array([1, -1]) * (contrast - 1) / (2 * contrast + 2 + 0j))
    found = exponent(((np.pi / 2, contrast), (1.5 * np.pi, 1)), None)
    assert found == pytest.approx(min(right, key=np.real), abs=1e-5)
