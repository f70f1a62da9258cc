"""Yearly cohorts from the records of a rating history, by the supervisors' rules.

A time is 32 x (12 x year + month - 1) + day, so a month's end is just below a multiple of 32.
"""

import calendar
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

MONTH, YEAR = 32, 12 * 32
NEVER = np.iinfo(np.int32).max
_FULL = 0.25
"""The share of the obligors that have a record in a period, from which it is a snapshot."""
Integers = NDArray[np.integer]
Mask = NDArray[np.bool_]


def time_of(year: int, month: int, day: int) -> int:
    return MONTH * (12 * year + month - 1) + day


def date_of(time: int) -> str:
    """A time as an ISO date. A day past the end of its month is that month's last."""
    (year, month), day = divmod(int(time) // MONTH, 12), int(time) % MONTH
    return f"{year:04}-{month + 1:02}-{min(day, calendar.monthrange(year, month + 1)[1]):02}"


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

    def among(self, chosen: Mask) -> "Cohort":
        return self._replace(
            start=self.start[chosen], end=self.end[chosen], defaults=self.defaults[chosen]
        )


@dataclass(frozen=True)
class History:
    """Records sorted by obligor and time, with one for each obligor and time."""

    obligor: Integers
    time: Integers
    rating: Integers
    in_default: Mask

    @cached_property
    def follows(self) -> Mask:
        """Whether a record has an earlier one of its obligor."""
        return np.append(False, self.obligor[1:] == self.obligor[:-1])

    @cached_property
    def _next_time(self) -> Integers:
        return np.append(np.where(self.follows[1:], self.time[1:], NEVER), np.int32(NEVER))

    @cached_property
    def _period(self) -> int:
        """Snapshots go by months, since their days may differ, unless there are several a month."""
        months = self.time // MONTH
        repeated = (months[1:] == months[:-1]) & self.follows[1:]
        return 1 if 4 * repeated.sum() > self.follows.sum() else MONTH

    @cached_property
    def _is_snapshot(self) -> Mask:
        """For each period, whether it lists much of the book. Defaults come on any day."""
        period = self.time // self._period
        size = int(period.max()) + 2
        listed = np.bincount(period[~self.in_default], minlength=size)
        joined = np.bincount(period[~self.follows], minlength=size)
        gone = np.bincount(period[self._next_time == NEVER] + 1, minlength=size)
        return (listed > 0) & (listed >= _FULL * np.cumsum(joined - gone))

    @property
    def snapshots(self) -> Integers:
        """The time at which each snapshot's period starts."""
        return np.flatnonzero(self._is_snapshot) * self._period

    def evidence(self) -> tuple[float, float]:
        """Of the ratings that follow another, the shares that are in a snapshot, and unchanged."""
        later = (self.follows & ~self.in_default)[1:]
        listed = self._is_snapshot[self.time[1:] // self._period]
        unchanged = self.rating[1:] == self.rating[:-1]
        size = max(int(later.sum()), 1)
        return (later & listed).sum() / size, (later & unchanged).sum() / size

    def _standing(self, before: int) -> Integers:
        """Each obligor's latest record before a time."""
        return np.flatnonzero((self.time < before) & (self._next_time >= before))

    def _listed_since(self, before: int) -> int:
        """The start of the last snapshot in the twelve months before a time, or NEVER."""
        times = self.snapshots
        times = times[(times < before) & (times >= before - YEAR)]
        return int(times[-1]) if len(times) else NEVER

    def cohorts(self, month: int, until: int, snapshots: bool) -> Iterator[Cohort]:
        """Each year's cohort, up to the year that is under way at `until`."""
        so_far = np.cumsum(self.in_default, dtype=np.int32)
        latest = np.zeros(int(self.obligor[-1]) + 1, np.int32)
        months = np.bincount(self.time // MONTH) > 0
        first = (int(self.time.min()) - MONTH * month) // YEAR + 1
        after = self._standing(YEAR * first + MONTH * month)
        for opening in range(YEAR * first + MONTH * month, until + 1, YEAR):
            closing, fault = opening + YEAR, ""
            start, after = after, self._standing(min(closing, until + 1))
            latest[self.obligor[after]] = after
            start = start[~self.in_default[start]]
            if snapshots and (since := self._listed_since(opening)) == NEVER:
                fault = "there is no snapshot in the twelve months before it"
            elif snapshots:
                start = start[self.time[start] >= since]
                if not months[opening // MONTH : closing // MONTH].any():
                    fault = "there is no snapshot within it"
            if date_of(until) < date_of(closing - 1):
                fault = f"it has not ended by {date_of(until)}; observed_until can set a later date"
            end = latest[self.obligor[start]]
            defaults = so_far[end] > so_far[start]
            if snapshots:
                end = np.where(self.time[end] >= self._listed_since(closing), end, -1)
            yield Cohort((closing - 1) // YEAR, start, end, defaults, fault)
