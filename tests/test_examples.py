"""Every example runs, and gives what it claims."""

import importlib
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

import skfem_bspline
from skfem_bspline import Field

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
SCRIPTS = {path.stem: path for own in ("splines", "waves") for path in EXAMPLES.glob(f"{own}/*.py")}

CLAIMS = {
    "disk_scattering": lambda v: v["errors"].l2 < 5e-7,
    "poisson_p2_and_splines": lambda v: v["errors"]["S^1_7"] < 1e-6 < v["errors"]["P2"] < 0.02,
    "clamped_plate": lambda v: abs(v["eigenvalues"].min() / 1294.93397959 - 1) < 2e-7,
    "elasticity_continuous_stress": lambda v: (
        v["jump"] < 1e-10 and abs(v["concentration"] - 3) < 0.02
    ),
    "stokes_flow": lambda v: (
        v["divergences"]["splines"] < 1e-8 < 1e-3 < v["divergences"]["Taylor-Hood"]
    ),
    "lid_driven_cavity": lambda v: abs(v["vortex"].fun + 0.1189366) < 1e-6,
    "cahn_hilliard": lambda v: (
        np.ptp(v["masses"]) < 1e-12
        and (np.diff(v["energies"]) < 0).all()
        and v["energies"][-1] < 0.6 * v["energies"][0]
    ),
    "photonic_crystal": lambda v: np.abs(v["gap"] - [0.280661733, 0.417162514]).max() < 1e-7,
    "smoothing_data": lambda v: v["errors"][0] < 0.25 * v["NOISE"] and v["errors"][1] < 0.2,
    "kite_far_field": lambda v: abs(v["forward"] - (-1.62745750 + 0.60222591j)) < 1e-8,
    "airfoil": lambda v: abs(v["heard"] / v["reverse"].total(v["engine"]) - 1) < 1e-4,
    "two_slits": lambda v: np.abs(np.sin(v["dark"][v["dark"] > 0][:2]) - [1 / 6, 0.5]).max() < 0.01,
    "several_obstacles": lambda v: abs(v["there"] - v["back"]) < 1e-6,
    "pygmsh_lens": lambda v: v["amplitude"].max() > 2 and Path("pygmsh_lens.vtu").exists(),
    "berm_from_geo_script": lambda v: (
        v["insertion_loss"] > 10 and Path("berm_from_geo_script.vtu").exists()
    ),
    "noise_barrier": lambda v: (
        v["asymmetry"] < 1e-4 and 2 < min(v["losses"]) < 20 < max(v["losses"])
    ),
    "wire_on_glass": lambda v: (
        np.abs(v["alone"] / v["series"] - 1).max() < 1e-4
        and v["supported"].argmax() > v["alone"].argmax()
    ),
    "metal_grating": lambda v: (
        abs(v["found"][0] - 0.8484817) < 2e-7 and abs(v["found"][-1] - 0.1015555) < 2e-7
    ),
    "silencer": lambda v: (
        abs(v["hard"][0] - v["plane"][0]) < 0.2 and (v["lined"] > v["hard"])[5:].mean() > 0.8
    ),
    "waveguide_facet": lambda v: (
        abs(v["index"] - 3.463832742) < 1e-9 and abs(v["reflected"] - 0.4148) < 5e-5
    ),
    "slit_and_groove": lambda v: abs(v["gain"] - 2.1988259) < 1e-6,
    "cavity_resonance": lambda v: (
        abs(v["peak"] - v["resonance"].real) < abs(v["resonance"].imag) / 2
    ),
    "whispering_gallery": lambda v: np.abs(v["wavenumbers"] - v["root"]).max() < 1e-8,
    "cross_section_sweep": lambda v: v["error"] < 1e-4,
}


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
    assert CLAIMS[name](variables) and Path(f"{name}.png").exists()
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
