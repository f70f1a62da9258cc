"""Compiled numbering, sorting and following of obligors, for histories of millions of rows."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pdgrid.numerics.compiled import Ints, kernel

_ODD = np.uint64(0x9E3779B97F4A7C15)
_HALF = np.uint64(32)
_RUN = 256
_FEW = 24
"""So many rows of one obligor are quickest to sort by insertion."""


@kernel
def _hashed(ends: Ints, characters: Ints) -> Ints:
    hashes = np.empty(len(ends) - 1, np.uint64)
    for row in range(len(hashes)):
        value = _ODD
        for character in characters[ends[row] : ends[row + 1]]:
            value = (value ^ character) * _ODD
            value ^= value >> _HALF
        hashes[row] = value
    return hashes


@kernel
def _look_up(keys: Ints, table: Ints, count: int) -> tuple[Ints, Ints]:
    """Open addressing in rows of a key and its number plus 1. Also gives the rows that are new."""
    numbers, new = np.empty(len(keys), np.int32), np.empty(len(keys), np.int32)
    mask, added = len(table) - 1, 0
    slots = ((keys * _ODD) >> _HALF).astype(np.int64) & mask
    for row, key in enumerate(keys):
        if row % _RUN == 0:  # Without branches, these reads wait for the memory together.
            for near in range(row, min(row + _RUN, len(keys))):
                numbers[near] = table[slots[near], 1]
        slot = slots[row]
        while table[slot, 1] and table[slot, 0] != key:
            slot = (slot + 1) & mask
        if not table[slot, 1]:
            new[added] = row
            added += 1
            table[slot, 0], table[slot, 1] = key, count + added
        numbers[row] = table[slot, 1] - np.uint64(1)
    return numbers, new[:added]


class Numbering:
    """Numbers 64-bit keys as they first appear, a batch at a time."""

    def __init__(self) -> None:
        self._table = np.zeros((0, 2), np.uint64)
        self._known = [np.zeros(0, np.uint64)]
        self._numbers: list[Ints] = []

    def add(self, keys: NDArray[np.uint64]) -> Ints:
        """Returns the rows whose keys are new."""
        count = sum(map(len, self._known))
        if 4 * (count + len(keys)) > 3 * len(self._table):
            self._table = np.zeros((1 << (3 * (count + len(keys)) // 2).bit_length(), 2), np.uint64)
            _look_up(np.concatenate(self._known), self._table, 0)
        numbers, new = _look_up(keys, self._table, count)
        self._known.append(keys[new])
        self._numbers.append(numbers)
        return new

    def add_texts(self, texts: pa.Array) -> Ints:
        _, offsets, data = texts.buffers()
        ends = np.frombuffer(offsets, np.int32, len(texts) + 1, 4 * texts.offset).copy()
        return self.add(_hashed(ends, np.frombuffer(data or b"", np.uint8).copy()))

    def add_codes(self, columns: list[Ints]) -> Ints:
        keys = np.zeros(len(columns[0]), np.uint64)
        for codes in columns:
            keys *= _ODD
            keys += codes.astype(np.uint64)
        return self.add(keys)

    def numbers(self) -> Ints:
        """The numbers of all rows so far."""
        return np.concatenate(self._numbers)


@kernel
def sort_rows(obligor: Ints, record: Ints, place: Ints) -> tuple[Ints, Ints, Ints]:
    """The three columns, sorted in that order: by counting the obligors, then within each."""
    ends = np.zeros(obligor.max() + 2, np.int32)
    for number in obligor:
        ends[number + 1] += 1
    ends = np.cumsum(ends).astype(np.int32)
    packed = np.empty(len(obligor), np.int64)
    for row, number in enumerate(obligor):
        packed[ends[number]] = np.int64(record[row]) << 32 | place[row]
        ends[number] += 1
    obligor, record, place = np.empty_like(obligor), np.empty_like(record), np.empty_like(place)
    start = 0
    for number, end in enumerate(ends[:-1]):
        if end - start > _FEW:
            packed[start:end].sort()
        for row in range(start + 1, end):
            value, at = packed[row], row
            while at > start and packed[at - 1] > value:
                packed[at] = packed[at - 1]
                at -= 1
            packed[at] = value
        for row in range(start, end):
            obligor[row] = number
            record[row], place[row] = packed[row] >> 32, packed[row] & 2**32 - 1
        start = end
    return obligor, record, place


@kernel
def follow(
    unread: Ints, bounds: Ints, time: Ints, in_default: NDArray[np.bool_], since: int, stop: int
) -> tuple[Ints, Ints, NDArray[np.bool_]]:
    """Move each obligor's `unread` row on to the time `stop`. Its rows lie between two `bounds`.

    Returns the rows that stood before and after, and whether a default came between, for the
    obligors whose row before was no default and no older than `since`.
    """
    start, end = np.empty(len(unread), np.intp), np.empty(len(unread), np.intp)
    defaults, size = np.empty(len(unread), np.bool_), 0
    for obligor, first in enumerate(unread):
        row, defaulted = first, False
        while row < bounds[obligor + 1] and time[row] < stop:
            defaulted |= in_default[row]
            row += 1
        unread[obligor] = row
        if first > bounds[obligor] and not in_default[first - 1] and time[first - 1] >= since:
            start[size], end[size], defaults[size] = first - 1, row - 1, defaulted
            size += 1
    return start[:size], end[:size], defaults[:size]
