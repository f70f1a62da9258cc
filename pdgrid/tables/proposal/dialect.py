"""The encoding and the delimiter of a text file."""

import re
from pathlib import Path

from pdgrid.errors import InputError
from pdgrid.tables import limits
from pdgrid.tables.sources.encoding import (
    ASK_FOR_ENCODING,
    chunks,
    first_undecodable_line,
    split_rows,
)

_DELIMITERS = "\t;|,"
# Bytes that cp1252 lacks, three accented letters running (as any word in another script gives),
# two Japanese kana, or a well-formed UTF-8 character.
_NOT_WESTERN = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]|[\xa1-\xff]{3}|[\x82\x83].[\x82\x83]"
    rb"|[\xc2-\xc5][\x80-\xbf]|\xe2[\x80-\xbf]{2}"
)


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = (start[offset::2].count(0) > len(start) / 4 for offset in (0, 1))
    return None if even == odd else "utf-16-be" if even else "utf-16-le"


def detect_encoding(path: Path) -> tuple[str, tuple[str, ...]]:
    """The encoding, and a warning if it is a guess."""
    start = next(chunks(path), b"")[:4096]
    if known := _unmarked_utf16(start):
        return known, ()
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", start)) > len(start) / 16:
        raise InputError(f"{path}: this is no text, Excel or Parquet file")
    line = first_undecodable_line(path, "utf-8")
    if line is None:
        return "utf-8", ()
    if any(_NOT_WESTERN.search(chunk) for chunk in chunks(path)):
        raise InputError(
            f"{path}: line {line} is not UTF-8, and the file does not look like Windows-1252 "
            f"either; {ASK_FOR_ENCODING}"
        )
    guess = f"line {line} is not UTF-8, so the file was read as Windows-1252"
    return "cp1252", (f"{guess}; if names look wrong, set `encoding`",)


def detect_delimiter(text: str) -> str:
    """The delimiter that yields the most cells which show no trace of another."""
    if declared := re.match(r'"?sep=([\t -~])', text, re.IGNORECASE):
        return declared[1]
    sample = "\n".join(line[:2000] for line in text.split("\n")[: limits.HEADER_ROW + 20])

    def score(delimiter: str) -> int:
        rows = (
            [cell.strip() for cell in row if cell.strip()] for row in split_rows(sample, delimiter)
        )
        cells = (cell for row in rows if len(row) > 1 for cell in row)
        return sum(not re.search(r"[\t;|]|,$", cell) for cell in cells)

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    return max(scores, key=scores.__getitem__) if any(scores.values()) else ","
