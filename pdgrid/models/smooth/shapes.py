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
from pdgrid.numerics.compiled import Floats, Ints, inner_kernel, kernel
from pdgrid.numerics.normal import LOG_ROOT_TWO_PI

_REACH, _PER_SCORE = 36.0, 32
_SCORES = np.arange(-_REACH * _PER_SCORE, _REACH * _PER_SCORE + 1) / _PER_SCORE
_PROBE, _BODY, _TAIL, _MOST_BEND = 1.7, 1.5, 3.3, 0.6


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
    rows, columns = [(len(steps), 0, 0)], [np.exp(log_median + spread * _SCORES)]
    intervals = [(0, len(steps))]
    for low, high in intervals:
        if high - low > 1:
            middle = (low + high + 1) // 2
            rows.append((middle, low, high))
            columns.append(_beta_quantiles(sum(steps[low:middle]), sum(steps[middle:high])))
            intervals += [(middle, high), (low, middle)]
    slopes = np.gradient(columns, axis=1) * _PER_SCORE
    tables = np.stack([columns, slopes, np.gradient(slopes, axis=1) * _PER_SCORE], axis=2)
    return Splits(np.array(rows)[: len(steps)], tables[: len(steps)])


def _beta_quantiles(alpha: float, beta: float) -> Floats:
    """At `_SCORES`. They need not be exact, since draws are weighted by the table's own slope."""
    from scipy.interpolate import PchipInterpolator

    scores = np.append(np.arange(0.125, 6, 0.25), np.linspace(6, _REACH, 21))
    log_tail = log_ndtr(-scores)

    def logits(a: float, b: float) -> Floats:
        near_zero = (log_tail + math.log(a) + betaln(a, b)) / a
        share = np.nan_to_num(betaincinv(a, b, np.exp(log_tail)), nan=0.5)
        with np.errstate(divide="ignore"):
            return np.where(near_zero < -20, near_zero, np.log(share / (1 - share)))

    curve = np.maximum.accumulate(np.append(logits(alpha, beta)[::-1], -logits(beta, alpha)))
    return np.asarray(expit(PchipInterpolator(np.append(-scores[::-1], scores), curve)(_SCORES)))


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
        rows, pulls = _eliminate(splits, precision, pull, means, typical.scores, starts)
        return cls(rows, pulls, starts)

    @classmethod
    def silent(cls, grades: int) -> "Messages":
        return cls(np.zeros((grades, grades)), np.zeros(grades), np.zeros(grades - 1))

    def draw(self, splits: Splits, scores: Floats, gap: Floats, stretch: Floats) -> Shapes:
        """`stretch` is the span where the prior sits over the span that is drawn."""
        return Shapes(*_draw(splits, self, np.ascontiguousarray(scores), gap, stretch))


@inner_kernel
def _look_up(table: Floats, score: float) -> tuple[float, float, float, float]:
    """The three columns between their rows, and the first one's exact slope there."""
    position = (min(max(score, -_REACH), _REACH - 1e-9) + _REACH) * _PER_SCORE
    row = np.uintp(np.int32(position))
    t, after = position - float(row), row + np.uintp(1)
    rise = table[after, 0] - table[row, 0]
    slope = table[row, 1] + t * (table[after, 1] - table[row, 1])
    bend = table[row, 2] + t * (table[after, 2] - table[row, 2])
    return table[row, 0] + t * rise, slope, bend, rise * _PER_SCORE


@kernel
def _eliminate(
    splits: Splits, precision: Floats, pull: Floats, means: Floats, scores: Floats, starts: Floats
) -> tuple[Floats, Floats]:
    """Integrate the splits out, last first, each as a linear function of its ends plus noise."""
    size = len(pull)
    rows, pulls, matrix, vector = (
        np.zeros((size, size)),
        np.zeros(size),
        precision.copy(),
        pull.copy(),
    )
    for j in range(len(starts) - 1, -1, -1):
        grade, low, high = splits.grades[j]
        rows[grade], pulls[grade] = matrix[grade], vector[grade]
        share = slope = 0.0
        for score in scores[j]:
            found = _look_up(splits.tables[j], score)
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
        matrix[grade], matrix[:, grade], vector[grade] = 0.0, 0.0, 0.0
    rows[0], pulls[0] = matrix[0], vector[0]
    return rows, pulls


