"""Point sources at walls and in bodies, and walls that vibrate, to a tolerance."""

import pickle

import numpy as np
import pytest
from cylinder import SourceNearCylinder, modes
from scipy.special import h1vp, hankel1, jv, jvp
from support import ANGLES, SMALL_PML, UNIT_DISK, misfit

import skfem_bspline as sb
from skfem_bspline import Layers, Material, PointSource, Rectangle, SoundHard, scatter

K, AIR, MONOPOLE, DIPOLE = 3.0, Material(), (1, 0, 0), (0, 0.3, 1j)
AROUND = 2.6 * np.array([np.cos(ANGLES), np.sin(ANGLES)])
HARD_GROUND = Layers([AIR, SoundHard()], [0.0])
each_tolerance = pytest.mark.parametrize("tolerance", [1e-3, 1e-7])


def near_cylinder(kind, gap, weights, tolerance, k=K, orders=45):
    """Return the field of a source at a distance outside the unit circle, and its series."""
    x = (1 + gap) * np.array([np.cos(0.7), np.sin(0.7)])
    wave = PointSource(x, dipole=weights[1:]) if any(weights[1:]) else PointSource(x)
    body = UNIT_DISK
    if kind != "soft":
        body = body, Material(*kind) if isinstance(kind, tuple) else sb.Impedance(kind)
    field = scatter(body, k, incident=wave, tolerance=tolerance, smoothness=int(tolerance > 1e-5))
    return field, SourceNearCylinder(k, kind, x, weights, orders)


@each_tolerance
@pytest.mark.parametrize(
    ("kind", "gap", "weights"),
    [
        (0, 0.0, MONOPOLE),
        (0, 1e-12, DIPOLE),
        (0, 1e-6, MONOPOLE),
        (0, 2e-3, DIPOLE),
        (0.5 - 0.2j, 0.0, MONOPOLE),
        (0.5 - 0.2j, 0.0, DIPOLE),
        ("soft", 0.0, DIPOLE),
        ("soft", 1e-2, MONOPOLE),
        ((2.0, 4.0), -0.5, DIPOLE),
        ((1.001, 1.0), -0.5, MONOPOLE),
    ],
)
def test_sources_on_near_and_in_a_cylinder(kind, gap, weights, tolerance):
    field, series = near_cylinder(kind, gap, weights, tolerance)
    assert field.error_estimate <= tolerance
    for total in (False, True):
        found = field.far_field(ANGLES, total=total)
        assert misfit(found, series.far_field(ANGLES, total)) < tolerance
    assert misfit(field.total(AROUND), series.at(AROUND)[0]) < tolerance
    assert misfit(field.gradient(AROUND, total=True), series.at(AROUND)[1:]) < tolerance
    if not isinstance(kind, complex):
        assert field.emitted_power() == pytest.approx(series.radiated(), rel=tolerance)


@each_tolerance
@pytest.mark.parametrize("weights", [(0, 1, 0), (0, 1, 1j)])
def test_purcell_factor_beside_a_metal_wire(weights, tolerance):
    gold = (np.sqrt(-11.7 + 1.26j), -11.7 + 1.26j)
    field, series = near_cylinder(gold, 0.25, weights, tolerance, k=0.4, orders=65)
    assert field.emitted_power() == pytest.approx(series.emitted(), rel=tolerance)
    absorbed = series.emitted() - series.radiated()
    assert field.absorbed_power() == pytest.approx(absorbed, rel=tolerance)


@each_tolerance
def test_emitted_power_is_radiated_or_absorbed(tolerance):
    scene = [
        (Rectangle((0, 0), (1, 0.5)), sb.Impedance(0.4)),
        (sb.Disk((0, 1.2), 0.3), Material(2)),
    ]
    wave = (
        PointSource((0.3, 0.5)) + PointSource((0.1, 1.2), dipole=(0.2j, 0)) + PointSource((-1, 0))
    )
    field = scatter(scene, 2.0, incident=wave, tolerance=tolerance, smoothness=0)
    pattern = field.far_field(np.arange(80) * np.pi / 40, total=True)
    lost = 2 * np.pi * np.mean(np.abs(pattern) ** 2) + field.absorbed_power()
    assert field.emitted_power() == pytest.approx(lost, rel=tolerance)


