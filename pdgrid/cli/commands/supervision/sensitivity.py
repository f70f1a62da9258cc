from typing import Annotated

import typer

from pdgrid.cli import arguments, job_options


def sensitivity(
    store: arguments.Store,
    calibration: arguments.FiledCalibration = None,
    portfolio: arguments.Portfolios = None,
    year: Annotated[
        int | None, typer.Option(help="Take the last cell up to this year; by default, the latest.")
    ] = None,
    *,
    display: arguments.DisplayOrPicture,
    cluster: job_options.SlurmOptions,
) -> None:
    """Show how PDs and capital move with the prior, correlations, reference and counts."""
    from pdgrid.analysis.filing.sensitivities import sensitivity_on
    from pdgrid.analysis.results import results_of
    from pdgrid.cli.runner import Runner, pictures, working
    from pdgrid.report.book_tables import sensitivity_exhibits
    from pdgrid.report.plots.capital_charts import tornado_chart

    connection = cluster.connection()
    results = results_of(store).select(calibration, portfolio)
    runner = Runner(display, results)
    with job_options.in_the_foreground("nothing was written"):
        with working("Cases"):
            frame = sensitivity_on(connection, results, year)
        chart = pictures(lambda: tornado_chart(frame))
        runner.give(frame, sensitivity_exhibits(frame, runner.unit), chart)
    runner.tell_data_warnings()
