"""The factor's law under a scenario of the economy, and the point-in-time PDs that follow.

For each posterior draw, minus the factor is normal, with a mean m that is linear in the scenario's
variables and a variance v that they leave. With z the probit of a long-run PD, the year's PD is
Phi((z + sqrt(rho) x) / sqrt(1 - rho)), and its expectation over x is
Phi((z + sqrt(rho) m) / sqrt(1 - rho + rho v)). Draws run along the last axis.
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from pdgrid.models.cycle.index import CreditCycle
from pdgrid.models.cycle.proposal import CycleDraws
from pdgrid.numerics.compiled import Floats, Ints

RUNS = 16
"""The draws are so many independent runs, one after the other."""
SLOPE_SD = 0.9
"""Of a slope's prior. At a slope of 1, one variable would explain the whole factor."""
_VALUES_AT_ONCE = 2**19


class RegressionDraws(NamedTuple):
    """Draws of a regression on the variables' distances from their centres."""

    centres: Floats
    coefficients: Floats
    """Shape (1 + variables, n): the intercept, and the slopes."""
    variance: Floats
    """Of the residual."""

    def at(self, values: Floats) -> Floats:
        """Shape (rows, n). BLAS would let a row's last bits depend on the other rows."""
        total = np.tile(self.coefficients[0], (len(values), 1))
        for column, slope in zip((values - self.centres).T, self.coefficients[1:], strict=True):
            total += column[:, None] * slope
        return total

    def in_plain_units(self) -> Floats:
        """The coefficients, with the intercept where all variables are 0."""
        intercept = self.coefficients[0] - self.centres @ self.coefficients[1:]
        return np.vstack([intercept, self.coefficients[1:]])


def index_line(cycle: CreditCycle, random: np.random.Generator, size: int) -> RegressionDraws:
    """Draws of the cycle's regression."""
    regression = cycle.regression
    assert regression
    noise = _mirrored(random, len(regression.covariance), size)
    coefficients = np.linalg.cholesky(regression.covariance) @ noise
    coefficients += regression.coefficients()[:, None]
    variance = np.full(size, min(regression.residual_variance, 1))
    return RegressionDraws(regression.centres(), coefficients, variance)


def own_part(cycle: CreditCycle, draws: CycleDraws, last_year: int) -> Floats:
    """What the index leaves of the factor in the window's last year, as a standard score."""
    mean, scale = cycle.at([last_year]).law(draws.link)
    return np.asarray((draws.paths[-1] - mean[0]) / scale[0])


