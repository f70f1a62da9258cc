"""Stored cells as tables of text."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from pdgrid.analysis.curve import COLLAPSE, Curve, cell_name, grades_of, grouped, state_of
from pdgrid.analysis.results import Results
from pdgrid.errors import counted
from pdgrid.report.columns import ERROR, In, column, shown
from pdgrid.report.digits import MISSING, PERCENT, Unit, count, significant
from pdgrid.report.tables import (
    OVERRIDE_MARK,
    Exhibit,
    Texts,
    TextTable,
    override_note,
    phrase,
    span,
    texts,
)
from pdgrid.store.variables import FAILED, OK, PENDING, WARNING
from pdgrid.tables.scale import Scale


def cell_exhibits(
    results: Results, unit: Unit, quantiles: Sequence[float] = ()
) -> Iterator[Exhibit]:
    for curve in results.curves():
        years, notes = results.years_of(curve), ["; ".join(cell_facts(curve, unit))]
        title = f"{curve.name} (counts of {span(years)})" if len(years) > 1 else curve.name
        if quantiles and curve.usable and not curve.has_posterior:
            notes.insert(0, f"{curve.method.method} has no posterior, and so no quantiles")
        table = curve_table(curve, unit, quantiles).only(results.grades)
        alerts = [] if curve.status == OK else [curve.complaint]
        yield Exhibit(title, table, notes + overrides(curve), alerts + curve.undercuts())


def overrides(curve: Curve) -> list[str]:
    return [override_note(*pair) for pair in curve.overrides.items()]


def _grades(curve: Curve) -> Texts:
    return {"grade": starred(curve, curve.grades, curve.grades)}


def side_by_side(results: Results, unit: Unit, reasons: bool = True) -> Iterator[Exhibit]:
    for (portfolio, year), curves in sorted(grouped(results.curves(), "portfolio", "year").items()):
        table = final_pds({c.label: c for c in curves}, results.scales[portfolio], unit)
        spans, notes = {curve.label: span(results.years_of(curve)) for curve in curves}, []
        if set(spans.values()) - {"", str(year)}:
            notes.append("Counts used: " + "; ".join(f"{k}, {v}" for k, v in spans.items() if v))
        notes += [f"! {c.label}: {c.complaint}" for c in curves if reasons and c.status != OK]
        notes += [f"{c.label}: {note}" for c in curves for note in overrides(c)]
        title = f"Final PDs: {phrase(portfolio, year)}"
        yield Exhibit(title, table.only(results.grades), notes)


def step_texts(curve: Curve, step: str, unit: Unit) -> list[str]:
    """Each grade's PD at one step, or what stands in its place."""
    if curve.collapsed and step == "pd_estimate":
        return [f"({unit.pd(value, most=1)}?)" for value in curve["pd_collapsed"]]
    if not curve.usable:
        return [curve.state] * len(curve.grades)
    pds = curve.estimate if step == "pd_estimate" else curve[step]
    return unit.column(pds, curve.error_of(step))


def estimate_columns(curve: Curve, unit: Unit) -> Texts:
    """The observed rate, the estimate under a heading that says what it is, and its interval."""
    columns: Texts = {"observed": unit.column(curve.observed)}
    if other := curve.other_statistic:
        decimals = unit.decimals([curve["pd"], curve.quantile(0.5)[0]])
        columns[f"PD ({curve.statistic})"] = unit.aligned(curve.estimate, decimals)
        columns[other] = unit.aligned(curve.posterior(other)[0], decimals)
    else:
        title = "PD" if curve.confidence is None else "PD bound"
        columns[title] = step_texts(curve, "pd_estimate", unit)
    columns["90% interval"] = unit.intervals(curve.quantile(0.05)[0], curve.quantile(0.95)[0])
    return columns


def marked(curve: Curve, texts: Iterable[str]) -> list[str]:
    """For a table that mixes cells: a mark on the numbers of one that has a warning."""
    return [f"{text}!" if curve.state == WARNING else text for text in texts]


def starred(curve: Curve, grades: Iterable[str | None], texts: Iterable[str]) -> list[str]:
    """For the same: a mark on each final PD that is an override."""
    overridden, pairs = curve.overrides, zip(grades, texts, strict=True)
    return [text + OVERRIDE_MARK if grade in overridden else text for grade, text in pairs]


def _overall(curve: Curve, unit: Unit, names: Iterable[str]) -> dict[str, str]:
    known = (name for name in names if not math.isnan(curve.number(name)))
    return {name: column(name).style.texts([curve.number(name)], unit)[0] for name in known}


def curve_table(
    curve: Curve, unit: Unit, quantiles: Sequence[float] = (), errors: bool = True
) -> TextTable:
    columns = _grades(curve) | texts(curve.graded, unit, "obligors", "defaults")
    columns |= estimate_columns(curve, unit)
    for level in quantiles:
        columns[f"{100 * level:g}% quantile"] = unit.column(*curve.quantile(level))
    if errors:
        columns["std error"] = ERROR.texts(curve.error_of("pd_estimate"), unit)
    columns |= texts(curve.graded, unit, *shown(In.TABLE))
    if curve.adjusted:
        columns["final PD"] = step_texts(curve, "pd_final", unit)
    return TextTable.of(columns)


def steps_table(curve: Curve, unit: Unit) -> TextTable:
    """All PDs share their decimals, so that a row adds up."""
    stored, decimals = curve.graded | {"pd_estimate": curve.estimate}, unit.decimals(curve.estimate)
    steps = {own.title: stored[name] for name, own in shown(In.STEPS).items() if name in stored}
    columns: Texts = {title: unit.aligned(pds, decimals) for title, pds in steps.items()}
    return TextTable.of(_grades(curve) | columns)


