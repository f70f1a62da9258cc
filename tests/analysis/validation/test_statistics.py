"""Each statistic against an independent truth: SciPy, single obligors or plain simulation."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

from pdgrid.analysis import statistics
from pdgrid.analysis.validation import concentration, power
from pdgrid.analysis.validation.discrimination import auc, order_test
from pdgrid.analysis.validation.total_law import TotalLaw, Unresolved
from pdgrid.job.simulation import Simulation
from pdgrid.numerics.total_defaults import Pool

DRAWS = 100_000


def simulated(law, multiple=1.0, draws=DRAWS):
    """Defaults of shape (draws, years, pools)."""
    random = np.random.default_rng(0)
    correlation = law.theta ** np.abs(law.years[:, None] - law.years)
    factor = random.multivariate_normal(0 * law.years, correlation, draws)[..., None]
    probits = ndtri(np.minimum(multiple * law.pds, 1))
    given = ndtr((probits - law.rho**0.5 * factor) / (1 - law.rho) ** 0.5)
    return random.binomial(law.obligors.astype(int), given)


def uneven(size, rho, theta):
    """Years with a gap and with their own obligors and PDs, from 0.03% to over a half."""
    random = np.random.default_rng(1)
    obligors = np.ceil(size * random.uniform(0.3, 1, (4, 3)) * [1, 0.3, 0.01])
    pds = random.uniform(0.3, 1, (4, 3)) * [0.001, 0.02, 0.7]
    return TotalLaw(np.array([2001, 2002, 2005, 2006]), obligors, pds, rho, theta)


@pytest.mark.parametrize(
    ("size", "rho", "theta"),
    [(30, 0.12, 0.3), (2000, 0.24, 0.9), (10**6, 0.12, 0), (10**6, 0.001, 0.5), (500, 0, 0.5)],
)
def test_the_law_of_the_total_against_simulation(size, rho, theta):
    law = uneven(size, rho, theta)
    totals = simulated(law).sum(axis=(1, 2))
    for total in np.quantile(totals, [0.05, 0.5, 0.95, 0.999]).astype(int):
        truth = (totals >= total).mean()
        error = (truth * (1 - truth) / DRAWS) ** 0.5
        assert law.at_least(total) == pytest.approx(truth, abs=4 * error + 1e-5)


@pytest.mark.parametrize(("defaults", "pd"), [(1, 1e-4), (30, 0.003), (400, 0.03), (9, 0.03)])
def test_the_law_of_one_pd_is_that_of_the_prudent_bounds(defaults, pd):
    obligors = np.array([800.0, 1000, 1500, 900, 700])
    at_most = Pool(obligors, np.full(5, 0.6), 0.18, "binomial").probability(defaults - 1, 2)
    law = TotalLaw(np.arange(5), obligors[:, None], np.full((5, 1), pd), 0.18, 0.6)
    assert law.at_least(defaults) == pytest.approx(1 - at_most(ndtri(pd)), abs=1e-5)


def test_the_law_of_one_year_is_the_backtests():
    random = np.random.default_rng(0)
    for _ in range(40):
        obligors, pd = int(10 ** random.uniform(0, 6)), 10 ** random.uniform(-4, -0.1)
        defaults = min(random.poisson(obligors * pd * random.lognormal()), obligors)
        rho = random.choice([0, 0.001, 0.12, 0.3])
        law = TotalLaw(np.zeros(1, int), np.array([[obligors]]), np.array([[pd]]), rho, 0.3)
        truth = statistics.one_factor_test(obligors, defaults, pd, rho)
        assert law.at_least(defaults) == pytest.approx(truth, abs=1e-5)


def test_a_law_too_sharp_to_compute_gives_no_number():
    with pytest.raises(Unresolved):
        uneven(2000, 0.3, 1 - 1e-9).at_least(50)


@pytest.mark.parametrize("size", [10, 300, 10**5])
def test_the_exact_test_detects_its_multiple_four_times_in_five(size):
    law = uneven(size, 0.12, 0.3)
    law = TotalLaw(law.years, law.obligors, law.pds / 10, 0.12, 0.3)
    most = np.quantile(simulated(law).sum(axis=(1, 2)), 0.95, method="inverted_cdf")
    rejected = simulated(law, law.detectable(0.05, 0.8)).sum(axis=(1, 2)) > most
    assert rejected.mean() == pytest.approx(0.8, abs=0.01)


@pytest.mark.parametrize("portfolio", ["P113", "P355"])
def test_the_search_ends_where_the_critical_total_is_on_a_border(portfolio):
    rows = Simulation(500, 20, 21).frame().query("portfolio == @portfolio")
    obligors, pds = (rows[name].to_numpy(float).reshape(20, 21) for name in ("obligors", "pd"))
    law = TotalLaw(np.arange(20), obligors, pds, 0.12, 0.3)
    most, _ = law._most_accepted(0.05)
    assert law.at_least(most + 1) == pytest.approx(0.05, abs=1e-3)


def test_the_multiples_of_the_jeffreys_tests_against_every_count():
    obligors, pds = (x.ravel() for x in np.meshgrid([1, 7, 400, 30_000], [1e-5, 0.004, 0.3, 0.97]))
    found = power.of_jeffreys(obligors, pds), power.of_too_high(obligors, pds)
    for n, pd, upwards, downwards in zip(obligors, pds, *found, strict=True):
        counts = np.arange(n + 1)
        p = stats.beta.cdf(pd, counts + 0.5, n - counts + 0.5)
        sides = [(upwards, (p < 0.05) & (counts > 0), np.inf), (downwards, p > 0.95, 0)]
        for multiple, rejected, powerless in sides:
            if rejected.any():
                assert stats.binom.pmf(counts, n, multiple * pd) @ rejected == pytest.approx(0.8)
            else:
                assert multiple == powerless


@pytest.mark.parametrize("size", [100, 3000])
def test_the_multiple_of_spiegelhalters_test_against_simulation(size):
    obligors, pds = size * np.array([[4, 3, 2, 1]]), np.array([[0.001, 0.004, 0.012, 0.04]])
    (multiple,) = power.of_spiegelhalter(obligors, pds)
    defaults = np.random.default_rng(0).binomial(obligors, multiple * pds, (20_000, 4))
    year, obligors, pds = np.broadcast_arrays(np.arange(20_000)[:, None], obligors, pds)
    z = statistics.spiegelhalter(*(x.ravel() for x in (year, obligors, defaults, pds)))
    assert (abs(z) > 1.96).mean() == pytest.approx(0.8, abs=0.04)


@pytest.mark.parametrize("years", [5, 20])
@pytest.mark.parametrize("size", [50, 5000])
def test_the_multiple_of_the_normal_test_is_within_a_tenth_of_the_simulated(size, years):
    obligors = np.tile([size * 1.0, size / 5], (years, 1))
    pds = np.outer(np.linspace(0.7, 1.3, years), [0.002, 0.03])
    law = TotalLaw(np.arange(years), obligors, pds, 0.12, 0.3)

    def rejected(multiple):
        excess = (simulated(law, multiple, 10_000) - obligors * pds).sum(axis=2)
        return (statistics.normal_test((excess / obligors.sum(axis=1)).T) > 1.645).mean()

    multiple = power.of_normal_test(law)
    assert rejected(multiple / 1.1) < 0.8 < rejected(multiple * 1.1)


def test_the_auc_against_single_obligors():
    obligors, defaults = np.array([50, 0, 30, 20, 9]), np.array([2, 0, 1, 4, 3])
    ranks = np.arange(5)
    bad, good = np.repeat(ranks, defaults), np.repeat(ranks, obligors - defaults)
    wins = (np.sign(bad[:, None] - good) + 1) / 2
    variance = sum(wins.mean(axis=a).var(ddof=1) / wins.shape[1 - a] for a in (0, 1))
    test = stats.mannwhitneyu(bad, good, use_continuity=False, alternative="greater")
    found = auc(obligors, defaults)
    assert found[:4] == pytest.approx((wins.mean(), variance, 1 - test.pvalue, test.pvalue))


def test_few_defaults_confirm_a_ranking_only_if_chance_would_rarely_place_them_so():
    obligors = np.array([500, 400, 100])
    assert auc(obligors, np.array([0, 0, 1])).p_better == pytest.approx(0.1)
    assert auc(obligors, np.array([0, 1, 1])).p_better == pytest.approx(0.1**2 + 2 * 0.4 * 0.1)
    assert auc(obligors, np.array([3, 0, 0])).p_worse == pytest.approx(0.5**3)


@pytest.mark.parametrize("size", [3, 200, 3000])
def test_the_order_against_a_convolution_of_hypergeometric_laws(size):
    random = np.random.default_rng(size)
    obligors = random.integers(0, size, (6, 4))
    defaults = random.binomial(obligors, random.uniform(0, 0.6, (6, 1)) * [0.01, 1, 1, 0.97])
    _, at_least, at_most = order_test(obligors, defaults)
    for g in range(3):
        law = np.ones(1)
        for n, d in zip(obligors[:, g : g + 2], defaults[:, g : g + 2].sum(axis=1), strict=True):
            if d:
                law = np.convolve(law, stats.hypergeom.pmf(np.arange(d + 1), n.sum(), n[0], d))
        found = defaults[:, g].sum()
        truth = law[found:].sum(), law[: found + 1].sum()
        assert (at_least[g], at_most[g]) == pytest.approx(truth, abs=1e-8)


def test_the_order_is_not_fooled_by_a_mix_that_moves_with_the_cycle():
    obligors, defaults = np.array([[100, 2000], [2000, 100]]), np.array([[0, 20], [100, 9]])
    pooled = order_test(obligors.sum(axis=0)[None], defaults.sum(axis=0)[None])[1]
    assert pooled < 0.001 < 0.9 < order_test(obligors, defaults)[1]


def test_the_stability_index_stays_finite_beside_empty_grades():
    now, then = np.array([60, 40, 0, 0]), np.array([50, 30, 20, 0])
    shares = np.array([60, 40, 0.5]) / 100.5, then[:3] / 100
    truth = stats.entropy(*shares) + stats.entropy(*shares[::-1])
    assert concentration.stability_index(now, then) == pytest.approx(truth)
