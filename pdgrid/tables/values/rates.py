"""Defaults from a default rate, where the rate's rounding leaves exactly one whole count."""

from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdgrid.tables.options import ReadOptions
from pdgrid.tables.reading import Reading
from pdgrid.tables.values import numbers
from pdgrid.tables.values.text_columns import distinct, each
from pdgrid.tables.values.texts import quote

UNITS = {"fraction": 1.0, "percent": 1e-2, "bp": 1e-4}
ASK_FOR_UNIT = 'set rate_unit = "percent", rate_unit = "fraction" or rate_unit = "bp"'
ZEROS = "`dropped_zeros` says whether 0.5 beside 1.23 stands for 0.50"
Floats = NDArray[np.float64]


def _parse(text: str, options: ReadOptions) -> Decimal | None:
    """A rate is below 1,000 unless it is in basis points, so its one mark is the decimal mark."""
    last = "," if text.rfind(",") > text.rfind(".") else "."
    mark = options.decimal if options.rate_unit == "bp" else None
    return numbers.parse(numbers.without_percent(text), mark or last)


def rate_values(texts: pd.Series, options: ReadOptions) -> Floats:
    """The rates as written, or NaN."""
    return each(texts, lambda text: _parse(text, options), np.float64)


def written_rates(texts: Iterable[str], options: ReadOptions) -> dict[str, Decimal]:
    """Those that are numbers, with the digits that they show."""
    return {text: rate for text in texts if (rate := _parse(text, options)) is not None}


def last_place(rate: Decimal) -> int:
    """-2 for 1.25, and 0 for a whole number."""
    return min(int(rate.as_tuple().exponent), 0)


def _steps(texts: pd.Series, options: ReadOptions) -> tuple[Floats, Floats]:
    """The unit of each rate's last digit: as `dropped_zeros` has it, and as the cell shows it.

    Spreadsheets drop trailing zeros, so 0.5 beside 1.23 stands for 0.50. But 12.3 beside 1.23 may
    be rounded to three figures, so no rate gets more figures than the longest has.
    """
    rates = written_rates(distinct(texts), options)
    shown = {text: last_place(rate) for text, rate in rates.items()}
    padded, finest = dict(shown), min(shown.values(), default=0)
    figures = max((len(rate.as_tuple().digits) for rate in rates.values()), default=0)
    for text, rate in rates.items() if options.dropped_zeros else ():
        by_figures = rate.adjusted() + 1 - figures if rate else finest
        padded[text] = min(shown[text], max(finest, by_figures))
    # The one rate that can be no number here is that of a grade with no obligors.
    return (
        each(texts, lambda text: 10.0 ** padded.get(text, 0), np.float64),
        each(texts, lambda text: 10.0 ** shown.get(text, 0), np.float64),
    )


def _whole_counts(obligors: Floats, rate: Floats, step: Floats) -> tuple[Floats, Floats]:
    """The least and the most defaults that round to the rate."""
    slack = step / 2 + 1e-12 * rate
    least, most = np.ceil((rate - slack) * obligors), np.floor((rate + slack) * obligors)
    return np.maximum(least, 0), np.minimum(most, obligors)


def counts_behind(
    texts: pd.Series, obligors: Floats, unit: str, options: ReadOptions
) -> tuple[Floats, Floats]:
    """The least and the most of each row's obligors that its rate may stand for."""
    scale = np.where(each(texts, lambda text: text.endswith("%")), 1e-2, UNITS[unit])
    rate = np.where(obligors == 0, 0, rate_values(texts, options) * scale)
    likely, shown = _steps(texts, options)
    least, most = _whole_counts(obligors, rate, likely * scale)
    own_least, own_most = _whole_counts(obligors, rate, shown * scale)
    return np.where(least <= most, least, own_least), np.where(least <= most, most, own_most)


def disagreeing(texts: pd.Series, rates: Floats, options: ReadOptions) -> NDArray[np.bool_]:
    """The cells that are not `rates`, rounded or cut off, in the unit that fits most of them."""
    written = rate_values(texts, options)
    signed, step = each(texts, lambda text: text.endswith("%")), _steps(texts, options)[1]
    # A bare 0 beside 1.25 is no rate that is rounded to a whole number.
    step = np.where(written == 0, step[written > 0].max(initial=0) or step, step)
    gaps = (rates / np.where(signed, 1e-2, unit) - written for unit in UNITS.values())
    slack = 1e-6 * written + 1e-12
    return min(((gap < -step / 2 - slack) | (gap > step + slack) for gap in gaps), key=np.sum)


def default_bounds(records: pd.DataFrame, unit: str, options: ReadOptions) -> tuple[Floats, Floats]:
    texts, obligors = records["default_rate_text"], records["obligors"].to_numpy()
    least, most = counts_behind(texts, obligors, unit, options)
    return np.nan_to_num(least), np.nan_to_num(most)  # A blank that is read as zero.


def defaults_from_rates(records: pd.DataFrame, unit: str | None, reading: Reading) -> pd.Series:
    """The defaults of records that have both `obligors` and `default_rate`; NaN on a problem."""
    if unit is None or records.empty:
        return pd.Series(np.nan, records.index)
    least, most = default_bounds(records, unit, reading.options)
    records = records.assign(least=least, most=most)

    def given(record: Any) -> str:
        return f"{quote(record.default_rate_text)} ({unit}) of {record.obligors:,.0f} obligors"

    reading.refuse_rows(
        records[least > most],
        lambda record: f"{given(record)} gives no whole number of defaults",
        f"give the defaults themselves; if the unit is wrong, {ASK_FOR_UNIT}",
    )
    reading.refuse_rows(
        records[least < most],
        lambda r: f"{given(r)} may be anything from {r.least:,.0f} to {r.most:,.0f} defaults",
        f"give the defaults themselves, or the rate with more digits; {ZEROS}",
    )
    header = reading.names[reading.group["default_rate"]]
    reading.remarks.append(f"Defaults are worked out from the rates in {header!r} ({unit})")
    return records["least"].where(least == most)
