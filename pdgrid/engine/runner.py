"""Running a job into a store: afresh, resumed, or as the replacement of another.

Workers write a block's values. The process that holds the lock then writes its `status`, the mark
that it is whole. The store alone therefore says what is left to do, whatever died and whenever.
"""

import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

from numpy.typing import NDArray

from pdgrid.engine.admission import Admission, admit, same_work
from pdgrid.engine.connection import Connection
from pdgrid.engine.execute import execute
from pdgrid.engine.plan import Block, Plan
from pdgrid.engine.reuse import EarlierResults, PartlyKnown
from pdgrid.errors import Cancelled, InputError
from pdgrid.store.blocks import DAMAGE, StoredCells, broken_cells, open_variable, read_status
from pdgrid.store.layout import CellResult
from pdgrid.store.location import Location
from pdgrid.store.lock import CANCELLED, FAILED, Lock, read_holder, require_holder
from pdgrid.store.reader import Record, record_at
from pdgrid.store.record import NUMERICAL, differences, members, root_record
from pdgrid.store.redaction import redact
from pdgrid.store.swap import complete_swap, discard, draft_of, swap
from pdgrid.store.variables import ABSENT, PENDING
from pdgrid.store.writer import create_store, remove_partial_files, write_block

Progress = Callable[[int, int], None]
"""Is told the cells done and the cells in all, first when the job has been accepted."""
RESUME_HINT = "finished cells are kept, and the same command resumes the job"
_MARKING_THREADS = 8
_LEFT_BY_A_KILL = ("probe-", "swap.")


@dataclass(frozen=True)
class Order:
    """A job, and all that is needed to run it in any process."""

    plan: Plan
    store: Location
    connection: Connection = field(default_factory=Connection)
    overwrite: bool = False
    update: bool = False

    def record(self) -> Record:
        return root_record(self.plan.job.resolved(), self.plan.book)

    def admit(self, record: Record) -> Admission:
        return admit(self.store, record, self.overwrite, self.update)


class Tally(NamedTuple):
    computed: int
    kept: int
    """Cells that an earlier run had finished."""


class _Receipt(NamedTuple):
    calibration: str
    start: int
    status: NDArray[Any]
    kept: int


def run_order(
    order: Order,
    progress: Progress = lambda done, total: None,
    notify: Callable[[str], None] = lambda text: None,
) -> Tally:
    """Bring the store to the job's finished results, computing only what it lacks."""
    record, store = order.record(), order.store
    first = {name: order.plan.first_status(name) for name in order.plan.layouts}
    total = sum(int((status == PENDING).sum()) for status in first.values())
    # A finished store is not even locked, so it may be read-only.
    if order.admit(record).finished and read_holder(store) is None:
        return Tally(0, total)
    lock = Lock(store, record["job_hash"], total)
    run = _Run(order, record, first, lock, progress, notify)
    try:
        run.complete()
        lock.forget_earlier_jobs(_LEFT_BY_A_KILL)
    except BaseException as error:
        state, reason = _ending(error)
        lock.release(state if run.begun else None, reason)
        if run.begun and isinstance(error, InputError | Cancelled):
            raise type(error)(f"{error}; {RESUME_HINT}") from None
        raise
    lock.release()
    return Tally(run.computed, total - run.computed)


def _ending(error: BaseException) -> tuple[str, str]:
    if isinstance(error, Cancelled | KeyboardInterrupt):
        return CANCELLED, ""
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return FAILED, redact(f"{kind}{error}")


