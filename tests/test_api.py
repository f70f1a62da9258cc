import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pdgrid
from pdgrid.job import job_from_dict
from pdgrid.store.reader import stored_book
from pdgrid.tables.scale import common_axis

BOOK = pd.DataFrame(
    [
        ("Banks", 2001, "A", 100, 0), ("Banks", 2001, "BB", 50, 1),
        ("Banks", 2002, "A", 110, 1), ("Banks", 2002, "BB", 40, 0), ("Banks", 2002, "B", 9, 2),
        ("Banks", 2005, "A", 120, 0), ("Banks", 2005, "BB", 30, 3),
        ("Retail", 2003, "10", 500, 40), ("Retail", 2003, "2", 900, 3),
    ],
    columns=["portfolio", "year", "grade", "obligors", "defaults"],
)  # fmt: skip


@pytest.mark.parametrize(
    ("window", "obligors"),
    [
        (1, {2001: 100, 2002: 110, 2005: 120}),
        (2, {2001: 100, 2002: 210, 2005: 120}),
        (4, {2001: 100, 2002: 210, 2005: 230}),
        ("expanding", {2001: 100, 2002: 210, 2005: 330}),
        ("all", {2005: 330}),
    ],
)
def test_a_window_counts_calendar_years(window, obligors):
    results = pdgrid.calibrate(BOOK, window=window, engine="quadrature")
    assert (
        results.obligors.sel(portfolio="Banks", grade="A").to_series().dropna().to_dict()
        == obligors
    )


def test_portfolios_keep_their_own_years_and_scales():
    results = pdgrid.calibrate(BOOK)
    assert results.grade.values.tolist() == ["A", "BB", "B", "2", "10"]
    assert results.status.sel(portfolio="Retail").values.tolist() == [
        "absent",
        "absent",
        "ok",
        "absent",
    ]
    assert int(results.pd.count()) == len(BOOK)
    retail = results.pd.sel(portfolio="Retail", year=2003)
    np.testing.assert_allclose(retail.sel(grade=["2", "10"]), [3.5 / 901, 40.5 / 501], rtol=1e-3)


def test_scales_merge_in_an_order_that_keeps_each():
    assert common_axis([["A", "C"], ["B", "C"], ["A", "B"]]) == ["A", "B", "C"]
    assert common_axis([["A", "B"], ["B", "A"]]) == ["A", "B"]


def test_the_store_opens_in_plain_xarray_and_is_enough_to_redo_it(tmp_path):
    BOOK.to_csv(tmp_path / "book.csv", index=False)
    tree = pdgrid.run(tmp_path / "book.csv", store=tmp_path / "out.zarr", workers=0)
    with warnings.catch_warnings(action="error"):
        plain = xr.open_zarr(tmp_path / "out.zarr", group="ordered", consolidated=False).load()
    job = job_from_dict(tree.attrs["job"], "store")
    again = pdgrid.calibrate(
        stored_book(tree).to_frame(),
        grades=tree.attrs["grade_order"],
        seed=job.seed,
        **job.resolved()["calibration"]["ordered"],
    )
    assert set(plain) == set(again)
    for name in plain.variables:
        np.testing.assert_equal(plain[name].values.tolist(), again[name].values.tolist())
    assert tree.attrs["format_version"] == 1
    assert again.attrs["input_hash"] == tree.attrs["input_hash"]
    for level in (0.001, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.99, 0.999):
        assert plain.pd_quantile.sel(probability=level).count() == len(BOOK)


def test_confidence_levels_are_a_dimension():
    results = pdgrid.calibrate(BOOK, "prudent", confidence=[0.5, 0.9])
    single = pdgrid.calibrate(BOOK, "prudent", confidence=0.9)
    assert results.pd_final.dims == ("portfolio", "year", "grade", "confidence")
    xr.testing.assert_equal(results.pd.sel(confidence=0.9, drop=True), single.pd)


@pytest.mark.parametrize(("keys", "dims"), [({}, ()), ({"by_grade": True}, ("grade",))])
def test_the_factor_is_stored_by_year_of_the_window(keys, dims):
    results = pdgrid.calibrate(BOOK, "long_run", engine="quadrature", **keys)
    factor = results.factor_mean.sel(portfolio="Banks", year=2005)
    assert factor.dims == (*dims, "factor_year")
    assert factor.dropna("factor_year", how="all").factor_year.values.tolist() == [2001, 2002, 2005]
    assert ("all" in results.grade) == (not keys)


def test_a_job_as_a_dict_is_checked_and_run(tmp_path):
    curve = {"engine": "quadrature"}
    job = {"data": BOOK, "store": tmp_path / "out.zarr", "calibration": {"ordered": curve}}
    counts = pdgrid.check(job)
    assert (counts["obligors"].sum(), counts.attrs["shape"]) == (BOOK["obligors"].sum(), "long")
    stored = pdgrid.run(job, workers=0)["ordered"]["pd"].values
    np.testing.assert_array_equal(stored, pdgrid.calibrate(BOOK, **curve)["pd"].values)
    with pytest.warns(UserWarning, match="holds a different job"):
        pdgrid.check(job | {"seed": 2})
    with pytest.raises(pdgrid.InputError, match="data: missing"):
        pdgrid.run({"calibration": {"ordered": {}}})


def test_warnings_about_the_data_reach_python():
    data = pd.DataFrame({"grade": ["A", "NR"], "obligors": [90, 12], "defaults": [0, 3]})
    for call in (pdgrid.check, pdgrid.calibrate):
        with pytest.warns(UserWarning, match="12 obligors with 3 defaults"):
            call(data)
    assert len(pdgrid.check(data, grades=["A", "NR"])) == 2


def test_a_simulated_book_reads_back():
    book = pdgrid.simulate(2, 3, 4, seed=5)
    assert pdgrid.check(book).to_numpy().tolist() == book.iloc[:, :5].to_numpy().tolist()
    assert not book.equals(pdgrid.simulate(2, 3, 4, seed=6))
    with pytest.raises(pdgrid.InputError, match="years must be a whole number"):
        pdgrid.simulate(years=2.5)
