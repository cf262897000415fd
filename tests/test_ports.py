"""Ducts and slab guides, and the scattering matrices of their junctions."""

import gc
import pickle

import numpy as np
import pytest
import skfem
from scipy import optimize
from slabs import MATCHING_ERROR, slab_indices, stack_index, step_by_mode_matching

import skfem_bspline as sb
from skfem_bspline import Material, s_parameters

HARD, SOFT = sb.SoundHard(), sb.SoundSoft()


def named(mesh, **ends):
    """Name the ends, which are given as (point, normal); the boundary "outer" holds them all."""
    tests = {
        name: lambda x, end=end: np.abs((x.T - end[0]) @ end[1]) < 1e-9
        for name, end in ends.items()
    }
    return mesh.with_boundaries(tests)


def duct(angle=0.0):
    mesh = skfem.MeshTri.init_tensor(np.linspace(0, 2, 5), np.linspace(0, 1, 4)).with_defaults()
    cos, sin = np.cos(angle), np.sin(angle)
    return mesh.morphed(lambda x: cos * x[0] - sin * x[1], lambda x: sin * x[0] + cos * x[1])


def walls(condition):
    return {"top": condition, "bottom": condition}


@pytest.mark.parametrize(("wall", "first", "angle"), [(HARD, 0, 0.0), (SOFT, 1, 2.2)])
def test_straight_duct_only_delays_its_modes(wall, first, angle):
    S = s_parameters(duct(angle), 7.0, ["left", "right"], boundaries=walls(wall))
    betas = np.sqrt(49 - (np.pi * np.arange(first, 3)) ** 2)
    np.testing.assert_allclose([m.propagation_constant for m in S.modes], [*betas, *betas], 1e-10)
    np.testing.assert_allclose(
        S.matrix, np.kron([[0, 1], [1, 0]], np.diag(np.exp(2j * betas))), atol=1e-7
    )
    assert [mode.port for mode in S.modes] == ["left"] * len(betas) + ["right"] * len(betas)
    assert S.fields[1].flux("right") == pytest.approx(1, abs=1e-6)
    x = np.outer([-np.sin(angle), np.cos(angle)], [0.1, 0.35, 0.8])
    again = pickle.loads(pickle.dumps(S))
    np.testing.assert_allclose(again.modes[1].profile(x), again.fields[1].total(x), atol=1e-6)
    assert np.isnan(S.modes[0].profile(3 * x[:, 2]))
    axis = np.array([[np.cos(angle)], [np.sin(angle)]])
    for distance in (-7.0, 9.0):  # in the duct beyond each port
        truth = S.modes[1].profile(x) * np.exp(1j * betas[1] * distance)
        np.testing.assert_allclose(again.fields[1](x + distance * axis), truth, atol=1e-6)


def test_lined_duct_has_the_mode_of_its_dispersion_relation():
    k, beta = 2.0, 0.3 - 0.2j
    S = s_parameters(
        duct(), k, ["left", "right"], boundaries={"top": sb.Impedance(beta), "bottom": HARD}
    )
    across = optimize.newton(lambda q: q * np.tan(q) + 1j * k * beta, 0.5 - 0.5j, tol=1e-14)
    along = np.sqrt(k**2 - across**2)
    assert S.modes[0].propagation_constant == pytest.approx(along, rel=1e-10)
    np.testing.assert_allclose(S.matrix, np.exp(2j * along) * np.array([[0, 1], [1, 0]]), atol=1e-8)


@pytest.mark.parametrize("distance", [1.0, 0.02])
def test_step_agrees_with_mode_matching_however_close_the_ports(distance):
    d, k = distance, 5.0
    outline = sb.Polygon([(-d, 0), (d, 0), (d, 0.4), (0, 0.4), (0, 1), (-d, 1)])
    mesh = sb.scattering_mesh([], outline, min(0.3, 8 * d), grading=8)
    mesh = named(mesh, wide=((-d, 0), (1, 0)), narrow=((d, 0), (1, 0)))
    S = s_parameters(mesh, k, ["wide", "narrow"], boundaries={"outer": HARD}, smoothness=0).matrix
    assert S[0, 0] == pytest.approx(step_by_mode_matching(k, 0.4) * np.exp(2j * k * d), abs=1e-7)
    np.testing.assert_allclose(S, S.T, atol=1e-10)
    np.testing.assert_allclose(S.conj().T @ S, np.eye(3), atol=1e-8)


