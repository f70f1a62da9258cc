"""Curves on the logit scale, where the prior speaks, and the probit scale, where the factor acts.

Arrays have shape (grades, n), and `weights` are the grades' shares of the obligors.
"""

import math

import numpy as np
from scipy.special import expit, ndtri

from pdgrid.numerics.compiled import Floats, kernel
from pdgrid.numerics.normal import LOG_ROOT_TWO_PI, log_tails

WIDEST_SPAN = 300.0
"""Beyond this span of logits, PDs underflow."""


@kernel
def logits_of(probits: Floats) -> tuple[Floats, Floats]:
    """The logits, and for each scenario the log Jacobian of that map."""
    logits, log_jacobian = np.empty(probits.shape), np.zeros(probits.shape[1])
    for g in range(len(probits)):
        for s in range(probits.shape[1]):
            log_p, log_q = log_tails(probits[g, s])
            logits[g, s] = log_p - log_q
            log_jacobian[s] -= 0.5 * probits[g, s] ** 2 + LOG_ROOT_TWO_PI + log_p + log_q
    return logits, log_jacobian


def probits_of(logits: Floats) -> Floats:
    return np.asarray(np.copysign(ndtri(expit(-np.abs(logits))), logits))


def portfolio_probit(weights: Floats, logits: Floats) -> tuple[Floats, Floats]:
    """The probit of the portfolio's PD, and its log slope in a shift of all logits."""
    pds = expit(logits)
    parts = weights[:, None] * pds
    probit = ndtri(np.clip(parts.sum(axis=0), 1e-300, 1 - 1e-16))
    return probit, _log_slope((parts * (1 - pds)).sum(axis=0), probit)


def place(weights: Floats, shapes: Floats, probit: Floats) -> tuple[Floats, Floats]:
    """Shift each shape until its portfolio has this probit.

    Returns the logits, and the same log slope as `portfolio_probit`.
    """
    relative = np.minimum(shapes, WIDEST_SPAN)
    odds = np.exp(logits_of(probit[None])[0][0])
    factor, slope = _solve_odds(weights, np.exp(relative), odds)
    return relative + np.log(factor), _log_slope(slope, probit)


def _log_slope(slope_of_pd: Floats, probit: Floats) -> Floats:
    return np.asarray(np.log(np.maximum(slope_of_pd, 1e-300)) + 0.5 * probit**2 + LOG_ROOT_TWO_PI)


@kernel
def _solve_odds(weights: Floats, relative: Floats, target: Floats) -> tuple[Floats, Floats]:
    """The factor on all odds that gives the portfolio the target odds.

    The portfolio's odds are concave in the factor, so Newton's method climbs to it from below.
    """
    grades, size = relative.shape
    factor, slope = np.zeros(size), np.empty(size)
    pd, survival = np.empty(size), np.empty(size)
    for _ in range(200):
        pd[:], survival[:], slope[:] = 0.0, 0.0, 0.0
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
    return factor, slope * factor
