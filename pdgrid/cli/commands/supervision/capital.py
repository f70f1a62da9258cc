from typing import Annotated

import typer

import pdgrid
from pdgrid.cli import arguments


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
    from pdgrid.analysis.results import results_of
    from pdgrid.cli.runner import Runner
    from pdgrid.job.capital import term_keys
    from pdgrid.report.capital_tables import capital_exhibit
    from pdgrid.report.digits import UNITS
    from pdgrid.report.tables import Exhibit, by_curve
    from pdgrid.report.wording import biases

    given = {"exposure_class": exposure_class, "lgd": lgd, "maturity": maturity, "sales": sales}
    terms = dict(term_keys(given | {"regime": regime}, as_options=True))
    results = results_of(store).select(calibration, portfolio)
    runner = Runner(format, output, results)
    runner.run(
        lambda: pdgrid.capital(results, year=year, grade=grade, interval=interval, **terms),
        lambda frame: [
            *(capital_exhibit(own, UNITS[unit]) for own in by_curve(frame, "year")),
            Exhibit(notes=biases(results.methods_used())),
        ],
    )
    runner.tell_data_warnings()
