"""Formats other than gmsh's own, and scripts. The right values follow from the drawings."""

import gzip

import gmsh
import meshio
import numpy as np
import pytest
from support import area, gmsh_running

from skfem_bspline import read_mesh

SQUARE = """Point(1) = {0, 0, 0}; Point(2) = {w, 0, 0}; Point(3) = {w, 1, 0}; Point(4) = {0, 1, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
"""


def read(folder, name, text, **options):
    (folder / name).write_bytes(text.encode())
    return read_mesh(folder / name, **options)


def middle(mesh, boundary):
    return mesh.p[:, mesh.facets[:, mesh.boundaries[boundary]]].mean(axis=(1, 2))


def export(folder, suffix, order):
    with gmsh_running() as model:
        model.occ.fragment([(2, model.occ.addDisk(0, 0, 0, r, r)) for r in (1, 2)], [])
        model.occ.synchronize()
        by_size = [
            sorted((t for _, t in model.getEntities(dim)), key=lambda t: model.occ.getMass(dim, t))
            for dim in (1, 2)
        ]
        model.addPhysicalGroup(1, by_size[0][1:], 13, "rim")
        model.addPhysicalGroup(2, by_size[1][:1], 11, "lens")
        model.addPhysicalGroup(2, by_size[1][1:], 12, "air")
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.8)
        model.mesh.generate(2)
        model.mesh.setOrder(order)
        for name in ("a.msh", f"a.{suffix}"):
            gmsh.write(str(folder / name))
    return folder / f"a.{suffix}"


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("suffix", ["bdf", "inp", "mesh", "su2", "med", "vtk"])
def test_exports_of_gmsh_equal_its_own_file(tmp_path, suffix, order):
    mesh, own = read_mesh(export(tmp_path, suffix, order)), read_mesh(tmp_path / "a.msh")
    # Nastran's fields have eight characters.
    tolerance = 1e-5 if suffix == "bdf" else 1e-12
    assert mesh.nelements == own.nelements
    assert area(mesh) == pytest.approx(area(own), rel=tolerance)
    assert {len(facets) for facets in mesh.boundaries.values()} == {len(own.boundaries["rim"])}
    if suffix != "su2":
        smallest = min(area(mesh, name) for name in mesh.subdomains)
        assert smallest == pytest.approx(area(own, "lens"), rel=tolerance)
    if suffix in ("inp", "med"):
        assert {"lens", "air", "rim"} <= {*mesh.subdomains, *mesh.boundaries}


@pytest.mark.parametrize("suffix", ["bdf", "mesh", "su2", "med"])
def test_an_export_that_is_cut_short_is_refused(tmp_path, suffix):
    path = export(tmp_path, suffix, 1)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.raises(ValueError, match="truncated"):
        read_mesh(path)


ASSEMBLY = """*Heading
** Two copies of one plate; the second is moved, then turned by a right angle.
*Part, name=Plate
*Node
 10, 0., 0.
 20, 2., 0.
 30, 2., 1.
 40, 0., 1.
*Element, type=KIND
 7, 10, 20, 30
*Element, type=KIND
 3, 10, 30, 40
*Elset, elset=foam
 3,
*Elset, elset=_Picked, internal, generate
 7, 7, 1
*Solid Section, elset=_Picked, material=Air
,
*End Part
*Assembly, name=Assembly
*Instance, name=A, part=Plate
*End Instance
*Instance, name=B, part=Plate
 10., 0., 0.
 10., 0., 0., 10., 0., 1., 90.
*End Instance
*Elset, elset=_inlet_S1, internal, instance=B
 7,
*Surface, type=ELEMENT, name=inlet
_inlet_S1, S1
*Nset, nset=outlet, instance=A
 20, 30
*End Assembly
"""


