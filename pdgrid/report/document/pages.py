"""The validator's report: one HTML file, or an index with a page for each portfolio."""

import datetime
import hashlib
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from pdgrid import __version__
from pdgrid.analysis.curve import Curve
from pdgrid.analysis.difference import Previous
from pdgrid.analysis.filing.capital import Weigher
from pdgrid.analysis.outcomes import Data, read_outcomes
from pdgrid.analysis.results import Names, Results, Source, results_of
from pdgrid.errors import InputError
from pdgrid.report import capital_tables, record_tables, tables, wording
from pdgrid.report.digits import Unit, counted, unit_named
from pdgrid.report.document import figures
from pdgrid.report.document.answers import Sources, summary_table
from pdgrid.report.document.sections import CalibrationSection, PortfolioSection
from pdgrid.report.output import checked_output, refuse_store, replacing
from pdgrid.report.templating import environment
from pdgrid.report.validation import averages
from pdgrid.tables.book import Portfolio

MOST_IN_ONE_FILE = 20
_MOST_LINES = 2000
_MODULES = {
    module.__name__.rpartition(".")[2]: module
    for module in (averages, capital_tables, figures, record_tables, tables, wording)
}


def write_report(
    source: Source,
    file: str | Path,
    calibration: Names = None,
    portfolio: Names = None,
    year: int | None = None,
    *,
    previous: Source | None = None,
    data: Data | None = None,
    reading: Mapping[str, Any] | None = None,
    unit: str = "percent",
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Path:
    """Write the report for a model validator, as HTML that needs no network and prints on A4.

    Parameters
    ----------
    source
        A store, its opened tree or the result of `calibrate`.
    file
        A name that ends in `.html` gives one file, which holds the overview alone if there are
        more than 20 portfolios. A name without an ending gives a folder with a page for each.
    calibration, portfolio
        One name or several to keep. By default, all.
    year
        Leave out all later years.
    previous
        Last year's results, to show the change from them.
    data, reading
        A file or DataFrame of later counts to test the PDs against, and job keys for reading it.
    unit
        `percent` or `bp`.
    progress
        Called with the number of portfolios done and the number in all.

    Returns
    -------
    pathlib.Path
        The file, or the folder's `index.html`.

    Examples
    --------
    >>> results = pdgrid.calibrate("jobs/sp-corporates.csv", floor=0.0005)
    >>> pdgrid.write_report(results, "report.html").name
    'report.html'
    """
    results, paged = results_of(source).select(calibration, portfolio), not Path(file).suffix
    results.select(year=year)
    refuse_store(file)
    first = checked_output(Path(file) / "index.html" if paged else file, (".html", ".htm"), results)
    if reading and data is None:
        raise InputError("reading keys are for a file given with --data")
    holdout, notes = ({}, []) if data is None else read_outcomes(results, data, reading or {})
    progress(0, len(results.portfolios))
    sources = _sources(results.until(year), previous, year, unit_named(unit))
    sections, statuses = _sections(sources, year, holdout), sources.weigher.results.statuses()
    inline = [] if paged or len(sections) > MOST_IN_ONE_FILE else sections
    links = {section.name: f"#answer-{section.number}" for section in inline}
    shared: dict[str, Any] = {"record": results.record, "unit": sources.unit}
    shared |= {
        "previous": sources.previous,
        "holdout": None
        if data is None
        else Path(data).name
        if isinstance(data, str | Path)
        else "given from Python",
        "version": __version__,
        "date": datetime.date.today().isoformat(),
    }
    for done, section in enumerate(sections, 1):
        front = _front([section], statuses, notes)  # this draws and tests
        if paged:
            links[section.name] = _page_name(section.name)
            page = {"sections": [section], "front": front, "links": None}
            _write(first.with_name(links[section.name]), shared | page)
        progress(done, len(sections))
    if not links:
        warnings.warn(
            f"with over {MOST_IN_ONE_FILE} portfolios, one file holds the overview alone; choose "
            "some with --portfolio, or name a folder to get a page for each",
            stacklevel=2,
        )
    front = _front(sections, statuses, notes)
    _write(first, shared | {"sections": inline, "front": front, "links": links})
    return first


def _sources(results: Results, previous: Source | None, year: int | None, unit: Unit) -> Sources:
    if previous is None:
        return Sources(Weigher(results), unit, None, None)
    earlier = results_of(previous).until(year)
    return Sources(Weigher(results), unit, Previous(earlier, results), Weigher(earlier))


def _sections(
    sources: Sources, year: int | None, holdout: Mapping[str, Portfolio]
) -> list[PortfolioSection]:
    results, curves = sources.weigher.results, dict[str, dict[str, list[Curve]]]()
    for curve in results.curves():
        curves.setdefault(curve.portfolio, {}).setdefault(curve.calibration, []).append(curve)
    sections = []
    for number, name in enumerate(sorted(curves), 1):
        counts, order = _up_to(results.counts.get(name), year), results.order(name)
        parts = [CalibrationSection(own, counts, order, sources) for own in curves[name].values()]
        sections.append(PortfolioSection(name, number, parts, holdout.get(name)))
    return sections


def _up_to(counts: Portfolio | None, year: int | None) -> Portfolio | None:
    if counts is None or year is None:
        return counts
    names = ("years", "obligors", "defaults", "present", "ead")
    yearly = {name: values for name in names if (values := getattr(counts, name)) is not None}
    return replace(
        counts, **{name: values[counts.years <= year] for name, values in yearly.items()}
    )


def _front(
    sections: Sequence[PortfolioSection], statuses: pd.DataFrame, notes: Sequence[str]
) -> dict[str, Any]:
    """What a page about these portfolios starts with. `notes` are about the hold-out data."""
    sources, names = sections[0].lead.sources, [section.name for section in sections]
    results, statuses = sources.weigher.results, statuses[statuses["portfolio"].isin(names)]
    answers = [answer for section in sections for answer in section.answers]
    summary = summary_table(answers, sources.unit)
    attention = [*_untested(sections)]
    attention += [f"The data: {line}" for line in results.data_warnings]
    attention += [f"The hold-out data: {line}" for line in notes]
    attention += tables.attention_lines(statuses, _MOST_LINES)
    attention += [line for section in sections for line in section.doubts()]
    sizes = [
        (len(sections), len(results.record["grade_order"]), "portfolio"),
        (len(results.groups), len(results.record["job"]["calibration"]), "calibration"),
    ]
    scope = (f"{some:,} of " * (some < all_) + counted(all_, noun) for some, all_, noun in sizes)
    return {
        "scope": " and ".join(scope),
        "attention": list(dict.fromkeys(attention)),
        "statuses": tables.status_table(statuses),
        "summary": summary,
        "alone": len(sections) == 1,
    }


def _untested(sections: Sequence[PortfolioSection]) -> Iterator[str]:
    if names := [section.lead.curve.name for section in sections if not section.tested_years]:
        others = f" and {len(names) - 1:,} more" * (len(names) > 1)
        yield (
            f"{names[0]}{others}: no out-of-sample test was run; give a later year's counts with "
            "--data, or last year's store with --previous"
        )


def _page_name(portfolio: str) -> str:
    """Safe on any file system, and the same in every report, whatever the portfolio is called."""
    letters = re.sub("[^a-z0-9]+", "-", portfolio.lower()).strip("-")[:40] or "portfolio"
    return f"{letters}-{hashlib.sha256(portfolio.encode()).hexdigest()[:10]}.html"


def _write(path: Path, context: dict[str, Any]) -> None:
    page = environment().get_template("page.html").render(_MODULES | context)
    with replacing(path) as draft:
        draft.write_text(page, "utf-8", newline="")
