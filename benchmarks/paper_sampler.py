"""The adapted sampler against the ordered-sets paper's own, in plain vectorised NumPy."""

from functools import partial

import numpy as np
import pandas as pd
from numpy.random import SeedSequence

import pdgrid
from benchmarks.measure import best_seconds, verdict
from pdgrid.models.cell import Counts
from pdgrid.models.ordered import Ordered

OBLIGORS, DEFAULTS = np.full(9, 100), np.array([1, 0, 0, 1, 2, 1, 2, 3, 4])
BATCH, BATCHES, SEEDS = 2**14, 4096, 40


def paper_batch(random: np.random.Generator) -> np.ndarray:
    """Ordered angles below a cap of 0.5: the likelihood-weighted sums of 1 and of each PD."""
    roots = random.random((9, BATCH)) ** (1 / np.arange(1, 10))[:, None]
    pds = np.sin(0.25 * np.pi * np.cumprod(roots[::-1], axis=0)[::-1]) ** 2
    terms = DEFAULTS[:, None] * np.log(pds) + (OBLIGORS - DEFAULTS)[:, None] * np.log1p(-pds)
    weights = np.exp(terms.sum(axis=0))
    return np.append(weights.sum(), pds @ weights)


def main() -> None:
    table = pd.DataFrame({"grade": range(1, 10), "obligors": OBLIGORS, "defaults": DEFAULTS})
    exact = pdgrid.calibrate(table, engine="quadrature").pd.values.ravel()

    random = np.random.default_rng(1)
    batch_seconds = best_seconds(partial(paper_batch, random), 50)
    sums = np.array([paper_batch(random) for _ in range(BATCHES)])
    residuals = sums[:, 1:] - exact * sums[:, :1]
    paper_error = np.linalg.norm(residuals, axis=0) / sums[:, 0].sum() / exact
    paper_seconds = batch_seconds * BATCHES

    seconds = best_seconds(partial(pdgrid.calibrate, table), 10)
    estimates = [pdgrid.calibrate(table, seed=seed).pd.values.ravel() for seed in range(SEEDS)]
    error = np.sqrt(np.mean((np.array(estimates) / exact - 1) ** 2, axis=0))

    print(
        f"paper, {BATCH * BATCHES:,} scenarios: {paper_seconds:.1f} s, "
        f"errors up to {paper_error.max():.2%}"
    )
    print(f"pdgrid.calibrate, whole call: {1000 * seconds:.1f} ms, errors up to {error.max():.4%}")
    gain = paper_seconds * paper_error**2 / (seconds * error**2)
    verdict("seconds x error squared, paper over pdgrid, least grade", gain.min(), least=100_000)

    counts = Counts(
        np.zeros(1, int), tuple("123456789"), OBLIGORS[None] * 1.0, DEFAULTS[None] * 1.0
    )
    proposal = Ordered(method="ordered").prepare(counts, BATCH, SeedSequence(1))[0]
    kernel_seconds = best_seconds(partial(proposal.draw, [SeedSequence(2)], BATCH), 50)
    rates = BATCH / kernel_seconds / 1e6, BATCH / batch_seconds / 1e6
    print("million scenarios a second on one core: adapted {:.1f}, paper {:.1f}".format(*rates))
    verdict("kernel speed over the paper's (the aim is 1)", rates[0] / rates[1], least=0.5)


if __name__ == "__main__":
    main()
