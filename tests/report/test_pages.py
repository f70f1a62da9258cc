import os
import re
import shutil
import subprocess
from decimal import Decimal
from html.parser import HTMLParser

import pytest

import pdgrid
from pdgrid.models.table import METHODS
from pdgrid.report import pages, wording
from tests.stores import COUNTS, GRADES, HOSTILE, array

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)


class Page(HTMLParser):
    """The tags, the addresses, and each table's records by its section and class."""

    def __init__(self, text):
        super().__init__()
        self.tags, self.addresses, self.tables, self.cell = set(), [], {}, None
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.tags.add(tag)
        self.addresses += [attributes[key] for key in ("src", "href") if key in attributes]
        if tag == "section":
            self.section = attributes["id"]
        elif tag == "table":
            self.rows = self.tables.setdefault((self.section, attributes["class"]), [])
        elif tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.cell = ""

    def handle_data(self, data):
        if self.cell is not None:
            self.cell += data

    def handle_endtag(self, tag):
        if tag in ("td", "th"):
            self.rows[-1].append(self.cell)
            self.cell = None

    def records(self, section, kind):
        header, *rows = self.tables[section, kind]
        return [dict(zip(header, row, strict=True)) for row in rows if row != header]


def shows(text, value):
    """Whether a percentage is the value, rounded to the digits that it has."""
    shown = Decimal(text.removesuffix("%"))
    return shown == Decimal(100 * float(value)).quantize(shown) and shown != 0


def opened_in_browser(file, profile):
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    flags += "disable-component-update disable-sync dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [BROWSER, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={profile}"]
    return subprocess.check_output(
        [*command, file.as_uri()], encoding="utf-8", timeout=120, stderr=subprocess.DEVNULL
    )


@pytest.mark.skipif(BROWSER is None, reason="no Chromium on PATH, so the report was not opened")
def test_a_browser_finds_the_stores_numbers_for_every_method(tree, tmp_path):
    file = pdgrid.write_report(tree, tmp_path / "report.html", portfolio=HOSTILE)
    page = Page(opened_in_browser(file, tmp_path / "profile"))
    for number, name in enumerate(tree.attrs["job"]["calibration"], 1):
        cell = tree[name].to_dataset().sel(portfolio=HOSTILE, year=2021).load()
        rows = page.records(f"calibration-1-{number}", "curve")
        if name == "noise":
            assert [bool(re.fullmatch(r"\(.*%\?\)", row["PD"])) for row in rows] == [True] * 3
            continue
        assert len(rows) == cell["pd"].size
        for index, row in enumerate(rows):
            stored = cell.sel(grade=row["grade"]).isel(confidence=index // 3, missing_dims="ignore")
            estimate = row.get("PD") or row.get("PD (mean)") or row["PD bound"]
            assert int(row["obligors"].replace(",", "")) == stored["obligors"]
            assert shows(estimate, stored["pd"])
            assert shows(row.get("final PD", estimate), stored["pd_final"])
            if name not in ("bounds", "cap", "qmm"):
                ends = stored["pd_quantile"].sel(probability=[0.05, 0.95])
                assert all(map(shows, row["90% interval"].split(" to "), ends))
    assert {row["portfolio"] for row in page.records("overview", "overview")} == {HOSTILE}
    assert "script" not in page.tags
    assert all(address.startswith(("data:image/svg+xml", "#")) for address in page.addresses)


def test_every_method_is_put_in_words():
    assert wording.METHODS.keys() == METHODS.keys()


def test_the_overview_leads_with_what_needs_attention(tree, tmp_path):
    file = pdgrid.write_report(tree, tmp_path / "report.html", ["noise", "qmm"], HOSTILE)
    overview = file.read_text("utf-8").partition("</section>")[0]
    assert overview.index("2020: failed") < overview.index("2021: weights collapsed")
    noise = Page(overview).records("overview", "overview")[0]
    assert [noise[key] for key in ("mean final PD", "best grade")] == ["-", "collapsed"]


def test_a_report_as_of_a_year_knows_nothing_later(tmp_path):
    counts = COUNTS[:9].assign(defaults=[0, 1, 4, 1, 2, 30, 0, 3, 5])
    results = pdgrid.calibrate(counts, "qmm", grades=GRADES)
    text = pdgrid.write_report(results, tmp_path / "report.html", year=2020).read_text("utf-8")
    assert "2020: red backtest light for" in text
    assert Page(text).tables["portfolio-1", "data"][0] == ["grade", "2019", "2020", "all years"]


def test_many_portfolios_get_an_index_or_the_overview(cli, store, tmp_path, monkeypatch):
    choice = "--calibration", "noise"
    assert cli("report", store, "-o", tmp_path / "deep" / "pages", *choice).status == 0
    index = tmp_path / "deep" / "pages" / "index.html"
    links = Page(index.read_text("utf-8")).addresses
    assert len(links) == 2
    assert set(tmp_path.rglob("*.*")) == {index, *(index.with_name(link) for link in links)}
    monkeypatch.setattr(pages, "MOST_IN_ONE_FILE", 1)
    status, _, err = cli("report", store, "-o", tmp_path / "one.html", *choice)
    assert status == 0
    assert "the overview alone" in err
    assert {key[0] for key in Page((tmp_path / "one.html").read_text("utf-8")).tables} == {
        "overview"
    }


def test_a_partial_store(spare, tmp_path):
    array(spare, "curve/status")[1] = "pending"
    text = pdgrid.write_report(spare, tmp_path / "report.html", None, "banks").read_text("utf-8")
    assert "3 cells still pending" in text
    rows = Page(text).records("calibration-1-1", "curve")
    assert rows == [{"grade": grade, "PD": "pending"} for grade in GRADES]
