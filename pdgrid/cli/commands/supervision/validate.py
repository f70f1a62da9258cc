from itertools import chain
from pathlib import Path
from typing import Annotated

import typer

from pdgrid.cli import arguments
from pdgrid.cli.assignments import job_keys
from pdgrid.errors import InputError


def validate(
    source: Annotated[
        str, typer.Argument(metavar="SOURCE", help="A file with a pd column, or a store.")
    ],
    data: arguments.Data = None,
    *,
    choice: arguments.Choice,
    asset_correlation: arguments.AssetCorrelation = None,
    time_correlation: Annotated[
        float | None,
        typer.Option(help="For the exact test; by default the calibration's, or else 0.3."),
    ] = None,
    initial_year: Annotated[
        int | None, typer.Option(metavar="YEAR", help="Measure changes from this year.")
    ] = None,
    initial_auc: Annotated[
        float | None, typer.Option(metavar="AUC", help="Measure the AUC's change from this value.")
    ] = None,
    by_grade: Annotated[
        bool | None,
        typer.Option(help="Give each grade the exact test too; by default only in a small book."),
    ] = None,
    records: Annotated[
        bool, typer.Option("--records", help="Print every record after the summary.")
    ] = False,
    setting: arguments.Reading = None,
    display: arguments.DisplayOrPage,
) -> None:
    """Test anyone's PDs: their level, their ranking and their scale. --year is a year tested."""
    from pdgrid.analysis.outcomes import stored_results
    from pdgrid.analysis.validation.options import Options
    from pdgrid.analysis.validation.validating import validation_of
    from pdgrid.cli.runner import Runner, working
    from pdgrid.report.lifetime import cohort_exhibits
    from pdgrid.report.validation import breakdowns, section, workbook

    calibration, portfolio, year, grade = choice
    correlations = asset_correlation, time_correlation
    options = Options(tuple(year or ()), *correlations, initial_year, initial_auc, by_grade)
    origin = stored_results(source) or Path(source)
    runner, reading = Runner(display, origin, data), job_keys(setting)
    if grade and runner.suffix in (".html", ".xlsx"):
        raise InputError(f"{runner.path} holds whole portfolios; leave out --grade and --format")
    with working("Portfolios"):
        found = validation_of(origin, calibration, portfolio, grade, data, reading, options)
    name = Path(source).name + (f", against {data.name}" if data else "")
    tests = breakdowns.on_screen(found.records, runner.unit, not grade, bool(grade) or records)
    writers = {
        ".html": lambda path: section.write_page(path, found, name, runner.unit),
        ".xlsx": lambda path: workbook.write_workbook(path, found, name, runner.results),
    }
    exhibits = chain(tests, cohort_exhibits(found.cohorts, runner.unit))
    runner.give(found.all_records(), exhibits, writers)