@pytest.mark.parametrize("kind", ["CPS3", "CPE3", "AC2D3", "S3R", "DC2D3"])
def test_abaqus_instances_sets_and_surfaces(tmp_path, kind):
    edge = ", E1" if kind == "S3R" else ", S1"  # S1 of a shell is one of its two faces
    mesh = read(tmp_path, "a.inp", ASSEMBLY.replace("KIND", kind).replace(", S1", edge))
    assert area(mesh) == pytest.approx(4) and area(mesh, "Air") == pytest.approx(2)
    assert set(mesh.subdomains) == {
        prefix + name for prefix in ("", "A.", "B.") for name in ("foam", "Air")
    }
    for name, center in {"A.foam": (2 / 3, 2 / 3), "B.foam": (10 - 2 / 3, 2 / 3)}.items():
        corners = mesh.p[:, mesh.t[:, mesh.subdomains[name]]]
        np.testing.assert_allclose(corners.mean(axis=(1, 2)), center)
    np.testing.assert_allclose(middle(mesh, "inlet"), (10, 1))
    np.testing.assert_allclose(middle(mesh, "outlet"), (2, 0.5))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("CPS3", "U17", "type U17"),
        ("CPS3", "C3D8R", "no tetrahedra .C3D8R"),
        ("*End Part", "", "End Part is missing"),
        ("_inlet_S1, S1", "other, S1", "the set 'other'"),
        ("*Elset, elset=foam", "*Ngen", "NGEN"),
        ("*End Assembly", "*End Assembly\n*Imperfection, file=modes", "IMPERFECTION"),
        (" 20, 2., 0.", " 20, <width>, 0.", "Parameter"),
        ("name=A, part=Plate", "instance=A, library=old", "another analysis"),
    ],
)
def test_abaqus_refusals_name_the_cause(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, "a.inp", ASSEMBLY.replace("KIND", "CPS3").replace(old, new))


STRIP = """A strip of two squares, with its title above the first keyword
*SOLID SECTION, ELSET=plate, MATERIAL=steel
*SURFACE, NAME=plate
{}
*NODE
1
2, 1.D0
3, 2, 0
4, 0, 1
5, 1, 1
6, 2, 1
*ELEMENT, TYPE={}, EL SET=plate
1, 1, 2, 5, 4
2, 2, 3, 6, 5
"""


@pytest.mark.parametrize(
    ("kind", "labels"),
    [
        ("CPS4", "S1 S2 S3 S4"),
        ("S4", "S3 S4 S5 S6"),
        ("S4R", "E1 E2 E3 E4"),
        ("M3D4", "E1 E2 E3 E4"),
    ],
)
@pytest.mark.parametrize("case", [str, str.lower])
def test_abaqus_and_calculix_number_the_edges_of_each_kind_of_element(tmp_path, kind, labels, case):
    for label, center in zip(labels.split(), [(1.5, 0), (2, 0.5), (1.5, 1), (1, 0.5)]):
        mesh = read(tmp_path, "a.inp", case(STRIP.format(f"2, {label}", kind)))
        np.testing.assert_allclose(middle(mesh, "plate"), center)
        assert area(mesh, "plate") == pytest.approx(2)


def test_abaqus_faces_and_free_edges(tmp_path):
    def groups(kind, rows):
        mesh = read(tmp_path, "a.inp", STRIP.format(rows, kind).replace("NAME=plate", "NAME=s"))
        return [len((found or {}).get("s", ())) for found in (mesh.subdomains, mesh.boundaries)]

    for label in ("S1", "S2", "SPOS", ""):
        assert groups("S4", f"1, {label}") == [2, 0]
    assert groups("S4", "1, EDGE") == groups("CPS4", "1") == [0, 3]
    for kind, label in (("CPS4", "S5"), ("S4", "S7")):
        with pytest.raises(ValueError, match=f"side {label} of {kind}"):
            groups(kind, f"1, {label}")
    with pytest.warns(UserWarning, match="as those of CalculiX's shells"):
        assert groups("M3D4", "1, S3") == [0, 1]
    with pytest.warns(UserWarning, match="made from others"):
        groups("CPS4", "1, S1\n*SURFACE, NAME=both, COMBINE=UNION\ns, s")


BULK = """SOL 103
CEND
BEGIN BULK
{}
GRID,1,,0.,0.
GRID,2,,2.,0.
GRID,3,,2.,1.
GRID,4,,0.,1.
CQUAD4,1,1,1,2,3,4
ENDDATA
CTRIA3,9,1,1,2,77
"""


def test_nastran_under_its_usual_name_with_defaults_and_long_lines(tmp_path):
    middles = [(5, 1, -0.3), (6, 2, 0.5), (7, 1, 1), (8, 0, 0.5)]
    cards = [f"GRID,{i},,{float(x)},{float(y)}" for i, x, y in middles]
    text = BULK.format("\n".join([*cards, "GRDSET,,0", "BAROR,,12", "CBAR,3,,2,3"]))
    for card in (
        "CQUAD8,1,1,1,2,3,4,5,6,7,8",
        "CQUAD8,1,1,1,2,3,4,5,6,Q\n+Q,7,8",
        "CPLSTN8,1,1,1,2,3,4,5,6,+A\n+A,7,8",
    ):
        mesh = read(tmp_path, "a.dat", text.replace("CQUAD4,1,1,1,2,3,4", card))
        assert area(mesh) == pytest.approx(2 + 2 / 3 * 2 * 0.3)
        np.testing.assert_allclose(middle(mesh, "12"), (2, 0.5))


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ("GRDSET,,7", "through GRDSET"),
        ("GRID,1,,5.,0.", "two positions"),
        ("GRID,5,,5.,0.\n=,*1,=,*1.,==", "replicates"),
        ("BEGIN SUPER=1", "superelements"),
        ("CTRAX3,2,1,1,2,3", "CTRAX3"),
    ],
)
def test_nastran_refuses_what_else_changes_the_mesh(tmp_path, cards, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, "a.bdf", BULK.format(cards))


