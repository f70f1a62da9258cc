"""A rating history: a row for each obligor, date and rating, as an event log or as snapshots."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pdgrid.tables import limits
from pdgrid.tables.book import DEFAULTED, LEFT
from pdgrid.tables.grades import buckets, scales, states
from pdgrid.tables.header.names import compact
from pdgrid.tables.header.roles import Candidate, Layout
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import Findings, counted, listing
from pdgrid.tables.rows.records import read_cells, to_records
from pdgrid.tables.rows.repeats import identifiers
from pdgrid.tables.rows.timeline import in_order
from pdgrid.tables.shapes.cohorts import MONTH, YEAR, Cohort, History, date_of, time_of
from pdgrid.tables.shapes.coverage import Coverage
from pdgrid.tables.shapes.obligors import flag_role
from pdgrid.tables.sources.columns import first_rows, group_numbers, tally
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


def _read(
    grid: Grid, layout: Layout, options: ReadOptions, findings: Findings
) -> tuple[pd.DataFrame, pa.Array]:
    """The records, with `obligor` and `time`, and the obligors' names."""
    parts: list[pa.Array] = []
    cells = read_cells(grid, layout, options, findings, [lambda b: parts.append(identifiers(b))])
    encoded = pa.chunked_array(parts, pa.string()).dictionary_encode().combine_chunks()
    parts.clear()
    cells["obligor"] = encoded.indices.to_numpy()[cells.index]
    records = to_records(cells, layout, grid.name, options, findings)
    findings.leave_out(records[records["summed"] > 0], "totals")
    records = findings.need_rows(records[records["summed"] == 0])
    blank = records["obligor"] == pc.index(encoded.dictionary, "").as_py()
    findings.refuse_rows(records[blank], lambda _: "the obligor is blank", "fill it in")
    month, day = np.divmod(records["moment"].to_numpy(np.int32), 100)
    months = 12 * records["year"].to_numpy(np.int32) + np.where(month, month - 1, 11)
    time = MONTH * months + np.where(day, day, MONTH - 1)
    records = records.drop(columns=["summed", "year", "moment"])
    return records.assign(time=time, name=records["obligor"]), encoded.dictionary


def _has_exits(records: pd.DataFrame) -> bool:
    """Whether an obligor is rated A, B or C after it was rated D."""
    in_d = records[each(records["grade"], scales.is_d)].groupby("obligor")["time"].min()
    better = records[each(records["grade"], lambda n: scales.letter_of(n) in ("a", "b", "c"))]
    return bool((better["time"] > better["obligor"].map(in_d)).any())


def _with_states(
    records: pd.DataFrame, grid: Grid, layout: Layout, options: ReadOptions, findings: Findings
) -> tuple[pd.DataFrame, dict[str, int]]:
    """Add `in_default`, from the rating or a flag, and give each rating's kind."""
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
    exits = not any(map(scales.rules_out_grade_d, labels)) and _has_exits(records)
    kinds = states.state_kinds(labels, exits, options, findings)
    if not name:
        advice = (
            "list the ratings that do in default_values, name a column of flags with "
            'columns.default_flag, or set history = "events" or "snapshots" if no obligor defaulted'
        )
        what = "no column of defaults, and as a rating history"
        states.need_default_state(kinds, what, bool(options.history), advice, findings)
    _check_unused(grid, layout, options, findings)
    rated = each(records["grade"], lambda label: kinds.get(label) == buckets.DEFAULTED)
    return records.assign(in_default=rated | flagged), kinds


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
    """Snapshots list most obligors on common dates, and repeat the ratings that are unchanged."""
    listed, unchanged = history.evidence()
    kind = options.history or ("snapshots" if listed > 0.5 and unchanged > 0 else "events")
    other = "events" if kind == "snapshots" else "snapshots"
    if options.history:
        findings.remarks.append(f"The history is read as {_MEANING[kind]}")
    else:
        clear = listed < 0.3 or (listed > 0.8 and unchanged > 0.1)
        (findings.remarks if clear else findings.warnings).append(
            f'The history is taken for {_MEANING[kind]}; if it is not, set history = "{other}"'
        )
    return kind


