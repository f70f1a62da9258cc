"""Learning a reference for `smooth`, from one outside panel or from a whole book."""

import warnings
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import logit

from pdgrid.analysis.panels import Panels, rounded
from pdgrid.engine.cluster.connection import Connection
from pdgrid.engine.cluster.preflight import Cluster
from pdgrid.engine.cluster.questions import cluster_errors
from pdgrid.engine.compute.cells import Cell
from pdgrid.engine.compute.recompute import recompute
from pdgrid.engine.compute.steps import blas
from pdgrid.errors import CellFailure, InputError
from pdgrid.job import job_from_dict
from pdgrid.job.learned import Learned
from pdgrid.models.cell import Counts
from pdgrid.models.cycle.index import CreditCycle
from pdgrid.models.portfolio_pd import obligor_shares
from pdgrid.models.smooth import DOUBT, NEAR_REFERENCE, Smooth
from pdgrid.models.smooth.learning import SCENARIOS, Guess, Slopes
from pdgrid.models.smooth.shared_years import allow_for_shared_years
from pdgrid.store.record import versions
from pdgrid.store.variables import FAILED
from pdgrid.tables.scale import common_axis

if TYPE_CHECKING:
    from distributed import Client

Progress = Callable[[int, int], None]
NamedCounts = list[tuple[str, Counts]]

MOST_GRADES = 100
_PER_TASK, _FIRST_SAMPLE, _GROWTH = 2, 20, 6
_FOR_A_SHAPE = 60
"""A smaller sample says less of the curve's shape than the pooled counts, where it starts."""
_MOST_ROUNDS, _SETTLED, _SETTLED_EACH = 25, 0.25, 0.02
"""A guess has settled when a further step promises less log evidence than this, in all or for each
portfolio. That last step is still taken."""
_LEAST_DOUBT = 0.05
_PATIENCE = 2.0
"""Seconds without a result, after which the workers are checked."""


def learn(
    data: str | Path | pd.DataFrame,
    *,
    years: tuple[int | None, int | None] = (None, None),
    cycle: Any = None,
    client: "Client | str | None" = None,
    workers: int | None = None,
    progress: Progress = lambda done, total: None,
    **keys: Any,
) -> Learned:
    """Fit a reference for `smooth` to an outside panel, or to a book of related portfolios.

    One portfolio gives its posterior mean PDs, with the default spreads. Several give the curve,
    the spreads and the correlations' priors that make their counts most probable, given the factor
    that they have in common.

    Parameters
    ----------
    data
        Counts, in any shape that `calibrate` reads.
    years
        The first and last year to learn from; `None` leaves that end open.
    cycle
        An index of the credit cycle, in any form that `smooth` takes. It tells whether the years
        of the data were good or bad ones.
    client, workers
        A Dask client or a scheduler's address, or the size of an embedded cluster. With neither,
        the work runs in this process. The result is the same.
    progress
        Called with the portfolios weighed so far, and the number that is then expected.
    **keys
        `seed`, and the keys for reading the data, such as `grades` and `columns`.

    Returns
    -------
    Learned
        A dictionary that `calibrate(reference=...)` takes. Its `write(path)` saves it as TOML.

    Examples
    --------
    >>> reference = pdgrid.learn("jobs/sp-cerep-2000-2025.csv", years=(2000, 2019))
    >>> round(reference["pds"]["B"], 2)
    0.03
    """
    if client is not None and workers is not None:
        raise InputError("give a client or a number of workers, not both")
    fit = ReferenceFit.read(data, years, keys, cycle)
    for message in fit.panels.book.reading["warnings"]:
        warnings.warn(message, stacklevel=2)
    connection = Connection(client, (workers or 0) if client is None else None)
    return fit.learn(connection, progress, lambda text: warnings.warn(text, stacklevel=4))


