import pickle
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import gmsh
import numpy as np
import pytest
import skfem
from support import KITE, SMALL_PML, UNIT_DISK, area, gmsh_running, length, plate, spline_basis

from skfem_bspline import (
    CartesianPML,
    Curve,
    Disk,
    Ellipse,
    MeshTriCurved,
    Polygon,
    RadialPML,
    Rectangle,
    SplineSpace,
    scattering_mesh,
)

PML = CartesianPML(3.0, 5.0)


@pytest.fixture(scope="module")
def around_disk():
    return scattering_mesh([UNIT_DISK], SMALL_PML, 0.7)


@pytest.mark.parametrize(
    ("shape", "its_area"),
    [
        (Disk((0.3, 0), 2.0), 4 * np.pi),
        (Ellipse((0, 0), (2.0, 0.05), 0.4), 0.1 * np.pi),
        (KITE, 1.5 * np.pi),
        (Curve(lambda t: np.array([np.cos(t), -np.sin(t)])), np.pi),
        (Rectangle((-1, -1), (1, 0.5)), 3.0),
        (Polygon([(0, 0), (0, 2), (0.1, 0.1), (2, 0), (0, 0)]), 0.2),
    ],
)
def test_areas_are_exact(shape, its_area):
    mesh = scattering_mesh([shape], PML, 1.0)
    assert area(mesh, "interior") == pytest.approx(36 - its_area, rel=1e-13)
    assert area(mesh, "pml") == pytest.approx(64, rel=1e-13)
    assert sum(map(len, mesh.boundaries.values())) == len(mesh.boundary_facets())


def test_nested_inclusions_and_names():
    inclusions = [Disk((0, 0), 2.0, name="shell"), Disk((0, 0), 1.0, name="core")]
    mesh = scattering_mesh(
        [Disk((0, 0), 0.5, name="rod")], RadialPML(3, 4), 1.0, inclusions=inclusions
    )
    areas = [area(mesh, name) / np.pi for name in ("core", "shell", "interior", "pml")]
    assert areas == pytest.approx([0.75, 3, 8.75, 7], rel=1e-13)
    lengths = [length(mesh, name) / np.pi for name in ("rod", "obstacle", "core", "outer")]
    assert lengths == pytest.approx([1, 1, 2, 8], rel=1e-13)


def test_off_centre_layer_on_some_sides_without_obstacles():
    pml = CartesianPML(((1, 0), (3, 1)), ((0, 0), (3.5, 2)))
    mesh = scattering_mesh([], pml, 0.4)
    assert area(mesh, "interior") == pytest.approx(2) and "obstacle" not in mesh.boundaries
    found = CartesianPML.from_mesh(mesh)
    np.testing.assert_allclose([found.inner, found.outer], [pml.inner, pml.outer])


def test_size_follows_the_function_and_narrow_gaps():
    mesh = scattering_mesh([], Rectangle((0, 0), (4, 1)), lambda x: 0.03 + 0.1 * x[0])
    ratio = mesh.params() / (0.03 + 0.1 * mesh.p[0, mesh.t].mean(axis=0))
    assert ratio.min() > 0.6 and ratio.max() < 1.6
    mesh = scattering_mesh([Disk((-1.0005, 0), 1), Disk((1.0005, 0), 1)], PML, 1.0)
    assert mesh.params().min() < 0.1 and mesh.nelements < 600
    assert area(mesh, "interior") == pytest.approx(36 - 2 * np.pi, rel=1e-13)


def test_grading_is_geometric_and_optional():
    square = Rectangle((-1, -1), (1, 1))
    plain, graded = (scattering_mesh([square], PML, 1.0, grading=n) for n in (0, 8))
    assert plain.params().min() > 0.5 and graded.params().min() < 2 * 0.25**8
    assert length(graded, "obstacle") == pytest.approx(8)


