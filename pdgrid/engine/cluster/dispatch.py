"""Running blocks to completion, in this process or on a cluster.

The driver's work must not grow with the cells. So while there are blocks for all, a task takes
whole blocks: it builds their cells, computes and delivers them, and returns only receipts. A block
that would keep the other workers waiting is **spread** instead, as the arrays of `compute.graph`.
"""

import pickle
import queue
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import cloudpickle

from pdgrid.engine.cluster.preflight import COMPILING, Cluster
from pdgrid.engine.cluster.processes import rehearsing
from pdgrid.engine.cluster.questions import ask, cluster_errors
from pdgrid.engine.compute.block import Block
from pdgrid.engine.compute.local import Watch, advance, compute_cells, first_works
from pdgrid.engine.compute.steps import Work, blas
from pdgrid.engine.compute.tiling import TASK_SECONDS
from pdgrid.errors import InputError
from pdgrid.numerics.notices import announce_compiling
from pdgrid.store.layout import CellResult
from pdgrid.store.redaction import redact

if TYPE_CHECKING:
    from distributed import Client, Future

T = TypeVar("T")
Deliver = Callable[[Block, list[CellResult]], T]
"""Takes a block's results where they were computed, and returns a receipt. It may run twice."""

_WATCH_SECONDS, _ROLL_CALL_SECONDS, _FETCH_SECONDS = 0.5, 3.0, 10
_FLIGHTS_PER_THREAD, _MOST_SPREAD_TASKS = 2, 10_000
_BUNDLE_SECONDS_PER_THREAD, _MOST_BUNDLE_SECONDS = 0.5, 16.0
"""More threads get longer tasks, so that the driver sees only a few a second."""
_MOST_BUNDLE_PORTFOLIOS, _MESSAGE_BYTES = 256, 2**22
_SPREADING_SECONDS, _LOADING_SECONDS = 0.03, 1.5
"""What it costs the driver to spread a block, and every process to load Dask's arrays first."""
_MOST_WHOLE_SECONDS = 120.0
"""A running task cannot be cancelled, so none may be long."""


def execute(
    blocks: Iterable[Block], deliver: Deliver[T], cluster: Cluster, watch: Watch = lambda: None
) -> Generator[T, None, None]:
    """Compute and deliver each block, and yield the receipts as they come."""
    waiting, here = deque(blocks), cluster.client is None or cluster.ours
    with rehearsing({block.method.rehearsal for block in waiting if here} - {""}):
        if cluster.client is None:
            yield from (deliver(block, compute_cells(block.cells(), watch)) for block in waiting)
        else:
            yield from _Driver(cluster, cluster.client, waiting, deliver, watch).run()


class _Outcome(NamedTuple):
    receipts: list[Any]
    unfinished: dict[int, list[Work]]
    """For a block, by its place in the flight, the works that come back to be spread."""
    worker: str | None = None
    """The only worker that had a part in it, if that is known."""


def _packed(deliver: Deliver[T], blocks: list[Block], most_seconds: float) -> bytes:
    """The counts are most of it, and plain pickle is several times as fast for those."""
    counts = pickle.dumps([block.portfolios for block in blocks], pickle.HIGHEST_PROTOCOL)
    empty = [replace(block, portfolios=()) for block in blocks]
    return bytes(cloudpickle.dumps((deliver, empty, counts, most_seconds)))


def _take_whole(bundle: bytes) -> _Outcome:
    from distributed import get_worker

    deliver, empty, counts, most_seconds = pickle.loads(bundle)
    blocks = [replace(b, portfolios=p) for b, p in zip(empty, pickle.loads(counts), strict=True)]
    blas().limit(limits=1, user_api="blas")
    outcome = _Outcome([], {}, get_worker().address)
    for place, block in enumerate(blocks):
        works = advance(first_works(block.cells()), lambda: None, most_seconds)
        if all(work.result for work in works):
            outcome.receipts.append(deliver(block, [work.result for work in works]))
        else:
            outcome.unfinished[place] = works
    return outcome


def _settle(deliver: Deliver[T], block: Block, earlier: list[Any], latest: list[Any]) -> _Outcome:
    """End a round of a block that is spread."""
    if again := [work for part in latest for work in part if work.result is None]:
        return _Outcome([], {0: again})
    results = [work.result for part in earlier + latest for work in part if work.result]
    return _Outcome([deliver(block, results)], {})


