"""The bridge, the sensitivities and the filed PDs, against Beta posteriors worked out by hand."""

import html
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pdgrid
from tests import ragged as book
from tests.laws.records import quietly
from tests.report.test_pages import Page, first_page, shows

FIGURES = ["portfolio_pd", "risk_weight", "rwa"]
COUNTS = pd.DataFrame(
    [
        *(("Banks", 2023, "A", 200, 0, 60), ("Banks", 2023, "B", 100, 5, 40)),
        *(("Banks", 2024, "A", 300, 1, 150), ("Banks", 2024, "B", 100, 1, 50)),
        *(("Firms", 2023, "A", 50, 0, 10), ("Firms", 2023, "B", 50, 2, 30)),
        *(("Firms", 2024, "A", 50, 0, 10), ("Firms", 2024, "B", 50, 4, 30)),
    ],
    columns=["portfolio", "year", "grade", "obligors", "defaults", "ead"],
)
QUADRATURE = 1e-5
"""The means come from a grid, and not from the formula."""
EARLIER = COUNTS.query("year == 2023")


def calibrated(data=COUNTS, **keys):
    return quietly(pdgrid.calibrate, data, "independent", **{"window": "all"} | keys)


def means(defaults, obligors, shape=0.5):
    return (np.array(defaults) + shape) / (np.array(obligors) + 2 * shape)


def figures(pds, ead, lgd=0.45):
    rwa = pdgrid.risk_weight(pds, lgd=lgd) @ ead
    return np.array([np.average(pds, weights=ead), rwa / sum(ead), rwa])


def test_each_step_of_the_bridge():
    old, new = calibrated(EARLIER), calibrated(prior="uniform", capital={"lgd": 0.3})
    data, settings = means([1, 6], [500, 200]), means([1, 6], [500, 200], 1)
    stages = [
        figures(means([0, 5], [200, 100]), [60, 40]),
        figures(data, [60, 40]),
        figures(settings, [60, 40]),
        figures(settings, [60, 40], 0.3),
        figures(settings, [75, 25], 0.3),
        figures(settings, [150, 50], 0.3),
    ]
    found = pdgrid.bridge(old, new)
    banks, firms, bank = (found[FIGURES][start : start + 7].to_numpy() for start in (0, 7, 14))
    np.testing.assert_allclose(banks[:-1].cumsum(axis=0), stages, rtol=QUADRATURE)
    np.testing.assert_allclose(banks[-1], stages[-1], rtol=QUADRATURE)
    np.testing.assert_allclose(bank[:, 2], banks[:, 2] + firms[:, 2], atol=1e-12)
    np.testing.assert_allclose(bank[:-1].sum(axis=0), bank[-1], rtol=1e-14)
    assert bank[[0, -1], 1] == pytest.approx(bank[[0, -1], 2] / [140, 240])


def test_an_override_that_ends_is_a_change_of_settings():
    keys = {"window": "expanding", "overrides": {"B": book.OVERRIDE | {"years": [2023]}}}
    found = pdgrid.bridge(calibrated(EARLIER, **keys), calibrated(**keys), portfolio="Banks")
    change = found.set_index("step")["portfolio_pd"]["settings"]
    assert change == pytest.approx(0.4 * (means(6, 200) - 0.3), rel=QUADRATURE)


def test_portfolios_and_grades_that_come_and_go():
    later = COUNTS.replace({"Firms": "Funds"}).query("year == 2024").replace({"grade": {"A": "AA"}})
    with pytest.warns(UserWarning, match="Firms is only in the old|Funds is only in the new"):
        found = pdgrid.bridge(calibrated(EARLIER), calibrated(later, floor=0.001))
    rwa = found.fillna({"portfolio": "bank"}).pivot(index="step", columns="portfolio", values="rwa")
    np.testing.assert_allclose(rwa.drop("new").sum(skipna=False), rwa.loc["new"], atol=1e-12)
    np.testing.assert_allclose(rwa.drop(columns="bank").sum(axis=1), rwa["bank"], atol=1e-12)
    assert rwa["Firms"]["volume"] == -rwa["Firms"]["old"] < 0 < rwa["Funds"]["volume"]


def test_a_failed_cell_leaves_the_bank_without_a_figure():
    failed = calibrated(COUNTS.assign(defaults=[1, 1, 1, 1, 0, 0, 0, 0]), scale_to="pooled")
    with pytest.warns(UserWarning, match="Firms, 2024 has no PDs, so nor has the bank"):
        found = pdgrid.bridge(calibrated(EARLIER), failed)
    assert found.iloc[-1][FIGURES].isna().all() and found[:7][FIGURES].notna().all(axis=None)
    with pytest.raises(pdgrid.InputError, match="Firms, 2024 has no PDs to file"):
        pdgrid.export(failed, "never.csv", filed=True)


def test_each_case_of_the_sensitivity():
    found = pdgrid.sensitivity(calibrated(floor=0.002))
    cases = {
        "as filed": means([1, 6], [500, 200]),
        "uniform prior": means([1, 6], [500, 200], 1),
        "worst year left out": means([1, 1], [300, 100]),
        "one more default, best grade": means([2, 6], [500, 200]),
        "one more default, worst grade": means([1, 7], [500, 200]),
    }
    banks = found.query("portfolio == 'Banks'")
    assert banks["case"].tolist() == list(cases)
    truth = np.array([figures(pds, [150, 50]) for pds in cases.values()])
    np.testing.assert_allclose(banks[FIGURES], truth, rtol=QUADRATURE)
    np.testing.assert_allclose(banks["rwa_change"], banks["rwa"] - banks["rwa"].iloc[0])
    totals = found.groupby(["level", "case"])["rwa"].sum()
    np.testing.assert_allclose(totals["bank"], totals["portfolio"])


