"""Combining, moving and cutting shapes, measured by the areas and lengths of their meshes."""

import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import shapely
from real_shapes import RIGHT_HALF, TEARDROP, stadium
from scipy.special import gamma
from skfem.models import laplace
from support import SMALL_PML, UNIT_DISK, area, length, spline_basis

from skfem_bspline import (
    Curve,
    Disk,
    Ellipse,
    Material,
    Polygon,
    Rectangle,
    Screen,
    SplineSpace,
    scatter,
    scattering_mesh,
)

PI = np.pi
BOX = Rectangle((-3, -3), (3, 3))
LENS = 2 * PI / 3 - np.sqrt(3) / 2


def area_of(shape, size=0.7):
    return area(scattering_mesh([], shape, size, grading=1))


def polar(radius):
    return Curve(lambda t: radius(t) * np.array([np.cos(t), np.sin(t)]))


def superellipse(t):
    x = np.array([np.cos(t), np.sin(t)])
    return np.sign(x) * np.sqrt(np.abs(x))


@pytest.mark.parametrize(
    ("make", "its_area"),
    [
        (lambda: UNIT_DISK & Disk((1, 0), 1), LENS),
        (lambda: UNIT_DISK | Disk((1, 0), 1), 2 * PI - LENS),
        (lambda: UNIT_DISK - Disk((1, 0), 1), PI - LENS),
        (lambda: UNIT_DISK - Disk((0.2, 0), 0.5), 0.75 * PI),
        (lambda: UNIT_DISK - Disk((0.5, 0), 0.5), 0.75 * PI),
        (lambda: UNIT_DISK | Disk((3, 0), 1), 2 * PI),
        (lambda: UNIT_DISK | UNIT_DISK.rotated(0.3), PI),
        (lambda: (UNIT_DISK & RIGHT_HALF) | (UNIT_DISK.rotated(1.0) - RIGHT_HALF), PI),
        (lambda: Rectangle((0, -1), (2, 1)) | UNIT_DISK | Disk((2, 0), 1), 4 + PI),
        (lambda: Rectangle((0, 0), (1, 1)) | Rectangle((1, 0.5), (2, 3)), 3.5),
        (lambda: Rectangle((0, 0), (1, 1)) | Rectangle((1, 1), (2, 2)), 2),
        (lambda: Rectangle((-1, -1), (1, 1)) - UNIT_DISK, 4 - PI),
        (lambda: Rectangle((0, 0), (2, 1), rounding=0.2), 2 - (4 - PI) * 0.04),
        (lambda: Rectangle((0, 0), (2, 1), rounding=0.5).rotated(1.0), 1 + PI / 4),
        (
            lambda: Polygon([[0, 2, 2, 1, 1, 0], [0, 0, 1, 1, 2, 2]], rounding=0.3),
            3 - (4 - PI) * 0.09,
        ),
        (lambda: TEARDROP.scaled((-2, 0.5)).rotated(2.0, (1, 1)).translated((9, 0)), 8 / 3),
        (lambda: Curve(stadium), 1.4 + PI / 4),
        (lambda: Curve(stadium, corners=[0, 3.1416, 1.0]), 1.4 + PI / 4),
        (lambda: polar(lambda t: 1 + np.abs(np.sin(t - 0.3))), 1.5 * PI + 4),
        (lambda: polar(lambda t: 1 - np.cos(t - 0.3)), 1.5 * PI),
        (lambda: Curve(superellipse), 4 * gamma(1.25) ** 2 / gamma(1.5)),
    ],
)
def test_areas_are_exact(make, its_area):
    assert area_of(make()) == pytest.approx(its_area, rel=1e-11)


def test_a_combined_shape_can_be_pickled():
    shape = (UNIT_DISK - Rectangle((0, 0), (2, 2))).rotated(1.0)
    assert area_of(shape) == area_of(pickle.loads(pickle.dumps(shape))) == pytest.approx(0.75 * PI)


def random_shape(rng):
    center, radii = rng.uniform(-0.3, 0.3, 2), rng.uniform(0.45, 1.2, 2)
    box = Rectangle(center - radii, center + radii, rounding=rng.choice([0, 0.2]))
    shapes = [Disk(center, radii[0]), Ellipse(center, radii), box]
    exact = [PI * radii[0] ** 2, PI * radii.prod(), 4 * radii.prod() - (4 - PI) * box.rounding**2]
    kind = rng.integers(3)
    return shapes[kind].rotated(rng.uniform(0, 6), center), exact[kind]