def error_table(curve: Curve, unit: Unit) -> TextTable:
    """The Monte Carlo errors. Nothing in it describes the posterior's own spread."""
    runs, error = curve["pd_by_run"].reshape(len(curve.grades), -1), curve.error_of("pd_estimate")
    extremes = "lowest to highest run's mean" if curve.statistic else "lowest to highest run"
    columns: Texts = {
        "grade": curve.grades,
        f"std error of the {curve.statistic or 'PD'}": ERROR.texts(error, unit),
        "as a share of it": ERROR.texts(error / curve.estimate, PERCENT),
        "std error of the 95% quantile": ERROR.texts(curve.quantile(0.95)[1], unit),
        extremes: unit.intervals(np.fmin.reduce(runs, axis=1), np.fmax.reduce(runs, axis=1)),
        "middle 90% of the runs": unit.intervals(curve["pd_run_q05"], curve["pd_run_q95"]),
    }
    return TextTable.of(columns)


def further_values(curve: Curve, unit: Unit) -> tuple[TextTable, list[tuple[str, str]]]:
    """A method's own values by grade, and the meanings of these and of its single numbers."""
    table = TextTable.of({"grade": curve.grades} | texts(curve.graded, unit, *shown(In.APPENDIX)))
    terms = {name: name for name in table.header[1:]}
    terms |= {n: f"{n} = {text}" for n, text in _overall(curve, unit, shown(In.APPENDIX)).items()}
    if curve.confidence is not None:
        terms.pop("scale_target", None)  # each level has its own
    return table, [(term, column(name).meaning) for name, term in terms.items()]


def final_pds(columns: Mapping[str, Curve], scale: Scale, unit: Unit) -> TextTable:
    """The final PDs of one portfolio's curves, side by side."""
    grades = grades_of(columns.values(), scale)
    numbers = {title: curve.finals(title) for title, curve in columns.items()}
    decimals = unit.decimals(np.concatenate([v for own in numbers.values() for v in own.values()]))
    cells = {"grade": grades}
    for title, curve in columns.items():
        for name, values in numbers[title].items():
            own = unit.aligned(values, decimals) if curve.usable else [curve.state] * len(values)
            own = starred(curve, curve.grades, own) if name == title else own
            by_grade = dict(zip(curve.grades, marked(curve, own), strict=True))
            cells[f"{name} " if name == "grade" else name] = [
                by_grade.get(grade, MISSING) for grade in grades
            ]
    return TextTable.of(cells)


def cell_facts(curve: Curve, unit: Unit, errors: bool = True) -> Iterator[str]:
    """What is stored about the cell as a whole."""
    if curve.statistic:
        yield f"PD is the posterior {curve.statistic}"
    if "asset_correlation" in curve.overall:
        yield _correlation(curve, "asset_correlation")
    if "time_correlation" in curve.overall and curve.number("asset_correlation"):
        yield _correlation(curve, "time_correlation")
    if not math.isnan(mean := curve.number("portfolio_pd")) and len(curve.grades) > 1:
        text = f"portfolio PD {unit.pd(mean, curve.number('portfolio_pd_se'), 3)}"
        if curve.other_statistic:
            text += " (mean)"
        if curve.other_statistic and not math.isnan(median := curve.portfolio_quantile(0.5)):
            text += f", {unit.pd(median, most=3)} (median)"
        yield f"{text} before adjustments" if curve.adjusted else text
    for name, text in _overall(curve, unit, shown(In.TABLE)).items():
        yield f"{column(name).title} {text}"
    if errors and not math.isnan(curve.number("ess")):
        yield sample_size(curve)


def sample_size(curve: Curve) -> str:
    drawn = count(curve.number("scenarios"))
    return f"effective sample size {count(curve.number('ess'))} of {drawn}"


def _correlation(curve: Curve, name: str) -> str:
    value, setting, title = curve.number(name), curve.settings[name], name.replace("_", " ")
    if math.isnan(value):
        return f"{title} not identified"
    if isinstance(setting, float | int):
        return f"{title} {value:g} (fixed)"
    text = significant(value, curve.number(f"{name}_se"), 3)
    return f"{title} {text} ({'estimated' if setting == 'estimate' else 'posterior mean'})"


def _with_states(statuses: pd.DataFrame) -> pd.DataFrame:
    return statuses.assign(state=list(map(state_of, statuses["status"], statuses["reason"])))


def status_table(statuses: pd.DataFrame) -> TextTable:
    kinds = [OK, WARNING, COLLAPSE, FAILED, PENDING]
    rows = [
        [str(name), count(len(own)), *(count((own == kind).sum()) for kind in kinds)]
        for name, own in _with_states(statuses).groupby("calibration", sort=False)["state"]
    ]
    return TextTable(["calibration", "cells", *kinds], rows)


def attention_lines(statuses: pd.DataFrame, most: int) -> list[str]:
    """The cells that are not `ok`, the gravest first; a portfolio's like years share a line."""
    cells, lines = _with_states(statuses), []
    for state in (FAILED, COLLAPSE, WARNING):
        keys = ["calibration", "portfolio", "reason"]
        alike = cells[cells["state"] == state].groupby(keys, sort=False)
        for (calibration, portfolio, reason), years in alike["year"]:
            name = cell_name(calibration, portfolio, years.iloc[-1])
            if len(years) > 1:
                name += f" and {counted(len(years) - 1, 'earlier year')}"
            lines.append(f"{name}: {reason}" if state == COLLAPSE else f"{name}: {state}: {reason}")
    if len(lines) > most:
        lines[most:] = [f"... and {len(lines) - most:,} more"]
    if pending := int((cells["state"] == PENDING).sum()):
        lines.insert(0, f"{counted(pending, 'cell')} still pending")
    return lines