def test_junction_with_a_slanted_arm_a_rod_and_a_split_port():
    arm = sb.Rectangle((0, -0.3), (1.6, 0.3)).rotated(1.0)
    shape, rod = sb.Rectangle((-1, -0.5), (1.5, 0.5)) | arm, sb.Disk((0, 0), 0.2, name="rod")
    mesh = sb.scattering_mesh(sb.Screen([(1, 0), (1.5, 0)]), shape, 0.4, inclusions=rod)
    axis = np.array([np.cos(1.0), np.sin(1.0)])
    mesh = named(mesh, a=((-1, 0), (1, 0)), b=((1.5, 0), (1, 0)), c=(1.6 * axis, axis))
    problem = {
        "boundaries": {"outer": HARD, "obstacle": HARD},
        "materials": {"rod": Material(2, 3)},
    }
    S = s_parameters(mesh, 5.5, ["a", "b", "c"], **problem)
    assert "".join(mode.port for mode in S.modes) == "aabbcc"
    np.testing.assert_allclose(S.matrix, S.matrix.T, atol=1e-10)
    np.testing.assert_allclose(S.matrix.conj().T @ S.matrix, np.eye(6), atol=1e-8)


def test_source_in_a_duct_sends_out_its_modes():
    k, centre, x = 4.0, 0.9, np.array([[0.0, 2.0], [0.3, 0.9]])
    ends = {"left": sb.Port(), "right": sb.Port()}
    background = sb.Layers([HARD, Material(), HARD], [1.0, 0.0])

    def bump(x):
        return np.exp(-60 * ((x[0] - centre) ** 2 + (x[1] - 0.5) ** 2)) * 60 / np.pi

    field = sb.solve_helmholtz(
        duct().refined(), k, source=bump, boundaries=ends, background=background
    )
    q = 2 * np.pi * np.arange(3)[:, None]
    betas = np.sqrt(k**2 - q**2 + 0j)
    modes = np.where(q, 2, 1) * np.cos(q / 2) * np.cos(q * x[1]) * 0.5j / betas
    truth = (modes * np.exp(1j * betas * np.abs(x[0] - centre))).sum(axis=0) * np.exp(-(k**2) / 240)
    np.testing.assert_allclose(field(x), truth, rtol=1e-6)


def test_slab_guide_goes_on_without_reflection_with_h_along_z():
    k, (core, cladding) = 2 * np.pi, (Material.from_permittivity(e, "Hz") for e in (6.0, 2.0))
    pml = sb.CartesianPML(((0, -1.5), (1, 1.5)), ((0, -2.5), (1, 2.5)), strength=8, order=2)
    slab = sb.Rectangle((-1, -0.2), (2, 0.2), name="core")
    mesh = sb.scattering_mesh([], pml, 0.3, inclusions=slab, grading=0)
    mesh = named(mesh, a=((0, 0), (1, 0)), b=((1, 0), (1, 0)))
    S = s_parameters(mesh, k, ["a", "b"], pml=pml, background=cladding, materials={"core": core})

    def mismatch(n, order):
        inner, outer = np.sqrt(6 - n**2), np.sqrt(n**2 - 2)
        return 0.2 * k * inner - np.arctan2(3 * outer, inner) - order * np.pi / 2

    indices = np.array([optimize.brentq(mismatch, 1.415, 2.449, (m,)) for m in (0, 1)])
    np.testing.assert_allclose([m.effective_index for m in S.modes[:2]], indices, rtol=1e-6)
    np.testing.assert_allclose(
        S.matrix, np.kron([[0, 1], [1, 0]], np.diag(np.exp(1j * k * indices))), atol=1e-5
    )


def test_bad_ports_name_their_cause():
    mesh = duct().with_boundaries({"bent": lambda x: (x[0] == 2) | (x[1] == 1)})
    for ports, k, boundaries, message in (
        (["left", "bent"], 2.0, {"bottom": HARD}, "not straight|meet at"),
        (["left", "right"], 2.0, walls(SOFT), "no travelling mode"),
        (["left", "right"], np.pi, walls(HARD), "cut-off"),
        (["left", "left"], 2.0, walls(HARD), "once"),
        (["left", "top"], 2.0, walls(HARD), "has the condition"),
        (["left", "exit"], 2.0, walls(HARD), "no boundary named"),
    ):
        with pytest.raises(ValueError, match=message):
            s_parameters(mesh, k, ports, boundaries=boundaries)
    with pytest.raises(ValueError, match="not straight"):
        s_parameters(mesh, 2.0, ["bent"], boundaries={"bottom": HARD, "left": HARD})
    with pytest.raises(ValueError, match="cannot have a Port"):
        sb.resonances(mesh, near=2.0, boundaries=walls(HARD) | {"left": sb.Port(), "right": HARD})


