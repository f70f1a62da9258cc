"""Cells: one calibration of one portfolio for one year, and the random streams that they own."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import SeedSequence

from pdgrid.models.cell import Counts
from pdgrid.models.method import Method, SampledMethod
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

    @cached_property
    def _key(self) -> tuple[int, ...]:
        seed = [self.seed >> shift & 0xFFFFFFFF for shift in range(0, self.seed.bit_length(), 32)]
        names = *_words(self.calibration), *_words(self.portfolio)
        return (*seed, *[0] * (4 - len(seed)), *names, self.year % 2**32)

    @property
    def labels(self) -> dict[str, Sequence[Any]]:
        """What its values run along."""
        return {"grade": self.counts.grades, "factor_year": self.counts.years.tolist()}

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


def cell_years(method: Method, portfolio: Portfolio) -> list[int]:
    years: list[int] = portfolio.years.tolist()
    return years[-1:] if method.window == "all" else years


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
        return Counts(years, known.grades, known.obligors[rows], known.defaults[rows], notes)
    kept = portfolio.present[rows].any(axis=0)
    grades = tuple(portfolio.grades[index] for index in np.flatnonzero(kept))
    obligors, defaults = (
        np.ascontiguousarray(counts[rows][:, kept], float)
        for counts in (portfolio.obligors, portfolio.defaults)
    )
    return method.regroup(Counts(years, grades, obligors, defaults))


def cells_of(calibration: str, method: Method, seed: int, portfolio: Portfolio) -> list[Cell]:
    return [
        Cell(calibration, method, seed, portfolio.name, y, window_counts(method, portfolio, y))
        for y in cell_years(method, portfolio)
    ]
