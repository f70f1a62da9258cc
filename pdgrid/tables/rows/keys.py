"""The keys of each row as text: filled down, joined, and told from those of totals."""

from functools import partial

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from pdgrid.tables import limits
from pdgrid.tables.layout import TableLayout
from pdgrid.tables.options import ReadOptions, Summary
from pdgrid.tables.reading import Reading
from pdgrid.tables.sources.columns import first_rows, group_numbers, in_portfolio
from pdgrid.tables.values.text_columns import column_of, constant, each, recode
from pdgrid.tables.values.texts import MERGED, grade_label, label

AXES: dict[Summary, int] = {"portfolio": 1, "year": 2, "grade": 4}
"""The bits of `summed`."""
Masks = dict[Summary, np.ndarray]


def fill_down(column: pd.Series, blanks_too: np.ndarray | bool = False) -> pd.Series:
    """Give a merged cell, and a blank one where `blanks_too`, the label above it."""
    gaps = (column == MERGED) | ((column == "") & blanks_too)
    return column.mask(gaps).ffill().fillna(column) if gaps.any() else column


def _joined(parts: list[pd.Series], options: ReadOptions) -> pd.Categorical:
    """One portfolio name from several columns. It is blank, or a total, if any part is."""

    def join(names: tuple[str, ...]) -> str:
        totals = (name for name in names if options.is_total("portfolio", name))
        return next(totals, " / ".join(names) if all(names) else "")

    groups = group_numbers(parts)
    names = zip(*(part.iloc[first_rows(groups)].map(label) for part in parts), strict=True)
    return column_of(list(map(join, names)), groups)


def _key_texts(cells: pd.DataFrame, layout: TableLayout, options: ReadOptions) -> pd.DataFrame:
    fill = np.full(len(cells), options.fill_down)
    for axis in AXES if options.fill_down else ():  # In a total's row, a blank key means all.
        for column in layout.keys.get(axis, ()):
            fill &= ~each(cells[column], partial(options.is_total, axis))
    texts = cells.filter(["row", "weight", "place", "pd", "ead"]).copy()
    for role, columns in layout.label_keys.items():
        parts = [cells[column] for column in columns]
        if "weight" not in cells:
            parts = [fill_down(part, fill & (role in ("portfolio", "year"))) for part in parts]
        texts[role] = parts[0] if len(parts) == 1 else _joined(parts, options)
    return texts


def _stack(
    texts: pd.DataFrame, cells: pd.DataFrame, layout: TableLayout, source: str
) -> pd.DataFrame:
    """Put the measures beside the keys, one group of a wide table below the other."""
    groups = layout.groups
    if layout.across:
        size = len(texts) * len(groups)
        limits.enforce(source, size, limits.TABLE_ROWS, "rows of counts", "split the file")
        under = column_of(list(groups), np.repeat(np.arange(len(groups)), len(texts)))
        texts = texts.iloc[np.tile(np.arange(len(texts)), len(groups))]
        texts = texts.assign(**{layout.across: under, "under": under})
    blank = constant("", len(cells))
    measures = {
        f"{role}_text": union_categoricals([cells.get(g.get(role), blank) for g in groups.values()])
        for role in dict.fromkeys(role for group in groups.values() for role in group)
    }
    return texts.assign(**measures).reset_index(drop=True)


def keyed(cells: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """A record for each row or group of cells, with its keys under their roles."""
    texts = _key_texts(cells, reading.layout, reading.options)
    records = _stack(texts, cells, reading.layout, reading.source)
    if "grade_text" in records:  # Ratings with the years across. A blank is no record.
        records = records[records["grade_text"] != ""].rename(columns={"grade_text": "grade"})
    rules = {"portfolio": label, "grade": grade_label, "end_grade": grade_label}
    return records.assign(**{r: recode(records[r], rules[r]) for r in rules if r in records})


def blanks_and_totals(records: pd.DataFrame, options: ReadOptions) -> tuple[Masks, Masks]:
    """For each key, the records in which it is blank, and those in which it is a total's label."""
    blank, said = ({axis: np.zeros(len(records), bool) for axis in AXES} for _ in range(2))
    for axis in filter(records.__contains__, AXES):
        blank[axis] = each(records[axis], lambda text: not label(text))
        said[axis] = each(records[axis], partial(options.is_total, axis))
    if said["grade"].any():
        # With no grades beside it, `all` or `Total` is its portfolio's one grade.
        graded = ~said["grade"] & ~blank["grade"]
        nameless = (said["portfolio"] | blank["portfolio"]) & graded.any()
        said["grade"] &= in_portfolio(records, graded) | nameless
    return blank, said


def summed(records: pd.DataFrame, options: ReadOptions) -> np.ndarray:
    """The keys that each record is a total over: those that say so, and then the blank ones too."""
    blank, said = blanks_and_totals(records, options)
    total = np.any(list(said.values()), axis=0)
    bits = [bit * (said[axis] | (total & blank[axis])) for axis, bit in AXES.items()]
    return np.asarray(sum(bits), np.int8)
