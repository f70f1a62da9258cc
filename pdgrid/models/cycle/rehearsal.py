"""Compiling the kernels that a first cell needs last, while another process compiles the others.

Each step is tried on a few made-up numbers, in the order in which a cell comes to it.
"""

import gc

import numpy as np

from pdgrid.models.cycle.correlation_table import LEVELS, CorrelationTable
from pdgrid.models.cycle.likelihood import SlabLikelihood
from pdgrid.models.cycle.paths import SiteGrid, draw_paths
from pdgrid.models.cycle.year_curves import YearCurves
from pdgrid.numerics.factor import Panel
from pdgrid.numerics.marginals import marginals_of_runs
from pdgrid.numerics.sampling.sums import Pooled, Sums
from pdgrid.numerics.sampling.tilted import draw_tilted


def rehearse() -> None:
    line = np.linspace(0.1, 0.9, 8)
    rows, edges = np.tile(line, (2, 1)), np.tile(np.linspace(0, 1, 5), (2, 1))
    panel = Panel.of(np.arange(2), np.full((2, 2), 9.0), np.ones((2, 2)))

    draw_tilted(line, rows[:1], line, line, line)
    YearCurves.exact(panel, np.zeros(2)).slopes(np.zeros(2))
    CorrelationTable(LEVELS.copy(), np.tile(LEVELS, (len(LEVELS), 1))).draw(rows)
    grid = SiteGrid(np.zeros(1), np.zeros(1), np.full((1, 1, 10), 0.5), panel.gaps, np.ones(2))
    draw_paths(grid, line, line, rows, None)
    likelihood = SlabLikelihood.of(panel, rows, rows)
    likelihood.add_to(line.copy())
    # The cell catches up about here, so it is left its sums, and this goes on to what follows them.
    sums = Sums(4, 0.0, 4.0, 4.0, np.ones((2, 2)), np.ones((2, 4)))
    marginals_of_runs(edges, Pooled([sums, sums], np.zeros(2)))
    likelihood.pd_sums(line)


if __name__ == "__main__":
    gc.disable()  # the process is short, and numba makes many objects
    rehearse()
