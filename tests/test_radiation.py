"""The far field's ring and the outer contours, on splines that are exact waves and no solutions."""

import numpy as np
import pytest
from support import ANGLES, SMALL_PML

import skfem_bspline as sb
from skfem_bspline.helmholtz.closures.choice import closures_of
from skfem_bspline.helmholtz.incidence import Incidence
from skfem_bspline.helmholtz.problem import Problem
from skfem_bspline.helmholtz.radiation.mesh_field import MeshField
from skfem_bspline.media.incident import NO_WAVE

K, CENTER = 2.0, np.array([0.1, 0.4])
HOLE = sb.Disk(CENTER, 0.3)
BEYOND = np.array([[1.7, -2.5, 30.0], [0.2, 2.0, 4.0]])


def projected(wave, pml, **keywords):
    """Return the first closure of a domain around the hole, and a wave on its triangles."""
    background = keywords.get("background")
    heights = getattr(background, "heights", ())
    mesh = sb.scattering_mesh([HOLE], pml, 0.5, heights=heights)
    walls = {"obstacle": sb.SoundHard()}
    domain = Problem(mesh, pml=pml, degree=11, boundaries=walls, **keywords).domain(K)
    pieces = sb.SplineBasis(mesh, sb.ElementTriSpline(11, -1)).project(wave)
    field = MeshField(domain, pieces, Incidence(domain, NO_WAVE, K), None)
    return closures_of(domain)[0], field


def pattern(k, order, center, angles):
    """Return the far field of H_m(k r) exp(i m theta) around a centre."""
    delay = center @ [np.cos(angles), np.sin(angles)]
    phase = order * (angles - np.pi / 2) - np.pi / 4 - k * delay
    return np.sqrt(2 / (np.pi * k)) * np.exp(1j * phase)


@pytest.mark.parametrize("pml", [SMALL_PML, sb.RadialPML(1.6, 2.5)], ids=["box", "round"])
@pytest.mark.parametrize(("order", "index", "density"), [(0, 1.0, 1.0), (3, 1.4, 2.0)])
def test_a_cylindrical_wave(pml, order, index, density):
    wave = sb.HankelWave(K * index, order=order, center=CENTER)
    closure, field = projected(wave, pml, background=sb.Material(index, density))
    ring = closure.ring(field)
    np.testing.assert_allclose(ring.far_field(ANGLES), pattern(wave.k, order, CENTER, ANGLES), 1e-8)
    # The Wronskian of J_m and Y_m makes the power of any order 4 / (k density).
    assert -ring.inflow(field) == pytest.approx(4 / (K * density), rel=1e-8)
    squares = np.abs(ring.far_field(ring.directions())) ** 2
    assert squares.mean() == pytest.approx(2 / (np.pi * wave.k), rel=1e-8)
    outside = closure.continuation(field)
    np.testing.assert_allclose(outside(BEYOND, False)[0], wave(BEYOND), rtol=1e-7)
    np.testing.assert_allclose(outside(BEYOND, True), wave.gradient(BEYOND), rtol=1e-7)


@pytest.mark.parametrize(("ground", "sign"), [(sb.SoundHard(), 1), (sb.SoundSoft(), -1)])
def test_a_source_over_a_ground_has_the_far_field_of_its_image_too(ground, sign):
    image, angles = np.array([0.1, -1.4]), np.linspace(0.1, 3.0, 9)
    source, mirrored = (sb.HankelWave(K, center=center) for center in (CENTER, image))
    pml = sb.CartesianPML(((-1.6, -0.5), (1.6, 1.6)), ((-3, -0.5), (3, 3)))
    background = sb.Layers([sb.Material(), ground], [-0.5])
    closure, field = projected(lambda x: source(x) + sign * mirrored(x), pml, background=background)
    expected = pattern(K, 0, CENTER, angles) + sign * pattern(K, 0, image, angles)
    np.testing.assert_allclose(closure.ring(field).far_field(angles), expected, atol=1e-8)
    outside = closure.continuation(field)(BEYOND, False)[0]
    np.testing.assert_allclose(outside, source(BEYOND) + sign * mirrored(BEYOND), atol=1e-8)


def test_many_points_far_beyond_a_box_agree_with_the_series():
    disk = sb.Disk((0, 0), 1)
    field, series = sb.scatter(disk, 3.0, tolerance=1e-7), sb.DiskSeries(disk, 3.0)
    x = np.geomspace(1.5, 300, 2000) * np.array([np.cos(range(2000)), np.sin(range(2000))])
    assert isinstance(field.pml, sb.CartesianPML)
    np.testing.assert_allclose(field(x), series(x), atol=1e-7)
    np.testing.assert_allclose(field.gradient(x), series.gradient(x), atol=1e-6)
