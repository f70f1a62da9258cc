"""Results as tables of text. The terminal and the HTML report show the same ones."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pdgrid.analysis.curve import Curve, cell_name, grades_of, has_collapsed
from pdgrid.numerics.axes import level_index
from pdgrid.report.digits import MISSING, PERCENT, Unit, count, counted, significant
from pdgrid.store.variables import FAILED, OK, PENDING, WARNING
from pdgrid.tables.book import NO_YEAR

_STEPS = {
    "pd_estimate": "estimate",
    "pd_monotone": "running maximum",
    "pd_scaled": "scaled",
    "pd_margin_a": "margin A",
    "pd_margin_b": "margin B",
    "pd_margin_c": "margin C",
    "pd_margin": "margin",
    "pd_with_margin": "with margin",
    "pd_final": "final PD",
}


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    left: int = 1
    """The number of leading columns that hold names rather than numbers."""

    @classmethod
    def of(cls, columns: Mapping[str, Iterable[str]], left: int = 1) -> "Table":
        """A table of the columns that have something in them."""
        listed = {name: list(cells) for name, cells in columns.items()}
        kept = {name: cells for name, cells in listed.items() if set(cells) - {MISSING, ""}}
        return cls(list(kept), [list(row) for row in zip(*kept.values(), strict=True)], left)

    def without(self, title: str) -> "Table":
        index = self.header.index(title)
        header, *rows = (row[:index] + row[index + 1 :] for row in (self.header, *self.rows))
        return Table(header, rows, self.left - (index < self.left))


def step_texts(curve: Curve, step: str, unit: Unit) -> list[str]:
    """Each grade's PD at one step, or what stands in its place."""
    if curve.collapsed:
        noise = [f"({unit.pd(value, most=1)}?)" for value in curve["pd_collapsed"]]
        return noise if step == "pd_estimate" else ["collapsed"] * len(noise)
    if not curve.usable:
        return [curve.status] * len(curve.grades)
    return unit.column(
        curve.estimate if step == "pd_estimate" else curve[step], curve.error_of(step)
    )


def span(years: Sequence[int]) -> str:
    """Years in words; empty for data without years."""
    if not years or years[0] == NO_YEAR:
        return ""
    if len(years) == 1:
        return str(years[0])
    gaps = years[-1] - years[0] + 1 - len(years)
    return f"{years[0]} to {years[-1]}" + f", with {counted(gaps, 'year')} missing" * bool(gaps)


def curve_title(curve: Curve, years: Sequence[int]) -> str:
    """The cell's name, which ends with its year, and the years of a longer window."""
    return curve.name + f" (counts of {span(years)})" * (len(years) > 1)


def estimate_columns(curve: Curve, unit: Unit) -> dict[str, Iterable[str]]:
    """The estimate under a heading that says what it is, and its interval."""
    other = curve.other_statistic
    title = f"PD ({curve.statistic})" if other else "PD" if curve.confidence is None else "PD bound"
    columns: dict[str, Iterable[str]] = {title: step_texts(curve, "pd_estimate", unit)}
    if other:
        decimals = unit.decimals([curve["pd"], curve.quantile(0.5)[0]])
        for name, values in ((title, curve.estimate), (other, curve.posterior(other)[0])):
            columns[name] = [unit.fixed(value, decimals) for value in values]
    columns["90% interval"] = unit.intervals(curve.quantile(0.05)[0], curve.quantile(0.95)[0])
    return columns


def marked(curve: Curve, texts: Iterable[str]) -> list[str]:
    """For a table that mixes cells: a mark on the numbers of one that has a warning."""
    return [text + "!" * (curve.usable and curve.status == WARNING) for text in texts]


def count_columns(curve: Curve, unit: Unit) -> dict[str, Iterable[str]]:
    return {
        "obligors": map(count, curve["obligors"]),
        "defaults": map(count, curve["defaults"]),
        "observed": unit.column(curve.observed),
    }


def curve_table(
    curve: Curve, unit: Unit, quantiles: Sequence[float] = (), errors: bool = True
) -> Table:
    columns = {"grade": curve.grades} | count_columns(curve, unit) | estimate_columns(curve, unit)
    for level in quantiles:
        columns[f"{100 * level:g}% quantile"] = unit.column(*curve.quantile(level))
    if errors:
        columns["std error"] = error_texts(curve.error_of("pd_estimate"), unit)
    if curve.adjusted:
        columns["final PD"] = step_texts(curve, "pd_final", unit)
    return Table.of(columns)


def error_texts(errors: ArrayLike, unit: Unit) -> list[str]:
    """The smallest standard error of a column needs only one digit."""
    return unit.column(errors, errors)


def steps_table(curve: Curve, unit: Unit) -> Table:
    """All PDs share their decimals, so that a row adds up."""
    stored = curve.graded | {"pd_estimate": curve.estimate}
    decimals = unit.decimals(curve.estimate)
    steps = {
        title: [unit.fixed(value, decimals) for value in stored[step]]
        for step, title in _STEPS.items()
        if step in stored
    }
    return Table.of({"grade": curve.grades} | steps)


