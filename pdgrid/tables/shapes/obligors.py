"""A row for each obligor and year, or for each loan of a tape.

Its outcome is a default flag, a status word, or the rating at the end of the year. A column of
obligors beside these is a frequency: it says how many obligors the row stands for.
"""

import re

import numpy as np
import pandas as pd

from pdgrid.tables.book import DEFAULTED
from pdgrid.tables.checks import units
from pdgrid.tables.checks.totals import drop_totals
from pdgrid.tables.grades import buckets, scales, states
from pdgrid.tables.header.names import is_issue_date, may_be_flag, may_be_money
from pdgrid.tables.header.roles import KEYS, Candidate, Layout
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import Findings, counted, listing
from pdgrid.tables.rows.records import read_records
from pdgrid.tables.rows.repeats import RepeatFinder
from pdgrid.tables.sources.grid import Grid
from pdgrid.tables.values import flags, measures
from pdgrid.tables.values.periods import has_several_dates, one_snapshot_a_year
from pdgrid.tables.values.texts import distinct, each, grade_label, quote, recode


def _is_frequency_table(candidate: Candidate, column: int) -> bool:
    """Whether the top rows hold flags, and some key comes once with each of the two."""
    keys = [index for role in KEYS for index in candidate.columns(role)]
    rows = [(tuple(row[i] for i in keys), row[column]) for row in candidate.body if row[column]]
    if candidate.options.duplicates == "sum" or candidate.options.columns.get("defaults"):
        return False
    if not any(text[:1].isdigit() for _, text in rows):
        return bool(rows)
    flagged = all(flags.is_flag(text) for _, text in rows)
    return flagged and len(dict(rows)) < len(set(rows)) == len(rows)


def _has_counts(candidate: Candidate) -> bool:
    named = candidate.options.columns.get("obligors")
    return any(named or not may_be_money(candidate.names[i]) for i in candidate.columns("obligors"))


def flag_role(candidate: Candidate) -> str | None:
    """The role whose column is a default flag, if there is one."""
    mapped, names = candidate.options.columns, candidate.names
    counts, has_counts = candidate.columns("obligors"), _has_counts(candidate)
    defaults = candidate.columns("defaults")
    if candidate.columns("default_flag") and (
        mapped.get("default_flag") or not (has_counts and defaults)
    ):
        return "default_flag"
    singular = [column for column in defaults if may_be_flag(names[column])]
    if candidate.columns("survivors") and not candidate.columns("obligor_id"):
        return None
    if has_counts:
        return "defaults" if singular and _is_frequency_table(candidate, singular[0]) else None
    # With no identifier, a 7 under `Default` is a count whose obligors have an unknown header.
    counting = any(
        row[i].isdigit() and int(row[i]) > 1 for row in candidate.body[:5] for i in singular
    )
    if defaults and (candidate.columns("obligor_id") or (singular and not counts and not counting)):
        return "defaults"
    return None


def fit(candidate: Candidate) -> Layout | None:
    flag, mapped = flag_role(candidate), candidate.options.columns
    if not flag and (not candidate.columns("end_grade") or candidate.columns("defaults")):
        return None
    keys = candidate.key_columns("obligor_id", "end_grade")
    group = {"default_flag": candidate.one(flag)[0]} if flag else {}
    if flag == "default_flag" and not mapped.get(flag) and candidate.columns("defaults"):
        group["second_flag"] = candidate.columns("defaults")[0]
    if _has_counts(candidate) and ("obligor_id" not in keys or mapped.get("obligors")):
        group["obligors"] = candidate.one("obligors")[0]
    if "end_grade" in keys and "grade" not in keys:
        candidate.missing("grade")
    return candidate.layout("obligors", keys, {"": group})


def _by_year(
    records: pd.DataFrame,
    finders: list[RepeatFinder],
    layout: Layout,
    options: ReadOptions,
    findings: Findings,
) -> pd.DataFrame:
    """Several dates in a year are snapshots if obligors recur, and otherwise dates of issue."""
    name = layout.described().get("year", "")
    several = has_several_dates(records, ["portfolio"])
    if several and "default_flag" not in records and not options.snapshot_month:
        findings.refuse(
            [f"{name!r} has several dates in a year, so a row may not span twelve months"],
            'set history = "events" if each row is a change of rating, or else give each its year',
        )
        findings.raise_problems()
    issued = is_issue_date(name)
    if (several and finders and not finders[0].has_repeats()) or issued:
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
    performs = each(ends, lambda n: scales.letter_of(n) in ("a", "b", "c"))
    exits = (each(plain["grade"], scales.is_d) & performs).any()
    kinds = states.state_kinds(labels, bool(exits), options, findings)
    advice = "list the ratings that do in default_values, or name a flag in columns.default_flag"
    states.need_default_state(kinds, "the ratings", bool(options.default_values), advice, findings)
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
    return buckets.classify(_with_defaults(records), options, findings, kinds)


def _with_ends(records: pd.DataFrame, options: ReadOptions, findings: Findings) -> pd.DataFrame:
    """Add `to` to graded records that have both a flag and an end rating, which must agree."""
    starts, named = set(distinct(records["grade"])), options.named_grades()
    kinds = {}
    for name in distinct(records["end_grade"]):
        kind = buckets.DEFAULTED if scales.is_d(name) else buckets.kind_of(name, options)
        fits = name in named or (not named and scales.evident_order({*starts, name}))
        kinds[name] = buckets.EXCLUDED if kind == buckets.GRADE and not fits else kind
    to = states.destinations(records["end_grade"], kinds | dict.fromkeys(starts, buckets.GRADE))
    findings.refuse_rows(
        records[(to == DEFAULTED) & (records["default_flag"] == 0)],
        lambda record: f"the end rating is {quote(record.end_grade)}, but the flag says no default",
        "mend one, or set columns.default_flag or columns.end_grade to false",
    )
    return records.assign(to=pd.Categorical(np.where(records["default_flag"] == 1, DEFAULTED, to)))


