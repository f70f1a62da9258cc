"""Turn the records' text into numbers of obligors and defaults, and check them."""

import re

import numpy as np
import pandas as pd

from pdgrid.tables import limits
from pdgrid.tables.header.names import is_money, may_be_flag, may_be_money
from pdgrid.tables.header.roles import Layout
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import Findings, counted, row_list
from pdgrid.tables.rows.repeats import flag_value
from pdgrid.tables.values import numbers
from pdgrid.tables.values.rates import rate_values
from pdgrid.tables.values.texts import MERGED, TYPED, distinct, each, quote

_COUNTS = ("obligors", "defaults")
_MEASURES = (*_COUNTS, "default_rate", "default_flag")
_LARGE_FOR_A_COUNT = 10**6


def _roles(records: pd.DataFrame) -> list[str]:
    return [role for role in _MEASURES if f"{role}_text" in records]


def _settle_mark(
    records: pd.DataFrame, usual: str | None, options: ReadOptions, findings: Findings
) -> tuple[str, set[str]]:
    if options.decimal:
        return options.decimal, set()
    roles = [role for role in _roles(records) if role in _COUNTS]
    texts = [text for role in roles for text in distinct(records[f"{role}_text"])]
    mark, unclear = numbers.count_mark(texts, usual)
    grouped = (text for text in texts if "." in text and not text.startswith(TYPED))
    example = next((text for text in grouped if numbers.parse(text, ",")), None)
    if mark == "," and example and not unclear:
        line = f"{quote(example)} is read as {numbers.to_float(example, mark):.0f}"
        if usual == ".":
            findings.warnings.append(f'{line}, since a count is whole; decimal = "," confirms it')
        else:
            findings.remarks.append(line)
    return mark, unclear


def parse_measures(
    records: pd.DataFrame, usual_mark: str | None, options: ReadOptions, findings: Findings
) -> pd.DataFrame:
    """Add each measure as a number, which is NaN where the text is not one."""
    mark, unclear = _settle_mark(records, usual_mark, options, findings)
    values = {}
    for role in _roles(records):
        texts = records[f"{role}_text"]
        if role == "default_rate":
            values[role] = rate_values(texts, options)
        elif role == "default_flag":
            values[role] = each(texts, flag_value, np.float64)
        else:
            values[role] = each(
                texts, lambda t: np.nan if t in unclear else numbers.to_float(t, mark), np.float64
            )
    return records.assign(**values)


def _blanks(
    records: pd.DataFrame, wide: bool, options: ReadOptions, findings: Findings
) -> pd.DataFrame:
    """Apply `blank_counts` to the graded records."""
    graded, policy = records["graded"].to_numpy(), options.blank_counts

    def is_blank(text: str) -> bool:
        return numbers.is_blank(text) or (policy == "absent" and numbers.is_not_available(text))

    blank = {role: each(records[f"{role}_text"], is_blank) & graded for role in _roles(records)}
    if "default_rate" in blank:
        # No obligors have no rate, and spreadsheets show that in many ways.
        empty = (records["obligors"] == 0) & records["default_rate"].isna()
        records = records.assign(default_rate=records["default_rate"].mask(empty, 0))
        blank["default_rate"] &= ~empty.to_numpy()
    some, every = np.any(list(blank.values()), axis=0), np.all(list(blank.values()), axis=0)
    if not some.any():
        return records
    # A wide table has no other way to say that a grade did not exist in a year.
    absent = some if policy == "absent" else every & (wide and policy == "error")
    findings.leave_out(records[absent], "blank counts, taken as absent")
    for role, mask in blank.items():
        if policy == "zero" and mask.any():
            records = records.assign(**{role: records[role].mask(mask, 0)})
            rows = row_list(records["row"][mask])
            findings.remarks.append(f"Blank {role} are read as 0, in {rows}")
        elif policy == "error":
            findings.refuse_rows(
                records[mask & ~absent],
                lambda _: f"{role} is blank",  # noqa: B023
                'a blank is not zero: fill it in, or set blank_counts = "zero" or "absent"',
            )
    return records[~absent]


