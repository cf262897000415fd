"""Sweeps to a tolerance, which share a mesh and interpolate in k."""

import multiprocessing
import threading
import traceback
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import skfem
from cylinder import SourceNearCylinder, sharp_resonance
from support import ANGLES, UNIT_DISK

import skfem_bspline as sb
from skfem_bspline.numerics.rational import MinimalInterpolant
from skfem_bspline.studies.spectra.interpolation import _growth

GLASS, SMALL_DISK = sb.Material(1.5), sb.Disk((0, 0), 0.3)


def pattern(field):
    return field.far_field(ANGLES), field.error_estimate


def assert_series(found, disk, filling, wavenumbers, tolerance, amplitude=lambda k: 1):
    for (values, estimate), k in zip(found, wavenumbers, strict=True):
        series = sb.DiskSeries(disk, k, condition=filling(k) if callable(filling) else filling)
        truth = amplitude(k) * series.far_field(ANGLES)
        assert np.linalg.norm(values - truth) / np.linalg.norm(truth) < estimate <= tolerance


def swept(disk, filling, wavenumbers, tolerance, **options):
    return sb.sweep(
        (disk, filling), wavenumbers, pattern, tolerance=tolerance, smoothness=0, **options
    )


def test_a_minimal_interpolant_is_exact_for_a_sum_of_poles():
    rng = np.random.default_rng(0)
    poles, residues = rng.uniform(1, 2, 6) - 1e-3j, rng.normal(size=(6, 20))
    nodes, k = np.linspace(1, 2, 7), np.linspace(1.01, 1.99, 40)
    samples = 1 / np.subtract.outer(nodes, poles) @ residues
    interpolant, terms = MinimalInterpolant(nodes, samples), 1 / np.subtract.outer(k, poles)
    np.testing.assert_allclose(interpolant.cardinals(k) @ samples, terms @ residues, atol=1e-7)
    np.testing.assert_allclose(interpolant.slopes(k) @ samples, -(terms**2) @ residues, atol=1e-4)
    assert np.abs(interpolant.denominator(poles)).max() < 1e-10


def test_the_resonances_of_a_disk_take_few_solves(solves):
    k, filling = np.linspace(2, 3.5, 120), sb.Material(2.0)
    assert_series(swept(UNIT_DISK, filling, k, 1e-5), UNIT_DISK, filling, k, 1e-5)
    assert solves() < 30


def test_a_sharp_resonance_gets_a_finer_mesh(solves):
    pole, filling = sharp_resonance(3.0, 9), sb.Material(3.0)  # Q = 2e5
    near = pole.real + pole.imag * np.array([-20, 0, 1])
    k = np.append(pole.real + np.linspace(-0.21, 0.13, 50), near)
    assert_series(swept(UNIT_DISK, filling, k, 1e-2), UNIT_DISK, filling, k, 1e-2)
    assert solves() < 35


def test_a_resonance_that_leaves_no_trace_at_the_nodes_is_found():
    # With Q = 2e10, the wave excites it only within about 1e-4 of its pole.
    pole, filling = sharp_resonance(3.0, 17), sb.Material(3.0)
    k, x = pole.real + np.append(np.linspace(-0.041, 0.033, 30), 2e-5), 0.9 * np.eye(2)
    found = sb.sweep((UNIT_DISK, filling), k, lambda u: u(x), tolerance=1e-2, smoothness=0)
    truth = [sb.DiskSeries(UNIT_DISK, z, condition=filling)(x) for z in k]
    np.testing.assert_allclose(found, truth, atol=1e-2)


def drude(k):
    return sb.Material.from_permittivity(4 - 9 / (k * (k + 0.03j)), "Hz")


def narrow_line(k):
    return sb.Material(1.5 + 3e-3j * np.exp(-(((k - 1.2695) / 0.003) ** 2)))


def weak_oscillator(k):
    return sb.Material.from_permittivity(2 + 1e-8 / (1.1 + 0.5 * 21 / 59 - k - 1e-6j))


@pytest.mark.parametrize("filling", [drude, narrow_line, weak_oscillator])
def test_dispersion_is_followed_between_the_nodes(filling, solves):
    k = np.linspace(1.1, 1.6, 60)
    assert_series(swept(SMALL_DISK, filling, k, 1e-4), SMALL_DISK, filling, k, 1e-4)
    assert solves() < 25


