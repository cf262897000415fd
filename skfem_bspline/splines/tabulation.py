"""Tabulating an element's functions, or a linear combination of them, only when a form reads them.

A `Channel` names what is tabulated: the value or one derivative of one entry of a field.
"""

from functools import cached_property, partial
from typing import NoReturn

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike
from skfem import AbstractBasis, DiscreteField, Element, ElementVector

from ..bernstein.evaluation import Derivative, bernstein_values, derivative_values, differentiate
from ..meshing.simplex_mapping import ChainRule, SimplexMapping
from ..solvers.arrays import real_product
from .components import Component, dofs_per_entity, field_elements, field_shapes, owner_of
from .element import ElementSpline
from .evaluation import polynomials_at
from .fields import Channel, lazy_fields
from .guards import GET_DOFS_ERROR


class EvaluationPoints:
    """Points in t cells, m in each, with a cache of the functions' values there.

    Parameters
    ----------
    cells
        Their numbers in the mesh of the mapping, shape (t,).
    X
        Reference coordinates: shape (dim, m) if all cells share them, and otherwise (dim, t, m).
    """

    def __init__(self, mapping: SimplexMapping, cells: ndarray, X: ndarray) -> None:
        self._mapping, self._cells, self._X = mapping, cells, X
        self.shape = (len(cells), X.shape[-1])
        self._tables: dict[tuple[Element, Channel], ndarray] = {}
        self._polynomials: dict[int, ndarray] = {}
        """By degree, the tables from which combinations on sides are evaluated."""
        self._functions: dict[Element, list[tuple[DiscreteField, ...]]] = {}

    @cached_property
    def coordinates(self) -> ndarray:
        """Where the polynomials are evaluated, (dim, t, m), or (dim, 1, m) if that is shared."""
        points = self._mapping.polynomial_points(self._X, self._cells)
        return points[:, None] if points.ndim == 2 else points

    @cached_property
    def chain_rule(self) -> ChainRule:
        """The way from the polynomials' derivatives to those of the splines."""
        return self._mapping.chain_rule(self._X, self._cells)

    @cached_property
    def slopes(self) -> ndarray:
        """The gradients of the straight cells' barycentric coordinates, shape (dim, dim + 1, t)."""
        return self._mapping.slopes[..., self._cells]

    def table(self, component: Component, channel: Channel) -> ndarray:
        """Return a channel of all the functions of a component, shape (cells, n, points)."""
        key = component.element, channel
        if key not in self._tables:
            tabulate = self._spline_table if component.is_spline else self._skfem_table
            shape = (len(component.local), *self.shape)
            self._tables[key] = np.broadcast_to(tabulate(*key), shape).swapaxes(0, 1)
        return self._tables[key]

    def _spline_table(self, element: ElementSpline, channel: Channel) -> ndarray:
        """Return a derivative of the n Bernstein polynomials; it broadcasts to (n, t, m)."""
        straight = partial(
            derivative_values, element.degree, self.coordinates, self.slopes[..., None]
        )
        return self.chain_rule.combined(channel.entry, straight)

    def _polynomials_at(self, degree: int, coefficients: ndarray, axes: Derivative) -> ndarray:
        """Return a derivative (t, m) of the polynomials with the coefficients (n, t)."""
        if self._X.ndim == 2:
            return polynomials_at(self._mapping, degree, coefficients, self._cells, self._X, axes)
        lower = differentiate(degree, coefficients, self.slopes, axes)
        table = self._bernstein_values(degree - len(axes))
        return real_product(table.transpose(1, 2, 0), lower.T[..., None])[..., 0]

    def _bernstein_values(self, degree: int) -> ndarray:
        """Return the n Bernstein polynomials of a degree at the points, shape (n, t, m)."""
        if degree not in self._polynomials:
            self._polynomials[degree] = bernstein_values(degree, self.coordinates)
        return self._polynomials[degree]

    def _skfem_table(self, element: Element, channel: Channel) -> ndarray:
        """Return a channel of the n functions of an element of scikit-fem, shape (n, t, m)."""
        if element not in self._functions:
            count = sum(dofs_per_entity(element))
            self._functions[element] = [
                element.gbasis(self._mapping, self._X, i, self._cells) for i in range(count)
            ]
        return np.array(
            [np.broadcast_to(channel.read(f), self.shape) for f in self._functions[element]]
        )

    def functions(self, element: Element) -> list[tuple[DiscreteField, ...]]:
        """Return the fields of each function of an element, as a basis of scikit-fem lists them."""

        def read(function: int, channel: Channel) -> ndarray | float:
            component, local_channel = owner_of(element, channel)
            (matches,) = np.nonzero(component.local == function)
            return self.table(component, local_channel)[:, matches[0]] if len(matches) else 0.0

        shapes = field_shapes(element)
        count = sum(dofs_per_entity(element))
        return [lazy_fields(shapes, partial(read, i), self.shape) for i in range(count)]

    def combination(self, element: Element, pieces: ndarray) -> tuple[DiscreteField, ...]:
        """Return the fields of sum_i pieces[i] * (function i), for `pieces` of shape (n, t)."""

        def read(channel: Channel) -> ndarray | float:
            component, local_channel = owner_of(element, channel)
            coefficients = pieces[component.local]
            if not component.is_spline:
                return np.einsum("tnq,nt->tq", self.table(component, local_channel), coefficients)
            straight = partial(self._polynomials_at, component.element.degree, coefficients)
            return self.chain_rule.combined(local_channel.entry, straight)

        return lazy_fields(field_shapes(element), read, self.shape)


class LazyBasis(AbstractBasis):
    """The base class of the spline bases on cells and on facets, which tabulate only on demand."""

    places: EvaluationPoints
    """The quadrature points."""

    @cached_property
    def basis(self) -> list[tuple[DiscreteField, ...]]:
        """Every function at every quadrature point, which only scikit-fem's own assembly needs."""
        return self.places.functions(self.elem)

    @cached_property
    def doflocs(self) -> ndarray:
        """The domain point of each coefficient, shape (dim, N)."""
        points = np.empty((self.mapping.dim, self.N))
        points[:, self.dofs.element_dofs.T] = self.mapping.F(self.elem.doflocs.T)
        return points

    def _checked(self, y: ArrayLike) -> ndarray:
        """Return coefficients as a real or complex array, which must have the shape (N,)."""
        if np.shape(y) != (self.N,):
            raise ValueError(
                f"The basis has {self.N} coefficients, but got the shape {np.shape(y)}."
            )
        return np.asarray(y, dtype=np.result_type(np.asarray(y), float))

    def interpolate(self, w: ndarray) -> DiscreteField | tuple[DiscreteField, ...]:
        """Return a function with its derivatives at the quadrature points; one for each field."""
        fields = self.places.combination(self.elem, self._checked(w)[self.element_dofs])
        return fields if len(fields) > 1 else fields[0]

    def split_bases(self) -> list[AbstractBasis]:
        """Return the basis of each field, or of each component of a vector."""
        if isinstance(self.elem, ElementVector):
            return [self.with_element(self.elem.elem)] * self.elem.dim
        elements = field_elements(self.elem)
        return [self.with_element(element) for element in elements] if len(elements) > 1 else [self]

    def get_dofs(self, *args: object, **kwargs: object) -> NoReturn:
        """Refuse: the result would only serve `condense`, which ignores the smoothness."""
        raise TypeError(GET_DOFS_ERROR)
