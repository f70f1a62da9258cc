"""Of several records of one obligor on one day, the one that holds at the end of it.

A default counts whichever holds. The times of day, or a `sequence`, decide; then `same_day` does.
"""

import numpy as np
import pandas as pd

from pdgrid.tables.problems import SHOWN, listing, row_list
from pdgrid.tables.proposal import history as proposal
from pdgrid.tables.reading import Reading
from pdgrid.tables.rows.timeline import Timeline
from pdgrid.tables.shapes.cohorts import time_of
from pdgrid.tables.sources.columns import texts_at
from pdgrid.tables.values import numbers, years
from pdgrid.tables.values.text_columns import each
from pdgrid.tables.values.texts import quote


def _moment(text: str, is_date: bool) -> float:
    """What orders a day's records: the time in their date, or a number, date or time beside it."""
    if not is_date and numbers.is_number(text):
        return numbers.to_float(text, ".")
    year, month, day, _ = (not is_date and years.parse_date(text)) or years.Period(0)
    return 86400 * time_of(year, month, day) + years.seconds_of(text)


def _last_moments(days: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Add `last` for the rows at the latest moment of their day. A default's date has no time."""
    layout = reading.layout
    dates, moments = layout.keys.get("year") or layout.keys.get("month"), np.zeros(len(days))
    if columns := layout.optional.get("sequence", dates):
        texts = texts_at(reading.grid, layout.header, columns[0], days["row"].to_numpy())
        moments = each(texts, lambda text: _moment(text, columns is dates), float)
    moment = pd.Series(np.where(days["derived"], np.inf, moments), days.index)
    return days.assign(last=moment == moment.groupby(days["day"]).transform("max"))


def _refuse_unsettled(days: pd.DataFrame, timeline: Timeline, reading: Reading) -> None:
    """`days` has the rows that `same_day` ranks alike, and above the others of their day."""
    days = days[days.groupby("day")["state"].transform("nunique") > 1]
    lines = []
    for _, rows in days[days["day"].isin(days["day"].unique()[: 2 * SHOWN])].groupby("day"):
        name = quote(timeline.names[timeline.obligor[rows.index[0]]].as_py())
        ratings = " and ".join(map(quote, sorted(set(rows["grade"]))))
        lines.append(
            f"{row_list(rows['row'])}: obligor {name} has the ratings {ratings} on one date"
        )
    advice = (
        "keep the one that held at the end of that day, name a column that orders them with "
        'columns.sequence, or set same_day = "last_row" if the rows are in the order of time'
    )
    if reading.unused:
        advice += f"; if {listing(map(repr, reading.unused))} tells them apart, choose with `where`"
    reading.refuse(lines, advice)


def one_a_day(timeline: Timeline, reading: Reading) -> Timeline:
    """Keep the record that holds at each day's end, after any default of that day."""
    if not (twins := timeline.twins).any():
        return timeline
    follows, kept = np.append(False, twins), np.append(~twins, True)
    rows = np.flatnonzero(follows | ~kept)
    days = timeline.records[["grade", "in_default", "derived"]].take(timeline.record[rows])
    days = days.set_axis(rows).assign(row=timeline.rows(rows), day=np.cumsum(~follows[rows]))
    days["state"] = np.where(days["in_default"], -1, days["grade"].cat.codes)
    days = days[days.groupby("day")["state"].transform("nunique") > 1]
    if days.empty:
        return timeline.among(kept)
    days = _last_moments(days, reading)
    rule: str | None = reading.options.same_day
    if rule is None and not reading.strict and reading.options.history == "events":
        rule = proposal.same_day(days[days["last"]], timeline.obligor, timeline.place, reading)
    ranks = {"last_row": days["row"], "rating": ~days["in_default"]}
    days["rank"] = (
        ranks.get(rule or "default", days["in_default"]).astype(int).where(days["last"], -1)
    )
    best = days[days["rank"] == days.groupby("day")["rank"].transform("max")]
    _refuse_unsettled(best, timeline, reading)
    # In the order so far a day's default comes last, and the row before it is free.
    holding, latest = (part.drop_duplicates("day", keep="last") for part in (best, days))
    order, cured = np.arange(len(kept)), latest["in_default"].to_numpy() & ~holding["in_default"]
    order[latest.index], before = holding.index, latest.index[cured.to_numpy()] - 1
    order[before], kept[before] = before + 1, True
    return timeline.among(order[kept])


def without_stale_ends(timeline: Timeline) -> Timeline:
    """A rating's end date says nothing once a later record has taken its place."""
    ends = timeline.column("ends")
    standing = np.maximum.accumulate(np.where(ends, 0, np.arange(len(ends))))
    return timeline.among(timeline.place[standing] == timeline.place)
