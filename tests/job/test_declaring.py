"""`pdgrid init`, and jobs that list several files."""

import re
import tomllib

import pandas as pd
import pytest
from typer.testing import CliRunner

import pdgrid
from pdgrid.cli import app
from pdgrid.errors import InputError
from pdgrid.job.loading import job_from_dict, load_job
from pdgrid.tables import read_counts

COUNTS = "Year;Rating;Obligors;Defaults;Note\n2020;A;1.090;0;\n2020;BB;50;2;\n2020;NR;0;0;\n"
LOG = "id,date,rating\n1,2019-03-03,BB\n2,2019-04-04,B\n2,2020-12-31,D\n"
CURVE = '\n[calibration.curve]\nmethod = "ordered"\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "counts.csv").write_text(COUNTS)
    (tmp_path / "log.csv").write_text(LOG)
    return tmp_path


def counts(job):
    return list(pdgrid.check(job).itertuples(index=False, name=None))


def test_the_job_states_every_guess_and_runs_as_it_is(folder):
    done = CliRunner().invoke(app, ["init", "counts.csv", "-o", "jobs/job.toml"])
    assert "pdgrid run jobs/job.toml" in done.output
    keys = tomllib.loads((folder / "jobs/job.toml").read_text())
    assert keys.pop("calibration")["filed"]["method"] == "smooth"
    assert (keys.pop("data"), keys.pop("store")) == ("../counts.csv", "job.zarr")
    assert keys == {
        "strict": True,
        "encoding": "utf-8",
        "delimiter": ";",
        "shape": "counts",
        "header_row": 1,
        "columns": {
            "year": "Year",
            "grade": "Rating",
            "obligors": "Obligors",
            "defaults": "Defaults",
        },
        "ignore": ["Note"],
        "grades": ["A", "BB"],
        "exit_values": ["NR"],
        "decimal": ",",
    }
    pdgrid.run("jobs/job.toml")
    record = pdgrid.open_results("jobs/job.zarr").attrs
    assert record["reading"]["declaration"] == keys
    assert job_from_dict(record["job"], "the store").stated() == keys


def test_a_job_is_not_written_over(folder):
    (folder / "job.toml").write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        pdgrid.init("counts.csv", "job.toml")
    assert (folder / "job.toml").read_text() == "mine"
    assert (
        pdgrid.init("counts.csv", "job.toml", overwrite=True) == (folder / "job.toml").read_text()
    )


def test_a_faulty_file_gives_no_job(folder):
    (folder / "counts.csv").write_text(COUNTS + "2021;A;5;6;\n")
    with pytest.raises(InputError, match="more defaults"):
        pdgrid.init("counts.csv", "job.toml")
    assert not (folder / "job.toml").exists()


def test_an_open_question_is_asked_by_run(folder):
    (folder / "log.csv").write_text(
        "id,date,rating\n1,01/02/2019,BB\n1,06/07/2020,D\n2,01/01/2021,B"
    )
    text = pdgrid.init("log.csv", "job.toml", cohort_month=6)
    with pytest.raises(InputError, match=r"choose in the job.*day_first"):
        pdgrid.run("job.toml")
    for answer, defaults in (("true", 0), ("false", 1)):
        (folder / "job.toml").write_text(
            text.replace(f"\n# day_first = {answer}", f"\nday_first = {answer}")
        )
        assert counts("job.toml") == [("all", 2020, "BB", 1, defaults)]


def test_a_scale_of_no_evident_order_is_a_question(folder):
    (folder / "counts.csv").write_text("grade,obligors,defaults\nWeak,9,2\nSound,9,0\n")
    text = pdgrid.init("counts.csv", "job.toml")
    with pytest.raises(InputError, match="one of: grades"):
        counts("job.toml")
    (folder / "job.toml").write_text(text.replace("\n# grades", "\ngrades"))
    assert [row[2] for row in counts("job.toml")] == ["Sound", "Weak"]


def test_any_text_stays_text():
    name = 'a"b\\c # = [x]'
    table = pd.DataFrame({"portfolio": [name, "é"], "grade": ["A", "1"], name: "x"})
    keys = tomllib.loads(pdgrid.init(table := table.assign(obligors=9, defaults=1)))
    assert (keys["ignore"], keys["grades"]) == ([name], {name: ["A"], "é": ["1"]})
    assert len(pdgrid.check(keys | {"data": table})) == 2


def several(folder, *files, top=""):
    tables = "".join(f"\n[[data]]\n{file}\n" for file in files)
    (folder / "job.toml").write_text(f'store = "out.zarr"\n{top}\n{tables}{CURVE}')
    return "job.toml"


def test_a_history_for_one_portfolio_and_counts_for_another(folder):
    job = several(
        folder,
        'path = "log.csv"\nportfolio_name = "Banks"\nhistory = "events"',
        'path = "counts.csv"\nportfolio_name = "Firms"',
        top='grades.Firms = ["A", "BBB", "BB"]',
    )
    assert counts(job) == [
        ("Banks", 2020, "BB", 1, 0),
        ("Banks", 2020, "B", 1, 1),
        ("Firms", 2020, "A", 1090, 0),
        ("Firms", 2020, "BB", 50, 2),
    ]
    book = read_counts((loaded := load_job(job)).data, loaded)
    assert [list(p.scale) for p in book.portfolios] == [["BB", "B"], ["A", "BBB", "BB"]]
    assert set(book.transitions["portfolio"]) == {"Banks"}
    assert "log.csv: year = date" in CliRunner().invoke(app, ["check", job]).output
    pdgrid.run(job)
    record = pdgrid.open_results("out.zarr").attrs
    assert job_from_dict(record["job"], "the store").data == "log.csv, counts.csv"
    assert [file["shape"] for file in record["reading"]["declaration"]["data"]] == [
        "history",
        "counts",
    ]


def test_files_may_share_a_portfolio_but_not_its_year(folder):
    with pytest.raises(InputError, match=r"log.csv and counts.csv both hold the year 2020"):
        counts(several(folder, 'path = "log.csv"', 'path = "counts.csv"'))
    (folder / "counts.csv").write_text(COUNTS.replace("2020", "2019"))
    pdgrid.init(["log.csv", "counts.csv"], "both.toml")
    expected = [(2019, "A"), (2019, "BB"), (2020, "BB"), (2020, "B")]
    assert [row[1:3] for row in counts("both.toml")] == expected
    as_dict = {"data": ["log.csv", folder / "counts.csv"], "calibration": {"curve": {}}}
    assert [row[1:3] for row in counts(as_dict)] == expected


@pytest.mark.parametrize(
    ("file", "expected"),
    [('path = "log.csv"\nhistroy = "events"', "did you mean 'history'"), ("", "path: missing")],
)
def test_a_fault_in_a_file_of_the_list(folder, file, expected):
    with pytest.raises(InputError, match=re.escape(expected)):
        load_job(several(folder, file))


def test_a_stored_job_has_only_the_declaring_keys_that_are_set():
    stored = job_from_dict({"calibration": {"curve": {}}, "ignore": ["x"]}, "the job").resolved()
    assert stored["ignore"] == ["x"]
    assert stored.keys().isdisjoint({"strict", "where", "shape"})
