"""The validator's report: one HTML file, or an index with a page for each portfolio."""

import datetime
import hashlib
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from pdgrid import __version__
from pdgrid.analysis.curve import grouped
from pdgrid.analysis.difference import Previous
from pdgrid.analysis.filing.capital import RiskWeights
from pdgrid.analysis.filters import Names
from pdgrid.analysis.outcomes import Data, outcomes_of, warn
from pdgrid.analysis.results import Source, results_of
from pdgrid.analysis.review import BankReview, Review
from pdgrid.errors import InputError, and_more, counted
from pdgrid.report import (
    average_tables,
    book_tables,
    capital_tables,
    cell_tables,
    change_tables,
    lifetime,
    tables,
    wording,
)
from pdgrid.report.digits import unit_named
from pdgrid.report.document import answers, sections
from pdgrid.report.output import checked_output, refuse_store, replacing
from pdgrid.report.plots import capital_charts, charts
from pdgrid.report.plots.svg import svg
from pdgrid.report.templating import environment
from pdgrid.report.validation import section as validation

MOST_IN_ONE_FILE = 20
_MOST_LINES = 2000
_OVERVIEW_ALONE = (
    f"with over {MOST_IN_ONE_FILE} portfolios, one file holds the overview alone; choose some with "
    "--portfolio, or name a folder to get a page for each"
)
_MODULES = (
    *(answers, average_tables, book_tables, capital_charts, capital_tables),
    *(cell_tables, change_tables, charts, lifetime, sections),
)
_FOR_TEMPLATES = {"svg": svg, "tables": tables, "validation": validation, "wording": wording} | {
    module.__name__.rpartition(".")[2]: module for module in _MODULES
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
        Leave out all later years. A calibration that has no result by then is named as left out.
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
    holdout, notes = ({}, []) if data is None else outcomes_of(results, data, reading or {})
    progress(0, len(results.portfolios))
    known = results.until(year)
    before = None if previous is None else Previous(results_of(previous).until(year), known)
    weights, statuses = RiskWeights(known), known.statuses()
    reviews = [
        Review(curves, weights, before, holdout.get(name), year)
        for name, curves in sorted(grouped(known.curves(), "portfolio").items())
    ]
    bank = BankReview(reviews, weights, before)
    inline = [] if paged or len(reviews) > MOST_IN_ONE_FILE else reviews
    links = {review.name: f"#answer-{number}" for number, review in enumerate(inline, 1)}
    shared = _FOR_TEMPLATES | {"record": results.record, "unit": unit_named(unit)}
    shared |= {
        "previous": before,
        "bank": bank,
        "version": __version__,
        "date": datetime.date.today().isoformat(),
    }
    shared["holdout"] = data is not None and (
        Path(data).name if isinstance(data, str | Path) else "given from Python"
    )
    notes = [f"The hold-out data: {line}" for line in notes]
    for done, review in enumerate(reviews, 1):
        front = _front([review], statuses, notes)  # this draws and tests
        if paged:
            links[review.name] = _page_name(review.name)
            front["attention"][:0] = results.select(portfolio=review.name).lacking(year)
            page = {"reviews": [review], "front": front, "links": None}
            _write(first.with_name(links[review.name]), shared | page)
        progress(done, len(reviews))
    if not links:
        warn([_OVERVIEW_ALONE])
    front = _front(reviews, statuses, notes)
    warn(lacking := results.lacking(year))
    front["attention"][:0] = [*lacking, *bank.doubts()]
    _write(first, shared | {"reviews": inline, "front": front, "links": links})
    return first


def _front(reviews: Sequence[Review], statuses: pd.DataFrame, notes: list[str]) -> dict[str, Any]:
    """What a page about these portfolios starts with. `notes` are about the hold-out data."""
    results = reviews[0].results
    statuses = statuses[statuses["portfolio"].isin([review.name for review in reviews])]
    attention = [*_untested(reviews), *(f"The data: {line}" for line in results.data_warnings)]
    attention += notes + cell_tables.attention_lines(statuses, _MOST_LINES)
    for review in reviews:
        attention += validation.alarms(review.validations)
        attention += wording.biases(c.curve.method for c in review.cells if c.curve.usable)
        attention += review.doubts()
    portfolios = _share(len(reviews), len(results.scales), "portfolio")
    calibrations = _share(
        len(results.groups), len(results.record["job"]["calibration"]), "calibration"
    )
    return {
        "scope": f"{portfolios} and {calibrations}",
        "attention": list(dict.fromkeys(attention)),
        "statuses": cell_tables.status_table(statuses),
        "alone": len(reviews) == 1,
    }


def _share(some: int, every: int, noun: str) -> str:
    return f"{some:,} of {counted(every, noun)}" if some < every else counted(every, noun)


def _untested(reviews: Sequence[Review]) -> Iterator[str]:
    if names := [one.lead.curve.name for one in reviews if one.lead and not one.tested_years]:
        yield (
            f"{and_more(names)}: no out-of-sample test was run; give a later year's counts with "
            "--data, or last year's store with --previous"
        )


def _page_name(portfolio: str) -> str:
    """Safe on any file system, and the same in every report, whatever the portfolio is called."""
    letters = re.sub("[^a-z0-9]+", "-", portfolio.lower()).strip("-")[:40] or "portfolio"
    return f"{letters}-{hashlib.sha256(portfolio.encode()).hexdigest()[:10]}.html"


def _write(path: Path, context: dict[str, Any]) -> None:
    page = environment().get_template("page.html").render(context)
    with replacing(path) as draft:
        draft.write_text(page, "utf-8", newline="")
