"""The records of `capital` as tables of text."""

import math
from collections.abc import Iterator

import pandas as pd

from pdgrid.analysis.filing.risk_weights import LEAST_MATURITY_PD, pd_floor
from pdgrid.analysis.results import Results
from pdgrid.job.capital import RETAIL, Terms
from pdgrid.report.columns import WEIGHT
from pdgrid.report.digits import MISSING, PERCENT, Unit, count
from pdgrid.report.tables import (
    Exhibit,
    TextTable,
    by_curve,
    complaints,
    grade_texts,
    override_notes,
    phrase,
    texts,
    title_of,
)
from pdgrid.report.wording import biases

_REGIMES = {"crr3": "CRR3", "basel2": "Basel II with its factor of 1.06", "none": "no regime"}


def capital_exhibits(frame: pd.DataFrame, results: Results, unit: Unit) -> Iterator[Exhibit]:
    yield from (capital_exhibit(own, unit) for own in by_curve(frame, "year"))
    yield Exhibit(notes=biases(results.methods_used()))


def capital_exhibit(records: pd.DataFrame, unit: Unit) -> Exhibit:
    """One curve, from the weight at the estimate to the final one, without the idle steps."""
    split = "from_margin_a" in records and records["from_margin_a"].notna().any()
    steps = ["scaling", *(["margin_a", "margin_b", "margin_c"] if split else ["margin"]), "floor"]
    steps.append("override")
    taken = [f"from_{step}" for step in steps if records[f"from_{step}"].abs().max() > 0]
    columns = grade_texts(records) | texts(records, unit, "share", "pd_final", "pd_median")
    if taken:
        columns |= texts(records, unit, "from_estimate", *taken)
    columns |= texts(records, unit, "risk_weight", "risk_weight_median")
    if taken:  # the interval is of the weight before these steps, so it stands beside that
        columns |= texts(records, unit, "risk_weight_estimate")
    columns["90% interval"] = weight_intervals(records)
    table = TextTable.of(columns | texts(records, unit, "risk_weight_average"))
    return Exhibit(
        f"{title_of(records)}: risk weights", table, _notes(records), complaints(records)
    )


def weight_intervals(records: pd.DataFrame) -> list[str]:
    ends = (WEIGHT.texts(records[f"risk_weight_q{level}"], PERCENT) for level in ("05", "95"))
    return [MISSING if MISSING in pair else " to ".join(pair) for pair in zip(*ends, strict=True)]


def terms_text(terms: Terms) -> str:
    parts = [terms.exposure_class.replace("_", " "), f"LGD {100 * terms.lgd:g}%"]
    if terms.exposure_class not in RETAIL:
        parts.append(f"maturity {min(max(terms.maturity, 1), 5):g} years")
        if not 1 <= terms.maturity <= 5:
            parts[-1] += f" (held to that, from {terms.maturity:g})"
    if not pd.isna(terms.sales):
        parts.append(f"sales of EUR {terms.sales:g} million")
    floor = f"PD floor {100 * pd_floor(terms):g}%" if pd_floor(terms) else "which sets no PD floor"
    return ", ".join([*parts, _REGIMES[terms.regime], floor])


def basis_text(records: pd.DataFrame) -> str:
    basis, moment = records[["weighted_by", "weighted_at"]].iloc[0]
    return phrase({"ead": "exposure (ead)", "obligors": "obligors"}[basis], moment, by=" at ")


def _notes(records: pd.DataFrame) -> list[str]:
    last = records.iloc[-1]
    terms = Terms(*last[list(Terms._fields)])
    notes = override_notes(records)
    notes.append(f"Terms: {terms_text(terms)}. The portfolio is weighted by {basis_text(records)}.")
    if last["level"] == "portfolio" and not math.isnan(last.get("rwa", math.nan)):
        notes.append(f"Risk-weighted assets: {count(last['rwa'])}, of {count(last['ead'])}.")
    notes.append(
        "The interval is the posterior's, before scaling and margin. It and the weights at the "
        "estimate and at the long-run average include the regime's floor."
    )
    if not math.isnan(last.get("pd_median", math.nan)):
        notes.append("The median PD is before any adjustment; its weight includes that floor too.")
    if terms.exposure_class not in RETAIL and not pd_floor(terms):
        notes.append(
            f"Below a PD of {100 * LEAST_MATURITY_PD:g}% the maturity adjustment keeps its value "
            "there, because its formula has a pole."
        )
    return notes
