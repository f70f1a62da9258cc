import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pdgrid
from pdgrid.analysis.validation.total_law import TotalLaw
from tests.stores import COUNTS, GRADES, HOSTILE

EXAMPLE = pd.DataFrame(
    {
        "year": 2024,
        "grade": ["A", "BBB", "BB", "B"],
        "obligors": [400, 300, 200, 100],
        "defaults": [0, 1, 3, 6],
        "pd": [0.001, 0.004, 0.012, 0.04],
    }
)
"""The expected values of this example were computed apart from pdgrid, with SciPy."""


def record(frame, test):
    """The portfolio's record of the last year."""
    return frame[(frame["test"] == test) & frame["grade"].isna()].iloc[-1]


def close(*values):
    return pytest.approx(values, abs=5e-7)


def test_the_worked_example():
    earlier = EXAMPLE.assign(year=2023, obligors=[300, 300, 250, 150])
    frame = pdgrid.validate(pd.concat([earlier, EXAMPLE]), year=2024, initial_auc=0.9)
    jeffreys, too_high = (frame["p_value"][frame["test"] == t] for t in ("jeffreys", "too_high"))
    assert tuple(jeffreys) == close(0.629176, 0.506888, 0.315494, 0.152363, 0.229670)
    np.testing.assert_allclose(too_high, 1 - jeffreys)
    assert (record(frame, "auc")["statistic"],) == close(0.868687)
    assert record(frame, "auc")["variance"] == pytest.approx(0.001737365, abs=5e-10)
    assert tuple(record(frame, "auc_change")[["statistic", "p_value"]]) == close(0.751244, 0.226253)
    assert tuple(record(frame, "herfindahl")[["cv", "statistic"]]) == close(0.447214, 0.131517)
    assert (record(frame, "concentration_change")["p_value"],) == close(0.174559)


def test_the_worked_example_of_the_normal_test():
    table = {"year": range(2020, 2025), "obligors": 1000, "defaults": [2, 5, 3, 7, 4], "pd": 0.003}
    found = record(pdgrid.validate(pd.DataFrame(table)), "years_normal")
    assert (found["statistic"], found["p_value"]) == close(1.394972, 0.081512)


def test_pds_by_obligor():
    random = np.random.default_rng(0)
    pds = random.lognormal(-4, 1, 3000).clip(max=0.9)
    flags, year = random.binomial(1, pds), np.repeat([2020, 2021], 1500)
    tape = {"obligor_id": range(3000), "year": year, "pd": pds, "default_flag": flags}
    frame = pdgrid.validate(pd.DataFrame(tape), asset_correlation=0.05, time_correlation=0.5)
    unpooled = TotalLaw(np.arange(2), np.ones((2, 1500)), pds.reshape(2, -1), 0.05, 0.5)
    exact = record(frame, "years_one_factor")["p_value"]
    assert exact == pytest.approx(unpooled.at_least(flags.sum()), abs=1e-5)
    pds, flags = pds[1500:], flags[1500:]
    excess = ((flags - pds) ** 2 - pds * (1 - pds)).sum()
    z = excess / ((1 - 2 * pds) ** 2 * pds * (1 - pds)).sum() ** 0.5
    wins = stats.mannwhitneyu(pds[flags == 1], pds[flags == 0]).statistic
    assert record(frame, "spiegelhalter")["p_value"] == pytest.approx(2 * stats.norm.sf(abs(z)))
    assert record(frame, "auc")["statistic"] == pytest.approx(
        wins / flags.sum() / (1 - flags).sum()
    )
    assert record(frame, "order")["reason"] == "there is only one grade"


def test_the_order_is_confirmed_unclear_or_contradicted():
    table = EXAMPLE.assign(obligors=1000, defaults=[0, 30, 33, 5])
    frame = pdgrid.validate(table).query("test == 'order'")
    assert list(frame["light"]) == ["green", "grey", "red", "red"]
    fisher = stats.fisher_exact([[33, 967], [5, 995]], "greater").pvalue
    assert list(frame["p_value"][2:]) == pytest.approx([fisher, 3 * fisher])
    assert tuple(frame.iloc[2][["better_grade", "grade"]]) == ("BB", "B")