def test_a_result_does_not_keep_the_dense_matrices_of_its_ports():
    mesh = skfem.MeshTri().with_defaults()
    walls = {"top": sb.SoundHard(), "bottom": sb.SoundHard()}

    def count():
        gc.collect()
        return sum(type(item).__name__ == "PortModes" for item in gc.get_objects())

    before = count()
    S = sb.s_parameters(mesh, 2.0, ["left", "right"], boundaries=walls)
    assert len(S.fields) == 2 and count() == before


def test_smooth_splines_do_not_lock_at_the_corners_of_a_polygonal_guide():
    x = np.r_[-1, np.linspace(0.5, 1.5, 6), 3]
    y = -0.1 * np.cos(np.pi * np.clip(x - 0.5, 0, 1))
    core = sb.Polygon([*zip(x, y - 0.11), *zip(x[::-1], y[::-1] + 0.11)], name="core")
    pml = sb.CartesianPML(((0, -1.5), (2, 1.5)), ((0, -2.3), (2, 2.3)), strength=8, order=2)
    mesh = sb.scattering_mesh([], pml, 0.5, inclusions=[core])
    mesh = named(mesh, left=((0, 0), (1, 0)), right=((2, 0), (1, 0)))
    silicon, oxide = (Material.from_permittivity(n**2, "Hz") for n in (3.476, 1.444))
    problem = {"pml": pml, "materials": {"core": silicon}, "background": oxide}
    smooth, lagrange = (
        s_parameters(mesh, 4.0, ["left", "right"], degree=9, smoothness=r, **problem).matrix
        for r in (1, 0)
    )
    np.testing.assert_allclose(smooth, lagrange, atol=1e-6)


K, CORE, CLADDING = 2 * np.pi / 1.55, Material(2.85), Material(1.444)


def open_strip(cores, size, height=3.0):
    """Return a mesh from x = 0 to 1 with guides along it, and the keywords for it."""
    inner, outer = (((0, -y), (1, y)) for y in (height, height + 0.8))
    pml = sb.CartesianPML(inner, outer, strength=8, order=2)
    shapes = [sb.Rectangle((-1, low), (2, high), name="core") for low, high in cores]
    mesh = sb.scattering_mesh([], pml, size, inclusions=shapes, grading=0)
    problem = {"pml": pml, "materials": {"core": CORE}, "background": CLADDING}
    return named(mesh, a=((0, 0), (1, 0)), b=((1, 0), (1, 0))), problem


@pytest.mark.parametrize(("size", "degree"), [(0.6, 6), (0.45, 7), (0.5, 9)])
def test_equal_guides_under_one_port_have_one_mode_each(size, degree):
    mesh, problem = open_strip([(-2.1, -1.8), (1.8, 2.1)], size)
    S = s_parameters(mesh, K, ["a", "b"], degree=degree, **problem)
    (index,) = slab_indices(K, 0.3, 2.85, 1.444)
    np.testing.assert_allclose([mode.effective_index for mode in S.modes], index, rtol=1e-10)
    np.testing.assert_allclose(S.matrix[2:, :2], np.exp(1j * K * index) * np.eye(2), atol=1e-3)
    peaks = np.array([mode.profile([[0, 0], [-1.95, 1.95]]) for mode in S.modes[:2]])
    np.testing.assert_allclose(peaks / peaks[0, 0], np.eye(2), atol=1e-6)


def test_ports_side_by_side_on_a_mesh():
    mesh, problem = open_strip([(-2.1, -1.8), (1.8, 2.05)], 0.5)
    ends = mesh.boundaries["a"]
    is_upper = mesh.p[1, mesh.facets[:, ends]].mean(axis=0) > 0
    mesh = mesh.with_boundaries({"upper": ends[is_upper], "lower": ends[~is_upper]})
    S = s_parameters(mesh, K, ["upper", "lower", "b"], degree=8, **problem)
    wide, narrow = (np.exp(1j * K * slab_indices(K, w, 2.85, 1.444)[0]) for w in (0.3, 0.25))
    np.testing.assert_allclose(S.matrix[2:, :2], [[0, wide], [narrow, 0]], atol=1e-5)


