"""Lifetime PDs for a reader: tables of text, a fan chart, the report's section and a sheet."""

from collections.abc import Collection, Iterator
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from pdgrid.analysis.curve import Curve
from pdgrid.analysis.lifetime.cohorts import compared
from pdgrid.analysis.lifetime.records import chosen_curves, records_of
from pdgrid.analysis.lifetime.stored import LifetimeCurves, last_curves
from pdgrid.analysis.results import Results
from pdgrid.analysis.review import Review
from pdgrid.analysis.tidy import stack
from pdgrid.errors import InputError, counted, suggest
from pdgrid.models.lifetime.keys import CURRENT, LONG_RUN, WEIGHTED
from pdgrid.report.digits import Unit, count
from pdgrid.report.plots.shapes import (
    BLUE,
    GREY,
    PALETTE,
    Band,
    Chart,
    Line,
    Subplot,
    linear_axis,
    shortened,
    whole_axis,
)
from pdgrid.report.tables import Exhibit, TextTable, by_curve, phrase, texts, title_of

_HORIZONS = (1, 2, 3, 4, 5, 7, 10, 15, 20, 30, 40, 50)
_MOST_COLUMNS, _MOST_LOANS = 8, 20
_HEADROOM = 1.04
_MEANINGS = {
    LONG_RUN: "with no knowledge of the present",
    CURRENT: "from where the cycle stood in the last year",
    WEIGHTED: "the weighted mean of the scenarios",
}
WHICH = (
    "A provision needs the mean, which lies above the median. The records have both, with "
    "intervals and marginal PDs. None has a margin or a floor."
)


def exhibits(records: pd.DataFrame, unit: Unit) -> Iterator[Exhibit]:
    """For each cell and scenario, the means by grade and horizon; in full for a single grade."""
    for own in by_curve(records, "year", "scenario"):
        title = f"{title_of(own)}: {_about(own)}"
        if own["grade"].nunique() == 1 or "month" in own:
            yield Exhibit(title, _in_full(own, unit))
        else:
            yield Exhibit(f"{title}; mean cumulative PDs", _across(own, unit))
    yield Exhibit(notes=[WHICH])


def _about(records: pd.DataFrame) -> str:
    name, weight = records["scenario"].iloc[0], records.iloc[0].get("weight", np.nan)
    if name in _MEANINGS:
        return f"{name}, {_MEANINGS[name]}"
    return f"{name}, with a weight of {100 * weight:g}%" if weight >= 0 else str(name)


def _shown(last: int) -> list[int]:
    horizons = sorted({*(h for h in _HORIZONS if h < last), last})
    return (
        horizons
        if len(horizons) <= _MOST_COLUMNS
        else [h for h in horizons if h not in (4, 7, 15, 40) or h == last]
    )


def _across(records: pd.DataFrame, unit: Unit) -> TextTable:
    columns: dict[str, Any] = {"grade": records["grade"].unique()}
    for horizon in _shown(records["horizon"].max()):
        own = records[records["horizon"] == horizon]
        columns[counted(horizon, "year")] = unit.column(
            own["cumulative_mean"], own["cumulative_mean_se"]
        )
    return TextTable.of(columns)


def _in_full(records: pd.DataFrame, unit: Unit) -> TextTable:
    step = "month" if "month" in records else "horizon"
    columns: dict[str, Any] = {"grade": records["grade"], step: map(str, records[step])}
    columns |= texts(records, unit, "cumulative", "marginal", "conditional", "cumulative_mean")
    columns["90% interval"] = unit.intervals(records["cumulative_q05"], records["cumulative_q95"])
    return TextTable.of(columns)


def loan_exhibits(loans: pd.DataFrame, unit: Unit) -> Iterator[Exhibit]:
    first, added = loans.head(_MOST_LOANS), list(loans).index("lifetime_months")
    columns = {str(name): first[name].astype(str) for name in loans.columns[:added]}
    columns["lifetime_months"] = first["lifetime_months"].map("{:.4g}".format)
    columns |= {name: unit.column(first[name]) for name in loans.columns[added + 1 :]}
    notes = ["The PDs are means. The 12-month PD stops at the maturity, if that comes first."]
    if len(loans) > len(first):
        notes.append(f"These are {len(first)} of {len(loans):,} loans; write all with -o FILE.")
    yield Exhibit(table=TextTable.of(columns, added), notes=notes)


