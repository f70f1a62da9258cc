"""What a reference or an index was learned from, so that no counts are used twice unnoticed."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import StrictStr, model_serializer

from pdgrid.models.cell import Counts
from pdgrid.models.keys import Table

_MOST_YEAR_MARKS = 60


class Source(Table):
    data: StrictStr | None = None
    input_hash: StrictStr
    portfolios: int
    years: tuple[int, int]
    obligors: int
    defaults: int
    pdgrid: StrictStr
    seed: int
    marks: StrictStr = ""
    """Short hashes of the counts, by which they are known again."""
    link: float | None = None
    """How closely a book's portfolios follow its common factor."""
    window_error: float | None = None
    """The standard error, in logits, that a book's shared years leave in its long-run level."""
    cycle_years: tuple[int, int] | None = None
    """The first and last year of an index that was used in learning."""

    @model_serializer(mode="wrap")
    def _record(self, dump: Any) -> dict[str, Any]:
        """What 0.2.0 lacked is recorded only if given, so that its jobs keep their hash."""
        keys: dict[str, Any] = dump(self)
        return {key: value for key, value in keys.items() if value is not None or key == "data"}

    def years_seen(self) -> list[int]:
        spans = filter(None, (self.years, self.cycle_years))
        return [year for first, last in spans for year in range(first, last + 1)]

    def knows(self, history: Counts, years: Sequence[int]) -> bool:
        """Whether any of these years of a portfolio's counts went into it."""
        first, last = self.years
        if not any(first <= year <= last for year in years):
            return False
        whole = (history.years >= first) & (history.years <= last)
        chosen = [whole, *(history.years == year for year in years)]
        return any((mark := _mark(history, rows)) and mark in self.marks for rows in chosen)


def marks_of(histories: Sequence[Counts]) -> list[str]:
    """One mark for each portfolio; in a small book, also one for each of its years."""
    by_year = sum(len(history.years) for history in histories) <= _MOST_YEAR_MARKS
    marks = []
    for history in histories:
        rows: Any = np.eye(len(history.years), dtype=bool) if by_year else []
        marks += [_mark(history, chosen) for chosen in (slice(None), *rows)]
    return [mark for mark in dict.fromkeys(marks) if mark]


def _mark(history: Counts, rows: Any) -> str:
    """It ignores names and empty grades. Counts without a default could recur by chance."""
    obligors, defaults = history.obligors[rows], history.defaults[rows]
    if not defaults.any():
        return ""
    year = np.broadcast_to(history.years[rows][:, None], obligors.shape)
    table = np.array([x[obligors > 0] for x in (year, obligors, defaults)], "<i8")
    return hashlib.sha256(table.tobytes()).hexdigest()[:8]
