"""Checking and evaluating the numbers, points and functions that users pass.

Throughout, `what` is the name by which an error message calls the argument.
"""

import reprlib
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias, cast

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

Datum = complex | Callable[[ndarray], ArrayLike]
"""A number, or a function of points of shape (dim, ...)."""
Data: TypeAlias = Datum | Sequence["Data"] | ndarray | None
"""A `Datum`; for a vector element, also a sequence with a `Datum` or None for each component."""


def point_text(point: ndarray) -> str:
    """Return a point as the text "(x, y)" or "(x, y, z)", for messages."""
    return f"({', '.join(f'{coordinate:.6g}' for coordinate in point)})"


def as_point(value: ArrayLike, what: str) -> ndarray:
    """Return a finite pair of floats, or raise an error that names the argument."""
    try:
        point = np.array(value, dtype=float)
    except (TypeError, ValueError):
        point = np.empty(0)
    if point.size != 2 or not np.isfinite(point).all():
        raise ValueError(f"{what} must be a pair of finite numbers (x, y), not {value!r}.")
    return point.reshape(2)


def as_point_list(value: ArrayLike, what: str) -> ndarray:
    """Return finite points of shape (n, 2), from that shape or (2, n). (2, 2) is read by rows."""
    try:
        points = np.array(value if isinstance(value, ndarray) else list(value), dtype=float)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        points = np.empty(1)
    if points.ndim > 2:
        points = np.squeeze(points)
    elif not points.size:
        points = np.empty((0, 2))
    if points.ndim != 2 or 2 not in points.shape or not np.isfinite(points).all():
        raise ValueError(
            f"{what} needs pairs of finite numbers (x, y), in the shape (n, 2) or (2, n), not "
            f"{reprlib.repr(value)}."
        )
    return points if points.shape[1] == 2 else points.T


def as_positive(value: object, what: str) -> float:
    """Return a finite positive float, or raise an error that names the argument."""
    number = np.asarray(value)
    if number.ndim or number.dtype.kind not in "iuf" or not 0 < number < np.inf:
        raise ValueError(f"{what} must be a positive, finite, real number, not {value!r}.")
    return float(number)


def as_tolerance(tolerance: float) -> float:
    """Return a relative tolerance as a float in (0, 1), or raise an error."""
    tolerance = as_positive(tolerance, "The tolerance")
    if tolerance >= 1:
        raise ValueError(f"The tolerance is a relative error, below 1, not {tolerance}.")
    return tolerance


def as_count(value: object, what: str) -> int:
    """Return a positive integer, or raise an error that names the argument."""
    if not (isinstance(value, int | np.integer) and value > 0):
        raise ValueError(f"{what} must be a positive integer, not {value!r}.")
    return int(value)


def as_points(x: ArrayLike, dim: int = 2) -> ndarray:
    """Return points as a float array of shape (dim, ...)."""
    points = np.asarray(x)
    if points.ndim == 0 or len(points) != dim or points.dtype.kind not in "iuf":
        raise ValueError(
            f"Points must be real, with the shape ({dim}, ...), not {points.dtype} with the shape "
            f"{points.shape}. Transpose an array that has one point in each row."
        )
    return np.asarray(points, dtype=float)


def check_datum(datum: object, what: str) -> None:
    """Raise an error unless the datum is a function or a finite number."""
    if callable(datum):
        return
    number = np.asarray(datum)
    if number.ndim or number.dtype.kind not in "biufc":
        raise TypeError(f"{what} must be a number or a function of points, not {datum!r}.")
    if not np.isfinite(number):
        raise ValueError(f"{what} is {datum}. NaN and infinity are no data: give a finite number.")


def checked_datum(datum: Datum, what: str) -> Datum:
    """Return a function or a finite number; an array without axes as a number, which hashes."""
    check_datum(datum, what)
    return datum.item() if isinstance(datum, ndarray) else datum


def evaluate(datum: Data, x: ndarray, what: str) -> ndarray:
    """Return a datum's finite values at points (dim, ...), in the shape (...)."""
    check_datum(datum, what)
    if callable(datum) and not x.size:
        datum = 0.0  # a user's function need not cope with empty arrays
    values = np.asarray(datum(x) if callable(datum) else datum)
    if values.dtype.kind not in "biufc" or values.shape not in ((), x.shape[1:]):
        raise ValueError(
            f"{what} must return one number for each point: for points of shape {x.shape} it "
            f"returned {values.dtype} of shape {values.shape}, not {x.shape[1:]}."
        )
    values = np.broadcast_to(values.astype(np.result_type(values, float), copy=False), x.shape[1:])
    finite = np.isfinite(values)
    if not finite.all():
        where = point_text(x.reshape(len(x), -1)[:, finite.argmin()])
        raise ValueError(f"{what} is NaN or infinite at {where}. Make it finite on the whole mesh.")
    return values


def pick(
    values: object, index: int, count: int, scalar_shape: tuple[int, ...], what: str
) -> ndarray:
    """Return component `index` of the values of a vector with `count` components.

    A number, or an array of the shape `scalar_shape`, is a scalar and serves for every component.
    """
    parts = values if isinstance(values, list | tuple) else np.asarray(values)
    if isinstance(parts, ndarray) and parts.shape in ((), scalar_shape):
        return cast(ndarray, values)
    if len(parts) != count:
        raise ValueError(f"{what} has {len(parts)} components, but the element has {count}.")
    return parts[index]


def entry_of(datum: Data, entry: tuple[int, ...], shape: tuple[int, ...], what: str) -> Data:
    """Return the datum for the index `entry` of a vector or tensor datum of the given shape."""
    if not entry:
        return datum
    component = (
        (lambda x: pick(datum(x), entry[0], shape[0], x.shape[1:], what))
        if callable(datum)
        else pick(datum, entry[0], shape[0], (), what)
    )
    return entry_of(component, entry[1:], shape[1:], what)


def check_version(state: Mapping[str, object], latest: int, what: str) -> None:
    """Refuse a pickled state whose format is newer than `latest`. Format 1 has no version key."""
    if state.get("version", 1) not in range(1, latest + 1):
        raise ValueError(f"This {what} was stored by a later skfem_bspline. Upgrade to open it.")
