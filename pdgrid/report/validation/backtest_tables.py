"""The records of `backtest` as tables of text."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from pdgrid.analysis.curve import state_of
from pdgrid.analysis.results import Results
from pdgrid.analysis.statistics import GREEN
from pdgrid.analysis.validation.tested_pds import PARTLY_IN_SAMPLE
from pdgrid.report.digits import MISSING, Unit, p_value, significant
from pdgrid.report.tables import (
    Exhibit,
    TextTable,
    by_curve,
    complaints,
    grade_texts,
    override_note,
    span,
    texts,
    title_of,
)
from pdgrid.report.wording import biases

_LIGHTS = {"Jeffreys": "traffic_light", "one-factor": "traffic_light_one_factor"}
_HOW_TO_READ = (
    "Failed means amber or red. A correct PD fails about 1 test in 20, and the Jeffreys test more "
    "often in bad years. For one verdict over all years, use pdgrid validate."
)


def backtest_exhibits(frame: pd.DataFrame, results: Results, unit: Unit) -> Iterator[Exhibit]:
    yield Exhibit("Summary", _summary(frame), [_HOW_TO_READ, *biases(results.methods_used())])
    for records in by_curve(frame, "year"):
        sample, year = records.iloc[0][["sample", "calibration_year"]]
        title = f"{title_of(records)}: {sample}" + (f", against the PDs of {year}" if year else "")
        columns = grade_texts(records) | texts(records, unit, "obligors", "defaults")
        columns["observed"] = [
            unit.pd(r, most=3) for r in records["defaults"] / records["obligors"]
        ]
        columns["final PD"] = [_tested(row, unit) for row in records.to_dict("records")]
        tests = "p_jeffreys", "p_binomial", "p_one_factor", "p_predictive", *_LIGHTS.values()
        table = TextTable.of(columns | texts(records, unit, *tests))
        lines = ["; ".join(_facts(records)), *_overrides(records, unit)]
        yield Exhibit(title, table, lines, complaints(records))


def _overrides(records: pd.DataFrame, unit: Unit) -> Iterator[str]:
    """With the test of the PD that each has replaced."""
    if "override_reason" in records:
        for row in records.dropna(subset="override_reason").to_dict("records"):
            before, p = (
                unit.pd(row["pd_before_override"], most=3),
                row["p_jeffreys_before_override"],
            )
            note = override_note(row["grade"], row["override_reason"])
            yield f"{note} The model's PD was {before}, with p Jeffreys {p_value(p)}."


def _summary(frame: pd.DataFrame) -> TextTable:
    """For each calibration, portfolio and test: the last light, and how often the lights failed."""
    rows = []
    for records in by_curve(frame):
        samples, years = records["sample"].unique(), records["year"]
        whole = records["level"] == "portfolio"
        row = [title_of(records, dated=False), span(sorted(set(years))) or MISSING]
        row.append(samples[0] if len(samples) == 1 else PARTLY_IN_SAMPLE)
        for test, name in _LIGHTS.items():
            lights = records[name]
            last = lights[whole & (years == years.max())].fillna("not tested")
            tallies = (_failed(lights[among].dropna()) for among in (whole, ~whole))
            rows.append([*row, test, next(iter(last), MISSING), *tallies])
            row = [""] * len(row)
    header = ["PDs", "years", "sample", "test", "last year", "years failed", "grade-years failed"]
    return TextTable(header, rows, 5)


def _failed(lights: pd.Series) -> str:
    return f"{(lights != GREEN).sum():,} of {len(lights):,}" if len(lights) else MISSING


def _facts(records: pd.DataFrame) -> Iterator[str]:
    """The statistics across one year's grades."""
    for row in records[records["brier_score"].notna()].to_dict("records"):
        fit, ratio = significant(row["hosmer_lemeshow"], most=3), row["accuracy_ratio"]
        yield f"Hosmer-Lemeshow {fit} (p {p_value(row['p_hosmer_lemeshow'])})"
        yield f"Brier score {significant(row['brier_score'], most=3)}"
        yield f"accuracy ratio {MISSING if math.isnan(ratio) else f'{ratio:.3f}'}"
    for rho in records["asset_correlation"].dropna()[:1]:
        yield f"one-factor test at asset correlation {rho:.3g}"


def _tested(row: dict[str, Any], unit: Unit) -> str:
    if math.isnan(row["pd_final"]):
        return state_of(row["status"], row["reason"])
    return unit.pd(row["pd_final"], row["pd_final_se"], 3)
