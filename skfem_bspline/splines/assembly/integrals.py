"""One form on its bases, and the element matrices or loads that it gives."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from inspect import signature
from typing import cast

import numpy as np
from numpy import ndarray
from skfem import AbstractBasis, BilinearForm, CellBasis, Functional, LinearForm
from skfem.assembly import Form
from skfem.assembly.form.form import FormExtraParams

from ...bernstein.evaluation import Derivative
from ...meshing.mapping import BlendedMapping
from ...runtime.threads import parallel_map
from ...solvers.arrays import real_if_possible
from ..components import Component, components_of, is_spline
from ..element import ElementTriSpline
from ..evaluation import chunks
from ..side_basis import SideBasis
from .blocks import Blocks, DenseBlocks, table_products
from .cells import ComponentTerms, cell_blocks, cell_loads
from .forms import GivenTerms
from .probing import Argument, Channel, form_coefficients

Coefficients = dict[tuple[Channel, ...], ndarray]
"""By the channel of v and, in a bilinear form, that of u."""


def as_form(form: Form | Callable[..., ndarray]) -> Form:
    """Return a form as it is, and a plain function as the kind of form that its arguments tell."""
    if isinstance(form, Form):
        return form
    kinds = {1: Functional, 2: LinearForm, 3: BilinearForm}
    if not callable(form) or len(signature(form).parameters) not in kinds:
        raise TypeError(f"A form must come first, and then its basis; {form!r} is no form.")
    return kinds[len(signature(form).parameters)](form)


def triangles_of(basis: AbstractBasis) -> ndarray:
    """Return the triangle of each element of a basis, on cells or on facets."""
    return np.arange(basis.nelems) if basis.tind is None else np.asarray(basis.tind)


def _has_moments(basis: AbstractBasis) -> bool:
    """Tell whether a basis is one of splines whose integrals can come from moments."""
    is_ours = isinstance(basis, CellBasis) and isinstance(basis.mapping, BlendedMapping)
    return is_ours and is_spline(basis.elem)


def _argument(basis: AbstractBasis) -> Argument:
    if _has_moments(basis):
        fields = basis.elem.gbasis(basis.mapping, basis.X[:, :1], 0, np.zeros(1, dtype=int))
    else:
        fields = basis.basis[0]
    return Argument(fields, (basis.nelems, len(basis.W)))


def _table(basis: AbstractBasis, channel: Channel) -> ndarray:
    """Return one channel of all the functions of a basis, shape (elements, n, points)."""
    if isinstance(basis, SideBasis):
        return basis.table(channel.entry)
    rows = [np.broadcast_to(channel.read(fields), basis.dx.shape) for fields in basis.basis]
    return np.stack(rows, axis=1)


@dataclass(frozen=True)
class _Points:
    """The `w` of a form with given terms: some elements of a basis. Constants need no points."""

    basis: AbstractBasis
    rows: ndarray | None
    idx: tuple[int, int] = (0, 0)

    @cached_property
    def x(self) -> ndarray:
        if self.rows is None:
            return np.asarray(self.basis.global_coordinates())
        return self.basis.mapping.F(self.basis.X, triangles_of(self.basis)[self.rows])


@dataclass(frozen=True)
class Integral:
    """A multiple of a linear or bilinear form, with its bases and its extra parameters."""

    form: Form
    trial: AbstractBasis
    test: AbstractBasis
    parameters: Mapping[str, object] = field(default_factory=dict)
    factor: complex = 1.0

    def __post_init__(self) -> None:
        if (self.trial.nelems, len(self.trial.W)) != (self.test.nelems, len(self.test.W)):
            raise ValueError("The two bases must have the same elements and the same quadrature.")

    @cached_property
    def _given(self) -> GivenTerms | None:
        """The form's terms, if it has them, and its bases are scalar as those assume."""
        function, bases = self.form.form, (self.trial, self.test)
        is_scalar = all(isinstance(basis.elem, ElementTriSpline) for basis in bases)
        return function if isinstance(function, GivenTerms) and is_scalar else None

    @cached_property
    def _is_batched(self) -> bool:
        return _has_moments(self.trial) and self.test is self.trial

    @cached_property
    def _probed(self) -> Coefficients:
        """The coefficients on all elements at once: the form may hold arrays of that shape."""
        seen: list[FormExtraParams] = []
        Functional(lambda w: seen.append(w) or 0.0).elemental(self.trial, **self.parameters)  # type: ignore[func-returns-value]
        bases = [self.trial, self.test][: 1 + isinstance(self.form, BilinearForm)]
        length = float(np.mean(np.asarray(seen[0].h))) if self.trial.nelems else 1.0
        arguments = [_argument(basis) for basis in bases]
        found = form_coefficients(self.form.form, arguments, seen[0], length or 1.0)
        return {channels[::-1]: values for channels, values in found.items()}

    @property
    def dtype(self) -> np.dtype:
        """The type of the assembled result: complex if the form says so, or its values are."""
        return np.result_type(
            float, self.form.dtype, *([] if self._given else self._probed.values())
        )

    def _coefficients(self, rows: ndarray | None = None) -> Coefficients:
        """Return the coefficients on some elements; by default, on all."""
        found: Coefficients
        if self._given is None:
            found = {key: C if rows is None else C[rows] for key, C in self._probed.items()}
        else:
            sides = self.parameters.get("idx", (0, 0))
            terms = self._given.terms(_Points(self.trial, rows, cast(tuple[int, int], sides)))
            found = {tuple(map(Channel.of, term)): np.asarray(C) for term, C in terms.items()}
        scaled = found if self.factor == 1 else {key: self.factor * C for key, C in found.items()}
        return {key: real_if_possible(np.asarray(C)) for key, C in scaled.items()}

    def _terms(self, rows: ndarray) -> ComponentTerms:
        """Sort the coefficients by the components of the arguments, and then by derivatives."""
        components = components_of(self.trial.elem)
        found: ComponentTerms = defaultdict(dict)
        for channels, values in self._coefficients(rows).items():
            own, term = zip(*(_component_and_derivative(components, c) for c in channels))
            found[own][term] = found[own][term] + values if term in found[own] else values
        return found

    def _batches(self, rows: ndarray) -> Iterator[ndarray]:
        """Split elements into batches that fit the cache; curved ones need tables of their own."""
        basis = self.trial
        is_curved = basis.mapping.is_curved[triangles_of(basis)[rows]]
        for members, cost in ((rows[~is_curved], 3), (rows[is_curved], basis.Nbfun // 4 + 1)):
            yield from (members[part] for part in chunks(len(members), cost * len(basis.W)))

    def _cell_blocks(self, rows: ndarray) -> list[tuple[ndarray, Blocks]]:
        basis = self.trial
        found = cell_blocks(basis, triangles_of(basis)[rows], self._terms(rows))
        return [(rows[own], blocks) for own, blocks in found]

    def dense(self) -> ndarray:
        """Return all element matrices from tables, shape (elements, test functions, trial ones)."""
        shape = (self.trial.nelems, self.test.Nbfun, self.trial.Nbfun)
        weights = {key: C * self.trial.dx for key, C in self._coefficients().items()}
        if not weights:
            return np.zeros(shape)
        return table_products(partial(_table, self.test), weights, partial(_table, self.trial))

    def blocks(self, rows: ndarray) -> list[tuple[ndarray, Blocks]]:
        """Return the matrices of some elements in groups, each with its elements' numbers."""
        if not self._is_batched:
            return [(rows, DenseBlocks(self.dense()[rows]))] if len(rows) else []
        batches = list(self._batches(rows))
        if self._given is None:
            _ = self._probed  # the user's form runs in this thread
        if self._given is None or self._given.is_thread_safe:
            found = parallel_map(self._cell_blocks, batches)
        else:
            found = [self._cell_blocks(batch) for batch in batches]
        return [group for groups in found for group in groups]

    def add_load(self, vector: ndarray) -> None:
        """Add the load of a linear form to a vector of shape (N,), which must be of its `dtype`."""
        basis, dofs = self.trial, self.trial.dofs.element_dofs.T
        if not self._is_batched:
            for (channel,), C in self._coefficients().items():
                loads = np.einsum("tnq,tq->tn", _table(basis, channel), C * basis.dx)
                np.add.at(vector, basis.element_dofs.T, loads)
            return
        for rows in self._batches(np.arange(basis.nelems)):
            triangles = triangles_of(basis)[rows]
            for (component,), terms in self._terms(rows).items():
                loads = cell_loads(basis, component.element.degree, triangles, terms)
                np.add.at(vector, dofs[triangles][:, component.local], loads.T)


def _component_and_derivative(
    components: list[Component], channel: Channel
) -> tuple[Component, Derivative]:
    own = next(c for c in components if channel.entry[: len(c.entry)] == c.entry)
    return own, tuple(sorted(channel.entry[len(own.entry) :]))
