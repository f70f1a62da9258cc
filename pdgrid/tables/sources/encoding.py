"""From a text file's bytes to its characters and cells."""

import codecs
import csv
import io
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
ASK_FOR_ENCODING = 'save the file as UTF-8, or set `encoding`, such as encoding = "cp1251"'


def chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while chunk := file.read(1 << 20):
            yield chunk


def first_undecodable_line(path: Path, encoding: str) -> int | None:
    decoder = codecs.getincrementaldecoder(encoding)()
    passed = 0
    try:
        for chunk in chunks(path):
            decoder.decode(chunk)
            passed += 1
        decoder.decode(b"", final=True)
    except UnicodeError as error:
        before = error.object[: error.start] if isinstance(error, UnicodeDecodeError) else b""
        return 1 + sum(
            chunk.count(b"\n") for chunk in chain(islice(chunks(path), passed), [before])
        )
    return None


def marked_encoding(path: Path) -> str | None:
    """The encoding that a byte-order mark names."""
    start = next(chunks(path), b"")
    return next((name for mark, name in _MARKS if start.startswith(mark)), None)


def split_rows(text: str, delimiter: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
