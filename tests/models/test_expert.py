import numpy as np
import pytest
from scipy import integrate, stats

import pdgrid
from tests.cases import KIEFER, assert_within_errors, cell, published, series

MIXTURE = {
    "kind": "mixture",
    "components": [
        {"weight": 3, "alpha": 2, "beta": 8, "lower": 0.001, "upper": 0.03},
        {"weight": 1, "alpha": 400, "beta": 9000},
    ],
}


def mixture_density(pd):
    return 0.75 * stats.beta.pdf(pd, 2, 8, 0.001, 0.029) + 0.25 * stats.beta.pdf(pd, 400, 9000)


@pytest.mark.parametrize("row", list(published("expert").itertuples()), ids=lambda row: row.Index)
def test_kiefers_table_1(row):
    result = cell(([row.obligors], [row.defaults]), "independent", prior=KIEFER)
    found = np.concatenate([result.pd, result.pd_mode, result.pd_sd])
    np.testing.assert_allclose(found, [row.mean, row.mode, row.sd], rtol=2e-4)
    np.testing.assert_allclose(
        found, [row.printed_mean, row.printed_mode, row.printed_sd], atol=1e-4
    )
    rate = row.defaults / row.obligors
    assert result.pd_naive == rate
    assert result.pd_naive_sd == pytest.approx(np.sqrt(rate * (1 - rate) / row.obligors))


@pytest.mark.parametrize(("obligors", "printed"), [(100, 42206), (300, 126619), (500, 211032)])
def test_kiefers_section_8(obligors, printed):
    result = cell(([obligors], [1]), "independent", prior=KIEFER)
    assert result.data_information == pytest.approx(printed, abs=1)
    assert result.prior_information == pytest.approx(203689, 1e-5)


@pytest.mark.parametrize(("defaults", "status"), [(0, "ok"), (4, "ok"), (30, "warning")])
def test_the_prior_predictive_is_beta_binomial(defaults, status):
    prior = {"kind": "beta", "alpha": 2, "beta": 150}
    result, truth = (
        cell(([200], [defaults]), "independent", prior=prior),
        stats.betabinom(200, 2, 150),
    )
    assert result.prior_predictive == pytest.approx(truth.pmf(defaults), 1e-5)
    tail = min(truth.cdf(defaults), truth.sf(defaults - 1))
    assert result.prior_predictive_tail == pytest.approx(tail, 1e-5)
    assert (result.status, "surprise" in result.reason) == (status, status == "warning")


def test_the_prior_predictive_allows_for_correlation():
    """In a single year it equals the evidence, which comes from the other filter."""
    keys = {"prior": KIEFER, "engine": "quadrature"}
    result = cell(series([300], [10]), "long_run", **keys)
    assert result.prior_predictive == pytest.approx(np.exp(result.log_evidence), 1e-3)
    assert result.status == "ok"
    assert cell(([300], [10]), "independent", **keys).status == "warning"


@pytest.mark.parametrize(
    ("method", "keys"),
    [
        *(
            (m, {"engine": e})
            for m in ("independent", "ordered")
            for e in ("quadrature", "montecarlo")
        ),
        ("ordered", {"proposal": "prior", "scenarios": 2**18}),
        ("long_run", {"asset_correlation": 0}),
        ("long_run", {"asset_correlation": 0, "engine": "quadrature"}),
        ("joint", {"asset_correlation": 0}),
    ],
)
def test_a_mixture_on_every_method_and_engine(method, keys):
    def moment(power):
        return integrate.quad(
            lambda pd: pd**power * mixture_density(pd) * stats.binom.pmf(3, 120, pd),
            0, 0.1, points=[0.001, 0.03, 0.042],
        )[0]  # fmt: skip

    result = cell(([120], [3]), method, prior=MIXTURE, runs=32, **keys)
    assert_within_errors(result, moment(1) / moment(0), slack=5e-5)
    assert result.log_evidence == pytest.approx(np.log(moment(0)), abs=0.01)


