"""Joseph's Tables 3 and 6, in percent, from AAA to CC."""

import numpy as np
import pytest

from pdgrid.numerics.ranking import accuracy_ratio
from tests.cases import (
    SP_2016,
    SP_2017,
    assert_within_errors,
    cell,
    cells,
    quantile,
    root_mean_square,
)

YEARS = {2016: SP_2016, 2017: SP_2017}
TABLE_3 = {
    2016: [0.05, 0.09, 0.13, 0.22, 3.00, 3.48, 10.77, 15.64],
    2017: [0.04, 0.08, 0.11, 0.16, 0.27, 0.57, 8.47, 18.87],
}
MANY_DRAWS = {
    2016: [0.054, 0.094, 0.139, 0.238, 2.949, 3.531, 10.627, 16.004],
    2017: [0.052, 0.085, 0.115, 0.163, 0.276, 0.571, 8.376, 18.666],
}


@pytest.mark.parametrize("year", YEARS)
def test_table_3(year):
    """The paper does not say when its sweeps stop, so the print is met within 10% or 0.015."""
    limit, result = (
        cell(YEARS[year], "pairwise", engine="quadrature"),
        cell(YEARS[year], "pairwise", runs=48),
    )
    np.testing.assert_allclose(100 * limit.pd, MANY_DRAWS[year], atol=6e-4)
    assert limit.sweeps == 3
    assert_within_errors(result, limit.pd, slack=1e-4)
    printed = np.array(TABLE_3[year])
    assert (abs(100 * result.pd - printed) <= np.maximum(0.1 * printed, 0.015)).all()
    np.testing.assert_allclose(
        result.beta_alpha / (result.beta_alpha + result.beta_beta), result.pd
    )
    noise = result.pd_run_q95 - result.pd_run_q05
    assert (noise > 0).all()
    assert (10 * noise < quantile(result, 0.95) - quantile(result, 0.05)).all()


def test_filtering_as_joseph_does_agrees_with_the_limit():
    counts = [200, 150, 100], [2, 1, 4]
    result = cell(counts, "pairwise", proposal="prior", runs=32, scenarios=32 * 20_000)
    assert_within_errors(result, cell(counts, "pairwise", engine="quadrature").pd)


def test_pairwise_errors_are_honest():
    counts = [200, 150, 100], [2, 1, 4]
    exact = cell(counts, "pairwise", engine="quadrature")
    results = cells(counts, range(30), "pairwise")
    assert 0.8 < root_mean_square([(r.pd - exact.pd) / r.pd_se for r in results]) < 1.4


def test_a_pair_that_is_never_drawn_in_order():
    counts = [10**5, 10**5], [3000, 1000]
    np.testing.assert_allclose(cell(counts, "pairwise").pd, 0.02, rtol=0.002)
    filtered = cell(counts, "pairwise", proposal="prior", scenarios=2**16)
    assert filtered.status == "failed"
    assert "grades G1 and G2: only 0 of 4,096 draws" in filtered.reason
    assert "after 2 sweeps" in cell(SP_2016, "pairwise", max_sweeps=2).reason


@pytest.mark.parametrize(
    ("year", "printed"),
    [
        (2016, [1.17, 1.17, 1.20, 1.43, 2.27, 2.33, 6.42, 6.42]),
        (2017, [0.28, 0.28, 0.28, 0.32, 0.46, 0.66, 3.76, 8.16]),
    ],
)
def test_table_6_pluto_tasche(year, printed):
    result = cell(YEARS[year], "prudent", scale_to="pooled")
    np.testing.assert_allclose(100 * result.pd_final, printed, atol=0.01)


def test_table_6_cap():
    """For 2017 the print, 11.13 and 33.96, needs k = 23.31, which is not the least-squares fit."""
    result = cell(SP_2016, "cap")
    assert result.cap_k == pytest.approx(3.84124, abs=1e-5)
    printed = [0.26, 0.26, 0.28, 0.52, 1.67, 4.29, 9.44, 11.67]
    np.testing.assert_allclose(100 * result.pd, printed, atol=0.005)
    result = cell(SP_2017, "cap")
    assert result.cap_k == pytest.approx(22.526, abs=1e-3)
    np.testing.assert_allclose(100 * result.pd, [0] * 6 + [11.20, 32.92], atol=0.005)


@pytest.mark.parametrize(
    ("year", "fit", "rate", "printed"),
    [
        (
            2016,
            (0.550071, -4.46125, -1.18921),
            0.0208,
            [0.03, 0.09, 0.27, 0.71, 1.63, 3.68, 9.82, 24.89],
        ),
        (2017, (0.808022, -6.93488, -2.18296), 0.0066, [0, 0, 0, 0.03, 0.10, 0.52, 6.56, 38.43]),
    ],
)
def test_table_6_qmm(year, fit, rate, printed):
    """He scales to the rounded default rates; then only CC misses, by 0.016 points."""
    result = cell(YEARS[year], "qmm", scale_to=rate)
    found = result.accuracy_ratio, result.qmm_intercept, result.qmm_slope
    np.testing.assert_allclose(found, fit, atol=1e-5)
    assert (abs(100 * result.pd_final - printed) <= [0.0051] * 7 + [0.017]).all()


@pytest.mark.parametrize("method", ["cap", "qmm"])
def test_given_targets_are_met_even_without_defaults(method):
    obligors = np.array(SP_2016[0])
    result = cell((obligors, 0 * obligors), method, accuracy_ratio=0.6, central_tendency=0.01)
    assert np.average(result.pd, weights=obligors) == pytest.approx(0.01, 1e-9)
    bad, good = obligors * result.pd, obligors * (1 - result.pd)
    ranked = np.sign(np.subtract.outer(np.arange(8), np.arange(8)))
    assert bad @ ranked @ good / (bad.sum() * good.sum()) == pytest.approx(0.6, 1e-9)
    defaults = result.pd * obligors
    assert accuracy_ratio(defaults, obligors - defaults) == pytest.approx(0.6, 1e-9)


@pytest.mark.parametrize(
    ("method", "counts", "keys", "reason"),
    [
        ("cap", ([50, 50], [0, 0]), {}, "no defaults"),
        ("qmm", ([50, 50], [0, 0]), {"central_tendency": 0.01}, "give accuracy_ratio"),
        ("qmm", ([50, 50], [1, 2]), {"accuracy_ratio": 0.9}, "cannot be reached"),
        ("cap", ([50, 50], [1, 2]), {"accuracy_ratio": 0.9}, "cannot be reached"),
        ("cap", ([90, 9, 1], [0] * 3), {"accuracy_ratio": 0.6, "central_tendency": 0.4}, "steep"),
        ("cap", ([50, 50], [0, 3]), {}, "all defaults are in the worst grade"),
        ("cap", ([50, 50], [5, 1]), {}, "do not rise"),
        ("qmm", ([50, 50], [5, 1]), {}, "negative"),
        ("qmm", ([50], [5]), {}, "two grades"),
    ],
)
def test_a_curve_that_cannot_be_fitted_fails_with_the_reason(method, counts, keys, reason):
    result = cell(counts, method, **keys)
    assert result.status == "failed"
    assert reason in result.reason
