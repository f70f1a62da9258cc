"""The unit of a job's work. Workers load this, and so need none of the readers' libraries."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from pdgrid.engine.compute.cells import Cell, cells_of
from pdgrid.models.method import Method
from pdgrid.store.layout import CellResult, Layout
from pdgrid.tables.book import Portfolio


@dataclass(frozen=True, eq=False)
class Block:
    """The cells of one calibration for consecutive portfolios, from number `start` on."""

    calibration: str
    start: int
    layout: Layout
    method: Method
    seed: int
    portfolios: Sequence[Portfolio]
    seconds: float
    """Its nominal cost."""

    adds_cells: ClassVar[bool] = True
    """Whether the store still counts its cells as pending."""

    def cells(self) -> list[Cell]:
        """Those to compute. They are built where they are computed, to spare the driver."""
        settings = self.calibration, self.method, self.seed
        return [cell for portfolio in self.portfolios for cell in cells_of(*settings, portfolio)]

    def fetch(self) -> tuple[list[CellResult], int]:
        """The results of any other cells, and how many of those are as they were."""
        return [], 0
