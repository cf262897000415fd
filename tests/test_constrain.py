import numpy as np
import pytest
import skfem
from scipy.special import j0, jn_zeros
from skfem.models import laplace, mass, unit_load
from skfem.models.elasticity import linear_elasticity
from support import KITE, LOW_DEGREE, l2_error, plate, poisson, random_mesh, spline_basis

from skfem_bspline import (
    Disk,
    ElementTriSpline,
    SplineBasis,
    assemble,
    constrain,
    scattering_mesh,
    smoothness_matrix,
)

pytestmark = pytest.mark.filterwarnings(LOW_DEGREE)
SQUARE = skfem.MeshTri().refined(2).with_defaults()


def bend(basis, **conditions):
    system = constrain(assemble(plate, basis), assemble(unit_load, basis), basis, **conditions)
    return skfem.solve(*system)


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_continuous_splines_are_lagrange_elements(degree):
    mesh = skfem.MeshTri(*random_mesh(2, 4))
    load = skfem.LinearForm(lambda v, w: np.exp(w.x[0]) * v)

    def data(x):
        return np.sin(2 * x[0] + x[1])

    lagrange = skfem.Basis(mesh, getattr(skfem, f"ElementTriP{degree}")())
    system = laplace.assemble(lagrange), load.assemble(lagrange), data(lagrange.doflocs)
    expected = skfem.solve(*skfem.condense(*system, D=lagrange.get_dofs()))
    basis = spline_basis(mesh, degree, 0)
    u = skfem.solve(
        *constrain(laplace.assemble(basis), load.assemble(basis), basis, dirichlet=data)
    )
    assert np.abs(basis.interpolate(u) - lagrange.interpolate(expected)).max() < 1e-11


def test_clamped_plate_has_the_published_deflection_and_frequency():
    basis = spline_basis(SQUARE, 10, 1)
    u = bend(basis, dirichlet=0.0, normal_derivative=0.0)
    assert basis.interpolator(u)([0.5, 0.5]) == pytest.approx(0.001265319087, rel=1e-7)
    values, modes = skfem.solve(
        *constrain(assemble(plate, basis), assemble(mass, basis), basis, 0, 0)
    )
    assert values.real.min() == pytest.approx(1294.93397959, rel=2e-7)
    assert modes.shape == (basis.N, 5)


