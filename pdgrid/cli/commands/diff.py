from typing import Annotated

import typer

from pdgrid.cli import arguments
from pdgrid.cli.terminal import emit

_MOST_TABLES = 20


def diff(
    old: Annotated[str, typer.Argument(metavar="OLD", help="The earlier store.")],
    new: Annotated[str, typer.Argument(metavar="NEW", help="The later store.")],
    calibration: arguments.Calibrations = None,
    portfolio: arguments.Portfolios = None,
    year: arguments.Years = None,
    grade: arguments.Grades = None,
    every: Annotated[
        bool, typer.Option("--all", help="Print every cell, not only the 20 that moved most.")
    ] = False,
    unit: arguments.Unit = "percent",
    format: arguments.Format = "table",
) -> None:
    """Say which PDs moved between two stores, whether by more than noise, and why."""
    from pdgrid.analysis import difference
    from pdgrid.cli.results import print_records, print_table
    from pdgrid.report import record_tables
    from pdgrid.report.digits import UNITS

    frame = difference.diff(old, new, calibration, portfolio, year, grade)
    if format != "table":
        print_records(frame, format)
        return
    emit("\n".join(frame.attrs.pop("changes")) or "The data, settings and versions are the same.")
    verdicts = frame["verdict"].value_counts()
    emit("PDs: " + ", ".join(f"{number:,} {verdict}" for verdict, number in verdicts.items()))
    cells = (
        list(record_tables.by_curve(frame, "year")) if every else record_tables.changed_cells(frame)
    )
    for records in cells if every else cells[:_MOST_TABLES]:
        cause = records["cause"].iloc[0]
        emit(f"\n{record_tables.title_of(records)}" + f" (changed: {cause})" * bool(cause))
        for line in record_tables.complaints(records, "old") + record_tables.complaints(
            records, "new"
        ):
            emit(f"! {line}")
        print_table(record_tables.difference_table(records, UNITS[unit]))
    if not every and len(cells) > _MOST_TABLES:
        emit(f"\n{len(cells) - _MOST_TABLES:,} more cells differ; see --all or --format csv.")