@each_tolerance
def test_the_pattern_of_a_shielded_source_is_accurate_relative_to_itself(tolerance):
    """A metal shell lets 1e-7 of the field out."""
    index, inner, m = 0.5 + 12j, 0.4, np.arange(-9, 10)[:, None]
    scene = [(UNIT_DISK, Material(index)), (sb.Disk((0, 0), inner), AIR)]
    field = scatter(scene, 2.0, incident=PointSource((0.1, 0)), tolerance=tolerance, smoothness=0)

    def wronskian(state, n, z):  # of a state (u, du/dkr), with J and with H
        value, slope = state
        return [
            value * n * d(m, n * z) - slope * f(m, n * z) for f, d in ((jv, jvp), (hankel1, h1vp))
        ]

    with_j, with_h = wronskian((hankel1(m, 2.0), h1vp(m, 2.0)), index, 2.0)
    z = 2 * inner * index
    state = [with_h * jv(m, z) - with_j * hankel1(m, z), with_h * jvp(m, z) - with_j * h1vp(m, z)]
    state = np.pi / 1j * state[0], np.pi / 1j * index * state[1]
    amplitudes = 0.25j * jv(m, 0.2) * (-1j / (np.pi * inner)) / wronskian(state, 1, 2 * inner)[0]
    pattern = (amplitudes * (-1j) ** m * np.exp(1j * m * ANGLES)).sum(axis=0) / np.sqrt(1j * np.pi)
    assert np.abs(pattern).max() < 1e-7
    assert misfit(field.far_field(ANGLES, total=True), pattern) < tolerance


def test_a_source_in_a_closed_box_of_screens_sends_nothing_out():
    box = sb.Screen([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]), SoundHard()
    field = scatter(box, 2.0, incident=PointSource((0.4, 0.3)), tolerance=1e-3)
    assert np.abs(field.far_field(ANGLES, total=True)).max() < 1e-14


@each_tolerance
def test_reciprocity_in_and_out_of_a_cutting(tolerance):
    cutting = Rectangle((-1, -0.6), (1, 0)), AIR
    points = np.array([(0.3, -0.6), (-0.5, -0.2), (2.0, 0.7)])  # on its floor, in it, and out
    options = {"background": HARD_GROUND, "tolerance": tolerance, "smoothness": 0}
    fields = scatter(cutting, 2.0, incident=list(map(PointSource, points)), **options)
    for i, j in ((0, 1), (0, 2), (1, 2)):
        assert fields[i].total(points[j]) == pytest.approx(
            fields[j].total(points[i]), rel=tolerance
        )
    plane = scatter(cutting, 2.0, incident=sb.PlaneWave(-1.0), **options)
    heard = np.sqrt(1j / (16 * np.pi)) * plane.total(points[1])
    assert fields[1].far_field(np.pi - 1, total=True) == pytest.approx(heard, rel=tolerance)


def test_an_embedded_source_beside_a_wall_with_data_on_the_scattered_field():
    """In a faint body a dipole is embedded, and two monopoles that stand for it are not."""
    body, wall = sb.Disk((0, 0), 0.3), sb.Disk((1, 0), 0.3)
    for condition in (sb.Dirichlet(0.0), sb.Neumann(0.0)):
        scene = [(body, Material(1.04)), (wall, condition)]
        dipole = PointSource((0, 0), dipole=(1, 0))
        near_pair = 500 * (PointSource((1e-3, 0)) - PointSource((-1e-3, 0)))
        found, split_off = scatter(scene, 2.0, incident=[dipole, near_pair], tolerance=1e-2)
        assert misfit(found.far_field(ANGLES), split_off.far_field(ANGLES)) < 1e-2


def test_an_embedded_source_on_a_given_mesh_keeps_the_meaning_of_the_field():
    mesh = sb.scattering_mesh([UNIT_DISK], SMALL_PML, 0.6)
    problem = {"pml": SMALL_PML, "boundaries": {"obstacle": SoundHard()}}
    source, x = PointSource((np.cos(0.7), np.sin(0.7))), np.array([[-1.2, 0.2], [0.1, -1.4]])
    with pytest.warns(UserWarning, match="singular there.*tolerance="):
        field = sb.solve_helmholtz(mesh, K, incident=source, **problem)
    series = SourceNearCylinder(K, 0, source.position)
    for copy in (field, pickle.loads(pickle.dumps(field))):
        assert misfit(copy.far_field(ANGLES), series.far_field(ANGLES)) < 1e-4
        np.testing.assert_allclose(copy.total(x) - copy(x), source.value(x, K))
        np.testing.assert_allclose(copy.basis.interpolator(copy.coefficients)(x), copy(x), 1e-4)


