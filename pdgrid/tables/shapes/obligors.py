"""A row for each obligor and year, or for each loan of a tape.

Its outcome is a default flag, a status word, a default's date, or the rating at the end of the
year. A column of obligors beside these is a frequency: the obligors that the row stands for.
"""

import numpy as np
import pandas as pd

from pdgrid.errors import counted
from pdgrid.tables.book import DEFAULTED
from pdgrid.tables.checks.totals import drop_totals
from pdgrid.tables.grades import buckets, scales, states
from pdgrid.tables.proposal import figures
from pdgrid.tables.proposal import labels as label_kinds
from pdgrid.tables.proposal import obligors as proposal
from pdgrid.tables.reading import Reading
from pdgrid.tables.rows.records import one_date_a_year, read_records
from pdgrid.tables.rows.repeats import RepeatFinder
from pdgrid.tables.values import flags, measures
from pdgrid.tables.values.periods import further_dates, has_several_dates
from pdgrid.tables.values.text_columns import distinct, each
from pdgrid.tables.values.texts import quote


def _by_year(records: pd.DataFrame, finders: list[RepeatFinder], reading: Reading) -> pd.DataFrame:
    """Loans count once, in the year of their date. Of snapshots, one stands for each year."""
    name, several = reading.headers.get("year", ""), has_several_dates(records, ["portfolio"])
    loans = reading.options.shape == "loans"
    if not reading.strict and not reading.options.shape:
        recur = not (several and finders) or finders[0].has_repeats()
        loans = proposal.are_loans(records, name, several, recur, reading)
    if loans:
        if reading.options.snapshot_month:
            reading.refuse(
                [f"{name!r} holds dates of issue, not snapshots of the same obligors"],
                "remove snapshot_month, which would leave most of them out",
            )
        reading.warn(
            f"each row counts once, in the year of its date in {name!r}; its default is taken to "
            "fall within twelve months, so a status over a loan's whole life overstates the PD"
        )
        records = records.assign(moment=np.int16(0))
    elif several and not reading.options.snapshot_month:
        finders = []
    if finders:
        finders[-1].report(reading)
    return one_date_a_year(records, reading)


def _with_defaults(records: pd.DataFrame) -> pd.DataFrame:
    return records.assign(defaults=records["obligors"] * records["default_flag"])


