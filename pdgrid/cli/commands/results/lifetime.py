from pathlib import Path
from typing import Annotated

import typer

import pdgrid
from pdgrid.cli import arguments
from pdgrid.cli.assignments import job_keys


def lifetime(
    store: arguments.Store,
    calibration: arguments.Calibrations = None,
    portfolio: arguments.Portfolios = None,
    year: Annotated[int | None, typer.Option(help="By default, the latest.")] = None,
    grade: arguments.Grades = None,
    scenario: Annotated[list[str] | None, arguments.filter_option("scenario")] = None,
    months: Annotated[bool, typer.Option("--months", help="Give monthly steps.")] = False,
    loans: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Add the 12-month and lifetime PD to each of these rows."
        ),
    ] = None,
    as_of: Annotated[
        str | None,
        typer.Option(metavar="DATE", help="The loans' reporting date; by default the counts' end."),
    ] = None,
    setting: arguments.Reading = None,
    *,
    display: arguments.DisplayOrPicture,
) -> None:
    """Give cumulative PDs over the years ahead, by grade or for each loan, as IFRS 9 needs."""
    from pdgrid.analysis.results import results_of
    from pdgrid.cli.runner import Runner, pictures, working
    from pdgrid.report import lifetime as shown

    results = results_of(store).select(calibration, portfolio)
    without_chart = arguments.Display(**vars(display))
    runner = Runner(without_chart if loans else display, results, loans)
    with working():
        frame = pdgrid.lifetime(
            results,
            year=year,
            grade=grade,
            scenario=scenario,
            months=months,
            loans=loans,
            as_of=as_of,
            reading=job_keys(setting),
        )
    exhibits = shown.loan_exhibits if loans else shown.exhibits
    chart = pictures(lambda: shown.chosen_chart(results, year, frame, runner.unit))
    runner.give(frame, exhibits(frame, runner.unit), chart)
    runner.tell_data_warnings()