@pytest.mark.parametrize("seed", range(12))
def test_random_unions_and_differences_in_any_unit(seed):
    rng, unit = np.random.default_rng(seed), 10.0 ** (-9, 0, 5)[seed % 3]
    (a, area_a), (b, area_b), (c, area_c) = (random_shape(rng) for _ in range(3))
    a, b, c = (shape.scaled(unit) for shape in (a, b, c.translated((0.9, 0))))

    def measured(shape):
        return area_of(shape, 0.7 * unit) / unit**2

    assert measured(a | b) + measured(a & b) == pytest.approx(area_a + area_b, rel=1e-10)
    assert measured((a | b) - c) + area_c == pytest.approx(measured(a | b | c), rel=1e-10)
    polygons = shapely.union(a.geometry, b.geometry).difference(c.geometry)
    assert measured((a | b) - c) == pytest.approx(polygons.area / unit**2, abs=1e-3)


def test_edges_lie_on_a_curve_whose_curvature_jumps():
    mesh = scattering_mesh([Curve(stadium)], SMALL_PML, 0.6)
    x, y = mesh.mapping().along_facets(np.linspace(0, 1, 99), mesh.boundaries["obstacle"])[0]
    assert np.abs(np.hypot(np.maximum(np.abs(x) - 0.7, 0), y) - 0.5).max() < 1e-12


@pytest.mark.parametrize("corners", [None, [0], [-1]])
def test_an_outline_through_measured_points(corners):
    t = np.linspace(0, 2 * PI, 61)
    points = np.array([2 * np.sin(t / 2), -np.sin(t)])
    for given in (points, points.T[::-1]):
        shape = pickle.loads(pickle.dumps(Curve.through(given, corners=corners)))
        assert area_of(shape) == pytest.approx(8 / 3, rel=1e-7)
    assert area_of(Curve.through([np.cos(t), np.sin(t)])) == pytest.approx(PI, rel=1e-9)


def test_later_shapes_cover_earlier_ones_but_not_what_they_hold():
    left, right = UNIT_DISK.named("left"), Disk((1, 0), 1, name="right")
    core, rod = (
        Disk((1.5, 0), 0.2, name="core"),
        Disk((-1, 0), 0.3) & RIGHT_HALF.translated((-1, 0)),
    )
    mesh = scattering_mesh([rod], BOX, 0.7, inclusions=[core, left, right])
    bite = area_of(rod & left)
    areas = [area(mesh, name) for name in ("core", "left", "right")]
    assert areas == pytest.approx([0.04 * PI, PI - LENS - bite, 0.96 * PI], rel=1e-12)
    assert length(mesh, "right") == pytest.approx(2 * PI, rel=1e-12)
    with pytest.warns(UserWarning, match="'left'.*hidden"):
        scattering_mesh([UNIT_DISK.scaled(2)], BOX, 1.0, inclusions=[left])


def test_three_regions_make_a_corner_and_the_domain_clips():
    halves = [
        UNIT_DISK & RIGHT_HALF,
        UNIT_DISK - RIGHT_HALF,
        Rectangle((2, -3), (9, 3), name="slab"),
    ]
    mesh = scattering_mesh([], BOX, 0.7, inclusions=halves, grading=5)
    assert np.sort(np.hypot(mesh.p[0], mesh.p[1] - 1))[1] < 0.25**5
    assert area(mesh, "slab") == pytest.approx(6)


def test_a_shape_may_cross_the_side_of_a_periodic_cell():
    rods = [Disk((x, 0.4), 1) for x in (-3, 3)]
    mesh = scattering_mesh([], BOX, 0.7, inclusions=rods[:1], periodic=True)
    left, right = (
        np.unique(mesh.p[1, mesh.facets[:, mesh.boundaries[s]]]) for s in ("left", "right")
    )
    np.testing.assert_allclose(left, right, atol=1e-13)
    assert area(scattering_mesh(rods, BOX, 0.7, periodic=True)) == pytest.approx(36 - PI)
    assert area(mesh, "inclusion") == pytest.approx(PI)
    assert area(scattering_mesh(rods[:1], BOX, 0.7, periodic=True)) == pytest.approx(36 - PI)