def test_sources_that_have_no_side_or_no_place():
    def solve(scene, position, **options):
        source = PointSource(position, dipole=options.pop("dipole", None))
        return scatter(scene, 1.0, incident=source, tolerance=1e-2, **options)

    screen, block = sb.Screen([(0, 0), (1, 0)]), Rectangle((0, 0), (1, 1))
    for position in ((0.3, 0), (1, 0)):
        with pytest.raises(ValueError, match="on the screen"):
            solve(screen, position)
    with pytest.raises(ValueError, match="on a corner"):
        solve((block, SoundHard()), (1, 1), dipole=(1, 0))
    with pytest.raises(ValueError, match="points across"):
        solve((block, Material(2.0, 4.0)), (1, 0.4), dipole=(1, 1))
    with pytest.raises(ValueError, match="inside the ground"):
        solve(block, (3, -1), background=HARD_GROUND)
    above, below = (solve((screen, SoundHard()), (0.3, y)) for y in (1e-8, -1e-8))
    assert above.total([0.5, 0.2]) == pytest.approx(below.total([0.5, -0.2]), rel=1e-2)
    assert abs(above.total([0.5, 0.2]) / above.total([0.5, -0.2])) > 1.2


@pytest.mark.parametrize(
    ("wall", "source", "reason"),
    [
        (SoundHard(), PointSource((0.3, 0.2)), "inside an obstacle"),
        (SoundHard(), PointSource((1 - 1e-4, 0)), "inside an obstacle"),
        (SoundHard(), PointSource((0.6, 0.8), dipole=(0.6, 0.8)), "mirror image"),
        (sb.SoundSoft(), PointSource((0.6, 0.8)), "mirror image"),
    ],
)
def test_a_source_that_cannot_radiate_is_named_and_cancelled(wall, source, reason):
    with pytest.warns(UserWarning, match=reason) as caught:
        field = scatter((UNIT_DISK, wall), K, incident=source, tolerance=1e-5)
    assert len(caught) == 1 and field.emitted_power() == 0
    assert misfit(field(AROUND), -source.value(AROUND, K)) < 1e-5


def arc(half, turn=0.3):
    return lambda x: 1.0 * (np.abs(np.angle((x[0] + 1j * x[1]) * np.exp(-1j * turn))) < half)


def pattern_of(amplitudes, m):
    waves = (-1j) ** m[:, None] * np.exp(1j * np.outer(m, ANGLES - 0.3))
    return np.sqrt(2 / (1j * np.pi * K)) * amplitudes @ waves


@each_tolerance
@pytest.mark.parametrize(
    ("condition", "half"), [(sb.Neumann, 0.4), (sb.Neumann, 0.004), (sb.Dirichlet, 0.3)]
)
def test_a_piston_in_a_cylinder(condition, half, tolerance):
    m = np.arange(-40, 41)
    response = -K * h1vp(m, K) if condition is sb.Neumann else hankel1(m, K)
    pattern = pattern_of(half / np.pi * np.sinc(m * half / np.pi) / response, m)
    field = scatter((UNIT_DISK, condition(arc(half))), K, incident=0, tolerance=tolerance)
    assert misfit(field.far_field(ANGLES), pattern) < field.error_estimate < tolerance


@each_tolerance
def test_a_step_in_an_impedance_is_as_two_walls(tolerance):
    stepped = Rectangle((0, 0), (1, 1)), sb.Impedance(lambda x: 0.2 + 2.0 * (x[0] > 0.37))
    halves = [(Rectangle((0, 0), (0.37, 1)), sb.Impedance(0.2))]
    halves += [(Rectangle((0.37, 0), (1, 1)), sb.Impedance(2.2))]
    found, truth = (scatter(s, K, tolerance=tolerance, smoothness=0) for s in (stepped, halves))
    assert misfit(found.far_field(ANGLES), truth.far_field(ANGLES)) < tolerance


@pytest.mark.parametrize("smoothness", [0, 1])
def test_a_kink_in_wall_data_enters_the_estimate(smoothness):
    def tent(x):
        return np.maximum(1 - np.abs(np.arctan2(x[1], x[0]) - 0.3) / 0.1, 0)

    m, options = np.arange(-40, 41), {"tolerance": 1e-5, "smoothness": smoothness}
    pattern = pattern_of(-0.05 / np.pi * np.sinc(m * 0.05 / np.pi) ** 2 / (K * h1vp(m, K)), m)
    field = scatter((UNIT_DISK, sb.Neumann(tent)), K, incident=0, **options)
    assert misfit(field.far_field(ANGLES), pattern) < 1e-5


