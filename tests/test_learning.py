import json
import tomllib
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.random import SeedSequence
from scipy.special import logit
from typer.testing import CliRunner

import pdgrid
from benchmarks.scoreboard.banks import Book
from benchmarks.scoreboard.marks import mark
from benchmarks.scoreboard.related import CORRELATIONS, TRUE, related_book
from pdgrid.cli import app
from pdgrid.models.cell import Counts
from pdgrid.models.smooth import Smooth, learning
from tests.cases import ROOT, cell

PANEL = ROOT / "jobs" / "sp-cerep-2000-2025.csv"
QUICK = {"scenarios": 2**11}


def reasons(table, reference, **keys):
    results = pdgrid.calibrate(table, "smooth", reference=reference, **QUICK, **keys)
    return ["count twice" in reason for reason in results.reason.values.ravel()]


def test_one_panel_gives_its_posterior_means_and_knows_its_counts_again():
    table = pd.read_csv(PANEL).query("year >= 2016")
    learned = pdgrid.learn(table, years=(None, 2022))
    own = pdgrid.calibrate(table.query("year <= 2022"), "smooth").squeeze()
    error = abs(np.array(list(learned["pds"].values())) - own.pd)
    assert (error < 4 * np.sqrt(2) * own.pd_se + 5e-4 * own.pd).all()
    assert (learned["level_spread"], learned["source"]["years"]) == (0.7, [2016, 2022])
    renamed = table.query("year >= 2021").assign(portfolio="mine")
    assert reasons(renamed, learned, window=2) == [True, True, True, False, False]
    assert reasons(table.assign(obligors=table.obligors + 1), learned) == [False]


def test_the_command_writes_a_file_that_a_job_reads(tmp_path):
    table = pd.read_csv(PANEL).query("year > 2021").replace({"AAA": 'A "1"\\é'})
    table.to_csv(tmp_path / "peers.csv", index=False)
    grades, path = list(dict.fromkeys(table.grade)), tmp_path / "reference.toml"
    command = ["learn", str(tmp_path / "peers.csv"), "-o", str(path)]
    command += ["--set", f"grades={json.dumps(grades)}"]
    for _ in range(2):
        assert CliRunner().invoke(app, command).exit_code == 0
    assert tomllib.loads(path.read_text("utf-8")) == pdgrid.learn(
        tmp_path / "peers.csv", grades=grades
    )
    assert reasons(table, path, grades=grades) == [True]
    path.write_text("data = 'a job'")
    assert "is no reference" in str(CliRunner().invoke(app, command).exception)
    assert path.read_text() == "data = 'a job'"


def test_the_slopes_are_those_of_the_log_evidence(monkeypatch):
    monkeypatch.setattr(learning, "SCENARIOS", 2**15)
    book = related_book(1, years=5, grades=3)
    counts = book.obligors[0], book.defaults[0]
    guess = learning.Guess.first(("G1", "G2", "G3"), logit([0.001, 0.004, 0.1]))
    whole = Counts(np.arange(5), guess.grades, *(c.astype(float) for c in counts))
    slope = guess.slopes(whole, SeedSequence(1)).slope
    for index, nudge in enumerate(0.1 * np.eye(len(slope))):
        up, down = (
            cell(counts, "smooth", reference=keys, reference_doubt=0, scenarios=2**15).log_evidence
            for keys in (guess._replace(point=guess.point + s * nudge).keys() for s in (1, -1))
        )
        assert slope[index] == pytest.approx((up - down) / 0.2, abs=0.03, rel=0.02)


@pytest.mark.slow
def test_a_book_gives_back_its_spreads_and_correlations():
    """The limits are about three of the standard errors that 100 such portfolios leave."""
    table = related_book(100).table()
    learned = pdgrid.learn(table, workers=2)
    for key, factor in (("level_spread", 1.6), ("span_spread", 1.35), ("evenness", 1.75)):
        assert TRUE[key] / factor < learned[key] < TRUE[key] * factor
    for (key, (alpha, beta)), error in zip(CORRELATIONS.items(), (0.025, 0.15), strict=True):
        mean = learned[key]["alpha"] / (learned[key]["alpha"] + learned[key]["beta"])
        assert mean == pytest.approx(alpha / (alpha + beta), abs=error)
    assert len(learned.to_toml().splitlines()) < 45
    assert reasons(table.query("portfolio == 'bank 0007'"), learned, window=2)[-1]


