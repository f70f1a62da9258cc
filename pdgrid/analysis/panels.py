"""Counts from which a reference or an index is learned, and the record of their origin."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pdgrid import __version__
from pdgrid.engine.compute.cells import history_of
from pdgrid.engine.compute.steps import blas
from pdgrid.errors import CellFailure, InputError, suggest
from pdgrid.job import job_from_dict
from pdgrid.models.cell import Counts
from pdgrid.models.correlations import LARGEST_FIT
from pdgrid.models.cycle.common import (
    CommonFactor,
    FactorPriors,
    fit_common_factor,
    informative_years,
)
from pdgrid.models.cycle.correlation_prior import CorrelationPrior
from pdgrid.models.cycle.index import CreditCycle
from pdgrid.models.cycle.link import LARGEST_LINK
from pdgrid.models.cycle.source import marks_of
from pdgrid.models.smooth import USUAL_LINK, Smooth
from pdgrid.numerics.compiled import Ints
from pdgrid.tables import Book, ReadOptions, read_counts


@dataclass(frozen=True)
class Panels:
    """Each portfolio that has obligors in the chosen years."""

    path: str | None
    book: Book
    seed: int
    counts: dict[str, Counts]

    @classmethod
    def read(
        cls,
        data: str | Path | pd.DataFrame,
        years: Sequence[int | None],
        keys: Mapping[str, Any],
        command: str,
    ) -> "Panels":
        check_keys(keys, command)
        if len(years) != 2 or not all(y is None or hasattr(y, "__index__") for y in years):
            raise InputError(
                f"{command}: years: expected (first, last), as in (2000, 2019), found {years}"
            )
        job = job_from_dict({**keys, "calibration": {command: {}}}, command)
        book, path = read_counts(data, job), None if isinstance(data, pd.DataFrame) else str(data)
        within = {p.name: _within(history_of(p), *years) for p in book.portfolios}
        counts = {name: own for name, own in within.items() if own.obligors.any()}
        panels = cls(path, book, job.seed, counts)
        if not any(own.defaults.any() for own in counts.values()):
            cause = "defaults" if counts else "obligors"
            raise panels.error(f"there are no {cause} in the chosen years to learn from")
        return panels

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path or 'the table'}: {message}")

    def years(self) -> Ints:
        return np.unique(np.concatenate([own.years for own in self.counts.values()]))

    def informative_years(self) -> Ints:
        return informative_years(list(self.counts.values()))

    def common_factor(self, years: Ints, cycle: CreditCycle | None = None) -> CommonFactor:
        """Under the priors that `smooth` has by default."""
        usual = Smooth(method="smooth")
        keys: list[Any] = [usual.asset_correlation, usual.time_correlation, USUAL_LINK]
        priors = FactorPriors(*map(CorrelationPrior.of, keys, (*LARGEST_FIT, LARGEST_LINK)))
        index = cycle.at(years.tolist()) if cycle else None
        try:
            with blas().limit(limits=1, user_api="blas"):
                return fit_common_factor(list(self.counts.values()), priors, years, index)
        except CellFailure as failure:
            raise self.error(str(failure)) from None

    def source(self) -> dict[str, Any]:
        histories = list(self.counts.values())
        return {
            "data": self.path and Path(self.path).name,
            "input_hash": self.book.digest(),
            "portfolios": len(histories),
            "years": self.years()[[0, -1]].tolist(),
            "obligors": sum(int(counts.obligors.sum()) for counts in histories),
            "defaults": sum(int(counts.defaults.sum()) for counts in histories),
            "pdgrid": __version__,
            "seed": self.seed,
            "marks": " ".join(marks_of(histories)),
        }


def check_keys(keys: Mapping[str, Any], command: str) -> None:
    known = ["seed", *ReadOptions.model_fields]
    for key in keys.keys() - set(known):
        raise InputError(f"{command}: {key}: unknown key; {suggest(key, known)}")


def _within(history: Counts, first: int | None, last: int | None) -> Counts:
    rows = history.years >= (-np.inf if first is None else first)
    rows &= history.years <= (np.inf if last is None else last)
    return Counts(
        history.years[rows], history.grades, history.obligors[rows], history.defaults[rows]
    )


def rounded(value: Any, digits: int) -> Any:
    """Every float within, to so many significant digits."""
    if isinstance(value, dict):
        return {key: rounded(item, digits) for key, item in value.items()}
    if isinstance(value, list):
        return [rounded(item, digits) for item in value]
    return float(f"{value:.{digits}g}") if isinstance(value, float) else value
