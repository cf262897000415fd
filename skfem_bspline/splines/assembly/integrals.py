"""One form on its bases, and the element matrices or loads that it gives."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from inspect import signature
from itertools import chain, product
from typing import cast

import numpy as np
from numpy import ndarray
from skfem import AbstractBasis, BilinearForm, CellBasis, Functional, LinearForm
from skfem.assembly import Form
from skfem.assembly.form.form import FormExtraParams

from ...bernstein.quadrature import is_exact
from ...meshing.simplex_mapping import SimplexMapping
from ...runtime.reporting import warn
from ...runtime.threads import parallel_map
from ...solvers.arrays import real_if_possible
from ..components import (
    components_of,
    field_elements,
    field_shapes,
    has_splines,
    owner_of,
    splines_in,
)
from ..element import ElementSpline
from ..evaluation import chunks
from ..fields import PARTS, Channel
from ..side_basis import SideBasis
from ..tabulation import LazyBasis
from .blocks import Blocks, DenseBlocks, table_products
from .cell_integrals import CellRule, ComponentTerms, side_blocks, side_loads
from .forms import GivenTerms
from .probing import Argument, form_coefficients

Coefficients = dict[tuple[Channel, ...], ndarray]
"""A form's coefficients, by the channel (value or derivative) of v and, if bilinear, of u."""


def as_form(form: Form | Callable[..., ndarray], basis: AbstractBasis) -> Form:
    """Return a form as it is; wrap a plain function in the form that its argument count implies."""
    if isinstance(form, Form):
        return form
    fields = len(field_elements(basis.elem)) if hasattr(basis, "elem") else 1
    form_classes = {1: Functional, fields + 1: LinearForm, 2 * fields + 1: BilinearForm}
    if not callable(form) or len(signature(form).parameters) not in form_classes:
        raise TypeError(f"A form must come first, and then its basis; {form!r} is no form.")
    return form_classes[len(signature(form).parameters)](form)


def cells_of_basis(basis: AbstractBasis) -> ndarray:
    """Return the cell of each element of a basis, on cells or on facets."""
    return np.arange(basis.nelems) if basis.tind is None else np.asarray(basis.tind)


def _argument(basis: AbstractBasis) -> Argument:
    """Return the stand-in for the functions of a basis, with which a form is probed."""
    if isinstance(basis, LazyBasis) or isinstance(getattr(basis, "elem", None), ElementSpline):
        parts = field_shapes(basis.elem)
    else:
        fields = [zip(PARTS, field.astuple) for field in basis.basis[0]]
        parts = [{part: v.shape[:-2] for part, v in named if v is not None} for named in fields]
    return Argument(parts, (basis.nelems, basis.W.shape[-1]))


def _table(basis: AbstractBasis, channel: Channel) -> ndarray:
    """Return a channel of all n functions of a basis, shape (elements, n, points)."""
    if not isinstance(basis, LazyBasis):
        rows = [np.broadcast_to(channel.read(fields), basis.dx.shape) for fields in basis.basis]
        return np.stack(rows, axis=1)
    component, local_channel = owner_of(basis.elem, channel)
    values = basis.places.table(component, local_channel)
    if len(component.local) == basis.Nbfun:
        return values
    table = np.zeros((basis.nelems, basis.Nbfun, basis.W.shape[-1]))
    table[:, component.local] = values
    return table


def _shared_geometry(first: AbstractBasis, second: AbstractBasis) -> SimplexMapping | None:
    """Return the mapping of two bases on the same cells and points, one of them a `SplineBasis`.

    For any other two bases, return None.
    """
    mappings = [b.mapping for b in (first, second) if isinstance(b, LazyBasis)]
    is_same = (
        all(isinstance(b, CellBasis) for b in (first, second))
        and first.mesh is second.mesh
        and all(isinstance(b.mapping, SimplexMapping) or b.mesh.affine for b in (first, second))
        and np.array_equal(first.X, second.X)
        and np.array_equal(cells_of_basis(first), cells_of_basis(second))
    )
    return mappings[0] if mappings and is_same else None


@dataclass(frozen=True)
class _BatchParameters:
    """The `w` that `GivenTerms` get, on the elements `rows` of a basis; None is all of them.

    The points `x` are computed only if a coefficient reads them.
    """

    basis: AbstractBasis
    rows: ndarray | None
    idx: tuple[int, int] = (0, 0)

    @property
    def dim(self) -> int:
        return self.basis.mesh.dim()

    @cached_property
    def x(self) -> ndarray:
        if self.rows is None:
            return np.asarray(self.basis.global_coordinates())
        return self.basis.mapping.F(self.basis.X, cells_of_basis(self.basis)[self.rows])


