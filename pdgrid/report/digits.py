"""Numbers as text: alone, with the digits that their error supports, or in a column."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pdgrid.errors import InputError

MISSING = "-"
_MOST_DIGITS = 4
_USUAL_PLACES, _MOST_PLACES = 5, 8
"""Decimal places of a fraction: 0.001% and 0.000001%."""


class Unit(NamedTuple):
    scale: float
    sign: str

    def pd(self, value: float, error: float = 0.0, most: int = _MOST_DIGITS) -> str:
        """A PD whose last digit stands for no less than its standard error."""
        if not math.isfinite(value):
            return MISSING
        return significant(value * self.scale, error * self.scale, most) + self.sign

    def decimals(self, values: ArrayLike, errors: ArrayLike = 0.0) -> int:
        """The decimals of a column, which its smallest value decides.

        That gets three digits down to 0.1% and two below. It gets fewer, but at least one, if
        its standard error does not support them.
        """
        sizes, noise = np.broadcast_arrays(np.abs(np.asarray(values, float)), errors)
        shown = np.isfinite(sizes) & (sizes > 0)
        if not shown.any():
            return 0
        least = np.argmin(sizes[shown])
        first, error = -int(f"{sizes[shown][least]:.2e}".partition("e")[2]), noise[shown][least]
        places = max(min(first + 2, _USUAL_PLACES), first + 1)
        if 0 < error < math.inf:
            places = max(min(places, -math.ceil(math.log10(error))), first)
        return max(min(places, _MOST_PLACES) - round(math.log10(self.scale)), 0)

    def fixed(self, value: float, decimals: int, signed: bool = False) -> str:
        """A number that is not zero never reads as zero, unless it is a signed change."""
        if not math.isfinite(value):
            return MISSING
        text = f"{abs(value) * self.scale:.{decimals}f}"
        if float(text):
            plus = "+" if signed else ""
            return ("-" if value < 0 else plus) + text + self.sign
        return (f"<{10**-decimals:.{decimals}f}" if value > 0 and not signed else text) + self.sign

    def aligned(self, values: ArrayLike, decimals: int, signed: bool = False) -> list[str]:
        return [self.fixed(value, decimals, signed) for value in np.asarray(values, float).tolist()]

    def column(self, values: ArrayLike, errors: ArrayLike = 0.0) -> list[str]:
        """PDs or rates with as many decimals as the smallest needs."""
        return self.aligned(values, self.decimals(values, errors))

    def intervals(self, lows: ArrayLike, highs: ArrayLike) -> list[str]:
        """One number of decimals for both ends: at most one more than the upper ends need."""
        decimals = min(self.decimals(np.append(lows, highs)), self.decimals(highs) + 1)
        return [
            MISSING if math.isnan(ends[0]) else " to ".join(self.fixed(e, decimals) for e in ends)
            for ends in np.asarray([lows, highs], float).T.tolist()
        ]


UNITS = {"percent": Unit(100, "%"), "bp": Unit(10_000, " bp")}
PERCENT = UNITS["percent"]


def unit_named(name: str) -> Unit:
    if name not in UNITS:
        raise InputError(f"unknown unit {name!r}; choose percent or bp")
    return UNITS[name]


def significant(value: float, error: float = 0.0, most: int = _MOST_DIGITS) -> str:
    """From one to `most` significant digits, as the error allows."""
    if not math.isfinite(value):
        return MISSING
    if value == 0:
        return "0"
    first = int(f"{value:.{most - 1}e}".partition("e")[2])
    last = min(first - most + 1, 0)
    if 0 < error < math.inf:
        last = min(max(last, math.ceil(math.log10(error))), first)
    if first < -7:
        return f"{value:.{first - last}e}"
    return f"{round(value, -last):.{max(-last, 0)}f}"


def count(value: float) -> str:
    return MISSING if math.isnan(value) else f"{value:,.0f}"


def p_value(value: float) -> str:
    if math.isnan(value):
        return MISSING
    return "<0.0001" if value < 0.0001 else f"{value:.4f}"
