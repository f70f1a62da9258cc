"""The rows of a rating history in order: by obligor and date, with one rating a date.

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

from pdgrid.tables.header.roles import Layout
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import SHOWN, Findings, counted, listing, row_list
from pdgrid.tables.rows.records import gather_cells, to_records, without_notes
from pdgrid.tables.rows.repeats import identifiers
from pdgrid.tables.sources.columns import Part
from pdgrid.tables.sources.grid import Batch, Grid
from pdgrid.tables.values.texts import quote

Indexes = NDArray[np.integer]


@dataclass(frozen=True)
class Timeline:
    """For each row: its obligor's number, its place in `records`, and its place in the file."""

    records: pd.DataFrame
    names: pa.ChunkedArray
    """The obligors' names, by their numbers."""
    figures: dict[str, NDArray[np.float64]]
    """Any `pd` and `ead`, by place in the file."""
    first_row: int
    obligor: Indexes
    record: Indexes
    place: Indexes

    def column(self, name: str, rows: Any = slice(None)) -> NDArray[Any]:
        """A column of the records for some rows. Labels are given as their codes."""
        values = self.records[name].array
        return np.asarray(getattr(values, "codes", values)).take(self.record[rows])

    @cached_property
    def time(self) -> Indexes:
        return self.column("time")

    def rows(self, chosen: Any = slice(None)) -> Indexes:
        """Row numbers, as messages give them."""
        return self.place[chosen] + self.first_row

    def among(self, rows: Any) -> "Timeline":
        return replace(
            self, obligor=self.obligor[rows], record=self.record[rows], place=self.place[rows]
        )

    def with_records(self, records: pd.DataFrame) -> "Timeline":
        """The rows of some of the records, which may have new columns and another order."""
        if records.index.equals(self.records.index):
            return replace(self, records=records.reset_index(drop=True))
        places = np.full(len(self.records), -1, np.int32)
        places[records.index] = np.arange(len(records))
        record = places.take(self.record)
        timeline = replace(self, records=records.reset_index(drop=True), record=record)
        return timeline if len(records) == len(self.records) else timeline.among(record >= 0)

    def sorted(self) -> "Timeline":
        from pdgrid.tables.rows.kernels import sort_rows

        obligor, record, place = sort_rows(self.obligor, self.record, self.place)
        return replace(self, obligor=obligor, record=record, place=place)


def read_timeline(grid: Grid, layout: Layout, options: ReadOptions, findings: Findings) -> Timeline:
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

    cells = gather_cells(grid, layout, options, findings, [name_obligors], keep_new)
    record = alike.numbers()
    cells = cells.assign(weight=np.bincount(record), place=cells.index)
    kept = without_notes(cells, grid, layout, options, findings)
    records = to_records(kept, layout, grid.name, options, findings).set_index("place")
    findings.leave_out(records[records["summed"] > 0], "totals")
    timeline = Timeline(
        cells,
        pa.chunked_array(names),
        {role: np.concatenate([part[role] for part in figures]) for role in figures[0]},
        int(cells["row"][0]),
        obligors.numbers(),
        record,
        np.arange(len(record), dtype=np.int32),
    ).with_records(findings.need_rows(records[records["summed"] == 0]))
    if (blank := pc.index(timeline.names, "").as_py()) >= 0:
        rows = pd.DataFrame({"row": timeline.rows(timeline.obligor == blank)})
        findings.refuse_rows(rows, lambda _: "the obligor is blank", "fill it in")
    findings.raise_problems()
    return timeline


def _same(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Whether each row but the first has the value of the one before."""
    return np.asarray(values[1:] == values[:-1])


def _by_portfolio(timeline: Timeline, findings: Findings) -> Timeline:
    """An identifier in two portfolios is an obligor that moves, unless most are in both at once."""
    obligor, portfolio = timeline.obligor, timeline.column("portfolio")
    moves = _same(obligor) & ~_same(portfolio)
    if not moves.any():
        return timeline
    shared, changes = np.unique(obligor[1:][moves], return_counts=True)
    at_once = obligor[1:][moves & _same(timeline.time)]
    apart = 2 * len(np.union1d(shared[changes > 1], at_once)) >= len(shared)
    taken = "another obligor in each" if apart else "one obligor, which moves between them"
    findings.warnings.append(
        f"{counted(len(shared), 'identifier')} in several portfolios: each was taken for {taken}"
    )
    if not apart:
        return timeline
    pairs = portfolio.astype(np.int64) * (int(obligor[-1]) + 1) + obligor
    numbers, known = pd.factorize(pairs)
    names = timeline.names.take(known % (int(obligor[-1]) + 1))
    return replace(timeline, obligor=numbers.astype(np.int32), names=names).sorted()


def in_order(timeline: Timeline, unused: list[str], findings: Findings) -> Timeline:
    """Sort by the records' `time`. One that is `in_default` comes last on its date, and stands."""
    timeline = timeline.with_records(timeline.records.sort_values(["time", "in_default"])).sorted()
    if timeline.records["portfolio"].nunique() > 1:
        timeline = _by_portfolio(timeline, findings)
    twins = _same(timeline.obligor) & _same(timeline.time)
    if not twins.any():
        return timeline
    kept = np.flatnonzero(np.append(~twins, True))
    differing = np.flatnonzero(twins & ~_same(timeline.column("grade")))
    dates = np.unique(np.searchsorted(kept, differing))
    dates = dates[~timeline.column("in_default", kept[dates])]
    lines = []
    for date in dates[:SHOWN]:
        own = timeline.among(slice(kept[date - 1] + 1 if date else 0, kept[date] + 1))
        ratings = sorted(set(own.records["grade"].take(own.record)))
        lines.append(
            f"{row_list(own.rows().tolist())}: obligor "
            f"{quote(own.names[own.obligor[0]].as_py())} has the ratings "
            f"{' and '.join(map(quote, ratings))} on one date"
        )
    if len(dates) > SHOWN:
        lines.append(f"and {len(dates) - SHOWN:,} more of this kind")
    advice = "keep the one that held at the end of that day"
    if unused:
        advice += f"; if {listing(map(repr, unused))} tells them apart, name it as the portfolio"
    findings.refuse(lines, advice)
    return timeline.among(kept)
