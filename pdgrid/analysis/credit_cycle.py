"""Making an index of the credit cycle from a panel, and regressing it on the economy."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdgrid.analysis.outcomes import Data, warn
from pdgrid.analysis.panels import Panels, rounded
from pdgrid.errors import InputError
from pdgrid.job.learned import LearnedCycle
from pdgrid.models.cycle.index import (
    DIGITS,
    LEAST_YEARS,
    LONG_RUN,
    IndexRegression,
    standardised,
    year_list,
)
from pdgrid.tables.series.macro import MacroFiles, check_history

_RELIABLE = 0.5
"""Below this share of signal, an index is mostly the chance of a few defaults."""
_WEAK = 0.25
"""A regression that explains less than this leaves a scenario's index almost unknown."""


def cycle(
    data: Data,
    macro: Data | None = None,
    *,
    variables: Sequence[str] | None = None,
    years: tuple[int | None, int | None] = (None, None),
    macro_reading: Mapping[str, Any] | None = None,
    **keys: Any,
) -> LearnedCycle:
    """Make an index of the credit cycle for `smooth`: a long panel's own factor, standardised.

    Parameters
    ----------
    data
        Counts over many years, in any shape that `calibrate` reads. Of several portfolios, the
        factor that they have in common is taken.
    macro
        A file or DataFrame of macroeconomic history. The index is regressed on it, and is then
        known in other years too, and under the scenarios of `forecast`.
    variables
        The variables to use. By default, all.
    years
        The first and last year of the counts to use; `None` leaves that end open.
    macro_reading
        Keys for reading `macro`, such as `{"decimal": ","}`.
    **keys
        The keys for reading the data, such as `grades` and `columns`.

    Returns
    -------
    LearnedCycle
        A dictionary that `calibrate(cycle=...)` takes. Its `write(path)` saves it as TOML.

    Examples
    --------
    >>> index = pdgrid.cycle("jobs/sp-cerep-2000-2025.csv")["index"]
    >>> index["2009"] > 1.5
    True
    """
    panels = Panels.read(data, years, keys, "cycle")
    names = [variables] if isinstance(variables, str) else variables
    if macro is None and (names or macro_reading):
        raise InputError("variables and their reading need a macroeconomic history; give --macro")
    index, notes = _index(panels)
    contents: dict[str, Any] = {"index": _by_text(index)}
    if macro is not None:
        files = MacroFiles(macro, None, macro_reading or {})
        history = files.history(sorted(files.variables(names)))
        fitted = history[history.index.isin(list(index))]
        notes += files.notes() + check_history(fitted)
        regression = _regress(pd.Series(index)[fitted.index], fitted)
        others = history.drop(fitted.index)
        predicted = IndexRegression.model_validate(regression).predict(others.to_numpy(float))
        for key, values in zip(("predicted", "predicted_variance"), predicted, strict=True):
            by_year = dict(zip(others.index, values.round(DIGITS).tolist(), strict=True))
            contents |= {key: _by_text(by_year)} if by_year else {}
        contents["regression"] = regression
        if regression["r_squared"] < _WEAK:
            notes.append(
                f"the variables explain only {regression['r_squared']:.0%} of the index, so they "
                "say little of other years or of scenarios"
            )
    learned = LearnedCycle(contents | {"source": panels.source()})
    learned.summary = [*panels.book.reading["summary"], *_summary(learned)]
    warn([*panels.book.reading["warnings"], *notes])
    return learned


def _summary(learned: LearnedCycle) -> list[str]:
    index = learned["index"]
    worst = ", ".join(sorted(index, key=index.get, reverse=True)[:3])
    lines = [f"The index covers {year_list(list(map(int, index)))}. Its worst years are {worst}."]
    if regression := learned.get("regression"):
        lines.append(
            f"The regression on {', '.join(regression['variables'])} explains "
            f"{regression['r_squared']:.0%} of it, and leaves a standard deviation of "
            f"{regression['residual_variance'] ** 0.5:.2f}."
        )
    if predicted := learned.get("predicted"):
        lines.append(
            f"It is predicted for {year_list(list(map(int, predicted)))}, as if the same relation "
            "held then."
        )
    return lines


def _index(panels: Panels) -> tuple[dict[int, float], list[str]]:
    years, notes = panels.informative_years(), []
    if len(years) < LEAST_YEARS:
        raise panels.error(
            f"an index needs at least {LEAST_YEARS} years of grades that have defaults, and there "
            f"are {len(years)}"
        )
    factor = panels.common_factor(years)
    if np.ptp(factor.path()) < 1e-6:
        raise panels.error("the default rates are the same in every year, so there is no cycle")
    if len(years) < LONG_RUN[0]:
        notes.append(f"{len(years)} years are too few for a whole cycle; use a longer panel")
    if (reliability := factor.reliability()) < _RELIABLE:
        notes.append(
            f"the counts reveal only {reliability:.0%} of the differences between the years, so "
            "the index is mostly chance; use a panel with more defaults"
        )
    return standardised(dict(zip(years.tolist(), factor.path().tolist(), strict=True))), notes


def _regress(index: pd.Series, history: pd.DataFrame) -> dict[str, Any]:
    """Least squares, as the keys of an `IndexRegression`."""
    values, spreads = index.to_numpy(float), np.append(1, history.std())
    design = np.column_stack([np.ones(len(values)), history - history.mean()]) / spreads
    inverse = np.linalg.inv(design.T @ design)
    fit = inverse @ design.T @ values
    squares = float(((values - design @ fit) ** 2).sum())
    variance = max(squares / (len(values) - len(fit)), 10.0 ** (-2 * DIGITS))
    covariance = variance * (inverse + inverse.T) / 2 / np.outer(spreads, spreads)
    covariance[0, 1:] = covariance[1:, 0] = 0  # exactly so, since the variables are centred
    variables = {
        name: {"slope": slope, "mean": column.mean(), "low": column.min(), "high": column.max()}
        for (name, column), slope in zip(history.items(), (fit / spreads)[1:], strict=True)
    }
    keys = {
        "years": history.index[[0, -1]].tolist(),
        "r_squared": rounded(1 - squares / (len(values) * values.var()), 3),
        "residual_variance": variance,
        "intercept": round(fit[0], DIGITS) + 0.0,
        "variables": variables,
        "covariance": covariance.tolist(),
    }
    return dict(rounded(keys, 6))


def _by_text(series: Mapping[int, float]) -> dict[str, float]:
    """TOML and JSON have no other keys."""
    return {str(year): value for year, value in series.items()}
