"""The optional columns: `pd`, someone else's PD, and `ead`, the exposure.

A calibration needs neither. So a fault in one refuses the file only if the job names the column.
Otherwise the message is kept in `Findings.unusable`, for the command that does need it.
"""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pdgrid.tables import limits
from pdgrid.tables.problems import Findings, listing
from pdgrid.tables.proposal import figures, marks
from pdgrid.tables.proposal.names import rate_unit
from pdgrid.tables.reading import Reading
from pdgrid.tables.sources.columns import Parsers
from pdgrid.tables.values import numbers
from pdgrid.tables.values.rates import UNITS
from pdgrid.tables.values.texts import TYPED, clean

_CURRENCY = re.compile(r"^[€$£¥] ?| ?[€$£¥]$")
_PD_FORM = (
    "write a PD as a fraction strictly between 0 and 1, such as 0.025, or as 2.5%; for a column "
    'in percent, write (%) in its header or set pd_unit = "percent"'
)


def _number(text: str, mark: str | None, unit: float) -> float:
    text = _CURRENCY.sub("", clean(text))
    bare = numbers.without_percent(text)
    value = numbers.to_float(bare, mark or ("," if "," in text else "."))
    return value / 100 if bare != text else value * unit


def _numbers(cells: pa.Array, mark: str | None, unit: float) -> NDArray[np.float64]:
    """Arrow reads the plain numbers, since there may be millions. With no `mark`, either is one."""
    encoded = cells.dictionary_encode()
    texts = encoded.dictionary
    point = TYPED if mark == "," else f"{TYPED}?"
    plain = pc.match_substring_regex(texts, rf"^(\d+|{point}-?\d+\.\d+(e-?\d\d?)?)$")
    values = (
        pc.if_else(plain, pc.utf8_ltrim(texts, TYPED), "nan").cast(pa.float64()).to_numpy() * unit
    )
    others = pc.invert(plain)
    values[np.asarray(others)] = [_number(t, mark, unit) for t in texts.filter(others).to_pylist()]
    return values.take(encoded.indices.to_numpy())


def _give_up(role: str, message: str, reading: Reading) -> None:
    if reading.named(role):
        reading.problems.append(message)
    reading.unusable[role] = message


def parsers(reading: Reading) -> Parsers:
    """How to read each optional column that can be read."""
    found: Parsers = {}
    mark: str | None
    for role, columns in reading.layout.optional.items():
        if role == "sequence":
            continue
        name, fault, mark, unit = reading.names[columns[0]], "", reading.options.decimal, 1.0
        if role == "pd":
            reading.declared["pd_unit"] = reading.options.pd_unit or rate_unit(name) or "fraction"
            unit = UNITS[reading.declared["pd_unit"]]
        elif not mark:
            texts = [_CURRENCY.sub("", row[columns[0]]) for row in reading.top_rows]
            mark, unclear = marks.decimal_mark(texts, reading.grid.usual_mark)
            if unclear:
                mark, unclear = marks.shown_mark(reading)
            if unclear and reading.grid.facts["format"] == "text":
                fault = f"the mark in {min(unclear)!r} is unclear; {numbers.ASK_FOR_MARK}"
        if len(columns) > 1:
            both = listing(repr(reading.names[column]) for column in columns)
            fault = f"{both} could each be the {role} column; choose with columns.{role}"
        elif reading.layout.across and (role == "ead" or reading.layout.across != "year"):
            fault = f"{name!r} names no {reading.layout.across}; give the table a row for each"
        if fault:
            _give_up(role, fault, reading)
        else:
            found[role] = columns[0], partial(_numbers, mark=mark, unit=unit)
    return found


def _check_ead(records: pd.DataFrame, name: str, findings: Findings) -> None:
    ead = records["ead"] / records.get("weight", 1)
    findings.refuse_rows(
        records.assign(ead=ead)[~(ead >= 0) | np.isinf(ead)].nsmallest(3, "row"),
        lambda r: (
            f"the exposure in {name!r} is "
            + (f"{r.ead:,.10g}, which is negative" if r.ead < 0 else "blank or no number")
        ),
        "give each row its exposure as a plain amount of 0 or more",
    )


def _check_pd(records: pd.DataFrame, name: str, reading: Reading) -> None:
    pds, unit = records["pd"], reading.options.pd_unit or rate_unit(name)

    def describe(value: float) -> str:
        if np.isnan(value):
            return "is blank or no number"
        hint = ", and looks like a percentage" if 1 < value <= 100 and not unit else ""
        return f"is {value / UNITS[unit or 'fraction']:g}, which is outside (0, 1){hint}"

    wrong = records[~pds.between(0, 1, "neither")].nsmallest(3, "row")
    reading.refuse_rows(wrong, lambda r: f"the PD in {name!r} {describe(r.pd)}", _PD_FORM)
    if wrong.empty and not reading.options.pd_unit:
        figures.check_pd_unit(records, name, reading)


def check(records: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """The graded records, without an optional column that cannot be used."""
    empty = records["obligors"] == 0
    if "ead" in records:
        records = records.assign(ead=records["ead"].mask(empty & records["ead"].isna(), 0))
    for role in sorted(reading.layout.optional.keys() - {"sequence", *reading.unusable}):
        name, own = (reading.names[reading.layout.optional[role][0]], replace(reading, problems=[]))
        if role not in records:
            own.refuse([f"{name!r} has over {limits.TABLE_ROWS:,} different PDs"], "round them")
        elif role == "ead":
            _check_ead(records, name, own)
        else:
            _check_pd(records[~empty], name, own)
        if own.problems:
            _give_up(role, "; ".join(own.problems), reading)
            records = records.drop(columns=role, errors="ignore")
    for role, lines in (("pd", reading.remarks), ("ead", reading.warnings)):
        if role in reading.unusable:
            lines.append(f"the {role} column is not used: {reading.unusable[role]}")
    return records
