from typing import Annotated

import typer

import pdgrid
from pdgrid.cli import arguments


def diff(
    old: Annotated[str, typer.Argument(metavar="OLD", help="The earlier store.")],
    new: Annotated[str, typer.Argument(metavar="NEW", help="The later store.")],
    *,
    choice: arguments.Choice,
    latest: Annotated[
        bool,
        typer.Option("--latest", help="Pair each portfolio's last cells, whatever their years."),
    ] = False,
    every: Annotated[
        bool, typer.Option("--all", help="Print every cell, not only the 20 that moved most.")
    ] = False,
    display: arguments.Display,
) -> None:
    """Say which PDs moved between two stores, whether by more than noise, and why."""
    from pdgrid.analysis.difference import last_years_differ
    from pdgrid.analysis.results import results_of
    from pdgrid.cli.runner import Runner, working
    from pdgrid.report.change_tables import change_exhibits

    before, after = results_of(old), results_of(new)
    runner = Runner(display, before, after)
    with working():
        frame = pdgrid.diff(before, after, *choice, latest=latest)
    runner.give(frame, change_exhibits(frame, after, runner.unit, every, quiet=latest))
    runner.tell_data_warnings()
    if not latest and last_years_differ(frame):
        runner.tell("The stores end in different years. To compare their last PDs, add --latest.")
