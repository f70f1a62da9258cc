"""Running blocks to completion, in this process or on a cluster."""

import queue
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import dask

from pdgrid.engine.cells import Cell, first_scenarios
from pdgrid.engine.graph import TASK_SECONDS, Works, blas, work_arrays
from pdgrid.engine.plan import Block
from pdgrid.engine.steps import Work
from pdgrid.errors import InputError
from pdgrid.store.layout import CellResult
from pdgrid.store.redaction import redact

if TYPE_CHECKING:
    from distributed import Client, Future

T = TypeVar("T")
Deliver = Callable[[Block, list[CellResult]], T]
"""Takes a block's results where they were computed, and returns a receipt. It may run twice."""
Watch = Callable[[], None]
"""Is called often while work goes on, and stops it by raising."""

ANSWER_SECONDS = 60
"""How long a scheduler may take over a question before it counts as lost."""
_WATCH_SECONDS = 0.25
_FETCH_SECONDS = 10
_MOST_TASKS_IN_FLIGHT = 10_000
_BLOCKS_PER_THREAD = 2
_WHOLE_BLOCK_SECONDS = 2.0


def compute_cells(cells: Sequence[Cell], watch: Watch = lambda: None) -> list[CellResult]:
    """The cells' results, in their order, from the same graphs run in this process."""
    results: dict[Cell, CellResult] = {}
    works = _start(cells)
    before_each_task = [(None, None, lambda *_: watch(), None, None)]
    with blas().limit(limits=1, user_api="blas"):
        while works:
            parts = dask.compute(
                *work_arrays(works), scheduler="synchronous", callbacks=before_each_task
            )
            results |= {work.cell: work.result for part in parts for work in part if work.result}
            works = _unfinished(parts)
    return [results[cell] for cell in cells]


def execute(
    blocks: Iterable[Block],
    deliver: Deliver[T],
    client: "Client | None",
    watch: Watch = lambda: None,
) -> Generator[T, None, None]:
    """Compute and deliver each block, and yield the receipts as they come."""
    if client is None:
        return (deliver(block, compute_cells(block.cells, watch)) for block in blocks)
    return _Driver(client, deliver, watch).run(iter(blocks))


@contextmanager
def cluster_errors(client: "Client") -> Iterator[None]:
    """Put the ways in which a cluster breaks into words."""
    from distributed import KilledWorker

    address = client.scheduler.address if client.scheduler else "its address"
    lost = f"lost the connection to the scheduler at {address}"
    if client.status != "running":
        raise InputError(lost)
    try:
        yield
    except KilledWorker:
        raise InputError(
            "several workers in turn died on the same task; they may be short of memory"
        ) from None
    except CancelledError:
        raise InputError(f"{lost}, or it dropped the job's tasks") from None
    except Exception as error:
        if isinstance(error, OSError) or client.status != "running":
            raise InputError(lost) from None
        raise


def ask(client: "Client", question: Callable[[], Any], seconds: float = ANSWER_SECONDS) -> Any:
    """Call a method of the client with a time limit, which few of them have themselves."""

    async def answer() -> Any:
        return await question()  # on the client's own event loop, its methods are coroutines

    return client.sync(answer, callback_timeout=seconds)


def worker_threads(client: "Client") -> dict[str, int]:
    with cluster_errors(client):
        return dict(ask(client, client.nthreads))


def _start(cells: Sequence[Cell]) -> list[Work]:
    return [Work(cell, first_scenarios(cell.method)) for cell in cells]


def _unfinished(parts: Iterable[Works]) -> list[Work]:
    return [work for part in parts for work in part if work.result is None]


def _settle(deliver: Deliver[T], block: Block, earlier: list[Works], latest: list[Works]) -> Any:
    """The works that need another round, and the receipt if there are none."""
    if again := _unfinished(latest):
        return again, None
    return [], deliver(block, [w.result for part in earlier + latest for w in part if w.result])


@dataclass(frozen=True)
class _Flight:
    block: Block
    priority: int
    parts: list["Future"]
    """Every round's results, which stay on the workers until the block is delivered."""
    tasks: int = 0


class _Driver(Generic[T]):
    """Keeps enough blocks in flight to fill the workers, and few enough to bound memory."""

    def __init__(self, client: "Client", deliver: Deliver[T], watch: Watch) -> None:
        self.client, self.deliver, self.watch = client, deliver, watch
        self.flights: dict[Future, _Flight] = {}
        self.waiting: deque[tuple[int, Block]] = deque()
        self.settled: queue.SimpleQueue[Future] = queue.SimpleQueue()

    def run(self, blocks: Iterator[Block]) -> Generator[T, None, None]:
        numbered = enumerate(blocks)
        try:
            while self._fill(numbered):
                if (landed := self._land()) is None:
                    self.watch()
                    continue
                flight, (again, receipt) = landed
                if again:
                    self._launch(flight, again, TASK_SECONDS)
                else:
                    yield receipt
        finally:
            # Releasing sends a message, where cancelling would wait for a scheduler that is gone.
            for future, flight in self.flights.items():
                for held in (future, *flight.parts):
                    held.release()

    def _land(self) -> tuple[_Flight, Any] | None:
        """A flight that has ended and its outcome, or None after a short wait."""
        with suppress(queue.Empty), cluster_errors(self.client):
            future = self.settled.get(timeout=_WATCH_SECONDS)
            try:
                outcome = future.result(timeout=_FETCH_SECONDS)
            except (OSError, MemoryError, ImportError) as error:
                if future.status == "error":
                    cause = redact(f"{type(error).__name__}: {error}")
                    raise InputError(f"a task failed on its worker ({cause})") from None
                if not isinstance(error, TimeoutError):
                    raise
                # Its worker has gone, and another is doing it again.
                future.add_done_callback(self.settled.put)
                return None
            return self.flights.pop(future), outcome
        return None

    def _fill(self, blocks: Iterator[tuple[int, Block]]) -> bool:
        """Launch blocks while there is room; say whether any is in flight."""
        threads = sum(worker_threads(self.client).values())
        room = _BLOCKS_PER_THREAD * threads + 1
        while (
            len(self.flights) < room
            and sum(flight.tasks for flight in self.flights.values()) < _MOST_TASKS_IN_FLIGHT
        ):
            self.waiting.extend(islice(blocks, max(room - len(self.waiting), 0)))
            if not self.waiting:
                break
            # While there are blocks for all, each stays on one worker and no result has to move.
            seconds = _WHOLE_BLOCK_SECONDS if len(self.waiting) >= room else TASK_SECONDS
            number, block = self.waiting.popleft()
            flight = _Flight(replace(block, cells=[]), -number, [])
            self._launch(flight, _start(block.cells), seconds)
        return bool(self.flights)

    def _launch(self, flight: _Flight, works: list[Work], seconds: float) -> None:
        from distributed import futures_of

        arrays = work_arrays(works, seconds, travels=True)
        with cluster_errors(self.client):
            # An update can leave a block with nothing to compute, and only cells to copy.
            persisted = self.client.persist(arrays, priority=flight.priority) if arrays else []
            latest = futures_of(persisted)
            future = self.client.submit(
                _settle, self.deliver, flight.block, flight.parts, latest,
                key=f"settle-{uuid.uuid4().hex}", priority=flight.priority,
            )  # fmt: skip
        tasks = sum(len(array.dask) for array in arrays)
        self.flights[future] = replace(flight, parts=flight.parts + latest, tasks=tasks)
        future.add_done_callback(self.settled.put)
