"""`smooth` with an index of the cycle, and with drift."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit, ndtr, ndtri

import pdgrid
from pdgrid.job import job_from_dict
from pdgrid.models.cell import Counts
from pdgrid.numerics.axes import PROBABILITIES
from tests.cases import cell, cells, quantile, root_mean_square, simulated
from tests.models.test_smooth import MANY_RUNS, PANELS, from_the_prior, priors, scale

SERIES = np.random.default_rng(7).gamma(3, size=30)
INDEX = (SERIES - SERIES.mean()) / SERIES.std()
CYCLE = dict(enumerate(SERIES))


def method(**keys):
    job = job_from_dict({"calibration": {"c": {"method": "smooth"} | keys}}, "test")
    return job.calibration["c"]


def from_the_model(keys, obligors, random, size, known=1.0):
    """The manual's model, written again: drifted PDs, yearly PDs, rho and link, by scenario.

    `known` is 0 in the years that the index lacks.
    """
    link = random.beta(4, 2, 2 * size)
    link = link[link < 0.99][:size]
    loading = link[:, None] * known

    def follow_the_index(own):
        return -loading * INDEX[: len(obligors)] + np.sqrt(1 - loading**2) * own

    pds, yearly, rho, _ = from_the_prior(keys, obligors, random, size, follow_the_index)
    logits, (shift, stretch) = logit(pds), random.normal(size=(2, size, 1))
    worst = logits[:, -1:]
    drifted = worst + 0.2 * shift + (logits - worst) * np.exp(0.4 / 6 * stretch)
    return expit(drifted), yearly, rho, link


def under_the_index(link, years=20, grades=7, obligors=500):
    """The factor's correlation with the index is exactly `link`."""
    random, index = np.random.default_rng(1), stats.zscore(INDEX[:years])
    own = random.normal(size=years)
    factor = link * index + np.sqrt(1 - link**2) * stats.zscore(own - index * np.mean(own * index))
    probits = ndtri(list(scale(grades).values())) + np.sqrt(0.12) * factor[:, None]
    pools = np.full((years, grades), obligors)
    return pools, random.binomial(pools, ndtr(probits / np.sqrt(0.88)))


@pytest.mark.parametrize("prior", priors(4))
def test_a_small_case_by_brute_force(prior):
    """Draws from the prior, weighted by their likelihood. The index lacks the middle year."""
    obligors = np.array([[30, 20, 12, 5], [10, 10, 5, 3], [20, 25, 20, 9]])
    defaults = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [0, 1, 1, 2]])
    keys, random = priors(4)[prior], np.random.default_rng(1)
    pds, yearly, rho, link = from_the_model(keys, obligors, random, 400_000, np.array([1, 0, 1]))
    weights = stats.binom.pmf(defaults, obligors, yearly).prod(axis=(1, 2))
    whole = pds @ obligors.sum(axis=0) / obligors.sum()
    values, shares = np.column_stack([pds, whole, rho, link]), weights / weights.sum()
    means = shares @ values
    errors = np.sqrt(shares**2 @ (values - means) ** 2)
    cycle = {year + 99 * (year == 1): value for year, value in CYCLE.items()}
    result = cell((obligors, defaults), "smooth", cycle=cycle, **keys, **MANY_RUNS)
    found = [*result.pd, result.portfolio_pd, result.asset_correlation, result.link]
    own = [*result.pd_se, result.portfolio_pd_se, result.asset_correlation_se, result.link_se]
    assert (abs(found - means) < 4 * np.hypot(errors, own)).all()
    assert (errors < 0.01 * means).all()
    spread = np.sqrt((shares**2).sum())
    assert result.log_evidence == pytest.approx(np.log(weights.mean()), abs=4 * spread)
    for level in (0.05, 0.5, 0.95):
        np.testing.assert_allclose(shares @ (pds < quantile(result, level)), level, atol=2 * spread)
    np.testing.assert_allclose(result.pd_pit.T, np.tensordot(shares, yearly, 1), rtol=0.03)
    np.testing.assert_allclose(result.cycle_index, [INDEX[0], np.nan, INDEX[2]], atol=1e-4)
    assert "the cycle has no index for 1," in result.reason


