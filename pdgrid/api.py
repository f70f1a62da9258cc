"""Calibrating from Python."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from pdgrid.engine.background import submit_order
from pdgrid.engine.connection import Connection
from pdgrid.engine.execute import execute
from pdgrid.engine.plan import Block, Plan
from pdgrid.engine.preflight import Cluster
from pdgrid.engine.runner import Order, run_order
from pdgrid.engine.status import Status, status
from pdgrid.errors import InputError
from pdgrid.job import Job, job_from_dict, load_job
from pdgrid.store.layout import Arrays, CellResult
from pdgrid.store.location import Location, locate
from pdgrid.store.reader import open_results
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

    `keys` are those of a calibration (`prior`, `window`, ...) and those at the top of a job
    (`grades`, `seed`, `columns`, ...). The work runs in this process unless there is a `client`.
    The numbers equal those of a job whose calibration is named after its method.
    """
    top = {key: keys.pop(key) for key in list(keys) if key in Job.model_fields}
    if misplaced := top.keys() & {"store", "calibration"}:
        raise InputError(f"calibrate: {min(misplaced)} is a key of a job; use pdgrid.run")
    job = job_from_dict(top | {"calibration": {method: {"method": method} | keys}}, "calibrate")
    plan = Plan(job, read_counts(data, job))
    cluster = Cluster(client)
    cluster.check_before_work(None, versions())
    blocks = dict(execute(plan.blocks(), _arrange, client, cluster.check_workers))
    cluster.check_workers()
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
    record = root_record(job.resolved(), plan.book)
    results.attrs = record | {"settings": record["job"]["calibration"][method]}
    failures = results["reason"].values[results["status"].values == FAILED]
    for message in plan.book.reading["warnings"]:
        warnings.warn(message, stacklevel=2)
    if len(failures):
        warnings.warn(
            f"{len(failures)} of the cells failed; the first: {failures[0]}", stacklevel=2
        )
    return results


def _arrange(block: Block, results: list[CellResult]) -> tuple[int, Arrays]:
    return block.start, block.layout.arrange(results)


def run(
    job: str | Path,
    client: "Client | str | None" = None,
    *,
    store: str | Path | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    update: bool = False,
) -> xr.DataTree:
    """Run a job file, or a data file with the default calibration, and open its store.

    `client` is a Dask client or a scheduler's address. Without one, an embedded cluster with
    `workers` processes runs on loopback for the length of the call; with `workers=0` the work
    stays in this process. An unfinished store of the same job is resumed. A store of another job
    is replaced only with `overwrite`, or with `update`, which keeps the cells that are unchanged.
    """
    order = _order(job, store, client, workers, overwrite, update)
    run_order(order, notify=_warn)
    return open_results(order.store)


def submit(
    job: str | Path,
    client: "Client | str | None" = None,
    *,
    store: str | Path | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    update: bool = False,
) -> Status:
    """Like `run`, but return once the job is accepted. It goes on without this process."""
    order = _order(job, store, client, workers, overwrite, update)
    submit_order(order, _warn)
    return status(order.store.label)


def _order(
    job: str | Path,
    store: str | Path | None,
    client: "Client | str | None",
    workers: int | None,
    overwrite: bool,
    update: bool,
) -> Order:
    if client is not None and workers is not None:
        raise InputError("give a client or a number of workers, not both")
    plan, location = plan_job(job, store)
    for message in plan.book.reading["warnings"]:
        warnings.warn(message, stacklevel=3)
    return Order(plan, location, Connection(client, workers), overwrite, update)


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)


def plan_job(source: str | Path, store: str | Path | None) -> tuple[Plan, Location]:
    """Read and check a job or a data file, and say where its results go."""
    if Path(source).suffix.lower() == ".toml":
        job = load_job(source)
    else:
        job = job_from_dict({"data": str(source), "calibration": {"ordered": {}}}, str(source))
    assert job.data is not None
    book = read_counts(job.data, job)
    try:
        plan = Plan(job, book)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    if (location := job.store if store is None else store) is None:
        raise InputError(
            f"{source}: store: missing; give --store results.zarr, or set it in the job"
        )
    return plan, locate(location)
