"""`--update` equals a fresh run, and computes only the cells whose inputs changed."""

from contextlib import nullcontext

import pandas as pd
import pytest

import pdgrid
from pdgrid.engine.cluster import connection
from pdgrid.engine.compute import local
from pdgrid.engine.lifecycle import reuse
from pdgrid.store import reader, writer

FACTOR = """
[calibration.bounds]
method = "prudent"
confidence = [0.5, 0.9]

[calibration.cycle]
method = "joint"
window = 2
scenarios = 256
asset_correlation = 0.1
time_correlation = 0.3
"""


@pytest.fixture
def update(quick, files, monkeypatch):
    """Updates the store, holds it against a fresh run, and gives the cells that were computed."""

    def run(job):
        computed, start = [], local.first_works
        with monkeypatch.context() as patch:
            patch.setattr(local, "first_works", lambda c: computed.extend(c) or start(c))
            pdgrid.run(job, store=quick.store, workers=0, update=True)
        assert files(quick.store) == quick.fresh(job)
        assert not quick.store.with_suffix(".zarr.pdgrid").exists()
        return sorted((cell.calibration, cell.portfolio, cell.year) for cell in computed)

    return run


@pytest.fixture
def base(quick):
    quick.finished()
    return quick.counts(4, 3)


def test_one_more_year(quick, base, update):
    assert update(quick.job(quick.counts(4, 4))) == [("curve", f"P0{p}", 2004) for p in range(4)]


def test_a_corrected_count_reaches_the_windows_that_hold_it(quick, base, update):
    base.loc[(base.portfolio == "P02") & (base.year == 2001) & (base.grade == "B"), "defaults"] += 1
    assert update(quick.job(base)) == [("curve", "P02", 2001), ("curve", "P02", 2002)]


def test_a_new_portfolio_that_shifts_every_axis(quick, base, update):
    new = quick.counts(1, 1, ("AAA", "BBB")).assign(portfolio="New", year=1999)
    kept = base[base.portfolio != "P01"]
    assert update(quick.job(pd.concat([kept, new]))) == [("curve", "New", 1999)]


def test_a_new_calibration(quick, base, update):
    job = quick.job(text=quick.text + quick.text.replace("curve", "second"))
    assert [cell[0] for cell in update(job)] == ["second"] * 12


@pytest.mark.parametrize("change", ["seed = 5\n{}", '{}prior = "uniform"'])
def test_changed_settings_keep_nothing(quick, base, update, change):
    assert len(update(quick.job(text=change.format(quick.text)))) == 12


@pytest.mark.filterwarnings("ignore:the grade order")
def test_a_changed_grade_order_keeps_nothing(quick, base, update):
    assert len(update(quick.job(text='grades = ["BB", "A", "B"]\n' + quick.text))) == 12


@pytest.mark.slow
def test_variables_along_years_and_confidence_levels_are_carried_over(quick, update):
    frame = quick.counts(1, 2)
    pdgrid.run(quick.job(frame, FACTOR), store=quick.store, workers=0)
    new = quick.counts(1, 1, ("AAA", "BBB")).assign(portfolio="New", year=1999)
    computed = update(quick.job(pd.concat([frame, new]), FACTOR))
    assert computed == [("bounds", "New", 1999), ("cycle", "New", 1999)]


@pytest.mark.parametrize("damage", ["unlink", "write_bytes"])
def test_damaged_cells_are_computed_again(quick, base, update, damage):
    chunk = quick.store / "curve/pd/c/1/0/0"
    chunk.unlink() if damage == "unlink" else chunk.write_bytes(b"noise")
    computed = update(quick.job(quick.counts(4, 4)))
    assert {cell[1] for cell in computed if cell[2] < 2004} == {"P02", "P03"}


def test_counts_that_span_several_chunks_are_read_back(quick, update, monkeypatch):
    monkeypatch.setattr(writer, "_ROWS_PER_CHUNK", 7)
    monkeypatch.setattr(reader, "_ROWS_AT_ONCE", 5)
    pdgrid.run(quick.job(quick.counts(3, 1)), store=quick.store, workers=0)
    assert len(update(quick.job(quick.counts(3, 2)))) == 3