def test_shapes_come_back_on_the_opposite_sides_unless_their_copies_are_listed():
    def areas(shapes, periodic=True):
        mesh = scattering_mesh([], BOX, 1.0, inclusions=shapes, periodic=periodic)
        return [area(mesh, shape.name) for shape in shapes]

    corner = Disk((3, 3), 1, name="corner")
    assert areas([corner]) == pytest.approx([PI])
    assert areas([corner], periodic=[0]) == pytest.approx([PI / 2])
    assert areas([corner, Disk((-3, 3), 1, name="copy")], [0]) == pytest.approx([PI / 4] * 2)
    assert areas([Rectangle((-3, -3), (0, 3), name="flush")]) == pytest.approx([18])
    assert areas([Rectangle((-9, 0), (9, 1), name="slab")]) == pytest.approx([6])
    coated = [Disk((3, 0), 1, name="coat"), Disk((3, 0), 0.999, name="core")]
    assert areas(coated) == pytest.approx([PI * (1 - 0.999**2), PI * 0.999**2])
    parts = [Rectangle((-4, 0), (-2, 1), name="west"), Rectangle((1, 0), (3.5, 1), name="east")]
    assert areas(parts) == pytest.approx([1, 2])
    in_slab = [Rectangle((-9, -2), (9, 2), name="slab"), Disk((3, 0), 1, name="rod")]
    assert areas(in_slab) == pytest.approx([24 - PI, PI])


@pytest.mark.parametrize("radius", [0.45, 0.48, 0.495])
def test_triangular_lattice_has_matching_sides_and_no_false_gap(radius):
    """Its first two bands meet at the corner K of the Brillouin zone, by symmetry."""
    a, b = np.array([1, 0]), np.array([0.5, np.sqrt(3) / 2])
    cell = Polygon([-(a + b) / 2, (a - b) / 2, (a + b) / 2, (b - a) / 2])
    mesh = scattering_mesh([], cell, 0.3, inclusions=Disk((0, 0), radius), periodic=True)
    assert area(mesh, "inclusion") == pytest.approx(PI * radius**2)
    basis, q = spline_basis(mesh, 5, 0), np.array([4 * PI / 3, 0])
    sides = [("left", "right", np.exp(1j * q @ a)), ("bottom", "top", np.exp(1j * q @ b))]
    M = [
        lambda u, v, w: 13 * u * v,
        (lambda u, v, w: -12 * u * v, basis.with_elements("inclusion")),
    ]
    values, _ = SplineSpace(basis, periodic=sides).eigen(laplace, M, near=-1.0, count=2)
    assert values[0] == pytest.approx(values[1], rel=1e-5)


def test_almost_straight_curve_that_crosses_a_side_at_a_small_angle():
    def tooth(t):
        s = t / PI
        return np.array([np.where(s < 1, 1 - s, s - 1), 40 * np.sin(t) ** 2 * (s < 1)])

    cell = Rectangle((0.42, -1), (1.42, 41))
    mesh = scattering_mesh([], cell, 0.6, inclusions=Curve(tooth), periodic=[0], grading=0)
    assert mesh.params().max() < 2 and area(mesh, "inclusion") == pytest.approx(20)


def test_screens_end_on_shapes_cross_and_are_cut():
    slit = Screen([(0, -2), (0, 2)], name="slit") - Rectangle((-1, 0.5), (1, 0.75))
    bow = Screen(lambda t: [2 * np.sin(2 * t - 1), 1 - 2 * np.cos(2 * t - 1)], name="bow")
    fin = Screen([[2, 2, 1], [2, 1, 1]], name="fin")
    mesh = scattering_mesh([slit, bow, fin, Disk((2, 2), 0.25)], BOX, 0.7, grading=4)
    assert [length(mesh, name) for name in ("slit", "bow", "fin")] == pytest.approx([3.75, 4, 1.75])
    assert np.sort(np.hypot(mesh.p[0], mesh.p[1] - 0.75))[1] < 0.25**4


@pytest.mark.parametrize(
    ("film", "its_area", "most"),
    [
        (Rectangle((-1, 0), (1, 1e-3)).rotated(0.4), 2e-3, 1500),
        (Ellipse((0, 0), (1, 0.003)), 0.003 * PI, 2000),
        (Disk((0, 0), 1.001) - UNIT_DISK, (1.001**2 - 1) * PI, 3000),
    ],
)
def test_films_get_long_triangles_without_flat_angles(film, its_area, most):
    mesh = scattering_mesh([], SMALL_PML, 0.6, inclusions=[film], grading=0)
    assert area(mesh, "inclusion") == pytest.approx(its_area, rel=1e-11) and mesh.nelements < most
    z = (mesh.p[0] + 1j * mesh.p[1])[mesh.t]
    assert np.abs(np.angle((np.roll(z, 1, 0) - z) / (np.roll(z, -1, 0) - z))).max() < 2.7


