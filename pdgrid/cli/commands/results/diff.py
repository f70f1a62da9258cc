from typing import TYPE_CHECKING, Annotated

import typer

from pdgrid.cli import arguments
from pdgrid.cli.terminal import emit, say

if TYPE_CHECKING:
    import pandas as pd

_MOST_TABLES = 20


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
    from pdgrid.analysis import difference
    from pdgrid.analysis.results import results_of
    from pdgrid.cli import printing
    from pdgrid.cli.destination import Destination
    from pdgrid.cli.progress import progress_bar

    before, after = results_of(old), results_of(new)
    destination = Destination(format, output, before, after)
    with progress_bar() as progress:
        before, after = before.watched(progress), after.watched(progress)
        frame = difference.diff(before, after, calibration, portfolio, year, grade, latest=latest)
    if destination.wants_tables:
        _print(frame, unit, every, latest)
        shown = sorted(set(frame["calibration"]) & set(after.groups))
        if shown:
            printing.print_joint_bias(after.select(shown))
    else:
        destination.send(frame)
    printing.print_data_warnings(after, destination.wants_tables)
    if not latest and difference.last_years_differ(frame):
        (emit if destination.wants_tables else say)(
            "The stores end in different years. To compare their last PDs, add --latest."
        )


def _print(frame: "pd.DataFrame", unit: str, every: bool, latest: bool) -> None:
    from pdgrid.cli.printing import print_table
    from pdgrid.report import record_tables as tables
    from pdgrid.report.digits import UNITS

    emit("\n".join(frame.attrs.pop("changes")) or "The data, settings and versions are the same.")
    verdicts = frame["verdict"].value_counts()
    emit("PDs: " + ", ".join(f"{number:,} {verdict}" for verdict, number in verdicts.items()))
    cells = list(tables.by_curve(frame, "year")) if every else tables.by_size_of_move(frame, latest)
    for records in cells if every else cells[:_MOST_TABLES]:
        emit(f"\n{tables.difference_title(records)}")
        for line in tables.complaints(records, "old") + tables.complaints(records, "new"):
            emit(f"! {line}")
        print_table(tables.difference_table(records, UNITS[unit]))
    if not every and len(cells) > _MOST_TABLES:
        emit(f"\n{len(cells) - _MOST_TABLES:,} more cells are left out; see --all or --format csv.")
