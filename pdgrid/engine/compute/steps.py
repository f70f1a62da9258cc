"""What a task does to one cell: prepare, draw, merge and summarise, or solve.

A step that fails leaves a `Work` that carries the reason, and later steps pass it on, so that one
cell's failure never stops another.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, reduce, wraps
from typing import Concatenate, ParamSpec

import numpy as np
from threadpoolctl import ThreadpoolController

from pdgrid.engine.compute.cells import PILOT_RUN, Cell
from pdgrid.errors import BROKE_DOWN, IMPOSSIBLE_PD, CellFailure
from pdgrid.models.cell import Estimate
from pdgrid.models.method import Method, SampledMethod
from pdgrid.models.proposal import Proposal
from pdgrid.numerics.sampling.sums import Sums, merge
from pdgrid.store.layout import CellResult
from pdgrid.store.variables import FAILED, OK, VARIABLES, WARNING

P = ParamSpec("P")
RunSums = Sequence[Sequence[Sums]]
"""By run, then by proposal."""

_MOST_TOPPED_UP = 2**18
"""A cell that needs more scenarios starts again, so that they can be spread over tasks."""


@dataclass(frozen=True, eq=False)
class Work:
    """A cell on its way. With a `result` it is finished; otherwise it is to get `scenarios`."""

    cell: Cell
    scenarios: int
    proposals: Sequence[Proposal] = ()
    sums: RunSums = ()
    result: CellResult | None = None

    @property
    def method(self) -> SampledMethod:
        assert isinstance(self.cell.method, SampledMethod)
        return self.cell.method

    @property
    def seconds(self) -> float:
        return self.cell.method.seconds(self.cell.counts, self.scenarios)

    @property
    def chunks(self) -> int:
        """Per run."""
        return math.ceil(self.scenarios // self.method.runs / self.method.chunk_size)


@cache
def blas() -> ThreadpoolController:
    """BLAS must stay on one thread: with more, the last bits of a product vary."""
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the limit covers it)

    # Once glibc has freed a block this large, it stops handing smaller ones back to the system,
    # which would have to supply every cell's arrays afresh, page by page.
    np.empty(2**24, np.uint8)
    return ThreadpoolController()


def _guarded(step: Callable[Concatenate[Work, P], Work]) -> Callable[Concatenate[Work, P], Work]:
    @wraps(step)
    def guarded(work: Work, /, *args: P.args, **kwargs: P.kwargs) -> Work:
        if work.result is not None:
            return work
        try:
            return step(work, *args, **kwargs)
        except CellFailure as failure:
            reason = str(failure)
        except (MemoryError, OSError, ImportError):
            raise  # a fault of the machine, so the cell stays pending and can be resumed
        except Exception as error:
            reason = f"{BROKE_DOWN} ({type(error).__name__}: {error})"
        obligors, defaults = work.cell.counts.totals()
        return _finished(work, FAILED, reason, {"obligors": obligors, "defaults": defaults})

    return guarded


@_guarded
def compute(work: Work) -> Work:
    """All steps of a cell that fits in one task."""
    if not work.scenarios:
        return _conclude(work, work.cell.method.solve(work.cell.counts))
    return summarise(draw(prepare(work), range(work.method.runs), range(work.chunks)))


@_guarded
def prepare(work: Work) -> Work:
    pilot = work.cell.stream(PILOT_RUN)
    return replace(work, proposals=work.method.prepare(work.cell.counts, work.scenarios, pilot))


@_guarded
def draw(work: Work, runs: Sequence[int], chunks: Sequence[int]) -> Work:
    """For each of the runs, the sums of the chunks, each chunk from its own stream."""
    per_run, size = work.scenarios // work.method.runs, work.method.chunk_size
    drawn = (_chunk(work, runs, chunk, min(size, per_run - chunk * size)) for chunk in chunks)
    return replace(work, sums=reduce(_merged, drawn))


def _chunk(work: Work, runs: Sequence[int], chunk: int, size: int) -> RunSums:
    by_part = [
        proposal.draw([work.cell.stream(run, chunk, part) for run in runs], size)
        for part, proposal in enumerate(work.proposals)
    ]
    return list(zip(*by_part, strict=True))


def _merged(first: RunSums, second: RunSums) -> RunSums:
    return [list(map(merge, *run)) for run in zip(first, second, strict=True)]


def merge_chunks(works: Sequence[Work]) -> Work:
    """Add up different chunks of the same runs."""
    return _first_finished(works) or replace(
        works[0], sums=reduce(_merged, (work.sums for work in works))
    )


def join_runs(works: Sequence[Work]) -> Work:
    return _first_finished(works) or replace(works[0], sums=[r for w in works for r in w.sums])


@_guarded
def summarise(work: Work) -> Work:
    """The cell's result, or a request for the scenarios that its precision calls for."""
    method, estimate = work.method, _estimate(work)
    for chunk in itertools.count(work.chunks):
        shortfall = method.shortfall(estimate)
        if not (size := _top_up_size(work, shortfall)):
            break
        work = _topped_up(work, chunk, size)
        estimate = _estimate(work)
    if shortfall > 1 and work.scenarios < method.most_scenarios():
        # Sobol errors fall faster than 1 / sqrt(n), so a wide gap is closed in several steps.
        growth = 2 ** math.ceil(math.log2(min(1.2 * shortfall**2, 16)))
        return Work(work.cell, min(work.scenarios * growth, method.most_scenarios()))
    if shortfall > 1:
        target = f"tolerance {method.tolerance:g}" if method.tolerance else "default precision"
        estimate.warnings.append(
            f"the {target} was not met at the limit of {work.scenarios:,} scenarios: a standard "
            f"error is {shortfall:.3g} times its target; raise max_scenarios"
        )
    return _conclude(work, estimate)


