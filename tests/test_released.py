"""What a release exported keeps working, and what it stored opens."""

import json
import pickle
from functools import reduce
from pathlib import Path

import meshio
import numpy as np
import pytest
import skfem
from stored.write import (
    POINTS,
    cubic,
    observed,
    observed_devices,
    observed_emitting,
    observed_guided,
    observed_planned,
    parameters,
    trivariate,
)
from support import area, extinction, spline_basis

import skfem_bspline as sb

VERSIONS = sorted(Path(__file__).with_name("stored").glob("version_*"))
each_version = pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)


def opened(folder, name):
    """Return a stored object, and its copy through today's format."""
    content = pickle.loads((folder / f"{name}.pickle").read_bytes())
    return content, pickle.loads(pickle.dumps(content))


def test_the_first_version_is_kept():
    assert VERSIONS[0].name == "version_1"


@each_version
def test_names_and_arguments_keep_working(folder):
    for name, before in json.loads((folder / "names.json").read_text()).items():
        assert name.split(".")[0] in sb.__all__
        value = reduce(getattr, name.split("."), sb)
        if before is None:
            continue
        now = {parameter[0]: parameter for parameter in parameters(value)}
        for position, (parameter, kind, *default) in enumerate(before):
            _, new_kind, *new_default = now.pop(parameter)
            assert new_default == default or not default, (name, parameter)
            if kind == "KEYWORD_ONLY":
                assert new_kind in (kind, "POSITIONAL_OR_KEYWORD"), (name, parameter)
            else:
                assert new_kind == kind, (name, parameter)
            if kind == "POSITIONAL_OR_KEYWORD":
                assert parameters(value)[position][0] == parameter, (name, parameter)
        assert all(len(new) == 3 or new[1].startswith("VAR") for new in now.values()), name


@each_version
def test_meshes_keep_their_curves_and_names(folder):
    for mesh in (sb.MeshTriCurved.load_npz(folder / "mesh.npz"), *opened(folder, "mesh")):
        assert area(mesh.refined()) == pytest.approx(49 - 0.8, rel=1e-13)
        assert area(mesh, "lens") == pytest.approx(np.pi / 4, rel=1e-13)
        assert set(mesh.boundaries) == {"outer", "obstacle", "rod", "inclusion", "lens"}


@each_version
def test_coefficients_mean_the_same_function(folder):
    mesh, x = sb.MeshTriCurved.load_npz(folder / "mesh.npz"), POINTS[:, :3]
    for basis in (spline_basis(mesh, 3, 0), *(bases[0] for bases in opened(folder, "bases"))):
        spline = basis.interpolator(np.load(folder / "coefficients.npy"))
        np.testing.assert_allclose(spline(x), cubic(x), atol=1e-9)


@each_version
def test_basis_keeps_its_options(folder):
    def kinked(x):
        return np.array([abs(x[0] - 0.5), x[1] ** 5])

    for _, basis in opened(folder, "bases"):
        assert basis.dx.sum() == pytest.approx(0.75) and len(basis.W) == 33
        values = basis.interpolate(basis.project(kinked))
        np.testing.assert_allclose(values, kinked(basis.global_coordinates()), atol=1e-11)


def assert_indicators_and_outputs(field, folder):
    """Compare what is derived from a field with its values, which were compared with the file."""
    cubics, quadratics = (spline_basis(field.mesh, d, -1, intorder=14) for d in (3, 2))
    u = cubics.interpolate(field.coefficients)
    rest = u - quadratics.interpolate(quadratics.project(np.asarray(u)))
    is_straight = ~field.basis.mapping.is_curved
    norms = np.sqrt((np.abs(rest) ** 2 * cubics.dx).sum(axis=1))
    np.testing.assert_allclose(sb.error_indicators(field)[is_straight], norms[is_straight], 1e-6)

    (image,) = field.plot(resolution=2, box=((0.5, 0.6), (1.5, 1.6))).images
    pixels = np.meshgrid([0.75, 1.25], [0.85, 1.35])
    np.testing.assert_allclose(image.get_array(), field.total(pixels).real, rtol=1e-10)

    field.save(folder / "field.vtu")
    saved = meshio.read(folder / "field.vtu")
    x, data = saved.points[:, :2].T, saved.point_data
    is_free = (x[1] > 0.6) & (np.abs(x).max(axis=0) < 1.9)
    values = (data["total_real"] + 1j * data["total_imag"])[is_free]
    assert is_free.sum() > 10
    np.testing.assert_allclose(values, field.total(x[:, is_free]), atol=1e-9)


