"""The recursions over the years, against the same normal law in dense matrices."""

import numpy as np
import pytest
from scipy import stats

from pdgrid.models.cycle.link import YearlyIndex
from pdgrid.models.cycle.normal_offsets import FLAT, NormalOffsets, OffsetPrior
from pdgrid.models.cycle.normal_paths import weigh_laws
from pdgrid.models.cycle.paths import SiteGrid, draw_paths

RHO, THETA = 0.2, 0.6
WINDOWS = {"one": [0], "gaps": [0, 1, 3, 4, 8], "long": range(30)}


def case(window):
    """The years' gaps, their sites, an index, and the correlations of the AR(1) path."""
    random, times = np.random.default_rng(1), np.array(WINDOWS[window], float)
    ranges = (1, 40), (-6, 6), (-0.4, 0.4), (0.2, 1)
    sites = np.concatenate([*(random.uniform(*ends, len(times)) for ends in ranges), [0, 0]])
    index = YearlyIndex(random.normal(size=len(times)), random.random(len(times)))
    return np.diff(times, prepend=0), sites, index, THETA ** abs(times[:, None] - times)


@pytest.mark.parametrize("link", [None, 0.9])
@pytest.mark.parametrize("window", WINDOWS)
def test_a_paths_weight_is_its_prior_over_the_density_of_its_map(window, link):
    gaps, sites, index, correlations = case(window)
    years, size = len(gaps), 2 * len(gaps) + 1
    grid = SiteGrid(np.zeros(1), np.zeros(1), sites[None, None], gaps, np.full(years, 0.8))
    steps = 1e-5 * np.hstack([np.zeros((years, 1)), np.eye(years), -np.eye(years)])
    scores = np.random.default_rng(2).normal(size=(years, 1)) + steps
    law = link and index.law(np.full(size, link))
    paths, log_ratio = draw_paths(grid, np.full(size, RHO), np.full(size, THETA), scores, None, law)
    mean, scale = (part[:, 0] for part in law or index.law(np.zeros(1)))
    prior = stats.multivariate_normal(mean, correlations * np.outer(scale, scale))
    slopes = (paths[:, 1 : years + 1] - paths[:, years + 1 :]) / 2e-5
    density = stats.norm.logpdf(scores[:, 0]).sum() - np.linalg.slogdet(slopes)[1]
    assert log_ratio[0] == pytest.approx(prior.logpdf(paths[:, 0]) - density, abs=1e-6)


@pytest.mark.parametrize("window", WINDOWS)
def test_a_law_is_weighed_by_its_normal_integral(window):
    gaps, sites, index, correlations = case(window)
    years, sigma = len(gaps), np.sqrt(RHO / (1 - RHO))
    precision, pull = sites[:years], sites[years : 2 * years]
    shares = precision / precision.sum()
    curvature, pull = np.diag(precision) - np.outer(precision, shares), pull - shares * pull.sum()

    def dense(law):
        mean, prior = sigma * law.mean[:, 0], sigma**2 * correlations * law.scale * law.scale.T
        system, rest = np.eye(years) + prior @ curvature, pull - curvature @ mean
        covariance = np.linalg.solve(system, prior)
        log_mass = (pull + rest) @ mean + rest @ covariance @ rest - np.linalg.slogdet(system)[1]
        return log_mass / 2, shares @ (mean + covariance @ rest), shares @ covariance @ shares

    links = np.array([-0.7, 0, 0.95])
    pairs = np.full(3, RHO), np.full(3, THETA)
    found = weigh_laws(np.tile(sites[:, None], 3), gaps, *pairs, index.law(links))
    expected = [dense(index.law(link)) for link in links[:, None]]
    np.testing.assert_allclose(np.transpose(found), expected, atol=1e-9)


@pytest.mark.parametrize("strength", [1e-12, 1, 1e5])
@pytest.mark.parametrize(
    "pairs", [[(RHO, THETA)], [(0, 0), (0.95, 0.9999), (RHO, -0.5)]], ids=["one", "extremes"]
)
@pytest.mark.parametrize("window", WINDOWS)
def test_the_offsets_of_each_pair_have_the_moments_of_its_dense_law(window, pairs, strength):
    gaps, sites, index, _ = case(window)
    years, lags = len(gaps), abs(gaps.cumsum()[:, None] - gaps.cumsum())
    precision, pull = strength * sites[:years], strength * sites[years : 2 * years]
    law, shares = index.law(np.array([0.7])), precision / precision.sum()
    prior = OffsetPrior.of(gaps, *np.array(pairs, float).T, law)
    normal = NormalOffsets(prior, *(np.tile(x, (len(pairs), 1)) for x in (precision, pull)))

    for row, (rho, theta) in enumerate(pairs):
        factor = rho / (1 - rho) * theta**lags * law.scale * law.scale.T
        expected = np.sqrt(rho / (1 - rho)) * law.mean[:, 0]
        # A site is an observation of its year's offset, with noise.
        seen, given_m = pull / precision - expected, factor + np.diag(1 / precision)
        gain = np.linalg.solve(given_m + FLAT, factor + FLAT).T
        covariance = gain / precision
        # Beside m's variance, a sharp site's would be lost in rounding. So m is added afterwards.
        weights = np.linalg.solve(given_m, np.ones(years))
        m_pull, m_precision = weights @ seen, weights.sum() + 1 / FLAT
        squares = seen @ np.linalg.solve(given_m, seen) - m_pull**2 / m_precision
        log_volume = np.linalg.slogdet(given_m * precision)[1] + np.log(FLAT * m_precision)
        evidence = (pull @ (pull / precision) - squares - log_volume) / 2
        np.testing.assert_allclose(normal.mean[row], expected + gain @ seen, atol=1e-6)
        np.testing.assert_allclose(normal.variance()[row], covariance.diagonal(), rtol=1e-6)
        np.testing.assert_allclose(normal.with_weighted_mean()[row], covariance @ shares, rtol=1e-6)
        assert normal.log_evidence()[row] == pytest.approx(evidence, rel=1e-7, abs=1e-7)

        # With a flat m, only the differences between the years are observed.
        apart = np.diff(np.eye(years), axis=0)
        slope = np.linalg.solve(apart @ given_m @ apart.T, apart @ factor @ shares) @ apart
        shift = shares @ expected + slope @ seen, (shares - slope) @ factor @ shares
        np.testing.assert_allclose(normal.shift()[row], shift, atol=1e-6)
