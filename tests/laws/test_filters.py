"""A filter selects records and changes none."""

import html
import re
from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import pdgrid
from tests import ragged as book
from tests.laws.records import COMMANDS, assert_among, from_csv, quietly

OVER_THE_YEARS = ["years_normal", "years_one_factor", "order"]


def choices(tree, seed, number):
    """Random filters, each of which keeps at least one record that every command has."""
    random, cells = np.random.default_rng(seed), pdgrid.tidy(tree, book.YEAR_BY_YEAR)
    first = cells.groupby("portfolio")["year"].transform("min")
    cells = cells[(cells["year"] > first) & (cells["obligors"] > 0)]
    for _ in range(number):
        row = cells.iloc[random.integers(len(cells))]
        keys = random.choice(["calibration", "portfolio", "year", "grade"], 2, replace=False)
        yield {str(key): int(row[key]) if key == "year" else row[key] for key in keys}


@pytest.mark.parametrize("command", COMMANDS)
def test_the_records_of_every_function(ragged, command):
    every_year = {"year": list(range(2005, 2012))} if command == "averages" else {}
    every = quietly(COMMANDS[command], ragged, **every_year)
    for choice in choices(ragged, 1, 6):
        some = quietly(COMMANDS[command], ragged, **choice)
        if "test" in some and "year" in choice:  # the years chosen are then the test's period
            some = some[~some["test"].isin(OVER_THE_YEARS)]
        assert_among(some, every)
        if "year" not in choice and command != "averages":
            kept = np.all([every[key] == value for key, value in choice.items()], axis=0)
            assert_among(every[kept], some)


def test_the_portfolios_interval_and_the_draws(ragged):
    every = quietly(pdgrid.capital, ragged, ["filed", "pooled"])
    assert_among(quietly(pdgrid.capital, ragged, "filed", "Retail", 2009), every)
    whole, some = (
        pdgrid.draws(ragged, "filed", *choice, draws=20)["posterior"]["pd"]
        for choice in ([], ["Firms", 2011, "BB"])
    )
    xr.testing.assert_equal(some, whole.sel({dim: some[dim] for dim in some.dims}))


@pytest.mark.slow
def test_a_difference(ragged, tmp_path):
    other = book.run(book.job(book.counts(1), book.YEAR_BY_YEAR), tmp_path / "other.zarr")
    every = pdgrid.diff(ragged, other)
    for choice in choices(ragged, 2, 6):
        assert_among(pdgrid.diff(ragged, other, **choice), every)


def test_the_commands_of_a_filing(ragged, tmp_path):
    other = book.run(book.job(book.counts(1), ["scaled"]), tmp_path / "other.zarr")

    def filed(**choice):
        return pd.read_parquet(pdgrid.export(ragged, tmp_path / "f.parquet", filed=True, **choice))

    for command in (
        partial(pdgrid.bridge, other, ragged, "scaled"),
        partial(pdgrid.sensitivity, ragged, "scaled"),
        filed,
    ):
        every, some = quietly(command), quietly(command, portfolio="Retail")
        assert set(some["portfolio"]) == {"Retail"}
        assert len(some) == (every["portfolio"] == "Retail").sum()
        assert_among(some, every, keys=["portfolio", "grade", "step", "case"])
    assert_among(quietly(filed, grade="B"), quietly(filed))


def test_migrations():
    every = quietly(pdgrid.migrations, book.history()).query("period == 'year'")
    some = quietly(pdgrid.migrations, book.history(), year=2019, grade="BB")
    assert_among(some, every, keys=["year", "from", "to"])


@pytest.mark.parametrize("flags", [[], ["--side-by-side"]])
@pytest.mark.slow
def test_show_as_records_and_as_text(cli, ragged_store, flags):
    show = "show", ragged_store, "--portfolio", "Firms", *flags
    choice = "--grade", "BBB", "--year", 2011
    assert_among(*(from_csv(cli(*show, *own, "--format", "csv")) for own in (choice, [])))
    some, every = (cli(*show, *own).out.splitlines() for own in (choice, []))
    rows = [set(line.split()) for line in every if line.startswith("BBB")]
    shown = [set(line.split()) for line in some if line.startswith("BBB")]
    assert shown and all(any(row <= whole for whole in rows) for row in shown)


def test_the_workbook_gives_one_grade_its_share_of_the_portfolio(ragged, tmp_path):
    def rows(**choice):
        file = quietly(pdgrid.export, ragged, tmp_path / "pds.xlsx", "filed", "Firms", **choice)
        lines = list(openpyxl.load_workbook(file).active.values)
        top = next(index for index, line in enumerate(lines) if line[0] == "Portfolio")
        return pd.DataFrame(lines[top + 1 :], columns=lines[top])

    some, exposures = rows(grade="BB"), book.counts().query("portfolio == 'Firms' and year == 2011")
    assert_among(some, rows(), keys=["Year", "Grade"])
    share = exposures.set_index("grade")["ead"]["BB"] / exposures["ead"].sum()
    assert some["Share"].tolist() == [pytest.approx(share)]


def test_capital_in_a_year_keeps_a_portfolio_that_ended_before_it(ragged):
    with pytest.warns(UserWarning, match="Calm and 1 more: no result for 2011, so the last one"):
        found = pdgrid.capital(ragged, "filed", year=2011, interval=False)
    years = found.groupby("portfolio")["year"].max().to_dict()
    assert years == {"Banks": 2011, "Calm": 2010, "Firms": 2011, "Retail": 2009}


def test_a_report_as_of_a_year_lets_no_other_calibration_stand_in(ragged, tmp_path):
    choice = ["yearly", "filed"], ["Firms", "Retail"], 2009
    with pytest.warns(UserWarning, match='filed: Firms: left out, since window = "all"'):
        file = pdgrid.write_report(ragged, tmp_path / "report.html", *choice)
    text = html.unescape(file.read_text("utf-8"))
    assert re.findall(r"<h2>(\w+: (?:PDs as of \d+|no PDs to file))", text) == [
        "Firms: no PDs to file",
        "Retail: PDs as of 2009",
    ]
    assert re.findall("<p>Calibration “(.*?)”", text) == ["filed"]
    assert "filed: Firms: left out" in text.partition("</section>")[0]


@pytest.mark.parametrize("stored", [False, True])
def test_a_filter_does_not_deepen_the_validation_of_a_big_book(monkeypatch, ragged, stored):
    monkeypatch.setattr("pdgrid.analysis.validation.validating._MOST_SETS_BY_GRADE", 2)
    monkeypatch.setattr("pdgrid.analysis.validation.validating._MOST_GRADES_BY_GRADE", 8)
    table = book.counts().assign(pd=lambda counts: counts["grade"].map(book.PDS))
    source, own = (ragged, {"calibration": "yearly"}) if stored else (table, {})
    every = quietly(pdgrid.validate, source, **own)
    assert set(every.query("test == 'years_one_factor'")["level"]) == {"portfolio"}
    for choice in ({"portfolio": "Retail"}, {"grade": "BBB"}):
        assert_among(quietly(pdgrid.validate, source, **own, **choice), every)
