"""A rating history: a row for each obligor, date and rating, as an event log or as snapshots."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdgrid.tables import limits
from pdgrid.tables.book import DEFAULTED, LEFT
from pdgrid.tables.grades import buckets, scales, states
from pdgrid.tables.header.names import compact
from pdgrid.tables.header.roles import Candidate, Layout
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import Findings, counted, listing
from pdgrid.tables.rows.timeline import Timeline, in_order, read_timeline
from pdgrid.tables.shapes.cohorts import MONTH, YEAR, Cohort, History, Integers, date_of, time_of
from pdgrid.tables.shapes.coverage import Coverage
from pdgrid.tables.shapes.obligors import flag_role
from pdgrid.tables.sources.columns import ahead, group_numbers, tally
from pdgrid.tables.sources.grid import Grid
from pdgrid.tables.values import flags, measures
from pdgrid.tables.values.texts import column_of, distinct, each

_NEEDED = {"obligor_id": "the obligors", "year": "the dates", "grade": "the ratings"}
_ENDS = re.compile(
    r"(end|until|exit|closing|closure|expiry|withdrawal)(date|dt)|validto|enddt|todate"
)
_MEANING = {
    "events": "an event log, in which a rating holds until the obligor's next record",
    "snapshots": "snapshots, in which an obligor that is missing at a date has left",
}


def fit(candidate: Candidate) -> Layout | None:
    """A table is a history if the job says so, or if it has no other outcome than its ratings."""
    found = {role: candidate.columns(role) for role in _NEEDED}
    found["year"] = found["year"] or candidate.columns("month")
    outcomes = ("defaults", "default_flag", "default_rate", "end_grade")
    if not candidate.options.history and (
        not all(found.values()) or any(map(candidate.columns, outcomes))
    ):
        return None
    for role in _NEEDED:
        if not found[role] and not candidate.options.columns.get(role):
            candidate.problems.append(
                f"a rating history needs a column of {_NEEDED[role]}, and there is none among "
                f"{listing(map(repr, filter(None, candidate.names)), 12)}; name it with "
                f'columns.{role} = "its header"'
            )
    group = {"default_flag": candidate.one(flag)[0]} if (flag := flag_role(candidate)) else {}
    return candidate.layout("history", candidate.key_columns("obligor_id"), {"": group})


def _times(records: pd.DataFrame) -> NDArray[np.int32]:
    """A year or a month without a day stands for its end."""
    month, day = np.divmod(records["moment"].to_numpy(np.int32), 100)
    months = 12 * records["year"].to_numpy(np.int32) + np.where(month, month - 1, 11)
    return np.asarray(MONTH * months + np.where(day, day, MONTH - 1), np.int32)


def _has_exits(timeline: Timeline) -> bool:
    """Whether an obligor is rated A, B or C after it was rated D."""
    grades, time = timeline.records["grade"], _times(timeline.records)[timeline.record]
    in_d = each(grades, scales.is_d)[timeline.record]
    better = each(grades, lambda name: scales.letter_of(name) in ("a", "b", "c"))[timeline.record]
    first_d = pd.Series(time[in_d]).groupby(timeline.obligor[in_d]).min()
    return bool((time[better] > first_d.reindex(timeline.obligor[better]).to_numpy()).any())


def _with_states(
    timeline: Timeline, layout: Layout, options: ReadOptions, findings: Findings
) -> tuple[pd.DataFrame, dict[str, int]]:
    """The records with `rated` and `in_default`, and each rating's kind."""
    records = timeline.records
    flagged = np.zeros(len(records), bool)
    if name := layout.described().get("default_flag"):
        texts = records["default_flag_text"]
        values = flags.read_flags(texts, name, options, findings)
        rows = records.assign(default_flag=values, graded=True)
        measures.check_measures(rows, False, options, findings)
        flagged = values == 1
        if flags.lists_statuses(texts, options):
            options = options.model_copy(update={"default_values": []})
    labels = distinct(records["grade"])
    doubtful = any(map(scales.is_d, labels)) and not any(map(scales.rules_out_grade_d, labels))
    exits = doubtful and _has_exits(timeline)
    kinds = states.state_kinds(labels, exits, options, findings)
    if not name:
        advice = (
            "list the ratings that do in default_values, name a column of flags with "
            'columns.default_flag, or set history = "events" or "snapshots" if no obligor defaulted'
        )
        what = "no column of defaults, and as a rating history"
        states.need_default_state(kinds, what, bool(options.history), advice, findings)
    kind = each(records["grade"], lambda label: kinds.get(label, buckets.TOTAL), np.int8)
    in_default = flagged | (kind == buckets.DEFAULTED)
    return records.assign(rated=kind == buckets.GRADE, in_default=in_default), kinds


def _check_unused(grid: Grid, layout: Layout, options: ReadOptions, findings: Findings) -> None:
    """Defaults and exits are read from the ratings alone, so no other column should hold them."""
    for column in layout.unused_columns:
        name = layout.names[column]
        texts = {row[column] for row in grid.head[layout.header.stop :]} - {""}
        if flags.speaks_of_default(name) or {flags.flag_value(text) for text in texts} == {0, 1}:
            line = f"the column {name!r} may tell of defaults, and a history does not use it"
            if options.history or "default_flag" in options.columns:
                findings.warnings.append(line)
            else:
                findings.refuse(
                    [line],
                    "name a flag with columns.default_flag, or set that to false if the ratings "
                    "show every default",
                )
        elif _ENDS.search(compact(name)):
            findings.warnings.append(
                f"the column {name!r} is not used; to end a rating, add a row rated NR"
            )


