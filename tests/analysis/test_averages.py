import io
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri

import pdgrid
from pdgrid.analysis.filing.averages import standard_error
from pdgrid.job.simulation import COUNT_COLUMNS, Simulation
from tests.histories import history
from tests.stores import COUNTS, GRADES, HOSTILE


def ragged_book():
    """Years 2005 to 2020, with rows and one whole year missing, and some rows without obligors."""
    rows = Simulation(3, 16, 4, first_year=2005).frame()[COUNT_COLUMNS].query("year != 2017")
    rows = rows.sample(frac=0.85, random_state=1).sort_index()
    rows.loc[rows.index[::17], ["obligors", "defaults"]] = 0
    return rows


@pytest.mark.parametrize("year", [None, 2012])
@pytest.mark.parametrize("keys", [["portfolio", "grade"], ["portfolio"]])
def test_against_plain_pandas(keys, year):
    rows, last = ragged_book(), year or 2020
    yearly = rows[rows["year"] <= last].groupby([*keys, "year"])[["obligors", "defaults"]].sum()
    yearly = yearly.query("obligors > 0").eval("rate = defaults / obligors")
    totals = yearly.groupby(keys).sum()
    truth = {
        "years": yearly.groupby(keys).size(),
        "long_run_average": yearly.groupby(keys)["rate"].mean(),
        "pooled": totals["defaults"] / totals["obligors"],
        "last_five": yearly.query(f"year > {last - 5}").groupby(keys)["rate"].mean(),
        "average_2008_2018": yearly.query("2008 <= year <= 2018").groupby(keys)["rate"].mean(),
    }
    found = pdgrid.averages(rows, year=year).query(f"level == '{keys[-1]}'").set_index(keys)
    pd.testing.assert_frame_equal(found[list(truth)], pd.DataFrame(truth), check_index_type=False)
    plain = yearly.groupby(keys)["rate"].sem()
    assert (found["long_run_average_se"].fillna(0) >= plain * (1 - 1e-9)).all()


@pytest.mark.parametrize("carry", [0, 0.3, 0.6, 0.8])
def test_the_standard_error_against_the_spread_of_simulated_averages(carry):
    random, years, obligors = np.random.default_rng(0), np.arange(25), np.full(25, 1000)
    factor = random.normal(size=(2000, 25))
    for t in years[1:]:
        factor[:, t] = carry * factor[:, t - 1] + (1 - carry**2) ** 0.5 * factor[:, t]
    rates = random.binomial(1000, ndtr((ndtri(0.01) - 0.12**0.5 * factor) / 0.88**0.5)) / 1000
    errors = np.array([standard_error(years, row, obligors) for row in rates])
    truth = rates.mean(axis=1).var()
    assert (errors**2).mean() ** 0.5 == pytest.approx(truth**0.5, rel=0.15)
    if carry >= 0.6:  # the error that takes years as independent is far too small
        assert rates.var(axis=1, ddof=1).mean() / 25 < 0.4 * truth


def test_the_standard_error_is_never_zero():
    years, obligors = np.arange(4), np.full(4, 100)
    steady = standard_error(years, np.full(4, 0.02), obligors)
    assert steady == pytest.approx((0.02 * 0.98 / 400) ** 0.5)
    assert np.isnan(standard_error(years, np.zeros(4), obligors))
    assert np.isnan(standard_error(years[:1], np.full(1, 0.02), obligors[:1]))


@pytest.mark.parametrize(("calibration", "step"), [("curve", "pd"), ("filed", "pd_scaled")])
def test_a_store_adds_the_deviation_of_the_pd_before_margin(tree, calibration, step):
    found = pdgrid.averages(tree, calibration, "banks")
    plain = pdgrid.averages(COUNTS, portfolio="banks", reading={"grades": GRADES})
    pd.testing.assert_frame_equal(found[list(plain)], plain)
    pds = pdgrid.tidy(tree, calibration, "banks", 2021)[step]
    deviation = [*pds, np.average(pds, weights=[4, 3, 1])] - plain["long_run_average"]
    np.testing.assert_allclose(found["deviation"], deviation)
    np.testing.assert_array_equal(found["sign"], np.sign(deviation))


def test_a_cell_without_a_pd_for_the_grade_keeps_its_averages(tree):
    frame = pdgrid.averages(tree, ["long", "noise"], "banks")
    assert frame["long_run_average"].notna().all()
    assert list(frame["pd_estimate"].notna()) == [False] * 3 + [True] + [False] * 4


def test_the_command(cli, store, tmp_path):
    status, out, _ = cli("averages", store)
    assert status == 0
    assert "Mean yearly default rates of 2019 to 2021." in out
    assert f"bounds at 90%: {HOSTILE}, 2021" in out
    ragged_book().to_csv(file := tmp_path / "book.csv", index=False)
    assert "only 10 of the 11 years" in cli("averages", file).out
    out = cli("averages", file, "--grade", "G02", "--year", 2010, "--format", "csv").out
    assert set(pd.read_csv(io.StringIO(out))["grade"]) == {"G02"}
    assert "never written over" in cli("averages", file, "-o", file).err
    assert "no calibrations" in cli("averages", file, "--calibration", "curve").err
    assert "the nearest is 2020" in cli("averages", file, "--year", 2030).err


@pytest.mark.filterwarnings("ignore:left out")
@pytest.mark.slow
def test_a_history_gives_the_average_under_each_quarters_reference_date():
    rows = history()
    found = pdgrid.averages(rows).set_index("grade")
    ratings = rows.pivot(index="date", columns="obligor", values="rating")
    for month, name in ((3, "march"), (6, "june"), (9, "september"), (12, "december")):
        ends = ratings[ratings.index.month == month].to_numpy()
        rates = [(end[start == "B"] == "D").mean() for start, end in pairwise(ends)]
        assert found[f"average_{name}"]["B"] == pytest.approx(np.mean(rates))
