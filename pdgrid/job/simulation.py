"""Synthetic books from the one-factor model, with their true PDs."""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from pdgrid.errors import InputError

_BATCH_ROWS = 200_000
COUNT_COLUMNS = ["portfolio", "year", "grade", "obligors", "defaults"]
TRUTH_COLUMNS = ["portfolio", "year", "grade", "pd", "pd_pit", "factor"]


@dataclass(frozen=True)
class Simulation:
    """Long-run PDs run from `best_pd` to `worst_pd`, evenly in their logs.

    Each portfolio shifts all its probits by a normal amount with standard deviation 0.15, has a
    factor path of its own, and holds `obligors` a grade on average, most in the middle grades.
    """

    portfolios: int = 10
    years: int = 10
    grades: int = 7
    obligors: int = 200
    best_pd: float = 0.0003
    worst_pd: float = 0.15
    asset_correlation: float = 0.12
    time_correlation: float = 0.3
    first_year: int = 2001
    seed: int = 1

    def __post_init__(self) -> None:
        most = {"portfolios": 10**7, "years": 200, "grades": 500, "obligors": 10**8}
        for name in (*most, "first_year", "seed"):
            if not isinstance(getattr(self, name), Integral):
                raise InputError(f"{name} must be a whole number, found {getattr(self, name)!r}")
        for name, high in most.items():
            if not 1 <= getattr(self, name) <= high:
                raise InputError(f"{name} must be from 1 to {high:,}, found {getattr(self, name)}")
        for name in ("asset_correlation", "time_correlation"):
            if not 0 <= getattr(self, name) < 1:
                raise InputError(
                    f"{name} must be in [0, 1), such as 0.18, found {getattr(self, name)}"
                )
        if not 0 < self.best_pd <= self.worst_pd < 1:
            raise InputError("best_pd and worst_pd must lie between 0 and 1, in that order")
        if self.seed < 0:
            raise InputError(f"seed must not be negative, found {self.seed}")

    def batches(self) -> Iterator[pd.DataFrame]:
        """The counts and the truth, some portfolios at a time."""
        step = max(_BATCH_ROWS // (self.years * self.grades), 1)
        for start in range(0, self.portfolios, step):
            parts = [self._portfolio(n) for n in range(start, min(start + step, self.portfolios))]
            yield pd.DataFrame({key: np.concatenate([p[key] for p in parts]) for key in parts[0]})

    def frame(self) -> pd.DataFrame:
        return pd.concat(self.batches(), ignore_index=True)

    def _portfolio(self, number: int) -> dict[str, np.ndarray]:
        random = np.random.default_rng([self.seed, number])
        rho, theta = self.asset_correlation, self.time_correlation
        probits = ndtri(np.geomspace(self.best_pd, self.worst_pd, self.grades))
        probits += 0.15 * random.normal()
        factor = random.normal(size=self.years)
        for year in range(1, self.years):
            factor[year] = theta * factor[year - 1] + np.sqrt(1 - theta**2) * factor[year]
        pit = ndtr((probits - np.sqrt(rho) * factor[:, None]) / np.sqrt(1 - rho))
        hump = np.exp(-0.5 * np.linspace(-1.6, 1.8, self.grades) ** 2)
        obligors = np.maximum(random.poisson(self.obligors * hump / hump.mean(), pit.shape), 1)
        digits = max(len(str(self.grades)), 2)
        columns = {
            "portfolio": np.array(f"P{number + 1:0{max(len(str(self.portfolios)), 3)}d}", object),
            "year": self.first_year + np.arange(self.years)[:, None],
            "grade": np.array([f"G{g + 1:0{digits}d}" for g in range(self.grades)], object),
            "obligors": obligors,
            "defaults": random.binomial(obligors, pit),
            "pd": ndtr(probits),
            "pd_pit": pit,
            "factor": factor[:, None],
        }
        return {
            name: np.broadcast_to(values, pit.shape).ravel() for name, values in columns.items()
        }