def test_the_kinks_of_a_table_cost_more_solves_but_no_accuracy(solves):
    table = sb.Material.from_table([3.5, 4.4, 5.0, 6.0], [1.62, 1.55 + 0.01j, 1.56, 1.5])
    k = np.linspace(1.1, 1.6, 60)
    assert_series(swept(SMALL_DISK, table, k, 1e-4), SMALL_DISK, table, k, 1e-4)
    assert solves() < 45


@pytest.mark.parametrize("above", [sb.SoundSoft(), GLASS])
def test_a_shape_that_changes_its_kind_still_shares_solves(above, solves):
    def filling(k):
        return sb.SoundHard() if k < 1.27 else above

    k = np.linspace(1.0, 1.6, 60)
    assert_series(swept(SMALL_DISK, filling, k, 1e-3), SMALL_DISK, filling, k, 1e-3)
    assert solves() < 45


def test_a_narrow_line_in_a_small_part_of_a_body_is_seen():
    k = np.linspace(2, 3, 30)

    def graded(z):
        loss = 0.5j * np.exp(-(((z - k[13]) / 0.002) ** 2))
        return sb.Material(
            lambda x: 1.5 + loss * np.exp(-((x[0] - 0.1) ** 2 + (x[1] - 0.2) ** 2) / 0.03**2)
        )

    truth = sb.scatter((UNIT_DISK, graded), k[13], tolerance=1e-5, smoothness=0).far_field(ANGLES)
    values, estimate = swept(UNIT_DISK, graded, k, 1e-3)[13]
    assert np.linalg.norm(values - truth) / np.linalg.norm(truth) < estimate <= 1e-3


def test_a_rod_on_a_substrate(solves):
    rod, k = (sb.Disk((0, 0.4), 0.3), sb.Material(2.5)), np.linspace(3, 4, 40)
    options = {"background": sb.Layers([sb.Material(), GLASS], [0.0]), "smoothness": 0}
    found = sb.sweep(rod, k, pattern, tolerance=1e-3, **options)
    assert solves() < 15
    for n in (3, 17, 30):
        truth = sb.scatter(rod, k[n], tolerance=1e-6, **options).far_field(ANGLES)
        assert np.linalg.norm(found[n][0] - truth) / np.linalg.norm(truth) < found[n][1] <= 1e-3


def test_a_corner_that_becomes_ill_posed_within_a_band_is_warned_of():
    def metal(k):  # a right angle is ill-posed from -3 to -1/3
        return sb.Material.from_permittivity(-2.5 - 40 * (k - 1) + 1e-3j, "Hz")

    square, k = sb.Rectangle((0, 0), (0.4, 0.4)), np.linspace(1, 1.4, 14)
    with pytest.warns(UserWarning, match="k = 1.0: .* at the corner"):
        found = swept(square, metal, k, 1e-2)
    assert found[0][1] > 1e-2 >= found[-1][1]


def test_the_error_of_the_mesh_grows_with_a_resonance_between_two_nodes():
    # Two intervals: the gain has a peak in the first, and only rises in the second.
    gains, intervals = np.array([2.0, 6, 3, 4, 5]), np.array([0, 0, 0, 1, 1])
    at_nodes = np.array([[1.0, 1, 1, 2, 2], [2, 2, 2, 8, 8]])
    expected = [[4, 36, 9, 1, 1], [1, 9, 2.25, 1, 1]]
    np.testing.assert_allclose(_growth(gains, at_nodes, intervals), expected)


def test_a_notch_in_a_users_wave_is_seen(solves):
    def spectrum(k):
        return 1 - 0.5 * np.exp(-(((k - 2.3) / 0.004) ** 2))

    class Notched(sb.Wave):
        def value(self, x, k):
            return spectrum(k) * np.exp(1j * k * x[0])

        def gradient(self, x, k):
            return np.array([1j * k * self.value(x, k), 0 * x[1]])

    k = np.linspace(2, 3, 51)
    found = swept(SMALL_DISK, GLASS, k, 1e-3, incident=Notched())
    assert_series(found, SMALL_DISK, GLASS, k, 1e-3, spectrum)
    assert solves() < 25


def test_the_phase_of_a_far_body_costs_no_solves(solves):
    disk, k = sb.Disk((500, 200), 0.3), np.linspace(2, 3, 50)
    assert_series(swept(disk, GLASS, k, 1e-4), disk, GLASS, k, 1e-4)
    assert solves() < 15