@each_version
def test_fields_are_whole(folder, tmp_path):
    for first, second in opened(folder, "fields"):
        expected = np.load(folder / "observed.npy")
        np.testing.assert_allclose([observed(first), observed(second)], expected, rtol=1e-10)
        assert (first.k, first.error_estimate, first.iterations) == (1.0, 0.25, None)
        assert first.incident == 2 * sb.PlaneWave(0.3) and first.pml.strength == 15
        others = opened(folder, "others")[0]
        stored, found = others["cross_sections"], first.cross_sections()
        if folder.name == "version_1":
            # It took two of them from formulas that cancel, and on a coarse field those disagree.
            gap = abs(stored.extinction - stored.scattering - stored.absorption)
            assert abs(found.absorption - stored.absorption) < 3 * gap
            found = found.scattering, stored.absorption, extinction(first, 0.3) / 2
        np.testing.assert_allclose(found, stored, rtol=1e-10)
        assert sb.relative_errors(first, second) == pytest.approx(others["errors"], rel=1e-10)
        assert_indicators_and_outputs(first, tmp_path)


@each_version
def test_shapes_layers_and_errors(folder):
    for others in opened(folder, "others"):
        areas = [area(sb.scattering_mesh([], shape, 1.0)) for shape in others["shapes"]]
        assert areas == pytest.approx([np.pi / 4, 2 * np.pi, 1, 2], rel=1e-12)
        assert [shape.name for shape in others["shapes"]] == ["lens", None, None, "block"]
        assert others["layer"].depth(np.array([1.0, 2.5])) == 0.5
        assert others["walls"][:3] == [sb.SoundSoft(), sb.SoundHard(), sb.Absorbing()]
        assert others["walls"][3].g([1.0, 0.0]) == sb.HankelWave(2)([1.0, 0.0])
        assert isinstance(others["failure"], sb.SweepError)
        assert others["failure"].results == [1.0, None]


@pytest.mark.parametrize("folder", VERSIONS[2:], ids=lambda folder: folder.name)
def test_layers_gratings_and_ports_are_whole(folder):
    for found in opened(folder, "guided"):
        expected = np.load(folder / "observed_guided.npy")
        np.testing.assert_allclose(observed_guided(*found), expected, rtol=1e-9)


@pytest.mark.parametrize("folder", VERSIONS[2:], ids=lambda folder: folder.name)
def test_fields_from_shapes_are_whole_and_keep_their_frames(folder):
    for found in opened(folder, "planned"):
        expected = np.load(folder / "observed_planned.npy")
        np.testing.assert_allclose(observed_planned(*found), expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("folder", VERSIONS[4:], ids=lambda folder: folder.name)
def test_dipoles_embedded_sources_and_sheets_are_whole(folder):
    for found in opened(folder, "emitting"):
        expected = np.load(folder / "observed_emitting.npy")
        np.testing.assert_allclose(observed_emitting(found), expected, rtol=1e-9)


@pytest.mark.parametrize("folder", VERSIONS[5:], ids=lambda folder: folder.name)
def test_devices_and_periodic_modes_are_whole(folder):
    for S, duct, mode, guide in opened(folder, "devices"):
        expected = np.load(folder / "observed_devices.npy")
        np.testing.assert_allclose(observed_devices(S, duct, mode), expected, rtol=1e-8, atol=1e-10)
        assert guide.name == "core" and guide.geometry.area == pytest.approx(0.8)


@pytest.mark.parametrize("folder", VERSIONS[5:], ids=lambda folder: folder.name)
def test_facet_bases_are_whole(folder):
    for sides in opened(folder, "sides"):
        values = sides.interpolate(np.load(folder / "coefficients.npy"))
        np.testing.assert_allclose(values, cubic(sides.global_coordinates()), atol=1e-9)
        assert sides.dx.sum() == pytest.approx(3.6)


@pytest.mark.parametrize("folder", VERSIONS[6:], ids=lambda folder: folder.name)
def test_tetrahedra_keep_their_faces_names_and_coefficients(folder):
    def volume(mesh):
        return skfem.Basis(mesh, skfem.ElementTetP1(), intorder=3).dx.sum()

    whole = volume(skfem.MeshTet2.init_ball(0))
    x = np.random.default_rng(0).random((3, 20))
    for ball, cubics, smooth, cap in opened(folder, "solids"):
        for mesh in ball, sb.MeshTetCurved.load_npz(folder / "solid.npz"):
            assert volume(mesh.restrict("east")) == pytest.approx(whole / 2, rel=1e-12)
            assert len(mesh.boundaries["cap"]) == 4
        for basis in cubics, sb.SplineBasis(skfem.MeshTet(), sb.ElementTetSpline(3, 0)):
            spline = basis.interpolator(np.load(folder / "solid_coefficients.npy"))
            np.testing.assert_allclose(spline(x), trivariate(x), atol=1e-11)
        u = smooth.project(lambda x: x[2])
        assert (cap.interpolate(u) * cap.normals[2] * cap.dx).sum() == pytest.approx(whole / 2)
