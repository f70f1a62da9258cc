import html
import json
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import pdgrid
from pdgrid.report.formats import csv_text
from tests.stores import COUNTS, GRADES, HOSTILE, array, build

pytestmark = pytest.mark.slow


def test_csv_keeps_every_digit_and_no_formula(tree, tmp_path):
    file = pdgrid.export(tree, tmp_path / "out.csv", quantiles=[0.975])
    found = pd.read_csv(file, dtype=str)
    wanted = pdgrid.tidy(tree, quantiles=[0.975])
    assert set(found["portfolio"]) == {"banks", f"'{HOSTILE}"}
    np.testing.assert_array_equal(found[["pd", "pd_q97.5"]].map(float), wanted[["pd", "pd_q97.5"]])


def test_parquet(tree, tmp_path):
    found = pd.read_parquet(pdgrid.export(tree, tmp_path / "out.parquet"))
    pd.testing.assert_frame_equal(found, pdgrid.tidy(tree))
    assert found.attrs["pdgrid"]["job_hash"] == tree.attrs["job_hash"]


def test_the_workbook_holds_numbers_and_text_only(tree, tmp_path):
    file = pdgrid.export(tree, tmp_path / "out.xlsx")
    book = openpyxl.load_workbook(file)
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"n", "s"}
    found, wanted = pd.read_excel(file, "Results", engine="calamine"), pdgrid.tidy(tree)
    assert list(found["portfolio"]) == list(wanted["portfolio"])
    np.testing.assert_allclose(found["pd_final"], wanted["pd_final"], rtol=1e-15)
    assert book["Results"].cell(2, list(found).index("pd") + 1).number_format.endswith("%")
    assert [row[0].value for row in book["Columns"]][1:] == list(found)


@pytest.mark.parametrize("name", ["<r><t>x</t></r>", "{=1+1}", "http://example.invalid"])
def test_names_that_a_workbook_writer_would_interpret(tmp_path, name):
    results = pdgrid.calibrate(COUNTS[:3].assign(portfolio=name), grades=GRADES)
    book = openpyxl.load_workbook(pdgrid.export(results, tmp_path / "out.xlsx"))
    for cell in (book["PDs"]["A7"], book["Results"]["B2"]):
        assert (cell.value, cell.data_type, cell.hyperlink) == (name, "s", None)


def test_the_first_sheet_has_the_calibrations_side_by_side(tree, tmp_path):
    file = pdgrid.export(tree, tmp_path / "out.xlsx", ["filed", "curve", "joint", "long"], "banks")
    names, titles, *rows = list(openpyxl.load_workbook(file).active.values)[4:]
    table = pd.DataFrame(
        rows, columns=pd.MultiIndex.from_arrays([pd.Series(names).ffill().fillna(""), titles])
    )
    assert table[""]["Year"].tolist() == [2021] * 4 + [2020] * 4 + [2019] * 4
    last = table[:4]
    assert last[""]["Grade"].tolist() == [*GRADES, "portfolio"]
    assert last["filed (ordered)"]["Obligors"].tolist() == [400, 300, 100, 800]
    assert "Obligors" not in last["curve (ordered)"]
    assert last["joint"]["Counts since"].tolist() == [2019] * 4
    filed, joint = (pdgrid.tidy(tree, name, "banks", 2021) for name in ("filed", "joint"))
    wanted = {
        ("filed (ordered)", "Observed rate"): [0, 0.01, 0.05],
        ("filed (ordered)", "Estimate (mean)"): filed["pd"],
        ("filed (ordered)", "Interval to (95%)"): filed["pd_q95"],
        ("filed (ordered)", "Margin"): filed["pd_margin"],
        ("filed (ordered)", "Final PD"): filed["pd_final"],
        ("filed (ordered)", "Risk weight"): pdgrid.risk_weight(filed["pd_final"]),
        ("joint", "Median"): joint["pd_q50"],
    }
    for column, values in wanted.items():
        np.testing.assert_allclose(last[column][:3].astype(float), values, rtol=1e-12)
    pooled = pdgrid.tidy(tree, "long", "banks")["pd"].item()
    assert last["long (long_run)"]["Final PD"][3] == pytest.approx(pooled)


def test_an_unfinished_store_says_how_many_cells_are_pending(cli, tmp_path):
    store = build(tmp_path, "[calibration.done]\n[calibration.late]\n", COUNTS[:9])
    array(store, "late/status")[:] = "pending"
    status, _, err = cli("export", store, "-o", tmp_path / "out.xlsx")
    assert (status, "warning: 3 of 6 cells are pending" in err) == (0, True)
    assert openpyxl.load_workbook(tmp_path / "out.xlsx").active["A2"].value.startswith("3 of 6")


