import tracemalloc

import numpy as np
import pytest
import skfem
from scipy.optimize import newton
from scipy.special import h1vp, hankel1, jv, jvp
from support import ANGLES, KITE, SMALL_PML, SOFT, UNIT_DISK

import skfem_bspline as sb
from skfem_bspline import (
    CartesianPML,
    Disk,
    DiskSeries,
    Impedance,
    Material,
    PlaneWave,
    PointSource,
    Rectangle,
    SoundHard,
    SoundSoft,
    error_indicators,
    relative_errors,
    resonances,
    scatter,
    scattering_mesh,
    solve_helmholtz,
)
from skfem_bspline.studies.adaptive import field_study

KINDS = [SoundSoft(), SoundHard(), Impedance(1.0), Material(1.5), Material(1.3 + 0.1j, 2.0)]


@pytest.mark.parametrize("seed", range(6))
def test_disks_meet_the_tolerance(seed):
    rng = np.random.default_rng(seed)
    disk, wave = Disk(rng.normal(size=2), rng.uniform(0.5, 2)), PlaneWave(rng.uniform(0, 6))
    k = [0.01, 20, 3, 0.3, 5, 1][seed] / disk.radius
    kind, tolerance = KINDS[seed % 5], [1e-6, 1e-3, 1e-9][seed % 3]
    field = scatter([(disk, kind)], k, incident=wave, tolerance=tolerance)
    exact = DiskSeries(disk, k, condition=kind, incident=wave)
    assert relative_errors(field, exact).l2 < field.error_estimate <= tolerance
    pattern = exact.far_field(ANGLES)
    assert np.abs(field.far_field(ANGLES) - pattern).max() < tolerance * np.abs(pattern).max()
    assert "degree=" in repr(field) and "error_estimate=" in repr(field)


def test_kite():
    assert (
        abs(scatter(KITE, 1.0, tolerance=1e-7).far_field(0.0) - (-1.62745750 + 0.60222591j)) < 1e-7
    )


def test_square_against_a_finer_solution():
    square = (Rectangle((-1, -1), (1, 1)), SoundHard())
    coarse, fine = (scatter(square, 2.0, tolerance=tolerance) for tolerance in (1e-3, 1e-6))
    assert relative_errors(coarse, fine).l2 < coarse.error_estimate <= 1e-3


@pytest.mark.parametrize("distance", [1.001, 500.0])
def test_point_source_at_any_distance(distance):
    """By reciprocity, its far field is the near field of a plane wave."""
    field = scatter(UNIT_DISK, 2.0, incident=PointSource((distance, 0)), tolerance=1e-5)
    near = [
        DiskSeries(UNIT_DISK, 2.0, incident=PlaneWave(a + np.pi))([distance, 0]) for a in ANGLES
    ]
    expected = np.exp(0.25j * np.pi) / np.sqrt(16 * np.pi) * np.array(near)
    assert np.abs(field.far_field(ANGLES) - expected).max() < 1e-5 * np.abs(expected).max()


def test_point_source_inside_a_material():
    n, density, k = 1.5, 2.0, 2.0
    field = scatter(
        (UNIT_DISK, Material(n, density)), k, incident=PointSource((0, 0)), tolerance=1e-4
    )
    matrix = [[hankel1(0, k), -jv(0, n * k)], [h1vp(0, k), -n / density * jvp(0, n * k)]]
    outer = np.linalg.solve(matrix, [density * hankel1(0, n * k), n * h1vp(0, n * k)])[0]
    assert field.total([1.2, 0.0]) == pytest.approx(0.25j * outer * hankel1(0, 1.2 * k), rel=1e-4)


