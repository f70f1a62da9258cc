"""The keys of a job that can be settled only once its data have been read."""

from dataclasses import replace

from pydantic import ValidationError

from pdgrid.errors import InputError, within
from pdgrid.job import exposures
from pdgrid.job.loading import describe
from pdgrid.job.references import with_references
from pdgrid.job.schema import Job
from pdgrid.tables.book import Book


def fitted_to(job: Job, book: Book) -> tuple[Job, Book]:
    """The job with its references and exposures by portfolio, and the book with their warnings."""
    calibrations, capital = dict(job.calibration), job.capital
    for name, table in job.awaiting_data.items():
        try:
            calibrations[name].check_portfolios(book.grade_order)
        except ValueError as error:
            raise InputError(f"calibration.{name}: {error}") from None
        try:
            with within(f"calibration.{name}.reference"):
                calibrations[name] = calibrations[name].model_validate(with_references(table, book))
        except ValidationError as error:
            raise InputError(f"calibration.{name}.{describe(error.errors()[0], {})}") from None
    if capital:
        capital.check_portfolios(book.grade_order)
    if capital and capital.exposures is not None:
        with within("capital.exposures"):
            capital, left_out = exposures.on_grades(capital, book, job)
        of_file = job.reference_files.get(exposures.KEY, {}).get("contents", {}).get("warnings", [])
        added = [f"the exposures: {line}" for line in (*of_file, *left_out)]
        warnings = list(dict.fromkeys([*book.reading.get("warnings", ()), *added]))
        book = replace(book, reading=book.reading | {"warnings": warnings})
    return job.model_copy(update={"calibration": calibrations, "capital": capital}), book