def _by_date(records: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Classify records whose only outcome is the date of any default."""
    if "year" not in reading.layout.keys or records["moment"].any():
        reading.stop(
            "a default_date in a row of obligors needs a plain year beside it",
            'set shape = "history" if the rows have the dates of their ratings',
        )
    year = further_dates(records, "default_date", reading)["year"].reindex(records.index)
    records = records.assign(default_flag=(year == records["year"]).astype(float))
    already = records[year < records["year"]]
    reading.leave_out(already, "in default at the start, by its date")
    records = _with_defaults(records.drop(already.index))
    if reading.strict:
        return buckets.classify(records, reading.options)
    return label_kinds.classify(records, reading)


def _by_end_grade(records: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Classify records whose only outcome is the rating at the end."""
    plain = records[records["summed"] == 0]
    ends = plain["end_grade"]
    labels = sorted({*distinct(plain["grade"]), *distinct(ends)} - {""})
    confirmed = bool(reading.options.default_values) or reading.strict
    if not reading.strict:
        performs = each(ends, lambda n: scales.letter_of(n) in ("a", "b", "c"))
        exits = (each(plain["grade"], scales.is_d) & performs).any()
        label_kinds.propose_states(labels, bool(exits), reading)
    kinds = states.state_kinds(labels, reading.options)
    advice = "list the ratings that do in default_values, or name a flag in columns.default_flag"
    states.need_default_state(kinds, "the ratings", confirmed, advice, reading)
    if blank := plain["obligors"][ends == ""].sum():
        reading.warn(
            f"no end rating for {counted(int(blank), 'obligor')}, taken to have left with no "
            f"default"
        )
    reading.remarks.append(states.YEAR_END_ONLY.capitalize())
    records = records.assign(to=states.destinations(records["end_grade"], kinds))
    records["default_flag"] = (
        (records["to"] == DEFAULTED).astype(float).where(records["summed"] == 0)
    )
    return buckets.classify(_with_defaults(records), reading.options, kinds)


def _with_ends(records: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Add `to` to graded records that have both a flag and an end rating, which must agree."""
    if not reading.strict:
        label_kinds.propose_end_states(records, reading)
    kinds = states.state_kinds(set(distinct(records["end_grade"])) - {""}, reading.options)
    kinds |= dict.fromkeys(distinct(records["grade"]), buckets.GRADE)
    to = states.destinations(records["end_grade"], kinds)
    reading.refuse_rows(
        records[(to == DEFAULTED) & (records["default_flag"] == 0)],
        lambda record: f"the end rating is {quote(record.end_grade)}, but the flag says no default",
        "mend one, or set columns.default_flag or columns.end_grade to false",
    )
    return records.assign(to=pd.Categorical(np.where(records["default_flag"] == 1, DEFAULTED, to)))


def _by_flag(records: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Classify records that have a flag. A second flag must agree with it."""
    if reading.strict:
        records = buckets.classify(records, reading.options)
    else:
        records = label_kinds.classify(records, reading)
        proposal.check_default_grade(records, reading)
    headers = reading.headers
    if name := headers.get("defaulted_at_start"):
        already = each(
            records["defaulted_at_start_text"], lambda t: flags.flag_value(t or "0"), float
        )
        reading.refuse_rows(
            records[records["graded"] & np.isnan(already)], lambda _: f"{name!r} is no flag"
        )
        rows = records[records["graded"] & (already == 1)]
        reading.leave_out(rows, f"in default at the start, by {name!r}")
        reading.warn_of_loss(rows, f"in default at the start, by {name!r}")
        records = records.drop(rows.index)
    if other := headers.get("second_flag"):
        second = each(records["second_flag_text"], flags.flag_value, np.float64)
        reading.refuse_rows(
            records[records["graded"] & (second == 1 - records["default_flag"])],
            lambda _: f"{headers['default_flag']!r} and {other!r} disagree",
            "choose one with columns.default_flag",
        )
    return records


def count(reading: Reading) -> pd.DataFrame:
    scopes = [False, True] if reading.options.snapshot_month else [False]
    named = "obligor_id" in reading.layout.keys
    finders = [RepeatFinder(reading, by_date) for by_date in scopes if named]
    watchers, runs = [finder.watch for finder in finders], None
    flagged, frequencies = "default_flag" in reading.group, "obligors" in reading.group
    dated = "default_date" in reading.group
    told = reading.strict or reading.options.shape or "defaulted_at_start" in reading.group
    if named and flagged and "year" in reading.layout.keys and not told:
        runs = proposal.FlagRuns(reading)
        watchers.append(runs.watch)
    records = read_records(reading, watchers)
    records = measures.parse_measures(records, reading)
    if not frequencies:
        records["obligors"] = records["weight"].astype(float).where(records["summed"] == 0)
    if flagged:
        texts, name = records["default_flag_text"], reading.headers["default_flag"]
        records = records.assign(default_flag=flags.read_flags(texts, name, reading))
        records = _with_defaults(records)
        reading.options = flags.for_ratings(texts, reading.options)
    if runs:
        runs.check(records, finders[0].has_repeats, reading)
    records = _by_year(records, finders, reading)
    if flagged and dated:
        reading.stop("a row of obligors has a default_flag or a default_date", "`ignore` the other")
    if flagged:
        records = _by_flag(records, reading)
    elif dated:
        records = _by_date(records, reading)
    else:
        records = _by_end_grade(records, reading)
    buckets.report_left_out(records, reading)
    if frequencies and not reading.strict:
        figures.check_units(records, reading)
    records = _with_defaults(measures.check_measures(records, reading))
    records = drop_totals(reading.need_rows(records), reading)
    if not frequencies and not reading.strict:
        proposal.check_one_each(records, reading)
    return (
        _with_ends(records, reading) if (flagged or dated) and "end_grade" in records else records
    )
