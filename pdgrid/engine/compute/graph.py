"""Cells as a Dask array.

Scenario chunks are the blocks of an array over (cells, runs, chunks). A block draws its chunks,
weights them and returns sums; a tree reduction merges the chunks. A large cell spreads over many
blocks. Small cells share one, which takes them through all steps one at a time, so that each stays
in the processor's cache.
"""

import math
import pickle
import uuid
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import cloudpickle
import dask.array as da
import numpy as np
from numpy.typing import NDArray

from pdgrid.engine.compute import steps
from pdgrid.engine.compute.steps import Work, blas
from pdgrid.engine.compute.tiling import TASK_SECONDS, Tiling, tiling_of

Works = NDArray[np.object_]

_SPLIT_EVERY = 8
_META = np.empty(0, object)


def work_arrays(works: Sequence[Work], travels: bool = False) -> list[da.Array]:
    """Lazy arrays of the works after one round: each is finished, or asks for more scenarios.

    If the graph `travels`, each task's cells are packed as one string of bytes, which the
    scheduler need not take apart.
    """
    groups: dict[Tiling | None, list[Work]] = defaultdict(list)
    for work in works:
        groups[tiling_of(work)].append(work)
    return [
        _spread(_batches(group, travels), tiling)
        if tiling
        else _each(steps.compute, _batches(group, travels))
        for tiling, group in groups.items()
    ]


def _batches(works: list[Work], travels: bool) -> da.Array:
    tasks = min(math.ceil(sum(work.seconds for work in works) / TASK_SECONDS), len(works))
    batches = np.array_split(_objects(works), tasks)
    name = f"cells-{uuid.uuid4().hex}"  # hashing the cells would cost more than it could save
    layer = {
        (name, index): (pickle.loads, cloudpickle.dumps(batch)) if travels else batch
        for index, batch in enumerate(batches)
    }
    return da.Array(layer, name, (tuple(map(len, batches)),), meta=_META)


def _spread(works: da.Array, tiling: Tiling) -> da.Array:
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


def _objects(works: Sequence[Work]) -> Works:
    return np.fromiter(works, object)
