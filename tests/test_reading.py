import codecs
import re

import gmsh
import meshio
import numpy as np
import pygmsh
import pytest
import skfem
from support import SOFT, UNIT_DISK, area, gmsh_running

from skfem_bspline import CartesianPML, DiskSeries, read_mesh, relative_errors, solve_helmholtz

SCRIPT = """SetFactory("OpenCASCADE");
Rectangle(1) = {-1, -1, 0, 2, 2};
Disk(2) = {0, 0, 0, 0.5};
BooleanFragments{ Surface{1, 2}; Delete; }{}
Physical Surface("Öl & lens", 1) = {2};
Physical Surface("all", 2) = Surface{:};
Physical Surface(7) = {3};
Physical Curve("rim", 1) = Boundary{ Surface{2}; };
Physical Curve("all", 5) = CombinedBoundary{ Surface{:}; };
Mesh.MeshSizeMax = 0.4;
"""
SQUARE = np.array([[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])
HALVES = [("triangle", np.array([[0, 1, 2], [0, 3, 2]]))]


def write(folder, version=4.1, order=1, **options):
    script, path = folder / "shape.geo", folder / "my mesh é.msh"
    script.write_text(SCRIPT, encoding="utf-8")
    with gmsh_running() as model:
        gmsh.open(str(script))
        for name, value in {"MshFileVersion": version, "ElementOrder": order, **options}.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        model.mesh.generate(2)
        gmsh.write(str(path))
    return path


def check(mesh, tolerance=0.09):
    assert set(mesh.subdomains) == {"Öl & lens", "all", "7"} and set(mesh.boundaries) == {
        "rim",
        "all",
    }
    assert area(mesh) == pytest.approx(4) and len(mesh.subdomains["all"]) == mesh.nelements
    assert area(mesh, "Öl & lens") == pytest.approx(np.pi / 4, abs=tolerance)
    np.testing.assert_array_equal(mesh.boundaries["rim"], mesh.facets_around("Öl & lens"))
    np.testing.assert_array_equal(mesh.boundaries["all"], mesh.boundary_facets())


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        ({}, 0.09),
        ({"Binary": 1}, 0.09),
        ({"order": 2}, 1e-3),
        ({"order": 5}, 1e-7),
        ({"order": 10}, 1e-12),
        ({"order": 2, "RecombineAll": 1}, 1e-3),
    ],
)
def test_gmsh_files_keep_groups_and_curves(tmp_path, version, options, tolerance, capfd):
    check(read_mesh(write(tmp_path, version, **options)), tolerance)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_windows_saves_them(tmp_path, version, encoding):
    path = tmp_path / "MESH.MSH"
    path.write_text(write(tmp_path, version).read_text("utf-8"), encoding, newline="\r\n")
    check(read_mesh(str(path)))


def test_save_all_and_parametric_nodes(tmp_path):
    check(read_mesh(write(tmp_path, SaveAll=1, SaveParametric=1)))


def test_geo_scripts(tmp_path):
    (tmp_path / "part.geo").write_text(SCRIPT, encoding="utf-8")
    (tmp_path / "main.GEO").write_bytes(codecs.BOM_UTF8 + b'Include "part.geo";\r\n')
    check(read_mesh(tmp_path / "main.GEO", order=4), 1e-6)
    for text, message in (("Point(1) = {0, 0;", "gmsh cannot run it"), (SCRIPT + "Exit;", "Exit")):
        (tmp_path / "bad.geo").write_text(text, encoding="utf-8")
        with pytest.raises(ValueError, match=f"bad.geo.*{message}"):
            read_mesh(tmp_path / "bad.geo")


@pytest.mark.parametrize(
    "name",
    ['"parts/outer.geo"', 'StrCat("parts/", "outer.geo")', 'StrCat(CurrentDirectory, "part.geo")'],
)
def test_script_finds_its_includes_without_links(tmp_path, monkeypatch, name):
    def refuse(*_):
        raise OSError("A required privilege is not held by the client")

    monkeypatch.setattr(type(tmp_path), "symlink_to", refuse)
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "outer.geo").write_text('Include "../part.geo";\n')
    (tmp_path / "part.geo").write_text(SCRIPT, encoding="utf-8")
    (tmp_path / "main.geo").write_bytes(f"// Länge\nInclude {name};\n".encode("cp1252"))
    check(read_mesh(tmp_path / "main.geo", order=4), 1e-6)


