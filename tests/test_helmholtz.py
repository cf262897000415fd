import pickle

import numpy as np
import pytest
import skfem
from scipy.special import hankel1
from support import (
    ANGLES,
    COARSE,
    KITE,
    LOW_DEGREE,
    SMALL_PML,
    SOFT,
    UNIT_DISK,
    extinction,
    largest_jump,
    square_frame,
)

from skfem_bspline import (
    Absorbing,
    CartesianPML,
    Dirichlet,
    Disk,
    DiskSeries,
    HankelWave,
    Impedance,
    Material,
    Neumann,
    PlaneWave,
    PointSource,
    RadialPML,
    Rectangle,
    SoundHard,
    SoundSoft,
    absorbing_form,
    helmholtz_form,
    relative_errors,
    scattering_mesh,
    smoothness_matrix,
    solve_helmholtz,
)

PAPER_PML, PAPER_DISK = CartesianPML(3.0, 5.0), Disk((0, 0), 2.0)
FAR = np.array([[1.61, 2.5, -3.0, 40.0], [0.3, 2.9, 0.0, -70.0]])


@pytest.fixture(scope="module")
def holed():
    return scattering_mesh([UNIT_DISK], SMALL_PML, 0.6)


@pytest.fixture(scope="module")
def filled():
    return scattering_mesh([], SMALL_PML, 0.6, inclusions=[UNIT_DISK])


def test_example_1_2_beats_the_paper():
    mesh, exact = (
        scattering_mesh([PAPER_DISK], PAPER_PML, 0.57, curved=False),
        DiskSeries(PAPER_DISK, 8),
    )
    assert mesh.nelements <= 720
    bounds = {
        5: (1.82e-2, 3.42e-2),
        6: (1.55e-3, 4.83e-3),
        7: (2.89e-4, 9.9e-4),
        8: (2.74e-5, 1.19e-4),
    }
    bounds |= {9: (4.79e-6, 2.11e-5), 10: (5.26e-7, 2.01e-6), 15: (1e-10, 1e-9)}
    for degree, bound in bounds.items():
        walls = {"obstacle": Dirichlet(exact)}
        field = solve_helmholtz(mesh, 8.0, pml=PAPER_PML, degree=degree, boundaries=walls)
        assert np.less(relative_errors(field, exact), bound).all()


@pytest.mark.filterwarnings(COARSE)
def test_example_2():
    exact = HankelWave(2.0, order=1)
    problem = {"pml": PAPER_PML, "boundaries": {"obstacle": Dirichlet(exact)}}
    assert relative_errors(solve_helmholtz(square_frame(1), 2.0, **problem), exact).l2 < 5e-7
    # The errors of scikit-fem's ElementTriP1.
    for cells, errors in ((2, (0.167, 0.349)), (4, (0.0483, 0.172))):
        field = solve_helmholtz(square_frame(cells), 2.0, degree=1, smoothness=0, **problem)
        assert relative_errors(field, exact) == pytest.approx(errors, rel=0.01)


def test_curved_disk_with_physical_data_is_accurate_and_exactly_smooth():
    mesh, exact = scattering_mesh([PAPER_DISK], PAPER_PML, 0.55), DiskSeries(PAPER_DISK, 8.0)
    assert mesh.nelements <= 800
    for degree, bound in ((15, 1e-10), (10, 5e-7)):
        field = solve_helmholtz(mesh, 8.0, degree=degree, **SOFT | {"pml": PAPER_PML})
        assert relative_errors(field, exact).l2 < bound
    assert largest_jump(field.basis, field.coefficients, 1) < 1e-9


