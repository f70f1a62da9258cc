"""The summary, the page, the workbook and the report's section."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pdgrid
from pdgrid.analysis.filing.capital import RiskWeights
from pdgrid.analysis.results import results_of
from pdgrid.analysis.review import Review
from pdgrid.job.simulation import Simulation
from pdgrid.report.digits import PERCENT
from pdgrid.report.validation import section
from pdgrid.tables import ReadOptions, read_counts
from tests.cases import ROOT
from tests.stores import GRADES, HOSTILE

pytestmark = pytest.mark.slow

MASTER_SCALE = ROOT / "jobs" / "master-scale.csv"


def review(tree, calibration, holdout=None):
    results = results_of(tree).select(calibration, "banks")
    return Review(list(results.curves()), RiskWeights(results), holdout=holdout)


def html_of(review):
    return section.html(review.validations, PERCENT)


def test_the_section_claims_only_the_tests_that_ran(tree):
    assert review(tree, "curve").tested_years == {"these": [2020, 2021]}
    joint = review(tree, "joint")
    assert (joint.tested_years, list(section.alarms(joint.validations))) == ({}, [])
    assert "in-sample" in html_of(joint)
    assert "not tested, weights collapsed" in html_of(review(tree, "noise"))


def test_a_holdout_year_raises_an_alarm_only_if_the_pds_were_too_low(tree):
    def holdout(defaults):
        table = {"year": 2022, "grade": GRADES, "obligors": 4000, "defaults": defaults}
        return read_counts(pd.DataFrame(table), ReadOptions(grades=GRADES)).portfolios[0]

    bad = review(tree, ["joint", "filed"], holdout([0, 30, 900]))
    assert bad.tested_years == {"these": [2020, 2021, 2022]}
    alarms = " ".join(section.alarms(bad.validations))
    assert "final PDs of joint: jeffreys in 2022 is red for portfolio, 10." in alarms
    good = review(tree, "joint", holdout([0, 1, 5]))
    assert "too_high in 2022 is red" in html_of(good)
    assert list(section.alarms(good.validations)) == []


def test_the_summary_fits_a_screen_however_large_the_book(cli, tmp_path):
    book = Simulation(25, 4, 5).frame().drop(columns=["pd_pit", "factor"])
    book.loc[book["portfolio"] == "P017", "pd"] /= 8
    book.to_csv(tmp_path / "book.csv", index=False)
    status, out, _ = cli("validate", tmp_path / "book.csv")
    lines = out.splitlines()
    assert status == 0
    assert len(lines) < 60
    assert lines[lines.index("Calibration") + 2].startswith("P017")
    assert "years_one_factor in 2001-2004 is red" in lines[lines.index("What failed") + 1]


def test_the_records_follow_on_request(cli):
    short = cli("validate", MASTER_SCALE, "--portfolio", "Banks").out
    full = cli("validate", MASTER_SCALE, "--portfolio", "Banks", "--records").out
    records = pdgrid.validate(MASTER_SCALE, portfolio="Banks")
    assert len(short.splitlines()) < 35
    lines = [[line.partition(" ")[0] for line in out.splitlines()] for out in (short, full)]
    for test, number in records["test"].value_counts().items():
        assert lines[1].count(test) - lines[0].count(test) == number


def test_names_stay_text_in_the_page_and_the_workbook(cli, store, tmp_path):
    for name in ("v.html", "v.xlsx"):
        assert cli("validate", store, "-o", tmp_path / name).status == 0
    page = (tmp_path / "v.html").read_text()
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    book = openpyxl.load_workbook(tmp_path / "v.xlsx")
    assert book.sheetnames == ["Summary", "EU CR9", "Records", "Tests", "Provenance"]
    for sheet in book.worksheets[:3]:
        cells = [cell for row in sheet.iter_rows() for cell in row]
        assert HOSTILE in {cell.value for cell in cells}
        assert "f" not in {cell.data_type for cell in cells}


def test_the_cr9_sheet_against_pandas(cli, tmp_path):
    random = np.random.default_rng(0)
    pds = random.choice([0.0005, 0.001, 0.0015, 0.0075, 0.0175, 0.02, 0.3, 0.9], 7000)
    tape = pd.DataFrame({"obligor_id": np.arange(7000) // 7, "year": 2015 + np.arange(7000) % 7})
    tape = tape.assign(pd=pds, ead=random.integers(1, 99, 7000))
    tape["default_flag"] = random.binomial(1, pds)
    tape.to_csv(tmp_path / "tape.csv", index=False)
    done = cli("validate", tmp_path / "tape.csv", "--year", 2020, "-o", tmp_path / "v.xlsx")
    assert done.status == 0
    sheet = openpyxl.load_workbook(tmp_path / "v.xlsx")["EU CR9"]
    rows = {row[1]: row[2:8] for row in list(sheet.values)[-17:]}
    assert rows.pop("100.00 (Default)") == (None,) * 6
    assert len(rows) == 16
    for name, found in rows.items():
        low, high = (round(float(end) / 100, 6) for end in name.split(" to <"))
        inside = tape.query(f"{low} <= pd < {high} and 2016 <= year <= 2020")
        now, flags = inside.query("year == 2020"), inside.groupby("year")["default_flag"]
        if now.empty:
            assert found == (None,) * 6
            continue
        counts = len(now), flags.sum()[2020], flags.mean()[2020]
        means = np.average(now["pd"], weights=now["ead"]), now["pd"].mean(), flags.mean().mean()
        assert found == pytest.approx((*counts, *means))


def test_backtest_starts_with_a_summary(cli, store):
    lines = cli("backtest", store, "--calibration", "curve", "--portfolio", "banks").out.split("\n")
    records = pdgrid.backtest(store, "curve", "banks")
    failed = (records["traffic_light"] != "green").groupby(records["level"]).sum()
    assert lines[0] == "Summary"
    assert " ".join(lines[2].split()).endswith(f"{failed['portfolio']} of 2 {failed['grade']} of 6")