def test_moving_keeps_the_class_and_changes_nothing():
    moved = UNIT_DISK.translated((1, 0)).rotated(PI / 2).scaled(2)
    assert (type(moved), moved.radius, moved.name) == (Disk, 2, "disk")
    np.testing.assert_allclose([moved.center, UNIT_DISK.center], [(0, 2), (0, 0)])
    assert isinstance(BOX.rotated(PI / 2), Rectangle)
    assert (UNIT_DISK.named("rod").name, UNIT_DISK.name) == ("rod", "disk")


def test_contains_follows_the_true_curve():
    ring = np.array([np.cos(np.arange(99.0)), np.sin(np.arange(99.0))])
    assert UNIT_DISK.contains((1 - 1e-10) * ring).all()
    assert not UNIT_DISK.contains((1 + 1e-10) * ring).any()


def test_shapes_show_themselves():
    ring = (UNIT_DISK - Disk((0, 0), 0.5)).scaled(1e-9)
    assert ring._repr_svg_().count("M ") == 2
    ax = Screen([(0, 0), (3e-9, 0)]).plot(ax=ring.plot(), color="C1")
    assert [patch.get_fill() for patch in ax.patches] == [True, False]
    assert 3e-9 <= ax.get_xlim()[1] < 4e-9


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: UNIT_DISK & Disk((3, 0), 1), "is empty"),
        (lambda: UNIT_DISK | Screen([(0, 0), (2, 0)]), "no inside"),
        (
            lambda: scattering_mesh([], BOX, 1, inclusions=Screen([(0, 0), (2, 0)])),
            "only be a wall",
        ),
        (lambda: scattering_mesh([Disk((9, 0), 1)], BOX, 1), "out of the domain"),
        (lambda: area_of(UNIT_DISK - Disk((0.05, 0), 0.95)), r"touch at \(1, .*apart"),
        (lambda: Rectangle((0, 0), (1, 1), rounding=0.6), "At most 0.5"),
        (lambda: Curve.through([(0, 0), (1, 0), (0, 1)], corners=[3]), "numbers of points"),
        (lambda: Screen([(0, 0), (0, 0)]), "two different"),
        (lambda: Polygon([(0, 0, 0), (1, 0, 0), (0, 1, 0)]), r"\(n, 2\) or \(2, n\)"),
        (lambda: UNIT_DISK.scaled(0), "zero"),
    ],
)
def test_bad_shapes_are_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


@pytest.mark.parametrize("segments", [3, 16])
@pytest.mark.parametrize("per_side", [1, 7])
def test_measured_outline_keeps_its_straight_runs(segments, per_side):
    outline = shapely.box(0, 0, 1, 1).buffer(0.1, segments).segmentize(1.001 / per_side)
    shape = Curve.through(np.array(outline.exterior.coords)).rotated(0.3)
    assert sum(piece.is_straight for piece in shape.pieces()) == 4
    assert area_of(shape) == pytest.approx(1.4 + PI / 100, rel=3e-4 if segments == 3 else 1e-8)
    for before, after in zip(shape.pieces(), shape.pieces()[1:]):
        turn = after.motion(np.zeros(1))[1] / before.motion(np.ones(1))[1]
        assert abs(np.angle(turn)) < 1e-5


def test_dense_points_on_a_curve_are_no_straight_run():
    t = np.linspace(0, 2 * PI, 4000, endpoint=False)
    shape = Curve.through([3 * np.cos(t), np.sin(t)])
    assert len(shape.pieces()) == 1 and area_of(shape) == pytest.approx(3 * PI, rel=1e-10)


def test_gap_in_the_points_of_a_curve_is_no_straight_run():
    t = np.delete(np.linspace(0, 2 * PI, 72, endpoint=False), range(10, 14))
    assert area_of(Curve.through([2 * np.cos(t), np.sin(t)])) == pytest.approx(2 * PI, rel=1e-5)


def test_curve_that_strays_from_its_points_warns():
    t = np.linspace(0, PI, 30)
    with pytest.warns(UserWarning, match="strays"):
        Curve.through(
            np.r_[np.c_[np.cos(t), np.sin(t)], [(-1.05, -2), (-1, -4), (1, -4), (1.05, -2)]]
        )


