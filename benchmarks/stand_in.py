"""A method that sleeps for a cell's nominal cost, so that few cores can play many workers."""

import threading
import time

from pdgrid.engine.cluster import dispatch
from pdgrid.models.cell import Counts, Estimate
from pdgrid.models.method import Method

_awake = threading.Lock()
"""Hundreds of threads that pass the interpreter around would spend their time on that. So one is
awake at a time in each process, and waiting for that turn counts as idle."""
_thread = threading.local()


class StandIn(Method):
    cost: float

    def seconds(self, counts: Counts, scenarios: int) -> float:
        return self.cost

    def solve(self, counts: Counts) -> Estimate:
        if takes_turns := getattr(_thread, "takes_turns", False):
            _awake.release()
        time.sleep(self.cost)
        if takes_turns:
            _awake.acquire()
        obligors, defaults = counts.totals()
        return Estimate.exact((defaults + 0.5) / (obligors + 1))


def dask_setup(worker: object) -> None:
    """Dask calls this on each worker that preloads the module."""
    take_whole = dispatch._take_whole

    def in_turn(bundle: bytes) -> object:
        with _awake:
            _thread.takes_turns = True
            try:
                return take_whole(bundle)
            finally:
                _thread.takes_turns = False

    dispatch._take_whole = in_turn