def test_a_list_of_sources_keeps_its_emitted_powers(solves):
    weights = {(1.2, 0.1): (0, 0, 1), (0.5, 0.2): (1, 0, 0)}
    sources = [sb.PointSource((1.2, 0.1), dipole=(0, 1)), sb.PointSource((0.5, 0.2))]
    k = np.linspace(2, 2.8, 40)

    def powers(fields):
        return [field.emitted_power() for field in fields]

    found = sb.sweep((UNIT_DISK, GLASS), k, powers, incident=sources, tolerance=1e-4, smoothness=0)
    truth = [[SourceNearCylinder(z, (1.5, 1), *w).emitted() for w in weights.items()] for z in k]
    np.testing.assert_allclose(found, truth, rtol=1e-4)
    assert solves() < 20


def test_two_angles_on_a_grating_pass_their_anomalies(solves):
    def amplitudes(fields):
        return [field.amplitudes().reflected[0] for field in fields]

    rod, k = (sb.Disk((0, 0), 0.2), sb.Material(2.0)), np.linspace(4, 6, 101)
    options = {"period": 1.0, "incident": [sb.PlaneWave(-1.2), sb.PlaneWave(-1.4)], "smoothness": 0}
    found = np.array(sb.sweep(rod, k, amplitudes, tolerance=1e-3, **options))
    assert solves() < 2 * 60
    anomalies = np.searchsorted(k, 2 * np.pi / (1 + np.cos([1.2, 1.4])))
    for n in [*np.add.outer(anomalies, [-3, -1, 0, 2]).ravel(), 10, 90]:
        truth = amplitudes(sb.scatter(rod, k[n], tolerance=1e-6, **options))
        assert np.abs(found[n] - truth).max() < 1e-3


def with_ends(duct, length):
    ends = {"in": lambda x: x[0] == 0, "out": lambda x: x[0] == length}
    return duct.with_boundaries(ends | {"wall": lambda x: x[1] % 1 == 0})


def test_a_plug_in_a_duct_past_a_cut_off(solves):
    mesh = skfem.MeshTri.init_tensor(np.linspace(0, 3, 7), np.linspace(0, 1, 3))
    mesh = with_ends(mesh.with_subdomains({"plug": lambda x: abs(x[0] - 1.5) < 0.5}), 3)
    problem = {"boundaries": {"wall": sb.SoundHard()}, "materials": {"plug": sb.Material(2.0)}}
    k = np.linspace(2.5, 4, 100)
    found = sb.sweep(mesh, k, lambda S: S, ports=["in", "out"], tolerance=1e-5, **problem)
    assert solves() < 45
    airy = np.exp(2j * k) / (np.cos(2 * k) - 1.25j * np.sin(2 * k))
    for S, truth, z in zip(found, airy, k):
        assert abs(S["out", "in"] - truth) < S.error_estimate <= 1e-5
        assert len(S.modes) == (2 if z < np.pi else 4)
        assert S.modes[0].propagation_constant == pytest.approx(z)


def test_a_mode_whose_sign_flips_between_two_close_wavenumbers():
    mesh = skfem.MeshTri.init_tensor(np.linspace(0, 1, 4), np.linspace(0, 1, 5))
    mesh = mesh.with_subdomains({"low": lambda x: x[1] < 0.25, "high": lambda x: x[1] > 0.75})
    problem = {
        "boundaries": {"wall": sb.SoundHard()},
        "materials": {"low": sb.Material(2.2), "high": sb.Material(2.0)},
        "ports": ["in", "out"],
        "smoothness": 0,
        "tolerance": 1e-3,
    }
    mesh, close = with_ends(mesh, 1), 3.0711322 + np.array([-1e-5, 1e-5])
    found = sb.sweep(mesh, [*np.linspace(2.5, 3.5, 40), *close], lambda S: S, **problem)[-2:]
    truths = [sb.s_parameters(mesh, k, **problem) for k in close]
    assert np.prod([S.modes[1].profile((0, 0.9)).real for S in truths]) < 0
    for S, truth in zip(found, truths):
        np.testing.assert_allclose(S.matrix, truth.matrix, atol=1e-3)


