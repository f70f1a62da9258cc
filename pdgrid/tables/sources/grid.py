"""What every format is turned into: rows of text, with the top in hand and the rest in batches."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pdgrid.tables import limits
from pdgrid.tables.values.texts import label


class Batch(NamedTuple):
    """Consecutive rows. `start` is the first one's index, from 0 at the top of the file."""

    start: int
    columns: Sequence[pa.Array]
    """Text without nulls, as plain or as dictionary arrays."""
    overlong: NDArray[np.bool_] | None = None
    """The rows of a text file that have more cells than the header."""


@dataclass(frozen=True)
class Grid:
    name: str
    """The file, and the sheet, as messages name them."""
    facts: dict[str, str]
    """The format, and the encoding and delimiter or the sheet."""
    head: list[list[str]]
    """The first rows, cleaned and of one length."""
    batches: Callable[[range, Sequence[int]], Iterator[Batch]]
    """Given the header's rows and some columns' positions, those columns below the header."""
    first_number: int = 1
    """The row number of `head[0]`."""
    usual_mark: str | None = None
    """The decimal mark that the format implies."""
    warnings: tuple[str, ...] = ()

    @property
    def is_sheet(self) -> bool:
        return "sheet" in self.facts

    def titles(self, start: int) -> list[str]:
        """The lines above a header that starts at this index."""
        return [" ".join(filter(None, row)) for row in self.head[:start] if any(row)]


def head_of(name: str, rows: Sequence[Sequence[str]]) -> list[list[str]]:
    """The first rows, ready for the search for a header."""
    rows = rows[: limits.HEADER_ROW + 20]
    used = (index + 1 for row in rows for index, cell in enumerate(row) if cell)
    width = max(used, default=0)
    limits.enforce(name, width, limits.COLUMNS, "columns", "delete those that are not needed")
    return [[*map(label, row[:width]), *[""] * (width - len(row))] for row in rows]


def text_array(texts: Sequence[Any]) -> pa.Array:
    return pa.array(texts, pa.string())