@pytest.mark.parametrize("kernel", [pygmsh.geo, pygmsh.occ])
@pytest.mark.parametrize("save_all", [0, 1])
def test_groups_straight_from_pygmsh(kernel, save_all):
    with kernel.Geometry() as geometry:
        gmsh.option.setNumber("Mesh.SaveAll", save_all)
        shapes = [
            geometry.add_polygon([(x, 0), (x + 1, 0), (x + 1, 1), (x, 1)], 0.5) for x in (0, 2, 4)
        ]
        geometry.add_physical(shapes[1], "middle")
        geometry.add_physical(shapes[2].curves[2], "lid")
        content = geometry.generate_mesh()
    mesh = read_mesh(content)
    np.testing.assert_array_equal(
        mesh.subdomains["middle"], mesh.elements_satisfying(lambda x: abs(x[0] - 2.5) < 1)
    )
    np.testing.assert_array_equal(
        mesh.boundaries["lid"], mesh.facets_satisfying(lambda x: (x[0] > 4) & (x[1] == 1))
    )


@pytest.mark.parametrize(
    ("suffix", "key"), [("vtk", "mat_id"), ("vtu", "zone"), ("mesh", "medit:ref")]
)
def test_region_numbers_in_cell_data(tmp_path, suffix, key):
    meshio.Mesh(SQUARE, HALVES, cell_data={key: [np.array([0, 4])]}).write(tmp_path / f"a.{suffix}")
    subdomains = read_mesh(tmp_path / f"a.{suffix}").subdomains
    assert {name: members.tolist() for name, members in subdomains.items()} == {"0": [0], "4": [1]}


@pytest.mark.parametrize("name", ["a.vtu", "a.msh"])
def test_files_of_scikit_fem(tmp_path, name):
    mesh = (
        skfem.MeshTri().refined(2).with_defaults().with_subdomains({"west": lambda x: x[0] < 0.5})
    )
    mesh.save(tmp_path / name)
    again = read_mesh(tmp_path / name)
    np.testing.assert_array_equal(again.boundaries["top"], mesh.boundaries["top"])
    assert area(again, "west") == pytest.approx(0.5) and list(again.subdomains) == ["west"]


def test_mixed_orders_darts_doubles_and_unused_points():
    points = np.array(
        [[0, 0], [1, 0], [0, 1], [0.5, -0.15], [0.5, 0.5], [0, 0.5], [0.6, 0.6], [2, 2], [9, 9]]
    )
    cells = [
        ("triangle6", [[0, 1, 2, 3, 4, 5]]),
        ("quad", [[1, 7, 2, 6]]),
        ("triangle", [[1, 6, 2], [2, 1, 6]]),
    ]
    mesh = read_mesh(meshio.Mesh(points, cells))
    assert (mesh.nelements, mesh.p.shape[1]) == (4, 5) and area(mesh) == pytest.approx(2.1)


@pytest.mark.parametrize("unit", [1e-9, 1e6])
@pytest.mark.parametrize("axes", [[0, 1, 2], [0, 2, 1], [2, 0, 1]])
def test_coordinate_planes_in_any_unit(axes, unit):
    points = (SQUARE * [2, 1, 0] + [0, 0, 3]) * unit
    np.testing.assert_array_equal(
        read_mesh(meshio.Mesh(points[:, axes], HALVES)).p, points[:, :2].T
    )


