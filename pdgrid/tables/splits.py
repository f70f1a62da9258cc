"""The counts split further than by grade: by someone else's PD, and by where obligors end."""

import numpy as np
import pandas as pd

from pdgrid.tables.book import DEFAULTED, LEFT
from pdgrid.tables.checks.row_keys import KEYS
from pdgrid.tables.values.text_columns import column_of

Scales = dict[str, list[str]]


def with_end_labels(records: pd.DataFrame) -> pd.DataFrame:
    """Add a record that is not `counted` for each grade that obligors only end in.

    Such a grade is merged and ordered with the others.
    """
    records = records if "counted" in records else records.assign(counted=True)
    if "to" not in records:
        return records
    ends = records[~records["to"].isin([DEFAULTED, LEFT])].drop_duplicates(["portfolio", "to"])
    ends = ends.assign(grade=ends["to"], counted=False)
    both = pd.concat([records, ends], ignore_index=True)
    both = both[both["counted"] | ~both.duplicated(["portfolio", "grade"])]
    return both.assign(grade=column_of(both["grade"].tolist(), np.arange(len(both))))


def _summed(records: pd.DataFrame, key: str, values: list[str], scales: Scales) -> pd.DataFrame:
    """Sums by portfolio, year, grade and `key`, sorted by those with the grades best first."""
    rows = records[records["obligors"] > 0]
    sums = rows.groupby([*KEYS, key], observed=True, sort=False)[values].sum().reset_index()
    whole = dict.fromkeys({"year", "obligors", "defaults"}.intersection(sums), np.int64)
    labels = ["grade", "to"] if key == "to" else ["grade"]
    sums = sums.astype(whole | dict.fromkeys(["portfolio", *labels], object))
    places = pd.MultiIndex.from_tuples(
        [(name, label) for name in sorted(scales) for label in (*scales[name], DEFAULTED, LEFT)]
    )
    order = sums[["portfolio", "year", "grade", key]].assign(
        **{c: places.get_indexer(pd.MultiIndex.from_frame(sums[["portfolio", c]])) for c in labels}
    )
    return sums.loc[order.sort_values(list(order)).index].reset_index(drop=True)


def scores(records: pd.DataFrame, scales: Scales) -> pd.DataFrame | None:
    if "pd" not in records:
        return None
    values = [name for name in ("obligors", "defaults", "ead") if name in records]
    return _summed(records, "pd", values, scales)


def transitions(
    records: pd.DataFrame, merged: dict[str, str], scales: Scales
) -> pd.DataFrame | None:
    """`merged` gives the grade that each label in the file is merged into."""
    if "to" not in records:
        return None
    ends = records["to"].astype(object)
    moves = _summed(records.assign(to=ends.map(merged).fillna(ends)), "to", ["obligors"], scales)
    return moves.rename(columns={"grade": "from", "obligors": "count"})
