"""A tolerance on a user's own mesh."""

import copy
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import cache

import numpy as np
import pytest
import skfem
from boundary_integrals import far_field, polygon
from scipy.linalg import eigh
from scipy.optimize import newton
from scipy.special import h1vp, hankel1, jv, jvp
from support import ANGLES, ELL, SMALL_PML, SOFT, UNIT_DISK, misfit, scripted, square_frame

import skfem_bspline as sb
from skfem_bspline import Material, PlaneWave, solve_helmholtz

each_tolerance = pytest.mark.parametrize("tolerance", [1e-3, 1e-7])
BOX = sb.CartesianPML(2.0, 5.0, strength=8.0, order=2)
ROUND = sb.RadialPML(2.0, 5.0, strength=8.0, order=2)


@cache
def pattern_of_ell(side):
    return far_field(polygon(ELL, side), 2.0, 1.0, ANGLES, count=2, levels=12)


@each_tolerance
@pytest.mark.parametrize(
    ("side", "pml"), [("soft", BOX), ("hard", ROUND), (("glass", 1.5, 2.25), BOX)], ids=str
)
def test_a_coarse_gmsh_mesh_with_corners(side, pml, tolerance, tmp_path):
    mesh = scripted(tmp_path, ELL, pml, isinstance(side, str))
    before = copy.deepcopy((mesh.p, mesh.t, mesh.boundaries, mesh.subdomains, vars(pml)))
    if isinstance(side, str):
        problem = {"boundaries": {"body": sb.SoundSoft() if side == "soft" else sb.SoundHard()}}
    else:
        problem = {"materials": {"body": Material(*side[1:])}}
    options = {"pml": pml, "incident": PlaneWave(1.0), "smoothness": int(side == "soft")}
    field = solve_helmholtz(mesh, 2.0, tolerance=tolerance, **problem, **options)
    truth = pattern_of_ell(side)
    assert misfit(field.far_field(ANGLES), truth) < field.error_estimate <= tolerance
    assert mesh.nelements < 150 and field.pml is pml
    np.testing.assert_equal((mesh.p, mesh.t, mesh.boundaries, mesh.subdomains, vars(pml)), before)


@pytest.mark.parametrize("edge", [None, sb.SoundHard()])
def test_a_weak_layer_is_in_the_estimate_and_is_named(edge):
    weak = sb.CartesianPML(1.6, 2.6, strength=4.0, order=2)
    mesh = sb.scattering_mesh([UNIT_DISK], weak, 1.0)
    walls = {"disk": sb.SoundSoft()} | ({"outer": sb.Neumann(0.0)} if edge else {})
    problem = {"pml": weak, "incident": PlaneWave(), "boundaries": walls}
    with pytest.warns(UserWarning, match="not met: the PML absorbs too little") as caught:
        field = solve_helmholtz(mesh, 2.0, tolerance=1e-5, **problem)
    error = sb.relative_errors(field, sb.DiskSeries(UNIT_DISK, 2.0)).l2
    assert 1e-3 < error < field.error_estimate < 20 * error and len(caught) == 1
    assert solve_helmholtz(mesh, 2.0, tolerance=0.1, **problem).error_estimate < 0.1


@pytest.mark.parametrize("outer", [sb.Disk((0, 0), 3), sb.Rectangle((-3, -3), (3, 3))])
def test_an_absorbing_wall_is_in_the_estimate_and_is_named(outer):
    mesh = sb.scattering_mesh([UNIT_DISK], outer, 1.5)
    walls = {"disk": sb.SoundSoft(), "outer": sb.Absorbing()}
    with pytest.warns(UserWarning, match=r"Absorbing\(\) reflects"):
        field = solve_helmholtz(mesh, 2.0, incident=PlaneWave(), boundaries=walls, tolerance=1e-4)
    error = sb.relative_errors(field, sb.DiskSeries(UNIT_DISK, 2.0)).l2
    assert error < field.error_estimate < 20 * error