def _observed_until(records: pd.DataFrame, options: ReadOptions, findings: Findings) -> int:
    """A stray date would add years in which every rating holds and nobody defaults."""
    time, given = records["time"].to_numpy(), options.observed_until
    until = time_of(given.year, given.month, given.day) if given else int(time.max())
    years = np.flatnonzero(np.bincount(time[time <= until] // YEAR))
    if not len(years):
        findings.refuse([f"observed_until is {given}, before the first date"], "set a later one")
    else:
        span = until // YEAR - years[0]
        limits.enforce(findings.source, span, limits.YEAR_SPAN, "years", "is a date mistyped?")
    if len(years) > 1 and years[-1] - years[-2] > limits.YEAR_GAP and not given:
        findings.refuse_rows(
            records[time // YEAR == years[-1]],
            lambda r: (
                f"the date {date_of(r.time)} is far from the others, which end in {years[-2]}"
            ),
            "mend it, or say with observed_until when the history ends",
        )
    findings.raise_problems()
    return until


def _detect(history: History, options: ReadOptions, findings: Findings) -> str:
    """Snapshots list most obligors at regular dates, and repeat the ratings that are unchanged."""
    listed, unchanged = history.evidence()
    regular = listed > 0.5 and unchanged > 0 and history.is_periodic()
    kind = options.history or ("snapshots" if regular else "events")
    other = "events" if kind == "snapshots" else "snapshots"
    if options.history:
        findings.remarks.append(f"The history is read as {_MEANING[kind]}")
    else:
        clear = listed < 0.3 or (regular and listed > 0.8 and unchanged > 0.1)
        (findings.remarks if clear else findings.warnings).append(
            f'The history is taken for {_MEANING[kind]}; if it is not, set history = "{other}"'
        )
    return kind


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


def _cohorts(
    timeline: Timeline, kinds: dict[str, int], until: int, options: ReadOptions, findings: Findings
) -> pd.DataFrame:
    """The records of the rated obligors in every year that can be used."""
    history = History(
        timeline.obligor, timeline.time, *map(timeline.column, ("grade", "in_default"))
    )
    time = timeline.records["time"]
    if not history.follows.any() and not options.history:
        findings.refuse(
            ["no column of defaults, and no obligor has a second row, as in a rating history"],
            "name a column of flags or status words with columns.default_flag",
        )
        findings.raise_problems()
    kind, month = _detect(history, options, findings), options.cohort_month
    grades = pd.Categorical.from_codes(history.rating, dtype=timeline.records["grade"].dtype)
    ends = states.destinations(pd.Series(grades), kinds)
    several = timeline.records["portfolio"].nunique() > 1
    label = timeline.column("label") if several else history.rating
    coverage, parts = Coverage(history, month, until, findings), []
    for cohort in ahead(history.cohorts(month, until, kind == "snapshots")):
        if len(cohort.start):
            rows = _tallied(timeline, label, ends, cohort)
            coverage.add(cohort, rows[~rows["rated"]])
            parts += [rows[rows["rated"]]] if rows["rated"].any() and not cohort.fault else []
    if not parts:
        findings.refuse(
            [
                f"the history runs from {date_of(time.min())} to {date_of(until)}, so no rated "
                f"obligor is followed for a whole year from the end of month {month}"
            ],
            "set cohort_month to start the years in another month, or observed_until if the "
            "history is complete to a later date",
        )
        findings.raise_problems()
    cohorts = pd.concat(parts, ignore_index=True).assign(counted=True)
    coverage.report(cohorts, kind)
    unrated = timeline.records[~timeline.records["rated"] & ~timeline.records["in_default"]]
    findings.leave_out(unrated, "no grade, so read as leaving", distinct(unrated["grade"]))
    return _with_all_labels(cohorts, timeline.records, findings)


def _with_all_labels(
    cohorts: pd.DataFrame, records: pd.DataFrame, findings: Findings
) -> pd.DataFrame:
    """A rating that starts no year must still fit the scale, lest it be a word for default."""
    rated = records[records["rated"] & ~records["in_default"]]
    known = rated["portfolio"].isin(distinct(cohorts["portfolio"]))
    if not known.all():
        findings.warnings.append(
            f"left out, since none is in a cohort: "
            f"{counted(rated['weight'][~known].sum(), 'rating')} "
            f"of the portfolio {listing(distinct(rated['portfolio'][~known]), 5)}"
        )
    labels = rated[known].drop_duplicates("label").assign(counted=False, to=LEFT)
    both = pd.concat([cohorts, labels.assign(obligors=0, defaults=0)], ignore_index=True)
    return both.assign(to=column_of(both["to"].tolist(), np.arange(len(both))))


def count(grid: Grid, layout: Layout, options: ReadOptions, findings: Findings) -> pd.DataFrame:
    timeline = read_timeline(grid, layout, options, findings)
    records, kinds = _with_states(timeline, layout, options, findings)
    _check_unused(grid, layout, options, findings)
    label = group_numbers([records["portfolio"], records["grade"]]).astype(np.int32)
    records = records.assign(time=_times(records), label=label)
    timeline = in_order(replace(timeline, records=records), layout.unused, findings)
    return _cohorts(timeline, kinds, _observed_until(records, options, findings), options, findings)
