"""Keeping the latest result of a costly call."""

from collections.abc import Callable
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
