import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit, ndtr, ndtri

from pdgrid.numerics.axes import PROBABILITIES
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
EXPERT = {"kind": "beta", "alpha": 2, "beta": 40}


def scale(grades, best=0.0003, worst=0.15):
    pds = expit(np.linspace(logit(best), logit(worst), grades))
    return {f"G{g + 1}": float(pd) for g, pd in enumerate(pds)}


def from_the_prior(keys, obligors, random, size, factor_of=lambda path: path):
    """The manual's model, written again: long-run PDs, yearly PDs, rho and theta, by scenario."""
    years, grades = obligors.shape
    mix, on_window = obligors.sum(axis=0) / obligors.sum(), keys.get("prior_on") == "window"
    spans = 6 * np.exp(0.33 * random.normal(size=size))
    shares = random.dirichlet(np.full(grades - 1, 20 / (grades - 1)), size)
    if "reference" in keys:
        centre, near = logit(list(keys["reference"].values())), random.random(size) < 0.7
        span = centre[-1] - centre[0]
        spans[near] = span * np.exp(0.25 * random.normal(size=near.sum()))
        shares[near] = random.dirichlet(40 * np.diff(centre) / span, near.sum())
    shapes = np.cumulative_sum(spans[:, None] * shares, axis=1, include_initial=True)
    if "reference" in keys:
        shift = (centre - shapes) @ mix + random.normal(
            np.where(near, 0, 0.4), np.where(near, 0.7, 1.5)
        )
    else:
        wanted = random.beta(keys["prior"]["alpha"], keys["prior"]["beta"], size)
        shift = np.full(size, -16.0)
        for step in 32 * 0.5 ** np.arange(1, 22):
            shift += np.where(expit(shapes + shift[:, None]) @ mix < wanted, step, -step)
    probits = ndtri(expit(shapes + shift[:, None]))
    rho, theta = random.beta(1.5, 10, (size, 1)), random.beta(1.5, 4, size)
    factor = random.normal(size=(size, years))
    for t in range(1, years):
        factor[:, t] = theta * factor[:, t - 1] + np.sqrt(1 - theta**2) * factor[:, t]
    offsets = -np.sqrt(rho / (1 - rho)) * factor_of(factor)
    typical = offsets @ obligors.sum(axis=1, keepdims=True) / obligors.sum()
    levels = probits - typical if on_window else probits / np.sqrt(1 - rho)
    yearly = ndtr(levels[:, None] + offsets[..., None])
    return ndtr(levels * np.sqrt(1 - rho)), yearly, rho[:, 0], theta


def priors(grades):
    return {
        "window": {"prior": EXPERT, "prior_on": "window"},
        "long run": {"prior": EXPERT},
        "reference": {"reference": scale(grades, 0.002, 0.12)},
    }


@pytest.mark.parametrize("prior", priors(4))
def test_a_small_case_by_brute_force(prior):
    """Draws from the prior, weighted by their likelihood."""
    obligors = np.array([[30, 20, 12, 5], [20, 25, 20, 9]])
    defaults = np.array([[0, 0, 1, 0], [0, 1, 1, 2]])
    keys = priors(4)[prior]
    pds, yearly, rho, theta = from_the_prior(keys, obligors, np.random.default_rng(1), 400_000)
    weights = stats.binom.pmf(defaults, obligors, yearly).prod(axis=(1, 2))
    values, shares = np.column_stack([pds, rho, theta]), weights / weights.sum()
    means = shares @ values
    errors = np.sqrt(shares**2 @ (values - means) ** 2)
    result = cell((obligors, defaults), "smooth", **keys, **MANY_RUNS)
    found = [*result.pd, result.asset_correlation, result.time_correlation]
    own = [*result.pd_se, result.asset_correlation_se, result.time_correlation_se]
    assert (abs(found - means) < 4 * np.hypot(errors, own)).all()
    assert (errors < 0.01 * means).all()
    spread = np.sqrt((shares**2).sum())
    assert result.log_evidence == pytest.approx(np.log(weights.mean()), abs=4 * spread)
    np.testing.assert_allclose(shares @ (pds < result.pd_estimate), 0.5, atol=2 * spread)