@pytest.mark.parametrize(
    "line", ["INCLUDE 'half.bdf'", "   include'ha\n  lf.bdf'", "INCLUDE half.bdf"]
)
def test_nastran_includes_end_only_themselves(tmp_path, line):
    (tmp_path / "half.bdf").write_text("CTRIA3,2,1,1,3,4\nENDDATA\n")
    text = BULK.format(f"{line}\nBEGIN,HYPRBEAM,section").replace(
        "CQUAD4,1,1,1,2,3,4", "CTRIA3,1,1,1,2,3"
    )
    assert area(read(tmp_path, "a.fem", text + "Begin super notes\n")) == pytest.approx(2)


def test_quotes_comments_and_lines_that_go_on(tmp_path):
    sets = '*ELSET, ELSET="x, left"\n1\n*ELSET, ELSET="x, right",\n GENERATE\n2, 2\n'
    mesh = read(tmp_path, "a.inp", STRIP.format("2, S1", "CPS4") + sets)
    assert [area(mesh, name) for name in ("x, left", "x, right")] == pytest.approx([1, 1])
    medit = 'Identifier\n"one of the triangles"\nDimension 2\nVertices 3\n0 0 0\n2.D0 0 0\n0 1 0\n'
    cells = "Triangles 1\n1 2 3 0\n"
    su2 = "NDIME= 2\nNELEM= 1 % cells\n5 0 1 2\nNPOIN= 3\n0 0\n2 0\n0 1\n"
    for name, text in (("a.mesh", medit + cells), ("a.su2", su2)):
        assert area(read(tmp_path, name, text)) == pytest.approx(1)
    with pytest.raises(ValueError, match="several sections of Triangles"):
        read(tmp_path, "a.mesh", medit + 2 * cells)


@pytest.mark.parametrize("suffix", ["bdf", "inp", "mesh", "su2", "vol"])
def test_letter_case_line_ends_and_encodings_change_nothing(tmp_path, suffix):
    if suffix == "vol":
        text = NETGEN.format("edgesegmentsgi3\n2\n1 2 -1 -1 0 1 0\n2 3 -1 -1 0 1 1")
    else:
        text = export(tmp_path, suffix, 2).read_text()

    def content(data):
        (path := tmp_path / f"b.{suffix}").write_bytes(data)
        mesh = read_mesh(path)
        groups = {**(mesh.subdomains or {}), **mesh.boundaries}
        return area(mesh), {name.lower(): members.tolist() for name, members in groups.items()}

    expected = content(text.encode())
    for variant in (
        text.lower(),
        text.upper(),
        text.replace("\n", "\r"),
        text.replace("\n", "\r\n"),
    ):
        for encoding in ("utf-8-sig", "utf-16", "cp1252"):
            assert content(variant.encode(encoding)) == expected


def test_nastran_fields_of_all_three_widths(tmp_path):
    lines = [
        "BEGIN BULK",
        "GRID,1,,0.,0.,0.",
        "GRID    2               2.+0    0.      0.",
        "GRID*   3                               20.-1           1.0D0",
        "*       0.",
        "GRID,9,,0.,1.,0.  $ a comment",
        "CTRIA3,1,5,1,2,3",
        "CTRIA3  2       6       1       3       9",
        "CBAR,3,7,2,3",
        "ENDDATA",
    ]
    mesh = read(tmp_path, "a.nas", "\n".join(lines))
    assert [area(mesh, name) for name in "56"] == pytest.approx([1, 1])
    np.testing.assert_allclose(middle(mesh, "7"), (2, 0.5))


NETGEN = """mesh3d
dimension
2
surfaceelements
2
 2 1 0 0 3 1 2 3
 2 2 0 0 3 1 3 4
volumeelements
0
{}
points
4
0 0 0
2 0 0
2 1 0
0 1 0
materials
2
1 air
2 wet foam
bcnames
2
1 floor
2 door
endmesh
"""


