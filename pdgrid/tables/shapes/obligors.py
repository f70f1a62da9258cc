"""A row for each obligor and year, or for each loan of a tape.

Its outcome is a default flag, a status word, or the rating at the end of the year. A column of
obligors beside these is a frequency: it says how many obligors the row stands for.
"""

import numpy as np
import pandas as pd

from pdgrid.errors import counted
from pdgrid.tables.book import DEFAULTED
from pdgrid.tables.checks.totals import drop_totals
from pdgrid.tables.grades import buckets, scales, states
from pdgrid.tables.layout import TableLayout
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import Findings
from pdgrid.tables.proposal import figures
from pdgrid.tables.proposal import labels as label_kinds
from pdgrid.tables.proposal import obligors as proposal
from pdgrid.tables.rows.records import read_records
from pdgrid.tables.rows.repeats import RepeatFinder
from pdgrid.tables.sources.grid import Grid
from pdgrid.tables.values import flags, measures
from pdgrid.tables.values.periods import has_several_dates, one_snapshot_a_year
from pdgrid.tables.values.texts import distinct, each, quote


def _by_year(
    records: pd.DataFrame,
    finders: list[RepeatFinder],
    layout: TableLayout,
    options: ReadOptions,
    findings: Findings,
) -> pd.DataFrame:
    """Loans count once, in the year of their date. Of snapshots, one stands for each year."""
    name, several = layout.described().get("year", ""), has_several_dates(records, ["portfolio"])
    loans = options.shape == "loans"
    if not options.strict and not options.shape:
        recur = not (several and finders) or finders[0].has_repeats()
        loans = proposal.are_loans(records, name, several, recur, options, findings)
    if loans:
        if options.snapshot_month:
            findings.refuse(
                [f"{name!r} holds dates of issue, not snapshots of the same obligors"],
                "remove snapshot_month, which would leave most of them out",
            )
        findings.warnings.append(
            f"each row counts once, in the year of its date in {name!r}; its default is taken to "
            "fall within twelve months, so a status over a loan's whole life overstates the PD"
        )
        records = records.assign(moment=np.int16(0))
    elif several and not options.snapshot_month:
        finders = []
    if finders:
        finders[-1].report(options, findings)
    return findings.need_rows(one_snapshot_a_year(records, ["portfolio"], options, findings))


def _with_defaults(records: pd.DataFrame) -> pd.DataFrame:
    return records.assign(defaults=records["obligors"] * records["default_flag"])


def _by_end_grade(records: pd.DataFrame, options: ReadOptions, findings: Findings) -> pd.DataFrame:
    """Classify records whose only outcome is the rating at the end."""
    plain = records[records["summed"] == 0]
    ends = plain["end_grade"]
    labels = sorted({*distinct(plain["grade"]), *distinct(ends)} - {""})
    confirmed = bool(options.default_values) or options.strict
    if not options.strict:
        performs = each(ends, lambda n: scales.letter_of(n) in ("a", "b", "c"))
        exits = (each(plain["grade"], scales.is_d) & performs).any()
        options = label_kinds.with_states(labels, bool(exits), options, findings)
    kinds = states.state_kinds(labels, options)
    advice = "list the ratings that do in default_values, or name a flag in columns.default_flag"
    states.need_default_state(kinds, "the ratings", confirmed, advice, findings)
    if blank := plain["obligors"][ends == ""].sum():
        findings.warnings.append(
            f"no end rating for {counted(int(blank), 'obligor')}, taken to have left with no "
            f"default"
        )
    findings.remarks.append(states.YEAR_END_ONLY.capitalize())
    records = records.assign(to=states.destinations(records["end_grade"], kinds))
    records["default_flag"] = (
        (records["to"] == DEFAULTED).astype(float).where(records["summed"] == 0)
    )
    return buckets.classify(_with_defaults(records), options, kinds)