def test_damaged_counts_are_refused(quick, base, cli):
    (quick.store / "input_defaults/c/0").unlink()
    refused = cli("run", quick.job(quick.counts(4, 4)), *quick.options, "--update")
    assert refused.status == 2 and "damaged" in refused.err


def test_an_interrupted_update_leaves_the_old_results_and_resumes(quick, base, update, files):
    before, job = files(quick.store), quick.job(quick.counts(4, 4))
    quick.stop_after(1)
    with pytest.raises(KeyboardInterrupt):
        pdgrid.run(job, store=quick.store, workers=0, update=True)
    assert files(quick.store) == before
    assert update(job) == [("curve", "P02", 2004), ("curve", "P03", 2004)]


def test_the_draft_of_another_update_is_not_built_on(quick, base, update):
    quick.stop_after(1)
    with pytest.raises(KeyboardInterrupt):
        pdgrid.run(quick.job(base.assign(defaults=0)), store=quick.store, workers=0, update=True)
    assert len(update(quick.job(quick.counts(4, 4)))) == 4


def test_an_update_of_the_floor_starts_no_cluster(quick, base, monkeypatch):
    monkeypatch.setattr(reuse, "CHECK_SECONDS", 0.001)
    asked = []
    monkeypatch.setattr(connection.Connection, "_embedded_workers", lambda _, s: asked.append(s))
    for keys in ("floor = 0.01", 'prior = "uniform"'):
        pdgrid.run(quick.job(text=quick.text + keys), store=quick.store, update=True)
    assert asked[0] < 0.01 < asked[1]


def test_workers_are_started_only_for_an_update_that_computes(quick, base, monkeypatch):
    asked = []
    monkeypatch.setattr(connection, "embedded_cluster", lambda n: nullcontext(asked.append(n)))
    for keys, started in (("floor = 0.01", []), ('prior = "uniform"', [2])):
        pdgrid.run(quick.job(text=quick.text + keys), store=quick.store, update=True, workers=2)
        assert asked == started


ADJUSTED = {
    "smooth": 'method = "smooth"\nscenarios = 256\nreference = {A = 0.3, BB = 0.4, B = 0.5}',
    "lifetime": 'method = "smooth"\nscenarios = 256\nlifetime = {years = 2, migrations = "m.csv"}',
    "ordered": 'method = "ordered"\nengine = "quadrature"',
    "bounds": 'method = "prudent"\nconfidence = [0.5, 0.9]',
}
BREAKS_THE_ORDER = 'overrides.A = {pd = 0.99, reason = "r"}'
ADJUSTMENTS = [
    'floor = 0.02\noverrides.A = {pd = 0.02, reason = "r"}',
    'scale_to = 0.03\nscale_by = "logit"',
    'scale_to = 0.03\nscale_by = "logit"\nmargin = 0.4',
    "margin = {a = 0.1, confidence = 0.77}",
    "",
    BREAKS_THE_ORDER,
]


@pytest.mark.parametrize("name", ADJUSTED)
@pytest.mark.slow
def test_other_adjustments_compute_no_estimate(quick, update, name):
    """But lifetime curves are drawn from the scaled PDs, and a failure leaves no estimate."""
    frame, table = quick.counts(2, 1), f"[calibration.c]\n{ADJUSTED[name]}\n"
    job = quick.job(frame, table)
    job.with_name("m.csv").write_text("from,A,BB,B\nA,90,9,1\nBB,5,85,10\nB,1,9,90\n")
    pdgrid.run(job, store=quick.store, workers=0)
    before = ""
    for keys in (*ADJUSTMENTS, ""):
        if name == "bounds" and "margin" in keys:
            continue
        rescaled = name == "lifetime" and ("scale_to" in keys) != ("scale_to" in before)
        redone = rescaled or before == BREAKS_THE_ORDER
        assert len(update(quick.job(frame, table + keys))) == (2 if redone else 0), keys
        before = keys