@pytest.mark.parametrize(
    "kind",
    [
        SoundSoft(),
        SoundHard(),
        Impedance(0.7 + 0.2j),
        Material(1.5),
        Material(1.5, 2.25),
        Material(1.5 + 0.2j, 0.5),
    ],
    ids=repr,
)
def test_disks_agree_with_their_series(kind, holed, filled):
    is_material, wave = isinstance(kind, Material), PlaneWave(0.7)
    what = {"materials" if is_material else "boundaries": {"disk": kind}}
    field = solve_helmholtz(
        filled if is_material else holed, 3.0, pml=SMALL_PML, degree=12, incident=wave, **what
    )
    exact = DiskSeries(UNIT_DISK, 3.0, condition=kind, incident=wave)
    assert relative_errors(field, exact).l2 < 1e-8
    np.testing.assert_allclose(field.far_field(ANGLES), exact.far_field(ANGLES), atol=1e-8)
    np.testing.assert_allclose(field(FAR), exact(FAR), atol=1e-8)
    np.testing.assert_allclose(field.gradient(FAR), exact.gradient(FAR), atol=1e-7)
    assert np.isnan(field([0.1, 0.2])) != is_material
    assert np.abs(smoothness_matrix(field.basis) @ field.coefficients).max() < 1e-11
    _, absorption, both = field.cross_sections()
    assert both == pytest.approx(extinction(field, wave.angle), rel=1e-8)
    is_lossy = isinstance(kind, Impedance) or (is_material and kind.index.imag > 0)
    assert absorption > 0.1 if is_lossy else abs(absorption) < 1e-8


def test_series_meets_its_conditions():
    disk, wave, k = Disk((0.3, -0.2), 1.2), PlaneWave(1.0), 4.0
    normal = np.array([np.cos(ANGLES), np.sin(ANGLES)])

    def trace(series, radius):
        x = disk.center[:, None] + radius * normal
        return series(x) + wave.value(x, k), (
            (series.gradient(x) + wave.gradient(x, k)) * normal
        ).sum(0)

    value, slope = trace(DiskSeries(disk, k, condition=Impedance(0.5), incident=wave), 1.2)
    np.testing.assert_allclose(-slope, 0.5j * k * value, atol=1e-12)
    series = DiskSeries(disk, k, condition=Material(1.5 + 0.1j, 2.0), incident=wave)
    inside, outside = trace(series, 1.2 - 1e-13), trace(series, 1.2 + 1e-13)
    np.testing.assert_allclose([inside[0], inside[1] / 2], outside, atol=1e-11)
    distant = series(1e8 * normal) * 1e4 * np.exp(-1e8j * k)
    np.testing.assert_allclose(series.far_field(ANGLES), distant, atol=1e-5)


def test_kite_has_the_published_far_field():
    pml = CartesianPML.from_tolerance(2.2, 1.0, 1e-9)
    mesh = scattering_mesh([KITE], pml, lambda x: 0.3 + 0.3 * np.hypot(*x))
    field = solve_helmholtz(mesh, 1.0, **SOFT | {"pml": pml})
    assert abs(field.far_field(0.0) - (-1.62745750 + 0.60222591j)) < 1e-8


@pytest.mark.parametrize("wall", [SoundSoft(), SoundHard()], ids=repr)
def test_square_converges_under_grading(wall):
    waves, fields = [PlaneWave(0.3), PlaneWave(2.0 + np.pi)], []
    for grading, degree in ((9, 11), (11, 13)):
        mesh = scattering_mesh([Rectangle((-1, -1), (1, 1))], SMALL_PML, 0.6, grading=grading)
        problem = SOFT | {"incident": waves, "boundaries": {"obstacle": wall}}
        fields.append(solve_helmholtz(mesh, 3.0, degree=degree, **problem))
    (coarse, _), (first, second) = fields
    assert np.abs(coarse.far_field(ANGLES) - first.far_field(ANGLES)).max() < 1e-7
    assert abs(first.far_field(2.0) - second.far_field(0.3 + np.pi)) < 1e-7
    assert extinction(first, 0.3) == pytest.approx(first.cross_sections().scattering, rel=1e-7)


def test_radial_layer():
    disk, pml = Disk((1, 2), 1.0), RadialPML(1.5, 3.0, order=3, center=(1, 2))
    field = solve_helmholtz(scattering_mesh([disk], pml, 0.6), 3.0, **SOFT | {"pml": pml})
    exact = DiskSeries(disk, 3.0)
    assert relative_errors(field, exact).l2 < 1e-7
    np.testing.assert_allclose(field(FAR[:, 1:] + 3), exact(FAR[:, 1:] + 3), atol=1e-7)


