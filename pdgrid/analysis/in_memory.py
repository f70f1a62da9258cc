"""Some portfolios of one calibration in memory, and the cells in them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pdgrid.analysis.curve import BESIDE_ESTIMATES, Array, Curve, has_collapsed
from pdgrid.errors import InputError
from pdgrid.numerics.axes import PROBABILITIES
from pdgrid.store.layout import checksum
from pdgrid.store.variables import ABSENT, COMMON, FAILED, PENDING, VARIABLES

Place = tuple[int, int]
"""A cell's position in a block: portfolio and year."""


class DamagedStore(InputError):
    """A store that is ours, but does not hold what was written to it."""


@dataclass(frozen=True, eq=False)
class Block:
    calibration: str
    settings: Mapping[str, Any]
    coords: dict[str, Array]
    dims: dict[str, tuple[str, ...]]
    arrays: dict[str, Array]

    @classmethod
    def read(cls, calibration: str, group: xr.Dataset, rows: Sequence[int]) -> "Block":
        """Read the portfolios at these positions.

        A job writes `status` last and it is read first, so a cell that shows as done is whole.
        """
        names = sorted((name for name in VARIABLES if name in group), key="status".__ne__)
        arrays = {name: read_variable(calibration, group, name, rows) for name in names}
        coords = {str(dim): group[dim].values for dim in group.dims}
        coords["portfolio"] = coords["portfolio"][list(rows)]
        coords["grade"] = coords["grade"].astype(object)
        dims = {name: tuple(map(str, group.variables[name].dims)) for name in names}
        return cls(calibration, group.attrs["settings"], coords, dims, arrays)

    def cells(self) -> Iterator[tuple[Place, str, int]]:
        """Each cell that is not absent, with its portfolio and year."""
        for row, column in np.argwhere(self.arrays["status"] != ABSENT).tolist():
            yield (row, column), self.coords["portfolio"][row], int(self.coords["year"][column])

    def intact(self, place: Place) -> bool:
        """Whether a cell matches its checksum. A lost chunk reads as NaN, so only this shows it."""
        if self.arrays["status"][place] == PENDING:
            return True
        stored = self.arrays["checksum"][place]
        return bool(stored == checksum(self.arrays, place, self.coords["grade"]))

    def curves(self, place: Place, order: Sequence[str]) -> Iterator[Curve]:
        """The cell at each confidence level. `order` is its portfolio's grade order."""
        status, reason = self.arrays["status"][place], self.arrays["reason"][place]
        rows = self._grade_rows(place, order)
        grades = tuple(self.coords["grade"][rows])
        key = self.calibration, self.coords["portfolio"][place[0]]
        year = int(self.coords["year"][place[1]])
        levels = self.coords.get("confidence", np.array([self.settings.get("confidence")])).tolist()
        for index, level in enumerate(levels):
            if status == PENDING:
                yield Curve(*key, year, level, self.settings, status, "", grades)
                continue
            graded, overall, years = self._values(place, rows, index)
            if status == FAILED or has_collapsed(reason):
                noise = {} if status == FAILED else {"pd_collapsed": graded["pd"]}
                graded = {n: v for n, v in graded.items() if n in BESIDE_ESTIMATES} | noise
                overall = {n: v for n, v in overall.items() if n in BESIDE_ESTIMATES}
            yield Curve(
                *key, year, level, self.settings, status, reason, grades, graded, overall, years
            )

    def _grade_rows(self, place: Place, order: Sequence[str]) -> list[int]:
        position = {grade: row for row, grade in enumerate(self.coords["grade"])}
        rows = [position[grade] for grade in order if grade in position] or [*position.values()]
        if self.arrays["status"][place] == PENDING:
            return rows
        counted = ~np.isnan(self.arrays["obligors"][place])
        return [row for row in rows if counted[row]]

    def _values(
        self, place: Place, rows: list[int], level: int
    ) -> tuple[dict[str, Array], dict[str, Array], tuple[int, ...]]:
        graded, overall, years = {}, {}, np.zeros(0, int)
        picks: dict[str, Any] = {"confidence": level}
        if "factor_mean" in self.arrays:
            known = np.atleast_2d(~np.isnan(self.arrays["factor_mean"][place])).any(axis=0)
            picks["factor_year"], years = np.flatnonzero(known), self.coords["factor_year"][known]
        for name, array in self.arrays.items():
            if VARIABLES[name].dtype == "str":
                continue
            value, dims = array[place], self.dims[name][2:]
            for axis in reversed(range(len(dims))):
                if dims[axis] in picks:
                    value = value.take(picks[dims[axis]], axis)
            if dims[:1] == ("grade",):
                graded[name] = value[rows]
            else:
                overall[name] = np.array(value)
        return graded, overall, tuple(years.tolist())


def check_group(calibration: str, group: xr.Dataset, record: Mapping[str, Any]) -> None:
    """Check what no cell's checksum covers. A lost chunk of an axis reads as zeros or blanks."""
    for name in (*COMMON, *group.dims):
        if name not in group.variables:
            raise DamagedStore(f"the store is damaged: {calibration}/{name} is missing")
    years, dated = group["year"].values, record["reading"].get("years")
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


def read_variable(calibration: str, group: xr.Dataset, name: str, rows: Sequence[int]) -> Array:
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