def _check_flags(
    records: pd.DataFrame, layout: Layout, options: ReadOptions, findings: Findings
) -> None:
    """The flag must look ahead from a performing grade, and agree with a second one."""
    flagged, name = records["default_flag"] == 1, layout.described()["default_flag"]
    in_default = records["kind"] == buckets.DEFAULTED
    if (
        "obligor_id" in layout.keys
        and records["year"].nunique() > 1
        and records["defaults"].sum() > 1
    ):
        # A default grade may have any label. Nobody in it is without the flag.
        performing = {*distinct(records["grade"][~flagged]), *options.named_grades()}
        in_default |= records["graded"] & ~records["grade"].isin(performing)
    if (flagged & in_default).any() and not (flagged & records["graded"] & ~in_default).any():
        labels = distinct(records["grade"][flagged & in_default])
        findings.refuse(
            [f"every default in {name!r} is on a row rated {listing(labels)}, so no grade has one"],
            'if the flag is the state at the row\'s date, set history = "snapshots", which needs '
            f"an obligor and a date in each row; if no performing obligor defaulted, add "
            f"{labels[0]!r} "
            "to exclude_grades; if it is a performing grade, list it in `grades`",
        )
    if "second_flag_text" in records:
        second = each(records["second_flag_text"], flags.flag_value, np.float64)
        other = layout.names[layout.first_group["second_flag"]]
        findings.refuse_rows(
            records[records["graded"] & (second == 1 - records["default_flag"])],
            lambda _: f"{name!r} and {other!r} disagree",
            "choose one with columns.default_flag",
        )


def _check_one_each(
    records: pd.DataFrame, grid: Grid, layout: Layout, options: ReadOptions, findings: Findings
) -> None:
    """Each row was taken for one obligor, which the table must bear out."""
    keys = [key for key in ("portfolio", "year", "grade", "end_grade") if key in records]
    name, body = layout.described().get("default_flag", ""), grid.head[layout.header.stop :]
    whole = [i for i in layout.unused_columns if all(r[i].isdigit() or not r[i] for r in body)]
    if "obligor_id" not in layout.keys:
        distinct_rows = records.groupby([*keys, "default_flag"], observed=True)["obligors"].sum()
        alone = distinct_rows.max() == 1 and records["default_flag"].notna().all()
        if whole and alone and "obligors" not in options.columns:
            other = layout.names[whole[0]]
            findings.refuse(
                [f"no two rows are alike, so {other!r} may say how many obligors each stands for"],
                f"set columns.obligors = {other!r} if it does, or to false if each row is one",
            )
        findings.warnings.append(
            f"each of {counted(int(records['obligors'].sum()), 'row')} was counted as one obligor; "
            "without an obligor_id column, repeats cannot be found"
        )
    largest = records.groupby(keys, observed=True)["obligors"].sum().max()
    told = options.columns.get("default_flag") or options.default_values or "end_grade" in records
    if largest <= 1 and name and not told and "flag" not in name.casefold():
        findings.refuse(
            ["no column of obligors, and no grade has more than one row in a year"],
            f"name it with columns.obligors, or set columns.default_flag = {name!r} if each row "
            "is one obligor",
        )
    for unused in layout.unused:
        if re.fullmatch(r"_?(weights?|freq(uency)?|count|n)_?", unused, re.IGNORECASE):
            findings.warnings.append(
                f"{unused!r} is not used: each row counts as one obligor; if it says how many a "
                "row stands for, name it with columns.obligors"
            )


def count(grid: Grid, layout: Layout, options: ReadOptions, findings: Findings) -> pd.DataFrame:
    scopes = (
        [False, True][: 1 + bool(options.snapshot_month)] if "obligor_id" in layout.keys else []
    )
    finders = [RepeatFinder(grid, layout, by_date) for by_date in scopes]
    records = read_records(grid, layout, options, findings, [finder.watch for finder in finders])
    records = measures.parse_measures(records, grid.usual_mark, options, findings)
    flagged, frequencies = "default_flag_text" in records, "obligors" in records
    if not frequencies:
        records["obligors"] = records["weight"].astype(float).where(records["summed"] == 0)
    if "end_grade" in records:
        records["end_grade"] = recode(records["end_grade"], grade_label)
    if flagged:
        texts, name = records["default_flag_text"], layout.described()["default_flag"]
        records = _with_defaults(
            records.assign(default_flag=flags.read_flags(texts, name, options, findings))
        )
        if flags.lists_statuses(texts, options):
            options = options.model_copy(update={"default_values": []})
    records = _by_year(records, finders, layout, options, findings)
    if flagged:
        records = buckets.classify(records, options, findings)
        _check_flags(records, layout, options, findings)
    else:
        records = _by_end_grade(records, options, findings)
    buckets.report_left_out(records, findings)
    if frequencies:
        units.check_units(records, layout, options, findings)
    records = _with_defaults(measures.check_measures(records, False, options, findings))
    records = findings.need_rows(drop_totals(findings.need_rows(records), options, findings))
    if not frequencies:
        _check_one_each(records, grid, layout, options, findings)
    for role in ("year", "grade"):
        if role not in layout.keys and role not in options.columns and layout.unused:
            findings.warnings.append(
                f"no column was taken for the {role}, so all {role}s are pooled; "
                f"name one with columns.{role}, or set it to false"
            )
    return _with_ends(records, options, findings) if flagged and "end_grade" in records else records
