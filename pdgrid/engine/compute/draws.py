"""Equally weighted draws from a cell's posterior.

A store keeps no scenarios. They are drawn again from the cell's own streams, one run for each
chain, and resampled in proportion to their weights.
"""

import numpy as np

from pdgrid.engine.compute.cells import PILOT_RUN, Cell
from pdgrid.engine.compute.steps import blas
from pdgrid.errors import CellFailure
from pdgrid.models.bayesian import BayesianMethod
from pdgrid.models.proposal import WeightedProposal
from pdgrid.numerics.compiled import Floats

_MOST_PER_DRAW = 1024
_RESAMPLING = 2**32 - 1
"""The chunk number of the stream that resamples a run."""


def joint_draws(
    cell: Cell, scenarios: int, chains: int, draws: int, pool: int, quantities: int = 0
) -> Floats:
    """The grades' PDs, or so many of a proposal's first `quantities`; shape (chains, draws, them).

    `scenarios` is what the cell drew, or 0. `pool` is the effective scenarios sought for each
    draw: the more, the fewer draws repeat.
    """
    method = cell.method.for_one_year()
    assert isinstance(method, BayesianMethod)
    with blas().limit(limits=1, user_api="blas"):
        pilot = cell.stream(PILOT_RUN)
        proposals = method.prepare(cell.counts, scenarios or method.first_scenarios(), pilot)
        grades, parts = quantities or len(cell.counts.grades) // len(proposals), []
        for part, proposal in enumerate(proposals):
            assert isinstance(proposal, WeightedProposal)
            runs = [_chain(cell, proposal, run, part, grades, draws, pool) for run in range(chains)]
            parts.append(np.stack(runs))
    return np.concatenate(parts, axis=2)


def _chain(
    cell: Cell, proposal: WeightedProposal, run: int, part: int, grades: int, draws: int, pool: int
) -> Floats:
    assert isinstance(cell.method, BayesianMethod)
    size = min(cell.method.chunk_size, 2 ** int(2 * pool * draws - 1).bit_length())
    log_weights, pds, ess = [], [], 0.0
    for chunk in range(-(-_MOST_PER_DRAW * draws // size)):
        for slab in proposal.scenarios(cell.stream(run, chunk, part), size):
            log_weights.append(slab.log_weight)
            pds.append(slab.values[:grades].copy())
        logs = np.concatenate(log_weights)
        weights = np.exp(logs - logs.max())
        ess = weights.sum() ** 2 / (weights**2).sum()
        if ess >= pool * draws:
            break
    if not ess >= draws:
        raise CellFailure(
            f"{len(logs):,} scenarios are worth only {ess:.0f} draws; use the adapted proposal"
        )
    generator = np.random.default_rng(cell.stream(run, _RESAMPLING, part))
    # Systematic resampling would fall in step with the Sobol net, so the pool is shuffled first.
    order = generator.permutation(len(weights))
    marks = (np.arange(draws) + generator.random()) * (weights.sum() / draws)
    picked = order[np.searchsorted(weights[order].cumsum()[:-1], marks, side="right")]
    return np.concatenate(pds, axis=1)[:, generator.permutation(picked)].T
