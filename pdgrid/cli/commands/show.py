from typing import Annotated

import typer

from pdgrid.cli import arguments
from pdgrid.errors import InputError


def show(
    store: arguments.Store,
    calibration: arguments.Calibrations = None,
    portfolio: arguments.Portfolios = None,
    year: arguments.Years = None,
    grade: arguments.Grades = None,
    quantile: arguments.Quantiles = None,
    side_by_side: Annotated[
        bool, typer.Option("--side-by-side", help="One column of final PDs for each calibration.")
    ] = False,
    summary: Annotated[
        bool, typer.Option("--summary", help="Count the cells, and list what needs attention.")
    ] = False,
    unit: arguments.Unit = "percent",
    format: arguments.Format = "table",
) -> None:
    """Print stored results, with the digits that their standard errors support."""
    if side_by_side + summary + (format != "table" or bool(quantile)) > 1:
        raise InputError(
            "--side-by-side and --summary each go alone, without --format or --quantile"
        )
    from pdgrid.analysis.results import results_of
    from pdgrid.analysis.tidy import records
    from pdgrid.cli import results as printing
    from pdgrid.numerics.lookup import check_level
    from pdgrid.report.digits import UNITS

    for level in quantile or ():
        check_level(level)
    results = results_of(store).select(calibration, portfolio, year, grade)
    if summary:
        printing.print_summary(results.statuses())
    elif side_by_side:
        printing.print_side_by_side(results, UNITS[unit])
    elif format == "table":
        printing.print_curves(results.curves(), UNITS[unit], quantile or ())
    else:
        printing.print_records(records(results.curves(), quantile or ()), format)
