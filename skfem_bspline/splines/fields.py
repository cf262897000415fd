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
"""What a `DiscreteField` holds, in its order, with the number of derivatives in each."""
DERIVATIVES = [part for part in PARTS if part not in ("div", "curl")]
SCALAR_PARTS = {part: (2,) * order for order, part in enumerate(DERIVATIVES)}


class Channel(NamedTuple):
    """One number that a form can read from a function at a point."""

    field: int
    part: str
    entry: tuple[int, ...]

    @classmethod
    def of(cls, derivative: Derivative) -> "Channel":
        """Return the channel of a scalar function's derivative."""
        return cls(0, DERIVATIVES[len(derivative)], derivative)

    def sorted(self) -> "Channel":
        """Return the one channel that stands for all orders of taking the same derivatives."""
        if (order := PARTS[self.part]) < 2:
            return self
        return Channel(self.field, self.part, (*self.entry[:-order], *sorted(self.entry[-order:])))

    def read(self, fields: Sequence[DiscreteField]) -> ndarray:
        field = fields[self.field]
        return np.asarray(field if self.part == "value" else getattr(field, self.part))[self.entry]


class _OnDemand:
    """An attribute that may be set to a function, which is then called in its place."""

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
    """scikit-fem computes all of `astuple` to copy a field, so that ends at this order."""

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
    """Return fields with parts of these shapes, from the values of their sorted channels.

    `read` gives either numbers or arrays of the shape `points`, which is (elements, points).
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
