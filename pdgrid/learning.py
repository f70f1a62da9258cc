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

from pdgrid import __version__
from pdgrid.engine.cluster.connection import Connection
from pdgrid.engine.cluster.preflight import Cluster
from pdgrid.engine.cluster.questions import cluster_errors
from pdgrid.engine.compute.cells import Cell, history_of
from pdgrid.engine.compute.recompute import recompute
from pdgrid.engine.compute.steps import blas
from pdgrid.errors import CellFailure, InputError, suggest
from pdgrid.job import Job, job_from_dict
from pdgrid.job.learned import Learned
from pdgrid.models.cell import Counts
from pdgrid.models.smooth import DOUBT, NEAR_REFERENCE, Smooth
from pdgrid.models.smooth.learning import SCENARIOS, Guess, Slopes
from pdgrid.models.smooth.reference import marks_of
from pdgrid.store.record import versions
from pdgrid.store.variables import FAILED
from pdgrid.tables import Book, ReadOptions, read_counts
from pdgrid.tables.scale import common_axis

if TYPE_CHECKING:
    from distributed import Client

Progress = Callable[[int, int], None]
Panels = list[tuple[str, Counts]]

_PER_TASK, _FIRST_SAMPLE, _GROWTH = 4, 60, 6
_MOST_ROUNDS, _SETTLED = 25, 0.25
"""A guess has settled when a further step promises less than this in log evidence."""
_LEAST_DOUBT = 0.05
_PATIENCE = 2.0
"""Seconds without a result, after which the workers are checked."""


