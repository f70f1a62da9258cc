from pathlib import Path
from typing import Annotated

import typer

from pdgrid.cli import arguments
from pdgrid.cli.terminal import emit, say
from pdgrid.errors import InputError


def validate(
    source: Annotated[
        str, typer.Argument(metavar="SOURCE", help="A file with a pd column, or a store.")
    ],
    data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Test a store against these counts.")
    ] = None,
    calibration: arguments.Calibrations = None,
    portfolio: arguments.Portfolios = None,
    year: arguments.Years = None,
    grade: arguments.Grades = None,
    asset_correlation: Annotated[
        float | None,
        typer.Option(help="For the exact test; by default the calibration's, or else 0.12."),
    ] = None,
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
    unit: arguments.Unit = "percent",
    format: arguments.Format = "table",
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Write a page (.html), a workbook (.xlsx) or the records (.csv, .json, .parquet).",
        ),
    ] = None,
) -> None:
    """Test anyone's PDs: their level, their ranking and their scale. --year is a year tested."""
    from pdgrid.analysis.outcomes import stored_results
    from pdgrid.analysis.validation.options import Options
    from pdgrid.analysis.validation.validating import run_validation
    from pdgrid.cli.assignments import job_keys
    from pdgrid.cli.destination import Destination
    from pdgrid.cli.printing import print_notes
    from pdgrid.cli.progress import busy, progress_bar
    from pdgrid.cli.validation import print_parts
    from pdgrid.report.digits import UNITS
    from pdgrid.report.formats import RECORD_SUFFIXES
    from pdgrid.report.output import checked_output, replacing
    from pdgrid.report.validation import breakdowns, section, summary, workbook

    years, shown = tuple(year or ()), UNITS[unit]
    options = Options(
        years, asset_correlation, time_correlation, initial_year, initial_auc, by_grade
    )
    results = stored_results(source)
    origin = results or Path(source)
    path = output and checked_output(output, (".html", *RECORD_SUFFIXES), origin, data)
    document = path if path and path.suffix.lower() in (".html", ".xlsx") else None
    if document and (grade or format != "table"):
        raise InputError(f"{output} holds whole portfolios; leave out --grade and --format")
    destination = Destination(format, None if document else output, origin, data)
    with progress_bar("Portfolios") as progress:
        validation = run_validation(
            origin, calibration, portfolio, grade, data, job_keys(setting), options, progress
        )
    for note in validation.notes:
        say(f"warning: {note}")
    if not destination.wants_tables:
        return destination.send(validation.records)
    if document:
        name = Path(source).name + (f", against {data.name}" if data else "")
        with busy(), replacing(document) as draft:
            if document.suffix.lower() == ".html":
                section.write_page(draft, validation, name, shown)
            else:
                workbook.write_workbook(draft, validation, name, results)
        return say(f"Wrote {document}")
    if not grade:
        print_parts(summary.screen(validation.records, shown))
        emit("What failed")
        print_notes(summary.failures(validation.records, 8) or [summary.NOTHING_FAILED])
        emit()
    if grade or records:
        groups = summary.subjects(validation.records)
        print_parts(breakdowns.every_record(group, shown) for _, group in groups)
    print_notes([summary.LEGEND] + ["--records shows every test."] * (not grade and not records))
