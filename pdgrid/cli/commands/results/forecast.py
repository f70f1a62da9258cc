from pathlib import Path
from typing import Annotated

import typer

from pdgrid.cli import arguments
from pdgrid.cli.assignments import job_keys
from pdgrid.cli.terminal import emit, say


def forecast(
    store: arguments.Store,
    macro: Annotated[
        Path, typer.Option(metavar="FILE", help="The history: year, and a column per variable.")
    ],
    scenarios: Annotated[
        Path, typer.Option(metavar="FILE", help="The future: scenario, year and those variables.")
    ],
    variable: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Use only this variable; may be repeated."),
    ] = None,
    calibration: arguments.Calibrations = None,
    portfolio: arguments.Portfolios = None,
    level: Annotated[float, typer.Option(help="The level of the intervals.")] = 0.9,
    coefficients: Annotated[
        bool, typer.Option("--coefficients", help="Print the coefficients in place of the PDs.")
    ] = False,
    setting: arguments.Reading = None,
    unit: arguments.Unit = "percent",
    format: arguments.Format = "table",
    output: arguments.RecordFile = None,
) -> None:
    """Forecast PDs under macroeconomic scenarios, by a Beta regression on the calibrated years."""
    from pdgrid.analysis.forecasting import run_forecast
    from pdgrid.analysis.macro import read_macro
    from pdgrid.analysis.results import results_of
    from pdgrid.cli.destination import Destination
    from pdgrid.cli.printing import print_data_warnings, print_table
    from pdgrid.cli.progress import progress_bar
    from pdgrid.report import record_tables
    from pdgrid.report.digits import UNITS

    results = results_of(store).select(calibration, portfolio)
    destination = Destination(format, output, results, macro, scenarios)
    economy = read_macro(macro, scenarios, variable, job_keys(setting))
    with progress_bar() as progress:
        found = run_forecast(results.watched(progress), economy, level)
    if destination.wants_tables:
        parts = record_tables.by_curve(found.coefficients), record_tables.by_curve(found.pds)
        for terms, pds in zip(*parts, strict=True):
            years = terms["years"].iloc[0]
            emit(
                f"{record_tables.title_of(terms, dated=False)}: logit of the PD, from {years} years"
            )
            print_table(record_tables.coefficient_table(terms, level))
            emit()
            if not coefficients:
                print_table(record_tables.forecast_table(pds, UNITS[unit], level))
                emit()
    else:
        destination.send(found.coefficients if coefficients else found.pds)
    print_data_warnings(results, destination.wants_tables)
    for line in [f"warning: {w}" for w in found.warnings] + [
        f"failed: {f}" for f in found.failures
    ]:
        say(line)
    raise typer.Exit(1 if found.failures else 0)
