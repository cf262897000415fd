"""Scatterers in a medium, on a substrate and over a ground."""

import pickle

import numpy as np
import pytest
from half_space import RodOverHalfSpace, fresnel, point_source, vertical
from scipy import optimize, special
from support import ANGLES, UNIT_DISK, far_error, misfit

import skfem_bspline as sb
from skfem_bspline import Disk, Layers, Material, PlaneWave, PointSource, scatter

K, AIR = 2 * np.pi, Material()
ROD = sb.Disk((0, 0.35), 0.2, name="rod")
GLASS = Layers([AIR, Material(1.5)], [0.0])
UP = np.linspace(0.05, np.pi - 0.05, 15)
NEAR = np.array([[0.3, -0.25, 0.0, 0.1, -0.3], [0.3, 0.1, 0.6, -0.02, -0.05]])


def light(eps, polarization):
    return Material.from_permittivity(eps, polarization)


def pair(material):
    return material.index, material.density


def loop(lower, upper):
    return [lower, (upper[0], lower[1]), upper, (lower[0], upper[1]), lower]


@pytest.mark.parametrize("tolerance", [1e-4, 1e-8])
@pytest.mark.parametrize(("ground", "sign"), [(sb.SoundHard(), 1), (sb.SoundSoft(), -1)])
def test_rod_over_ground_is_its_mirror_image(ground, sign, tolerance):
    glass, x = Material(1.5, 2.0), NEAR[:, :3]
    field = scatter(
        (ROD, glass),
        K,
        background=Layers([AIR, ground], [0.0]),
        incident=PlaneWave(-1.0),
        tolerance=tolerance,
    )
    both = [(ROD, glass), (ROD.scaled((1, -1)), glass)]
    mirrored = scatter(both, K, incident=PlaneWave(-1.0) + sign * PlaneWave(1.0), tolerance=1e-9)
    angles, far = np.linspace(0, np.pi, 13), np.array([[9.0, -4.0], [0.01, 7.0]])
    assert misfit(field.far_field(angles), mirrored.far_field(angles)) < tolerance
    assert misfit(field.total(x), mirrored.total(x)) < tolerance
    assert misfit(field(far), mirrored(far)) < tolerance
    assert misfit(field.gradient(far), mirrored.gradient(far)) < tolerance
    assert np.isnan(field.total([[0.0, 30.0], [-0.1, -5.0]])).all()


@pytest.mark.parametrize("tolerance", [1e-4, 1e-8])
@pytest.mark.parametrize("polarization", ["Ez", "Hz"])
@pytest.mark.parametrize("eps", [2.25, -10 + 0.5j])
def test_rod_over_glass_and_metal_agrees_with_multipoles(eps, polarization, tolerance):
    rod, below = light(4 + 0.1j, polarization), light(eps, polarization)
    options = {"incident": PlaneWave(-1.0), "tolerance": tolerance}
    field = scatter((ROD, rod), K, background=Layers([AIR, below], [0.0]), **options)
    truth = RodOverHalfSpace(K, 0.2, 0.35, pair(rod), pair(below), -1.0)
    angles = np.append(UP, -UP) if eps == 2.25 else UP
    assert misfit(field.far_field(angles), truth.far_field(angles)) < tolerance
    assert misfit(field(NEAR), truth(NEAR)) < tolerance
    outside = np.array([[6.0, -1.0], [0.05, 5.0]])
    assert misfit(field(outside), truth(outside)) < tolerance


@pytest.mark.parametrize("below", [Material(1.5 + 0.01j), light(-10 + 0.5j, "Hz")])
def test_a_thick_absorbing_plate_is_not_meshed(below):
    rod, plate = Material(2.0), Layers([AIR, below, AIR], [0.0, -1e4])
    options = {"incident": PlaneWave(-1.0), "tolerance": 1e-5, "smoothness": 0}
    field = scatter((ROD, rod), K, background=plate, **options)
    truth = RodOverHalfSpace(K, 0.2, 0.35, pair(rod), pair(below), -1.0)
    x = np.hstack([NEAR, [[6.0], [0.05]]])
    assert field.mesh.p[1].min() > -3 and misfit(field(x), truth(x)) < 1e-5
    assert misfit(field.far_field(UP), truth.far_field(UP)) < 1e-5
    assert np.abs(field.far_field(-UP)).max() < 1e-100


