"""Opening a store. Nothing here changes one."""

from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
import zarr

from pdgrid.errors import InputError
from pdgrid.store.record import INPUT_COLUMNS
from pdgrid.store.variables import FORMAT_VERSION
from pdgrid.tables.book import Book


def read_record(store: str | Path) -> dict[str, Any]:
    """The root's attributes, or an InputError that says why this is no store that we can read."""
    if "://" not in str(store) and not Path(store).exists():
        raise InputError(f"{store}: there is no such store")
    try:
        record: dict[str, Any] = zarr.open_group(str(store), mode="r", zarr_format=3).attrs.asdict()
    except (FileNotFoundError, NotADirectoryError, ValueError, TypeError):
        record = {}
    if record.get("format") != "pdgrid":
        raise InputError(f"{store}: this is not a pdgrid store")
    if record["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{store}: the store has format version {record['format_version']}, and this pdgrid "
            f"reads up to version {FORMAT_VERSION}; upgrade pdgrid"
        )
    return record


def open_results(store: str | Path) -> xr.DataTree:
    """Open a store lazily: one child per calibration, and the job and its counts at the root."""
    read_record(store)
    return xr.open_datatree(str(store), engine="zarr", consolidated=False, zarr_format=3)


def stored_book(tree: xr.DataTree) -> Book:
    """The counts that an opened store was computed from."""
    frame = pd.DataFrame(
        {name: tree.dataset[f"input_{name}"].values.tolist() for name in INPUT_COLUMNS}
    )
    return Book.from_frame(frame, tree.attrs["grade_order"], tree.attrs["reading"])
