import io
import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import pdgrid
from pdgrid.analysis import statistics
from tests.histories import history
from tests.stores import COUNTS, GRADES, HOSTILE, build


def outcome(**columns):
    return pd.DataFrame({"portfolio": "banks", "year": 2022} | columns)


def test_three_defaults_in_a_hundred_at_one_percent(cli, tmp_path):
    counts = pd.DataFrame({"year": [2020, 2021], "obligors": [5000, 100], "defaults": [0, 3]})
    store = build(tmp_path, "[calibration.floored]\nfloor = 0.01", counts, top="")
    status, out, _ = cli("backtest", store, "--format", "csv")
    row = pd.read_csv(io.StringIO(out)).iloc[0]
    assert (status, row["year"], row["sample"]) == (0, 2021, "out-of-sample")
    assert (round(row["p_jeffreys"], 4), round(row["p_binomial"], 4)) == (0.0393, 0.0794)
    assert row["traffic_light"] == "amber"
    assert {"0.0393", "0.0794"} <= set(cli("backtest", store).out.split())


@pytest.mark.parametrize("correlation", [1e-5, 0.002, 0.12, 0.9])
@pytest.mark.parametrize(
    ("obligors", "defaults", "pd_"),
    [(100, 3, 0.01), (10, 1, 0.0003), (10**6, 10_200, 0.01), (7, 7, 0.5)],
)
def test_the_one_factor_test_against_adaptive_integration(obligors, defaults, pd_, correlation):
    threshold, loading, rest = stats.norm.ppf(pd_), correlation**0.5, (1 - correlation) ** 0.5

    def tail(factor):
        given = stats.norm.cdf((threshold - loading * factor) / rest)
        return stats.binom.sf(defaults - 1, obligors, given) * stats.norm.pdf(factor)

    step = (threshold - rest * stats.norm.ppf((defaults - 0.5) / obligors)) / loading
    points = np.clip(step + np.array([-0.02, 0, 0.02]), -8, 8)
    truth = integrate.quad(tail, -9, 9, points=points, epsabs=1e-11, limit=200)[0]
    found = statistics.one_factor_test(obligors, defaults, pd_, correlation)
    assert found == pytest.approx(truth, abs=1e-8)


def test_the_predictive_test_is_a_beta_binomial_tail(tree):
    frame = pdgrid.backtest(tree, "alone", "banks", 2020).query("level == 'grade'")
    obligors, before, after = np.array([(400, 300, 100), (0, 1, 4), (1, 2, 9)])
    truth = stats.betabinom.sf(after - 1, obligors, before + 0.5, obligors - before + 0.5)
    np.testing.assert_allclose(frame["p_predictive"], truth, atol=1e-4)


def test_the_predictive_test_of_a_factor_model_against_simulation(tree):
    row = pdgrid.backtest(tree, "long", "banks", 2020).iloc[0]
    random, size = np.random.default_rng(0), 400_000
    quantile = tree["long"]["pd_quantile"].sel(portfolio="banks").squeeze()
    pds = np.interp(random.random(size), quantile["probability"], quantile)
    given = stats.norm.cdf((stats.norm.ppf(pds) - 0.18**0.5 * random.normal(size=size)) / 0.82**0.5)
    truth = (random.binomial(800, given) >= 12).mean()
    assert (row["obligors"], row["defaults"]) == (800, 12)
    assert abs(row["p_predictive"] - truth) < 4 * math.sqrt(truth * (1 - truth) / size)


def test_portfolio_statistics_against_single_obligors(tree):
    *grades, whole = pdgrid.backtest(tree, "filed", "banks", 2021).to_dict("records")
    filed = pdgrid.tidy(tree, "filed", "banks", 2020)["pd_final"].to_numpy()
    obligors, defaults = np.array([(400, 300, 100), (0, 3, 5)])
    assert [grade["pd_final"] for grade in grades] == list(filed)
    flags = np.concatenate([np.arange(n) < d for n, d in zip(obligors, defaults, strict=True)])
    pds = np.repeat(filed, obligors)
    area = stats.mannwhitneyu(pds[flags], pds[~flags]).statistic / (flags.sum() * (~flags).sum())
    expected = obligors * filed
    fit = stats.chisquare([*defaults, *obligors - defaults], [*expected, *obligors - expected], 2)
    assert whole["brier_score"] == pytest.approx(np.mean((flags - pds) ** 2))
    assert whole["accuracy_ratio"] == pytest.approx(2 * area - 1)
    assert (whole["hosmer_lemeshow"], whole["p_hosmer_lemeshow"]) == pytest.approx(tuple(fit))
    binomial = stats.binomtest(8, 800, pds.mean(), alternative="greater")
    assert whole["p_binomial"] == pytest.approx(binomial.pvalue)