def test_warnings_about_the_data_reach_every_output(cli, tmp_path):
    counts = COUNTS[:9].assign(defaults=[40, 9, 0] * 3)
    store = build(tmp_path, counts=counts)
    (warning,) = pdgrid.open_results(store).attrs["reading"]["warnings"]
    for flags in ([], ["--summary"], ["--side-by-side"]):
        assert warning in cli("show", store, *flags).out
        records = json.loads(cli("show", store, *flags, "--format", "json").out)
        assert {record["data_warnings"] for record in records} == {warning}
    readers = {
        "a.csv": lambda file: pd.read_csv(file)["data_warnings"][8],
        "a.parquet": lambda file: pd.read_parquet(file)["data_warnings"][8],
        "a.xlsx": lambda file: openpyxl.load_workbook(file).active["A2"].value,
        "a.nc": lambda file: xr.load_dataset(file, engine="h5netcdf").attrs["data_warnings"],
    }
    for name, read in readers.items():
        assert warning in cli("export", store, "-o", tmp_path / name).err
        assert warning in read(tmp_path / name)
    page = html.unescape(pdgrid.write_report(store, tmp_path / "a.html").read_text("utf-8"))
    assert warning[:200] in page.partition("</section>")[0]


def test_netcdf_holds_the_arrays_but_no_collapsed_or_pending_values(tree, tmp_path):
    tree = tree.copy(deep=True)
    tree["curve"]["status"].values[1, 2] = "pending"
    file = pdgrid.export(tree, tmp_path / "out.nc", ["curve", "joint", "bounds", "noise"])
    with xr.open_datatree(file, engine="h5netcdf") as found:
        for name, variable in (("joint", "pd_pit"), ("bounds", "pd"), ("joint", "pd_density")):
            np.testing.assert_array_equal(found[name][variable], tree[name][variable])
        assert found["noise"]["pd"].isnull().all()
        assert found["noise"]["ess"].notnull().all()
        assert found["curve"]["pd"][1].notnull().all("grade").values.tolist() == [True, True, False]
        assert json.loads(found.attrs["job"]) == tree.attrs["job"]


def test_netcdf_of_a_selection(tree, tmp_path):
    file = pdgrid.export(tree, tmp_path / "out.nc", ["curve", "long"], "banks", 2020, "mid")
    with xr.open_datatree(file, engine="h5netcdf") as found:
        assert list(found.children) == ["curve"]
        assert found["curve"]["pd"].item() == pdgrid.tidy(tree, "curve", "banks", 2020)["pd"][1]


@pytest.mark.parametrize(
    ("file", "message"),
    [
        ("out.txt", "must end in one of .csv"),
        ("results.zarr/curve/out.csv", "inside a store"),
        ("counts.csv", "name of the job's data"),
        ("counts.csv/out.csv", "cannot be written"),
    ],
)
def test_nothing_is_written_where_it_would_do_harm(cli, store, file, message):
    before = {path: path.stat().st_mtime_ns for path in store.parent.rglob("*")}
    status, _, err = cli("export", store, "-o", store.parent / file)
    assert status == 2
    assert message in err
    assert {path: path.stat().st_mtime_ns for path in store.parent.rglob("*")} == before


def test_no_file_that_the_job_read_is_written_over(cli, tmp_path):
    files = {
        "a.csv": "portfolio,year,grade,obligors,defaults\nOne,2020,A,90,0\nOne,2020,B,50,1\n",
        "b.csv": "portfolio,year,grade,obligors,defaults\nTwo,2020,A,80,0\nTwo,2020,B,40,2\n",
        "ead.csv": "portfolio,grade,ead\nOne,A,5\nOne,B,3\nTwo,A,2\nTwo,B,1\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "job.toml").write_text(
        'data = ["a.csv", "b.csv"]\nstore = "out.zarr"\ncapital.exposures = "ead.csv"\n'
        'calibration.own = {method = "independent", engine = "quadrature"}\n'
    )
    pdgrid.run(tmp_path / "job.toml", workers=0)
    for name, text in files.items():
        assert (
            "never written over" in cli("export", tmp_path / "out.zarr", "-o", tmp_path / name).err
        )
        assert (tmp_path / name).read_text() == text


def test_a_failed_export_keeps_the_earlier_file(cli, store, tmp_path):
    (tmp_path / "out.csv").write_text("earlier")
    assert cli("export", store, "-o", tmp_path / "out.csv", "--quantile", 75).status == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize("name", ["x;=1+1", "x\t+1", 'x; "@a', "x\n-1"])
def test_a_spreadsheet_that_splits_elsewhere_finds_no_formula_either(tmp_path, name):
    results = pdgrid.calibrate(COUNTS[:3].assign(portfolio="x"), "independent", grades=GRADES)
    text = csv_text(pdgrid.tidy(results).assign(portfolio=name))
    assert not any(
        part.lstrip(' "').startswith(tuple("=+-@")) for part in re.split("[;\t\n]", text)
    )