def test_unreachable_tolerances_give_the_best_field():
    with pytest.warns(UserWarning, match="not met.*rounding"):
        field = scatter(UNIT_DISK, 1.0, tolerance=1e-16, smoothness=0)
    assert relative_errors(field, DiskSeries(UNIT_DISK, 1.0)).l2 < field.error_estimate < 1e-9
    with pytest.warns(UserWarning, match="not met.*memory"):
        field = scatter(UNIT_DISK, 5.0, tolerance=1e-10, memory_limit=4e7)
    assert 1e-10 < field.error_estimate < 1e-2


def test_indicators_lead_refinement_to_the_corners():
    mesh = scattering_mesh([Rectangle((-1, -1), (1, 1))], SMALL_PML, 0.6, grading=0)
    marked = skfem.adaptive_theta(error_indicators(solve_helmholtz(mesh, 3.0, degree=7, **SOFT)))
    assert (np.abs(mesh.p[:, mesh.t[:, marked]]) == 1).all(axis=0).any(axis=0).all()


@pytest.mark.parametrize("tolerance", [1e-4, 1e-7])
def test_automatic_layer(tolerance):
    pml = CartesianPML.from_tolerance(1.3, 8.0, tolerance)
    field = solve_helmholtz(scattering_mesh([UNIT_DISK], pml, 0.4), 8.0, **SOFT | {"pml": pml})
    assert relative_errors(field, DiskSeries(UNIT_DISK, 8.0)).l2 < tolerance


def assert_double(wavenumbers, root):
    assert np.abs(wavenumbers[:2] - root).max() < 1e-8


def test_sound_hard_disk_has_its_resonances_and_no_others():
    pml = CartesianPML(1.5, 3.0, strength=25.0, order=2)
    mesh = scattering_mesh([UNIT_DISK], pml, 0.6)
    found, modes = resonances(
        mesh, pml=pml, near=2.4 - 1j, count=4, degree=11, boundaries={"disk": SoundHard()}
    )
    assert_double(found, 2.373857446098 - 0.967562076133j)
    assert len(found) == 4 and all(min(abs(h1vp(m, k)) for m in range(8)) < 1e-6 for k in found)
    ray = np.array([[1.1, 1.4, 4.0], [0.2, 0.2 * 14 / 11, 0.2 * 40 / 11]])
    profile = modes[0](ray) / hankel1(3, found[0] * np.hypot(*ray))
    np.testing.assert_allclose(profile, profile[0], rtol=1e-5)


def test_default_layer_keeps_a_leaky_resonance():
    pml, root = CartesianPML(1.5, 3.5), newton(lambda k: h1vp(4, k), 3.3 - 1.1j)
    mesh = scattering_mesh([UNIT_DISK], pml, 0.6)
    found, _ = resonances(
        mesh, pml=pml, near=root, count=2, degree=8, boundaries={"disk": SoundHard()}
    )
    np.testing.assert_allclose(found, [root, root], atol=1e-4)


@pytest.mark.parametrize("kind", [Material(2.0), Impedance(0.2)], ids=repr)
def test_resonances_are_roots_of_the_characteristic_equation(kind):
    if isinstance(kind, Material):
        root = newton(
            lambda k: 2 * jvp(5, 2 * k) * hankel1(5, k) - jv(5, 2 * k) * h1vp(5, k), 3.6 - 0.1j
        )
        mesh, what = scattering_mesh([], SMALL_PML, 0.6, inclusions=[UNIT_DISK]), "materials"
    else:
        root = newton(lambda k: h1vp(5, k) + 0.2j * hankel1(5, k), 4.2 - 1.3j)
        mesh, what = scattering_mesh([UNIT_DISK], SMALL_PML, 0.6), "boundaries"
    found, _ = resonances(
        mesh, pml=SMALL_PML, near=root, count=2, degree=11, **{what: {"disk": kind}}
    )
    assert_double(found, root)


