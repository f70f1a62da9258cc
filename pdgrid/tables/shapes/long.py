"""A row for each portfolio, year and grade, with its obligors and its defaults or default rate."""

from dataclasses import replace

import pandas as pd

from pdgrid.tables.checks import agreement, row_keys
from pdgrid.tables.checks.totals import drop_totals
from pdgrid.tables.grades.buckets import classify, report_left_out
from pdgrid.tables.grades.nesting import drop_nested
from pdgrid.tables.proposal import figures, labels
from pdgrid.tables.reading import Reading
from pdgrid.tables.rows.records import one_date_a_year, read_records
from pdgrid.tables.shapes.sheets import paired_records
from pdgrid.tables.values import measures
from pdgrid.tables.values.rates import defaults_from_rates
from pdgrid.tables.values.text_columns import distinct


def _from_rates(records: pd.DataFrame, reading: Reading) -> pd.Series:
    known = records.dropna(subset=["obligors", "default_rate"])
    if not reading.strict:
        figures.propose_zeros(distinct(known["default_rate_text"]), reading)
    unit = reading.options.rate_unit or figures.unit_of_rates(known, reading)
    reading.declared["rate_unit"] = unit
    return defaults_from_rates(known, unit, reading)


def count(reading: Reading) -> pd.DataFrame:
    records = paired_records(reading) if reading.second else read_records(reading)
    records = one_date_a_year(measures.parse_measures(records, reading), reading)
    survivors = bool(reading.named("survivors")) and "survivors" not in reading.group
    if reading.strict:
        records = classify(records, reading.options)
    else:
        records = labels.classify(records, reading)
        for _, layout in reading.sheets:
            figures.check_units(records, replace(reading, layout=layout))
        if "defaults" in reading.group:
            survivors = figures.are_survivors(records, reading)
    if survivors and "defaults" in records:
        records = records.assign(obligors=records["obligors"] + records["defaults"].fillna(0))
        name = reading.names[reading.group["obligors"]]
        reading.remarks.append(f"The obligors are {name!r} plus the defaults")
        if "obligors" in (columns := reading.declared.get("columns", {})):
            columns["survivors"] = columns.pop("obligors")
    if "defaults" in reading.group:
        agreement.reconcile(records, reading)
    report_left_out(records, reading)
    records = measures.check_measures(records, reading)
    if "default_rate" in records:
        records["defaults"] = _from_rates(records[records["graded"]], reading)
    records = drop_nested(reading.need_rows(records), reading)
    records = drop_totals(records, reading)
    if reading.strict or not figures.refuse_flags(records, reading):
        row_keys.check_duplicates(records, reading)
    return records
