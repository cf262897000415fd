"""The transfer matrices and the Sommerfeld integrals, without any mesh."""

import numpy as np
import pytest
from half_space import fresnel, point_source, vertical
from scipy.optimize import brentq
from scipy.special import hankel1

from skfem_bspline import Impedance, Layers, Material, SoundHard, SoundSoft
from skfem_bspline.media.background import BOTTOM, TOP
from skfem_bspline.media.equivalent_sources import EquivalentSources
from skfem_bspline.media.layers import background_at
from skfem_bspline.media.stratified.guided_modes import backward_waves, largest_wavenumber
from skfem_bspline.media.stratified.plane_wave_sums import PlaneWaveSum
from skfem_bspline.media.stratified.sommerfeld import SommerfeldIntegral
from skfem_bspline.media.stratified.transfer_matrix import Profiles

K, AIR = 2.0, Material()
XI = K * np.array([0.0, 0.5, 0.99, 1.2, 7.0])
"""Three waves that travel in air, and two that are evanescent."""


def stack(media, heights):
    return background_at(Layers(media, heights), K)


def reflection(profiles):
    """Return r in exp(-i beta y) + r exp(i beta y), for a top interface at y = 0."""
    return profiles.response(TOP, np.zeros(1), 0)[0, 0] - 1


@pytest.mark.parametrize("film", [(2.0, 1.0), (2.0 + 0.3j, 3.0), (0.2 + 3.4j, -11.5 + 1.4j)])
def test_a_film_reflects_and_transmits_as_airy_says(film):
    thickness, glass = 0.37, (1.5, 2.25)
    profiles = Profiles(stack([AIR, Material(*film), Material(*glass)], [0, -thickness]), K, XI)
    Y = [vertical(K * index, XI) / density for index, density in ((1, 1), film, glass)]
    upper, lower = ((Y[i] - Y[i + 1]) / (Y[i] + Y[i + 1]) for i in (0, 1))
    across = np.exp(1j * vertical(K * film[0], XI) * thickness)
    echoes = 1 + upper * lower * across**2
    np.testing.assert_allclose(reflection(profiles), (upper + lower * across**2) / echoes, 1e-12)
    value, slope = profiles.response(TOP, np.array([-thickness]), 2)[:, 0]
    np.testing.assert_allclose(value, (1 + upper) * (1 + lower) * across / echoes, 1e-12)
    np.testing.assert_allclose(slope, -1j * vertical(K * glass[0], XI) * value, 1e-12)


@pytest.mark.parametrize(
    ("ground", "beta"), [(SoundHard(), 0), (Impedance(0.3 - 0.2j), 0.3 - 0.2j), (SoundSoft(), 1e30)]
)
def test_a_ground_and_a_ceiling_reflect_by_their_impedance(ground, beta):
    expected = (vertical(K, XI) - K * beta) / (vertical(K, XI) + K * beta)
    np.testing.assert_allclose(reflection(Profiles(stack([AIR, ground], [0]), K, XI)), expected)
    under_ceiling = Profiles(stack([ground, AIR], [0]), K, XI).response(BOTTOM, np.zeros(1), 1)
    np.testing.assert_allclose(under_ceiling[0, 0] - 1, expected)


@pytest.mark.parametrize("seed", range(4))
def test_a_lossless_stack_keeps_the_power_and_is_reciprocal(seed):
    rng, xi = np.random.default_rng(seed), XI[:3]
    media = [AIR, *(Material(*rng.uniform(0.5, 3, 2)) for _ in range(12)), Material(1.5, 2.0)]
    heights = -np.append(0, np.cumsum(rng.uniform(0.05, 2, 12)))
    profiles = Profiles(stack(media, heights), K, xi)
    above, below = vertical(K, xi), vertical(1.5 * K, xi)
    down = profiles.response(TOP, heights[-1:], 13)[0, 0]
    np.testing.assert_allclose(
        abs(reflection(profiles)) ** 2 + abs(down) ** 2 * below / 2 / above, 1
    )
    up = profiles.response(BOTTOM, heights[:1], 0)[0, 0] * np.exp(-1j * below * heights[-1])
    np.testing.assert_allclose(up * above, down * below / 2, rtol=1e-11)


def test_a_thick_metal_and_a_grazing_wave_keep_their_digits():
    metal = (0.2 + 3.4j, -11.5 + 1.4j)
    thick = Profiles(stack([AIR, Material(*metal), AIR], [0, -1e4]), K, XI)
    np.testing.assert_allclose(reflection(thick), fresnel(K, metal)(XI), rtol=1e-11)
    # In xi, an angle of 1e-9 is lost altogether.
    grazing = Profiles.arriving(stack([AIR, Material(1.5)], [0]), K, TOP, np.array([-1e-9]))
    on_surface = grazing.response(TOP, np.zeros(1), 1)[0, 0]
    np.testing.assert_allclose(on_surface, 2e-9 / (1e-9 + np.sqrt(1.25)), rtol=1e-12)