@pytest.mark.parametrize(
    ("change", "factor"),
    [
        (lambda m: m.refined(), 1),
        (lambda m: m.refined(m.f2t[0, m.boundaries["disk"][:5]]).refined(np.arange(30)), 1),
        (lambda m: m.graded(m.p[:, m.facets[:, m.boundaries["disk"][0]]], layers=2), 1),
        (lambda m: pickle.loads(pickle.dumps(m)), 1),
        (lambda m: MeshTriCurved.from_dict(m.to_dict()), 1),
        (lambda m: m.restrict("interior"), 1),
        (lambda m: m.translated((5, 1)).mirrored((1, 1)).smoothed().oriented(), 1),
        (lambda m: m.scaled(2.0), 2),
    ],
)
def test_curves_and_names_survive(around_disk, change, factor):
    mesh = change(around_disk)
    assert length(mesh, "disk") == pytest.approx(2 * np.pi * factor, rel=1e-12)
    if mesh.nelements != around_disk.nelements:
        assert area(mesh, "interior") == pytest.approx(3.2**2 - np.pi, rel=1e-12)


def test_second_order_mesh_keeps_its_curves_when_refined():
    quadratic = skfem.MeshTri2.init_circle(1).with_boundaries({"top": lambda x: x[1] > 0})
    mesh = MeshTriCurved.from_mesh(quadratic).refined(2)
    assert area(mesh) == pytest.approx(area(quadratic), rel=1e-13)
    assert length(mesh, "top") == pytest.approx(length(quadratic, "top"), rel=1e-12)


def test_stored_format_stays_readable(tmp_path):
    """A quarter disk, written as `save_npz` writes it. Users' files depend on this layout."""
    angles = np.pi / 4 * (1 - np.cos(np.pi * np.arange(25) / 24))
    arrays = {"doflocs": [[0.0, 1, 0], [0, 0, 1]], "t": [[0], [1], [2]], "b_rim": [2], "s_all": [0]}
    np.savez(tmp_path / "old.npz", arcs=[[np.cos(angles)], [np.sin(angles)]], **arrays)
    mesh = MeshTriCurved.load_npz(tmp_path / "old.npz")
    assert (area(mesh, "all"), length(mesh, "rim")) == pytest.approx((np.pi / 4, np.pi / 2))


def test_saving_keeps_the_curves(around_disk, tmp_path):
    around_disk.save_npz(tmp_path / "mesh.npz")
    assert area(MeshTriCurved.load_npz(tmp_path / "mesh.npz")) == pytest.approx(
        36 - np.pi, rel=1e-13
    )
    around_disk.save(tmp_path / "mesh.vtu")
    assert area(skfem.Mesh.load(tmp_path / "mesh.vtu")) == pytest.approx(36 - np.pi, abs=1e-3)


def test_points_between_the_arc_and_its_chord(around_disk):
    ring = np.array([np.cos(np.arange(200.0)), np.sin(np.arange(200.0))])
    disk = scattering_mesh([], UNIT_DISK, 0.7)
    for mesh, inside, outside in ((around_disk, 1.0001, 0.9999), (disk, 0.9999, 1.0001)):
        assert mesh.element_finder()(*np.hstack([inside * ring, ring])).min() >= 0
        with pytest.raises(ValueError, match="outside"):
            mesh.element_finder()(*outside * ring[:, 1:2])


def test_callers_gmsh_is_left_as_it_was(around_disk):
    handler = signal.getsignal(signal.SIGINT)
    with gmsh_running() as model:
        model.add("mine")
        model.occ.addDisk(0, 0, 0, 7, 7)
        model.occ.synchronize()
        model.add("other")
        model.setCurrent("mine")
        options = {"Mesh.RecombineAll": 1, "Mesh.ElementOrder": 2, "Mesh.MeshSizeFactor": 0.7}
        for name, value in options.items():
            gmsh.option.setNumber(name, value)
        model.mesh.generate(2)
        nodes, models = model.mesh.getNodes()[1], model.list()
        with ThreadPoolExecutor(2) as pool:
            meshes = list(
                pool.map(lambda _: scattering_mesh([UNIT_DISK], SMALL_PML, 0.7), range(2))
            )
        scattering_mesh([], UNIT_DISK, lambda x: 0.5 + 0 * x[0])
        assert (model.getCurrent(), model.list()) == ("mine", models)
        assert {name: gmsh.option.getNumber(name) for name in options} == options
        np.testing.assert_array_equal(model.mesh.getNodes()[1], nodes)
        model.mesh.clear()
        model.mesh.generate(2)
        assert len(model.mesh.getNodes()[1]) == len(nodes)
    assert signal.getsignal(signal.SIGINT) is handler
    np.testing.assert_array_equal(meshes[0].t, around_disk.t)


