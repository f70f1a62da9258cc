"""Later data change no earlier result, unless the job says so."""

import re

import pandas as pd
import pytest

import pdgrid
from tests import ragged as book
from tests.laws.records import COMMANDS, assert_among, quietly


@pytest.mark.parametrize("last", [2008, 2009])
@pytest.mark.slow
def test_every_function_and_the_report(ragged, tmp_path, last):
    data = book.counts().query(f"year <= {last} and portfolio != 'Calm'")
    earlier = book.run(book.job(data, book.YEAR_BY_YEAR), tmp_path / "earlier.zarr")
    for name, command in COMMANDS.items():
        for year in (last, [2007, 2008]):
            then = quietly(command, earlier, year=year)
            now = quietly(command, ragged, book.YEAR_BY_YEAR, year=year)
            assert_among(then, now, [column for column in then if column != "data_warnings"])
            assert len(then) == (now["portfolio"] != "Calm").sum(), name

    then, now = (quietly(pdgrid.sensitivity, t, "scaled", "Firms", last) for t in (earlier, ragged))
    assert_among(then, now, keys=["case"])
    then, now = (
        pd.read_csv(
            quietly(pdgrid.export, t, tmp_path / "f.csv", "growing", "Firms", last, filed=True)
        )
        for t in (earlier, ragged)
    )
    assert_among(then.drop(columns="job_hash"), now)

    def report(tree, **year):
        file = tmp_path / "report.html"
        quietly(pdgrid.write_report, tree, file, ["growing", "scaled"], "Firms", **year)
        return re.search(
            '<section class="answer".*<section id="notes', file.read_text("utf-8"), re.S
        )[0]

    assert report(earlier).splitlines() == report(ragged, year=last).splitlines()


def test_a_year_is_tested_with_the_correlation_of_its_own_cell(ragged):
    cell = ragged["growing"].sel(portfolio="Firms", year=2006)
    found = quietly(pdgrid.validate, ragged, "growing", "Firms", 2008)
    exact = found.query("test == 'years_one_factor'")
    assert set(exact["asset_correlation"]) == {cell["asset_correlation"].item()}


def test_a_history_and_its_migrations():
    whole = book.history()
    earlier = whole.query("date < '2020'")
    then, now = (
        quietly(pdgrid.migrations, data).query("period == 'year'") for data in (earlier, whole)
    )
    assert "CCC" in set(now["to"]) - set(then["to"])
    assert_among(then, now, keys=["year", "from", "to"])
    keys = book.QUICK | {"window": 2}
    then, now = (quietly(pdgrid.calibrate, data, **keys) for data in (earlier, whole))
    for name in ("tidy", "validate"):
        found, wanted = (quietly(COMMANDS[name], results, year=2019) for results in (then, now))
        assert_among(found, wanted, [column for column in found if column != "data_warnings"])
