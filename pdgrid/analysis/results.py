"""Results from a store, an opened tree or `calibrate`, and choosing cells among them.

A choice never cuts a cell: every analysis gets all its grades, and drops records last. Every cell
is checked against its checksum as it is read.
"""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from pdgrid import progress
from pdgrid.analysis.curve import Curve, cell_name
from pdgrid.analysis.filters import Names, Years, check_years, chosen, listed_years
from pdgrid.errors import DamagedStore, InputError, and_more
from pdgrid.models.by_portfolio import settings_for
from pdgrid.store.decoder import Place, StoredBlock, check_group, read_variable
from pdgrid.store.reader import open_tree, stored_book
from pdgrid.store.record import job_hash, method_of, scales_of
from pdgrid.store.variables import ABSENT, PENDING
from pdgrid.tables.book import NO_YEAR, Book, Portfolio
from pdgrid.tables.scale import Scale

if TYPE_CHECKING:  # they load numba, which `show` does without
    from pdgrid.engine.compute.recompute import StoredJob
    from pdgrid.models.method import Method

CELL_KEYS = ["calibration", "portfolio", "year"]
NO_RESULT = "there is no result for this choice of portfolio, year and grade"
NO_COUNTS = "these results do not hold the yearly counts"
_BYTES_PER_READ = 64 * 2**20