@pytest.mark.slow
@pytest.mark.parametrize("prior", priors(6))
def test_the_truths_ranks_are_uniform_under_the_prior(prior):
    random, keys = np.random.default_rng(1), priors(6)[prior]
    obligors = random.integers(20, 1000, (6, 6))
    ranks, contradicted = [], 0
    for pds, yearly, rho, link in zip(*from_the_model(keys, obligors, random, 200), strict=True):
        counts = obligors, random.binomial(obligors, yearly)
        result = cell(counts, "smooth", cycle=CYCLE, scenarios=2**12, **keys)
        tables = *result.pd_quantile, result.asset_correlation_quantile, result.link_quantile
        truths = *pds, rho, link
        ranks.append([np.interp(x, q, PROBABILITIES) for x, q in zip(truths, tables, strict=True)])
        contradicted += "contradict the cycle" in result.reason
    assert min(stats.kstest(column, "uniform").pvalue for column in np.transpose(ranks)) > 0.001
    assert contradicted <= 200 / 9  # what the odds of the warning allow


@pytest.mark.slow
def test_errors_are_honest_over_40_seeds():
    counts = under_the_index(0.7, years=8, grades=5, obligors=100)
    results = cells(counts, range(40), "smooth", cycle=CYCLE, scenarios=2**13)
    for name in ("pd", "pd_quantile", "link"):
        values, errors = (np.array([getattr(r, n) for r in results]) for n in (name, f"{name}_se"))
        assert 0.7 < root_mean_square((values - values.mean(axis=0)) / errors) < 1.4


@pytest.mark.slow
@pytest.mark.parametrize("reference", [False, True])
@pytest.mark.parametrize("panel", PANELS)
def test_the_effective_sample_size_under_an_unrelated_index(panel, reference):
    counts = PANELS[panel]()
    years, grades = counts[0].shape
    keys = {"reference": scale(grades)} if reference else {}
    with_gaps = np.arange(years) + np.arange(years) // 6
    result = cell(counts, "smooth", years=with_gaps, cycle=CYCLE, scenarios=2**14, **keys)
    assert result.ess > 0.3 * result.scenarios
    assert (np.diff(result.pd_final) > 0).all()


@pytest.mark.parametrize("keys", [{"link": 0}, {"years": range(100, 108)}], ids=["0", "no years"])
def test_an_index_that_says_nothing_changes_nothing(keys):
    counts = simulated(5, 8, obligors=100)
    plain, linked = cell(counts, "smooth"), cell(counts, "smooth", cycle=CYCLE, drift=0, **keys)
    assert (abs(plain.pd - linked.pd) < 4 * np.hypot(plain.pd_se, linked.pd_se)).all()
    assert (linked.pd_se < 0.005 * linked.pd).all()
    assert linked.log_evidence == pytest.approx(plain.log_evidence, abs=0.01)


def test_the_fit_is_that_of_the_three_hypotheses_evidence():
    counts, reversed_cycle = under_the_index(0.4, years=7, obligors=100), dict(enumerate(-SERIES))
    results = [cell(counts, "smooth", cycle=cycle) for cycle in (CYCLE, None, reversed_cycle)]
    odds = np.exp([result.log_evidence for result in results]) * [0.5, 0.25, 0.25]
    assert results[0].cycle_fit == pytest.approx(odds[0] / odds.sum(), abs=0.05)


@pytest.mark.parametrize(
    ("link", "reason"),
    [(0.8, ""), (-0.8, "higher in bad years"), (0, "contradict the cycle's index")],
)
def test_an_index_that_the_counts_contradict_is_a_warning(link, reason):
    result = cell(under_the_index(link, years=30), "smooth", cycle=CYCLE)
    assert reason in result.reason
    assert result.status == ("warning" if reason else "ok")
    assert result.ess > 0.5 * result.scenarios


def test_drift_widens_the_long_run_and_leaves_the_windows_years():
    counts = simulated(5, 8, obligors=10**6)
    plain, drifted = (cell(counts, "smooth", asset_correlation=0, drift=d) for d in (0, 2))
    logits = logit(plain.pd)
    spread = np.hypot(0.4, 0.8 * (logits[-1] - logits) / 6)
    found = np.ptp(logit([quantile(drifted, 0.05), quantile(drifted, 0.95)]), axis=0) / 3.29
    np.testing.assert_allclose(found, spread, rtol=0.03)
    np.testing.assert_allclose(drifted.pd_pit, plain.pd_pit, rtol=0.002)


def test_drift_needs_no_more_scenarios_for_the_same_errors():
    def variance(drift):
        results = cells(simulated(7, 7), range(8), "smooth", drift=drift, scenarios=2**13)
        return np.mean([(r.pd_quantile_se / r.pd_quantile) ** 2 for r in results])

    assert variance(1) < variance(0)


