from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Annotated

import typer

from pdgrid.cli import arguments
from pdgrid.cli.assignments import job_keys
from pdgrid.cli.terminal import say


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
    from pdgrid.cli.runner import Runner
    from pdgrid.report.digits import UNITS
    from pdgrid.report.forecast_tables import coefficient_table, forecast_table
    from pdgrid.report.tables import Exhibit, by_curve, title_of

    results = results_of(store).select(calibration, portfolio)
    runner = Runner(format, output, results, macro, scenarios)
    economy = read_macro(macro, scenarios, variable, job_keys(setting))
    found = cache(lambda: run_forecast(results, economy, level))

    def exhibits(_: object) -> Iterator[Exhibit]:
        for terms, pds in zip(by_curve(found().coefficients), by_curve(found().pds), strict=True):
            years = terms["years"].iloc[0]
            title = f"{title_of(terms, dated=False)}: logit of the PD, from {years} years"
            yield Exhibit(title, coefficient_table(terms, level))
            if not coefficients:
                yield Exhibit(table=forecast_table(pds, UNITS[unit], level))

    runner.run(lambda: found().coefficients if coefficients else found().pds, exhibits)
    runner.tell_data_warnings()
    for kind, lines in (("warning", found().warnings), ("failed", found().failures)):
        for line in lines:
            say(f"{kind}: {line}")
    raise typer.Exit(1 if found().failures else 0)
