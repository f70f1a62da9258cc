"""Columns of text. Each is categorical, so a rule runs once for each distinct text."""

import datetime
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike, NDArray

from pdgrid.tables.values.texts import TYPED


def render(value: Any) -> str:
    """The text of a value from a workbook, a Parquet file or a DataFrame."""
    if isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating | Decimal):
        whole = abs(float(value)) < 1e18 and value == int(value)
        return str(int(value)) if whole else TYPED + str(value)
    if isinstance(value, datetime.datetime) and value.time() != datetime.time():
        return value.isoformat(" ")
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    return str(value)


def column_of(texts: list[str], codes: NDArray[Any]) -> pd.Categorical:
    """The column whose row i holds `texts[codes[i]]`. The texts may repeat."""
    merged, distinct = pd.factorize(np.array(texts, object))
    return pd.Categorical.from_codes(
        merged.astype(np.int32)[codes], pd.Index(distinct, dtype=object), validate=False
    )


def constant(text: str, rows: int) -> pd.Categorical:
    return column_of([text], np.zeros(rows, np.int8))


def recode(column: pd.Series, rule: Callable[[str], str]) -> pd.Categorical:
    """Rewrite each text of a column."""
    return column_of([rule(text) for text in column.cat.categories], column.cat.codes.to_numpy())


def each(column: pd.Series, rule: Callable[[str], Any], dtype: DTypeLike = bool) -> NDArray[Any]:
    """Apply a rule to each row of a column."""
    answers = np.array([rule(text) for text in column.cat.categories], dtype)
    return answers[column.cat.codes.to_numpy()]


def distinct(column: pd.Series) -> list[str]:
    """The texts that a column holds, sorted."""
    return sorted(column.cat.categories[pd.unique(column.cat.codes.to_numpy())])