def test_an_echo_from_beyond_the_mesh_is_reported():
    pml = sb.CartesianPML(((-1, -0.4), (1, 1)), ((-2, -1.4), (2, 2)), strength=6, order=2)
    mesh = sb.scattering_mesh(ROD, pml, 0.5, heights=[0.0])
    problem = {"pml": pml, "boundaries": {"rod": sb.SoundSoft()}, "incident": PlaneWave(-1.0)}
    lossy, clear = (Layers([AIR, Material(n), AIR], [0.0, -3.0]) for n in (1.5 + 0.1j, 1.5))
    with pytest.warns(UserWarning, match="off by 4e-02: the mesh ends before an interface"):
        sb.solve_helmholtz(mesh, K, background=lossy, degree=6, **problem)
    with pytest.warns(UserWarning, match="not met: the mesh ends before an interface"):
        sb.solve_helmholtz(mesh, K, background=lossy, tolerance=1e-3, **problem)
    with pytest.raises(ValueError, match="stretches the heights"):
        sb.solve_helmholtz(mesh, K, background=clear, **problem)


STACKS = {
    "guide": Layers([AIR, Material(2.0), Material(1.4, 1.5)], [0.0, -0.3]),
    "plasmons": Layers([AIR, light(-8 + 0.4j, "Hz"), light(2.25, "Hz")], [0.0, -0.06]),
    "coated ground": Layers([AIR, Material(1.3, 2.0), sb.Impedance(0.2 - 0.5j)], [0.0, -0.3]),
    "uniaxial film": Layers([AIR, Material(1.4, [[2, 0], [0, 1]]), Material(1.2)], [0.0, -0.3]),
    "duct": Layers([sb.SoundHard(), AIR, sb.SoundSoft()], [0.48, -0.3]),
}
CROSSING = [
    (sb.Disk((0, 0.05), 0.2, name="bead"), Material(1.6 + 0.1j, 1.2)),
    (sb.Disk((0.55, 0.15), 0.15, name="wire"), sb.Impedance(0.4)),
]


@pytest.mark.parametrize("name", STACKS)
def test_reciprocity_and_the_balance_of_energy(name):
    a, b = (-0.5, 0.25), (0.4, -0.2)
    options = {"background": STACKS[name], "tolerance": 1e-7, "smoothness": 0}
    # Where a dielectric crosses this metal, a corner would be ill-posed.
    shapes = [(s.translated((0, 0.2 * (name == "plasmons"))), kind) for s, kind in CROSSING]
    there, back = scatter(shapes, K, incident=[PointSource(a), PointSource(b)], **options)
    assert there(b) == pytest.approx(back(a), rel=1e-6)
    assert there.total(b) == pytest.approx(back.total(a), rel=1e-6)
    for shape in ("bead", "wire"):
        assert there.flux(shape) == pytest.approx(there.absorbed_power(shape), rel=1e-6)
    if name != "plasmons":
        inflow = -there.flux(loop((-0.3, -0.25), (0.8, 0.4)))
        assert inflow == pytest.approx(there.absorbed_power(), rel=1e-6)


