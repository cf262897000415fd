"""Materials and conditions that depend on the wavenumber."""

from collections.abc import Callable
from typing import TypeAlias, TypeVar, cast

Kind = TypeVar("Kind")
Dispersive: TypeAlias = Kind | Callable[[complex], Kind]
"""A thing, or a function that takes k to one."""


def is_dispersive(given: object) -> bool:
    """Tell a function of k from a thing, and from a class whose parentheses were forgotten."""
    return callable(given) and not isinstance(given, type)


def at_wavenumber(given: Dispersive[Kind], k: complex) -> Kind:
    """Return the thing at a wavenumber. The caller checks what it is."""
    if not is_dispersive(given):
        return cast(Kind, given)
    try:
        return given(k)  # type: ignore[operator]
    except TypeError as error:
        if not isinstance(k, complex):
            raise
        raise TypeError(
            f"A resonance needs its dispersive materials at a complex k, here {k:.6g}, and "
            f"{given!r} failed there. Use a formula, such as Drude's, in place of a table."
        ) from error
