"""Settings by portfolio, and overrides."""

import numpy as np
import pandas as pd
import pytest

import pdgrid
from pdgrid.engine.compute import steps
from pdgrid.job import job_from_dict
from pdgrid.models.by_portfolio import settings_for
from pdgrid.store.record import method_of
from tests import ragged as book
from tests.laws.records import assert_among, quietly

COUNTS = book.counts().query("portfolio in ('Banks', 'Firms')")
EXACT = {"engine": "quadrature", "window": "all"}
LEARNED = {"pds": book.PDS, "level_spread": 0.3}


def calibrated(method="ordered", data=COUNTS, **keys):
    return quietly(pdgrid.calibrate, data, method, **keys)


def method(**keys):
    return job_from_dict({"calibration": {"x": keys}}, "job").calibration["x"]


@pytest.mark.parametrize(
    ("name", "shared", "own"),
    [
        ("ordered", EXACT | {"floor": 0.01}, {"floor": 0.0001, "scale_to": 0.02, "window": 2}),
        ("ordered", {"scenarios": 1024, "window": 3}, {"runs": 4, "margin": {"a": 0.1}}),
        ("prudent", {"confidence": [0.5, 0.9]}, {"confidence": [0.99, 0.5]}),
        ("prudent", {"confidence": [0.5, 0.9]}, {"confidence": 0.75}),
        ("long_run", {"engine": "quadrature"}, {"by_grade": True}),
        ("smooth", {"scenarios": 1024, "runs": 2}, {"reference": LEARNED, "estimate": "mean"}),
    ],
)
def test_each_portfolio_gets_the_numbers_of_a_job_of_its_own(name, shared, own):
    both = calibrated(name, **shared, portfolio={"Firms": own})
    for portfolio, keys in {"Banks": shared, "Firms": shared | own}.items():
        alone = calibrated(name, COUNTS[COUNTS["portfolio"] == portfolio], **keys)
        for command in (pdgrid.tidy, pdgrid.capital):
            wanted, found = quietly(command, alone), quietly(command, both, portfolio=portfolio)
            wanted = wanted.dropna(axis=1, how="all").drop(columns="data_warnings", errors="ignore")
            assert len(found) == len(wanted) and set(wanted) <= set(found)
            assert_among(wanted, found)
    checked = pdgrid.verify(both)
    assert checked and checked.identical == checked.cells


@pytest.mark.parametrize(
    ("shared", "own", "alone"),
    [
        ({"estimate": "median", "floor": 0.1}, {"estimate": "mean", "floor": False}, {}),
        ({"margin": {"a": 0.1}}, {"margin": {"b": 0.2}}, {"margin": {"a": 0.1, "b": 0.2}}),
        ({"overrides": {"B": book.OVERRIDE}}, {"overrides": False}, {}),
        ({"method": "smooth"}, {"reference": LEARNED}, {"method": "smooth", "reference": LEARNED}),
        ({"method": "smooth", "reference": LEARNED}, {"reference": False}, {"method": "smooth"}),
        ({"method": "smooth", "drift": 1}, {"drift": 0}, {"method": "smooth"}),
    ],
)
def test_what_a_portfolio_inherits_survives_the_record(shared, own, alone):
    given = method(**shared, portfolio={"P": own})
    recorded, wanted = given.model_dump(mode="json"), method(**alone).model_dump(mode="json")
    again = method_of(recorded)
    assert again.model_dump(mode="json") == recorded
    for found in (
        given.for_portfolio("P"),
        again.for_portfolio("P"),
        method_of(settings_for(recorded, "P")),
    ):
        assert found.model_dump(mode="json") == wanted
    assert given.for_portfolio("Q") == method(**shared)