@dataclass(frozen=True, eq=False)
class Results:
    record: Mapping[str, Any]
    """The root's attributes."""
    groups: dict[str, xr.Dataset]
    """The chosen calibrations, in the job's order."""
    tree: xr.DataTree | None
    """None for the results of `calibrate`."""
    portfolios: tuple[str, ...]
    years: frozenset[int] | None = None
    grades: frozenset[str] | None = None
    cells: frozenset[tuple[str, str, int]] | None = None
    """Single cells, where the choice of a year differs between portfolios."""

    def select(
        self,
        calibration: Names = None,
        portfolio: Names = None,
        year: Years = None,
        grade: Names = None,
    ) -> "Results":
        """Narrow the choice. An unknown name is an error that suggests the nearest."""
        groups = {n: self.groups[n] for n in chosen("calibration", calibration, self.groups)}
        portfolios = chosen("portfolio", portfolio, self.portfolios)
        narrowed = replace(self, groups=groups, portfolios=tuple(portfolios))
        if years := listed_years(year):
            check_years(years, narrowed.labels("year"))
            narrowed = replace(narrowed, years=frozenset(years))
        if grade:
            grades = chosen("grade", grade, narrowed.labels("grade"))
            narrowed = replace(narrowed, grades=frozenset(grades))
        return narrowed

    def labels(self, dim: str) -> list[Any]:
        """Those of one dimension, in any of the chosen calibrations."""
        axes = (group[dim].values.tolist() for group in self.groups.values())
        return list(dict.fromkeys(label for axis in axes for label in axis))

    def until(self, year: int | None) -> "Results":
        """Without the cells of later years."""
        if year is None:
            return self
        return replace(self, years=frozenset(y for y in self.labels("year") if y <= year))

    def as_of(self, year: Years = None) -> "Results":
        """For each calibration and portfolio, the last cell up to each of the years, or of all.

        It warns of those that have no cell for such a year.
        """
        asked: Sequence[int | None] = listed_years(year) or [None]
        self.select(year=year)
        cells: set[tuple[str, str, int]] = set()
        for last in asked:
            found = self.until(last).statuses()[CELL_KEYS].groupby(CELL_KEYS[:2]).tail(1)
            cells.update(found.itertuples(index=False, name=None))
            for note in self.lacking(last):
                warnings.warn(note, stacklevel=3)
        return replace(self, cells=frozenset(cells))

    def lacking(self, year: int | None) -> list[str]:
        """In words, the calibrations and portfolios that have no cell for a year."""
        if year is None:
            return []
        names: dict[str, list[str]] = {}
        for (calibration, portfolio), years in self.statuses().groupby(CELL_KEYS[:2])["year"]:
            if (years == year).any():
                continue
            if (years < year).any():
                why = f"no result for {year}, so the last one before it is given"
            elif self.methods[calibration].for_portfolio(portfolio).window == "all":
                why = f'left out, since window = "all" has no result as of {year}; "expanding" has'
            else:
                why = f"left out, since its first result is later than {year}"
            names.setdefault(f"{calibration}: {{}}: {why}", []).append(portfolio)
        return [text.format(and_more(own)) for text, own in names.items()]

    def rows(self, calibration: str) -> list[int]:
        """The positions of the chosen portfolios."""
        wanted = set(self.portfolios)
        names = self.groups[calibration]["portfolio"].values.tolist()
        return [row for row, name in enumerate(names) if name in wanted]

    def batches(self, calibration: str) -> Iterator[list[int]]:
        """Those positions, as many whole chunks at a time as fit in a modest amount of memory."""
        group = self.groups[calibration]
        chunk = chunk_size(group)
        size = chunk * max(_BYTES_PER_READ * group.sizes["portfolio"] // (group.nbytes * chunk), 1)
        batches: dict[int, list[int]] = {}
        for row in self.rows(calibration):
            batches.setdefault(row // size, []).append(row)
        return iter(batches.values())

    def has(self, calibration: str, portfolio: str, year: int) -> bool:
        """Whether the choice of years keeps this cell of a chosen calibration and portfolio."""
        if self.years is not None and year not in self.years:
            return False
        return self.cells is None or (calibration, portfolio, year) in self.cells

    def blocks(self, calibration: str) -> Iterator[tuple[StoredBlock, list[Place]]]:
        """The chosen portfolios, and the places of the chosen cells among them."""
        for rows in self.batches(calibration):
            block, places = StoredBlock.of_group(calibration, self.groups[calibration], rows), []
            for place, portfolio, year in block.cells():
                if not self.has(calibration, portfolio, year):
                    continue
                if block.arrays["status"][place] != PENDING and not block.intact(place):
                    raise DamagedStore(self._altered(cell_name(calibration, portfolio, year)))
                places.append(place)
            yield block, places

    def _altered(self, cell: str) -> str:
        if self.tree is None:
            return (
                f"the Dataset was altered: {cell} does not match its checksum; pass the result of "
                "calibrate as it is, and choose grades with grade="
            )
        return (
            f"the store is damaged or altered: {cell} does not match its checksum; "
            "pdgrid verify names all such cells"
        )

    def curves(self, required: bool = True) -> Iterator[Curve]:
        """The chosen cells by calibration, portfolio and year. At least one, if `required`."""
        cells = (
            (calibration, block, place)
            for calibration in self.groups
            for block, places in self.blocks(calibration)
            for place in places
        )
        total = len(self.statuses()) if progress.watcher.get() else 0
        for calibration, block, place in progress.tracked(cells, total):
            owner = block.coords["portfolio"][place[0]]
            settings = settings_for(self.record["job"]["calibration"][calibration], owner)
            cell = block.cell(place, block.own_labels(place, self.scales[owner], settings))
            if self.grades is None or self.grades.intersection(cell.labels["grade"]):
                required = False
                yield from Curve.levels_of(calibration, self.record, cell, block.dims)
        if required:
            raise InputError(NO_RESULT)

    def statuses(self) -> pd.DataFrame:
        """Each chosen cell's status and reason, without reading its numbers."""
        records = []
        for name, group in self.groups.items():
            rows = self.rows(name)
            status, reason = (read_variable(name, group, v, rows) for v in ("status", "reason"))
            reason = np.where(status == PENDING, "", reason)
            portfolios, years = group["portfolio"].values[rows], group["year"].values.tolist()
            records += [
                (name, portfolios[row], years[column], status[row, column], reason[row, column])
                for row, column in np.argwhere(status != ABSENT).tolist()
                if self.has(name, portfolios[row], years[column])
            ]
        return pd.DataFrame(records, columns=[*CELL_KEYS, "status", "reason"])

    @property
    def data_warnings(self) -> list[str]:
        """What the reader found doubtful about the job's data."""
        return list(self.record["reading"].get("warnings", ()))

    def pending_notes(self) -> list[str]:
        """A line on how many of the chosen cells are not computed yet, if there are any."""
        pending = self.statuses()["status"] == PENDING
        if not pending.any():
            return []
        return [
            f"{pending.sum():,} of {len(pending):,} cells are pending and have no PDs; "
            "wait for the job, or run it again to resume it"
        ]

    def years_of(self, curve: Curve) -> list[int]:
        """The years whose counts a cell used; none if these results do not tell."""
        if curve.settings["window"] == 1 or curve.year == NO_YEAR:
            return [curve.year]
        if curve.factor_years or curve.portfolio not in self.counts:
            return list(curve.factor_years)
        return list(filter(curve.in_window, self.counts[curve.portfolio].years.tolist()))

    @cached_property
    def scales(self) -> dict[str, Scale]:
        return scales_of(self.record)

    @cached_property
    def methods(self) -> dict[str, "Method"]:
        return {name: method_of(self.record["job"]["calibration"][name]) for name in self.groups}

    def methods_used(self) -> list["Method"]:
        """The settings of each chosen calibration for each chosen portfolio that it covers."""
        pairs = ((method, name) for method in self.methods.values() for name in self.portfolios)
        return [method.for_portfolio(name) for method, name in pairs if method.covers(name)]

    @cached_property
    def job(self) -> "StoredJob | None":
        """What it takes to compute a cell again; None without `book`."""
        from pdgrid.engine.compute.recompute import StoredJob

        return StoredJob(self.record, self.book) if self.book else None

    def required_job(self, advice: str) -> "StoredJob":
        """For work that cannot do without the yearly counts."""
        if self.job is None:
            raise InputError(f"{NO_COUNTS}; {advice}")
        return self.job

    @cached_property
    def counts(self) -> dict[str, Portfolio]:
        """The portfolios of `book` by name; none without it."""
        return {p.name: p for p in self.book.portfolios} if self.book else {}

    @cached_property
    def book(self) -> Book | None:
        """The yearly counts; None for a result of `calibrate` that has lost them."""
        if self.tree is None:
            book = _book_of_cells(next(iter(self.groups.values())), self.record)
        else:
            with _as_damage("the store is damaged: its input counts cannot be read"):
                book = stored_book(self.tree)
            if book.digest() != self.record["input_hash"]:
                raise DamagedStore(
                    "the store is damaged or altered: its input counts or grade order do not "
                    "match their hash"
                )
        job, input_hash = self.record["job"], self.record["input_hash"]
        if book and job_hash(job, book, input_hash) != self.record["job_hash"]:
            raise DamagedStore("the store is altered: its job does not match the job's hash")
        return book


Source = str | Path | xr.DataTree | xr.Dataset | Results
"""A store's path or URL, the tree from `open_results` or `run`, or the result of `calibrate`."""


def results_of(source: Source, by_cell: bool = False) -> Results:
    if isinstance(source, Results):
        return source
    if isinstance(source, xr.Dataset):
        return _of_dataset(source)
    with _as_damage("the store is damaged and cannot be opened"):
        node = source if isinstance(source, xr.DataTree) else open_tree(source, by_cell)
    tree = node.root
    if tree.attrs.get("format") != "pdgrid":
        raise InputError("this tree does not come from a pdgrid store; use pdgrid.open_results")
    record, groups = {str(key): value for key, value in tree.attrs.items()}, {}
    for name in map(str, record["job"]["calibration"] if node is tree else [node.name]):
        if name not in tree.children:
            raise DamagedStore(f"the store is damaged: the calibration {name!r} is missing")
        groups[name] = tree.children[name].to_dataset()
        check_group(name, groups[name], record)
    return Results(record, groups, tree, tuple(sorted(record["grade_order"])))


def chunk_size(group: xr.Dataset) -> int:
    """Portfolios per chunk."""
    return int(group["status"].encoding.get("chunks", (1,))[0])


@contextmanager
def _as_damage(message: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, RuntimeError, LookupError, TypeError, EOFError) as error:
        raise DamagedStore(f"{message} ({error})") from None


def _of_dataset(results: xr.Dataset) -> Results:
    if results.attrs.get("format") != "pdgrid":
        raise InputError(
            "this Dataset does not come from pdgrid.calibrate; for a store, pass its path or the "
            "whole tree"
        )
    (name,) = results.attrs["job"]["calibration"]
    whole = {"portfolio", "year", "grade"} <= set(results.dims)
    whole &= {"status", "checksum"} <= set(results.data_vars)
    if not whole or any(dim not in results.dims for dim in results.coords):
        raise InputError("pass the whole result of calibrate, and choose with portfolio= and year=")
    portfolios = tuple(results["portfolio"].values.tolist())
    return Results(results.attrs, {name: results}, None, portfolios)


def _book_of_cells(results: xr.Dataset, record: Mapping[str, Any]) -> Book | None:
    """xarray drops the encoding in many operations. Cells of single years then still tell."""
    if (book := results.encoding.get("book")) and book.digest() == record["input_hash"]:
        return cast(Book, book)
    if "follow_up" in record:
        return None
    counts = results[["obligors", "defaults"]].to_dataframe().dropna().reset_index()
    order = record["grade_order"]
    pairs = zip(counts["portfolio"], counts["grade"], strict=True)
    if any(grade not in order[portfolio] for portfolio, grade in pairs):
        return None
    book = Book.from_frame(counts, order, record["reading"])
    return book if book.digest() == record["input_hash"] else None
