"""Long-run averages as a table of text, for the records of one portfolio and year."""

from collections.abc import Iterable

import pandas as pd

from pdgrid.analysis.filing.averages import QUARTERS
from pdgrid.report.digits import Unit, count
from pdgrid.report.tables import Table
from pdgrid.tables.book import NO_YEAR

_RATES = {
    "long_run_average": "average",
    "long_run_average_se": "std error",
    "pooled": "pooled",
    "last_five": "last five",
    "average_2008_2018": "2008-2018",
    **{name: name.removeprefix("average_").title() for name in QUARTERS.values()},
    "pd_estimate": "estimate",
    "pd_scaled": "scaled",
    "deviation": "deviation",
}


def averages_table(records: pd.DataFrame, unit: Unit) -> Table:
    columns: dict[str, Iterable[str]] = {"grade": records["grade"].fillna("portfolio")}
    counts = ("years", "defaults") if "deviation" in records else ("years", "obligors", "defaults")
    columns |= {name: map(count, records[name]) for name in counts}
    titles = {name: title for name, title in _RATES.items() if name in records}
    if "pd_scaled" in records and records["pd_scaled"].notna().any():
        del titles["pd_estimate"]  # the deviation is that of the scaled PD
    decimals = unit.decimals(records.filter(["long_run_average", "pd_estimate"]))
    for name, title in titles.items():
        columns[title] = [unit.fixed(rate, decimals, name == "deviation") for rate in records[name]]
    return Table.of(columns)


def averages_notes(records: pd.DataFrame) -> list[str]:
    """Which years the table covers, and how its deviations fall."""
    first, last = records.iloc[0][["first_year", "year"]]
    notes = [f"Mean yearly default rates of {first} to {last}."]
    if first == last:
        notes = [f"One year{f', {last},' * (int(last) != NO_YEAR)} gives no long-run average."]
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
