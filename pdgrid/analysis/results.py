"""Results from a store, an opened tree or `calibrate`, and choosing cells among them.

Every cell that comes from a store is checked against its checksum as it is read.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from pdgrid.analysis.curve import Curve, cell_name
from pdgrid.analysis.in_memory import Block, DamagedStore, Place, check_group, read_variable
from pdgrid.errors import InputError, suggest
from pdgrid.store.reader import open_results, stored_book
from pdgrid.store.record import root_record
from pdgrid.store.variables import ABSENT, PENDING
from pdgrid.tables.book import NO_YEAR, Book, Portfolio

Names = str | Sequence[str] | None
Years = int | Sequence[int] | None

_BYTES_PER_READ = 64 * 2**20
_UNREADABLE = (ValueError, RuntimeError, LookupError, TypeError, EOFError)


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
    progress: Callable[[int, int], None] | None = None

    def watched(self, progress: Callable[[int, int], None]) -> "Results":
        """The same results, whose `curves` report the number of cells given and that in all."""
        return replace(self, progress=progress)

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
            check_years(years, {int(y) for group in groups.values() for y in group["year"].values})
            narrowed = replace(narrowed, years=frozenset(years))
        if grade:
            known = dict.fromkeys(g for group in groups.values() for g in group["grade"].values)
            narrowed = replace(narrowed, grades=frozenset(chosen("grade", grade, known)))
        return narrowed

    def until(self, year: int | None) -> "Results":
        """Without the cells of later years."""
        if year is None:
            return self
        years = (y for group in self.groups.values() for y in group["year"].values.tolist())
        return replace(self, years=frozenset(y for y in years if y <= year))

    def last_years(self) -> "Results":
        """Only the years in which some calibration of a portfolio ends, which is less to read."""
        last = self.statuses().groupby(["calibration", "portfolio"])["year"].max()
        return replace(self, years=frozenset(last.tolist()))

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

    def blocks(self, calibration: str) -> Iterator[tuple[Block, list[Place]]]:
        """The chosen portfolios, and the places of the chosen cells among them."""
        for rows in self.batches(calibration):
            block, places = Block.read(calibration, self.groups[calibration], rows), []
            for place, portfolio, year in block.cells():
                if self.years is not None and year not in self.years:
                    continue
                if self.tree is not None and not block.intact(place):
                    name = cell_name(calibration, portfolio, year)
                    raise DamagedStore(
                        f"the store is damaged or altered: {name} does not match its checksum; "
                        "pdgrid verify names all such cells"
                    )
                places.append(place)
            yield block, places

    def curves(self, required: bool = True) -> Iterator[Curve]:
        """The chosen cells by calibration, portfolio and year. At least one, if `required`."""
        found, done, total = False, 0, len(self.statuses()) if self.progress else 0
        for calibration in self.groups:
            for block, places in self.blocks(calibration):
                for place in places:
                    order = self.order(block.coords["portfolio"][place[0]])
                    for whole in block.curves(place, order):
                        curve = whole if self.grades is None else whole.only(self.grades)
                        if curve.grades:
                            found = True
                            yield curve
                    done += 1
                    if self.progress:
                        self.progress(done, total)
        if required and not found:
            raise InputError("there is no result for this choice of portfolio, year and grade")

    def statuses(self) -> pd.DataFrame:
        """Each chosen cell's status and reason, without reading its numbers."""
        frames = []
        for name, group in self.groups.items():
            rows = self.rows(name)
            status, reason = (read_variable(name, group, v, rows) for v in ("status", "reason"))
            row, column = np.nonzero(status != ABSENT)
            cells = {
                "calibration": name,
                "portfolio": group["portfolio"].values[rows][row].tolist(),
                "year": group["year"].values[column],
                "status": status[row, column].tolist(),
                "reason": np.where(status == PENDING, "", reason)[row, column].tolist(),
            }
            frames.append(pd.DataFrame(cells))
        frame = pd.concat(frames, ignore_index=True)
        return frame if self.years is None else frame[frame["year"].isin(self.years)]

    @property
    def data_warnings(self) -> list[str]:
        """What the reader found doubtful about the job's data."""
        return list(self.record["reading"].get("warnings", ()))

    def pending_note(self) -> str:
        """How many of the chosen cells are not computed yet; empty if all are."""
        pending = self.statuses()["status"] == PENDING
        note = f"{pending.sum():,} of {len(pending):,} cells are pending and have no PDs; "
        return (note + "wait for the job, or run it again to resume it") * bool(pending.any())

    def order(self, portfolio: str) -> list[str]:
        """The grades from best to worst, with those that the job lists and the data lack."""
        declared = self.record["reading"].get("declared_grades", {})
        scale = declared.get(portfolio) if isinstance(declared, dict) else declared
        counted = self.record["grade_order"][portfolio]
        return list(scale if scale and set(counted) <= set(scale) else counted)

    def years_of(self, curve: Curve) -> list[int]:
        """The years whose counts a cell used; none if these results do not tell."""
        if curve.settings["window"] == 1 or curve.year == NO_YEAR:
            return [curve.year]
        if curve.factor_years or curve.portfolio not in self.counts:
            return list(curve.factor_years)
        return list(filter(curve.in_window, self.counts[curve.portfolio].years.tolist()))

    @cached_property
    def counts(self) -> dict[str, Portfolio]:
        """The portfolios of `book` by name; none without it."""
        return (
            {portfolio.name: portfolio for portfolio in self.book.portfolios} if self.book else {}
        )

    @cached_property
    def book(self) -> Book | None:
        """The yearly counts; None for a result of `calibrate` that has lost them."""
        if self.tree is None:
            return _book_of_cells(next(iter(self.groups.values())), self.record)
        try:
            book = stored_book(self.tree)
        except InputError:
            raise
        except _UNREADABLE as error:
            raise DamagedStore(
                f"the store is damaged: its input counts cannot be read ({error})"
            ) from None
        if book.digest() != self.record["input_hash"]:
            raise DamagedStore(
                "the store is damaged or altered: its input counts or grade order do not match "
                "their hash"
            )
        if root_record(self.record["job"], book)["job_hash"] != self.record["job_hash"]:
            raise DamagedStore("the store is altered: its job does not match the job's hash")
        return book


