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
    from pdgrid.cli.runner import Runner
    from pdgrid.report.validation.migrations import migration_exhibits, write_heat_map

    pictures = dict.fromkeys((".png", ".svg", ".pdf"), write_heat_map)
    Runner(format, output, data, others=pictures).run(
        lambda: pdgrid.migrations(data, portfolio, year, grade, reading=job_keys(setting)),
        migration_exhibits,
        pictures,
    )
