"""Cells as a Dask array.

Scenario chunks are the blocks of an array over (cells, runs, chunks). A block draws its chunks,
weights them and returns sums; a tree reduction merges the chunks. Small cells share a block, and
a large cell spreads over many. How a cell's chunks are grouped, and so the order in which its sums
are added, follows from that cell alone, which keeps its numbers the same on any cluster.
"""

import math
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from pdgrid.engine import steps
from pdgrid.engine.steps import Work

Works = NDArray[np.object_]

TASK_SECONDS = 0.4
"""The nominal length of a task, against the few milliseconds that scheduling one costs."""
_SPLIT_EVERY = 8
_MOST_BLOCKS_PER_RUN = 256
_MOST_CELLS_PER_TASK = 100
_META = np.empty(0, object)


class _Tiling(NamedTuple):
    runs: int
    runs_per_task: int
    chunks: int
    chunks_per_task: int


def work_arrays(works: Sequence[Work]) -> list[da.Array]:
    """Lazy arrays of the works after one round: each is finished, or asks for more scenarios."""
    groups: dict[_Tiling | None, list[Work]] = defaultdict(list)
    for work in works:
        groups[_tiling(work) if work.scenarios else None].append(work)
    return [
        _sampled(_batches(group), tiling) if tiling else _each(steps.solve, _batches(group))
        for tiling, group in groups.items()
    ]


def _seconds(work: Work) -> float:
    return work.cell.method.seconds(work.cell.counts, work.scenarios)


def _tiling(work: Work) -> _Tiling:
    runs = work.method.runs
    chunks = math.ceil(work.scenarios // runs / work.method.chunk_size)
    per_task = max(int(TASK_SECONDS / _seconds(work) * runs * chunks), 1)
    chunks_per_task = min(max(per_task, math.ceil(chunks / _MOST_BLOCKS_PER_RUN)), chunks)
    return _Tiling(runs, min(max(per_task // chunks, 1), runs), chunks, chunks_per_task)


def _batches(works: list[Work]) -> da.Array:
    tasks = max(sum(map(_seconds, works)) / TASK_SECONDS, len(works) / _MOST_CELLS_PER_TASK)
    size = math.ceil(len(works) / math.ceil(tasks))
    name = f"cells-{uuid.uuid4().hex}"  # hashing the cells would cost more than it could save
    return da.from_array(_objects(works), chunks=size, name=name, meta=_META)


def _sampled(works: da.Array, tiling: _Tiling) -> da.Array:
    runs = da.from_array(np.arange(tiling.runs), chunks=tiling.runs_per_task)
    chunks = da.from_array(np.arange(tiling.chunks), chunks=tiling.chunks_per_task)
    prepared = _each(steps.prepare, works)
    sums = da.blockwise(
        _draw, "crk", prepared, "c", runs, "r", chunks, "k",
        adjust_chunks={"r": 1, "k": 1}, align_arrays=False, meta=_META.reshape(0, 0, 0),
    )  # fmt: skip
    for axis, combine in ((2, steps.merge_chunks), (1, steps.join_runs)):
        step = partial(_reduce, combine)
        sums = da.reduction(
            sums, step, step, axis, dtype=object, split_every=_SPLIT_EVERY, name=combine.__name__,
            meta=_META.reshape((0,) * axis),
        )  # fmt: skip
    return _each(steps.summarise, sums)


def _each(step: Callable[[Work], Work], works: da.Array) -> da.Array:
    name = f"{step.__name__}-{uuid.uuid4().hex}"
    return works.map_blocks(partial(_apply, step), meta=_META, name=name)


@cache
def blas() -> ThreadpoolController:
    """BLAS must stay on one thread: with more, the last bits of a product vary."""
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the limit covers it)

    return ThreadpoolController()


def _apply(step: Callable[[Work], Work], works: Works) -> Works:
    blas().limit(limits=1, user_api="blas")
    return _objects([step(work) for work in works])


def _draw(works: Works, runs: NDArray[np.int64], chunks: NDArray[np.int64]) -> Works:
    return _apply(partial(steps.draw, runs=runs.tolist(), chunks=chunks.tolist()), works)[
        :, None, None
    ]


def _reduce(
    combine: Callable[[Sequence[Work]], Work], works: Works, axis: Any, keepdims: bool, **_: Any
) -> Works:
    """Combine along the last axis, which `axis` always is."""
    if not works.size:  # Dask tries the function on an empty array
        return works
    rows = works.reshape(-1, works.shape[-1])
    combined = _objects([combine(row.tolist()) if len(row) > 1 else row[0] for row in rows])
    return combined.reshape(works.shape[:-1] + (1,) * keepdims)


def _objects(works: Sequence[Work] | Iterator[Work]) -> Works:
    return np.fromiter(works, object)