def test_a_change_to_one_portfolio_recomputes_only_that(tmp_path, monkeypatch):
    job = book.job(only=["bounds"])
    book.run(job, store := tmp_path / "store.zarr")
    computed, compute = [], steps.compute
    monkeypatch.setattr(steps, "compute", lambda w: computed.append(w.cell.portfolio) or compute(w))
    adjusted = [({"floor": 0.01}, 0), ({"overrides": {"B": book.OVERRIDE}}, 0)]
    for own, cells in (*adjusted, ({"confidence": 0.6}, 6), ({}, 6)):
        job["calibration"]["bounds"]["portfolio"] = {"Firms": own}
        book.run(job, store, update=True)
        assert computed == ["Firms"] * cells
        computed.clear()
    assert pdgrid.verify(store)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"portfolios": ["Bank"]},
            "portfolios: there is no portfolio 'Bank'; did you mean 'Banks'",
        ),
        ({"portfolios": "Banks"}, "expected a list of names"),
        ({"portfolio": {"Frims": {}}}, "there is no portfolio 'Frims'; did you mean 'Firms'"),
        ({"portfolios": ["Banks"], "portfolio": {"Firms": {}}}, "`portfolios` leaves it out"),
        ({"portfolio": {"Firms": {"method": "cap"}}}, "Firms: method is no key of a single"),
        ({"portfolio": {"Firms": {"flor": 0.1}}}, "Firms.flor: unknown key; did you mean 'floor'"),
        ({"portfolio": {"Firms": {"floor": 5}}}, "portfolio.Firms.floor: .* for 5% write 0.05"),
        ({"portfolio": {"Firms": 3}}, "Firms: expected a table"),
        ({"overrides": {"A": {"pd": 0.01}}}, "overrides.A: an override needs a reason"),
        ({"overrides": {"A": {"pd": 0.01, "reason": " "}}}, "expected the reason"),
        ({"overrides": {"B": book.OVERRIDE}}, "'Banks': overrides: there is no grade 'B'"),
        ({"overrides": {"A": book.OVERRIDE}, "floor": 0.4}, "below the floor of 0.4"),
        ({"overrides": {"A": book.OVERRIDE | {"years": [2010]}}}, "renew the override"),
        (
            {"overrides": {"A": book.OVERRIDE, "BBB": book.OVERRIDE | {"pd": 0.1}}},
            "A is above the worse grade BBB",
        ),
    ],
)
def test_keys_that_are_refused(keys, message):
    with pytest.raises(pdgrid.InputError, match=message):
        calibrated(**EXACT, **keys)


def overridden(grade, pd_, **keys):
    override = {grade: book.OVERRIDE | {"pd": pd_} | keys}
    return calibrated(
        **EXACT | {"window": "expanding"}, portfolio={"Firms": {"overrides": override}}
    )


def test_an_override_that_breaks_the_order_fails_and_one_that_lowers_is_flagged():
    cell = overridden("A", 0.3).sel(portfolio="Firms", year=2011)
    assert cell["status"] == "failed" and "of A breaks the order" in cell["reason"].item()
    cell = overridden("A", 1e-6).sel(portfolio="Firms", year=2011)
    assert cell["status"] == "warning" and "lowers the PD of A" in cell["reason"].item()


def test_an_override_is_the_last_step_and_shows_everywhere():
    plain, results = (
        calibrated(**EXACT | {"window": "expanding"}),
        overridden("B", 0.3, years=[2010]),
    )
    choice = {"portfolio": "Firms", "grade": "B", "year": 2010}
    before = pdgrid.tidy(plain, **choice)["pd_final"].item()
    changes = pdgrid.diff(plain, results).query("verdict != 'same'")
    assert changes[["year", "grade", "cause"]].values.tolist() == [
        [2010, "B", "settings, override"]
    ]
    assert changes["from_override"].item() == pytest.approx(0.3 - before)
    capital = quietly(pdgrid.capital, results, **choice)
    assert capital["from_override"].item() == pytest.approx(
        np.diff(pdgrid.risk_weight([before, 0.3]))[0]
    )
    tested = quietly(pdgrid.backtest, results, **choice | {"year": 2011})
    assert tested[["pd_final", "pd_before_override"]].values.tolist() == [[0.3, before]]
    reasons = (
        frame.filter(like="override_reason")
        for frame in (changes, capital, tested, pdgrid.tidy(results, **choice))
    )
    assert set(pd.concat(reasons).stack().dropna()) == {book.OVERRIDE["reason"]}
    assert pdgrid.verify(results).notes == [
        f"ordered: Firms: B is overridden to 30%: {book.OVERRIDE['reason']}"
    ]