@pytest.mark.parametrize(
    "keys", [{"engine": "quadrature"}, {}, {"proposal": "prior", "scenarios": 2**19}]
)
def test_priors_by_grade_against_rejection_sampling(keys):
    """The first prior is singular at its lower edge, and the supports overlap in part."""
    priors = {
        "G1": {"kind": "beta", "alpha": 0.6, "beta": 2, "lower": 0.01, "upper": 0.2},
        "G3": KIEFER | {"upper": 0.9},
    }
    obligors, defaults, random = (
        np.array([30, 20, 20]),
        np.array([0, 1, 2]),
        np.random.default_rng(1),
    )
    draws = random.beta([0.6, 0.5, 1.9], [2, 0.5, 21], (10**6, 3)) * [0.19, 1, 0.8999] + [
        0.01,
        0,
        0.0001,
    ]
    draws = draws[(np.diff(draws) > 0).all(axis=1)]
    weights = stats.binom.pmf(defaults, obligors, draws).prod(axis=1)
    truth = np.average(draws, axis=0, weights=weights)
    error = np.linalg.norm(weights[:, None] * (draws - truth), axis=0) / weights.sum()
    result = cell((obligors, defaults), priors=priors, runs=32, **keys)
    assert (abs(result.pd - truth) < 4 * np.hypot(error, result.pd_se)).all()
    assert (np.hypot(error, result.pd_se) < 0.01 * truth).all()
    assert result.log_evidence == pytest.approx(np.log(weights.mean()), abs=0.03)


def test_independent_grades_keep_their_own_order():
    result = cell(([100, 100, 0], [5, 0, 0]), "independent", prior="uniform")
    np.testing.assert_allclose(result.pd_final, [6 / 102, 1 / 102, 0.5], rtol=1e-5)
    np.testing.assert_allclose(result.pd_mode, [0.05, 0, np.nan], atol=5e-6)


@pytest.mark.parametrize(
    "shape", [(1.9, 21, 0.0001, 0.05), (0.7, 300, 0, 1), (40, 60, 0.01, 0.02), (3, 1.2, 0, 0.1)]
)
def test_elicitation_recovers_a_beta_from_its_own_statements(shape):
    alpha, beta, lower, upper = shape
    truth = stats.beta(alpha, beta, lower, upper - lower)
    quantiles = {level: truth.ppf(level) for level in (0.25, 0.5, 0.9)}
    fitted = pdgrid.elicit(minimum=lower, maximum=upper, quantiles=quantiles)
    assert (fitted.alpha, fitted.beta, fitted.lower, fitted.upper) == pytest.approx(shape, 1e-6)
    assert all(comparison.honoured for comparison in fitted.comparisons)


def test_an_elicited_prior_is_the_beta_that_fits():
    """Kiefer's prior has mean 0.00424 and mode 0.002249."""
    stated = {"minimum": 0.0001, "maximum": 0.05, "mean": 0.0001 + 0.0499 * 1.9 / 22.9}
    stated["mode"] = 0.0001 + 0.0499 * 0.9 / 20.9
    assert cell(([100], [1]), prior={"kind": "elicited"} | stated, engine="quadrature").pd == (
        pytest.approx(0.00518387, 2e-5)
    )
    fitted = pdgrid.elicit(**stated)
    expected = [fitted.expected_defaults(obligors) for obligors in (100, 300, 500)]
    assert expected == pytest.approx([0.424, 1.27, 2.12], 2e-3)
    assert sum(fitted.predicted_defaults(300).values()) == pytest.approx(1)


def test_a_job_hears_of_statements_that_the_fit_misses():
    prior = {"kind": "elicited", "mean": 0.005, "median": 0.0033, "quantiles": {0.75: 0.025}}
    result = cell(([100], [1]), "independent", prior=prior)
    assert result.status == "warning"
    assert "75% quantile 0.025 (fitted" in result.reason


FAR_APART = {
    "kind": "mixture",
    "components": [
        {"weight": 1, "alpha": 150, "beta": 100_000},
        {"weight": 0.05, "alpha": 0.8, "beta": 2, "lower": 0.03, "upper": 0.06},
    ],
}


@pytest.mark.parametrize("method", ["long_run", "joint"])
@pytest.mark.parametrize("obligors", [100, 50_000])
def test_no_peak_is_missed_when_experts_are_far_apart(method, obligors):
    counts = series([obligors] * 3, np.rint(obligors * np.array([0.012, 0.004, 0.009])))
    keys = {"prior": FAR_APART, "asset_correlation": 0.18, "time_correlation": 0.6}
    exact = cell(counts, "long_run", engine="quadrature", **keys)
    result = cell(counts, method, runs=64, scenarios=2**17, **keys)
    assert exact.pd_quantile[0, 0] < 0.002 < 0.03 < exact.pd_quantile[0, -1]
    assert_within_errors(result, exact.pd, slack=2e-5)
    np.testing.assert_allclose(result.pd_quantile, exact.pd_quantile, rtol=0.02)
    assert result.ess > 0.5 * result.scenarios