def test_the_wronskian_vanishes_at_the_mode_of_a_slab():
    def dispersion(xi):
        inside, decay = np.sqrt(4 * K**2 - xi**2), np.sqrt(xi**2 - K**2)
        return inside * np.tan(inside * 0.2) - decay

    mode, slab = (
        brentq(dispersion, K, 2 * K, xtol=1e-15),
        stack([AIR, Material(2.0), AIR], [0, -0.4]),
    )
    at_mode, beside = np.abs(Profiles(slab, K, np.array([mode, 1.01 * mode])).wronskian[0])
    assert at_mode < 1e-12 * beside and mode < largest_wavenumber(slab, K)


def test_backward_waves_solve_the_dispersion_relation_of_a_film():
    eps, thickness = -1.3 + 0.05j, 0.05
    film = stack([AIR, Material.from_permittivity(eps, "Hz"), AIR], [0, -thickness])
    xi = backward_waves(film, K)
    inside, outside = np.sqrt(xi**2 - eps * K**2), np.sqrt(xi**2 - K**2)
    ratio, tanh = -eps * outside / inside, np.tanh(inside * thickness / 2)
    assert len(xi) and (xi.imag < 0).all()
    assert np.minimum(abs(ratio - tanh), abs(ratio * tanh - 1)).max() < 1e-4


def free_field(x, y, weights):
    """Return the field of monopoles and dipoles in air, and its gradient by differences."""

    def value(x):
        offsets = x[:, :, None] - y[:, None]
        r = np.hypot(*offsets)
        radial = (offsets * weights[1:, None]).sum(axis=0) / r
        return 0.25j * (weights[0] * hankel1(0, K * r) + K * radial * hankel1(1, K * r)).sum(axis=1)

    steps, stencil = 1e-3 * np.array([-2, -1, 1, 2]), np.array([1, -8, 8, -1]) / 12e-3
    slopes = [stencil @ [value(x + h * e[:, None]) for h in steps] for e in np.eye(2)]
    return np.array([value(x), *slopes])


@pytest.mark.parametrize(("below", "image"), [(AIR, 0), (SoundHard(), 1), (SoundSoft(), -1)])
@pytest.mark.parametrize("count", [1, 6])
def test_sources_radiate_as_they_do_with_their_images(below, image, count):
    rng = np.random.default_rng(count)
    y = np.array([rng.uniform(-0.5, 0.5, count), np.sort(rng.uniform(0.3, 0.8, count))])
    weights = rng.normal(size=(3, count)) + 1j * rng.normal(size=(3, count))
    sources = EquivalentSources(y, np.zeros(count, dtype=int), weights)
    # Beside the sources, right above and below them, on the interface, and far away.
    x = np.array([[1.0, -0.9, 0.1, 0.0, 2.0, 60.0, -3.0], [0.5, 0.6, 1.3, 0.05, 0.0, 0.5, 40.0]])
    mirrored = free_field(x, y * [[1], [-1]], weights * [[1], [1], [-1]])
    found = SommerfeldIntegral(stack([AIR, below], [0]), K, sources).at(x, 0)
    np.testing.assert_allclose(found, free_field(x, y, weights) + image * mirrored, 1e-8, 1e-9)


@pytest.mark.parametrize("below", [(1.5, 1.0), (0.2 + 3.4j, -11.5 + 1.4j)])
def test_a_source_over_a_half_space_and_its_reciprocal(below):
    def field(position, stratum, x, listener_stratum):
        source = EquivalentSources(position[:, None], np.array([stratum]), np.eye(3, 1))
        return SommerfeldIntegral(background, K, source).at(x, listener_stratum)[0]

    background, above, under = stack([AIR, Material(*below)], [0]), np.r_[0, 0.3], np.r_[1, -0.2]
    x = np.array([[0.0, 0.7, -5.0], [0.1, 0.3, 1.0]])
    np.testing.assert_allclose(
        field(above, 0, x, 0), point_source(K, fresnel(K, below), above, x), rtol=1e-9
    )
    there, back = field(above, 0, under[:, None], 1), field(under, 1, above[:, None], 0)
    np.testing.assert_allclose(there, back, rtol=1e-10)


def test_a_sum_of_plane_waves_is_interpolated_to_rounding():
    rng = np.random.default_rng(0)
    xi, beta, weights = rng.uniform(-20, 20, (3, 50))
    x = rng.uniform(-3, 3, (2, 3000))

    def profiles(y):
        return np.exp(1j * np.outer(y, beta)) * np.array([[beta**0], [1j * beta]])

    waves = weights * np.exp(1j * (np.outer(x[0], xi) + np.outer(x[1], beta)))
    expected = np.array([xi**0, 1j * xi, 1j * beta]) @ waves.T
    found = PlaneWaveSum(xi, weights).at(x, profiles)
    np.testing.assert_allclose(found, expected, atol=1e-12 * np.abs(expected).max())
