"""What the plots and the report's charts share: colours, log axes and the densities to draw."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdgrid.analysis.curve import Array, Curve, along, grades_of
from pdgrid.job import job_from_dict
from pdgrid.numerics.priors import Prior
from pdgrid.report.digits import Unit

BLUE, ORANGE, INK, GREY = "#1f5f9f", "#d1600a", "#1a1a1a", "#6b6b6b"
PALETTE = (BLUE, ORANGE, "#00876c", "#b0408c", "#8a7300", "#3aa0d8", "#6a4fb3", GREY)
NORMAL_90 = 1.645
_MANTISSAS = ((1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8), (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,))


def shortened(text: str, width: int) -> str:
    """A user's text with its control codes spelled out, cut to a width."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    return shown if len(shown) <= width else shown[: width - 1] + "…"


def tick_text(pd: float, unit: Unit) -> str:
    return np.format_float_positional(pd * unit.scale, 5, True, False, "-") + unit.sign


def log_range(shown: Sequence[Array]) -> tuple[float, float]:
    """The ends of a log axis that holds the positive values."""
    values = np.concatenate([np.ravel(part) for part in shown])
    values = values[values > 0]
    return float(values.min() / 1.5), float(min(values.max() * 1.5, 1.1))


def log_ticks(low: float, high: float, most: int) -> list[float]:
    """As many round values between the ends as there is room for."""
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for mantissas in _MANTISSAS:
        ticks = [t for d in decades for m in mantissas if low <= (t := float(f"{m}e{d}")) <= high]
        if len(ticks) <= most:
            return ticks or [float(f"{math.sqrt(low * high):.4g}")]
    return ticks[:: math.ceil(len(ticks) / most)]


def estimate_name(curve: Curve) -> str:
    if curve.confidence is not None:
        return f"upper bound at {100 * curve.confidence:g}%"
    return f"posterior {curve.statistic}" if curve.statistic else "PD"


def interval_ends(curve: Curve) -> list[Array]:
    """What an axis must hold of the 90% intervals. A long lower tail is cut off."""
    return [np.maximum(curve.quantile(0.05)[0], curve.estimate.min() / 30), curve.quantile(0.95)[0]]


def log_density(curve: Curve, g: int) -> tuple[Array, Array]:
    """A grade's PDs and their density for a log axis, on which areas are probabilities."""
    grid = curve["pd_grid"][g]
    heights = curve["pd_density"][g] * grid
    if curve.sampled:  # the noise of a histogram would pass for structure
        heights[2:-2] = np.exp(np.convolve(np.log(heights), np.full(5, 0.2), "valid"))
    return grid, heights


def grade_priors(curve: Curve) -> Sequence[Prior | None]:
    """Each grade's own prior, before any order is imposed; None if it has none."""
    if curve.settings["method"] == "smooth":  # its prior is on the portfolio
        return [None] * len(curve.grades)
    job = job_from_dict({"calibration": {"plotted": dict(curve.settings)}}, "the store's job")
    return job.calibration["plotted"].priors_of(curve.grades) or [None] * len(curve.grades)


def prior_density(prior: Prior, pds: Array, upper: float) -> Array:
    """For a log axis, like `log_density`. `upper` is the cell's `prior_upper`, or NaN."""
    return np.where(pds > upper, 0, prior.density(pds) * pds)


class History(NamedTuple):
    """PDs of shape (years, grades), with NaN for a year that has none."""

    years: list[int]
    grades: list[str]
    pds: Array
    low: Array
    high: Array
    in_time: bool
    """Whether these are one long window's point-in-time PDs, and not each year's estimates."""

    @classmethod
    def of(cls, curves: Sequence[Curve], order: Sequence[str]) -> "History":
        grades = grades_of([curve for curve in curves if curve.usable], order)
        in_time = len(curves) == 1 and "pd_pit" in curves[0].graded
        years = list(curves[0].factor_years) if in_time else [curve.year for curve in curves]
        every = list(range(years[0], years[-1] + 1))
        if in_time:
            pds = along(every, years, curves[0]["pd_pit"].T)
            return cls(every, grades, pds, pds * np.nan, pds * np.nan, in_time)
        rows = [
            along(
                grades,
                c.grades,
                np.transpose([c.estimate, c.quantile(0.05)[0], c.quantile(0.95)[0]]),
            )
            if c.usable
            else np.full((len(grades), 3), np.nan)
            for c in curves
        ]
        pds, low, high = np.moveaxis(along(every, years, np.array(rows)), 2, 0)
        return cls(every, grades, pds, low, high, in_time)


def factor_paths(curve: Curve) -> tuple[list[int], Array, Array]:
    """The years, and the means and standard deviations of each path: (paths, years)."""
    values = curve.overall | curve.graded
    years = list(range(curve.factor_years[0], curve.factor_years[-1] + 1))
    means, sds = (
        along(years, curve.factor_years, np.atleast_2d(values[name]).T).T
        for name in ("factor_mean", "factor_sd")
    )
    return years, means, sds
