from typing import Annotated

import typer

from pdgrid.cli import arguments, job_options


def sensitivity(
    context: typer.Context,
    store: arguments.Store,
    calibration: arguments.FiledCalibration = None,
    portfolio: arguments.Portfolios = None,
    year: Annotated[
        int | None, typer.Option(help="Take the last cell up to this year; by default, the latest.")
    ] = None,
    unit: arguments.Unit = "percent",
    format: arguments.Format = "table",
    output: arguments.RecordsOrPicture = None,
    workers: job_options.Workers = None,
    scheduler: job_options.Scheduler = None,
    slurm: job_options.Slurm = None,
    slurm_set: job_options.SlurmSet = None,
    tls_ca_file: job_options.TlsCaFile = None,
    tls_cert: job_options.TlsCert = None,
    tls_key: job_options.TlsKey = None,
) -> None:
    """Show how PDs and capital move with the prior, correlations, reference and counts."""
    from pdgrid.analysis.filing.sensitivities import sensitivity_on
    from pdgrid.analysis.results import results_of
    from pdgrid.cli.runner import Runner, chart_writers
    from pdgrid.report.book_tables import sensitivity_exhibits
    from pdgrid.report.digits import UNITS
    from pdgrid.report.plots.capital_charts import tornado_chart

    connection = job_options.read_connection(context)
    results = results_of(store).select(calibration, portfolio)
    pictures = chart_writers(tornado_chart)
    runner = Runner(format, output, results, others=pictures)
    with job_options.in_the_foreground("nothing was written"):
        runner.run(
            lambda: sensitivity_on(connection, results, year),
            lambda frame: sensitivity_exhibits(frame, UNITS[unit]),
            pictures,
            "Cases",
        )
    runner.tell_data_warnings()