def learn(
    data: str | Path | pd.DataFrame,
    *,
    years: tuple[int | None, int | None] = (None, None),
    client: "Client | str | None" = None,
    workers: int | None = None,
    progress: Progress = lambda done, total: None,
    **keys: Any,
) -> Learned:
    """Fit a reference for `smooth` to an outside panel, or to a book of related portfolios.

    One portfolio gives its posterior mean PDs, with the default spreads. Several give the curve,
    the spreads and the correlations' priors that make their counts most probable.

    Parameters
    ----------
    data
        Counts, in any shape that `calibrate` reads.
    years
        The first and last year to learn from; `None` leaves that end open.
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
    lesson = Lesson.read(data, years, keys)
    for message in lesson.book.reading["warnings"]:
        warnings.warn(message, stacklevel=2)
    connection = Connection(client, (workers or 0) if client is None else None)
    return lesson.learn(connection, progress, lambda text: warnings.warn(text, stacklevel=4))


@dataclass(frozen=True)
class Lesson:
    """What is to be learned from: each portfolio that has obligors in the chosen years."""

    name: str | None
    book: Book
    seed: int
    panels: Panels
    grades: tuple[str, ...]

    @classmethod
    def read(
        cls, data: str | Path | pd.DataFrame, years: Sequence[int | None], keys: dict[str, Any]
    ) -> "Lesson":
        known = ["seed", *ReadOptions.model_fields]
        for key in keys.keys() - set(known):
            raise InputError(f"learn: {key}: unknown key; {suggest(key, known)}")
        job: Job = job_from_dict(keys | {"calibration": {"learn": {}}}, "learn")
        book, name = read_counts(data, job), None if isinstance(data, pd.DataFrame) else str(data)
        where = name or "the table"
        panels = [(p.name, _within(history_of(p), years)) for p in book.portfolios]
        panels = [(portfolio, counts) for portfolio, counts in panels if counts.obligors.any()]
        if not any(counts.defaults.any() for _, counts in panels):
            cause = "defaults" if panels else "obligors"
            raise InputError(f"{where}: there are no {cause} in the chosen years to learn from")
        grades = tuple(common_axis(counts.grades for _, counts in panels))
        _require_one_scale(where, panels, grades)
        return cls(name and Path(name).name, book, job.seed, panels, grades)

    def learn(
        self, connection: Connection, progress: Progress, notify: Callable[[str], None]
    ) -> Learned:
        keys: dict[str, Any] = NEAR_REFERENCE | {"pds": self._pooled_pds(notify)}
        if len(self.panels) > 1:
            guess = Guess.first(self.grades, logit(list(keys["pds"].values())))
            method = Smooth(method="smooth")
            seconds = 3 * sum(method.seconds(counts, SCENARIOS) for _, counts in self.panels)
            with connection.open(seconds, notify) as cluster:
                cluster.check_before_work(None, versions())
                keys = self._maximise(guess, cluster, progress, notify).keys()
                cluster.check_workers()
        # Like Laplace's rule of succession: the more portfolios agree, the likelier the next does.
        doubt = max(2 * DOUBT / (len(self.panels) + 1), _LEAST_DOUBT)
        pds = keys.pop("pds")
        rounded = _rounded(keys | {"reference_doubt": doubt}, 3)
        return Learned(rounded | {"pds": _rounded(pds, 4), "source": self._source()})

    def _pooled_pds(self, notify: Callable[[str], None]) -> dict[str, float]:
        """The posterior means, with all portfolios taken as one."""
        years = np.unique(np.concatenate([counts.years for _, counts in self.panels]))
        totals = np.zeros((2, len(years), len(self.grades)))
        for _, counts in self.panels:
            rows = np.searchsorted(years, counts.years)[:, None]
            totals[:, rows, list(map(self.grades.index, counts.grades))] += (
                counts.obligors,
                counts.defaults,
            )
        pooled, alone = Counts(years, self.grades, *totals), len(self.panels) == 1
        method = Smooth(method="smooth", estimate="mean", scenarios=None if alone else 2**13)
        result = recompute(Cell("learn", method, self.seed, "", 0, pooled))
        if result.status == FAILED:
            raise InputError(f"{self.name or 'the table'}: {result.reason}")
        if result.reason and alone:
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
        shuffled, sizes = (
            sorted(self.panels, key=lambda panel: zlib.crc32(panel[0].encode())),
            [len(self.panels)],
        )
        while sizes[0] > 3 * _FIRST_SAMPLE:
            sizes.insert(0, max(sizes[0] // _GROWTH, _FIRST_SAMPLE))
        done = 0
        for size in sizes:
            for _ in range(_MOST_ROUNDS):
                expected, sums = done + sum(later for later in sizes if later >= size), None
                for part in _weigh_all(guess, shuffled[:size], self.seed, cluster):
                    sums, done = sums.plus(part) if sums else part, done + part.portfolios
                    progress(done, expected)
                assert sums
                step = guess.step(sums)
                guess, gain = step.guess, step.gain
                if gain < _SETTLED:
                    break
        if gain >= _SETTLED:
            notify(
                f"the fit had not settled after {_MOST_ROUNDS} rounds (a further step promises "
                f"{gain:.1f} in log evidence); the portfolios may not share one curve"
            )
        return step.widened()

    def _source(self) -> dict[str, Any]:
        histories = [counts for _, counts in self.panels]
        return {
            "data": self.name,
            "input_hash": self.book.digest(),
            "portfolios": len(histories),
            "years": [
                min(int(counts.years[0]) for counts in histories),
                max(int(counts.years[-1]) for counts in histories),
            ],
            "obligors": sum(int(counts.obligors.sum()) for counts in histories),
            "defaults": sum(int(counts.defaults.sum()) for counts in histories),
            "pdgrid": __version__,
            "seed": self.seed,
            "marks": " ".join(marks_of(histories)),
        }


def _within(history: Counts, years: Sequence[int | None]) -> Counts:
    if len(years) != 2 or not all(year is None or hasattr(year, "__index__") for year in years):
        raise InputError(f"learn: years: expected (first, last), as in (2000, 2019), found {years}")
    first, last = (
        own if year is None else year for year, own in zip(years, (-np.inf, np.inf), strict=True)
    )
    rows = (history.years >= first) & (history.years <= last)
    return Counts(
        history.years[rows], history.grades, history.obligors[rows], history.defaults[rows]
    )


def _require_one_scale(where: str, panels: Panels, grades: tuple[str, ...]) -> None:
    """Each pair of neighbouring grades must be in order, and neighbours in some portfolio."""
    neighbours = {pair: name for name, counts in panels for pair in pairwise(counts.grades)}
    for (better, worse), name in neighbours.items():
        if grades.index(better) > grades.index(worse):
            raise InputError(
                f"{where}: portfolio {name!r} puts grade {better!r} above {worse!r}, against the "
                "others' order; a reference has one scale, so learn one for each"
            )
    for pair in pairwise(grades):
        if pair not in neighbours:
            raise InputError(
                f"{where}: no portfolio has both grades {pair[0]!r} and {pair[1]!r}; a reference "
                "has one scale, so give it as `grades`, or learn one for each scale"
            )


@dataclass(frozen=True)
class _Task:
    guess: Guess
    panels: Panels
    seed: int


def _weigh_all(guess: Guess, panels: Panels, seed: int, cluster: Cluster) -> Iterator[Slopes]:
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


def _rounded(value: Any, digits: int) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item, digits) for key, item in value.items()}
    return float(f"{value:.{digits}g}") if isinstance(value, float) else value
