"""Running a job into a store: afresh, resumed, or as the replacement of another.

Workers write a block's values. The process that holds the lock then writes its `status`, the mark
that it is whole. The store alone therefore says what is left to do, whatever died and whenever.
All of them write through the job's fence, so none can once another job has taken over.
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

from pdgrid.engine.cluster.connection import Connection
from pdgrid.engine.cluster.dispatch import execute
from pdgrid.engine.compute.block import Block
from pdgrid.engine.compute.plan import Plan
from pdgrid.engine.lifecycle.admission import Admission, admit
from pdgrid.engine.lifecycle.delivery import Receipt, write_values
from pdgrid.engine.lifecycle.reuse import CHECK_SECONDS, EarlierResults, Marked
from pdgrid.errors import Cancelled, InputError
from pdgrid.store.fence import Fence, LostLock
from pdgrid.store.identity import same_work
from pdgrid.store.location import Location
from pdgrid.store.lock import CANCELLED, FAILED, Lock, has_traces
from pdgrid.store.reader import Record, record_at
from pdgrid.store.record import NUMERICAL, differences, members, root_record
from pdgrid.store.redaction import redact
from pdgrid.store.seal import owner_of
from pdgrid.store.stored_cells import broken_cells, open_variable, read_status
from pdgrid.store.swap import complete_swap, draft_of, swap, swapping
from pdgrid.store.variables import ABSENT, PENDING
from pdgrid.store.writer import Chunks, block_chunks, empty_store

Progress = Callable[[int, int], None]
"""Is told the cells done and the cells in all, first when the job has been accepted."""
RESUME_HINT = "finished cells are kept, and the same command resumes the job"
_MARKING_THREADS = 16
_OTHER_READING = (
    "the store has these counts from another file or another reading, and goes on recording that "
    "one; --update records this one"
)


@dataclass(frozen=True)
class JobRequest:
    """A job, and all that is needed to run it in any process."""

    plan: Plan
    store: Location
    connection: Connection = field(default_factory=Connection)
    overwrite: bool = False
    update: bool = False

    def record(self) -> Record:
        return root_record(self.plan.resolved, self.plan.book, self.plan.job.reference_files)

    def admit(self, record: Record) -> Admission:
        return admit(self.store, record, self.overwrite, self.update)

    def is_finished(self, record: Record, notify: Callable[[str], None]) -> bool:
        """Whether nothing is left to do. Such a store is not even locked, so may be read-only."""
        admission = self.admit(record)
        if not admission.finished or has_traces(self.store):
            return False
        with self.store.access("read the store"):
            if swapping(self.store):
                return False
        self.store.workspace.prune()
        if admission.other_reading:
            notify(_OTHER_READING)
        return True


class Tally(NamedTuple):
    computed: int
    kept: int
    """Cells that an earlier run had finished."""


def run_job(
    request: JobRequest,
    progress: Progress = lambda done, total: None,
    notify: Callable[[str], None] = lambda text: None,
) -> Tally:
    """Bring the store to the job's finished results, computing only what it lacks."""
    record, store = request.record(), request.store
    first = {name: request.plan.first_status(name) for name in request.plan.layouts}
    total = sum(int((status == PENDING).sum()) for status in first.values())
    if request.is_finished(record, notify):
        return Tally(0, total)
    lock = Lock(store, record["job_hash"], total)
    run = _Run(request, record, first, lock, progress, notify)
    try:
        run.complete()
        lock.clear_litter()
        if lock.is_lost():
            raise LostLock.of(store)
    except BaseException as error:
        if isinstance(error, Exception) and lock.is_lost():  # which explains any other fault
            lock.release()
            raise LostLock.of(store) from None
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

    request: JobRequest
    record: Record
    first_status: dict[str, NDArray[Any]]
    lock: Lock
    progress: Progress
    notify: Callable[[str], None]
    begun: bool = False
    done: int = 0
    computed: int = 0

    def complete(self) -> None:
        store, fence = self.request.store, self.lock.fence
        with store.access("write the store"):
            for doubt in fence.doubts():
                self.notify(doubt)
            complete_swap(fence)
        admission = self.request.admit(self.record)  # again, now that nobody else can change it
        if admission.other_reading:
            self.notify(_OTHER_READING)
        if admission.finished:
            with store.access("write the store"):
                store.sync_tree()
            return
        if admission.broken:
            self.notify(
                f"the computation broke down in {admission.broken:,} of the cells; retrying"
            )
        earlier = self._earlier_results(admission)
        plan, connection = self.request.plan, self.request.connection
        seconds, all_stored = earlier.cost_of(plan) if earlier else (plan.seconds, False)
        connection = connection.for_copying(seconds) if all_stored else connection
        with connection.open(seconds, self.notify) as cluster:
            cluster.check_before_work(store, self.record["versions"])
            with store.access("write the store"):
                target, status = self._prepare(admission)
                blocks = self._blocks(target, status, earlier)
            self.begun = True
            # The seals must name the job that the root does.
            root = self.record if admission.replaces else admission.old or self.record
            deliver = partial(write_values, fence, target, owner_of(root), root["versions"])
            with closing(execute(blocks, deliver, cluster, self.lock.check)) as receipts:
                self._mark(receipts, target)
        with store.access("write the store"):
            if admission.replaces:
                self.lock.renew()
                self.lock.check()
                swap(fence, members(admission.old or {}))
            else:
                store.sync_tree()

    def _earlier_results(self, admission: Admission) -> EarlierResults | None:
        if self.request.overwrite or not (admission.replaces and admission.old):
            return None
        if changes := differences(self.record["versions"], admission.old["versions"], NUMERICAL):
            self.notify(f"every cell is computed again, because this is {changes}")
            return None
        return EarlierResults(self.request.store, admission.old, self.record, self.request.plan)

    def _prepare(self, admission: Admission) -> tuple[Location, dict[str, NDArray[Any]]]:
        """The store to write, which is created if need be, and the status of its cells."""
        store, plan, fence = self.request.store, self.request.plan, self.lock.fence
        draft, created = draft_of(store), False
        if (admission.replaces or not admission.old) and not same_work(
            record_at(draft), self.record
        ):
            fence.discard(draft)
            layouts = {name: (plan.layouts[name], self.first_status[name]) for name in plan.layouts}
            try:
                fence.write_tree(draft, empty_store(self.record, plan.book, layouts))
            except OSError:
                fence.discard(draft)
                raise
            created = True
        if not admission.old:
            swap(fence, [])
        target = draft if admission.replaces else store
        status = self.first_status if created else self._stored_status(target)
        return target, status

    def _stored_status(self, target: Location) -> dict[str, NDArray[Any]]:
        layouts = self.request.plan.layouts
        for name, layout in layouts.items():
            # Blocks must be the stored chunks, or two writers could meet on one.
            size = open_variable(target, name, "status").chunks[0]
            layouts[name] = replace(layout, block_size=size)
        return {name: read_status(target, name) for name in layouts}

    def _blocks(
        self, target: Location, status: dict[str, NDArray[Any]], earlier: EarlierResults | None
    ) -> list[Block]:
        """First those that are marked, to be checked: the job must not look finished before."""
        broken = {name: broken_cells(target, name, cells) for name, cells in status.items()}
        marked: list[Block] = []
        pending = []
        for block in self.request.plan.blocks():
            name = block.calibration
            rows = slice(block.start, block.start + block.layout.block_size)
            if broken[name][rows].any():
                first = {"status": self.first_status[name][rows]}
                self.lock.fence.write(target, block_chunks(name, block.layout, block.start, first))
            elif PENDING not in status[name][rows]:
                self.done += int((status[name][rows] != ABSENT).sum())
                marked.append(Marked(**vars(replace(block, seconds=CHECK_SECONDS)), store=target))
                continue
            pending.append(earlier.offered_to(block) if earlier else block)
        return marked + pending

    def _mark(self, receipts: Iterator[Receipt], target: Location) -> None:
        """Mark blocks as they come; in threads, since storage is slow to answer."""
        total, began, before = self.lock.holder.total, time.monotonic(), self.done
        marks: deque[Future[None]] = deque()
        self.lock.report(self.done, None)
        self.progress(self.done, total)
        with ThreadPoolExecutor(_MARKING_THREADS) as pool:
            for receipt in receipts:
                self.lock.check()
                marks.append(pool.submit(_write_mark, self.lock.fence, target, receipt.mark))
                while marks and (marks[0].done() or len(marks) > 2 * _MARKING_THREADS):
                    marks.popleft().result()
                self.done += receipt.added
                self.computed += receipt.computed
                if receipt.added:
                    pace = (time.monotonic() - began) / (self.done - before)
                    self.lock.report(self.done, pace * (total - self.done))
                    self.progress(self.done, total)
        for mark in marks:
            mark.result()


def _write_mark(fence: Fence, target: Location, mark: Chunks) -> None:
    with target.access("write the store"):
        fence.write(target, mark, durable=False)  # to lose one is only to redo its block
