"""Every example runs, and gives what it claims."""

import importlib
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from scipy.integrate import solve_bvp
from skfem import DiscreteField

import skfem_bspline
from skfem_bspline import Field

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
SCRIPTS = {
    path.stem: path for part in ("splines", "waves") for path in EXAMPLES.glob(f"{part}/*.py")
}

CLAIMS = {}


def claim(check):
    """Register the check of the example of that name. It gets the example's variables."""
    CLAIMS[check.__name__] = check
    return check


@claim
def disk_scattering(v):
    assert v["errors"].l2 < 5e-7


@claim
def poisson_p2_and_splines(v):
    assert v["errors"]["S^1_7"] < 1e-6 < v["errors"]["P2"] < 0.02


@claim
def clamped_plate(v):
    assert abs(v["eigenvalues"].min() / 1294.93397959 - 1) < 2e-7


@claim
def elasticity_continuous_stress(v):
    assert v["jump"] < 1e-10
    assert abs(v["concentration"] - 3) < 0.02


@claim
def tuning_fork(v):
    # From NGSolve 6.2.2608 at order 5, on its own mesh of 850 cells, graded towards the inner
    # corners and the foot. Order 4 differs by 2e-4 in the frequencies and by 5e-4 in the stress.
    frequencies, stress_in_tine = [290.83, 361.96, 440.54, 604.79], 9.770
    for found in v["frequencies"].values():
        np.testing.assert_allclose(found, frequencies, rtol=5e-3)
    assert v["jumps"][1] < 1e-8 and v["jumps"][0] > 0.01
    x, steps = np.array([[7.5], [3.0], [45.0]]), 1e-4 * np.eye(3)
    u = v["basis"].interpolator(v["mode"])
    gradient = (u(x + steps) - u(x - steps)) / 2e-4
    stress = v["von_mises"](DiscreteField(u(x), gradient[..., None]))
    assert stress[0] == pytest.approx(stress_in_tine, rel=5e-3)
    # The file's is a projection, which rounds off the kink at the neutral plane of the tine.
    saved = v["scalar"].interpolator(v["both"][v["basis"].N :])(x)
    assert saved[0] == pytest.approx(stress_in_tine, rel=0.03)
    assert Path("tuning_fork.vtu").exists()


@claim
def tetrahedra_comparison(v):
    for name, order in ("P1", 2), ("P2", 3), ("C^0, degree 4", 5), ("C^0, degree 7", 8):
        cubes, errors = v["ELEMENTS"][name][1], v["runs"][name][2]
        found = np.log(errors[-2] / errors[-1]) / np.log(cubes[-1] / cubes[-2])
        assert found == pytest.approx(order, abs=0.3)
    p1, p2, quartic, c0, c1 = (run[:, -1] for run in v["runs"].values())
    assert p1[0] == p2[0] == quartic[0] == 25**3 and c1[0] < c0[0] / 2 and c0[0] == 22**3
    assert c0[2] < c1[2] < p2[2] / 50


@claim
def stokes_flow(v):
    assert v["divergences"]["splines"] < 1e-8 < 1e-3 < v["divergences"]["Taylor-Hood"]


@claim
def lid_driven_cavity(v):
    assert abs(v["vortex"].fun + 0.1189366) < 1e-6


@claim
def large_deflection(v):
    def radial(r, y):  # y has w' / r and the radial force, each with its derivative, and w
        bending = 12 * (1 - 0.3**2) * (10 / 2 + y[2] * y[0])
        return np.array([y[1], bending, y[3], -(y[0] ** 2) / 2, r * y[0]])

    def ends(centre, rim):
        return np.array([centre[1], centre[3], rim[0], rim[3] + (1 - 0.3) * rim[2], rim[4]])

    singular = np.diag([0.0, -3, 0, -3, 0])
    r = np.linspace(0, 1, 50)
    truth = solve_bvp(radial, ends, r, np.zeros((5, 50)), S=singular, tol=1e-9, max_nodes=10**5)
    assert abs(truth.y[4, 0] - 1.05195676) < 1e-8 and abs(v["centre"] - truth.y[4, 0]) < 1e-8
    assert len(v["norms"]) <= 7


