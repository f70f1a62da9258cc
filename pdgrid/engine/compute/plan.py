"""A job laid out as blocks of cells. The plan depends on the job alone, never on the cluster."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdgrid.engine.compute.block import Block
from pdgrid.engine.compute.cells import (
    axes_of,
    cell_years,
    first_scenarios,
    window_counts,
)
from pdgrid.errors import InputError
from pdgrid.job import Job
from pdgrid.job.fitting import fitted_to
from pdgrid.models.method import Method, Variables
from pdgrid.numerics.axes import GRID_SCORES, PROBABILITIES
from pdgrid.store.layout import Layout
from pdgrid.store.variables import ABSENT, PENDING
from pdgrid.tables.book import Book, Portfolio
from pdgrid.tables.scale import common_axis

# A block is large enough that writing it costs little, and small enough to lose in a crash.
_BLOCK_SECONDS, _BLOCK_PORTFOLIOS, _BLOCK_BYTES = 1.5, 256, 32 * 2**20
_MOST_BYTES = 2**31


class Plan:
    def __init__(self, job: Job, book: Book) -> None:
        job, book = fitted_to(job, book)
        self.job, self.book = job, book
        self.resolved = job.resolved()
        """Taken now: older versions of pydantic cannot dump a job that has been unpickled."""
        self.layouts: dict[str, Layout] = {}
        self._likes: dict[str, list[Portfolio]] = {}
        self._costs: dict[str, list[float]] = {}
        for name, method in job.calibration.items():
            try:
                self._lay_out(name, method)
            except ValueError as error:
                raise InputError(f"calibration.{name}: {error}") from None

    @property
    def seconds(self) -> float:
        """The nominal cost of the whole job."""
        return sum(map(sum, self._costs.values()))

    def _lay_out(self, name: str, method: Method) -> None:
        portfolios = self.book.portfolios
        method.check_portfolios(self.book.grade_order)
        likes = self._likes[name] = _likes(method, portfolios)
        years = {p: own for p in dict.fromkeys(likes) if (own := cell_years(method, p))}
        methods = {p: method.for_portfolio(p.name) for p in years}
        grades = {p: _all_grades(own, p) for p, own in methods.items()}
        _check(method, grades, years)
        _check_counts(methods)
        coords = {
            "portfolio": [p.name for p in portfolios],
            "year": sorted({year for own in years.values() for year in own}),
            "grade": common_axis(grades.values()),
            "factor_year": np.unique(np.concatenate([p.years for p in years])),
            "probability": PROBABILITIES,
            "point": np.arange(len(GRID_SCORES)),
        }
        axes, variables = shared_arrays(methods.values())
        layout = Layout.of(coords | axes, variables)
        if layout.bytes_per_portfolio() > _MOST_BYTES:
            raise ValueError(
                f"{len(coords['year'])} years by {len(coords['grade'])} grades are too many for "
                "one store; split the portfolios or the years between jobs"
            )
        seconds = {
            p: len(years[p])
            * own.seconds(window_counts(own, p, years[p][-1]), first_scenarios(own))
            for p, own in methods.items()
        }
        costs = self._costs[name] = [seconds.get(like, 0.0) for like in likes]
        size = min(
            len(portfolios) * min(_BLOCK_SECONDS / sum(costs), 1),
            _BLOCK_PORTFOLIOS,
            _BLOCK_BYTES / layout.bytes_per_portfolio(),
        )
        self.layouts[name] = replace(layout, block_size=max(int(size), 1))

    def first_status(self, calibration: str) -> NDArray[Any]:
        """`pending` where there is a cell, and `absent` elsewhere."""
        layout, method = self.layouts[calibration], self.job.calibration[calibration]
        years, likes = layout.coords["year"], self._likes[calibration]
        rows = {like: np.full(len(years), ABSENT, object) for like in set(likes)}
        for like, row in rows.items():
            row[np.isin(years, cell_years(method, like))] = PENDING
        return np.array([rows[like] for like in likes])

    def blocks(self) -> Iterator[Block]:
        job, portfolios = self.job, self.book.portfolios
        for name, layout in self.layouts.items():
            for start in range(0, len(portfolios), layout.block_size):
                rows = slice(start, start + layout.block_size)
                method = job.calibration[name].among(p.name for p in portfolios[rows])
                yield Block(
                    name, start, layout.part(start), method, job.seed,
                    portfolios[rows], sum(self._costs[name][rows]),
                )  # fmt: skip


def shared_arrays(methods: Iterable[Method]) -> tuple[dict[str, list[Any]], Variables]:
    """The axes and variables of a calibration's group: all that any of its portfolios needs."""
    axes: dict[str, list[Sequence[Any]]] = {}
    variables: Variables = {}
    for method in methods:
        for dim, labels in axes_of(method).items():
            axes.setdefault(dim, []).append(labels)
        for name, dims in method.variables().items():
            variables[name] = tuple(dict.fromkeys((*variables.get(name, ()), *dims)))
    return {dim: common_axis(own) for dim, own in axes.items()}, variables


def _likes(method: Method, portfolios: Sequence[Portfolio]) -> list[Portfolio]:
    """For each portfolio, the first with its years, grades and settings. That stands for all."""
    kinds: dict[object, Portfolio] = {}

    def kind(p: Portfolio) -> object:
        own = p.name if p.name in method.portfolio else None
        return p.years.tobytes(), p.grades, p.scale, not p.moves, method.covers(p.name), own

    return [kinds.setdefault(kind(p), p) for p in portfolios]


def _all_grades(method: Method, portfolio: Portfolio) -> list[str]:
    whole = method.model_copy(update={"window": "all"})
    return list(window_counts(whole, portfolio, portfolio.years[-1]).grades)


def _check_counts(methods: dict[Portfolio, Method]) -> None:
    last_year = max(int(p.years[-1]) for p in methods)
    for p, own in methods.items():
        if own.uses_moves():
            whole = own.model_copy(update={"window": "all"})
            own.check_counts(window_counts(whole, p, p.years[-1]), last_year)


def _check(
    method: Method, grades: dict[Portfolio, list[str]], years: dict[Portfolio, list[int]]
) -> None:
    """Raise ValueError if the settings do not fit the portfolios that they are for."""
    if usual := {p.name: own for p, own in grades.items() if p.name not in method.portfolio}:
        method.check_grades(usual)
    for p, own in grades.items():
        try:
            if p.name in method.portfolio:
                method.for_portfolio(p.name).check_grades({p.name: own})
            method.for_portfolio(p.name).check_overrides(own, years[p])
        except ValueError as error:
            raise ValueError(f"portfolio {p.name!r}: {error}") from None
