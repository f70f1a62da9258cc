from pathlib import Path
from typing import Annotated

import typer

import pdgrid
from pdgrid.cli import arguments
from pdgrid.cli.assignments import job_keys


def averages(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="A store or a data file.")],
    choice: arguments.Choice,
    setting: arguments.Reading = None,
    *,
    display: arguments.Display,
) -> None:
    """Give the long-run average default rates. --year is the last year averaged."""
    from pdgrid.analysis.outcomes import stored_results
    from pdgrid.cli.runner import Runner, working
    from pdgrid.report.average_tables import average_exhibit
    from pdgrid.report.tables import by_curve

    origin = stored_results(source) or Path(source)
    runner = Runner(display, origin)
    with working():
        frame = pdgrid.averages(origin, *choice, reading=job_keys(setting))
    runner.give(frame, (average_exhibit(own, runner.unit) for own in by_curve(frame, "year")))
