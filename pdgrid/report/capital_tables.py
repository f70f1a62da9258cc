"""Risk weights as tables of text, for the records of one curve."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pdgrid.analysis.filing.risk_weights import LEAST_MATURITY_PD, pd_floor
from pdgrid.job.capital import RETAIL, Terms
from pdgrid.report.digits import MISSING, PERCENT, Unit, count
from pdgrid.report.tables import Table

_REGIMES = {"crr3": "CRR3", "basel2": "Basel II with its factor of 1.06", "none": "no regime"}


def weight_texts(weights: ArrayLike, signed: bool = False) -> list[str]:
    return [PERCENT.fixed(weight, 1, signed) for weight in np.asarray(weights, float).tolist()]


def weight_intervals(records: pd.DataFrame) -> list[str]:
    ends = (weight_texts(records[f"risk_weight_q{level}"]) for level in ("05", "95"))
    return [
        MISSING if low == MISSING else f"{low} to {high}" for low, high in zip(*ends, strict=True)
    ]


def capital_table(records: pd.DataFrame, unit: Unit) -> Table:
    """From the weight at the estimate to the final one, without the steps that add nothing."""
    columns: dict[str, Iterable[str]] = {"grade": records["grade"].fillna("portfolio")}
    columns["share"] = weight_texts(records["share"])
    columns["final PD"] = unit.column(records["pd_final"])
    medians = records.reindex(columns=["pd_median", "risk_weight_median"])
    columns["median PD"] = unit.column(medians["pd_median"])
    columns["estimate"] = weight_texts(records["from_estimate"])
    split = "from_margin_a" in records and records["from_margin_a"].notna().any()
    margins = {f"margin_{c.lower()}": c for c in "ABC"} if split else {"margin": "margin"}
    for step, title in ({"scaling": "scaling"} | margins | {"floor": "floor"}).items():
        if records[f"from_{step}"].abs().max() > 0:
            columns[title] = weight_texts(records[f"from_{step}"], signed=True)
    if [*columns][-1] == "estimate":
        del columns["estimate"]
    columns["risk weight"] = weight_texts(records["risk_weight"])
    columns["at median"] = weight_texts(medians["risk_weight_median"])
    columns["90% interval"] = weight_intervals(records)
    columns["at average"] = weight_texts(records["risk_weight_average"])
    return Table.of(columns)


def terms_text(terms: Terms) -> str:
    parts = [terms.exposure_class.replace("_", " "), f"LGD {100 * terms.lgd:g}%"]
    if terms.exposure_class not in RETAIL:
        held = f" (held to that, from {terms.maturity:g})" * (not 1 <= terms.maturity <= 5)
        parts.append(f"maturity {min(max(terms.maturity, 1), 5):g} years{held}")
    if terms.sales is not None:
        parts.append(f"sales of EUR {terms.sales:g} million")
    floor = f"PD floor {100 * pd_floor(terms):g}%" if pd_floor(terms) else "no PD floor"
    return ", ".join([*parts, _REGIMES[terms.regime], floor])


def basis_text(records: pd.DataFrame) -> str:
    basis, year = records["weighted_by"].iloc[0], records["year"].iloc[0]
    return {"ead": "exposure (ead)", "obligors": "obligors"}[basis] + f" in {year}" * bool(year)


def capital_notes(records: pd.DataFrame, terms: Terms) -> list[str]:
    notes = [f"Terms: {terms_text(terms)}. The portfolio is weighted by {basis_text(records)}."]
    last = records.iloc[-1]
    if last["level"] == "portfolio" and not math.isnan(last.get("rwa", math.nan)):
        notes.append(f"Risk-weighted assets: {count(last['rwa'])}, of {count(last['ead'])}.")
    notes.append(
        "The interval is the posterior's, before scaling and margin. It and the weight at the "
        "long-run average include the regime's floor."
    )
    if not math.isnan(last.get("pd_median", math.nan)):
        notes.append("The median PD is before any adjustment; its weight includes that floor too.")
    if terms.exposure_class not in RETAIL and not pd_floor(terms):
        notes.append(
            f"Below a PD of {100 * LEAST_MATURITY_PD:g}% the maturity adjustment keeps its value "
            "there, because its formula has a pole."
        )
    return notes
