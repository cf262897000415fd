"""Meshes of tetrahedra. The right values are the volumes and areas of the solids."""

import gmsh
import meshio
import numpy as np
import pygmsh
import pytest
import skfem
from support import gmsh_running

from skfem_bspline import read_mesh
from skfem_bspline.bernstein.quadrature import simplex_quadrature

SCRIPT = """SetFactory("OpenCASCADE");
Box(1) = {-1, -1, -1, 2, 2, 2};
Sphere(2) = {0, 0, 0, 0.5};
BooleanFragments{ Volume{1, 2}; Delete; }{}
Physical Volume("ball", 11) = {2};
Physical Volume("air", 12) = {3};
Physical Surface("skin", 13) = Boundary{ Volume{2}; };
Physical Surface("lid", 14) = Surface In BoundingBox{-2, -2, 0.9, 2, 2, 2};
Physical Curve("rail", 15) = Curve In BoundingBox{-2, 0.9, 0.9, 2, 2, 2};
MeshSize{ PointsOf{ Volume{3}; } } = 2;
Mesh.MeshSizeFromCurvature = 8;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeMax = 1;
"""
BALL = np.pi / 6
CORNER = np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1]])
PAIR = [("tetra", np.array([[0, 1, 2, 3], [1, 2, 3, 4]]))]
"""Two tetrahedra of `CORNER`, with the volumes 1/6 and 1/3."""
EDGES = [[0, 1], [1, 2], [0, 2], [0, 3], [1, 3], [2, 3]]


def volume(mesh, subdomain=None):
    rule = simplex_quadrature(3 * mesh.mapping().order, 3)
    return skfem.Basis(mesh, skfem.ElementTetP0(), elements=subdomain, quadrature=rule).dx.sum()


def area(mesh, boundary):
    facets = mesh.boundaries[boundary]
    a, b, c = mesh.p[:, mesh.facets[:, facets]].swapaxes(0, 1)
    return np.linalg.norm(np.cross(b - a, c - a, axis=0), axis=0).sum() / 2


def middle(mesh, boundary):
    return mesh.p[:, mesh.facets[:, mesh.boundaries[boundary]]].mean(axis=(1, 2))


def read(folder, name, text, **options):
    (folder / name).write_text(text)
    return read_mesh(folder / name, **options)


def write(folder, name, order=1, script=SCRIPT, dim=3, **options):
    (folder / "shape.geo").write_text(script)
    with gmsh_running() as model:
        gmsh.open(str(folder / "shape.geo"))
        for option, value in {"ElementOrder": order, **options}.items():
            gmsh.option.setNumber(f"Mesh.{option}", value)
        model.mesh.generate(dim)
        gmsh.write(str(folder / name))
    return folder / name


TOLERANCES = {1: 0.25, 2: 1e-2, 3: 4e-3, 4: 4e-4, 5: 1e-4, 6: 2e-5, 7: 5e-6, 8: 1e-6}
"""The relative error of the ball's volume at each order."""


def check(mesh, order, ball="ball", skin="skin", lid="lid"):
    assert volume(mesh) == pytest.approx(8, rel=1e-10)
    assert volume(mesh, ball) == pytest.approx(BALL, rel=TOLERANCES[order])
    np.testing.assert_array_equal(mesh.boundaries[skin], mesh.facets_around(ball))
    np.testing.assert_array_equal(
        mesh.boundaries[lid], mesh.facets_satisfying(lambda x: x[2] > 1 - 1e-9)
    )


@pytest.mark.parametrize(
    ("order", "options"),
    [
        *((order, {}) for order in TOLERANCES),
        (2, {"Binary": 1}),
        (2, {"SaveAll": 1}),
        (2, {"MshFileVersion": 2.2}),
        (5, {"MshFileVersion": 2.2, "Binary": 1}),
    ],
)
def test_gmsh_files_keep_groups_and_curved_faces(tmp_path, order, options):
    mesh = read_mesh(write(tmp_path, "a.msh", order, **options))
    assert (set(mesh.subdomains), set(mesh.boundaries)) == ({"ball", "air"}, {"skin", "lid"})
    check(mesh, order)


