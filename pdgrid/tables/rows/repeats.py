"""Tables with a row per obligor and year: their default flags, and obligors that appear twice."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pdgrid.errors import counted
from pdgrid.tables.problems import SHOWN, row_list
from pdgrid.tables.reading import Reading
from pdgrid.tables.rows.records import text_columns
from pdgrid.tables.sources.grid import Batch
from pdgrid.tables.values.texts import MERGED, clean, quote
from pdgrid.tables.values.years import parse_date

_PARTS = 16
_HASHED_BYTES = 512
_ODD = np.uint64(0x9E3779B97F4A7C15)


def identifiers(batch: Batch) -> pa.Array:
    """The obligors' names in a batch that is being watched, without padding."""
    names = batch.columns[-1].cast(pa.string())
    characters = np.frombuffer(names.buffers()[2] or b"", np.int8)
    # Trimming is slow, and few files need it. The bytes beyond ASCII are negative here.
    padded = characters.min(initial=127) <= ord('"')
    return pc.utf8_trim(names, f' \t"\xa0{MERGED}') if padded else names


def _mix(values: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The finaliser of SplitMix64, in place. It spreads every bit over the word."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        values ^= values >> np.uint64(shift)
        values *= np.uint64(factor)
    values ^= values >> np.uint64(31)
    return values


def _hash_texts(texts: pa.Array) -> NDArray[np.uint64]:
    """Hash strings eight bytes at a time, without making a Python object of each."""
    _, offsets, data = texts.buffers()
    ends = np.frombuffer(offsets, np.int32, len(texts) + 1, 4 * texts.offset)
    padded = np.concatenate([np.frombuffer(data or b"", np.uint8), np.zeros(8, np.uint8)])
    words = np.ndarray(len(padded) - 7, "<u8", padded, strides=(1,))
    masks = np.array([256**size - 1 for size in range(9)], np.uint64)

    def from_here(start: NDArray[np.intp], left: NDArray[np.intp]) -> NDArray[np.uint64]:
        return _mix(words[start] & masks.take(left, mode="clip"))

    start, left = ends[:-1].astype(np.intp), np.diff(ends).astype(np.intp)
    hashes = from_here(start, left)
    for done in range(8, min(left.max(initial=0), _HASHED_BYTES), 8):
        rows = slice(None) if left.min() > done else np.flatnonzero(left > done)
        hashes[rows] = hashes[rows] * _ODD + from_here(start[rows] + done, left[rows] - done)
    return hashes


class RepeatFinder:
    """Finds obligors that appear twice in one portfolio and period, in eight bytes a row.

    It keeps a hash of each row's key. Only if two are equal is the file read again, for the rows.
    """

    def __init__(self, reading: Reading, by_date: bool) -> None:
        """A period is a year, or with `by_date` one date in it."""
        grid, layout = reading.grid, reading.layout
        self._grid, self._layout, self._by_date = grid, layout, by_date
        self._columns = [*text_columns(layout), layout.keys["obligor_id"][0]]
        outcome = layout.first_group.get("default_flag")
        self._outcome = self._columns.index(layout.keys["grade"][0] if outcome is None else outcome)
        self._header = {
            clean(row[self._columns[self._outcome]]) for row in grid.head[: layout.header.stop]
        }
        dated = ("month",) if by_date or "year" not in layout.keys else ()
        self._scope = [
            (self._columns.index(column), role)
            for role in ("portfolio", "year", *dated)
            for column in layout.keys.get(role, ())
        ]
        self._codes: dict[object, int] = {}
        self._hashes: list[NDArray[np.uint64]] = []
        self._unnamed = 0

    def _code(self, text: str, role: str) -> int:
        period = parse_date(text) if role != "portfolio" else None
        meaning = (period if self._by_date else period.year) if period else clean(text)
        return self._codes.setdefault(meaning, len(self._codes))

    def _keys(self, batch: Batch) -> tuple[NDArray[np.uint64], NDArray[np.intp], int]:
        """The hashes and positions of the rows that name an obligor, and how many name none."""
        names = identifiers(batch)
        hashes = _hash_texts(names)
        for position, role in self._scope:
            encoded = batch.columns[position].dictionary_encode()
            codes = [self._code(text, role) for text in encoded.dictionary.to_pylist()]
            hashes *= _ODD
            hashes += _mix(np.array(codes, np.uint64)).take(encoded.indices.to_numpy())
        outcomes = batch.columns[self._outcome].dictionary_encode()
        texts = [clean(text) for text in outcomes.dictionary.to_pylist()]
        is_data = np.array([bool(text) and text not in self._header for text in texts], bool)
        named, codes = pc.binary_length(names).to_numpy() > 0, outcomes.indices.to_numpy()
        if named.all() and is_data.all():
            return hashes, np.arange(len(hashes)), 0
        blank = np.array([not text for text in texts], bool)[codes]
        rows = np.flatnonzero(named & (is_data[codes] | blank))
        return hashes[rows], rows, int((is_data[codes] & ~named).sum())

    def watch(self, batch: Batch) -> None:
        hashes, _, unnamed = self._keys(batch)
        hashes.sort()
        self._hashes.append(hashes)
        self._unnamed += unnamed

    def _repeated(self) -> tuple[NDArray[np.uint64], int]:
        """Some hashes that occur twice, and the number of all. Parts keep the copies small."""
        edges = np.array([(part << 64) // _PARTS for part in range(1, _PARTS)], np.uint64)
        pieces = [np.split(hashes, np.searchsorted(hashes, edges)) for hashes in self._hashes]
        some, count = np.zeros(0, np.uint64), 0
        for part in zip(*pieces, strict=True):
            hashes = np.sort(np.concatenate(part))
            repeated = pd.unique(hashes[1:][hashes[1:] == hashes[:-1]])
            some, count = np.append(some, repeated[:SHOWN]), count + len(repeated)
        return some, count

    def _examples(self, wanted: NDArray[np.uint64]) -> list[str]:
        places: dict[tuple[int, str], list[int]] = {}
        for batch in self._grid.batches(self._layout.header, self._columns):
            hashes, rows, _ = self._keys(batch)
            found = pd.DataFrame({"hash": hashes, "row": rows})[np.isin(hashes, wanted)]
            for key, row in found.groupby("hash").head(20).itertuples(index=False):
                name = quote(batch.columns[-1][row].as_py())
                number = batch.start + row + self._grid.first_number
                places.setdefault((key, name), []).append(number)
        return [
            f"{row_list(rows)}: obligor {name} is repeated in one year"
            for (_, name), rows in places.items()
            if len(rows) > 1
        ][:SHOWN]

    def has_repeats(self) -> bool:
        return self._repeated()[1] > 0

    def report(self, reading: Reading) -> None:
        if self._unnamed:
            reading.warn(
                f"{counted(self._unnamed, 'row')} name no obligor; each was counted as one"
            )
        wanted, count = self._repeated()
        if not count or not (lines := self._examples(wanted)):
            return
        if reading.options.duplicates == "sum":
            reading.warn(
                f"{counted(count, 'obligor')} repeated within a year, and every row was counted "
                f"({lines[0]})"
            )
            return
        if count > len(lines):
            lines.append(f"{count - len(lines):,} more obligors are repeated")
        advice = 'keep one row per obligor and year, or set duplicates = "sum" to count every row'
        reading.refuse(lines, advice)
