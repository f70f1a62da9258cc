"""What a learned reference must allow for, because its portfolios share their years.

However many portfolios there are, they are one sample of the cycle. Whether its years were good
ones, and how strong and lasting it is, remain as uncertain as for a single large portfolio.
"""

import math
from typing import Any

import numpy as np
from scipy.special import expit

from pdgrid.models.cycle.common import CommonFactor
from pdgrid.models.cycle.correlation_prior import LEAST_SHAPE, MOST_SHAPE
from pdgrid.models.smooth import LIMITS
from pdgrid.models.smooth.learning import Guess
from pdgrid.models.smooth.logits import probits_of
from pdgrid.numerics.compiled import Floats
from pdgrid.numerics.normal import LOG_ROOT_TWO_PI

ERRORS_IN_SPREAD = 3.0
"""`level_spread` holds so many of the window's standard errors. A portfolio that is calibrated on
the same years has that same error, but takes the reference for a second opinion. With one standard
error its 90% interval would hold the truth in 75% of cycles; with three, in 88%, if nothing else
were learned from those years. The scoreboard measures less."""


def allow_for_shared_years(
    guess: Guess, factor: CommonFactor, mix: Floats
) -> tuple[dict[str, Any], float]:
    """The reference's keys, and the window's error in logits. `mix` has the grades' shares."""
    keys, level = guess.keys(), np.array([mix @ guess.logits()])
    probit, pd = float(probits_of(level)[0]), float(expit(level[0]))
    per_probit = math.exp(-0.5 * probit**2 - LOG_ROOT_TWO_PI) / (pd * (1 - pd))
    error = per_probit * factor.probit_error(probit)
    spread = math.hypot(keys["level_spread"], ERRORS_IN_SPREAD * error)
    keys["level_spread"] = min(spread, LIMITS["level_spread"][1])

    (rho, rho_variance), (own_theta, own_variance) = (_moments(*pair) for pair in guess.shapes())
    keys["asset_correlation"] = _beta(rho, rho_variance + factor.moments(factor.rho())[1])
    # The guess has the time correlation of what is the portfolio's own; a job needs the whole's.
    share, (theta, variance) = factor.link() ** 2, factor.moments(factor.theta)
    keys["time_correlation"] = _beta(
        share * theta + (1 - share) * own_theta, share * variance + (1 - share) * own_variance
    )
    return keys, error


def _moments(alpha: float, beta: float) -> tuple[float, float]:
    mean = alpha / (alpha + beta)
    return mean, mean * (1 - mean) / (alpha + beta + 1)


def _beta(mean: float, variance: float) -> dict[str, Any]:
    """The prior with this mean, and with this variance as far as the limits of a shape allow."""
    shares = np.array([mean, 1 - mean])
    size = max(shares.prod() / variance - 1, LEAST_SHAPE / shares.min())
    alpha, beta = np.clip(size * shares, LEAST_SHAPE, MOST_SHAPE).tolist()
    return {"kind": "beta", "alpha": alpha, "beta": beta}
