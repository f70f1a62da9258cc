import io
import sys
import threading
import time

import pytest

from pdgrid.cli import progress
from tests import stores
from tests.stores import COUNTS

store = stores.store


class Terminal(io.StringIO):
    def isatty(self):
        return True


def attach_terminal(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    return terminal


def test_work_without_a_count_pulses_on_a_terminal(monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", 0)
    terminal, deadline = attach_terminal(monkeypatch), time.monotonic() + 60
    with progress.busy():
        while "Working" not in terminal.getvalue() and time.monotonic() < deadline:
            time.sleep(0.01)
    assert "Working" in terminal.getvalue()
    assert sys.stderr is terminal


def test_quick_work_shows_nothing_and_leaves_no_timer(monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", 3600)
    terminal, before = attach_terminal(monkeypatch), set(threading.enumerate())
    with progress.progress_bar() as show:
        show(1, 1)
    assert terminal.getvalue() == ""
    assert not any(isinstance(t, threading.Timer) for t in set(threading.enumerate()) - before)


@pytest.mark.parametrize("command", ["simulate", "backtest", "check"])
def test_a_log_gets_only_the_final_count(cli, store, tmp_path, monkeypatch, command):
    monkeypatch.setattr(progress, "PATIENCE", 0)
    COUNTS.to_csv(tmp_path / "counts.csv", index=False)
    arguments, counts = {
        "simulate": ([tmp_path / "book.csv", "--portfolios", 3], ["3/3"]),
        "backtest": ([store, "--calibration", "curve", "--portfolio", "banks"], ["2/2"]),
        "check": ([tmp_path / "counts.csv", "--grades", "top,mid,10"], []),
    }[command]
    outcome = cli(command, *arguments)
    assert outcome.status == 0
    assert [line.split()[-2] for line in outcome.err.splitlines() if "━" in line] == counts
    assert "Working" not in outcome.err
