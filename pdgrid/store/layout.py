"""Where each cell's results lie in one calibration's arrays.

Arrays are chunked along `portfolio` alone. A **block** is the cells of one chunk: one task writes
it, whole, because two writers on one chunk would lose data.
"""

import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdgrid.store.variables import ABSENT, COMMON, DIMENSIONS, VARIABLES, Variable

Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class CellResult:
    portfolio: str
    year: int
    labels: Mapping[str, Sequence[Any]]
    """The cell's own labels, which its values run along: `grade`, `factor_year`, `run` and more."""
    status: str
    reason: str = ""
    values: Mapping[str, Any] = field(default_factory=dict)
    tag: int = 0


@dataclass(frozen=True, eq=False)
class Layout:
    coords: dict[str, NDArray[Any]]
    variables: dict[str, Variable]
    block_size: int = 1
    """Portfolios per block."""

    @classmethod
    def of(cls, coords: Mapping[str, Any], extra: Mapping[str, tuple[str, ...]]) -> "Layout":
        """The common variables and `extra`, which gives each one's dimensions beyond the usual."""
        variables = {}
        for name, variable in VARIABLES.items():
            if name in COMMON or name in extra:
                wanted = {*variable.dims, *extra.get(name, ())}
                dims = ("portfolio", "year", *(dim for dim in DIMENSIONS if dim in wanted))
                variables[name] = variable._replace(dims=dims)
        used = {dim for variable in variables.values() for dim in variable.dims}
        kinds = {"portfolio": object, "grade": object, "macro_scenario": object}
        arrays = {dim: np.array(coords[dim], kinds.get(dim)) for dim in DIMENSIONS if dim in used}
        return cls(arrays, variables)

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(len(self.coords[dim]) for dim in self.variables[name].dims)

    def bytes_per_portfolio(self) -> int:
        return sum(8 * int(np.prod(self.shape(name)[1:])) for name in self.variables)

    def part(self, start: int) -> "Layout":
        """The layout of the block whose first portfolio is number `start`."""
        portfolios = self.coords["portfolio"][start : start + self.block_size]
        return replace(self, coords=self.coords | {"portfolio": portfolios})

    def blank(self, name: str) -> NDArray[Any]:
        variable = self.variables[name]
        dtype = object if variable.dtype == "str" else variable.dtype
        return np.full(self.shape(name), ABSENT if name == "status" else variable.fill, dtype)

    def arrange(self, results: Iterable[CellResult]) -> Arrays:
        """Dense arrays that hold the results; other cells are absent."""
        arrays = {name: self.blank(name) for name in self.variables}
        position = {
            dim: {label: index for index, label in enumerate(labels.tolist())}
            for dim, labels in self.coords.items()
        }
        for result in results:
            cell = position["portfolio"][result.portfolio], position["year"][result.year]
            own = {
                dim: [position[dim][label] for label in labels]
                for dim, labels in result.labels.items()
                if dim in position and list(labels) != list(position[dim])
            }
            for name, value in result.values.items():
                if name in arrays:
                    _put(arrays[name], cell, self.variables[name].dims[2:], own, value)
            arrays["status"][cell], arrays["reason"][cell] = result.status, result.reason
            arrays["checksum"][cell] = checksum(arrays, cell, self.coords["grade"])
        return arrays


def _put(
    array: NDArray[Any],
    cell: tuple[int, int],
    dims: Sequence[str],
    own: Mapping[str, list[int]],
    value: Any,
) -> None:
    """Set a cell's value. `own` gives its places along the axes of which it has only a part."""
    if not dims or (not own.keys() & dims and np.ndim(value) == len(dims)):
        array[cell] = value if dims else np.reshape(value, ())
        return
    places = [own.get(dim, range(size)) for dim, size in zip(dims, array.shape[2:], strict=True)]
    shape = tuple(map(len, places))
    if np.size(value) == math.prod(shape):  # other portfolios may have added an axis of length 1
        value = np.reshape(value, shape)
    array[cell][np.ix_(*places)] = value


def checksum(
    arrays: Mapping[str, NDArray[Any]], cell: tuple[int, int], grades: NDArray[Any]
) -> str:
    """A hash of one cell's stored values, to notice damage. It is no signature against forgery.

    It covers the values other than NaN, with the grades in the order of their names, so the
    labels that other portfolios add to the axes do not change it.
    """
    digest = hashlib.sha256()
    by_name = np.argsort(grades)
    digest.update(repr(sorted(grades[~np.isnan(arrays["obligors"][cell])].tolist())).encode())
    for name in sorted(arrays.keys() - {"checksum"}):
        value = arrays[name][cell]
        digest.update(name.encode())
        if isinstance(value, str):
            digest.update(value.encode())
            continue
        usual = VARIABLES[name].dims
        graded = usual[:1] == ("grade",) or ("factor_year" in usual and value.ndim > len(usual))
        value = value[by_name] if graded else np.asarray(value)
        digest.update(value[~np.isnan(value)])
    return digest.hexdigest()[:16]
