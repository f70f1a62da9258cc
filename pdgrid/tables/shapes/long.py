"""A row for each portfolio, year and grade, with its obligors and its defaults or default rate."""

import re
from itertools import permutations

import pandas as pd

from pdgrid.tables.checks import agreement, row_keys, units
from pdgrid.tables.checks.totals import drop_totals
from pdgrid.tables.grades.buckets import classify, report_left_out
from pdgrid.tables.grades.nesting import drop_nested
from pdgrid.tables.grades.scales import agency_position
from pdgrid.tables.header.names import counts_defaults, may_be_flag
from pdgrid.tables.header.roles import Candidate, Layout
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import Findings, listing
from pdgrid.tables.rows.records import read_records
from pdgrid.tables.sources.grid import Grid
from pdgrid.tables.values import measures
from pdgrid.tables.values.periods import one_snapshot_a_year
from pdgrid.tables.values.rates import defaults_from_rates


def _whole_and_survivors(candidate: Candidate) -> dict[str, int]:
    """Of two columns that may be the obligors, one may be the other plus the defaults."""
    columns, defaults = candidate.columns("obligors"), candidate.columns("defaults")
    if len(columns) == 2 and len(defaults) == 1:
        for whole, part in permutations(columns):
            if agreement.is_sum(candidate.body, whole, part, defaults[0]):
                return {"obligors": whole, "survivors": part}
    return {}


def _obligors(candidate: Candidate, by_rate: bool) -> dict[str, int]:
    if group := _whole_and_survivors(candidate):
        return group
    if columns := candidate.one("obligors"):
        both = columns + candidate.columns("survivors")
        return dict(zip(("obligors", "survivors"), both, strict=False))
    if not by_rate and (columns := candidate.one("survivors")):
        return {"obligors": columns[0]}
    return {}


def _defaults(candidate: Candidate) -> dict[str, int]:
    """The defaults, the columns that are added to them, and those that must agree with them."""
    columns, names = candidate.one("defaults"), candidate.names
    if not columns:
        return {}
    free = [index for index, heading in enumerate(candidate.headings) if heading.role is None]
    if names[columns[0]].upper() == "D" and not candidate.options.columns.get("defaults"):
        columns += [index for index in free if re.fullmatch("[SR]D", names[index].upper())]
    others = [index for index in free if index not in columns and counts_defaults(names[index])]
    return (
        {"defaults": columns[0]}
        | {f"added {index}": index for index in columns[1:]}
        | {f"other {index}": index for index in others}
        | {f"stated_rate {index}": index for index in candidate.columns("default_rate")}
    )


def fit(candidate: Candidate) -> Layout:
    """Every header that has no other shape is taken for this one, and told what it lacks."""
    key_columns, mapped = candidate.key_columns(), candidate.options.columns
    by_rate = bool(candidate.columns("default_rate")) and not mapped.get("defaults")
    by_rate &= not candidate.columns("defaults") or bool(mapped.get("default_rate"))
    group = _obligors(candidate, by_rate)
    group |= {"default_rate": candidate.one("default_rate")[0]} if by_rate else _defaults(candidate)
    for role in ("obligors", "default_rate" if by_rate else "defaults"):
        if role not in group and not any(map(mapped.get, (role, "default_flag"))):
            candidate.missing(role)
    layout = candidate.layout("long", key_columns, {"": group})
    across = [name for name in layout.unused if agency_position(name) is not None]
    if (
        len(across) > 1
        and layout.described().get("defaults", "").startswith("D")
        and not mapped.get("defaults")
    ):
        candidate.problems.append(
            f"the columns {listing(map(repr, across))} are those of a transition matrix, but the "
            f"rows "
            "are not named like them; spell both alike"
        )
    return layout


def count(grid: Grid, layout: Layout, options: ReadOptions, findings: Findings) -> pd.DataFrame:
    records = read_records(grid, layout, options, findings)
    return count_records(records, grid, [layout], options, findings)


def count_records(
    records: pd.DataFrame,
    grid: Grid,
    layouts: list[Layout],
    options: ReadOptions,
    findings: Findings,
) -> pd.DataFrame:
    """The steps that every table of counts shares, once its records stand one below the other."""
    layout = layouts[0]
    records = measures.parse_measures(records, grid.usual_mark, options, findings)
    records = findings.need_rows(one_snapshot_a_year(records, ["portfolio"], options, findings))
    records = classify(records, options, findings)
    for each in layouts:
        units.check_units(records, each, options, findings)
    if "defaults" in layout.first_group:
        records = agreement.reconcile(records, grid, layout, options, findings)
    report_left_out(records, findings)
    records = measures.check_measures(records, layout.across is not None, options, findings)
    if "default_rate" in records:
        known = records[records["graded"]].dropna(subset=["obligors", "default_rate"])
        records["defaults"] = defaults_from_rates(known, grid, layout, options, findings)
    records = drop_nested(findings.need_rows(records), options, findings)
    records = findings.need_rows(drop_totals(records, options, findings))
    if not _refuse_flags(records, layout, options, findings):
        row_keys.check_duplicates(records, layout.unused, options, findings)
    return records


def _refuse_flags(
    records: pd.DataFrame, layout: Layout, options: ReadOptions, findings: Findings
) -> bool:
    """Refuse a frequency table, whose `defaults` of 0 or 1 says which obligors a row counts."""
    name = layout.described().get("defaults", "")
    if not name or options.columns.get("defaults") or records["defaults"].max() != 1:
        return False
    paired = (
        options.duplicates == "error" and not records.duplicated([*row_keys.KEYS, "defaults"]).any()
    )
    if not (may_be_flag(name) or paired) or not records.duplicated(row_keys.KEYS).any():
        return False
    if not may_be_flag(name) and layout.unused:
        return False
    findings.refuse(
        [f"{name!r} looks like a flag, with the defaulted and the others counted in two rows"],
        f"if it is, set columns.default_flag = {name!r}; if it is a count in duplicate rows, say "
        "so with columns.defaults",
    )
    return True
