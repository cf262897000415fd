"""Materials and conditions that depend on the wavenumber."""

from collections.abc import Callable
from typing import TypeAlias, TypeVar, cast

Value = TypeVar("Value")
Dispersive: TypeAlias = Value | Callable[[complex], Value]
"""A material, a condition or a background; or a function that takes k to one."""


def is_dispersive(given: object) -> bool:
    """Tell a function of k from a value, and from a class whose parentheses were forgotten."""
    return callable(given) and not isinstance(given, type)


def at_wavenumber(given: Dispersive[Value], k: complex) -> Value:
    """Return a value that may depend on k at one wavenumber. The caller checks its type."""
    if not is_dispersive(given):
        return cast(Value, given)
    try:
        return given(k)  # type: ignore[operator]
    except TypeError as error:
        if not isinstance(k, complex):
            raise
        raise TypeError(
            f"A resonance needs its dispersive materials at a complex k, here {k:.6g}, and "
            f"{given!r} failed there. Use a formula, such as Drude's, in place of a table."
        ) from error
