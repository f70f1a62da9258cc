import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, roots_sh_jacobi

import pdgrid.models.cycle.proposal
from tests.cases import (
    KIEFER,
    MOODYS,
    assert_within_errors,
    cell,
    cells,
    quantile,
    root_mean_square,
    simulated,
)

FIXED = {"asset_correlation": 0.18, "time_correlation": 0.6}
MANY_RUNS = {"runs": 64, "scenarios": 2**17}


@pytest.mark.parametrize("prior_on", ["window", "long_run"])
def test_without_correlation_it_is_ordered_on_the_summed_counts(prior_on):
    counts = simulated(6, 8)
    result = cell(counts, "joint", asset_correlation=0, prior_on=prior_on, **MANY_RUNS)
    exact = cell([c.sum(axis=0) for c in counts], engine="quadrature")
    assert_within_errors(result, exact.pd, slack=1e-5)
    allowed = 4 * quantile(result, 0.95, "pd_quantile_se")
    assert (abs(quantile(result, 0.95) - quantile(exact, 0.95)) < allowed).all()


@pytest.mark.parametrize(
    "prior", ["jeffreys", "conservative", KIEFER, {"kind": "uniform", "upper": 0.002}]
)
def test_one_grade_with_the_prior_on_the_long_run_is_long_run(prior):
    result = cell(MOODYS, "joint", prior=prior, prior_on="long_run", **FIXED, **MANY_RUNS)
    exact = cell(MOODYS, "long_run", prior=prior, engine="quadrature", **FIXED)
    assert_within_errors(result, exact.pd)
    assert result.log_evidence == pytest.approx(exact.log_evidence, abs=0.01)
    np.testing.assert_allclose(result.factor_mean, exact.factor_mean, atol=0.01)
    np.testing.assert_allclose(result.factor_sd, exact.factor_sd, rtol=0.015)
    np.testing.assert_allclose(result.pd_pit, exact.pd_pit, rtol=0.03)


def test_one_year_with_the_conservative_prior_gives_pluto_and_tasches_bounds():
    levels = [0.5, 0.75, 0.9, 0.99]
    result = cell(([250], [1]), "joint", prior="conservative", **FIXED, **MANY_RUNS)
    bounds = cell(([250], [1]), "prudent", confidence=levels, **FIXED).pd[0]
    for level, bound in zip(levels, bounds, strict=True):
        error = quantile(result, level, "pd_quantile_se")[0]
        assert abs(quantile(result, level)[0] - bound) < 4 * error < 0.02 * bound


def brute_force(obligors, defaults, prior_on, rho, theta, log_priors):
    """Two grades by two years, on a grid of the prior's own probits and both factors."""
    step = 0.06
    x, s = np.arange(-5.5, 1.5, step), np.linspace(-5.6, 5.6, 29)
    better, worse, first, second = np.ix_(x, x, s, s)
    weight = np.exp(log_priors[0](ndtr(better)) + log_priors[1](ndtr(worse)))
    weight = weight * stats.norm.pdf(better) * stats.norm.pdf(worse)
    weight = weight * ((better < worse) + 0.5 * (better == worse))
    weight = weight / weight.sum() * stats.norm.pdf(first) * 0.4**2
    weight = weight * stats.norm.pdf(second, theta * first, np.sqrt(1 - theta**2))
    offsets = [-np.sqrt(rho / (1 - rho)) * factor for factor in (first, second)]
    shares = obligors.sum(axis=1) / obligors.sum()
    mean_offset = shares[0] * offsets[0] + shares[1] * offsets[1]
    levels = [
        p - mean_offset if prior_on == "window" else p / np.sqrt(1 - rho) for p in (better, worse)
    ]
    for t, g in np.ndindex(2, 2):
        weight = weight * stats.binom.pmf(
            defaults[t, g], obligors[t, g], ndtr(levels[g] + offsets[t])
        )
    quantities = [*(ndtr(level * np.sqrt(1 - rho)) for level in levels), first, second]
    return weight.sum(), np.array([(weight * q).sum() for q in quantities]) / weight.sum()