def cohort_exhibits(records: pd.DataFrame, unit: Unit) -> Iterator[Exhibit]:
    """From the records of `validate` that compare cumulative rates."""
    for own in by_curve(records) if len(records) else ():
        last = own.groupby("grade")["horizon"].transform("max")
        own = own[own["horizon"].isin((1, 3, 5, 10, 20)) | (own["horizon"] == last)]
        rate, low, high = own["statistic"], own["cumulative_q05"], own["cumulative_q95"]
        columns = {"grade": own["grade"], "horizon": map(str, own["horizon"])}
        columns["followed"] = map(count, own["obligors"])
        columns |= texts(own, unit, "defaults")
        columns |= {"cohorts' rate": unit.column(rate), "long-run PD": unit.column(own["pd"])}
        columns["90% interval"] = unit.intervals(low, high)
        # A rate of zero lies below every interval, even where no default was to be expected.
        places = {"zero": rate == 0, "above": rate > high, "below": rate < low}
        columns["the rate is"] = np.select(list(places.values()), list(places), "within")
        note = (
            "The interval is the PD's, and a rate from few obligors or years scatters more. An "
            "obligor is in many cohorts, so one default counts several times."
        )
        title = f"{title_of(own, dated=False)}: cumulative default rates, {own['sample'].iloc[0]}"
        yield Exhibit(title, TextTable.of(columns), [note])


def fan_chart(
    curves: LifetimeCurves,
    unit: Unit,
    grades: Collection[str] = (),
    scenarios: Collection[str] = (),
) -> Chart:
    """A panel for each grade: every scenario's mean, and the interval of the one for provisions."""
    names = [name for name in curves.scenarios if not scenarios or name in scenarios]
    main = curves.for_provisions if curves.for_provisions in names else names[0]
    own = [name for name in curves.scenarios if name not in _MEANINGS]
    colours, panels = dict(zip(own, cycle(PALETTE[1:-1]))), []
    years, x = np.arange(curves.years + 1), whole_axis(0, curves.years, "years", 0)
    x = x._replace(ticks=dict(list(x.ticks.items())[:: 1 + (len(x.ticks) > 7)]))
    for index, grade in enumerate(curves.cell.grades):
        if grades and grade not in grades:
            continue
        means = {n: np.append(0, curves.under(n, "cumulative_mean")[index]) for n in names}
        low, high = (
            np.append(0, curves.under(main, f"cumulative_q{q}")[index]) for q in ("05", "95")
        )
        shapes: list[Line | Band] = [
            Band(years, low, high, f"90% interval of {shortened(main, 25)}")
        ]
        for name in (name for name in names if name != main):
            dashes = {LONG_RUN: ":", CURRENT: "--"}.get(name, "-")
            shapes.append(Line(years, means[name], name, colours.get(name, GREY), dashes))
        shapes.append(
            Line(years, means[main], main, BLUE, marker="." if curves.years <= 15 else "")
        )
        top = max(high[-1], *(mean[-1] for mean in means.values()))
        y = linear_axis(0, _HEADROOM * top, unit, steps=5 * _HEADROOM)
        panels.append(Subplot(x, y, shapes, shortened(grade, 25)))
    columns = len(panels) if len(panels) < 3 else 3 if len(panels) in (3, 5, 6, 9) else 4
    title = f"mean cumulative PDs ({curves.cell.calibration})"
    return Chart(title, panels, columns, 0.32 if columns < 3 else 0.17)


def chosen_chart(results: Results, year: int | None, records: pd.DataFrame, unit: Unit) -> Chart:
    """The fan chart of the grades and scenarios in the records, which must be of one cell."""
    for key in ("portfolio", "calibration"):
        if records[key].nunique() > 1:
            hint = suggest("", records[key].unique())
            raise InputError(f"a chart is of one {key}; with --{key}, {hint}")
    (curves, *_), notes = chosen_curves(results, year)
    chart = fan_chart(curves, unit, set(records["grade"]), set(records["scenario"]))
    whose = phrase(curves.cell.portfolio, curves.cell.year)
    return chart._replace(title=f"{whose}: {chart.title}", notes=notes)


def section(
    cell: Curve, review: Review, unit: Unit
) -> tuple[Chart, list[Exhibit], list[str]] | None:
    """What the report shows of a cell's curves: the chart, tables and notes."""
    if (curves := LifetimeCurves.of(cell, review.results)) is None:
        return None
    names = list(dict.fromkeys([curves.for_provisions, LONG_RUN]))
    records = records_of([curves], review.results, names)
    tables = [
        Exhibit(f"Mean cumulative PDs: {_about(own)}", _across(own, unit))
        for own in (records[records["scenario"] == name] for name in names)
    ]
    for counts in (review.holdout, review.counts):
        if counts and counts.cohorts is not None and (parts := [*compared(curves, counts.cohorts)]):
            tables += cohort_exhibits(stack(parts), unit)
    return fan_chart(curves, unit), tables, list(curves.notes())


def write_sheet(book: Any, results: Results) -> list[str]:
    """The records of each portfolio's last chosen cell, if there are any. Returns their columns."""
    from pdgrid.report.sheets import write_records

    if not (found := last_curves(results)):
        return []
    records = records_of(found, results)
    write_records(book, "Lifetime", records)
    return list(records)
