"""Discrete fields whose derivatives are computed only if a form asks for them."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from skfem import DiscreteField

from ..bernstein.evaluation import Derivative

PARTS = {"value": 0, "grad": 1, "div": 1, "curl": 1, "hess": 2} | {
    f"grad{n}": n for n in range(3, 7)
}
"""The parts of a `DiscreteField`, in scikit-fem's order, each with its order of derivative."""
DERIVATIVES = [part for part in PARTS if part not in ("div", "curl")]
"""The name of the part that holds the derivatives of order 0, 1, 2, ..."""


def scalar_parts(dim: int) -> dict[str, tuple[int, ...]]:
    """Return the shape of each part of a scalar function, at one point."""
    return {part: (dim,) * order for order, part in enumerate(DERIVATIVES)}


class Channel(NamedTuple):
    """The address of a scalar that a form can read from a function: a value or a derivative.

    Channel(0, "grad", (1,)) is `u.grad[1]` of the first field. In `entry`, the indices of a vector
    or a tensor come before the axes of differentiation.
    """

    field: int
    part: str
    entry: tuple[int, ...]

    @classmethod
    def of(cls, derivative: Derivative) -> "Channel":
        """Return the channel of a scalar function's derivative."""
        return cls(0, DERIVATIVES[len(derivative)], derivative)

    def sorted(self) -> "Channel":
        """Return the channel with its axes of differentiation sorted, since they commute."""
        order = PARTS[self.part]
        if order < 2:
            return self
        return Channel(self.field, self.part, (*self.entry[:-order], *sorted(self.entry[-order:])))

    def read(self, fields: Sequence[DiscreteField]) -> ndarray:
        """Return this channel's values in the given fields, shape (elements, points)."""
        field = fields[self.field]
        return np.asarray(field if self.part == "value" else getattr(field, self.part))[self.entry]


class _OnDemand:
    """An attribute that may be set to a function; reading it then gives the function's result."""

    def __set_name__(self, _owner: type, name: str) -> None:
        self._name = name

    def __get__(self, field: DiscreteField | None, _owner: type) -> ndarray | None:
        if field is None:  # help() and other tools look it up on the class
            return None
        value = vars(field).get(self._name)
        return value() if callable(value) else value

    def __set__(self, field: DiscreteField, value: ndarray | Callable[[], ndarray] | None) -> None:
        vars(field)[self._name] = value


class LazyField(DiscreteField):
    """A `DiscreteField` that takes functions for its derivatives."""

    grad, div, curl, hess, grad3, grad4, grad5, grad6 = (_OnDemand() for _ in range(8))
    copied_order = 2
    """The highest derivative in `astuple`, all of which scikit-fem computes to copy a field."""

    @property
    def astuple(self) -> tuple[ndarray | None, ...]:
        orders = enumerate(PARTS.values())
        return tuple(self.get(i) if order <= self.copied_order else None for i, order in orders)

    def __array_finalize__(self, source: ndarray | None) -> None:
        # scikit-fem's version reads all derivatives, which would compute them for every view.
        is_lazy = isinstance(source, LazyField)
        super().__array_finalize__(np.empty(0) if is_lazy else source)
        if is_lazy:
            self.__dict__.update(source.__dict__)


def lazy_fields(
    shapes: Sequence[Mapping[str, tuple[int, ...]]],
    read: Callable[[Channel], ndarray | complex],
    points: tuple[int, int],
) -> tuple[LazyField, ...]:
    """Return fields whose derivatives are computed when they are first read.

    Parameters
    ----------
    shapes
        For each field, the shape of each of its parts at one point.
    read
        Takes a sorted channel to its values: a number, or an array of the shape `points`.
    points
        The shape (elements, points).
    """

    def tensor(field: int, part: str) -> ndarray:
        shape = shapes[field][part]
        channels = [Channel(field, part, entry).sorted() for entry in np.ndindex(shape)]
        found = {channel: np.atleast_2d(read(channel)) for channel in dict.fromkeys(channels)}
        entries = np.broadcast_arrays(*(found[channel] for channel in channels))
        values = np.array(entries).reshape(shape + entries[0].shape)
        return values if values.shape[-2:] == points else np.broadcast_to(values, shape + points)

    return tuple(
        LazyField(
            tensor(field, "value"),
            **{p: cache(partial(tensor, field, p)) for p in parts if p != "value"},
        )
        for field, parts in enumerate(shapes)
    )