@pytest.mark.parametrize("end", ["", "Mesh 2;\n", "Mesh 3;\n"])
def test_scripts_are_meshed_at_the_given_order(tmp_path, end):
    check(read(tmp_path, "a.geo", SCRIPT + end, order=4), 4)


def test_a_script_unfolds_its_cells_as_the_error_advises(tmp_path):
    coarse = SCRIPT.replace("Curvature = 8", "Curvature = 6")
    with pytest.raises(ValueError, match="folds over.*HighOrderOptimize = 1"):
        read(tmp_path, "a.geo", coarse, order=2)
    mesh = read(tmp_path, "a.geo", coarse + "Mesh.HighOrderOptimize = 1;\n", order=2)
    assert volume(mesh, "ball") == pytest.approx(BALL, rel=0.1)


def test_a_script_keeps_the_volumes_in_groups_or_else_all(tmp_path):
    air_only = SCRIPT.replace('Physical Volume("ball', "//")
    mesh = read(tmp_path, "a.geo", air_only + "Mesh.ElementOrder = 2;\n")
    assert volume(mesh) == pytest.approx(8 - BALL, rel=1e-3)
    mesh = read(tmp_path, "a.geo", SCRIPT.replace("Physical Volume", "//"))
    assert volume(mesh) == pytest.approx(8) and area(mesh, "lid") == pytest.approx(4)
    assert not mesh.subdomains


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("save_all", [0, 1])
def test_groups_and_nodes_straight_from_pygmsh(order, save_all):
    with pygmsh.occ.Geometry() as geometry:
        gmsh.option.setNumber("Mesh.SaveAll", save_all)
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 8)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        geometry.add_ball((2, 0, 0), 0.3)
        geometry.add_physical(geometry.add_ball((0, 0, 0), 0.5), "ball")
        geometry.synchronize()
        gmsh.model.addPhysicalGroup(2, [1], name="far")
        content = geometry.generate_mesh(order=order)
    mesh = read_mesh(content)
    assert volume(mesh, "ball") == pytest.approx(BALL, rel=TOLERANCES[order])
    np.testing.assert_array_equal(
        mesh.boundaries["far"], mesh.facets_satisfying(lambda x: x[0] > 1, boundaries_only=True)
    )


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("suffix", ["bdf", "inp", "mesh", "su2", "med", "vtk"])
def test_exports_of_gmsh(tmp_path, suffix, order):
    is_numbered = suffix in ("bdf", "mesh", "vtk")
    options = {"SaveElementTagType": 2} if is_numbered else {}
    if suffix == "su2":  # its markers name boundaries only, so the ball is a hole
        options["script"] = SCRIPT.replace('Physical Volume("ball', "//")
    mesh = read_mesh(write(tmp_path, f"a.{suffix}", order, **options))
    if suffix == "su2":
        assert 8 - volume(mesh) == pytest.approx(BALL, rel=TOLERANCES[order])
        assert area(mesh, "lid") == pytest.approx(4)
    else:
        check(mesh, order, *(("11", "13", "14") if is_numbered else ()))


@pytest.mark.parametrize(("suffix", "order"), [("xdmf", 1), ("vtu", 2), ("vtk", 2)])
def test_conversions_by_meshio(tmp_path, suffix, order):
    source = meshio.read(write(tmp_path, "a.msh", order, MshFileVersion=2.2))
    regions = {"region": source.cell_data["gmsh:physical"][1:]}
    meshio.Mesh(source.points, source.cells[1:], cell_data=regions).write(tmp_path / f"a.{suffix}")
    check(read_mesh(tmp_path / f"a.{suffix}"), order, "11", "13", "14")


def test_xdmf_of_order_two_has_one_type_of_cell_in_a_grid(tmp_path):
    cells = [("tetra10", [range(10)]), ("triangle6", [[0, 1, 2, 4, 5, 6]])]
    meshio.Mesh(bent_corner(), cells[:1]).write(tmp_path / "a.xdmf")
    assert volume(read_mesh(tmp_path / "a.xdmf")) == pytest.approx(BENT_VOLUME)
    meshio.Mesh(bent_corner(), cells).write(tmp_path / "a.xdmf")
    with pytest.raises(ValueError, match="Mixed topology.*a grid of its own"):
        read_mesh(tmp_path / "a.xdmf")


