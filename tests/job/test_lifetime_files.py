"""The matrix and the scenarios of a job with lifetime PDs."""

import numpy as np
import pandas as pd
import pytest

import pdgrid
from pdgrid.job import job_from_dict
from tests.cases import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
COUNTS = pd.DataFrame({"year": 2024, "grade": ["A", "BBB"], "obligors": 100, "defaults": [0, 2]})
MATRIX = "from,A,BBB,D,NR\nA,0.85,0.1,0,0.05\nBBB,0.05,0.8,0.05,0.1\n"
PATHS = (
    "scenario,year,weight,index\nup,2025,0.6,-1\nup,2026,0.6,0\ndown,2025,0.4,2\ndown,2026,0.4,1\n"
)


def keys_with(folder, matrix=MATRIX, paths=PATHS, lifetime=(), **keys):
    for name, text in (("matrix.csv", matrix), ("paths.csv", paths)):
        (folder / name).write_text(text, "utf-8")
    keys["lifetime"] = {"migrations": str(folder / "matrix.csv")} | dict(lifetime)
    own = {"method": "smooth", "macro_scenarios": str(folder / "paths.csv"), "scenarios": 1024}
    return {"calibration": {"c": own | keys}}


@pytest.mark.parametrize(
    ("text", "counted"),
    [
        (MATRIX, False),
        ("A,BBB,D,NR,start,note\n%,%,%,%,,\n85,10,0,5,A,ok\n5,80,5,10,BBB,\n", False),
        (
            "One-year rates (%)\nFrom/To;A;BBB;Default;WR\n"
            "A;85,0;10,0;-;5,0\nBBB;5,0;80,0;5,0;10,0\n",
            False,
        ),
        (
            ",A,BBB,D,NR,Total\nA,85%,10%,,5%,100%\nBBB,5%,80%,5%,10%,100%\nD,0,0,100%,0,100%\n",
            False,
        ),
        ("Rating,N,To A,To BBB,SD,NR\nA,20,17,2,0,1\nBBB,40,2,32,2,4\nTotal,60,19,34,2,5\n", True),
        ("from,to,count\nA,A,17\nA,NR,1\nA,BBB,2\nBBB,BBB,16\nBBB,A,1\nBBB,D,1\nBBB,NR,2\n", True),
    ],
)
def test_the_forms_of_a_matrix(tmp_path, text, counted):
    matrix = job_from_dict(keys_with(tmp_path, text), "job").calibration["c"].lifetime.migrations
    rows = np.column_stack([matrix.moves, matrix.left])
    assert (matrix.grades, matrix.counted) == (("A", "BBB"), counted)
    expected = np.array([[17, 2, 1], [1, 16, 2]]) / [[20], [19]]
    assert rows / rows.sum(axis=1, keepdims=True) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"matrix": MATRIX.replace("0.8,", "0.7,")}, "row of 'BBB' adds up to 0.9, not to 1"),
        ({"matrix": "x,A,BBB\nA,0.9,0.05\nBBB,0.1,0.85\nD,0,0.1\n"}, "transpose"),
        ({"matrix": "x,A,BBB\nA,90,7\nBBB,11,85\nD,0,3\n"}, "transpose"),
        ({"matrix": MATRIX.replace("BBB", "Baa")}, "no row for grade 'BBB'"),
        ({"matrix": "x,A,BBB,BB\nA,9,1,0\nBBB,1,8,2\nBB,0,1,5\n"}, "counts have no grade 'BB'"),
        ({"matrix": MATRIX.replace("NR", "Other")}, "'Other' has a column and no row"),
        ({"matrix": MATRIX.replace("0.85", "-0.85")}, "row 2 has '-0.85'"),
        ({"matrix": "Five-year transition rates\n" + MATRIX}, "one-year matrix"),
        ({"matrix": "x,A,BBB\nA,9,1\nBBB,1,8\n", "lifetime": {"leavers": "survive"}}, "who leaves"),
        ({"lifetime": {"migrations": None}}, "add a one-year matrix"),
        ({"lifetime": {"years": 51}}, "from 1 to 50"),
        ({"lifetime": {"yeras": 5}}, "did you mean 'years'"),
        ({"paths": PATHS.replace("0.4", "0.39")}, "weights add up to 0.99"),
        ({"paths": PATHS.replace("2026", "2027")}, "'up' skips the year 2026"),
        ({"paths": PATHS.replace("2025", "2027")}, "starts in 2026, and the counts end in 2024"),
        ({"paths": PATHS.replace("202", "201")}, "ends in 2016"),
        ({"paths": PATHS.replace("up", "weighted")}, "is taken"),
        ({"paths": PATHS.replace(",2\n", ",110\n")}, "standard deviations"),
        ({"paths": PATHS.replace("index", "gdp_growth")}, "need a `cycle`"),
        (
            {
                "cycle": str(ROOT / "jobs/cycle/sp-cerep.toml"),
                "paths": PATHS.replace("index", "oil"),
            },
            "gdp_growth",
        ),
        ({"asset_correlation": 0}, "no effect"),
    ],
)
def test_bad_input_is_refused_before_any_work(tmp_path, changes, message):
    with pytest.raises(pdgrid.InputError, match=message):
        pdgrid.check(keys_with(tmp_path, **changes) | {"data": COUNTS})


def test_a_store_needs_neither_file(tmp_path):
    job, store = keys_with(tmp_path, runs=2) | {"data": COUNTS}, tmp_path / "results.zarr"
    first = pdgrid.run(job, store=store, workers=0).load()
    for name in ("matrix.csv", "paths.csv"):
        (tmp_path / name).unlink()
    assert pdgrid.verify(store).identical == 1
    assert pdgrid.run(job, store=store, workers=0, update=True).identical(first)


def test_a_fall_of_growth_raises_the_pds_as_forecast_says(tmp_path):
    paths = "scenario,year,gdp_growth\nboom,2025,4\nslump,2025,-2\n"
    cycle = str(ROOT / "jobs/cycle/sp-cerep.toml")
    keys = keys_with(tmp_path, paths=paths, cycle=cycle, scenarios=2**15)["calibration"]["c"]
    results = pdgrid.calibrate(COUNTS.assign(obligors=3000, defaults=[6, 60]), **keys)
    own = pdgrid.lifetime(results, scenario=["boom", "slump"]).query("horizon == 1")
    other = pdgrid.forecast(results, None, tmp_path / "paths.csv").pds
    means, errors = (
        own["cumulative_mean"].to_numpy(),
        np.hypot(own["cumulative_mean_se"].to_numpy(), other["pd_se"].to_numpy()),
    )
    assert (np.abs(means - other["pd"].to_numpy()) < 4 * errors).all()
    assert (errors / means).max() < 0.05
    assert (means[2:] > 2 * means[:2]).all()
