"""The one way from stored arrays back to cells: the inverse of `Layout.arrange`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pdgrid.errors import DamagedStore, InputError
from pdgrid.numerics.axes import PROBABILITIES
from pdgrid.store.layout import Arrays, CellResult, Layout, checksum
from pdgrid.store.location import Location
from pdgrid.store.stored_cells import read_rows
from pdgrid.store.variables import ABSENT, COMMON, PENDING, VARIABLES
from pdgrid.tables.scale import Scale

Place = tuple[int, int]
"""A cell's position in a block: portfolio and year."""
Labels = Mapping[str, Sequence[Any]]


@dataclass(frozen=True, eq=False)
class StoredBlock:
    """Some portfolios of one calibration, in memory."""

    coords: Arrays
    dims: dict[str, tuple[str, ...]]
    arrays: Arrays

    @classmethod
    def of_group(cls, calibration: str, group: xr.Dataset, rows: Sequence[int]) -> "StoredBlock":
        """A job writes `status` last and it is read first, so a cell shown as done is whole."""
        names = sorted((name for name in VARIABLES if name in group), key="status".__ne__)
        arrays = {name: read_variable(calibration, group, name, rows) for name in names}
        coords = {str(dim): group[dim].values for dim in group.dims}
        coords["portfolio"] = coords["portfolio"][list(rows)].astype(object)
        coords["grade"] = coords["grade"].astype(object)
        return cls(coords, {name: tuple(map(str, group[name].dims)) for name in names}, arrays)

    @classmethod
    def of_store(
        cls, store: Location, calibration: str, layout: Layout, rows: Sequence[int]
    ) -> "StoredBlock":
        """For a worker, which opens no tree. `layout` has only the portfolios at `rows`."""
        dims = {name: variable.dims for name, variable in layout.variables.items()}
        return cls(layout.coords, dims, read_rows(store, calibration, list(dims), rows))

    @cached_property
    def _position(self) -> dict[str, dict[Any, int]]:
        labels = {dim: values.tolist() for dim, values in self.coords.items()}
        return {dim: {label: i for i, label in enumerate(own)} for dim, own in labels.items()}

    def place(self, portfolio: str, year: int) -> Place:
        return self._position["portfolio"][portfolio], self._position["year"][year]

    def cells(self) -> Iterator[tuple[Place, str, int]]:
        """Each cell that is not absent, with its portfolio and year."""
        for row, column in np.argwhere(self.arrays["status"] != ABSENT).tolist():
            yield (row, column), self.coords["portfolio"][row], int(self.coords["year"][column])

    def intact(self, place: Place) -> bool:
        """Whether a cell matches its checksum. A lost chunk reads as NaN, so only this shows it."""
        found = checksum(self.arrays, place, self.coords["grade"])
        return bool(found == self.arrays["checksum"][place])

    def own_labels(self, place: Place, scale: Scale, settings: Mapping[str, Any]) -> Labels:
        """A cell's grades, best first, the years of its factor, and its runs and levels."""
        grades = self.coords["grade"]
        if self.arrays["status"][place] == PENDING:
            return {"grade": scale.only(set(grades)).grades or tuple(grades)}
        labels: dict[str, Sequence[Any]] = {
            "grade": scale.arrange(grades[~np.isnan(self.arrays["obligors"][place])])
        }
        if "factor_mean" in self.arrays:
            known = np.atleast_2d(~np.isnan(self.arrays["factor_mean"][place])).any(axis=0)
            labels["factor_year"] = self.coords["factor_year"][known].tolist()
        if (runs := settings.get("runs", 1)) < len(self.coords["run"]):
            labels["run"] = range(runs)
        if "confidence" in self.coords:
            labels["confidence"] = np.atleast_1d(settings["confidence"]).tolist()
        return labels

    def cell(self, place: Place, labels: Labels) -> CellResult:
        """A cell's numbers, along the given labels where they have such a dimension."""
        dims = labels.keys() & self.coords.keys()
        own = {dim: [self._position[dim][label] for label in labels[dim]] for dim in dims}
        values = {}
        for name, array in self.arrays.items():
            if VARIABLES[name].dtype != "str":
                values[name] = np.array(array[place])
                for axis, dim in enumerate(self.dims[name][2:]):
                    if dim in own:
                        values[name] = values[name].take(own[dim], axis)
        portfolio, year = self.coords["portfolio"][place[0]], int(self.coords["year"][place[1]])
        status, reason = (self.arrays[name][place] for name in ("status", "reason"))
        return CellResult(portfolio, year, labels, status, reason, values)


def layout_of(group: xr.Dataset) -> Layout:
    """That of a stored calibration."""
    dims = {name: tuple(map(str, group[name].dims[2:])) for name in VARIABLES if name in group}
    return Layout.of({str(dim): group[dim].values.tolist() for dim in group.dims}, dims)


def check_group(calibration: str, group: xr.Dataset, record: Mapping[str, Any]) -> None:
    """Check what no cell's checksum covers. A lost chunk of an axis reads as zeros or blanks."""
    for name in (*COMMON, *group.dims):
        if name not in group.variables:
            raise DamagedStore(f"the store is damaged: {calibration}/{name} is missing")
    years, dated = group["year"].values, record["reading"].get("years")
    if "portfolios" in record["job"]["calibration"][calibration]:
        dated = None  # those that are chosen may all have ended early
    sound = {
        "settings": group.attrs.get("settings") == record["job"]["calibration"][calibration],
        "portfolio": set(group["portfolio"].values.tolist()) == record["grade_order"].keys(),
        "probability": np.array_equal(group["probability"], PROBABILITIES),
        "year": (np.diff(years) > 0).all() and (not dated or years[-1] == dated[-1]),
    }
    if "confidence" in group.dims:
        sound["confidence"] = group["confidence"].values.all()
    if "factor_year" in group.dims:
        sound["factor_year"] = group["factor_year"].values[-1] == years[-1]
    for name in (name for name, passed in sound.items() if not passed):
        raise DamagedStore(
            f"the store is damaged or altered: {calibration}/{name} is not the job's"
        )


def read_variable(
    calibration: str, group: xr.Dataset, name: str, rows: Sequence[int]
) -> NDArray[Any]:
    run = rows[-1] - rows[0] + 1 == len(rows)
    try:
        return np.asarray(group.variables[name][slice(rows[0], rows[-1] + 1) if run else rows])
    except InputError:  # the storage failed, or the store was replaced: that is no damage
        raise
    except (ValueError, RuntimeError, IndexError, EOFError) as error:
        raise DamagedStore(
            f"the store is damaged: a chunk of {calibration}/{name} cannot be read ({error}); "
            "pdgrid verify names the cells"
        ) from None
