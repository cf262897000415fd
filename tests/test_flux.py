"""The power through a polyline, which comes from the weak form."""

from contextlib import nullcontext

import numpy as np
import pytest
import skfem
from cylinder import SourceNearCylinder

import skfem_bspline as sb
from skfem_bspline import Layers, Material, PlaneWave, Rectangle, Screen, scatter

each_tolerance = pytest.mark.parametrize("tolerance", [1e-3, 1e-7])


def loop(x0, y0, x1, y1):
    """Return a clockwise loop, through which power counts inward."""
    return [(x0, y0), (x0, y1), (x1, y1), (x1, y0), (x0, y0)]


@each_tolerance
def test_a_small_loss_beside_corners_and_through_walls(tolerance):
    """The power that passes is far more than that which is absorbed."""
    scene = [
        (Rectangle((0, -0.2), (0.7, 0.3)), Material(1.8 + 0.05j)),
        (Screen([(1.0, -0.9), (1.0, -0.3), (1.6, -0.1)]), sb.SoundHard()),
        (Rectangle((-0.9, -0.9), (-0.5, -0.5)), sb.SoundSoft()),
    ]
    glass = Layers([Material(), Material(1.5)], [0.0])
    field = scatter(scene, 0.4, background=glass, incident=PlaneWave(0.7), tolerance=tolerance)
    beside, through = loop(-1.0, -1.0, 1.7, 0.4), loop(-0.7, -0.6, 1.3, 0.35)
    at_corners = [(-0.5, -0.5), (0, 0.3), (0.7, 0.3), (1.6, -0.1), (1.0, -0.9), (-0.5, -0.5)]
    for path in (beside, through, at_corners):
        assert field.flux(path) == pytest.approx(field.absorbed_power(), rel=tolerance)
    assert field.flux(through[::-1]) == pytest.approx(-field.flux(through), rel=tolerance)


@each_tolerance
@pytest.mark.parametrize("wall", [sb.Impedance(0.5), sb.Sheet(admittance=1), sb.Sheet(impedance=1)])
def test_loops_that_cut_lossy_things_add_up(wall, tolerance):
    scene = [
        (sb.Disk((0, 0), 0.5), Material(1.5 + 0.2j, 2 - 0.3j)),
        (Screen([(-1, 0.8), (1, 0.9)]), wall),
    ]
    field = scatter(scene, 1.0, tolerance=tolerance, smoothness=0)
    left, right = loop(-1.3, -0.7, 0.123, 1.2), loop(0.123, -0.7, 1.3, 1.2)
    assert field.flux(left) + field.flux(right) == pytest.approx(field.absorbed_power(), tolerance)
    # The gradient of a finer field, integrated between the places where it jumps.
    fine = scatter(scene, 1.0, tolerance=1e-9, smoothness=0) if tolerance > 1e-5 else field
    rim, (t, weights) = np.sqrt(0.25 - 0.123**2), np.polynomial.legendre.leggauss(40)
    ends, power = [-0.7, -rim, rim, 0.85615, 1.2], 0
    for low, high, density in zip(ends, ends[1:], (1, 2 - 0.3j, 1, 1)):
        x = np.array([0.123 + 0 * t, (low + high + (high - low) * t) / 2])
        flow = fine.total(x).conj() * fine.gradient(x, total=True)[0] / density
        power += flow.imag @ weights * (high - low) / 2
    assert field.flux([(0.123, -0.7), (0.123, 1.2)]) == pytest.approx(power, rel=tolerance)


@each_tolerance
def test_the_power_through_a_slit_from_edge_to_edge(tolerance):
    """It is what the transmitted order carries."""
    period, k = 2.0, 1.0
    slits = scatter(
        (Screen([(0.5, 0), (1.5, 0)]), sb.SoundHard()), k, period=period, tolerance=tolerance
    )
    passed = period * slits.efficiencies().transmitted[0]
    for path in (
        [(-0.5, 0), (0.5, 0)],
        [(1.2, 0), (2, -0.3), (2.7, 0)],
        [(0.1, 0.05), (2.1, 0.05)],
    ):
        assert slits.flux(path) == pytest.approx(passed, rel=tolerance)


