import csv
import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pdgrid
from pdgrid.cli.printing import print_outcome
from pdgrid.cli.terminal import printable
from tests import stores
from tests.stores import GRADES, HOSTILE, array

store, tree, spare = stores.store, stores.tree, stores.spare
ONE_CELL = "--portfolio", "banks", "--year", 2021


def test_a_table_in_basis_points_with_another_quantile(cli, store):
    flags = "--calibration", "alone", "--quantile", 0.75, "--unit", "bp"
    status, out, _ = cli("show", store, *ONE_CELL, *flags)
    title, header, *rows = ([c.strip() for c in line.split("  ") if c] for line in out.split("\n"))
    assert (status, title) == (0, ["alone: banks, 2021"])
    assert header[4:] == ["PD", "90% interval", "75% quantile", "std error"]
    truth = stats.beta(5.5, 95.5, scale=10_000)
    assert rows[2][:5] == ["10", "100", "5", "500 bp", f"{truth.mean():.1f} bp"]
    assert rows[2][5] == f"{truth.ppf(0.05):.2f} bp to {truth.ppf(0.95):.2f} bp"
    assert rows[2][6] == f"{truth.ppf(0.75):.1f} bp"


@pytest.mark.parametrize("format", ["csv", "json"])
def test_records_at_full_precision(cli, store, tree, format):
    out = cli("show", store, "--portfolio", "banks", "--format", format).out
    if format == "csv":
        found = [float(row["pd"] or "nan") for row in csv.DictReader(io.StringIO(out))]
    else:
        found = [row["pd"] for row in json.loads(out, parse_constant=pytest.fail)]
    wanted = pdgrid.tidy(tree, portfolio="banks")["pd"]
    np.testing.assert_array_equal(np.array(found, float), wanted)


def test_side_by_side(cli, store):
    names = [part for name in ("filed", "noise", "long") for part in ("--calibration", name)]
    _, header, *rows = cli("show", store, *ONE_CELL, *names, "--side-by-side").out.splitlines()
    assert header.split() == ["grade", "filed", "noise", "long"]
    assert [row.split()[0] for row in rows[:4]] == [*GRADES, "all"]
    assert rows[0].split() == ["top", "0.500%", "collapsed", "-"]
    assert rows[4] == "Counts used: filed, 2021; noise, 2019 to 2021; long, 2019 to 2021"
    assert rows[5].startswith("! noise: warning: weights collapsed")


@pytest.mark.parametrize("name", ["out.csv", "out.json", "out.parquet", "out.xlsx"])
def test_side_by_side_as_records(cli, store, tree, tmp_path, name):
    names = [part for name in ("filed", "noise", "bounds") for part in ("--calibration", name)]
    assert cli("show", store, *ONE_CELL, *names, "--side-by-side", "-o", tmp_path / name)[:2] == (
        0,
        "",
    )
    found = getattr(pd, "read_" + name[4:].replace("xlsx", "excel"))(tmp_path / name)
    assert list(found)[2:] == [
        "grade",
        "filed",
        "noise",
        "bounds at 50%",
        "bounds at 90%",
        "reason",
    ]
    np.testing.assert_allclose(
        found["filed"], pdgrid.tidy(tree, "filed", "banks", 2021)["pd_final"]
    )
    assert found["noise"].isna().all()
    assert found["reason"][0].startswith("noise: warning: weights collapsed")


@pytest.mark.parametrize("calibration", ["joint", "curve"])
@pytest.mark.slow
def test_final_pds_of_joint_come_with_its_median_and_bias(cli, store, calibration):
    commands = {
        "at median": ["capital", store, "--no-interval"],
        "new median": ["diff", store, store, "--all"],
        "": ["backtest", store],
    }
    for column, command in commands.items():
        out = cli(*command, "--calibration", calibration).out
        assert ("means of joint are too high" in out) == (calibration == "joint")
        assert column in out if calibration == "joint" else "median" not in out


