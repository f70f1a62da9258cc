"""Computing cells that belong to no store, wherever a job could run."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace

from pdgrid.engine.cluster.connection import Connection
from pdgrid.engine.cluster.dispatch import execute
from pdgrid.engine.compute.block import Block
from pdgrid.engine.compute.cells import Cell, first_scenarios
from pdgrid.store.layout import CellResult, Layout
from pdgrid.store.record import versions

_SECONDS_PER_BLOCK = 0.5


@dataclass(frozen=True, eq=False)
class _Given(Block):
    """Its `start` is the place of its first cell among all."""

    given: Sequence[Cell]

    def cells(self) -> list[Cell]:
        """Each is tagged with its place, since the results of a block come in any order."""
        return [replace(cell, tag=place) for place, cell in enumerate(self.given, self.start)]


def final_results(
    cells: Sequence[Cell], connection: Connection, notify: Callable[[str], None]
) -> Iterator[CellResult]:
    """As they come, with `pd_final` as their only value. `tag` is the place of each one's cell."""
    blocks = list(_blocks(cells))
    with connection.open(sum(block.seconds for block in blocks), notify) as cluster:
        cluster.check_before_work(None, versions())
        with closing(execute(blocks, _trimmed, cluster)) as delivered:
            for results in delivered:
                yield from results


def _blocks(cells: Sequence[Cell]) -> Iterator[_Given]:
    start, seconds = 0, 0.0
    for end, cell in enumerate(cells, 1):
        seconds += cell.method.seconds(cell.counts, first_scenarios(cell.method))
        if seconds >= _SECONDS_PER_BLOCK or end == len(cells):
            nowhere, own = Layout({}, {}), cells[start:end]
            yield _Given(cell.calibration, start, nowhere, cell.method, cell.seed, (), seconds, own)
            start, seconds = end, 0.0


def _trimmed(_: Block, results: list[CellResult]) -> list[CellResult]:
    return [replace(one, values={"pd_final": one.values.get("pd_final")}) for one in results]
