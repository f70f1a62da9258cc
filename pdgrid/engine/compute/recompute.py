"""Computing stored cells again, from the record and the counts that the store holds."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pdgrid.engine.compute.cells import Cell, cell_years, first_scenarios, window_counts
from pdgrid.engine.compute.local import compute_cells
from pdgrid.models.method import Method
from pdgrid.store.layout import CellResult
from pdgrid.store.record import method_of
from pdgrid.tables.book import Book
from pdgrid.tables.scale import Scale


class StoredJob:
    def __init__(self, record: Mapping[str, Any], book: Book) -> None:
        self.seed: int = record["job"]["seed"]
        self.methods = {n: method_of(keys) for n, keys in record["job"]["calibration"].items()}
        self.portfolios = {portfolio.name: portfolio for portfolio in book.portfolios}
        if "data_hashes" not in record:  # up to 0.2.0 a grade that came later counted in all years
            for name, p in self.portfolios.items():
                if not p.scale.declared:
                    self.portfolios[name] = replace(p, scale=Scale(p.grades, declared=True))

    def years(self, calibration: str, portfolio: str) -> list[int]:
        return cell_years(self.methods[calibration], self.portfolios[portfolio])

    def cell(self, calibration: str, portfolio: str, year: int) -> Cell:
        method = self.methods[calibration].for_portfolio(portfolio)
        counts = window_counts(method, self.portfolios[portfolio], year)
        return Cell(calibration, method, self.seed, portfolio, year, counts)


def recompute(cell: Cell) -> CellResult:
    return compute_cells([cell])[0]


def by_quadrature(cell: Cell) -> CellResult | None:
    """A Monte Carlo cell from the deterministic engine, if that has the same model."""
    method = cell.method
    # A cap on the angle changes the model, and noise changes when sweeps stop.
    differs = getattr(method, "max_angle", None) is not None or "sweeps" in method.variables()
    if not first_scenarios(method) or differs or type(method).solve is Method.solve:
        return None
    return recompute(replace(cell, method=method.model_copy(update={"engine": "quadrature"})))
