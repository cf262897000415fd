"""Forms that are given by their coefficients, so that they need not be probed for them."""

from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np
from numpy import ndarray
from skfem import BilinearForm, DiscreteField, LinearForm

from ...bernstein.evaluation import Derivative

Coefficient = ndarray | complex
"""Values that broadcast to the shape (elements, points)."""
Terms = Mapping[tuple[Derivative, ...], Coefficient]
"""The coefficient of each derivative of v, as (a,), or of each pair on v and u, as (a, b)."""


class Where(Protocol):
    """The members of scikit-fem's `w` that a function for a form's coefficients may read."""

    @property
    def x(self) -> ndarray:
        """The quadrature points; on cells, those of one batch."""

    @property
    def idx(self) -> tuple[int, int]:
        """For a form on both sides of facets, the sides of u and of v."""


def dimension_of(w: Where) -> int:
    """Return the dimension of the mesh; on a batch of cells, without computing the points."""
    return getattr(w, "dim", 0) or len(w.x)


class GivenTerms:
    """The function of a form sum C(x) (D_a v) (D_b u), or sum C(x) D_a v, for scalar elements.

    `terms` takes `w` to the coefficients C. Our assembly reads them directly. scikit-fem's calls
    this object for each pair of basis functions, so C is cached in `w`; on that path only values
    and first derivatives are supported.
    """

    def __init__(self, terms: Callable[[Where], Terms], name: str, is_thread_safe: bool) -> None:
        self.terms, self.__name__, self.is_thread_safe = terms, name, is_thread_safe

    def __call__(self, *arguments: DiscreteField) -> ndarray:
        *functions, w = arguments
        key = f"_{self.__name__}_{id(self)}"
        if key not in w:
            w[key] = self.terms(w)
        total = np.zeros(functions[0].shape)
        for derivatives, term in w[key].items():
            for function, derivative in zip(functions[::-1], derivatives):
                term = term * (function.grad[derivative[0]] if derivative else np.asarray(function))
            total = total + term
        return total


def bilinear_form(
    terms: Callable[[Where], Terms], name: str, *, is_thread_safe: bool = True
) -> BilinearForm:
    """Return the complex bilinear form with these coefficients.

    Pass `is_thread_safe=False` if `terms` calls a user's function: it then stays in this thread.
    """
    form = BilinearForm(GivenTerms(terms, name, is_thread_safe), dtype=np.complex128)
    form.nargs = 3
    return form


def linear_form(terms: Callable[[Where], Terms], name: str) -> LinearForm:
    """Return the complex load with these coefficients."""
    form = LinearForm(GivenTerms(terms, name, False), dtype=np.complex128)
    form.nargs = 2
    return form
