"""Whether a row is a default: by a flag, or by a status word that `default_values` lists."""

import json
import math
import re
from difflib import get_close_matches

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import Findings, listing
from pdgrid.tables.values.numbers import is_blank, is_not_available, is_number, to_float
from pdgrid.tables.values.texts import distinct, each, fold, grade_label, quote

_FLAGS = dict.fromkeys(("y", "yes", "t", "true", "ja", "wahr"), 1.0)
_FLAGS |= dict.fromkeys(("n", "no", "f", "false", "nein", "falsch"), 0.0)
_DEFAULT = re.compile(
    r"default|d[eé]faut|ausfall|ausgefallen|charge[d _-]*off|chgoff|writ(?:ten|e)[ _-]?off|bankrupt"
    r"|insolven|foreclos|non[ _-]?performing|\b(?:bad|loss|npl|npe)\b",
    re.IGNORECASE,
)
_DENIED = re.compile(
    r"(?:\b(?:non?|not|never|kein|nicht)|cured?)[ _-]*(?:in |from )?(?:d[eé]f|aus)", re.I
)


def flag_value(text: str) -> float:
    """1 for a default, 0 for none, and NaN for what is no flag."""
    number = to_float(text, "," if "," in text else ".") if text[:1] in ("0", "1") else math.nan
    return number if number in (0, 1) else _FLAGS.get(text.casefold(), math.nan)


def is_flag(text: str) -> bool:
    return not math.isnan(flag_value(text))


def speaks_of_default(text: str) -> bool:
    return bool(_DEFAULT.search(text)) and not _DENIED.search(text)


def _words(texts: pd.Series) -> list[str]:
    return [text for text in distinct(texts) if not is_blank(text) and not is_not_available(text)]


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


def _ask_for_values(words: list[str], header: str, findings: Findings) -> None:
    likely = [word for word in words if speaks_of_default(word)][:12]
    findings.stop(
        f"{header!r} holds {listing(map(quote, words), 12)}, which are no default flags",
        "say which of them mean default, as in default_values = "
        f"{json.dumps(likely or ['...'], ensure_ascii=False)}"
        + ("" if likely else ", or set columns.default_flag = false if none can"),
    )


def _statuses(words: list[str], header: str, options: ReadOptions, findings: Findings) -> list[str]:
    """Give the words that mean default. `performing_values`, if set, must list all the others."""
    performing = set(map(fold, options.performing_values))
    listed = [w for w in words if options.means_default(w) and fold(w) not in performing]
    others = {word.casefold(): word for word in words if word not in listed}
    findings.declare("performing_values", others.values())
    if options.strict or performing:
        findings.refuse(
            [f"{header!r} holds {quote(w)}" for w in others.values() if fold(w) not in performing],
            "add it to default_values if it means default, or else to performing_values",
        )
        return listed
    found = {grade_label(word).casefold() for word in listed}
    for value in options.default_values:
        near = get_close_matches(value.casefold(), others, 1, 0.85)
        if near and grade_label(value).casefold() not in found and not _DENIED.search(near[0]):
            findings.refuse(
                [f"default_values: {header!r} has no {value!r}"],
                f"did you mean {others[near[0]]!r}?",
            )
    findings.remarks.append(
        f"Defaults in {header!r}: {listing(listed, 12) or 'none'}. "
        f"No defaults: {listing(others.values(), 12) or 'none'}"
    )
    if not listed:
        findings.warnings.append(f"nothing in {header!r} is in default_values, so no row defaults")
    if missed := [word for word in others.values() if speaks_of_default(word)]:
        findings.warnings.append(
            f"{listing(map(quote, missed))} in {header!r} is not in default_values, and counts as "
            "no default"
        )
    return listed


def read_flags(
    texts: pd.Series, header: str, options: ReadOptions, findings: Findings
) -> NDArray[np.float64]:
    """1 for a default, 0 for none, and NaN for a cell that says neither."""
    words = _words(texts)
    if lists_statuses(texts, options):
        listed = _statuses(words, header, options, findings)
        values = {word: word in listed for word in words}
        return each(texts, lambda text: values.get(text, math.nan), np.float64)
    strange = [word for word in words if not is_flag(word) and not is_number(word)]
    if 2 * len(strange) > len(words):
        _ask_for_values(words, header, findings)
    return each(texts, flag_value, np.float64)
