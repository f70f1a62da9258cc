"""The periods of a history that list much of its book. Its snapshots should be those."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdgrid.tables.problems import listing
from pdgrid.tables.reading import Reading
from pdgrid.tables.shapes.cohorts import MONTH, History, Integers, Mask, snapshot_name

_FULL = 0.25
"""The share of the obligors that have a record in a period, from which it is a snapshot."""


@dataclass(frozen=True)
class Listings:
    history: History

    @cached_property
    def period(self) -> int:
        """Snapshots go by months, since their days may differ, unless there are several a month."""
        months = self.history.time // MONTH
        repeated = (months[1:] == months[:-1]) & self.history.follows[1:]
        daily = 4 * np.count_nonzero(repeated) > np.count_nonzero(self.history.follows)
        return 1 if daily else MONTH

    def by_period(self, daily: Integers) -> Integers:
        padded = np.zeros((len(self.history.daily) // MONTH + 2) * MONTH, np.int64)
        padded[: len(daily)] = daily
        return np.asarray(padded.reshape(-1, self.period).sum(axis=1))

    def among(self, rows: Mask) -> Integers:
        """The number of some records in each period."""
        return self.by_period(np.bincount(self.history.time[rows]))

    @cached_property
    def is_snapshot(self) -> Mask:
        """For each period, whether it lists much of the book. Defaults come on any day."""
        listed = self.by_period(self.history.daily) - self.among(self.history.in_default)
        first = ~self.history.follows
        joined, gone = self.among(first), self.among(np.roll(first, -1))
        return (listed > 0) & (listed >= _FULL * (np.cumsum(joined - gone) + gone))

    @cached_property
    def times(self) -> Integers:
        """The time at which each snapshot's period starts."""
        return np.flatnonzero(self.is_snapshot) * self.period


def check_snapshots(history: History, declared: Integers, reading: Reading) -> None:
    """A stray month that passes for a snapshot empties the book, and so does a missing snapshot.

    Snapshots that are listed by their dates are taken as they are, unless a later one follows.
    """
    likely = Listings(history).times
    odd, dates = np.setxor1d(likely, declared), reading.options.snapshot_dates
    if isinstance(dates, list) and len(declared) and all(isinstance(d, str) for d in dates):
        last = declared[-1]
        odd = likely[likely > (last if last % MONTH else last + MONTH - 1)]
    if len(odd):
        reading.stop(
            "the dates that list much of the book differ from `snapshot_dates` in "
            + listing(map(snapshot_name, odd)),
            'list every snapshot there, as in "2024-12"; `pdgrid init` proposes them',
        )