def test_a_weak_mode_is_listed_with_its_index_and_a_warning():
    mesh, problem = open_strip([(-0.1625, 0.1625)], 0.5, height=1.5)
    with pytest.warns(UserWarning, match="port '.' reaches the end of the mesh"):
        S = s_parameters(mesh, K, ["a", "b"], degree=6, **problem)
    truth = slab_indices(K, 0.325, 2.85, 1.444)
    assert truth[1] < 1.449
    np.testing.assert_allclose([mode.effective_index for mode in S.modes], [*truth] * 2, 1e-9)


def test_no_mode_of_the_layer_is_listed():
    mesh, problem = open_strip([(-0.15, 0.15)], 0.6)
    with pytest.raises(ValueError, match="'a' has no travelling mode"):
        s_parameters(mesh, K, ["a"], boundaries={"b": sb.Port()}, **problem | {"materials": {}})


def test_open_ports_meet_at_a_corner():
    arc = sb.Guide(
        lambda t: 1.5 * np.array([np.sin(t * np.pi / 2), 1 - np.cos(t * np.pi / 2)]), 0.3
    )
    core = arc | sb.Guide([(-2, 0), (0, 0)], 0.3) | sb.Guide([(1.5, 1.5), (1.5, 4)], 0.3)
    pml = sb.CartesianPML(((-0.5, -1.2), (2.7, 2)), ((-0.5, -2), (3.5, 2)), strength=8, order=2)
    mesh = sb.scattering_mesh([], pml, 0.6, inclusions=core.named("core"), grading=0)
    mesh = named(mesh, a=((-0.5, 0), (1, 0)), b=((0, 2), (0, 1)))
    problem = {"pml": pml, "materials": {"core": CORE}, "background": CLADDING}
    S = s_parameters(mesh, K, ["a", "b"], tolerance=1e-3, **problem)
    ports = {"a": ((-0.5, -1), (-0.5, 1)), "b": ((0.5, 2), (2.5, 2))}
    drawn = s_parameters((core, CORE), K, ports, background=CLADDING)
    assert np.abs(S.matrix - drawn.matrix).max() < S.error_estimate < 1e-3
    with pytest.raises(ValueError, match="two ports meet"):
        S.fields[0].far_field(0.0)


def test_ducts_that_meet_need_their_walls():
    with pytest.raises(ValueError, match="'left' and 'top' meet at"):
        s_parameters(duct(), 2.0, ["left", "top"], boundaries={"bottom": HARD, "right": HARD})


@pytest.mark.parametrize("tolerance", [1e-3, 1e-7])
def test_step_on_a_coarse_mesh_to_a_tolerance(tolerance):
    outline = sb.Polygon([(-1, 0), (1, 0), (1, 0.4), (0, 0.4), (0, 1), (-1, 1)])
    mesh = sb.scattering_mesh([], outline, 2.0, grading=0)
    mesh = named(mesh, wide=((-1, 0), (1, 0)), narrow=((1, 0), (1, 0)))
    walls = {"outer": sb.Neumann(1.0)}  # its data count as zero
    S = s_parameters(mesh, 5.0, ["wide", "narrow"], boundaries=walls, tolerance=tolerance)
    error = abs(S["wide", "wide"] - step_by_mode_matching(5.0, 0.4) * np.exp(10j))
    assert error < S.error_estimate + MATCHING_ERROR and S.error_estimate < tolerance


