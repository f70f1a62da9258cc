"""Updating: finding the cells that an older store already holds, and fetching them."""

from dataclasses import dataclass, replace

import numpy as np

from pdgrid.engine.cells import Cell, window_counts
from pdgrid.engine.execute import compute_cells
from pdgrid.engine.plan import Block, Plan
from pdgrid.errors import InputError
from pdgrid.store.blocks import DAMAGE, StoredCells, broken_cells, read_status, stored_layout
from pdgrid.store.layout import CellResult, Layout
from pdgrid.store.location import Location
from pdgrid.store.reader import Record, open_results, stored_book
from pdgrid.store.variables import ABSENT, PENDING


@dataclass(frozen=True, eq=False)
class PartlyKnown(Block):
    """A block whose `cells` are to be computed, while those `kept` come from another store."""

    kept: list[Cell]
    source: Location
    source_layout: Layout
    source_rows: list[int]

    def fetch(self) -> tuple[list[CellResult], int]:
        """The kept cells' results, and how many were intact. The others are computed here."""
        try:
            stored = StoredCells(
                self.source, self.calibration, self.source_layout, self.source_rows
            )
        except DAMAGE:
            return compute_cells(self.kept), 0
        found = {
            cell: stored.result(cell.portfolio, cell.year, _labels(cell)) for cell in self.kept
        }
        intact = [result for result in found.values() if result is not None]
        damaged = [cell for cell, result in found.items() if result is None]
        return intact + compute_cells(damaged), len(intact)


def _labels(cell: Cell) -> dict[str, list[object]]:
    return {"grade": list(cell.counts.grades), "factor_year": cell.counts.years.tolist()}


class EarlierResults:
    """The finished cells of the calibrations that a store shares with a new job.

    A cell's numbers follow from the seed, its calibration's name and settings, its portfolio's
    name, its year and the counts in its window. Where all of these are equal, it is kept.
    """

    def __init__(self, store: Location, old: Record, plan: Plan) -> None:
        self.store = store
        settings = plan.job.resolved()["calibration"] if old["job"]["seed"] == plan.job.seed else {}
        shared = [
            name for name in settings if old["job"]["calibration"].get(name) == settings[name]
        ]
        try:
            with store.access("read the store"):
                self.layouts = {n: stored_layout(store, n, plan.layouts[n]) for n in shared}
                self.status = {name: read_status(store, name) for name in shared}
                for name, status in self.status.items():
                    status[broken_cells(store, name, status)] = PENDING
                book = stored_book(open_results(store))
            whole = book.digest() == old["input_hash"]
        except DAMAGE as error:
            if isinstance(error, InputError):
                raise
            whole = False
        if not whole:
            raise InputError(f"{store.label}: the store is damaged; replace it with --overwrite")
        self.portfolios = {p.name: (row, p) for row, p in enumerate(book.portfolios)}

    def split(self, block: Block) -> Block:
        """The block with only its changed cells left to compute."""
        known = {cell: self._holds(cell) for cell in block.cells}
        kept = [cell for cell in known if known[cell]]
        if not kept:
            return block
        rows = sorted({self.portfolios[cell.portfolio][0] for cell in kept})
        layout = self.layouts[block.calibration]
        part = replace(
            layout, coords=layout.coords | {"portfolio": layout.coords["portfolio"][rows]}
        )
        changed = [cell for cell in known if not known[cell]]
        return PartlyKnown(
            block.calibration, block.start, block.layout, changed, kept, self.store, part, rows
        )

    def _holds(self, cell: Cell) -> bool:
        if cell.calibration not in self.layouts or cell.portfolio not in self.portfolios:
            return False
        row, portfolio = self.portfolios[cell.portfolio]
        status = self.status[cell.calibration][row]
        columns = np.flatnonzero(self.layouts[cell.calibration].coords["year"] == cell.year)
        if not len(columns) or status[columns[0]] in (ABSENT, PENDING):
            return False
        before, now = window_counts(cell.method, portfolio, cell.year), cell.counts
        return (
            before.grades == now.grades
            and np.array_equal(before.years, now.years)
            and np.array_equal(before.obligors, now.obligors)
            and np.array_equal(before.defaults, now.defaults)
        )
