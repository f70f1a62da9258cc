from typing import Annotated

import typer

from pdgrid.cli import arguments
from pdgrid.cli.terminal import emit, say


def capital(
    store: arguments.Store,
    calibration: arguments.Calibrations = None,
    portfolio: arguments.Portfolios = None,
    year: arguments.Years = None,
    grade: arguments.Grades = None,
    exposure_class: Annotated[
        str | None,
        typer.Option(
            metavar="CLASS",
            help="corporate (the default), large_financial, sovereign, mortgage, revolving or "
            "other_retail.",
        ),
    ] = None,
    lgd: Annotated[float | None, typer.Option(help="A fraction; by default 0.45.")] = None,
    maturity: Annotated[float | None, typer.Option(help="In years; by default 2.5.")] = None,
    sales: Annotated[float | None, typer.Option(help="Yearly sales, in EUR million.")] = None,
    regime: Annotated[
        str | None, typer.Option(metavar="NAME", help="crr3 (the default), basel2 or none.")
    ] = None,
    interval: Annotated[
        bool, typer.Option(help="Draw the portfolio's interval; about as slow as calibrating.")
    ] = True,
    unit: arguments.Unit = "percent",
    format: arguments.Format = "table",
    output: arguments.RecordFile = None,
) -> None:
    """Give the IRB risk weights at the final PDs. Options override the job's [capital] table."""
    from pdgrid.analysis.filing.capital import Weigher
    from pdgrid.analysis.results import results_of
    from pdgrid.cli import printing
    from pdgrid.cli.destination import Destination
    from pdgrid.cli.progress import progress_bar
    from pdgrid.job.capital import term_keys
    from pdgrid.report import capital_tables, record_tables
    from pdgrid.report.digits import UNITS

    given = {"exposure_class": exposure_class, "lgd": lgd, "maturity": maturity, "sales": sales}
    keys = term_keys(given | {"regime": regime}, as_options=True)
    results = results_of(store).select(calibration, portfolio, year)
    destination = Destination(format, output, results)
    with progress_bar() as progress:
        weigher = Weigher(results.watched(progress), keys, interval)
        frame = weigher.records(grade)
    if not destination.wants_tables:
        destination.send(frame)
    for records in record_tables.by_curve(frame, "year") if destination.wants_tables else ():
        emit(f"{record_tables.title_of(records)}: risk weights")
        for line in record_tables.complaints(records):
            emit(f"! {line}")
        printing.print_table(capital_tables.capital_table(records, UNITS[unit]))
        terms = weigher.terms(records["portfolio"].iloc[0])
        printing.print_notes(capital_tables.capital_notes(records, terms))
        emit()
    if destination.wants_tables:
        printing.print_joint_bias(results)
    printing.print_data_warnings(results, destination.wants_tables)
    for note in dict.fromkeys(weigher.notes.values()):
        say(f"warning: {note}")
