"""Finding the coefficients of a form by calling it on unit values.

At each point a bilinear form is sum_ab C_ab v_a u_b, where the channels a and b run over the value
and the derivatives. So a few calls give C, however many basis functions there are.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import product

import numpy as np
from numpy import ndarray
from skfem import DiscreteField

from ..fields import PARTS, Channel, lazy_fields
from .forms import Coefficient

Values = Callable[[Channel], Coefficient]
"""An argument of a form, as the values of each of its channels."""

_LOCAL_MISFIT = 1e-9
"""A form is linear if its coefficients reproduce it to this share of its size on each element."""
_GLOBAL_MISFIT = 1e-14
"""The share of its largest size anywhere that is allowed too, for elements where it is tiny."""


class Argument:
    """Makes stand-ins for the test or the trial function, and records which channels a form reads.

    Parameters
    ----------
    parts
        For each field, the shape of each part, such as {"value": (), "grad": (2,)}.
    shape
        (elements, points).
    """

    def __init__(self, parts: Sequence[Mapping[str, tuple[int, ...]]], shape: tuple[int, int]):
        self.shape, self._parts = shape, parts
        self._read: dict[Channel, None] = {}

    def channels(self) -> list[Channel]:
        """Return the channels of those parts that the form has asked for so far."""
        return list(self._read)

    def fields(self, values: Values, shape: tuple[int, int]) -> tuple[DiscreteField, ...]:
        """Return fields whose channels have the given values, at (elements, points) of a shape."""

        def read(channel: Channel) -> Coefficient:
            self._read[channel] = None
            return values(channel)

        return lazy_fields(self._parts, read, shape)


def form_coefficients(
    function: Callable[..., ndarray],
    arguments: Sequence[Argument],
    w: Mapping[str, object],
    length: float,
) -> dict[tuple[Channel, ...], ndarray] | None:
    """Return the nonzero coefficients of a form, by a channel of each argument.

    Each has the shape (elements, points), or (elements, 1) if it is the same at all points.

    A first call with random arguments shows which channels the form reads. Then C_ab is its value
    where channels a and b are 1 and all others 0. The form is linear if these coefficients
    reproduce the first call. In that call a derivative of order p is scaled by `length`^-p, a
    typical element size, so that no term hides behind another.

    The ones and zeros are first given at a single point, which broadcasts against whatever else the
    form reads. That is much cheaper, but a form may need the whole shape, and then gets it.

    The result is None for a form that is linear but not pointwise, such as one with the mean of u
    over each element. One that is not linear, or reaches other elements, is an error.
    """
    shape = arguments[0].shape
    rng = np.random.default_rng(0)
    name = getattr(function, "__name__", "the form")

    def call(values: Sequence[Values], at: tuple[int, int] = shape) -> ndarray:
        pairs = zip(arguments, values)
        fields = [field for argument, value in pairs for field in argument.fields(value, at)]
        with np.errstate(all="ignore"):
            result = np.asarray(function(*fields, w))
        if result.ndim > 2:
            raise ValueError(
                f"{name} returned the shape {result.shape}, not one number per quadrature point "
                f"{shape}. Contract vectors with skfem.helpers.dot."
            )
        is_constant = at != shape and result.shape[-1:] in ((), (1,))
        return np.broadcast_to(result, (shape[0], 1) if is_constant else shape)

    def draw(drawn: dict[Channel, ndarray], channel: Channel) -> ndarray:
        if channel not in drawn:
            drawn[channel] = rng.uniform(-2, 2, shape) / length ** PARTS[channel.part]
        return drawn[channel]

    samples: list[dict[Channel, ndarray]] = [{} for _ in arguments]
    random_arguments = [partial(draw, drawn) for drawn in samples]
    at_random = call(random_arguments)

    def probed(at: tuple[int, int]) -> tuple[dict[tuple[Channel, ...], ndarray], ndarray, ndarray]:
        """Return the coefficients, their misfit in the random call, and its terms' size."""
        coefficients, misfit, scale = {}, at_random, np.zeros(shape)
        for channels in product(*(argument.channels() for argument in arguments)):
            coefficient = call([partial(_indicator, unit) for unit in channels], at)
            if coefficient.any():
                coefficients[channels] = term = coefficient
                for drawn, channel in zip(samples, channels):
                    term = term * draw(drawn, channel)
                misfit = misfit - term
                scale += np.abs(term)
        return coefficients, misfit, scale

    with suppress(Exception):  # if the fault is not the shape's, it comes again below
        coefficients, misfit, scale = probed((1, 1))
        if np.isfinite(misfit).all() and _is_rounding(misfit, scale):
            return coefficients
    coefficients, misfit, scale = probed(shape)
    if not np.isfinite(misfit).all():
        raise ValueError(
            f"{name} gives NaN or infinity. Check its coefficients, and that it is linear in its "
            "basis functions."
        )
    if _is_rounding(misfit, scale):
        return coefficients
    positions = range(len(arguments))
    if all(_is_linear(call, random_arguments, i, partial(draw, {})) for i in positions):
        if any(_leaks(call, random_arguments, i, shape) for i in positions):
            raise ValueError(
                f"{name} is not pointwise, and mixes the values on different elements, as an "
                "integral over the whole mesh does. Assemble that integral as a vector, and border "
                "the matrix with it: SplineSpace([basis, 1]) has room for the extra unknown."
            )
        return None
    which = "both u and v" if len(arguments) == 2 else "v"
    raise ValueError(
        f"{name} is not linear in {which}, so it has no matrix or vector. Move terms without u "
        "to a LinearForm, and pass the known state of a nonlinear problem as a parameter in w."
    )


def _indicator(unit: Channel, channel: Channel) -> float:
    return float(channel == unit)


def _is_rounding(misfit: ndarray, scale: ndarray) -> bool:
    """Tell whether a misfit is rounding in terms of the size `scale`; both (elements, points)."""
    allowed = _LOCAL_MISFIT * scale.max(axis=1) + _GLOBAL_MISFIT * scale.max(initial=0.0)
    return bool((np.abs(misfit).max(axis=1) <= allowed).all())


def _leaks(
    form: Callable[[Sequence[Values]], ndarray],
    arguments: Sequence[Values],
    position: int,
    shape: tuple[int, int],
) -> bool:
    """Tell whether a form is nonzero on elements where its argument at a position is zero."""
    is_even = np.arange(shape[0]) % 2 == 0
    masked = list(arguments)
    masked[position] = lambda channel: arguments[position](channel) * is_even[:, None]
    return bool(form(masked)[~is_even].any())


def _is_linear(
    form: Callable[[Sequence[Values]], ndarray],
    arguments: Sequence[Values],
    position: int,
    other: Values,
) -> bool:
    """Tell whether f(other - 2 u) = f(other) - 2 f(u), for the argument u at a position."""

    def with_argument(values: Values) -> ndarray:
        return form([*arguments[:position], values, *arguments[position + 1 :]])

    u = arguments[position]
    first, second = with_argument(other), 2 * with_argument(u)
    combined = with_argument(lambda channel: other(channel) - 2 * u(channel))
    return _is_rounding(combined - first + second, np.abs(first) + np.abs(second))
