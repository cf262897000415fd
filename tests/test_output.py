import gmsh
import meshio
import numpy as np
import pytest
import skfem
from support import SMALL_PML, SOFT, UNIT_DISK, gmsh_running, spline_basis

from skfem_bspline import save_vtu, scattering_mesh, solve_helmholtz
from skfem_bspline.meshing.nodes import lagrange_nodes


@pytest.mark.parametrize("order", range(1, 11))
def test_node_order_is_that_of_gmsh_and_vtk(order):
    with gmsh_running():
        kind = gmsh.model.mesh.getElementType("Triangle", order)
        nodes = gmsh.model.mesh.getElementProperties(kind)[4]
    np.testing.assert_allclose(lagrange_nodes(order).T.ravel(), nodes, atol=1e-14)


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
