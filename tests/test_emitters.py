"""Dipoles, and the patterns and the powers of point sources in backgrounds."""

import numpy as np
import pytest
from half_space import fresnel, path, vertical
from support import misfit

import skfem_bspline as sb
from skfem_bspline import Layers, Material, PointSource, scatter

K, AIR = 2.0, Material()
UPWARD = np.linspace(0.05, np.pi - 0.05, 15)
BACKGROUNDS = {
    "water": Material(1.3, 2.0),
    "crystal": Material(1.2, [[2.0, 0.5], [0.5, 1.0]]),
    "film": Layers([AIR, Material(2.0, 4.0), Material(1.5 + 0.1j)], [0.0, -0.5]),
    "ground": Layers([AIR, sb.Impedance(0.3 - 0.2j)], [-0.4]),
}


def alone(background, wave):
    return scatter([], K, background=background, incident=wave, tolerance=1e-2)


@pytest.mark.parametrize("name", BACKGROUNDS)
@pytest.mark.parametrize("height", [0.3, -0.2])
def test_a_dipole_is_the_derivative_of_a_monopole_by_its_position(name, height):
    position, moment, step = np.array([0.1, height]), np.array([0.6, -0.8j]), 1e-5
    pair = sum(
        sign * p / (2 * step) * PointSource(position + sign * step * axis)
        for p, axis in zip(moment, np.eye(2))
        for sign in (1, -1)
    )
    dipole, difference = alone(BACKGROUNDS[name], [PointSource(position, dipole=moment), pair])
    x = np.array([[0.1, 0.1, -0.7, 0.6, 9.0], [0.9, -0.35, height, 0.1, 4.0]])
    assert misfit(dipole.total(x), difference.total(x)) < 1e-8
    assert misfit(dipole.gradient(x, total=True), difference.gradient(x, total=True)) < 1e-7
    assert misfit(*(field.far_field(UPWARD, total=True) for field in (dipole, difference))) < 1e-8


@pytest.mark.parametrize("below", [(1.5, 1.0), (1.5, 2.25), (np.sqrt(-9 + 1j), -9 + 1j)])
@pytest.mark.parametrize("weights", [(1, 0, 0), (0, 1, 0), (0, 0, 1), (2j, 0.3, 1 + 1j)])
def test_pattern_and_power_over_a_half_space_by_fresnels_formula(below, weights):
    height, (m, px, py), reflection = 0.1, weights, fresnel(K, below)
    wave = m * PointSource((0, height)) + PointSource((0, height), dipole=(px, py))
    field = alone(Layers([AIR, Material(*below)], [0.0]), wave)

    xi, beta = K * np.cos(UPWARD), K * np.sin(UPWARD)
    direct = (m - 1j * xi * px - 1j * beta * py) * np.exp(-1j * beta * height)
    mirrored = (m - 1j * xi * px + 1j * beta * py) * np.exp(1j * beta * height)
    pattern = np.sqrt(1j / (8 * np.pi * K)) * (direct + reflection(xi) * mirrored)
    assert misfit(field.far_field(UPWARD, total=True), pattern) < 1e-10
    assert not field.far_field(UPWARD).any()

    xi, steps = path(K, 40 / height)
    beta = vertical(K, xi)
    sent, received = (
        m - 1j * xi * px + 1j * beta * py,
        np.conj(weights) @ [xi**0, 1j * xi, 1j * beta],
    )
    echo = 0.25j / np.pi * (sent * received * reflection(xi) * np.exp(2j * beta * height) / beta)
    free = abs(m) ** 2 / (4 * K) + K * (abs(px) ** 2 + abs(py) ** 2) / 8
    assert field.emitted_power() == pytest.approx(free + (echo @ steps).imag / K, rel=1e-9)


@pytest.mark.parametrize("name", BACKGROUNDS)
def test_sources_emit_what_flows_out_around_them(name):
    wave = PointSource((0, 0.3), dipole=(1, 1j)) + 2j * PointSource((0.3, 0.4))
    field = alone(BACKGROUNDS[name], wave)
    loop = [(-0.2, 0.1), (0.5, 0.1), (0.5, 0.7), (-0.2, 0.7), (-0.2, 0.1)]
    assert field.emitted_power() == pytest.approx(field.flux(loop), rel=1e-9)


def test_a_monopole_in_a_lossy_medium_or_on_a_lossy_ground_has_a_power():
    lossy = Material(1.5 + 0.4j)
    whole, split = (alone(b, PointSource((0, 0))) for b in (lossy, Layers([lossy] * 2, [0.2])))
    power = (1 - 2 * np.angle(1.5 + 0.4j) / np.pi) / (4 * K)
    assert [whole.emitted_power(), split.emitted_power()] == pytest.approx([power] * 2, rel=1e-9)
    on, above = (alone(BACKGROUNDS["ground"], PointSource((0, y - 0.4))) for y in (0, 1e-9))
    assert on.emitted_power() == pytest.approx(above.emitted_power(), rel=1e-6)


@pytest.mark.parametrize(
    ("background", "source"),
    [
        (Material(1.5 + 0.1j), PointSource((0, 0), dipole=(1, 0))),
        (Material(1.5, 2 + 0.1j), PointSource((0, 0))),
        (BACKGROUNDS["film"], PointSource((0, -0.5), dipole=(1, 0))),
        (BACKGROUNDS["ground"], PointSource((0, -0.4), dipole=(1, 0))),
    ],
)
def test_an_infinite_power_is_refused(background, source):
    with pytest.raises(ValueError, match="infinite power.*gap"):
        alone(background, source).emitted_power()


def test_bad_dipoles_and_no_source():
    for moment in (1.0, (1, 0, 0), ("a", "b"), (np.nan, 0), ((1, 0), 1)):
        with pytest.raises(ValueError, match="dipole must be a pair"):
            PointSource((0, 0), dipole=moment)
    with pytest.raises(ValueError, match="has none"):
        alone(AIR, sb.PlaneWave()).emitted_power()
