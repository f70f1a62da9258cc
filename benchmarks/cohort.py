"""Pluto and Tasche's five-year cohort example, against the package `riskvalidation`."""

from functools import partial

import numpy as np
import pandas as pd
from riskvalidation.engines.low_default import most_prudent_pd_multiperiod
from scipy import optimize, stats

import pdgrid
from benchmarks.measure import best_seconds, verdict

OBLIGORS, DEFAULTS, LEVELS = [100, 400, 300], [0, 2, 1], [0.5, 0.9, 0.999]
RHO, THETA, YEARS = 0.12, 0.3, 5


def truth() -> np.ndarray:
    """By a product Gauss-Hermite rule of 16^5 paths, which shares nothing with either."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(16)
    index = np.indices((16,) * YEARS).reshape(YEARS, -1)
    weight = (weights / weights.sum())[index].prod(axis=0)
    kept = weight > 1e-13
    correlation = THETA ** np.abs(np.subtract.outer(range(YEARS), range(YEARS)))
    paths = np.linalg.cholesky(correlation) @ nodes[index[:, kept]]

    def miss(probit: float, grade: int, level: float) -> float:
        survival = stats.norm.sf((probit - RHO**0.5 * paths) / (1 - RHO) ** 0.5).prod(axis=0)
        chance = stats.binom.cdf(sum(DEFAULTS[grade:]), sum(OBLIGORS[grade:]), 1 - survival)
        return weight[kept] @ chance - (1 - level)

    roots = [
        [optimize.brentq(miss, -4, -1, (g, level), 1e-8) for level in LEVELS] for g in range(3)
    ]
    return stats.norm.cdf(roots)


def theirs() -> np.ndarray:
    bounds = partial(
        most_prudent_pd_multiperiod, OBLIGORS, DEFAULTS, rho=RHO, theta=THETA, years=YEARS
    )
    return np.array([bounds(level)["pd"] for level in LEVELS]).T


def ours() -> np.ndarray:
    table = pd.DataFrame(
        (
            (year, grade, obligors, defaults * (year == 2001))
            for year in range(2001, 2001 + YEARS)
            for grade, obligors, defaults in zip((1, 2, 3), OBLIGORS, DEFAULTS, strict=True)
        ),
        columns=["year", "grade", "obligors", "defaults"],
    )
    keys = {"asset_correlation": RHO, "time_correlation": THETA, "confidence": LEVELS}
    return pdgrid.calibrate(table, "prudent", counts="cohort", **keys).pd.values[0, 0]


def main() -> None:
    exact, seconds, errors = truth(), {}, {}
    for name, bounds, repeats in (("riskvalidation", theirs, 2), ("pdgrid", ours, 10)):
        seconds[name], errors[name] = best_seconds(bounds, repeats), abs(bounds() / exact - 1).max()
        print(f"{name}: nine bounds in {seconds[name]:.3f} s, errors up to {errors[name]:.4%}")
    verdict("speed over riskvalidation's", seconds["riskvalidation"] / seconds["pdgrid"], least=30)
    verdict("error over riskvalidation's", errors["pdgrid"] / errors["riskvalidation"], most=1)


if __name__ == "__main__":
    main()
