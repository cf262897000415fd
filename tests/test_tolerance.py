"""What the estimate must see: resonances, rough materials, metal corners and small bodies."""

import logging
import pickle

import numpy as np
import pytest
from scipy.optimize import newton
from scipy.special import h1vp, hankel1, jv, jvp
from support import ANGLES, SMALL_PML, SOFT, UNIT_DISK, far_error, misfit

from skfem_bspline import (
    Disk,
    DiskSeries,
    Impedance,
    Layers,
    Material,
    PlaneWave,
    PointSource,
    Polygon,
    RadialPML,
    Rectangle,
    SoundHard,
    relative_errors,
    resonances,
    scatter,
    scattering_mesh,
    solve_helmholtz,
)

SQUARE = Rectangle((-0.025, -0.025), (0.025, 0.025))
TRIANGLE = Polygon([(-0.03, -0.02), (0.03, -0.02), (0, 0.032)])


def metal(eps):
    return Material(np.sqrt(eps), eps)


@pytest.mark.parametrize("smoothness", [0, 1, 2])
def test_one_solve_lands_near_the_tolerance(smoothness, caplog):
    with caplog.at_level(logging.INFO, "skfem_bspline"):
        field = scatter(UNIT_DISK, 70.0, tolerance=1e-4, smoothness=smoothness)
    series = DiskSeries(UNIT_DISK, 70.0)
    assert 1e-6 < relative_errors(field, series).l2 < field.error_estimate < 1e-4
    assert caplog.text.count("factorisation") == 1 and isinstance(field.pml, RadialPML)
    x = np.array([[1.2, -3.0, 40.0], [0.1, 0.5, 2.0]])
    np.testing.assert_allclose(field(x), series(x), atol=1e-4)
    np.testing.assert_allclose(field.gradient(x), series.gradient(x), atol=70e-4)


@pytest.mark.parametrize(("order", "guess"), [(12, 7.8), (20, 12.2)])
@pytest.mark.parametrize("tolerance", [1e-2, 1e-5])
def test_at_a_whispering_gallery_mode(order, guess, tolerance):
    root = newton(
        lambda k: 2 * jvp(order, 2 * k) / jv(order, 2 * k) - h1vp(order, k) / hankel1(order, k),
        guess - 0.001j,
    )
    assert -1e-2 < root.imag < 0
    field = scatter((UNIT_DISK, Material(2.0)), root.real, tolerance=tolerance, smoothness=0)
    series = DiskSeries(UNIT_DISK, root.real, condition=Material(2.0))
    assert relative_errors(field, series).l2 < tolerance


def test_a_jump_within_a_material_function():
    step = Material(lambda x: np.where(np.hypot(*x) < 0.5, 1.5, 1.0))
    field = scatter((UNIT_DISK, step), 3.0, tolerance=3e-3, smoothness=0)
    series = DiskSeries(Disk((0, 0), 0.5), 3.0, condition=Material(1.5))
    assert far_error(field, series.far_field(ANGLES)) < 3e-3


def test_a_material_that_fades_needs_no_curved_outline():
    bump = Material(lambda x: np.sqrt(1 + 1e-4 * np.exp(-40 * (x**2).sum(axis=0))))
    field = scatter((UNIT_DISK, bump), 6.0, tolerance=1e-4)
    born = 1e-4 * 36 * np.pi / 40 * np.exp(-((12 * np.sin(ANGLES / 2)) ** 2) / 160)
    assert far_error(field, np.exp(0.25j * np.pi) / np.sqrt(48 * np.pi) * born) < 2e-4
    assert (field.mesh.mapping().arc_of_facet[field.mesh.boundaries["disk"]] < 0).all()


@pytest.mark.parametrize(
    ("shape", "wavelength", "eps", "tolerance", "forward"),
    [
        (SQUARE, 0.38, -3.4 + 0.19j, 1e-2, 0.01687295 + 0.21930787j),
        (TRIANGLE, 0.45, -7 + 0.21j, 1e-3, 0.04726015 + 0.08206747j),
    ],
)
def test_silver_corners(shape, wavelength, eps, tolerance, forward):
    """The values are from Mueller's integral equation, and good to 2e-5."""
    field = scatter((shape, metal(eps)), 2 * np.pi / wavelength, tolerance=tolerance)
    assert abs(field.far_field(0.0) / forward - 1) < field.error_estimate < tolerance


def test_an_ill_posed_corner_is_named_and_rounding_cures_it():
    with pytest.warns(UserWarning, match=r"corner \(.*0.025\).*ill-posed.*rounding="):
        scatter((SQUARE, metal(-2.5 + 0.01j)), 16.0, tolerance=1e-3, smoothness=0)
    rounded = Rectangle(SQUARE.lower, SQUARE.upper, rounding=0.005)
    field = scatter((rounded, metal(-2.5 + 0.01j)), 16.0, tolerance=1e-3, smoothness=0)
    assert field.error_estimate < 1e-3


