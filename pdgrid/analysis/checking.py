"""Read a data file, or go through all that a run of a job does before it computes."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from pdgrid.errors import InputError, within
from pdgrid.tables import Book, ReadOptions, read_counts

if TYPE_CHECKING:
    from pdgrid.job import Job
    from pdgrid.models.method import Method

Keys = dict[str, Any]


def _store_warnings(job: "Job", book: Book) -> list[str]:
    """What `run` needs a flag for is a warning. A store on S3 is not contacted."""
    from pdgrid.engine.lifecycle.admission import admit
    from pdgrid.store.location import Folder, locate
    from pdgrid.store.record import root_record

    if job.store is None:
        return ["the job names no store, so `run` needs --store"]
    if isinstance(store := locate(job.store), Folder):
        record = root_record(job.resolved(), book)
        try:
            admit(store, record, overwrite=False, update=False)
        except InputError as error:
            admit(store, record, overwrite=True, update=False)
            return [f"`run` would stop: {error}"]
    return []


def _doubts(method: "Method") -> Iterator[str]:
    """Each after the key of its portfolio, if it is of one."""
    yield from (f": {line}" for line in method.doubts())
    for name, own in method.portfolio.items():
        lines = (line for line in own.doubts() if line not in method.doubts())
        yield from (f".portfolio.{name}: {line}" for line in lines)


def checked_book(
    source: str | Path | pd.DataFrame | Mapping[str, Any], change: Callable[[Keys], Keys]
) -> Book:
    """The book, with a job's warnings after the data's. `change` amends the keys about reading."""
    if not isinstance(source, Mapping) and not (
        isinstance(source, str | Path) and Path(source).suffix.lower() == ".toml"
    ):
        return read_counts(source, ReadOptions.checked(change({})))
    # A data file alone is checked without the time that these take to load.
    from pdgrid.engine.compute.plan import Plan
    from pdgrid.job.source import given_job

    job, data, name = given_job(source)
    options = ReadOptions.checked(
        change({key: getattr(job, key) for key in ReadOptions.model_fields})
    )
    job = job.model_copy(update=dict(options))
    book = read_counts(data, job)
    with within(name):
        plan = Plan(job, book)
    job, book = plan.job, plan.book
    doubts = [f"calibration.{n}{line}" for n, m in job.calibration.items() for line in _doubts(m)]
    warnings = [*book.reading["warnings"], *doubts, *_store_warnings(job, book)]
    return replace(book, reading=book.reading | {"warnings": warnings})
