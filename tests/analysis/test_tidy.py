import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pdgrid
from tests.stores import COUNTS, GRADES, HOSTILE, array


def test_records_equal_the_store_for_every_method(tree):
    frame = pdgrid.tidy(tree)
    assert list(frame["calibration"].unique()) == list(tree.attrs["job"]["calibration"])
    for name, records in frame[frame["pd"].notna()].groupby("calibration"):
        group = tree[name].to_dataset()[["pd", "pd_final", "defaults", "pd_quantile"]].load()
        assert len(records) == group["pd"].count()
        for row in records.to_dict("records"):
            keys = {"portfolio", "year", "grade", "confidence"} & set(group.dims)
            stored = group.sel({key: row[key] for key in keys}).sel(probability=0.95)
            np.testing.assert_array_equal(
                [row[column] for column in ("pd", "pd_final", "defaults", "pd_q95")],
                [stored[column] for column in ("pd", "pd_final", "defaults", "pd_quantile")],
            )


def test_each_portfolio_keeps_its_own_grade_order():
    counts = pd.DataFrame(
        {"portfolio": list("aabb"), "grade": list("xyxy"), "obligors": 50, "defaults": 1}
    )
    results = pdgrid.calibrate(counts, grades={"a": ["x", "y"], "b": ["y", "x"]})
    frame = pdgrid.tidy(results)
    assert list(frame["grade"]) == list("xyyx")
    assert frame.groupby("portfolio")["pd"].is_monotonic_increasing.all()


def test_a_path_a_tree_a_group_and_a_dataset_agree(store):
    tree, wanted = pdgrid.open_results(store), pdgrid.tidy(store, "alone")
    pd.testing.assert_frame_equal(pdgrid.tidy(tree, "alone"), wanted)
    pd.testing.assert_frame_equal(pdgrid.tidy(tree["alone"]), wanted)
    results = pdgrid.calibrate(COUNTS, "independent", grades=GRADES)
    pd.testing.assert_frame_equal(pdgrid.tidy(results).assign(calibration="alone"), wanted)
    with pytest.raises(pdgrid.InputError, match="whole result"):
        pdgrid.tidy(results.sel(year=2020))


@pytest.mark.parametrize(("grade", "obligors", "defaults"), [("top", 400, 0), ("10", 100, 5)])
def test_a_marginal_is_its_beta_distribution_at_any_point(tree, grade, obligors, defaults):
    marginal = pdgrid.marginal(tree, "alone", "banks", 2021, grade)
    truth = stats.beta(defaults + 0.5, obligors - defaults + 0.5)
    levels = np.array([0.00011, 0.0005, 0.0123, 0.33, 0.75, 0.987, 0.9997])
    pds = truth.ppf(levels)
    np.testing.assert_allclose(marginal.quantile(levels), pds, rtol=1e-3)
    np.testing.assert_allclose(marginal.cdf(pds), levels, atol=1e-4)
    # The stored density is a secant, which near the pole at 0 is 2% too low.
    np.testing.assert_allclose(marginal.density(pds[2:]), truth.pdf(pds[2:]), rtol=0.02)
    assert marginal.cdf([0, 0.9, 1]).tolist() == [0, 1, 1]
    assert np.isnan(marginal.density(0.9))
    with pytest.raises(pdgrid.InputError, match="as far as a stored marginal reaches"):
        marginal.quantile(0.99999)


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        (("curve", None, 2021, "top"), "more than one portfolio"),
        (("curve", "banks", 2021), "choose a grade"),
        (("cap", "banks", 2021, "top"), "cap has no posterior"),
        (("noise", "banks", 2021, "top"), "weights collapsed"),
        (("curve", HOSTILE, 2019), "no result"),
    ],
)
def test_a_marginal_is_never_guessed(tree, choice, message):
    with pytest.raises(pdgrid.InputError, match=message):
        pdgrid.marginal(tree, *choice)


def test_a_collapsed_cell_has_no_estimate(tree):
    frame = pdgrid.tidy(tree, "noise")
    assert frame["reason"].str.startswith("weights collapsed").all()
    assert frame.filter(regex="^pd(?!_collapsed)").isna().all(axis=None)
    assert frame[["pd_collapsed", "ess"]].notna().all(axis=None)


def test_a_pending_cell_shows_none_of_its_values(spare):
    tree = pdgrid.open_results(spare).load()
    tree["curve"]["status"].values[1, 2] = "pending"
    frame = pdgrid.tidy(tree, portfolio="banks", year=2021)
    assert list(frame["grade"]) == GRADES
    assert set(frame["status"]) == {"pending"}
    assert frame.select_dtypes("number").drop(columns="year").isna().all(axis=None)


def test_an_altered_value_is_never_shown(spare):
    array(spare, "curve/pd_final")[1, 2, 0] = 0.001
    with pytest.raises(pdgrid.InputError, match="banks, 2021 does not match its checksum"):
        pdgrid.tidy(spare)
    assert len(pdgrid.tidy(spare, year=2020)) == 6