def test_records_of_joint_have_its_median(tree):
    medians = pdgrid.tidy(tree, "joint", "banks")["pd_q50"]
    changes = pdgrid.diff(tree, tree, "joint", "banks")
    np.testing.assert_array_equal(changes[["pd_median_old", "pd_median_new"]].T, [medians] * 2)
    weights = pdgrid.capital(tree, "joint", "banks", interval=False)
    grades, whole = weights[:-1], weights.iloc[-1]
    np.testing.assert_array_equal(grades["pd_median"], medians)
    np.testing.assert_allclose(grades["risk_weight_median"], pdgrid.risk_weight(medians))
    assert whole["pd_median"] == pytest.approx(grades["share"] @ medians)


def test_the_median_stands_beside_the_mean_of_joint(cli, store, tree):
    title, header, *rows = cli("show", store, *ONE_CELL, "--calibration", "joint").out.split("\n")
    assert title == "joint: banks, 2021 (counts of 2019 to 2021)"
    assert "PD (mean)  median" in header
    stored = pdgrid.tidy(tree, "joint", "banks").iloc[1]
    shown = [float(text[:-1]) / 100 for text in rows[1].split()[4:6]]
    assert shown == pytest.approx([stored["pd"], stored["pd_q50"]], abs=5e-5)


def test_a_collapsed_cell_is_no_plain_number(cli, store):
    lines = cli("show", store, *ONE_CELL, "--calibration", "noise").out.splitlines()
    assert "weights collapsed" in lines[1]
    assert lines[2].split()[-1] == "PD"
    assert [line.endswith("%?)") for line in lines[3:6]] == [True] * 3


def test_a_partial_store(cli, spare):
    array(spare, "curve/status")[1] = "pending"
    status, out, _ = cli("show", spare, *ONE_CELL)
    assert status == 0
    assert [line.split() for line in out.splitlines()[3:6]] == [[g, "pending"] for g in GRADES]
    assert "3 cells still pending" in cli("show", spare, "--summary").out


def test_the_outcome_of_a_small_job_and_of_a_large_one(capsys, tree, spare):
    assert print_outcome(pdgrid.open_results(spare), "spare.zarr") == 0
    assert capsys.readouterr().out.count("90% interval") == 5
    assert print_outcome(tree, "my results.zarr") == 1
    out = capsys.readouterr().out
    assert f"cap: {HOSTILE}, 2020: failed: there are no defaults" in out
    assert "noise: banks, 2021: weights collapsed" in out
    assert "pdgrid show 'my results.zarr' --portfolio " in out


def test_data_without_years_shows_none(cli, tmp_path):
    counts = pd.DataFrame({"obligors": [100], "defaults": [1]})
    assert cli("show", stores.build(tmp_path, counts=counts, top="")).out.startswith("curve: all\n")


def test_control_codes_are_spelled_out():
    assert printable("\x1b[31mred\x07") == "\\x1b[31mred\\x07"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--portfolio", "Bank"], "did you mean 'banks'?"),
        (["--calibration", "curves"], "did you mean 'curve'?"),
        (["--grade", "middle"], "did you mean 'mid'?"),
        (["--year", "2030"], "the nearest is 2021"),
        (["--quantile", "75"], "write 0.75"),
        (["--quantile", "nan"], "found nan"),
        (["--format", "csv", "-o", "out.json"], "leave out --format"),
        (["-o", "out.txt"], "must end in one of .csv, .json"),
        (["--side-by-side", "--summary"], "go alone"),
    ],
)
def test_bad_choices(cli, spare, flags, message):
    status, out, err = cli("show", spare, *flags)
    assert (status, out) == (2, "")
    assert message in err


@pytest.mark.parametrize("command", ["show", "backtest", "verify"])
def test_a_missing_store_and_a_newer_one(cli, spare, command):
    status, _, err = cli(command, spare.with_name("none.zarr"))
    assert (status, "no such store" in err) == (2, True)
    root = spare / "zarr.json"
    root.write_text(root.read_text().replace('"format_version": 1', '"format_version": 99'))
    status, _, err = cli(command, spare)
    assert (status, "upgrade pdgrid" in err) == (2, True)


@pytest.mark.slow
def test_show_starts_without_the_heavy_libraries(spare):
    command = [sys.executable, "-X", "importtime", "-m", "pdgrid", "show", spare]
    done = subprocess.run([*command, "--quantile", "0.33"], capture_output=True, text=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0
    assert loaded & {"xarray", "numba", "distributed", "matplotlib"} == {"xarray"}
