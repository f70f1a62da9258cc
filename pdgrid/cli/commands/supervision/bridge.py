from typing import Annotated

import typer

import pdgrid
from pdgrid.cli import arguments


def bridge(
    old: Annotated[str, typer.Argument(metavar="OLD", help="The store that was filed before.")],
    new: Annotated[str, typer.Argument(metavar="NEW", help="The later store.")],
    calibration: arguments.FiledCalibration = None,
    portfolio: arguments.Portfolios = None,
    unit: arguments.Unit = "percent",
    format: arguments.Format = "table",
    output: arguments.RecordsOrPicture = None,
) -> None:
    """Explain the change in capital by data, settings, terms, mix and volume."""
    from pdgrid.analysis.results import results_of
    from pdgrid.cli.runner import Runner, chart_writers
    from pdgrid.report.book_tables import bridge_exhibits
    from pdgrid.report.digits import UNITS
    from pdgrid.report.plots.capital_charts import waterfall_chart

    before, after = results_of(old), results_of(new)
    pictures = chart_writers(waterfall_chart)
    runner = Runner(format, output, before, after, others=pictures)
    runner.run(
        lambda: pdgrid.bridge(before, after, calibration, portfolio),
        lambda frame: bridge_exhibits(frame, UNITS[unit]),
        pictures,
        "Portfolios",
    )
    runner.tell_data_warnings()
