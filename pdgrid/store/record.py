"""What the root of a store records: enough to redo any number from the store alone."""

import hashlib
import json
import platform
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import PurePath
from typing import Any

from pdgrid import __version__
from pdgrid.store.variables import FORMAT_VERSION
from pdgrid.tables.book import Book

INPUT_COLUMNS = ("portfolio", "year", "grade", "obligors", "defaults")
"""Stored at the root as `input_portfolio` and so on, along the dimension `input_row`."""
_LIBRARIES = ("numpy", "scipy", "numba", "dask", "distributed", "xarray", "zarr", "pandas")


def versions() -> dict[str, str]:
    own = {"pdgrid": __version__, "python": platform.python_version()}
    return own | {name: version(name) for name in _LIBRARIES}


def root_record(job: Mapping[str, Any], book: Book) -> dict[str, Any]:
    """The root's attributes, from a resolved job.

    `job_hash` covers exactly what decides the numbers. The record holds no time and no location,
    so two runs of one job give identical stores and no address can leak a credential.
    """
    data = job["data"] and PurePath(job["data"]).name
    input_hash = book.digest()
    decisive = json.dumps([job["seed"], job["calibration"], input_hash], sort_keys=True)
    return {
        "format": "pdgrid",
        "format_version": FORMAT_VERSION,
        "job": {**job, "data": data, "store": None},
        "job_hash": hashlib.sha256(decisive.encode()).hexdigest(),
        "input_hash": input_hash,
        "grade_order": book.grade_order,
        "reading": book.reading,
        "versions": versions(),
    }
