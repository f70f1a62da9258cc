"""Auditing a store from what it holds alone."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, groupby, product, zip_longest

import numpy as np
from scipy.special import stdtrit

from pdgrid.analysis.curve import Array, Curve, cell_name, has_collapsed
from pdgrid.analysis.difference import QUADRATURE_ERROR
from pdgrid.analysis.filters import Names, Years
from pdgrid.analysis.results import Results, Source, chunk_size, results_of
from pdgrid.engine.compute.cells import Cell
from pdgrid.engine.compute.plan import shared_arrays
from pdgrid.engine.compute.recompute import StoredJob, by_quadrature, recompute
from pdgrid.errors import DamagedStore, InputError
from pdgrid.models.table import METHODS
from pdgrid.store.decoder import Place, StoredBlock
from pdgrid.store.layout import CellResult
from pdgrid.store.record import NUMERICAL, differences, versions
from pdgrid.store.variables import ABSENT, FAILED, NOT_IN_FIRST_RELEASE, PENDING, VARIABLES

Key = tuple[str, str, int]
Decode = Callable[[CellResult], Iterator[Curve]]

_FALSE_ALARMS = 1e-7
"""The chance, under Student's t, that an honest PD is called too far from its quadrature."""
_ROUNDING, _ROUNDING_OF_SPREADS = 1e-6, 1e-3
"""Relative differences that another processor can cause in a value, and in an error or density."""


@dataclass
class Verification:
    """What `verify` found. It is true if the store passed."""

    cells: int = 0
    """Cells checked for completeness, against their checksums and against the input counts."""
    recomputed: int = 0
    identical: int = 0
    """Of those recomputed, the ones that came out the same to the last bit."""
    compared_with_quadrature: int = 0
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    failed: int = 0
    """Of the cells checked, those that hold no result because their computation failed."""

    def __bool__(self) -> bool:
        return not self.problems


def verify(
    source: Source,
    calibration: Names = None,
    portfolio: Names = None,
    year: Years = None,
    *,
    sample: int | None = 20,
    seed: int = 1,
    progress: Callable[[int, int], None] = lambda done, total: None,
    checking: Callable[[int, int], None] = lambda done, total: None,
) -> Verification:
    """Check every chosen cell, and recompute a `sample` of them, or all if it is None.

    A recomputed Monte Carlo cell is also compared with quadrature, where the method has it.

    Parameters
    ----------
    source : str, Path or xarray.DataTree
        A store, or what `open_results` returned for it.
    calibration, portfolio, year : optional
        One or several of each; all by default.
    sample : int or None
        The number of cells to recompute.
    seed : int
        Picks the sample, evenly from the calibrations.
    progress : callable
        Is told the cells recomputed and the number to recompute.
    checking : callable
        Is told the same of the cells that are checked, which comes first.

    Returns
    -------
    Verification
        True if the store is complete and unaltered. `problems` names each cell that is not, and
        `failed` counts the cells that hold no result.

    Examples
    --------
    >>> _ = pdgrid.run("jobs/sp-corporates.toml", store="sp.zarr", workers=0)
    >>> found = pdgrid.verify("sp.zarr")
    >>> bool(found), found.cells, found.identical, found.failed
    (True, 2, 2, 0)
    """
    if seed < 0 or (sample or 0) < 0:
        raise InputError("the sample's size and seed cannot be negative")
    found = Verification()
    try:
        results = results_of(source, by_cell=True).select(calibration, portfolio, year)
        job = _stored_job(results)
    except DamagedStore as error:
        return Verification(problems=[str(error)])
    total = sum(
        results.has(name, owner, year)
        for name in results.groups
        for owner in results.portfolios
        for year in job.years(name, owner)
    )
    sound = [
        list(_audit(results, job, name, found, lambda: checking(found.cells, total)))
        for name in results.groups
    ]
    if not found.cells:
        raise InputError("there is no result for this choice of portfolio and year")
    generator = np.random.default_rng(seed)
    shuffled = ([keys[i] for i in generator.permutation(len(keys))] for keys in sound)
    chosen = sorted([key for key in chain(*zip_longest(*shuffled)) if key][:sample])
    if other := differences(results.record["versions"], versions(), NUMERICAL):
        found.notes.append(
            f"the store was made with {other}, so its PDs need only recur within their errors"
        )
    found.notes += _overrides(results, job)
    for (name, owner), keys in groupby(chosen, lambda key: key[:2]):
        (row,) = replace(results, portfolios=(owner,)).rows(name)
        block = StoredBlock.of_group(name, results.groups[name], [row])
        decode = partial(Curve.levels_of, name, results.record, dims=block.dims)
        for key in keys:
            cell = job.cell(*key)
            stored = block.cell(block.place(*key[1:]), cell.labels)
            problems = _redo(decode, stored, cell, bool(other), found)
            found.problems += [f"{cell_name(*key)}: {problem}" for problem in problems]
            progress(found.recomputed, len(chosen))
    return found


