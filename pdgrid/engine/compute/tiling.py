"""How a large cell's scenarios are cut into tasks.

That fixes the order in which its sums are added. It follows from the cell alone, which keeps the
cell's numbers the same on any cluster.
"""

import math
from typing import NamedTuple

from pdgrid.engine.compute.steps import Work

TASK_SECONDS = 0.4
"""The nominal length of a task, against the few milliseconds that scheduling one costs."""
_MOST_TASKS_PER_RUN = 256


class Tiling(NamedTuple):
    runs: int
    runs_per_task: int
    chunks: int
    chunks_per_task: int


def tiling_of(work: Work) -> Tiling | None:
    """None for a cell that is a single task, with nothing to reduce."""
    if not work.scenarios or work.seconds <= TASK_SECONDS:
        return None
    runs, chunks = work.method.runs, work.chunks
    per_task = max(int(TASK_SECONDS / work.seconds * runs * chunks), 1)
    chunks_per_task = min(max(per_task, math.ceil(chunks / _MOST_TASKS_PER_RUN)), chunks)
    return Tiling(runs, min(max(per_task // chunks, 1), runs), chunks, chunks_per_task)
