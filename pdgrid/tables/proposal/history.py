"""What kind of rating history a table is, and what its records of one day mean."""

import numpy as np
import pandas as pd

from pdgrid.errors import counted
from pdgrid.tables.checks.snapshots import Listings
from pdgrid.tables.grades import scales
from pdgrid.tables.problems import Findings
from pdgrid.tables.reading import Reading
from pdgrid.tables.shapes.cohorts import (
    MEANING,
    MONTH,
    History,
    Integers,
    date_of,
    month_end,
    snapshot_name,
    weekdays_left,
)
from pdgrid.tables.values.text_columns import each


def leaves_d(records: pd.DataFrame, obligor: Integers, record: Integers) -> bool:
    """Whether, on a scale of letters, an obligor is rated A, B or C after it was rated D."""
    grades, labels = records["grade"], records["grade"].cat.categories
    if not any(map(scales.is_d, labels)) or any(map(scales.rules_out_grade_d, labels)):
        return False
    time, in_d = records["time"].to_numpy()[record], each(grades, scales.is_d)[record]
    better = each(grades, lambda name: scales.letter_of(name) in ("a", "b", "c"))[record]
    first_d = pd.Series(time[in_d]).groupby(obligor[in_d]).min()
    return bool((time[better] > first_d.reindex(obligor[better]).to_numpy()).any())


def check_plain_years(records: pd.DataFrame, reading: Reading) -> None:
    """Beside a default's date and no default rating, a year may be that of the rating's cohort."""
    options, plain = reading.options, not records["moment"].any() and not reading.layout.across
    shows_defaults = each(records["grade"], options.means_default).any()
    told = options.history or options.shape or shows_defaults
    if plain and reading.group.keys() == {"default_date"} and not told:
        name = reading.headers["default_date"]
        reading.stop(
            f"the ratings may be those at the start of {reading.headers['year']!r}, or at its end",
            f'set shape = "obligors" if a row defaults when {name!r} is in its year, or '
            'history = "snapshots" if the ratings are those at the end of the year',
        )


def _are_regular(listings: Listings, later: np.ndarray) -> bool:
    """Whether the snapshots keep a rhythm, and most obligors of one were in the one before.

    In a small log any month lists much of the book, and so does a season of yearly reviews.
    """
    gaps, periods = np.diff(listings.times) // MONTH, listings.history.time // listings.period
    rhythm = listings.period == 1 or not (gaps % 3).any() or 3 * (gaps == 1).sum() >= 2 * len(gaps)
    steps = np.diff(np.cumsum(listings.is_snapshot, dtype=np.int32)[periods])
    return bool(rhythm) and 2 * np.count_nonzero((steps <= 1) & later[1:]) > later.sum()


def kind_of(history: History, reading: Reading) -> str:
    """Snapshots list most obligors at regular dates, and repeat the ratings that are unchanged."""
    if not history.follows.any() and "end_date" not in reading.group:
        reading.stop(
            "no column of defaults, and no obligor has a second row, as in a rating history",
            "name a column of flags or status words with columns.default_flag",
        )
    listings, later = Listings(history), history.follows & ~history.in_default
    counts = listings.by_period(history.daily) - listings.among(~later)
    size = max(int(np.count_nonzero(later)), 1)
    listed = counts[listings.is_snapshot].sum() / size
    unchanged = np.count_nonzero(later[1:] & (history.rating[1:] == history.rating[:-1])) / size
    regular = listed > 0.5 and unchanged > 0 and _are_regular(listings, later)
    clear = listed < 0.3 or (regular and listed > 0.8 and unchanged > 0.1)
    if reading.layout.across or "end_date" in reading.group:
        regular, clear = bool(reading.layout.across), True
    kind, other = ("snapshots", "events") if regular else ("events", "snapshots")
    (reading.remarks if clear else reading.warnings).append(
        f'The history is taken for {MEANING[kind]}; if it is not, set history = "{other}"'
    )
    reading.declared["history"] = kind
    return kind


def snapshot_dates(history: History) -> str | list[int] | list[str]:
    """The months of every year, or else every day, if that gives the likely snapshots."""
    likely = Listings(history).times
    months = np.unique(likely // MONTH % 12 + 1).tolist()
    if np.array_equal(history.snapshots(months), likely):
        return months
    if np.array_equal(history.snapshots("daily"), likely):
        return "daily"
    return list(map(snapshot_name, likely))


def last_covered(time: int, reading: Reading) -> int:
    """A snapshot in the last week of a cohort's year stands for its end."""
    closes = time // MONTH % 12 + 1 == reading.options.cohort_month
    if reading.options.history == "snapshots" and closes and 0 < weekdays_left(time) <= 4:
        reading.declared["observed_until"] = date_of(time := month_end(time))
    return time


def ids_are_apart(movers: Integers, at_once: Integers, findings: Findings) -> bool:
    """Portfolios number their own obligors if most shared identifiers are in two at once."""
    shared, changes = np.unique(movers, return_counts=True)
    apart = 2 * len(np.union1d(shared[changes > 1], at_once)) >= len(shared)
    taken = "another obligor in each" if apart else "one obligor, which moves between them"
    findings.warn(
        f"{counted(len(shared), 'identifier')} in several portfolios: each was taken for {taken}"
    )
    findings.declared["ids_by_portfolio"] = apart
    return apart


def same_day(days: pd.DataFrame, obligor: Integers, place: Integers, findings: Findings) -> str:
    """Whether a rating on the day of a default comes before it, or is that of the cured obligor.

    Where the rows run with the dates, or against them, their order tells. Otherwise only a
    selective default is taken to end on its day.
    """
    days = days[days.groupby("day")["in_default"].transform("nunique") > 1]
    if days.empty:
        return "default"
    steps = np.delete(np.diff(place) > 0, days.index[:-1])
    steps = steps[np.delete(obligor[1:] == obligor[:-1], days.index[:-1])]
    if steps.all() or not steps.any():
        ordered = days.sort_values("row", ascending=bool(steps.all()))
        cured = ~ordered.drop_duplicates("day", keep="last")["in_default"]
    else:
        cured = days["grade"][days["in_default"]].isin(["SD", "RD"])
    rule = "rating" if cured.all() else "last_row" if cured.any() and steps.all() else "default"
    taken = {"rating": "the rating", "default": "the default", "last_row": "the later row"}[rule]
    findings.warn(
        f"{counted(days['day'].nunique(), 'default')} on the day of a rating: {taken} was taken "
        "to hold at the day's end; `same_day` confirms or changes it"
    )
    findings.declared["same_day"] = rule
    return rule
