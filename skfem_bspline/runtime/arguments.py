"""Checking and evaluating the numbers, points and functions that users pass."""

import reprlib
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias, cast

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

Datum = complex | Callable[[ndarray], ArrayLike]
"""A number, or a function of points of shape (2, ...)."""
Data: TypeAlias = Datum | Sequence["Data"] | ndarray | None
"""A number or a function; for a vector element, also one of those or None for each component."""


def point_text(point: ndarray) -> str:
    """Return a point as it stands in messages."""
    return f"({point[0]:.6g}, {point[1]:.6g})"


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
    """Return finite points of shape (n, 2), given so or as (2, n). Two points are two rows."""
    try:
        points = np.array(value if isinstance(value, ndarray) else list(value), dtype=float)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        points = np.empty(1)
    points = np.squeeze(points) if points.ndim > 2 else points if points.size else np.empty((0, 2))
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
    """Return a relative error, or raise an error."""
    if (tolerance := as_positive(tolerance, "The tolerance")) >= 1:
        raise ValueError(f"The tolerance is a relative error, below 1, not {tolerance}.")
    return tolerance


def as_count(value: object, what: str) -> int:
    """Return a positive integer, or raise an error that names the argument."""
    if not (isinstance(value, int | np.integer) and value > 0):
        raise ValueError(f"{what} must be a positive integer, not {value!r}.")
    return int(value)


def as_points(x: ArrayLike) -> ndarray:
    """Return points as a float array of shape (2, ...)."""
    points = np.asarray(x)
    if points.ndim == 0 or len(points) != 2 or points.dtype.kind not in "iuf":
        raise ValueError(
            f"Points must be real, with the shape (2, ...), not {points.dtype} with the shape "
            f"{points.shape}. Transpose an array that has one point in each row."
        )
    return np.asarray(points, dtype=float)


def check_datum(datum: object, what: str) -> None:
    """Raise an error unless the datum is a function or a finite number."""
    if callable(datum):
        return
    if (number := np.asarray(datum)).ndim or number.dtype.kind not in "biufc":
        raise TypeError(f"{what} must be a number or a function of points (2, ...), not {datum!r}.")
    if not np.isfinite(number):
        raise ValueError(f"{what} is {datum}. NaN and infinity are no data: give a finite number.")


def evaluate(datum: Data, x: ndarray, what: str) -> ndarray:
    """Return a datum's finite values at points (2, ...), in the shape (...)."""
    check_datum(datum, what)
    values = np.asarray(
        datum(x) if callable(datum) and x.size else 0.0 if callable(datum) else datum
    )
    if values.dtype.kind not in "biufc" or values.shape not in ((), x.shape[1:]):
        raise ValueError(
            f"{what} must return one number for each point: for points of shape {x.shape} it "
            f"returned {values.dtype} of shape {values.shape}, not {x.shape[1:]}."
        )
    values = np.broadcast_to(values.astype(np.result_type(values, float), copy=False), x.shape[1:])
    if not (finite := np.isfinite(values)).all():
        where = point_text(x.reshape(2, -1)[:, finite.argmin()])
        raise ValueError(f"{what} is NaN or infinite at {where}. Make it finite on the whole mesh.")
    return values


def pick(
    values: object, index: int, count: int, scalar_shape: tuple[int, ...], what: str
) -> ndarray:
    """Return one component of a vector's values; those of a scalar serve for every component."""
    parts = values if isinstance(values, list | tuple) else np.asarray(values)
    if isinstance(parts, ndarray) and parts.shape in ((), scalar_shape):
        return cast(ndarray, values)
    if len(parts) != count:
        raise ValueError(f"{what} has {len(parts)} components, but the element has {count}.")
    return parts[index]


def entry_of(datum: Data, entry: tuple[int, ...], shape: tuple[int, ...], what: str) -> Data:
    """Return one entry of a datum for a vector or a tensor of that shape."""
    if not entry:
        return datum
    own = (
        (lambda x: pick(datum(x), entry[0], shape[0], x.shape[1:], what))
        if callable(datum)
        else pick(datum, entry[0], shape[0], (), what)
    )
    return entry_of(own, entry[1:], shape[1:], what)


def check_version(state: Mapping[str, object], latest: int, what: str) -> None:
    """Refuse a pickle whose format is newer than this release. The first had no number."""
    if state.get("version", 1) not in range(1, latest + 1):
        raise ValueError(f"This {what} was stored by a later skfem_bspline. Upgrade to open it.")
