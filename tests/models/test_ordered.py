import math

import numpy as np
import pytest
from scipy import integrate, stats

from pdgrid.numerics.axes import PROBABILITIES
from tests.cases import (
    NINE,
    SP_2016,
    assert_within_errors,
    cell,
    cells,
    published,
    quantile,
    root_mean_square,
)

TABLES = [
    pytest.param(rows, id="-".join(k))
    for k, rows in published("ordered").groupby(["case", "prior"])
]
LEVELS = {"q05_pct": 0.05, "q50_pct": 0.5, "q95_pct": 0.95}


@pytest.mark.parametrize("rows", TABLES)
def test_quadrature_gives_the_recomputed_tables(rows):
    result = cell((rows.obligors, rows.defaults), prior=rows.prior.iloc[0], engine="quadrature")
    np.testing.assert_allclose(100 * result.pd, rows.mean_pct, rtol=2e-4)
    np.testing.assert_allclose(100 * result.pd_sd, rows.sd_pct, rtol=2e-4)
    for column, level in LEVELS.items():
        np.testing.assert_allclose(100 * quantile(result, level), rows[column], rtol=2e-4)
    assert not result.pd_se.any()


@pytest.mark.parametrize("rows", TABLES)
def test_monte_carlo_gives_the_recomputed_tables(rows):
    result = cell((rows.obligors, rows.defaults), prior=rows.prior.iloc[0], runs=64)
    assert_within_errors(result, rows.mean_pct / 100, slack=5e-6)  # six digits are given
    for column, level in LEVELS.items():
        allowed = 4 * quantile(result, level, "pd_quantile_se") + 1e-6 * rows[column]
        assert (abs(quantile(result, level) - rows[column] / 100) <= allowed).all()


@pytest.mark.parametrize("engine", ["quadrature", "montecarlo"])
@pytest.mark.parametrize("table", ["table-2", "table-3"])
def test_the_papers_tables_2_and_3(table, engine):
    """The print has two decimals and Monte Carlo noise of its own: 0.015 points in all."""
    rows = published("ordered").query("case == @table")
    result = cell((rows.obligors, rows.defaults), engine=engine)
    np.testing.assert_allclose(100 * result.pd, rows.printed_mean_pct, atol=0.015)


@pytest.mark.parametrize(
    ("prior", "shapes"), [("jeffreys", (0.5, 0.5)), ("uniform", (1, 1)), ("conservative", (1, 0))]
)
@pytest.mark.parametrize(("obligors", "defaults"), [(100, 0), (50, 7), (10**6, 3000), (3, 2)])
def test_one_grade_is_a_beta(prior, shapes, obligors, defaults):
    result = cell(([obligors], [defaults]), prior=prior, engine="quadrature")
    truth = stats.beta(defaults + shapes[0], obligors - defaults + shapes[1])
    np.testing.assert_allclose([result.pd[0], result.pd_sd[0]], [truth.mean(), truth.std()], 2e-5)
    np.testing.assert_allclose(result.pd_quantile[0], truth.ppf(PROBABILITIES), rtol=1e-3)
    np.testing.assert_allclose(result.pd_density[0], truth.pdf(result.pd_grid[0]), rtol=0.03)
    if shapes[1]:
        evidence = stats.betabinom(obligors, *shapes).logpmf(defaults)
        assert result.log_evidence == pytest.approx(evidence, abs=1e-4)


def test_empty_grades_under_a_uniform_prior_are_order_statistics():
    result = cell(([0] * 6, [0] * 6), prior="uniform", engine="quadrature")
    np.testing.assert_allclose(result.pd, np.arange(1, 7) / 7, rtol=1e-5)
    assert result.log_evidence == pytest.approx(0, abs=1e-4)
    assert result.status == "warning"
    assert "no obligors in G1, G2" in result.reason


def test_evidence_of_two_grades_by_direct_integration():
    def likelihood(worse, better):
        return 2 * stats.binom.pmf(2, 10, better) * stats.binom.pmf(1, 8, worse)

    truth = math.log(integrate.dblquad(likelihood, 0, 1, lambda p: p, 1, epsabs=1e-7)[0])
    for keys in ({"engine": "quadrature"}, {}, {"proposal": "prior", "scenarios": 2**18}):
        result = cell(([10, 8], [2, 1]), prior="uniform", **keys)
        tolerance = 4 / math.sqrt(result.ess) if "proposal" in keys else 1e-4
        assert result.log_evidence == pytest.approx(truth, abs=tolerance)


@pytest.mark.parametrize("counts", [NINE, SP_2016])
def test_errors_are_honest_over_100_seeds(counts):
    exact, results = cell(counts, engine="quadrature"), cells(counts, range(100))
    assert 0.8 < root_mean_square([(r.pd - exact.pd) / r.pd_se for r in results]) < 1.4
    scores = np.array([(r.pd_quantile - exact.pd_quantile) / r.pd_quantile_se for r in results])
    for level in range(len(PROBABILITIES)):
        assert 0.8 < root_mean_square(scores[..., level]) < 1.4


