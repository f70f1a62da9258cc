from pathlib import Path
from typing import Annotated

import typer

from pdgrid.cli import choices
from pdgrid.cli.terminal import emit, say


def backtest(
    store: choices.Store,
    data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Test against these counts instead.")
    ] = None,
    calibration: choices.Calibrations = None,
    portfolio: choices.Portfolios = None,
    year: choices.Years = None,
    grade: choices.Grades = None,
    asset_correlation: Annotated[
        float | None,
        typer.Option(help="For the one-factor test; by default the calibration's, or else 0.12."),
    ] = None,
    setting: choices.Reading = None,
    unit: choices.Unit = "percent",
    format: choices.Format = "table",
) -> None:
    """Test each year's PDs against the next year's defaults. --year is the year tested."""
    from pdgrid.analysis.backtesting import run_backtest
    from pdgrid.analysis.results import results_of
    from pdgrid.cli.results import print_records, print_table
    from pdgrid.report import findings
    from pdgrid.report.digits import UNITS

    results = results_of(store).select(calibration, portfolio)
    reading = choices.reading_keys(setting)
    frame, notes = run_backtest(results, year, grade, data, asset_correlation, reading)
    for note in notes:
        say(f"warning: {note}")
    if format != "table":
        print_records(frame, format)
        return
    for records in findings.by_curve(frame, "year"):
        emit(findings.backtest_title(records))
        for line in findings.complaints(records):
            emit(f"! {line}")
        print_table(findings.backtest_table(records, UNITS[unit]))
        emit("; ".join(findings.backtest_facts(records)) + "\n")