def test_paths_along_edges_and_through_vertices_of_a_lossy_duct_with_a_source():
    mesh, index = skfem.MeshTri().refined(2).with_defaults(), 1 + 0.3j
    walls = {"left": sb.SoundHard(), "right": sb.SoundSoft()}
    walls |= dict.fromkeys(["top", "bottom"], sb.SoundHard())
    field = sb.solve_helmholtz(mesh, 2.0, boundaries=walls, background=Material(index), source=1.0)

    def power(x):
        u = (np.cos(2 * index * x) / np.cos(2 * index) - 1) / (2 * index) ** 2
        return (u.conj() * -np.sin(2 * index * x) / (2 * index * np.cos(2 * index))).imag / 2

    t, weights = np.polynomial.legendre.leggauss(20)
    assert field.flux([(0.5, 0), (0.5, 1)]) == pytest.approx(power(0.5), rel=1e-10)
    assert field.flux([(0.3, 0.1), (0.3, 0.1), (0.3, 0.6)]) == pytest.approx(power(0.3) / 2, 1e-10)
    for diagonal in ([(0, 0), (1, 1)], [(1, 0), (0, 1)]):
        assert field.flux(diagonal) == pytest.approx(power((t + 1) / 2) @ weights / 2, rel=1e-10)
    assert field.flux([(0, 0), (1, 0)]) == pytest.approx(0, abs=1e-12)


def test_a_loop_around_a_source_on_a_wall():
    source = sb.PointSource((0.6, 0.8))
    field = scatter((sb.Disk((0, 0), 1), sb.SoundHard()), 2.0, incident=source, tolerance=1e-6)
    series = SourceNearCylinder(2.0, 0, source.position)
    for path in (loop(0.55, 0.75, 0.65, 0.85), loop(-9, -9, 9, 9), loop(0, 0, 9, 1.1)):
        assert -field.flux(path) == pytest.approx(series.radiated(), rel=1e-6)


@each_tolerance
def test_a_piston_gives_what_reaches_the_far_field(tolerance):
    piston = sb.Neumann(lambda x: 1.0 * (abs(x[0] - 0.5) < 0.2) * (x[1] > 0.4))
    block = Rectangle((0, 0), (1, 0.5), name="block")
    field = scatter((block, piston), 2.0, incident=0, tolerance=tolerance, smoothness=0)
    power = 2 * np.pi * np.mean(np.abs(field.far_field(np.arange(40) * np.pi / 20)) ** 2)
    assert -field.flux("block") == pytest.approx(power, rel=tolerance)
    assert field.flux([(0.7, 0.5), (0.5, 0.6), (0.3, 0.5)]) == pytest.approx(power, rel=tolerance)


@pytest.mark.parametrize(("height", "tolerance"), [(0.3, 1e-5), (0.0, None)])
def test_a_source_in_a_duct_sends_half_of_its_power_to_each_port(height, tolerance):
    mesh = skfem.MeshTri.init_tensor(np.linspace(0, 4, 9), np.linspace(0, 1, 3)).with_defaults()
    walls = dict.fromkeys(["top", "bottom"], sb.SoundHard()) | dict.fromkeys(
        ["left", "right"], sb.Port()
    )
    with nullcontext() if tolerance else pytest.warns(UserWarning, match="singular there"):
        source = sb.PointSource((1.7, height))
        field = sb.solve_helmholtz(
            mesh, 2.0, boundaries=walls, incident=source, tolerance=tolerance
        )
    assert field.emitted_power() == pytest.approx(1 / 8, rel=1e-5)
    assert field.flux([(3.2, 0), (3.2, 1)]) == pytest.approx(1 / 16, rel=tolerance or 1e-4)
