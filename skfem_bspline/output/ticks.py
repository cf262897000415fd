"""Ticks for numbers that are far from 1, as lengths in SI units are. This imports matplotlib."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator

_PLAIN = (0.05, 1e4)
"""The range of sizes whose numbers are short without an exponent."""


class _SparseTicks(MaxNLocator):
    """Half as many ticks as matplotlib has room for, since their labels are twice as long."""

    def __call__(self) -> Sequence[float]:
        assert isinstance(self.axis, Axis)
        self.set_params(nbins=np.clip(self.axis.get_tick_space() // 2, 1, 6), steps=[1, 2, 5, 10])
        return super().__call__()


def _label(power: int, value: float, _: int) -> str:
    digits = round(value / 10.0**power, 9)
    return f"{digits:.9g}e{power}".replace("-", "\N{MINUS SIGN}") if digits else "0"


def shorten_labels(axis: Axis, size: float) -> None:
    """Label an axis with numbers like 25e-9, if its size is far from 1.

    Their many digits would run into each other, or their common factor into the title.
    """
    if size > 0 and not _PLAIN[0] <= size < _PLAIN[1]:
        axis.set_major_locator(_SparseTicks())
        axis.set_major_formatter(partial(_label, 3 * int(np.log10(size / 2) // 3)))
