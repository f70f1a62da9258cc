from pathlib import Path
from typing import Annotated

import typer

import pdgrid
from pdgrid.cli import arguments
from pdgrid.cli.assignments import job_keys
from pdgrid.cli.terminal import say, warnings_said


def report(
    store: arguments.Store,
    output: Annotated[
        Path,
        arguments.output_option(
            "A .html file, or a folder for an index and a page per portfolio.", metavar=None
        ),
    ],
    calibration: arguments.Calibrations = None,
    portfolio: arguments.Portfolios = None,
    year: Annotated[
        int | None, typer.Option(help="Report as of this year; by default, the latest.")
    ] = None,
    previous: Annotated[
        str | None, typer.Option(metavar="STORE", help="Show the change from these results.")
    ] = None,
    data: arguments.Data = None,
    setting: arguments.Reading = None,
    unit: arguments.Unit = "percent",
) -> None:
    """Write a report for a model validator, as HTML that needs no network and prints well."""
    from pdgrid.cli.progress import progress_bar

    with warnings_said(), progress_bar("Portfolios") as progress:
        path = pdgrid.write_report(
            store, output, calibration, portfolio, year,
            previous=previous, data=data, reading=job_keys(setting), unit=unit, progress=progress,
        )  # fmt: skip
    say(f"Wrote {path}")
