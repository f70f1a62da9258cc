"""Types of job keys, each with an error message that says what is expected."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict


class Table(BaseModel):
    """A table of the job file: immutable, and strict about unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def number(expected: str, accept: Callable[[float], bool], *words: str) -> Callable[[Any], Any]:
    """A check for a number that `accept` allows, or one of `words`."""

    def check(value: Any) -> Any:
        if isinstance(value, str) and value in words:
            return value
        if is_number(value) and accept(value):
            return float(value)
        choices = "".join(f' or "{word}"' for word in words)
        percent = is_number(value) and 1 < value < 100 and accept(value / 100)
        hint = f"; for {value:g}% write {value / 100:g}" if percent else ""
        raise ValueError(f"expected {expected}{choices}, found {value!r}{hint}")

    return check


def whole(low: int, high: int, *words: str) -> BeforeValidator:
    check = number(
        f"a whole number from {low:,} to {high:,}",
        lambda value: low <= value <= high and value == int(value),
        *words,
    )
    return BeforeValidator(lambda value: value if isinstance(check(value), str) else int(value))


def fraction(*words: str) -> Callable[[Any], Any]:
    return number("a number between 0 and 1", lambda value: 0 < value < 1, *words)


Fraction = Annotated[float, BeforeValidator(fraction())]
Lower = Annotated[float, BeforeValidator(number("a PD in [0, 1)", lambda value: 0 <= value < 1))]
Upper = Annotated[float, BeforeValidator(number("a PD in (0, 1]", lambda value: 0 < value <= 1))]
Positive = Annotated[float, BeforeValidator(number("a positive number", lambda value: value > 0))]
Window = Annotated[int | Literal["expanding", "all"], whole(1, 10_000, "expanding", "all")]


SCALING_KEYS = "scale_to", "scale_by", "scale_mix", "scale_up_only"
ADJUSTMENT_KEYS = (*SCALING_KEYS, "margin", "floor", "overrides")
"""The keys of the steps from the estimate to the final PD. All others define the model."""