def test_far_fields_are_reciprocal_and_obey_the_optical_theorem():
    down, up = -1.1, 0.5  # the second is totally reflected
    waves = [PlaneWave(down), PlaneWave(up)]
    first, second = scatter(CROSSING, K, background=GLASS, incident=waves, tolerance=1e-7)
    there, back = first.far_field(up + np.pi) * np.sqrt(1.5), second.far_field(down + np.pi)
    assert there == pytest.approx(back, rel=1e-6)

    def extinguished(field, index, angle, amplitude):
        interference = np.exp(0.25j * np.pi) * field.far_field(angle) * np.conj(amplitude)
        return -np.sqrt(8 * np.pi * index / K) * interference.real

    r, refracted = fresnel(K, (1.5, 1.0))(K * np.cos(down)), -np.arccos(np.cos(down) / 1.5)
    lost = extinguished(first, 1, -down, r) + extinguished(first, 1.5, refracted, 1 + r)
    assert first.cross_sections().extinction == pytest.approx(lost, rel=1e-6)
    lost = extinguished(second, 1.5, -up, -fresnel(K, (1.5, 1.0))(1.5 * K * np.cos(up)))
    assert second.cross_sections().extinction == pytest.approx(lost / 1.5, rel=1e-6)


@pytest.mark.parametrize("beta", [0.1 - 0.1j, 0.02 - 0.8j, 3.0])
def test_point_source_over_impedance_ground(beta):
    def reflection(xi):
        return (vertical(K, xi) - K * beta) / (vertical(K, xi) + K * beta)

    ground, source = Layers([AIR, sb.Impedance(beta)], [0.0]), (0.3, 0.2)
    field = scatter([], K, background=ground, incident=PointSource(source))
    x = np.array([np.linspace(-3, 50, 150), np.tile([0.0, 0.2, 2.0], 50)])
    truth = point_source(K, reflection, source, x)
    np.testing.assert_allclose(field.total(x), truth, rtol=1e-8)
    assert not field(x).any()


def test_source_on_the_ground_is_doubled_up_to_its_singularity():
    ground = Layers([Material(1.2, 3.0), sb.SoundHard()], [0.0])
    field = scatter([], K, background=ground, incident=PointSource((0, 0)))
    x = np.geomspace(1e-9, 30, 300) * np.exp(1j * np.tile([0, 1, np.pi / 2], 100))
    truth = 3 * 0.5j * special.hankel1(0, 1.2 * K * np.abs(x))
    np.testing.assert_allclose(field.total([x.real, x.imag]), truth, rtol=1e-10)


def test_listener_fifty_wavelengths_away():
    x = np.array([np.linspace(45, 50, 600), np.full(600, 0.5)])
    options = {"background": Layers([AIR, sb.SoundHard()], [0.0]), "tolerance": 1e-5}
    wall, source = sb.Screen([(0, 0), (0, 1)]), PointSource((-1.0, 0.3))
    small = scatter((wall, sb.SoundHard()), K, incident=source, **options)
    large = scatter((wall, sb.SoundHard()), K, incident=source, box=((0, 0), (50, 1)), **options)
    assert large.pml.depth(x).max() < 0 < small.pml.depth(x).min()
    both, sources = (sb.Screen([(0, -1), (0, 1)]), sb.SoundHard()), source + PointSource((-1, -0.3))
    truth = scatter(both, K, incident=sources, tolerance=1e-7)(x)
    assert misfit(small(x), truth) < 1e-5 and misfit(large(x), truth) < 1e-5
    with pytest.warns(UserWarning, match="too far"):
        assert np.isnan(small([1e6, 1.0]))


@pytest.mark.parametrize("ground", [sb.SoundHard(), sb.SoundSoft(), sb.Impedance(0.3)])
def test_groove_in_a_ground_is_the_gap_between_two_steps(ground):
    """The ground at -0.3 with blocks on it has the same total field, if the blocks are endless."""
    groove, source = sb.Rectangle((-0.2, -0.3), (0.2, 0.1)), (0.1, 0.4)
    options = {"background": Layers([AIR, ground], [0.0]), "tolerance": 1e-6}
    field = scatter((groove, AIR), K, incident=PointSource(source), **options)
    pml = sb.CartesianPML(((-1, -0.3), (1, 1)), ((-2.5, -0.3), (2.5, 2.5)), strength=6, order=2)
    steps = [sb.Rectangle((-3, -1), (-0.2, 0)), sb.Rectangle((0.2, -1), (3, 0))]
    mesh = sb.scattering_mesh(steps, pml, lambda x: 0.1 + 0.2 * np.hypot(*x).clip(0, 1.5))
    mesh = mesh.with_boundaries({"floor": lambda x: x[1] < -0.3 + 1e-12})
    walls = {"obstacle": ground, "floor": ground}
    truth = sb.solve_helmholtz(mesh, K, pml=pml, incident=PointSource(source), boundaries=walls)
    x = np.array([[0.0, 0.1, 0.5, -0.4], [-0.2, -0.05, 0.1, 0.6]])
    assert misfit(field.total(x), truth.total(x)) < 1e-6
    np.testing.assert_array_equal(field(x[:, :2]), field.total(x[:, :2]))


