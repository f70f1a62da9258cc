from typing import Annotated, Literal

import typer

import pdgrid
from pdgrid.cli import arguments
from pdgrid.cli.terminal import say


def plot(
    store: arguments.Store,
    output: arguments.Output,
    kind: Annotated[
        Literal["curve", "density", "years", "methods", "convergence", "factor"],
        typer.Option(help="What to plot."),
    ] = "curve",
    portfolio: Annotated[str | None, typer.Option(metavar="NAME")] = None,
    calibration: arguments.Calibrations = None,
    year: Annotated[int | None, typer.Option(help="By default, the latest.")] = None,
    grade: arguments.Grades = None,
    unit: arguments.Unit = "percent",
) -> None:
    """Plot one portfolio, to a PNG, SVG or PDF file."""
    from pdgrid.cli.runner import working

    with working():
        pdgrid.plot(store, calibration, portfolio, year, grade, kind=kind, unit=unit, file=output)
    say(f"Wrote {output}")
