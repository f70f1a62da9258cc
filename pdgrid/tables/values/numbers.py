"""Numbers as people spell them: `1,730`, `1.730`, `1 730`, `12.0`, `0,25`, `1.2E+03`.

A cell such as `1.730` has two readings, one for each decimal mark. The other cells decide between
them. Where they do not, the user is asked for `decimal`.
"""

import math
import re
from collections.abc import Iterable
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


def _is_digits(text: str) -> bool:
    return text.isascii() and text.isdigit() and len(text) <= 60


def to_float(text: str, mark: str) -> float:
    """The number that `text` spells, or NaN."""
    if _is_digits(text):
        return float(text)
    number = parse(text, mark)
    return math.nan if number is None or math.isinf(number) else float(number)


def is_number(text: str) -> bool:
    """Whether a cell is a number under either mark, with or without a percent sign."""
    text = text.removesuffix("%").rstrip()
    return _is_digits(text) or any(math.isfinite(to_float(text, mark)) for mark in MARKS)


def is_blank(text: str) -> bool:
    """Whether a cell is empty, or holds the dash that printed tables put in an empty cell."""
    return not plain_dashes(text).strip("-")


def is_not_available(text: str) -> bool:
    return text.casefold() in _NOT_AVAILABLE


def _evidence(texts: Iterable[str]) -> tuple[set[str], list[str]]:
    """The decimal marks that some cell proves, and the cells that have two readings."""
    proven, doubtful = set(), []
    for text in texts:
        if ("." in text or "," in text) and not text.startswith(TYPED):
            possible = [mark for mark in MARKS if parse(text, mark) is not None]
            if len(possible) == 2:
                doubtful.append(text)
            else:
                proven.update(possible)
    return proven, doubtful


def decimal_mark(texts: Iterable[str], usual: str | None) -> tuple[str, set[str]]:
    """The decimal mark of measurements, and the cells that cannot be read without being told.

    `usual` is the mark that the format implies, if it implies one.
    """
    proven, doubtful = _evidence(texts)
    if len(proven) == 1:
        return proven.pop(), set()
    if not proven and usual:
        return usual, set()
    return usual or ".", set(doubtful)


def count_mark(texts: list[str], usual: str | None) -> tuple[str, set[str]]:
    """As `decimal_mark`, for counts. These are whole, so `1.730` points to thousands."""
    proven, doubtful = _evidence(texts)
    separators = {text[-4] for text in doubtful}
    if proven or len(separators) != 1:
        return decimal_mark(texts, usual if proven or not doubtful else None)
    mark = "," if separators == {"."} else "."
    if mark == usual:
        return mark, set()
    bare = [len(text) for text in texts if _is_digits(text)]
    # A writer that groups 1.730 would have grouped 2500 too, so 1.730 may well be a fraction.
    if max(bare, default=0) >= min(map(len, doubtful)) - 1:
        return mark, set(doubtful)
    # 12.000 is whole either way. Beside a bare 7, a fixed format of three decimals is ruled out.
    if all(text.endswith("000") for text in doubtful) and (usual or not any(map(_bare, texts))):
        return mark, set(doubtful)
    return mark, set()


def _bare(text: str) -> bool:
    return _is_digits(text) and int(text) > 0
