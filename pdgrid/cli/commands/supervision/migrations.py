from pathlib import Path
from typing import Annotated

import typer

import pdgrid
from pdgrid.cli import arguments
from pdgrid.cli.assignments import job_keys


def migrations(
    data: Annotated[
        Path, typer.Argument(metavar="DATA", help="Rating histories or a transition matrix.")
    ],
    portfolio: arguments.Portfolios = None,
    year: arguments.Years = None,
    grade: arguments.Grades = None,
    setting: arguments.Reading = None,
    format: arguments.Format = "table",
    output: arguments.RecordsOrPicture = None,
) -> None:
    """Give transition matrices, their bandwidths and z tests. --grade is a starting grade."""
    from pdgrid.cli.runner import Runner, working
    from pdgrid.report.validation.migrations import migration_exhibits, write_heat_map

    runner = Runner(arguments.DisplayOrPicture(format=format, output=output), data)
    with working():
        frame = pdgrid.migrations(data, portfolio, year, grade, reading=job_keys(setting))
    writers = dict.fromkeys(arguments.PICTURES, lambda path: write_heat_map(path, frame))
    runner.give(frame, migration_exhibits(frame), writers)
