"""The geometry of `MeshTetCurved`, against volumes, areas and scikit-fem's own quadratic mesh."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import skfem
from solids import ball, cube, cylinder

from skfem_bspline import MeshTetCurved
from skfem_bspline.bernstein.quadrature import simplex_quadrature
from skfem_bspline.meshing.geometry import geometry_of
from skfem_bspline.meshing.topology import find_facets

P1 = skfem.ElementTetP1()


def volume(mesh, cells=None):
    return skfem.Basis(mesh, P1, quadrature=simplex_quadrature(9, 3), elements=cells).dx.sum()


def surface(mesh, facets=None):
    return skfem.FacetBasis(mesh, P1, intorder=12, facets=facets)


def test_a_ball_has_its_volume_area_and_normals():
    mesh = ball(0.5, 8)
    sphere = surface(mesh)
    assert volume(mesh) == pytest.approx(4 * np.pi / 3, rel=1e-7)
    assert sphere.dx.sum() == pytest.approx(4 * np.pi, rel=1e-7)
    np.testing.assert_allclose(sphere.normals, sphere.global_coordinates(), atol=1e-3)


def test_neighbours_agree_on_the_faces_between_them():
    mesh = ball(0.6, 5)
    inner = np.flatnonzero(mesh.f2t[1] >= 0)
    assert np.isin(inner, mesh.mapping().curved_facets).any()
    x = mesh.mapping().G(simplex_quadrature(4, 2)[0], inner)
    for cells in mesh.f2t[:, inner]:
        X = mesh.mapping().invF(x, cells)
        least = np.minimum(X.min(axis=0), 1 - X.sum(axis=0))
        np.testing.assert_allclose(least, 0, atol=1e-12)


def test_a_quadratic_mesh_keeps_the_map_of_scikit_fem():
    quadratic = skfem.MeshTet2.init_ball(1).morphed(lambda x: x[0] + 0.2 * x[1] ** 2)
    X = simplex_quadrature(3, 3)[0]
    for mapping in geometry_of(quadratic), MeshTetCurved.from_mesh(quadratic).mapping():
        np.testing.assert_allclose(mapping.F(X), quadratic.mapping().F(X), atol=1e-14)
        np.testing.assert_allclose(mapping.invDF(X), quadratic.mapping().invDF(X), atol=1e-12)


def test_facets_are_those_of_scikit_fem_and_are_found_by_their_vertices():
    mesh = cube(0.5)
    plain = skfem.MeshTet(mesh.p, mesh.t)
    assert np.array_equal(mesh.facets, plain.facets) and np.array_equal(mesh.t2f, plain.t2f)
    triples = np.random.default_rng(0).integers(mesh.nvertices, size=(3, 3000))
    known = {tuple(vertices): facet for facet, vertices in enumerate(plain.facets.T.tolist())}
    triples = np.hstack([triples, mesh.facets[[2, 0, 1]]])
    truth = [known.get(tuple(sorted(vertices)), -1) for vertices in triples.T.tolist()]
    assert find_facets(mesh, triples).tolist() == truth


@pytest.mark.parametrize("is_adaptive", [False, True])
def test_refining_keeps_the_faces_and_the_groups(is_adaptive):
    mesh = cylinder(0.7, 5).with_subdomains({"half": lambda x: x[0] > 0})
    mesh = mesh.with_boundaries({"around": mesh.facets_around("half")})
    fine = mesh
    for _ in range(3 if is_adaptive else 1):
        fine = fine.refined(fine.elements_satisfying(lambda x: x[1] > 0.3) if is_adaptive else 1)
    assert fine.nelements > 2 * mesh.nelements
    geometry_of(fine)
    assert volume(fine, "half") == pytest.approx(volume(mesh, "half"), rel=1e-8)
    for name in "mantle", "lid", None:  # hanging nodes would add to the whole boundary
        assert surface(fine, name).dx.sum() == pytest.approx(surface(mesh, name).dx.sum(), rel=1e-8)
    flux = skfem.Functional(lambda w: w.x[0] * w.n[0]).assemble(surface(fine, "around"))
    assert flux == pytest.approx(volume(mesh, "half"), rel=1e-8)


def test_a_curved_inner_face_without_a_name_is_kept():
    plain = skfem.MeshTet2.from_mesh(skfem.MeshTet().refined(1))
    mesh = MeshTetCurved.from_mesh(plain.morphed(lambda x: x[0] + x[0] * (1 - x[0]) * x[1] / 3))
    left = mesh.elements_satisfying(lambda x: x[0] < 0.55)
    assert volume(mesh, left) > 0.53
    for same in mesh.refined(np.empty(0, dtype=int)), mesh.translated(0 * mesh.p):
        np.testing.assert_allclose(
            same.mapping().F(np.full((3, 1), 0.25)),
            mesh.mapping().F(np.full((3, 1), 0.25)),
            atol=1e-14,
        )
    children = (left + mesh.nelements * np.arange(8)[:, None]).ravel()
    assert volume(mesh.refined(), children) == pytest.approx(volume(mesh, left), rel=1e-12)


def test_repeated_refinement_keeps_the_shapes_of_the_cells():
    def flatness(mesh):
        return (mesh.params() ** 3 / mesh.mapping().volumes).max()

    meshes = [MeshTetCurved()]
    for _ in range(30):
        meshes.append(meshes[-1].refined(np.flatnonzero((meshes[-1].t == 0).any(axis=0))))
    assert meshes[-1].params().min() < 0.01
    assert flatness(meshes[-1]) < 1.01 * max(map(flatness, meshes[:12]))
    assert flatness(meshes[0].refined(4)) < 1.01 * flatness(meshes[0].refined(2))


def test_moved_meshes_keep_their_faces():
    mesh = ball(0.6, 4)
    whole = volume(mesh)
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    for moved, factor in [
        (mesh.scaled(2), 8),
        (mesh.scaled((1, 2, 3)).translated((5, 0, 1)), 6),
        (mesh.mirrored((1, 1, 0), (3, 0, 0)), 1),
        (mesh.morphed(lambda x: 2 * x[0] + x[2]), 2),
        (mesh.translated(2 * turn @ mesh.p - mesh.p), 8),
        (mesh.smoothed(), 1),
        (mesh + ball(0.6, 3).translated((3, 0, 0)), 1 + volume(ball(0.6, 3)) / whole),
    ]:
        assert volume(moved) == pytest.approx(factor * whole, rel=1e-10)
    upper = mesh.elements_satisfying(lambda x: x[2] > 0)
    assert volume(mesh.restrict(upper)) == pytest.approx(volume(mesh, upper), rel=1e-12)


def test_stored_meshes_come_back_whole(tmp_path):
    mesh = cylinder(0.7, 5).with_subdomains({"half": lambda x: x[0] > 0})
    mesh = mesh.with_boundaries({"around": mesh.facets_around("half")})
    mesh.save_npz(tmp_path / "mesh.npz")
    for back in (
        MeshTetCurved.load_npz(tmp_path / "mesh.npz"),
        MeshTetCurved.from_dict(mesh.to_dict()),
        pickle.loads(pickle.dumps(mesh)),
    ):
        assert volume(back, "half") == volume(mesh, "half")
        assert np.array_equal(back.boundaries["mantle"], mesh.boundaries["mantle"])
        assert np.array_equal(back.boundaries["around"].ori, mesh.boundaries["around"].ori)
    mesh.save(tmp_path / "mesh.vtk")
    assert volume(skfem.Mesh.load(tmp_path / "mesh.vtk")) == pytest.approx(np.pi, rel=2e-3)


def test_points_are_found_up_to_the_curved_faces():
    mesh = ball(0.6, 6)
    x = np.random.default_rng(0).normal(size=(3, 500))
    x /= np.linalg.norm(x, axis=0)
    X = mesh.mapping().invF(0.9999 * x[..., None], mesh.element_finder()(*0.9999 * x))
    assert X.min() > -1e-9 and X.sum(axis=0).max() < 1 + 1e-9
    with pytest.raises(ValueError, match=r"\(0, 0.6, 0.801\) is outside"):
        mesh.element_finder()(0, 0.6, 0.801)


def test_bad_cells_are_named_with_their_place():
    points = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, -1.0]]).T.copy()
    cells = np.array([[0, 1, 2, 3], [0, 1, 2, 4]]).T
    for apex, message in [
        ((1, 1, 0), r"Tetrahedron 1 at \(0.5, 0.5, 0\) is flat"),
        ((0.1, 0.1, 0.2), r"Tetrahedron \d at \(.*\) overlaps .* inverted"),
    ]:
        points[:, 4] = apex
        with pytest.raises(ValueError, match=message):
            geometry_of(skfem.MeshTet(points, cells))
    quadratic = skfem.MeshTet2.from_mesh(skfem.MeshTet.init_refdom())
    nodes = quadratic.p.copy()
    nodes[:, 4] += 0.6
    with pytest.raises(ValueError, match=r"Tetrahedron 0 at \(0.25, 0.25, 0.25\) folds over"):
        geometry_of(replace(quadratic, doflocs=nodes))
    with pytest.raises(ValueError, match="from_mesh"):
        geometry_of(skfem.MeshTet2().restrict(np.arange(2)))
    with pytest.raises(TypeError, match="to_meshtet"):
        geometry_of(skfem.MeshHex())
    with pytest.raises(ValueError, match="patches must have the shape"):
        MeshTetCurved(patches=np.ones((3, 2, 7)))
