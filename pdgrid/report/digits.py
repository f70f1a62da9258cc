"""Numbers as text, with only the digits that their Monte Carlo error supports."""

import math
from typing import NamedTuple

from pdgrid.errors import InputError

MISSING = "-"
_MOST_DIGITS = 4


class Unit(NamedTuple):
    scale: float
    sign: str

    def pd(self, value: float, error: float = 0.0, most: int = _MOST_DIGITS) -> str:
        """A PD whose last digit stands for no less than its standard error."""
        if not math.isfinite(value):
            return MISSING
        return significant(value * self.scale, error * self.scale, most) + self.sign

    def error(self, value: float) -> str:
        return self.pd(value, most=2)

    def interval(self, low: float, high: float, errors: tuple[float, float] = (0, 0)) -> str:
        if math.isnan(low):
            return MISSING
        return f"{self.pd(low, errors[0], 3)} to {self.pd(high, errors[1], 3)}"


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


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
