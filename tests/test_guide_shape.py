"""The strip around a path."""

import pickle

import numpy as np
import pytest
from scipy.integrate import quad
from support import area

import skfem_bspline as sb
from skfem_bspline import Guide


def circle(t):
    return np.array([np.cos(2 * np.pi * t), np.sin(2 * np.pi * t)])


def s_bend(t):
    return np.array([4 * t, np.cos(np.pi * t)])


def hook(t):
    """A line of the length 1, and then a half turn of the radius 1 / pi."""
    turn = 2 * np.pi * np.maximum(t - 0.5, 0)
    return np.array([np.minimum(2 * t, 1) + np.sin(turn) / np.pi, (1 - np.cos(turn)) / np.pi])


@pytest.mark.parametrize(
    ("path", "length"),
    [
        ([(0, 0), (3, 4)], 5),
        ([(0, 0), (1, 0), (2, 0), (2, 1), (5, 5)], 8),
        ([(0, 0), (2, 0), (2, 1), (0, 1), (0, 0)], 6),
        (circle, 2 * np.pi),
        (lambda t: circle(-t), 2 * np.pi),
        (s_bend, quad(lambda t: np.hypot(4, np.pi * np.sin(np.pi * t)), 0, 1)[0]),
        (hook, 2),
    ],
)
def test_its_area_is_the_width_times_the_length(path, length):
    mesh = sb.scattering_mesh([], Guide(path, 0.3), 0.3, grading=0)
    assert area(mesh) == pytest.approx(0.3 * length, rel=1e-9)


def test_ends_that_run_along_an_axis_do_so_exactly():
    guide = pickle.loads(pickle.dumps(Guide(s_bend, 0.5, name="core")))
    assert guide.outline[0].min() == 0 and guide.outline[0].max() == 4 and guide.name == "core"
    assert guide.contains([[0.01, 0.01, 2], [1.24, 1.26, 0]]).tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("path", "width", "message"),
    [
        (circle, 2.1, "too wide for the bend"),
        ([(0, 0), (2, 0), (2, 0.1), (0, 0.1)], 0.3, "too wide for the bend"),
        ([(0, 0), (2, 0), (1, 0)], 0.3, "too wide for the bend"),
        ([(0, 0), (2, 0), (2, 1), (1, 1), (1, -1)], 0.3, "overlaps itself"),
        (lambda t: np.array([t, np.abs(t**2 - 0.25)]), 0.01, "has a corner at"),
        ([(0, 0), (0, 0)], 0.3, "two different points"),
        (circle, -1.0, "The width"),
    ],
)
def test_bad_guides_name_their_cause(path, width, message):
    with pytest.raises(ValueError, match=message):
        Guide(path, width)
