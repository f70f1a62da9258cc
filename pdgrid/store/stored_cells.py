"""Reading blocks back, for a job that builds on what an earlier one finished."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray

from pdgrid.errors import PROGRAM_FAULTS
from pdgrid.store.layout import Arrays, CellResult, Layout, checksum
from pdgrid.store.location import Location
from pdgrid.store.seal import DAMAGE, SealedStore
from pdgrid.store.variables import ABSENT, FAILED, PENDING

__all__ = ["DAMAGE", "broken_cells", "open_variable", "read_status", "stored_layout"]


def open_variable(store: Location, calibration: str, name: str) -> Any:
    """A chunk that is not of the calibration's job raises one of `DAMAGE` when it is read."""
    sealed = SealedStore(store.zarr())
    return zarr.open_array(sealed, path=f"{calibration}/{name}", mode="r", zarr_format=3)


def read_status(store: Location, calibration: str) -> NDArray[Any]:
    """Every cell's status. A block whose mark is damaged counts as pending."""
    stored = open_variable(store, calibration, "status")
    try:
        return np.asarray(stored[...], object)
    except DAMAGE:
        status = np.full(stored.shape, PENDING, object)
    for start in range(0, stored.shape[0], stored.chunks[0]):
        rows = slice(start, start + stored.chunks[0])
        try:
            status[rows] = stored[rows]
        except DAMAGE:
            continue
    return status


def broken_cells(store: Location, calibration: str, status: NDArray[Any]) -> NDArray[np.bool_]:
    """Which cells have failed from a fault of the program, or have a reason that is damaged."""
    broken = np.asarray(status == FAILED)
    if len(rows := np.flatnonzero(broken.any(axis=1))):
        with suppress(*DAMAGE):
            reasons = open_variable(store, calibration, "reason").oindex[rows].tolist()
            broken[rows] &= [[text.startswith(PROGRAM_FAULTS) for text in row] for row in reasons]
    return broken


class StoredCells:
    """Some portfolios of one calibration, in memory."""

    def __init__(
        self, store: Location, calibration: str, layout: Layout, rows: Sequence[int]
    ) -> None:
        """`layout` is the stored one, with only the portfolios at `rows`."""

        def read(name: str) -> NDArray[Any]:
            values: NDArray[Any] = open_variable(store, calibration, name).oindex[np.asarray(rows)]
            return values.astype(object) if layout.variables[name].dtype == "str" else values

        self.layout = layout
        names = list(layout.variables)
        self.arrays: Arrays = dict(zip(names, store.each(read, names), strict=True))
        self._position = {
            dim: {label: index for index, label in enumerate(labels.tolist())}
            for dim, labels in layout.coords.items()
        }

    def intact(self) -> bool:
        """Whether every cell still matches its checksum."""
        cells = np.argwhere(self.arrays["status"] != ABSENT).tolist()
        return all(self._matches((row, column)) for row, column in cells)

    def result(
        self, portfolio: str, year: int, labels: Mapping[str, Sequence[Any]]
    ) -> CellResult | None:
        """The inverse of `Layout.arrange` for one cell; None if the cell is damaged."""
        cell = self._position["portfolio"][portfolio], self._position["year"][year]
        if not self._matches(cell):
            return None
        own = {
            dim: [self._position[dim][label] for label in labels[dim]]
            for dim in labels.keys() & self._position.keys()
        }
        values = {}
        for name, variable in self.layout.variables.items():
            values[name] = self.arrays[name][cell]
            for axis, dim in enumerate(variable.dims[2:]):
                if dim in own:
                    values[name] = values[name].take(own[dim], axis)
        status, reason = values.pop("status"), values.pop("reason")
        return CellResult(portfolio, year, labels, status, reason, values)

    def _matches(self, cell: tuple[int, int]) -> bool:
        found = checksum(self.arrays, cell, self.layout.coords["grade"])
        return bool(found == self.arrays["checksum"][cell])


def stored_layout(store: Location, calibration: str, like: Layout) -> Layout:
    """The layout of a stored calibration that has the settings of `like`, and other labels."""
    coords = {
        dim: np.asarray(open_variable(store, calibration, dim)[...], labels.dtype)
        for dim, labels in like.coords.items()
    }
    block_size = open_variable(store, calibration, "status").chunks[0]
    return replace(like, coords=coords, block_size=block_size)
