"""The five laws, and the cohorts of `validate`, for lifetime PDs on the ragged history."""

import shutil
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
import zarr
from pandas.testing import assert_frame_equal

import pdgrid
from tests import ragged

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SCENARIOS = pd.DataFrame(
    [
        (n, w, y, i)
        for n, w, i in (("calm", 0.7, -0.5), ("slump", 0.3, 2))
        for y in (2022, 2023, 2024)
    ],
    columns=["scenario", "weight", "year", "index"],
)


def job(data=None, **keys):
    own = ragged.QUICK | {"window": "expanding", "lifetime": {"years": 4}, "floor": 0.02}
    calibrations = {"life": own | {"macro_scenarios": SCENARIOS} | keys, "plain": ragged.QUICK}
    return {"data": ragged.history() if data is None else data, "calibration": calibrations}


@cache
def _built(store):
    ragged.run(job(), store)
    return store


@pytest.fixture
def store(tmp_path_factory):
    return _built(tmp_path_factory.getbasetemp() / "lifetime.zarr")


def with_other_moves():
    """The ratings at the very end are no year's start, so only the last moves change."""
    history = ragged.history()
    last = (history["date"] == "2022-12-31") & history["rating"].isin(["A", "BBB", "BB"])
    return history.assign(rating=history["rating"].mask(last, "B"))


@pytest.mark.parametrize("months", [False, True])
def test_a_filter_selects_records(store, months):
    whole = pdgrid.lifetime(store, months=months)
    chosen = pdgrid.lifetime(store, "life", grade="BB", scenario=["weighted"], months=months)
    assert_frame_equal(
        chosen, whole.query("grade == 'BB' and scenario == 'weighted'").reset_index(drop=True)
    )
    assert len(chosen) == (48 if months else 4)


@pytest.mark.slow
def test_later_data_change_no_earlier_curve(store, tmp_path):
    early = ragged.run(job(ragged.history().query("date < '2022'")), tmp_path / "early.zarr")
    for year in (2019, 2020, 2021):
        assert_frame_equal(
            *(
                pdgrid.lifetime(s, year=year).drop(columns="data_warnings", errors="ignore")
                for s in (early, store)
            )
        )
    assert set(pdgrid.lifetime(store, year=2020)["scenario"]) == {"long_run", "current"}
    assert "weighted" in set(pdgrid.lifetime(store, year=2021)["scenario"])


@pytest.mark.slow
def test_other_moves_recompute_their_cell_and_diff_names_them(store, tmp_path):
    shutil.copytree(store, updated := tmp_path / "updated.zarr")
    with pytest.raises(pdgrid.InputError, match="moves"):
        ragged.run(job(with_other_moves()), updated)
    new = ragged.run(job(with_other_moves()), updated, update=True)
    assert new.identical(ragged.run(job(with_other_moves()), tmp_path / "fresh.zarr"))
    changes = pdgrid.diff(store, updated)
    last = (changes["calibration"] == "life") & (changes["year"] == 2022)
    assert set(changes["cause"][last]) == {"moves"}
    assert changes[last].set_index("grade")["verdict"]["A"] == "moved"
    assert (changes["pd_final_change"] == 0).all()
    assert set(zip(changes["verdict"][~last], changes["cause"][~last], strict=True)) == {
        ("same", "")
    }


@pytest.mark.slow
def test_verify_needs_no_file_and_notices_altered_moves_or_curves(store, tmp_path):
    found = pdgrid.verify(store, sample=None)
    assert found
    assert found.identical == found.cells == 7
    for name in ("input_move_count", "input_cohort_defaults", "life/pd_cumulative"):
        shutil.copytree(store, copy := tmp_path / f"{name[-5:]}.zarr")
        array = zarr.open_array(copy / name, mode="r+")
        array[:] = array[:] * 2
        assert not pdgrid.verify(copy, sample=0)


def test_a_job_without_lifetime_keeps_no_moves(tmp_path):
    plain = {"data": ragged.history(), "calibration": {"plain": {"engine": "quadrature"}}}
    tree = ragged.run(plain, tmp_path / "plain.zarr")
    assert "follow_up" not in tree.attrs
    assert not [name for name in tree.dataset if name.startswith(("input_move", "input_cohort"))]
    with pytest.raises(pdgrid.InputError, match="add lifetime"):
        pdgrid.lifetime(tree)


def test_one_name_is_one_number(store, tmp_path):
    curves, pds = pdgrid.lifetime(store), pdgrid.tidy(store, "life", year=2022)
    first = curves.query("scenario == 'long_run' and horizon == 1")
    own = ["cumulative", "cumulative_mean", "cumulative_q05", "cumulative_q95"]
    assert np.array_equal(first[own], pds[["pd_estimate", "pd", "pd_q05", "pd_q95"]])
    monthly = pdgrid.lifetime(store, months=True).query("month % 12 == 0")
    assert monthly[own].to_numpy() == pytest.approx(curves[own].to_numpy(), rel=1e-12)
    sheet = pd.read_excel(
        pdgrid.export(store, tmp_path / "all.xlsx"), "Lifetime", engine="calamine"
    )
    assert sheet[own].to_numpy() == pytest.approx(curves[own].to_numpy(), rel=1e-14)
    tested = pdgrid.validate(store, "life").query("test == 'cumulative'")
    both = tested.merge(curves.query("scenario == 'long_run'"), on=["grade", "horizon"])
    assert len(both) == len(tested) > 15
    assert both["pd"].equals(both["cumulative"])
    page = pdgrid.write_report(store, tmp_path / "report.html").read_text()
    assert "Lifetime PDs" in page
    assert "cumulative default rates" in page