@pytest.mark.parametrize(
    ("kind", "k"),
    [
        (SoundHard(), 1e-4),
        (Impedance(0.3), 1e-3),
        (metal(-4 + 0.5j), 1e-2),
        (Material(2 + 1j), 3.0),
    ],
)
def test_cross_sections_keep_the_tolerance(kind, k):
    found = scatter((UNIT_DISK, kind), k, incident=2 * PlaneWave(1.0)).cross_sections()
    m = np.arange(-25, 26) if k > 1 else np.arange(-4, 5)
    if isinstance(kind, Material):
        slope = kind.index / kind.density * jvp(m, kind.index * k) / jv(m, kind.index * k)
    else:
        slope = np.full(len(m), -1j * getattr(kind, "beta", 0))
    outgoing = h1vp(m, k) - slope * hankel1(m, k)
    scattering = 4 / k * (np.abs((jvp(m, k) - slope * jv(m, k)) / outgoing) ** 2).sum()
    absorption = -8 / (np.pi * k**2) * (slope.imag / np.abs(outgoing) ** 2).sum()
    right = [scattering, absorption, scattering + absorption]
    np.testing.assert_allclose(found, right, rtol=1e-6)


def test_every_wave_of_a_list_gets_its_estimate():
    waves = [PlaneWave(angle) for angle in range(20)] + [PointSource((1.3, 0))]
    fields = scatter(UNIT_DISK, 8.0, incident=waves, tolerance=1e-5, smoothness=0)
    for field, wave in zip(fields[:20:6], waves[::6]):
        series = DiskSeries(UNIT_DISK, 8.0, incident=wave)
        assert relative_errors(field, series).l2 < field.error_estimate
    assert max(field.error_estimate for field in fields) < 1e-5


def test_advice_on_conductors_and_on_the_sign_of_losses():
    with pytest.raises(MemoryError, match="Impedance"):
        scatter((UNIT_DISK, Material(2e5 * (1 + 1j))), 10.0)
    with pytest.warns(UserWarning, match="Im < 0.*conjugate"):
        scatter((UNIT_DISK, Material(1.5 - 0.1j)), 1.0, tolerance=1e-2)


def test_the_picture_frames_a_small_body_and_its_source():
    field = scatter(UNIT_DISK, 0.01, incident=PointSource((5, 0)), tolerance=1e-3)
    left, right = field.plot(resolution=20).get_xlim()
    assert -5 < left < -1 and 5 < right < 8


def test_the_frame_does_not_depend_on_the_estimate():
    def frame(field):
        ax = field.plot(resolution=4)
        return [ax.get_xlim(), ax.get_ylim()]

    planned = scatter(UNIT_DISK, 0.1, tolerance=1e-2)
    by_hand = solve_helmholtz(scattering_mesh([UNIT_DISK], SMALL_PML, 1.0), 2.0, degree=5, **SOFT)
    planned.error_estimate, by_hand.error_estimate = None, 1e-3
    for field, half_width in ((planned, 2.6), (by_hand, 1.6)):
        for copy in (field, pickle.loads(pickle.dumps(field))):
            np.testing.assert_allclose(frame(copy), [[-half_width, half_width]] * 2, rtol=1e-4)


@pytest.mark.parametrize("mirror", [metal(-11.7 + 1.26j), SoundHard(), None])
def test_metals_that_touch_are_named_after_one_solve(mirror, caplog):
    wires = [(Disk((0, y), 40), metal(-11.7 + 1.26j)) for y in ([40] if mirror else [40, -40])]
    background = mirror and Layers([Material(), mirror], [0.0])
    with caplog.at_level(logging.INFO), pytest.warns(UserWarning, match=r"touch at \(.*gap"):
        scatter(wires, 0.01, background=background, tolerance=1e-3, smoothness=0)
    assert caplog.text.count("factorisation") == 1


def test_a_metal_may_touch_glass_and_with_e_along_z_a_metal():
    gold = np.sqrt(-11.7 + 1.26j)
    for wire, below in ((metal(gold**2), metal(2.25)), (Material(gold), Material(gold))):
        options = {"background": Layers([Material(), below], [0.0]), "smoothness": 0}
        assert (
            scatter((Disk((0, 40), 40), wire), 0.01, tolerance=1e-2, **options).error_estimate
            < 1e-2
        )


def test_a_quality_factor_below_the_error_is_named():
    disk, options = (UNIT_DISK, Material(3.4)), {"count": 1, "tolerance": 1e-3, "smoothness": 0}
    with pytest.warns(UserWarning, match="their Q is not known, but is above"):
        resonances(disk, near=5.862, **options)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-7])
@pytest.mark.parametrize("kind", [SoundHard(), Material(2.0, 4.0)])
def test_the_total_gradient_meets_the_tolerance(kind, tolerance):
    field = scatter((UNIT_DISK, kind), 5.0, tolerance=tolerance, smoothness=0)
    x = np.random.default_rng(0).uniform(-2, 2, (2, 3000))
    x = x[:, np.hypot(*x) > isinstance(kind, SoundHard)]
    truth = DiskSeries(UNIT_DISK, 5.0, condition=kind).gradient(x) + PlaneWave().gradient(x, 5.0)
    assert misfit(field.gradient(x, total=True), truth) < tolerance


def test_a_resonance_of_a_jump_within_a_material_function():
    root = newton(
        lambda k: 3 * jvp(1, 1.5 * k) / jv(1, 1.5 * k) - h1vp(1, k / 2) / hankel1(1, k / 2),
        1.5 - 0.1j,
    )
    step = Material(lambda x: np.where(np.hypot(*x) < 0.5, 3.0, 1.0))
    k, (mode,) = resonances(
        (UNIT_DISK, step), near=root + 0.01, count=1, tolerance=3e-3, smoothness=0
    )
    assert abs(k[0] / root - 1) < 3e-3 and mode.error_estimate < 3e-3
