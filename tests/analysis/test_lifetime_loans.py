"""Monthly steps, and the PDs of single loans."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import pdgrid
from pdgrid.analysis.lifetime.stored import within_years

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@cache
def results():
    counts = pd.DataFrame(
        [
            (p, y, g, 400, d * n)
            for n, p in enumerate("PQ", 1)
            for y in (2023, 2024)
            for g, d in (("1", 2), ("2", 30))
        ],
        columns=["portfolio", "year", "grade", "obligors", "defaults"],
    )
    matrix = pd.DataFrame({"from": ["1", "2"], "1": [0.9, 0.1], "2": [0.1, 0.9]})
    paths = pd.DataFrame(
        {"scenario": ["up", "down"], "year": 2025, "weight": [0.8, 0.2], "index": [-1, 2]}
    )
    keys = {"lifetime": {"years": 3, "migrations": matrix}, "macro_scenarios": paths}
    return pdgrid.calibrate(counts, "smooth", scenarios=2048, runs=4, **keys)


def looked_up(keys=(), **columns):
    loans = pd.DataFrame({"portfolio": "Q", "grade": 2} | columns)
    return pdgrid.lifetime(results(), loans=loans, **dict(keys))


def test_a_month_is_a_twelfth_root_of_survival_and_no_twelfth_of_the_pd():
    found = within_years(np.array([[0.3, 0.44]]), 0, np.array([0, 1, 12, 18, 24]))
    assert found == pytest.approx([0, 1 - 0.7 ** (1 / 12), 0.3, 1 - 0.7 * 0.8**0.5, 0.44])


def test_each_loan_gets_the_weighted_mean_of_its_portfolio_and_grade():
    months = pdgrid.lifetime(results(), months=True, scenario="weighted")
    loans = months[["portfolio", "grade", "month"]].sample(frac=1, random_state=0)
    found = pdgrid.lifetime(results(), loans=loans.rename(columns={"month": "Months left"}))
    means = months.set_index(["portfolio", "grade", "month"])["cumulative_mean"]
    assert found["pd_lifetime"].tolist() == means[pd.MultiIndex.from_frame(loans)].tolist()
    within_a_year = pd.MultiIndex.from_frame(loans.assign(month=loans["month"].clip(upper=12)))
    assert found["pd_12_months"].tolist() == means[within_a_year].tolist()


def test_scenarios_keep_their_own_weights():
    found = looked_up({"scenario": ["up", "down", "weighted"]}, remaining_months=[7, 30])
    expected = 0.8 * found["pd_lifetime_up"] + 0.2 * found["pd_lifetime_down"]
    assert found["pd_lifetime_weighted"].tolist() == pytest.approx(expected.tolist())
    assert (found["pd_lifetime_down"] > found["pd_lifetime_up"]).all()


def test_no_horizon_is_cut_short_by_rounding():
    found = looked_up(remaining_years=[0, 1, 1.04, 35 / 12, 2.99, 3])
    assert found["lifetime_months"].tolist() == [0, 12, 12.48, 35, 35.88, 36]
    assert (found["pd_lifetime"].diff()[1:] > 0).all()
    dates = looked_up(maturity_date=["2025-02-28", "15/01/2026", "2027-12-31", "Jun 2026"])
    assert dates["lifetime_months"].tolist() == pytest.approx([2, 12 + 15 / 31, 36, 18])
    later = looked_up({"as_of": "2025-03-15"}, maturity_date=pd.to_datetime(["2026-02-15"]))
    assert later["lifetime_months"].tolist() == [11]


def test_a_files_other_columns_stay_as_they_are(tmp_path):
    (file := tmp_path / "loans.csv").write_text(
        "Loans\nId;Segment;Rating;EAD;Rest\n007;P;1;1.000,50;12,5\n\n008;Q;2;;6\n", "cp1252"
    )
    found = pdgrid.lifetime(
        results(), loans=file, reading={"columns": {"remaining_months": "Rest"}}
    )
    assert found.iloc[:, :6].to_numpy().tolist() == [
        ["007", "P", "1", "1.000,50", "12,5", 12.5],
        ["008", "Q", "2", "", "6", 6],
    ]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"remaining_months": [1, 36.01]}, r"row 2: 36.01 months .* \{years = 4\}"),
        ({"remaining_months": [601]}, "longer than 50 years"),
        ({"remaining_months": [-1]}, "past its maturity"),
        ({"remaining_months": [1, None]}, "row 2: remaining_months is"),
        ({"remaining_months": [1], "grade": "D"}, "Q has no grade 'D'"),
        ({"remaining_months": [1], "portfolio": "R"}, "portfolio 'R' is unknown"),
        ({"remaining_months": [1], "pd_lifetime": 0}, "already"),
        ({"maturity_date": ["01/02/2026"]}, "day_first"),
        ({"maturity_date": ["2026-02-30"]}, "is no date"),
        ({"maturity": [3]}, "is no date"),
        ({"term": [3]}, "how long the loans run"),
        ({"remaining_months": [1], "maturity_date": "2026-01-31"}, "choose one"),
    ],
)
def test_a_loan_that_cannot_be_looked_up_is_refused(columns, message):
    with pytest.raises(pdgrid.InputError, match=message):
        looked_up(**columns)