@pytest.mark.parametrize("unit", [1e-9, 1e3])
def test_unit_of_length_does_not_matter(unit, holed):
    reference = relative_errors(
        solve_helmholtz(holed, 3.0, degree=6, **SOFT), DiskSeries(UNIT_DISK, 3.0)
    )
    disk, pml = Disk((0, 0), unit), CartesianPML(1.6 * unit, 3 * unit, strength=12.0, order=2)
    field = solve_helmholtz(
        scattering_mesh([disk], pml, 0.6 * unit), 3 / unit, degree=6, **SOFT | {"pml": pml}
    )
    assert relative_errors(field, DiskSeries(disk, 3 / unit)) == pytest.approx(reference, rel=1e-6)


def test_different_conditions_and_a_source_inside_an_obstacle():
    """The scattered field is then minus the incident wave, whatever the walls are."""
    shapes = [
        Disk((-0.8, 0), 0.5, name="a"),
        Rectangle((0.3, -1), (1, 0), name="b"),
        Disk((0.5, 1), 0.3),
    ]
    mesh = scattering_mesh(shapes, SMALL_PML, 0.5, grading=0)
    walls = {"obstacle": SoundSoft(), "a": SoundHard(), "b": Impedance(lambda x: 1 + x[0])}
    with pytest.warns(UserWarning, match="inside an obstacle"):
        field = solve_helmholtz(
            mesh, 3.0, pml=SMALL_PML, incident=PointSource((-0.8, 0.05)), boundaries=walls
        )
    x = np.array([[0, 1.3, -1], [0, 0.5, -1]])
    np.testing.assert_allclose(
        field(x), -0.25j * hankel1(0, 3 * np.hypot(x[0] + 0.8, x[1] - 0.05)), atol=1e-7
    )
    assert np.abs(field.total(x)).max() < 1e-7


def test_neumann_data(holed):
    exact = HankelWave(3.0, order=2)
    walls = {"obstacle": Neumann(lambda x: -(exact.gradient(x) * x).sum(axis=0))}
    assert (
        relative_errors(solve_helmholtz(holed, 3.0, pml=SMALL_PML, boundaries=walls), exact).l2
        < 1e-7
    )


def test_gaussian_source_radiates_a_hankel_wave():
    mesh = scattering_mesh([], SMALL_PML, 0.4)
    field = solve_helmholtz(
        mesh, 3.0, pml=SMALL_PML, source=lambda x: np.exp(-12 * (x**2).sum(axis=0))
    )
    amplitude = 0.25j * np.pi / 12 * np.exp(-9 / 48)
    x = np.column_stack([[1.5, 0.4], FAR])
    np.testing.assert_allclose(field(x), amplitude * hankel1(0, 3 * np.hypot(*x)), atol=1e-9)
    assert field.far_field(1.0) == pytest.approx(amplitude * np.sqrt(2 / (3j * np.pi)), abs=1e-9)


def test_variable_index_and_density():
    """For u = (1 + g) w, with a bump g, the source follows by differentiation."""
    k, wave = 3.0, PlaneWave(0.0)

    def bump(x):
        return np.exp(-12 * (x[0] ** 2 + x[1] ** 2))

    def source(x):
        g, r2, w = bump(x), x[0] ** 2 + x[1] ** 2, wave.value(x, k)
        laplacian = ((576 * r2 - 48) * g - 48j * k * x[0] * g - k**2 * (1 + g)) * w
        along_bump = (576 * r2 * g**2 - 24j * k * x[0] * g * (1 + g)) * w
        return -(1 + g) * laplacian - along_bump - k**2 * (1 + g) ** 2 * (1 + 0.5j * g) * w

    medium = Material(
        index=lambda x: np.sqrt(1 + 0.5j * bump(x)), density=lambda x: 1 / (1 + bump(x))
    )
    mesh = scattering_mesh([], SMALL_PML, 0.4)
    field = solve_helmholtz(
        mesh, k, pml=SMALL_PML, incident=wave, materials={"interior": medium}, source=source
    )
    assert relative_errors(field, lambda x: bump(x) * wave.value(x, k)).l2 < 1e-6


