"""Computing cells in this process, with the numbers that any cluster gives."""

import math
from collections.abc import Callable, Sequence

from pdgrid.engine.compute import steps
from pdgrid.engine.compute.cells import Cell, first_scenarios
from pdgrid.engine.compute.steps import Work, blas
from pdgrid.engine.compute.tiling import tiling_of
from pdgrid.store.layout import CellResult

Watch = Callable[[], None]
"""Is called often while work goes on, and stops it by raising."""


def compute_cells(cells: Sequence[Cell], watch: Watch = lambda: None) -> list[CellResult]:
    """The cells' results, in their order."""
    with blas().limit(limits=1, user_api="blas"):
        return [work.result for work in advance(first_works(cells), watch) if work.result]


def first_works(cells: Sequence[Cell]) -> list[Work]:
    return [Work(cell, first_scenarios(cell.method)) for cell in cells]


def advance(works: list[Work], watch: Watch, most_seconds: float = math.inf) -> list[Work]:
    """One round, and more for the works that ask for them, while a round costs `most_seconds`."""
    while True:
        works = [work if work.result else _round(work, watch) for work in works]
        again = [work.seconds for work in works if not work.result]
        if not again or sum(again) > most_seconds:
            return works


def _round(work: Work, watch: Watch) -> Work:
    watch()
    if tiling_of(work) is None:
        return steps.compute(work)
    from pdgrid.engine.compute.graph import work_arrays  # a small job never loads Dask's arrays

    (array,) = work_arrays([work])
    before_each_task = [(None, None, lambda *_: watch(), None, None)]
    done: Work = array.compute(scheduler="synchronous", callbacks=before_each_task)[0]
    return done