def test_a_straight_guide_among_shapes(solves):
    guide, k = (sb.Guide([(-0.5, 0), (0.5, 0)], 0.3), sb.Material(2.5)), np.linspace(3, 4, 30)
    ports = {"in": ((-0.5, -1), (-0.5, 1)), "out": ((0.5, -1), (0.5, 1))}
    found = sb.sweep(guide, k, lambda S: S, ports=ports, tolerance=1e-3, smoothness=0)
    assert solves() < 15
    for S in found:
        phase = np.exp(1j * S.modes[0].propagation_constant)
        assert abs(S["out", "in"] - phase) < S.error_estimate <= 1e-3


@pytest.mark.parametrize("failing", [2.0, 2.3125, 2.5, 3.0])
def test_the_callers_order_holds_with_repeats_and_failures(failing, solves):
    def filling(k):
        if k == failing:
            raise KeyError("no data")
        return GLASS

    k, seen = np.random.default_rng(0).permutation([*np.linspace(2, 3, 33), 2.25, 2.25]), []
    with pytest.raises(sb.SweepError, match=f"1 of 35 .*\nk = {failing}: KeyError") as caught:
        sb.sweep((SMALL_DISK, filling), k, lambda f: seen.append(f.k) or pattern(f), tolerance=1e-3)
    assert seen == list(k[k != failing])
    assert_series(list(filter(None, caught.value.results)), SMALL_DISK, GLASS, seen, 1e-3)
    assert solves() < 18


def test_a_scan_up_and_down_costs_no_more_than_one(solves):
    k = np.append(np.linspace(2, 3, 30), np.linspace(2, 3, 30)[::-1])
    assert_series(swept(SMALL_DISK, GLASS, k, 1e-4), SMALL_DISK, GLASS, k, 1e-4)
    assert solves() < 15


@pytest.mark.parametrize("unpicklable", [None, 2.75])
def test_a_failure_in_a_workers_band_stays_alone_and_keeps_its_traceback(unpicklable):
    def look_up():
        raise KeyError("no data")

    def observe(field):
        return (
            look_up() if field.k == 2.5 else threading.Lock() if field.k == unpicklable else field.k
        )

    k, pool = np.linspace(2, 3, 13), ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with pool, pytest.raises(sb.SweepError) as caught:
        sb.sweep(SMALL_DISK, k, observe, pool, tolerance=1e-2, smoothness=0)
    assert caught.value.results == [None if z in (2.5, unpicklable) else z for z in k]
    assert "look_up" in "".join(traceback.format_exception(caught.value.failures[6]))


def test_an_error_in_observe_on_a_worker_costs_no_more_solves(solves):
    seen, k = [], np.linspace(2, 3, 30)
    with ThreadPoolExecutor(1) as pool, pytest.raises(sb.SweepError, match="30 of 30"):
        sb.sweep(SMALL_DISK, k, lambda u: seen.append(u.k) or u.typo, pool, tolerance=1e-2)
    assert seen == list(k) and solves() < 15


def test_a_tolerance_out_of_reach_warns_at_each_wavenumber():
    pml = sb.CartesianPML(0.5, 1.5, strength=1.0, order=2)
    mesh, k = sb.scattering_mesh([SMALL_DISK], pml, 0.7), np.linspace(2, 2.5, 12)
    problem = {"pml": pml, "incident": sb.PlaneWave(), "boundaries": {"obstacle": sb.SoundSoft()}}
    with pytest.warns(UserWarning, match="PML absorbs too little") as caught:
        found = sb.sweep(mesh, k, pattern, tolerance=1e-3, smoothness=0, **problem)
    assert min(estimate for _, estimate in found) > 1e-3 and "k = 2.0" in str(caught[0].message)


@pytest.mark.parametrize("kind", ["threads", "processes"])
def test_each_worker_shares_a_band(kind):
    k, spawn = np.linspace(3, 2, 40), multiprocessing.get_context("spawn")

    def observe(field):
        return field.far_field(ANGLES), field.error_estimate, id(field.mesh)

    with ThreadPoolExecutor(2) if kind == "threads" else ProcessPoolExecutor(2, spawn) as pool:
        found = sb.sweep((SMALL_DISK, GLASS), k, observe, pool, tolerance=1e-4, smoothness=0)
    assert_series([value[:2] for value in found], SMALL_DISK, GLASS, k, 1e-4)
    assert len({value[2] for value in found[:20]}) == len({value[2] for value in found[20:]}) == 1
