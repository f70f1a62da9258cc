"""Lifetime PDs against closed forms, a published row and a plain simulation of obligors."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri

import pdgrid
from pdgrid.engine.compute.cells import Cell
from pdgrid.engine.compute.steps import Work, draw, prepare
from pdgrid.models.cell import Counts, folded_moves
from pdgrid.models.cycle.proposal import CycleDraws
from pdgrid.models.lifetime.chain import GradeChain, with_heterogeneity
from pdgrid.models.lifetime.future import FactorLaw, Future
from pdgrid.models.smooth import Smooth

GRADES = ["A", "B", "C"]
PDS = np.array([0.004, 0.03, 0.15])
STAYERS = np.array([[0.9, 0.08, 0.02], [0.06, 0.84, 0.1], [0.01, 0.14, 0.85]])
LEAVING = np.array([0.05, 0.08, 0.1])


def chain(pds=PDS, stayers=STAYERS, rho=0.0, weak=0.0, staying=1.0):
    tails = np.cumsum(stayers[:, ::-1], axis=1)[:, -2::-1]
    stay = np.ones((len(pds), 1)) * np.reshape(staying, (-1, 1))
    return GradeChain(ndtri(pds)[:, None], np.array([rho]), ndtri(tails)[..., None], stay, weak)


def law(mean, sd=0.0, carry=0.0):
    return FactorLaw(*(np.array(x)[:, None] for x in np.broadcast_arrays(mean, sd, carry)))


def powers(pds, stayers, years, staying=1.0):
    matrix = np.zeros((len(pds) + 1,) * 2)
    matrix[:-1] = np.column_stack([((1 - pds) * staying)[:, None] * stayers, pds])
    matrix[-1, -1] = 1
    return np.column_stack(
        [np.linalg.matrix_power(matrix, h)[:-1, -1] for h in range(1, years + 1)]
    )


@pytest.mark.parametrize("staying", [1.0, 1 - LEAVING])
def test_without_a_factor_it_is_the_power_of_the_matrix(staying):
    found = chain(staying=staying).cumulative(law(np.zeros(50), 1.0, 0.3))[..., 0]
    assert found == pytest.approx(powers(PDS, STAYERS, 50, staying), rel=2e-5)


def test_without_moves_the_years_compound_with_survival():
    found = chain(stayers=np.eye(3)).cumulative(law(np.zeros(10)))[..., 0]
    assert found == pytest.approx(1 - (1 - PDS[:, None]) ** np.arange(1, 11), rel=1e-10)


@pytest.mark.parametrize(("z", "sd", "percent"), [(0, 0, 0.657105), (-2, 0, 4.081145), (0, 1, 1)])
def test_one_year_under_a_factor_that_is_high_in_good_years(z, sd, percent):
    one = chain(np.array([0.01]), np.eye(1), rho=0.12).cumulative(law([-float(z)], float(sd)))
    assert 100 * one.item() == pytest.approx(percent, abs=5e-7)


@pytest.mark.parametrize(
    ("z", "sd", "row"),
    [
        (0, 1, [0.02, 0.30, 5.65, 87.98, 4.75, 1.05, 0.10, 0.15]),
        (1, 0, [0.03, 0.41, 7.03, 88.00, 3.65, 0.73, 0.06, 0.09]),
        (0, 0, [0.02, 0.28, 5.52, 88.28, 4.66, 1.01, 0.09, 0.14]),
        (-1, 0, [0.01, 0.19, 4.27, 87.96, 5.85, 1.37, 0.14, 0.21]),
    ],
)
def test_the_bbb_row_of_belkin_suchower_and_forest(z, sd, row):
    """Their D is an eighth grade here. If the grades from j on all default in a year, BBB's
    two-year PD is its share that reaches them. Both rows are printed to 0.01%."""
    average = np.array([0.02, 0.30, 5.65, 87.98, 4.75, 1.05, 0.10, 0.15]) / 100
    stayers, tails = np.eye(9), [1.0]
    stayers[0] = [0, *average]  # a grade of its own, so that it never defaults itself
    for first in range(2, 9):
        pds = np.where(np.arange(9) >= first, 1 - 1e-15, 1e-15)
        stayers[1:] = np.eye(9)[-1]  # keeps the others' values above its own
        two = chain(pds, stayers, weak=0.0163).cumulative(law([-float(z), 0], float(sd)))
        tails.append(two[0, 1, 0])
    assert -100 * np.diff([*tails, 0]) == pytest.approx(row, abs=0.015)


def simulated(pds, rho, weak, factor, random, leaving=0.0):
    """Each obligor has its own path of minus the factor, shape (years, obligors)."""
    tails, rates = ndtri(np.cumsum(STAYERS[:, ::-1], axis=1)[:, -2::-1]), []
    size, leaving = factor.shape[1], np.broadcast_to(leaving, 3)
    for start in range(3):
        grade, alive, lost, own = np.full(size, start), np.ones(size, bool), 0, []
        for x in factor:
            assets = np.sqrt(1 - rho) * random.normal(size=size) - np.sqrt(rho) * x
            defaults = alive & (assets < ndtri(pds)[grade])
            alive &= ~defaults & (random.random(size) >= leaving[grade])
            score = np.sqrt(1 - weak) * random.normal(size=size) - np.sqrt(weak) * x
            grade = (score[:, None] < tails[grade]).sum(axis=1)
            own.append(lost := lost + defaults.mean())
        rates.append(own)
    return np.array(rates)


@pytest.mark.parametrize(("path", "leaving"), [([], 0.0), ([2.0, 1.0], LEAVING)])
def test_a_plain_simulation_of_obligors_agrees(path, leaving):
    random, size, rho, theta, weak, last = np.random.default_rng(0), 400_000, 0.2, 0.5, 0.05, -1.0
    factor, x = [], np.full(size, last)
    for year in range(6):
        x = theta * x + np.sqrt(1 - theta**2) * random.normal(size=size)
        factor.append(x := np.full(size, path[year]) if year < len(path) else x)
    rates = simulated(PDS, rho, weak, np.array(factor), random, leaving)
    draws = CycleDraws(PDS[:, None], *np.array([[rho], [theta], [0.0]]), np.array([[last]]))
    future = Future(None, draws, 2020, 6, random)
    own = future.given(np.array(path)[:, None], True) if path else future.current()
    found = chain(rho=rho, weak=weak, staying=1 - leaving).cumulative(own)[..., 0]
    errors = np.sqrt(rates * (1 - rates) / size)
    assert (np.abs(found - rates) < 4 * errors).all()
    assert (errors / rates)[:, -1].max() < 0.01


def test_heterogeneity_is_a_gamma_frailty_that_keeps_the_first_year():
    hazards, variance = 0.2 * np.arange(1, 6)[:, None], np.array([0.8])
    found = 1 - with_heterogeneity(1 - np.exp(-hazards), variance)
    frailty = np.random.default_rng(0).gamma(1 / variance, variance, 10**6)
    survival = np.exp(-hazards * frailty).mean(axis=1, keepdims=True)
    assert found[0] == pytest.approx(np.exp(-0.2))
    assert found / found[0] == pytest.approx(survival / survival[0], abs=1e-3)


def test_a_move_to_a_grade_without_a_pd_ends_in_the_next_worse():
    moves = np.arange(20.0).reshape(4, 5)
    assert folded_moves(moves, list("ABCD"), list("AC")).tolist() == [[0, 6, 4], [10, 36, 14]]


def table(size=300, years=range(2015, 2021)):
    random = np.random.default_rng(1)
    rows = [
        (y, g, size, random.binomial(size, p))
        for y in years
        for g, p in zip(GRADES, PDS, strict=True)
    ]
    return pd.DataFrame(rows, columns=["year", "grade", "obligors", "defaults"])


def matrix(leaving=LEAVING):
    return pd.DataFrame(STAYERS * (1 - leaving[:, None]), GRADES, GRADES).assign(NR=leaving)


def scenarios(**paths):
    rows = [
        (name, weight, year, index)
        for name, (weight, path) in paths.items()
        for year, index in enumerate(path, 2021)
    ]
    return pd.DataFrame(rows, columns=["scenario", "weight", "year", "index"])


PATHS = {
    "good": (0.1, [-1, -1]),
    "usual": (0.6, [0, 0]),
    "hardly": (0, [1e-3, 0]),
    "bad": (0.3, [2, 1]),
}


def calibrated(data=None, lifetime=(), **keys):
    lifetime = {"migrations": matrix()} | dict(lifetime)
    keys = {"scenarios": 8192, "runs": 8, "grades": GRADES, "lifetime": lifetime} | keys
    return pdgrid.calibrate(table() if data is None else data, "smooth", **keys).squeeze()


@cache
def with_scenarios():
    return calibrated(macro_scenarios=scenarios(**PATHS), margin=0.9, floor=0.008)


@pytest.mark.parametrize("leavers", ["censored", "survive"])
def test_a_huge_book_gets_the_power_of_its_matrix(leavers):
    """Under "censored" the leavers are no grade and no survivors: they drop out of the rows."""
    keys = {"leavers": leavers, "weight": 1e7}
    found = calibrated(table(10**7), keys, asset_correlation=0, drift=0)
    expected = powers(PDS, STAYERS, 10, 1 - LEAVING if leavers == "survive" else 1.0)
    for name in ("long_run", "current"):
        assert found.pd_cumulative.sel(macro_scenario=name).values == pytest.approx(
            expected, rel=0.005
        )


def test_the_mean_is_that_of_a_simulation_from_the_posteriors_draws():
    keys = {"asset_correlation": 0.15, "time_correlation": 0.4, "drift": 0, "scenarios": 2**15}
    results = pdgrid.calibrate(
        table(),
        "smooth",
        grades=GRADES,
        lifetime={"migrations": matrix(), "years": 5, "weight": 1e7},
        **keys,
    )
    draws = pdgrid.draws(results, draws=200, chains=16).posterior["pd"].values.reshape(-1, 3)
    random, weak = np.random.default_rng(0), 0.0163
    pds, x = np.repeat(draws, 50, axis=0), random.normal(size=50 * len(draws))
    tails = ndtri(np.cumsum(STAYERS[:, ::-1], axis=1)[:, ::-1].clip(max=1))
    alive, lost = np.tile(np.eye(3), (len(x), 1, 1)), 0
    for _ in range(5):
        yearly = ndtr((ndtri(pds) + np.sqrt(0.15) * x[:, None]) / np.sqrt(0.85))
        moved = ndtr((tails + np.sqrt(weak) * x[:, None, None]) / np.sqrt(1 - weak))
        lost += (alive * yearly[:, None]).sum(axis=2)
        alive = (alive * (1 - yearly[:, None])) @ -np.diff(moved, append=0)
        x = 0.4 * x + np.sqrt(1 - 0.16) * random.normal(size=len(x))
    by_draw = lost.reshape(len(draws), 50, 3).mean(axis=1)
    found = results.squeeze().sel(macro_scenario="long_run", horizon=5)
    errors = np.hypot(by_draw.std(axis=0) / np.sqrt(len(draws)), found.pd_cumulative_mean_se.values)
    assert (np.abs(found.pd_cumulative_mean.values - by_draw.mean(axis=0)) < 4 * errors).all()
    assert (errors / by_draw.mean(axis=0)).max() < 0.01


@pytest.mark.parametrize("name", ["pd_cumulative", "pd_cumulative_mean", "pd_cumulative_quantile"])
def test_curves_rise_with_the_horizon_the_grade_and_the_scenario(name):
    curves = with_scenarios()[name]
    assert ((curves > 0) & (curves < 1)).all()
    assert (curves.diff("horizon") >= 0).all()
    # The farthest quantiles lie beyond the most extreme of 512 draws, and may stay level.
    within = curves.sel(probability=slice(0.01, 0.99)) if "probability" in curves.dims else curves
    assert (within.diff("horizon") > 0).all()
    assert (curves.diff("grade") >= 0).all()
    assert (curves.sel(macro_scenario=list(PATHS)).diff("macro_scenario") >= 0).all()
    assert (curves.sel(macro_scenario="bad") > curves.sel(macro_scenario="good")).all()


def test_the_results_are_weighted_and_not_the_factors():
    means, weights = with_scenarios().pd_cumulative_mean, {n: own[0] for n, own in PATHS.items()}
    expected = sum(
        weight * means.sel(macro_scenario=name).values for name, weight in weights.items()
    )
    weighted = with_scenarios().pd_cumulative.sel(macro_scenario="weighted").values
    assert weighted == pytest.approx(expected, rel=1e-12)
    central = calibrated(macro_scenarios=scenarios(mean=(1, [0.5, 0.2])))
    assert weighted[0, 0] > 1.05 * central.pd_cumulative_mean.sel(macro_scenario="mean")[0, 0]


def test_year_one_is_the_calibrations_pd_without_margin_or_floor():
    found = with_scenarios()
    first = found.sel(macro_scenario="long_run", horizon=1)
    for own, name in (("", "pd_estimate"), ("_mean", "pd"), ("_quantile", "pd_quantile")):
        assert np.array_equal(first[f"pd_cumulative{own}"], found[name])
    assert (found.pd_final > found.pd_estimate).all()


@pytest.mark.parametrize("keys", [{}, {"scale_by": "logit", "estimate": "mean"}])
def test_scaling_reaches_every_year(keys):
    scaled, plain = (
        calibrated(scale_to=0.03, **keys),
        calibrated(estimate=keys.get("estimate", "median")),
    )
    curves = scaled.pd_cumulative.sel(macro_scenario="long_run")
    assert np.array_equal(curves.sel(horizon=1), scaled.pd_scaled)
    before = plain.pd_cumulative.sel(macro_scenario="long_run")
    second, first = (c.diff("horizon")[0, 0].item() for c in (curves, before))
    assert second / first == pytest.approx(
        (scaled.pd_scaled / plain.pd_estimate)[0].item(), rel=0.1
    )


def test_the_one_year_pds_are_those_of_the_same_job_without_curves():
    plain = pdgrid.calibrate(table(), "smooth", scenarios=8192, runs=8, grades=GRADES, drift=1)
    assert np.array_equal(plain.squeeze().pd_quantile, with_scenarios().pd_quantile)
    assert (
        not {"lifetime", "macro_scenarios", "drift"} & Smooth(method="smooth").model_dump().keys()
    )


def test_a_bad_last_year_raises_the_current_curve():
    data = table(3000)
    data.loc[data["year"] == 2020, "defaults"] *= 3
    first = calibrated(data, time_correlation=0.6).pd_cumulative_mean.sel(horizon=1)
    assert (first.sel(macro_scenario="current") > 1.2 * first.sel(macro_scenario="long_run")).all()


@pytest.mark.slow
def test_the_standard_errors_cover_the_scatter_between_seeds():
    runs = [calibrated(seed=seed, lifetime={"years": 5}) for seed in range(12)]
    for name in ("pd_cumulative", "pd_cumulative_mean"):
        values, errors = (np.array([run[n].values for run in runs]) for n in (name, f"{name}_se"))
        ratios = values.std(axis=0, ddof=1) / np.sqrt((errors**2).mean(axis=0))
        assert 0.5 < np.sqrt((ratios**2).mean()) < 1.3


def test_the_sums_do_not_grow_with_the_scenarios():
    method = Smooth(method="smooth", lifetime={"years": 3})
    tables = (table()[name].to_numpy(float).reshape(-1, 3) for name in ("obligors", "defaults"))
    moves = np.column_stack([100 * STAYERS, np.zeros(3)])
    counts = Counts(np.arange(2015, 2021), tuple(GRADES), *tables, moves=moves)
    cell = Cell("c", method, 1, "p", 2020, counts)
    small, large = (
        draw(prepare(Work(cell, n)), [0], [0]).sums[0][0].further[0] for n in (2**14, 2**18)
    )
    assert large.size == 16 * small.size
    assert (large.moments.shape, large.histogram.shape) == (
        small.moments.shape,
        small.histogram.shape,
    )


@pytest.mark.parametrize("grades", [GRADES, ["B"]])
def test_fifty_years_from_counts_without_years_or_defaults(grades):
    data = pd.DataFrame({"grade": grades, "obligors": 30, "defaults": 0})
    keys = {
        "years": 50,
        "migrations": matrix()
        if len(grades) > 1
        else pd.DataFrame({"from": ["B"], "B": 0.9, "NR": 0.1}),
    }
    found = calibrated(
        data, keys, grades=grades, runs=2, scenarios=2048, macro_scenarios=scenarios(bad=(1, [3]))
    )
    means = found.pd_cumulative_mean
    assert (means.diff("horizon") > 0).all()
    assert (means < 1).all()
    assert (means.sel(macro_scenario="bad") > means.sel(macro_scenario="long_run")).all()
