"""Devices that are given by shapes and port segments."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from slabs import MATCHING_ERROR, slab_indices, stack_index, step_by_mode_matching

import skfem_bspline as sb
from skfem_bspline import Guide, Layers, Material, Rectangle, Screen, s_parameters

K, HARD = 2 * np.pi / 1.55, sb.SoundHard()
CORE, OXIDE = Material(2.85), Material(1.444)
each_polarization = pytest.mark.parametrize("polarization", ["Ez", "Hz"])


def media(polarization, *indices):
    return [Material.from_permittivity(n**2, polarization) for n in indices]


def across(x, y=0.0, half=1.0):
    return (x, y - half), (x, y + half)


ENDS = {"in": across(0), "out": across(2)}
STRAIGHT = Guide([(0, 0), (2, 0)], 0.3)


def quarter(t):
    return np.array([np.sin(t * np.pi / 2), 1 - np.cos(t * np.pi / 2)])


@each_polarization
@pytest.mark.parametrize("tolerance", [1e-3, 1e-7])
def test_a_straight_guide_has_the_phase_of_its_dispersion_relation(polarization, tolerance):
    core, cladding = media(polarization, 2.85, 1.444)
    S = s_parameters((STRAIGHT, core), K, ENDS, background=cladding, tolerance=tolerance)
    (index,) = slab_indices(K, 0.3, 2.85, 1.444, polarization == "Hz")
    error = np.abs(S.matrix - np.exp(2j * K * index) * (1 - np.eye(2))).max()
    assert error < S.error_estimate < tolerance
    assert S["out", "in"] == S.matrix[1, 0] and S.fields[0].error_estimate < tolerance
    x = np.array([[-9.0, 30.0, 1.0, 5.0], [0.1, -0.3, 6.0, 0.0]])
    truth = S.modes[0].profile(x) * np.exp(1j * K * index * x[0])
    np.testing.assert_allclose(S.fields[0](x), truth, atol=tolerance)
    assert S.fields[0].flux("out") == pytest.approx(1, abs=max(tolerance, 1e-5))


@pytest.mark.parametrize(
    ("shapes", "ports", "background"),
    [
        ((Rectangle((-40, -0.15), (2.1, 0.15)), CORE), ENDS, OXIDE),
        ([], ENDS, Layers([OXIDE, CORE, OXIDE], [0.15, -0.15])),
        (
            (STRAIGHT.rotated(np.pi / 2), CORE),
            {"in": ((1, 0), (-1, 0)), "out": ((-1, 2), (1, 2))},
            OXIDE,
        ),
    ],
    ids=["drawn beyond the ports", "layers", "along y"],
)
def test_the_ways_to_draw_a_straight_guide(shapes, ports, background):
    S = s_parameters(shapes, K, ports, background=background)
    (index,) = slab_indices(K, 0.3, 2.85, 1.444)
    assert abs(S["out", "in"] - np.exp(2j * K * index)) < 1e-6


def test_a_graded_guide_keeps_its_profile_beyond_the_port():
    """With n^2 = 1 + 2 sech(y)^2 / k^2 the mode is sech(y), and beta^2 = k^2 + 1."""
    k = 1.0

    def index(x):
        outside = np.maximum(np.abs(x[0] - 1) - 1, 0)
        return np.sqrt(1 + 2 / np.cosh(x[1]) ** 2) + outside

    ports = {"in": across(0, half=7), "out": across(2, half=7)}
    S = s_parameters((Guide([(0, 0), (2, 0)], 14), Material(index)), k, ports, tolerance=1e-3)
    assert S.modes[0].propagation_constant == pytest.approx(np.sqrt(2), rel=1e-8)
    assert abs(S["out", "in"] - np.exp(2j * np.sqrt(2))) < 1e-5


@each_polarization
def test_two_slabs_beat_as_their_dispersion_relation_says(polarization):
    core, cladding = media(polarization, 2.85, 1.444)
    shapes = [(Guide([(0, y), (3, y)], 0.25), core) for y in (-0.25, 0.25)]
    stack = [1.444, 2.85, 1.444, 2.85, 1.444], np.array([0.25, 0.25, 0.25])
    starts = {"Ez": (2.36, 2.25), "Hz": (1.9, 1.72)}[polarization]
    indices = np.array([stack_index(K, *stack, n, polarization == "Hz").real for n in starts])
    even, odd = np.exp(3j * K * indices)
    assert indices[0] > indices[1] + 0.05

    both = s_parameters(
        shapes, K, {"in": across(0, 0, 2), "out": across(3, 0, 2)}, background=cladding
    )
    np.testing.assert_allclose(both.matrix[2:, :2], np.diag([even, odd]), atol=1e-6)
    places = {"a": (0, -1), "b": (0, 1), "c": (3, -1), "d": (3, 1)}
    each = s_parameters(shapes, K, {n: across(*p) for n, p in places.items()}, background=cladding)
    assert abs(each["c", "a"] - (even + odd) / 2) < 1e-6
    assert abs(each["d", "a"] - (even - odd) / 2) < 1e-6


def test_ports_of_one_side_may_lie_on_different_lines():
    shapes = [(STRAIGHT, CORE), (Guide([(0.7, 3), (2, 3)], 0.3), CORE)]
    ports = ENDS | {"short": across(0.7, 3), "end": across(2, 3)}
    S = s_parameters(shapes, K, ports, background=OXIDE)
    (index,) = slab_indices(K, 0.3, 2.85, 1.444)
    assert abs(S["end", "short"] - np.exp(1.3j * K * index)) < 1e-6
    assert abs(S["out", "in"] - np.exp(2j * K * index)) < 1e-6 and abs(S["end", "in"]) < 1e-6


@pytest.mark.parametrize(("oxide", "polarization"), [(2.0, "Ez"), (0.2, "Ez"), (0.6, "Hz")])
def test_the_mode_of_a_wafer_leaks_into_its_substrate(oxide, polarization):
    indices = [1, 3.476, 1.444, 3.476]
    wafer = Layers(media(polarization, *indices), [0.22, 0, -oxide])
    S = s_parameters([], K, {"in": across(0), "out": across(1)}, background=wafer, tolerance=1e-3)
    start = {"Ez": 2.830882, "Hz": 1.89}[polarization]
    index = stack_index(K, indices, np.array([0.22, oxide]), start, polarization == "Hz")
    assert abs(index - 2.830882) < 1e-6 if oxide == 2 else index.imag > 1e-4
    assert [mode.effective_index for mode in S.modes] == pytest.approx([index] * 2, abs=1e-9)
    assert abs(S["out", "in"] - np.exp(1j * K * index)) < S.error_estimate < 1e-3


def test_a_mode_that_leaks_fast_is_named():
    wafer = Layers(media("Ez", 1, 3.476, 1.444, 3.476), [0.22, 0, -0.03])
    with pytest.raises(ValueError, match="'in' has no travelling mode.*leaks too fast"):
        s_parameters([], K, ENDS, background=wafer, tolerance=1e-2)


def test_a_surface_plasmon_is_a_mode():
    eps = -20 + 1j
    surface = Layers([Material(), Material.from_permittivity(eps, "Hz")], [0.0])
    ports = {"in": across(0, half=4), "out": across(2, half=4)}
    S = s_parameters([], K, ports, background=surface, tolerance=1e-3)
    assert abs(S["out", "in"] - np.exp(2j * K * np.sqrt(eps / (1 + eps)))) < S.error_estimate < 1e-3


def test_a_weak_mode_gets_the_room_that_it_needs():
    slab = Layers([OXIDE, CORE, OXIDE], [0.1625, -0.1625])
    with pytest.warns(UserWarning, match="port '(in|out)' is too short for its mode of .* 1.448"):
        S = s_parameters([], K, ENDS, background=slab)
    phases = np.exp(2j * K * slab_indices(K, 0.325, 2.85, 1.444))
    assert np.abs(S.matrix[2:, :2] - np.diag(phases)).max() < S.error_estimate < 1e-4


STEP = {"wide": ((-1, 0), (-1, 1)), "narrow": ((1, 0), (1, 0.4))}


@pytest.mark.parametrize(
    ("shapes", "background"),
    [
        ([Rectangle((0, 0.4), (3, 1))], Layers([HARD, Material(), HARD], [1, 0])),
        ([sb.Polygon([(-1, 0), (1, 0), (1, 0.4), (0, 0.4), (0, 1), (-1, 1)])], None),
        ([Screen([(-1, 0), (1, 0)]), Screen([(-2, 1), (0, 1), (0, 0.4), (1, 0.4)])], None),
        (
            [Rectangle((-1, 1), (1, 1.3)) | Rectangle((0, 0.4), (1, 1.1))],
            Layers([Material(), HARD], [0]),
        ),
    ],
    ids=["layers", "inside", "screens", "block over a ground"],
)
def test_a_step_in_a_duct_agrees_with_mode_matching(shapes, background):
    shapes = [(shape, HARD) for shape in shapes]
    S = s_parameters(shapes, 5.0, STEP, background=background, tolerance=1e-6)
    error = abs(S["wide", "wide"] - step_by_mode_matching(5.0, 0.4) * np.exp(10j))
    assert error < S.error_estimate + MATCHING_ERROR and S.error_estimate < 1e-6
    assert S.fields[0].pml is None
    assert S.fields[0].flux([(9, 0), (9, 1)]) == pytest.approx(abs(S["narrow", "wide"]) ** 2, 1e-6)


PIPE, FOAM = Rectangle((0, -0.2), (2, 0.2)), Material(1.5 + 0.4j, 1.3)


@pytest.mark.parametrize("band", [(0.1, 0.2), (-0.05, 0.05), (-0.2, 0.2)])
def test_a_lining_runs_through_the_ports_of_a_pipe(band):
    lining = Rectangle((0, band[0]), (2, band[1])), FOAM
    S = s_parameters([(PIPE, HARD), lining], 2.0, ENDS)
    layered = s_parameters(
        lining, 2.0, ENDS, background=Layers([HARD, Material(), HARD], [0.2, -0.2])
    )
    assert abs(S["out", "in"]) < 0.9
    np.testing.assert_allclose(S.matrix, layered.matrix, atol=1e-8)


def test_a_channel_through_a_block_is_a_duct():
    S = s_parameters([(Rectangle((0, -0.5), (2, 0.5)), HARD), (PIPE, Material())], 2.0, ENDS)
    assert abs(S["out", "in"] - np.exp(4j)) < 1e-8 and np.isnan(S.modes[0].profile([0, 0.3]))


def test_the_legs_of_a_fork_go_to_the_nearest_port():
    fork = Guide([(0, 0), (1, 0)], 0.4) | Guide([(2, 0.5), (1, 0.5), (1, -0.5), (2, -0.5)], 0.4)
    S = s_parameters(
        (fork, HARD), 1e-4, {"in": across(0), "a": across(2, 0.2), "b": across(2, -0.2)}
    )
    np.testing.assert_allclose(S.matrix[:, 0], [-1 / 3, 2 / 3, 2 / 3], atol=1e-3)


@pytest.mark.parametrize("lead", [0, -3])
def test_a_cone_is_the_device_however_long_its_lead(lead):
    """At a low frequency, a closed cavity of the area A reflects exp(2 i k A / width)."""
    cone = sb.Polygon([(lead, -0.2), (1, -0.2), (2, 0), (1, 0.2), (lead, 0.2)])
    S = s_parameters((cone, HARD), 0.01, {"in": across(0)})
    assert abs(S["in", "in"] - np.exp(0.03j)) < 1e-5


def test_a_guessed_way_out_warns():
    with pytest.warns(UserWarning, match="'in' is straight on both sides.*toward \\+x"):
        s_parameters((PIPE, HARD), 1.0, {"in": across(1.5)})


def test_a_slot_in_a_metal_gets_a_layer_for_its_long_mode():
    metal = Material.from_permittivity(-20 + 0.1j)
    slot = Guide([(0, 0), (2, 0)], 0.68), Material()
    S = s_parameters(slot, K, ENDS, background=metal, tolerance=1e-3)
    index = stack_index(K, [metal.index, 1, metal.index], np.array([0.68]), 0.18)
    assert abs(S["out", "in"] - np.exp(2j * K * index)) < S.error_estimate < 1e-3


@pytest.mark.parametrize(("wall", "order"), [(HARD, 0), (sb.SoundSoft(), 1)])
def test_a_core_on_a_conductor_has_a_mode_of_twice_its_width(wall, order):
    shapes = [(Rectangle((0, -0.5), (2, -0.15)), wall), (STRAIGHT, CORE)]
    S = s_parameters(shapes, K, ENDS, background=OXIDE, tolerance=1e-2)
    assert abs(S["out", "in"] - np.exp(2j * K * slab_indices(K, 0.6, 2.85, 1.444)[order])) < 1e-3


def test_a_bend_by_points_fits_its_ports():
    def path(t):
        return np.array([2 * t, 0.05 * np.cos(np.pi * t)])

    guides = Guide(path(np.linspace(0, 1, 12)), 0.3), Guide(path, 0.3)
    found = [s_parameters((g, CORE), K, ENDS, background=OXIDE, tolerance=1e-2) for g in guides]
    assert abs(found[0]["out", "in"] - found[1]["out", "in"]) < 2e-3


def test_an_open_pipe_reflects_and_radiates_as_weinstein_found():
    """For a half-width b, |R| = e^(-k b), and |F|^2 ~ sin(k b sin t) e^(k b cos t) / sin t."""
    plates = [(Screen([(-1, y), (0, y)]), HARD) for y in (-0.5, 0.5)]
    S = s_parameters(plates, 2.0, {"in": ((-1, -0.5), (-1, 0.5))})
    assert abs(abs(S["in", "in"]) - np.exp(-1)) < S.error_estimate < 1e-4
    t = (np.arange(200) + 0.5) * np.pi / 100
    pattern = np.sin(np.sin(t)) * np.exp(np.cos(t)) / np.sin(t)
    pattern *= (1 - np.exp(-2)) / (2 * np.pi * pattern.mean())
    np.testing.assert_allclose(np.abs(S.fields[0].far_field(t)) ** 2, pattern, atol=1e-4)


def radiated_power(field, above, below):
    """Return the power of a far field, given index / density of the two half-spaces."""
    t = (np.arange(2000) + 0.5) * np.pi / 2000
    return np.pi * np.mean([above, below] @ np.abs(field.far_field([t, -t])) ** 2)


@each_polarization
def test_guided_and_radiated_power_add_up_around_a_bend(polarization):
    core, cladding = media(polarization, 2.85, 1.444)
    bend, ports = (Guide(quarter, 0.3), core), {"in": across(0), "out": ((0, 1), (2, 1))}
    S = s_parameters(bend, K, ports, background=cladding)
    weight = 1.444 / cladding.density
    radiated = radiated_power(S.fields[0], weight, weight)
    assert radiated > 0.05
    assert radiated + (np.abs(S.matrix[:, 0]) ** 2).sum() == pytest.approx(1, abs=1e-4)

    meshed = s_parameters(bend, K, ports, background=cladding, box=((-5, -4), (6, 6)), smoothness=0)
    x = np.array([[-4.5, 5.5, 1.0, -4.0, -4.0, 5.0], [0.1, 0.0, 5.5, 5.0, -3.5, -3.5]])
    assert (S.fields[0].pml.depth(x) > 0).all()
    np.testing.assert_allclose(S.fields[0](x), meshed.fields[0](x), atol=1e-4)
    np.testing.assert_allclose(S.fields[0].gradient(x), meshed.fields[0].gradient(x), atol=1e-3)


@each_polarization
@pytest.mark.parametrize("is_drawn", [False, True])
def test_a_grating_coupler_is_reciprocal(polarization, is_drawn):
    """A unit plane wave feeds sqrt(2 pi i n / k) F / density, with F toward its source."""
    air, silicon, oxide = media(polarization, 1.0, 3.476, 1.444)
    grooves = [Rectangle((x, 0.12), (x + 0.3, 0.3)) for x in (0.0, 0.7)]
    shapes, wafer = [(g, air) for g in grooves], Layers([air, silicon, oxide], [0.22, 0])
    if is_drawn:
        shapes = (Rectangle((-0.5, 0), (1.5, 0.22)) - grooves[0] - grooves[1], silicon)
        wafer = Layers([air, oxide], [0.0])
    focus, waist, angle, source = np.array([0.3, 0.2]), 2.0, -1.8, (0.5, 0.6)
    waves = [sb.GaussianBeam(focus, waist, angle), sb.PlaneWave(1.0), sb.PointSource(source)]
    ports = {"in": across(-0.5, half=1.5)}
    S = s_parameters(shapes, K, ports, background=wafer, incident=waves, smoothness=0)
    field, (of_beam, of_plane, of_source) = S.fields[0], S.received["in"][0]

    t, width = np.linspace(-1.3, 1.3, 401), K * waist / 2
    spectrum = np.exp(-((width * np.sin(t)) ** 2)) * np.cos(t) * width / np.sqrt(np.pi)
    spectrum = spectrum * np.exp(-1j * K * focus @ [np.cos(angle + t), np.sin(angle + t)])
    sent = np.trapezoid(spectrum * field.far_field(angle + t + np.pi), t) * np.sqrt(2j * np.pi / K)
    assert abs(sent) > 0.02 and abs(of_beam - sent) < 1e-4
    sent = field.far_field(1.0 + np.pi) * np.sqrt(2j * np.pi * 1.444 / K) / oxide.density
    assert abs(of_plane - sent) < 1e-4
    assert abs(of_source - field(source) / (-2j * K)) < 1e-5
    assert len(S.scattered) == 3 and S.scattered[1].incident == waves[1]
    if is_drawn:
        radiated = radiated_power(field, 1.0, 1.444 / oxide.density)
        assert radiated + abs(S["in", "in"]) ** 2 == pytest.approx(1, abs=1e-4)
        with pytest.raises(ValueError, match="lights a guide beyond the box"):
            S.scattered[1].far_field(1.0)


def test_a_wave_along_the_axis_feeds_a_facet():
    facet, wave = (Rectangle((-1, -0.15), (0, 0.15)), CORE), sb.PlaneWave(np.pi)
    S = s_parameters(facet, K, {"in": across(-1)}, background=OXIDE, incident=wave)
    sent = S.fields[0].far_field(0.0) * np.sqrt(2j * np.pi * 1.444 / K)
    assert S.received["in"] == pytest.approx([sent], abs=1e-4)
    with pytest.warns(UserWarning, match="nearly along the guide of the port 'in'"):
        s_parameters(
            facet,
            K,
            {"in": across(-1)},
            background=OXIDE,
            incident=sb.PlaneWave(0.02),
            tolerance=1e-2,
        )


def test_a_sweep_observes_s():
    duct, wavenumbers = (Guide([(0, 0), (2, 0)], 0.3), HARD), [1.0, 2.5]
    with ThreadPoolExecutor(2) as pool:
        found = sb.sweep(duct, wavenumbers, lambda S: S["out", "in"], pool, ports=ENDS)
    np.testing.assert_allclose(found, np.exp(2j * np.array(wavenumbers)), atol=1e-6)
    mesh = sb.scattering_mesh([], duct[0], 0.5)
    mesh = mesh.with_boundaries({"in": lambda x: x[0] == 0, "out": lambda x: x[0] == 2})
    walls = {"outer": HARD}
    found = sb.sweep(mesh, wavenumbers, lambda S: S["out", "in"], ports=[*ENDS], boundaries=walls)
    np.testing.assert_allclose(found, np.exp(2j * np.array(wavenumbers)), atol=1e-9)


def test_the_result_is_still_a_triple():
    S = pickle.loads(pickle.dumps(s_parameters((STRAIGHT, HARD), 1.0, ENDS)))
    matrix, modes, fields = S
    assert S[0] is matrix and S[1:] == (modes, fields) and S.error_estimate < 1e-4
    with pytest.raises(KeyError, match="'in', 'out'"):
        S["in", "exit"]


@pytest.mark.parametrize(
    ("shapes", "ports", "message"),
    [
        (STRAIGHT, {"out": across(2, 3)}, "'out' cuts no guide"),
        (STRAIGHT, {"out": across(2.1)}, "'out' cuts no guide"),
        (STRAIGHT, {"out": ((2, -1), (1.9, 1))}, "'out' is slanted. It must run along x or y"),
        (Guide([(0, 0), (1, 0), (3, 0.2)], 0.3), {}, "'out' is slanted to .* 5.71 degrees"),
        (
            Guide([(0, 0), (3, 0), (3, 4)], 0.3) | sb.Disk((1, 0), 0.4),
            {},
            "straight beyond the port 'out'",
        ),
        ([STRAIGHT, sb.Disk((3, 0), 0.3)], {}, "in the way of the guide beyond the port 'out'"),
        (STRAIGHT, {"out": (2, 1)}, "'out' must be a segment"),
        (STRAIGHT.named("in"), {}, "'in' has the name of a shape"),
        (STRAIGHT, {"again": across(2, 0.3)}, "'again' and 'out' lie on the same guide"),
    ],
)
def test_bad_ports_are_named(shapes, ports, message):
    shapes = [(shape, CORE) for shape in (shapes if isinstance(shapes, list) else [shapes])]
    with pytest.raises(ValueError, match=message):
        s_parameters(shapes, K, ENDS | ports, background=OXIDE, tolerance=1e-2)


def test_bad_devices_are_named():
    with pytest.raises(ValueError, match="'out' does not reach across a duct"):
        s_parameters((STRAIGHT, HARD), K, ENDS | {"out": across(2, half=0.1)})
    with pytest.raises(ValueError, match="'in' has no travelling mode"):
        s_parameters((STRAIGHT, Material(1.2)), K, ENDS, background=OXIDE)
    with pytest.raises(ValueError, match="'in' has the same on both sides"):
        s_parameters((STRAIGHT, CORE), K, {"in": across(1)})
    with pytest.raises(ValueError, match="join the two with"):
        s_parameters([(PIPE, HARD), (Rectangle((0.5, -1), (1, 1)), HARD)], K, ENDS)
    with pytest.raises(ValueError, match="'again' and 'out' lie on the same guide"):
        s_parameters((PIPE, HARD), K, ENDS | {"again": across(2, 0.1)})
    with pytest.raises(ValueError, match="no plane wave or beam gets in"):
        s_parameters((PIPE, HARD), K, ENDS, incident=sb.PlaneWave())
    with pytest.raises(ValueError, match="Sheet .* meets the port 'in'"):
        s_parameters((Screen([(0, 0), (2, 0)]), sb.Sheet(admittance=1)), K, ENDS)
    with pytest.raises(TypeError, match="dict of segments"):
        s_parameters((STRAIGHT, CORE), K, ["in", "out"])
    with pytest.raises(TypeError, match="no keyword degree="):
        s_parameters((STRAIGHT, CORE), K, ENDS, degree=5)


def test_a_short_port_warns_and_uses_the_whole_mode():
    with pytest.warns(UserWarning, match="'out' is too short.*lengthen"):
        S = s_parameters((STRAIGHT, CORE), K, ENDS | {"out": across(2, half=0.1)}, background=OXIDE)
    assert abs(S["out", "in"] - np.exp(2j * K * slab_indices(K, 0.3, 2.85, 1.444)[0])) < 1e-6


def test_a_guide_without_a_port_is_named():
    slabs = Layers([OXIDE, CORE, OXIDE, CORE, OXIDE], [3.15, 2.85, 0.15, -0.15])
    with pytest.warns(UserWarning, match="1 guided modes lie under no port"):
        assert len(s_parameters([], K, ENDS, background=slabs, tolerance=1e-2).modes) == 2
