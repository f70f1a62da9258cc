"""Drawing a curve's shape: each grade's logit above the best grade's.

The span is drawn first, then the middle grade between the two ends, then the middle of each half,
and so on. Under the prior each of these *splits* takes an independent Beta share of its interval,
so a standard normal score maps to it through a table. The data act on a split through a Gaussian
*message*, which knows the splits already drawn and has the later ones integrated out. Each score is
drawn near its exact conditional law under that message, however far the earlier splits have moved.

The best grade's shape is always 0. Its row in a message stands for the *gap* that a reference asks
for: the portfolio's logit less the obligor-weighted mean logit.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, betaln, expit, log_ndtr

from pdgrid.models.smooth.prior import CurvePrior
from pdgrid.models.smooth.split import (
    PER_SCORE,
    REACH,
    SCORES,
    draw_scores,
    look_up,
    turn_to_shares,
)
from pdgrid.numerics.compiled import Floats, Ints, filling_kernel
from pdgrid.numerics.monotone import monotone_cubic
from pdgrid.numerics.normal import LOG_ROOT_TWO_PI


class Splits(NamedTuple):
    """One row for each grade but the best, in the order of drawing."""

    grades: Ints
    """Shape (G - 1, 3): the grade, and the ends of its interval. The span has no interval."""
    tables: Floats
    """Shape (G - 1, scores, 3): the share, or the span, with its first two derivatives."""

    @classmethod
    def of(cls, prior: CurvePrior) -> "Splits":
        return _splits(*prior.log_span, tuple(prior.steps.tolist()))


@lru_cache(maxsize=32)
def _splits(log_median: float, spread: float, steps: tuple[float, ...]) -> Splits:
    rows, columns = [(len(steps), 0, 0)], [np.exp(log_median + spread * SCORES)]
    intervals = [(0, len(steps))]
    for low, high in intervals:
        if high - low > 1:
            middle = (low + high + 1) // 2
            rows.append((middle, low, high))
            columns.append(_beta_quantiles(sum(steps[low:middle]), sum(steps[middle:high])))
            intervals += [(middle, high), (low, middle)]
    slopes = np.gradient(columns, axis=1) * PER_SCORE
    tables = np.stack([columns, slopes, np.gradient(slopes, axis=1) * PER_SCORE], axis=2)
    return Splits(np.array(rows)[: len(steps)], tables[: len(steps)])


def _beta_quantiles(alpha: float, beta: float) -> Floats:
    """At `SCORES`. They need not be exact, since draws are weighted by the table's own slope."""
    scores = np.append(np.arange(0.125, 6, 0.25), np.linspace(6, REACH, 21))
    log_tail = log_ndtr(-scores)

    def logits(a: float, b: float) -> Floats:
        near_zero = (log_tail + math.log(a) + betaln(a, b)) / a
        share = np.nan_to_num(betaincinv(a, b, np.exp(log_tail)), nan=0.5)
        with np.errstate(divide="ignore"):
            return np.where(near_zero < -20, near_zero, np.log(share / (1 - share)))

    curve = np.maximum.accumulate(np.append(logits(alpha, beta)[::-1], -logits(beta, alpha)))
    return np.asarray(expit(monotone_cubic(np.append(-scores[::-1], scores), curve, SCORES)))


class Shapes(NamedTuple):
    """Scenarios run along the last axis."""

    values: Floats
    """Shape (G, n)."""
    log_density: Floats
    scores: Floats
    """Shape (G - 1, n): each split's score under the prior."""


class Messages(NamedTuple):
    """Grade g's message is exp(pull x_g - precision x_g^2 / 2), by `rows[g]` and `pulls[g]`.

    The precision is the row's own entry, and the pull falls by the row times the earlier splits.
    """

    rows: Floats
    pulls: Floats
    starts: Floats
    """Each split's typical score."""

    @classmethod
    def of(cls, splits: Splits, precision: Floats, pull: Floats, typical: Shapes) -> "Messages":
        """From a Gaussian likelihood of the shape, with the prior made linear about `typical`."""
        means, starts = typical.values.mean(axis=1), typical.scores.mean(axis=1)
        messages = cls(np.zeros_like(precision), np.zeros_like(pull), starts)
        matrix, vector = precision.copy(), pull.copy()
        _eliminate(splits, messages, matrix, vector, means, typical.scores)
        messages.rows[0], messages.pulls[0] = matrix[0], vector[0]
        return messages

    @classmethod
    def silent(cls, grades: int) -> "Messages":
        return cls(np.zeros((grades, grades)), np.zeros(grades), np.zeros(grades - 1))

    def draw(self, splits: Splits, scores: Floats, gap: Floats, stretch: Floats) -> Shapes:
        """`stretch` is the span where the prior sits over the span that is drawn."""
        count, size = scores.shape
        shapes = Shapes(np.zeros((count + 1, size)), np.zeros(size), np.empty(scores.shape))
        scratch, waiting = np.ones((9, size)), np.empty(size + 1, np.uintp)
        _draw(splits, self, np.ascontiguousarray(scores), gap, stretch, shapes, scratch, waiting)
        return shapes