def test_marginal_and_conditional_pds_rebuild_the_curve(store):
    for _, own in pdgrid.lifetime(store, months=True).groupby(["grade", "scenario"]):
        for suffix in ("", "_mean"):
            cumulative = own[f"cumulative{suffix}"].to_numpy()
            assert own[f"marginal{suffix}"].cumsum().to_numpy() == pytest.approx(cumulative)
            assert 1 - np.cumprod(1 - own[f"conditional{suffix}"].to_numpy()) == pytest.approx(
                cumulative
            )


def followed(history, grade, leavers):
    """The cohorts' rates, obligor by obligor."""
    ratings = (
        history.pivot(index="obligor", columns="date", values="rating").fillna("NR").to_numpy()
    )
    alive, lost, rates = 1.0, 0.0, []
    for horizon in range(1, 5):
        ends = [
            row[start + horizon]
            for row in ratings
            for start in range(len(row) - horizon)
            if row[start] == grade and not {"D", "NR"} & set(row[start : start + horizon])
        ]
        defaulting, leaving = (ends.count(state) / len(ends) for state in ("D", "NR"))
        rates.append(lost := lost + alive * defaulting)
        alive *= 1 - defaulting - (leaving if leavers == "survive" else 0)
    return rates


@pytest.mark.parametrize("leavers", ["censored", "survive"])
def test_validate_gives_the_cohorts_own_rates(leavers, store):
    history = ragged.history(1).query("obligor % 4 > 0 or date < '2020'")
    with warnings.catch_warnings(action="ignore"):
        keys = {"years": 4, "leavers": leavers}
        results = pdgrid.calibrate(history, **ragged.QUICK, lifetime=keys, history="snapshots")
    sources = [pdgrid.validate(results)]
    if leavers == "censored":
        sources.append(pdgrid.validate(store, data=history))
    for records in sources:
        rates = records.query("test == 'cumulative' and grade == 'B'")["statistic"]
        assert rates.tolist() == pytest.approx(followed(history, "B", leavers))


@pytest.mark.slow
def test_a_cluster_and_a_resumed_job_give_the_same_bytes(store, tmp_path):
    spread = pdgrid.run(job(), store=(other := tmp_path / "spread.zarr"), workers=2).load()
    assert spread.identical(pdgrid.open_results(store).load())
    for name in ("status", "pd_cumulative"):  # as if the job had stopped before that block
        shutil.rmtree(other / "life" / name / "c")
    assert not pdgrid.verify(other, sample=0)
    assert ragged.run(job(), other).identical(spread)


@pytest.mark.slow
def test_what_ifs_need_no_moves(store):
    assert set(pdgrid.sensitivity(store, "life")["status"].dropna()) <= {"ok", "warning"}


def test_an_override_is_not_in_the_curves_and_a_warning_says_so(store, tmp_path):
    overridden = ragged.run(job(overrides={"CCC": ragged.OVERRIDE}), tmp_path / "overridden.zarr")
    with pytest.warns(UserWarning, match="the lifetime PDs ignore the override of CCC"):
        found = pdgrid.lifetime(overridden)
    assert found["cumulative"].equals(pdgrid.lifetime(store)["cumulative"])


def test_diff_says_that_a_migration_matrix_changed():
    def calibrated(moves):
        matrix = moves and {"grades": ["A", "BBB"], "moves": moves, "counted": True}
        keys = {"years": 2, "migrations": matrix}
        counts = ragged.counts().query("portfolio == 'Firms' and grade in ['A', 'BBB']")
        return pdgrid.calibrate(counts, **ragged.QUICK, lifetime=keys)

    old, new = calibrated([[90, 10], [5, 95]]), calibrated([[80, 20], [5, 95]])
    changes = pdgrid.diff(old, new).attrs["changes"]
    assert changes == ["calibration.smooth.lifetime.migrations: the table changed"]


def test_diff_says_that_the_scenarios_changed():
    def calibrated(index):
        paths = pd.DataFrame({"scenario": ["slump"], "year": 2012, "index": index})
        matrix = {"grades": ["A", "BBB"], "moves": [[90, 10], [5, 95]], "counted": True}
        keys = {"lifetime": {"years": 2, "migrations": matrix}, "macro_scenarios": paths}
        counts = ragged.counts().query("portfolio == 'Firms' and grade in ['A', 'BBB']")
        return pdgrid.calibrate(counts, **ragged.QUICK, **keys)

    found = pdgrid.diff(calibrated(1.0), calibrated(3.0))
    assert found.attrs["changes"] == ["calibration.smooth.macro_scenarios: the table changed"]
    assert set(found["verdict"]) == {"moved"}


def test_cohorts_without_a_default_are_not_called_below_their_pd(cli, store, tmp_path):
    history = (
        ragged.history().groupby("obligor").filter(lambda own: not {"A", "D"} <= {*own["rating"]})
    )
    history.to_csv(data := tmp_path / "history.csv", index=False)
    shown = cli("validate", store, "--calibration", "life", "--data", data).out
    table = shown.partition("the rate is\n")[2]
    rows = [line.split() for line in table.splitlines() if "% to " in line]
    assert {row[-1] for row in rows if row[3] == "0"} == {"zero"}
    assert {row[-1] for row in rows if row[3] != "0"} <= {"below", "within", "above"}
