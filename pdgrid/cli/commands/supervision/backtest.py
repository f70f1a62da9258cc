from pathlib import Path
from typing import Annotated

import typer

from pdgrid.cli import arguments
from pdgrid.cli.terminal import emit, say

_HOW_TO_READ = (
    "Failed means amber or red. A correct PD fails about 1 test in 20, and the Jeffreys test more "
    "often in bad years. For one verdict over all years, use pdgrid validate."
)


def backtest(
    store: arguments.Store,
    data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Test against these counts instead.")
    ] = None,
    calibration: arguments.Calibrations = None,
    portfolio: arguments.Portfolios = None,
    year: arguments.Years = None,
    grade: arguments.Grades = None,
    asset_correlation: Annotated[
        float | None,
        typer.Option(help="For the one-factor test; by default the calibration's, or else 0.12."),
    ] = None,
    setting: arguments.Reading = None,
    unit: arguments.Unit = "percent",
    format: arguments.Format = "table",
    output: arguments.RecordFile = None,
) -> None:
    """Test each year's PDs against the next year's defaults. --year is the year tested."""
    from pdgrid.analysis.backtesting import run_backtest
    from pdgrid.analysis.results import results_of
    from pdgrid.cli.assignments import job_keys
    from pdgrid.cli.destination import Destination
    from pdgrid.cli.printing import print_joint_bias, print_notes, print_table
    from pdgrid.cli.progress import progress_bar
    from pdgrid.report.digits import UNITS
    from pdgrid.report.record_tables import by_curve, complaints
    from pdgrid.report.validation import backtest_tables

    results = results_of(store).select(calibration, portfolio)
    destination, reading = Destination(format, output, results, data), job_keys(setting)
    with progress_bar("Tests") as progress:
        frame, notes = run_backtest(
            results, year, grade, data, asset_correlation, reading, progress
        )
    for note in notes:
        say(f"warning: {note}")
    if not destination.wants_tables:
        return destination.send(frame)
    emit("Summary")
    print_table(backtest_tables.backtest_summary(frame))
    print_notes([_HOW_TO_READ])
    print_joint_bias(results)
    emit()
    for records in by_curve(frame, "year"):
        emit(backtest_tables.backtest_title(records))
        for line in complaints(records):
            emit(f"! {line}")
        print_table(backtest_tables.backtest_table(records, UNITS[unit]))
        emit("; ".join(backtest_tables.backtest_facts(records)) + "\n")