@filling_kernel
def _eliminate(
    splits: Splits,
    messages: Messages,
    matrix: Floats,
    vector: Floats,
    means: Floats,
    scores: Floats,
) -> None:
    """Integrate the splits out, last first, each as a linear function of its ends plus noise.

    This fills in the splits' messages, and leaves the gap's in `matrix` and `vector`.
    """
    size, (rows, pulls, starts) = len(vector), messages
    for j in range(len(starts) - 1, -1, -1):
        grade, low, high = splits.grades[j]
        pulls[grade] = vector[grade]
        for a in range(size):
            rows[grade, a] = matrix[grade, a]
        share = slope = 0.0
        for score in scores[j]:
            found = look_up(splits.tables[j], score)
            share, slope = share + found[0] / len(scores[j]), slope + found[1] / len(scores[j])
        width = max(means[high] - means[low], 1e-300) if j else 1.0
        noise, offset = (width * slope) ** 2, (0.0 if j else share) - width * slope * starts[j]
        row, gain = rows[grade], noise / (1 + noise * rows[grade, grade])
        for a in range(size):
            vector[a] -= gain * row[a] * pulls[grade]
            for b in range(size):
                matrix[a, b] -= gain * row[a] * row[b]
        for a in range(size):
            vector[a] -= offset * matrix[a, grade]
        # The wider an interval, the thinner its prior lies on a split that the data fix.
        thinning = gain * row[grade] / width
        for end, part, sign in ((low, 1 - share, 1.0), (high, share, -1.0)):
            if end:
                vector[end] += part * vector[grade] + sign * thinning
                for a in range(size):
                    matrix[a, end] += part * matrix[a, grade]
                for a in range(size):
                    matrix[end, a] += part * matrix[grade, a]
        vector[grade] = 0.0
        for a in range(size):
            matrix[grade, a] = matrix[a, grade] = 0.0


@filling_kernel
def _draw(
    splits: Splits,
    messages: Messages,
    noise: Floats,
    gap: Floats,
    stretch: Floats,
    shapes: Shapes,
    scratch: Floats,
    waiting: Ints,
) -> None:
    """`scratch` holds ones. Its first four rows are for `draw_scores`."""
    (count, size), (x, log_density, scores) = noise.shape, shapes
    width, pull, precision = scratch[4], scratch[5], scratch[6]
    slope, jacobian = scratch[7], scratch[8]
    for j in range(count):
        grade, low, high = splits.grades[j]
        table, row, score, own = splits.tables[j], messages.rows[grade], scores[j], noise[j]
        bottom, top, stiffness = x[low], x[high], row[grade]
        for s in range(size):
            width[s] = top[s] - bottom[s] if j else 1 / stretch[s]
            pull[s] = messages.pulls[grade] - row[0] * gap[s] - stiffness * bottom[s]
        for earlier in splits.grades[:j, 0]:
            weight, known = row[earlier], x[earlier]
            for s in range(size):
                pull[s] -= weight * known[s]
        for s in range(size):
            precision[s], pull[s] = stiffness * width[s] * width[s], pull[s] * width[s]
        start = messages.starts[j]
        draw_scores(table, precision, pull, start, own, score, slope, scratch, waiting)
        share, rise = pull, precision  # these two are done with
        for s in range(size):
            share[s] = score[s]
        turn_to_shares(table, share, rise, waiting)
        for s in range(size):
            x[grade, s] = bottom[s] + width[s] * share[s]
        for s in range(size):
            jacobian[s] *= width[s] * PER_SCORE * rise[s] * slope[s] * (abs(score[s]) < REACH)
        for s in range(size):
            log_density[s] -= 0.5 * own[s] * own[s] + LOG_ROOT_TWO_PI
        if j % 8 == 7 or j == count - 1:
            for s in range(size):
                log_density[s], jacobian[s] = log_density[s] - math.log(jacobian[s]), 1.0