def test_a_case_is_the_calibration_with_that_setting():
    keys = book.QUICK | {"reference": {"A": 0.002, "B": 0.03}, "margin": book.MARGIN}
    keys |= {"asset_correlation": 0.1, "overrides": {"B": book.OVERRIDE}}
    found = pdgrid.sensitivity(pdgrid.calibrate(COUNTS[:4], **keys), workers=0)
    for case, change in {
        "asset correlation doubled": {"asset_correlation": 0.2},
        "reference halved": {"reference": {"A": 0.001 / 0.999, "B": 0.015 / 0.985}},
        "no reference": {"reference": None},
    }.items():
        truth = pdgrid.capital(pdgrid.calibrate(COUNTS[:4], **keys | change), interval=False)
        own = found[found["case"] == case]["rwa"]
        assert own.tolist() == [pytest.approx(truth["rwa"].iloc[-1], rel=1e-9)] * 2


@pytest.mark.slow
def test_a_cluster_gives_the_same_cases():
    results = pdgrid.calibrate(COUNTS, "smooth")
    here, there = (pdgrid.sensitivity(results, workers=workers) for workers in (0, 2))
    pd.testing.assert_frame_equal(here, there, check_exact=True)


@pytest.mark.slow
def test_the_commands_print_and_draw(cli, tmp_path):
    for name, data in {"old": EARLIER, "new": COUNTS}.items():
        book.run({"data": data, "calibration": {"x": {"engine": "quadrature"}}}, tmp_path / name)
    for words, line in {
        "volume": ["bridge", tmp_path / "old", tmp_path / "new"],
        "uniform prior": ["sensitivity", tmp_path / "new"],
    }.items():
        assert words in cli(*line).out and "The bank" in cli(*line).out
        assert cli(*line, "-o", tmp_path / "chart.svg").status == 0
        assert f">{words}<" in (tmp_path / "chart.svg").read_text()


def test_the_report_gives_the_previous_figures_as_they_were_filed(tmp_path):
    old, new = calibrated(EARLIER), calibrated(capital={"lgd": 0.2})
    text = pdgrid.write_report(new, tmp_path / "r.html", previous=old).read_text("utf-8")
    page, was = Page(text), figures(means([0, 5], [200, 100]), [60, 40])
    banks, _, total = page.records("overview", "overview")
    assert shows(banks["previous weight"], was[1]) and f"Was {was[1]:.1%}" in text
    own = page.records("answer-1", "finals")[-1]
    assert shows(banks["previous PD"], was[0]) and shows(own["previous (2023)"], was[0])
    bank = pdgrid.bridge(old, new).query("level == 'bank'")["rwa"].round()
    assert [float(total[name]) for name in ("previous RWA", "RWA")] == bank.iloc[[0, -1]].tolist()
    row = page.records("overview", "bridge")[-1]
    assert [float(value) for value in [*row.values()][1:]] == bank.tolist()
    assert "at the start of 2024" in first_page(text)


def test_a_final_pd_below_the_estimate_is_flagged(tmp_path):
    low = "the final PD is below the estimate in every grade"
    results = calibrated(COUNTS[:4], scale_to=0.004, margin=0.75)
    assert low in first_page(pdgrid.write_report(results, tmp_path / "r.html").read_text("utf-8"))
    with pytest.warns(UserWarning, match=low):
        pdgrid.export(results, tmp_path / "filed.csv", filed=True)
    results = calibrated(COUNTS[:4], scale_to=0.004, scale_up_only=True)
    assert low not in pdgrid.write_report(results, tmp_path / "r.html").read_text("utf-8")


def test_the_filed_file_the_workbook_and_the_report_show_an_override(tmp_path):
    old, own = calibrated(EARLIER), {"Firms": {"overrides": {"B": book.OVERRIDE}}}
    new = calibrated(portfolio=own, capital={"date": "2024-12-31"})
    last = pd.read_csv(pdgrid.export(new, tmp_path / "filed.csv", filed=True)).iloc[-1]
    assert last[["pd", "date", "job_hash", "override_reason"]].tolist() == [
        *(0.3, "2024-12-31", new.attrs["job_hash"], book.OVERRIDE["reason"])
    ]
    lines = list(
        openpyxl.load_workbook(pdgrid.export(new, tmp_path / "x.xlsx", previous=old)).active.values
    )
    row = dict(zip(next(line for line in lines if line[0] == "Portfolio"), lines[-2], strict=True))
    wanted = [0.3, means(2, 50), 30, 30 * pdgrid.risk_weight(0.3)]
    assert [row[n] for n in ("Override", "Previous PD", "Exposure", "RWA")] == pytest.approx(wanted)
    text = pdgrid.write_report(new, tmp_path / "r.html", previous=old).read_text("utf-8")
    assert html.escape(book.OVERRIDE["reason"]) in text and book.OVERRIDE["reason"] not in text
    for kind in ("curve", "steps", "changes", "capital"):
        assert Page(text).records("calibration-2-1", kind)[1]["grade"] == "B*"


def test_the_report_gives_each_portfolio_its_own_settings_and_their_change(tmp_path):
    old = calibrated(EARLIER, floor=0.003)
    new = calibrated(floor=0.003, portfolio={"Firms": {"floor": 0.001}})
    text = pdgrid.write_report(new, tmp_path / "r.html", previous=old).read_text("utf-8")
    assert re.findall(r"<code>floor = (.*?)</code>", text) == ["0.003", "0.001"]
    assert "portfolio.Firms.floor: 0.003 -> 0.001" in html.unescape(text)
