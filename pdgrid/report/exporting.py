"""Results as files for other programs."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from pdgrid.analysis.curve import BESIDE_ESTIMATES, has_collapsed
from pdgrid.analysis.loaded import Block, Place
from pdgrid.analysis.results import Names, Results, Source, Years, results_of
from pdgrid.analysis.tidy import records
from pdgrid.errors import InputError
from pdgrid.report.formats import PROVENANCE, write_frame
from pdgrid.report.output import checked_output, replacing
from pdgrid.store.variables import ABSENT, PENDING, VARIABLES

_SUFFIXES = (".csv", ".parquet", ".xlsx", ".nc")


def export(
    source: Source,
    file: str | Path,
    calibration: Names = None,
    portfolio: Names = None,
    year: Years = None,
    grade: Names = None,
    *,
    quantiles: Sequence[float] = (),
) -> Path:
    """Write results in the format that the file's name ends with.

    `.csv`, `.parquet` and `.xlsx` hold the records of `tidy`. `.nc` holds all the arrays, with a
    group for each calibration.
    """
    results = results_of(source).select(calibration, portfolio, year, grade)
    path = checked_output(file, _SUFFIXES, results)
    with replacing(path) as draft:
        if draft.suffix == ".nc":
            if quantiles:
                raise InputError("netCDF holds the whole quantile function; leave out --quantile")
            _arrays(results).to_netcdf(draft, engine="h5netcdf")
            return path
        frame = records(results, quantiles)
        if draft.suffix == ".xlsx":
            from pdgrid.report.workbook import write_workbook

            write_workbook(draft, frame, results)
        else:
            write_frame(draft, frame, results)
    return path


def _arrays(results: Results) -> xr.DataTree:
    """netCDF has no nested attributes, so the record's are JSON."""
    root = {key: results.record[key] for key in PROVENANCE}
    root["grade_order"] = {name: results.order(name) for name in results.portfolios}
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
        raise InputError("there is no result for this choice of portfolio, year and grade")
    return xr.DataTree.from_dict(groups)


def _shown(block: Block, places: Sequence[Place], stored: xr.Dataset) -> xr.Dataset:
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
    coords = block.coords | {"portfolio": block.coords["portfolio"].astype(object)}
    return xr.Dataset(variables, {dim: (dim, v, stored[dim].attrs) for dim, v in coords.items()})
