"""Curves on the logit scale, where the prior speaks, and the probit scale, where the factor acts.

Arrays have shape (grades, n), and `weights` are the grades' shares of the obligors.
"""

import math

import numpy as np

from pdgrid.numerics.compiled import Floats, filling_kernel
from pdgrid.numerics.compiled.elementary import exp, exps, log, log_one_plus
from pdgrid.numerics.normal import LOG_ROOT_TWO_PI
from pdgrid.numerics.tails import depth, normal_scores, scaled_tail

WIDEST_SPAN = 300.0
"""Beyond this span of logits, PDs underflow."""


def logits_of(probits: Floats) -> tuple[Floats, Floats]:
    """The logits, and for each scenario the log Jacobian of that map."""
    logits, (log_jacobian, scratch) = np.empty(probits.shape), np.zeros((2, probits.shape[1]))
    _fill_logits(probits, logits, log_jacobian, scratch)
    return logits, log_jacobian


@filling_kernel
def _fill_logits(probits: Floats, logits: Floats, log_jacobian: Floats, log_large: Floats) -> None:
    grades, size = probits.shape
    for g in range(grades):
        x, out = probits[g], logits[g]
        for s in range(size):
            out[s] = scaled_tail(abs(x[s]))
        for s in range(size):
            log_large[s] = log_one_plus(-out[s] * exp(-0.5 * x[s] * x[s]))
        for s in range(size):
            log_scaled = log(out[s])
            out[s] = math.copysign(log_scaled - 0.5 * x[s] * x[s] - log_large[s], x[s])
            log_jacobian[s] -= LOG_ROOT_TWO_PI + log_scaled + log_large[s]


def probits_of(logits: Floats) -> Floats:
    return probits_with_jacobian(logits.reshape(1, -1))[0].reshape(logits.shape)


def probits_with_jacobian(logits: Floats) -> tuple[Floats, Floats]:
    """The inverse of `logits_of`, with the same log Jacobian."""
    probits, log_jacobian = np.empty(logits.shape), np.zeros(logits.shape[1])
    _fill_probits(np.ascontiguousarray(logits), probits, log_jacobian)
    return probits, log_jacobian


@filling_kernel
def _fill_probits(logits: Floats, probits: Floats, log_jacobian: Floats) -> None:
    for g in range(len(logits)):
        z, out = logits[g], probits[g]
        for s in range(len(z)):
            out[s] = -abs(z[s]) - log_one_plus(exp(-abs(z[s])))
        for s in range(len(z)):
            log_small, a = out[s], depth(out[s])
            log_jacobian[s] -= 0.5 * a * a + LOG_ROOT_TWO_PI + 2 * log_small + abs(z[s])
            out[s] = math.copysign(a, z[s])


def portfolio_probit(weights: Floats, logits: Floats) -> tuple[Floats, Floats]:
    """The probit of the portfolio's PD, and its log slope in a shift of all logits."""
    pd, slope = np.zeros((2, logits.shape[1]))
    _add_pds(weights, logits, pd, slope)
    probit = normal_scores(np.clip(pd, 1e-299, 1 - 1e-16))
    return probit, _log_slope(slope, probit)


@filling_kernel
def _add_pds(weights: Floats, logits: Floats, pd: Floats, slope: Floats) -> None:
    for g in range(len(logits)):
        z, weight = logits[g], weights[g]
        for s in range(len(z)):
            odds = exp(-abs(z[s]))
            large = 1 / (1 + odds)
            pd[s] += weight * (odds * large if z[s] < 0 else large)
            slope[s] += weight * odds * large * large


def place(weights: Floats, shapes: Floats, probit: Floats) -> tuple[Floats, Floats]:
    """Shift each shape until its portfolio has this probit.

    Returns the logits, and the same log slope as `portfolio_probit`.
    """
    relative = np.minimum(shapes, WIDEST_SPAN)
    odds = np.exp(logits_of(probit[None])[0][0])
    factor, slope, *scratch = np.zeros((4, len(odds)))
    _solve_odds(weights, exps(relative), odds, factor, slope, *scratch)
    return relative + np.log(factor), _log_slope(slope * factor, probit)


def _log_slope(slope_of_pd: Floats, probit: Floats) -> Floats:
    return np.asarray(np.log(np.maximum(slope_of_pd, 1e-300)) + 0.5 * probit**2 + LOG_ROOT_TWO_PI)


@filling_kernel
def _solve_odds(
    weights: Floats,
    relative: Floats,
    target: Floats,
    factor: Floats,
    slope: Floats,
    pd: Floats,
    survival: Floats,
) -> None:
    """Fill in the factor on all odds that gives the portfolio the target odds, and its PD's slope.

    The portfolio's odds are concave in the factor, so Newton's method climbs to it from below.
    """
    grades, size = relative.shape
    for _ in range(200):
        for s in range(size):
            pd[s] = survival[s] = slope[s] = 0.0
        for g in range(grades):
            for s in range(size):
                alive = 1 / (1 + relative[g, s] * factor[s])
                part = weights[g] * relative[g, s] * alive
                pd[s] += part * factor[s]
                survival[s] += weights[g] * alive
                slope[s] += part * alive
        unsettled = 0
        for s in range(size):
            move = (target[s] * survival[s] - pd[s]) * survival[s] / slope[s]
            factor[s] += move
            unsettled += math.fabs(move) > 1e-8 * factor[s]
        if not unsettled:
            break
