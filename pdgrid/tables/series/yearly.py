"""Reading the numbers of time series, and averaging them by year."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pdgrid.errors import suggest
from pdgrid.tables.problems import listing
from pdgrid.tables.series.layouts import SeriesTable, where_example
from pdgrid.tables.values import numbers
from pdgrid.tables.values.text_columns import distinct
from pdgrid.tables.values.texts import label


def yearly_means(table: SeriesTable, names: Sequence[str], gaps: bool) -> pd.DataFrame:
    """A column for each name, indexed by `year`, or by `scenario` and `year`.

    A year is left out if a variable covers only a part of it, with a warning in the table's
    findings. A year without a value is left out if `gaps` are allowed, and else refused.
    """
    findings, texts = table.findings, {}
    for name in names:
        if (own := table.find(name)) is None:
            findings.refuse([f"no column {name!r}"], suggest(name, table.variables))
        else:
            column = (table.labels | table.variables)[own]
            texts[name] = column[column.index.isin(table.keys.index)]
    findings.raise_problems()
    values = table.decimals(texts, table.keys["row"], _is_missing)
    records = {n: table.keys.loc[own.index].assign(value=values[n]) for n, own in texts.items()}
    findings.raise_problems()
    means = pd.DataFrame({name: _means(table, name, own, gaps) for name, own in records.items()})
    findings.raise_problems()
    if (means := means.dropna()).empty:
        findings.stop(f"no year has {listing(names)} in full")
    return means


def scenario_weights(table: SeriesTable) -> dict[str, float]:
    """As fractions; empty if the file has none. A scenario's weight may stand on one row alone."""
    if table.weights is None or "scenario" not in table.keys:
        return {}
    texts, findings = table.weights.loc[table.keys.index], table.findings
    values = table.decimals({"the weight": texts}, table.keys["row"], _is_missing)["the weight"]
    findings.raise_problems()
    if np.isnan(values).all():
        return {}
    ends = pd.Series(values).groupby(table.keys["scenario"].to_numpy()).agg(["min", "max"])
    for name, (low, high) in zip(ends.index, ends.to_numpy(), strict=True):
        if math.isnan(low):
            findings.refuse([f"scenario {name!r} has no weight, although others have"])
        elif low != high:
            findings.refuse([f"scenario {name!r} has the weights {low:g} and {high:g}"], "give one")
        elif low < 0:
            findings.refuse([f"scenario {name!r} has a negative weight, {low:g}"])
    findings.raise_problems()
    weights = ends["max"]
    if weights.max() > 1 or any(text.endswith("%") for text in distinct(texts)):
        weights = weights / 100 if abs(weights.sum() - 100) < 1.5 else weights
    if abs(weights.sum() - 1) > 0.015:
        findings.warn(f"the scenarios' weights add up to {weights.sum():g}, not to 1")
    return dict(weights.items())


def _is_missing(text: str) -> bool:
    return numbers.is_missing(text) or text in (":", "ND", "...")


def _means(table: SeriesTable, name: str, records: pd.DataFrame, gaps: bool) -> pd.Series:
    keys, findings = [key for key in ("scenario", "year") if key in records], table.findings
    records = records.astype({"year": np.int64} | dict.fromkeys(keys[:-1], object))
    _refuse_repeats(table, records, keys)
    records["month"] = records["moment"] // 100
    if (month := table.options.snapshot_month) and records["month"].any():
        records = records[records["month"] == month]
        if records.empty:
            findings.stop(f"snapshot_month is {month}, but no date is in that month")
    by_year = records.groupby(keys, sort=False)
    means = by_year["value"].mean()
    if not gaps:
        blank = records[by_year["value"].transform("count") == 0]
        findings.refuse_rows(blank, lambda record: f"{name} is blank in {record.year}")
    if by_year.size().max() == 1:
        return means
    partial = _partial_years(records, keys)
    if len(partial):
        years = listing(" ".join(map(str, key)) if len(keys) > 1 else key for key in partial)
        note = f"{table.name}: left out, since the data cover only a part of the year: {years}"
        if note not in findings.warnings:
            findings.warn(note)
    return means.drop(partial)


def _partial_years(records: pd.DataFrame, keys: list[str]) -> pd.Index:
    """Regular series need every quarter or month. Others need as many months as a usual year."""
    months = records.dropna(subset="value").groupby(keys, sort=False)["month"]
    found = months.agg(["nunique", "min", "max"])
    once_a_month = not records.duplicated([*keys, "month"]).any()
    steps = np.diff(np.unique(records["month"]))
    step = int(np.gcd.reduce(steps, initial=12))
    if once_a_month and step in (1, 3, 6) and steps.min() == step:
        return found.index[found["nunique"] < 12 // step]
    whole = (found["min"] <= 3) & (found["max"] >= 10)
    return found.index[~whole | (found["nunique"] < found["nunique"].median())]


def _refuse_repeats(table: SeriesTable, records: pd.DataFrame, keys: list[str]) -> None:
    """A year may have several dates, but a date only one row, and a whole year no dates."""
    whole_year = (records["moment"] == 0) & records.duplicated(keys, keep=False)
    repeated = records[records.duplicated([*keys, "moment"]) | whole_year]
    if repeated.empty:
        return
    later = repeated[records.duplicated(keys)[repeated.index]]
    first = later.astype(object).iloc[0]
    same = records.index[(records[keys] == first[keys]).all(axis=1)]
    for name, texts in table.labels.items():
        if len(values := [label(text) for text in texts.loc[same].unique()]) > 1:
            table.findings.stop(
                f"there are several series, by {name!r}: {listing(map(repr, values))}",
                f"choose the row with a reading key, as in {where_example(name, values[0])}",
            )
    what = ", ".join(str(first[key]) for key in keys)
    advice = "give each date one row, or name the scenarios in a column `scenario`"
    table.findings.stop(f"row {first['row']} repeats {what}", advice)