def _stored_job(results: Results) -> StoredJob:
    """The job, once the root and the axes are known to be as it wrote them."""
    record, job = results.record, results.required_job("verify a store")
    excused = NOT_IN_FIRST_RELEASE if record["versions"]["pdgrid"] == "0.1.0" else ()
    for name, group in results.groups.items():
        method = job.methods[name]
        if method.method not in METHODS:
            raise InputError(f"{name}: this pdgrid has no method {method.method!r} to recompute it")
        covered = [p for p in job.portfolios.values() if method.covers(p.name)]
        axes, variables = shared_arrays(method.for_portfolio(p.name) for p in covered)
        axes["factor_year"] = sorted({y for p in covered for y in p.years.tolist()})
        axes["year"] = sorted({y for owner in job.portfolios for y in job.years(name, owner)})
        wrong = [dim for dim in axes if dim in group and group[dim].values.tolist() != axes[dim]]
        wrong += [v for v in variables if v not in group and v not in excused]
        if wrong:
            raise DamagedStore(
                f"the store is damaged or altered: {name}/{wrong[0]} is not the job's"
            )
    return job


def _audit(
    results: Results, job: StoredJob, name: str, found: Verification, tell: Callable[[], None]
) -> Iterator[Key]:
    """Check one calibration's cells, and yield those that are sound."""
    failed = 0
    for rows, block in _blocks(results, name):
        years = results.groups[name]["year"].values.tolist()
        for index, owner in enumerate(results.groups[name]["portfolio"].values[rows].tolist()):
            due = job.years(name, owner)
            for column, year in enumerate(years):
                if not results.has(name, owner, year):
                    continue
                cell = job.cell(name, owner, year) if year in due else None
                found.cells += cell is not None
                if isinstance(block, str):
                    problem = block if cell else ""
                else:
                    problem = _fault(block, (index, column), cell)
                    failed += block.arrays["status"][index, column] == FAILED
                if problem:
                    found.problems.append(f"{cell_name(name, owner, year)}: {problem}")
                elif cell:
                    yield name, owner, year
            tell()
    found.failed += int(failed)
    if failed:
        found.notes.append(f"{name}: {failed:,} of the cells are recorded as failed")