def test_a_guide_on_a_mesh_radiates_and_receives():
    pml = sb.CartesianPML(((-1, -1.3), (1, 1.3)), ((-1, -2.8), (2.5, 2.8)), strength=5, order=2)
    core = sb.Rectangle((-2, -0.15), (0, 0.15), name="core")
    mesh = named(sb.scattering_mesh([], pml, 0.6, inclusions=core), a=((-1, 0), (1, 0)))
    problem = {"pml": pml, "materials": {"core": CORE}, "background": CLADDING}
    S = s_parameters(mesh, K, ["a"], incident=sb.PlaneWave(2.0), tolerance=1e-5, **problem)
    F = S.fields[0].far_field(np.arange(400) * np.pi / 200)
    radiated = 2 * np.pi * 1.444 * np.mean(np.abs(F) ** 2)
    assert radiated + abs(S["a", "a"]) ** 2 == pytest.approx(1, abs=1e-5)
    sent = S.fields[0].far_field(2.0 + np.pi) * np.sqrt(2j * np.pi * 1.444 / K)
    assert S.received["a"][0] == pytest.approx(sent, abs=1e-5)


@pytest.mark.parametrize("facets", [1, 3])
def test_a_jump_in_a_function_loses_no_mode(facets):
    mesh = skfem.MeshTri.init_tensor(np.arange(2.0), np.linspace(0, 1, facets + 1)).with_defaults()
    filling = {"all": Material(lambda x: np.where(x[1] < 0.4, 2.0, 1.0))}
    mesh = mesh.with_subdomains({"all": np.arange(mesh.nelements)})
    S = s_parameters(
        mesh, 6.0, ["left", "right"], boundaries=walls(HARD), materials=filling, degree=16
    )
    betas = np.array([mode.propagation_constant for mode in S.modes if mode.port == "left"])
    p, q = np.sqrt(144 - betas**2 + 0j), np.sqrt(36 - betas**2 + 0j)
    assert len(betas) == 3
    np.testing.assert_allclose(p * np.tan(0.4 * p), -q * np.tan(0.6 * q), rtol=1e-5)


def modes_of_film(outside, inside, thickness):
    """Return the effective indices that the port of a film lists, with H along z."""
    media = [Material.from_permittivity(eps, "Hz") for eps in (outside, inside, outside)]
    pml = sb.CartesianPML(((0, -0.3), (0.1, 0.3)), ((0, -1.1), (0.1, 1.1)), strength=8, order=2)
    film = sb.Layers(media, [thickness / 2, -thickness / 2])
    mesh = sb.scattering_mesh([], pml, 0.2, heights=film.heights)
    mesh = named(mesh, a=((0, 0), (1, 0)), b=((0.1, 0), (1, 0)))
    S = s_parameters(mesh, K, ["a"], pml=pml, background=film, boundaries={"b": sb.Port()})
    return [mode.effective_index for mode in S.modes]


def test_a_thin_metal_film_has_two_plasmons():
    with pytest.warns(UserWarning, match="reaches the end of the mesh|backward plasmon"):
        found = modes_of_film(2.1, -3 + 0.1j, 0.02)
    indices = np.sqrt([2.1, -3 + 0.1j, 2.1])
    truth = [stack_index(K, indices, np.array([0.02]), n, True) for n in (21.4 + 1j, 1.456)]
    np.testing.assert_allclose(found, truth, rtol=1e-8)


@pytest.mark.filterwarnings("ignore:The background guides a backward plasmon")
@pytest.mark.parametrize(
    ("outside", "inside", "thickness", "reason"),
    [
        (-1.5, 2.1, 0.02, "runs against its power"),
        (-1.5 + 0.05j, 2.1, 0.02, "runs against its power"),
        (2.1, 2.2 + 0.2j, 0.5, "bound only by its loss"),
    ],
)
def test_a_mode_that_cannot_be_listed_is_named(outside, inside, thickness, reason):
    with pytest.raises(ValueError, match=reason):
        modes_of_film(outside, inside, thickness)


def test_a_wide_duct_with_many_modes_and_a_source():
    duct = skfem.MeshTri.init_tensor(np.linspace(0, 0.3, 4), np.linspace(0, 1, 9)).with_boundaries(
        {"in": lambda x: x[0] == 0, "out": lambda x: x[0] == 0.3, "wall": lambda x: x[1] % 1 == 0}
    )
    k, problem = 15.5 * np.pi, {"boundaries": {"wall": sb.SoundHard()}, "smoothness": 0}
    source = sb.PointSource((0.16, 0.43))
    S = sb.s_parameters(duct, k, ["in", "out"], tolerance=1e-3, incident=source, **problem)
    betas = np.sqrt(k**2 - (np.pi * np.arange(16)) ** 2)
    np.testing.assert_allclose(S.matrix[16:, :16], np.diag(np.exp(0.3j * betas)), atol=1e-3)
