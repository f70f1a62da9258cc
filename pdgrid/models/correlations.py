"""The asset and time correlations: as job keys, and fitted by maximum likelihood."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import BeforeValidator
from scipy.special import ndtr, ndtri

from pdgrid.errors import CellFailure
from pdgrid.models.cell import Counts, Estimate
from pdgrid.models.keys import number
from pdgrid.numerics.compiled import Floats
from pdgrid.numerics.factor import Panel, run_filter, year_gaps
from pdgrid.numerics.normal import log_coefficients
from pdgrid.numerics.total_defaults import Pool

check_correlation = number("a correlation in [0, 1)", lambda value: 0 <= value < 1, "estimate")
Correlation = Annotated[float | Literal["estimate"], BeforeValidator(check_correlation)]

LARGEST_FIT = 0.95, 0.99
_STARTS = (0.03, 0.1), (0.15, 0.5), (0.4, 0.85)
_SAME = 1e-5
"""Log likelihoods closer than this cannot be told apart."""


class Correlations(NamedTuple):
    asset: float
    time: float
    time_identified: bool = True
    warnings: tuple[str, ...] = ()

    def report(self, estimate: Estimate) -> Estimate:
        estimate.overall["asset_correlation"] = self.asset
        estimate.overall["time_correlation"] = self.time if self.time_identified else np.nan
        estimate.warnings += self.warnings
        return estimate


def reported_correlations(estimate: Estimate) -> Correlations:
    stored = estimate.overall
    return Correlations(
        stored["asset_correlation"], float(np.nan_to_num(stored["time_correlation"]))
    )


def panel_of(counts: Counts) -> Panel:
    return Panel.of(counts.years, counts.obligors, counts.defaults)


def pool_of(grade: Counts, correlations: Correlations, counts: str) -> Pool:
    """The years in which a single grade has obligors."""
    exposed = grade.obligors[:, 0] > 0
    carry = correlations.time ** year_gaps(grade.years[exposed])
    return Pool(grade.obligors[exposed, 0], carry, correlations.asset, counts)


def settle_correlations(
    series: Sequence[Counts], asset: float | str, time: float | str
) -> Correlations:
    """The given correlations, with those marked "estimate" fitted together with the PDs.

    The grades within each of `series` are ordered and share a factor; the series share only the
    correlations.
    """
    if not (isinstance(asset, str) or isinstance(time, str)):
        return Correlations(asset, time)
    likelihood = _Likelihood(series)
    if not likelihood.panels:
        cause = "survivors" if any(counts.defaults.any() for counts in series) else "defaults"
        raise CellFailure(
            f"there are no {cause}, so no correlation can be estimated; fix the correlations, "
            "as in asset_correlation = 0.18 and time_correlation = 0.6"
        )
    given = [None if isinstance(value, str) else value for value in (asset, time)]
    best, rho, theta, pds = max(likelihood.maximise(given, start) for start in _STARTS)
    warnings = []
    if given[0] is None and likelihood.maximise([0.0, 0.0], _STARTS[0])[0] > best - _SAME:
        rho = 0.0
    flat = rho == 0 or np.ptp([likelihood(pds, rho, other) for other in (0, 0.4, 0.8)]) < _SAME
    identified = given[1] is not None or not flat
    if not identified:
        theta = 0.0
        warnings.append("the time correlation is not identified by these data; 0 is used")
    fitted = (given[0] is None, given[1] is None and identified)
    for name, value, largest, free in zip(
        ("asset", "time"), (rho, theta), LARGEST_FIT, fitted, strict=True
    ):
        if free and not 0 < value < largest - 1e-9:
            warnings.insert(0, f"the fitted {name} correlation is on the boundary, at {value:.4g}")
    return Correlations(rho, theta, identified, tuple(warnings))


def most_likely_pd(grade: Counts, correlations: Correlations) -> tuple[float, float]:
    """A single grade's maximum-likelihood PD, and the log likelihood there."""
    from scipy.optimize import minimize_scalar

    obligors, defaults = grade.obligors.sum(), grade.defaults.sum()
    if defaults in (0, obligors):
        return (defaults / obligors if obligors else np.nan), 0.0
    panel, start = panel_of(grade), ndtri(defaults / obligors)

    def loss(probit: float) -> float:
        return -run_filter(panel, np.array([probit]), *correlations[:2]).log_likelihood

    fit = minimize_scalar(lambda c: loss(c - 50), (start + 50, start + 50.05), tol=1e-8)
    return float(ndtr(fit.x - 50)), log_coefficients(grade.defaults, grade.survivors) - fit.fun


class _Likelihood:
    """Its PD parameters are, for each panel, the first probit and the steps to the others."""

    def __init__(self, series: Sequence[Counts]) -> None:
        self.panels, starts, scales, lower = [], [], [], []
        for counts in series:
            obligors, defaults = counts.totals()
            # The best grades without a default tend to PD 0, where they add nothing; so do the
            # worst without a survivor at 1.
            tells = (obligors > 0) & (defaults.cumsum() > 0)
            tells &= (obligors - defaults)[::-1].cumsum()[::-1] > 0
            if tells.any():
                own = counts.obligors[:, tells], counts.defaults[:, tells]
                self.panels.append(Panel.of(counts.years, *own))
                rates = (defaults[tells] + 0.1) / (obligors[tells] + 0.2)
                starts.append(np.diff(np.maximum.accumulate(ndtri(rates)), prepend=0))
                scales.append([0.1, *(0.5 / np.sqrt(defaults[tells][1:] + 1))])
                lower.append([-8.0, *[0.0] * (tells.sum() - 1)])
        if self.panels:
            self.start, self.scale = np.concatenate(starts), np.concatenate(scales)
            self.lower = np.concatenate(lower)
            self.splits = np.cumsum([len(start) for start in starts])[:-1]

    def __call__(self, pds: Any, rho: float, theta: float) -> float:
        steps = np.split(np.asarray(pds), self.splits)
        return sum(
            run_filter(panel, own.cumsum(), rho, theta).log_likelihood
            for panel, own in zip(self.panels, steps, strict=True)
        )

    def maximise(
        self, given: Sequence[float | None], start: tuple[float, float]
    ) -> tuple[float, float, float, list[float]]:
        """The search runs on sqrt(rho), and on scales that make the curvatures alike."""
        from scipy.optimize import minimize

        free = np.array([*[True] * len(self.start), *(value is None for value in given)])
        rho, theta = (s if g is None else g for g, s in zip(given, start, strict=True))
        point = np.append(self.start, [math.sqrt(rho), theta])
        scale = np.append(self.scale, [0.1, 0.25])[free]
        lower = np.append(self.lower, [0, 0])[free]
        upper = np.append(np.full(len(self.start), 8), [math.sqrt(LARGEST_FIT[0]), LARGEST_FIT[1]])

        def loss(scaled: Floats) -> float:
            point[free] = scaled * scale
            return -self(point[:-2], point[-2] ** 2, point[-1]) - level

        level = 0.0
        level = loss(point[free] / scale)  # so that the stopping rule sees differences only
        fit = minimize(
            loss,
            point[free] / scale,
            method="L-BFGS-B",
            bounds=list(zip(lower / scale, upper[free] / scale, strict=True)),
            options={"eps": 5e-5, "ftol": 1e-10, "gtol": 2e-4},
        )
        best = -loss(fit.x) - level
        rho = float(point[-2] ** 2) if given[0] is None else given[0]
        return best, rho, float(point[-1]), point[:-2].tolist()
