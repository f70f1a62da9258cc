"""The `cycle` key: an index of the credit cycle, and its regression on the economy."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, StrictStr, model_validator

from pdgrid.models.cycle.correlation_prior import BetaCorrelation, value_range_or_beta
from pdgrid.models.cycle.link import YearlyIndex
from pdgrid.models.cycle.source import Source
from pdgrid.models.keys import Table, is_number, number
from pdgrid.numerics.compiled import Floats

DIGITS = 4
"""The decimals of a recorded index."""
LEAST_YEARS = 3
LONG_RUN = 10, 20
"""An index should have twice the window's years: at least about one cycle, and two are enough."""
_ABOUT_USUAL = 0.15
"""At the usual correlations, a mean index of this size moves a PD by under a tenth."""
_STANDARD = 0.005
"""How far a recorded index's mean may be from 0, and its standard deviation from 1."""

Finite = Annotated[float, BeforeValidator(number("a number", lambda _: True))]
Variance = Annotated[float, BeforeValidator(number("a variance", lambda value: value >= 0))]


def _by_year(values: Any) -> dict[int, float]:
    if not isinstance(values, Mapping):
        raise ValueError(f"expected numbers by year, as in {{2008 = 2.1}}, found {values!r}")
    found = {}
    for key, value in values.items():
        text = str(getattr(key, "year", key)).removesuffix(".0")
        if not (text.isascii() and text.isdigit()):
            raise ValueError(f"{key!r} is no year")
        if not is_number(value):
            raise ValueError(f"expected a number for {text}, found {value!r}")
        if int(text) in found:
            raise ValueError(f"{text} has several values; give one a year")
        found[int(text)] = float(value)
    return dict(sorted(found.items()))


ByYear = Annotated[dict[int, float], BeforeValidator(_by_year)]


class MacroVariable(Table):
    slope: Finite
    mean: Finite
    """Over the years of the fit, like the two below."""
    low: Finite
    high: Finite


class IndexRegression(Table):
    """The index is the intercept, plus each slope times its variable's distance from its mean."""

    years: tuple[int, int]
    r_squared: Finite
    residual_variance: Variance
    intercept: Finite
    variables: dict[StrictStr, MacroVariable]
    covariance: list[list[Finite]]
    """Of the intercept and the slopes."""

    @model_validator(mode="after")
    def _check_covariance(self) -> Self:
        size = len(self.variables) + 1
        if [len(row) for row in self.covariance] != [size] * size:
            raise ValueError(f"covariance: expected {size} rows of {size} numbers")
        matrix = np.array(self.covariance)
        if not np.allclose(matrix, matrix.T) or np.linalg.eigvalsh(matrix)[0] <= 0:
            raise ValueError("covariance: it is not symmetric and positive definite")
        return self

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        """JSON and TOML promise no order of keys, so the covariance follows the sorted names."""
        self.__dict__["variables"] = dict(sorted(self.variables.items()))
        return self

    def coefficients(self) -> Floats:
        return np.array([self.intercept, *(v.slope for v in self.variables.values())])

    def centres(self) -> Floats:
        return np.array([variable.mean for variable in self.variables.values()])

    def predict(self, values: Floats) -> YearlyIndex:
        """The index for rows of the variables. It is never less known than with no variables."""
        design = np.column_stack([np.ones(len(values)), values - self.centres()])
        of_line = ((design @ np.array(self.covariance)) * design).sum(axis=1)
        variance = np.minimum(self.residual_variance + of_line, 1)
        return YearlyIndex(design @ self.coefficients(), variance)


