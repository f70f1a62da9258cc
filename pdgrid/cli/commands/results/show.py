from functools import partial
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
    side_by_side: arguments.SideBySide = False,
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
    from pdgrid.cli.runner import Runner
    from pdgrid.numerics.lookup import check_level
    from pdgrid.report import cell_tables
    from pdgrid.report.digits import UNITS

    for level in (levels := quantile or []):
        check_level(level)
    results = results_of(store).select(calibration, portfolio, year, grade)
    runner = Runner(format, output, results)
    if summary:
        runner.run(lambda: tidy.with_data_warnings(results.statuses(), results), printing.summary)
    elif runner.prints_tables and side_by_side:
        printing.print_exhibits(cell_tables.side_by_side(results, UNITS[unit]))
    elif runner.prints_tables:
        printing.print_exhibits(cell_tables.cell_exhibits(results, UNITS[unit], levels))
    else:
        records = tidy.side_by_side if side_by_side else partial(tidy.tidy, quantiles=levels)
        runner.run(lambda: records(results), lambda _: ())
    for note in [] if runner.prints_tables else results.pending_notes():
        say(f"warning: {note}")
    runner.tell_data_warnings()