@pytest.mark.parametrize("index", [1.33, 1.33 + 0.05j])
def test_uniform_background_is_another_wavenumber(index):
    k, x = 3 * index, np.array([[1.2, 0.0, 9.0], [0.3, -1.5, 2.0]])
    field = scatter(UNIT_DISK, 3.0, background=Material(index, 2.0), tolerance=1e-7)
    m, z = np.arange(-25, 26)[:, None], x[0] + 1j * x[1]
    terms = -(1j**m) * special.jv(m, k) / special.hankel1(m, k) * special.hankel1(m, k * abs(z))
    assert misfit(field(x), (terms * np.exp(1j * m * np.angle(z))).sum(axis=0)) < 1e-7
    if np.iscomplex(index):
        with pytest.raises(ValueError, match="no far field"):
            field.far_field(0.0)
        with pytest.raises(ValueError, match="without loss"):
            field.cross_sections()
    else:
        pattern = sb.DiskSeries(UNIT_DISK, k).far_field
        assert far_error(field, pattern(ANGLES)) < 1e-7
        power = 2 * np.pi * np.mean(np.abs(pattern(np.arange(60) * np.pi / 30)) ** 2)
        assert field.cross_sections().scattering == pytest.approx(power, rel=1e-7)


def test_beam_on_glass_carries_its_power_across():
    beam = sb.GaussianBeam((0, 0), 3.0, -1.2)
    field = scatter([], K, background=GLASS, incident=beam, box=((-1, -1), (1, 1)), tolerance=1e-2)
    t = np.linspace(-0.9, 0.9, 2001)  # the critical angle is not among these
    amplitudes = np.exp(-((1.5 * K * np.sin(t)) ** 2)) * np.cos(t)
    xi, x = K * np.cos(t - 1.2), np.array([[0.5, -4.0], [-2.0, -0.1]])
    waves = np.exp(1j * (np.outer(x[0], xi) - np.outer(x[1], vertical(1.5 * K, xi))))
    truth = waves @ (amplitudes * (1 + fresnel(K, (1.5, 1.0))(xi))) / amplitudes.sum()
    np.testing.assert_allclose(field.total(x), truth, rtol=1e-10)
    above, below = (field.flux([(-16, y), (16, y)]) for y in (0.5, -0.5))
    assert above == pytest.approx(below, rel=1e-8) and above > 3


class SlabMode(sb.Wave):
    """The even mode of a slab of index 2 with |y| < 0.1."""

    def _parts(self, x, k):
        inner = optimize.brentq(lambda q: q / np.cos(q / 10) - k * np.sqrt(3), 0, 15)
        outer, y = inner * np.tan(inner / 10), np.abs(x[1])
        xi, tail = np.sqrt(k**2 + outer**2), np.cos(inner / 10) * np.exp(-outer * (y - 0.1))
        value = np.where(y < 0.1, np.cos(inner * y), tail)
        slope = np.where(y < 0.1, -inner * np.sin(inner * y), -outer * tail) * np.sign(x[1])
        return np.array([value, 1j * xi * value, slope]) * np.exp(1j * xi * x[0])

    def value(self, x, k):
        return self._parts(x, k)[0]

    def gradient(self, x, k):
        return self._parts(x, k)[1:]


