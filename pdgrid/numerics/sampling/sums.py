"""Weighted sums: all that is kept of a chunk of scenarios.

`tally` reduces scenarios to sums, `merge` adds the sums of two chunks, and `Pooled` turns the
sums of all runs into estimates. Weights stay in logs until here, and each run's sums are held
relative to its largest weight.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pdgrid.errors import CellFailure
from pdgrid.numerics.compiled import Floats, Ints, filling_kernel
from pdgrid.numerics.compiled.elementary import exp

COLLAPSED_BELOW = 200.0
"""An effective sample size under which neither an estimate nor its error can be trusted."""
WHOLE = slice(0, None)
_LANES = 128


class Scenarios(NamedTuple):
    log_weight: Floats
    """Shape (n,): the true density over the proposal's."""
    values: Floats
    """Shape (quantities, n)."""
    bins: Ints
    """Shape (H, n), uint32: the histogram bin of each of the first H quantities."""
    unlisted: Callable[[Floats, int], Floats] | None = None
    """The weighted sums of last quantities that are too many to list in `values`, from the weights
    of a stretch of scenarios and its start. Their centres must be 0, and they get no standard
    deviation."""
    twins: tuple[Floats, Ints] | None = None
    """Other values and bins of the first quantities, which are just as likely in each scenario.
    They get half its weight."""


def by_scenario(first: Floats, second: Floats) -> Floats:
    """Each scenario's sum of the products of two arrays of shape (rows, n)."""
    return np.asarray(np.einsum("rn,rn->n", first, second))


class Sums(NamedTuple):
    size: int
    log_peak: float
    weight: float
    weight_squared: float
    moments: Floats
    """Shape (2, quantities): weighted sums of the deviations from a centre, and their squares."""
    histogram: Floats
    """Shape (H, bins)."""
    further: tuple["Sums", ...] = ()
    """Those of quantities that only some of the scenarios have."""


def tally(scenarios: Scenarios, centres: Floats, bins: int, stretch: slice = WHOLE) -> Sums:
    log_weight, values, places, unlisted, twins = scenarios
    log_weight, start = log_weight[stretch], stretch.start
    log_peak, size = float(log_weight.max()), len(log_weight)
    moments, histogram = np.zeros((2, len(centres))), np.zeros((len(places), bins))
    weight, lanes = np.empty(size), np.empty((2, _LANES))
    total, squares = _fill_weights(log_weight, log_peak if log_peak > -np.inf else 0.0, weight)
    _accumulate(weight, start, values, places, centres, moments, histogram, lanes[0], lanes[1])
    if twins:
        _accumulate(weight, start, *twins, centres, moments, histogram, lanes[0], lanes[1])
        moments[:, : len(twins[0])] /= 2
        histogram[: len(twins[1])] /= 2
    if unlisted:
        moments[0, len(values) :] = unlisted(weight, start)
    return Sums(size, log_peak, total, squares, moments, histogram)


def merge(a: Sums, b: Sums) -> Sums:
    if b.log_peak > a.log_peak:
        a, b = b, a
    scale = 1.0 if a.log_peak == b.log_peak else math.exp(b.log_peak - a.log_peak)
    return Sums(
        a.size + b.size,
        a.log_peak,
        a.weight + scale * b.weight,
        a.weight_squared + scale * scale * b.weight_squared,
        a.moments + scale * b.moments,
        a.histogram + scale * b.histogram,
        tuple(map(merge, a.further, b.further)),
    )


@filling_kernel
def _fill_weights(log_weight: Floats, log_peak: float, weight: Floats) -> tuple[float, float]:
    """Returns their sum, and that of their squares."""
    for s in range(len(weight)):
        weight[s] = exp(log_weight[s] - log_peak)
    total = squares = 0.0
    for s in range(len(weight)):
        total, squares = total + weight[s], squares + weight[s] * weight[s]
    return total, squares


@filling_kernel
def _accumulate(
    weight: Floats,
    start: int,
    values: Floats,
    bins: Ints,
    centres: Floats,
    moments: Floats,
    histogram: Floats,
    firsts: Floats,
    seconds: Floats,
) -> None:
    """Each moment is added up in lanes, so that it is vectorised in an order that is fixed."""
    for q in range(len(values)):
        centre, first, second = centres[q], 0.0, 0.0
        for lane in range(_LANES):
            firsts[lane] = seconds[lane] = 0.0
        for done in range(0, len(weight), _LANES):
            row, weights = values[q][start + done :], weight[done : done + _LANES]
            for lane in range(len(weights)):
                deviation = row[lane] - centre
                firsts[lane] += weights[lane] * deviation
                seconds[lane] += weights[lane] * deviation * deviation
        for lane in range(_LANES):
            first, second = first + firsts[lane], second + seconds[lane]
        moments[0, q] += first
        moments[1, q] += second
    for h in range(len(bins)):
        counts, places = histogram[h], bins[h][start:]
        for s in range(len(weight)):
            counts[places[s]] += weight[s]


class Pooled:
    """Estimates from the sums of R independent runs.

    A mean pools all runs' weights: m = sum(S_r) / W, where run r has weighted sum S_r and weight
    W_r, and W = sum(W_r). Runs differ in weight, so the standard error is the ratio estimator's:
    se^2 = R / (R - 1) * sum((S_r - m W_r)^2) / W^2.
    """

    def __init__(self, runs: Sequence[Sums], centres: Floats) -> None:
        log_peaks = np.array([run.log_peak for run in runs])
        weights = np.array([run.weight for run in runs])
        if not np.isfinite(log_peaks.max()):
            raise CellFailure(
                "no scenario has any weight: the sampler never reached PDs that both the priors "
                "and the data allow"
            )
        scale = np.exp(log_peaks - log_peaks.max())
        total = float((scale * weights).sum())
        self.runs = runs
        self.count = sum(run.size for run in runs)
        self.scale = scale / total
        """The factor that turns each run's sums into shares of W."""
        self.ess = 1 / float((self.scale**2 * [run.weight_squared for run in runs]).sum())
        self.largest_weight = 1 / total
        self.log_evidence = float(log_peaks.max()) + math.log(total / self.count)

        moments = np.array([run.moments for run in runs])
        first, second = (self.scale[:, None, None] * moments).sum(axis=0)
        self.mean: Floats = centres + first
        self.sd: Floats = np.sqrt(np.maximum(second - first * first, 0))
        with np.errstate(invalid="ignore"):  # a run without weight has no estimate
            self.by_run: Floats = (centres + moments[:, 0] / weights[:, None]).T
        residuals = self.scale[:, None] * (moments[:, 0] - first * weights[:, None])
        self.se: Floats = np.sqrt((residuals**2).sum(axis=0) * len(runs) / (len(runs) - 1))
        if self.collapsed:  # when one run holds all the weight, its residual is near zero
            self.se = np.maximum(self.se, np.nanstd(self.by_run, axis=1))

    @property
    def collapsed(self) -> bool:
        return self.ess < COLLAPSED_BELOW