def test_coated_wall_and_straight_interfaces_conserve_energy():
    coat, block = (
        Disk((-0.6, 0), 0.7, name="coat"),
        Rectangle((0.4, -0.5), (1.1, 0.5), name="block"),
    )
    mesh = scattering_mesh(
        [Disk((-0.6, 0), 0.3)], SMALL_PML, 0.6, inclusions=[coat, block], grading=3
    )
    media = {"coat": Material(1.4, 3.0), "block": Material(2.0, 0.5)}
    for wall in (SoundSoft(), SoundHard()):
        problem = SOFT | {"boundaries": {"obstacle": wall}, "materials": media}
        field = solve_helmholtz(mesh, 3.0, degree=9, **problem)
        assert extinction(field) == pytest.approx(field.cross_sections().scattering, rel=1e-6)


@pytest.mark.parametrize(("wall", "sign"), [(SoundHard(), 1), (SoundSoft(), -1)], ids=repr)
def test_ground_plane_runs_into_the_layer(wall, sign):
    pml = CartesianPML(((-1.5, 0), (1.5, 1.5)), ((-3, 0), (3, 3)), strength=15.0, order=2)
    mesh = scattering_mesh([], pml, 0.5).with_boundaries({"ground": lambda x: x[1] == 0})
    problem = {
        "pml": CartesianPML.from_mesh(mesh, strength=15.0, order=2),
        "boundaries": {"ground": wall},
    }
    waves = [PointSource((0.2, 0.7)), PlaneWave(-0.5) + sign * PlaneWave(0.5)]
    image, nothing = solve_helmholtz(mesh, 3.0, incident=waves, **problem)
    assert relative_errors(image, lambda x: sign * PointSource((0.2, -0.7)).value(x, 3.0)).l2 < 1e-7
    high = solve_helmholtz(mesh, 3.0, degree=8, incident=PointSource((0, 5)), **problem)
    assert relative_errors(high, lambda x: sign * PointSource((0, -5)).value(x, 3.0)).l2 < 1e-5
    assert np.abs(nothing.coefficients).max() < 1e-12
    with pytest.raises(ValueError, match="free space"):
        image.far_field(0.0)
    with pytest.warns(UserWarning, match="free space"):
        assert np.isnan(image([2.0, 1.0]))
    with pytest.raises(ValueError, match="reflection"):
        solve_helmholtz(mesh, 3.0, incident=PlaneWave(-0.5), **problem)


def test_thin_screen_is_invisible_edge_on():
    grid = np.array([-3, -2.3, -1.6, -0.8, 0, 0.8, 1.6, 2.3, 3])
    screen = {"screen": lambda x: (x[1] == 0) & (abs(x[0]) < 0.8)}
    mesh = skfem.MeshTri.init_tensor(grid, grid).with_boundaries(screen, False)
    problem = {
        "incident": [PlaneWave(0.0), PlaneWave(np.pi / 2)],
        "boundaries": {"screen": SoundHard()},
    }
    along, across = solve_helmholtz(mesh, 3.0, pml=SMALL_PML, degree=6, **problem)
    assert np.abs(along.coefficients).max() < 1e-12
    assert (
        across([0.1, 1e-6]) == pytest.approx(-across([0.1, -1e-6]), rel=1e-2)
        and abs(across([0.1, 1e-6])) > 0.5
    )


def test_absorbing_condition_agrees_with_lagrange_elements():
    mesh = square_frame(2).with_boundaries({"outer": lambda x: abs(x).max(axis=0) > 4})
    exact, basis = HankelWave(2.0, order=1), skfem.Basis(mesh, skfem.ElementTriP3())
    A = helmholtz_form(2.0).assemble(basis) + absorbing_form(2.0).assemble(basis.boundary("outer"))
    system = skfem.condense(
        A, basis.zeros(complex), x=exact(basis.doflocs), D=basis.get_dofs("obstacle")
    )
    walls = {"obstacle": Dirichlet(exact), "outer": Absorbing()}
    field = solve_helmholtz(mesh, 2.0, degree=3, smoothness=0, boundaries=walls)
    np.testing.assert_allclose(field(basis.doflocs), skfem.solve(*system), atol=1e-10)
    assert 0.01 < relative_errors(field, exact).l2 < 0.2


@pytest.mark.filterwarnings(LOW_DEGREE)
@pytest.mark.parametrize(("degree", "r", "bound"), [(4, 1, 2e-2), (6, 2, 1e-3), (9, 2, 1e-6)])
def test_other_smoothness(holed, degree, r, bound):
    field = solve_helmholtz(holed, 3.0, degree=degree, smoothness=r, **SOFT)
    assert relative_errors(field, DiskSeries(UNIT_DISK, 3.0)).l2 < bound
    assert largest_jump(field.basis, field.coefficients, r) < 1e-7


