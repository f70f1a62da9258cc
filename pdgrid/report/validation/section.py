"""A validation as HTML: a section of the report, or a page of its own."""

import datetime
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
from markupsafe import Markup

from pdgrid import __version__
from pdgrid.analysis.statistics import RED
from pdgrid.analysis.validation.tested_pds import IN_SAMPLE
from pdgrid.analysis.validation.validating import Validation
from pdgrid.report.digits import Unit
from pdgrid.report.lifetime import cohort_exhibits
from pdgrid.report.tables import Exhibit, phrase
from pdgrid.report.templating import environment
from pdgrid.report.validation import breakdowns, summary

_MOST_IN_DETAIL = 50


def html(validations: Sequence[pd.DataFrame], unit: Unit) -> Markup:
    """The report's section, from the records of any hold-out and then of the own counts."""
    headings = ["Hold-out data", "Own data"] if len(validations) > 1 else [""]
    parts = (
        _portfolio(own, unit, h, folded=True) for own, h in zip(validations, headings, strict=True)
    )
    return Markup().join(parts)


def alarms(validations: Iterable[pd.DataFrame]) -> Iterator[str]:
    """The last year's red lights on unseen counts, and a ranking that the data contradict."""
    for records in validations:
        unseen = (records["sample"] != IN_SAMPLE) & (records["tested"] == "pd_final")
        grave = (unseen & ~summary.on_the_safe_side(records)) | records["p_distinct"].notna()
        last = records["year"] == records["year"].max()
        yield from summary.failures(records[last & grave & (records["light"] == RED)])


def write_page(path: Path, validation: Validation, source: str, unit: Unit) -> None:
    records, overview, sections = validation.records, [], {}
    if (portfolios := records["portfolio"].nunique()) > 1:
        overview = list(summary.overview(records))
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
        cohorts=list(cohort_exhibits(validation.cohorts, unit)),
        summary=summary,
        validation=macros(),
    )
    path.write_text(text, "utf-8", newline="")


@cache
def macros() -> Any:
    """The parts that the report and a validation's own page share."""
    return environment().get_template("validation.html").make_module({"summary": summary})


def _portfolio(
    records: pd.DataFrame, unit: Unit, heading: str = "", folded: bool = False
) -> Markup:
    texts = records.select_dtypes(exclude="number")  # small frames filter faster as objects
    records = records.astype(dict.fromkeys(texts, object)).copy()
    groups = [group for _, group in summary.subjects(records)]
    lights = [summary.details(group, unit) for group in groups]
    more = [part for group in groups for part in _breakdowns(group, unit)]
    return Markup(macros().portfolio(heading, summary.failures(records), lights, more, folded))


def _breakdowns(records: pd.DataFrame, unit: Unit) -> Iterator[Exhibit]:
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
            title = phrase(title, row["year"] and summary.years_of(row))
            yield Exhibit(title, breakdowns.across(grades, "grade", unit))
    years = records[whole & summary.yearly(records)]
    if len(years):
        yield Exhibit(f"{whose} by year", breakdowns.across(years, "year", unit))