def error_table(curve: Curve, unit: Unit) -> Table:
    """The Monte Carlo errors. Nothing in it describes the posterior's own spread."""
    runs = curve["pd_by_run"].reshape(len(curve.grades), -1)
    error, name = curve.error_of("pd_estimate"), curve.statistic or "PD"
    return Table.of(
        {
            "grade": curve.grades,
            f"std error of the {name}": error_texts(error, unit),
            "as a share of it": error_texts(error / curve.estimate, PERCENT),
            "std error of the 95% quantile": error_texts(curve.quantile(0.95)[1], unit),
            "lowest to highest run" + "'s mean" * bool(curve.statistic): unit.intervals(
                np.fmin.reduce(runs, axis=1), np.fmax.reduce(runs, axis=1)
            ),
            "middle 90% of the runs": unit.intervals(curve["pd_run_q05"], curve["pd_run_q95"]),
        }
    )


def final_pds(columns: Mapping[str, Curve], order: Sequence[str], unit: Unit) -> Table:
    """The final PDs of one portfolio's curves, side by side."""
    grades = grades_of(columns.values(), order)
    numbers = {title: curve.finals(title) for title, curve in columns.items()}
    decimals = unit.decimals(np.concatenate([v for own in numbers.values() for v in own.values()]))
    texts = {}
    for title, curve in columns.items():
        for name, values in numbers[title].items():
            shown = [unit.fixed(v, decimals) if curve.usable else curve.state for v in values]
            by_grade = dict(zip(curve.grades, marked(curve, shown), strict=True))
            texts[name] = [by_grade.get(grade, MISSING) for grade in grades]
    return Table(
        ["grade", *texts], [list(row) for row in zip(grades, *texts.values(), strict=True)]
    )


def cell_facts(curve: Curve, unit: Unit, errors: bool = True) -> list[str]:
    """What is stored about the cell as a whole."""
    facts = [f"PD is the posterior {curve.statistic}"] * bool(curve.statistic)
    for name in ("asset_correlation", "time_correlation"):
        if name in curve.overall and (curve.number("asset_correlation") or name[0] == "a"):
            facts.append(f"{name.replace('_', ' ')} {_correlation(curve, name)}")
    if not math.isnan(mean := curve.number("portfolio_pd")) and len(curve.grades) > 1:
        text = unit.pd(mean, curve.number("portfolio_pd_se"), 3)
        if curve.other_statistic:
            median = portfolio_quantile(curve, 0.5)
            text += " (mean)" + f", {unit.pd(median, most=3)} (median)" * (not math.isnan(median))
        facts.append(f"portfolio PD {text}" + " before adjustments" * curve.adjusted)
    return facts + [sample_size(curve)] * (errors and not math.isnan(curve.number("ess")))


def sample_size(curve: Curve) -> str:
    return (
        f"effective sample size {count(curve.number('ess'))} of {count(curve.number('scenarios'))}"
    )


def portfolio_quantile(curve: Curve, level: float) -> float:
    """Of the posterior of the obligor-weighted PD; NaN if that is not stored."""
    stored = curve.overall.get("portfolio_pd_quantile")
    return math.nan if stored is None else float(stored[level_index(level)])


def _correlation(curve: Curve, name: str) -> str:
    value, setting = curve.number(name), curve.settings.get(name)
    if math.isnan(value):
        return "not identified"
    if isinstance(setting, float | int):
        return f"{value:g} (fixed)"
    text = significant(value, curve.number(f"{name}_se"), 3)
    return f"{text} ({'estimated' if setting == 'estimate' else 'posterior mean'})"


def with_states(statuses: pd.DataFrame) -> pd.Series:
    """Each cell's status, with a collapse told apart from milder warnings."""
    return statuses["status"].mask(statuses["reason"].map(has_collapsed).astype(bool), "collapsed")


def status_table(statuses: pd.DataFrame) -> Table:
    kinds, states = [OK, WARNING, "collapsed", FAILED, PENDING], with_states(statuses)
    rows = [
        [str(name), count(len(own)), *(count((own == kind).sum()) for kind in kinds)]
        for name, own in states.groupby(statuses["calibration"], sort=False)
    ]
    return Table(["calibration", "cells", *kinds], rows)


def attention_lines(statuses: pd.DataFrame, most: int) -> list[str]:
    """The cells that are not `ok`, the gravest first; a portfolio's like years share a line."""
    cells, lines = statuses.assign(state=with_states(statuses)), []
    for state in (FAILED, "collapsed", WARNING):
        alike = cells[cells["state"] == state].groupby(
            ["calibration", "portfolio", "reason"], sort=False
        )
        for (calibration, portfolio, reason), years in alike["year"]:
            name = cell_name(calibration, portfolio, years.iloc[-1])
            if len(years) > 1:
                name += f" and {counted(len(years) - 1, 'earlier year')}"
            lines.append(f"{name}: {'' if state == 'collapsed' else f'{state}: '}{reason}")
    lines = lines[:most] + [f"... and {len(lines) - most:,} more"] * (len(lines) > most)
    pending = int((cells["state"] == PENDING).sum())
    return [f"{counted(pending, 'cell')} still pending"] * bool(pending) + lines
