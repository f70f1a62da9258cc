"""Running blocks to completion, in this process or on a cluster."""

import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import dask

from pdgrid.engine.cells import Cell, first_scenarios
from pdgrid.engine.graph import Works, blas, work_arrays
from pdgrid.engine.plan import Block
from pdgrid.engine.steps import Work
from pdgrid.store.layout import CellResult

if TYPE_CHECKING:
    from distributed import Client, Future

T = TypeVar("T")
Deliver = Callable[[Block, list[CellResult]], T]
"""Takes a block's results where they were computed, and returns a receipt. It may run twice."""

_MOST_TASKS_IN_FLIGHT = 10_000
_BLOCKS_PER_THREAD = 2


def compute_cells(cells: Sequence[Cell]) -> list[CellResult]:
    """The cells' results, in their order, from the same graphs run in this process."""
    results: dict[Cell, CellResult] = {}
    works = _start(cells)
    with blas().limit(limits=1, user_api="blas"):
        while works:
            parts = dask.compute(*work_arrays(works), scheduler="synchronous")
            results |= {work.cell: work.result for part in parts for work in part if work.result}
            works = _unfinished(parts)
    return [results[cell] for cell in cells]


def execute(blocks: Iterable[Block], deliver: Deliver[T], client: "Client | None") -> Iterator[T]:
    """Compute and deliver each block, and yield the receipts as they come."""
    if client is None:
        return (deliver(block, compute_cells(block.cells)) for block in blocks)
    return _Driver(client, deliver).run(iter(blocks))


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

    def __init__(self, client: "Client", deliver: Deliver[T]) -> None:
        from distributed import as_completed

        self.client, self.deliver = client, deliver
        self.flights: dict[Future, _Flight] = {}
        self.settled = as_completed(loop=client.loop)

    def run(self, blocks: Iterator[Block]) -> Iterator[T]:
        numbered = enumerate(blocks)
        try:
            while self._fill(numbered):
                future = next(self.settled)
                flight = self.flights.pop(future)
                again, receipt = future.result()
                if again:
                    self._launch(flight, again)
                else:
                    yield receipt
        finally:
            if self.flights and self.client.status == "running":
                self.client.cancel(
                    [f for key, fl in self.flights.items() for f in (key, *fl.parts)]
                )

    def _fill(self, blocks: Iterator[tuple[int, Block]]) -> bool:
        """Launch blocks while there is room; say whether any is in flight."""
        threads = sum(self.client.nthreads().values())
        while (
            len(self.flights) < _BLOCKS_PER_THREAD * threads + 1
            and sum(flight.tasks for flight in self.flights.values()) < _MOST_TASKS_IN_FLIGHT
            and (following := next(blocks, None))
        ):
            number, block = following
            self._launch(_Flight(replace(block, cells=[]), -number, []), _start(block.cells))
        return bool(self.flights)

    def _launch(self, flight: _Flight, works: list[Work]) -> None:
        from distributed import futures_of

        arrays = work_arrays(works)
        latest = futures_of(self.client.persist(arrays, priority=flight.priority))
        future = self.client.submit(
            _settle, self.deliver, flight.block, flight.parts, latest,
            key=f"settle-{uuid.uuid4().hex}", priority=flight.priority,
        )  # fmt: skip
        tasks = sum(len(array.dask) for array in arrays)
        self.flights[future] = replace(flight, parts=flight.parts + latest, tasks=tasks)
        self.settled.add(future)