def test_airfoil_tables():
    x = (1 - np.cos(np.linspace(0, PI, 21))) / 2
    camber, half = 0.2 * x * (1 - x), 0.2 * np.sqrt(x) * (1 - x) ** 2.5
    half[-2] *= 0.02  # a table's last digit
    upper, lower = np.c_[x, camber + half], np.c_[x, camber - half]
    with pytest.raises(ValueError, match=r"Lednicer.*points\[:21\]"):
        Curve.through(np.r_[upper, lower])
    with pytest.raises(ValueError, match="line of counts"):
        Curve.through(np.r_[[(21, 21)], upper, lower])
    s = (1 - np.cos(np.linspace(0, PI, 150))) / 2
    side = np.c_[s, 0.15 * np.sqrt(s) * (1 - s)].round(4)  # the two sides merge at the tail
    merged = Curve.through(np.r_[side[::-1], side * (1, -1)])
    assert merged.geometry.is_valid and merged.geometry.area == pytest.approx(0.08, rel=1e-3)
    wing = Curve.through(np.r_[upper[::-1], lower], corners=[0])
    assert shapely.LinearRing(wing.outline.T).is_simple
    assert area_of(wing) == pytest.approx(shapely.Polygon(np.r_[upper[::-1], lower]).area, rel=0.02)


FRAME = [(-2, -2), (2, -2), (2, 2), (-2, 2), (-2, 0), (-1, 0), (-1, 1), (1, 1), (1, -1), (-1, -1)]


@pytest.mark.parametrize("way", [1, -1])
def test_polygon_whose_hole_hangs_on_a_cut(way):
    points = np.array([*FRAME, (-1, 0), (-2, 0)], dtype=float)[::way]
    assert area_of(Polygon(points).rotated(1.0)) == pytest.approx(12)
    assert area_of(Polygon(points, rounding=0.5)) == pytest.approx(12)
    points[np.all(points == (1, 1), axis=1)] = 3, 1
    with pytest.raises(ValueError, match="crosses"):
        area_of(Polygon(points))


def test_cut_that_goes_on_along_the_edge_of_its_hole():
    points = [(0, 0), (0, 3), (1, 3), (1, 1), (3, 1), (3, 3), (0, 3), (0, 4), (4, 4), (4, 0)]
    assert area_of(Polygon(points)) == pytest.approx(12)


def test_rounding_passes_over_vertices_that_are_no_corners():
    shape = Polygon([(0, 0), (0.5, 0), (1, 0), (1, 1), (0, 1)], rounding=0.5)
    assert area_of(shape) == pytest.approx(PI / 4)


def test_shapely_polygons_stand_wherever_a_shape_does():
    frame = shapely.box(-2, -2, 2, 2) - shapely.box(-1, -1, 1, 1)
    both = shapely.MultiPolygon([frame, shapely.box(0, 0, 0.5, 0.5).reverse()])
    assert area_of(both) == pytest.approx(12.25)
    mesh = scattering_mesh(frame, shapely.box(-3, -3, 3, 3), 1.0, inclusions=[both.geoms[1]])
    assert (area(mesh), area(mesh, "inclusion")) == pytest.approx((24, 0.25))
    shape = pickle.loads(pickle.dumps(Disk((0, 0), 3.0) - both))
    assert area_of(shape) == pytest.approx(9 * PI - 12.25)
    ours = Rectangle((-2, -2), (2, 2)) - Rectangle((-1, -1), (1, 1))
    fields = [scatter((body, Material(1.5)), 1.0, tolerance=1e-4) for body in (frame, ours)]
    assert fields[0].far_field(1.0) == pytest.approx(fields[1].far_field(1.0), rel=1e-3)
    with pytest.raises(TypeError, match="Screen"):
        scatter(shapely.LineString([(0, 0), (1, 0)]), 1.0)
    with pytest.raises(ValueError, match="make_valid"):
        area_of(shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)]))


def test_one_thread_draws_a_shape_while_another_waits_within_a_curve():
    is_inside, may_go_on = threading.Event(), threading.Event()

    def circle(t):
        if threading.current_thread().name.startswith("slow"):
            is_inside.set()
            assert may_go_on.wait(30)
        return np.array([np.cos(t), np.sin(t)])

    curve = Curve(circle)
    with ThreadPoolExecutor(1, "slow") as pool:
        slow = pool.submit(lambda: curve.geometry.area)
        is_inside.wait()
        assert Rectangle((0, 0), (1, 2)).geometry.area == 2
        may_go_on.set()
        assert slow.result() == pytest.approx(np.pi, rel=1e-3)