@each_tolerance
@pytest.mark.parametrize("end", [sb.Absorbing(), sb.Port()])
def test_two_triangles_become_a_duct(end, tolerance):
    mesh = skfem.MeshTri().with_defaults()
    sides = tuple(np.append(mesh.boundaries["top"], mesh.boundaries["bottom"]).tolist())
    walls = {"left": sb.Dirichlet(1.0), "right": end, sides: sb.SoundHard()}
    field = solve_helmholtz(mesh, 30.0, boundaries=walls, tolerance=tolerance)
    assert sb.relative_errors(field, lambda x: np.exp(30j * x[0])).l2 < field.error_estimate
    assert field.error_estimate < tolerance and mesh.nelements == 2


@each_tolerance
def test_a_narrow_source_on_a_coarse_mesh(tolerance):
    def bump(x):
        return np.exp(-((x[0] - 0.3) ** 2 + (x[1] - 0.2) ** 2) / 0.03**2)

    grid = np.array([-5, -2, 0, 2, 5.0])
    mesh = skfem.MeshTri.init_tensor(grid, grid)
    field = solve_helmholtz(mesh, 2.0, pml=BOX, source=bump, tolerance=tolerance, smoothness=0)
    x, strength = np.array([[1.5, -1.0], [0.0, 1.2]]), np.pi * 0.03**2 * np.exp(-(0.03**2))
    assert misfit(field(x), strength * sb.PointSource((0.3, 0.2)).value(x, 2.0)) < tolerance


def test_a_given_degree_is_the_least_and_a_material_may_fill_the_layer():
    mesh = sb.scattering_mesh([UNIT_DISK], ROUND, 3.0)
    glass = dict.fromkeys(["interior", "pml"], Material(1.2))
    problem = {"pml": ROUND, "materials": glass, "boundaries": {"disk": sb.Dirichlet(1.0)}}
    field = solve_helmholtz(mesh, 2.0, degree=9, tolerance=1e-3, **problem)
    assert field.basis.elem.degree >= 9
    assert field([1.5, 0]) == pytest.approx(hankel1(0, 3.6) / hankel1(0, 2.4), rel=1e-3)
    assert solve_helmholtz(mesh, 2.0, degree=2, tolerance=1e-3, **problem).error_estimate < 1e-3


def test_a_cell_whose_side_runs_along_a_tooth():
    """The published efficiencies of the lamellar grating with H along its grooves."""
    metal = Material.from_permittivity((0.22 + 6.71j) ** 2, "Hz")
    mesh = skfem.MeshTri.init_tensor(np.array([0, 0.5, 1]), np.array([-0.2, 0, 1, 1.3]))
    mesh = mesh.with_subdomains({"tooth": lambda x: (x[0] < 0.5) & (x[1] > 0) & (x[1] < 1)})
    mesh = mesh.morphed(
        lambda x: x[0] + 1e-9 * x[1], lambda x: x[1] + 1e-9 * x[0] * (x[1] > 0.5) * (x[1] < 1.1)
    )
    field = solve_helmholtz(
        mesh,
        2 * np.pi,
        period=1.0,
        background=sb.Layers([Material(), metal], [0.0]),
        materials={"tooth": metal},
        incident=PlaneWave(np.radians(-60)),
        tolerance=1e-4,
        smoothness=0,
    )
    assert field.efficiencies().reflected == pytest.approx({-1: 0.1015555, 0: 0.8484817}, abs=1e-6)


def test_a_source_on_the_wall_of_a_users_mesh():
    mesh, source = square_frame(1), np.array([1.0, 0.3])
    problem = {"pml": BOX, "boundaries": {"obstacle": sb.SoundHard()}, "tolerance": 1e-5}
    sent, received = solve_helmholtz(
        mesh, 2.0, incident=[sb.PointSource(source), PlaneWave(1.0 + np.pi)], **problem
    )
    heard = np.sqrt(1j / (16 * np.pi)) * received.total(source)
    assert sent.far_field(1.0, total=True) == pytest.approx(heard, rel=1e-5)