@pytest.mark.parametrize(
    ("table", "tests", "reason"),
    [
        (EXAMPLE, ["years_normal"], "only one year"),
        (EXAMPLE, ["auc_change", "concentration_change", "stability_index"], "no earlier"),
        (EXAMPLE.assign(defaults=0), ["auc", "auc_change", "order"], "no defaults"),
        (EXAMPLE[3:], ["herfindahl", "stability_index", "order", "auc"], "one "),
        (pd.concat([EXAMPLE, EXAMPLE.assign(year=2025)]), ["years_normal"], "same amount"),
        (
            pd.concat([EXAMPLE, EXAMPLE.assign(year=2025, obligors=0, defaults=0)]),
            ["jeffreys", "too_high", "spiegelhalter", "herfindahl", "stability_index"],
            "no obligors",
        ),
    ],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_an_undefined_test_says_why_and_has_no_light(cli, tmp_path, table, tests, reason):
    frame = pdgrid.validate(table)
    table.to_csv(tmp_path / "pds.csv", index=False)
    lines = cli("validate", tmp_path / "pds.csv").out.splitlines()
    for test in tests:
        assert reason in record(frame, test)["reason"]
        assert record(frame, test)[["p_value", "light", "detectable"]].isna().all()
        assert "not tested" in next(line for line in lines if line.startswith(f"{test} "))


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:.*had a warning")
def test_a_store_gets_the_backtests_p_values_and_labels(tree):
    frame, backtest = pdgrid.validate(tree), pdgrid.backtest(tree)
    keys = ["calibration", "confidence", "portfolio", "year", "grade"]
    both = frame.query("test == 'jeffreys' and tested == 'pd_final'").merge(backtest, on=keys)
    assert len(both) == (backtest["grade"] != "all").sum()
    np.testing.assert_allclose(both["p_value"], both["p_jeffreys"])
    assert list(both["light"].fillna("")) == list(both["traffic_light"].fillna(""))
    assert (both["sample_x"] == both["sample_y"]).all()
    failed = frame[(frame["calibration"] == "cap") & (frame["portfolio"] == HOSTILE)]
    assert failed["light"].isna().all()
    assert failed["reason"].str.startswith("failed: there are no defaults").all()
    assert len(frame.query("test == 'order' and level == 'portfolio'")) == 2


def test_a_store_has_its_estimates_tested_too(tree):
    frame = pdgrid.validate(tree, "filed", "banks", 2021, GRADES).query("test == 'jeffreys'")
    stored = pdgrid.tidy(tree, "filed", "banks", 2020)
    assert list(frame["tested"]) == ["pd_final"] * 3 + ["pd_estimate"] * 3
    np.testing.assert_allclose(frame["pd"], [*stored["pd_final"], *stored["pd"]])


def test_the_correlations_are_those_given_or_else_the_calibrations(tree):
    def used(calibration, **keys):
        found = record(pdgrid.validate(tree, calibration, "banks", **keys), "years_one_factor")
        return found["asset_correlation"], found["time_correlation"]

    assert used("curve") == (0.12, 0.3)
    assert used("long") == (0.18, 0.6)
    assert used("long", time_correlation=0) == (0.18, 0)


def test_each_grade_gets_the_exact_test_unless_that_is_turned_off():
    table = pd.concat([EXAMPLE, EXAMPLE.assign(year=2022, defaults=[1, 0, 9, 2])])
    frame = pdgrid.validate(table).query("test == 'years_one_factor'")
    alone = record(pdgrid.validate(table[table["grade"] == "BB"]), "years_one_factor")
    assert len(frame) == 5
    assert (pdgrid.validate(table, by_grade=False)["test"] == "years_one_factor").sum() == 1
    assert frame["p_value"].iloc[2] == pytest.approx(alone["p_value"])


def test_other_counts_are_compared_with_the_stores_first_year(tree):
    later = COUNTS.query("portfolio == 'banks' and year == 2021")
    later = later.assign(year=2022, obligors=[100, 300, 400])
    frame = pdgrid.validate(tree, "joint", "banks", data=later)
    assert set(frame["sample"].dropna()) == {"out-of-sample"}
    assert tuple(record(frame, "stability_index")[["initial_year", "light"]]) == (2019, "red")
    frame = pdgrid.validate(tree, "joint", "banks", data=later, initial_year=2020)
    assert record(frame, "auc_change")["initial_year"] == 2020


def test_some_grades_of_an_unnamed_portfolio_show_no_change_of_the_scale(tree):
    later = pd.DataFrame({"year": 2022, "grade": GRADES[1:], "obligors": 200, "defaults": [2, 9]})
    frame = pdgrid.validate(tree, "joint", "banks", data=later)
    assert set(frame["portfolio"]) == {"banks"}
    assert pd.isna(record(frame, "stability_index")["light"])
    assert "no rows for some grades" in record(frame, "auc_change")["reason"]


def test_small_pds_in_percent_get_a_warning():
    table = EXAMPLE.assign(obligors=500, defaults=0, pd=[0.01, 0.02, 0.03, 0.05])
    with pytest.warns(UserWarning, match="if they are in percent"):
        pdgrid.validate(table)


def test_the_records_as_csv(cli, tmp_path):
    EXAMPLE.to_csv(tmp_path / "pds.csv", index=False)
    found = pd.read_csv(io.StringIO(cli("validate", tmp_path / "pds.csv", "--format", "csv").out))
    np.testing.assert_allclose(found["p_value"], pdgrid.validate(EXAMPLE)["p_value"])


@pytest.mark.parametrize(
    ("table", "flags", "message"),
    [
        (EXAMPLE.assign(pd=[0.1, 0.4, 1.2, 4]), [], "looks like a percentage"),
        (EXAMPLE.assign(pd=[0.1, 0.2, 0.5, 0.9], defaults=0), [], "look like percentages"),
        (EXAMPLE.assign(pd=[0, 0.1, 0.1, 0.1]), [], "outside (0, 1)"),
        (EXAMPLE.drop(columns="pd"), [], "no column of PDs"),
        (EXAMPLE, ["--time-correlation", "30"], "did you mean 0.3"),
        (EXAMPLE, ["--initial-auc", "85"], "for 85% write 0.85"),
        (EXAMPLE, ["--initial-year", "2020"], "the nearest is 2024"),
        (EXAMPLE, ["--year", "2020"], "the nearest is 2024"),
        (EXAMPLE, ["--grade", "BBBB"], "did you mean 'BBB'"),
        (EXAMPLE, ["--data", "more.csv"], "--data is for a store"),
        (EXAMPLE, ["-o", "page.docx"], ".html"),
    ],
)
def test_bad_input(cli, tmp_path, table, flags, message):
    table.to_csv(tmp_path / "pds.csv", index=False)
    status, out, err = cli("validate", tmp_path / "pds.csv", *flags)
    assert (status, out) == (2, "")
    assert message in err
