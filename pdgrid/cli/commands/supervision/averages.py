from pathlib import Path
from typing import Annotated

import typer

from pdgrid.cli import arguments
from pdgrid.cli.terminal import emit, say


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
    from pdgrid.analysis.filing.averages import run_averages
    from pdgrid.analysis.outcomes import stored_results
    from pdgrid.cli.assignments import job_keys
    from pdgrid.cli.destination import Destination
    from pdgrid.cli.printing import print_notes, print_table
    from pdgrid.cli.progress import busy
    from pdgrid.report.digits import UNITS
    from pdgrid.report.record_tables import by_curve, complaints, title_of
    from pdgrid.report.validation.averages import averages_notes, averages_table

    origin = stored_results(source) or Path(source)
    destination, reading = Destination(format, output, origin), job_keys(setting)
    with busy():
        frame, notes = run_averages(origin, calibration, portfolio, year, grade, reading)
    for note in notes:
        say(f"warning: {note}")
    if not destination.wants_tables:
        return destination.send(frame)
    for records in by_curve(frame, "year"):
        stored = "calibration" in records
        emit(title_of(records) if stored else records["portfolio"].iloc[0])
        for line in complaints(records) if stored else ():
            emit(f"! {line}")
        print_table(averages_table(records, UNITS[unit]))
        print_notes(averages_notes(records))
        emit()
