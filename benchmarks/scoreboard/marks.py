"""A method's marks on a set of banks: capital, coverage and score."""

import warnings
from typing import NamedTuple

import numpy as np
import xarray as xr

import pdgrid
from benchmarks.scoreboard.banks import Banks
from pdgrid.models.table import METHODS

LEVELS = np.array([0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975])
SCENARIOS = 2**13
HEADER = (
    "| Method | Capital | Capital error | Coverage, mean | Coverage, lowest | Score |\n"
    "|---|---:|---:|---:|---:|---:|"
)
Entries = dict[str, tuple[str, dict[str, object]]]
"""A method and its keys, by the title of their row."""


class Marks(NamedTuple):
    capital: float
    """The median over banks of the risk weight under pd_final, over that under the truth."""
    capital_error: float
    """The root mean square of that ratio's log."""
    coverage: float
    lowest_coverage: float
    score: float
    """Twice the mean pinball loss of the log quantiles."""
    failed: int
    contradicted: int
    """The banks that are warned that their counts contradict the index."""

    def row(self, name: str) -> str:
        forms = "{:.2f}", "{:.2f}", "{:.0%}", "{:.0%}", "{:.3f}"
        cells = [
            "" if np.isnan(x) else form.format(x) for form, x in zip(forms, self, strict=False)
        ]
        if self.failed:
            name += f" ({self.failed} banks failed, and are left out)"
        if self.contradicted:
            name += f" ({self.contradicted} warned of it)"
        return f"| {name} | {' | '.join(cells)} |"


def calibrate(banks: Banks, method: str, client: object = None, **keys: object) -> xr.Dataset:
    if "scenarios" in METHODS[method].model_fields:
        keys = {"scenarios": SCENARIOS} | keys
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # thin counts are often out of order
        return pdgrid.calibrate(
            banks.table(), method, client=client, window="all", grades=banks.grades, **keys
        )


def filed(results: xr.Dataset) -> xr.Dataset:
    """Each bank's one cell, whatever year its window ends in."""
    return results.isel(year=(results.status != "absent").argmax("year"))


def mark(banks: Banks, method: str, client: object = None, **keys: object) -> Marks:
    results = filed(calibrate(banks, method, client, **keys))
    if results.grade.values.tolist() != banks.grades:
        raise SystemExit(f"{method} gives no PD by grade with these keys")
    good = (results.status != "failed").values
    truth = np.broadcast_to(banks.truth, results.pd_final.shape)[good]
    obligors = banks.obligors.sum(axis=1)[good]
    estimated, true = (
        (obligors * pdgrid.risk_weight(pds)).sum(axis=1)
        for pds in (results.pd_final.values[good], np.nan_to_num(truth, nan=1e-6))
    )
    known = np.isfinite(truth[0])
    quantiles = results.pd_quantile.sel(probability=LEVELS).values[good][:, known]
    misses = np.log(truth[:, known, None] / quantiles)
    held = np.where(
        np.isnan(misses[..., 0]), np.nan, (misses[..., 1] >= 0) & (misses[..., -2] <= 0)
    )
    return Marks(
        np.median(estimated / true),
        np.sqrt(np.mean(np.log(estimated / true) ** 2)),
        held.mean(),
        held.mean(axis=0).min(),
        2 * np.maximum(LEVELS * misses, (LEVELS - 1) * misses).mean(),
        int((~good).sum()),
        sum("contradict the cycle" in reason for reason in results.reason.values),
    )


def board(title: str, banks: Banks, entries: Entries, client: object) -> list[Marks]:
    print(f"\n{title}: {banks.defaults.sum(axis=(1, 2)).mean():.1f} defaults a bank\n\n{HEADER}")
    rows = []
    for name, (method, keys) in entries.items():
        rows.append(mark(banks, method, client, **keys))
        print(rows[-1].row(name), flush=True)
    return rows
