"""The resonances of gratings."""

import numpy as np
import pytest
from scipy import optimize
from slabs import slab_indices

import skfem_bspline as sb
from skfem_bspline import Layers, Material, resonances

SLAB = Layers([Material(), Material(2.0), Material()], [1, 0])
QUICK = {"period": 0.5, "tolerance": 1e-5, "smoothness": 0}


def test_a_slab_has_its_fabry_perot_poles():
    slab = sb.Rectangle((0, 0), (0.5, 1)), Material(2.0)
    found, modes = resonances(slab, near=3 - 0.5j, count=2, **QUICK)
    np.testing.assert_allclose(found, (np.pi * np.array([2, 1]) - 1j * np.log(3)) / 2, rtol=1e-7)
    above = modes[0]([[0.1, 3.3], [1.0, 4.0]])
    assert above[1] / above[0] == pytest.approx(np.exp(3j * found[0]), rel=1e-5)


def test_its_poles_at_an_angle_with_a_dispersive_index_on_a_mesh():
    def mismatch(k):
        inner, outer = np.sqrt((2 + 0.05 * k) ** 2 * k**2 - 1), np.sqrt(k**2 - 1)
        return np.exp(1j * inner) * (inner - outer) / (inner + outer) - 1

    cell = sb.Rectangle((0, -0.3), (0.5, 1.3))
    mesh = sb.scattering_mesh([], cell, 0.5, periodic=[0], heights=[1, 0])
    slab = Layers([Material(), lambda k: Material(2 + 0.05 * k), Material()], [1, 0])
    options = {"period": 0.5, "bloch": 1.0, "background": slab, "degree": 8, "smoothness": 0}
    (k,), (mode,) = resonances(mesh, near=3 - 0.5j, count=1, **options)
    assert k == pytest.approx(optimize.newton(mismatch, 3 - 0.5j, tol=1e-13), rel=1e-8)
    assert mode([2.2, 0.1]) / mode([0.1, 0.1]) == pytest.approx(np.exp(2.1j), rel=1e-6)


def test_a_mode_below_the_light_line_is_real_without_a_warning():
    (k,), _ = resonances([], near=1.8, count=1, bloch=3.0, background=SLAB, **QUICK)
    assert k.real * slab_indices(k.real, 1.0, 2.0, 1.0)[0] == pytest.approx(3, rel=1e-7)
    assert abs(k.imag) < 1e-10


def test_a_guided_mode_filter_has_the_pole_of_its_spectrum():
    """Near a pole, the reflected amplitude is a + b / (k - pole), so three values give the pole."""
    film = Layers([Material(), Material(2.0), Material(1.45)], [0, -0.3])
    tooth = sb.Rectangle((0, 0), (0.5, 0.05)), Material(2.0)
    options = {"period": 1.0, "background": film, "tolerance": 1e-4, "smoothness": 0}
    (pole,), _ = resonances(tooth, near=3.7, count=1, bloch=0.2, **options)
    k = pole.real + pole.imag * np.array([-0.5, 0, 0.5])
    fields = [
        sb.scatter(tooth, q, incident=sb.PlaneWave(-np.arccos(0.2 / q)), **options) for q in k
    ]
    r = np.array([field.amplitudes().reflected[0] for field in fields])
    fitted = np.linalg.solve(np.transpose([r, k, k**0]), r * k)[0]
    assert -pole.real / (2 * pole.imag) > 1000 and abs(fitted - pole) < 0.02 * abs(pole.imag)


def test_a_pole_that_clings_to_an_anomaly_is_found():
    film = Layers([Material(), Material.from_permittivity(2.25, "Hz"), Material()], [0.05, 0])
    options = QUICK | {"period": 1.0, "bloch": 2.0, "background": film}
    (k,), _ = resonances([], near=1.9, count=1, **options)
    assert k.real * slab_indices(k.real, 0.05, 1.5, 1.0, True)[0] == pytest.approx(2, rel=1e-8)
    assert 1.999 < k.real < 2


def test_bad_bloch_wavenumbers():
    with pytest.raises(ValueError, match="needs period="):
        resonances(sb.Disk((0, 0), 1), near=1.0, bloch=0.3)
    with pytest.raises(ValueError, match="one finite real"):
        resonances(sb.Disk((0, 0), 1), near=1.0, period=3.0, bloch=0.3j)