def _with_ends(records: pd.DataFrame, options: ReadOptions, findings: Findings) -> pd.DataFrame:
    """Add `to` to graded records that have both a flag and an end rating, which must agree."""
    if not options.strict:
        options = label_kinds.with_end_states(records, options, findings)
    kinds = states.state_kinds([name for name in distinct(records["end_grade"]) if name], options)
    kinds |= dict.fromkeys(distinct(records["grade"]), buckets.GRADE)
    to = states.destinations(records["end_grade"], kinds)
    findings.refuse_rows(
        records[(to == DEFAULTED) & (records["default_flag"] == 0)],
        lambda record: f"the end rating is {quote(record.end_grade)}, but the flag says no default",
        "mend one, or set columns.default_flag or columns.end_grade to false",
    )
    return records.assign(to=pd.Categorical(np.where(records["default_flag"] == 1, DEFAULTED, to)))


def _by_flag(
    records: pd.DataFrame, layout: TableLayout, options: ReadOptions, findings: Findings
) -> pd.DataFrame:
    """Classify records that have a flag. A second flag must agree with it."""
    if options.strict:
        records = buckets.classify(records, options)
    else:
        records = label_kinds.classify(records, options, findings)
        proposal.check_default_grade(records, layout, options, findings)
    headers = layout.described()
    if name := headers.get("defaulted_at_start"):
        already = each(
            records["defaulted_at_start_text"], lambda t: flags.flag_value(t or "0"), float
        )
        findings.refuse_rows(
            records[records["graded"] & np.isnan(already)], lambda _: f"{name!r} is no flag"
        )
        rows = records[records["graded"] & (already == 1)]
        findings.leave_out(rows, f"in default at the start, by {name!r}")
        findings.warn_of_loss(rows, f"in default at the start, by {name!r}")
        records = records.drop(rows.index)
    if other := headers.get("second_flag"):
        second = each(records["second_flag_text"], flags.flag_value, np.float64)
        findings.refuse_rows(
            records[records["graded"] & (second == 1 - records["default_flag"])],
            lambda _: f"{headers['default_flag']!r} and {other!r} disagree",
            "choose one with columns.default_flag",
        )
    return records


def count(
    grid: Grid, layout: TableLayout, options: ReadOptions, findings: Findings
) -> pd.DataFrame:
    scopes = [False, True] if options.snapshot_month else [False]
    named = "obligor_id" in layout.keys
    finders = [RepeatFinder(grid, layout, by_date) for by_date in scopes if named]
    watchers, runs = [finder.watch for finder in finders], None
    flagged, frequencies = "default_flag" in layout.first_group, "obligors" in layout.first_group
    if named and flagged and "year" in layout.keys and not (options.strict or options.shape):
        runs = proposal.FlagRuns(layout, options)
        watchers.append(runs.watch)
    records = read_records(grid, layout, options, findings, watchers)
    records = measures.parse_measures(records, grid.usual_mark, options, findings)
    if not frequencies:
        records["obligors"] = records["weight"].astype(float).where(records["summed"] == 0)
    if flagged:
        texts, name = records["default_flag_text"], layout.described()["default_flag"]
        records = records.assign(default_flag=flags.read_flags(texts, name, options, findings))
        records, options = _with_defaults(records), flags.for_ratings(texts, options)
    if runs:
        runs.check(records, finders[0].has_repeats, findings)
    records = _by_year(records, finders, layout, options, findings)
    if flagged:
        records = _by_flag(records, layout, options, findings)
    else:
        records = _by_end_grade(records, options, findings)
    buckets.report_left_out(records, findings)
    if frequencies and not options.strict:
        figures.check_units(records, layout, options, findings)
    records = _with_defaults(measures.check_measures(records, False, options, findings))
    records = findings.need_rows(drop_totals(findings.need_rows(records), options, findings))
    if not frequencies and not options.strict:
        proposal.check_one_each(records, grid, layout, options, findings)
    return _with_ends(records, options, findings) if flagged and "end_grade" in records else records
