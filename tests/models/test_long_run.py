import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from tests.cases import (
    FICTITIOUS,
    MOODYS,
    assert_within_errors,
    cell,
    cells,
    published,
    quantile,
    root_mean_square,
    series,
    simulated,
)

ESTIMATED = {"asset_correlation": "estimate", "time_correlation": "estimate"}
PRIORS = {
    "uniform_upper_0.1": {"kind": "uniform", "upper": 0.1},
    "uniform_upper_poisson_bound_0.99": {"kind": "uniform", "upper": {"confidence": 0.99}},
    "conservative_upper_0.1": {"kind": "conservative", "upper": 0.1},
}


def assert_both_engines(counts, truth, **keys):
    assert cell(counts, "long_run", engine="quadrature", **keys).pd == pytest.approx(truth, 5e-4)
    assert_within_errors(cell(counts, "long_run", **keys), truth, slack=5e-4)


def test_tasche_tables_1_and_2():
    """Table 1's constrained rows lack a denominator in print, so the recomputed column counts."""
    for row in published("one-period").query("estimator != 'bound'").itertuples():
        assert_both_engines(
            ([row.obligors], [row.defaults]),
            row.recomputed_pct / 100,
            prior={"kind": row.estimator, "upper": row.confidence_or_upper},
            asset_correlation=row.asset_correlation,
        )


def test_tasche_appendices():
    for row in published("multi-period").itertuples():
        counts, truth = MOODYS if row.data == "moodys" else FICTITIOUS, row.recomputed_bp / 1e4
        keys = {
            "asset_correlation": row.asset_correlation,
            "time_correlation": row.time_correlation,
        }
        if row.estimator == "ml_pd":
            assert cell(counts, "long_run", **keys).pd_ml == pytest.approx(truth, 5e-4)
        elif row.estimator in PRIORS:
            assert_both_engines(counts, truth, prior=PRIORS[row.estimator], **keys)


def test_the_fit_to_moodys_series():
    """The paper's 17.6 bp, 0.243 and 0.58 have a lower likelihood, -38.58."""
    result = cell(MOODYS, "long_run", **ESTIMATED)
    assert result.status == "ok"
    assert 1e4 * result.pd_ml == pytest.approx(9.742, abs=0.002)
    assert result.asset_correlation == pytest.approx(0.2092, abs=1e-4)
    assert result.time_correlation == pytest.approx(0.4278, abs=1e-4)
    assert result.log_likelihood == pytest.approx(-38.2509, abs=1e-4)


@pytest.mark.parametrize(
    ("given", "name", "fit"),
    [
        ({"time_correlation": 0.4278}, "asset_correlation", 0.2092),
        ({"asset_correlation": 0.20925}, "time_correlation", 0.4278),
    ],
)
def test_one_correlation_can_be_estimated_alone(given, name, fit):
    result = cell(MOODYS, "long_run", engine="quadrature", **ESTIMATED | given)
    assert getattr(result, name) == pytest.approx(fit, abs=2e-4)


def test_a_fit_on_the_boundary_is_reported():
    result = cell(FICTITIOUS, "long_run", **ESTIMATED)
    assert (result.status, result.asset_correlation) == ("warning", 0)
    assert result.pd_ml == pytest.approx(0.001, 1e-5)
    assert np.isnan(result.time_correlation)
    assert "asset correlation is on the boundary" in result.reason
    assert "time correlation is not identified" in result.reason


def test_nothing_is_estimated_without_defaults():
    result = cell(series([100] * 5, [0] * 5), "long_run", **ESTIMATED)
    assert result.status == "failed"
    assert "fix the correlations" in result.reason


@pytest.mark.slow
def test_errors_on_moodys_series_are_small_and_honest():
    exact = cell(MOODYS, "long_run", engine="quadrature")
    results = cells(MOODYS, range(100), "long_run")
    assert max(result.pd_se[0] for result in results) < 0.05e-4
    assert 0.8 < root_mean_square([(r.pd - exact.pd) / r.pd_se for r in results]) < 1.4
    scores = [(r.pd_quantile - exact.pd_quantile) / r.pd_quantile_se for r in results]
    assert 0.8 < root_mean_square(scores) < 1.4


