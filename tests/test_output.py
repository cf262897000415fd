import gmsh
import meshio
import numpy as np
import pytest
import skfem
from support import SMALL_PML, SOFT, UNIT_DISK, gmsh_running, spline_basis
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from skfem_bspline import (
    ElementTetSpline,
    SplineBasis,
    read_mesh,
    save_vtu,
    scattering_mesh,
    solve_helmholtz,
)
from skfem_bspline.meshing.nodes import lagrange_nodes, tetrahedron_indices


@pytest.mark.parametrize("order", range(1, 11))
def test_node_order_is_that_of_gmsh_and_vtk(order):
    with gmsh_running():
        kind = gmsh.model.mesh.getElementType("Triangle", order)
        nodes = gmsh.model.mesh.getElementProperties(kind)[4]
    np.testing.assert_allclose(lagrange_nodes(order).T.ravel(), nodes, atol=1e-14)


@pytest.mark.parametrize("order", range(1, 11))
def test_node_order_of_tetrahedra_is_that_of_gmsh(order):
    with gmsh_running():
        kind = gmsh.model.mesh.getElementType("Tetrahedron", order)
        nodes = gmsh.model.mesh.getElementProperties(kind)[4]
    ours = tetrahedron_indices(order, "gmsh")[:, 1:] / order
    np.testing.assert_allclose(ours.ravel(), nodes, atol=1e-14)


@pytest.fixture(scope="module")
def ball(tmp_path_factory):
    """Give a coarse mesh of order 3 of the unit ball."""
    script = tmp_path_factory.mktemp("ball") / "ball.geo"
    script.write_text(
        'SetFactory("OpenCASCADE");\nSphere(1) = {0, 0, 0, 1};\nMesh.MeshSizeMin = 0.9;\n'
    )
    return read_mesh(script, order=3).with_subdomains({"top": lambda x: x[2] > 0})


def evaluated_by_vtk(path, X):
    """Return the position (3, cells) and the array u (cells, ...) at a reference point."""
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    grid = reader.GetOutput()
    u = vtk_to_numpy(grid.GetPointData().GetArray("u"))
    positions, values = [], []
    for cell in map(grid.GetCell, range(grid.GetNumberOfCells())):
        nodes = [cell.GetPointId(i) for i in range(cell.GetNumberOfPoints())]
        x, weights = [0.0] * 3, [0.0] * len(nodes)
        cell.EvaluateLocation(reference(0), X, x, weights)
        positions.append(x)
        values.append(weights @ u[nodes])
    return np.transpose(positions), np.array(values)


@pytest.mark.parametrize("degree", range(1, 13))
def test_vtk_finds_the_spline_inside_curved_tetrahedra(tmp_path, ball, degree):
    X = [0.13, 0.22, 0.36]
    rule = (np.array(X)[:, None], np.ones(1))
    basis = SplineBasis(ball, ElementTetSpline(degree, 0), quadrature=rule, elements="top")
    coefficients = np.random.default_rng(0).normal(size=basis.N)
    save_vtu(tmp_path / "a.vtu", basis, coefficients)
    x, u = evaluated_by_vtk(tmp_path / "a.vtu", X)
    np.testing.assert_allclose(x, basis.global_coordinates()[..., 0], atol=1e-11)
    np.testing.assert_allclose(u, basis.interpolate(coefficients)[..., 0], atol=1e-11)


def test_vectors_of_scikit_fem_on_tetrahedra(tmp_path):
    basis = skfem.Basis(skfem.MeshTet(), skfem.ElementVector(skfem.ElementTetP2()))
    save_vtu(tmp_path / "a.vtu", basis, basis.project(lambda x: x * x[::-1]))
    x, u = evaluated_by_vtk(tmp_path / "a.vtu", [0.13, 0.22, 0.36])
    np.testing.assert_allclose(u.T, x * x[::-1], atol=1e-13)


@pytest.mark.parametrize("degree", [2, 7])
def test_saved_tetrahedra_are_read_back(tmp_path, ball, degree):
    basis = SplineBasis(ball, ElementTetSpline(degree, 0))
    save_vtu(tmp_path / "a.vtu", basis, basis.zeros())
    again = read_mesh(tmp_path / "a.vtu", merge=True)
    assert (again.nelements, again.nfacets) == (ball.nelements, ball.nfacets)
    volumes = [skfem.Basis(m, skfem.ElementTetP0(), intorder=8).dx.sum() for m in (again, ball)]
    assert volumes[0] == pytest.approx(volumes[1], rel=1e-10)
    assert volumes[0] == pytest.approx(4 / 3 * np.pi, rel=1e-2)


def test_field_file_holds_the_field(tmp_path):
    field = solve_helmholtz(scattering_mesh([UNIT_DISK], SMALL_PML, 0.8), 3.0, degree=6, **SOFT)
    field.save(tmp_path / "field.vtu")
    saved = meshio.read(tmp_path / "field.vtu")
    assert saved.cells[0].type == "VTK_LAGRANGE_TRIANGLE"
    nodes = saved.cells[0].data[saved.cell_data["interior"][0] == 1].ravel()
    x, data = saved.points[nodes, :2].T, {name: a[nodes] for name, a in saved.point_data.items()}
    assert np.hypot(*x).min() == pytest.approx(1, abs=1e-13)
    for name, values in (("scattered", field(x)), ("total", field.total(x))):
        np.testing.assert_allclose(
            data[f"{name}_real"] + 1j * data[f"{name}_imag"], values, atol=1e-12
        )
        np.testing.assert_allclose(data[f"{name}_abs"], abs(values), atol=1e-12)


def test_any_basis_and_any_name(tmp_path):
    mesh = skfem.MeshTri().with_subdomains({'Öl & "gas"': np.array([1])})
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP2()))
    save_vtu(tmp_path / "a.vtu", basis, {"shift": basis.project(lambda x: x**2)})
    saved = meshio.read(tmp_path / "a.vtu")
    np.testing.assert_allclose(saved.point_data["shift"], saved.points**2, atol=1e-13)
    assert saved.cell_data['Öl & "gas"'][0].tolist() == [0, 1]


def test_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    basis, path = spline_basis(skfem.MeshTri(), 3, 0), tmp_path / "a.vtu"
    path.write_text("precious")

    def fail(draft, _):
        draft.write_text("half")
        raise OSError("disk full")

    monkeypatch.setattr(meshio, "write", fail)
    with pytest.raises(OSError, match="disk full"):
        save_vtu(path, basis, basis.ones())
    assert path.read_text() == "precious" and list(tmp_path.iterdir()) == [path]
