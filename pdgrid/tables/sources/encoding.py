"""Which encoding a text file has."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from pdgrid.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Bytes that cp1252 lacks, three accented letters running (as any word in another script gives),
# two Japanese kana, or a well-formed UTF-8 character.
_NOT_WESTERN = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]|[\xa1-\xff]{3}|[\x82\x83].[\x82\x83]"
    rb"|[\xc2-\xc5][\x80-\xbf]|\xe2[\x80-\xbf]{2}"
)
ASK_FOR_ENCODING = 'save the file as UTF-8, or set `encoding`, such as encoding = "cp1251"'


def _chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while chunk := file.read(1 << 20):
            yield chunk


def first_undecodable_line(path: Path, encoding: str) -> int | None:
    decoder = codecs.getincrementaldecoder(encoding)()
    passed = 0
    try:
        for chunk in _chunks(path):
            decoder.decode(chunk)
            passed += 1
        decoder.decode(b"", final=True)
    except UnicodeError as error:
        before = error.object[: error.start] if isinstance(error, UnicodeDecodeError) else b""
        return 1 + sum(
            chunk.count(b"\n") for chunk in chain(islice(_chunks(path), passed), [before])
        )
    return None


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = (start[offset::2].count(0) > len(start) / 4 for offset in (0, 1))
    return None if even == odd else "utf-16-be" if even else "utf-16-le"


def detect_encoding(path: Path, given: str | None) -> tuple[str, tuple[str, ...]]:
    """The encoding, and a warning if it is a guess. A byte-order mark overrules `given`."""
    start = next(_chunks(path), b"")[:4096]
    marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    if known := marked or given or _unmarked_utf16(start):
        return known, ()
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", start)) > len(start) / 16:
        raise InputError(f"{path}: this is no text, Excel or Parquet file")
    line = first_undecodable_line(path, "utf-8")
    if line is None:
        return "utf-8", ()
    if any(_NOT_WESTERN.search(chunk) for chunk in _chunks(path)):
        raise InputError(
            f"{path}: line {line} is not UTF-8, and the file does not look like Windows-1252 "
            f"either; {ASK_FOR_ENCODING}"
        )
    guess = f"line {line} is not UTF-8, so the file was read as Windows-1252"
    return "cp1252", (f"{guess}; if names look wrong, set `encoding`",)