@dataclass(frozen=True)
class ReferenceFit:
    """What is to be learned from."""

    panels: Panels
    grades: tuple[str, ...]
    cycle: CreditCycle | None

    @classmethod
    def read(
        cls,
        data: str | Path | pd.DataFrame,
        years: Sequence[int | None],
        keys: dict[str, Any],
        cycle: Any = None,
    ) -> "ReferenceFit":
        table = {"method": "smooth", "cycle": cycle}
        method = job_from_dict({"calibration": {"learn": table}}, "learn").calibration["learn"]
        assert isinstance(method, Smooth)
        panels = Panels.read(data, years, keys, "learn")
        grades = tuple(common_axis(counts.grades for counts in panels.counts.values()))
        if len(grades) > MOST_GRADES:
            raise panels.error(
                f"there are {len(grades):,} grades, and learn takes at most {MOST_GRADES}; "
                "join neighbours with merge_grades"
            )
        _require_one_scale(panels, grades)
        return cls(panels, grades, method.cycle)

    def learn(
        self, connection: Connection, progress: Progress, notify: Callable[[str], None]
    ) -> Learned:
        portfolios, source = self.panels.counts, self.panels.source()
        keys: dict[str, Any] = NEAR_REFERENCE | {"pds": self._pooled_pds(notify)}
        if len(portfolios) > 1:
            factor = self.panels.common_factor(self.panels.years(), self.cycle)
            guess = Guess.first(self.grades, logit(list(keys["pds"].values())), factor)
            method = Smooth(method="smooth")
            seconds = 3 * sum(method.seconds(counts, SCENARIOS) for counts in portfolios.values())
            with connection.open(seconds, notify) as cluster:
                cluster.check_before_work(None, versions())
                guess = self._maximise(guess, cluster, progress, notify)
                cluster.check_workers()
            mix = obligor_shares(self._pooled().totals()[0])
            keys, error = allow_for_shared_years(guess, factor, mix)
            source |= rounded({"link": factor.link(), "window_error": error}, 3)
        if self.cycle:
            source["cycle_years"] = [self.cycle.years()[0], self.cycle.years()[-1]]
        # Like Laplace's rule of succession: the more portfolios agree, the likelier the next does.
        doubt = max(2 * DOUBT / (len(portfolios) + 1), _LEAST_DOUBT)
        pds = keys.pop("pds")
        spreads = rounded(keys | {"reference_doubt": doubt}, 3)
        return Learned(spreads | {"pds": rounded(pds, 4), "source": source})

    def _pooled(self) -> Counts:
        years = self.panels.years()
        totals = np.zeros((2, len(years), len(self.grades)))
        for counts in self.panels.counts.values():
            rows = np.searchsorted(years, counts.years)[:, None]
            totals[:, rows, list(map(self.grades.index, counts.grades))] += (
                counts.obligors,
                counts.defaults,
            )
        return Counts(years, self.grades, *totals)

    def _pooled_pds(self, notify: Callable[[str], None]) -> dict[str, float]:
        """The posterior means, with all portfolios taken as one. Drift is left to the job."""
        alone = len(self.panels.counts) == 1
        scenarios = None if alone else 2**13
        method = Smooth(
            method="smooth", estimate="mean", scenarios=scenarios, cycle=self.cycle, drift=0
        )
        result = recompute(Cell("learn", method, self.panels.seed, "", 0, self._pooled()))
        if result.status == FAILED:
            raise self.panels.error(result.reason)
        if result.reason and (alone or self.cycle):
            notify(result.reason)
        return dict(zip(self.grades, result.values["pd"].tolist(), strict=True))

    def _maximise(
        self,
        guess: Guess,
        cluster: Cluster,
        progress: Progress,
        notify: Callable[[str], None],
    ) -> Guess:
        """Early rounds weigh only a sample of a large book, which is enough to get near."""
        shuffled = sorted(self.panels.counts.items(), key=lambda p: zlib.crc32(p[0].encode()))
        sizes = [len(shuffled)]
        while sizes[0] > 2 * _FIRST_SAMPLE:
            sizes.insert(0, max(sizes[0] // _GROWTH, _FIRST_SAMPLE))
        done = 0
        for size in sizes:
            for _ in range(_MOST_ROUNDS):
                expected, sums = done + sum(later for later in sizes if later >= size), None
                for part in _weigh_all(guess, shuffled[:size], self.panels.seed, cluster):
                    sums, done = sums.plus(part) if sums else part, done + part.portfolios
                    progress(done, expected)
                assert sums
                step = guess.step(sums, keep_shape=size < min(len(shuffled), _FOR_A_SHAPE))
                guess, gain = step.guess, step.gain
                if settled := gain < max(_SETTLED, _SETTLED_EACH * size):
                    break
            guess = guess._replace(last_move=None)
        if not settled:
            notify(
                f"the fit had not settled after {_MOST_ROUNDS} rounds (a further step promises "
                f"{gain:.1f} in log evidence); the portfolios may not share one curve"
            )
        return step.widened()


def _require_one_scale(panels: Panels, grades: tuple[str, ...]) -> None:
    """Each pair of neighbouring grades must be in order, and neighbours in some portfolio."""
    scales = {name: counts.grades for name, counts in panels.counts.items()}
    neighbours = {pair: name for name, scale in scales.items() for pair in pairwise(scale)}
    for (better, worse), name in neighbours.items():
        if grades.index(better) > grades.index(worse):
            raise panels.error(
                f"portfolio {name!r} puts grade {better!r} above {worse!r}, against the "
                "others' order; a reference has one scale, so learn one for each"
            )
    for pair in pairwise(grades):
        if pair not in neighbours:
            raise panels.error(
                f"no portfolio has both grades {pair[0]!r} and {pair[1]!r}; a reference "
                "has one scale, so give it as `grades`, or learn one for each scale"
            )


@dataclass(frozen=True)
class _Task:
    guess: Guess
    panels: NamedCounts
    seed: int


def _weigh_all(guess: Guess, panels: NamedCounts, seed: int, cluster: Cluster) -> Iterator[Slopes]:
    """The tasks' sums in a fixed order, so that their total is the same on any cluster."""
    starts = range(0, len(panels), _PER_TASK)
    tasks = [_Task(guess, panels[start : start + _PER_TASK], seed) for start in starts]
    if (client := cluster.client) is None:
        yield from map(_weigh, tasks)
        return
    with cluster_errors(client):
        futures = client.map(_weigh_or_fault, tasks, pure=False)[::-1]
    while futures:
        with cluster_errors(client):
            try:
                outcome = futures[-1].result(timeout=_PATIENCE)
            except TimeoutError:
                cluster.check_workers()
                continue
        if isinstance(outcome, OSError):
            raise outcome
        futures.pop()
        yield outcome


def _weigh_or_fault(task: _Task) -> Slopes | OSError:
    """A fault of the worker's machine is returned, so as not to pass for a lost scheduler."""
    try:
        return _weigh(task)
    except OSError as error:
        return error


def _weigh(task: _Task) -> Slopes:
    guess, panels, seed = task.guess, task.panels, task.seed
    parts = []
    with blas().limit(limits=1, user_api="blas"):
        for name, counts in panels:
            stream = Cell("learn", Smooth(method="smooth"), seed, name, 0, counts).stream(0)
            try:
                parts.append(guess.slopes(counts, stream))
            except CellFailure as failure:
                raise InputError(f"portfolio {name!r}: {failure}") from None
    return reduce(Slopes.plus, parts)
