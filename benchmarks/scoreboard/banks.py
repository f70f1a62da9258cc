"""Small banks whose true long-run PDs are known: cut from a real panel, or simulated."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr, ndtri

from pdgrid.numerics.paths import paths_from_prior
from pdgrid.tables import read_counts

YEARS, OBLIGORS, LEAST_DEFAULTS = 7, 300, 5


class Banks(NamedTuple):
    grades: list[str]
    obligors: np.ndarray
    """Shape (banks, years, grades), like the defaults."""
    defaults: np.ndarray
    truth: np.ndarray
    """By grade, or by bank and grade; NaN where the panel has too few defaults to tell."""
    years: np.ndarray | None = None
    """Shape (banks, years). By default they start in 2001."""

    def table(self) -> pd.DataFrame:
        bank, year, grade = np.indices(self.obligors.shape).reshape(3, -1)
        return pd.DataFrame(
            {
                "portfolio": [f"bank {number:04d}" for number in bank],
                "year": 2001 + year if self.years is None else self.years[bank, year],
                "grade": np.array(self.grades)[grade],
                "obligors": self.obligors.ravel(),
                "defaults": self.defaults.ravel(),
            }
        )


def cut_from(
    path: Path,
    count: int,
    top: int | None = None,
    within: tuple = (None, None),
    seed: int = 0,
    size: int = OBLIGORS,
) -> Banks:
    """Each bank is a random stretch of years, in which each obligor is kept with the same chance.

    The truth is the whole panel's mean yearly rate. `top` keeps only so many of the best grades,
    and `within` only the years from a first to a last. `size` is the obligors a year.
    """
    (panel,) = read_counts(path).portfolios
    chosen = (panel.years >= (within[0] or -np.inf)) & (panel.years <= (within[1] or np.inf))
    obligors, defaults = panel.obligors[chosen, :top], panel.defaults[chosen, :top]
    rates = np.nanmean(defaults / np.where(obligors > 0, obligors, np.nan), axis=0)
    random, years = np.random.default_rng(seed), min(YEARS, len(obligors))
    rows = random.integers(len(obligors) - years + 1, size=(count, 1)) + np.arange(years)
    total, bad = obligors[rows], defaults[rows]
    kept = random.binomial(total, np.minimum(size / total.sum(axis=2, keepdims=True), 1))
    truth = np.where(defaults.sum(axis=0) >= LEAST_DEFAULTS, rates, np.nan)
    failed = random.hypergeometric(bad, total - bad, kept)
    return Banks(list(panel.grades[:top]), kept, failed, truth, panel.years[chosen][rows])


@dataclass(frozen=True)
class Book:
    """One true curve. Each bank has its own cycle, and most obligors in the middle grades."""

    steps: tuple[float, ...] = (1,) * 6
    """Relative sizes of the steps between the grades' logits."""
    best: float = 0.0003
    worst: float = 0.2
    years: int = YEARS
    asset_correlation: float = 0.12
    time_correlation: float = 0.3

    def banks(self, count: int, seed: int = 0) -> Banks:
        random, rho = np.random.default_rng(seed), self.asset_correlation
        places = np.cumulative_sum(self.steps, include_initial=True) / sum(self.steps)
        truth = expit(logit(self.best) + places * (logit(self.worst) - logit(self.best)))
        carry = np.append(0, np.full(self.years - 1, self.time_correlation))
        factor = paths_from_prior(carry, random.normal(size=(self.years, count))).T[..., None]
        hump = np.exp(-0.5 * np.linspace(-1.6, 1.8, len(truth)) ** 2)
        obligors = random.multinomial(OBLIGORS, hump / hump.sum(), (count, self.years))
        yearly = ndtr((ndtri(truth) - np.sqrt(rho) * factor) / np.sqrt(1 - rho))
        grades = [f"G{number + 1:02d}" for number in range(len(truth))]
        return Banks(grades, obligors, random.binomial(obligors, yearly), truth)


BOOKS = {
    "7 grades": Book(),
    "21 grades": Book((1,) * 20),
    "A rough curve": Book((0.2, 2.5, 0.1, 0.3, 2.5, 0.4)),
    "A weak scale": Book(best=0.005, worst=0.04),
    "About one default": Book(
        best=0.00005, worst=0.003, years=5, asset_correlation=0.24, time_correlation=0.6
    ),
}
