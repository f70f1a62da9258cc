"""How often each calibration test rejects a true PD at a nominal 5%, when defaults are correlated.

The exact test always assumes an asset correlation of 0.12 and a time correlation of 0.3, as
`validate` does by default. The last design has higher ones, so there it is wrongly informed.
"""

from bisect import bisect_left

import numpy as np
from scipy.special import ndtr, ndtri

from benchmarks.measure import verdict
from pdgrid.analysis import statistics
from pdgrid.analysis.validation.total_law import TotalLaw

DRAWS, ASSUMED = 100_000, (0.12, 0.3)
GRADES = [4, 3, 2, 1], [0.001, 0.004, 0.012, 0.04]
DESIGNS = {
    "5 years of 1,000 at 0.3%": (5, [1000], [0.003], *ASSUMED),
    "5 years of 1,000 at 3%": (5, [1000], [0.03], *ASSUMED),
    "7 years of 200 at 0.1%": (7, [200], [0.001], *ASSUMED),
    "20 years of 10,000 in 4 grades": (20, np.multiply(GRADES[0], 1000), GRADES[1], *ASSUMED),
    "the same, at correlations 0.24 and 0.6": (
        20,
        np.multiply(GRADES[0], 1000),
        GRADES[1],
        0.24,
        0.6,
    ),
}


def p_values(years: int, sizes: list, pds: list, rho: float, theta: float) -> dict[str, np.ndarray]:
    """The tests of one year are those of the last year, for the whole portfolio."""
    random, n, p = np.random.default_rng(1), np.tile(sizes, (years, 1)), np.tile(pds, (years, 1))
    factor = random.normal(size=(DRAWS, years, 1))
    for t in range(1, years):
        factor[:, t] = theta * factor[:, t - 1] + np.sqrt(1 - theta**2) * factor[:, t]
    d = random.binomial(n, ndtr((ndtri(p) - np.sqrt(rho) * factor) / np.sqrt(1 - rho)))
    size, mean, yearly, total = n[0].sum(), np.average(pds, weights=sizes), d.sum(2), d.sum((1, 2))
    pools = np.broadcast_arrays(np.arange(DRAWS)[:, None], n[-1], d[:, -1], p[-1])
    law = TotalLaw(np.arange(years), n, p, *ASSUMED)
    critical = bisect_left(range(total.max()), True, key=lambda k: law.at_least(k) < 0.05)
    return {
        "jeffreys": np.where(yearly[:, -1], statistics.jeffreys_test(size, yearly[:, -1], mean), 1),
        "too_high": statistics.too_high_test(size, yearly[:, -1], mean),
        "spiegelhalter": 2 * ndtr(-abs(statistics.spiegelhalter(*(x.ravel() for x in pools)))),
        "Jeffreys, years pooled": statistics.jeffreys_test(size * years, total, mean),
        "years_normal": ndtr(-statistics.normal_test((yearly / size - mean).T)),
        "years_one_factor": total < critical,  # 0 where it rejects, which is all that counts
    }


def main() -> None:
    print(f"% of {DRAWS:,} simulated portfolios with p < 0.05; the standard error is at most 0.16")
    exact = []
    for name, design in DESIGNS.items():
        sizes = {test: 100 * (p < 0.05).mean() for test, p in p_values(*design).items()}
        print(f"{name}: " + ", ".join(f"{test} {size:.1f}" for test, size in sizes.items()))
        exact += [sizes["years_one_factor"]] * (design[3:] == ASSUMED)
    verdict("largest size of the exact test at its own correlations, %", max(exact), most=6)


if __name__ == "__main__":
    main()
