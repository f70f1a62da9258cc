"""Where observed default rates, pooled over the years, fall along the grade order."""

import math
from typing import NamedTuple

import numpy as np

from pdgrid.tables.book import Portfolio

_STEEP = 2.0
"""The better half's default rate over the worse half's, from which a scale looks reversed."""
_SIGNIFICANT = 6.63
"""The 99% point of chi-squared with one degree of freedom."""


class Inversion(NamedTuple):
    portfolio: str
    better: str
    better_rate: float
    worse: str
    worse_rate: float


def inversions(portfolio: Portfolio) -> list[Inversion]:
    """Neighbouring grades of which the better has the higher rate. Empty grades are skipped."""
    obligors, defaults = portfolio.obligors.sum(axis=0), portfolio.defaults.sum(axis=0)
    filled = np.flatnonzero(obligors)
    rates = (defaults[filled] / obligors[filled]).tolist()
    grades = [portfolio.grades[index] for index in filled]
    return [
        Inversion(portfolio.name, grades[i], rates[i], grades[i + 1], rates[i + 1])
        for i in range(len(rates) - 1)
        if rates[i] > rates[i + 1]
    ]


def reversal(portfolio: Portfolio) -> tuple[float, float] | None:
    """The default rates of the better and the worse half of the grades, if they fall steeply.

    The fall must also pass a likelihood-ratio test, so that one stray default raises no alarm.
    """
    counts = np.array([portfolio.obligors.sum(axis=0), portfolio.defaults.sum(axis=0)])
    counts = counts[:, counts[0] > 0]
    half = counts.shape[1] // 2
    if half == 0:
        return None
    halves = [part.sum(axis=1).tolist() for part in (counts[:, :half], counts[:, -half:])]
    better, worse = (defaults / obligors for obligors, defaults in halves)
    if better <= _STEEP * worse:
        return None
    pooled = (halves[0][1] + halves[1][1]) / (halves[0][0] + halves[1][0])
    statistic = 2 * sum(d * math.log(d / (n * pooled)) for n, d in halves if d)
    return (better, worse) if statistic > _SIGNIFICANT else None


def ends_in_default(portfolio: Portfolio) -> bool:
    """Whether the worst grade alone has only defaulters, as a bucket of the defaulted would."""
    obligors, defaults = portfolio.obligors.sum(axis=0), portfolio.defaults.sum(axis=0)
    return bool(defaults[-1] == obligors[-1] >= 10 and defaults.sum() < obligors.sum())
