import numpy as np
import pytest
from scipy import stats

from tests.cases import (
    FICTITIOUS,
    MOODYS,
    assert_within_errors,
    cell,
    cells,
    published,
    root_mean_square,
    series,
)

COUNTS = "binomial", "poisson", "cohort"


def assert_both_engines(data, truth, slack=5e-4, **keys):
    np.testing.assert_allclose(cell(data, "prudent", **keys).pd, truth, rtol=slack)
    assert_within_errors(cell(data, "prudent", engine="montecarlo", **keys), truth, slack)


def test_tasche_tables_1_and_2():
    for row in published("one-period").query("estimator == 'bound'").itertuples():
        assert_both_engines(
            ([row.obligors], [row.defaults]),
            row.recomputed_pct / 100,
            confidence=row.confidence_or_upper,
            asset_correlation=row.asset_correlation,
        )


@pytest.mark.slow
def test_tasche_appendices():
    table = published("multi-period")
    for row in table[table.estimator.str.match("poisson|binomial")].itertuples():
        counts, _, confidence = row.estimator.split("_")
        assert_both_engines(
            MOODYS if row.data == "moodys" else FICTITIOUS,
            row.recomputed_bp / 1e4,
            counts=counts,
            confidence=float(confidence),
            asset_correlation=row.asset_correlation,
            time_correlation=row.time_correlation,
        )


@pytest.mark.parametrize("case", ["none", "few"])
def test_pluto_and_tasches_example(case):
    rows = published("prudent").query("case == @case")
    obligors, defaults = (rows[name].to_numpy()[::3] for name in ("obligors", "defaults"))
    keys = {"confidence": [0.5, 0.9, 0.999]}

    def truth(column):
        return rows[column].to_numpy().reshape(3, 3) / 100

    assert_both_engines((obligors, defaults), truth("independent_pct"), **keys)
    keys["asset_correlation"] = 0.12
    assert_both_engines((obligors, defaults), truth("correlated_pct"), **keys)
    five_years = [obligors] * 5, [defaults, *[0 * defaults] * 4]
    keys |= {"counts": "cohort", "time_correlation": 0.3}
    assert_both_engines(five_years, truth("five_year_cohort_pct"), slack=2e-3, **keys)


def test_bounds_out_of_order_are_kept_and_said():
    result = cell(([100, 400, 300], [0, 7, 0]), "prudent", confidence=0.9)
    np.testing.assert_allclose(100 * result.pd, [1.467, 1.676, 0.765], atol=5e-4)
    np.testing.assert_array_equal(result.pd_final, result.pd[[0, 1, 1]])
    assert result.status == "warning"
    assert "out of order at G3" in result.reason


def test_no_default_among_50_000():
    assert cell(([50_000], [0]), "prudent", confidence=0.9).pd == pytest.approx(4.6051e-5, 2e-5)


@pytest.mark.parametrize("engine", ["quadrature", "montecarlo"])
@pytest.mark.parametrize("counts", COUNTS)
def test_the_bound_is_one_without_a_survivor(counts, engine):
    keys = {"counts": counts, "engine": engine, "asset_correlation": 0.2}
    assert cell(series([20, 5], [20, 5]), "prudent", **keys).pd == 1
    empty = cell(([50, 0], [1, 0]), "prudent", **keys)
    assert empty.pd[0] < empty.pd[1] == 1
    assert "no obligors in G2" in empty.reason


@pytest.mark.parametrize("counts", COUNTS)
@pytest.mark.parametrize(
    ("data", "years", "rho", "theta"),
    [
        (series([1521] * 4 + [1522], [80, 60, 120, 100, 43]), None, 0.12, 0.3),
        (series([10**6] * 3, [3000, 900, 5000]), [1990, 1991, 1995], 0.18, 0.99),
        (series([200] * 100, [0, 0, 0, 1] * 25), None, 0.18, 0.6),
        (series([500] * 4, [0, 30, 1, 0]), None, 0.9, 0),
        (series([500] * 4, [0, 3, 1, 0]), None, 0.9, 0.99),
    ],
)
def test_the_bound_leaves_the_right_chance_of_so_few_defaults(data, years, rho, theta, counts):
    """Against a plain simulation of the defaults themselves."""
    keys = {"asset_correlation": rho, "time_correlation": theta, "counts": counts}
    bound = cell(data, "prudent", years=years, confidence=0.9, **keys).pd[0]
    random, size = np.random.default_rng(1), 100_000
    gaps = np.diff(years or range(len(data[0])), prepend=-np.inf)
    factor, total = np.zeros(size), np.zeros(size, int)
    for obligors, carry in zip(data[0][:, 0], theta**gaps, strict=True):
        factor = carry * factor + np.sqrt(1 - carry**2) * random.normal(size=size)
        pd = stats.norm.cdf((stats.norm.ppf(bound) - np.sqrt(rho) * factor) / np.sqrt(1 - rho))
        exposed = data[0][0, 0] - total if counts == "cohort" else obligors
        total += (
            random.poisson(exposed * pd) if counts == "poisson" else random.binomial(exposed, pd)
        )
    assert (total <= data[1].sum()).mean() == pytest.approx(0.1, abs=4 * np.sqrt(0.09 / size))


@pytest.mark.parametrize("counts", ["poisson", "cohort"])
@pytest.mark.slow
def test_monte_carlo_errors_are_honest(counts):
    keys = {"asset_correlation": 0.18, "time_correlation": 0.6, "confidence": [0.5, 0.99]}
    exact = cell(FICTITIOUS, "prudent", counts=counts, **keys)
    results = cells(FICTITIOUS, range(50), "prudent", counts=counts, engine="montecarlo", **keys)
    assert 0.8 < root_mean_square([(r.pd - exact.pd) / r.pd_se for r in results]) < 1.4


def test_paths_from_the_prior_agree_with_a_larger_error():
    keys = {"asset_correlation": 0.18, "time_correlation": 0.6, "counts": "poisson"}
    keys |= {"engine": "montecarlo", "confidence": 0.9, "scenarios": 2**16, "runs": 32}
    plain = cell(FICTITIOUS, "prudent", proposal="prior", **keys)
    assert_within_errors(plain, 86.3877e-4, largest_error=0.01)
    assert plain.pd_se > 3 * cell(FICTITIOUS, "prudent", **keys).pd_se


def test_more_defaults_than_the_first_year_held_is_no_cohort():
    result = cell(series([3, 100], [0, 9]), "prudent", counts="cohort")
    assert result.status == "failed"
    assert "no cohort" in result.reason
