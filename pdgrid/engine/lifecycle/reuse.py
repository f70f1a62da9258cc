"""Blocks that build on stored cells, when a job is updated or resumed. Workers read those."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from pdgrid.engine.compute.block import Block
from pdgrid.engine.compute.cells import Cell, window_counts
from pdgrid.engine.compute.local import compute_cells
from pdgrid.engine.compute.plan import Plan
from pdgrid.engine.compute.steps import Work, readjust
from pdgrid.errors import InputError
from pdgrid.models.method import Method
from pdgrid.store.decoder import StoredBlock, layout_of
from pdgrid.store.identity import cell_data, cell_settings, changed_parts, same_estimate
from pdgrid.store.layout import CellResult, Layout
from pdgrid.store.location import Location
from pdgrid.store.reader import Record, open_results, stored_book
from pdgrid.store.record import method_of
from pdgrid.store.stored_cells import DAMAGE, broken_cells, read_status
from pdgrid.store.variables import ABSENT, FAILED, OK, PENDING, WARNING
from pdgrid.tables.book import Portfolio

CHECK_SECONDS = 0.1
"""The nominal cost of reading a block."""


class _Earlier(NamedTuple):
    """A portfolio in the older store."""

    row: int
    portfolio: Portfolio
    usable_years: set[int]
    adjusted_by: Method | None
    """The method that it had, if that has other adjustments."""


@dataclass(frozen=True, eq=False)
class PartlyKnown(Block):
    """A block whose cells come from another store, where they have the same identity there.

    Where only their adjustments differ, the stored estimates are adjusted anew.
    """

    source: Location
    source_layout: Layout
    earlier: dict[str, _Earlier]
    all_stored: bool

    def cells(self) -> list[Cell]:
        return [cell for cell in super().cells() if not self._unchanged(cell)]

    def fetch(self) -> tuple[list[CellResult], int]:
        """Damaged cells are computed."""
        if not (kept := list(filter(self._unchanged, super().cells()))):
            return [], 0
        rows = [earlier.row for earlier in self.earlier.values()]
        try:
            stored = StoredBlock.of_store(self.source, self.calibration, self.source_layout, rows)
        except DAMAGE:
            return compute_cells(kept), 0
        same, adjusted, damaged = [], [], []
        for cell in kept:
            if not stored.intact(place := stored.place(cell.portfolio, cell.year)):
                damaged.append(cell)
                continue
            result = stored.cell(place, cell.labels)
            if before := self.earlier[cell.portfolio].adjusted_by:
                adjusted.append(readjust(Work(cell, 0), result, before).result)
            else:
                same.append(replace(result, values=cell.own_values(result.values)))
        return [*same, *filter(None, adjusted), *compute_cells(damaged)], len(same)

    def _unchanged(self, cell: Cell) -> bool:
        earlier = self.earlier.get(cell.portfolio)
        if earlier is None or cell.year not in earlier.usable_years:
            return False
        before = window_counts(cell.method, earlier.portfolio, cell.year)
        return cell_data(before) == cell_data(cell.counts)


@dataclass(frozen=True, eq=False)
class Marked(Block):
    """A block that an earlier run of this job has finished. It is computed again if damaged."""

    store: Location
    adds_cells = False

    def cells(self) -> list[Cell]:
        rows = range(self.start, self.start + len(self.portfolios))
        with self.store.access("read the store"), suppress(*DAMAGE):
            stored = StoredBlock.of_store(self.store, self.calibration, self.layout, rows)
            if all(stored.intact(place) for place, _, _ in stored.cells()):
                return []
        return super().cells()


def _alike(
    old: Record, new: Record, calibration: str, plan: Plan
) -> Iterator[tuple[str, Method | None]]:
    """The portfolios whose estimates stand, each with its old method if it is to be adjusted."""
    before = cache(lambda: method_of(old["job"]["calibration"][calibration]))
    for name in (p.name for p in plan.book.portfolios):
        was, now = (cell_settings(record, calibration, name) for record in (old, new))
        method = plan.job.calibration[calibration].for_portfolio(name)
        if was == now:
            yield name, None
        elif same_estimate(was, now, method.draws_depend_on()):
            yield name, before().for_portfolio(name)


class EarlierResults:
    """The finished cells of the calibrations that a store shares with a new job."""

    def __init__(self, store: Location, old: Record, new: Record, plan: Plan) -> None:
        self.store = store
        self.same_data = {"reading", "counts", "moves", "scale"}.isdisjoint(changed_parts(old, new))
        self.alike = {
            name: dict(_alike(old, new, name, plan))
            for name in plan.layouts.keys() & old["job"]["calibration"].keys()
        }
        shared = [name for name, portfolios in self.alike.items() if portfolios]
        try:
            with store.access("read the store"):
                tree = open_results(store)
                self.layouts = {name: layout_of(tree[name].to_dataset()) for name in shared}
                self.status = {name: read_status(store, name) for name in shared}
                for name, status in self.status.items():
                    status[broken_cells(store, name, status)] = PENDING
                book = stored_book(tree)
            whole = book.digest() == old["input_hash"]
        except DAMAGE as error:
            if isinstance(error, InputError):
                raise
            whole = False
        if not whole:
            raise InputError(f"{store.label}: the store is damaged; replace it with --overwrite")
        self.portfolios = {p.name: (row, p) for row, p in enumerate(book.portfolios)}

    def cost_of(self, plan: Plan) -> tuple[float, bool]:
        """The new job's nominal seconds, and whether the store holds all its estimates.

        With other data, any cell may have to be computed.
        """
        if not self.same_data:
            return plan.seconds, False
        blocks = list(map(self.offered_to, plan.blocks()))
        all_stored = all(isinstance(block, PartlyKnown) and block.all_stored for block in blocks)
        return sum(block.seconds for block in blocks), all_stored

    def offered_to(self, block: Block) -> Block:
        """The block, with what the store holds of its portfolios."""
        names = (
            p.name for p in block.portfolios if p.name in self.alike.get(block.calibration, ())
        )
        if not (known := [self.portfolios[name] for name in names if name in self.portfolios]):
            return block
        layout, earlier = self.layouts[block.calibration], {}
        all_stored = self.same_data and len(known) == len(block.portfolios)
        for row, portfolio in known:
            status = self.status[block.calibration][row]
            before = self.alike[block.calibration][portfolio.name]
            usable = (OK, WARNING) if before else (OK, WARNING, FAILED)  # a failure has no estimate
            all_stored &= bool(np.isin(status, (*usable, ABSENT)).all())
            years = layout.coords["year"][np.isin(status, usable)]
            earlier[portfolio.name] = _Earlier(row, portfolio, set(years.tolist()), before)
        kept = layout.coords["portfolio"][[row for row, _ in known]]
        part = replace(layout, coords=layout.coords | {"portfolio": kept})
        if all_stored:
            block = replace(block, seconds=min(block.seconds, CHECK_SECONDS))
        return PartlyKnown(
            **vars(block),
            source=self.store,
            source_layout=part,
            earlier=earlier,
            all_stored=all_stored,
        )
