"""Counts that several tests share, and a short way to compute one cell."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from pdgrid.engine.compute.cells import Cell
from pdgrid.engine.compute.local import compute_cells
from pdgrid.job import job_from_dict
from pdgrid.job.simulation import Simulation
from pdgrid.models.cell import Counts
from pdgrid.numerics.axes import level_index

ROOT = Path(__file__).parent.parent
NINE = [100] * 9, [1, 0, 0, 1, 2, 1, 2, 3, 4]
SP_2016 = [14, 153, 934, 1814, 1470, 1225, 329, 29], [0, 0, 0, 0, 60, 25, 38, 1]
SP_2017 = [10, 148, 978, 1952, 1569, 2716, 372, 28], [0, 0, 0, 0, 2, 14, 31, 4]
KIEFER = {"kind": "beta", "alpha": 1.9, "beta": 21, "lower": 0.0001, "upper": 0.05}


def slow_except(cases, *fast):
    """Parameters of which only some run in `make test`."""
    assert set(fast) <= set(cases)
    return [pytest.param(case, marks=() if case in fast else pytest.mark.slow) for case in cases]


def published(name):
    return pd.read_csv(ROOT / "tests" / "published" / f"{name}.csv")


def series(obligors, defaults):
    """One grade over the years."""
    return np.array(obligors)[:, None], np.array(defaults)[:, None]


def _tasche(portfolio):
    rows = pd.read_csv(ROOT / "jobs" / "moodys.csv").query("portfolio == @portfolio")
    return series(rows.obligors, rows.defaults)


MOODYS, FICTITIOUS = _tasche("Moody's investment grade"), _tasche("Fictitious")


def simulated(grades, years, **keys):
    frame = Simulation(portfolios=1, grades=grades, years=years, **keys).frame()
    return tuple(frame[name].to_numpy().reshape(years, grades) for name in ("obligors", "defaults"))


def cells(counts, /, seeds, method="ordered", years=None, **keys):
    """One result for each seed; counts are (obligors, defaults), by grade or by year and grade."""
    obligors, defaults = (np.atleast_2d(np.array(c, float)) for c in counts)
    years = np.arange(len(obligors)) if years is None else np.array(years)
    grades = tuple(f"G{g + 1}" for g in range(obligors.shape[1]))
    settings = job_from_dict({"calibration": {"c": {"method": method} | keys}}, "test").calibration
    window = settings["c"].regroup(Counts(years, grades, obligors, defaults))
    results = compute_cells([Cell("c", settings["c"], seed, "p", 0, window) for seed in seeds])
    return [SimpleNamespace(status=r.status, reason=r.reason, **r.values) for r in results]


def cell(counts, /, method="ordered", **keys):
    return cells(counts, [1], method, **keys)[0]


def quantile(result, probability, name="pd_quantile"):
    return getattr(result, name)[..., level_index(probability)]


def assert_within_errors(result, truth, slack=0.0, largest_error=0.005):
    """Within 4 standard errors plus a relative slack for the truth's own error."""
    assert result.status != "failed", result.reason
    assert (result.pd_se <= largest_error * result.pd).all()
    assert (np.abs(result.pd - truth) <= 4 * result.pd_se + slack * np.asarray(truth)).all()


def root_mean_square(values):
    return float(np.sqrt(np.mean(np.square(values))))
