import datetime
import html
import os
import re
import shutil
import subprocess
import zipfile
from decimal import Decimal
from html.parser import HTMLParser

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pdgrid
from pdgrid.models.method import Method
from pdgrid.models.table import METHODS
from pdgrid.report.document import pages
from tests.cases import ROOT
from tests.stores import COUNTS, GRADES, HOSTILE, ORDERED, array, build

pytestmark = pytest.mark.slow

FILED = """[calibration.filed]
window = "all"
engine = "quadrature"
margin = {a = 0.1, a_reason = "<script>x</script>"}
"""
BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)


class Page(HTMLParser):
    """The tags, the addresses, and each table's records by its section and class."""

    def __init__(self, text):
        super().__init__()
        self.tags, self.addresses, self.tables, self.cell = set(), [], {}, None
        self.every_table = []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.tags.add(tag)
        self.addresses += [attributes[key] for key in ("src", "href") if key in attributes]
        if tag == "section":
            self.section = attributes["id"]
        elif tag == "table":
            self.kind, self.rows = attributes["class"], []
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
        elif tag == "table":
            self.every_table.append(self.rows)
            self.tables.setdefault((self.section, self.kind), []).extend(self.rows)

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
    finals = page.records("answer-1", "finals")
    stored = pdgrid.capital(tree, "filed", HOSTILE, 2021, interval=False)
    assert all(map(shows, (row["final PD"] for row in finals), stored["pd_final"]))
    assert all(map(shows, (row["risk weight"] for row in finals), stored["risk_weight"]))
    assert "script" not in page.tags
    assert all(address.startswith("#") for address in page.addresses)


def test_every_method_is_put_in_words():
    for method in METHODS.values():
        assert method.description != Method.description
        assert method.premises


def written(source, folder, *choice, **keys):
    return pdgrid.write_report(source, folder / "report.html", *choice, **keys).read_text("utf-8")


def first_page(text):
    return " ".join(html.unescape(text.partition("<body>")[2].partition("</section>")[0]).split())


def test_the_overview_leads_with_what_needs_attention(tree, tmp_path):
    text = written(tree, tmp_path, ["noise", "qmm"])
    assert first_page(text).index("2020: failed") < first_page(text).index("weights collapsed")
    noise = Page(text).records("overview", "overview")[0]
    assert (noise["portfolio"], noise["status"]) == (HOSTILE, "collapsed")
    assert not {"final PD", "risk weight"} & noise.keys()


def test_the_first_page_has_the_answer_and_the_change(tmp_path):
    job = ORDERED + FILED
    old, new = (build(tmp_path / str(rows), job, COUNTS[:rows]) for rows in (6, 9))
    text = written(new, tmp_path, previous=old)
    front, page = first_page(text), Page(text)
    for words in (datetime.date.today().isoformat(), "“filed”", "counts of 2019 to 2021", "<svg"):
        assert words in front
    rows = page.records("answer-1", "finals")[:3]
    for title, store in (("final PD", new), ("previous (2020)", old)):
        assert all(
            map(shows, (row[title] for row in rows), pdgrid.tidy(store, "filed")["pd_final"])
        )
    assert "script" not in page.tags
    assert "The reason given: “<script>x</script>”" in html.unescape(text)
    other = build(tmp_path / "other", ORDERED, COUNTS[:6])
    assert "as they were filed, by the calibration “curve”" in written(
        new, tmp_path, previous=other
    )
    assert "the previous store has nothing" in written(
        new, tmp_path, previous=build(tmp_path / "third", FILED, COUNTS[:6])
    )


def test_a_change_of_mix_is_told_from_a_change_of_pds(tmp_path):
    later = COUNTS[3:6].assign(obligors=[50, 50, 100])
    old, new = (pdgrid.calibrate(c, "independent", grades=GRADES) for c in (COUNTS[:3], later))
    then = np.array([4, 3, 1]) / 8 @ old["pd_final"].values.ravel()
    front = first_page(written(new, tmp_path, previous=old))
    assert f"Was {then:.3%}" in front
    steps = Page(written(new, tmp_path, previous=old)).records("answer-1", "bridge")[0]
    final = new["pd_final"].values.ravel()
    assert shows(steps["data"], np.array([4, 3, 1]) / 8 @ final - then)
    assert shows(steps["mix"], np.array([-2, -1, 3]) / 8 @ final)


