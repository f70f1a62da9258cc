import warnings
from pathlib import Path
from typing import Annotated

import typer

import pdgrid
from pdgrid.cli import arguments
from pdgrid.cli.assignments import job_keys
from pdgrid.cli.terminal import say


def forecast(
    store: arguments.Store,
    scenarios: Annotated[
        Path, typer.Option(metavar="FILE", help="The future: scenario, year and the variables.")
    ],
    macro: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The history, unless the calibration's cycle has one."),
    ] = None,
    variable: arguments.Variables = None,
    calibration: arguments.Calibrations = None,
    portfolio: arguments.Portfolios = None,
    level: Annotated[float, typer.Option(help="The level of the intervals.")] = 0.9,
    coefficients: Annotated[
        bool, typer.Option("--coefficients", help="Print the coefficients in place of the PDs.")
    ] = False,
    setting: arguments.Reading = None,
    *,
    display: arguments.Display,
) -> None:
    """Forecast point-in-time PDs under macroeconomic scenarios."""
    from pdgrid.analysis.results import results_of
    from pdgrid.cli.runner import Runner, working
    from pdgrid.report.forecast_tables import forecast_exhibits

    results, reading = results_of(store).select(calibration, portfolio), job_keys(setting)
    runner = Runner(display, results, macro, scenarios)
    with working(), warnings.catch_warnings(action="ignore", category=UserWarning):  # told below
        found = pdgrid.forecast(
            results, macro, scenarios, variables=variable, level=level, reading=reading
        )
    pds = None if coefficients else found.pds
    exhibits = forecast_exhibits(found.coefficients, pds, runner.unit, level)
    runner.give(found.coefficients if coefficients else found.pds, exhibits)
    runner.tell_data_warnings()
    for kind, lines in (("warning", found.warnings), ("failed", found.failures)):
        for line in lines:
            say(f"{kind}: {line}")
    raise typer.Exit(1 if found.failures else 0)
