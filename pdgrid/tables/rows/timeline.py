"""Put the rows of a rating history in order: by obligor and date, with one rating a date."""

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from pdgrid.tables.problems import SHOWN, Findings, counted, listing, row_list
from pdgrid.tables.values.texts import quote


def _order(records: pd.DataFrame) -> NDArray[np.intp]:
    """By obligor and time. A default comes last on its date, so that it is the one that stands."""
    time = records["time"].to_numpy()
    key = records["obligor"].to_numpy(np.int64) * (int(time.max()) + 1) + time
    return np.argsort(2 * key + records["in_default"].to_numpy())


def _same(records: pd.DataFrame, column: str) -> NDArray[np.bool_]:
    """Whether each record but the first has the value of the one before."""
    values = records[column]
    codes = (values.cat.codes if values.dtype == "category" else values).to_numpy()
    return np.asarray(codes[1:] == codes[:-1])


def _by_portfolio(records: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """An identifier in two portfolios is an obligor that moves, unless most are in both at once."""
    moves = _same(records, "obligor") & ~_same(records, "portfolio")
    if not moves.any():
        return records
    obligor = records["obligor"].to_numpy()[1:]
    shared, changes = np.unique(obligor[moves], return_counts=True)
    in_both = np.union1d(shared[changes > 1], obligor[moves & _same(records, "time")])
    apart = 2 * len(in_both) >= len(shared)
    findings.warnings.append(
        f"{counted(len(shared), 'identifier')} in several portfolios: each was taken for "
        + (
            "another obligor in each"
            if apart
            else "one obligor, in its portfolio at the year's start"
        )
    )
    if not apart:
        return records
    portfolio = records["portfolio"].cat.codes.to_numpy(np.int64)
    pairs = portfolio * (int(obligor.max()) + 1) + records["obligor"].to_numpy()
    records = records.assign(obligor=pd.factorize(pairs)[0].astype(np.int32))
    return records.take(_order(records))


def in_order(
    records: pd.DataFrame, names: pa.Array, unused: list[str], findings: Findings
) -> pd.DataFrame:
    """Sort records that have `obligor`, `time` and `in_default`. `name` indexes `names`."""
    records = _by_portfolio(records.take(_order(records)), findings)
    twins = _same(records, "obligor") & _same(records, "time")
    if not twins.any():
        return records
    kept = np.flatnonzero(np.append(~twins, True))
    lasts = np.unique(np.searchsorted(kept, np.flatnonzero(twins & ~_same(records, "grade"))))
    lasts = lasts[~records["in_default"].to_numpy()[kept[lasts]]]
    lines = []
    for last in lasts[:SHOWN]:
        rows = records.iloc[kept[last - 1] + 1 if last else 0 : kept[last] + 1]
        lines.append(
            f"{row_list(rows['row'])}: obligor {quote(names[rows['name'].iloc[0]].as_py())} has "
            f"the "
            f"ratings {' and '.join(map(quote, sorted(set(rows['grade']))))} on one date"
        )
    if len(lasts) > SHOWN:
        lines.append(f"and {len(lasts) - SHOWN:,} more of this kind")
    advice = "keep the one that held at the end of that day"
    if unused:
        advice += f"; if {listing(map(repr, unused))} tells them apart, name it as the portfolio"
    findings.refuse(lines, advice)
    return records.take(kept)
