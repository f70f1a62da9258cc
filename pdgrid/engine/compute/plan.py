"""A job laid out as blocks of cells. The plan depends on the job alone, never on the cluster."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdgrid.engine.compute.cells import Cell, cell_years, cells_of, first_scenarios, window_counts
from pdgrid.errors import InputError
from pdgrid.job import Job
from pdgrid.models.method import Method
from pdgrid.numerics.axes import GRID_SCORES, PROBABILITIES
from pdgrid.store.layout import Layout
from pdgrid.store.variables import ABSENT, PENDING
from pdgrid.tables.book import Book, Portfolio
from pdgrid.tables.scale import common_axis

# A block is large enough that writing it costs little, and small enough to lose in a crash.
_BLOCK_SECONDS, _BLOCK_PORTFOLIOS, _BLOCK_BYTES = 1.5, 256, 32 * 2**20
_MOST_BYTES = 2**31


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

    def cells(self) -> list[Cell]:
        """Those to compute. They are built where they are computed, to spare the driver."""
        settings = self.calibration, self.method, self.seed
        return [cell for portfolio in self.portfolios for cell in cells_of(*settings, portfolio)]


class Plan:
    def __init__(self, job: Job, book: Book) -> None:
        if job.capital:
            job.capital.check_portfolios(book.grade_order)
        self.job, self.book = job, book
        self.resolved = job.resolved()
        """Taken now: older versions of pydantic cannot dump a job that has been unpickled."""
        self.layouts: dict[str, Layout] = {}
        # Portfolios with the same years and grades have the same cells, and one stands for all.
        kinds: dict[object, Portfolio] = {}
        self._likes = [
            kinds.setdefault((p.years.tobytes(), p.grades, p.scale), p) for p in book.portfolios
        ]
        self._costs: dict[str, list[float]] = {}
        for name, method in job.calibration.items():
            try:
                self._lay_out(name, method)
            except ValueError as error:
                raise InputError(f"calibration.{name}: {error}") from None

    @property
    def seconds(self) -> float:
        """The nominal cost of the whole job."""
        return sum(map(sum, self._costs.values()))

    def _lay_out(self, name: str, method: Method) -> None:
        portfolios = self.book.portfolios
        years = {like: cell_years(method, like) for like in dict.fromkeys(self._likes)}
        whole = method.model_copy(update={"window": "all"})
        grades = {p: list(window_counts(whole, p, p.years[-1]).grades) for p in years}
        scales = {p.name: grades[like] for p, like in zip(portfolios, self._likes, strict=True)}
        method.check_grades(scales)
        coords = {
            "portfolio": list(scales),
            "year": sorted({year for own in years.values() for year in own}),
            "grade": common_axis(grades.values()),
            "factor_year": np.unique(np.concatenate([p.years for p in years])),
            "run": np.arange(getattr(method, "runs", 1)),
            "probability": PROBABILITIES,
            "point": np.arange(len(GRID_SCORES)),
        }
        layout = Layout.of(coords | method.coordinates(), method.variables())
        if layout.bytes_per_portfolio() > _MOST_BYTES:
            raise ValueError(
                f"{len(coords['year'])} years by {len(coords['grade'])} grades are too many for "
                "one store; split the portfolios or the years between jobs"
            )
        scenarios = first_scenarios(method)
        seconds = {
            like: len(own) * method.seconds(window_counts(method, like, own[-1]), scenarios)
            for like, own in years.items()
        }
        costs = self._costs[name] = [seconds[like] for like in self._likes]
        size = min(
            len(portfolios) * min(_BLOCK_SECONDS / sum(costs), 1),
            _BLOCK_PORTFOLIOS,
            _BLOCK_BYTES / layout.bytes_per_portfolio(),
        )
        self.layouts[name] = replace(layout, block_size=max(int(size), 1))

    def first_status(self, calibration: str) -> NDArray[Any]:
        """`pending` where there is a cell, and `absent` elsewhere."""
        layout, method = self.layouts[calibration], self.job.calibration[calibration]
        years = len(layout.coords["year"])
        rows = {like: np.full(years, ABSENT, object) for like in set(self._likes)}
        for like, row in rows.items():
            row[np.searchsorted(layout.coords["year"], cell_years(method, like))] = PENDING
        return np.array([rows[like] for like in self._likes])

    def blocks(self) -> Iterator[Block]:
        job, portfolios = self.job, self.book.portfolios
        for name, layout in self.layouts.items():
            for start in range(0, len(portfolios), layout.block_size):
                rows = slice(start, start + layout.block_size)
                yield Block(
                    name, start, layout.part(start), job.calibration[name], job.seed,
                    portfolios[rows], sum(self._costs[name][rows]),
                )  # fmt: skip
