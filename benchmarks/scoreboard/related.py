"""A simulated book of related portfolios, drawn from the prior that a reference stands for."""

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from benchmarks.scoreboard.banks import Banks
from pdgrid.numerics.paths import paths_from_prior

TRUE = {"level_spread": 0.4, "span_spread": 0.15, "evenness": 80.0}
CORRELATIONS = {"asset_correlation": (4, 36), "time_correlation": (6, 9)}
"""Alpha and beta."""


def related_book(
    count: int,
    years: int = 10,
    grades: int = 7,
    obligors: int = 600,
    seed: int = 0,
    common: np.ndarray | None = None,
    link: float = 0.9,
) -> Banks:
    """The centre runs from 0.03% to 20%, with steps that grow towards the worst grade.

    `common` is a factor by year, with which each portfolio's own has the correlation `link`.
    """
    random = np.random.default_rng(seed)
    hump = np.exp(-0.5 * np.linspace(-1.6, 1.8, grades) ** 2)
    mix, shares = hump / hump.sum(), np.linspace(0.6, 1.4, grades - 1) / (grades - 1)
    span = logit(0.2) - logit(0.0003)
    centre = logit(0.0003) + span * np.cumulative_sum(shares, include_initial=True)
    spans = span * np.exp(TRUE["span_spread"] * random.normal(size=(count, 1)))
    steps = spans * random.dirichlet(TRUE["evenness"] * shares, count)
    shapes = np.cumulative_sum(steps, axis=1, include_initial=True)
    levels = centre @ mix + TRUE["level_spread"] * random.normal(size=count)
    truth = expit(shapes + (levels - shapes @ mix)[:, None])
    rho, theta = (random.beta(*pair, count) for pair in CORRELATIONS.values())
    carries = (np.append(0, np.full(years - 1, own)) for own in theta)
    factor = np.array(
        [paths_from_prior(carry, random.normal(size=(years, 1))) for carry in carries]
    )
    if common is not None:
        factor = link * common[:, None] + np.sqrt(1 - link**2) * factor
    rho = rho[:, None, None]
    yearly = ndtr((ndtri(truth[:, None]) - np.sqrt(rho) * factor) / np.sqrt(1 - rho))
    pools = random.multinomial(obligors, mix, (count, years))
    names = [f"G{number + 1:02d}" for number in range(grades)]
    return Banks(names, pools, random.binomial(pools, yearly), truth)