@pytest.mark.parametrize(
    "segments",
    [
        "edgesegmentsgi2\n2\n1 0 1 2 -1 -1 1 0 1 0 1 1\n2 0 2 3 -1 -1 1 0 2 0 2 1",
        "edgesegmentsgi3\n2\n1 2 -1 -1 0 1 0\n2 3 -1 -1 0 1 1",
    ],
)
def test_netgen_old_and_new(tmp_path, segments):
    text = NETGEN.format(segments)
    (tmp_path / "a.vol.gz").write_bytes(gzip.compress(text.encode()))
    for mesh in (read(tmp_path, "a.vol", text), read_mesh(tmp_path / "a.vol.gz")):
        assert [area(mesh, name) for name in ("air", "wet foam")] == pytest.approx([1, 1])
        np.testing.assert_allclose(middle(mesh, "door"), (2, 0.5))


def test_xdmf_with_a_grid_of_facet_tags(tmp_path):
    def item(shape, numbers, kind="Int"):
        return f'<DataItem Dimensions="{shape}" NumberType="{kind}">{numbers}</DataItem>'

    text = f"""<Xdmf Version="3.0"><Domain><Grid Name="mesh">
    <Topology TopologyType="Triangle">{item("2 3", "0 1 2 0 2 3")}</Topology>
    <Geometry GeometryType="XY">{item("4 2", "0 0 0.1 0 0.1 1 0 1", "Float")}</Geometry>
    </Grid><Grid Name="tags"><Topology TopologyType="PolyLine">{item("1 2", "1 2")}</Topology>
    <Attribute Name="tags" Center="Cell">{item("1 1", "3")}</Attribute></Grid></Domain></Xdmf>"""
    mesh = read(tmp_path, "a.xdmf", text)
    assert area(mesh) == pytest.approx(0.1, rel=1e-14)
    np.testing.assert_allclose(middle(mesh, "3"), (0.1, 0.5))
    with pytest.raises(ValueError, match="BaseOffset"):
        read(tmp_path, "a.xdmf", text.replace('"Triangle"', '"Triangle" BaseOffset="1"'))


@pytest.mark.parametrize("suffix", ["xdmf", "vtu"])
def test_files_of_meshio_keep_their_regions(tmp_path, suffix):
    points, cells = [[0.0, 0, 0], [2, 0, 0], [2, 1, 0], [0, 3, 0]], [[0, 1, 2], [0, 2, 3]]
    source = meshio.Mesh(points, [("triangle", cells)], cell_data={"region": [[4, 8]]})
    source.write(tmp_path / f"a.{suffix}")
    mesh = read_mesh(tmp_path / f"a.{suffix}")
    assert [area(mesh, name) for name in "48"] == pytest.approx([1, 3])


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.msh", "3 1 0\n0 0 1\n1 0 1\n0 1 1\n1 2 3 0\n", "FreeFEM.*savemesh"),
        ("a.msh", '(0 "a square")\n(2 2)\n', "Fluent.*NASTRAN"),
        ("a.inp", "/PREP7\nN,1,0,0\n", "ANSYS Mechanical"),
        ("a.node", "3 2 0 0\n1 0 0\n2 1 0\n3 0 1\n", "Triangle.*loadtxt"),
        ("a.mphtxt", "# Major & minor version\n0 1\n", "COMSOL.*NASTRAN"),
        ("a.step", "ISO-10303-21;\n", "CAD.*Merge"),
    ],
)
def test_foreign_formats_are_refused_by_name(tmp_path, name, text, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, name, text)


def test_a_script_is_scaled_as_gmsh_saves_it(tmp_path):
    mesh = read(tmp_path, "a.geo", f"w = 2;\n{SQUARE}Mesh.ScalingFactor = 0.001;\n")
    assert area(mesh) == pytest.approx(2e-6)


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("end", ["", "\n"])
def test_a_script_includes_from_its_parent_folder(tmp_path, newline, end):
    (tmp_path / "sizes.geo").write_text("w = 5;\n")
    (tmp_path / "case").mkdir()
    text = f'w = 1;\nInclude "../sizes.geo";\nIf (w > 0)\n{SQUARE}EndIf{end}'
    mesh = read(tmp_path / "case", "a.geo", text.replace("\n", newline))
    assert area(mesh) == pytest.approx(5)


def test_a_last_line_without_its_end_is_run_whole(tmp_path):
    text = 'SetFactory("OpenCASCADE");\n'
    text += "Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {2, 0, 0, 2, 1};"
    assert area(read(tmp_path, "a.geo", text)) == pytest.approx(3)


def test_a_script_whose_outline_crosses_itself_stops(tmp_path):
    crossed = SQUARE.replace("{w, 1, 0}", "{-0.3, 1.1, 0}").replace("{0, 1, 0}", "{w, 1, 0}")
    with pytest.raises(ValueError, match="intersections|could not mesh"):
        read(tmp_path, "a.geo", "w = 1;\n" + crossed)
