"""The text of one cell, and columns of such text.

Every format is first turned into text, so that one set of rules reads them all. A column is a
categorical series: a rule runs once for each distinct text, however many rows there are.
"""

import datetime
import re
import unicodedata
from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike, NDArray

# Both marks are Unicode noncharacters, which no user's text holds.
TYPED = "\ufdd0"
"""Precedes a fraction that the file stores as a number: its point cannot separate thousands."""
MERGED = "\ufdd1"
"""Stands in a workbook's cell that is merged with the one above."""

_INVISIBLE = dict.fromkeys(map(ord, "\x00\x1a\xad\u200b\u200e\u200f\u2060\ufeff"))
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_PLAIN = _INVISIBLE | _FULL_WIDTH
_DASHES = dict.fromkeys([*range(0x2010, 0x2016), 0x2212, 0xFE63], "-")
_QUOTED = re.compile(r'=?"([^"]*)"')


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


def clean(text: str) -> str:
    """Drop padding and invisible characters, and spell each accent and space in one way."""
    if text.isascii() and (text.isalnum() or text.replace("-", "").isalnum()):
        return text
    text = " ".join(unicodedata.normalize("NFC", text).translate(_PLAIN).split())
    quoted = _QUOTED.fullmatch(text)
    return quoted[1].strip() if quoted else text


def plain_dashes(text: str) -> str:
    return text.translate(_DASHES)


def label(text: str) -> str:
    """A cell as a name, or as a message quotes it."""
    return clean(text).removeprefix(TYPED).replace(MERGED, "")


def grade_label(text: str) -> str:
    """A grade's name: `AA -` with any dash is `AA-`, and `3.0` is `3`."""
    text = re.sub(r" (?=[+-]$)", "", plain_dashes(label(text)))
    return re.sub(r"^(\d+)\.0$", r"\1", text)


def quote(text: str) -> str:
    """A cell in quotes, cut to a length that suits a message."""
    text = label(text)
    return repr(text if len(text) <= 70 else text[:67] + "...")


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


@lru_cache(maxsize=8192)
def fold(text: str) -> str:
    """A header as `columns` is matched with it."""
    return label(text).casefold()


def compact(text: str) -> str:
    text = re.sub(r"[\u00b9\u00b2\u00b3]|(?<=[a-z])\.\d$", "", text.casefold())
    text = unicodedata.normalize("NFKD", text).replace("#", "number").replace("%", "percent")
    return "".join(filter(str.isalnum, text))
