"""Forecasts from the posterior of `smooth` and `joint`."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri

import pdgrid
from benchmarks.scoreboard.banks import Banks
from pdgrid.analysis.forecasts.regression import Regression
from pdgrid.analysis.forecasts.yearly import predict
from pdgrid.models.cycle.index import CreditCycle
from pdgrid.models.cycle.outlook import SLOPE_SD, ThroughIndex, ThroughOwnFactor, point_in_time
from pdgrid.models.cycle.proposal import CycleDraws
from tests.stores import build

PDS, RHO, EXPLAINED = np.array([0.001, 0.01, 0.05]), 0.15, 0.9
YEARS = np.arange(1984, 2024)
FUTURE = pd.DataFrame({"scenario": ["calm", "slump"], "year": 2030, "growth": [2.0, -2.0]})
QUICK = {"scenarios": 2**12}


def world(seed):
    """Growth has mean 2 and standard deviation 2. Returns it, and minus the factor."""
    growth, rest = np.random.default_rng(seed).normal(size=(2, len(YEARS)))
    growth = (growth - growth.mean()) / growth.std()
    factor = -np.sqrt(EXPLAINED) * growth + np.sqrt(1 - EXPLAINED) * rest
    return pd.DataFrame({"year": YEARS, "growth": 2 + 2 * growth}), factor


def counts(factor, years, obligors, seed=0, portfolios=1):
    yearly = ndtr((ndtri(PDS) + np.sqrt(RHO) * factor[-years:, None]) / np.sqrt(1 - RHO))
    pools = np.full((portfolios, years, 3), obligors)
    defaults = np.random.default_rng([seed, obligors]).binomial(pools, yearly)
    calendar = np.tile(YEARS[-years:], (portfolios, 1))
    return Banks(["A", "BB", "B"], pools, defaults, PDS, calendar).table()


def true_pds(growth):
    mean = -np.sqrt(EXPLAINED) * (np.asarray(growth)[:, None] - 2) / 2
    return ndtr((ndtri(PDS) + np.sqrt(RHO) * mean) / np.sqrt(1 - RHO * EXPLAINED)).ravel()


def forecast(*arguments, **keys):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pdgrid.forecast(*arguments, **keys)


def within_the_filed_quartiles(pds, results):
    low, high = results.pd_quantile.sel(probability=[0.25, 0.75]).squeeze().values.T
    return ((low < pds) & (pds < high)).all()


HISTORY, FACTOR = world(0)


@pytest.fixture(scope="module")
def cycle():
    return pdgrid.cycle(counts(FACTOR, 40, 10**5), HISTORY)


@pytest.mark.parametrize(
    "keys",
    [{"method": "joint"}, {"method": "smooth", "reference": {"A": 0.001, "BB": 0.01, "B": 0.05}}],
    ids=["joint", "reference"],
)
def test_a_long_panel_gives_the_true_stressed_pds(keys):
    results = pdgrid.calibrate(counts(FACTOR, 40, 20_000), **keys, **QUICK)
    found = forecast(results, HISTORY, FUTURE)
    pds, truth = found.pds, true_pds(FUTURE.growth)
    errors = np.log(pds.pd_high / pds.pd_low) / 3.29
    assert (abs(np.log(pds.pd / truth)) < 3 * errors).all()
    assert (errors < 0.1 * np.tile(np.log(truth[3:] / truth[:3]), 2)).all()  # of the stress
    assert (pds.pd_se < 0.005 * pds.pd).all()
    assert (pds.prediction_low < pds.pd_low).all()
    assert (pds.pd_high < pds.prediction_high).all()
    assert found.coefficients.high.iloc[-1] < 0
    assert not found.warnings


@pytest.mark.slow
def test_the_intervals_hold_over_many_worlds():
    expected, predicted, trials = [], [], 100
    for seed in range(trials):
        history, factor = world(seed)
        table = counts(factor, 13, 3000, seed).query("year < 2023")
        future = history[-1:]
        pds = forecast(pdgrid.calibrate(table, "smooth", **QUICK), history, future).pds.iloc[-1]
        expected.append(pds.pd_low < true_pds(future.growth)[-1] < pds.pd_high)
        happened = ndtr((ndtri(PDS[-1]) + np.sqrt(RHO) * factor[-1]) / np.sqrt(1 - RHO))
        predicted.append(pds.prediction_low < happened < pds.prediction_high)
    for held in (expected, predicted):
        assert abs(np.mean(held) - 0.9) < 3 * np.sqrt(0.9 * 0.1 / trials)


def test_the_law_under_an_index_against_a_plain_simulation(cycle):
    size, random = 2**16, np.random.default_rng(1)
    index, ones = CreditCycle.model_validate(cycle), np.ones(size)
    draws = CycleDraws(0.02 * ones[None], 0.2 * ones, 0.6 * ones, 0.7 * ones, 1.5 * ones[None])
    outlook = ThroughIndex.of(index, draws, 2023, random)
    found = point_in_time(draws, outlook, np.array([2025]), np.array([[-1.0]]), 0.9, random)
    mean, variance = index.regression.predict(np.array([[-1.0]]))
    own = (1.5 - 0.7 * index.index[2023]) / np.sqrt(1 - 0.7**2)
    for _ in range(2):
        own = 0.6 * own + 0.8 * random.normal(size=10**6)
    factor = 0.7 * random.normal(mean, np.sqrt(variance), 10**6) + np.sqrt(1 - 0.7**2) * own
    pds = ndtr((ndtri(0.02) + np.sqrt(0.2) * factor) / np.sqrt(0.8))
    assert found.pd.item() == pytest.approx(pds.mean(), abs=4 * pds.std() / 1000)
    for end, level in ((found.prediction_low, 0.05), (found.prediction_high, 0.95)):
        assert (pds < end.item()).mean() == pytest.approx(level, abs=4 * np.sqrt(0.05 / size))


def test_the_own_factors_law_against_a_normal_vectors_conditional_one():
    """The path is so rough that the residual's variance is at its limit of 1."""
    years, ahead = np.array([2001, 2002, 2003, 2005, 2006, 2009]), np.array([2010, 2012, 2004])
    size, random, spreads = 2**16, np.random.default_rng(1), np.array([2.0, 0.5])
    values, path = random.normal(size=(9, 2)), np.array([9.0, -7, 8, -9, 6, -8])
    paths, theta = np.tile(path[:, None], size), np.full(size, 0.6)
    outlook = ThroughOwnFactor.of(years, paths, theta, values[:6], spreads, random)
    means, variances = outlook.law(ahead, values[6:])
    times = np.append(years, [2010, 2012, 9999])  # a year within the window is hypothetical
    scaled = SLOPE_SD * values / spreads
    joint = 0.6 ** abs(times[:, None] - times) + scaled @ scaled.T + 1e7
    gain = joint[6:, :6] @ np.linalg.inv(joint[:6, :6])
    left = np.diag(joint[6:, 6:] - gain @ joint[:6, 6:])
    assert means.mean(axis=1) == pytest.approx(gain @ path, abs=1e-4)
    found = means.var(axis=1) + variances.mean(axis=1)
    assert found == pytest.approx(left, rel=4 * np.sqrt(4 / size))