@dataclass(frozen=True)
class Integral:
    """A multiple of a linear or bilinear form, with its bases and its extra parameters."""

    form: Form
    trial: AbstractBasis
    test: AbstractBasis
    parameters: Mapping[str, object] = field(default_factory=dict)
    factor: complex = 1.0

    def __post_init__(self) -> None:
        if (self.trial.nelems, self.trial.W.shape[-1]) != (self.test.nelems, self.test.W.shape[-1]):
            raise ValueError("The two bases must have the same elements and the same quadrature.")

    @cached_property
    def _given(self) -> GivenTerms | None:
        """The form's `GivenTerms`, or None if it must be probed: they need scalar spline bases."""
        function, bases = self.form.form, (self.trial, self.test)
        is_scalar = all(isinstance(getattr(basis, "elem", None), ElementSpline) for basis in bases)
        return function if isinstance(function, GivenTerms) and is_scalar else None

    @cached_property
    def _mapping(self) -> SimplexMapping | None:
        """The mapping, if cells can be integrated in batches; None if tables are needed."""
        return _shared_geometry(self.trial, self.test)

    def _parameters(self) -> FormExtraParams:
        """Return the `w` that scikit-fem would pass to the form; a dummy functional captures it."""
        seen: list[FormExtraParams] = []
        Functional(lambda w: seen.append(w) or 0.0).elemental(self.trial, **self.parameters)  # type: ignore[func-returns-value]
        return seen[0]

    @property
    def _bases(self) -> list[AbstractBasis]:
        """The basis of each argument of the form: of u and v, or of v alone."""
        return [self.trial, self.test] if isinstance(self.form, BilinearForm) else [self.trial]

    @cached_property
    def _probed(self) -> Coefficients | None:
        """The coefficients, or None if the form is not pointwise.

        They are probed on all elements at once, since a form may hold arrays that long.
        """
        w = self._parameters()
        length = float(np.mean(np.asarray(w.h))) if self.trial.nelems else 1.0
        arguments = [_argument(basis) for basis in self._bases]
        found = form_coefficients(self.form.form, arguments, w, length or 1.0)
        # A form takes (u, v), and our keys are (v, u).
        return found and {channels[::-1]: values for channels, values in found.items()}

    @property
    def is_pointwise(self) -> bool:
        """Whether the integrand at a point reads u and v only there, and so has coefficients."""
        return self._given is not None or self._probed is not None

    @cached_property
    def _by_functions(self) -> ndarray:
        """The integrals (elements, v, u) or (elements, v) of a form that is not pointwise.

        As in scikit-fem, the form is called for each basis function, or each pair of them.
        """
        w = self._parameters()
        choices = product(*(basis.basis for basis in self._bases))
        integrands = (self.form.form(*chain(*functions), w) for functions in choices)
        integrals = [np.sum(np.asarray(values) * self.trial.dx, axis=1) for values in integrands]
        shape = [basis.Nbfun for basis in self._bases]
        return self.factor * np.reshape(integrals, (*shape, self.trial.nelems)).T

    @property
    def dtype(self) -> np.dtype:
        """The type of the assembled result: complex if the form says so, or its values are."""
        if not self.is_pointwise:
            return np.result_type(self.form.dtype, self._by_functions)
        probed = None if self._given else self._probed
        return np.result_type(float, self.form.dtype, *(probed or {}).values())

    def _coefficients(self, rows: ndarray | None = None) -> Coefficients:
        """Return the coefficients times `factor` on the elements `rows`; None is all of them."""
        found: Coefficients
        if self._given is None:
            assert self._probed is not None
            found = {key: C if rows is None else C[rows] for key, C in self._probed.items()}
        else:
            sides = self.parameters.get("idx", (0, 0))
            terms = self._given.terms(
                _BatchParameters(self.trial, rows, cast(tuple[int, int], sides))
            )
            found = {tuple(map(Channel.of, term)): np.asarray(C) for term, C in terms.items()}
        scaled = found if self.factor == 1 else {key: self.factor * C for key, C in found.items()}
        return {key: real_if_possible(np.asarray(C)) for key, C in scaled.items()}

    def terms(self, rows: ndarray | None) -> ComponentTerms:
        """Group the coefficients on some elements by the components of v and u; None is all.

        A term is dropped if it differentiates a spline so often that nothing is left.
        """
        # On a curved tetrahedron even a spline of degree 1 has second derivatives.
        spare = int(self.trial.mesh.dim() == 3 and not self.trial.mesh.affine)
        found: ComponentTerms = defaultdict(dict)
        for channels, values in self._coefficients(rows).items():
            components, term = zip(*map(owner_of, (self.test.elem, self.trial.elem), channels))
            pairs = zip(components, term)
            if not any(c.is_spline and len(t.entry) > c.element.degree + spare for c, t in pairs):
                found[components][term] = values
        return found

    def _batches(self, rows: ndarray) -> Iterator[tuple[ndarray, CellRule]]:
        """Yield batches of the elements `rows` that fit the cache, each with its quadrature.

        Batches of curved cells are smaller, since those share no table of polynomials.
        """
        basis, mapping = self.trial, self._mapping
        cells = cells_of_basis(basis)
        assert mapping is not None
        is_curved = mapping.is_curved[cells[rows]]
        for members, cost in ((rows[~is_curved], 3), (rows[is_curved], basis.Nbfun // 8 + 3)):
            for part in chunks(len(members), cost * basis.W.shape[-1]):
                yield members[part], CellRule(mapping, cells[members[part]], *basis.quadrature)

    def _cell_blocks(self, batch: tuple[ndarray, CellRule]) -> list[tuple[ndarray, Blocks]]:
        """Return the matrices of one batch in groups, each with its elements' numbers."""
        rows, rule = batch
        found = rule.blocks(self.terms(rows), (self.test.Nbfun, self.trial.Nbfun))
        return [(rows[in_batch], blocks) for in_batch, blocks in found]

    def dense(self) -> ndarray:
        """Return all element matrices from tables, shape (elements, test functions, trial ones)."""
        if not self.is_pointwise:
            return self._by_functions
        shape = (self.trial.nelems, self.test.Nbfun, self.trial.Nbfun)
        weights = {key: C * self.trial.dx for key, C in self._coefficients().items()}
        if not weights:
            return np.zeros(shape)
        return table_products(partial(_table, self.test), weights, partial(_table, self.trial))

    @property
    def _is_on_sides(self) -> bool:
        """Whether moments apply: the form is pointwise, in one scalar spline basis on sides."""
        basis = self.trial
        is_scalar = isinstance(basis, SideBasis) and isinstance(basis.elem, ElementSpline)
        return is_scalar and self.test is basis and basis.nelems > 0 and self.is_pointwise

    def _unbatched_blocks(self, rows: ndarray) -> Blocks:
        """Return the matrices of some elements: by moments on sides of splines, else by tables."""
        terms = self.terms(None) if self._is_on_sides else None
        if terms:
            return side_blocks(self.trial, terms, rows)
        return DenseBlocks(self.dense()[rows])

    def blocks(self, rows: ndarray) -> list[tuple[ndarray, Blocks]]:
        """Return the matrices of some elements in groups, each with its elements' numbers."""
        # This probes the form, so that a user's function runs in the calling thread.
        if not self.is_pointwise or self._mapping is None:
            return [(rows, self._unbatched_blocks(rows))] if len(rows) else []
        batches = list(self._batches(rows))
        # scikit-fem's elements may fill caches as they are evaluated, so they get no threads.
        all_splines = all(
            c.is_spline for b in (self.test, self.trial) for c in components_of(b.elem)
        )
        if all_splines and (self._given is None or self._given.is_thread_safe):
            found = parallel_map(self._cell_blocks, batches)
        else:
            found = [self._cell_blocks(batch) for batch in batches]
        return [group for groups in found for group in groups]

    def add_load(self, vector: ndarray) -> None:
        """Add the load of a linear form to a vector of shape (N,), which must be of its `dtype`."""
        basis = self.trial
        if not self.is_pointwise:
            np.add.at(vector, basis.element_dofs.T, self._by_functions)
            return
        if self._is_on_sides:
            for weights in self.terms(None).values():
                np.add.at(vector, basis.element_dofs, side_loads(basis, weights))
            return
        if self._mapping is None:
            for (channel,), C in self._coefficients().items():
                loads = np.einsum("tnq,tq->tn", _table(basis, channel), C * basis.dx)
                np.add.at(vector, basis.element_dofs.T, loads)
            return
        for rows, rule in self._batches(np.arange(basis.nelems)):
            dofs = basis.dofs.element_dofs[:, rule.cells]
            for (component,), weights in self.terms(rows).items():
                np.add.at(vector, dofs[component.local], rule.loads(component, weights))


def warn_of_weak_rule(basis: AbstractBasis) -> None:
    """Warn of a quadrature that cannot integrate the products of two gradients."""
    # A rule for each facet, as from a supermesh, covers only a piece of it.
    if not has_splines(getattr(basis, "elem", None)) or basis.W.ndim > 1:
        return
    degree = max(element.degree for element in splines_in(basis.elem))
    if not is_exact(basis.quadrature, 2 * degree - 2):
        warn(
            f"The quadrature is too weak for splines of degree {degree}, so the matrix can be "
            f"singular and the result far off. Leave intorder out, or make it at least "
            f"{2 * degree}."
        )
