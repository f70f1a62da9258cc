"""Tables of years, labels and decimal numbers."""

import gzip

import numpy as np
import pandas as pd
import pytest

from pdgrid.errors import InputError
from pdgrid.tables import ReadOptions, read_table
from pdgrid.tables.series.macro import MacroFiles

CLEAN = {"year": [2016, 2017], "GDP": [1.25, -0.5], "index": [1234.5, 2.125]}


@pytest.mark.parametrize(
    "content",
    [
        "year,GDP,index\n2016,1.25,1234.5\n2017,-0.5,2.125",
        'Macro history\n\nYear,GDP,index\nFY2016,1.25%,"1,234.5"\nFY2017,-0.5%,2.125\nSource: us',
        "Date;GDP;index\r\n31.12.2016;1,25;1.234,5\r\n31.12.2017;\u22120,5;2,125".encode("utf-16"),
        pd.DataFrame(CLEAN),
    ],
)
def test_spellings(save, content):
    assert read_table(save(content)).to_dict("list") == CLEAN


def test_a_workbook(workbook):
    path = workbook(
        {"Notes": [["Read me"]], "Data": [list(CLEAN), *zip(*CLEAN.values(), strict=True)]}
    )
    assert read_table(path).to_dict("list") == CLEAN


def test_chosen_and_optional_columns(save):
    path = save("Title\nScenario,Year,gdp,comment\n007,2016,1.5,x\nNA,2016,2,y")
    keys = ["portfolio", "scenario", "year"]
    frame = read_table(path, keys=keys, values=["GDP"], optional=["portfolio"])
    assert frame.to_dict("index") == {
        3: {"scenario": "007", "year": 2016, "GDP": 1.5},
        4: {"scenario": "NA", "year": 2016, "GDP": 2.0},
    }


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("year;gdp\n2016;1.234", "row 2: gdp is '1.234', whose mark is unclear"),
        ("year;gdp\n2016;1.5\n2017;1,5", "row 3: gdp is '1,5'"),
        ("year,gdp\n2016,1,5", "row 2: it has more cells"),
        ("year,gdp\n2016,1\n2017,", "row 3: gdp is blank"),
        ("year,gdp\n2016,inf", "no number"),
        ("year,gdp\n2016,1%\n2017,0.02", "row 3: gdp is '0.02', where other rows"),
        ("year,gdp\n2016Q1,1\n2016Q2,2", "snapshot_month"),
        ("year,scenario,gdp\n2016,Base,1\n2017,base,1", "differ only in spelling"),
        ("year,gdp\nsoon,1", "'soon' is no year"),
        ("year,gdp\n2016,1\n,2", "row 3: the year is blank"),
        ("yeer,gdp\n2016,1", "no column 'year'; did you mean 'yeer'"),
        ("year,gdp,GDP\n2016,1,2", "could each be"),
    ],
)
def test_refusals(save, content, expected):
    with pytest.raises(InputError) as caught:
        read_table(save(content), keys=["year", "scenario"], optional=["scenario"])
    assert expected in str(caught.value)


def test_settings(save):
    path = save("year;gdp\n2016Q2;9\n2016Q4;1.234\n2017Q4;n/a")
    frame = read_table(path, ReadOptions(decimal=",", snapshot_month=12), blanks=True)
    np.testing.assert_array_equal(frame, [[2016, 1234], [2017, np.nan]])


def test_messages_name_a_packed_file_and_not_its_copy(save):
    path = save(gzip.compress(b"year,gdp\n2016,1\n2017,x"), "macro.csv.gz")
    with pytest.raises(InputError, match=r"macro\.csv\.gz: row 3"):
        MacroFiles(path, None, {}).history(["gdp"])
