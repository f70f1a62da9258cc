"""The keys `lifetime` and `macro_scenarios`, as they are once their files have been read.

Readers of a store take the curves' names from here, so it must not import a kernel.
"""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, StrictBool, StrictStr, model_validator

from pdgrid.errors import suggest
from pdgrid.models.keys import Positive, Table, number, whole

LONGEST = 50
"""Years: more than the life of a mortgage."""
LONG_RUN, CURRENT, WEIGHTED = "long_run", "current", "weighted"
INDEX = "index"
MOST_SCENARIOS = 20
MOVE_CORRELATION = 0.0163
"""What Belkin, Suchower and Forest (1998) found for S&P's moves."""
HETEROGENEITY = 0.6
_ROUNDING = 0.0015
"""How far weights may be from a sum of 1: three thirds may be written as 0.333."""
_FARTHEST_INDEX = 6.0

Finite = Annotated[float, BeforeValidator(number("a number", lambda _: True))]
Amount = Annotated[float, BeforeValidator(number("a number from 0 on", lambda value: value >= 0))]
Share = Annotated[float, BeforeValidator(number("a number from 0 to 1", lambda v: 0 <= v <= 1))]
Weak = Annotated[float, BeforeValidator(number("a number from 0 to 0.2", lambda v: 0 <= v <= 0.2))]
Spread = Annotated[float, BeforeValidator(number("a number from 0 to 5", lambda v: 0 <= v <= 5))]


class Matrix(Table):
    """One year's moves of the obligors that did not default."""

    grades: tuple[StrictStr, ...]
    moves: tuple[tuple[Amount, ...], ...]
    """A row for each grade at the start, and a column for each at the end."""
    left: tuple[Amount, ...] | None = None
    counted: StrictBool
    """Whether the numbers are obligors, and not shares."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        size = len(self.grades)
        if len(set(self.grades)) < size:
            raise ValueError("grades: one is listed twice")
        if [len(row) for row in self.moves] != [size] * size:
            raise ValueError(f"moves: expected {size} rows of {size} numbers")
        if self.left is not None and len(self.left) != size:
            raise ValueError(f"left: expected {size} numbers")
        for grade, row in zip(self.grades, self.moves, strict=True):
            if not self.counted and not any(row):
                raise ValueError(f"nobody who starts in grade {grade!r} ends in a grade")
        return self

    def check_scales(self, scales: Sequence[Sequence[str]]) -> None:
        for grades in scales:
            self._check_scale(grades)
        known = dict.fromkeys(grade for grades in scales for grade in grades)
        for grade in (grade for grade in self.grades if grade not in known):
            raise ValueError(
                f"the counts have no grade {grade!r}, so it would have no PD; if it is a grade of "
                f"your scale, list all in `grades`, and otherwise {suggest(grade, known)}"
            )

    def _check_scale(self, grades: Sequence[str]) -> None:
        """A portfolio's grades need a row each, and the other rows a rank among them."""
        for grade in grades:
            if grade not in self.grades:
                raise ValueError(
                    f"it has no row for grade {grade!r}; {suggest(grade, self.grades)}"
                )
        if len(grades) < len(self.grades) and list(grades) != [
            grade for grade in self.grades if grade in grades
        ]:
            raise ValueError(f"list its grades from best to worst, as in {', '.join(grades)}")


class Lifetime(Table):
    years: Annotated[int, whole(1, LONGEST)] = 10
    leavers: Literal["censored", "survive"] = "censored"
    migrations: Matrix | None = None
    weight: Positive | None = None
    """The obligors that the centre of each row's prior is worth."""
    move_correlation: Weak | None = None
    heterogeneity: Spread | None = None


class MacroScenario(Table):
    name: StrictStr
    weight: Share | None = None
    first_year: Annotated[int, whole(1, 9999)]
    """1 stands for the year after any cell's."""
    values: dict[StrictStr, tuple[Finite, ...]]
    """By variable, one for each year."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.name.casefold() in (LONG_RUN, CURRENT, WEIGHTED):
            raise ValueError(f"the name {self.name!r} is taken by a curve of pdgrid's; rename it")
        if len({len(path) for path in self.values.values()}) != 1 or not self.length:
            raise ValueError(f"scenario {self.name!r} needs the same years for all its variables")
        if (far := np.abs(self.values.get(INDEX, 0)).max()) > _FARTHEST_INDEX:
            raise ValueError(
                f"the index of scenario {self.name!r} is {far:g} from 0, and it is in standard "
                "deviations: 0 is a usual year, and 2 a crisis"
            )
        return self

    @property
    def length(self) -> int:
        return len(next(iter(self.values.values())))

    def after(self, year: int) -> NDArray[np.float64] | None:
        """Its values from the next year on, shape (years, variables); None if it lacks that year.

        The variables are sorted by name. A `year` of 0 is that of counts without years.
        """
        skipped = 0 if self.first_year == 1 or not year else year + 1 - self.first_year
        if not 0 <= skipped < self.length:
            return None
        return np.column_stack([self.values[name] for name in sorted(self.values)])[skipped:]


def check_scenarios(scenarios: Sequence[MacroScenario], variables: Sequence[str]) -> None:
    """`variables` are those of the cycle's regression."""
    names = [scenario.name for scenario in scenarios]
    if not 0 < len(names) <= MOST_SCENARIOS:
        raise ValueError(f"expected 1 to {MOST_SCENARIOS} scenarios, found {len(names)}")
    if len(set(names)) < len(names):
        raise ValueError("two scenarios have the same name")
    given = {tuple(sorted(scenario.values)) for scenario in scenarios}
    if given not in ({(INDEX,)}, {tuple(variables)}):
        others = f", or else {', '.join(variables)}" if variables else ""
        raise ValueError(f"every scenario must give `{INDEX}`{others}")
    weights = [scenario.weight for scenario in scenarios if scenario.weight is not None]
    if weights and len(weights) < len(names):
        raise ValueError("give every scenario a weight, or none")
    if weights and abs(sum(weights) - 1) > _ROUNDING:
        listed = ", ".join(f"{n} {w:g}" for n, w in zip(names, weights, strict=True))
        raise ValueError(f"the weights add up to {sum(weights):g}, not to 1: {listed}")


def check_start(scenarios: Sequence[MacroScenario], year: int) -> None:
    """`year` is the last of the data."""
    for scenario in (scenario for scenario in scenarios if scenario.after(year) is None):
        first, last = scenario.first_year, scenario.first_year + scenario.length - 1
        fault = f"starts in {first}" if first > year else f"ends in {last}"
        raise ValueError(
            f"scenario {scenario.name!r} {fault}, and the counts end in {year}; it needs the year "
            f"{year + 1}"
        )


def curve_names(scenarios: Sequence[MacroScenario]) -> list[str]:
    """The labels of the dimension `macro_scenario`."""
    weighted = [WEIGHTED] if scenarios and scenarios[0].weight is not None else []
    return [LONG_RUN, CURRENT, *(scenario.name for scenario in scenarios), *weighted]


def _lifetime(value: Any) -> Any:
    if isinstance(value, bool):
        return {} if value else None
    if not isinstance(value, Mapping | Lifetime | None):
        raise ValueError(f"expected a table, as in lifetime = {{years = 10}}, found {value!r}")
    return value


LifetimeKey = Annotated[Lifetime | None, BeforeValidator(_lifetime)]