def test_seams_are_reported_merged_or_kept():
    apart = meshio.Mesh(SQUARE[[0, 1, 2, 0, 2, 3]], [("triangle", [[0, 1, 2], [3, 4, 5]])])
    with pytest.warns(UserWarning, match=r"seam.*\(0, 0\) to \(1, 1\).*merge=True"):
        read_mesh(apart)
    assert [len(read_mesh(apart, merge=m).boundary_facets()) for m in (True, False)] == [4, 6]
    hanging = meshio.Mesh(
        [*SQUARE, [0.5, 0.5, 0]], [("triangle", [[0, 1, 2], [0, 4, 3], [4, 2, 3]])]
    )
    with pytest.warns(UserWarning, match=r"hanging nodes, as at \(0.5, 0.5\)"):
        read_mesh(hanging, merge=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (meshio.Mesh(SQUARE[:, [0, 1, 0]], HALVES), "tilted"),
        (meshio.Mesh(SQUARE + np.outer([0, 0, 0, 1], [0, 0, 1]), HALVES), "curved surface"),
        (meshio.Mesh(SQUARE, [("tetra", [[0, 1, 2, 3]])]), "zero volume"),
        (meshio.Mesh(SQUARE, [("line", [[0, 1]])]), "no triangles"),
        (meshio.Mesh(SQUARE, [("triangle", [[0, 1, 9]])]), "nodes that it does not have"),
    ],
)
def test_unusable_meshes_are_named(content, message):
    with pytest.raises(ValueError, match=message):
        read_mesh(content)


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_damaged_files_are_named_in_silence(tmp_path, version, capfd):
    good, path = write(tmp_path, version).read_bytes(), tmp_path / "bad.msh"
    for data, message in [
        (b"", "empty"),
        (b"no mesh at all\n", "not in the format"),
        (good[: len(good) // 2], "truncated"),
        (good[:-8], "truncated"),
        (good[: good.index(b"$Elements")], "no .Elements"),
        (re.sub(rb"(\$Nodes\s+)\d+", rb"\g<1>999999999999", good), "claims a count"),
        (good[: good.index(b"$EndElements") - 200] + b"\n$EndElements\n", "damaged"),
    ]:
        path.write_bytes(data)
        with pytest.raises(ValueError, match=f"bad.msh.*{message}"):
            read_mesh(path)
    with pytest.raises(FileNotFoundError, match="absent.msh"):
        read_mesh(tmp_path / "absent.msh")
    assert capfd.readouterr() == ("", "")


def test_absurd_count_in_another_format(tmp_path):
    meshio.Mesh(SQUARE, HALVES).write(tmp_path / "a.vtk")
    data = (tmp_path / "a.vtk").read_bytes().replace(b"POINTS 4", b"POINTS 40000000000")
    (tmp_path / "a.vtk").write_bytes(data)
    with pytest.raises(ValueError, match="a.vtk.*damaged"):
        read_mesh(tmp_path / "a.vtk")


def test_disk_of_order_six_scatters_like_the_series(tmp_path):
    with gmsh_running() as model:
        occ = model.occ
        parts = [
            (2, occ.addRectangle(-a, -b, 0, 2 * a, 2 * b)) for a, b in ((3, 3), (1.6, 3), (3, 1.6))
        ]
        occ.fragment(occ.cut(parts, [(2, occ.addDisk(0, 0, 0, 1, 1))])[0], [])
        occ.synchronize()
        inside = [
            model.getEntitiesInBoundingBox(-a, -a, -1, a, a, 1, dim)
            for a, dim in ((1.7, 2), (1.1, 1))
        ]
        layer = [tag for _, tag in model.getEntities(2) if (2, tag) not in inside[0]]
        model.addPhysicalGroup(2, layer, name="pml")
        model.addPhysicalGroup(2, [tag for _, tag in inside[0]], name="air")
        model.addPhysicalGroup(1, [tag for _, tag in inside[1]], name="obstacle")
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.4)
        model.mesh.generate(2)
        model.mesh.setOrder(6)
        gmsh.write(str(tmp_path / "disk.msh"))
    mesh = read_mesh(tmp_path / "disk.msh")
    field = solve_helmholtz(mesh, 5.0, **SOFT | {"pml": CartesianPML.from_mesh(mesh)})
    assert relative_errors(field, DiskSeries(UNIT_DISK, 5.0)).l2 < 1e-7
