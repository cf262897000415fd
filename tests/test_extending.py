"""A new condition, closure or study needs only what docs/method.md says."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
import skfem
from scipy.special import h1vp
from support import ANGLES, UNIT_DISK, far_error

import skfem_bspline as sb
from skfem_bspline.helmholtz.closures import choice
from skfem_bspline.helmholtz.closures.closure import Closure
from skfem_bspline.helmholtz.forms.modal import End
from skfem_bspline.media.conditions import Condition, OpenEnd, Robin
from skfem_bspline.studies.adaptive.loop import Round, refine


@dataclass(frozen=True)
class Pulsating(Condition):
    """The total field has this normal derivative."""

    slope: float

    def _law(self, wall):
        return Robin(wall, is_total=True, g=self.slope)


def test_a_new_condition_is_one_class():
    k, wave = 2.0, sb.PlaneWave(0.5)
    field = sb.scatter((UNIT_DISK, Pulsating(0.7)), k, incident=wave, tolerance=1e-6)
    rigid = sb.DiskSeries(UNIT_DISK, k, condition=sb.SoundHard(), incident=wave)
    monopole = -0.7 / (k * h1vp(0, k)) * np.sqrt(2 / (np.pi * k)) * np.exp(-0.25j * np.pi)
    assert far_error(field, rigid.far_field(ANGLES) + monopole) < 1e-6
    with pytest.raises(TypeError, match="A layer must be"):
        sb.Layers([sb.Material(), Pulsating(0.7)], [0.0])


def test_terms_that_the_load_would_not_know_are_refused():
    class Elastic(Robin):
        def matrix_terms(self, points, stiffness, damping):
            return {((), ()): stiffness}

    with pytest.raises(TypeError, match="overrides admittance"):
        Elastic("wall", is_total=True)


class Outlet(Condition):
    def _law(self, wall):
        return OpenEnd(wall)


class PlaneOutlet(Closure):
    """The end of a hard duct of unit width, exact for its plane mode: du/dn = i k mean(u)."""

    def __init__(self, domain):
        super().__init__(domain)
        (wall,) = domain.walls_with(Outlet)
        self.facets = self.outlets = wall.sides.facets
        self._end = End(domain, wall.sides, domain.degree)

    @classmethod
    def applies_to(cls, domain):
        return bool(domain.walls_with(Outlet))

    def matrices(self, k, wave):
        mean = self._end.moments(np.ones((1, *self._end.points.ds.shape)))
        return [self._end.matrix(1j * k * mean.T @ mean)]


def test_a_new_closure_is_one_class_and_its_entry(monkeypatch):
    mesh, x = skfem.MeshTri().refined(1).with_defaults(), np.array([[0.3, 0.9], [0.2, 0.6]])
    walls = {"left": sb.Dirichlet(1.0), "right": Outlet()}
    walls |= dict.fromkeys(["top", "bottom"], sb.SoundHard())
    with pytest.raises(ValueError, match="has no condition"):
        sb.solve_helmholtz(mesh, 2.0, boundaries=walls)
    monkeypatch.setattr(choice, "KINDS", [*choice.KINDS, PlaneOutlet])
    found = sb.sweep(mesh, [1.0, 2.0], lambda field: field(x), boundaries=walls)
    np.testing.assert_allclose(found, np.exp(1j * np.outer([1, 2], x[0])), rtol=1e-9)
    with pytest.raises(ValueError, match="nonlocal"):
        sb.resonances(mesh, near=2.0, boundaries=walls)


def rounds(errors, floor=0.0, end=None):
    trial = SimpleNamespace(floor=floor, worst_corner=None)
    for number, error in enumerate(errors):
        yield Round(trial, [number], error)
    if end:
        raise end


@pytest.mark.parametrize(
    ("study", "best", "reason"),
    [
        (rounds([1e-2, 1e-7], end=AssertionError), 1, None),
        (rounds([1e-2, 1e-3]), 1, "too slow"),
        (rounds([1e-2, 1e-3], end=MemoryError), 1, "does not fit in memory"),
        (rounds([1e-3, 9e-4, 2e-3, 1e-3, 1e-9]), 1, "no longer helps"),
        (rounds([1e-3, 1e-3, 1e-3, 1e-4, 1e-4, 1e-7]), 5, None),
        (rounds([1e-2, 2e-5, 1e-9], floor=1e-5), 1, "cannot follow a curve"),
        (rounds([1e-2, 1.2e-6, 7e-7], floor=5e-7), 2, None),
        (rounds([1e-3, np.nan]), 0, "too slow"),
        (rounds([np.nan]), 0, "too slow"),
    ],
)
def test_the_loop_keeps_the_best_round_and_says_why_it_stopped(study, best, reason):
    found, sentence = refine(study, 1e-6, 1e-11)
    assert found.fields == [best]
    assert sentence is None if reason is None else reason in sentence


@pytest.mark.parametrize(
    ("errors", "is_met"),
    [([np.inf, 2e-6, 1e-3, 3e-6], False), ([np.inf, 5e-6, np.inf, 2e-7], True)],
)
def test_of_rounds_that_are_compared_the_last_is_the_best(errors, is_met):
    found, sentence = refine(rounds(errors, floor=1e-7), 1e-6, 1e-12, are_compared=True)
    assert found.fields == [3] and (sentence is None) == is_met


def test_the_loop_raises_if_not_even_one_round_fits():
    with pytest.raises(MemoryError):
        refine(rounds([], end=MemoryError), 1e-6, 1e-11)


@pytest.mark.parametrize("function", [sb.solve_helmholtz, sb.scatter])
def test_a_misspelt_keyword_is_named(function):
    subject = UNIT_DISK if function is sb.scatter else skfem.MeshTri()
    with pytest.raises(
        TypeError, match=f"{function.__name__} has no keyword smoothnes=.*smoothness"
    ):
        function(subject, 1.0, smoothnes=0)