def test_resonances_warn_of_gain_and_respect_the_memory_limit():
    mesh, gain = scattering_mesh([], SMALL_PML, 0.9, inclusions=[UNIT_DISK]), Material(1.5 - 0.1j)
    on_mesh = {"pml": SMALL_PML, "degree": 6, "materials": {"disk": gain}}
    for subject, options in ((mesh, on_mesh), ((UNIT_DISK, gain), {"tolerance": 1e-2})):
        with pytest.warns(UserWarning, match="Im < 0.*conjugate"):
            resonances(subject, near=2.0 - 0.2j, count=1, smoothness=0, **options)
        with pytest.raises(MemoryError, match="is the memory_limit"):
            resonances(subject, near=2.0 - 0.2j, memory_limit=1e5, **options)


def test_a_closed_cavity_may_be_filled_with_gain():
    mesh, index = skfem.MeshTri().refined(1).with_defaults(), 1.5 - 0.01j
    walls = dict.fromkeys(mesh.boundaries, SoundSoft())
    with pytest.warns(UserWarning, match="Im < 0"):
        k, _ = resonances(mesh, near=3.0, count=1, boundaries=walls, background=Material(index))
    assert k[0] == pytest.approx(np.pi * np.sqrt(2) / index, rel=1e-9)


def test_each_of_a_long_list_of_waves_meets_the_tolerance():
    disk, angles = sb.Disk((0.3, 0), 1.0), np.linspace(0, 6, 50)
    waves = list(map(sb.PlaneWave, angles))
    for wave, field in zip(waves, sb.scatter(disk, 4.0, incident=waves, tolerance=1e-5)):
        truth = sb.DiskSeries(disk, 4.0, incident=wave).far_field(angles)
        error = np.linalg.norm(field.far_field(angles) - truth) / np.linalg.norm(truth)
        assert error < field.error_estimate < 1e-5


@pytest.mark.parametrize(
    ("shape", "k", "tolerance", "most_triangles"),
    [(UNIT_DISK, 5.0, 1e-5, 200), (KITE, 30.0, 1e-4, 480), (KITE, 3.0, 1e-6, 400)],
)
def test_the_first_mesh_suffices_for_a_smooth_wall(shape, k, tolerance, most_triangles, solves):
    field = scatter(shape, k, tolerance=tolerance)
    assert solves() == 1
    assert field.mesh.nelements < most_triangles


def test_a_few_of_many_waves_find_the_mesh(monkeypatch):
    counts, solve = [], field_study.solved_on
    monkeypatch.setattr(field_study, "solved_on", lambda *a: counts.append(len(a[2])) or solve(*a))
    waves = list(map(PlaneWave, np.linspace(0, 6, 48)))
    scatter(UNIT_DISK, 1.0, incident=waves, tolerance=1e-3, smoothness=0)
    assert counts[0] == 16 and counts.count(48) == 1


def test_the_mesh_of_a_thin_round_layer_can_be_refined_and_solved_again():
    field = scatter(UNIT_DISK, 30.0, tolerance=1e-3, smoothness=0)
    problem = SOFT | {"pml": field.pml, "degree": 7, "smoothness": 0}
    again = solve_helmholtz(field.mesh.refined(), 30.0, **problem)
    assert relative_errors(again, DiskSeries(UNIT_DISK, 30.0)).l2 < 1e-3


def test_one_far_field_of_each_of_many_fields_keeps_little_memory():
    waves = list(map(PlaneWave, np.linspace(0, 6, 30)))
    first, *fields = scatter(UNIT_DISK, 5.0, incident=waves, tolerance=1e-4)
    first.far_field(0.0)
    tracemalloc.start()
    patterns = [field.far_field(wave.angle) for field, wave in zip(fields, waves[1:])]
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < sum(field.coefficients.nbytes for field in fields) / 2
    for _ in range(2):
        again = [field.far_field(wave.angle) for field, wave in zip(fields, waves[1:])]
        np.testing.assert_allclose(
            [patterns, again], DiskSeries(UNIT_DISK, 5.0).far_field(0.0), 1e-4
        )
