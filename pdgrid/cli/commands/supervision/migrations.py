from pathlib import Path
from typing import Annotated

import typer

from pdgrid.cli import arguments
from pdgrid.cli.terminal import say
from pdgrid.errors import InputError

_PICTURES = (".png", ".svg", ".pdf")


def migrations(
    data: Annotated[
        Path, typer.Argument(metavar="DATA", help="Rating histories or a transition matrix.")
    ],
    portfolio: arguments.Portfolios = None,
    year: arguments.Years = None,
    grade: arguments.Grades = None,
    setting: arguments.Reading = None,
    format: arguments.Format = "table",
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Write a heat map (.png, .svg, .pdf) or records (.csv, .json, .parquet, .xlsx).",
        ),
    ] = None,
) -> None:
    """Give transition matrices, their bandwidths and z tests. --grade is a starting grade."""
    from pdgrid.analysis.validation.migrations import run_migrations
    from pdgrid.cli.assignments import job_keys
    from pdgrid.cli.destination import Destination
    from pdgrid.cli.progress import busy
    from pdgrid.cli.validation import print_parts
    from pdgrid.report.formats import RECORD_SUFFIXES
    from pdgrid.report.output import checked_output, replacing
    from pdgrid.report.validation.migrations import by_year, heat_map, matrix, whole_period

    path = output and checked_output(output, (*_PICTURES, *RECORD_SUFFIXES), data)
    picture = path if path and path.suffix.lower() in _PICTURES else None
    destination = Destination(format, None if picture else output, data)
    with busy():
        frame, notes = run_migrations(data, portfolio, year, grade, job_keys(setting))
    for note in notes:
        say(f"warning: {note}")
    if picture:
        from pdgrid.report.plots.canvas import rendered

        if frame["portfolio"].nunique() > 1:
            raise InputError("a heat map shows one portfolio; choose it with --portfolio")
        with replacing(picture) as draft:
            draft.write_bytes(rendered(heat_map(*whole_period(frame)), draft.suffix[1:]))
        return say(f"Wrote {picture}")
    if not destination.wants_tables:
        return destination.send(frame)
    for _, records in frame.groupby("portfolio", sort=False):
        print_parts([matrix(*whole_period(records))])
        if records["year"].nunique() > 1:
            print_parts([by_year(records)])