class Outlook(Protocol):
    @property
    def line(self) -> RegressionDraws: ...

    def law(self, years: Ints, values: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of minus the factor, for rows of years and variables."""


class ThroughIndex(NamedTuple):
    """The scenario sets the index. The portfolio's own part fades from its last year's value."""

    line: RegressionDraws
    draws: CycleDraws
    last_year: int
    own: Floats
    """E in that year."""

    @classmethod
    def of(
        cls, cycle: CreditCycle, draws: CycleDraws, last_year: int, random: np.random.Generator
    ) -> "ThroughIndex":
        line = index_line(cycle, random, len(draws.rho))
        return cls(line, draws, last_year, own_part(cycle, draws, last_year))

    def law(self, years: Ints, values: Floats) -> tuple[Floats, Floats]:
        carry, link = _carry(self.draws.theta, years - self.last_year), self.draws.link
        mean = link * self.line.at(values) + np.sqrt(1 - link**2) * carry * self.own
        return mean, link**2 * self.line.variance + (1 - link**2) * (1 - carry**2)


class ThroughOwnFactor(NamedTuple):
    """Each draw of the portfolio's own factor is regressed on the variables.

    What they leave of it is autoregressive, with that draw's time correlation.
    """

    line: RegressionDraws
    theta: Floats
    last_year: int
    residual: Floats
    """In that year."""

    @classmethod
    def of(
        cls,
        years: Ints,
        paths: Floats,
        theta: Floats,
        values: Floats,
        spreads: Floats,
        random: np.random.Generator,
    ) -> "ThroughOwnFactor":
        """`paths` is (years, n) and `values` (years, variables).

        The factor has variance 1, which neither the residual nor the variables can exceed by much.
        So each slope has a normal prior, per standard deviation of its variable over the whole
        history. These are the `spreads`. The prior matters only in a few calm years.
        """
        count, centres = values.shape[1], values.mean(axis=0)
        design = np.column_stack([np.ones(len(years)), (values - centres) / spreads])
        columns = _innovations(years, theta, design[None])
        targets = _innovations(years, theta, paths.T[..., None])
        information, pull = columns.mT @ columns, columns.mT @ targets
        squares = ((targets - columns @ np.linalg.solve(information, pull)) ** 2).sum(axis=(1, 2))
        variance = np.clip(squares / random.chisquare(len(years) - count - 1, len(theta)), 1e-12, 1)
        prior = np.diag([0] + [SLOPE_SD**-2] * count)
        precision = information / variance[:, None, None] + prior
        noise = (
            np.linalg.cholesky(precision) @ _mirrored(random, count + 1, len(theta)).T[..., None]
        )
        drawn = np.linalg.solve(precision, pull / variance[:, None, None] + noise)[..., 0].T
        line = RegressionDraws(centres, drawn / np.append(1, spreads)[:, None], variance)
        return cls(line, theta, int(years[-1]), paths[-1] - line.at(values[-1:])[0])

    def law(self, years: Ints, values: Floats) -> tuple[Floats, Floats]:
        carry = _carry(self.theta, years - self.last_year)
        return self.line.at(values) + carry * self.residual, self.line.variance * (1 - carry**2)


def _carry(theta: Floats, ahead: Ints) -> Floats:
    """The share of the window's last value that is left so many years ahead, shape (rows, n).

    A year that is not after the window is hypothetical, and inherits nothing from it.
    """
    return np.where(ahead[:, None] > 0, theta ** np.maximum(ahead[:, None], 1), 0)


def _innovations(years: Ints, theta: Floats, series: Floats) -> Floats:
    """What is new in each year, scaled to the series' own variance; shape (n, years, columns)."""
    carry = _carry(theta, np.diff(years, prepend=years[0])).T[..., None]
    return np.asarray((series - carry * np.roll(series, 1, axis=1)) / np.sqrt(1 - carry**2))


def reliability(paths: Floats) -> float:
    """The share of the differences between years on which the draws agree."""
    centred = paths - paths.mean(axis=0)
    return float((centred.mean(axis=1) ** 2).mean() / (centred**2).mean())


class PointInTime(NamedTuple):
    """Each has shape (rows, grades)."""

    pd: Floats
    """The posterior mean, which is what a provision needs."""
    pd_se: Floats
    pd_median: Floats
    """This and the next two are quantiles of the PD that the scenario leads one to expect."""
    pd_low: Floats
    pd_high: Floats
    prediction_low: Floats
    """This and the next are quantiles of one such year's PD."""
    prediction_high: Floats


def point_in_time(
    draws: CycleDraws,
    outlook: Outlook,
    years: Ints,
    values: Floats,
    level: float,
    random: np.random.Generator,
) -> PointInTime:
    """All rows share their random numbers, so that none depends on another."""
    ends = [(1 - level) / 2, (1 + level) / 2]
    probits, rho = ndtri(np.clip(draws.pds, 1e-300, 1 - 1e-16)), draws.rho
    shock, out = _mirrored(random, 1, len(rho)), np.empty((7, len(years), len(probits)))
    step = max(_VALUES_AT_ONCE // probits.size, 1)
    for start in range(0, len(years), step):
        rows = slice(start, start + step)
        mean, variance = (x[:, None] for x in outlook.law(years[rows], values[rows]))
        centre = probits + np.sqrt(rho) * mean
        expected = centre / np.sqrt(1 - rho + rho * variance)
        by_run = ndtr(expected).reshape(*expected.shape[:2], RUNS, -1).mean(axis=-1)
        out[:2, rows] = by_run.mean(axis=-1), by_run.std(axis=-1, ddof=1) / np.sqrt(RUNS)
        out[2:5, rows] = ndtr(_quantiles(expected, [0.5, *ends]))
        centre += np.sqrt(rho * variance) * shock
        out[5:, rows] = ndtr(_quantiles(centre / np.sqrt(1 - rho), ends))
    return PointInTime(*out)


def _quantiles(values: Floats, levels: list[float]) -> Floats:
    """Sorting single-precision numbers is several times quicker than `np.quantile`."""
    ordered, size = np.sort(values.astype(np.float32)), values.shape[-1]
    places = np.clip(np.array(levels) * size - 0.5, 0, size - 1)
    below, above = (ordered[..., f(places).astype(int)].astype(float) for f in (np.floor, np.ceil))
    return np.moveaxis(below + places % 1 * (above - below), -1, 0)


def _mirrored(random: np.random.Generator, rows: int, size: int) -> Floats:
    """Normal scores in neighbouring pairs of opposite sign, for an even size."""
    half = random.normal(size=(rows, size // 2, 1))
    return (half * [1, -1]).reshape(rows, size)
