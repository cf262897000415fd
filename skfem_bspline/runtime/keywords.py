"""Keywords that several functions share, listed once.

A table of keywords is a `TypedDict` whose entries are ``Annotated[type, default]``. A function
takes them as ``**keywords: Unpack[table]``, so type checkers know them too.
"""

import inspect
from collections.abc import Callable, Mapping
from typing import TypeVar, cast

Table = TypeVar("Table")
Function = TypeVar("Function", bound=Callable[..., object])


def _defaults(table: type) -> dict[str, object]:
    return {name: hint.__metadata__[0] for name, hint in table.__annotations__.items()}


def with_defaults(table: type[Table], given: Mapping[str, object], function: str) -> Table:
    """Return all keywords of a table, or raise an error for one that the function does not have."""
    defaults = _defaults(table)
    if stray := given.keys() - defaults.keys():
        raise TypeError(
            f"{function} has no keyword {min(stray)}=. Did you mean one of {', '.join(defaults)}?"
        )
    return cast(Table, defaults | dict(given))


def shows_keywords(table: type) -> Callable[[Function], Function]:
    """Return a decorator that makes `help` and `inspect` list a table in place of **keywords."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        *parameters, _ = signature.parameters.values()
        for name, default in _defaults(table).items():
            hint, kind = table.__annotations__[name].__origin__, inspect.Parameter.KEYWORD_ONLY
            parameters.append(inspect.Parameter(name, kind, default=default, annotation=hint))
        vars(function)["__signature__"] = signature.replace(parameters=parameters)
        return function

    return decorate
