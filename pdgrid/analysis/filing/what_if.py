"""A filed cell, computed again under other settings or counts."""

from dataclasses import replace

import numpy as np

from pdgrid.analysis.curve import Array, Curve, has_collapsed
from pdgrid.analysis.results import Results
from pdgrid.engine.compute.cells import Cell
from pdgrid.store.layout import CellResult
from pdgrid.store.variables import FAILED


def stored_cell(results: Results, curve: Curve) -> Cell:
    """What it takes to compute a curve's cell, short of its overrides."""
    cell = results.required_job("use a store").cell(curve.calibration, curve.portfolio, curve.year)
    return replace(cell, method=cell.method.for_one_year().model_copy(update={"overrides": {}}))


def final_pds(result: CellResult, filed: Curve) -> Array:
    """Of the result's own grades, with the filed overrides held as they are.

    An override may then break the order. A result without PDs is a ValueError that says why.
    """
    if result.status == FAILED or has_collapsed(result.reason):
        raise ValueError(result.reason)
    grades, held = result.labels["grade"], filed.overridden_pds
    pds = np.reshape(result.values["pd_final"], (len(grades), -1))[:, 0]
    return np.array([held.get(grade, pd) for grade, pd in zip(grades, pds, strict=True)])
