"""One name is one number everywhere."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pdgrid
from tests import ragged as book
from tests.laws.records import COMMANDS, assert_among, quietly


def test_the_pds_of_a_cell(ragged):
    stored, capital, averages = (
        quietly(COMMANDS[n], ragged) for n in ("tidy", "capital", "averages")
    )
    assert_among(capital.query("level == 'grade'"), stored, ["pd_estimate", "pd_final"])
    graded = averages.query("calibration != 'pooled' or level == 'portfolio'")
    rated = graded.query("level == 'portfolio' or pd_estimate.notna()")
    assert_among(rated, capital, ["pd_estimate", "long_run_average"])
    assert_among(rated.query("level == 'grade'"), stored, ["pd_estimate", "pd_scaled"])
    same = (
        pdgrid.diff(ragged, ragged)
        .drop(columns="year")
        .rename(columns=lambda name: name.removesuffix("_new"))
    )
    assert_among(same, stored, ["pd", "pd_estimate", "pd_final"])
    tested = quietly(pdgrid.backtest, ragged).query("level == 'grade' and pd.notna()")
    assert_among(tested.assign(year=tested["calibration_year"]), stored, ["pd", "pd_final"])


@pytest.mark.parametrize("year", [2008, 2010])
def test_a_backtest_is_the_validation_of_one_year(ragged, year):
    backtest = quietly(pdgrid.backtest, ragged, year=year).query("pd_final.notna()")
    backtest = backtest.query("calibration != 'pooled' or level == 'portfolio'")
    records = quietly(pdgrid.validate, ragged, year=year).query("tested == 'pd_final'")
    for test, p_value, light in (
        ("jeffreys", "p_jeffreys", "traffic_light"),
        ("years_one_factor", "p_one_factor", "traffic_light_one_factor"),
    ):
        own = records[records["test"] == test]
        own = own.rename(columns={"p_value": p_value, "light": light, "pd": "pd_final"})
        assert_among(backtest, own, [p_value, light, "pd_final", "sample", "obligors", "defaults"])


@pytest.mark.parametrize("mix", ["window", "latest"])
def test_the_portfolios_average_and_what_was_scaled_to_it(mix):
    data = book.counts().query("portfolio == 'Firms'")
    keys = {"window": "all", "scale_to": "average", "scale_mix": mix}
    results, yearly = pdgrid.calibrate(data, "independent", **keys), data.groupby("year").sum()
    truth = (yearly["defaults"] / yearly["obligors"]).mean()
    averages, capital = (COMMANDS[name](results).iloc[-1] for name in ("averages", "capital"))
    found = [averages["pd_scaled"], averages["long_run_average"], capital["long_run_average"]]
    assert found == pytest.approx([truth] * 3)
    assert averages["deviation"] == 0


def test_the_workbook(ragged, tmp_path):
    file = quietly(pdgrid.export, ragged, tmp_path / "pds.xlsx", "filed")
    lines = list(openpyxl.load_workbook(file).active.values)
    top = next(index for index, line in enumerate(lines) if line[0] == "Portfolio")
    sheet, capital = (
        pd.DataFrame(lines[top + 1 :], columns=lines[top]),
        COMMANDS["capital"](ragged, "filed"),
    )
    for title, name in {
        "Share": "share",
        "Final PD": "pd_final",
        "Risk weight": "risk_weight",
    }.items():
        np.testing.assert_allclose(sheet[title].astype(float), capital[name], rtol=1e-12)


def test_the_figures_of_a_filing(ragged, tmp_path):
    capital = COMMANDS["capital"](ragged, "filed")
    whole = capital.query("level == 'portfolio'").rename(columns={"pd_final": "portfolio_pd"})
    figures = ["portfolio_pd", "risk_weight", "rwa"]
    steps = quietly(pdgrid.bridge, ragged, ragged).query("level == 'portfolio'")
    cases = quietly(pdgrid.sensitivity, ragged, portfolio="Firms", workers=0)
    for found in (steps.query("step == 'old'"), steps.query("step == 'new'"), cases[:1]):
        assert_among(found, whole, figures)
    file = quietly(pdgrid.export, ragged, tmp_path / "filed.parquet", filed=True)
    filed = pd.read_parquet(file).rename(columns={"pd": "pd_final"})
    assert len(filed) == len(capital) - len(whole)
    assert_among(filed, capital, ["pd_final", "override_reason"])
