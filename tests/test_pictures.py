"""What the pictures of a field hold."""

from itertools import combinations

import numpy as np
import pytest
from scipy.special import hankel1

import skfem_bspline as sb
from skfem_bspline import Layers, Material, PointSource, scatter
from skfem_bspline.numerics.tiles import on_grid

GOLD = Material.from_permittivity(-11.7 + 1.26j, "Hz")
GLASS = Layers([Material(), Material.from_permittivity(2.25, "Hz")], [0.0])
RED = 2 * np.pi / 633e-9


def frame(field):
    ax = field.plot(resolution=8)
    return np.transpose([ax.get_xlim(), ax.get_ylim()])


@pytest.mark.parametrize("background", [None, GLASS])
def test_the_frame_is_about_the_shapes_and_holds_the_sources(background):
    waves = [sb.PlaneWave(-1.0), PointSource((-9e-7, 4e-7))]
    wire = sb.Disk((0, 3e-8), 2e-8), GOLD
    lit, fed = map(frame, scatter(wire, RED, background=background, incident=waves, tolerance=1e-2))
    assert (lit[0] < [-2e-8, 1e-8]).all() and (lit[1] > [2e-8, 5e-8]).all() and np.ptp(lit) < 2e-7
    assert (fed[0] < [-9e-7, 1e-8]).all() and (fed[1] > [2e-8, 4e-7]).all() and np.ptp(fed) < 2e-6


def test_a_given_box_stays_the_frame_among_layers():
    box = np.array([(-3.0, -1.0), (3.0, 2.0)])
    found = frame(scatter(sb.Disk((0, 1), 0.2), 2.0, background=GLASS, box=box, tolerance=1e-2))
    assert (found[0] <= box[0]).all() and (found[1] >= box[1]).all()


def test_the_gradient_is_the_electric_field_and_its_scale_reaches_a_hot_spot():
    bare = scatter([], RED, background=GLASS, tolerance=1e-2)
    (image,) = bare.plot(gradient=True, box=((0, -2e-7), (1e-7, -1e-7)), resolution=3).images
    np.testing.assert_allclose(image.get_array(), 2 / (1 + 1.5))  # Fresnel's t for E

    dimer = [(sb.Disk((x, 0), 4e-8), GOLD) for x in (-4.1e-8, 4.1e-8)]
    field = scatter(dimer, RED, incident=sb.PlaneWave(np.pi / 2), tolerance=1e-2)
    (image,) = field.plot(gradient=True, resolution=201).images
    in_gap = np.linalg.norm(field.gradient([0, 0], total=True)) / RED
    assert in_gap > 10 and image.get_clim() == pytest.approx((0, in_gap), rel=0.1)


@pytest.mark.parametrize("unit", [1e-7, 3e-5, 2e-3, 1e5])
def test_labels_do_not_collide_in_any_unit(unit):
    source = PointSource((-5 * unit, 0), dipole=(1, 0))
    field = scatter(sb.Disk((0, 0), unit), 1 / unit, incident=source, tolerance=1e-2)
    ax = field.plot(resolution=20)
    ax.set_title("A title that is as wide as the picture below it")
    ax.figure.set_size_inches(4.5, 3.2)
    ax.figure.draw_without_rendering()
    texts = [ax.title]
    for axis in (ax.xaxis, ax.yaxis, ax.images[0].colorbar.ax.yaxis):
        low, high = axis.get_view_interval()
        shown = [t.label1 if t.label1.get_visible() else t.label2 for t in axis.get_major_ticks()]
        for place, label in zip(axis.get_majorticklocs(), shown):
            assert float(label.get_text().replace("\N{MINUS SIGN}", "-")) == pytest.approx(place)
            texts += [label] * bool(low <= place <= high)
        texts += [text for text in (axis.label, axis.offsetText) if text.get_text()]
    for first, second in combinations(texts, 2):
        assert not first.get_window_extent().overlaps(second.get_window_extent()), (first, second)


def test_the_pattern_of_a_source_is_drawn_with_it():
    field = scatter([], 2.0, incident=PointSource((0, 0), dipole=(1, 0)), tolerance=1e-2)
    angles, moduli = field.plot_far_field(total=True).lines[0].get_data()
    np.testing.assert_allclose(moduli, np.abs(np.cos(angles)) / np.sqrt(4 * np.pi), atol=1e-12)


@pytest.mark.parametrize("background", [None, sb.Layers([sb.Material(), sb.Material(1.5)], [-1.0])])
def test_pixels_beyond_the_mesh_have_four_digits(background):
    source, box = sb.PointSource((-4, 2)), ((-6, -5), (6, 5))
    options = {"background": background, "incident": source, "tolerance": 1e-2}
    field = sb.scatter(sb.Disk((0, 0), 0.7), 4.0, **options)
    pixels = field.plot(box=box, resolution=240).images[0].get_array().filled(np.nan)
    x = np.meshgrid(np.arange(-5.975, 6, 0.05)[::7], np.arange(-4.975, 5, 0.05)[::3])
    np.testing.assert_allclose(pixels[::3, ::7], field.total(x).real, atol=2e-5)


@pytest.mark.parametrize("gradient", [False, True])
def test_pixels_keep_the_evanescent_orders_of_a_fine_grating(gradient):
    field = sb.scatter(sb.Disk((0, 0), 0.05), 1.0, incident=sb.PlaneWave(-1.2), period=0.2)
    axes = field.plot(box=((-10, -10), (10, 10)), resolution=400, part="abs", gradient=gradient)
    x = np.array(np.meshgrid(*[np.arange(-9.975, 10, 0.05)] * 2))[:, 190:210]
    truth = np.linalg.norm(field.gradient(x, total=True), axis=0) if gradient else field.total(x)
    pixels = axes.images[0].get_array().filled(np.nan)[190:210]
    np.testing.assert_allclose(pixels, np.abs(truth), atol=2e-4)


def test_tiles_need_few_values_and_find_a_source():
    counts = []

    def wave(x):
        counts.append(x.shape[1])
        return hankel1(0, 3 * np.hypot(x[0] - 1.001, x[1]))[None]

    x = np.array(np.meshgrid(np.linspace(-6, 6, 500), np.linspace(-4, 4, 400)))
    values = on_grid(wave, x, np.zeros(x.shape[1:], dtype=int), 3.0, 1e-5)
    assert sum(counts) < x[0].size / 5
    np.testing.assert_allclose(values.ravel(), wave(x.reshape(2, -1))[0], atol=2e-5)
