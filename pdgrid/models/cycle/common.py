"""The factor that the portfolios of a book have in common.

Portfolio p has the offsets u_pt = b F_t + a E_pt. F is the common factor, with the sign of an
index, and E_p is the portfolio's own; both are AR(1). So rho / (1 - rho) = a^2 + b^2, and the link
is b / sqrt(a^2 + b^2). A single portfolio has a = 0. F may itself follow an outside index.

Each grade of each portfolio keeps a free level, so the portfolios need no common scale, and only
the differences between years inform F. With each portfolio's counts replaced by Gaussian sites, all
is Gaussian given a, b and the time correlations, and those are integrated on a grid.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from pdgrid.errors import CellFailure
from pdgrid.models.cell import Counts
from pdgrid.models.cycle.correlation_prior import CorrelationPrior
from pdgrid.models.cycle.link import PathLaw, YearlyIndex
from pdgrid.models.cycle.offsets import fit_sites
from pdgrid.models.cycle.year_curves import YearCurves
from pdgrid.numerics.compiled import Floats, Ints
from pdgrid.numerics.factor import Panel

MOST_PORTFOLIOS = 200
"""Of a larger book, only so many are used: those with the most defaults."""
_OWN, _COMMON = np.geomspace(0.02, 1.2, 16), np.geomspace(0.005, 1.5, 30)
_TIME_SCORES, _LINK_SCORES = np.linspace(-1.6, 2.4, 5), np.linspace(-3, 2, 6)
_PASSES = 3


class FactorPriors(NamedTuple):
    asset: CorrelationPrior
    time: CorrelationPrior
    link: CorrelationPrior


class CommonFactor(NamedTuple):
    """A posterior on the grid. Arrays have a first axis of nodes, unless noted."""

    years: Ints
    """Shape (T,)."""
    weights: Floats
    own: Floats
    """The loading a."""
    common: Floats
    """The loading b."""
    theta: Floats
    """The time correlation of F."""
    offsets: Floats
    """Shape (nodes, T): the mean of b F."""
    level_variance: Floats
    """The variance of b F's mean over the years."""
    deviation_variance: Floats
    """The mean variance of a year's distance from that mean."""

    def moments(self, values: Floats) -> tuple[float, float]:
        """The posterior mean and variance of a value at each node."""
        mean = self.weights @ values
        return float(mean), float(self.weights @ (values - mean) ** 2)

    def rho(self) -> Floats:
        return np.asarray(1 - 1 / (1 + self.own**2 + self.common**2))

    def link(self) -> float:
        return float(self.weights @ (self.common / np.hypot(self.own, self.common)))

    def path(self) -> Floats:
        """F by year."""
        return np.asarray(self.weights @ self.offsets / (self.weights @ self.common))

    def reliability(self) -> float:
        """The share of the differences between years that the counts reveal."""
        centred = self.offsets - self.offsets.mean(axis=1, keepdims=True)
        total = self.weights @ ((centred**2).mean(axis=1) + self.deviation_variance)
        return float(((self.weights @ centred) ** 2).mean() / total)

    def probit_error(self, probit: float) -> float:
        """The error that all portfolios share in a long-run probit of about this size."""
        scale, shift = np.sqrt(1 - self.rho()), self.offsets.mean(axis=1)
        in_window = probit / (self.weights @ scale) + self.weights @ shift
        between_nodes = self.moments((in_window - shift) * scale)[1]
        return float(np.sqrt(between_nodes + self.weights @ (self.level_variance * scale**2)))