SMALL = np.array([[60, 20], [30, 25]]), np.array([[0, 1], [2, 4]])
EXPERTS = {
    "G1": {"kind": "beta", "alpha": 3, "beta": 4, "lower": 0.002, "upper": 0.1},
    "G2": {"kind": "beta", "alpha": 3, "beta": 12},
}
DENSITIES = stats.beta(3, 4, 0.002, 0.098).logpdf, stats.beta(3, 12).logpdf


@pytest.mark.parametrize("prior_on", ["window", "long_run"])
def test_a_small_case_by_brute_force(prior_on):
    """The grid's own error, from the kink at equal PDs, is about 0.05%."""
    evidence, means = brute_force(*SMALL, prior_on, 0.18, 0.6, DENSITIES)
    result = cell(SMALL, "joint", prior_on=prior_on, priors=EXPERTS, **FIXED, **MANY_RUNS)
    assert_within_errors(result, means[:2], slack=1e-3)
    np.testing.assert_allclose(result.factor_mean, means[2:], atol=0.005)
    assert result.log_evidence == pytest.approx(np.log(evidence), abs=0.003)


def test_uncertain_correlations_mix_the_fixed_ones_by_their_evidence():
    counts = simulated(3, 5, best_pd=0.005)
    nodes, weights = np.polynomial.legendre.leggauss(5)
    grid = [(0.25 + 0.15 * a, 0.4 + 0.3 * b) for a in nodes for b in nodes]
    fixed = [
        cell(counts, "joint", asset_correlation=r, time_correlation=t, scenarios=2**15)
        for r, t in grid
    ]
    mass = np.outer(weights, weights).ravel() / 4 * np.exp([r.log_evidence for r in fixed])
    shares = mass / mass.sum()
    result = cell(counts, "joint", asset_correlation=[0.1, 0.4], time_correlation=[0.1, 0.7])
    error = np.hypot(
        result.pd_se,
        np.linalg.norm([s * r.pd_se for s, r in zip(shares, fixed, strict=True)], axis=0),
    )
    assert (abs(result.pd - shares @ [r.pd for r in fixed]) < 4 * error).all()
    assert (error < 0.001 * result.pd).all()
    mean = shares @ grid
    np.testing.assert_allclose([result.asset_correlation, result.time_correlation], mean, atol=1e-3)
    sd = np.sqrt(shares @ (grid - mean) ** 2)
    np.testing.assert_allclose(
        [result.asset_correlation_sd, result.time_correlation_sd], sd, atol=1e-3
    )
    assert result.log_evidence == pytest.approx(np.log(mass.sum()), abs=0.003)
    assert 0.1 < result.asset_correlation_quantile[0] < result.asset_correlation_quantile[-1] < 0.4


@pytest.mark.slow
def test_errors_are_honest_over_50_seeds():
    results = cells(simulated(5, 20), range(50), "joint", scenarios=2**14)
    for name in ("pd", "pd_quantile"):
        values, errors = (np.array([getattr(r, n) for r in results]) for n in (name, f"{name}_se"))
        assert 0.8 < root_mean_square((values - values.mean(axis=0)) / errors) < 1.4


def with_holes(grades, years):
    obligors, defaults = simulated(grades, years)
    kept = np.random.default_rng(1).random(obligors.shape) > 0.2
    kept[:, [0, 7, -1]] = False
    return obligors * kept, defaults * kept


PANELS = {
    "ordinary": simulated,
    "few defaults": lambda *size: simulated(*size, obligors=40, best_pd=1e-4, worst_pd=0.01),
    "no defaults": lambda grades, years: (np.full((years, grades), 100), np.zeros((years, grades))),
    "empty grades": with_holes,
}


