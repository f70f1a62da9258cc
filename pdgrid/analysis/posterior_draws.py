"""Joint posterior draws of chosen cells, in ArviZ's layout."""

import numpy as np
import xarray as xr

from pdgrid.analysis.curve import Array, Curve
from pdgrid.analysis.results import Names, Source, Years, results_of
from pdgrid.engine.draws import joint_draws
from pdgrid.engine.recompute import StoredJob
from pdgrid.errors import CellFailure, InputError

_MOST_VALUES, _MOST_DRAWS = 10**8, 10**5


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

    The group `posterior` holds `pd` by chain, draw, portfolio, year and grade. A draw is joint over
    the grades of one cell, and cells are independent. The same store gives the same draws.
    """
    if not (1 <= draws <= _MOST_DRAWS and chains >= 1):
        raise InputError(f"give from 1 to {_MOST_DRAWS:,} draws, and at least one chain")
    results = results_of(source).select(calibration, portfolio, year, grade)
    if len(results.groups) > 1:
        names = ", ".join(results.groups)
        raise InputError(f"draws are of one calibration; choose it with --calibration from {names}")
    curves = [_checked(curve) for curve in results.curves()]
    if results.book is None:
        raise InputError("these results do not hold the yearly counts; take draws from a store")
    (group,) = results.groups.values()
    used = {name for curve in curves for name in curve.grades}
    coords: dict[str, list] = {
        "chain": list(range(chains)),
        "draw": list(range(draws)),
        "portfolio": list(dict.fromkeys(curve.portfolio for curve in curves)),
        "year": sorted({curve.year for curve in curves}),
        "grade": [name for name in group["grade"].values.tolist() if name in used],
    }
    shape = [len(labels) for labels in coords.values()]
    if np.prod(shape, dtype=float) > _MOST_VALUES:
        raise InputError(f"that is over {_MOST_VALUES:,} numbers; choose fewer cells or draws")
    pds = xr.DataArray(np.full(shape, np.nan), coords, list(coords))
    job = StoredJob(results.record, results.book)
    for curve in curves:
        where = {"portfolio": curve.portfolio, "year": curve.year, "grade": list(curve.grades)}
        pds.loc[where] = _draw(job, curve, chains, draws)
    attrs = {"inference_library": "pdgrid", "calibration": curves[0].calibration}
    attrs["job_hash"] = results.record["job_hash"]
    return xr.DataTree.from_dict({"posterior": xr.Dataset({"pd": pds}, attrs=attrs)})


def _checked(curve: Curve) -> Curve:
    if not curve.usable:
        raise InputError(f"there are no draws of {curve.name}; {curve.why_unusable}")
    if not curve.has_posterior or "beta_alpha" in curve.graded:
        lack = "only a Beta for each grade" if curve.has_posterior else "no posterior"
        raise InputError(
            f"there are no joint draws of {curve.calibration}: the method "
            f"{curve.settings['method']} has {lack}"
        )
    return curve


def _draw(job: StoredJob, curve: Curve, chains: int, draws: int) -> Array:
    cell = job.cell(curve.calibration, curve.portfolio, curve.year)
    try:
        pds = joint_draws(cell, int(curve.number("scenarios")), chains, draws)
    except CellFailure as failure:
        raise InputError(f"there are no draws of {curve.name}: {failure}") from None
    return pds[:, :, [cell.counts.grades.index(grade) for grade in curve.grades]]