class _Portfolio:
    """Its grades that have both defaults and survivors, in the years that they have obligors."""

    def __init__(self, counts: Counts) -> None:
        obligors, defaults = counts.totals()
        grades = (defaults > 0) & (defaults < obligors)
        rows = counts.obligors[:, grades].any(axis=1)
        self.years, self.obligors = counts.years[rows], counts.obligors[rows][:, grades]
        self.panel = Panel.of(self.years, self.obligors, counts.defaults[rows][:, grades])
        self.levels = ndtri(defaults[grades] / obligors[grades])
        self.offsets = np.zeros(len(self.years))

    def sites(self, years: Ints, expected: Floats, sd: float) -> tuple[Floats, Floats]:
        """The precision (T, T) and pull (T,) on the offsets, with the level integrated out."""
        at, flat = np.searchsorted(years, self.years), np.zeros(len(self.years))
        law = PathLaw(expected[at, None] / sd, 1 + flat[:, None])
        pair = np.array([sd**2 / (1 + sd**2)]), np.zeros(1)
        curves = YearCurves.exact(self.panel, self.levels)
        sites = fit_sites(curves, flat, *pair, self.offsets, law)
        self.offsets = sites.mean[0]
        self._refit_levels()
        precision, pull = np.zeros((2, len(years)))
        precision[at], pull[at] = sites.precision[0], sites.pull[0]
        shares = precision / precision.sum()
        return np.diag(precision) - np.outer(precision, shares), pull - shares * pull.sum()

    def _refit_levels(self) -> None:
        """So that each grade expects the defaults that it had."""
        total = self.obligors.sum(axis=0)
        wanted = ndtri(self.panel.defaults.sum(axis=0) / total)
        for _ in range(5):
            expected = (self.obligors * ndtr(self.levels + self.offsets[:, None])).sum(axis=0)
            self.levels = self.levels + wanted - ndtri(np.clip(expected / total, 1e-15, 1 - 1e-15))


def informative_years(panels: Sequence[Counts]) -> Ints:
    """The years of which `fit_common_factor` can say something."""
    return _years_of(_portfolios(panels))


def fit_common_factor(
    panels: Sequence[Counts], priors: FactorPriors, years: Ints, index: YearlyIndex | None = None
) -> CommonFactor:
    """`years` must hold the informative ones, and `index` is given for the same years."""
    portfolios, expected, sd = _portfolios(panels), np.zeros(len(years)), 0.4
    for passes_left in range(_PASSES - 1, -1, -1):
        pull = np.zeros((max(len(portfolios), 1), len(years)))
        precision = np.zeros((*pull.shape, len(years)))
        for row, portfolio in enumerate(portfolios):
            precision[row], pull[row] = portfolio.sites(years, expected, sd)
        outside = None if passes_left else index
        fit = _on_grid(precision, pull, len(panels) == 1, priors, years, outside)
        if len(panels) == 1:
            sd = float(fit.weights @ fit.common)
        else:
            expected = fit.weights @ fit.offsets
            sd = float(np.sqrt(fit.weights @ (fit.own**2 + fit.deviation_variance)))
    if not np.isfinite(fit.weights).all():
        raise CellFailure("the common factor cannot be fitted to these counts")
    return fit


def _portfolios(panels: Sequence[Counts]) -> list[_Portfolio]:
    """The largest, and then others for as long as each adds a year."""
    chosen: list[_Portfolio] = []
    years: set[int] = set()
    for counts in sorted(panels, key=lambda counts: -counts.defaults.sum()):
        if len(chosen) >= MOST_PORTFOLIOS and years.issuperset(counts.years.tolist()):
            continue
        portfolio = _Portfolio(counts)
        if len(portfolio.years) > 1:
            chosen.append(portfolio)
            years.update(portfolio.years.tolist())
    return chosen


def _years_of(portfolios: Sequence[_Portfolio]) -> Ints:
    return np.array(sorted({year for p in portfolios for year in p.years.tolist()}), np.int64)


def _nodes(prior: CorrelationPrior, scores: Floats) -> Iterator[tuple[float, float]]:
    """Quantiles of the prior, each with the log of its weight up to a constant."""
    return zip(prior.quantile(ndtr(scores)).tolist(), (-0.5 * scores**2).tolist(), strict=True)


