from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import pdgrid
from pdgrid.cli import arguments
from pdgrid.cli.assignments import job_keys
from pdgrid.errors import InputError, suggest

if TYPE_CHECKING:
    import pandas as pd

_PICTURES = (".png", ".svg", ".pdf")


def lifetime(
    store: arguments.Store,
    calibration: arguments.Calibrations = None,
    portfolio: arguments.Portfolios = None,
    year: Annotated[int | None, typer.Option(help="By default, the latest.")] = None,
    grade: arguments.Grades = None,
    scenario: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this scenario; may be repeated.")
    ] = None,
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
    unit: arguments.Unit = "percent",
    format: arguments.Format = "table",
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Write a fan chart (.png, .svg, .pdf) or records (.csv, .json, .parquet, .xlsx).",
        ),
    ] = None,
) -> None:
    """Give cumulative PDs over the years ahead, by grade or for each loan, as IFRS 9 needs."""
    from pdgrid.analysis.lifetime.records import chosen_curves
    from pdgrid.analysis.results import results_of
    from pdgrid.cli.runner import Runner
    from pdgrid.report import lifetime as shown
    from pdgrid.report.digits import UNITS

    results = results_of(store).select(calibration, portfolio)
    runner = Runner(format, output, results, loans, others=() if loans else _PICTURES)

    def draw(path: Path, records: "pd.DataFrame") -> None:
        from pdgrid.report.plots import canvas

        (curves, *others), notes = chosen_curves(results, year)
        for key in ("portfolio", "calibration") if others else ():
            if records[key].nunique() > 1:
                hint = suggest("", records[key].unique())
                raise InputError(f"a chart is of one {key}; with --{key}, {hint}")
        cell = curves.cell
        chart = shown.fan_chart(curves, UNITS[unit], grade or (), scenario or ())
        with canvas.styled(cell.name, *cell.grades, *curves.scenarios):
            whose = f"{cell.portfolio}, {cell.year}" if cell.year else cell.portfolio
            figure = canvas.figure_of(chart, f"{whose}: {chart.title}", notes)
        path.write_bytes(canvas.rendered(figure, path.suffix[1:]))

    runner.run(
        lambda: pdgrid.lifetime(
            results,
            year=year,
            grade=grade,
            scenario=scenario,
            months=months,
            loans=loans,
            as_of=as_of,
            reading=job_keys(setting),
        ),
        lambda frame: (shown.loan_exhibits if loans else shown.exhibits)(frame, UNITS[unit]),
        dict.fromkeys(_PICTURES, draw),
    )
    runner.tell_data_warnings()
