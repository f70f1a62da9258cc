"""Combinations of features that each gave a plausible wrong number."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pdgrid
from tests import ragged as book
from tests.laws.records import quietly

FIRMS = book.counts().query("portfolio == 'Firms'")


def holdout(grades):
    columns = {"obligors": [300, 200, 100], "defaults": [0, 1, 9]}
    return pd.DataFrame({"portfolio": "Firms", "year": 2012, "grade": grades} | columns)


@pytest.mark.parametrize(
    ("grades", "reading"),
    [(["AAA", "A", "B"], {}), (["prime", "A", "B"], {"grades": ["prime", "A", "BBB", "BB", "B"]})],
)
def test_a_grade_that_the_store_lacks_keeps_its_rank(ragged, grades, reading):
    data = holdout(grades)
    found = quietly(pdgrid.validate, ragged, "scaled", "Firms", data=data, reading=reading)
    ranks = [
        np.repeat([0, 1, 2], n) for n in (data["defaults"], data["obligors"] - data["defaults"])
    ]
    truth = stats.mannwhitneyu(*ranks).statistic / (len(ranks[0]) * len(ranks[1]))
    assert found.query("test == 'auc'")["statistic"].item() == pytest.approx(truth)


def test_a_grade_of_unknown_rank_is_not_ranked(ragged):
    data = holdout(["2", "A", "B"])
    with pytest.raises(pdgrid.InputError, match="rank of the grade '2' among A, BBB, BB, B"):
        quietly(pdgrid.validate, ragged, "scaled", "Firms", data=data)
    found = quietly(pdgrid.backtest, ragged, "scaled", "Firms", data=data)
    assert found.query("grade == '2'")["status"].item() == "absent"


def test_a_holdout_with_other_headers_keeps_the_cohort_month():
    ratings = book.history()
    ratings["date"] = ratings["date"].str.replace("12-31", "09-15")
    keys = {"cohort_month": 6, "history": "events"}
    own = ratings.rename(columns={"rating": "Note"}).query("date < '2020'")
    results = quietly(pdgrid.calibrate, own, "independent", columns={"grade": "Note"}, **keys)
    found = quietly(pdgrid.backtest, results, data=ratings).query("level == 'portfolio'")
    truth = quietly(pdgrid.check, ratings, **keys).groupby("year")["defaults"].sum()
    assert found.set_index("year")["defaults"].to_dict() == truth.to_dict()


def test_a_year_that_a_history_does_not_cover_comes_with_the_readers_advice(cli, tmp_path):
    ratings = book.history()
    ratings["date"] = ratings["date"].str.replace("2022-12-31", "2022-10-31")
    ratings.to_csv(file := tmp_path / "history.csv", index=False)
    book.run(book.job(file, ["bounds"], grades=None), store := tmp_path / "results.zarr")
    status, _, err = cli("validate", store, "--data", file, "--year", 2022)
    assert status == 2
    assert "observed_until" in err and "no test for the year 2022" in err


def test_grades_that_were_drawn_apart_give_a_portfolio_no_interval():
    keys = {"by_grade": True, "engine": "quadrature"}
    with pytest.warns(UserWarning, match="draws each grade apart"):
        *grades, whole = pdgrid.capital(pdgrid.calibrate(FIRMS, "long_run", **keys))[
            "risk_weight_q95"
        ]
    assert np.isfinite(grades).all() and np.isnan(whole)
    independent = pdgrid.calibrate(FIRMS, "long_run", asset_correlation=0, **keys)
    assert pdgrid.capital(independent)["risk_weight_q95"].notna().all()


def test_years_that_a_reference_has_seen_are_not_out_of_sample():
    reference = quietly(pdgrid.learn, FIRMS.query("year <= 2010"))
    keys = book.QUICK | {"window": "expanding", "reference": reference}
    for data, seen in ((FIRMS, "in-sample"), (FIRMS.assign(defaults=1), "partly in-sample")):
        results = quietly(pdgrid.calibrate, data, **keys)
        for command in (pdgrid.backtest, pdgrid.validate):
            found = quietly(command, results, year=[2010, 2011])
            found = found.query("test == 'jeffreys'") if "test" in found else found
            assert set(zip(found["year"], found["sample"], strict=True)) == {
                (2010, seen),
                (2011, "out-of-sample"),
            }


@pytest.mark.parametrize("command", [pdgrid.tidy, pdgrid.capital, pdgrid.write_report])
def test_a_dataset_that_was_edited_by_hand_is_refused(command, tmp_path):
    results = pdgrid.calibrate(FIRMS, "independent", window="all", floor=0.0005)
    results["pd_final"] = results["pd_final"] * 2
    file = [tmp_path / "report.html"] if command is pdgrid.write_report else []
    with pytest.raises(pdgrid.InputError, match="the Dataset was altered"):
        command(results, *file)


def stability_lights(obligors, later_mix):
    random, mix = np.random.default_rng(0), stats.binom.pmf(range(17), 16, 0.5) * 0.8 + 0.2 / 17
    tables = [
        pd.DataFrame(
            {"year": year, "grade": range(1, 18), "obligors": random.multinomial(obligors, p)}
        ).assign(portfolio=f"book {number}", defaults=0, pd=0.01)
        for number in range(200)
        for year, p in ((2020, mix), (2021, later_mix(mix)))
    ]
    found = quietly(pdgrid.validate, pd.concat(tables), year=2021, by_grade=False)
    return found.query("test == 'stability_index'")["light"]


@pytest.mark.slow
def test_the_stability_index_allows_for_the_size_of_the_book():
    flagged = (stability_lights(80, lambda mix: mix) != "green").sum()
    assert stats.binom.sf(flagged - 1, 200, 0.05) > 0.001
    assert (stability_lights(80, lambda mix: np.roll(mix, 3)) == "red").mean() > 0.9


def test_a_holdout_may_bring_a_grade_whose_label_shows_its_rank():
    results = pdgrid.calibrate(FIRMS, "independent")
    found = quietly(pdgrid.validate, results, data=holdout(["AAA", "A", "B"]))
    assert found.query("test == 'order'")["better_grade"].dropna().tolist() == ["AAA", "A"]
    with pytest.raises(pdgrid.InputError, match="'BBN' is not in"):
        pdgrid.validate(results, data=holdout(["A", "BBN", "B"]))