@pytest.mark.slow
@pytest.mark.parametrize("prior", priors(6))
def test_the_truths_ranks_are_uniform_under_the_prior(prior):
    random, keys = np.random.default_rng(1), priors(6)[prior]
    obligors = random.integers(20, 300, (5, 6))
    ranks = []
    for pds, yearly, rho, _ in zip(*from_the_prior(keys, obligors, random, 200), strict=True):
        counts = obligors, random.binomial(obligors, yearly)
        result = cell(counts, "smooth", scenarios=2**12, **keys)
        tables = *result.pd_quantile, result.asset_correlation_quantile
        ranks.append(
            [np.interp(x, q, PROBABILITIES) for x, q in zip((*pds, rho), tables, strict=True)]
        )
    assert min(stats.kstest(column, "uniform").pvalue for column in np.transpose(ranks)) > 0.001


@pytest.mark.parametrize("prior", ["uniform", "jeffreys", KIEFER])
def test_one_grade_with_the_prior_on_the_long_run_is_long_run(prior):
    result = cell(MOODYS, "smooth", prior=prior, prior_on="long_run", **FIXED, **MANY_RUNS)
    exact = cell(MOODYS, "long_run", prior=prior, engine="quadrature", **FIXED)
    assert_within_errors(result, exact.pd)
    assert result.log_evidence == pytest.approx(exact.log_evidence, abs=0.01)
    np.testing.assert_allclose(result.pd_pit, exact.pd_pit, rtol=0.03)


@pytest.mark.parametrize("grades", [1, 3, 7, 21])
def test_the_prior_adds_one_default_however_many_grades_there_are(grades):
    """Without defaults or a cycle the portfolio's PD is Beta(1, 2101), up to terms in PD^2."""
    result = cell((np.full(grades, 2100 / grades), np.zeros(grades)), "smooth", asset_correlation=0)
    assert result.portfolio_pd == pytest.approx(1 / 2102, 0.01)


@pytest.mark.parametrize("defaults", [0, 1])
def test_splitting_grades_into_notches_hardly_moves_the_portfolios_pd(defaults):
    notches = simulated(21, 7, obligors=15)
    notches = notches[0], defaults * notches[1]
    letters = [counts.reshape(7, 7, 3).sum(axis=2) for counts in notches]
    fine, coarse = (
        np.average(result.pd_final, weights=result.obligors)
        for result in (cell(counts, "smooth") for counts in (notches, letters))
    )
    assert fine == pytest.approx(coarse, 0.1)


@pytest.mark.parametrize("keys", [{}, {"reference": scale(5)}], ids=["vague", "reference"])
def test_errors_are_honest_over_40_seeds(keys):
    results = cells(simulated(5, 8, obligors=100), range(40), "smooth", scenarios=2**13, **keys)
    for name in ("pd", "pd_quantile"):
        values, errors = (np.array([getattr(r, n) for r in results]) for n in (name, f"{name}_se"))
        assert 0.8 < root_mean_square((values - values.mean(axis=0)) / errors) < 1.4


@pytest.mark.slow
def test_cells_that_are_topped_up_reach_their_precision_with_honest_errors():
    """Each stops as soon as its estimated errors allow, which could make those too small."""
    results = cells(simulated(5, 8, obligors=40), range(60), "smooth", drift=1)
    assert len({result.scenarios for result in results}) > 2
    for level, most in ((0.5, 0.005), (0.95, 0.01)):
        values = np.array([quantile(result, level) for result in results])
        errors = np.array([quantile(result, level, "pd_quantile_se") for result in results])
        assert (errors <= most * values).all()
        assert 0.8 < root_mean_square((values - values.mean(axis=0)) / errors) < 1.4


def with_holes():
    obligors, defaults = simulated(21, 20)
    kept = np.random.default_rng(1).random(obligors.shape) > 0.2
    kept[:, [0, 7, -1]] = False
    return obligors * kept, defaults * kept


def under_a_cycle(factor, rho, obligors):
    pools = np.full((len(factor), 21), obligors)
    probits = ndtri(list(scale(21).values())) - np.sqrt(rho) * np.array(factor)[:, None]
    return pools, np.random.default_rng(1).binomial(pools, ndtr(probits / np.sqrt(1 - rho)))


def with_a_cliff():
    """As on an agency's scale: five grades without a default, and a worst grade far above them."""
    defaults = np.zeros((7, 7))
    defaults[:, 5:] = [[1, 4], [1, 3], [0, 0], [1, 3], [2, 8], [0, 4], [0, 0]]
    return np.tile([1, 42, 71, 58, 41, 73, 10], (7, 1)), defaults


