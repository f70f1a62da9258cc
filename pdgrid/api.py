"""Checking, calibrating and simulating from Python."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from pdgrid.analysis.checking import checked_book
from pdgrid.analysis.outcomes import warn
from pdgrid.engine.cluster.connection import Connection
from pdgrid.engine.cluster.dispatch import execute
from pdgrid.engine.cluster.preflight import Cluster
from pdgrid.engine.compute.block import Block
from pdgrid.engine.compute.plan import Plan
from pdgrid.engine.lifecycle.background import submit_job
from pdgrid.engine.lifecycle.monitoring import Status, status
from pdgrid.engine.lifecycle.runner import JobRequest, run_job
from pdgrid.errors import InputError, within
from pdgrid.job import Job, job_from_dict
from pdgrid.job.simulation import Simulation
from pdgrid.job.source import JobSource, given_job
from pdgrid.store.layout import Arrays, CellResult
from pdgrid.store.location import Location, locate
from pdgrid.store.reader import open_results, record_at
from pdgrid.store.record import root_record, versions
from pdgrid.store.variables import DIMENSIONS, FAILED
from pdgrid.tables import read_counts

if TYPE_CHECKING:
    from distributed import Client


def calibrate(
    data: str | Path | pd.DataFrame,
    method: str = "ordered",
    *,
    client: "Client | None" = None,
    **keys: Any,
) -> xr.Dataset:
    """Calibrate one table of counts, and return the results in memory.

    The numbers equal those of a job whose calibration is named after its method. Doubts about the
    data are issued as warnings, and kept in `attrs["reading"]["warnings"]`.

    Parameters
    ----------
    data : str, Path or DataFrame
        A table in any format and shape that pdgrid reads.
    method : str
        The method's name, such as `"ordered"` or `"joint"`.
    client : distributed.Client, optional
        The cluster to work on. Without one, the work runs in this process.
    **keys
        The keys of a calibration (`prior`, `window`, ...) and those at the top of a job (`grades`,
        `seed`, `columns`, ...).

    Returns
    -------
    xarray.Dataset
        The results by portfolio, year and grade.

    Examples
    --------
    >>> import pandas as pd
    >>> counts = pd.DataFrame({"grade": ["A", "BB"], "obligors": [400, 200], "defaults": [0, 3]})
    >>> results = pdgrid.calibrate(counts, engine="quadrature")
    >>> results["pd"].values.round(4).ravel().tolist()
    [0.0012, 0.0175]
    """
    top = {key: keys.pop(key) for key in list(keys) if key in Job.model_fields}
    if misplaced := top.keys() & {"store", "calibration"}:
        raise InputError(f"calibrate: {min(misplaced)} is a key of a job; use pdgrid.run")
    job = job_from_dict(top | {"calibration": {method: {"method": method} | keys}}, "calibrate")
    plan = Plan(job, read_counts(data, job))
    cluster = Cluster(client)
    cluster.check_before_work(None, versions())
    blocks = dict(execute(plan.blocks(), _arrange, cluster))
    layout = plan.layouts[method]
    results = xr.Dataset(
        {
            name: (
                variable.dims,
                np.concatenate([blocks[start].pop(name) for start in sorted(blocks)]),
                {"description": variable.description},
            )
            for name, variable in layout.variables.items()
        },
        {
            dim: (dim, labels, {"description": DIMENSIONS[dim]})
            for dim, labels in layout.coords.items()
        },
    )
    record = root_record(plan.resolved, plan.book)
    results.attrs = record | {"settings": record["job"]["calibration"][method]}
    results.encoding["book"] = plan.book  # The yearly counts, for capital, draws and tests.
    failures = results["reason"].values[results["status"].values == FAILED]
    warn(plan.book.reading["warnings"])
    if len(failures):
        warn([f"{len(failures)} of the cells failed; the first: {failures[0]}"])
    return results


def _arrange(block: Block, results: list[CellResult]) -> tuple[int, Arrays]:
    return block.start, block.layout.arrange(results)


def run(
    job: JobSource,
    client: "Client | str | None" = None,
    *,
    store: str | Path | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    update: bool = False,
) -> xr.DataTree:
    """Run a job, or resume it from its unfinished store, and open the results.

    Parameters
    ----------
    job : str, Path or dict
        A job file, a dict with the same keys, or a data file for the default calibration. In a
        dict, `data` may be a DataFrame, and paths are taken from the working folder.
    client : distributed.Client or str, optional
        A Dask client or a scheduler's address. Without one, a long job starts its own cluster.
    store : str or Path, optional
        A folder or an `s3://` URL, in place of the job's store.
    workers : int, optional
        The embedded cluster's processes. With 0, no cluster is started.
    overwrite : bool
        Replace a store that holds another job.
    update : bool
        The same, but keep the cells that are unchanged.

    Returns
    -------
    xarray.DataTree
        The store, with one child for each calibration.

    Examples
    --------
    >>> job = {"data": "jobs/kiefer.csv", "calibration": {"curve": {"engine": "quadrature"}}}
    >>> list(pdgrid.run(job, store="curve.zarr", workers=0).children)
    ['curve']
    """
    request = _request(job, store, client, workers, overwrite, update)
    run_job(request, notify=_warn)
    return open_results(request.store)


def submit(
    job: JobSource,
    client: "Client | str | None" = None,
    *,
    store: str | Path | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    update: bool = False,
) -> Status:
    """Like `run`, but return once the job is accepted. It goes on without this process.

    Parameters
    ----------
    job, client, store, workers, overwrite, update
        As for `run`.

    Returns
    -------
    Status
        How far the job is. `pdgrid.status` gives it again later.

    Examples
    --------
    A job whose store is finished is not started again.

    >>> job = {"data": "jobs/kiefer.csv", "calibration": {"curve": {"engine": "quadrature"}}}
    >>> _ = pdgrid.run(job, store="batch.zarr", workers=0)
    >>> pdgrid.submit(job, store="batch.zarr").state
    'finished'
    """
    request = _request(job, store, client, workers, overwrite, update)
    submit_job(request, _warn)
    return status(request.store.label)


def _request(
    job: JobSource,
    store: str | Path | None,
    client: "Client | str | None",
    workers: int | None,
    overwrite: bool,
    update: bool,
) -> JobRequest:
    if client is not None and workers is not None:
        raise InputError("give a client or a number of workers, not both")
    plan, location = plan_job(job, store, update)
    for message in plan.book.reading["warnings"]:
        warnings.warn(message, stacklevel=3)
    return JobRequest(plan, location, Connection(client, workers), overwrite, update)


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)


def plan_job(
    source: JobSource,
    store: str | Path | None,
    update: bool = False,
    notify: Callable[[str], None] = _warn,
) -> tuple[Plan, Location]:
    """Read and check a job or a data file, and say where its results go.

    For an `update`, the store's copy stands in for a reference file that is gone.
    """

    def recall(own: object, calibration: str, file: Path) -> dict[str, Any] | None:
        place = own if store is None else store
        record = record_at(locate(place)) if isinstance(place, str | Path) else None
        kept = (record or {}).get("reference_files", {}).get(calibration, {})
        if kept.get("file") != file.name:
            return None
        notify(f"{file} is gone, so the store's copy of it is used")
        return dict(kept["contents"])

    job, data, name = given_job(source, recall if update else None)
    book = read_counts(data, job)
    with within(name):
        plan = Plan(job, book)
    if (location := job.store if store is None else store) is None:
        raise InputError(f"{name}: store: missing; give --store results.zarr, or set it in the job")
    return plan, locate(location)


def check(source: JobSource | pd.DataFrame, **keys: Any) -> pd.DataFrame:
    """Read a table without calibrating it, or find all that `run` would refuse in a job.

    Problems raise an `InputError` that lists them all. Doubts are issued as warnings.

    Parameters
    ----------
    source : str, Path, DataFrame or dict
        A table in any format and shape that pdgrid reads, a job file, or a job as a dict.
    **keys
        A job's keys about reading (`grades`, `columns`, `cohort_month`, ...). They replace the
        job's own.

    Returns
    -------
    DataFrame
        The counts as read: `portfolio`, `year`, `grade`, `obligors`, `defaults` and, if the table
        has it, `ead`. Its `attrs` hold what `pdgrid check --json` prints, such as `warnings`.

    Examples
    --------
    >>> counts = pdgrid.check("jobs/rating-history.csv")
    >>> counts.attrs["shape"]
    'rating history'
    >>> counts.groupby("year")["defaults"].sum().to_dict()
    {2021: 2, 2022: 2, 2023: 3}
    """
    book = checked_book(source, lambda own: own | keys)
    warn(book.reading["warnings"])
    counts = book.to_frame()
    counts.attrs = book.reading
    return counts


def simulate(
    portfolios: int = 10,
    years: int = 10,
    grades: int = 7,
    obligors: int = 200,
    *,
    best_pd: float = 0.0003,
    worst_pd: float = 0.15,
    asset_correlation: float = 0.12,
    time_correlation: float = 0.3,
    first_year: int = 2001,
    seed: int = 1,
) -> pd.DataFrame:
    """Draw a synthetic book from the one-factor model, with its true PDs.

    Parameters
    ----------
    portfolios, years, grades : int
        The size of the book.
    obligors : int
        The average number in a grade and year. The middle grades hold most.
    best_pd, worst_pd : float
        The long-run PDs at the ends of the scale, before each portfolio's own random shift.
    asset_correlation, time_correlation : float
        The share of an obligor's risk that is the common factor, and the factor's correlation from
        one year to the next.
    first_year : int
        The label of the first year.
    seed : int
        The same seed gives the same book, also from `pdgrid simulate`.

    Returns
    -------
    DataFrame
        `portfolio`, `year`, `grade`, `obligors` and `defaults`, and the truth beside them: the
        long-run `pd`, the year's `pd_pit` and its `factor`. `calibrate` takes it as it is.

    Notes
    -----
    Long-run PDs run from the best to the worst, evenly in their logs. Each portfolio shifts all its
    probits by a normal amount with standard deviation 0.15. Obligors are Poisson, most in the
    middle grades.

    Examples
    --------
    >>> book = pdgrid.simulate(portfolios=2, years=5, grades=3)
    >>> len(book), book["grade"].unique().tolist()
    (30, ['G01', 'G02', 'G03'])
    """
    return Simulation(
        portfolios, years, grades, obligors, best_pd, worst_pd,
        asset_correlation, time_correlation, first_year, seed,
    ).frame()  # fmt: skip
