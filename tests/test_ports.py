"""Ducts and slab guides, and the scattering matrices of their junctions."""

import gc
import pickle

import numpy as np
import pytest
import skfem
from scipy import optimize, special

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
    with pytest.raises(ValueError, match="cannot be continued"):
        S.fields[0].flux([(9, 0), (9, 1)])


def test_lined_duct_has_the_mode_of_its_dispersion_relation():
    k, beta = 2.0, 0.3 - 0.2j
    S = s_parameters(
        duct(), k, ["left", "right"], boundaries={"top": sb.Impedance(beta), "bottom": HARD}
    )
    across = optimize.newton(lambda q: q * np.tan(q) + 1j * k * beta, 0.5 - 0.5j, tol=1e-14)
    along = np.sqrt(k**2 - across**2)
    assert S.modes[0].propagation_constant == pytest.approx(along, rel=1e-10)
    np.testing.assert_allclose(S.matrix, np.exp(2j * along) * np.array([[0, 1], [1, 0]]), atol=1e-8)


def step_by_mode_matching(k, narrow):
    """Return the reflection of the plane wave at a hard step from the width 1 to `narrow`.

    The velocity in the opening is a sum of functions with the corner's singularity, whose
    transforms are Bessel functions. The series are extrapolated in their length.
    """
    n, values, counts = np.arange(12)[:, None], [], np.array([5000, 10000, 20000])
    for count in counts:
        matrix = 0
        for width in (narrow, 1.0):
            q = np.pi * np.arange(count) / width
            z = np.maximum(q * narrow, 1e-30)
            spectra = special.jv(2 * n + 1 / 6, z) / z ** (1 / 6)
            matrix += spectra * np.where(q, 2, 1) / width / np.sqrt(k**2 - q**2 + 0j) @ spectra.T
        values.append(1 - 2 * spectra[:, 0] @ np.linalg.solve(matrix, spectra[:, 0]) / k)
    return np.linalg.solve(counts[:, None] ** -np.array([0, 4 / 3, 7 / 3]), values)[0]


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
