from functools import reduce

import numba
import numpy as np
import pytest
from numpy.random import SeedSequence
from scipy import integrate, stats
from scipy.special import log_ndtr

from pdgrid.numerics import total_defaults
from pdgrid.numerics.normal import log_tails
from pdgrid.numerics.sampling.bins import locate
from pdgrid.numerics.sampling.refit import Refit, share_effective
from pdgrid.numerics.sampling.sobol import NET_SIZE, sobol_slabs
from pdgrid.numerics.sampling.sums import Pooled, Scenarios, merge, tally
from pdgrid.numerics.sampling.tilted import draw_tilted


def test_the_table_is_exact_enough_for_a_million_obligors():
    x = np.concatenate([np.random.default_rng(1).uniform(-9, 9, 20_000), np.linspace(-90, 90, 721)])
    compiled = numba.njit(log_tails)
    found = np.array([compiled(value) for value in x])
    np.testing.assert_allclose(found, log_ndtr(np.column_stack([x, -x])), rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize("size", [1024, NET_SIZE])
def test_scrambled_points_are_still_a_net(size):
    points = np.hstack(list(sobol_slabs(SeedSequence(1), 30, size)))
    assert (np.sort((points * size).astype(int)) == np.arange(size)).all()
    side = int(np.sqrt(size))
    assert (np.histogram2d(*points[:2], side, [[0, 1], [0, 1]])[0] == 1).all()


def test_a_point_is_uniform_and_independent_over_streams():
    points = np.array([next(sobol_slabs(SeedSequence(s), 2, 4))[:, 3] for s in range(3000)])
    assert min(stats.kstest(column, "uniform").pvalue for column in points.T) > 1e-3
    assert abs(np.corrcoef(points.T)[0, 1]) < 4 / np.sqrt(3000)


@pytest.mark.parametrize("seed", range(5))
def test_merged_sums_equal_plain_numpy(seed):
    random = np.random.default_rng(seed)
    values, log_weight = random.random((4, 2, 900)), random.normal(-2000, 1, (4, 900))
    log_weight[0, :300] = -np.inf
    edges, centres = np.tile(np.linspace(0.1, 0.9, 8), (2, 1)), np.array([0.5, 0.2])

    def chunk(run, start):
        own = np.ascontiguousarray(values[run, :, start : start + 300])
        return tally(
            Scenarios(log_weight[run, start : start + 300], own, locate(edges, own)), centres, 7
        )

    runs = [reduce(merge, [chunk(run, start) for start in (0, 300, 600)]) for run in range(4)]
    pooled, weight = Pooled(runs, centres), np.exp(log_weight + 2000)
    mean = np.einsum("rn,rqn->q", weight, values) / weight.sum()
    residuals = np.einsum("rn,rqn->rq", weight, values - mean[:, None]) / weight.sum()
    np.testing.assert_allclose(pooled.mean, mean)
    np.testing.assert_allclose(pooled.se, np.sqrt(4 / 3 * (residuals**2).sum(axis=0)))
    assert pooled.ess == pytest.approx(weight.sum() ** 2 / (weight**2).sum())
    assert pooled.log_evidence == pytest.approx(np.log(weight.mean()) - 2000)
    counted = np.histogram(values[1, 0].clip(0.1, 0.9), edges[0], weights=weight[1])[0]
    np.testing.assert_allclose(runs[1].histogram[0] * pooled.scale[1], counted / weight.sum())


def test_twins_share_the_weight_of_their_scenario():
    random = np.random.default_rng(1)
    values, others, log_weight = (
        random.random((3, 500)),
        random.random((2, 500)),
        random.random(500),
    )
    edges = np.tile(np.linspace(0, 1, 8), (3, 1))
    twins = others, locate(edges, others)
    sums = tally(Scenarios(log_weight, values, locate(edges, values), twins=twins), np.zeros(3), 7)
    weight = np.exp(log_weight - log_weight.max())
    both, halves = np.hstack([values, np.vstack([others, values[2:]])]), np.tile(weight / 2, 2)
    np.testing.assert_allclose(sums.moments, [both @ halves, both**2 @ halves])
    counted = [np.histogram(row, edges[0], weights=halves)[0] for row in both]
    np.testing.assert_allclose(sums.histogram, counted)
    assert (sums.size, sums.weight_squared) == (500, pytest.approx(weight @ weight))


@pytest.mark.parametrize("bins", [1, 2, 7, 128])
def test_a_value_is_located_as_numpy_does(bins):
    random = np.random.default_rng(1)
    edges = np.sort(random.normal(size=bins + 1))
    values = np.concatenate([edges, [-np.inf, np.inf], 2 * random.normal(size=300)])
    expected = np.searchsorted(edges[1:-1], values, side="right")
    assert (locate(edges[None], values[None])[0] == expected).all()


def test_a_refit_finds_a_shifted_and_stretched_target():
    random = np.random.default_rng(1)
    target = stats.multivariate_normal([1, 0, 0], [[1, 0.6, 0], [0.6, 0.5, 0], [0, 0, 1]])

    def log_weight(scores):
        return target.logpdf(scores.T) - stats.norm.logpdf(scores).sum(axis=0)

    pilot = random.normal(size=(3, 20_000))
    moved, log_ratio = Refit.of(pilot, log_weight(pilot)).apply(random.normal(size=(3, 20_000)))
    after = log_weight(moved) + log_ratio
    assert share_effective(after) > 0.8 > 0.3 > share_effective(log_weight(pilot))
    assert np.exp(after).mean() == pytest.approx(1, abs=0.015)


@pytest.mark.parametrize("obligors", [45.0, 100.0, 5000.0])
def test_the_two_ways_to_follow_a_cohort_agree(obligors, monkeypatch):
    pool = total_defaults.Pool(np.full(4, obligors), np.array([0, 0.5, 0.25, 0.5]), 0.3, "cohort")
    by_transform = pool.bound(41, 0.95)
    monkeypatch.setattr(total_defaults, "FEW_DEFAULTS", 50)
    assert by_transform == pytest.approx(pool.bound(41, 0.95), 2e-5)


@pytest.mark.parametrize(("centre", "sd"), [(0.3, 0.7), (-4.0, 0.5), (0.9, 1e-3)])
def test_tilted_draws_are_the_quantiles_of_the_product(centre, sd):
    nodes, log_factor = np.array([-9.0, -1, 0, 0.1, 1, 9]), np.array([-60.0, 0, -3, -30, 1, -7])
    levels = np.array([0.001, 0.2, 0.5, 0.9, 0.999])
    scores, at_draws, log_mass = draw_tilted(
        nodes, np.tile(log_factor, (5, 1)), np.full(5, centre), np.full(5, sd), levels
    )
    z = np.linspace(-10, 10, 400_001)
    density = stats.norm.pdf(z) * np.exp(np.interp(centre + sd * z, nodes, log_factor))
    cdf = integrate.cumulative_trapezoid(density, z, initial=0)
    np.testing.assert_allclose(np.interp(scores, z, cdf / cdf[-1]), levels, rtol=1e-5)
    np.testing.assert_allclose(at_draws, np.interp(centre + sd * scores, nodes, log_factor))
    np.testing.assert_allclose(log_mass, np.log(cdf[-1]), atol=1e-6)


@pytest.mark.parametrize("heavy", [0, 1, 4])
def test_a_refits_density_is_that_of_its_map(heavy):
    random = np.random.default_rng(1)
    axes = np.linalg.qr(random.normal(size=(6, 2)))[0]
    refit, scores = Refit(random.normal(size=6), axes, np.array([0.7, 1.4]), heavy), np.arange(6.0)
    moved, log_ratio = refit.apply(scores[:, None])
    ahead, behind = (refit.apply(scores[:, None] + step * np.eye(6))[0] for step in (1e-5, -1e-5))
    own = stats.norm.logpdf(scores).sum() - np.linalg.slogdet((ahead - behind) / 2e-5)[1]
    assert log_ratio[0] == pytest.approx(stats.norm.logpdf(moved).sum() - own, abs=1e-7)


def test_a_refit_mirrors_its_scores_and_leaves_further_rows_alone():
    random = np.random.default_rng(1)
    axes, scores = np.linalg.qr(random.normal(size=(4, 2)))[0], random.normal(size=(6, 5))
    refit, both = Refit(random.normal(size=4), axes, np.array([0.7, 1.4]), 3), [scores, -scores]
    moved, log_ratio = refit.apply(scores, mirrored=True)
    alone = refit.apply(np.hstack(both)[:4])
    np.testing.assert_allclose(moved, np.vstack([alone[0], np.hstack(both)[4:]]))
    np.testing.assert_allclose(log_ratio, alone[1])
