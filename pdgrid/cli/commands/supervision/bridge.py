from typing import Annotated

import typer

import pdgrid
from pdgrid.cli import arguments


def bridge(
    old: Annotated[str, typer.Argument(metavar="OLD", help="The store that was filed before.")],
    new: Annotated[str, typer.Argument(metavar="NEW", help="The later store.")],
    calibration: arguments.FiledCalibration = None,
    portfolio: arguments.Portfolios = None,
    *,
    display: arguments.DisplayOrPicture,
) -> None:
    """Explain the change in capital by data, settings, terms, mix and volume."""
    from pdgrid.analysis.results import results_of
    from pdgrid.cli.runner import Runner, pictures, working
    from pdgrid.report.book_tables import bridge_exhibits
    from pdgrid.report.plots.capital_charts import waterfall_chart

    before, after = results_of(old), results_of(new)
    runner = Runner(display, before, after)
    with working("Portfolios"):
        frame = pdgrid.bridge(before, after, calibration, portfolio)
    runner.give(
        frame, bridge_exhibits(frame, runner.unit), pictures(lambda: waterfall_chart(frame))
    )
    runner.tell_data_warnings()