@pytest.mark.parametrize(("degree", "r", "tolerance"), [(9, 1, 1e-7), (8, 2, 1e-6), (4, 1, 1e-3)])
def test_simply_supported_plate_agrees_with_navier(degree, r, tolerance):
    m, n = np.meshgrid(*[np.arange(1, 800, 2)] * 2)
    navier = 16 / np.pi**6 * ((-1.0) ** ((m + n) // 2 - 1) / (m * n * (m**2 + n**2) ** 2.0)).sum()
    basis = spline_basis(SQUARE, degree, r)
    centre = basis.interpolator(bend(basis, dirichlet=0.0))([0.5, 0.5])
    assert centre == pytest.approx(navier, rel=tolerance)


@pytest.mark.parametrize(("degree", "r", "tolerance"), [(7, 1, 1e-6), (4, 1, 1e-2), (6, 2, 1e-3)])
def test_eigenvalues_have_no_spurious_ones_between_them(degree, r, tolerance):
    basis = spline_basis(SQUARE, degree, r)
    system = constrain(assemble(laplace, basis), assemble(mass, basis), basis, dirichlet=0.0)
    values, modes = skfem.solve(*system, k=6, sigma=0.0)
    np.testing.assert_allclose(
        np.sort(values.real) / np.pi**2, [2, 5, 5, 8, 10, 10], rtol=tolerance
    )
    assert np.linalg.matrix_rank(modes, 1e-6) == 6


@pytest.mark.parametrize(("refinements", "degree"), [(1, 3), (3, 2)])
def test_small_eigenproblems_with_multipliers(refinements, degree):
    basis = spline_basis(skfem.MeshTri().refined(refinements), degree, 1)
    values, _ = skfem.solve(*constrain(assemble(laplace, basis), assemble(mass, basis), basis, 0.0))
    assert 2 * np.pi**2 < values.real.min() < values.real.max() < 1e4


@pytest.mark.parametrize(("degree", "r"), [(4, 1), (5, 1), (9, 2), (6, 2)])
def test_complex_values_and_slopes_on_named_boundaries(degree, r):
    def exact(x):
        return (1 + 2j) * (x[0] ** 3 + x[0] * x[1] ** 2 - x[1])

    slopes = {
        "left": lambda x: -(1 + 2j) * x[1] ** 2,
        "right": lambda x: (1 + 2j) * (3 + x[1] ** 2),
        "bottom": 1 + 2j,
        "top": lambda x: (1 + 2j) * (2 * x[0] - 1),
    }
    basis = spline_basis(SQUARE, degree, r)
    u = skfem.solve(*constrain(assemble(plate, basis), basis.zeros(), basis, exact, slopes))
    assert l2_error(basis, u, exact) < 1e-9


@pytest.mark.parametrize(("degree", "r"), [(5, 1), (3, 1), (6, 2)])
def test_contradictory_data_leave_the_spline_exactly_smooth(degree, r):
    basis = spline_basis(SQUARE, degree, r)
    u = poisson(basis, lambda x: 0.0, dirichlet={"top": 1.0, "left": 0.0, "bottom": 0.0})
    assert np.abs(smoothness_matrix(basis) @ u).max() < 1e-9
    assert basis.interpolator(u)([0.75, 1.0]) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(("degree", "r"), [(8, 1), (9, 2), (8, 2)])
def test_rounded_coordinates_do_not_lock(degree, r):
    turn = np.array([[np.cos(0.4), -np.sin(0.4)], [np.sin(0.4), np.cos(0.4)]])
    basis = spline_basis(skfem.MeshTri(np.round(turn @ SQUARE.p, 7), SQUARE.t), degree, r)

    def exact(x):
        return np.sin(np.pi * np.tensordot(turn.T, x, 1)).prod(axis=0)

    u = poisson(basis, lambda x: 2 * np.pi**2 * exact(np.asarray(x)), dirichlet=0.0)
    assert l2_error(basis, u, exact) < 3e-7


def test_sliding_edges_fix_the_slope_alone():
    basis = spline_basis(SQUARE, 5, 1)
    slopes = dict.fromkeys(("left", "bottom", "top"), 0.0)
    u = bend(basis, dirichlet={"right": 0.0}, normal_derivative=slopes)
    assert l2_error(basis, u, lambda x: (x[0] ** 4 - 6 * x[0] ** 2 + 5) / 24) < 1e-11


def test_elasticity_with_rollers_gives_uniform_strain():
    basis = SplineBasis(SQUARE, skfem.ElementVector(ElementTriSpline(5, 1)))
    held = {"left": (0.0, None), "bottom": (None, 0.0), "right": (0.1, None)}
    u = skfem.solve(
        *constrain(assemble(linear_elasticity(1, 1), basis), basis.zeros(), basis, held)
    )
    assert l2_error(basis, u, lambda x: np.array([0.1 * x[0], -0.1 / 3 * x[1]])) < 1e-12


def test_subdomain_problem_is_solved_there_alone():
    basis = spline_basis(SQUARE, 5, 1, elements=lambda x: x[0] < 0.5)

    def exact(x):
        return x[0] * (0.5 - x[0]) * x[1] * (1 - x[1])

    u = poisson(basis, lambda x: 2 * (x[1] * (1 - x[1]) + x[0] * (0.5 - x[0])), dirichlet=0.0)
    assert l2_error(basis, u, exact) < 1e-14
    assert basis.interpolator(u)([0.8, 0.5]) == 0


@pytest.mark.parametrize("r", [0, 1, 2])
def test_poisson_on_a_curved_disk_converges_exponentially(r):
    mesh, root = scattering_mesh([], Disk((0, 0), 1.0), 0.5), jn_zeros(0, 2)[1]

    def exact(x):
        return j0(root * np.hypot(x[0], x[1]))

    for degree, bound in ((6, 5e-5), (8, 2e-7), (10, 5e-10), (12, 1e-11)):
        basis = spline_basis(mesh, degree, r)
        assert (
            l2_error(basis, poisson(basis, lambda x: root**2 * exact(x), dirichlet=0.0), exact)
            < bound
        )


def test_data_on_a_general_curve():
    basis = spline_basis(scattering_mesh([], KITE, 0.6), 10, 1)

    def exact(x):
        return np.exp(x[0]) * np.cos(x[1])

    assert l2_error(basis, poisson(basis, lambda x: 0.0, dirichlet=exact), exact) < 1e-10


def test_round_plates_clamped_and_simply_supported():
    basis = spline_basis(scattering_mesh([], Disk((0, 0), 1.0), 0.5), 7, 1)
    clamped, supported = bend(basis, dirichlet=0, normal_derivative=0), bend(basis, dirichlet=0)
    assert basis.interpolator(clamped)([0.0, 0.0]) == pytest.approx(1 / 64, rel=1e-9)
    # Polygons converge to 3 / 64 here, which is Babuska's paradox.
    assert basis.interpolator(supported)([0.0, 0.0]) == pytest.approx(5 / 64, rel=1e-9)


def test_second_order_meshes_of_scikit_fem_are_curved():
    basis = spline_basis(skfem.MeshTri2.init_circle(3), 6, 1)
    assert basis.dx.sum() == pytest.approx(skfem.Basis(basis.mesh, skfem.ElementTriP2()).dx.sum())
    u = poisson(basis, lambda x: 4.0, dirichlet=0.0)
    assert l2_error(basis, u, lambda x: 1 - x[0] ** 2 - x[1] ** 2) < 2e-5
    basis = spline_basis(skfem.MeshTri2.init_circle(2), 10, 1)
    assert (
        l2_error(basis, poisson(basis, lambda x: 0, dirichlet=lambda x: x[0]), lambda x: x[0])
        < 1e-11
    )


@pytest.mark.parametrize(("lowered", "contrast"), [({"core": 0}, 5.0), (None, 1.0)])
def test_curved_interface(lowered, contrast):
    mesh = scattering_mesh([], Disk((0, 0), 1.0), 0.4, inclusions=[Disk((0, 0), 0.5, name="core")])
    basis = spline_basis(mesh, 8, 1, smoothness=lowered)
    core = basis.with_elements("core")
    assert core.dx.sum() == pytest.approx(np.pi / 4, rel=1e-13)
    A = assemble(laplace, basis) + (contrast - 1) * assemble(laplace, core)
    b = assemble(skfem.LinearForm(lambda v, w: 16 * (w.x[0] ** 2 + w.x[1] ** 2) * v), basis)

    def exact(x):
        fourth = (x[0] ** 2 + x[1] ** 2) ** 2
        return np.where(fourth > 1 / 16, 1 - fourth, 15 / 16 + (1 / 16 - fourth) / contrast)

    assert l2_error(basis, skfem.solve(*constrain(A, b, basis, dirichlet=0.0)), exact) < 1e-10


def test_bad_input_is_named():
    basis = spline_basis(SQUARE, 5, 1)
    A, b = assemble(laplace, basis), basis.zeros()
    for arguments, message in [
        ((A, b, basis, {"lid": 0.0}), "'lid'.*'left', 'bottom', 'right', 'top'"),
        ((A, b, basis, np.nan), "NaN"),
        ((A, b, basis, lambda x: np.where(x[0] > 0.5, np.nan, 0)), "NaN or infinite at"),
        ((A, b[1:], basis), "shape"),
        ((A, A, basis, 1.0), "zero boundary data"),
        ((A, b, spline_basis(SQUARE, 5, 0), 0.0, 0.0), "smoothness >= 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            constrain(*arguments)
    with pytest.raises(TypeError, match="skfem.condense"):
        constrain(A, b, skfem.Basis(SQUARE, skfem.ElementTriP1()))
