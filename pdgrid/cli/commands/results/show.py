from typing import Annotated

import typer

from pdgrid.cli import arguments
from pdgrid.cli.terminal import say
from pdgrid.errors import InputError


def show(
    store: arguments.Store,
    choice: arguments.Choice,
    quantile: arguments.Quantiles = None,
    side_by_side: arguments.SideBySide = False,
    summary: Annotated[
        bool, typer.Option("--summary", help="Count the cells, and list what needs attention.")
    ] = False,
    *,
    display: arguments.Display,
) -> None:
    """Print stored results: each grade's estimate, its interval and its final PD."""
    if side_by_side + summary + bool(quantile) > 1:
        raise InputError("--side-by-side, --summary and --quantile each go alone")
    from pdgrid.analysis import tidy
    from pdgrid.analysis.results import results_of
    from pdgrid.cli import printing
    from pdgrid.cli.runner import Runner, working
    from pdgrid.numerics.lookup import check_level
    from pdgrid.report import cell_tables

    for level in (levels := quantile or []):
        check_level(level)
    results = results_of(store).select(*choice)
    runner = Runner(display, results)
    if summary:
        with working():
            statuses = results.statuses()
        runner.give(tidy.with_data_warnings(statuses, results), printing.summary(statuses))
    elif runner.prints_tables and side_by_side:
        printing.print_exhibits(cell_tables.side_by_side(results, runner.unit))
    elif runner.prints_tables:
        printing.print_exhibits(cell_tables.cell_exhibits(results, runner.unit, levels))
    else:
        with working():
            frame = (
                tidy.side_by_side(results) if side_by_side else tidy.tidy(results, quantiles=levels)
            )
        runner.give(frame, ())
    for note in [] if runner.prints_tables else results.pending_notes():
        say(f"warning: {note}")
    runner.tell_data_warnings()