def test_a_cycles_regression_stresses_a_book_without_a_default(cycle):
    table = counts(FACTOR, 3, 50).assign(defaults=0)
    results = pdgrid.calibrate(table, "smooth", cycle=cycle, **QUICK)
    found = forecast(results, scenarios=FUTURE.assign(probability=[0.7, 0.3]))
    calm, slump = found.pds.pd_median.to_numpy().reshape(2, 3)
    assert within_the_filed_quartiles(calm, results)
    assert (slump > 2 * calm).all()
    assert found.pds.weight.tolist() == [0.7] * 3 + [0.3] * 3
    assert set(found.coefficients.target) == {"index"}
    with pytest.raises(pdgrid.InputError, match=r"no default.*pdgrid cycle"):
        forecast(pdgrid.calibrate(table, "smooth", **QUICK), HISTORY, FUTURE)


def test_other_variables_than_the_cycles_are_regressed_on_the_own_factor(cycle):
    results = pdgrid.calibrate(counts(FACTOR, 12, 2000), "smooth", cycle=cycle, **QUICK)
    history, future = (table.rename(columns={"growth": "gdp"}) for table in (HISTORY, FUTURE))
    found = forecast(results, history, future)
    assert set(found.coefficients.target) == {"factor"}
    assert "own factor is regressed" in found.warnings[0]
    with pytest.raises(pdgrid.InputError, match="no column 'growth'"):
        forecast(results, None, future)


def test_few_defaults_keep_the_filed_level_and_are_a_warning():
    table = counts(FACTOR, 10, 30).assign(defaults=[0] * 26 + [1, 0, 0, 1])
    filed = pdgrid.calibrate(table, "smooth", **QUICK)
    yearly = pdgrid.calibrate(table, "smooth", window=1, scenarios=2**10)
    for results in (filed, yearly):
        found = forecast(results, HISTORY, FUTURE[:1])
        assert within_the_filed_quartiles(found.pds.pd_median, filed)
        assert any("a stress is understated" in line for line in found.warnings)
    assert "its model is given all years" in found.warnings[0]


def test_a_filter_or_another_scenario_changes_no_record(cli, tmp_path):
    calibration = '[calibration.filed]\nmethod = "smooth"\nscenarios = 4096'
    store = build(tmp_path, calibration, counts(FACTOR, 10, 1000, portfolios=2), top="")
    whole = forecast(store, HISTORY, FUTURE).pds
    part = forecast(store, HISTORY, FUTURE[1:], portfolio="bank 0001").pds
    pd.testing.assert_frame_equal(part, whole[-3:].reset_index(drop=True), check_exact=True)
    HISTORY.to_csv(tmp_path / "past.csv", index=False)
    FUTURE.assign(weight=[0.75, 0.25]).to_csv(tmp_path / "future.csv", index=False)
    files = "--macro", tmp_path / "past.csv", "--scenarios", tmp_path / "future.csv"
    status, out, _ = cli("forecast", store, *files)
    assert status == 0
    assert all(text in out for text in ("slope growth", "slump", "25.0%"))


@pytest.mark.parametrize("rows", [4000, pytest.param(100_000, marks=pytest.mark.slow)])
def test_memory_is_a_few_numbers_for_each_row_and_grade(cycle, rows):
    def peak(function, *arguments):
        tracemalloc.start()
        function(*arguments)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    grades, random = 100, np.random.default_rng(1)
    values, zeros = random.normal(size=(rows, 1)), np.zeros(grades)
    fit = Regression(np.zeros(grades + 1), np.eye(grades + 1), 9, zeros, zeros)
    assert peak(predict, fit, zeros, values, 0.9) < 15 * 8 * rows * grades
    draws = CycleDraws(*(np.full(shape, 0.1) for shape in ((grades, 64), 64, 64, 64, (1, 64))))
    outlook = ThroughIndex.of(CreditCycle.model_validate(cycle), draws, 2023, random)
    arguments = draws, outlook, np.full(rows, 2024), values, 0.9, random
    assert peak(point_in_time, *arguments) < 15 * 8 * rows * grades
