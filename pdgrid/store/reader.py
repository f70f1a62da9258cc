"""Opening a store. Nothing here changes one."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from pandas.api.types import union_categoricals

from pdgrid.errors import InputError
from pdgrid.store.location import METADATA, Location, locate
from pdgrid.store.record import input_columns
from pdgrid.store.seal import owner_of
from pdgrid.store.snapshot import Snapshot
from pdgrid.store.swap import current
from pdgrid.store.variables import FORMAT_VERSION
from pdgrid.tables.book import FOLLOW_UP, Book

Record = dict[str, Any]
_ROWS_AT_ONCE = 2**17
_LOOKS = 3
"""A swap moves the new results twice, and may do so between two looks."""


def read_record(store: str | Path | Location) -> Record:
    """The root's attributes, or an InputError that says why this is no store that we can read."""
    return _open_root(locate(store))[2]


def open_results(store: str | Path | Location) -> xr.DataTree:
    """Open a store lazily: one child per calibration, and the job and its counts at the root.

    Cells that a job has yet to finish have the status `pending`, and no values. To read a
    value that the store's job did not write raises a ValueError.

    Parameters
    ----------
    store : str or Path
        A folder or an `s3://` URL.

    Returns
    -------
    xarray.DataTree
        Values are read when they are used. PDs are fractions.

    Examples
    --------
    >>> _ = pdgrid.run("jobs/sp-corporates.toml", store="sp.zarr", workers=0)
    >>> curve = pdgrid.open_results("sp.zarr")["curve"]
    >>> round(curve.pd.sel(year=2016, grade="BB").item(), 3)
    0.031
    """
    return open_tree(store)


def open_tree(store: str | Path | Location, by_cell: bool = False) -> xr.DataTree:
    """`by_cell` is for a caller that holds every cell against its checksum, to name the damaged."""
    location, root, record = _open_root(locate(store))
    with location.access("read the store"):
        snapshot: Any = Snapshot(location, root, owner_of(record), by_cell)
        return xr.open_datatree(snapshot, engine="zarr", consolidated=False, zarr_format=3)


def record_at(location: Location) -> Record | None:
    """The record of the pdgrid store in exactly this place, if there is one."""
    return _parse((location / METADATA).read(), location.label)


def _open_root(store: Location) -> tuple[Location, bytes, Record]:
    with store.access("read the store"):
        for _ in range(_LOOKS):
            location = _readable(store)
            root = (location / METADATA).read()
            if root and (record := _parse(root, store.label)):
                return location, root, record
        if store.names() or store.is_file():
            raise InputError(f"{store.label}: this is not a pdgrid store")
    raise InputError(f"{store.label}: there is no such store")


def _readable(store: Location) -> Location:
    """A reader may be allowed to see the store alone. That is whole whenever it has its root."""
    try:
        return current(store)
    except PermissionError:
        if (store / METADATA).read() is None:
            raise
        return store


def _parse(root: bytes | None, label: str) -> Record | None:
    try:
        record: Record = json.loads(root or b"")["attributes"]
        if record["format"] != "pdgrid":
            return None
        newer = record["format_version"] > FORMAT_VERSION
    except (ValueError, KeyError, TypeError):
        return None
    if newer:
        raise InputError(
            f"{label}: the store has format version {record['format_version']}, and this pdgrid "
            f"reads up to version {FORMAT_VERSION}; upgrade pdgrid"
        )
    return record


def stored_book(tree: xr.DataTree) -> Book:
    """The counts that an opened store was computed from."""
    columns = input_columns(tree.attrs)
    frame = pd.DataFrame({name: _column(tree.dataset[f"input_{name}"]) for name in columns})
    book = Book.from_frame(frame, tree.attrs["grade_order"], tree.attrs["reading"])
    kept = {
        name: pd.DataFrame({c: _column(tree.dataset[f"input_{name}_{c}"]) for c in FOLLOW_UP[name]})
        for name in tree.attrs.get("follow_up", ())
    }
    return replace(book, transitions=kept.get("move"), cohorts=kept.get("cohort"))


def _column(stored: xr.DataArray) -> Any:
    """Labels become categories part by part: millions of separate strings would fill memory."""
    if stored.dtype.kind in "if":
        return stored.values
    starts = range(0, stored.size, _ROWS_AT_ONCE)
    parts = (stored[start : start + _ROWS_AT_ONCE].values.tolist() for start in starts)
    return union_categoricals([pd.Categorical(part) for part in parts])
