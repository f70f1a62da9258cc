"""Tables with a row per obligor and year."""

import numpy as np
import pandas as pd
import pytest

from pdgrid.tables.sources import text

TABLE = """obligor_id,year,rating,exposure,default
17,2016,BB,1500.5,{yes}
18,2016,BB,20,{no}
19,2016,AA,300,{no}
18,2017,BB,25,{yes}
20,2017,NR,25,{no}
"""
BINARY = TABLE.format(yes=1, no=0)
CLEAN = [(2016, "AA", 1, 0), (2016, "BB", 2, 1), (2017, "BB", 1, 1)]


@pytest.mark.parametrize(("yes", "no"), [(1, 0), ("Y", "N"), ("TRUE", "false"), ("1.0", "0E+00")])
def test_flags_are_summed(rows, yes, no):
    assert rows(TABLE.format(yes=yes, no=no) + "Source: the warehouse\n") == CLEAN


def test_booleans_in_a_dataframe(rows, save):
    assert rows(pd.read_csv(save(BINARY)).astype({"default": bool})) == CLEAN


@pytest.mark.parametrize("repeat", ["18,2016,AA,1,0", " 18 ,FY2016,BB,1,1"])
def test_a_repeated_obligor_is_reported(read, refusal, repeat):
    assert "rows 3, 7: obligor '18' is repeated" in refusal(BINARY + repeat)
    reading = read(BINARY + repeat, duplicates="sum").reading
    assert reading["obligors"] == 5
    assert "obligor '18'" in reading["warnings"][0]


@pytest.mark.parametrize(("flag", "expected"), [("2", "none of 0/1"), ("", "is blank")])
def test_a_bad_flag(refusal, flag, expected):
    message = refusal(f"{BINARY}21,2016,BB,1,{flag}\n22,2016,BB,1,{flag}")
    assert "row 7 and 1 more like it" in message
    assert expected in message


def test_monthly_rows_are_not_summed(rows, refusal):
    content = "id,date,grade,default_flag\n1,2016-11-30,A,0\n1,2016-12-31,A,1"
    assert "snapshot_month" in refusal(content)
    assert rows(content, snapshot_month=12) == [(2016, "A", 1, 1)]


@pytest.mark.parametrize("header", ["grade,defaults", "grade,default"])
def test_counts_without_obligors_are_not_flags(refusal, header):
    assert "no column of obligors" in refusal(f"{header}\nA,0\nB,1")


def test_a_frequency_table_is_not_summed(refusal):
    assert "looks like a flag" in refusal("grade,default,count\nA,0,98\nA,1,2", duplicates="sum")


def test_what_cannot_be_checked_is_a_warning(read):
    warnings = read("Stufe,default\nA,0\nB,1").reading["warnings"]
    assert any("repeats cannot be found" in line for line in warnings)
    assert any("all grades are pooled" in line for line in warnings)


def test_many_blocks_agree_with_pandas(rows, refusal, monkeypatch):
    monkeypatch.setattr(text, "FIRST_BLOCK", 200)
    monkeypatch.setattr(text, "BLOCK", 5000)
    random = np.random.default_rng(1)
    frame = pd.DataFrame(
        {
            "id": [f"{'x' * (number % 23)}{number}" for number in range(3000)],
            "year": random.integers(2010, 2015, 3000),
            "grade": random.choice(list("ABC"), 3000),
            "default": random.binomial(1, 0.1, 3000),
        }
    )
    expected = frame.groupby(["year", "grade"])["default"].agg(["size", "sum"]).reset_index()
    assert rows(frame.to_csv(index=False)) == list(expected.itertuples(index=False, name=None))
    repeated = pd.concat([frame, frame.iloc[[20]]]).to_csv(index=False)
    assert "rows 22, 3002: obligor" in refusal(repeated)


def test_a_status_with_a_full_stop_is_not_taken_for_performing(counts, refusal):
    content = "id,grade,status\n1,A,Late\n2,A,Late.\n3,A,Current"
    assert "'Late.' in 'status' differs only" in refusal(content, default_values=["Late"])
    assert counts(content, default_values=["Late", "Late."]) == "3/2"
