"""Drawing one split of a shape, near its conditional law.

A table maps the split's score, standard normal under the prior, to its share x. The data add the
message exp(pull x - precision x^2 / 2), which differs from scenario to scenario.

Each step is a short loop over all scenarios, or over a list of those that need it. A branch that
the processor cannot predict would cost more than the arithmetic.
"""

import math

import numpy as np

from pdgrid.numerics.compiled import Floats, Ints, inner_kernel, part_of_kernel

REACH, PER_SCORE = 36.0, 32
SCORES = np.arange(-REACH * PER_SCORE, REACH * PER_SCORE + 1) / PER_SCORE
"""A table has a row for each: the share, and its first two derivatives."""
_PROBE, _BODY, _TAIL, _MOST_BEND = 1.7, 1.5, 3.3, 0.6


@inner_kernel
def _place(score: float) -> tuple[np.uintp, float]:
    """The row below a score, and how far it lies towards the next."""
    inside = score if score > -REACH else -REACH  # a NaN must not become a row's number
    position = (min(inside, REACH - 1e-9) + REACH) * PER_SCORE
    return np.uintp(np.int32(position)), position - float(np.int32(position))


@inner_kernel
def look_up(table: Floats, score: float) -> tuple[float, float, float]:
    """The three columns between their rows."""
    row, t = _place(score)
    after = row + np.uintp(1)
    share = table[row, 0] + t * (table[after, 0] - table[row, 0])
    slope = table[row, 1] + t * (table[after, 1] - table[row, 1])
    return share, slope, table[row, 2] + t * (table[after, 2] - table[row, 2])


@part_of_kernel
def turn_to_shares(table: Floats, values: Floats, rises: Floats, rows: Ints) -> None:
    """Replace scores by their shares, and fill in how far those rise from one row to the next.

    Reading a table is not vectorised, so its loop does little else.
    """
    for s in range(len(values)):
        rows[s], values[s] = _place(values[s])
    for s in range(len(values)):
        low, high = table[rows[s], 0], table[rows[s] + np.uintp(1), 0]
        values[s], rises[s] = low + values[s] * (high - low), high - low


@inner_kernel
def _newton(
    found: tuple[float, float, float], precision: float, pull: float, mode: float
) -> tuple[float, float, bool]:
    """A step towards the mode: where it ends, the variance, and whether another is needed."""
    share, slope, bend = found
    force = precision * share - pull
    variance = 1 / (1 + precision * slope * slope + max(force * bend, 0.0))
    move = (mode + force * slope) * variance
    return mode - min(max(move, -1.0), 1.0), variance, move * move >= 0.1 * variance


@inner_kernel
def _fall(
    here: float, there: float, precision: float, pull: float, mode: float, step: float
) -> float:
    """The normal score at which a density has fallen as far as this one does over the step."""
    rise = (there - here) * (0.5 * precision * (there + here) - pull)
    return math.sqrt(max(2 * rise + step * (2 * mode + step), 0.3))


@part_of_kernel
def _find_modes(
    table: Floats,
    precision: Floats,
    pull: Floats,
    start: float,
    mode: Floats,
    variance: Floats,
    waiting: Ints,
) -> None:
    found, count = look_up(table, start), 0
    for s in range(len(mode)):
        mode[s], variance[s], waiting[s] = _newton(found, precision[s], pull[s], start)
    for s in range(len(mode)):  # the flags become a list
        again, waiting[count] = waiting[s] > 0, s
        count += again
    for _ in range(11):
        listed, count = count, 0
        for place in range(listed):
            i = waiting[place]
            found = look_up(table, mode[i])
            mode[i], variance[i], again = _newton(found, precision[i], pull[i], mode[i])
            waiting[count] = i
            count += again


@part_of_kernel
def draw_scores(
    table: Floats,
    precision: Floats,
    pull: Floats,
    start: float,
    noise: Floats,
    score: Floats,
    slope: Floats,
    scratch: Floats,
    waiting: Ints,
) -> None:
    """Fill in a score for each normal noise, and its slope in that noise.

    Probes on either side of the mode give the width and skew, and the noise is bent along a
    hyperbola to match. Near an end of its interval a split escapes the data, so a tail can be as
    long as the prior's. Outlying noise therefore probes further, and is stretched to reach it.
    """
    size, mode, here, usual, far = len(noise), scratch[0], scratch[1], scratch[2], scratch[3]
    step, below, above = score, usual, far  # each is done with before its place is needed
    _find_modes(table, precision, pull, start, mode, step, waiting)
    for s in range(size):
        step[s] = _PROBE * math.sqrt(step[s])
    for s in range(size):
        here[s], below[s], above[s] = mode[s], mode[s] - step[s], mode[s] + step[s]
    for row in range(1, 4):  # those three: a loop over a tuple takes longer to compile
        turn_to_shares(table, scratch[row], slope, waiting)
    for s in range(size):
        below[s] = step[s] / _fall(here[s], below[s], precision[s], pull[s], mode[s], -step[s])
    for s in range(size):
        above[s] = step[s] / _fall(here[s], above[s], precision[s], pull[s], mode[s], step[s])
    for s in range(size):
        width = 0.5 * (below[s] + above[s])
        skew = min(max(1.35 * (above[s] - below[s]) / width, -_MOST_BEND), _MOST_BEND)
        root = math.sqrt(noise[s] * noise[s] + 4)
        score[s] = mode[s] + width * (noise[s] + skew * (root - 1.57))
        slope[s] = width * (1 + skew * noise[s] / root)
        reach = skew * math.copysign(math.sqrt(_TAIL**2 + 4) - 1.57, noise[s])
        usual[s] = far[s] = width * (_TAIL + reach)
    count = 0
    for s in range(size):
        waiting[count] = s
        count += abs(noise[s]) > _BODY
    for _ in range(3):
        for i in waiting[:count]:
            move = math.copysign(far[i], noise[i])
            there = look_up(table, mode[i] + move)[0]
            fall = _fall(here[i], there, precision[i], pull[i], mode[i], move)
            far[i] *= min((_TAIL + 0.4) / fall, 2.0)
    for i in waiting[:count]:
        extra = max(far[i] - usual[i], 0.0) / (_TAIL - _BODY) ** 2
        beyond = min(abs(noise[i]), _TAIL) - _BODY
        score[i] += math.copysign(extra, noise[i]) * beyond * (2 * (abs(noise[i]) - _BODY) - beyond)
        slope[i] += 2 * extra * beyond
