"""Yearly cohorts from the records of a rating history, by the supervisors' rules.

A time is 32 x (12 x year + month - 1) + day, so a month's end is just below a multiple of 32.
"""

import calendar
import datetime
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

MONTH, YEAR = 32, 12 * 32
NEVER = np.iinfo(np.int32).max
_FULL = 0.25
"""The share of the obligors that have a record in a period, from which it is a snapshot."""
MEANING = {
    "events": "an event log, in which a rating holds until the obligor's next record",
    "snapshots": "snapshots, in which an obligor that is missing at a date has left",
}
Integers = NDArray[np.integer]
Mask = NDArray[np.bool_]


def time_of(year: int, month: int, day: int) -> int:
    return MONTH * (12 * year + month - 1) + day


def date_of(time: int) -> str:
    """A time as an ISO date. A day past the end of its month is that month's last."""
    (year, month), day = divmod(int(time) // MONTH, 12), int(time) % MONTH
    return f"{year:04}-{month + 1:02}-{min(day, calendar.monthrange(year, month + 1)[1]):02}"


def day_after(time: int) -> int:
    day = datetime.date.fromisoformat(date_of(time)) + datetime.timedelta(1)
    return time_of(day.year, day.month, day.day)


def last_covered(time: int, snapshots: bool) -> int:
    """A month's last weekday stands for its end, and so does a snapshot in its last week."""
    end = time // MONTH * MONTH + MONTH - 1
    first, last = np.datetime64(date_of(time)) + 1, np.datetime64(date_of(end)) + 1
    return end if np.busday_count(first, last) <= (4 if snapshots else 0) else time


class Cohort(NamedTuple):
    """The obligors with a standing record when a year starts, rated or not."""

    year: int
    start: Integers
    """Each one's record at the start."""
    end: Integers
    """Each one's record at the end, or -1 if it is missing from the last snapshot."""
    defaults: Mask
    fault: str
    """Why the year cannot be used, if it cannot."""


@dataclass(frozen=True)
class History:
    """Records sorted by obligor and time, in which the last of a day holds."""

    obligor: Integers
    time: Integers
    rating: Integers
    in_default: Mask

    @cached_property
    def follows(self) -> Mask:
        """Whether a record has an earlier one of its obligor."""
        return np.append(False, self.obligor[1:] == self.obligor[:-1])

    @cached_property
    def period(self) -> int:
        """Snapshots go by months, since their days may differ, unless there are several a month."""
        months = self.time // MONTH
        repeated = (months[1:] == months[:-1]) & self.follows[1:]
        return 1 if 4 * np.count_nonzero(repeated) > np.count_nonzero(self.follows) else MONTH

    @cached_property
    def daily(self) -> Integers:
        """The number of records at each time."""
        return np.bincount(self.time)

    def by_period(self, daily: Integers) -> Integers:
        padded = np.zeros((len(self.daily) // MONTH + 2) * MONTH, np.int64)
        padded[: len(daily)] = daily
        return np.asarray(padded.reshape(-1, self.period).sum(axis=1))

    def among(self, rows: Mask) -> Integers:
        """The number of some records in each period."""
        return self.by_period(np.bincount(self.time[rows]))

    @cached_property
    def is_snapshot(self) -> Mask:
        """For each period, whether it lists much of the book. Defaults come on any day."""
        listed = self.by_period(self.daily) - self.among(self.in_default)
        joined, gone = self.among(~self.follows), self.among(np.roll(~self.follows, -1))
        return (listed > 0) & (listed >= _FULL * (np.cumsum(joined - gone) + gone))

    @cached_property
    def snapshots(self) -> Integers:
        """The time at which each snapshot's period starts."""
        return np.flatnonzero(self.is_snapshot) * self.period

    def _listed_since(self, before: int) -> int:
        """The start of the last snapshot in the twelve months before a time, or NEVER."""
        times = self.snapshots
        times = times[(times < before) & (times >= before - YEAR)]
        return int(times[-1]) if len(times) else NEVER

    def cohorts(self, month: int, until: int, snapshots: bool) -> Iterator[Cohort]:
        """Each year's cohort, up to the year that is under way at `until`."""
        from pdgrid.tables.rows.kernels import follow  # Other shapes are read without numba.

        bounds = np.flatnonzero(np.append(~self.follows, True))
        advance = partial(follow, bounds[:-1].copy(), bounds, self.time, self.in_default)
        first = YEAR * ((int(self.time.min()) - MONTH * month) // YEAR + 1) + MONTH * month
        advance(NEVER, first)
        for opening in range(first, until + 1, YEAR):
            closing, fault = opening + YEAR, ""
            since = self._listed_since(opening) if snapshots else 0
            if since == NEVER:
                since, fault = 0, "there is no snapshot in the twelve months before it"
            elif snapshots and not self.daily[opening:closing].any():
                fault = "there is no snapshot within it"
            if date_of(until) < date_of(closing - 1):
                fault = f"it has not ended by {date_of(until)}; observed_until can set a later date"
            start, end, defaults = advance(since, min(closing, until + 1))
            if snapshots:
                end[self.time[end] < self._listed_since(closing)] = -1
            yield Cohort((closing - 1) // YEAR, start, end, defaults, fault)