class CreditCycle(Table):
    index: ByYear
    """Standardised over its years, and higher in bad ones."""
    predicted: ByYear = {}  # noqa: RUF012  (pydantic copies defaults)
    """What the regression gives for other years."""
    predicted_variance: ByYear = {}  # noqa: RUF012
    regression: IndexRegression | None = None
    source: Source | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        values = _spread_values(self.index)
        if abs(values.mean()) > _STANDARD or abs(values.std() - 1) > _STANDARD:
            raise ValueError(
                f"index: its mean is {values.mean():.3g} and its standard deviation "
                f"{values.std():.3g}, not 0 and 1; make the file again with `pdgrid cycle`, or "
                "give the years without the heading `index`, to have them standardised"
            )
        if self.predicted.keys() != self.predicted_variance.keys():
            raise ValueError("predicted and predicted_variance must have the same years")
        if not all(0 <= variance <= 1 for variance in self.predicted_variance.values()):
            raise ValueError("predicted_variance: each must be from 0 to 1")
        if both := self.predicted.keys() & self.index.keys():
            raise ValueError(f"{min(both)} is both in index and in predicted")
        return self

    def years(self) -> list[int]:
        """All that it knows something of."""
        return sorted([*self.index, *self.predicted])

    def at(self, years: Sequence[int]) -> YearlyIndex:
        means = self.predicted | self.index
        variances = self.predicted_variance | dict.fromkeys(self.index, 0.0)
        return YearlyIndex(
            np.array([means.get(year, 0.0) for year in years]),
            np.array([variances.get(year, 1.0) for year in years]),
        )

    def doubts_about(self, window: Sequence[int]) -> list[str]:
        """Warnings for a cell with these years."""
        doubts = []
        if missing := sorted(set(window) - set(self.years())):
            doubts.append(
                f"the cycle has no index for {year_list(missing)}, so it is unknown whether "
                f"{'that year was' if len(missing) == 1 else 'those years were'} good or bad"
            )
        least, enough = LONG_RUN
        if len(self.index) < (wanted := min(max(2 * len(window), least), enough)):
            doubts.append(
                f"the cycle's index has only {len(self.index)} years, whose average is taken for "
                f"the long run's, so the intervals are too narrow; give it at least {wanted}"
            )
        return doubts

    def describe(self, window: Sequence[int]) -> str:
        known = sorted(set(window) & set(self.years()))
        if not known:
            return "The index has none of the window's years, so it says nothing of them."
        mean = float(self.at(known).mean.mean())
        verdict = "better than usual" if mean < 0 else "worse than usual"
        if abs(mean) < _ABOUT_USUAL:
            verdict = "about as good as usual"
        sentences = [
            f"The window was {verdict}: in {year_list(known)} the index averages {mean:+z.2f}. "
            f"Over {year_list(list(self.index))} it has mean 0 and standard deviation 1, and it "
            "is higher in bad years."
        ]
        if predicted := [year for year in known if year in self.predicted]:
            sentences.append(f"For {year_list(predicted)} it is predicted from the economy.")
        if missing := sorted(set(window) - set(known)):
            sentences.append(f"It lacks {year_list(missing)}.")
        return " ".join(sentences)


def year_list(years: Sequence[int]) -> str:
    """Ascending years in short: `2001, 2004 to 2009`."""
    runs = np.split(np.array(years), np.flatnonzero(np.diff(years) > 1) + 1)
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


def _spread_values(series: Mapping[int, float]) -> Floats:
    values = np.array(list(series.values()))
    if len(values) < LEAST_YEARS:
        raise ValueError(f"an index needs at least {LEAST_YEARS} years, and this has {len(values)}")
    if not np.ptp(values):
        raise ValueError("the index is the same in every year")
    return values


def standardised(series: Mapping[int, float]) -> dict[int, float]:
    values = _spread_values(series)
    values = values / np.abs(values).max()  # so that no square overflows
    scores = np.round((values - values.mean()) / values.std(), DIGITS) + 0.0
    return dict(zip(series, scores.tolist(), strict=True))


def _cycle(value: Any) -> CreditCycle:
    if isinstance(value, CreditCycle):
        return value
    if not isinstance(value, Mapping):
        raise ValueError(
            "expected a yearly series, as in {2007 = 0.4, 2008 = 2.1, ...}, or the path of a file "
            f"that holds one, found {value!r}"
        )
    if "index" not in value:
        value = {"index": standardised(_by_year(value))}
    return CreditCycle.model_validate(value)


def _link(value: Any) -> Any:
    if isinstance(value, str):
        raise ValueError(
            f"expected a number in [0, 1), a range or a Beta prior, found {value!r}; leave it out "
            "to have it estimated"
        )
    return value_range_or_beta(value)


CycleKey = Annotated[CreditCycle, BeforeValidator(_cycle)]
LinkKey = Annotated[float | tuple[float, float] | BetaCorrelation, BeforeValidator(_link)]