def test_the_papers_sampler_collapses_on_real_counts():
    result = cell(SP_2016, proposal="prior")
    assert result.status == "warning"
    assert result.reason.startswith("weights collapsed")
    assert result.ess < 3
    assert (result.pd_se > 0.1 * result.pd).any()


@pytest.mark.parametrize("prior", ["jeffreys", "uniform", "conservative"])
def test_the_papers_sampler_is_right_where_it_has_enough_scenarios(prior):
    counts = [20, 15, 10], [0, 2, 1]
    result = cell(counts, prior=prior, proposal="prior", scenarios=2**19, runs=64)
    assert_within_errors(result, cell(counts, prior=prior, engine="quadrature").pd, 0, 0.02)


def test_the_cap_on_the_angle_truncates_the_worst_grade():
    counts = [5, 4], [1, 2]
    result = cell(counts, proposal="prior", max_angle=0.5, scenarios=2**18, runs=64)
    capped = cell(counts, prior={"kind": "jeffreys", "upper": 0.5}, engine="quadrature")
    assert_within_errors(result, capped.pd)


def test_tolerance_sets_the_number_of_scenarios():
    result = cell(SP_2016, tolerance=1e-4)
    assert result.status == "ok"
    assert result.scenarios > cell(SP_2016).scenarios
    assert (result.pd_se <= 1e-4 * result.pd).all()


def test_a_tolerance_out_of_reach_is_a_warning():
    result = cell(SP_2016, tolerance=1e-7, max_scenarios=2**16)
    assert (result.status, result.scenarios) == ("warning", 2**16)
    assert "tolerance 1e-07 was not met" in result.reason


ORDINARY = {
    "no defaults": ([100] * 21, [0] * 21),
    "empty grades": ([0, 100, 0, 50, 0], [0, 1, 0, 2, 0]),
    "all default": ([50, 10**6], [50, 10**6]),
    "inverted millions": ([10**6] * 3, [3000, 2000, 1000]),
    "steeply inverted": ([10**6] * 3, [900_000, 2000, 0]),
    "life table": ([10**4] * 120, np.rint(10**4 * np.geomspace(1e-4, 0.5, 120))),
}


def random_counts(seed):
    random = np.random.default_rng(seed)
    grades = random.integers(1, 13)
    obligors = (10 ** random.uniform(0, 5, grades)).astype(int) * (random.random(grades) > 0.1)
    return obligors, random.binomial(obligors, 10 ** random.uniform(-4, -0.3, grades))


@pytest.mark.parametrize(
    "counts", [*ORDINARY.values(), *map(random_counts, range(25))], ids=[*ORDINARY, *range(25)]
)
def test_properties_of_both_engines(counts):
    exact, sampled = cell(counts, engine="quadrature"), cell(counts, runs=64, scenarios=2**16)
    for result in (exact, sampled):
        assert (np.diff(result.pd) > 0).all()
        assert (np.diff(result.pd_quantile, axis=0) >= 0).all()
        assert (np.diff(result.pd_quantile, axis=1) >= 0).all()
        np.testing.assert_allclose(np.trapezoid(result.pd_density, result.pd_grid), 1, atol=1e-3)
    assert sampled.ess > 0.99 * sampled.scenarios
    assert_within_errors(sampled, exact.pd, slack=1e-5)


def test_known_answers_of_the_hard_cases():
    np.testing.assert_allclose(cell(ORDINARY["inverted millions"]).pd, 0.002, rtol=0.003)
    assert cell(ORDINARY["no defaults"]).pd.mean() == pytest.approx(0.00495, abs=5e-6)
    assert cell(([1000, 0], [1, 0])).pd[1] == pytest.approx(0.5, abs=0.02)


def test_the_defaults_reach_their_precision():
    for counts in (SP_2016, ORDINARY["no defaults"]):
        result = cell(counts)
        assert (result.pd_se < 0.005 * result.pd).all()
        assert (quantile(result, 0.95, "pd_quantile_se") < 0.01 * quantile(result, 0.95)).all()


def test_the_conservative_prior_needs_a_survivor_in_the_worst_grade():
    result = cell(([10, 4], [0, 4]), prior="conservative")
    assert result.status == "failed"
    assert "G2 has no survivor" in result.reason
    assert cell(([10, 4], [0, 4]), prior={"kind": "conservative", "upper": 0.99}).status == "ok"


def test_the_portfolios_pd_against_rejection_sampling():
    obligors, defaults = np.array([40, 30, 10]), np.array([1, 1, 2])
    draws = np.random.default_rng(1).beta(defaults + 0.5, obligors - defaults + 0.5, (10**6, 3))
    truth = draws[(np.diff(draws) > 0).all(axis=1)] @ obligors / obligors.sum()
    result = cell((obligors, defaults), scenarios=2**18)
    assert result.portfolio_pd == pytest.approx(truth.mean(), abs=4 * stats.sem(truth))
    assert result.portfolio_pd_sd == pytest.approx(truth.std(), rel=0.006)
    for level in (0.05, 0.5, 0.95):
        below = (truth < quantile(result, level, "portfolio_pd_quantile")).mean()
        assert below == pytest.approx(level, abs=4 * math.sqrt(level * (1 - level) / 2e5))
