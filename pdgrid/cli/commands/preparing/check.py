"""`pdgrid check`: show how a data file is understood, without calibrating anything."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pdgrid.cli import arguments
from pdgrid.cli.assignments import job_keys, pairs
from pdgrid.cli.terminal import columns, emit, say
from pdgrid.errors import InputError

if TYPE_CHECKING:
    from pdgrid.tables import Book
    from pdgrid.tables.book import Portfolio

_GRADE = re.compile(r'(?:^|,)( *"[^"]*" *|(?:[\[(][^\[\]()]*[\])]|[^,])*)')
"""A label in --grades. A comma within quotes or brackets, as in `[0,1)`, is part of it."""
_PORTFOLIOS_LISTED = 20
_PORTFOLIOS_BY_GRADE = 3


def check(
    source: Annotated[
        Path, typer.Argument(metavar="FILE_OR_JOB", help="A data file, or a job file (.toml).")
    ],
    sheet: Annotated[str | None, typer.Option(help="The workbook's sheet.")] = None,
    grades: Annotated[
        str | None,
        typer.Option(
            help="The grades from best to worst, separated by commas; quote one that has a comma."
        ),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="ROLE=HEADER", help="The header of a column, as in grade=Klasse."),
    ] = None,
    setting: arguments.Reading = None,
    counts: Annotated[
        bool, typer.Option("--counts", help="Print the counts as read, as a clean CSV table.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the account as JSON.")] = False,
) -> None:
    """Show how a data file is understood, or list all its problems.

    For a job, it also finds what `run` would refuse. Options replace the job's own.
    """
    from pdgrid.analysis.checking import checked_book
    from pdgrid.cli.progress import busy

    def change(keys: dict[str, Any]) -> dict[str, Any]:
        keys = job_keys(setting, over=keys)
        if sheet is not None:
            keys["sheet"] = sheet
        if grades is not None:
            keys["grades"] = [label.strip().strip('"') for label in _GRADE.findall(grades)]
        if isinstance(mapped := keys.get("columns", {}), dict):
            headers = pairs(column, "--column").items()
            keys["columns"] = mapped | {role: name != "false" and name for role, name in headers}
        return keys

    if counts and as_json:
        raise InputError("choose one of --counts and --json")
    with busy():
        book = checked_book(source, change)
    if as_json:
        import json

        emit(json.dumps(book.reading, indent=2))
    elif counts:
        emit(book.to_frame().to_csv(index=False, lineterminator="\n").rstrip("\n"))
    else:
        emit("\n\n".join(filter(None, _sections(book))))
    for warning in book.reading["warnings"]:
        say(f"warning: {warning}")


def _sections(book: "Book") -> list[str]:
    from pdgrid.tables.description import left_out_line, scale_lines

    reading = book.reading
    read = [line for line in reading["summary"] if line.startswith("Read ")]
    several = reading["scale_count"] > 1
    scales = [line for scale in reading["scales"] for line in scale_lines(scale, several)]
    by_grade = book.portfolios if len(book.portfolios) <= _PORTFOLIOS_BY_GRADE else ()
    return [
        "\n".join([*read, _format_line(reading), *reading["remarks"]]),
        _titled("Columns", _column_lines(reading)),
        _portfolio_table(book),
        "\n".join(scales + _more(reading["scale_count"] - len(reading["scales"]))),
        *map(_grade_table, by_grade),
        _titled("Left out", [left_out_line(entry) for entry in reading["left_out"]] or ["nothing"]),
        _titled("Inversions, pooled over the years", _inversion_lines(reading) or ["none"]),
    ]


def _titled(title: str, lines: list[str]) -> str:
    return "\n  ".join([f"{title}:", *lines])


def _more(number: int) -> list[str]:
    return [f"and {number:,} more"] if number > 0 else []


def _format_line(reading: dict[str, Any]) -> str:
    source = reading["source"]
    facts = [source["format"]]
    if "encoding" in source:
        facts += [source["encoding"], f"delimiter {source['delimiter']!r}"]
    if reading["header_row"] > 0:
        facts.append(f"header in row {reading['header_row']}")
    return f"Format: {', '.join(facts)}. Shape: {reading['shape']}."


def _column_lines(reading: dict[str, Any]) -> list[str]:
    lines = [f"{role:<12} {name}" for role, name in reading["columns"].items()]
    for file in reading["declaration"].get("data", ()):
        roles = (f"{role} = {name}" for role, name in file.get("columns", {}).items())
        lines.append(f"{file['path']}: {'; '.join(roles)}")
    unused = ", ".join(reading["unused_columns"])
    return lines + ([f"{'not used':<13}{unused}"] if unused else [])


def _figures(obligors: int, defaults: int) -> list[str]:
    return [f"{obligors:,}", f"{defaults:,}", f"{defaults / obligors:.3%}" if obligors else "-"]


def _years(portfolio: "Portfolio") -> str:
    from pdgrid.tables.book import NO_YEAR

    first, last = portfolio.years[[0, -1]]
    missing = last - first + 1 - len(portfolio.years)
    span = "-" if last == NO_YEAR else f"{first}" if first == last else f"{first}-{last}"
    return span + (f" ({missing} missing)" if missing else "")


def _portfolio_table(book: "Book") -> str:
    rows = [
        [p.name, _years(p), str(len(p.grades)), *_figures(p.obligors.sum(), p.defaults.sum())]
        for p in book.portfolios[:_PORTFOLIOS_LISTED]
    ]
    table = columns(["portfolio", "years", "grades", "obligors", "defaults", "rate"], rows, left=2)
    return "\n".join([table, *_more(len(book.portfolios) - len(rows))])


def _grade_table(portfolio: "Portfolio") -> str:
    sums = (a.sum(axis=0) for a in (portfolio.present, portfolio.obligors, portfolio.defaults))
    rows = [
        [grade, str(years), *_figures(obligors, defaults)]
        for grade, years, obligors, defaults in zip(portfolio.grades, *sums, strict=True)
    ]
    table = columns(["grade", "years", "obligors", "defaults", "rate"], rows)
    return _titled(f"Portfolio {portfolio.name}", table.split("\n"))


def _inversion_lines(reading: dict[str, Any]) -> list[str]:
    line = "{portfolio}: {better} at {better_rate:.3%} is above {worse} at {worse_rate:.3%}"
    lines = [line.format(**inversion) for inversion in reading["inversions"]]
    return lines + _more(reading["inversion_count"] - len(lines))