@pytest.mark.parametrize("name", ["a.vtu", "a.msh"])
def test_files_of_scikit_fem(tmp_path, name):
    mesh = skfem.MeshTet().refined(2).with_defaults()
    mesh = mesh.with_subdomains({"west": lambda x: x[0] < 0.5})
    mesh.save(tmp_path / name)
    again = read_mesh(tmp_path / name)
    assert len(mesh.boundaries) == 6 and volume(again, "west") == pytest.approx(0.5)
    for side, facets in mesh.boundaries.items():
        np.testing.assert_array_equal(again.boundaries[side], facets)


def bent_corner():
    """Return ten nodes in VTK's order, where the edge from (1, 0, 0) to (0, 0, 1) bulges.

    The bulge 4 x z (0.1, 0, 0) has the divergence 0.4 z, and adds 0.4 / 24 to the volume.
    """
    points = np.vstack([CORNER[:4], CORNER[EDGES].mean(axis=1)])
    points[8, 0] += 0.1
    return points


BENT_VOLUME = 1 / 6 + 0.4 / 24


def numbered(points, pattern):
    return "\n".join(pattern.format(i, *x) for i, x in enumerate(points.tolist(), start=1))


DECK = f"""*NODE
{numbered(bent_corner(), "{}, {}, {}, {}")}
*ELEMENT, TYPE=KIND, ELSET=body
1, 1, 2, 3, 4, 5, 6, 7,
8, 9, 10
*SURFACE, NAME=side
body, LABEL
"""


@pytest.mark.parametrize(
    ("kind", "label", "corners"),
    [
        ("C3D10", "S1", [0, 1, 2]),
        ("C3D10MH", "S2", [0, 1, 3]),
        ("AC3D10", "S3", [1, 2, 3]),
        ("dc3d10", "s4", [0, 2, 3]),
    ],
)
def test_abaqus_faces_and_rows_that_go_on(tmp_path, kind, label, corners):
    mesh = read(tmp_path, "a.inp", DECK.replace("KIND", kind).replace("LABEL", label))
    assert volume(mesh, "body") == pytest.approx(BENT_VOLUME)
    np.testing.assert_allclose(middle(mesh, "side"), CORNER[corners].mean(axis=0))


def test_abaqus_free_faces_and_unknown_labels(tmp_path):
    deck = f"*NODE\n{numbered(CORNER, '{}, {}, {}, {}')}\n*ELEMENT, TYPE=AC3D4\n"
    deck += "1, 1, 2, 3, 4\n2, 2, 3, 4, 5\n*SURFACE, NAME=free\n1,"
    assert area(read(tmp_path, "a.inp", deck), "free") == pytest.approx(1.5)
    for label in ("S5", "SPOS", "E1"):
        with pytest.raises(ValueError, match=f"side {label} of AC3D4.*S1 to S4"):
            read(tmp_path, "a.inp", deck + label)


def test_node_sets_name_the_faces_whose_nodes_they_hold():
    # The corners of these two faces are those of the other two as well.
    points = bent_corner()
    walls = np.flatnonzero((points[:, 0] == 0) | (points[:, 2] == 0))
    sets = {"walls": walls, "corners": np.array([0, 1, 2])}
    mesh = read_mesh(meshio.Mesh(points, [("tetra10", [range(10)])], point_sets=sets))
    np.testing.assert_allclose(middle(mesh, "walls"), (1 / 6, 1 / 3, 1 / 6))
    np.testing.assert_allclose(middle(mesh, "corners"), (1 / 3, 1 / 3, 0))
    assert len(mesh.boundaries["walls"]) == 2


