import warnings
from functools import cache
from pathlib import Path
from typing import Annotated

import typer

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
    """Forecast point-in-time PDs under macroeconomic scenarios."""
    from pdgrid.analysis import forecasting
    from pdgrid.analysis.results import results_of
    from pdgrid.cli.runner import Runner
    from pdgrid.report.digits import UNITS
    from pdgrid.report.forecast_tables import forecast_exhibits

    results = results_of(store).select(calibration, portfolio)
    runner = Runner(format, output, results, macro, scenarios)

    @cache
    def found() -> forecasting.Forecast:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # they are told below
            return forecasting.forecast(
                results,
                macro,
                scenarios,
                variables=variable,
                level=level,
                reading=job_keys(setting),
            )

    runner.run(
        lambda: found().coefficients if coefficients else found().pds,
        lambda _: forecast_exhibits(
            found().coefficients, None if coefficients else found().pds, UNITS[unit], level
        ),
    )
    runner.tell_data_warnings()
    for kind, lines in (("warning", found().warnings), ("failed", found().failures)):
        for line in lines:
            say(f"{kind}: {line}")
    raise typer.Exit(1 if found().failures else 0)