def test_papers_iteration_agrees_with_elimination():
    mesh = scattering_mesh([UNIT_DISK], SMALL_PML, 0.6, curved=False)
    exact = HankelWave(3.0)
    problem = {
        "pml": SMALL_PML,
        "degree": 8,
        "boundaries": {"obstacle": Dirichlet(exact)},
        "materials": {"interior": Material(index=2.0)},
        "source": lambda x: -27 * exact(x) * (SMALL_PML.depth(x) < 0),
    }
    default, iterated = (
        solve_helmholtz(mesh, 3.0, method=m, **problem) for m in ("elimination", "iteration")
    )
    assert relative_errors(default, exact).l2 < 1e-5 and relative_errors(iterated, exact).l2 < 1e-4
    assert default.iterations is None and 2 <= iterated.iterations <= 10
    with pytest.raises(np.linalg.LinAlgError, match="did not converge in 2 iterations"):
        solve_helmholtz(mesh, 3.0, method="iteration", max_iterations=2, tolerance=1e-16, **problem)


def test_field_can_be_pickled_and_plotted(holed):
    field = pickle.loads(pickle.dumps(solve_helmholtz(holed, 3.0, degree=6, **SOFT)))
    image = field.plot(part="abs", resolution=32).images[0].get_array()
    assert image.mask[16, 16] and image[16, 0] == pytest.approx(abs(field.total([-1.55, 0.05])))
    angles, moduli = field.plot_far_field().lines[0].get_data()
    np.testing.assert_allclose(moduli, abs(DiskSeries(UNIT_DISK, 3.0).far_field(angles)), atol=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"k": 0.0}, "positive"),
        ({"k": np.nan}, "positive"),
        ({"degree": 3, "smoothness": 3}, "less than the degree"),
        ({"boundaries": {"wall": SoundSoft()}}, "'wall'.*'outer', 'obstacle', 'disk'"),
        ({"boundaries": {}}, "has no condition.*'obstacle'"),
        ({"boundaries": {"obstacle": SoundSoft(), "disk": SoundHard()}}, "overlap"),
        ({"pml": None}, "Absorbing"),
        ({"pml": CartesianPML(1.6, 4.0)}, "does not match"),
        ({"pml": CartesianPML(1.6, (3.0, 4.0))}, "does not match"),
        ({"pml": CartesianPML(1.6, 2.5)}, "does not match"),
        ({"pml": CartesianPML(1.7, 3.0)}, "does not match"),
        ({"pml": CartesianPML(1.2, 3.0)}, "does not match"),
        ({"pml": RadialPML(1.6, 3.0)}, "does not match"),
        ({"source": lambda x: np.where(x[0] > 1, np.nan, 0)}, "source is NaN"),
        ({"materials": {"lens": Material(2)}}, "'lens'.*'interior', 'pml'"),
        ({"materials": {"pml": Material(1.1)}}, "material reaches into the PML"),
        ({"method": "iteration"}, "straight edges"),
        ({"tolerance": 2.0}, "tolerance"),
        ({"max_iterations": 5}, "iteration"),
    ],
)
def test_bad_problems_are_named(holed, change, message):
    with pytest.raises(ValueError, match=message):
        solve_helmholtz(holed, **SOFT | {"k": 3.0, "degree": 5} | change)


def test_obstacle_in_the_layer_of_a_users_mesh():
    with pytest.raises(ValueError, match="obstacle reaches into the PML"):
        solve_helmholtz(square_frame(1), 2.0, **SOFT | {"pml": CartesianPML(0.5, 5.0)})


def test_warnings_give_the_figure(holed):
    with pytest.warns(UserWarning, match=r"only \d\.\d points per wavelength") as caught:
        solve_helmholtz(holed, 20.0, degree=5, **SOFT)
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="reflects 3.3e-01"):
        solve_helmholtz(holed, 0.1, degree=5, **SOFT)
    with pytest.warns(UserWarning, match="reflects 3.3e-01"):
        slow = {"incident": None, "materials": {"pml": Material(0.1)}}
        solve_helmholtz(holed, 1.0, degree=5, **SOFT | slow)
