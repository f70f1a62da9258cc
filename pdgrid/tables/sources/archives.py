"""A table that is compressed, or is the only one in a zip."""

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from pdgrid.errors import InputError
from pdgrid.tables import limits
from pdgrid.tables.problems import listing

_STREAMS: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zX": lzma.open,
}
_OFFICE = {"[Content_Types].xml", "mimetype", "xl/workbook.xml"}
_NO_TABLE = re.compile(
    r"/$|(?:^|/)(?:\.|__MACOSX|thumbs\.db|read_?me|licen[cs]e)|\.(?:pdf|md|docx?)$", re.IGNORECASE
)
_DAMAGE = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


def first_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            reason = "this is not a file" if path.exists() else "no such file"
            raise InputError(f"{path}: {reason}")
        size = path.stat().st_size
        limits.enforce(str(path), size, limits.FILE_BYTES, "bytes", "split it by portfolio")
        with path.open("rb") as file:
            return file.read(512)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def is_packed(start: bytes) -> bool:
    magic = b"|".join([*_STREAMS, rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]"])
    return bool(re.match(magic, start, re.DOTALL))


def _check_size(path: Path, size: int) -> None:
    limits.enforce(str(path), size, limits.FILE_BYTES, "bytes unpacked", "split it by portfolio")


def _content(path: Path, stack: ExitStack) -> Any:
    """The stream of the file's table, or None if the file is not packed."""
    start = first_bytes(path)
    for magic, opener in _STREAMS.items():
        if re.match(magic, start):
            return stack.enter_context(opener(path))
    if not start.startswith(b"PK") or not zipfile.is_zipfile(path):
        return None
    archive = stack.enter_context(zipfile.ZipFile(path))
    if _OFFICE.intersection(archive.namelist()):
        return None
    tables = [name for name in archive.namelist() if not _NO_TABLE.search(name)]
    if len(tables) != 1:
        found = listing(map(repr, tables)) or "none"
        raise InputError(
            f"{path}: a zip must hold one table, and this holds {found}; unpack it first"
        )
    _check_size(path, archive.getinfo(tables[0]).file_size)
    return stack.enter_context(archive.open(tables[0]))


@contextmanager
def unpacked(source: str | Path | pd.DataFrame) -> Iterator[str | Path | pd.DataFrame]:
    """The source itself, or a temporary file with its table. Messages name the source."""
    with ExitStack() as stack:
        plain = source
        try:
            if isinstance(source, str | Path) and (content := _content(Path(source), stack)):
                plain = Path(stack.enter_context(tempfile.TemporaryDirectory()), "table")
                with plain.open("wb") as file:
                    while chunk := content.read(1 << 22):
                        _check_size(Path(source), file.tell() + len(chunk))
                        file.write(chunk)
        except _DAMAGE as error:
            raise InputError(
                f"{source}: the compressed file cannot be unpacked ({error}); if it is damaged or "
                "has a password, supply the table itself"
            ) from None
        try:
            yield plain
        except InputError as error:
            if plain is source:
                raise
            raise InputError(str(error).replace(str(plain), str(source))) from None
