"""Cells: one calibration of one portfolio for one year, and the random streams that they own."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import SeedSequence

from pdgrid.models.cell import Counts
from pdgrid.models.method import Method, SampledMethod
from pdgrid.store.variables import COMMON
from pdgrid.tables.book import Portfolio

PILOT_RUN = 2**32 - 1
"""The run number of the stream that a method may use to fit its proposal."""


@dataclass(frozen=True, eq=False)
class Cell:
    calibration: str
    method: Method
    seed: int
    portfolio: str
    year: int
    counts: Counts
    tag: int = 0
    """Its result has the same. It tells apart the variations of one cell, which share streams."""

    @cached_property
    def _key(self) -> tuple[int, ...]:
        seed = [self.seed >> shift & 0xFFFFFFFF for shift in range(0, self.seed.bit_length(), 32)]
        names = *_words(self.calibration), *_words(self.portfolio)
        return (*seed, *[0] * (4 - len(seed)), *names, self.year % 2**32)

    @property
    def labels(self) -> dict[str, Sequence[Any]]:
        """What its values run along."""
        counts = self.counts
        return {"grade": counts.grades, "factor_year": counts.years.tolist()} | axes_of(self.method)

    def own_values(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Other portfolios' settings may add arrays to the store, which this cell leaves blank."""
        stored = COMMON.keys() | self.method.variables().keys()
        return {name: value for name, value in values.items() if name in stored}

    def stream(self, run: int, chunk: int = 0, part: int = 0) -> SeedSequence:
        """A stream that depends on names, never on what else is in the job or where it runs.

        These are the words that NumPy makes of a seed and a `spawn_key`, which takes it longer.
        """
        return SeedSequence(np.array((*self._key, run, chunk, part), np.uint32))


def _words(name: str) -> list[int]:
    return list(np.frombuffer(hashlib.sha256(name.encode()).digest()[:8], "<u4").tolist())


def first_scenarios(method: Method) -> int:
    """The scenarios that a cell starts with; 0 if it draws none."""
    if isinstance(method, SampledMethod) and method.engine == "montecarlo":
        return method.first_scenarios()
    return 0


def axes_of(method: Method) -> dict[str, Sequence[Any]]:
    """The labels of the dimensions that follow from one portfolio's settings."""
    return {"run": range(getattr(method, "runs", 1)), **method.coordinates()}


def cell_years(calibration: Method, portfolio: Portfolio) -> list[int]:
    """None for a portfolio that the calibration leaves out."""
    if not calibration.covers(portfolio.name):
        return []
    years: list[int] = portfolio.years.tolist()
    return years[-1:] if calibration.for_portfolio(portfolio.name).window == "all" else years


def history_of(portfolio: Portfolio) -> Counts:
    """All years' counts, with the declared grades that have none."""
    whole = portfolio.with_declared_grades()
    obligors, defaults = (np.ascontiguousarray(n, float) for n in (whole.obligors, whole.defaults))
    return Counts(whole.years, whole.grades, obligors, defaults)


def window_counts(method: Method, portfolio: Portfolio, year: int) -> Counts:
    """The counts in the window that ends at `year`.

    Most methods get only the grades that have a row in it, and none gets a grade that came later.
    """
    rows = portfolio.years <= year
    if isinstance(method.window, int):
        rows &= portfolio.years > year - method.window
    years = portfolio.years[rows]
    if method.whole_scale:
        notes = method.notes_on(history_of(portfolio), years.tolist())
        known = history_of(portfolio.until(year))
        rows = rows[: len(known.years)]
        counts = Counts(years, known.grades, known.obligors[rows], known.defaults[rows], notes)
        if method.uses_moves() and portfolio.moves:
            scale = portfolio.scale.grades
            return counts.with_moves(portfolio.moves.matrix(years, scale), scale)
        return counts
    kept = portfolio.present[rows].any(axis=0)
    grades = tuple(portfolio.grades[index] for index in np.flatnonzero(kept))
    obligors, defaults = (
        np.ascontiguousarray(counts[rows][:, kept], float)
        for counts in (portfolio.obligors, portfolio.defaults)
    )
    return method.regroup(Counts(years, grades, obligors, defaults))


def cells_of(calibration: str, method: Method, seed: int, portfolio: Portfolio) -> list[Cell]:
    own = method.for_portfolio(portfolio.name)
    return [
        Cell(calibration, own, seed, portfolio.name, y, window_counts(own, portfolio, y))
        for y in cell_years(method, portfolio)
    ]
