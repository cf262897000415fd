"""Periodic structures: their efficiencies, and their fields."""

import pickle

import numpy as np
import pytest
import skfem
from scipy.sparse.linalg import spsolve
from scipy.special import jv

import skfem_bspline as sb
from skfem_bspline import Layers, Material, PlaneWave, scatter

K, AIR, METAL = 2 * np.pi, Material(), (0.22 + 6.71j) ** 2
RIDGE = sb.Rectangle((-0.25, 0), (0.25, 1))


def oblique(degrees):
    return PlaneWave(np.radians(degrees - 90))


def on(material):
    return Layers([AIR, material], [0.0])


def numbers(field):
    found = field.efficiencies()
    return np.array([*found.reflected.values(), *found.transmitted.values(), found.absorbed])


def cosine_profile(floor):
    """One period of y = 0.25 cos(2 pi x / 1.5), from trough to trough, filled down to the floor."""

    def outline(t):
        x = 0.75 * np.cos(t)
        return np.array(
            [
                x,
                np.where(
                    np.sin(t) > 0,
                    0.25 * np.cos(2 * np.pi * x / 1.5),
                    -0.25 + (floor + 0.25) * np.sin(t) ** 2,
                ),
            ]
        )

    return sb.Curve(outline, corners=[0, np.pi])


def test_lamellar_metal_grating_with_e_along_the_grooves():
    metal = Material.from_permittivity(METAL, "Ez")
    options = {"period": 1.0, "background": on(metal), "incident": oblique(30), "tolerance": 1e-7}
    found = scatter((RIDGE, metal), K, **options).efficiencies()
    assert found.reflected == pytest.approx({-1: 0.7342789, 0: 0.1317092}, abs=2e-7)
    assert not found.transmitted
    assert found.absorbed + sum(found.reflected.values()) == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize(
    ("polarization", "truth", "floor"), [("Ez", 0.5235326, -0.25), ("Hz", 0.7650975, -0.6)]
)
def test_sinusoidal_grating_agrees_with_chandezons_method(polarization, truth, floor):
    glass = Material.from_permittivity(2.25, polarization)
    field = scatter(
        (cosine_profile(floor), glass),
        K,
        period=1.5,
        background=Layers([AIR, glass], [-0.25]),
        incident=oblique(20),
        tolerance=1e-7,
    )
    assert field.efficiencies().transmitted[0] == pytest.approx(truth, abs=2e-7)
    assert numbers(field).sum() == pytest.approx(1, abs=1e-8) and numbers(field)[-1] == 0


BLAZE = sb.Polygon([(0, 0), (1.3, 0), (1.0, 0.4)])
COATED = Layers([AIR, Material(2.0, 1.5), Material(1.2 + 0.02j), Material(1.5)], [0.0, -0.2, -3.0])
POINTS = np.array([[0.3, 0.9, -7.2, 12.0, 0.5, 2.0], [0.3, 0.1, 0.45, 9.0, -1.7, -40.0]])


