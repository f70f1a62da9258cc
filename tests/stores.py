"""Small stores for the tests of everything that reads results. Each is built once."""

import shutil
from functools import cache

import pandas as pd
import pytest
import zarr

import pdgrid

HOSTILE = "=1+1 <script>document.title='run'</script> $\\frac$ [red]../../up"
GRADES = ["top", "mid", "10"]
COUNTS = pd.DataFrame(
    [
        (portfolio, year, grade, obligors, defaults)
        for portfolio, years in {
            "banks": {2019: (0, 1, 4), 2020: (1, 2, 9), 2021: (0, 3, 5)},
            HOSTILE: {2020: (0, 0, 0), 2021: (0, 1, 6)},
        }.items()
        for year, by_grade in years.items()
        for grade, obligors, defaults in zip(GRADES, (400, 300, 100), by_grade, strict=True)
    ],
    columns=["portfolio", "year", "grade", "obligors", "defaults"],
)
ORDERED = "[calibration.curve]\n"
EVERY_METHOD = (
    ORDERED
    + """
[calibration.filed]
engine = "quadrature"
scale_to = 0.02
margin = 0.75
floor = 0.005
[calibration.alone]
method = "independent"
[calibration.noise]
proposal = "prior"
scenarios = 2048
window = "all"
[calibration.long]
method = "long_run"
[calibration.apart]
method = "long_run"
by_grade = true
[calibration.bounds]
method = "prudent"
confidence = [0.5, 0.9]
[calibration.joint]
method = "joint"
scenarios = 32768
[calibration.sweeps]
method = "pairwise"
window = "all"
[calibration.cap]
method = "cap"
[calibration.qmm]
method = "qmm"
"""
)


def build(folder, calibrations=ORDERED, counts=COUNTS, top=f"grades = {GRADES}"):
    folder.mkdir(parents=True, exist_ok=True)
    counts.to_csv(folder / "counts.csv", index=False)
    job = f'data = "counts.csv"\nstore = "results.zarr"\n{top}\n{calibrations}'
    (folder / "job.toml").write_text(job)
    pdgrid.run(folder / "job.toml", workers=0)
    return folder / "results.zarr"


_shared = cache(build)


@pytest.fixture
def store(tmp_path_factory):
    """Every method on two portfolios, with failed and collapsed cells. It must not be changed."""
    return _shared(tmp_path_factory.getbasetemp() / "every-method", EVERY_METHOD)


@cache
def _loaded(store):
    return pdgrid.open_results(store).load()


@pytest.fixture
def tree(store):
    """That store in memory, which is quicker to read again and again."""
    return _loaded(store)


@pytest.fixture
def spare(tmp_path_factory, tmp_path):
    """A copy of a store with the one calibration `curve`, to be damaged."""
    original = _shared(tmp_path_factory.getbasetemp() / "ordered", ORDERED)
    return shutil.copytree(original, tmp_path / "spare.zarr")


def array(store, path):
    """An array of a store, open for writing. The portfolio `banks` is its second row.

    The store loses its seals, like one of 0.2.0, so that the checks behind them are reached.
    """
    for seals in store.glob("*/checksum/seals"):
        shutil.rmtree(seals)
    return zarr.open_array(store, path=path, mode="r+")