def _blocks(results: Results, name: str) -> Iterator[tuple[list[int], StoredBlock | str]]:
    """Each batch of portfolios, or where it cannot be read, each of its chunks or what is wrong."""
    group = results.groups[name]
    for batch in results.batches(name):
        try:
            yield batch, StoredBlock.of_group(name, group, batch)
        except DamagedStore:
            for _, chunk in groupby(batch, lambda row: row // chunk_size(group)):
                rows = list(chunk)
                try:
                    yield rows, StoredBlock.of_group(name, group, rows)
                except DamagedStore as error:
                    yield rows, str(error).partition(";")[0].partition(": ")[2]


def _fault(block: StoredBlock, place: Place, cell: Cell | None) -> str:
    status = block.arrays["status"][place]
    if cell is None:
        clean = status in (ABSENT, PENDING) and np.isnan(block.arrays["pd_final"][place]).all()
        clean = clean and np.isnan(block.arrays["pd"][place]).all()
        return "" if clean else "it has results, but the job has no such cell"
    if status in (PENDING, ABSENT):
        return f"{status}: it was not computed, or its status was lost"
    if not block.intact(place):
        return "its values do not match their checksum: one was altered, or a chunk is missing"
    if set(cell.counts.grades) <= set(block.coords["grade"]):
        stored = block.cell(place, cell.labels).values
        if np.array_equal([stored["obligors"], stored["defaults"]], cell.counts.totals()):
            return ""
    return "its counts are not those of the store's input"


def _overrides(results: Results, job: StoredJob) -> Iterator[str]:
    """Recomputing shows that an override was applied, and not that it is right."""
    for name, owner in product(results.groups, results.portfolios):
        for grade, own in job.methods[name].for_portfolio(owner).overrides.items():
            years = (year for year in job.years(name, owner) if results.has(name, owner, year))
            if any(map(own.holds_in, years)):
                yield f"{name}: {owner}: {grade} is overridden to {100 * own.pd:g}%: {own.reason}"


def _redo(
    decode: Decode, stored: CellResult, cell: Cell, drifted: bool, found: Verification
) -> Iterator[str]:
    again, status = recompute(cell), stored.status
    found.recomputed += 1
    if again.status != status and (not drifted or FAILED in (status, again.status)):
        yield f"it is stored as {status}, but recomputed it is {again.status}"
        return
    sizes = _differences(stored, again)
    found.identical += not any(sizes.values())
    trusted = status != FAILED and not has_collapsed(stored.reason)
    if drifted:
        for step in ("pd", "pd_final") if trusted else ():
            yield from _beyond_noise(decode, stored, cell, again, step, "recomputed")
    elif wrong := [name for name, size in sizes.items() if size > _rounding(name)]:
        yield f"recomputed, it has other values of {', '.join(wrong)}"
    elif has_collapsed(again.reason) != has_collapsed(stored.reason):
        yield "recomputed, it has another warning"
    if trusted and (exact := by_quadrature(cell)) and exact.status != FAILED:
        found.compared_with_quadrature += 1
        yield from _beyond_noise(decode, stored, cell, exact, "pd", "by quadrature")


def _differences(found: CellResult, again: CellResult) -> dict[str, float]:
    """Each variable's largest relative difference; infinite where only one side has a value."""
    sizes = {}
    for name, array in found.values.items():
        stored = array.astype(float)
        value = np.asarray(again.values.get(name, VARIABLES[name].fill)).astype(array.dtype)
        value = _shaped_like(stored, value)
        same = (stored == value) | (np.isnan(stored) & np.isnan(value))
        with np.errstate(all="ignore"):
            relative = np.abs(stored - value) / np.maximum(np.abs(value), 1e-12)
        sizes[name] = float(np.where(same, 0, np.nan_to_num(relative, nan=np.inf)).max())
    return sizes


def _shaped_like(stored: Array, value: Array) -> Array:
    """The settings of other portfolios may have given a stored value an axis of length 1."""
    return value.reshape(stored.shape) if value.size == stored.size else value


def _rounding(name: str) -> float:
    spread = name.endswith("_se") or name in ("pd_density", "factor_mean")
    return _ROUNDING_OF_SPREADS if spread else _ROUNDING


def _beyond_noise(
    decode: Decode, stored: CellResult, cell: Cell, other: CellResult, step: str, how: str
) -> Iterator[str]:
    shared = stored.values.keys() & other.values.keys()
    values = {n: _shaped_like(stored.values[n], np.asarray(other.values[n])) for n in shared}
    errors = -stdtrit(max(getattr(cell.method, "runs", 2) - 1, 1), _FALSE_ALARMS / 2)
    for old, new in zip(decode(stored), decode(replace(stored, values=values)), strict=True):
        error = np.hypot(old.error_of(step), new.error_of(step))
        allowed = errors * error + old[step] * QUADRATURE_ERROR
        for g in np.flatnonzero(~(np.abs(old[step] - new[step]) <= allowed)):
            yield (
                f"{step} of grade {old.grades[g]} is {old[step][g]:.6g}, but {how} it is "
                f"{new[step][g]:.6g}, which is beyond its error"
            )
            return
