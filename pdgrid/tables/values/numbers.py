"""Numbers as people spell them: `1,730`, `1.730`, `1 730`, `12.0`, `0,25`, `1.2E+03`."""

import math
import re
from decimal import Decimal

from pdgrid.tables.values.texts import TYPED, plain_dashes

MARKS = (".", ",")
ASK_FOR_MARK = 'set decimal = "." or decimal = "," to say which is the decimal mark'
_NOT_AVAILABLE = {"na", "n/a", "n.a.", "nan", "null", "none", "#n/a", "<na>", ".", ".."}


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    group = rf"[{other} '\u2019]"
    western = rf"[1-9]\d{{0,2}}(?P<group>{group})\d{{3}}(?:(?P=group)\d{{3}})*"
    indian = r"[1-9]\d?(?:,\d\d)+,\d{3}|" if other == "," else ""
    whole = rf"(?:{indian}{western}|\d+)"
    return re.compile(
        rf"[+-]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+|\d+(?:[{mark}]\d*)?[eE][+-]?\d{{1,3}})",
        re.ASCII,
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def parse(text: str, mark: str) -> Decimal | None:
    """The number that `text` spells under a decimal mark, with the digits that it shows."""
    if text.startswith(TYPED):
        text, mark = text[1:], "."
    text = plain_dashes(text)
    if len(text) > 60 or not _PATTERNS[mark].fullmatch(text):
        return None
    return Decimal(re.sub(rf"[^\d{mark}eE+-]", "", text).replace(",", "."))


def is_digits(text: str) -> bool:
    return text.isascii() and text.isdigit() and len(text) <= 60


def to_float(text: str, mark: str) -> float:
    """The number that `text` spells, or NaN."""
    if is_digits(text):
        return float(text)
    number = parse(text, mark)
    return math.nan if number is None or math.isinf(number) else float(number)


def without_percent(text: str) -> str:
    return text.removesuffix("%").rstrip()


def is_number(text: str) -> bool:
    """Whether a cell is a number under either mark, with or without a percent sign."""
    text = without_percent(text)
    return is_digits(text) or any(math.isfinite(to_float(text, mark)) for mark in MARKS)


def is_blank(text: str) -> bool:
    """Whether a cell is empty, or holds the dash that printed tables put in an empty cell."""
    return not plain_dashes(text).strip("-")


def is_not_available(text: str) -> bool:
    return text.casefold() in _NOT_AVAILABLE


def is_missing(text: str) -> bool:
    return is_blank(text) or is_not_available(text)
