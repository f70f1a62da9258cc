import numpy as np
import pytest
from scipy import stats
from scipy.special import logit

from pdgrid import InputError
from pdgrid.job import job_from_dict
from tests.cases import SP_2016, cell, quantile, series

EXACT = {"engine": "quadrature"}


@pytest.mark.parametrize(
    ("scale_to", "target"), [("pooled", 0.001), ("average", 0.005), (0.02, 0.02)]
)
def test_targets(scale_to, target):
    result = cell(series([100, 900], [1, 0]), scale_to=scale_to, **EXACT)
    assert (result.scale_target, result.pd_final[0]) == pytest.approx((target, target), 1e-12)


def test_each_step_is_stored_in_order():
    result = cell(([200], [2]), scale_to=0.02, margin=0.85, floor=0.0003, **EXACT)
    posterior = stats.beta(2.5, 198.5)
    assert result.pd_margin == pytest.approx(posterior.ppf(0.85) - posterior.mean(), 1e-4)
    assert result.pd_final == result.pd_with_margin == result.pd_scaled + result.pd_margin
    between = cell(([200], [2]), margin=0.8333, **EXACT)
    assert between.pd_final == pytest.approx(posterior.ppf(0.8333), 1e-4)
    assert cell(([200], [2]), margin=0.3, **EXACT).pd_margin == 0
    assert cell(([200], [2]), floor=0.03, **EXACT).pd_final == 0.03


def test_a_logit_shift_moves_all_grades_alike():
    result = cell(SP_2016, scale_to=0.4, scale_by="logit", **EXACT)
    assert np.ptp(logit(result.pd_final) - logit(result.pd)) < 1e-9
    assert 'scale_by = "logit"' in cell(SP_2016, scale_to=0.4, **EXACT).reason


def test_scaling_upward_only():
    result = cell(SP_2016, scale_to=0.001, scale_up_only=True, **EXACT)
    np.testing.assert_array_equal(result.pd_final, result.pd)
    none = [100, 100], [0, 0]
    assert "every PD zero" in cell(none, scale_to="pooled", **EXACT).reason
    assert cell(none, scale_to="pooled", scale_up_only=True, **EXACT).status == "ok"


def test_bounds_scale_to_the_portfolios_own_at_each_level():
    obligors = [100, 400, 300]
    result = cell((obligors, [0, 2, 1]), "prudent", confidence=[0.5, 0.9], scale_to="bound")
    own = stats.beta.ppf([0.5, 0.9], 4, 797)
    np.testing.assert_allclose(np.average(result.pd_final, axis=0, weights=obligors), own, 1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_final_pds_hit_their_target_and_are_ordered_probabilities(seed):
    random = np.random.default_rng(seed)
    obligors = random.integers(5, 2000, (2, random.integers(2, 7)))
    defaults = random.binomial(obligors, 10 ** random.uniform(-3, -0.5, obligors.shape[1]))
    method, keys = [
        ("ordered", {"margin": random.uniform(0.5, 0.999)}),
        ("long_run", {"by_grade": True, "margin": 0.9}),
        ("prudent", {}),
        ("qmm", {"accuracy_ratio": 0.01}),
    ][seed % 4]
    by = str(random.choice(["factor", "logit"]))
    target = 10 ** random.uniform(-4, -0.1 if by == "logit" else -3)
    keys |= {"scale_to": target, "scale_by": by, "floor": 10 ** random.uniform(-5, -2)}
    result = cell((obligors, defaults), method, **keys, **EXACT)
    assert np.average(result.pd_scaled, weights=obligors.sum(axis=0)) == pytest.approx(target, 1e-9)
    assert (np.diff(result.pd_final) >= 0).all()
    assert keys["floor"] <= result.pd_final[0] <= result.pd_final[-1] <= 1


def test_the_adjustments_can_start_from_the_median():
    posterior = stats.beta(0.5, 200.5)
    result = cell(([200], [0]), estimate="median", margin=0.75, **EXACT)
    assert result.pd == pytest.approx(posterior.mean(), 1e-4)
    assert result.pd_estimate == pytest.approx(posterior.median(), 1e-4)
    assert result.pd_final == pytest.approx(posterior.ppf(0.75), 1e-4)
    assert cell(([200], [0]), **EXACT).pd_estimate == result.pd


def test_the_margin_is_the_sum_of_three_categories():
    posterior, margin = stats.beta(2.5, 198.5), {"a": 0.05, "b": 0.1, "confidence": 0.8}
    result = cell(([200], [2]), scale_to=0.02, margin=margin, **EXACT)
    c = 0.02 * (posterior.ppf(0.8) / posterior.median() - 1)
    parts = [result.pd_margin_a[0], result.pd_margin_b[0], result.pd_margin_c[0]]
    assert parts == pytest.approx([0.001, 0.002, c], 1e-4)
    assert result.pd_final == pytest.approx(0.02 + sum(parts), 1e-12)
    assert "ignores the cycle" in result.reason
    assert cell(series([200] * 3, [0, 1, 1]), "long_run", margin=margin, **EXACT).status == "ok"


def test_a_margin_by_portfolio_raises_all_grades_alike():
    result = cell(SP_2016, margin={"by": "portfolio"})
    upper, median = (quantile(result, p, "portfolio_pd_quantile") for p in (0.75, 0.5))
    np.testing.assert_allclose(result.pd_final / result.pd, upper / median, 1e-12)


def test_the_latest_mix_weighs_the_curve():
    counts = [[900, 100], [100, 300]], [[0, 2], [0, 9]]
    result = cell(counts, scale_to=0.01, scale_mix="latest", **EXACT)
    assert np.average(result.pd_final, weights=[100, 300]) == pytest.approx(0.01, 1e-12)
    gone = [[900, 100], [0, 0]], [[0, 2], [0, 0]]
    assert "needs obligors in 1" in cell(gone, scale_to=0.01, scale_mix="latest", **EXACT).reason


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"margin": 0.6}, "the margin adds nothing in G1,"),
        ({"margin": 0.1}, "write margin = {a = 0.1}"),
        ({"margin": {"a": 1}}, "for 1% write 0.01"),
        ({"floor": 0.05}, "for 0.05% write 0.0005"),
    ],
)
def test_likely_slips_are_warnings(keys, warning):
    result = cell(([200], [0]), **keys, **EXACT)
    assert (result.status, warning in result.reason) == ("warning", True)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"margin": {"a": -0.1}}, r"c.margin.a: expected a share .* such as 0.1 for 10%"),
        ({"margin": {"b": 10}}, "c.margin.b: .* for 10% write 0.1"),
        ({"margin": {"confidence": 0.5}}, "c.margin.confidence: expected a level above 0.5"),
        ({"margin": {"confidense": 0.9}}, "did you mean 'confidence'"),
        ({"margin": -0.1}, "c.margin: expected a level .* or a table"),
        ({"margin": {"by": "portfolio"}, **EXACT}, "margin.by: the portfolio's posterior"),
        ({"scale_mix": "latest"}, "scale_mix needs scale_to"),
        ({"method": "prudent", "estimate": "median"}, "needs a posterior"),
    ],
)
def test_bad_adjustments_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        cell(SP_2016, **keys)


def test_a_released_job_records_no_new_key():
    job = job_from_dict({"calibration": {"c": {}, "d": {"estimate": "median"}}}, "test").resolved()
    assert not {"estimate", "scale_mix"} & job["calibration"]["c"].keys()
    assert job["calibration"]["d"]["estimate"] == "median"
