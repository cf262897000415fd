"""The coefficients of a basis that are smooth and meet the boundary conditions."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...runtime.arguments import Data, entry_of
from ...runtime.reporting import timed
from ...solvers.arrays import real_product
from .component_space import KINDS, ComponentData, ComponentSpace, Given
from .dirichlet import Held

_UNIT = 1e-14
"""A periodic factor has the modulus 1 if it is this close."""


@dataclass(frozen=True)
class Lift:
    """What boundary data come to: c = offset + Z y, with C Z y = targets."""

    offset: ndarray
    targets: ndarray

    def __bool__(self) -> bool:
        return bool(self.offset.any() or self.targets.any())


@dataclass(frozen=True)
class Span:
    """The coefficients Z y with C Z y = 0."""

    basis: sparse.csr_matrix
    """Z, shape (N, unknowns)."""
    rows: sparse.csr_matrix
    """C, shape (multipliers, N), with rows of norm 1."""

    @cached_property
    def constraints(self) -> sparse.csr_matrix:
        """C Z."""
        return self.rows @ self.basis

    def conjugate(self) -> "Span":
        """Return the span of the complex conjugates."""
        is_real = self.basis.dtype.kind != "c" and self.rows.dtype.kind != "c"
        return self if is_real else Span(self.basis.conj(), self.rows.conj())


class Admissible:
    """The coefficients c = offset + Z y with C Z y = targets. Z and C are built on demand."""

    def __init__(self, spaces: list[ComponentSpace], dirichlet: Given, normal_derivative: Given):
        self.spaces, self._given = spaces, (dirichlet, normal_derivative)
        values, normals = (by_field(spaces, *each) for each in zip(self._given, KINDS))
        self.data = [own.data(values[own.field], normals[own.field]) for own in spaces]

    @cached_property
    def _held(self) -> list[Held]:
        with timed("spline space"):
            return [Held(own, data) for own, data in zip(self.spaces, self.data)]

    @cached_property
    def trial(self) -> Span:
        """The functions with zero data."""
        bases = [own.embed(held.basis) for own, held in zip(self.spaces, self._held)]
        rows = [own.embed(held.rows.T).T for own, held in zip(self.spaces, self._held)]
        basis = sparse.hstack(bases, format="csr") if len(bases) > 1 else bases[0]
        return Span(basis, sparse.vstack(rows, format="csr"))

    @cached_property
    def test(self) -> Span:
        """The test functions. Their periodic factors are the reciprocals, so that fluxes cancel."""
        factors = np.concatenate([own.patch.seams.factors for own in self.spaces])
        if (np.abs(np.abs(factors) - 1) < _UNIT).all():
            return self.trial.conjugate()
        return Admissible([own.reciprocal() for own in self.spaces], *self._given).trial

    @cached_property
    def _own_lift(self) -> Lift:
        return self._lift(self.data)

    def lift(self, dirichlet: Given = None, normal_derivative: Given = None) -> Lift:
        """Return the lift of the space's data, with these in their place where given."""
        if dirichlet is None and normal_derivative is None:
            return self._own_lift
        given = zip((dirichlet, normal_derivative), KINDS)
        values, normals = (by_field(self.spaces, *each, is_update=True) for each in given)
        return self._lift(
            [
                own.data(values[own.field], normals[own.field], old)
                for own, old in zip(self.spaces, self.data)
            ]
        )

    def _lift(self, data: list[ComponentData]) -> Lift:
        offsets, targets = zip(*(held.lift(own) for held, own in zip(self._held, data)))
        offset = np.zeros(self.spaces[0].total, dtype=np.result_type(*offsets))
        for own, values in zip(self.spaces, offsets):
            offset[own.dofs] = values
        return Lift(offset, np.concatenate(targets))

    def samples(self, unknowns: ndarray) -> list[ndarray]:
        """Return a few values of each field on each triangle, for columns y."""
        basis = self.trial.basis
        coefficients, fields = real_product(basis, unknowns[: basis.shape[1]]), defaultdict(list)
        for own in self.spaces:
            fields[own.field].append(own.samples(coefficients[own.dofs]))
        return [np.vstack(values) for values in fields.values()]


def by_field(
    spaces: Sequence[ComponentSpace], given: Given, what: str, *, is_update: bool = False
) -> list[Given]:
    """Return the data of each field, from a list by field or from a dict of such lists."""
    count = spaces[-1].field + 1
    if isinstance(given, str):
        raise TypeError(f"{what} takes data, not a boundary alone: write {{{given!r}: 0.0}}.")
    if count == 1 and not (isinstance(given, list) and len(given) == 1):
        return [given]
    if isinstance(given, Mapping):
        lists = {
            key: by_field(spaces, data, what, is_update=is_update) for key, data in given.items()
        }
        return [{key: cast(Data, own[i]) for key, own in lists.items()} for i in range(count)]
    if isinstance(given, list | tuple) and len(given) == count:
        return list(given)
    entries = {tuple(own.component.entry for own in spaces if own.field == i) for i in range(count)}
    if given is None or (not isinstance(given, list | tuple) and (is_update or len(entries) == 1)):
        return [entry_of(cast(Data, given), (i,), (count,), what) for i in range(count)]
    raise ValueError(
        f"The basis has {count} fields, so {what} must be a list with one entry for each, and None "
        "for a free one: for a velocity and a pressure, [0.0, None]."
    )
