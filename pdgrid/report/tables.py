"""Results as tables of text. The terminal and the HTML report show the same ones."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdgrid.analysis.curve import Curve, cell_name, has_collapsed
from pdgrid.report.digits import MISSING, Unit, count, counted, significant
from pdgrid.store.variables import FAILED, OK, PENDING, WARNING

_STEPS = {
    "pd": "estimate",
    "pd_monotone": "running maximum",
    "pd_scaled": "scaled",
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


def step_texts(curve: Curve, step: str, unit: Unit) -> list[str]:
    """Each grade's PD at one step, or what stands in its place."""
    if curve.collapsed:
        noise = [f"({unit.pd(value, most=1)}?)" for value in curve["pd_collapsed"]]
        return noise if step == "pd" else ["collapsed"] * len(noise)
    if not curve.usable:
        return [curve.status] * len(curve.grades)
    return list(map(unit.pd, curve[step], curve.error_of(step)))


def complaint(curve: Curve) -> str:
    """The status and reason of a cell that is not `ok`."""
    return f"{WARNING}: {curve.reason}" if curve.status == WARNING else curve.why_unusable


def marked(curve: Curve, texts: Iterable[str]) -> list[str]:
    """For a table that mixes cells: a mark on the numbers of one that has a warning."""
    return [text + "!" * (curve.usable and curve.status == WARNING) for text in texts]


def count_columns(curve: Curve, unit: Unit) -> dict[str, Iterable[str]]:
    return {
        "obligors": map(count, curve["obligors"]),
        "defaults": map(count, curve["defaults"]),
        "observed": (unit.pd(rate, most=3) for rate in curve.observed),
    }


def curve_table(curve: Curve, unit: Unit, quantiles: Sequence[float] = ()) -> Table:
    (low, low_error), (high, high_error) = curve.quantile(0.05), curve.quantile(0.95)
    errors = zip(low_error, high_error, strict=True)
    columns = {"grade": curve.grades} | count_columns(curve, unit)
    columns["PD" if curve.confidence is None else "PD bound"] = step_texts(curve, "pd", unit)
    columns["90% interval"] = map(unit.interval, low, high, errors)
    for level in quantiles:
        columns[f"{100 * level:g}% quantile"] = map(unit.pd, *curve.quantile(level))
    columns["std error"] = map(unit.error, curve["pd_se"])
    if curve.adjusted:
        columns["final PD"] = step_texts(curve, "pd_final", unit)
    return Table.of(columns)


def steps_table(curve: Curve, unit: Unit) -> Table:
    steps = {title: step_texts(curve, s, unit) for s, title in _STEPS.items() if s in curve.graded}
    return Table.of({"grade": curve.grades} | steps)


def error_table(curve: Curve, unit: Unit) -> Table:
    """The Monte Carlo errors. Nothing in it describes the posterior's own spread."""
    runs = curve["pd_by_run"].reshape(len(curve.grades), -1)
    spread = zip(np.fmin.reduce(runs, axis=1), np.fmax.reduce(runs, axis=1), strict=True)
    middle = zip(curve["pd_run_q05"], curve["pd_run_q95"], strict=True)

    def span(ends: tuple[float, float]) -> str:
        return MISSING if math.isnan(ends[0]) else " to ".join(map(unit.pd, ends))

    return Table.of(
        {
            "grade": curve.grades,
            "std error of the PD": map(unit.error, curve["pd_se"]),
            "as a share of it": (
                significant(share, most=2) + "%" for share in 100 * curve["pd_se"] / curve["pd"]
            ),
            "std error of the 95% quantile": map(unit.error, curve.quantile(0.95)[1]),
            "lowest to highest run": map(span, spread),
            "middle 90% of the runs": map(span, middle),
        }
    )


def grades_of(curves: Iterable[Curve], order: Sequence[str]) -> list[str]:
    """The grades that any of the curves has, in the portfolio's order; a pooled grade is last."""
    used = dict.fromkeys(grade for curve in curves for grade in curve.grades)
    return [grade for grade in dict.fromkeys([*order, *used]) if grade in used]


def final_pds(columns: Mapping[str, Curve], order: Sequence[str], unit: Unit) -> Table:
    """The final PDs of one portfolio's curves, side by side."""
    grades = grades_of(columns.values(), order)
    texts = [
        dict(zip(c.grades, marked(c, step_texts(c, "pd_final", unit)), strict=True))
        for c in columns.values()
    ]
    rows = [[grade, *(column.get(grade, MISSING) for column in texts)] for grade in grades]
    return Table(["grade", *columns], rows)


def cell_facts(curve: Curve, unit: Unit) -> list[str]:
    """What is stored about the cell as a whole."""
    facts = []
    for name in ("asset_correlation", "time_correlation"):
        if name in curve.overall and (curve.number("asset_correlation") or name[0] == "a"):
            facts.append(f"{name.replace('_', ' ')} {_correlation(curve, name)}")
    if not math.isnan(mean := curve.number("portfolio_pd")) and len(curve.grades) > 1:
        text = unit.pd(mean, curve.number("portfolio_pd_se"))
        facts.append(f"portfolio PD {text}" + " before adjustments" * curve.adjusted)
    if not math.isnan(ess := curve.number("ess")):
        facts.append(f"effective sample size {count(ess)} of {count(curve.number('scenarios'))}")
    return facts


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