def test_a_sweep_refines_for_each_wavenumber():
    mesh = sb.scattering_mesh([UNIT_DISK], SMALL_PML, 2.0)

    def observe(field):
        return sb.relative_errors(field, sb.DiskSeries(UNIT_DISK, field.k)).l2, field.error_estimate

    with pytest.warns(UserWarning, match=r"^k = 0.5: .*PML[^\n]*$"), ThreadPoolExecutor(2) as pool:
        found = sb.sweep(mesh, [0.5, 2.0, 9.0], observe, pool, tolerance=1e-4, **SOFT)
    errors, estimates = np.transpose(found)
    assert (errors < estimates).all() and (estimates[1:] < 1e-4).all()
    with pytest.raises(ValueError, match="has no condition"):
        sb.sweep(mesh, [1.0], observe, tolerance=1e-4, pml=SMALL_PML)


@each_tolerance
def test_the_first_resonance_of_the_l_shaped_membrane(tolerance):
    """The published eigenvalue is real, which is no cause for a warning."""
    mesh = skfem.MeshTri.init_lshaped().with_boundaries({"wall": lambda x: x[0] < 9})
    walls = {"wall": sb.SoundSoft()}
    k, (mode,) = sb.resonances(mesh, near=3.0, count=1, boundaries=walls, tolerance=tolerance)
    assert abs(k[0] / np.sqrt(9.6397238440219) - 1) < mode.error_estimate < tolerance


def test_a_resonance_in_a_strong_and_in_a_weak_layer():
    root = newton(
        lambda k: 2 * jvp(3, 2 * k) / jv(3, 2 * k) - h1vp(3, k) / hankel1(3, k), 2.5 - 0.1j
    )

    def solve(strength):
        pml = sb.RadialPML(1.5, 3.5, strength=strength, order=2)
        mesh = sb.scattering_mesh([], pml, 2.0, inclusions=[UNIT_DISK], curved=True)
        problem = {"pml": pml, "materials": {"disk": Material(2.0)}, "smoothness": 0}
        k, (mode,) = sb.resonances(mesh, near=root + 0.01, count=1, tolerance=1e-7, **problem)
        assert abs(k[0] / root - 1) < mode.error_estimate
        return abs(k[0] / root - 1)

    assert solve(7.0) < 1e-7
    with pytest.warns(UserWarning, match="the PML absorbs too little"):
        assert solve(3.0) > 1e-6


def test_a_tolerance_that_needs_too_much_memory_is_refused():
    with pytest.raises(MemoryError, match="estimated"):
        solve_helmholtz(square_frame(1), 1e5, tolerance=1e-3, **SOFT | {"pml": BOX})


def test_a_backward_plasmon_in_the_layer_is_named():
    metal, rod = Material.from_permittivity(-0.5 + 0.15j, "Hz"), sb.Disk((0, 0.6), 0.5, name="rod")
    film, pml = sb.Layers([Material(), metal, Material()], [0, -0.2]), sb.CartesianPML(1.5, 4.0)
    mesh = sb.scattering_mesh([], pml, 1.0, inclusions=[rod], heights=film.heights)
    problem = {"pml": pml, "background": film, "materials": {"rod": Material(2.0)}, "smoothness": 0}
    with pytest.warns(UserWarning, match="backward plasmon"):
        field = solve_helmholtz(mesh, 2.0, incident=PlaneWave(-1.0), tolerance=1e-2, **problem)
    assert field.error_estimate >= 1


def test_a_mode_near_its_cut_off_shows_in_the_estimate():
    mesh, k = skfem.MeshTri.init_tensor(np.arange(3.0), np.arange(2.0)).with_defaults(), 3.15
    pml = sb.CartesianPML(((0, 0), (1, 1)), ((0, 0), (2, 1)), strength=8, order=2)
    walls = dict.fromkeys(["top", "bottom"], sb.SoundHard())
    walls["left"] = sb.Dirichlet(lambda x: np.cos(np.pi * x[1]))
    with pytest.warns(UserWarning, match="PML.*Port"):
        field = solve_helmholtz(mesh, k, pml=pml, boundaries=walls, tolerance=0.05)
    beta = np.sqrt(k**2 - np.pi**2)
    error = sb.relative_errors(field, lambda x: np.cos(np.pi * x[1]) * np.exp(1j * beta * x[0])).l2
    assert 0.05 < error < field.error_estimate


