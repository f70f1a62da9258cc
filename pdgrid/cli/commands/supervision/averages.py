from pathlib import Path
from typing import Annotated

import typer

import pdgrid
from pdgrid.cli import arguments
from pdgrid.cli.assignments import job_keys


def averages(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="A store or a data file.")],
    calibration: arguments.Calibrations = None,
    portfolio: arguments.Portfolios = None,
    year: arguments.Years = None,
    grade: arguments.Grades = None,
    setting: arguments.Reading = None,
    unit: arguments.Unit = "percent",
    format: arguments.Format = "table",
    output: arguments.RecordFile = None,
) -> None:
    """Give the long-run average default rates. --year is the last year averaged."""
    from pdgrid.analysis.outcomes import stored_results
    from pdgrid.cli.runner import Runner
    from pdgrid.report.average_tables import average_exhibit
    from pdgrid.report.digits import UNITS
    from pdgrid.report.tables import by_curve

    origin, reading = stored_results(source) or Path(source), job_keys(setting)
    Runner(format, output, origin).run(
        lambda: pdgrid.averages(origin, calibration, portfolio, year, grade, reading=reading),
        lambda frame: (average_exhibit(own, UNITS[unit]) for own in by_curve(frame, "year")),
    )