def _tallied(records: pd.DataFrame, cohort: Cohort, ends: pd.Categorical) -> pd.DataFrame:
    """A record for each portfolio, grade, PD and end of a cohort's rated obligors."""
    labels = [*ends.categories, LEFT, DEFAULTED]
    to = np.where(cohort.end < 0, len(labels) - 2, ends.codes[cohort.end])
    part = {"row": cohort.start, "to": np.where(cohort.defaults, len(labels) - 1, to)}
    part |= {key: records[key].array.codes[cohort.start] for key in ("portfolio", "grade")}
    part |= {key: records[key].to_numpy()[cohort.start] for key in ("pd", "ead") if key in records}
    part = tally(part)
    return records.take(part["row"]).assign(
        year=cohort.year,
        to=np.array(labels, object)[part["to"]],
        obligors=part["weight"],
        defaults=part["weight"] * (part["to"] == len(labels) - 1),
        **{key: part[key] for key in ("weight", "ead") if key in part},
    )


def _cohorts(
    records: pd.DataFrame,
    kinds: dict[str, int],
    until: int,
    options: ReadOptions,
    findings: Findings,
) -> pd.DataFrame:
    """The records of the rated obligors in every year that can be used."""
    obligor, time, in_default = (records[k].to_numpy() for k in ("obligor", "time", "in_default"))
    history = History(obligor, time, records["grade"].array.codes, in_default)
    if not history.follows.any() and not options.history:
        findings.refuse(
            ["no column of defaults, and no obligor has a second row, as in a rating history"],
            "name a column of flags or status words with columns.default_flag",
        )
        findings.raise_problems()
    kind, month = _detect(history, options, findings), options.cohort_month
    rated = each(records["grade"], lambda label: kinds.get(label) == buckets.GRADE)
    ends = states.destinations(records["grade"], kinds)
    coverage, parts = Coverage(history, month, until, findings), []
    for cohort in history.cohorts(month, until, kind == "snapshots"):
        own = rated[cohort.start]
        coverage.add(cohort, own)
        if own.any() and not cohort.fault:
            parts.append(_tallied(records, cohort.among(own), ends))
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
    labels = records[["row", "portfolio", "grade", "obligor", *records.filter(["order"])]]
    return _with_all_labels(cohorts, labels[rated & ~in_default], findings)


def count(grid: Grid, layout: Layout, options: ReadOptions, findings: Findings) -> pd.DataFrame:
    records, names = _read(grid, layout, options, findings)
    findings.raise_problems()
    records, kinds = _with_states(records, grid, layout, options, findings)
    records = in_order(records, names, layout.unused, findings)
    return _cohorts(records, kinds, _observed_until(records, options, findings), options, findings)


def _with_all_labels(
    cohorts: pd.DataFrame, rated: pd.DataFrame, findings: Findings
) -> pd.DataFrame:
    """A rating that starts no year must still fit the scale, lest it be a word for default."""
    labels = rated.take(first_rows(group_numbers([rated["portfolio"], rated["grade"]])))
    known = labels["portfolio"].isin(distinct(cohorts["portfolio"]))
    if not known.all():
        lost = rated[rated["portfolio"].isin(distinct(labels["portfolio"][~known]))]
        findings.warnings.append(
            f"left out, since none is in a cohort: {counted(lost['obligor'].nunique(), 'obligor')} "
            f"of the portfolio {listing(distinct(lost['portfolio']), 5)}"
        )
    labels = labels[known].assign(counted=False, to=LEFT, weight=1, year=0, obligors=0, defaults=0)
    both = pd.concat([cohorts, labels], ignore_index=True)
    return both.assign(to=column_of(both["to"].tolist(), np.arange(len(both))))