@_guarded
def readjust(work: Work, stored: CellResult, before: Method) -> Work:
    """The cell's result from one that was stored under the adjustments of the method `before`."""
    counts = work.cell.counts
    values = replace(work.cell, method=before).own_values(stored.values)
    graded = {name: v for name, v in values.items() if VARIABLES[name].dims[:1] == ("grade",)}
    overall = {name: v for name, v in values.items() if name not in graded}
    old, new = (Estimate(dict(graded), dict(overall)) for _ in range(2))
    before.adjust(counts, old)
    if others := stored.reason.removesuffix("; ".join(old.warnings)).removesuffix("; "):
        new.warnings.append(others)
    work.cell.method.adjust(counts, new)
    return _with_result(replace(work, scenarios=int(values["scenarios"])), new)


def _estimate(work: Work) -> Estimate:
    by_part = zip(work.proposals, zip(*work.sums, strict=True), strict=True)
    return Estimate.side_by_side([proposal.summarise(runs) for proposal, runs in by_part])


def _top_up_size(work: Work, shortfall: float) -> int:
    """The scenarios to add to each run, a power of two; 0 if this is no cell to top up."""
    method = work.method
    if not (method.tops_up and 1 < shortfall < math.inf):
        return 0
    lacking = work.scenarios / method.runs * max(1.1 * shortfall**2 - 1, 0.25)
    size = 2 ** round(math.log2(lacking))
    fits = work.scenarios + size * method.runs <= min(method.most_scenarios(), _MOST_TOPPED_UP)
    return size if fits else 0


def _topped_up(work: Work, chunk: int, size: int) -> Work:
    sums = _merged(work.sums, _chunk(work, range(work.method.runs), chunk, size))
    return replace(work, scenarios=work.scenarios + size * work.method.runs, sums=sums)


def _first_finished(works: Sequence[Work]) -> Work | None:
    return next((work for work in works if work.result is not None), None)


def _conclude(work: Work, estimate: Estimate) -> Work:
    pd = estimate.graded["pd"]
    if not ((pd > 0) & (pd <= 1) & np.isfinite(estimate.graded["pd_se"])).all():
        raise CellFailure(IMPOSSIBLE_PD)
    work.cell.method.finish(work.cell.counts, estimate)
    return _with_result(work, estimate)


def _with_result(work: Work, estimate: Estimate) -> Work:
    values = estimate.graded | estimate.overall | {"scenarios": work.scenarios}
    status = WARNING if estimate.warnings else OK
    return _finished(work, status, "; ".join(estimate.warnings), values)


def _finished(work: Work, status: str, reason: str, values: dict[str, object]) -> Work:
    cell = work.cell
    values = cell.own_values(values)
    result = CellResult(cell.portfolio, cell.year, cell.labels, status, reason, values, cell.tag)
    return Work(cell, work.scenarios, result=result)