def test_a_test_that_was_not_run_is_not_passed_and_a_later_year_gives_one(tmp_path):
    store = build(tmp_path, FILED, COUNTS[:6])
    front = first_page(written(store, tmp_path))
    assert "no out-of-sample test was run" in front
    assert "tested out of sample" not in front
    assert "no out-of-sample test was run" in first_page(written(store, tmp_path, data=COUNTS[:6]))
    front = first_page(written(store, tmp_path, data=COUNTS[6:9].assign(defaults=[0, 3, 40])))
    assert "tested out of sample</a> on 2021" in front
    assert "no out-of-sample" not in front
    assert "jeffreys" in front.lower()


def test_every_column_has_one_number_of_decimals(tree, tmp_path):
    page = Page(written(tree, tmp_path, ["filed", "joint", "bounds"], "banks", previous=tree))
    assert len(page.every_table) > 20
    for table in page.every_table:
        sideways = table[0][0] == "figure"  # a bridge has a row for each figure
        for column in table[1:] if sideways else zip(*table[1:], strict=True):
            numbers = re.findall(r"\d+(?:\.(\d+))?%", " ".join(column))
            assert len(set(map(len, numbers))) <= 1, column


def test_evidence_is_shown_only_between_models_of_the_same_counts(tmp_path):
    job = "".join(
        f'[calibration.{name}]\nwindow = "all"\nengine = "quadrature"\n{keys}\n'
        for name, keys in {
            "summed": "",
            "apart": 'method = "independent"',
            "yearly": 'method = "long_run"\nby_grade = true\nasset_correlation = 0.1',
        }.items()
    )
    store = build(tmp_path, job, COUNTS[:9])
    rows = Page(written(store, tmp_path)).records("compared-1", "evidence")
    assert [row["calibration"] for row in rows] == ["summed", "apart"]
    assert "evidence" not in written(store, tmp_path, ["summed", "yearly"])


def test_the_bias_of_joint_is_stated_beside_its_median(tree, tmp_path):
    front = first_page(written(tree, tmp_path, "joint", "banks"))
    assert METHODS["joint"].bias_of_means[:100] in front
    assert '>PD (mean)</th><th scope="col">median<' in front


def test_comparisons_have_the_median_of_joint(tree, tmp_path):
    text = written(tree, tmp_path, ["filed", "joint"], "banks", previous=tree)
    assert "</svg>joint, median</span>" in text
    assert "</svg>filed, median</span>" not in text
    for column in ("at the medians", "at median", "new median"):
        assert f">{column}</th>" in text


def test_a_report_as_of_a_year_knows_nothing_later(tmp_path):
    counts = COUNTS[:9].assign(defaults=[0, 1, 4, 1, 2, 30, 0, 3, 5], ead=1)
    text = written(pdgrid.calibrate(counts, "qmm", grades=GRADES), tmp_path, year=2020)
    assert "jeffreys" in first_page(text).lower()
    assert not re.search(r"\b2021\b", text.partition("Provenance")[0])
    assert Page(text).tables["appendix-1", "data"][0] == ["grade", "2019", "2020", "all years"]


def test_many_portfolios_get_an_index_or_the_overview(cli, store, tmp_path, monkeypatch):
    choice = "--calibration", "noise"
    assert cli("report", store, "-o", tmp_path / "deep" / "pages", *choice).status == 0
    index = tmp_path / "deep" / "pages" / "index.html"
    links = [link for link in Page(index.read_text("utf-8")).addresses if link[0] != "#"]
    assert len(links) == 2
    assert set(tmp_path.rglob("*.*")) == {index, *(index.with_name(link) for link in links)}
    monkeypatch.setattr(pages, "MOST_IN_ONE_FILE", 1)
    status, _, err = cli("report", store, "-o", tmp_path / "one.html", *choice)
    assert status == 0
    assert "the overview alone" in err
    page = Page((tmp_path / "one.html").read_text("utf-8"))
    assert {section for section, _ in page.tables} == {"overview", "notes"}


def test_a_partial_store(spare, tmp_path):
    array(spare, "curve/status")[1] = "pending"
    text = pdgrid.write_report(spare, tmp_path / "report.html", None, "banks").read_text("utf-8")
    assert "3 cells still pending" in text
    rows = Page(text).records("calibration-1-1", "curve")
    assert rows == [{"grade": grade, "PD": "pending"} for grade in GRADES]


