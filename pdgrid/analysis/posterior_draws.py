"""Joint posterior draws of chosen cells, in ArviZ's layout."""

import warnings

import numpy as np
import xarray as xr

from pdgrid.analysis.curve import Array, Curve
from pdgrid.analysis.filters import Names, Years
from pdgrid.analysis.results import Source, results_of
from pdgrid.analysis.tidy import DATA_WARNINGS
from pdgrid.engine.compute.draws import joint_draws
from pdgrid.engine.compute.recompute import StoredJob
from pdgrid.errors import CellFailure, InputError
from pdgrid.progress import tracked

_MOST_VALUES, _MOST_DRAWS = 10**8, 10**5
_POOL = 16


def draws(
    source: Source,
    calibration: str | None = None,
    portfolio: Names = None,
    year: Years = None,
    grade: Names = None,
    *,
    draws: int = 1000,
    chains: int = 4,
) -> xr.DataTree:
    """Equally weighted draws of one calibration's PDs, before any adjustment.

    A draw is joint over the grades of one cell, and cells are independent. The same store gives
    the same draws.

    Parameters
    ----------
    source
        A store, its opened tree or the result of `calibrate`.
    calibration
        Its name, if there are several.
    portfolio, year, grade
        One or several to keep. By default, all.
    draws, chains
        The draws in each chain, and the number of chains.

    Returns
    -------
    xarray.DataTree
        In ArviZ's layout: the group `posterior` holds `pd` by chain, draw, portfolio, year and
        grade.

    Examples
    --------
    >>> results = pdgrid.calibrate("jobs/sp-corporates.csv")
    >>> pds = pdgrid.draws(results, year=2017, draws=200)["posterior"]["pd"]
    >>> bool((pds.sel(grade="B") > pds.sel(grade="BB")).all())
    True
    """
    if not (1 <= draws <= _MOST_DRAWS and chains >= 1):
        raise InputError(f"give from 1 to {_MOST_DRAWS:,} draws, and at least one chain")
    results = results_of(source).select(calibration, portfolio, year, grade)
    if len(results.groups) > 1:
        names = ", ".join(results.groups)
        raise InputError(f"draws are of one calibration; choose it with --calibration from {names}")
    curves = [_checked(curve.only(results.grades)) for curve in results.curves()]
    job = results.required_job("take draws from a store")
    if not curves[0].method.draws_grades_together():
        warnings.warn(f"{drawn_apart(curves[0])}, so do not add them up", stacklevel=2)
    used = {name for curve in curves for name in curve.grades}
    coords: dict[str, list] = {
        "chain": list(range(chains)),
        "draw": list(range(draws)),
        "portfolio": list(dict.fromkeys(curve.portfolio for curve in curves)),
        "year": sorted({curve.year for curve in curves}),
        "grade": [name for name in results.labels("grade") if name in used],
    }
    shape = [len(labels) for labels in coords.values()]
    if np.prod(shape, dtype=float) > _MOST_VALUES:
        raise InputError(f"that is over {_MOST_VALUES:,} numbers; choose fewer cells or draws")
    pds = xr.DataArray(np.full(shape, np.nan), coords, list(coords))
    for curve in tracked(curves, len(curves)):
        where = {"portfolio": curve.portfolio, "year": curve.year, "grade": list(curve.grades)}
        pds.loc[where] = cell_draws(job, curve, chains, draws, _POOL)
    attrs = {"inference_library": "pdgrid", "calibration": curves[0].calibration}
    attrs["job_hash"] = results.record["job_hash"]
    if results.data_warnings:
        attrs[DATA_WARNINGS] = "\n".join(results.data_warnings)
    return xr.DataTree.from_dict({"posterior": xr.Dataset({"pd": pds}, attrs=attrs)})


def has_draws(curve: Curve) -> bool:
    return curve.has_posterior and "beta_alpha" not in curve.graded


def drawn_apart(curve: Curve) -> str:
    return f"{curve.calibration} draws each grade apart, although they share good and bad years"


def _checked(curve: Curve) -> Curve:
    if not curve.usable:
        raise InputError(f"there are no draws of {curve.name}; {curve.why_unusable}")
    if not has_draws(curve):
        lack = "only a Beta for each grade" if curve.has_posterior else "no posterior"
        raise InputError(
            f"there are no joint draws of {curve.calibration}: the method "
            f"{curve.method.method} has {lack}"
        )
    return curve


def cell_draws(job: StoredJob, curve: Curve, chains: int, draws: int, pool: int) -> Array:
    """Shape (chains, draws, grades), resampled from `pool` times as many effective scenarios."""
    cell = job.cell(curve.calibration, curve.portfolio, curve.year)
    try:
        pds = joint_draws(cell, int(curve.number("scenarios")), chains, draws, pool)
    except CellFailure as failure:
        raise InputError(f"there are no draws of {curve.name}: {failure}") from None
    return pds[:, :, [cell.counts.grades.index(grade) for grade in curve.grades]]
