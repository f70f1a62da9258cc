"""Cells that failed from a fault of the program are tried again, and no others."""

import pytest

import pdgrid
from pdgrid.errors import CellFailure
from pdgrid.models.independent import Independent
from pdgrid.store import record


@pytest.fixture
def failing(quick, cli, monkeypatch):
    """Runs the usual job with a method that raises from a year on."""

    def run(error, since=2003):
        solve = Independent.solve

        def faulty(self, counts):
            if counts.years[-1] >= since:
                raise error
            return solve(self, counts)

        with monkeypatch.context() as patch:
            patch.setattr(Independent, "solve", faulty)
            assert cli("run", quick.job(), *quick.options).status == 1

    return run


@pytest.mark.parametrize("upgraded", [False, True])
def test_a_plain_run_after_a_repair(quick, failing, cli, files, monkeypatch, upgraded):
    failing(TypeError("a bug"))
    if upgraded:
        repaired = record.versions() | {"pdgrid_code": "repaired"}
        monkeypatch.setattr(record, "_versions", lambda: repaired)
    again = cli("run", quick.job(), *quick.options)
    assert again.status == 0 and "broke down in 4 of the cells" in again.err
    assert ("every cell is computed again" in again.err) == upgraded
    assert files(quick.store) == quick.fresh(quick.job())


def test_an_update_does_not_keep_them(quick, failing, cli, files):
    failing(TypeError("a bug"))
    job = quick.job(quick.counts(4, 4))
    assert "8 computed, 8 kept" in cli("run", job, *quick.options, "--update").err
    assert files(quick.store) == quick.fresh(job)


def test_a_cell_without_an_answer_is_finished(quick, failing, cli):
    failing(CellFailure("the counts allow no PD"))
    again = cli("run", quick.job(), *quick.options)
    assert again.status == 1 and "0 computed" in again.err


def test_verify_says_how_many_cells_hold_no_result(quick, failing, cli):
    failing(TypeError("a bug"), since=0)
    checked = cli("verify", quick.store, "--sample", 0)
    assert "holds no result for 12 of 12 cells" in checked.out and "passed" not in checked.out
    assert pdgrid.verify(quick.store, year=2001, sample=0).failed == 4
