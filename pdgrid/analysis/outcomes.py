"""The counts that tests and averages start from: a store's own, or those of a file."""

import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from pdgrid.analysis.filters import Names, chosen
from pdgrid.analysis.results import Results, Source, results_of
from pdgrid.errors import InputError, and_more, suggest
from pdgrid.store.record import method_of, uses_moves
from pdgrid.tables import ReadOptions, read_counts
from pdgrid.tables.book import UNNAMED, Book, Portfolio
from pdgrid.tables.options import CohortOptions
from pdgrid.tables.scale import Scale

Data: TypeAlias = str | Path | pd.DataFrame


def stored_results(source: Source | Data) -> Results | None:
    """The results that `source` stands for, or None if it is a table of counts."""
    if isinstance(source, pd.DataFrame):
        return None
    if isinstance(source, str | Path) and "://" not in str(source):
        path = Path(source)
        if not path.is_dir() and path.suffix != ".zarr":
            return None
    return results_of(source)


def name_of(data: Data) -> str:
    return "the DataFrame" if isinstance(data, pd.DataFrame) else str(data)


def chosen_portfolios(book: Book, calibration: Names, portfolio: Names) -> list[Portfolio]:
    """The filters of a command, when it is given a file in place of a store."""
    if calibration:
        raise InputError("a data file has no calibrations to choose from; give a store")
    known = {counts.name: counts for counts in book.portfolios}
    return [known[name] for name in chosen("portfolio", portfolio, known)]


def warn(notes: Iterable[str]) -> None:
    """Tell the caller of a public function what they should know about the records."""
    for note in dict.fromkeys(notes):
        warnings.warn(note, stacklevel=3)


def outcomes_of(
    results: Results, data: Data | None, reading: Mapping[str, Any]
) -> tuple[dict[str, Portfolio], list[str]]:
    """The counts to test against, those of `data` or else the store's own, and any warnings."""
    if data is not None:
        found, notes = _of_file(results, data, reading)
        listed = "grades" in reading
        return {n: _ranked(p, results.scales, listed) for n, p in found.items()}, notes
    if reading:
        raise InputError("reading keys are for a file given with --data")
    results.required_job("pass them as data=")
    return results.counts, results.data_warnings


def _of_file(
    results: Results, data: Data, reading: Mapping[str, Any]
) -> tuple[dict[str, Portfolio], list[str]]:
    """The file's portfolios under their names in the results, and what the user should know."""
    book, known, source = _read(results, data, reading), results.scales, name_of(data)
    found = {portfolio.name: portfolio for portfolio in book.portfolios}
    # Grades are matched by name, so the order in which the reader was given them means nothing.
    notes = [line for line in book.reading["warnings"] if not line.startswith("the grade order")]
    if list(found) == [UNNAMED] and UNNAMED not in known:
        if len(results.portfolios) > 1:
            raise InputError(f"{source} names no portfolio; say which it is with --portfolio")
        (name,) = results.portfolios
        return {name: replace(found[UNNAMED], name=name)}, notes
    strangers = [
        f"{source}: the results have no portfolio {name!r}; {suggest(name, known)}"
        for name in [name for name in found if name not in known][:10]
    ]
    if not found.keys() & set(results.portfolios):
        raise InputError("\n".join(strangers) or f"{source} has none of the chosen portfolios")
    if lacking := [repr(name) for name in results.portfolios if name not in found]:
        notes.append(f"{source} has no counts for the portfolio {and_more(lacking)}")
    return {name: found[name] for name in results.portfolios if name in found}, notes + strangers


def _ranked(counts: Portfolio, scales: Mapping[str, Scale], listed: bool) -> Portfolio:
    """A file's counts on the results' scale, widened by the grades that only the file has.

    Their rank comes from the user's list, their labels or another portfolio's scale. Failing
    those they stay outside the scale, which then refuses to rank them.
    """
    scale = scales[counts.name]
    if (UNNAMED,) in (scale.grades, counts.grades):
        return replace(counts, scale=Scale(counts.grades))
    wanted = {*scale, *counts.grades}
    if listed and len(wanted) > len(scale):
        scale = scale.merged(counts.scale.only(wanted))
    with suppress(InputError):
        scale = scale.extended(counts.grades)
    for other in scales.values() if len(wanted) > len(scale) else ():
        with suppress(InputError):
            scale = scale.merged(other.only(wanted))
    scale = replace(scale, declared=scales[counts.name].declared)
    return replace(counts.on(scale.arrange(counts.grades)), scale=scale)


def _read(results: Results, data: Data, reading: Mapping[str, Any]) -> Book:
    """Read the file as the job read its own. If that fails, drop the keys that need not fit it."""
    job = results.record["job"]
    listed = job["grades"].values() if isinstance(job["grades"], dict) else [job["grades"] or ()]
    grades = list(dict.fromkeys(chain(*results.scales.values(), *listed, [UNNAMED])))
    keys = {key: job[key] for key in ReadOptions.model_fields if key in job}
    keys |= {"grades": grades, "observed_until": None}  # the file may be newer
    meaning = dict(ReadOptions.checked(keys).for_other_layout())
    attempts = [keys, meaning, meaning | {"cohort_month": 12}]  # a table of counts takes no month
    if job["grades"] is None:
        attempts += [attempt | {"grades": None} for attempt in attempts]
    month, complaints = reading.get("cohort_month", meaning["cohort_month"]), []
    methods = map(method_of, job["calibration"].values())
    kind = CohortOptions if uses_moves(methods) else ReadOptions
    for options in [kind.checked(attempt | dict(reading)) for attempt in attempts]:
        try:
            book = read_counts(data, options)
            for counts in book.portfolios if options.grades is None else ():
                own = results.scales.get(counts.name, results.scales[results.portfolios[0]])
                own.extended(counts.grades)  # a new label that shows no rank may be a slip
        except InputError as error:
            complaints.append(str(error))
            continue
        if options.cohort_month == month or "history" not in book.reading:
            return book
    separator = "\nWithout the job's keys about the layout:\n"
    raise InputError(separator.join(dict.fromkeys(complaints[:2])))
