"""The validator's report: one HTML file, or an index with a page for each portfolio."""

import hashlib
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pdgrid import __version__
from pdgrid.analysis.curve import Curve
from pdgrid.analysis.results import Names, Results, Source, results_of
from pdgrid.report import findings, tables, wording
from pdgrid.report.digits import Unit, counted, unit_named
from pdgrid.report.output import checked_output, refuse_store, replacing
from pdgrid.report.sections import CalibrationSection, PortfolioSection, overview_table
from pdgrid.report.templating import environment
from pdgrid.tables.book import Portfolio

MOST_IN_ONE_FILE = 20
_MOST_LINES = 2000


def write_report(
    source: Source,
    file: str | Path,
    calibration: Names = None,
    portfolio: Names = None,
    year: int | None = None,
    *,
    unit: str = "percent",
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Path:
    """Write the report as of a year, by default the latest, and return its first page.

    A name that ends in `.html` gives one file, which holds the overview alone if there are more
    than 20 portfolios. A name without an ending gives a folder with a page for each portfolio.
    """
    results, paged = results_of(source).select(calibration, portfolio), not Path(file).suffix
    results.select(year=year)
    refuse_store(file)
    first = checked_output(Path(file) / "index.html" if paged else file, (".html", ".htm"), results)
    if year is not None:
        years = (y for group in results.groups.values() for y in group["year"].values.tolist())
        results = replace(results, years=frozenset(y for y in years if y <= year))
    sections = _sections(results, year, unit_named(unit))
    shared = {"record": results.record, "unit": unit_named(unit), "version": __version__}
    inline = [] if paged or len(sections) > MOST_IN_ONE_FILE else sections
    links = {section.name: f"#portfolio-{section.number}" for section in inline}
    for done, section in enumerate(sections if paged else (), 1):
        links[section.name] = _page_name(section.name)
        _write(first.with_name(links[section.name]), shared | {"sections": [section]})
        progress(done, len(sections))
    if not links:
        warnings.warn(
            f"with over {MOST_IN_ONE_FILE} portfolios, one file holds the overview alone; choose "
            "some with --portfolio, or name a folder to get a page for each",
            stacklevel=2,
        )
    overview = _overview(results, sections, unit_named(unit)) | {"links": links}
    _write(first, shared | {"sections": inline, "overview": overview})
    return first


def _sections(results: Results, year: int | None, unit: Unit) -> list[PortfolioSection]:
    curves: dict[str, dict[str, list[Curve]]] = {}
    for curve in results.curves():
        curves.setdefault(curve.portfolio, {}).setdefault(curve.calibration, []).append(curve)
    book = {p.name: p for p in results.book.portfolios} if results.book else {}
    sections = []
    for number, name in enumerate(sorted(curves), 1):
        counts, order = _up_to(book.get(name), year), results.order(name)
        parts = [CalibrationSection(own, counts, order, unit) for own in curves[name].values()]
        sections.append(PortfolioSection(name, number, parts))
    return sections


def _up_to(counts: Portfolio | None, year: int | None) -> Portfolio | None:
    if counts is None or year is None:
        return counts
    yearly = ("years", "obligors", "defaults", "present")
    return replace(counts, **{name: getattr(counts, name)[counts.years <= year] for name in yearly})


def _overview(results: Results, sections: Sequence[PortfolioSection], unit: Unit) -> dict[str, Any]:
    statuses = results.statuses()
    parts = [part for section in sections for part in section.calibrations]
    attention = tables.attention_lines(statuses, _MOST_LINES)
    attention += [f"Reading the data: {line}" for line in results.record["reading"]["warnings"]]
    attention += [line for part in parts for line in part.alarms()]
    sizes = [
        (len(sections), len(results.record["grade_order"]), "portfolio"),
        (len(results.groups), len(results.record["job"]["calibration"]), "calibration"),
    ]
    scope = (f"{some:,} of " * (some < all_) + counted(all_, noun) for some, all_, noun in sizes)
    return {
        "scope": " and ".join(scope),
        "attention": attention,
        "statuses": tables.status_table(statuses),
        "table": overview_table(sections, unit),
    }


def _page_name(portfolio: str) -> str:
    """Safe on any file system, and the same in every report, whatever the portfolio is called."""
    letters = re.sub("[^a-z0-9]+", "-", portfolio.lower()).strip("-")[:40] or "portfolio"
    return f"{letters}-{hashlib.sha256(portfolio.encode()).hexdigest()[:10]}.html"


def _write(path: Path, context: dict[str, Any]) -> None:
    page = (
        environment()
        .get_template("page.html")
        .render(
            {"overview": None, "tables": tables, "findings": findings, "wording": wording} | context
        )
    )
    with replacing(path) as draft:
        draft.write_text(page, "utf-8", newline="")
