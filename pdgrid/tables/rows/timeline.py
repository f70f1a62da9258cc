"""The rows of a rating history in order: by obligor and date.

Rows that differ only in their obligor share one record, so that the rules about text run on few.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pdgrid.tables.proposal.history import ids_are_apart
from pdgrid.tables.reading import Reading
from pdgrid.tables.rows.records import gather_cells, to_records, without_notes
from pdgrid.tables.rows.repeats import identifiers
from pdgrid.tables.shapes.cohorts import Integers
from pdgrid.tables.sources.columns import Part
from pdgrid.tables.sources.grid import Batch


@dataclass(frozen=True)
class Timeline:
    """For each row: its obligor's number, its place in `records`, and its place in the file."""

    records: pd.DataFrame
    names: pa.ChunkedArray
    """The obligors' names, by their numbers."""
    figures: dict[str, NDArray[np.float64]]
    """Any `pd` and `ead`, by place in the file."""
    first_row: int
    obligor: Integers
    record: Integers
    place: Integers

    def column(self, name: str, rows: Any = slice(None)) -> NDArray[Any]:
        """A column of the records for some rows. Labels are given as their codes."""
        values = self.records[name].array
        return np.asarray(getattr(values, "codes", values)).take(self.record[rows])

    @cached_property
    def time(self) -> Integers:
        return self.column("time")

    @cached_property
    def twins(self) -> NDArray[np.bool_]:
        """Whether each sorted row shares its obligor and day with the next. An end never does."""
        twins = _same(self.obligor) & _same(self.time)
        return twins & ~self.column("ends")[:-1] if twins.any() else twins

    def rows(self, chosen: Any = slice(None)) -> Integers:
        """Row numbers, as messages give them."""
        return self.place[chosen] + self.first_row

    def among(self, rows: Any) -> "Timeline":
        return replace(
            self, obligor=self.obligor[rows], record=self.record[rows], place=self.place[rows]
        )

    def with_records(self, records: pd.DataFrame) -> "Timeline":
        """The rows of some of the records, which may repeat, and have new columns."""
        if records.index.equals(self.records.index):
            return replace(self, records=records.reset_index(drop=True))
        if records.index.has_duplicates:
            return self._repeated(records)
        places = np.full(len(self.records), -1, np.int32)
        places[records.index] = np.arange(len(records))
        record = places.take(self.record)
        timeline = replace(self, records=records.reset_index(drop=True), record=record)
        return timeline if len(records) == len(self.records) else timeline.among(record >= 0)

    def _repeated(self, records: pd.DataFrame) -> "Timeline":
        """A row for each of the new records that have the index of its own."""
        counts = np.bincount(records.index, minlength=len(self.records))
        times = counts[self.record]
        rows = np.repeat(np.arange(len(times)), times)
        nth = np.arange(len(rows)) - (np.cumsum(times) - times)[rows]
        first = (np.cumsum(counts) - counts)[self.record[rows]]
        record = np.argsort(records.index, kind="stable")[first + nth].astype(np.int32)
        return replace(self.among(rows), records=records.reset_index(drop=True), record=record)

    def sorted(self) -> "Timeline":
        from pdgrid.tables.rows.kernels import sort_rows

        obligor, record, place = sort_rows(self.obligor, self.record, self.place)
        return replace(self, obligor=obligor, record=record, place=place)


def read_timeline(reading: Reading) -> Timeline:
    """The rows that are no notes or totals, in the file's order."""
    from pdgrid.tables.rows.kernels import Numbering  # Other shapes are read without numba.

    obligors, alike, names, figures = Numbering(), Numbering(), [], []

    def name_obligors(batch: Batch) -> None:
        texts = identifiers(batch)
        names.append(texts.take(obligors.add_texts(texts)))

    def keep_new(part: Part) -> Part:
        figures.append({role: part.pop(role) for role in ("pd", "ead") if role in part})
        new = alike.add_codes([codes for name, codes in part.items() if name != "row"])
        return {name: values[new] for name, values in part.items()}

    cells = gather_cells(reading, [name_obligors], keep_new)
    record = alike.numbers()
    cells = cells.assign(weight=np.bincount(record), place=cells.index)
    kept = without_notes(cells, reading)
    records = to_records(kept, reading).set_index("place")
    reading.leave_out(records[records["summed"] > 0], "totals")
    timeline = Timeline(
        cells,
        pa.chunked_array(names),
        {role: np.concatenate([part[role] for part in figures]) for role in figures[0]},
        int(cells["row"][0]),
        obligors.numbers(),
        record,
        np.arange(len(record), dtype=np.int32),
    ).with_records(reading.need_rows(records[records["summed"] == 0]))
    if (blank := pc.index(timeline.names, "").as_py()) >= 0:
        rows = pd.DataFrame({"row": timeline.rows(timeline.obligor == blank)})
        reading.refuse_rows(rows, lambda _: "the obligor is blank", "fill it in")
    reading.raise_problems()
    return timeline


def _same(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Whether each row but the first has the value of the one before."""
    return np.asarray(values[1:] == values[:-1])


def _by_portfolio(timeline: Timeline, reading: Reading) -> Timeline:
    """An identifier in two portfolios is one obligor that moves, or another obligor in each."""
    obligor, portfolio = timeline.obligor, timeline.column("portfolio")
    apart = reading.options.ids_by_portfolio
    moves = _same(obligor) & ~_same(portfolio)
    if apart is None and moves.any():
        if reading.strict:
            reading.stop(
                "some identifiers are in several portfolios",
                "set ids_by_portfolio = false if an obligor can move between them, or "
                "ids_by_portfolio = true if each numbers its own",
            )
        at_once = obligor[1:][moves & _same(timeline.time)]
        apart = ids_are_apart(obligor[1:][moves], at_once, reading)
    if not apart:
        return timeline
    pairs = portfolio.astype(np.int64) * (int(obligor[-1]) + 1) + obligor
    numbers, known = pd.factorize(pairs)
    names = timeline.names.take(known % (int(obligor[-1]) + 1))
    return replace(timeline, obligor=numbers.astype(np.int32), names=names).sorted()


def in_order(timeline: Timeline, reading: Reading) -> Timeline:
    """Sort by obligor and `time`. Within a day, an end comes first and a default last."""
    records = timeline.records.assign(lasts=~timeline.records["ends"])
    timeline = timeline.with_records(records.sort_values(["time", "lasts", "in_default"])).sorted()
    if timeline.records["portfolio"].nunique() > 1:
        timeline = _by_portfolio(timeline, reading)
    return timeline