@dataclass
class _Run:
    """One process's turn at a job, while it holds the lock."""

    order: Order
    record: Record
    first_status: dict[str, NDArray[Any]]
    lock: Lock
    progress: Progress
    notify: Callable[[str], None]
    begun: bool = False
    done: int = 0
    computed: int = 0

    def complete(self) -> None:
        store = self.order.store
        with store.access("write the store"):
            complete_swap(store)
        admission = self.order.admit(self.record)  # again, now that nobody else can change it
        if admission.finished:
            with store.access("write the store"):
                remove_partial_files(store)
                store.sync_tree()
            return
        if admission.broken:
            self.notify(
                f"the computation broke down in {admission.broken:,} of the cells; retrying"
            )
        earlier = self._earlier_results(admission)
        with self.order.connection.open(self.order.plan.seconds, self.notify) as cluster:
            cluster.check_before_work(store, self.record["versions"])
            with store.access("write the store"):
                target, status = self._prepare(admission)
            self.begun = True
            self.lock.forget_earlier_jobs()
            watch = partial(self._watch, cluster.check_workers)
            blocks = self._unfinished(target, status, watch)
            deliver = partial(_write_values, store, target, self.lock.holder.token)
            receipts = execute(
                map(earlier.split, blocks) if earlier else blocks, deliver, cluster.client, watch
            )
            with closing(receipts):
                self._mark(receipts, target, watch)
        with store.access("write the store"):
            remove_partial_files(target)
            if admission.replaces:
                self.lock.renew()
                self.lock.check()
                swap(store, members(admission.old or {}))
            else:
                store.sync_tree()

    def _watch(self, check_workers: Callable[[], None]) -> None:
        self.lock.check()
        check_workers()

    def _earlier_results(self, admission: Admission) -> EarlierResults | None:
        if self.order.overwrite or not (admission.replaces and admission.old):
            return None
        if changes := differences(self.record["versions"], admission.old["versions"], NUMERICAL):
            self.notify(f"every cell is computed again, because this is {changes}")
            return None
        return EarlierResults(self.order.store, admission.old, self.order.plan)

    def _prepare(self, admission: Admission) -> tuple[Location, dict[str, NDArray[Any]]]:
        """The store to write, which is created if need be, and the status of its cells."""
        store, plan = self.order.store, self.order.plan
        draft, created = draft_of(store), False
        if (admission.replaces or not admission.old) and not same_work(
            record_at(draft), self.record
        ):
            discard(draft)
            layouts = {name: (plan.layouts[name], self.first_status[name]) for name in plan.layouts}
            try:
                create_store(draft, self.record, plan.book, layouts)
            except OSError:
                discard(draft)
                raise
            created = True
        if not admission.old:
            swap(store, [])
        target = draft if admission.replaces else store
        status = self.first_status if created else self._stored_status(target)
        self.done = sum(_count_done(cells) for cells in status.values())
        return target, status

    def _stored_status(self, target: Location) -> dict[str, NDArray[Any]]:
        layouts = self.order.plan.layouts
        for name, layout in layouts.items():
            # Blocks must be the stored chunks, or two writers could meet on one.
            size = open_variable(target, name, "status").chunks[0]
            layouts[name] = replace(layout, block_size=size)
        return {name: read_status(target, name) for name in layouts}

    def _unfinished(
        self, target: Location, status: dict[str, NDArray[Any]], watch: Callable[[], None]
    ) -> Iterator[Block]:
        """Pending blocks, and finished ones that are damaged or hold a broken cell."""
        plan = self.order.plan
        for name, layout in plan.layouts.items():
            with target.access("read the store"):
                broken = broken_cells(target, name, status[name])
            for start in range(0, len(status[name]), layout.block_size):
                rows = slice(start, start + layout.block_size)
                if not (status[name][rows] == PENDING).any():
                    watch()
                    with target.access("write the store"):
                        if not broken[rows].any() and _intact(target, name, plan, start):
                            continue
                        write_block(target, name, start, {"status": self.first_status[name][rows]})
                    self.done -= _count_done(status[name][rows])
                yield plan.block(name, start)

    def _mark(
        self, receipts: Iterator[_Receipt], target: Location, watch: Callable[[], None]
    ) -> None:
        """Mark blocks as they come; in threads, since object storage is slow to answer."""
        total, began, before = self.lock.holder.total, time.monotonic(), self.done
        marks: deque[Future[None]] = deque()
        self.lock.report(self.done, None)
        self.progress(self.done, total)
        with ThreadPoolExecutor(_MARKING_THREADS) as pool:
            for receipt in receipts:
                watch()  # a worker that has just joined may have had a part in the block
                marks.append(pool.submit(_write_mark, target, receipt))
                while marks and (marks[0].done() or len(marks) > 2 * _MARKING_THREADS):
                    marks.popleft().result()
                cells = _count_done(receipt.status)
                self.done += cells
                self.computed += cells - receipt.kept
                pace = (time.monotonic() - began) / max(self.done - before, cells)
                self.lock.report(self.done, pace * (total - self.done))
                self.progress(self.done, total)
        for mark in marks:
            mark.result()


def _count_done(status: NDArray[Any]) -> int:
    return int(((status != PENDING) & (status != ABSENT)).sum())


def _intact(store: Location, calibration: str, plan: Plan, start: int) -> bool:
    layout = plan.layouts[calibration].part(start)
    rows = range(start, start + len(layout.coords["portfolio"]))
    try:
        return StoredCells(store, calibration, layout, rows).intact()
    except DAMAGE:
        return False


def _write_values(
    store: Location, target: Location, token: str, block: Block, results: list[CellResult]
) -> _Receipt:
    """Runs on a worker, where a task can outlive its job: hence the look at the lock."""
    with store.access("write the store"):
        fetched, kept = block.fetch() if isinstance(block, PartlyKnown) else ([], 0)
        arrays = block.layout.arrange(results + fetched)
        status = arrays.pop("status")
        require_holder(store, token)
        write_block(target, block.calibration, block.start, arrays)
    return _Receipt(block.calibration, block.start, status, kept)


def _write_mark(target: Location, receipt: _Receipt) -> None:
    with target.access("write the store"):
        write_block(target, receipt.calibration, receipt.start, {"status": receipt.status})