NETGEN = f"""mesh3d
dimension
3
surfaceelements
1
 2 2 1 0 6 1 2 3 6 7 5
volumeelements
1
1 10 1 2 3 4 5 7 8 6 9 10
edgesegmentsgi3
1
1 2 -1 -1 0 1 1
points
10
{numbered(bent_corner(), "{1} {2} {3}")}
materials
1
1 wet foam
bcnames
2
1 unused
2 floor
edgedescriptors
2
1 0 0 0 0 -1 0 0 default
2 0 0 0 0 -1 0 0 default
endmesh
"""


def test_netgen_materials_faces_and_node_order(tmp_path):
    mesh = read(tmp_path, "a.vol", NETGEN)
    assert volume(mesh, "wet foam") == pytest.approx(BENT_VOLUME)
    assert list(mesh.boundaries) == ["floor"]
    np.testing.assert_allclose(middle(mesh, "floor"), (1 / 3, 1 / 3, 0))
    with pytest.warns(UserWarning, match="SecondOrder"):
        read(tmp_path, "a.vol", NETGEN.replace("endmesh", "curvedelements\nendmesh"))


def test_nastran_needs_all_middle_nodes_or_none(tmp_path):
    grids = numbered(bent_corner(), "GRID,{},,{},{},{}")
    text = f"BEGIN BULK\n{grids}\nCTETRA,1,7,1,2,3,4,5,6\n,7,8,9,10\nENDDATA\n"
    assert volume(read(tmp_path, "a.bdf", text), "7") == pytest.approx(BENT_VOLUME)
    with pytest.raises(ValueError, match="CTETRA 1 lacks some middle nodes"):
        read(tmp_path, "a.bdf", text.replace("8,9,10", "8,,10"))


@pytest.mark.parametrize("last_two", [[8, 9], [9, 8]])
def test_mixed_orders_doubles_and_unused_points(last_two):
    points = np.vstack([bent_corner(), [[1, 1, 1], [9, 9, 9]]])
    cells = [("tetra", [[10, 3, 1, 2], [3, 2, 1, 0]]), ("tetra10", [[*range(8), *last_two]])]
    mesh = read_mesh(meshio.Mesh(points, cells, cell_data={"part": [[1, 2], [2]]}))
    assert (mesh.nelements, mesh.p.shape[1]) == (2, 5)
    assert volume(mesh, "2") == pytest.approx(BENT_VOLUME)
    # The bulge moves the face between the cells, and the outer one in the plane x - y + z = 1.
    assert volume(mesh) == pytest.approx(1 / 2 + 0.4 / 24)


def test_seams_are_reported_merged_or_kept():
    apart = meshio.Mesh(CORNER[PAIR[0][1].ravel()], [("tetra", np.arange(8).reshape(2, 4))])
    with pytest.warns(UserWarning, match=r"tetrahedra touch.*seam of 1 faces.*merge=True"):
        read_mesh(apart)
    assert [len(read_mesh(apart, merge=m).boundary_facets()) for m in (True, False)] == [6, 8]
    cells = [("tetra", [[0, 1, 2, 3], [1, 5, 3, 4], [5, 2, 3, 4]])]
    with pytest.warns(UserWarning, match=r"hanging nodes, as at \(0.5, 0.5, 0\).*volumes"):
        read_mesh(meshio.Mesh([*CORNER, [0.5, 0.5, 0]], cells), merge=True)


def test_surface_cells_that_are_no_faces_are_reported():
    cells = [*PAIR, ("triangle", [[3, 2, 1], [0, 1, 4]]), ("quad", [[0, 1, 2, 4]])]
    content = meshio.Mesh(CORNER, cells, cell_sets={"sheet": [None, [0, 1], [0]]})
    with pytest.warns(UserWarning, match="2 surface cells of the group 'sheet' are no faces"):
        np.testing.assert_allclose(middle(read_mesh(content), "sheet"), 1 / 3)


