import json
import sys

import pytest

from pdgrid.cli import main

MESSY = """Default study
Rating;Cohort;Number of obligors;Defaults;Comment
BB;FY2016;1.730;2;
A;FY2016;200;1;checked
NR;FY2016;9;0;
Total;FY2016;1.939;3;
"""
UNRATED = "warning: left out as not rated or withdrawn (NR): 9 obligors with 0 defaults (row 5)\n"
CLEAN = "portfolio,year,grade,obligors,defaults\nall,2016,A,200,1\nall,2016,BB,1730,2\n"


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    """Run the command on data.csv or a job beside it, for its status, output and messages."""
    monkeypatch.chdir(tmp_path)

    def check(content, *arguments):
        (tmp_path / "data.csv").write_text(content)
        monkeypatch.setattr(sys, "argv", ["pdgrid", "check", *arguments])
        with pytest.raises(SystemExit) as caught:
            main()
        return caught.value.code, *capsys.readouterr()

    return check


def test_it_shows_how_the_file_was_understood(check):
    status, output, messages = check(MESSY, "data.csv")
    assert (status, messages) == (0, UNRATED)
    for expected in (
        "1 portfolio, year 2016, 1,930 obligors, 3 defaults",
        "delimiter ';', header in row 2",
        "obligors     Number of obligors",
        "not used     Comment",
        "from the S&P and Fitch scale: A, BB",
        "NR (1 row; row 5)",
        "Total (1 row; row 6)",
        "A at 0.500% is above BB at 0.116%",
    ):
        assert expected in output


def test_counts_and_json(check):
    assert check(MESSY, "data.csv", "--counts") == (0, CLEAN, UNRATED)
    assert json.loads(check(MESSY, "data.csv", "--json")[1])["obligors"] == 1930


def test_all_problems_are_listed(check):
    status, output, messages = check("grade,obligors,defaults\nA,-1,0\nB,5,6\n", "data.csv")
    assert (status, output) == (2, "")
    assert "data.csv" in messages
    assert "row 2: obligors is '-1'" in messages
    assert "row 3: more defaults" in messages


def test_settings_as_flags(check):
    flags = ["--grades", "Good, Bad", "--column", "grade=Stufe", "--set", "blank_counts=zero"]
    content = "Stufe,obligors,defaults\nBad,5,1\nGood,9,\n"
    output = check(content, "data.csv", "--counts", *flags)[1]
    assert output.splitlines()[1:] == ["all,0,Good,9,0", "all,0,Bad,5,1"]


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["--set", "duplicate=sum"], "did you mean 'duplicates'"),
        (["--set", "duplicates=add"], "'error' or 'sum'"),
        (["--column", "grade"], "KEY=VALUE"),
        (["--column", "grad=Rating"], "did you mean 'grade'"),
        (["--grades", "A,A"], "listed twice"),
        (["--sheet", "One"], "no workbook"),
    ],
)
def test_wrong_flags(check, flags, expected):
    status, _, messages = check(CLEAN, "data.csv", *flags)
    assert status == 2
    assert expected in messages


@pytest.mark.parametrize("grades", ['[5,9),low "x",(0,5]', '"[5,9)", low "x" ,"(0,5]"'])
def test_grades_with_commas(check, grades):
    content = 'grade;obligors;defaults\n(0,5];5,0;1\n[5,9);9;0\nlow "x" y;7;0'
    grades = grades.replace('"x"', '"x" y')
    status, output, _ = check(content, "data.csv", "--json", "--grades", grades)
    assert status == 0
    assert json.loads(output)["scales"][0]["grades"] == ["[5,9)", 'low "x" y', "(0,5]"]


@pytest.mark.parametrize(
    ("store", "keys", "status", "expected"),
    [
        ("out.zarr", 'priors.AAB = "uniform"', 2, "AAB"),
        ("out.zarr", "floor = 0.05", 0, "warning: calibration.curve: floor = 0.05 is a PD of 5%"),
        ("data.csv", "", 2, "not a pdgrid store"),
        ("ftp://out", "", 2, "a folder or an s3:// URL"),
    ],
)
def test_a_job_is_checked_as_run_would(check, tmp_path, store, keys, status, expected):
    job = f'data = "data.csv"\nstore = "{store}"\n[calibration.curve]\n{keys}'
    (tmp_path / "job.toml").write_text(job)
    found, _, messages = check(CLEAN, "job.toml")
    assert found == status
    assert expected in messages


def test_a_job_saved_on_windows(check, tmp_path):
    job = 'data = "data.csv"\nstore = "out.zarr"\nexclude_grades = ["A"]\n'
    job += '[calibration.curve]\nmethod = "ordered"\n'
    (tmp_path / "job.toml").write_text(job, encoding="utf-8-sig", newline="\r\n")
    status, output, _ = check(MESSY, "job.toml", "--counts")
    assert (status, output.splitlines()[1:]) == (0, ["all,2016,BB,1730,2"])
    assert not (tmp_path / "out.zarr").exists()
