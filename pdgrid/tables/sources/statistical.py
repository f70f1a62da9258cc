"""SAS and Stata data sets, read through pandas a part at a time."""

import mmap
import re
import struct
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from pdgrid.errors import InputError
from pdgrid.tables import limits
from pdgrid.tables.sources.frames import HEAD_ROWS, frame_grid
from pdgrid.tables.sources.grid import Grid

_MAGIC = {
    "SAS": rb"\0{12}\xc2\xea\x81\x60",
    "Stata": rb"<stata_dta>|[\x68\x69\x6c\x6e-\x73][\x01\x02]\x01",
}
_PART_CELLS = 1 << 20


def statistical_format(start: bytes) -> str | None:
    return next((kind for kind, magic in _MAGIC.items() if re.match(magic, start)), None)


def _reader(path: Path, kind: str, encoding: str | None) -> Any:
    if kind == "Stata":
        return pd.read_stata(path, iterator=True, compression=None, convert_categoricals=False)
    options = {"format": "sas7bdat", "iterator": True, "compression": None}
    reader = pd.read_sas(path, encoding=encoding or "infer", **options)
    if reader.encoding == "infer":  # The file names no encoding that pandas knows.
        reader.encoding = "cp1252"
    return reader


def _deleted_rows(path: Path, reader: Any) -> int:
    """SAS only marks a row as deleted, and pandas returns it with the others.

    The subheader on the size of rows has their length and their number, and then this number.
    """
    words = struct.Struct(f"{reader.byte_order}3{'Q' if reader.U64 else 'I'}")
    known = words.pack(reader.row_length, reader.row_count, 0)[: 2 * words.size // 3]
    signed = re.compile(rb"\xf7{4}.{16,36}?(?=" + re.escape(known) + b")", re.DOTALL)
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        if not (found := signed.search(content)):
            raise ValueError("it does not give the size of its rows")
        return int(words.unpack_from(content, found.end())[2])


def _as_shown(part: pd.DataFrame, reader: Any, encoding: str | None) -> pd.DataFrame:
    """Stata's values under their labels. pandas refuses a label that two values share."""
    labels = reader.value_labels()
    for name, key in zip(part, reader._lbllist, strict=True):
        if key in labels:
            part[name] = part[name].map(labels[key]).astype(object).fillna(part[name])
    if not encoding or reader._format_version >= 118:  # Earlier formats do not name theirs.
        return part

    def decoded(value: Any) -> Any:
        return value.encode("latin-1").decode(encoding) if isinstance(value, str) else value

    return part.map(decoded).rename(columns=decoded)


def _parts(path: Path, kind: str, encoding: str | None, rows: int) -> Iterator[pd.DataFrame]:
    try:
        with _reader(path, kind, encoding) as reader:
            if kind == "SAS":
                size = reader.row_count * reader.row_length
                limits.enforce(str(path), size, limits.FILE_BYTES, "bytes unpacked", "split it")
                if deleted := _deleted_rows(path, reader):
                    raise InputError(
                        f"{path}: SAS has marked {deleted:,} of its rows as deleted, and they "
                        "cannot be told from the others here; copy it in SAS with a DATA step, "
                        "which drops them, or export it as CSV"
                    )
            done = 0
            while True:
                with warnings.catch_warnings(action="ignore"):
                    part = reader.read(rows)
                if part.empty:
                    break
                done += len(part)
                yield part if kind == "SAS" else _as_shown(part, reader, encoding)
            if kind == "SAS" and done < reader.row_count:
                raise EOFError("it is cut short")
    except StopIteration:
        return
    except (InputError, MemoryError):
        raise
    except Exception as error:  # pandas has no one error for a damaged file.
        raise InputError(
            f"{path}: this is no readable {kind} file ({error}); export it again, or as CSV"
        ) from None


def open_statistical(path: Path, kind: str, encoding: str | None) -> Grid:
    top = next(_parts(path, kind, encoding, HEAD_ROWS), pd.DataFrame())

    def pieces(columns: Sequence[int]) -> Iterator[pd.DataFrame]:
        parts = _parts(path, kind, encoding, _PART_CELLS // top.shape[1] + 1)
        return (part.iloc[:, list(columns)] for part in parts)

    return frame_grid(str(path), kind, [list(map(str, top.columns))], top, pieces)
