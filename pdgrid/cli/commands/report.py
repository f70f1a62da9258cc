from pathlib import Path
from typing import Annotated

import typer

from pdgrid.cli import arguments
from pdgrid.cli.terminal import say, warnings_said


def report(
    store: arguments.Store,
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            help="A .html file, or a folder for an index and a page per portfolio.",
        ),
    ],
    calibration: arguments.Calibrations = None,
    portfolio: arguments.Portfolios = None,
    year: Annotated[
        int | None, typer.Option(help="Report as of this year; by default, the latest.")
    ] = None,
    unit: arguments.Unit = "percent",
) -> None:
    """Write a report for a model validator, as HTML that needs no network and prints well."""
    from pdgrid.report.pages import write_report

    def progress(done: int, total: int) -> None:
        if total > 5 and done % 5 == 0:
            say(f"{done:,} of {total:,} portfolios")

    with warnings_said():
        path = write_report(
            store, output, calibration, portfolio, year, unit=unit, progress=progress
        )
    say(f"Wrote {path}")