def in_bursts():
    defaults = np.zeros((20, 1))
    defaults[[3, 8, 10, 11, 19], 0] = 159, 1, 8, 39, 28
    return np.full((20, 1), 262_000), defaults


PANELS = {
    "ordinary": lambda: simulated(21, 20),
    "few defaults": lambda: simulated(21, 20, obligors=40, best_pd=1e-4, worst_pd=0.01),
    "no defaults": lambda: (np.full((20, 21), 100), np.zeros((20, 21))),
    "empty grades": with_holes,
    "one year": lambda: simulated(21, 1),
    "one grade": lambda: simulated(1, 20, best_pd=0.01),
    "two grades": lambda: simulated(2, 20),
    "a million obligors": lambda: simulated(21, 20, obligors=10**6),
    "one long downturn": lambda: under_a_cycle(np.linspace(1.5, -2, 20), 0.12, 50_000),
    "a violent cycle": lambda: under_a_cycle(1.4 * np.sin(np.arange(20)), 0.35, 200),
    "defaults in bursts": in_bursts,
    "a cliff": with_a_cliff,
    "a flat scale": lambda: simulated(7, 10, obligors=10**4, best_pd=0.02, worst_pd=0.02),
}


@pytest.mark.parametrize("reference", [False, True])
@pytest.mark.parametrize("panel", PANELS)
def test_the_effective_sample_size(panel, reference):
    counts = PANELS[panel]()
    years, grades = counts[0].shape
    keys = {"reference": scale(grades)} if reference else {}
    with_gaps = np.arange(years) + np.arange(years) // 6
    result = cell(counts, "smooth", years=with_gaps, scenarios=2**14, **keys)
    assert result.ess > 0.3 * result.scenarios
    assert (np.diff(result.pd_final) > 0).all()


@pytest.mark.parametrize("factor", [0.02, 5])
def test_counts_that_contradict_their_reference_win_and_warn(factor):
    counts = simulated(7, 20, obligors=2000)
    wrong = {grade: factor * pd for grade, pd in scale(7).items()}
    result, alone = cell(counts, "smooth", reference=wrong), cell(counts, "smooth")
    assert "the counts contradict the reference" in result.reason
    assert (quantile(alone, 0.1) < result.pd_final).all()
    assert (result.pd_final < quantile(alone, 0.9)).all()
    np.testing.assert_array_equal(result.pd_reference, list(wrong.values()))
    assert cell(counts, "smooth", reference=scale(7)).status == "ok"


def test_a_reference_of_the_wrong_shape_warns_too():
    counts = simulated(7, 20, obligors=2000)
    result = cell(counts, "smooth", reference=scale(7, 0.01, 0.03))
    assert "the probability that it describes them is 0.0%" in result.reason
    np.testing.assert_allclose(result.pd_final, cell(counts, "smooth").pd_final, rtol=0.05)


@pytest.mark.parametrize("grades", [3, 21])
@pytest.mark.slow
def test_an_undoubted_reference_stands_where_the_counts_say_nothing(grades):
    obligors = np.zeros((2, grades))
    obligors[0, 0] = obligors[1, -1] = obligors[1, 1] = 1
    keys = {"reference": scale(grades, 0.0001, 0.05), "reference_doubt": 0}
    result = cell((obligors, 0 * obligors), "smooth", **keys)
    assert result.ess > 0.3 * result.scenarios
    np.testing.assert_allclose(result.pd_final, result.pd_reference, rtol=0.1)


def test_a_reference_may_have_equal_pds():
    floored = {grade: max(pd, 0.003) for grade, pd in scale(7).items()}
    result = cell(simulated(7, 7, obligors=50), "smooth", reference=floored)
    assert result.status == "ok"
    assert result.pd_final[1] < 1.5 * result.pd_final[0]


def test_an_expert_whom_the_portfolio_surprises_is_a_warning():
    result = cell(simulated(5, 10), "smooth", prior={"kind": "beta", "alpha": 20, "beta": 20_000})
    assert "a surprise under the expert's prior" in result.reason


def test_cells_without_a_posterior_fail_with_the_cause():
    assert "no obligors" in cell(([0, 0], [0, 0]), "smooth").reason
    assert "no survivor" in cell(([3, 4], [3, 4]), "smooth", prior="conservative").reason
