"""Sheets: thin layers across which the flux or the value jumps."""

import numpy as np
import pytest
import skfem
from scipy.special import h1vp, hankel1, jv, jvp
from support import ANGLES, UNIT_DISK, extinction, far_error

import skfem_bspline as sb
from skfem_bspline import Layers, Material, PlaneWave, Screen, Sheet, scatter

KINDS = ["admittance", "impedance"]
CIRCLE = Screen(lambda t: np.array([np.cos(2 * np.pi * t), np.sin(2 * np.pi * t)]), name="coat")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("tolerance", [1e-3, 1e-7])
def test_a_sheet_on_a_substrate_obeys_fresnels_formulas(kind, tolerance):
    strength, angle, index, density = 0.4 + 0.7j, 0.5, 1.5, 2.25
    field = scatter(
        (Screen([(0, 0), (0.5, 0)]), Sheet(**{kind: strength})),
        3.0,
        period=0.5,
        background=Layers([Material(), Material(index, density)], [0.0]),
        incident=PlaneWave(angle - np.pi / 2),
        tolerance=tolerance,
    )
    above, below = np.cos(angle), np.sqrt(index**2 - np.sin(angle) ** 2) / density
    if kind == "admittance":
        transmitted = 2 * above / (above + below + strength)
        reflected = transmitted - 1
    else:
        transmitted = 2 * above / (above + below + strength * above * below)
        reflected = 1 - transmitted * below / above
    found = field.amplitudes()
    assert abs(found.reflected[0] - reflected) < tolerance
    assert abs(found.transmitted[0] - transmitted) < tolerance
    absorbed = 1 - abs(reflected) ** 2 - abs(transmitted) ** 2 * below / above
    assert abs(field.efficiencies().absorbed - absorbed) < tolerance


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("tolerance", [1e-3, 1e-7])
def test_a_coated_rod_against_its_series(kind, tolerance):
    k, strength, index, density = 2.0, 0.3 + 0.5j, 1.5, 4.0
    scene = [(UNIT_DISK, Material(index, density)), (CIRCLE, Sheet(**{kind: strength}))]
    field = scatter(scene, k, tolerance=tolerance)
    m = np.arange(-20, 21)
    value, flux = jv(m, index * k), index / density * jvp(m, index * k)
    if kind == "admittance":
        flux = flux - 1j * strength * value
    else:
        value = value + 1j * strength * flux
    c = -(value * jvp(m, k) - flux * jv(m, k)) / (value * h1vp(m, k) - flux * hankel1(m, k))
    pattern = np.sqrt(2 / (1j * np.pi * k)) * c @ np.exp(1j * np.outer(m, ANGLES))
    assert far_error(field, pattern) < tolerance
    absorbed = -4 / k * (c.real + np.abs(c) ** 2).sum()
    assert field.absorbed_power("coat") == pytest.approx(absorbed, rel=tolerance)


@pytest.mark.parametrize("kind", KINDS)
def test_a_ribbon_obeys_the_optical_theorem(kind):
    ribbon = Screen([(-0.5, 0), (0.2, 0.1), (0.5, -0.2)]), Sheet(**{kind: 0.2 + 0.6j})
    field = scatter(ribbon, 3.0, incident=PlaneWave(1.0), tolerance=1e-6)
    assert field.cross_sections().extinction == pytest.approx(extinction(field, 1.0), rel=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_a_plate_over_a_cavity_in_the_ground(kind):
    k, depth, strength = 2.0, 0.4, 0.8 - 0.3j
    cavity = sb.Rectangle((0, -depth), (0.5, 0)), Material()
    plate = Screen([(0, 0), (0.5, 0)]), Sheet(**{kind: strength})
    ground = Layers([Material(), sb.SoundHard()], [0.0])
    field = scatter([cavity, plate], k, period=0.5, background=ground, tolerance=1e-7)
    behind = 1j / np.tan(k * depth)
    impedance = behind + strength if kind == "impedance" else 1 / (1 / behind + strength)
    assert abs(field.amplitudes().reflected[0] - (impedance - 1) / (impedance + 1)) < 1e-7


def test_a_sheet_of_no_strength_is_not_there():
    wall, screen = sb.Disk((0, 0), 1), Screen([(1.2, -1), (1.2, 1)])
    for kind in KINDS:
        field = scatter([wall, (screen, Sheet(**{kind: 0}))], 2.0, tolerance=1e-4)
        assert far_error(field, sb.DiskSeries(wall, 2.0).far_field(ANGLES)) < 1e-4


def test_sheets_that_make_no_sense():
    for arguments in ({}, {"admittance": 1, "impedance": 1}):
        with pytest.raises(TypeError, match="either"):
            Sheet(**arguments)
    with pytest.raises(TypeError, match="Screen"):
        Layers([Material(), Sheet(admittance=1)], [0.0])
    with pytest.raises(ValueError, match="one side only.*Screen"):
        scatter((UNIT_DISK, Sheet(admittance=1)), 1.0, tolerance=1e-2)
    with pytest.raises(ValueError, match="one side only"):
        ground = Layers([Material(), sb.SoundHard()], [0.0])
        scatter((Screen([(0, 0), (1, 0)]), Sheet(admittance=1)), 1.0, background=ground)
    with pytest.raises(ValueError, match="zero at.*gap"):
        scatter((CIRCLE, Sheet(impedance=lambda x: 1.0 * (x[0] > 0))), 1.0, tolerance=1e-2)
    mesh = skfem.MeshTri().refined(1).with_defaults()
    mesh = mesh.with_boundaries({"film": lambda x: x[1] == 0.5}, boundaries_only=False)
    walls = {"top": sb.SoundHard(), "bottom": sb.SoundHard(), "film": Sheet(impedance=1)}
    with pytest.raises(ValueError, match="meets the port"):
        sb.s_parameters(mesh, 2.0, ["left", "right"], boundaries=walls)