def test_moving_a_grating_or_doubling_its_cell_changes_nothing():
    glass = Material(lambda x: 1.5 + 0.1 * x[0], 2.0)
    options = {"background": COATED, "incident": oblique(25), "tolerance": 1e-7, "smoothness": 0}
    first = scatter((BLAZE, glass), K, period=1.3, **options)
    assert numbers(first).sum() == pytest.approx(1, abs=1e-8) and numbers(first)[-1] > 0.1

    def at(step):
        return BLAZE.translated((step, 0)), Material(lambda x: 1.5 + 0.1 * (x[0] - step), 2.0)

    np.testing.assert_allclose(
        numbers(scatter(at(17.77), K, period=1.3, **options)), numbers(first), atol=1e-7
    )
    double = scatter([at(0), at(1.3)], K, period=2.6, box=((0, -3.5), (1, 1)), **options)
    for ours, theirs in zip(first.efficiencies()[:2], double.efficiencies()[:2]):
        assert theirs == pytest.approx({m: 0 if m % 2 else ours[m // 2] for m in theirs}, abs=1e-7)
    np.testing.assert_allclose(first.total(POINTS), double.total(POINTS), atol=1e-6)
    np.testing.assert_allclose(first.gradient(POINTS), double.gradient(POINTS), atol=2e-5)
    downward = first.flux([(-5.0, 2.0), (-3.7, 2.0)]) / (1.3 * np.cos(np.radians(25)))
    assert downward == pytest.approx(1 - sum(first.efficiencies().reflected.values()), abs=1e-7)
    np.testing.assert_array_equal(
        numbers(pickle.loads(pickle.dumps(scatter([], K, period=1.3, **options)))),
        numbers(scatter([], K, period=1.3, **options)),
    )


@pytest.mark.parametrize("angle", [-1.0, 0.4, 1.2])
def test_bare_interface_gives_fresnels_formula(angle):
    wave = 2j * PlaneWave(angle)
    found = scatter([], K, period=0.2, background=on(Material(1.5)), incident=wave).efficiencies()
    near, far = (1, 1.5) if angle < 0 else (1.5, 1)
    incoming, outgoing = (
        near * abs(np.sin(angle)),
        np.emath.sqrt(far**2 - (near * np.cos(angle)) ** 2),
    )
    reflected = abs((incoming - outgoing) / (incoming + outgoing)) ** 2
    assert found.reflected == pytest.approx({0: reflected})
    assert found.transmitted == pytest.approx({} if angle == 0.4 else {0: 1 - reflected})


def strips_by_series(degrees, k):
    """Return the transmission of soft strips that fill half of a unit period, by Galerkin's method.

    The field in the gap is a sum of sqrt(1 - t^2) U_n(t); the series over the orders is
    extrapolated in 1 / their number.
    """
    n, xi, values = np.arange(1, 15)[:, None], k * np.sin(np.radians(degrees)), []
    for count in (4000, 8000, 16000):
        orders = xi + 2 * np.pi * np.arange(-count, count + 1)
        betas = np.sqrt(k**2 - orders**2 + 0j)
        betas[count] = k * np.cos(np.radians(degrees))
        spectra = n * jv(n, orders / 4) / orders
        gap = np.linalg.solve((spectra * betas) @ spectra.T, spectra[:, count] * betas[count])
        values.append(abs(gap @ spectra[:, count]) ** 2)
    return np.dot(values, [1, -6, 8]) / 3


def test_grazing_incidence_and_rayleigh_anomalies():
    anomaly = np.degrees(np.arcsin(0.25))
    degrees, k = [89.99, 80, anomaly, anomaly + 1e-6, anomaly - 1e-3], K / 1.25
    strip = sb.Screen([(0, 0), (0.5, 0)])
    fields = scatter(strip, k, period=1.0, incident=map(oblique, degrees), tolerance=1e-7)
    for angle, field in zip(degrees, fields):
        assert field.efficiencies().transmitted[0] == pytest.approx(
            strips_by_series(angle, k), abs=1e-7
        )
        assert numbers(field).sum() == pytest.approx(1, abs=1e-8)
    assert (
        set(fields[3].efficiencies().reflected)
        == {-1, 0}
        != set(fields[4].efficiencies().reflected)
    )


def test_grooves_in_a_ground_are_ridges_on_a_lower_one():
    wall = sb.Impedance(0.2)
    groove, ridge = sb.Rectangle((0, -0.3), (0.9, 0)), sb.Rectangle((0.9, -0.3), (1.4, 0))
    grooved, ridged = (
        scatter(shape, K, period=1.4, background=Layers([AIR, wall], [y]), incident=oblique(10))
        for shape, y in (((groove, AIR), 0.0), ((ridge, wall), -0.3))
    )
    np.testing.assert_allclose(numbers(grooved), numbers(ridged), atol=1e-6)
    assert numbers(ridged).sum() == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("smoothness", [0, 1])
def test_own_mesh_with_a_ridge_flush_with_its_sides_and_ends(smoothness):
    glass, waves = Material(1.5, 1.3), [oblique(10), oblique(40), PlaneWave(1.3), -oblique(10)]
    mesh = skfem.MeshTri.init_tensor(np.linspace(0, 1, 7), np.linspace(0, 0.5, 4))
    corners = np.array(np.meshgrid([0, 0.5, 1], [0, 0.5])).reshape(2, -1)
    mesh = sb.MeshTriCurved.from_mesh(mesh).graded(corners, layers=3)
    mesh = mesh.with_subdomains({"ridge": lambda x: x[0] < 0.5})
    problem = {"period": 1.0, "background": on(glass), "incident": waves}
    own = sb.solve_helmholtz(mesh, K, materials={"ridge": glass}, smoothness=smoothness, **problem)
    truth = scatter(
        (sb.Rectangle((0, 0), (0.5, 0.5)), glass), K, tolerance=1e-7, smoothness=0, **problem
    )
    for field, other in zip(own, truth):
        np.testing.assert_allclose(numbers(field), numbers(other), atol=1e-6)
    other = sb.solve_helmholtz(
        mesh,
        K,
        materials={"ridge": glass},
        degree=6,
        smoothness=smoothness,
        solver=spsolve,
        **problem | {"incident": waves[0]},
    )
    np.testing.assert_allclose(numbers(other), numbers(truth[0]), atol=1e-4)
    for options, message in (
        ({"period": 2.0}, "one cell"),
        ({"method": "iteration"}, "default method"),
        ({"incident": sb.PointSource((0, 2))}, "does not repeat"),
        ({"incident": oblique(1) + oblique(2)}, "same phase"),
        ({"period": -1}, "period"),
    ):
        with pytest.raises(ValueError, match=message):
            sb.solve_helmholtz(mesh, K, **problem | options)


def test_spectrum_picture_and_misuse():
    rods = (sb.Disk((0, 0), 0.3), Material(2.0))
    sums = sb.sweep(rods, [3.0, 7.0], numbers, period=1.0, tolerance=1e-4)
    assert [len(own) for own in sums] == [3, 7] and np.allclose([sum(own) for own in sums], 1)
    field = scatter(rods, 3.0, period=1.0, tolerance=1e-2)
    ax = field.plot(resolution=30)
    assert np.ptp(ax.get_xlim()) >= 3 and np.isfinite(ax.images[0].get_array()).all()
    for method in (field.cross_sections, lambda: field.far_field(0.0)):
        with pytest.raises(ValueError, match="efficiencies"):
            method()
    with pytest.raises(ValueError, match="period="):
        scatter(rods, 1.0, tolerance=1e-2).efficiencies()


def test_rods_that_touch_their_copies():
    rod, glass = sb.Disk((0, 0.5), 0.5), Material(1.5, 2.25)
    options = {"background": on(glass), "incident": oblique(20), "tolerance": 1e-5}
    one = scatter((rod, glass), K, period=1.0, **options).efficiencies()
    two = scatter([(rod, glass), (rod.translated((1, 0)), glass)], K, period=2.0, **options)
    assert two.efficiencies().transmitted[-2] == pytest.approx(one.transmitted[-1], abs=1e-5)


def test_graded_slats_that_lean_over_several_cells():
    slat = sb.Polygon([(0, 0), (0.3, 0), (1.8, 0.6), (1.5, 0.6)])
    options = {"incident": PlaneWave(-1.0), "tolerance": 1e-3, "smoothness": 0}
    slats = [
        (slat.translated((n, 0)), Material(lambda x, n=n: 1.5 + 0.5 * (x[0] - n))) for n in (0, 1)
    ]
    one, two = (scatter(slats[:n], 5.0, period=n, **options).efficiencies() for n in (1, 2))
    assert one.reflected[0] == pytest.approx(two.reflected[0], abs=1e-3)


def test_cells_that_would_mislead():
    mesh = skfem.MeshTri().refined(1).with_defaults().with_subdomains({"low": lambda x: x[1] < 0.5})
    problem = {"k": 2.0, "period": 1.0, "incident": PlaneWave(1.0), "degree": 5}
    for wall, message in ((sb.Absorbing(), "no condition"), (sb.SoundSoft(), "closes the cell")):
        with pytest.raises(ValueError, match=message):
            sb.solve_helmholtz(mesh, boundaries={"bottom": wall}, **problem).efficiencies()
    with pytest.warns(UserWarning, match="For a substrate"):
        sb.solve_helmholtz(mesh, materials={"low": Material(1.5)}, **problem)


@pytest.mark.parametrize("smoothness", [0, 1])
def test_the_sides_match_however_they_are_numbered_and_rounded(smoothness):
    """A slab that is given as a material has the efficiencies of Airy's formula."""
    rng = np.random.default_rng(0)
    grid = skfem.MeshTri.init_tensor(np.linspace(0, 1, 4), np.linspace(-1, 1, 9))
    order, p = rng.permutation(grid.nvertices), grid.p.copy()
    p[1, (p[0] == 1) & (np.abs(p[1]) % 0.5 > 0)] += 1e-9
    mesh = skfem.MeshTri(p[:, order], np.argsort(order)[grid.t])
    mesh = mesh.with_subdomains({"slab": lambda x: np.abs(x[1]) < 0.5})
    options = {"materials": {"slab": sb.Material(1.5, 2.0)}, "smoothness": smoothness}
    field = sb.solve_helmholtz(mesh, 2.0, period=1.0, incident=sb.PlaneWave(-1.0), **options)
    outside, inside = 2 * np.sin(1.0), 2 * np.sqrt(2.25 - np.cos(1.0) ** 2)
    r, phase = (outside - inside / 2) / (outside + inside / 2), np.exp(2j * inside)
    expected = abs(r * (1 - phase) / (1 - r**2 * phase)) ** 2
    assert field.efficiencies().reflected[0] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("excess", [1e-8, -4e-9])
def test_tooth_as_wide_as_the_period_but_for_rounding(excess):
    def shares(width):
        tooth = sb.Polygon([(0, 0), (width, 0), (0.7, 0.3)]), Material(1.5)
        return numbers(scatter(tooth, K, period=0.8, background=on(Material(1.5)), tolerance=1e-3))

    np.testing.assert_allclose(shares(0.8 + excess), shares(0.8), atol=1e-4)


@pytest.mark.parametrize("angle", [-1.2, 1.0], ids=["from air", "from glass"])
def test_slight_loss_of_a_substrate_changes_the_efficiencies_slightly(angle):
    def shares(loss):
        options = {"background": on(Material(1.515 + 1j * loss)), "incident": PlaneWave(angle)}
        return numbers(scatter((RIDGE, Material(2.0)), K, period=1.4, tolerance=1e-4, **options))

    np.testing.assert_allclose(shares(1e-8), shares(0.0), atol=3e-7, strict=True)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-7])
def test_amplitudes_of_a_slab_are_airys(sign, tolerance):
    index, bottom, top, angle = 1.7, 0.3, 0.55, 0.4
    slab = sb.Rectangle((0.1, bottom), (0.5, top)), Material(index)
    wave = 2j * PlaneWave(sign * (angle - np.pi / 2))
    found = scatter(slab, K, period=0.4, incident=wave, tolerance=tolerance).amplitudes()
    outer, inner = K * np.cos(angle), K * np.sqrt(index**2 - np.sin(angle) ** 2)
    r, phase = (outer - inner) / (outer + inner), np.exp(1j * inner * (top - bottom))
    echoes, face = 1 / (1 - (r * phase) ** 2), top if sign > 0 else -bottom
    reflected = r * (1 - phase**2) * echoes * np.exp(-2j * outer * face)
    transmitted = (1 - r**2) * phase * echoes * np.exp(-1j * outer * (top - bottom))
    assert found.reflected == pytest.approx({0: 2j * reflected}, abs=tolerance)
    assert found.transmitted == pytest.approx({0: 2j * transmitted}, abs=tolerance)


def test_amplitudes_add_up_to_the_distant_field():
    stack = Layers([AIR, Material(2.0), Material(1.5)], [-0.1, -0.4])
    options = {"period": 1.3, "background": stack, "incident": oblique(20), "tolerance": 1e-4}
    field = scatter((RIDGE, Material(1.8)), K, **options)
    for orders, index, y in zip(field.amplitudes(), (1, 1.5), (40.0, -40.0)):
        xi = K * np.sin(np.radians(20)) + 2 * np.pi / 1.3 * np.array(list(orders))
        waves = np.exp(1j * (0.37 * xi + abs(y) * np.sqrt((K * index) ** 2 - xi**2)))
        incident = (y > 0) * oblique(20).value(np.array([0.37, y]), K)
        assert len(orders) > 1
        assert waves @ list(orders.values()) + incident == pytest.approx(field.total([0.37, y]))
    with pytest.raises(ValueError, match="period="):
        scatter(RIDGE, 1.0, tolerance=1e-2).amplitudes()


def test_a_tall_cell_has_the_reflection_of_its_plate():
    """Its ridges are of the material around them, so Airy's formula holds."""
    air, ridge = sb.Material(), sb.Rectangle((0, 0), (0.4, 0.3))
    shapes = [(ridge, air), (ridge.translated((0, -12.4)), air)]
    plate = sb.Layers([air, sb.Material(1.5), air], [0, -12.1])
    options = {"period": 0.8, "background": plate, "tolerance": 1e-4, "memory_limit": 3e8}
    field = sb.scatter([*shapes, (sb.Rectangle((0, -12.1), (0.8, -12)), air)], 2 * np.pi, **options)
    assert field.efficiencies().reflected[0] < 1e-8  # 12 is a whole number of half waves


def test_a_skin_is_meshed_for_its_own_depth_and_only_if_it_is_near():
    metal = sb.Material.from_permittivity((25 + 90j) ** 2, "Hz")
    wire = sb.Rectangle((-0.06, 0), (0.06, 0.15)), metal
    assert sb.scatter(wire, 2 * np.pi / 10, period=0.25, tolerance=1e-2).mesh.nelements < 600
    copper = sb.Layers([sb.Material(), sb.Material.from_permittivity(1e8j)], [-2.0])
    ridge = sb.Rectangle((0, 0), (0.3, 0.1)), sb.Material(2.0)
    options = {"period": 0.6, "background": copper, "tolerance": 1e-3, "memory_limit": 1e8}
    assert sb.scatter(ridge, 2 * np.pi, **options).efficiencies().reflected[0] > 0.99