def rounds_and_reference(table):
    """How often each portfolio was weighed, on average. A fit that does not settle warns."""
    seen = []
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "the fit had not settled")
        learned = pdgrid.learn(table, progress=lambda done, _: seen.append(done))
    return seen[-1] / table["portfolio"].nunique(), learned


@pytest.mark.slow
def test_portfolios_that_are_all_alike_settle_on_their_curve():
    book = Book((1,) * 10, years=15).banks(100)
    rounds, learned = rounds_and_reference(book.table())
    assert rounds < 6
    assert learned["level_spread"] < 0.3 and learned["span_spread"] < 0.1
    assert learned["evenness"] > 300
    defaults = book.defaults.sum(axis=(0, 1))
    errors = np.log(list(learned["pds"].values()) / book.truth)
    assert (abs(errors) < 4 * np.hypot(defaults**-0.5, 0.04)).all()


@pytest.mark.slow
def test_unrelated_portfolios_settle_on_wide_spreads():
    random, tables, truths = np.random.default_rng(1), [], []
    for number in range(40):
        best, worst = 10 ** random.uniform([-4.5, -1.8], [-2.3, -0.4])
        book = Book(tuple(random.exponential(size=6)), best, worst, 12).banks(1, number)
        tables.append(book.table().assign(portfolio=f"P{number}"))
        truths.append(logit(book.truth) @ book.obligors.sum(axis=(0, 1)) / book.obligors.sum())
    rounds, learned = rounds_and_reference(pd.concat(tables))
    assert rounds < 10
    assert learned["level_spread"] == pytest.approx(np.std(truths), rel=0.35)
    assert learned["span_spread"] > 0.15 and learned["evenness"] < 20


@pytest.mark.slow
def test_the_result_is_the_same_on_a_cluster():
    table = (
        related_book(6, years=5, grades=4)
        .table()
        .query("grade != 'G01' or portfolio > 'bank 0001'")
    )
    seen = []
    here = pdgrid.learn(table, progress=lambda *counts: seen.append(counts))
    assert here == pdgrid.learn(table, workers=2)
    assert seen[-1][0] == seen[-1][1] >= 6


@pytest.mark.slow
def test_shared_good_years_leave_the_level_uncertain_unless_an_index_knows_them():
    index = np.random.default_rng(1).normal(size=40)
    index[:5] = -1.8, -0.6, -1.3, -0.4, -1.1
    cycle, common = dict(enumerate(index, 2001)), (index.mean() - index[:5]) / index.std()
    book, others = (related_book(n, 5, 5, 3000, n, common, link=0.95) for n in (12, 6))
    blind, told = (pdgrid.learn(book.table(), cycle=given) for given in (None, cycle))
    assert blind["source"]["link"] > 0.8
    assert told["source"]["window_error"] < blind["source"]["window_error"]
    assert blind["level_spread"] > 3 * blind["source"]["window_error"] > 0.75
    assert all(told["pds"][grade] > 1.3 * pd for grade, pd in blind["pds"].items())
    assert mark(others, "smooth", reference=told, cycle=cycle, drift=0).coverage >= 0.8
    assert Smooth(method="smooth", reference=told).years_seen() == set(cycle)


def test_a_source_of_the_last_release_is_recorded_as_it_was():
    learned = pdgrid.learn(pd.read_csv(PANEL).query("year > 2022"))
    recorded = Smooth(method="smooth", reference=learned).model_dump(mode="json")
    assert recorded["reference"]["source"] == learned["source"]
    assert not {"link", "window_error", "cycle_years"} & learned["source"].keys()


SMALL = related_book(2, years=2, grades=3).table()
TWO_SCALES = SMALL.assign(grade=["A", "BBB", "BB"] * 2 + ["1", "2", "3"] * 2)


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        (SMALL.assign(defaults=0), {}, "no defaults in the chosen years"),
        (SMALL, {"years": (2010, None)}, "no obligors in the chosen years"),
        (SMALL, {"years": (2010,)}, r"expected \(first, last\)"),
        (SMALL, {"grade": ["A"]}, "did you mean 'grades'"),
        (SMALL, {"client": "tcp://127.0.0.1:1", "workers": 1}, "not both"),
        (TWO_SCALES, {}, "a reference has one scale"),
    ],
)
def test_bad_input_is_refused(table, keys, message):
    with pytest.raises(pdgrid.InputError, match=message):
        pdgrid.learn(table, **keys)


def test_too_many_grades_are_refused_at_once():
    with pytest.raises(pdgrid.InputError, match="500 grades, and learn takes at most 100"):
        pdgrid.learn(pdgrid.simulate(1, 2, 500).drop(columns="pd"))