def _integrate(
    precision: Floats, pull: Floats, covariance: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Take exp(pull y - y precision y / 2) with y = x + noise, and average over the noise.

    Returns the precision and pull that are left for x, the log of the factor before them, and the
    noise's posterior covariance. The leading axes are broadcast.
    """
    system = np.eye(pull.shape[-1]) + precision @ covariance
    inverse = np.linalg.inv(system)
    left, posterior = np.matvec(inverse, pull), covariance @ inverse
    log_mass = 0.5 * (np.vecdot(pull, np.matvec(covariance, left)) - np.linalg.slogdet(system)[1])
    return inverse @ precision, left, log_mass, posterior


def _on_grid(
    precision: Floats,
    pull: Floats,
    alone: bool,
    priors: FactorPriors,
    years: Ints,
    index: YearlyIndex | None,
) -> CommonFactor:
    lags, parts = np.abs(years[:, None] - years), []
    own_nodes = [(a, *time) for a in _OWN for time in _nodes(priors.time, _TIME_SCORES[::2])]
    books = []
    for own, theta, log_prior in [(0.0, 0.0, 0.0)] if alone else own_nodes:
        left = [x.sum(axis=0) for x in _integrate(precision, pull, own**2 * theta**lags)]
        log_weight = left[2] + log_prior + _log_loadings(own, priors)
        books.append(_GivenOwn(own, left[0], left[1], log_weight))
    laws = list(_laws(priors, lags, index))
    own_best = [_over_common(book, laws[len(laws) // 2])[0].max() for book in books]
    for book, best in zip(books, own_best, strict=True):
        if best > max(own_best) - 12:  # the other nodes have no weight worth their cost
            parts += [_over_common(book, law) for law in laws]
    log_weights, *columns = (np.concatenate(column) for column in zip(*parts, strict=True))
    return CommonFactor(years, softmax(log_weights), *columns)


class _GivenOwn(NamedTuple):
    """What the whole book says of the common offsets, at one node of the portfolios' own part."""

    own: float
    precision: Floats
    pull: Floats
    log_weight: Floats
    """By b."""


class _Law(NamedTuple):
    """Of F, at one node."""

    theta: float
    mean: Floats
    covariance: Floats
    log_prior: float


def _laws(priors: FactorPriors, lags: Ints, index: YearlyIndex | None) -> Iterator[_Law]:
    links = [(0.0, 0.0)] if index is None else list(_nodes(priors.link, _LINK_SCORES))
    index = index or YearlyIndex(np.zeros(len(lags)), np.ones(len(lags)))
    for theta, log_time in _nodes(priors.time, _TIME_SCORES):
        for link, log_link in links:
            mean, scale = index.law(np.array([link]))
            yield _Law(theta, mean[:, 0], theta**lags * scale * scale.T, log_time + log_link)


def _log_loadings(own: float, priors: FactorPriors) -> Floats:
    """The prior of a and of each b, per unit of their logs."""
    rho = 1 - 1 / (1 + own**2 + _COMMON**2)
    total = priors.asset.log_density(rho) + np.log(rho * (1 - rho))
    if own:
        link = _COMMON / np.hypot(own, _COMMON)
        total += priors.link.log_density(link) + np.log(link * (1 - link**2))
    return np.asarray(total)


def _over_common(book: _GivenOwn, law: _Law) -> list[Floats]:
    """For each b: the log weight, and then the fields of `CommonFactor` that follow it."""
    own, precision, pull, log_weight = book
    expected = _COMMON[:, None] * law.mean
    rest = pull - expected @ precision
    covariance = _COMMON[:, None, None] ** 2 * law.covariance
    _, _, log_mass, posterior = _integrate(precision, rest, covariance)
    log_mass += 0.5 * np.vecdot(pull + rest, expected) + law.log_prior
    level = posterior.mean(axis=(1, 2))
    return [
        log_weight + log_mass,
        np.full(len(_COMMON), own),
        _COMMON,
        np.full(len(_COMMON), law.theta),
        expected + np.matvec(posterior, rest),
        level,
        np.trace(posterior, axis1=1, axis2=2) / len(pull) - level,
    ]