@inner_kernel
def _fall(table: Floats, message: tuple[float, float], mode: float, step: float) -> float:
    """The normal score at which a density has fallen as far as this one does over the step."""
    here, there = _look_up(table, mode)[0], _look_up(table, mode + step)[0]
    rise = (there - here) * (0.5 * message[0] * (there + here) - message[1])
    return math.sqrt(max(2 * rise + step * (2 * mode + step), 0.3))


@inner_kernel
def _spread(
    table: Floats, message: tuple[float, float], mode: float, sd: float, noise: float
) -> tuple[float, float]:
    """A score from normal noise, and its slope in that noise.

    Probes on either side of the mode give the width and skew, and the noise is bent along a
    hyperbola to match. Near an end of its interval a split escapes the data, so a tail can be as
    long as the prior's. Outlying noise therefore probes further, and is stretched to reach it.
    """
    step = _PROBE * sd
    left, right = (
        step / _fall(table, message, mode, -step),
        step / _fall(table, message, mode, step),
    )
    width = 0.5 * (left + right)
    skew = min(max(2.7 * (right - left) / (right + left), -_MOST_BEND), _MOST_BEND)
    root = math.sqrt(noise * noise + 4)
    score, slope = mode + width * (noise + skew * (root - 1.57)), width * (1 + skew * noise / root)
    if abs(noise) > _BODY:
        side = 1.0 if noise > 0 else -1.0
        usual = far = width * (_TAIL + side * skew * (math.sqrt(_TAIL**2 + 4) - 1.57))
        for _ in range(3):
            far *= min((_TAIL + 0.4) / _fall(table, message, mode, side * far), 2.0)
        extra = max(far - usual, 0.0) / (_TAIL - _BODY) ** 2
        beyond = min(abs(noise), _TAIL) - _BODY
        score += side * extra * beyond * (2 * (abs(noise) - _BODY) - beyond)
        slope += 2 * extra * beyond
    return score, slope


@kernel
def _draw(
    splits: Splits, messages: Messages, noise: Floats, gap: Floats, stretch: Floats
) -> tuple[Floats, Floats, Floats]:
    """Newton's method finds the mode of each score's conditional law."""
    count, size = noise.shape
    x, scores = np.zeros((count + 1, size)), np.empty((count, size))
    log_density, jacobian = np.zeros(size), np.ones(size)
    pull, width, variance = np.empty(size), np.empty(size), np.empty(size)
    for j in range(count):
        grade, low, high = splits.grades[j]
        table, row, mode = splits.tables[j], messages.rows[grade], scores[j]
        precision = row[grade]
        for s in range(size):
            width[s] = x[high, s] - x[low, s] if j else 1 / stretch[s]
            pull[s] = messages.pulls[grade] - row[0] * gap[s] - precision * x[low, s]
            mode[s] = messages.starts[j]
        for earlier in splits.grades[:j, 0]:
            for s in range(size):
                pull[s] -= row[earlier] * x[earlier, s]
        for s in range(size):
            for _ in range(12):
                share, slope, bend, _exact = _look_up(table, mode[s])
                force = (precision * width[s] * share - pull[s]) * width[s]
                variance[s] = 1 / (1 + precision * (width[s] * slope) ** 2 + max(force * bend, 0.0))
                move = (mode[s] + force * slope) * variance[s]
                mode[s] -= min(max(move, -1.0), 1.0)
                if move * move < 0.1 * variance[s]:
                    break
        for s in range(size):
            message = precision * width[s] ** 2, pull[s] * width[s]
            sd = math.sqrt(variance[s])
            mode[s], stretched = _spread(table, message, mode[s], sd, noise[j, s])
            share, _slope, _bend, exact = _look_up(table, mode[s])
            x[grade, s] = x[low, s] + width[s] * share
            jacobian[s] *= width[s] * exact * stretched
            jacobian[s] *= abs(mode[s]) < _REACH
            log_density[s] -= 0.5 * noise[j, s] ** 2 + LOG_ROOT_TWO_PI
        if j % 8 == 7 or j == count - 1:
            for s in range(size):
                log_density[s], jacobian[s] = log_density[s] - math.log(jacobian[s]), 1.0
    return x, log_density, scores
