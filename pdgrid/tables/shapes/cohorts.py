"""Yearly cohorts from the records of a rating history, by the supervisors' rules.

A time is 32 x (12 x year + month - 1) + day, so a month's end is just below a multiple of 32.
"""

import calendar
import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

MONTH, YEAR = 32, 12 * 32
NEVER = np.iinfo(np.int32).max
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


def snapshot_name(time: int) -> str:
    """A day as 2024-12-31, and the start of a month as 2024-12."""
    return date_of(time).removesuffix("-00")


def weekdays_left(time: int) -> int:
    """In its month, after its day."""
    first, last = (np.datetime64(date_of(own)) + 1 for own in (time, month_end(time)))
    return int(np.busday_count(first, last))


def month_end(time: int) -> int:
    return time // MONTH * MONTH + MONTH - 1


def _listed_since(snapshots: Integers, before: int) -> int:
    """The start of the last snapshot in the twelve months before a time, or NEVER."""
    times = snapshots[(snapshots < before) & (snapshots >= before - YEAR)]
    return int(times[-1]) if len(times) else NEVER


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
    def daily(self) -> Integers:
        """The number of records at each time."""
        return np.bincount(self.time)

    def snapshots(self, dates: Literal["daily"] | Sequence[int | str] | None) -> Integers:
        """The times at which the `snapshot_dates` start, of those that have a performing record."""
        days = np.flatnonzero(np.bincount(self.time[~self.in_default]))
        months = np.unique(days // MONTH * MONTH)
        if not dates or dates == "daily":
            return days if dates else months
        yearly = [time for time in months if time // MONTH % 12 + 1 in dates]
        listed = [time for time in (*months, *days) if snapshot_name(time) in dates]
        return np.unique(np.array(yearly + listed, np.int64))

    def cohorts(self, month: int, until: int, snapshots: Integers | None) -> Iterator[Cohort]:
        """Each year's cohort, up to the one under way at `until`. A log has no snapshots."""
        from pdgrid.tables.rows.kernels import follow  # Other shapes are read without numba.

        bounds = np.flatnonzero(np.append(~self.follows, True))
        advance = partial(follow, bounds[:-1].copy(), bounds, self.time, self.in_default)
        first = YEAR * ((int(self.time.min()) - MONTH * month) // YEAR + 1) + MONTH * month
        advance(NEVER, first)
        for opening in range(first, until + 1, YEAR):
            closing, fault = opening + YEAR, ""
            since = 0 if snapshots is None else _listed_since(snapshots, opening)
            if since == NEVER:
                since, fault = 0, "there is no snapshot in the twelve months before it"
            elif snapshots is not None and not self.daily[opening:closing].any():
                fault = "there is no snapshot within it"
            if date_of(until) < date_of(closing - 1):
                fault = f"it has not ended by {date_of(until)}; observed_until can set a later date"
            start, end, defaults = advance(since, min(closing, until + 1))
            if snapshots is not None:
                end[self.time[end] < _listed_since(snapshots, closing)] = -1
            yield Cohort((closing - 1) // YEAR, start, end, defaults, fault)
