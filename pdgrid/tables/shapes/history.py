"""A rating history: a row for each obligor, date and rating, as an event log or as snapshots."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdgrid.errors import counted
from pdgrid.tables.book import DEFAULTED, LEFT
from pdgrid.tables.checks.coverage import Coverage, check_span
from pdgrid.tables.checks.snapshots import check_snapshots
from pdgrid.tables.grades import buckets, states
from pdgrid.tables.problems import Findings, listing, row_list
from pdgrid.tables.proposal import history as proposal
from pdgrid.tables.proposal.labels import propose_states
from pdgrid.tables.reading import Reading
from pdgrid.tables.rows import days
from pdgrid.tables.rows.timeline import Timeline, in_order, read_timeline
from pdgrid.tables.shapes import survival
from pdgrid.tables.shapes.cohorts import (
    MEANING,
    MONTH,
    Cohort,
    History,
    Integers,
    date_of,
    day_after,
    month_end,
    time_of,
    weekdays_left,
)
from pdgrid.tables.sources.columns import ahead, group_numbers, tally
from pdgrid.tables.values import flags, measures
from pdgrid.tables.values.periods import further_dates, is_no_date
from pdgrid.tables.values.text_columns import column_of, distinct, each


def _times(year: NDArray[np.integer], moment: NDArray[np.integer]) -> NDArray[np.int32]:
    """A year or a month without a day stands for its end."""
    month, day = np.divmod(np.asarray(moment, np.int32), 100)
    months = 12 * np.asarray(year, np.int32) + np.where(month, month - 1, 11)
    return np.asarray(MONTH * months + np.where(day, day, MONTH - 1), np.int32)


def _dated(records: pd.DataFrame, role: str, reading: Reading) -> pd.DataFrame:
    """The records that have a date in a further column, with that as their `time`."""
    dates = further_dates(records, role, reading)
    records, time = records.loc[dates.index], _times(dates["year"], dates["moment"])
    return records.assign(since=records["time"], time=time, derived=True)


def _with_further_dates(records: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Add a record for each date of default, and one for the day after each rating's end."""
    parts = [records := records.assign(ends=False, derived=False)]
    if "default_date_text" in records:
        parts.append(_dated(records, "default_date", reading).assign(in_default=True))
    if "end_date_text" in records:
        ends = _dated(records[~records["in_default"]], "end_date", reading)
        reading.refuse_rows(
            ends[ends["time"] < ends["since"]], lambda _: "it ends before it starts"
        )
        after = ends["time"].map({time: day_after(time) for time in ends["time"].unique()})
        parts.append(ends.assign(time=after.astype(np.int32), ends=True, rated=False, grade=LEFT))
    reading.raise_problems()
    return pd.concat(parts).astype({"grade": "category"}) if len(parts) > 1 else records


def _with_states(timeline: Timeline, reading: Reading) -> tuple[pd.DataFrame, dict[str, int]]:
    """The records with `time`, `rated` and `in_default`, and each rating's kind."""
    records = timeline.records
    records = records.assign(time=_times(records["year"].to_numpy(), records["moment"].to_numpy()))
    flagged = np.zeros(len(records), bool)
    if name := reading.headers.get("default_flag"):
        texts = records["default_flag_text"]
        values = flags.read_flags(texts, name, reading)
        # Among status words, a blank is no default.
        if not flags.lists_statuses(texts, reading.options):
            rows = records.assign(default_flag=values, graded=True)
            measures.check_measures(rows, reading)
        flagged, reading.options = values == 1, flags.for_ratings(texts, reading.options)
        if "default_date_text" in records:  # The date says when; the flag may only say whether.
            flagged &= each(records["default_date_text"], is_no_date)
    labels = distinct(records["grade"])
    if not reading.strict:
        exits = proposal.leaves_d(records, timeline.obligor, timeline.record)
        propose_states(labels, exits, reading)
        proposal.check_plain_years(records, reading)
    kinds = states.state_kinds(labels, reading.options)
    if not name and "default_date" not in reading.group:
        advice = (
            "list the ratings that do in default_values, name a column of flags with "
            "columns.default_flag or one of dates with columns.default_date, or set `history` "
            "if no obligor defaulted"
        )
        what = "no column of defaults, and as a rating history"
        states.need_default_state(kinds, what, bool(reading.options.history), advice, reading)
    kind = each(records["grade"], lambda label: kinds.get(label, buckets.TOTAL), np.int8)
    in_default = flagged | (kind == buckets.DEFAULTED)
    return records.assign(rated=kind == buckets.GRADE, in_default=in_default), kinds


def _observed_until(records: pd.DataFrame, reading: Reading) -> int:
    """The key, or else the last date. A month's last weekday stands for its end."""
    records = records[~records["ends"]]
    until, given = int(records["time"].max()), reading.options.observed_until
    if given:
        until = time_of(given.year, given.month, given.day)
    elif not weekdays_left(until):
        until = month_end(until)
    elif not reading.strict:
        until = proposal.last_covered(until, reading)
    check_span(records, until, reading)
    return until


def _tallied(
    timeline: Timeline, label: Integers, ends: pd.Categorical, cohort: Cohort
) -> pd.DataFrame:
    """A record for each portfolio, grade, PD and end of a cohort's obligors.

    For each row, `label` numbers its portfolio and grade, and `ends` is its rating as an end.
    """
    labels = [*ends.categories, LEFT, DEFAULTED]
    to = ends.codes.take(cohort.end).astype(np.int32)
    to[cohort.end < 0], to[cohort.defaults] = len(labels) - 2, len(labels) - 1
    part = {"row": cohort.start, "label": label.take(cohort.start), "to": to}
    part |= {
        role: values[timeline.place[cohort.start]] for role, values in timeline.figures.items()
    }
    part = tally(part)
    return timeline.records.take(timeline.record[part["row"]]).assign(
        row=timeline.rows(part["row"]),
        year=cohort.year,
        to=np.array(labels, object)[part["to"]],
        obligors=part["weight"],
        defaults=part["weight"] * (part["to"] == len(labels) - 1),
        **{key: part[key] for key in ("weight", "pd", "ead") if key in part},
    )