def test_users_guided_wave_among_layers():
    hole, options = (sb.Disk((0, 0), 0.15), AIR), {"incident": SlabMode(), "tolerance": 1e-6}
    field = scatter(hole, K, background=Layers([AIR, Material(2.0), AIR], [0.1, -0.1]), **options)
    incoming = field.flux([(-0.3, -0.4), (-0.3, 0.4)])
    assert abs(field.flux(loop((-0.3, -0.4), (0.3, 0.4)))) < 1e-6 * incoming
    with pytest.raises(ValueError, match="Helmholtz equation|interface"):
        scatter(hole, K, background=Layers([AIR, Material(2.0), AIR], [0.12, -0.1]), **options)


def test_own_mesh_and_pickles():
    pml = sb.CartesianPML(((-1, 0), (1, 1)), ((-2.5, 0), (2.5, 2.5)), strength=6, order=2)
    stack = Layers([AIR, Material(1.3), lambda k: sb.Impedance(1 / k)], [0.1, 0.0])
    problem = {"pml": pml, "background": stack, "boundaries": {"rod": sb.SoundSoft()}}
    mesh = sb.scattering_mesh(ROD, pml, 0.4, heights=stack.heights)
    field = sb.solve_helmholtz(mesh, K, incident=PlaneWave(-1.0), **problem)
    truth = scatter(ROD, K, background=stack, incident=PlaneWave(-1.0), tolerance=1e-6)
    for own in (field, pickle.loads(pickle.dumps(field))):
        assert misfit(own.far_field(UP), truth.far_field(UP)) < 1e-6
    with pytest.warns(UserWarning, match="no far field"):
        assert np.isnan(field.far_field(-1.0))
    with pytest.raises(ValueError, match="cuts the triangle"):
        sb.solve_helmholtz(sb.scattering_mesh(ROD, pml, 0.4), K, **problem)
    with pytest.raises(ValueError, match="stretches the heights"):
        high = Layers([AIR, Material(1.3), sb.SoundHard()], [1.5, 0.0])
        sb.solve_helmholtz(
            sb.scattering_mesh(ROD, pml, 1.0, heights=[1.5]), K, **problem | {"background": high}
        )


GROUND = Layers([AIR, sb.SoundHard()], [0.0])


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Layers([AIR, AIR, AIR], [0.0, 1.0]), "out of order"),
        (lambda: Layers([AIR, AIR], [0.0, -1.0]), "need 1 heights"),
        (lambda: Layers([AIR, sb.SoundHard(), AIR], [0.0, -1.0]), "first or the last"),
        (lambda: Layers([AIR, Material(lambda x: x[0])], [0.0]), "depend on the place"),
        (lambda: Layers([AIR, Material(1, [[2, 1], [1, 2]])], [0.0]), "axes along x and y"),
        (lambda: Layers([AIR, 1.5], [0.0]), "must be a Material"),
        (lambda: scatter(ROD, K, background=1.33), "Material or Layers"),
        (lambda: scatter(ROD, K, background=Material(1.3 - 0.1j)), "conjugate"),
        (lambda: scatter(ROD, K, background=GROUND, incident=PlaneWave(1.0)), "inside the ground"),
        (lambda: scatter(ROD, K, background=GROUND, incident=PlaneWave(0.0)), "along the layers"),
        (
            lambda: scatter(ROD, K, background=GROUND, incident=PointSource((0, -1))),
            "inside the ground",
        ),
        (
            lambda: scatter(
                ROD, K, background=Layers([AIR, Material(1 + 1j)], [0]), incident=PlaneWave(1.0)
            ),
            "lossy",
        ),
        (lambda: scatter(ROD.translated((0, -1)), K, background=GROUND), "under the ground"),
    ],
)
def test_bad_input_names_its_cause(attempt, message):
    with pytest.raises((ValueError, TypeError), match=message):
        attempt()