def moved(points, node, place):
    points = points.copy()
    points[node] = place
    return points


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        (moved(CORNER, 4, (1, 1, -1)), PAIR, r"at \(0.5, 0.5, 0\).*zero volume"),
        (CORNER, [("tetra", [[0, 1, 2, 2]])], r"at \(0.25, 0.5, 0\).*zero volume"),
        (moved(CORNER, 4, (0.2, 0.2, 0.2)), PAIR, r"at \(0.\d+, 0.\d+, 0.\d+\) overlaps"),
        (moved(bent_corner(), 4, (0.5, 0.9, 0.9)), [("tetra10", [range(10)])], "at .* folds"),
        (moved(CORNER, 4, np.nan), PAIR, "NaN"),
        (CORNER[:, :2], PAIR, "2 coordinates, not 3"),
        (CORNER, [*PAIR, ("pyramid", [range(5)])], r"\(pyramid\).*Mesh it with tetrahedra"),
    ],
)
def test_unusable_cells_are_named(points, cells, message):
    with pytest.raises(ValueError, match=message):
        read_mesh(meshio.Mesh(points, cells))


BRICK = """Point(1) = {0, 0, 0};
Extrude {1, 0, 0} { Point{1}; Layers{1}; }
Extrude {0, 1, 0} { Curve{1}; Layers{1}; Recombine; }
Extrude {0, 0, 1} { Surface{5}; Layers{1}; Recombine; }
Physical Volume(1) = {1};
"""


@pytest.mark.parametrize("suffix", ["msh", "bdf", "inp", "mesh", "su2", "med"])
def test_hexahedra_are_refused_with_the_remedy(tmp_path, suffix):
    with pytest.raises(ValueError, match="no tetrahedra.*leave out Recombine"):
        read_mesh(write(tmp_path, f"a.{suffix}", script=BRICK))


@pytest.mark.parametrize("suffix", ["bdf", "inp", "mesh"])
def test_formats_that_end_at_order_two_refuse_more(tmp_path, suffix):
    volumes_only = SCRIPT.replace("Physical Surface", "//").replace("Physical Curve", "//")
    with pytest.raises(ValueError, match="Save order 3 and above"):
        read_mesh(write(tmp_path, f"a.{suffix}", 3, volumes_only))


def test_what_else_is_refused_says_what_works(tmp_path):
    with pytest.raises(ValueError, match=r"\(prism\).*leave out Recombine"):
        read(tmp_path, "a.geo", BRICK.replace("Recombine; ", "", 1))
    with pytest.raises(ValueError, match="16 nodes.*SecondOrderIncomplete = 0"):
        read_mesh(write(tmp_path, "a.msh", 3, SecondOrderIncomplete=1))
    with pytest.raises(ValueError, match="incomplete.*SecondOrderIncomplete = 0"):
        read_mesh(write(tmp_path, "a.msh", 3, SecondOrderIncomplete=1, MshFileVersion=2.2))
    with pytest.raises(ValueError, match="curved surface.*Physical Volume"):
        read_mesh(write(tmp_path, "a.msh", script=SCRIPT.replace("Physical Volume", "//")))
    with pytest.raises(ValueError, match="corner_angle= .* plane meshes only"):
        read_mesh(meshio.Mesh(CORNER, PAIR), corner_angle=0.5)


def test_a_box_of_order_two_with_six_digits_is_straight():
    box = skfem.MeshTet2.from_mesh(skfem.MeshTet().refined(2).scaled((10.37, np.pi, np.e)))
    points = np.vectorize(lambda x: float(f"{x:.6g}"))(box.p.T)
    mesh = read_mesh(meshio.Mesh(points, [("tetra10", box.dofs.element_dofs.T)]))
    assert mesh.nelements == 320 and not mesh.mapping().is_curved.any()


def test_a_script_that_partitions_its_mesh_is_curved_too(tmp_path):
    text = 'SetFactory("OpenCASCADE");\nSphere(1) = {0, 0, 0, 1};\nMesh.MeshSizeMin = 0.5;\n'
    (tmp_path / "parts.geo").write_text(text + "Mesh 3;\nPartitionMesh 2;\n")
    basis = skfem.Basis(read_mesh(tmp_path / "parts.geo", order=2), skfem.ElementTetP2())
    assert basis.dx.sum() == pytest.approx(4 * np.pi / 3, rel=3e-3)
