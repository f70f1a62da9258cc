from pathlib import Path
from typing import Annotated

import typer

from pdgrid.cli import choices
from pdgrid.cli.terminal import emit, say


def forecast(
    store: choices.Store,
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
    calibration: choices.Calibrations = None,
    portfolio: choices.Portfolios = None,
    level: Annotated[float, typer.Option(help="The level of the intervals.")] = 0.9,
    coefficients: Annotated[
        bool, typer.Option("--coefficients", help="Print the coefficients in place of the PDs.")
    ] = False,
    setting: choices.Reading = None,
    unit: choices.Unit = "percent",
    format: choices.Format = "table",
) -> None:
    """Forecast PDs under macroeconomic scenarios, by a Beta regression on the calibrated years."""
    from pdgrid.analysis.forecasting import run_forecast
    from pdgrid.analysis.macro import read_macro
    from pdgrid.analysis.results import results_of
    from pdgrid.cli.results import print_records, print_table
    from pdgrid.report import findings
    from pdgrid.report.digits import UNITS

    results = results_of(store).select(calibration, portfolio)
    economy = read_macro(macro, scenarios, variable, choices.reading_keys(setting))
    found = run_forecast(results, economy, level)
    if format == "table":
        parts = findings.by_curve(found.coefficients), findings.by_curve(found.pds)
        for terms, pds in zip(*parts, strict=True):
            years = terms["years"].iloc[0]
            emit(f"{findings.title_of(terms, dated=False)}: logit of the PD, from {years} years")
            print_table(findings.coefficient_table(terms, level))
            emit()
            if not coefficients:
                print_table(findings.forecast_table(pds, UNITS[unit], level))
                emit()
    else:
        print_records(found.coefficients if coefficients else found.pds, format)
    for line in [f"warning: {w}" for w in found.warnings] + [
        f"failed: {f}" for f in found.failures
    ]:
        say(line)
    raise typer.Exit(1 if found.failures else 0)