def test_missing_system_library_gives_the_command(tmp_path):
    (tmp_path / "gmsh.py").write_text(
        "raise OSError('libGLU.so.1: cannot open shared object file')"
    )
    program = (
        "import skfem_bspline as s; print('imported'); s.scattering_mesh([], s.Disk((0, 0), 1), 1)"
    )
    run = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True
    )
    assert "imported" in run.stdout and "apt-get install libglu1-mesa" in run.stderr


@pytest.mark.parametrize(
    ("obstacles", "size", "message"),
    [
        ([Disk((2, 0), 1.5)], 1, "reaches into the PML layer"),
        ([Disk((2, 0), 1.0)], 1, "reaches into the PML layer"),
        ([Disk((9, 0), 1.0)], 1, "reaches into the PML layer"),
        ([Polygon([(0, 0), (1, 1), (1, 0), (0, 1)])], 1, r"crosses itself at \(0.5, 0.5\)"),
        ([Curve(lambda t: np.array([np.sin(2 * t), np.sin(t)]))], 1, "crosses itself"),
        ([Polygon([(0, 0), (1, 1), (2, 2)])], 1, "crosses itself"),
        ([Disk((0, 0), 1, name="pml")], 1, "taken"),
        ([], -1.0, "positive"),
        ([], 1e-6, "unit"),
        ([], lambda x: np.where(abs(x).max(axis=0) < 1, np.nan, 1.0), "positive and finite"),
    ],
)
def test_bad_geometry_is_named(obstacles, size, message):
    with pytest.raises(ValueError, match=message):
        scattering_mesh(obstacles, PML, size)


def test_curved_mesh_moves_by_an_array_for_its_vertices():
    disk = scattering_mesh([], UNIT_DISK, 0.5)
    strain = np.array([[0.3, 0.2], [0.0, -2.5]])  # it shears the disk, and turns it over
    displacement = strain @ disk.p
    for moved in (
        disk.translated(displacement),
        disk.morphed(lambda p: p[0] + displacement[0], lambda p: p[1] + displacement[1]),
    ):
        np.testing.assert_array_equal(moved.p, disk.p + displacement)
        assert area(moved) == pytest.approx(1.3 * 1.5 * np.pi, rel=1e-12)
        assert moved.boundaries.keys() == disk.boundaries.keys()
    assert area(disk.scaled(np.full(disk.p.shape, 2.0))) == pytest.approx(4 * np.pi, rel=1e-12)

    def centre_deflection(mesh):
        basis = spline_basis(mesh, 9, 1)
        u = SplineSpace(basis, 0.0).factorize(plate).solve(lambda v, w: 1.0 * v)
        return basis.interpolator(u)([0.0, 0.0])

    # Corners between the arcs would clamp the supported plate there.
    bent = disk.translated([0.2 * disk.p[1] ** 2, 0.0])
    exact = centre_deflection(disk.morphed(lambda p: p[0] + 0.2 * p[1] ** 2))
    assert centre_deflection(bent) == pytest.approx(exact, rel=2e-3)

    def only_near_vertices(p):
        if p.shape[1] > 2 * disk.nvertices:
            raise ValueError("not here")
        return p[0]

    with pytest.raises(ValueError, match="not here"):
        disk.morphed(only_near_vertices)


def test_facets_are_numbered_as_in_scikit_fem():
    plain = skfem.MeshTri.init_circle(3)
    curved = MeshTriCurved(plain.p, plain.t)
    assert np.array_equal(curved.facets, plain.facets)
    assert np.array_equal(curved.t2f, plain.t2f)


def test_a_grid_of_points_is_located_as_its_points_are_a_few_at_a_time():
    mesh = scattering_mesh([UNIT_DISK], SMALL_PML, 0.8)
    locator = spline_basis(mesh, 1, 0).locator
    x = np.reshape(np.meshgrid(*[np.linspace(-3.2, 3.2, 161)] * 2), (2, -1))
    x[0, 5000], x[1, 6001] = np.nan, np.inf
    in_parts = [locator.find(part) for part in np.array_split(x, 30, axis=1)]
    np.testing.assert_array_equal(locator.find(x), np.concatenate(in_parts))
