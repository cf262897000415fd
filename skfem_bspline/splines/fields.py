"""Discrete fields whose Hessian is computed only if a form asks for it."""

from collections.abc import Callable

import numpy as np
from numpy import ndarray
from skfem import DiscreteField

from ..bernstein.evaluation import Derivative


class LazyField(DiscreteField):
    """A `DiscreteField` that takes a function for `hess`, and calls it on first use."""

    _hess: ndarray | Callable[[], ndarray] | None = None

    @property
    def hess(self) -> ndarray | None:
        if callable(self._hess):
            self._hess = self._hess()
        return self._hess

    @hess.setter
    def hess(self, value: ndarray | Callable[[], ndarray] | None) -> None:
        self._hess = value

    def __array_finalize__(self, source: ndarray | None) -> None:
        # scikit-fem's version reads `source.hess`, which would compute it for every view.
        is_lazy = isinstance(source, LazyField)
        super().__array_finalize__(np.empty(0) if is_lazy else source)
        if is_lazy:
            self.__dict__.update(source.__dict__)


def field_from(derivative: Callable[[Derivative], ndarray]) -> LazyField:
    """Return the field of a function that gives each derivative as (..., triangles, points)."""

    def hessian() -> ndarray:
        xx, xy, yy = derivative((0, 0)), derivative((0, 1)), derivative((1, 1))
        return np.moveaxis(np.array([[xx, xy], [xy, yy]]), (0, 1), (-4, -3))

    gradient = np.moveaxis(np.array([derivative((0,)), derivative((1,))]), 0, -3)
    return LazyField(value=derivative(()), grad=gradient, hess=hessian)
