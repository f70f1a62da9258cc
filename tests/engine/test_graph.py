"""A cell's numbers must not depend on where, or with what else, it is computed."""

import os
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pdgrid
from pdgrid.engine.cluster.embedded import embedded_cluster, workers_started_ahead
from pdgrid.engine.compute import graph, steps, tiling
from pdgrid.engine.compute.cells import PILOT_RUN, Cell
from pdgrid.engine.compute.plan import Plan
from pdgrid.engine.compute.steps import Work
from pdgrid.job import job_from_dict
from pdgrid.job.simulation import COUNT_COLUMNS, Simulation
from pdgrid.models.ordered import Ordered
from pdgrid.tables import read_counts
from tests.cases import NINE, cell

BOOK = Simulation(portfolios=3, years=3, grades=4, best_pd=0.003).frame()[COUNT_COLUMNS]
SETTINGS = {
    "ordered": {},
    "large": {"window": "all", "scenarios": 2**21 + 48, "runs": 3},
    "tolerance": {"window": "all", "tolerance": 1e-4},
    "long_run": {"method": "long_run", "by_grade": True},
    "prudent": {"method": "prudent", "asset_correlation": 0.2, "engine": "montecarlo"},
    "joint": {"method": "joint", "scenarios": 4096, "prior_on": "long_run"},
    "pairwise": {"method": "pairwise", "window": "all", "scenarios": 4096, "runs": 4},
}


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.slow
def test_the_same_bits_in_process_and_on_a_cluster(workers):
    local = {name: pdgrid.calibrate(BOOK, **keys) for name, keys in SETTINGS.items()}
    with embedded_cluster(workers) as client:
        for name, keys in SETTINGS.items():
            xr.testing.assert_identical(pdgrid.calibrate(BOOK, client=client, **keys), local[name])


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux keeps a process to some cores")
@pytest.mark.slow
def test_a_worker_that_was_started_ahead_gets_all_cores_for_its_tasks():
    with workers_started_ahead(1), embedded_cluster(1) as client:
        assert client.submit(os.sched_getaffinity, 0).result() == os.sched_getaffinity(0)


@pytest.mark.parametrize("name", SETTINGS)
@pytest.mark.slow
def test_the_same_bits_with_other_portfolios_and_shuffled_rows(name):
    alone = pdgrid.calibrate(BOOK[BOOK.portfolio == "P002"], **SETTINGS[name])
    other = BOOK[BOOK.portfolio == "P001"].assign(portfolio="Another", year=lambda t: t.year - 1)
    mixed = pd.concat([BOOK, other.assign(grade=other.grade.str[1:])]).sample(
        frac=1, random_state=1
    )
    together = pdgrid.calibrate(mixed, **SETTINGS[name])
    own = {
        dim: alone[dim]
        for dim in ("portfolio", "year", "grade", "factor_year")
        if dim in alone.dims
    }
    xr.testing.assert_equal(together.sel(own), alone)


def test_streams_differ_by_seed_portfolio_year_and_run():
    twins = pd.DataFrame(
        {"portfolio": list("aabb"), "year": [2001, 2002] * 2, "obligors": 50, "defaults": 1}
    )
    by_run = [pdgrid.calibrate(twins, seed=seed).pd_by_run.values for seed in (1, 2)]
    assert len(np.unique(by_run)) == 2 * 4 * 16


@pytest.mark.parametrize(
    ("names", "numbers", "words"),
    [
        (("curve", 1, "S&P corporates", 2016), (0,), [2710431046, 3865527442]),
        (("curve", 1, "S&P corporates", 2016), (15, 3, 2), [4081892719, 3643627870]),
        (("Zürich", 2**40, "", 0), (PILOT_RUN,), [922740069, 2347598502]),
        (("c", 0, "p", -1), (1, 2**32 - 1), [3968915334, 617793808]),
    ],
)
def test_the_streams_are_those_of_the_first_release(names, numbers, words):
    """The words are what version 0.1.0 drew."""
    calibration, *rest = names
    stream = Cell(calibration, None, *rest, None).stream(*numbers)
    assert stream.generate_state(2).tolist() == words


def test_a_tree_of_chunks_gives_the_sums_of_one_task(monkeypatch):
    keys = {"scenarios": 2 * (20 * 2**16 + 5), "runs": 2}
    whole = cell(NINE, **keys)
    monkeypatch.setattr(tiling, "TASK_SECONDS", 1e-9)
    spread = cell(NINE, **keys)
    assert spread.scenarios == keys["scenarios"]
    for name in ("pd", "pd_by_run", "pd_quantile", "ess", "log_evidence"):
        np.testing.assert_allclose(getattr(spread, name), getattr(whole, name), rtol=1e-11)


def first_block(**keys):
    job = job_from_dict({"calibration": {"c": keys}}, "test")
    return next(Plan(job, read_counts(BOOK)).blocks())


def test_building_a_graph_computes_nothing_and_a_large_cell_spreads(monkeypatch):
    monkeypatch.setattr(Ordered, "prepare", None)
    monkeypatch.setattr(steps, "_finished", None)
    cells = first_block().cells()
    (large,) = graph.work_arrays([Work(cells[0], 10**8)])
    (small,) = graph.work_arrays([Work(each, 2**14) for each in cells])
    assert sum("draw" in str(key) for key in large.dask) >= 8
    assert small.npartitions == 1


def test_a_cell_that_breaks_fails_alone(monkeypatch):
    prepare = Ordered.prepare

    def breaks_in_2002(self, counts, *arguments):
        return 1 / 0 if counts.years[-1] == 2002 else prepare(self, counts, *arguments)

    monkeypatch.setattr(Ordered, "prepare", breaks_in_2002)
    with pytest.warns(UserWarning, match="3 of the cells failed"):
        results = pdgrid.calibrate(BOOK)
    assert results.status.values.tolist() == [["ok", "failed", "ok"]] * 3
    assert "ZeroDivisionError" in results.reason.values[0, 1]
    assert results.pd.sel(year=2002).isnull().all()
    assert results.obligors.notnull().all()
