"""A validation as HTML: a section of the report, or a page of its own."""

import datetime
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import chain, groupby
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from markupsafe import Markup

from pdgrid import __version__
from pdgrid.analysis.backtesting import OUT_OF_SAMPLE, pair_up
from pdgrid.analysis.curve import Curve
from pdgrid.analysis.statistics import RED
from pdgrid.analysis.validation.options import Options
from pdgrid.analysis.validation.validating import Subject, Validation, as_frame, tested_in
from pdgrid.report.digits import Unit
from pdgrid.report.templating import environment
from pdgrid.report.validation import breakdowns, summary
from pdgrid.report.validation.summary import Part
from pdgrid.tables.book import NO_YEAR, Portfolio

_MOST_IN_DETAIL = 50


class Section(NamedTuple):
    html: Markup
    """With headings from h4 down."""
    alarms: list[str]
    """The last year's red lights out of sample, and a ranking that the data contradict."""
    out_of_sample_years: list[int]
    """The years in which a final PD was really tested out of sample."""


def validation_section(
    curves: Sequence[Curve],
    counts: Portfolio,
    order: Sequence[str],
    unit: Unit,
    holdout: Portfolio | None = None,
) -> Section:
    """Test one portfolio's curves, by calibration and year, against its counts and a hold-out."""
    calibrations = [list(own) for _, own in groupby(curves, lambda curve: curve.calibration)]
    html, alarms, years = Markup(), [], set()
    for found in filter(None, (holdout, counts)):
        trials = (pair_up(own, found, order, counts, found is counts) for own in calibrations)
        subject = Subject(list(tested_in(chain(*trials), found)), found, counts, order)
        records = as_frame(subject.records(Options()))
        heading = "" if holdout is None else ("Hold-out data" if found is holdout else "Own data")
        html += _portfolio(records, unit, heading)
        unseen = (records["sample"] == OUT_OF_SAMPLE) & (records["tested"] == "pd_final")
        years |= set(records["year"][unseen & records["light"].notna()].tolist())
        grave = (unseen & ~summary.on_the_safe_side(records)) | records["p_distinct"].notna()
        last = records["year"] == records["year"].max()
        alarms += summary.failures(records[last & grave & (records["light"] == RED)])
    return Section(html + _macros().guide(), alarms, sorted(years))


def write_page(path: Path, validation: Validation, source: str, unit: Unit) -> None:
    records, overview, sections = validation.records, [], {}
    if (portfolios := records["portfolio"].nunique()) > 1:
        overview = [summary.light_counts(records)] * (portfolios > 8) + [*summary.overview(records)]
    if portfolios <= _MOST_IN_DETAIL:
        own = records.groupby("portfolio", sort=False)
        sections = {name: _portfolio(group, unit) for name, group in own}
    page = environment().get_template("validation_page.html")
    text = page.render(
        source=source,
        version=__version__,
        date=datetime.date.today().isoformat(),
        notes=validation.notes,
        overview=overview,
        sections=sections,
        failures=[] if sections else summary.failures(records),
        summary=summary,
        validation=_macros(),
    )
    path.write_text(text, "utf-8", newline="")


@cache
def _macros() -> Any:
    return environment().get_template("validation.html").make_module({"summary": summary})


def _portfolio(records: pd.DataFrame, unit: Unit, heading: str = "") -> Markup:
    texts = records.select_dtypes(exclude="number")  # small frames filter faster as objects
    records = records.astype(dict.fromkeys(texts, object)).copy()
    groups = [group for _, group in summary.subjects(records)]
    lights = [summary.details(group, unit) for group in groups]
    more = [part for group in groups for part in _breakdowns(group, unit)]
    return Markup(_macros().portfolio(heading, summary.failures(records), lights, more))


def _breakdowns(records: pd.DataFrame, unit: Unit) -> Iterator[Part]:
    first = summary.rows_of(records[-1:])[0]
    if first["tested"] == "pd_estimate":
        return
    whose, whole = summary.pds_of(first), records["level"] == "portfolio"
    whose, several = whose[0].upper() + whose[1:], records["test"].isin(summary.OVER_THE_YEARS)
    last = ~whole & (records["year"] == first["year"])
    for grades in (records[last & ~several], records[last & several]):
        if grades["light"].notna().any():
            row = summary.rows_of(grades[:1])[0]
            title = "Neighbouring grades" if row["test"] == "order" else f"{whose} by grade"
            title += f", {summary.years_of(row)}" * (row["year"] != NO_YEAR)
            yield Part(title, breakdowns.across(grades, "grade", unit), [])
    years = records[whole & summary.yearly(records)]
    if len(years):
        yield Part(f"{whose} by year", breakdowns.across(years, "year", unit), [])
