from typing import Annotated

import typer

import pdgrid
from pdgrid.cli import arguments


def capital(
    store: arguments.Store,
    choice: arguments.Choice,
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
    *,
    display: arguments.Display,
) -> None:
    """Give the IRB risk weights at the final PDs. Options override the job's [capital] table."""
    from pdgrid.analysis.results import results_of
    from pdgrid.cli.runner import Runner, working
    from pdgrid.job.capital import term_keys
    from pdgrid.report.capital_tables import capital_exhibits

    given = {"exposure_class": exposure_class, "lgd": lgd, "maturity": maturity, "sales": sales}
    terms = dict(term_keys(given | {"regime": regime}, as_options=True))
    results = results_of(store).select(choice.calibration, choice.portfolio)
    runner = Runner(display, results)
    with working():
        frame = pdgrid.capital(results, *choice, interval=interval, **terms)
    runner.give(frame, capital_exhibits(frame, results, runner.unit))
    runner.tell_data_warnings()