@pytest.mark.parametrize("prior_on", ["window", "long_run"])
@pytest.mark.parametrize(("grades", "years", "least"), [(21, 20, 0.4), (30, 40, 0.15)])
@pytest.mark.parametrize("panel", PANELS)
@pytest.mark.slow
def test_the_effective_sample_size(panel, grades, years, least, prior_on):
    with_gaps = np.arange(years) + np.arange(years) // 6
    counts = PANELS[panel](grades, years)
    result = cell(counts, "joint", years=with_gaps, prior_on=prior_on, scenarios=2**14)
    assert result.ess > least * result.scenarios
    assert (np.diff(result.pd) > 0).all()


def test_a_poor_proposal_is_refitted_and_a_hopeless_one_is_a_warning(monkeypatch):
    """With grades that change midway, the levels and the path are strongly dependent."""
    kept = np.ones((12, 6), int)
    kept[:6, :2] = kept[6:, 3:] = 0
    counts = [c * kept for c in simulated(6, 12, obligors=2000, best_pd=0.005)]
    refitted = cell(counts, "joint", scenarios=2**16)
    monkeypatch.setattr(pdgrid.models.cycle.proposal, "_MOST_REFITS", 0)
    unfitted = cell(counts, "joint", scenarios=2**16)
    assert refitted.status == "ok"
    assert refitted.ess > 0.4 * refitted.scenarios > 4 * unfitted.ess
    assert unfitted.status == "warning"
    assert "weights" in unfitted.reason


def test_estimated_correlations_of_one_grade_are_those_of_long_run():
    result = cell(MOODYS, "joint", asset_correlation="estimate", time_correlation="estimate")
    assert result.asset_correlation == pytest.approx(0.2092, abs=1e-4)
    assert result.time_correlation == pytest.approx(0.4278, abs=1e-4)
    assert result.asset_correlation_sd == 0


@pytest.mark.slow
def test_estimated_correlations_of_a_panel_are_near_the_truth():
    counts = simulated(4, 150, obligors=2000, best_pd=0.002)
    keys = {"asset_correlation": "estimate", "time_correlation": "estimate", "scenarios": 2**13}
    result = cell(counts, "joint", **keys)
    assert result.asset_correlation == pytest.approx(0.12, abs=0.045)  # three standard errors
    assert result.time_correlation == pytest.approx(0.3, abs=0.24)


def test_a_prior_on_the_long_run_pulls_many_grades_up():
    counts = simulated(21, 5)
    rate = counts[1].sum() / counts[0].sum()
    window, long_run = (
        cell(counts, "joint", prior_on=on, scenarios=2**14) for on in ("window", "long_run")
    )
    assert rate < window.portfolio_pd < 2.5 * rate < 5 * rate < long_run.portfolio_pd


@pytest.mark.parametrize("method", ["joint", "long_run"])
def test_a_beta_prior_mixes_the_fixed_correlations_by_their_evidence(method):
    """Gauss-Jacobi quadrature over the exact filter."""
    nodes, weights = roots_sh_jacobi(14, 3 + 25 - 1, 3)
    keys = {"prior": "uniform", "time_correlation": 0.4}
    fixed = [
        cell(MOODYS, "long_run", asset_correlation=r, engine="quadrature", **keys) for r in nodes
    ]
    mass = weights / weights.sum() * np.exp([r.log_evidence for r in fixed])
    keys |= {"prior_on": "long_run"} if method == "joint" else {}
    beta = {"kind": "beta", "alpha": 3, "beta": 25}
    result = cell(MOODYS, method, asset_correlation=beta, **keys, **MANY_RUNS)
    assert_within_errors(result, mass @ [r.pd for r in fixed] / mass.sum(), slack=1e-4)
    assert result.asset_correlation == pytest.approx(mass @ nodes / mass.sum(), abs=3e-4)
    assert result.log_evidence == pytest.approx(np.log(mass.sum()), abs=0.003)
