"""Turn the records' text into numbers of obligors and defaults, and check them."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from pdgrid.tables import limits
from pdgrid.tables.layout import COUNTS
from pdgrid.tables.problems import Findings, row_list
from pdgrid.tables.proposal.marks import mark_of_counts
from pdgrid.tables.proposal.names import is_money
from pdgrid.tables.reading import Reading
from pdgrid.tables.values import numbers
from pdgrid.tables.values.rates import rate_values
from pdgrid.tables.values.text_columns import distinct, each
from pdgrid.tables.values.texts import MERGED, quote

_MEASURES = (*COUNTS, "default_rate", "default_flag")


def _roles(records: pd.DataFrame) -> list[str]:
    return [role for role in _MEASURES if f"{role}_text" in records]


def count_reader(texts: list[str], reading: Reading) -> Callable[[str], float]:
    """How to read a count among these. It gives NaN for one whose mark is unclear."""
    given = reading.options.decimal
    mark, unclear = (given, set()) if given else mark_of_counts(texts, reading)
    return lambda text: np.nan if text in unclear else numbers.to_float(text, mark)


def parse_measures(records: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Add each measure as a number, which is NaN where the text is not one."""
    counts = [t for r in _roles(records) if r in COUNTS for t in distinct(records[f"{r}_text"])]
    as_count, values = count_reader(counts, reading), {}
    for role in (name.removesuffix("_text") for name in records if name.endswith("_text")):
        texts = records[f"{role}_text"]
        if role == "default_rate":
            values[role] = rate_values(texts, reading.options)
        elif role.split()[0] in (*COUNTS, "added", "other_defaults", "survivors"):
            values[role] = each(texts, as_count, np.float64)
    return _add_defaults(records.assign(**values), reading)


def _add_defaults(records: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Add any further columns of defaults to the first."""
    for role in [name for name in records if re.fullmatch(r"added \d+", name)]:
        values, texts = records[role], records[f"{role}_text"]
        if reading.options.blank_counts == "zero":
            values = values.mask(each(texts, numbers.is_blank), 0)
        is_count = (values >= 0) & (values % 1 == 0)
        reading.refuse_rows(
            records.assign(text=texts)[records["defaults"].notna() & ~is_count],
            lambda record: f"{quote(record.text)} in a further column of defaults is no count",
            'mend it, or set blank_counts = "zero" if it is blank',
        )
        blank = each(records["defaults_text"], numbers.is_blank) & (values > 0)
        reading.refuse_rows(
            records[blank], lambda _: "the first column of defaults is blank", "fill it in"
        )
        records = records.assign(defaults=records["defaults"] + values.fillna(0))
    return records


def _blanks(records: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Apply `blank_counts` to the graded records."""
    graded, policy = records["graded"].to_numpy(), reading.options.blank_counts

    def is_blank(text: str) -> bool:
        return numbers.is_blank(text) or (policy == "absent" and numbers.is_not_available(text))

    blank = {role: each(records[f"{role}_text"], is_blank) & graded for role in _roles(records)}
    if "default_rate" in blank:
        # No obligors have no rate, and spreadsheets show that in many ways.
        empty = (records["obligors"] == 0) & records["default_rate"].isna()
        records = records.assign(default_rate=records["default_rate"].mask(empty, 0))
        blank["default_rate"] &= ~empty.to_numpy()
    some, every = np.any(list(blank.values()), axis=0), np.all(list(blank.values()), axis=0)
    if not np.any(some):
        return records
    # A wide table has no other way to say that a grade did not exist in a year.
    wide = reading.layout.shape == "wide"
    absent = some if policy == "absent" else every & (wide and policy == "error")
    reading.leave_out(records[absent], "blank counts, taken as absent")
    reading.warn_of_loss(records[absent], "absent, for a blank count")
    for role, mask in blank.items():
        if policy == "zero" and mask.any():
            records = records.assign(**{role: records[role].mask(mask, 0)})
            rows = row_list(records["row"][mask])
            reading.remarks.append(f"Blank {role} are read as 0, in {rows}")
        elif policy == "error":
            reading.refuse_rows(
                records[mask & ~absent],
                lambda _: f"{role} is blank",  # noqa: B023
                'a blank is not zero: fill it in, or set blank_counts = "zero" or "absent"',
            )
    return records[~absent]


def _unreadable(role: str, text: str) -> str:
    if text == MERGED:
        return f"{role} is merged with the cell above"
    if text == "#UNCALCULATED":
        return f"{role} is {text!r}, a formula with no saved value; open the workbook and save it"
    found = f"{role} is {quote(text)}"
    if role == "default_flag":
        return f"{found}, which is none of 0/1, Y/N and true/false (default_values lists others)"
    if is_money(text):
        return f"{found}, which is a money amount or a scaled figure, not a count"
    if numbers.is_number(text) and not text.endswith("%"):
        return f"{found}, whose mark is unclear"
    return f"{found}, which is not a {'count' if role in COUNTS else 'number'}"


def _check(records: pd.DataFrame, role: str, findings: Findings) -> pd.Series:
    """Note what is wrong with a measure, and return it with NaN in those places."""
    values, texts = records[role], records[f"{role}_text"]
    unread = records["graded"] & values.isna()
    if unread.any():
        unread &= ~each(texts, numbers.is_blank)
        unclear = any(re.fullmatch(r"[\d.,]+", text) for text in distinct(texts[unread]))
        findings.refuse_rows(
            records.assign(text=texts)[unread],
            lambda record: _unreadable(role, record.text),
            numbers.ASK_FOR_MARK if unclear and role in COUNTS else "",
        )
    faults = {"which is negative": values < 0}
    if role in COUNTS:
        faults["but a count is a whole number, not an amount or a rate"] = values % 1 > 0
        faults[f"past the limit of {limits.COUNT:,}; is it a money amount?"] = values > limits.COUNT
    for fault, mask in faults.items():
        if mask.any():
            wrong = records["graded"] & mask & values.notna()
            findings.refuse_rows(
                records.assign(text=texts)[wrong],
                lambda record: f"{role} is {quote(record.text)}, {fault}",  # noqa: B023
            )
            values = values.mask(wrong)
    return values


def check_measures(records: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Check the graded records' measures. One that is wrong becomes NaN."""
    records = _blanks(records, reading)
    records = records.assign(**{role: _check(records, role, reading) for role in _roles(records)})
    if "defaults" in records:
        reading.refuse_rows(
            records[records["graded"] & (records["defaults"] > records["obligors"])],
            lambda r: f"more defaults ({r.defaults:,.0f}) than obligors ({r.obligors:,.0f})",
            "obligors are those performing at the start of the year, its defaulters included",
        )
    return records