Source = str | Path | xr.DataTree | xr.Dataset | Results
"""A store's path or URL, the tree from `open_results` or `run`, or the result of `calibrate`."""


def results_of(source: Source) -> Results:
    if isinstance(source, Results):
        return source
    if isinstance(source, xr.Dataset):
        return _of_dataset(source)
    node = source if isinstance(source, xr.DataTree) else _open(source)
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


def listed_years(year: Years) -> list[int]:
    years: list[Any] = [] if year is None else np.atleast_1d(year).tolist()
    if not all(isinstance(one, Integral) for one in years):
        raise InputError(f"a year is a whole number; found {year!r}")
    return years


def check_years(wanted: Iterable[int], known: Iterable[int], what: str = "result") -> None:
    years = sorted(known)
    for year in sorted(set(wanted) - set(years)):
        hint = "the data have no years"
        if years != [NO_YEAR]:
            hint = f"the nearest is {min(years, key=lambda other: abs(other - year))}"
        raise InputError(f"there is no {what} for the year {year}; {hint}")


def chosen(kind: str, wanted: Names, known: Iterable[str]) -> list[str]:
    names = dict.fromkeys(known)
    if wanted is None or (isinstance(wanted, list | tuple) and not wanted):
        return list(names)
    asked = dict.fromkeys(map(str, np.atleast_1d(np.array(wanted, object))))
    for name in asked:
        if name not in names:
            raise InputError(f"there is no {kind} {name!r}; {suggest(name, names)}")
    return list(asked)


def _open(store: str | Path) -> xr.DataTree:
    try:
        return open_results(store)
    except InputError:
        raise
    except _UNREADABLE as error:
        raise DamagedStore(f"the store is damaged and cannot be opened ({error})") from None


def _of_dataset(results: xr.Dataset) -> Results:
    if results.attrs.get("format") != "pdgrid":
        raise InputError(
            "this Dataset does not come from pdgrid.calibrate; for a store, pass its path or the "
            "whole tree"
        )
    (name,) = results.attrs["job"]["calibration"]
    whole = {"portfolio", "year", "grade"} <= set(results.dims) and "status" in results
    if not whole or any(dim not in results.dims for dim in results.coords):
        raise InputError("pass the whole result of calibrate, and choose with portfolio= and year=")
    portfolios = tuple(results["portfolio"].values.tolist())
    return Results(results.attrs, {name: results}, None, portfolios)


def _book_of_cells(results: xr.Dataset, record: Mapping[str, Any]) -> Book | None:
    """xarray drops the encoding in many operations. Cells of single years then still tell."""
    if (book := results.encoding.get("book")) and book.digest() == record["input_hash"]:
        return cast(Book, book)
    counts = results[["obligors", "defaults"]].to_dataframe().dropna().reset_index()
    order = record["grade_order"]
    pairs = zip(counts["portfolio"], counts["grade"], strict=True)
    if any(grade not in order[portfolio] for portfolio, grade in pairs):
        return None
    book = Book.from_frame(counts, order, record["reading"])
    return book if book.digest() == record["input_hash"] else None