@pytest.mark.parametrize("keys", [{"engine": "quadrature"}, {"scenarios": 2**18}])
def test_two_years_with_a_gap_by_brute_force(keys):
    rho, theta, (n, d) = 0.3, 0.8, ([60, 40], [0, 5])
    c, first, second = np.ix_(np.linspace(-6, 3, 181), *[np.linspace(-7, 7, 141)] * 2)
    carry = theta**3
    weight = stats.norm.pdf(c) * stats.norm.pdf(first)
    weight = weight * stats.norm.pdf(second, carry * first, np.sqrt(1 - carry**2))
    pits = [ndtr((c - np.sqrt(rho) * s) / np.sqrt(1 - rho)) for s in (first, second)]
    weight = weight * stats.binom.pmf(d[0], n[0], pits[0]) * stats.binom.pmf(d[1], n[1], pits[1])

    def mean(values):
        return (weight * values).sum() / weight.sum()

    result = cell(
        series(n, d), "long_run", years=[2000, 2003], asset_correlation=rho,
        time_correlation=theta, **keys,
    )  # fmt: skip
    assert_within_errors(result, mean(ndtr(c)), slack=2e-5)
    factor = np.array([mean(first), mean(second)])
    sd = np.sqrt([mean(first**2), mean(second**2)] - factor**2)
    np.testing.assert_allclose([result.factor_mean, result.factor_sd], [factor, sd], atol=1e-3)
    np.testing.assert_allclose(result.pd_pit[0], list(map(mean, pits)), rtol=1e-3)
    assert result.log_evidence == pytest.approx(np.log(weight.sum() * 0.05 * 0.1**2), abs=1e-3)


HARD = {
    "100 years": series([200] * 100, np.random.default_rng(1).poisson(0.4, 100)),
    "millions": series([10**6] * 6, [3000, 900, 12_000, 5000, 2500, 700]),
    "403 defaults": series([1521] * 4 + [1522], [80, 60, 120, 100, 43]),
    "no defaults": series([500] * 10, [0] * 10),
    "all default": series([20] * 3, [20] * 3),
}


@pytest.mark.parametrize(("rho", "theta"), [(0, 0), (0.9, 0.99), (0.18, 0.99), (0.9, 0)])
@pytest.mark.parametrize("case", HARD)
@pytest.mark.slow
def test_the_engines_agree_in_hard_cases(case, rho, theta):
    keys = {"asset_correlation": rho, "time_correlation": theta, "prior": "jeffreys"}
    exact = cell(HARD[case], "long_run", engine="quadrature", **keys)
    sampled = cell(HARD[case], "long_run", runs=32, **keys)
    assert_within_errors(sampled, exact.pd, slack=2e-5)
    assert sampled.ess > 0.8 * sampled.scenarios
    if rho == 0:
        obligors, defaults = (counts.sum() for counts in HARD[case])
        assert exact.pd == pytest.approx((defaults + 0.5) / (obligors + 1), 1e-4)


def test_paths_from_the_prior_give_the_same_answer_on_a_short_series():
    keys = {"prior": PRIORS["uniform_upper_0.1"]}
    result = cell(FICTITIOUS, "long_run", proposal="prior", runs=64, scenarios=2**19, **keys)
    assert_within_errors(result, 60.8597e-4, largest_error=0.01)
    assert result.ess < 0.2 * result.scenarios


@pytest.mark.parametrize("engine", ["quadrature", "montecarlo"])
def test_by_grade_is_each_grade_alone(engine):
    obligors, defaults = simulated(3, 6, best_pd=0.01)
    together = cell((obligors, defaults), "long_run", by_grade=True, engine=engine, runs=32)
    alone = [
        cell((obligors[:, [g]], defaults[:, [g]]), "long_run", engine="quadrature")
        for g in range(3)
    ]
    assert_within_errors(together, [result.pd[0] for result in alone], slack=1e-5)
    np.testing.assert_allclose(together.factor_mean, [r.factor_mean for r in alone], atol=0.01)


def test_the_conservative_posterior_gives_the_confidence_bound_in_one_year():
    posterior = cell(([250], [1]), "long_run", prior="conservative", asset_correlation=0)
    assert quantile(posterior, 0.9) == pytest.approx(0.0154692, 2e-3)