@pytest.mark.parametrize("condition", [sb.Neumann, sb.Dirichlet])
def test_a_strip_in_a_flat_wall_against_its_orders(condition):
    """With C^0, the space holds Dirichlet data on a straight wall exactly."""
    wall = Rectangle((0, -1), (1, 0)), condition(lambda x: 1.0 * (np.abs(x[0] % 1 - 0.5) < 0.123))
    field = scatter(wall, K, period=1.0, incident=0, tolerance=1e-5, smoothness=0)
    amplitude = 0.246 * (1j / K if condition is sb.Neumann else 1)
    assert field([0.2, 5.0]) == pytest.approx(amplitude * np.exp(5j * K), rel=1e-5)


def test_the_default_wave_on_a_vibrating_wall_is_named():
    piston = UNIT_DISK, sb.Neumann(1.0)
    with pytest.warns(UserWarning, match="default plane wave.*incident=0"):
        assert scatter(piston, 1.0, tolerance=1e-2).incident == sb.PlaneWave()
    with pytest.warns(UserWarning, match=r"^k = 1.0 and 1 more: [^\n]*incident=0[^\n]*$"):
        sb.sweep(piston, [1.0, 2.0], repr, tolerance=1e-2)
    assert scatter(piston, 1.0, incident=0, tolerance=1e-2).incident is None
    with pytest.raises(TypeError, match="or 0 for none"):
        scatter(piston, 1.0, incident=1)


def test_a_source_alone_needs_no_background():
    field = scatter([], K, incident=PointSource((1, 2)), tolerance=1e-2)
    assert field.emitted_power() == pytest.approx(1 / (4 * K))


def test_the_scattered_field_of_a_monopole_is_bounded_in_a_body_of_the_same_density():
    position, n = np.array([0.3, 0.1]), 2.0
    field = scatter((UNIT_DISK, Material(n)), K, incident=PointSource(position), tolerance=1e-4)
    series = SourceNearCylinder(K, (n, 1.0), position, orders=25)
    echo = modes(jv, series.m, n * K, position)[0] @ series.reflected
    assert field(position) == pytest.approx(echo - np.log(n) / (2 * np.pi), rel=1e-4)


def test_a_monopole_in_a_lossless_hole_of_a_lossy_host():
    eps, z = 2.25 + 0.1j, 0.4
    n, hole = np.sqrt(eps), (sb.Disk((0, 0), 0.2), Material(1.5, 2.25))
    options = {"background": Material(n, eps), "incident": PointSource((0, 0)), "tolerance": 1e-4}
    slope = h1vp(0, n * z) / hankel1(0, n * z) * n / eps * 1.5
    echo = -(h1vp(0, 1.5 * z) - slope * hankel1(0, 1.5 * z)) / (
        jvp(0, 1.5 * z) - slope * jv(0, 1.5 * z)
    )
    power = 2.25 * (1 + echo.real) / 8
    assert scatter(hole, 2.0, **options).emitted_power() == pytest.approx(power, rel=1e-4)


def test_what_a_source_cannot_tell():
    dipole = PointSource((0.6, 0.8), dipole=(0.8, -0.6))
    field = scatter((UNIT_DISK, SoundHard()), 1.0, incident=dipole, tolerance=1e-2)
    with pytest.warns(UserWarning, match="1 points lie within .* does not resolve"):
        field.total([[0.6001, 2.0], [0.8001, 0.0]])
    hidden = scatter((UNIT_DISK, sb.Neumann(0)), 1.0, incident=PointSource((0, 0)), tolerance=1e-2)
    with pytest.raises(ValueError, match="no field at the point source"):
        hidden.emitted_power()
    soft = Layers([AIR, sb.SoundSoft()], [0.0])
    for x in (1, 3):
        with pytest.warns(UserWarning, match="mirror image") as caught:
            source = PointSource((x, 0))
            scatter((UNIT_DISK, SoundHard()), 1.0, background=soft, incident=source, tolerance=1e-2)
        assert len(caught) == 1


def test_a_fine_staircase_is_not_meshed():
    def smooth(x):
        return 1 + 0.5 * np.cos(3 * x[0])

    walls = sb.Impedance(lambda x: np.round(smooth(x), 3)), sb.Impedance(smooth)
    rounded, truth = (scatter((UNIT_DISK, wall), K, tolerance=1e-3) for wall in walls)
    assert misfit(rounded.far_field(ANGLES), truth.far_field(ANGLES)) < 1e-3
    assert rounded.mesh.nelements < 2 * truth.mesh.nelements
