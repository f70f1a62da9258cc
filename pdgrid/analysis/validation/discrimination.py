"""Whether worse ranks have more defaults: the AUC, and the order of neighbouring grades."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import ndtr

from pdgrid.analysis.curve import Array
from pdgrid.numerics.ranking import accuracy_ratio, worse_and_half

_FEW_DEFAULTS = 10


class Auc(NamedTuple):
    value: float = math.nan
    variance: float = math.nan
    """DeLong's, which the ECB's instructions use. It needs two defaults and two survivors."""
    p_worse: float = math.nan
    """Mann and Whitney's test that the ranking is worse than chance."""
    p_better: float = math.nan
    reason: str = ""
    """Why there is no value."""


def auc(obligors: Array, defaults: Array) -> Auc:
    """Of counts by rank, from best to worst. Ties count half."""
    bad, good = defaults.astype(float), (obligors - defaults).astype(float)
    d, s = bad.sum(), good.sum()
    if np.count_nonzero(obligors) < 2:
        return Auc(reason="all obligors have one rank")
    if not d * s:
        return Auc(reason="there are no survivors" if d else "there are no defaults")
    area, variance = (accuracy_ratio(bad, good) + 1) / 2, math.nan
    if min(d, s) > 1:
        of_defaults = bad @ (1 - worse_and_half(good) / s - area) ** 2 / (d - 1)
        of_survivors = good @ (worse_and_half(bad) / d - area) ** 2 / (s - 1)
        variance = of_defaults / d + of_survivors / s
    if d < _FEW_DEFAULTS <= s:
        return Auc(area, variance, *_rank_sum_tails(bad, bad + good))
    n = d + s
    by_chance = (n**3 - ((bad + good) ** 3).sum()) / (12 * d * s * n * (n - 1))
    z = (area - 0.5) / math.sqrt(by_chance)
    return Auc(area, variance, ndtr(z), ndtr(-z))


def _rank_sum_tails(defaults: Array, obligors: Array) -> tuple[float, float]:
    """The law of the defaulters' summed ranks, in whole percent, if they are drawn at random.

    The normal approximation would let one default confirm a ranking.
    """
    ranks = np.rint(100 * (1 - worse_and_half(obligors) / obligors.sum())).astype(int)
    one, law = np.bincount(ranks, obligors / obligors.sum()), np.ones(1)
    for _ in range(int(defaults.sum())):
        law = np.convolve(law, one)
    found = int(ranks @ defaults)
    return min(law[: found + 1].sum(), 1), min(law[found:].sum(), 1)


def order_test(obligors: Array, defaults: Array) -> tuple[Array, Array, Array]:
    """Fisher's exact test of each pair of neighbours in (years, grades), stratified by year.

    If two grades have one PD in a year, however bad the year, then given their summed defaults
    those of the better grade are hypergeometric. Gives the z of the better grade's total, and the
    probabilities of at least and of at most that total.
    """
    better, worse = obligors[:, :-1] * 1.0, obligors[:, 1:] * 1.0
    both, found = defaults[:, :-1] + defaults[:, 1:], defaults[:, :-1].sum(axis=0)
    pool = np.maximum(better + worse, 1)
    mean = both * better / pool
    variance = mean * worse / pool * (pool - both) / np.maximum(pool - 1, 1)
    sd = np.sqrt(variance.sum(axis=0))

    reach = 7 * np.sqrt(variance) + 8
    lowest = np.maximum(np.floor(mean - reach), np.maximum(both - worse, 0))
    k, n, m, d = (x[..., None] for x in (lowest, better, worse, both))
    k = k + np.arange(int((mean + reach - lowest).max()))
    ratios = np.maximum(n - k, 0) * np.maximum(d - k, 0) / ((k + 1) * (m - d + k + 1))
    logs = np.cumulative_sum(np.log(ratios + 1e-300), axis=2, include_initial=True)
    yearly = np.exp(logs - logs.max(axis=2, keepdims=True))
    yearly /= yearly.sum(axis=2, keepdims=True)

    # The convolution wraps round, so each of its places stands for the total nearest to the mean.
    size = fft.next_fast_len(int(14 * sd.max()) + 20, real=True)
    law = fft.irfft(fft.rfft(yearly, size).prod(axis=0), size)
    start = np.floor(mean.sum(axis=0))[:, None] - size // 2
    totals = start + (lowest.sum(axis=0)[:, None] + np.arange(size) - start) % size
    tails = [law * (totals >= found[:, None]), law * (totals <= found[:, None])]
    at_least, at_most = np.clip(np.sum(tails, axis=2), 0, 1)
    return (found - mean.sum(axis=0)) / np.where(sd > 0, sd, np.nan), at_least, at_most
