"""A method's marks on a set of banks: capital, coverage and score."""

import warnings
from typing import NamedTuple

import numpy as np

import pdgrid
from benchmarks.scoreboard.banks import Banks
from pdgrid.models.table import METHODS

LEVELS = np.array([0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975])
SCENARIOS = 2**13
HEADER = (
    "| Method | Capital | Capital error | Coverage, mean | Coverage, lowest | Score |\n"
    "|---|---:|---:|---:|---:|---:|"
)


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

    def row(self, name: str) -> str:
        forms = "{:.2f}", "{:.2f}", "{:.0%}", "{:.0%}", "{:.3f}"
        cells = [
            "" if np.isnan(x) else form.format(x) for form, x in zip(forms, self, strict=False)
        ]
        failures = f" ({self.failed} banks failed, and are left out)" * bool(self.failed)
        return f"| {name}{failures} | {' | '.join(cells)} |"


def mark(banks: Banks, method: str, client: object = None, **keys: object) -> Marks:
    if "scenarios" in METHODS[method].model_fields:
        keys = {"scenarios": SCENARIOS} | keys
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # thin counts are often out of order
        results = pdgrid.calibrate(
            banks.table(), method, client=client, window="all", grades=banks.grades, **keys
        ).squeeze("year")
    if results.grade.values.tolist() != banks.grades:
        raise SystemExit(f"{method} gives no PD by grade with these keys")
    good = (results.status != "failed").values
    truth = np.broadcast_to(banks.truth, results.pd_final.shape)[good]
    obligors = banks.obligors.sum(axis=1)[good]
    filed, true = (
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
        np.median(filed / true),
        np.sqrt(np.mean(np.log(filed / true) ** 2)),
        held.mean(),
        held.mean(axis=0).min(),
        2 * np.maximum(LEVELS * misses, (LEVELS - 1) * misses).mean(),
        int((~good).sum()),
    )