def _unreadable(role: str, text: str) -> str:
    if text == MERGED:
        return f"{role} is merged with the cell above"
    found = f"{role} is {quote(text)}"
    if role == "default_flag":
        return f"{found}, which is none of 0/1, Y/N and true/false"
    if is_money(text):
        return f"{found}, which is a money amount or a scaled figure, not a count"
    if numbers.is_number(text) and not text.endswith("%"):
        return f"{found}, whose mark is unclear"
    return f"{found}, which is not a {'count' if role in _COUNTS else 'number'}"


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
            numbers.ASK_FOR_MARK if unclear and role in _COUNTS else "",
        )
    faults = {"which is negative": values < 0}
    if role in _COUNTS:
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


def check_measures(
    records: pd.DataFrame, wide: bool, options: ReadOptions, findings: Findings
) -> pd.DataFrame:
    """Check the graded records' measures. One that is wrong becomes NaN."""
    records = _blanks(records, wide, options, findings)
    records = records.assign(**{role: _check(records, role, findings) for role in _roles(records)})
    if "defaults" in records:
        findings.refuse_rows(
            records[records["graded"] & (records["defaults"] > records["obligors"])],
            lambda r: f"more defaults ({r.defaults:,.0f}) than obligors ({r.obligors:,.0f})",
            "obligors are those performing at the start of the year, its defaulters included",
        )
    return records


def check_not_money(
    records: pd.DataFrame, layout: Layout, options: ReadOptions, findings: Findings
) -> None:
    """Refuse counts that the header, a title or their size shows to be amounts."""
    for role, column in next(iter(layout.groups.values())).items():
        name = layout.names[column] if role in _COUNTS else ""
        confirm = f"if it does hold counts, say so with columns.{role}"
        if is_money(name):
            line = f"the column {name!r} looks like a money amount or a scaled figure, not a count"
            if options.columns.get(role):
                findings.warnings.append(line)
            else:
                findings.refuse([line], confirm)
        elif name and may_be_money(name) and not options.columns.get(role):
            largest = records[role][records["graded"]].max()
            signs = [f"the title says {quote(title)}" for title in layout.titles if is_money(title)]
            if largest >= _LARGE_FOR_A_COUNT:
                signs.append(f"it reaches {largest:,.0f}")
            if signs:
                findings.refuse([f"the column {name!r} may be a money amount: {signs[0]}"], confirm)
            else:
                findings.warnings.append(
                    f"the column {name!r} was read as a number of {role}, not as a money amount; "
                    f"columns.{role} confirms it"
                )


def check_not_flags(
    records: pd.DataFrame, layout: Layout, options: ReadOptions, findings: Findings
) -> None:
    """Refuse a frequency table, whose `default` of 0 or 1 says which obligors a row counts."""
    name = layout.described().get("defaults", "")
    if not may_be_flag(name) or options.columns.get("defaults") or records["defaults"].max() != 1:
        return
    if records.duplicated(["portfolio", "year", "grade"]).any():
        findings.refuse(
            [f"{name!r} looks like a flag, with the defaulted and the others counted in two rows"],
            "give obligors and defaults in two columns; if it is a count, say so with "
            "columns.defaults",
        )


def count_flags(
    records: pd.DataFrame, layout: Layout, options: ReadOptions, findings: Findings
) -> pd.DataFrame:
    """The obligors and defaults of records that each stand for `weight` equal rows."""
    name = layout.names[layout.groups[""]["default_flag"]]
    obligors = records["weight"].astype(float).where(records["summed"] == 0)
    keys = [records[key] for key in ("portfolio", "year", "grade")]
    largest = obligors.groupby(keys, observed=True).sum().max()
    if largest <= 1 and not options.columns.get("default_flag") and "flag" not in name.casefold():
        findings.refuse(
            ["no column of obligors, and no grade has more than one row in a year"],
            f"name it with columns.obligors, or set columns.default_flag = {name!r} if each row "
            "is one obligor",
        )
    if "obligor_id" not in layout.keys:
        findings.warnings.append(
            f"each of {counted(int(obligors.sum()), 'row')} was counted as one obligor; without "
            "an obligor_id column, repeats cannot be found"
        )
    for unused in layout.unused:
        if re.fullmatch(r"weights?|freq(uency)?", unused, re.IGNORECASE):
            findings.warnings.append(f"{unused!r} is not used: each row counts as one obligor")
    for role in ("year", "grade"):
        if role not in layout.keys and role not in options.columns and layout.unused:
            findings.warnings.append(
                f"no column was taken for the {role}, so all {role}s are pooled; "
                f"name one with columns.{role}, or set it to false"
            )
    return records.assign(obligors=obligors, defaults=obligors * records["default_flag"])
