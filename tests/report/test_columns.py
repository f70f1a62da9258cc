import openpyxl
import pytest

import pdgrid
from pdgrid.report import columns
from pdgrid.report.columns import PD, Column, In
from tests.report.test_pages import Page, shows


@pytest.mark.slow
def test_one_declaration_shows_a_stored_variable_everywhere(cli, store, tmp_path, monkeypatch):
    monkeypatch.setitem(columns.COLUMNS, "pd_sd", Column("spread", PD, shown=In.TABLE | In.SHEET))
    choice = "curve", "banks", 2021
    stored = pdgrid.tidy(store, *choice)["pd_sd"]
    flags = "--calibration", "curve", "--portfolio", "banks", "--year", 2021
    header, *rows = cli("show", store, *flags).out.splitlines()[1:5]
    assert header.endswith("spread")
    assert all(map(shows, (row.split()[-1] for row in rows), stored))
    page = Page(pdgrid.write_report(store, tmp_path / "a.html", *choice).read_text("utf-8"))
    assert all(
        map(shows, (row["spread"] for row in page.records("calibration-1-1", "curve")), stored)
    )
    titles, *rows = list(
        openpyxl.load_workbook(pdgrid.export(store, tmp_path / "a.xlsx", *choice)).active.values
    )[5:9]
    assert [row[titles.index("Spread")] for row in rows] == pytest.approx(list(stored))


def test_every_column_of_an_export_has_a_meaning(tree):
    assert all(columns.column(name).meaning for name in pdgrid.tidy(tree, quantiles=[0.975]))
