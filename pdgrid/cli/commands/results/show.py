from typing import Annotated

import typer

from pdgrid.cli import arguments
from pdgrid.cli.terminal import say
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
    output: arguments.RecordFile = None,
) -> None:
    """Print stored results: each grade's estimate, its interval and its final PD."""
    if side_by_side + summary + bool(quantile) > 1:
        raise InputError("--side-by-side, --summary and --quantile each go alone")
    from pdgrid.analysis import tidy
    from pdgrid.analysis.results import results_of
    from pdgrid.cli import printing
    from pdgrid.cli.destination import Destination
    from pdgrid.cli.progress import progress_bar
    from pdgrid.numerics.lookup import check_level
    from pdgrid.report.digits import UNITS

    for level in quantile or ():
        check_level(level)
    results = results_of(store).select(calibration, portfolio, year, grade)
    destination = Destination(format, output, results)
    if not destination.wants_tables:
        with progress_bar() as progress:
            if summary:
                frame = tidy.with_data_warnings(results.statuses(), results)
            elif side_by_side:
                frame = tidy.side_by_side(results.watched(progress))
            else:
                frame = tidy.records(results.watched(progress), quantile or ())
        destination.send(frame)
        if note := results.pending_note():
            say(f"warning: {note}")
    elif summary:
        printing.print_summary(results.statuses())
    elif side_by_side:
        printing.print_side_by_side(results, UNITS[unit])
    else:
        printing.print_curves(results, UNITS[unit], quantile or ())
    printing.print_data_warnings(results, destination.wants_tables)