def test_the_new_keys_are_recorded_only_when_they_are_used():
    assert not {"cycle", "link", "drift"} & method(drift=0).model_dump().keys()
    assert method(drift=1).model_dump()["drift"] == method(cycle=CYCLE).drift == 1
    for keys in ({"drift": 0}, {"link": [0.2, 0.9]}):
        first = method(cycle=CYCLE, **keys)
        assert method(**first.model_dump(mode="json")) == first


def test_the_method_says_what_the_index_has_seen_and_how_the_window_was():
    smooth = method(cycle={2000 + year: year % 10 for year in range(20)})
    assert smooth.years_seen() == set(range(2000, 2020))
    assert "better than usual: in 2010 to 2012" in smooth.describe_window(range(2010, 2013))
    assert "worse than usual" in smooth.describe_window(range(2018, 2022))
    assert "It lacks 2020 to 2021" in smooth.describe_window(range(2018, 2022))
    assert "about as good as usual" in smooth.describe_window(range(2000, 2010))
    assert "Beta(4, 2)" in " ".join(smooth.assumptions())


def test_an_average_that_rounds_to_zero_has_no_minus_sign():
    smooth = method(cycle={2000: -1, 2001: -0.001, 2002: 1})
    assert "the index averages +0.00" in smooth.describe_window([2001])


def test_an_index_no_longer_than_the_window_is_a_warning():
    short = dict(enumerate(SERIES[:8]))
    assert "only 8 years" in cell(simulated(3, 8), "smooth", cycle=short, scenarios=2**12).reason


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"link": 0.5}, "link needs a cycle"),
        ({"cycle": CYCLE, "link": 1}, r"in \[0, 1\)"),
        ({"cycle": CYCLE, "link": "estimate"}, "leave it out"),
        ({"cycle": CYCLE, "asset_correlation": 0}, "no effect"),
        ({"cycle": CYCLE, "time_correlation": "estimate"}, 'cannot be "estimate"'),
        ({"cycle": {2001: 1, 2002: 2}}, "at least 3 years"),
        ({"cycle": dict.fromkeys(range(5), 2.0)}, "the same in every year"),
        ({"cycle": CYCLE | {"growth": 1}}, "'growth' is no year"),
        ({"cycle": CYCLE | {3: np.nan}}, "a number for 3"),
        ({"cycle": {"index": CYCLE}}, "not 0 and 1"),
        ({"cycle": [1, 2, 3]}, "expected a yearly series"),
        ({"drift": -1}, "from 0 to 5"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(pdgrid.InputError, match=message):
        method(**keys)


def test_large_pools_that_swing_with_a_rough_index_do_not_contradict_it():
    """Only a link below the usual one explains them, which a high time correlation cannot hide."""
    totals = np.array([133, 1, 448, 48, 200, 11, 264, 13, 579, 16, 292, 31])
    index = [0.9, -1.72, 1.4, 0.43, 2.26, -2.07, 1.91, 0.16, 2.66, -0.2, 0.97, -0.36]
    index += [0.91, -1.16, 0.24, 0.92, 0.09, 0.08, -0.3, -0.63, 1.94, 1.24]
    defaults = np.round(totals[:, None] * np.array([0.002, 0.063, 0.935]))
    counts = np.tile([1900, 3350, 2400], (12, 1)), defaults
    result = cell(counts, "smooth", cycle=dict(enumerate(index)), scenarios=2**14)
    assert result.log_evidence > cell(counts, "smooth", scenarios=2**14).log_evidence + 5
    assert (result.reason, result.cycle_fit > 0.99) == ("", True)
    assert result.ess > 0.5 * result.scenarios


@pytest.mark.parametrize("size", [75, 512, 4096])
@pytest.mark.parametrize("keys", [{}, {"cycle": CYCLE}, {"method": "joint"}])
def test_runs_that_are_drawn_side_by_side_have_their_own_sums(keys, size):
    obligors, defaults = under_the_index(0.7, years=6, grades=4)
    counts = Counts(np.arange(6), tuple("ABCD"), obligors.astype(float), defaults.astype(float))
    pilot, *streams = np.random.SeedSequence(1).spawn(12)
    (proposal,) = method(**keys).prepare(counts, 2**14, pilot)
    for together, stream in zip(proposal.draw(streams, size), streams, strict=True):
        for found, alone in zip(together, proposal.draw([stream], size)[0], strict=True):
            np.testing.assert_allclose(found, alone, rtol=1e-5, atol=1e-6)
