"""Who in a rating history is in no cohort, and where its dates do not bear the cohorts out."""

import numpy as np
import pandas as pd

from pdgrid.errors import counted
from pdgrid.tables import limits
from pdgrid.tables.book import LEFT
from pdgrid.tables.problems import listing
from pdgrid.tables.reading import Reading
from pdgrid.tables.shapes.cohorts import MONTH, YEAR, Cohort, History, Integers, date_of


def check_span(records: pd.DataFrame, until: int, reading: Reading) -> None:
    """A stray date would add years in which every rating holds and nobody defaults."""
    time, given = records["time"].to_numpy(), reading.options.observed_until
    years = np.flatnonzero(np.bincount(time[time <= until] // YEAR))
    if not len(years):
        reading.refuse([f"observed_until is {given}, before the first date"], "set a later one")
    else:
        span = until // YEAR - years[0]
        limits.enforce(reading.source, span, limits.YEAR_SPAN, "years", "is a date mistyped?")
    if len(years) > 1 and years[-1] - years[-2] > limits.YEAR_GAP and not given:
        reading.refuse_rows(
            records[time // YEAR == years[-1]],
            lambda r: (
                f"the date {date_of(r.time)} is far from the others, which end in {years[-2]}"
            ),
            "mend it, or say with observed_until when the history ends",
        )
    reading.raise_problems()


class Coverage:
    def __init__(self, history: History, until: int, reading: Reading) -> None:
        self._history, self._until, self._findings = history, until, reading
        self._month = reading.options.cohort_month
        self._cut_short = reading.options.observed_until is not None
        self._unrated = self._unrated_defaults = 0
        time, in_default = history.time, history.in_default
        # The defaults that happen within the history, as against those that it starts with.
        fresh = in_default & ~(history.follows & np.roll(in_default, 1))
        fresh &= (time > time.min()) & (time <= until)
        found = {"obligor": history.obligor[fresh], "year": self._year(time[fresh])}
        self._fresh = dict(pd.DataFrame(found).groupby("year")["obligor"].unique())
        self._unseen = sum(map(len, self._fresh.values()))

    def _year(self, time: Integers) -> Integers:
        return (time + MONTH * (12 - self._month)) // YEAR

    def add(self, cohort: Cohort, rows: pd.DataFrame) -> None:
        rated, unrated = rows[rows["rated"]], rows[~rows["rated"]]
        defaulters = self._history.obligor[cohort.start[cohort.defaults]]
        self._unseen -= int(np.isin(self._fresh.get(cohort.year, []), defaulters).sum())
        if not cohort.fault:
            self._unrated += int(unrated["obligors"].sum())
            self._unrated_defaults += int(unrated["defaults"].sum())
        else:
            self._findings.warn(
                f"the year {cohort.year} is left out, with "
                f"{counted(rated['obligors'].sum(), 'obligor')} and "
                f"{counted(rated['defaults'].sum(), 'default')}: {cohort.fault}"
            )

    def _losses(self) -> list[str]:
        lines: list[str] = []
        later = (self._history.time > self._until) & self._cut_short
        if self._unrated:
            # Ratings are withdrawn all the time. Only a default among them needs attention.
            (lines if self._unrated_defaults else self._findings.remarks).append(
                "left out as unrated, withdrawn or excluded when a year starts: "
                f"{counted(self._unrated, 'obligor-year')} with "
                f"{counted(self._unrated_defaults, 'default')}, a default rate of "
                f"{self._unrated_defaults / self._unrated:.2%}"
            )
        if outside := self._unseen:
            lines.append(
                f"left out: {counted(outside, 'default')} of obligors that were in no cohort "
                f"that year"
            )
        if later.any():
            lines.append(
                f"left out as after observed_until: {counted(int(later.sum()), 'row')}, "
                f"{self._history.in_default[later].sum():,} of them in default"
            )
        return lines

    def _months(self, years: list[int], snapshots: Integers | None) -> list[int]:
        """The months at whose end a cohort can be formed."""
        warnings = self._findings.warnings
        if snapshots is None:
            recorded = self._year(np.flatnonzero(self._history.daily))
            if idle := np.setdiff1d(years, recorded).tolist():
                warnings.append(
                    f"there is no record at all in {listing(idle)}; every rating was taken to hold"
                )
            return list(range(1, 13))
        months = sorted({int(time) // MONTH % 12 + 1 for time in snapshots})
        if self._month not in months:
            warnings.append(
                f"no snapshot falls in month {self._month}, so each cohort has the ratings of an "
                f"earlier one; cohort_month = {months[-1]} starts the years at a snapshot"
            )
        return months

    def report(self, cohorts: pd.DataFrame, snapshots: Integers | None) -> None:
        leavers = int(cohorts["obligors"][cohorts["to"] == LEFT].sum())
        self._findings.remarks.append(
            f"Leavers, who stay in their year's count: {leavers:,} of {cohorts['obligors'].sum():,}"
        )
        self._findings.warnings += self._losses()
        self._findings.facts["history"] = {
            "kind": "events" if snapshots is None else "snapshots",
            "cohort_month": self._month,
            "observed_until": date_of(self._until),
            "months": self._months(sorted(set(cohorts["year"])), snapshots),
            "leavers": leavers,
            "unrated": self._unrated,
            "unrated_defaults": self._unrated_defaults,
        }
