"""A method that sleeps for a cell's nominal cost, so that few cores can play many workers."""

import time

from pdgrid.models.cell import Counts, Estimate
from pdgrid.models.method import Method


class StandIn(Method):
    cost: float

    def seconds(self, counts: Counts, scenarios: int) -> float:
        return self.cost

    def solve(self, counts: Counts) -> Estimate:
        time.sleep(self.cost)
        obligors, defaults = counts.totals()
        return Estimate.exact((defaults + 0.5) / (obligors + 1))
