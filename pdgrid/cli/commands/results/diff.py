from typing import TYPE_CHECKING, Annotated

import typer

import pdgrid
from pdgrid.cli import arguments

if TYPE_CHECKING:
    import pandas as pd

    from pdgrid.models.method import Method


def diff(
    old: Annotated[str, typer.Argument(metavar="OLD", help="The earlier store.")],
    new: Annotated[str, typer.Argument(metavar="NEW", help="The later store.")],
    calibration: arguments.Calibrations = None,
    portfolio: arguments.Portfolios = None,
    year: arguments.Years = None,
    grade: arguments.Grades = None,
    latest: Annotated[
        bool,
        typer.Option("--latest", help="Pair each portfolio's last cells, whatever their years."),
    ] = False,
    every: Annotated[
        bool, typer.Option("--all", help="Print every cell, not only the 20 that moved most.")
    ] = False,
    unit: arguments.Unit = "percent",
    format: arguments.Format = "table",
    output: arguments.RecordFile = None,
) -> None:
    """Say which PDs moved between two stores, whether by more than noise, and why."""
    from pdgrid.analysis.difference import last_years_differ
    from pdgrid.analysis.results import results_of
    from pdgrid.cli.runner import Runner
    from pdgrid.report.change_tables import change_exhibits
    from pdgrid.report.digits import UNITS
    from pdgrid.report.tables import Exhibit
    from pdgrid.report.wording import biases

    before, after = results_of(old), results_of(new)

    def methods(frame: "pd.DataFrame") -> list["Method"]:
        names = [name for name in after.groups if name in set(frame["calibration"])]
        return after.select(names).methods_used() if names else []

    runner = Runner(format, output, before, after)
    frame = runner.run(
        lambda: pdgrid.diff(before, after, calibration, portfolio, year, grade, latest=latest),
        lambda frame: [
            *change_exhibits(frame, UNITS[unit], every, quiet=latest),
            Exhibit(notes=biases(methods(frame))),
        ],
    )
    runner.tell_data_warnings()
    if not latest and last_years_differ(frame):
        runner.tell("The stores end in different years. To compare their last PDs, add --latest.")
