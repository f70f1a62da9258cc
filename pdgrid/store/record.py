"""What the root of a store records: enough to redo any number from the store alone."""

import hashlib
import json
import platform
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path, PurePath
from typing import TYPE_CHECKING, Any

from pdgrid import __version__
from pdgrid.store.variables import FORMAT_VERSION
from pdgrid.tables.book import FOLLOW_UP, Book
from pdgrid.tables.scale import Scale

if TYPE_CHECKING:
    from pdgrid.models.method import Method

INPUT_COLUMNS = ("portfolio", "year", "grade", "obligors", "defaults")
"""Stored at the root as `input_portfolio` and so on, along the dimension `input_row`."""
EXPOSURE = "ead"
"""A further column, stored in the same way where the table has it."""
_LIBRARIES = ("numpy", "scipy", "numba", "dask", "distributed", "xarray", "zarr", "pandas")
NUMERICAL = ("pdgrid", "pdgrid_code", "numpy", "scipy", "numba")
"""The versions that can change a number."""
_CODE = ("numerics", "models", "engine", "store")


def versions() -> dict[str, str]:
    return dict(_versions())


@cache
def _versions() -> dict[str, str]:
    """Read once: an upgrade on disk does not change what a running process has loaded."""
    own = {"pdgrid": __version__, "pdgrid_code": _code_hash(), "python": platform.python_version()}
    return own | {name: version(name) for name in _LIBRARIES}


def _code_hash() -> str:
    """Tells apart two installations from different commits under one version number."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    found = (file for folder in _CODE for file in (package / folder).rglob("*"))
    files = (file for file in found if file.suffix in (".py", ".txt"))
    for file in sorted(files, key=Path.as_posix):
        digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


def differences(found: Mapping[str, str], wanted: Mapping[str, str], names: Iterable[str]) -> str:
    """The versions among `names` that differ, in words; empty if none does."""
    return ", ".join(
        f"{name} {found.get(name, 'unknown')} instead of {wanted[name]}"
        for name in names
        if found.get(name) != wanted[name]
    )


def members(record: Mapping[str, Any]) -> list[str]:
    """The arrays and groups at the root of a store."""
    further = (f"{name}_{c}" for name in record.get("follow_up", ()) for c in FOLLOW_UP[name])
    inputs = (f"input_{column}" for column in (*input_columns(record), *further))
    return [*inputs, *record["job"]["calibration"]]


def uses_moves(methods: Iterable["Method"]) -> bool:
    """Whether any of a job's calibrations does. Only then does a store keep the moves."""
    return any(own.uses_moves() for m in methods for own in (m, *m.portfolio.values()))


def input_columns(record: Mapping[Any, Any]) -> tuple[str, ...]:
    return (*INPUT_COLUMNS, EXPOSURE) if record.get("has_exposure") else INPUT_COLUMNS


def method_of(settings: Mapping[str, Any]) -> "Method":
    from pdgrid.models.table import stored_method  # it loads numba, which `show` does without

    return stored_method(settings)


def meaning_of(record: Mapping[str, Any], calibration: str) -> dict[str, bool]:
    """What the method declares of its PD. The root repeats it, for readers without the methods."""
    if "meanings" in record:
        return dict(record["meanings"][calibration])
    method = method_of(record["job"]["calibration"][calibration])
    return {"long_run": method.long_run, "cycle": method.has_cycle(), "skewed": method.skewed}


def scales_of(record: Mapping[str, Any]) -> dict[str, Scale]:
    orders = record["grade_order"].items()
    return {name: Scale.recorded(name, order, record["reading"]) for name, order in orders}


def root_record(
    job: Mapping[str, Any], book: Book, reference_files: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """The root's attributes, from a resolved job.

    The record holds no time and no location, so two runs of one job give identical stores and no
    address can leak a credential.
    """
    data = job["data"] and PurePath(job["data"]).name
    input_hash = book.digest()
    moves = book.follow_up() and uses_moves(map(method_of, job["calibration"].values()))
    kept = {"follow_up": list(book.follow_up())} if moves else {}
    return {
        "format": "pdgrid",
        "format_version": FORMAT_VERSION,
        "job": {**job, "data": data, "store": None},
        "job_hash": job_hash(job, book, input_hash),
        "input_hash": input_hash,
        "data_hashes": book.digests(),
        "meanings": {name: meaning_of({"job": job}, name) for name in job["calibration"]},
        "has_exposure": int(book.portfolios[0].ead is not None),
        **kept,
        "grade_order": book.grade_order,
        "reference_files": dict(reference_files or {}),
        "reading": book.reading,
        "versions": versions(),
    }


def job_hash(job: Mapping[str, Any], book: Book, input_hash: str) -> str:
    """The name of a job in locks and filed reports. It stays the same from release to release.

    To learn whether two jobs differ, ask `store.identity`.
    """
    further = [job["capital"]] if job.get("capital") else []
    methods = [method_of(keys) for keys in job["calibration"].values()]
    if any(method.whole_scale for method in methods):
        declared = (p for p in book.portfolios if p.scale.declared)
        further += [[p.name, p.scale.grades] for p in declared if len(p.scale) > len(p.grades)]
    if uses_moves(methods) and book.follow_up():
        further.append(book.digests()["moves"])
    decisive = json.dumps([job["seed"], job["calibration"], input_hash, *further], sort_keys=True)
    return hashlib.sha256(decisive.encode()).hexdigest()


def file_names(record: Mapping[str, Any]) -> set[str]:
    """Of all the files that the job read: its data, master scales, exposures and so on."""
    several = record["reading"].get("declaration", {}).get("data", ())
    further = record.get("reference_files", {}).values()
    names = [record["job"]["data"], *(f["path"] for f in several), *(f["file"] for f in further)]
    return {PurePath(name).name for name in names if name}