def test_last_years_pds_are_tested_on_the_new_year(tmp_path):
    counts = COUNTS[:9].assign(defaults=[0, 1, 4, 1, 2, 9, 0, 3, 40])
    old, new = (build(tmp_path / str(rows), FILED, counts[:rows]) for rows in (6, 9))
    front = first_page(written(new, tmp_path, previous=old))
    assert re.search("The previous PDs were <a.*?>tested out of sample</a> on 2021", front)
    far = pdgrid.diff(old, new, latest=True).query("abs(pd_final_change) > 0.25 * pd_final_old")
    assert f"the final PD moved by over 25% in {', '.join(far['grade'])}</li>" in front
    assert "filed (previous): jeffreys in 2021 is red" in front
    assert "no out-of-sample test was run" in first_page(written(new, tmp_path, previous=new))


def test_smooth_with_a_reference_and_a_grade_without_rows(tmp_path):
    reference = "{top = 0.001, unused = 0.003, mid = 0.01, 10 = 0.05}"
    job = f'[calibration.filed]\nmethod = "smooth"\nscenarios = 8192\nreference = {reference}\n'
    scale = ["top", "unused", "mid", "10"]
    store = build(tmp_path, job, COUNTS[:9], f"grades = {scale}")
    text, stored = written(store, tmp_path, previous=store), pdgrid.tidy(store)
    *rows, whole = Page(text).records("answer-1", "finals")
    assert [row["grade"] for row in rows] == scale
    assert all(map(shows, (row["PD (median)"] for row in rows), stored["pd_q50"]))
    assert shows(whole["final PD"], stored["pd_final"] @ [0.5, 0, 0.375, 0.125])
    for words in (
        "is the median of its posterior",
        "centred on a reference",
        "Beta(1.5, 10) prior",
    ):
        assert words in text


@pytest.mark.parametrize(
    ("counts", "keys"),
    [
        ({"obligors": [100], "defaults": [0]}, {}),
        ({"grade": ["A", "B"], "obligors": [0, 50], "defaults": [0, 50]}, {"floor": 0.001}),
        ({"year": [2001, 2005], "obligors": [90, 80], "defaults": [1, 0]}, {"window": "all"}),
        ({"grade": ["A", "B"], "obligors": [9, 9], "defaults": [0, 0]}, {"scale_to": "pooled"}),
    ],
    ids=["no years or grades", "an empty grade", "a gap", "failed"],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_unusual_counts_show_no_undefined_number(tmp_path, counts, keys):
    results = pdgrid.calibrate(pd.DataFrame(counts), **keys)
    text = written(results, tmp_path, previous=results)
    assert not re.search(r"\b(nan|inf|None)\b", text.partition("<body>")[2])
    sheet = openpyxl.load_workbook(pdgrid.export(results, tmp_path / "pds.xlsx")).active
    assert sheet.cell(sheet.max_row, 3).value == "portfolio"


def test_a_store_of_the_first_release_serves_as_last_years(tree, tmp_path):
    zipfile.ZipFile(ROOT / "tests" / "store" / "format-1.zip").extractall(tmp_path)
    (old,) = tmp_path.glob("*.zarr")
    rows = Page(written(tree, tmp_path, "filed", "banks", previous=old)).records(
        "answer-1", "finals"
    )
    assert {row["change"] for row in rows} == {"0.0%"}
    weights = (pdgrid.capital(source, "filed", "banks", interval=False) for source in (old, tree))
    np.testing.assert_allclose(*(found["from_estimate"] for found in weights), rtol=1e-6)


def test_the_index_stands_beside_the_factor_with_a_verdict_on_the_window(tmp_path):
    index = dict(zip(range(2010, 2022), [2, 1, 3, 0, 1, 2, 0, 1, 2, -2, -1, -2], strict=True))
    results = pdgrid.calibrate(COUNTS[:9], "smooth", grades=GRADES, cycle=index, scenarios=2048)
    text = html.unescape(written(results, tmp_path))
    assert "The window was better than usual" in text
    assert "the cycle's index, sign reversed" in text
    line = pdgrid.plot(results, kind="factor").axes[0].lines[1]
    np.testing.assert_array_equal(line.get_ydata(), -results["cycle_index"].values.ravel())