@claim
def cahn_hilliard(v):
    assert np.ptp(v["masses"]) < 1e-12
    assert (np.diff(v["energies"]) < 0).all()
    assert v["energies"][-1] < 0.6 * v["energies"][0]


@claim
def photonic_crystal(v):
    assert np.abs(v["gap"] - [0.280661733, 0.417162514]).max() < 1e-7


@claim
def smoothing_data(v):
    assert v["errors"][0] < 0.25 * v["NOISE"]
    assert v["errors"][1] < 0.2


@claim
def antenna_pattern(v):
    for gain in v["gains"].values():  # nothing absorbs
        assert abs(gain[1:].mean() - 1) < 1e-4
    assert v["gains"]["with a cap"].max() > 2 * v["gains"]["bare feed"].max()


@claim
def emitter_decay_rate(v):
    np.testing.assert_allclose(v["light"] + v["heat"], v["rates"], rtol=1e-3)
    assert (np.diff(v["light"] / v["rates"])[:5] > 0).all()


@claim
def metalens(v):
    x = np.linspace(-10.5, 10.5, 400) * v["PERIOD"]
    paths = np.hypot(x, v["heights"][:, None])
    wavelets = np.exp(1j * v["k"] * (paths - np.hypot(x, v["FOCUS"]))) / paths**1.5
    ideal = v["heights"] * np.abs(wavelets.sum(axis=1))
    assert abs(v["focal_length"] - v["heights"][ideal.argmax()]) < 0.4
    assert v["on_axis"].max() > 3


@claim
def kite_far_field(v):
    assert abs(v["forward"] - (-1.62745750 + 0.60222591j)) < 1e-8


@claim
def airfoil(v):
    assert abs(v["heard"] / v["reverse"].total(v["engine"]) - 1) < 1e-4


@claim
def two_slits(v):
    assert np.abs(np.sin(v["dark"][v["dark"] > 0][:2]) - [1 / 6, 0.5]).max() < 0.01


@claim
def several_obstacles(v):
    assert abs(v["there"] - v["back"]) < 1e-6


@claim
def pygmsh_lens(v):
    assert v["amplitude"].max() > 2
    assert Path("pygmsh_lens.vtu").exists()


@claim
def berm_from_geo_script(v):
    assert v["insertion_loss"] > 10
    assert Path("berm_from_geo_script.vtu").exists()


@claim
def noise_barrier(v):
    assert v["asymmetry"] < 1e-4
    assert 2 < min(v["losses"]) < 20 < max(v["losses"])


@claim
def wire_on_glass(v):
    assert np.abs(v["alone"] / v["series"] - 1).max() < 1e-4
    assert v["supported"].argmax() > v["alone"].argmax()


@claim
def metal_grating(v):
    assert abs(v["found"][0] - 0.8484817) < 2e-7
    assert abs(v["found"][-1] - 0.1015555) < 2e-7


@claim
def silencer(v):
    assert abs(v["hard"][0] - v["plane"][0]) < 0.2
    assert (v["lined"] > v["hard"])[5:].mean() > 0.8


@claim
def add_drop_ring(v):
    assert (v["through"] + v["drop"]).max() < 1 and v["through"].min() < 0.01 < 0.95 < v[
        "drop"
    ].max()
    # At a resonance 15 wavelengths fit into the ring, and a straight guide is a little faster.
    turns = v["S"].modes[0].propagation_constant * v["RADIUS"]
    assert 0 < 15 - turns < 0.1 and v["S"].error_estimate < 1e-2


@claim
def grating_coupler(v):
    assert abs(v["S"].modes[0].effective_index - 2.830882) < 1e-6
    assert abs(sum(v["shares"]) - 1) < 2e-3
    assert 0.7 * v["shares"][0] < v["coupled"] < v["shares"][0]


@claim
def waveguide_facet(v):
    assert abs(v["index"] - 3.463832742) < 1e-9
    assert abs(v["reflected"] - 0.4148) < 5e-5


