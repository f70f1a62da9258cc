"""Backtests as tables of text."""

import math
from collections.abc import Iterable
from typing import Any

import pandas as pd

from pdgrid.analysis.backtesting import PARTLY_IN_SAMPLE
from pdgrid.analysis.statistics import GREEN
from pdgrid.report.digits import MISSING, Unit, count, p_value, significant
from pdgrid.report.record_tables import by_curve, state_of, title_of
from pdgrid.report.tables import Table, span
from pdgrid.tables.book import NO_YEAR

_LIGHTS = {"Jeffreys": "traffic_light", "one-factor": "traffic_light_one_factor"}


def backtest_summary(frame: pd.DataFrame) -> Table:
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
    return Table(header, rows, 5)


def _failed(lights: pd.Series) -> str:
    return f"{(lights != GREEN).sum():,} of {len(lights):,}" if len(lights) else MISSING


def backtest_title(records: pd.DataFrame) -> str:
    sample, year = records.iloc[0][["sample", "calibration_year"]]
    return f"{title_of(records)}: {sample}" + f", against the PDs of {year}" * (
        int(year) != NO_YEAR
    )


def backtest_table(records: pd.DataFrame, unit: Unit) -> Table:
    """One year's grades and their portfolio."""
    columns: dict[str, Iterable[str]] = {
        "grade": records["grade"].where(records["level"] == "grade", "portfolio"),
        "obligors": map(count, records["obligors"]),
        "defaults": map(count, records["defaults"]),
        "observed": (unit.pd(d, most=3) for d in records["defaults"] / records["obligors"]),
        "final PD": (_tested(row, unit) for row in records.to_dict("records")),
    }
    for title in ("Jeffreys", "binomial", "one-factor", "predictive"):
        columns[f"p {title}"] = map(p_value, records[f"p_{title.lower().replace('-', '_')}"])
    columns["light"] = records["traffic_light"].astype(object).fillna(MISSING)
    columns["one-factor light"] = records["traffic_light_one_factor"].astype(object).fillna(MISSING)
    return Table.of(columns)


def backtest_facts(records: pd.DataFrame) -> list[str]:
    """The statistics across one year's grades."""
    facts = []
    for row in records[records["brier_score"].notna()].to_dict("records"):
        facts += [
            f"Hosmer-Lemeshow {significant(row['hosmer_lemeshow'], most=3)} "
            f"(p {p_value(row['p_hosmer_lemeshow'])})",
            f"Brier score {significant(row['brier_score'], most=3)}",
            f"accuracy ratio {_ratio(row['accuracy_ratio'])}",
        ]
    rho = records["asset_correlation"].dropna()
    return facts + [f"one-factor test at asset correlation {value:.3g}" for value in rho[:1]]


def _tested(row: dict[str, Any], unit: Unit) -> str:
    if math.isnan(row["pd_final"]):
        return state_of(row["status"], row["reason"])
    return unit.pd(row["pd_final"], row["pd_final_se"], 3)


def _ratio(value: float) -> str:
    return MISSING if math.isnan(value) else f"{value:.3f}"
