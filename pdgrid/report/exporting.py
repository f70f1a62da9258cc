"""Results as files for other programs."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from pdgrid.analysis import tidy
from pdgrid.analysis.curve import BESIDE_ESTIMATES, has_collapsed
from pdgrid.analysis.filters import Names, Years, listed_years
from pdgrid.analysis.outcomes import warn
from pdgrid.analysis.results import NO_RESULT, Results, Source, results_of
from pdgrid.errors import InputError
from pdgrid.report.formats import PROVENANCE, RECORD_SUFFIXES, write_frame
from pdgrid.report.output import checked_output, replacing
from pdgrid.store.decoder import Place, StoredBlock
from pdgrid.store.variables import ABSENT, PENDING, VARIABLES


def export(
    source: Source,
    file: str | Path,
    calibration: Names = None,
    portfolio: Names = None,
    year: Years = None,
    grade: Names = None,
    *,
    quantiles: Sequence[float] = (),
    side_by_side: bool = False,
    filed: bool = False,
    previous: Source | None = None,
) -> Path:
    """Write results in the format that the file's name ends with.

    Pending cells and warnings about the job's data are in the file, and are also Python warnings.

    Parameters
    ----------
    source
        A store, its opened tree or the result of `calibrate`.
    file
        `.csv`, `.json` and `.parquet` hold the records of `tidy`. `.xlsx` starts with a table to
        read, and those records follow. `.nc` holds all arrays, in a group for each calibration.
    calibration, portfolio, year, grade
        One or several to keep. By default, all.
    quantiles
        Levels of posterior quantiles to add to the records.
    side_by_side
        Write only the final PDs, with a column for each calibration.
    filed
        Write the file for a capital engine: one record for each portfolio and grade, in which `pd`
        is the final PD of the filed calibration's last cell. `year` is then the last to count.
    previous
        Last year's results. A workbook then shows their final PDs beside those of the last year.

    Returns
    -------
    pathlib.Path
        The file.

    Examples
    --------
    >>> results = pdgrid.calibrate("jobs/sp-corporates.csv")
    >>> pdgrid.export(results, "pds.xlsx", year=2017).name
    'pds.xlsx'
    """
    if previous is not None and (filed or side_by_side or Path(file).suffix.lower() != ".xlsx"):
        raise InputError("--previous is for the usual .xlsx workbook; for records use pdgrid diff")
    if filed:
        if quantiles or side_by_side:
            raise InputError("--filed takes neither --quantile nor --side-by-side")
        return _export_filed(
            results_of(source).select(calibration, portfolio, None, grade), file, year
        )
    results = results_of(source).select(calibration, portfolio, year, grade)
    path = checked_output(file, (*RECORD_SUFFIXES, ".nc"), results)
    with replacing(path) as draft:
        if draft.suffix == ".nc":
            if quantiles or side_by_side:
                raise InputError(
                    "netCDF holds all the arrays; leave out --quantile and --side-by-side"
                )
            _arrays(results).to_netcdf(draft, engine="h5netcdf")
        elif side_by_side:
            write_frame(draft, tidy.side_by_side(results), results)
        elif draft.suffix == ".xlsx":
            from pdgrid.analysis.difference import Previous
            from pdgrid.report.analyst_sheet import write_workbook

            before = None if previous is None else Previous(results_of(previous), results)
            write_workbook(draft, tidy.tidy(results, quantiles=quantiles), results, before)
        else:
            write_frame(draft, tidy.tidy(results, quantiles=quantiles), results)
    warn(results.data_warnings + results.pending_notes())
    return path


def _export_filed(results: Results, file: str | Path, year: Years) -> Path:
    from pdgrid.analysis.filing.filed import filed_pds

    path, years = checked_output(file, RECORD_SUFFIXES, results), listed_years(year)
    if len(years) > 1:
        raise InputError("--filed takes one year")
    results.select(year=year)
    frame, notes = filed_pds(results.until(max(years, default=None)))
    with replacing(path) as draft:
        write_frame(draft, frame, results)
    warn([*results.data_warnings, *results.lacking(max(years, default=None)), *notes])
    return path


def export_draws(results: Results, file: Path, draws: int, chains: int) -> None:
    from pdgrid.analysis import posterior_draws

    with replacing(checked_output(file, [".nc"], results)) as draft:
        posterior = posterior_draws.draws(results, draws=draws, chains=chains)
        posterior.to_netcdf(draft, engine="h5netcdf")
    warn(results.data_warnings + results.pending_notes())


def _arrays(results: Results) -> xr.DataTree:
    """netCDF has no nested attributes, so the record's are JSON."""
    root = {key: results.record[key] for key in PROVENANCE}
    root["grade_order"] = {name: results.scales[name].grades for name in results.portfolios}
    if results.data_warnings:
        root[tidy.DATA_WARNINGS] = "\n".join(results.data_warnings)
    texts = {k: v if isinstance(v, str) else json.dumps(v) for k, v in root.items()}
    groups = {"/": xr.Dataset(attrs=texts)}
    for name, stored in results.groups.items():
        parts = [_shown(*pair, stored) for pair in results.blocks(name)]
        group = xr.concat(parts, "portfolio")
        for dim, wanted in (("year", results.years), ("grade", results.grades)):
            if wanted is not None:
                group = group.isel({dim: [label in wanted for label in group[dim].values.tolist()]})
        if (group["status"] != ABSENT).any() and group.sizes["grade"]:
            groups[name] = group.assign_attrs(settings=json.dumps(stored.attrs["settings"]))
    if len(groups) == 1:
        raise InputError(NO_RESULT)
    return xr.DataTree.from_dict(groups)


def _shown(block: StoredBlock, places: Sequence[Place], stored: xr.Dataset) -> xr.Dataset:
    """A block without the values of its pending cells or the estimates of its collapsed ones."""
    arrays = {
        name: array.astype(object if VARIABLES[name].dtype == "str" else array.dtype)
        for name, array in block.arrays.items()
        if name not in ("checksum", "status")
    }
    status = block.arrays["status"].astype(object)
    collapsed = np.zeros(status.shape, bool)
    for place in places:
        collapsed[place] = has_collapsed(arrays["reason"][place])
    for name, array in arrays.items():
        kept = name in BESIDE_ESTIMATES or name == "reason"
        array[(status == PENDING) | (collapsed & (not kept))] = VARIABLES[name].fill
    variables = {
        name: (block.dims[name], array, stored[name].attrs)
        for name, array in (arrays | {"status": status}).items()
    }
    coords = {dim: (dim, labels, stored[dim].attrs) for dim, labels in block.coords.items()}
    return xr.Dataset(variables, coords)