def test_every_method_is_tested_and_data_that_it_used_is_in_sample(tree):
    frame = pdgrid.backtest(tree, portfolio="banks")
    samples = frame.groupby("calibration")["sample"].unique().map(list).to_dict()
    whole_window = {"noise", "long", "apart", "bounds", "joint", "sweeps"}
    assert samples == {
        name: ["in-sample" if name in whole_window else "out-of-sample"] for name in tree.children
    }
    assert (frame["p_jeffreys"].isna() == (frame["calibration"] == "noise")).all()
    yearly = frame[frame["calibration"] == "curve"]
    assert set(yearly["year"]) == set(yearly["calibration_year"] + 1) == {2020, 2021}


def test_a_failed_cell_is_reported_and_not_tested(tree):
    frame = pdgrid.backtest(tree, "cap", HOSTILE)
    assert set(frame["status"]) == {"failed"}
    assert frame[["p_jeffreys", "traffic_light"]].isna().all(axis=None)


def test_no_default_is_green_even_where_the_jeffreys_test_rejects():
    p_value = statistics.jeffreys_test(10, 0, 1e-6)
    assert p_value < 0.01
    assert [statistics.traffic_light(p_value, defaults) for defaults in (0, 1)] == ["green", "red"]


def test_other_data_may_hold_some_grades_in_any_order(tree):
    data = outcome(grade=["10", "top"], obligors=[50, 200], defaults=[20, 0])
    with pytest.warns(UserWarning, match="pools all grades is tested against only some"):
        frame = pdgrid.backtest(tree, ["curve", "long"], "banks", data=data)
    assert list(frame["grade"].dropna()) == ["top", "10", "all"]
    assert list(frame["obligors"]) == [200, 50, 250, 250, 250]
    assert set(frame["sample"]) == {"out-of-sample"}
    assert list(frame["traffic_light"][:2]) == ["green", "red"]


def test_data_without_years_is_in_sample_if_the_calibration_saw_it(tree):
    seen = COUNTS.query("portfolio == 'banks' and year == 2020")[["grade", "obligors", "defaults"]]
    assert set(pdgrid.backtest(tree, "joint", "banks", data=seen)["sample"]) == {"in-sample"}
    with pytest.warns(UserWarning, match="no years"):
        other = pdgrid.backtest(tree, "joint", "banks", data=seen.assign(defaults=2))
    assert set(other["sample"]) == {"out-of-sample"}


def test_other_data_is_read_with_the_jobs_keys_where_they_fit(tmp_path):
    counts = COUNTS[COUNTS["portfolio"] == "banks"]
    top = 'grades = ["good", "10"]\nmerge_grades.good = ["top", "mid"]\ncolumns.defaults = "bad"'
    store = build(tmp_path, counts=counts.rename(columns={"defaults": "bad"}), top=top)
    for header in ("bad", "defaults"):
        data = outcome(grade=GRADES, obligors=[10, 20, 40], **{header: [1, 2, 4]})
        assert list(pdgrid.backtest(store, data=data)["defaults"]) == [3, 4, 7]


def test_results_in_memory(tree):
    results = pdgrid.calibrate(COUNTS, "independent", grades=GRADES)
    found, stored = pdgrid.backtest(results), pdgrid.backtest(tree, "alone")
    pd.testing.assert_series_equal(found["p_jeffreys"], stored["p_jeffreys"])
    windows = pdgrid.calibrate(COUNTS, "independent", grades=GRADES, window=2)
    assert list(pdgrid.backtest(windows)["defaults"]) == list(found["defaults"])
    with pytest.raises(pdgrid.InputError, match="pass them as data="):
        pdgrid.backtest(windows.drop_encoding())


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("portfolio,year,grade,obligors,defaults\nbank,2022,top,9,1", [], "did you mean 'banks'"),
        ("portfolio,year,grade,obligors,defaults\nbanks,2022,tip,9,1", [], "did you mean 'top'"),
        ("year,grade,obligors,defaults\n2022,top,9,1", [], "say which it is with --portfolio"),
        ("year,grade,obligors,defaults\n2022,top,9,1", ["--set", "shet=1"], "'sheet'"),
        ("year,obligors,defaults\n2022,9,1", ["--asset-correlation", "18"], "did you mean 0.18"),
        ("year,obligors,defaults\n2022,9,1", ["--portfolio", "banks", "--year", "2021"], "2022"),
    ],
)
def test_bad_input(cli, spare, tmp_path, text, flags, message):
    (tmp_path / "test.csv").write_text(text)
    status, out, err = cli("backtest", spare, "--data", tmp_path / "test.csv", *flags)
    assert (status, out) == (2, "")
    assert message in err


@pytest.mark.filterwarnings("ignore:.*left out")
def test_a_job_that_read_a_history_is_tested_against_counts_or_a_newer_history():
    results = pdgrid.calibrate(history(), "independent", observed_until="2021-12-31")
    assert pdgrid.backtest(results, data=history())["year"].max() == 2022
    counts = pd.DataFrame({"year": [2022], "grade": "B", "obligors": 50, "defaults": 4})
    results = pdgrid.calibrate(history(), "independent", cohort_month=6, history="snapshots")
    assert list(pdgrid.backtest(results, data=counts)["defaults"]) == [4, 4]