def _history(timeline: Timeline) -> History:
    return History(timeline.obligor, timeline.time, *map(timeline.column, ("grade", "in_default")))


def _snapshots(history: History, reading: Reading) -> Integers:
    if reading.strict or reading.options.snapshot_dates:
        check_snapshots(history, history.snapshots(reading.options.snapshot_dates), reading)
    else:
        reading.propose(snapshot_dates=proposal.snapshot_dates(history))
    return history.snapshots(reading.options.snapshot_dates)


def _cohorts(
    timeline: Timeline, kinds: dict[str, int], until: int, reading: Reading
) -> pd.DataFrame:
    """The records of the rated obligors in every year that can be used."""
    history, time = _history(timeline), timeline.records["time"]
    month = reading.options.cohort_month
    snapshots = _snapshots(history, reading) if reading.options.history == "snapshots" else None
    grades = pd.Categorical.from_codes(history.rating, dtype=timeline.records["grade"].dtype)
    ends = states.destinations(pd.Series(grades), kinds)
    several = timeline.records["portfolio"].nunique() > 1
    label = timeline.column("label") if several else history.rating
    coverage, parts, members = Coverage(history, until, reading), [], []
    for cohort in ahead(history.cohorts(month, until, snapshots)):
        if len(cohort.start):
            rows = _tallied(timeline, label, ends, cohort)
            coverage.add(cohort, rows)
            if rows["rated"].any() and not cohort.fault:
                parts.append(rows[rows["rated"]])
                if reading.options.wants_cohorts():
                    members.append(survival.members_of(cohort, timeline, label, ends))
    if not parts:
        reading.stop(
            f"the history runs from {date_of(time.min())} to {date_of(until)}, so no rated "
            f"obligor is followed for a whole year from the end of month {month}",
            "set cohort_month to start the years in another month, or observed_until if the "
            "history is complete to a later date",
        )
    cohorts = pd.concat(parts, ignore_index=True).assign(counted=True)
    coverage.report(cohorts, snapshots)
    if members:
        reading.cohorts = survival.follow(members, survival.named_labels(timeline, label))
    unrated = timeline.records[~timeline.records[["rated", "in_default", "ends"]].any(axis=1)]
    reading.leave_out(unrated, "no grade, so read as leaving", distinct(unrated["grade"]))
    return _with_all_labels(cohorts, timeline.records, reading)


def _with_all_labels(
    cohorts: pd.DataFrame, records: pd.DataFrame, findings: Findings
) -> pd.DataFrame:
    """A rating that starts no year must still fit the scale, lest it be a word for default."""
    rated = records[records["rated"] & ~records["in_default"]]
    known = rated["portfolio"].isin(distinct(cohorts["portfolio"]))
    if not known.all():
        findings.warn(
            f"left out, since none is in a cohort: "
            f"{counted(rated['weight'][~known].sum(), 'rating')} "
            f"of the portfolio {listing(distinct(rated['portfolio'][~known]), 5)}"
        )
    labels = rated[known].drop_duplicates("label").assign(counted=False, to=LEFT)
    both = pd.concat([cohorts, labels.assign(obligors=0, defaults=0)], ignore_index=True)
    return both.assign(to=column_of(both["to"].tolist(), np.arange(len(both))))


def _kind(timeline: Timeline, reading: Reading) -> str:
    kind: str | None = reading.options.history
    if kind:
        reading.remarks.append(f"The history is read as {MEANING[kind]}")
    else:
        twins = timeline.twins
        single = timeline.among(np.append(~twins, True)) if twins.any() else timeline
        kind = proposal.kind_of(_history(single), reading)
    if kind == "snapshots" and "end_date" in reading.group:
        reading.stop("columns.end_date is for an event log", 'set history = "events"')
    return kind


def _still_in_default(timeline: Timeline, reading: Reading) -> Timeline:
    """In snapshots, a row that gives a default's date on or before its own is in default."""
    records, own = timeline.records, timeline.records[~timeline.records["derived"]]
    dated = _dated(own, "default_date", reading)
    late = dated.index[(dated["time"] < dated["since"]) & dated["rated"] & ~dated["in_default"]]
    if reading.options.history == "snapshots":
        in_default = records["in_default"] | records.index.isin(late)
        return replace(timeline, records=records.assign(in_default=in_default))
    if len(late):
        rows = row_list(records["row"][late], 3)
        reading.warn(f"rated after the default's date, and so taken as cured: {rows}")
    return timeline


def count(reading: Reading) -> pd.DataFrame:
    timeline = read_timeline(reading)
    records, kinds = _with_states(timeline, reading)
    if reading.options.day_first is None:  # One column of dates may show the order for the others.
        reading.assume(day_first=reading.declared.get("day_first"))
    records = _with_further_dates(records, reading)
    records["label"] = group_numbers([records["portfolio"], records["grade"]]).astype(np.int32)
    timeline = in_order(timeline.with_records(records), reading)
    reading.assume(history=_kind(timeline, reading))
    if "default_date_text" in records:
        timeline = _still_in_default(timeline, reading)
    timeline = days.one_a_day(timeline, reading)
    if "end_date_text" in records:
        timeline = days.without_stale_ends(timeline)
    return _cohorts(timeline, kinds, _observed_until(records, reading), reading)