def test_backward_plasmon_is_damped_by_a_wide_layer_or_refused():
    a, b, rod = (-0.7, 0.3), (1.0, 0.2), (sb.Disk((0, 0.6), 0.5), Material(2.0))
    film = Layers([AIR, light(-0.5 + 0.15j, "Hz"), AIR], [0.0, -0.2])
    options = {"incident": [PointSource(a), PointSource(b)], "tolerance": 1e-3, "smoothness": 0}
    there, back = scatter(rod, 2.0, background=film, **options)
    assert there(b) == pytest.approx(back(a), rel=1e-3)
    with pytest.raises(ValueError, match="backward plasmon"):
        scatter(rod, 2.0, background=Layers([AIR, light(-0.5, "Hz"), AIR], [0.0, -0.2]), **options)
    pml = sb.CartesianPML(1.5, 4.0)
    mesh = sb.scattering_mesh([], pml, 2.0, heights=film.heights)
    with pytest.warns(UserWarning, match="backward plasmon"):
        sb.solve_helmholtz(mesh, 2.0, pml=pml, background=film)


def test_source_in_a_duct_beside_a_cut_off():
    duct = Layers([sb.SoundHard(), AIR, sb.SoundHard()], [1.0, 0.0])
    k, q = np.pi * (1 + 1e-6), np.pi * np.arange(12)
    options = {"background": duct, "incident": PointSource((2.0, 0.2)), "tolerance": 1e-2}
    betas = np.sqrt(k**2 - q**2 + 0j)
    modes = np.where(q, 1j, 0.5j) * np.cos(0.2 * q) * np.cos(0.3 * q) * np.exp(2.5j * betas) / betas
    assert scatter([], k, **options).total([-0.5, 0.3]) == pytest.approx(modes.sum(), rel=1e-8)
    with pytest.raises(ValueError, match="cut-off"):
        scatter([], np.pi, **options)


@pytest.mark.parametrize("film", [Material(2.9 + 2j), Material(0.0)])
def test_atomically_thin_film_hardly_matters(film):
    options = {"tolerance": 1e-3, "smoothness": 0}
    coated = scatter(ROD, K, background=Layers([AIR, film, Material(1.5)], [0, -3e-5]), **options)
    assert misfit(coated.far_field(UP), scatter(ROD, K, background=GLASS).far_field(UP)) < 3e-3


def test_the_ground_is_no_scatterer_but_a_patch_of_it_is():
    ground = sb.Impedance(0.5)
    options = {"background": Layers([AIR, ground], [0.0]), "tolerance": 1e-3}
    dent = sb.Rectangle((0, -0.003), (1, 0))
    assert scatter((dent, AIR), 3.0, **options).cross_sections().extinction < 1e-3
    patch = scatter((dent, ground), 3.0, **options).cross_sections()
    assert patch.absorption == pytest.approx(1 - (1 / 3) ** 2)


def test_users_wave_of_free_space_is_refused_on_glass():
    class Own(sb.Wave):
        value, gradient = PlaneWave(-np.pi / 2).value, PlaneWave(-np.pi / 2).gradient

    with pytest.raises(ValueError, match="Helmholtz equation"):
        scatter(ROD, K, background=GLASS, incident=Own(), tolerance=1e-2)


@pytest.mark.parametrize("is_substrate", [False, True])
@pytest.mark.parametrize("angle", [-1.0, 1.2])
def test_slight_loss_of_glass_changes_the_far_field_slightly(is_substrate, angle):
    def results(loss):
        glass = Material(1.515 + 1j * loss)
        background = Layers([Material(), glass], [0.0]) if is_substrate else glass
        wire = Disk((0, 0.3), 0.2), Material(2 + 0.1j)
        field = scatter(wire, 6.0, background=background, incident=PlaneWave(angle), tolerance=1e-4)
        return np.append(field.far_field([1.0, -1.0, -2.0]), tuple(field.cross_sections()))

    np.testing.assert_allclose(results(1e-8), results(0.0), atol=3e-7)


def test_a_thick_slide_is_advised_to_be_a_half_space():
    slide = sb.Layers([sb.Material(), sb.Material(1.5), sb.Material()], [0, -1e6])
    with pytest.raises(MemoryError, match="y = -1e.06.*half-space"):
        sb.scatter(
            (sb.Disk((0, 50), 50), sb.Material(2.0)), 0.01, background=slide, memory_limit=2e9
        )
