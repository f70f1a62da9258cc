"""How a store's job is doing, from the store and its lock alone; and stopping it."""

import os
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from pdgrid.errors import InputError
from pdgrid.store import lock
from pdgrid.store.location import Location, locate
from pdgrid.store.lock import Holder, read_holder, request_cancel
from pdgrid.store.reader import Record, read_record, record_at
from pdgrid.store.stored_cells import DAMAGE, read_status
from pdgrid.store.swap import current, draft_of, swapping
from pdgrid.store.variables import FAILED, OK, PENDING, WARNING

FINISHED, DEAD = "finished", "dead"
STOPPED_EXIT = 3
"""The exit status of a job that was cancelled or died, and can be resumed."""
_POLL_SECONDS = 0.25
_CANCEL_SECONDS = lock.STALE_SECONDS + 15
_EXIT_SECONDS = 10


@dataclass(frozen=True)
class Status:
    state: str
    """`running`, `finished`, `cancelled`, `failed` (see `reason`) or `dead`."""
    total: int
    done: int
    """Cells with a result, those with a warning included."""
    pending: int
    failed: int
    warning: int
    seconds_left: float | None = None
    replacing: bool = False
    """Whether the counts are a draft's, while the store still shows the earlier results."""
    reason: str = ""
    host: str | None = None
    pid: int | None = None

    @property
    def exit_status(self) -> int:
        """That of the job's own `pdgrid run`."""
        if self.state == FINISHED:
            return int(self.failed > 0)
        return 2 if self.state == lock.FAILED else STOPPED_EXIT


def status(
    store: str | Path,
    wait: bool = False,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Status:
    """Say how a store's latest job is doing. It needs only the store, so any machine can ask.

    Parameters
    ----------
    store : str or Path
        A folder or an `s3://` URL.
    wait : bool
        Return only once the job no longer runs.
    progress : callable
        While waiting, is told the cells done and the cells in all.

    Returns
    -------
    Status
        `state` is `running`, `finished`, `cancelled`, `failed` or `dead`. `done`, `pending` and
        `failed` count cells, and add up to `total`.

    Notes
    -----
    `warning` counts the cells that are done and have one. `seconds_left` comes from the pace so
    far, so it is rough where calibrations differ in cost. `replacing` says that the counts are
    those of a replacement, while the store still shows the earlier results. `host` and `pid` name
    the process that drives a running job.

    Examples
    --------
    >>> _ = pdgrid.run("jobs/sp-corporates.toml", store="sp.zarr", workers=0)
    >>> found = pdgrid.status("sp.zarr")
    >>> found.state, found.done, found.total
    ('finished', 2, 2)
    """
    location, waited = locate(store), False
    while True:
        holder = read_holder(location)
        alive = holder is not None and holder.alive()
        if holder and alive and wait:
            progress(holder.done, holder.total)
            waited = True
            time.sleep(_POLL_SECONDS)
        elif found := _look(location, holder, alive):
            if waited:
                progress(found.total - found.pending, found.total)
            return found


def _look(store: Location, holder: Holder | None, alive: bool) -> Status | None:
    """None if a job started, ended or moved its draft while the cells were being counted."""
    with store.access("read the store"):
        place, record = _subject(store, holder)
        try:
            cells = _count(place, record) if record else Counter({PENDING: _total(holder)})
        except DAMAGE:
            cells = None
        in_place = place == store and record is not None
        if _subject(store, holder) != (place, record) or not _same(holder, read_holder(store)):
            return None
        replacing = not in_place and not swapping(store) and record_at(store) is not None
    if cells is None:
        raise InputError(f"{store.label}: the store is damaged; compute it again with --overwrite")
    done = cells[OK] + cells[WARNING]
    counts = done + cells[PENDING] + cells[FAILED], done, cells[PENDING], cells[FAILED]
    if holder and alive:
        return Status(
            lock.RUNNING, *counts, cells[WARNING], holder.seconds_left, replacing, "",
            holder.host, holder.pid,
        )  # fmt: skip
    if in_place and not cells[PENDING]:
        return Status(FINISHED, *counts, cells[WARNING], 0.0)
    if holder and holder.state != lock.RUNNING:
        return Status(holder.state, *counts, cells[WARNING], None, replacing, holder.reason)
    return Status(DEAD, *counts, cells[WARNING], None, replacing)


def _subject(store: Location, holder: Holder | None) -> tuple[Location, Record | None]:
    """The store that the latest job writes, and its record if it has got as far as that."""
    if holder is None:
        return current(store), read_record(store)
    for place in (draft_of(store), current(store)):
        record = record_at(place)
        if record and holder.job_hash in (record["job_hash"], ""):
            return place, record
    return store, None


def _total(holder: Holder | None) -> int:
    return holder.total if holder else 0


def _same(before: Holder | None, after: Holder | None) -> bool:
    return (before and (before.token, before.state)) == (after and (after.token, after.state))


def _count(store: Location, record: Record) -> Counter[str]:
    cells: Counter[str] = Counter()
    for name in record["job"]["calibration"]:
        cells.update(read_status(store, name).ravel().tolist())
    return cells


def cancel(store: str | Path) -> Status:
    """Stop a store's job, if it runs, and return once it has stopped. Finished cells stay.

    Parameters
    ----------
    store : str or Path
        A folder or an `s3://` URL.

    Returns
    -------
    Status
        As from `status`. The state is `cancelled`, unless the job had ended already.

    Examples
    --------
    >>> _ = pdgrid.run("jobs/sp-corporates.toml", store="sp.zarr", workers=0)
    >>> pdgrid.cancel("sp.zarr").state
    'finished'
    """
    location = locate(store)
    job = read_holder(location)
    if job is not None and job.alive():
        request_cancel(location, job)
        if not _within(_CANCEL_SECONDS, lambda: _ended(location, job)):
            raise InputError(
                f"{location.label}: the job has not answered the request to stop; it is process "
                f"{job.pid} on {job.host}, which may be suspended"
            )
        if job.pid != os.getpid():
            _within(_EXIT_SECONDS, lambda: not job.process_runs())
    return status(store)


def _ended(store: Location, job: Holder) -> bool:
    holder = read_holder(store)
    return holder is None or holder.token != job.token or not holder.alive()


def _within(seconds: float, condition: Callable[[], bool]) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(_POLL_SECONDS)
    return True
