"""How blocks are handed out. Real schedulers and workers run here, as threads of this process."""

import time
from collections import Counter
from contextlib import nullcontext

import pytest
import xarray as xr
from distributed import Client

import pdgrid
from pdgrid.engine.cluster import connection, dispatch
from pdgrid.engine.cluster.embedded import LOOPBACK
from pdgrid.engine.compute import plan
from pdgrid.models.curves import Cap
from pdgrid.numerics import notices


@pytest.fixture(scope="module")
def client():
    options = {"processes": False, "n_workers": 2, "threads_per_worker": 2}
    with Client(set_as_default=False, **options, **LOOPBACK) as started:
        yield started


@pytest.fixture
def flights(monkeypatch):
    """Counts flights by their number of blocks, or as spread."""
    counted, follow = Counter(), dispatch._Driver._follow

    def counting(driver, future, flight):
        counted["spread" if flight.parts else len(flight.blocks)] += 1
        follow(driver, future, flight)

    monkeypatch.setattr(dispatch._Driver, "_follow", counting)
    return counted


def book(portfolios, years=1):
    return pdgrid.simulate(portfolios, years, 3, 2000, best_pd=0.003)


@pytest.mark.filterwarnings("ignore:1 of the cells failed")
def test_a_task_takes_several_blocks_and_fewer_towards_the_end(client, flights, monkeypatch):
    monkeypatch.setattr(plan, "_BLOCK_PORTFOLIOS", 1)
    found = pdgrid.calibrate(book(100), "cap", client=client)
    xr.testing.assert_identical(found, pdgrid.calibrate(book(100), "cap"))
    assert max(flights) > 4 and flights[1] and sum(n * count for n, count in flights.items()) == 100


@pytest.mark.slow
def test_a_large_cell_is_spread(client, flights):
    keys = {"scenarios": 2**23, "proposal": "prior"}
    found = pdgrid.calibrate(book(1), client=client, **keys)
    xr.testing.assert_identical(found, pdgrid.calibrate(book(1), **keys))
    assert flights == {"spread": 1}


def test_cells_that_grow_come_back_to_be_spread(client, flights, monkeypatch):
    first = pdgrid.calibrate(book(1, 6))
    keys = {
        "tolerance": float((first.pd_se / first.pd).max("grade").quantile(0.1))
    }  # one has enough
    local = pdgrid.calibrate(book(1, 6), **keys)
    assert local.scenarios.min() == 2**14 < local.scenarios.max()
    monkeypatch.setattr(dispatch, "_MOST_WHOLE_SECONDS", 0.0095)  # only the first round fits
    xr.testing.assert_identical(pdgrid.calibrate(book(1, 6), client=client, **keys), local)
    assert flights[1] == 1 and flights["spread"]


def test_the_driver_hears_that_a_worker_compiles(client, monkeypatch):
    heard, solve = [], Cap.solve
    monkeypatch.setattr(dispatch, "announce_compiling", lambda: heard.append(True))

    def compiling(method, counts):
        notices.announce_compiling()
        deadline = time.monotonic() + 60
        while not heard and time.monotonic() < deadline:
            time.sleep(0.01)
        return solve(method, counts)

    monkeypatch.setattr(Cap, "solve", compiling)
    pdgrid.calibrate(book(1), "cap", client=client)
    assert heard


@pytest.mark.parametrize(
    ("workers", "seconds", "started"),
    [(None, 3, []), (None, 5, [5]), (None, 900, [8]), (0, 900, []), (1, 0.1, [1])],
)
def test_a_quick_job_starts_no_cluster_unless_asked(monkeypatch, workers, seconds, started):
    asked = []
    monkeypatch.setattr(connection, "available_cores", lambda: 8)
    monkeypatch.setattr(connection, "embedded_cluster", lambda n: nullcontext(asked.append(n)))
    with connection.Connection(workers=workers).open(seconds, print):
        assert asked == started
