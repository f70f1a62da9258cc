"""What a table's figures are: their units, their rounding, and whether they are counts."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from pdgrid.tables.checks import row_keys
from pdgrid.tables.checks.agreement import conflicts, of_role
from pdgrid.tables.grades.scales import agency_position, is_agency_only
from pdgrid.tables.layout import COUNTS
from pdgrid.tables.proposal.names import (
    is_money,
    is_survivors,
    may_be_flag,
    may_be_money,
    may_be_survivors,
    rate_unit,
    stated_unit,
)
from pdgrid.tables.reading import Reading
from pdgrid.tables.values.rates import (
    ASK_FOR_UNIT,
    UNITS,
    default_bounds,
    last_place,
    written_rates,
)
from pdgrid.tables.values.text_columns import distinct, each
from pdgrid.tables.values.texts import compact, quote

_LARGE_FOR_A_COUNT = 10**6
_LIKELY_RATE = 0.2
"""A column with no unit is not taken for fractions if more of its obligors would default."""


def is_sum(rows: list[list[str]], whole: int, part: int, defaults: int) -> bool:
    """Whether, at the top of a table, one column is another plus some defaults."""
    cells = ([re.sub(r"[ ,.'](?=\d{3})", "", r[i]) for i in (whole, part, defaults)] for r in rows)
    figures = [list(map(float, row)) for row in cells if all(map(str.isdecimal, row))]
    return any(d for _, _, d in figures) and all(n == s + d for n, s, d in figures)


def are_survivors(records: pd.DataFrame, reading: Reading) -> bool:
    """Whether the column that was taken for the obligors leaves out those that default.

    The job or a plain name decides, then a column of rates, then one of totals.
    """
    group, mapped = reading.group, reading.options.columns
    name = reading.names[group["obligors"]]
    if "survivors" in group or mapped.get("survivors") is False:
        return False
    if mapped.get("survivors") or (is_survivors(name) and not mapped.get("obligors")):
        return True
    if not records["defaults"].any():
        return False
    rate, as_whole = conflicts(records, records["obligors"], reading)
    _, as_part = conflicts(records, records["obligors"] + records["defaults"], reading)
    if as_part.any() and not as_whole.any():
        return False
    body, pair = reading.top_rows, (group["obligors"], group["defaults"])
    shown_by = [reading.names[i] for i in reading.layout.unused_columns if is_sum(body, i, *pair)]
    if as_whole.any() and not as_part.any():
        shown_by = [of_role(reading.layout, "stated_rate")[rate]]
    if shown_by:
        reading.warn(
            f"{shown_by[0]!r} shows that {name!r} leaves out those that default, so they were "
            "added to it; if it holds them, set columns.survivors = false"
        )
    elif may_be_survivors(name) and not mapped.get("obligors"):
        line = f"{name!r} may count the obligors at the start of the year, or those that survive it"
        advice = (
            f"set columns.survivors = {name!r} if it leaves out the year's defaults, and "
            f"columns.obligors = {name!r} if it holds them"
        )
        if re.search(r"performing.", compact(name)):
            reading.warn(f"{line}, and was taken for the former; {advice}")
        else:
            reading.refuse([line], advice)
    return bool(shown_by)


def propose_zeros(texts: Iterable[str], reading: Reading) -> None:
    """Rates that show a trailing zero have dropped none, unless it is that of 0.0 or 5.0."""
    if reading.options.dropped_zeros is not None:
        return
    rates = written_rates(texts, reading.options).values()
    finest = min(map(last_place, rates), default=0)
    padded = [last_place(rate) for rate in rates if rate.as_tuple().digits[-1] == 0]
    kept = any(place < -1 or place == finest == -1 for place in padded)
    reading.propose(dropped_zeros=not kept)


def unit_of_rates(records: pd.DataFrame, reading: Reading) -> str | None:
    """The unit that the cells, the header or a title name, or the one that gives whole counts."""
    header, rate = reading.names[reading.group["default_rate"]], records["default_rate"]
    title = "" if reading.unused or reading.layout.optional else stated_unit(reading.layout.titles)
    texts = distinct(records["default_rate_text"][rate > 0])
    if texts and all(text.endswith("%") for text in texts):
        return "percent"
    if not texts:
        return rate_unit(header) or "percent"
    named = rate_unit(header) or rate_unit(title)
    # A workbook shows 0.012 as 1.2%, so a header's percent sign may speak of the display only.
    if named and not (reading.grid.is_sheet and named == "percent" and rate.max() <= 1):
        return named
    fits = [
        unit
        for unit in ("fraction", "percent")
        if rate.max() * UNITS[unit] <= 1
        and np.less_equal(*default_bounds(records, unit, reading.options)).all()
    ]
    pooled = (rate * records["obligors"]).sum() / max(records["obligors"].sum(), 1)
    if not fits:
        return named or ("percent" if rate.max() > 1 else "fraction")
    if len(fits) == 2 or (fits == ["fraction"] and pooled > _LIKELY_RATE):
        reading.refuse([f"the rates in {header!r} may be fractions or percentages"], ASK_FOR_UNIT)
        return None
    if fits[0] != named:
        reading.warn(
            f"the rates in {header!r} were read in the unit {fits[0]!r}, which gives whole "
            "counts; set `rate_unit` to confirm"
        )
    return fits[0]


def check_pd_unit(records: pd.DataFrame, name: str, reading: Reading) -> None:
    """Refuse PDs that were taken for fractions, or for percentages, and may be the other."""
    pds, unit, obligors = records["pd"], rate_unit(name), records["obligors"]
    expected, seen = (pds * obligors).sum(), records["defaults"].sum(skipna=False)
    ask = 'set pd_unit = "percent" or pd_unit = "fraction"'
    line = f"the PDs in {name!r} look like percentages: as fractions "
    too_many = f"{line}they expect {expected:,.0f} defaults, and there are {seen:,.0f}"
    best = each(records["grade"], lambda g: is_agency_only(g) and agency_position(g) in range(4))
    high = not unit and expected > 0.05 * obligors.sum()
    # A workbook shows 0.012 as 1.2%, so a header's percent sign may speak of the display only.
    if reading.grid.is_sheet and unit == "percent" and pds.max() <= 0.01:
        reading.refuse([f"the PDs in {name!r} may be stored as fractions or percentages"], ask)
    elif high and expected > 25 * (seen + 1):
        reading.refuse([too_many], ask)
    elif not unit and best.any() and pds[best].min() >= 0.01 and pds[best].max() >= 0.02:
        grade = records["grade"][best].iloc[pds[best].argmax()]
        line += f"they give {grade} a PD of {pds[best].max():.0%}"
        if pds[best].max() >= 0.1:
            reading.refuse([line], ask)
        else:  # a stressed book may truly have these
            reading.warn(f"{line}; {ask}")
    elif high and expected > 5 * (seen + 1):
        reading.warn(f"{too_many}; {ask}")


def check_units(records: pd.DataFrame, reading: Reading) -> None:
    """A unit in a title must belong to some column, and a count has none."""
    before = len(reading.problems)
    _check_not_money(records, reading)
    title = stated_unit(reading.layout.titles)
    explained = reading.unused or reading.layout.optional or len(reading.problems) > before
    if re.search("%|per ?cent", title, re.IGNORECASE):
        explained = explained or "default_rate" in reading.headers
    if title and not explained and not any(map(reading.named, COUNTS)):
        reading.refuse(
            [f"the title says {quote(title)}, but every column of figures was taken for a count"],
            "give whole counts; name a column of rates with columns.default_rate, or confirm "
            "counts with columns.obligors",
        )


def _check_not_money(records: pd.DataFrame, reading: Reading) -> None:
    """Refuse counts that the header, a title or their size shows to be amounts."""
    for role, column in reading.group.items():
        name = reading.names[column] if role in COUNTS else ""
        confirm = f"if it does hold counts, say so with columns.{role}"
        if is_money(name):
            line = f"the column {name!r} looks like a money amount or a scaled figure, not a count"
            if reading.named(role):
                reading.warn(line)
            else:
                reading.refuse([line], confirm)
        elif name and may_be_money(name) and not reading.named(role):
            largest = records[role][records["graded"]].max()
            signs = [f"the title says {quote(t)}" for t in reading.layout.titles if is_money(t)]
            if largest >= _LARGE_FOR_A_COUNT:
                signs.append(f"it reaches {largest:,.0f}")
            if signs:
                reading.refuse([f"the column {name!r} may be a money amount: {signs[0]}"], confirm)
            else:
                reading.warn(
                    f"the column {name!r} was read as a number of {role}, not as a money amount; "
                    f"columns.{role} confirms it"
                )


def refuse_flags(records: pd.DataFrame, reading: Reading) -> bool:
    """Refuse a frequency table, whose `defaults` of 0 or 1 says which obligors a row counts."""
    name = reading.headers.get("defaults", "")
    if not name or reading.named("defaults") or records["defaults"].max() != 1:
        return False
    paired = (
        reading.options.duplicates == "error"
        and not records.duplicated([*row_keys.KEYS, "defaults"]).any()
    )
    if not (may_be_flag(name) or paired) or not records.duplicated(row_keys.KEYS).any():
        return False
    if not may_be_flag(name) and reading.unused:
        return False
    reading.refuse(
        [f"{name!r} looks like a flag, with the defaulted and the others counted in two rows"],
        f"if it is, set columns.default_flag = {name!r}; if it is a count in duplicate rows, say "
        "so with columns.defaults",
    )
    return True