@claim
def slit_and_groove(v):
    assert abs(v["gain"] - 2.1988259) < 1e-6


@claim
def cavity_resonance(v):
    assert abs(v["peak"] - v["resonance"].real) < abs(v["resonance"].imag) / 2


@claim
def whispering_gallery(v):
    assert np.abs(v["wavenumbers"] - v["root"]).max() < 1e-8


@claim
def cross_section_sweep(v):
    assert v["error"] < 1e-4


@pytest.fixture(autouse=True)
def scratch_folder_and_small_pictures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", ["example"])
    monkeypatch.syspath_prepend(EXAMPLES / "paper")
    plot = Field.plot
    monkeypatch.setattr(
        Field, "plot", lambda field, **style: plot(field, **style | {"resolution": 40})
    )


def test_every_example_is_tested():
    tested = {*CLAIMS, "lagrange_comparison", "large_disk_mpi"}
    assert set(SCRIPTS) == tested
    papers = {*importlib.import_module("run_all").EXPERIMENTS, "common", "run_all"}
    assert {path.stem for path in EXAMPLES.glob("paper/*.py")} == papers


@pytest.mark.parametrize("name", CLAIMS)
def test_example(name):
    variables = runpy.run_path(str(SCRIPTS[name]), run_name="__main__")
    CLAIMS[name](variables)
    assert Path(f"{name}.png").exists()
    assert variables["__doc__"].split("\n")[1].endswith("?")
    for ax in (ax for ax in pyplot.gcf().axes if ax.get_label() != "<colorbar>"):
        assert ax.get_title() and (ax.name == "polar" or (ax.get_xlabel() and ax.get_ylabel()))


def test_lagrange_comparison():
    runs = runpy.run_path(str(SCRIPTS["lagrange_comparison"]))["main"](meshes=1)
    lagrange, spline = runs["P4"][0], runs["S^0_4"][0]
    assert spline.unknowns == lagrange.unknowns
    assert spline.error == pytest.approx(lagrange.error, rel=1e-6)
    assert runs["S^1_10"][0].jump < 1e-10 < runs["S^0_10"][0].jump


@pytest.mark.parametrize(
    "name",
    [
        "disk_h_version",
        "disk_p_version",
        "disk_high_frequency",
        "disk_large_box",
        "square_linear_elements",
        "square_p_version",
        "variable_medium",
    ],
)
def test_papers_tables_are_beaten(name):
    rows = importlib.import_module(name).main(quick=True)
    assert rows and all(row.l2 < row.paper_l2 and row.h1 < row.paper_h1 for row in rows)


def test_layer_study():
    errors = importlib.import_module("pml_strength_and_width").main(quick=True)[8][..., 0]
    assert errors[:, 0].min() > 0.1 and errors[1, 1] < errors[0, 1] / 10 < 1e-3


def test_trapping_obstacle_converges():
    distances = list(importlib.import_module("trapping_obstacle").main(quick=True).values())
    assert distances == sorted(distances, reverse=True) and distances[-1] < 1e-3


def test_sound_gathers_at_the_other_focus():
    example = importlib.import_module("elliptic_amphitheatre")
    loudest, gain = example.main(quick=True)
    assert np.hypot(loudest[0] - example.FOCUS, loudest[1]) < 0.05 and gain > 5


@pytest.mark.parametrize(
    "page", ["README.md", *(f"docs/{p.name}" for p in sorted(ROOT.glob("docs/*.md")))]
)
def test_programs_in_the_docs_run_and_print_what_they_say(page, capsys):
    text, variables = (ROOT / page).read_text(encoding="utf-8"), {}
    for program in re.findall(r"```python\n(.*?)```", text, re.S):
        exec(program, variables)
        printed = capsys.readouterr().out
        for claim in re.findall(r"print\(.*\)  # (.*)", program):
            assert claim in printed
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (ROOT / page).parent.joinpath(target).exists()


def test_the_reference_lists_every_public_name():
    listed = (ROOT / "docs/reference.md").read_text(encoding="utf-8").split()
    assert set(skfem_bspline.__all__) <= set(listed)