@pytest.mark.parametrize(
    ("datum", "integral"),
    [
        (lambda x: 0.01 + np.exp(-(((x[1] - 0.43) / 1e-3) ** 2)), 0.01 + 1e-3 * np.sqrt(np.pi)),
        (lambda x: 1.0 * (abs(x[1] - 0.4305) < 1e-4), 2e-4),
        (lambda x: np.floor(30 * x[1]) % 2, 0.5),
        (lambda x: 0 * x[1], 0),
    ],
)
def test_narrow_and_many_pistons_in_a_duct(datum, integral):
    walls = dict.fromkeys(["top", "bottom"], sb.SoundHard()) | {"right": sb.Port()}
    mesh = skfem.MeshTri.init_tensor(np.array([0, 1, 7.0]), np.arange(2.0)).with_defaults()
    problem = {"boundaries": walls | {"left": sb.Neumann(datum)}, "smoothness": 0}
    with nullcontext() if integral else pytest.warns(UserWarning, match="field is zero"):
        field = solve_helmholtz(mesh, 1.0, tolerance=1e-4, **problem)
    assert field([7, 0.5]) == pytest.approx(1j * integral * np.exp(7j), rel=1e-4)
    assert field.mesh.nelements < 2000


@pytest.mark.parametrize("width", [0.03, 0.01])
def test_a_resonance_with_a_narrow_peak_in_its_material(width):
    """The truth is from the Rayleigh-Ritz method with sines, in which the peak is separable."""
    t, weights = np.polynomial.legendre.leggauss(600)
    m, t = np.arange(1, 31), (t + 1) / 2
    sines = np.sin(np.pi * np.outer(m, t))
    peaks = [sines * weights * np.exp(-(((t - c) / width) ** 2)) @ sines.T for c in (0.31, 0.43)]
    stiffness = np.diag(np.pi**2 * np.add.outer(m**2, m**2).ravel())
    truth = np.sqrt(
        eigh(stiffness, np.eye(900) + 3 * np.kron(*peaks), subset_by_index=[0, 0])[0][0]
    )

    def index(x):
        return np.sqrt(1 + 3 * np.exp(-((x[0] - 0.31) ** 2 + (x[1] - 0.43) ** 2) / width**2))

    mesh = skfem.MeshTri().with_boundaries({"wall": lambda x: x[0] < 2})
    mesh = mesh.with_subdomains({"all": lambda x: x[0] < 2})
    problem = {"boundaries": {"wall": sb.SoundSoft()}, "materials": {"all": Material(index)}}
    problem["smoothness"] = 0
    k, (mode,) = sb.resonances(mesh, near=truth, count=1, tolerance=1e-4, **problem)
    assert abs(k[0] / truth - 1) < 1e-4 and 0 < mode.error_estimate < 1e-4


def test_metals_that_touch_in_a_users_mesh():
    pml = sb.CartesianPML.from_tolerance(2.5, 0.5, 1e-3)
    wires = [sb.Disk((x, 0), 1) for x in (-1, 1)]
    mesh = sb.scattering_mesh([], pml, 5.0, inclusions=wires)
    problem = {"materials": {"inclusion": Material.from_permittivity(-10 + 1j, "Hz")}, "pml": pml}
    with pytest.warns(UserWarning, match="metals touch at"):
        solve_helmholtz(mesh, 0.5, incident=PlaneWave(1.0), tolerance=1e-2, smoothness=0, **problem)


def test_two_equal_meshes_do_not_vouch_for_each_other():
    mesh = skfem.MeshTri().with_boundaries({"wall": lambda x: x[0] < 2})
    problem = {"boundaries": {"wall": sb.SoundSoft()}, "degree": 20, "smoothness": 0}
    k, (mode,) = sb.resonances(mesh, near=4.4, count=1, tolerance=1e-6, **problem)
    assert k[0] == pytest.approx(np.sqrt(2) * np.pi) and mode.mesh.nelements > 2
