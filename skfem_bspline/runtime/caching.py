"""Keeping the latest result of a costly call."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import cached_property
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Latest(Generic[Value]):
    """A cache of one entry, for results that are too large to keep several of.

    Unlike `functools.lru_cache`, it frees the old result before it computes the new one, and it
    does not keep its owner alive. Threads may share it; at worst they compute a result twice.
    """

    def __init__(self) -> None:
        self._entry: tuple[object, Value] | None = None

    def get(self, key: object, compute: Callable[[], Value]) -> Value:
        """Return the result that is kept if it has this key, and otherwise a new one."""
        entry = self._entry
        if entry is None or entry[0] != key:
            self._entry = entry = None
            self._entry = entry = key, compute()
        return entry[1]


def unlocked_property(compute: Callable[..., Value]) -> "cached_property[Value]":
    """Return a `cached_property` that takes no lock, as from Python 3.12 on.

    Before, all objects share one for each property. So two threads could wait for each other for
    ever, if one object's first property needs another object's second, and the other way round.
    """
    found = cached_property(compute)
    vars(found)["lock"] = nullcontext()
    return found
