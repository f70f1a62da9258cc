"""A row for each portfolio, year and grade, with its obligors and its defaults or default rate."""

import pandas as pd

from pdgrid.tables.checks import agreement, row_keys
from pdgrid.tables.checks.totals import drop_totals
from pdgrid.tables.grades.buckets import classify, report_left_out
from pdgrid.tables.grades.nesting import drop_nested
from pdgrid.tables.layout import TableLayout
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import Findings
from pdgrid.tables.proposal import figures, labels
from pdgrid.tables.rows.records import read_records
from pdgrid.tables.sources.grid import Grid
from pdgrid.tables.values import measures
from pdgrid.tables.values.periods import one_snapshot_a_year
from pdgrid.tables.values.rates import defaults_from_rates
from pdgrid.tables.values.texts import distinct


def count(
    grid: Grid, layout: TableLayout, options: ReadOptions, findings: Findings
) -> pd.DataFrame:
    records = read_records(grid, layout, options, findings)
    return count_records(records, grid, [layout], options, findings)


def count_records(
    records: pd.DataFrame,
    grid: Grid,
    layouts: list[TableLayout],
    options: ReadOptions,
    findings: Findings,
) -> pd.DataFrame:
    """The steps that every table of counts shares, once its records stand one below the other."""
    layout = layouts[0]
    records = measures.parse_measures(records, grid.usual_mark, options, findings)
    records = findings.need_rows(one_snapshot_a_year(records, ["portfolio"], options, findings))
    survivors = bool(options.columns.get("survivors")) and "survivors" not in layout.first_group
    if options.strict:
        records = classify(records, options)
    else:
        records = labels.classify(records, options, findings)
        for each in layouts:
            figures.check_units(records, each, options, findings)
        if "defaults" in layout.first_group:
            survivors = figures.are_survivors(records, grid, layout, options, findings)
    if survivors and "defaults" in records:
        records = records.assign(obligors=records["obligors"] + records["defaults"].fillna(0))
        name = layout.names[layout.first_group["obligors"]]
        findings.remarks.append(f"The obligors are {name!r} plus the defaults")
        if "obligors" in (columns := findings.declared.get("columns", {})):
            columns["survivors"] = columns.pop("obligors")
    if "defaults" in layout.first_group:
        agreement.reconcile(records, layout, options, findings)
    report_left_out(records, findings)
    records = measures.check_measures(records, layout.across is not None, options, findings)
    if "default_rate" in records:
        known = records[records["graded"]].dropna(subset=["obligors", "default_rate"])
        if not options.strict:
            options = figures.with_zeros(distinct(known["default_rate_text"]), options, findings)
        unit = options.rate_unit or figures.unit_of_rates(known, grid, layout, options, findings)
        findings.declared["rate_unit"] = unit
        header = layout.names[layout.first_group["default_rate"]]
        records["defaults"] = defaults_from_rates(known, header, unit, options, findings)
    records = drop_nested(findings.need_rows(records), options, findings)
    records = findings.need_rows(drop_totals(records, options, findings))
    if options.strict or not figures.refuse_flags(records, layout, options, findings):
        row_keys.check_duplicates(records, layout.unused, options, findings)
    return records
