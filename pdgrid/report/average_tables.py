"""The records of `averages` as tables of text."""

import pandas as pd

from pdgrid.analysis.filing.averages import QUARTERS
from pdgrid.report.columns import column
from pdgrid.report.digits import Unit
from pdgrid.report.tables import Exhibit, TextTable, complaints, grade_texts, texts, title_of

_RATES = ("long_run_average", "long_run_average_se", "pooled", "last_five", "average_2008_2018")


def average_exhibit(records: pd.DataFrame, unit: Unit) -> Exhibit:
    """One portfolio and year. All rates share their decimals, so that they can be compared."""
    counts = ("years", "defaults") if "deviation" in records else ("years", "obligors", "defaults")
    columns = grade_texts(records) | texts(records, unit, *counts)
    scaled = "pd_scaled" in records and records["pd_scaled"].notna().any()
    compared = "pd_scaled" if scaled else "pd_estimate"
    decimals = unit.decimals(records.filter(["long_run_average", "pd_estimate"]))
    for name, rates in records.filter([*_RATES, *QUARTERS.values(), compared, "deviation"]).items():
        columns[column(name).title] = unit.aligned(rates, decimals, signed=name == "deviation")
    return Exhibit(title_of(records), TextTable.of(columns), _notes(records), complaints(records))


def _notes(records: pd.DataFrame) -> list[str]:
    """Which years the table covers, and how its deviations fall."""
    first, last = records.iloc[0][["first_year", "year"]]
    notes = [f"Mean yearly default rates of {first} to {last}."]
    if first == last:
        notes = [f"One year{f', {last},' if last else ''} gives no long-run average."]
    elif records["long_run_average_se"].isna().any():
        notes.append("A standard error needs a default and two years.")
    if 0 < (covered := records["years_2008_2018"].max()) < 11:
        notes.append(f"The data hold only {covered} of the 11 years from 2008 to 2018.")
    if records.columns.isin(QUARTERS.values()).any():
        notes.append("Under a month is the average of the cohorts formed at that month's end.")
    if "sign" in records and len(signs := records["sign"][records["level"] == "grade"].dropna()):
        notes.append(
            f"The PD before margin and floor is above the average in {(signs > 0).sum()} and "
            f"below it in {(signs < 0).sum()} of the {len(signs)} grades."
        )
    return notes
