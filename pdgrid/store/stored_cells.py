"""Reading blocks back, for a job that builds on what an earlier one finished."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray

from pdgrid.errors import PROGRAM_FAULTS
from pdgrid.store.location import Location
from pdgrid.store.seal import DAMAGE, SealedStore
from pdgrid.store.variables import FAILED, PENDING

__all__ = ["DAMAGE", "broken_cells", "open_variable", "read_rows", "read_status"]


def open_variable(store: Location, calibration: str, name: str) -> Any:
    """A chunk that is not of the calibration's job raises one of `DAMAGE` when it is read."""
    return _open(SealedStore(store.zarr()), calibration, name)


def read_rows(
    store: Location, calibration: str, names: Sequence[str], rows: Sequence[int]
) -> dict[str, NDArray[Any]]:
    """Some portfolios' values. The variables share one look at each block's mark and seal."""
    sealed = SealedStore(store.zarr())

    def read(name: str) -> NDArray[Any]:
        return np.asarray(_open(sealed, calibration, name).oindex[np.asarray(rows)])

    return dict(zip(names, store.each(read, names), strict=True))


def _open(sealed: SealedStore, calibration: str, name: str) -> Any:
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
        with suppress(*DAMAGE):
            status[rows] = stored[rows]
    return status


def broken_cells(store: Location, calibration: str, status: NDArray[Any]) -> NDArray[np.bool_]:
    """Which cells have failed from a fault of the program, or have a reason that is damaged."""
    broken = np.asarray(status == FAILED)
    if len(rows := np.flatnonzero(broken.any(axis=1))):
        with suppress(*DAMAGE):
            reasons = open_variable(store, calibration, "reason").oindex[rows].tolist()
            broken[rows] &= [[text.startswith(PROGRAM_FAULTS) for text in row] for row in reasons]
    return broken
