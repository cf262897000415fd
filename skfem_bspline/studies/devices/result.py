"""What `s_parameters` returns."""

from typing import NamedTuple

from numpy import ndarray

from ...helmholtz.fields.field import Field
from ...helmholtz.guides.port_modes import Mode


class _Triple(NamedTuple):
    matrix: ndarray
    modes: list[Mode]
    fields: list[Field]


class SParameters(_Triple):
    """A scattering matrix, with the modes that it relates and the field of each.

    ``S["out", "in"]`` is the entry between the lowest modes of two ports. It also unpacks as the
    tuple (matrix, modes, fields).

    Attributes
    ----------
    matrix
        At [i, j], the amplitude that leaves in mode i when mode j comes in with amplitude 1.
    modes
        Each has `port`, `propagation_constant`, `effective_index` and `profile(x)`.
    fields
        The total field for each incoming mode.
    error_estimate
        The estimated largest error of an entry; None on a mesh without `tolerance=`.
    received
        With `incident=`, {port: the amplitudes that leave in its modes}. Each has the shape
        (modes,), or (modes, waves) for a list of waves.
    scattered
        With `incident=`, the scattered field, or a list of them.
    """

    error_estimate: float | None = None
    received: dict[str, ndarray] | None = None
    scattered: Field | list[Field] | None = None

    def __getitem__(self, key):  # type: ignore[no-untyped-def]  # a pair of names, or as a tuple
        if not isinstance(key, tuple | str):
            return super().__getitem__(key)
        ports = [mode.port for mode in self.modes]
        if isinstance(key, str) or len(key) != 2 or not all(name in ports for name in key):
            raise KeyError(
                f"S takes two of the names {list(dict.fromkeys(ports))}, as in S['out', 'in'], not "
                f"{key!r}. For higher modes, use S.matrix and S.modes."
            )
        return self.matrix[ports.index(key[0]), ports.index(key[1])]
