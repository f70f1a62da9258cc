"""The text of one cell.

Every format is first turned into text, so that one set of rules reads them all.
"""

import re
import unicodedata
from functools import lru_cache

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


@lru_cache(maxsize=8192)
def fold(text: str) -> str:
    """A header as `columns` is matched with it."""
    return label(text).casefold()


def compact(text: str) -> str:
    text = re.sub(r"[\u00b9\u00b2\u00b3]|(?<=[a-z])\.\d$", "", text.casefold())
    text = unicodedata.normalize("NFKD", text).replace("#", "number").replace("%", "percent")
    return "".join(filter(str.isalnum, text))
