"""Sharing out a user's boundary data among the fields of a space."""

from collections.abc import Mapping, Sequence
from typing import cast

from ...runtime.arguments import Data, entry_of
from .component_space import ComponentSpace, Given


def by_field(
    spaces: Sequence[ComponentSpace], given: Given, what: str, *, is_shared: bool = False
) -> list[Given]:
    """Return the data of each field, from a list by field or from a dict of such lists.

    A single datum serves all fields if they have the same shape, or if it `is_shared`. `what`
    names the argument, for errors.
    """
    count = spaces[-1].field + 1
    if isinstance(given, str):
        raise TypeError(f"{what} takes data, not a boundary alone: write {{{given!r}: 0.0}}.")
    if count == 1 and not (isinstance(given, list) and len(given) == 1):
        return [given]
    if isinstance(given, Mapping):
        lists = {
            key: by_field(spaces, data, what, is_shared=is_shared) for key, data in given.items()
        }
        return [{key: cast(Data, data[i]) for key, data in lists.items()} for i in range(count)]
    if isinstance(given, list | tuple) and len(given) == count:
        return list(given)
    entries = {
        tuple(space.component.entry for space in spaces if space.field == i) for i in range(count)
    }
    if given is None or (not isinstance(given, list | tuple) and (is_shared or len(entries) == 1)):
        return [entry_of(cast(Data, given), (i,), (count,), what) for i in range(count)]
    raise ValueError(
        f"The basis has {count} fields, so {what} must be a list with one entry for each, and None "
        "for a free one: for a velocity and a pressure, [0.0, None]."
    )


def for_vectors(spaces: Sequence[ComponentSpace], given: Given) -> Given:
    """Return each single datum as a list by field, with None for the fields that are no vectors."""
    is_vector = list({space.field: space.is_vector for space in spaces}.values())
    if isinstance(given, Mapping):
        return {key: cast(Data, for_vectors(spaces, data)) for key, data in given.items()}
    if isinstance(given, list | tuple | str) or all(is_vector) or not any(is_vector):
        return given
    return [given if is_wanted else None for is_wanted in is_vector]


def without_plain(
    spaces: Sequence[ComponentSpace], given: Given, plain: Sequence[int], what: str
) -> Given:
    """Return data without the entries of plain unknowns, which stand at the positions `plain`.

    Only a sequence with an entry for each of these and of the fields has such entries. If the one
    field is a vector, it must be a list, since a tuple has the components.
    """
    if not plain:
        return given
    if isinstance(given, Mapping):
        return {k: cast(Data, without_plain(spaces, d, plain, what)) for k, d in given.items()}
    fields = spaces[-1].field + 1
    if not isinstance(given, list | tuple) or len(given) != fields + len(plain):
        return given
    if isinstance(given, tuple) and fields == 1 and spaces[0].shape:
        return given
    if any(given[position] is not None for position in plain):
        raise ValueError(f"Plain unknowns have no boundary: their entry in {what} must be None.")
    kept = [entry for position, entry in enumerate(given) if position not in plain]
    return kept if fields > 1 else kept[0]