class _Flight(NamedTuple):
    blocks: list[Block]
    parts: tuple["Future", ...] = ()
    """If it is spread, each round's results, which stay on the workers until it is delivered."""
    tasks: int = 0
    workers: tuple[str, ...] | None = None
    """The only workers that may take it, if it must keep clear of one that does not answer."""

    def release(self, future: "Future") -> None:
        """Releasing sends a message, where cancelling would wait for a scheduler that is gone."""
        for held in (future, *self.parts):
            held.release()


@dataclass
class _Driver(Generic[T]):
    """Keeps enough blocks in flight to fill the workers, and few enough to bound memory."""

    cluster: Cluster
    client: "Client"
    waiting: deque[Block]
    deliver: Deliver[T]
    watch: Watch
    flights: dict["Future", _Flight] = field(default_factory=dict)
    settled: "queue.SimpleQueue[Future]" = field(default_factory=queue.SimpleQueue)
    launches: int = 0
    spread_tasks: int = 0
    has_spread: bool = False
    next_roll_call: float = 0.0

    def run(self) -> Generator[T, None, None]:
        self.blocks, self.seconds_left = len(self.waiting), sum(b.seconds for b in self.waiting)
        with cluster_errors(self.client):
            self.client.subscribe_topic(COMPILING, lambda _: announce_compiling())
        try:
            while self.waiting or self.flights:
                self.watch()
                if time.monotonic() >= self.next_roll_call:
                    self._roll_call()
                self._fill()
                yield from self._land()
        finally:
            self.cluster.stop_asking()
            for future, flight in self.flights.items():
                flight.release(future)
            with suppress(Exception):
                self.client.unsubscribe_topic(COMPILING)

    def _roll_call(self) -> None:
        self.cluster.check_workers()
        pause = _ROLL_CALL_SECONDS if self.cluster.threads else _WATCH_SECONDS
        self.next_roll_call = time.monotonic() + pause
        for future, flight in list(self.flights.items()):
            if self._is_stranded(flight):
                self.flights.pop(future).release(future)
                self.spread_tasks -= flight.tasks
                self.waiting.extendleft(reversed(flight.blocks))
                self.seconds_left += sum(block.seconds for block in flight.blocks)

    def _is_stranded(self, flight: _Flight) -> bool:
        """Whether it may lie with a worker that does not answer, or has none left to take it."""
        if flight.workers is None:
            return bool(self.cluster.silent)
        return self.cluster.threads.keys().isdisjoint(flight.workers)

    def _allowed_workers(self) -> tuple[str, ...] | None:
        return tuple(self.cluster.threads) if self.cluster.silent else None

    def _fill(self) -> None:
        threads = sum(self.cluster.threads.values())
        bundles: list[tuple[list[Block], bytes]] = []
        while (
            self.waiting
            and len(self.flights) + len(bundles) < _FLIGHTS_PER_THREAD * threads
            and self.spread_tasks < _MOST_SPREAD_TASKS
        ):
            share = self.seconds_left / threads
            least = TASK_SECONDS if self.has_spread else _LOADING_SECONDS
            worth_it = max(least, _SPREADING_SECONDS * min(threads, self.blocks))
            most_whole = min(max(share, worth_it), _MOST_WHOLE_SECONDS)
            # Tasks get shorter towards the end, so that all workers finish together.
            aim = min(share / 4, _BUNDLE_SECONDS_PER_THREAD * threads, _MOST_BUNDLE_SECONDS)
            blocks = self._next_blocks(aim)
            if blocks[0].seconds > most_whole:
                self._spread(_Flight(blocks), first_works(blocks[0].cells()))
                continue
            bundles.append((blocks, _packed(self.deliver, blocks, most_whole)))
            if sum(len(bundle) for _, bundle in bundles) > _MESSAGE_BYTES or len(bundles) > 255:
                self._send(bundles)
                bundles = []
        if bundles:
            self._send(bundles)

    def _next_blocks(self, aim: float) -> list[Block]:
        """One block, and those after it that fit in `aim` seconds."""
        blocks: list[Block] = []
        seconds, portfolios = 0.0, 0
        while self.waiting:
            seconds += self.waiting[0].seconds
            portfolios += len(self.waiting[0].portfolios)
            if blocks and (seconds > aim or portfolios > _MOST_BUNDLE_PORTFOLIOS):
                break
            blocks.append(self.waiting.popleft())
            self.seconds_left -= blocks[-1].seconds
        return blocks

    def _send(self, bundles: list[tuple[list[Block], bytes]]) -> None:
        self.launches += 1
        workers = self._allowed_workers()
        with cluster_errors(self.client):
            futures = self.client.map(
                _take_whole, [bundle for _, bundle in bundles], priority=-self.launches,
                key=[f"blocks-{uuid.uuid4().hex}" for _ in bundles], pure=False,
                workers=workers and list(workers),
            )  # fmt: skip
        for future, (blocks, _) in zip(futures, bundles, strict=True):
            self._follow(future, _Flight(blocks, workers=workers))

    def _spread(self, flight: _Flight, works: list[Work]) -> None:
        from distributed import futures_of

        from pdgrid.engine.compute.graph import work_arrays

        self.has_spread = True
        # A later round goes first, so that its block leaves the workers' memory.
        self.launches += 1
        workers = self._allowed_workers()
        where: dict[str, Any] = {"priority": 0 if flight.parts else -self.launches}
        if workers:
            where["workers"] = list(workers)
        arrays = work_arrays([work for work in works if not work.result], travels=True)
        parts = list(flight.parts)
        with cluster_errors(self.client):
            if finished := [work for work in works if work.result]:
                packed, key = cloudpickle.dumps(finished), f"finished-{uuid.uuid4().hex}"
                parts.append(self.client.submit(pickle.loads, packed, key=key, **where))
            # An update can leave a block with nothing to compute, and only cells to copy.
            latest = futures_of(self.client.persist(arrays, **where)) if arrays else []
            future = self.client.submit(
                _settle, self.deliver, flight.blocks[0], parts, latest,
                key=f"settle-{uuid.uuid4().hex}", **where,
            )  # fmt: skip
        tasks = sum(len(array.dask) for array in arrays)
        self._follow(future, _Flight(flight.blocks, (*parts, *latest), tasks, workers))

    def _follow(self, future: "Future", flight: _Flight) -> None:
        self.flights[future] = flight
        self.spread_tasks += flight.tasks
        future.add_done_callback(self.settled.put)

    def _land(self) -> Iterator[T]:
        """The receipts of the flights that have ended, or none after a short wait."""
        futures = []
        with suppress(queue.Empty):
            futures.append(self.settled.get(timeout=_WATCH_SECONDS))
            if self.waiting and not self.spread_tasks:
                # Each thread has its next task already, and one message costs less than many.
                time.sleep(min(sum(self.cluster.threads.values()) / 100, _WATCH_SECONDS))
            while True:
                futures.append(self.settled.get_nowait())
        outcomes = self._fetch([future for future in futures if future in self.flights])
        if any(outcome.worker not in self.cluster.threads for outcome in outcomes.values()):
            self._roll_call()  # a worker that has just joined may have had a part in them
        for future, outcome in outcomes.items():
            if future not in self.flights:  # the roll call has taken it back
                continue
            flight = self.flights.pop(future)
            self.spread_tasks -= flight.tasks
            for place, works in outcome.unfinished.items():
                self._spread(_Flight([flight.blocks[place]], flight.parts), works)
            yield from outcome.receipts

    def _fetch(self, futures: list["Future"]) -> dict["Future", _Outcome]:
        if not futures:
            return {}
        with cluster_errors(self.client):
            try:
                outcomes = ask(self.client, partial(self.client.gather, futures), _FETCH_SECONDS)
                return dict(zip(futures, outcomes, strict=True))
            except (OSError, MemoryError, ImportError) as error:
                if any(future.status == "error" for future in futures):
                    cause = redact(f"{type(error).__name__}: {error}")
                    raise InputError(f"a task failed on its worker ({cause})") from None
                if not isinstance(error, TimeoutError):
                    raise
        for future in futures:  # a worker has gone, and another is doing its task again
            future.add_done_callback(self.settled.put)
        return {}
