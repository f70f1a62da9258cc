"""Whether a row is a default: by a flag, or by a status word that `default_values` lists."""

import math

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdgrid.tables.checks.statuses import ask_for_values, check_statuses
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.reading import Reading
from pdgrid.tables.values.numbers import is_missing, is_number, to_float
from pdgrid.tables.values.text_columns import distinct, each
from pdgrid.tables.values.texts import fold, quote

_FLAGS = dict.fromkeys(("y", "yes", "t", "true", "ja", "wahr"), 1.0)
_FLAGS |= dict.fromkeys(("n", "no", "f", "false", "nein", "falsch"), 0.0)


def flag_value(text: str) -> float:
    """1 for a default, 0 for none, and NaN for what is no flag."""
    number = to_float(text, "," if "," in text else ".") if text[:1] in ("0", "1") else math.nan
    return number if number in (0, 1) else _FLAGS.get(text.casefold(), math.nan)


def is_flag(text: str) -> bool:
    return not math.isnan(flag_value(text))


def _words(texts: pd.Series) -> list[str]:
    return [text for text in distinct(texts) if not is_missing(text)]


def lists_statuses(texts: pd.Series, options: ReadOptions) -> bool:
    """Whether `default_values` is about this column. It may be about the ratings instead."""
    words = _words(texts)
    listed = any(map(options.means_default, words))
    told = options.default_values or options.performing_values
    return bool(told) and (listed or not all(map(is_flag, words)))


def for_ratings(texts: pd.Series, options: ReadOptions) -> ReadOptions:
    """The options without those `default_values` that are about the status words alone."""
    if not lists_statuses(texts, options):
        return options
    taken = options.named_grades() if options.strict else {*options.named_grades(), *_words(texts)}
    others = [
        v for v in options.default_values if v.casefold() not in set(map(str.casefold, taken))
    ]
    return options.model_copy(update={"default_values": others})


def _statuses(words: list[str], header: str, reading: Reading) -> list[str]:
    """Give the words that mean default. `performing_values`, if set, must list all the others."""
    performing = set(map(fold, reading.options.performing_values))
    listed = [w for w in words if reading.options.means_default(w) and fold(w) not in performing]
    others = {word.casefold(): word for word in words if word not in listed}
    reading.declare("performing_values", others.values())
    if reading.strict or performing:
        reading.refuse(
            [f"{header!r} holds {quote(w)}" for w in others.values() if fold(w) not in performing],
            "add it to default_values if it means default, or else to performing_values",
        )
        return listed
    check_statuses(listed, others, header, reading)
    return listed


def read_flags(texts: pd.Series, header: str, reading: Reading) -> NDArray[np.float64]:
    """1 for a default, 0 for none, and NaN for a cell that says neither."""
    words = _words(texts)
    if lists_statuses(texts, reading.options):
        listed = _statuses(words, header, reading)
        values = {word: word in listed for word in words}
        return each(texts, lambda text: values.get(text, math.nan), np.float64)
    strange = [word for word in words if not is_flag(word) and not is_number(word)]
    if 2 * len(strange) > len(words):
        ask_for_values(words, header, reading)
    return each(texts, flag_value, np.float64)
