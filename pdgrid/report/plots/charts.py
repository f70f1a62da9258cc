"""What each chart shows, for `plot` and for the report alike.

Each takes one portfolio's curves, of which at least one is usable.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from pdgrid.analysis.curve import Array, Curve, along, grades_of
from pdgrid.report.digits import PERCENT, Unit, count
from pdgrid.report.plots.shapes import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PALETTE,
    Axis,
    Band,
    Chart,
    Line,
    Subplot,
    band,
    grade_colours,
    label_axis,
    linear_axis,
    pd_axis,
    shortened,
    whole_axis,
)
from pdgrid.report.tables import phrase
from pdgrid.tables.scale import Scale

_NORMAL_90 = 1.645
_MOST_BANDS = 10


def curve_chart(
    curves: Sequence[Curve], scale: Scale, unit: Unit, previous: Curve | None = None
) -> Chart:
    """One cell's PDs by grade; there are several curves where it has several confidence levels."""
    first, lines = curves[0], list[Line]()
    for curve, colour in zip(curves, cycle(PALETTE), strict=False):
        level = "" if curve.confidence is None else f" at {100 * curve.confidence:g}%"
        name = f"posterior {curve.statistic}" if curve.statistic else "PD"
        name = f"upper bound{level}" if level else name
        lines.append(_by_grade(curve.estimate, name, colour, marker="."))
        if curve.adjusted:
            colour = colour if level else ORANGE
            lines.append(_by_grade(curve["pd_final"], f"final PD{level}", colour, "--"))
    if other := first.other_statistic:
        lines.append(_by_grade(first.posterior(other)[0], f"posterior {other}", BLUE, ":"))
    lines.append(_by_grade(first["pd_reference"], "reference", PALETTE[2], "-."))
    if previous:
        earlier = along(first.grades, previous.grades, previous["pd_final"])
        lines.append(_by_grade(earlier, "previous final PD", GREY, "--"))
    bands = []
    for share, opacity in ((0.5, 0.3), (0.9, 0.14)):
        low, high = (first.quantile(round(0.5 + side * share / 2, 3))[0] for side in (-1, 1))
        bands.append(
            band(range(len(low)), low, high, name=f"{share:.0%} interval", opacity=opacity)
        )
    ends = [np.maximum(low, first.estimate.min() / 30), high]  # a long lower tail is cut off
    panel = _grade_panel(first.grades, lines, bands, first, ends, unit)
    return Chart(f"PDs by grade ({first.calibration})", [panel])


def methods_chart(curves: Sequence[Curve], scale: Scale, unit: Unit) -> Chart:
    """The final PDs of one year's calibrations. A pooled PD is a level line."""
    usable = [curve for curve in curves if curve.usable]
    graded = [curve for curve in usable if not curve.pools_grades] or usable
    grades, lines = grades_of(graded, scale), []
    for index, curve in enumerate(usable):
        colour, dashes = PALETTE[index % len(PALETTE)], ("-", "--", "-.")[index // len(PALETTE) % 3]
        name = f"{curve.label} (pooled)" if curve.pools_grades else curve.label
        if curve in graded:
            pds = along(grades, curve.grades, curve["pd_final"])
            lines.append(_by_grade(pds, name, colour, dashes, "o"))
        else:
            lines.append(_by_grade(curve["pd_final"].repeat(len(grades)), name, colour, dashes))
        for title, medians in curve.median_beside(f"{curve.label}, median").items():
            lines.append(_by_grade(along(grades, curve.grades, medians), title, colour, ":"))
    alike = len({(c.grades, *c["obligors"], *c["defaults"]) for c in graded}) == 1
    panel = _grade_panel(grades, lines, [], graded[0] if alike else None, [], unit)
    return Chart("final PDs compared", [panel])


def density_chart(curves: Sequence[Curve], scale: Scale, unit: Unit) -> Chart:
    (curve,) = curves
    grades = len(curve.grades)
    columns = min(grades, 3 if grades in (5, 6, 9) else 4)
    marks = np.array([curve.quantile(level)[0] for level in (0.002, 0.5, 0.999)]).T
    priors = curve.method.priors_of(curve.grades) or [None] * grades
    panels = [_density_panel(curve, g, marks[g], priors[g], unit, columns) for g in range(grades)]
    height = 0.2 if columns < 3 else 0.13 if grades <= 12 else 0.105
    return Chart(f"posterior densities ({curve.label})", panels, columns, height)


def years_chart(curves: Sequence[Curve], scale: Scale, unit: Unit) -> Chart:
    """Each grade's estimates over the years; for a single long window, its point-in-time PDs."""
    usable = [curve for curve in curves if curve.usable]
    last, grades = usable[-1], grades_of(usable, scale)
    in_time = len(curves) == 1 and "pd_pit" in last.graded
    years = list(last.factor_years) if in_time else [curve.year for curve in curves]
    every = list(range(years[0], years[-1] + 1))

    def by_year(values: list[Array]) -> Array:
        rows = [along(grades, c.grades, own) for c, own in zip(usable, values, strict=True)]
        return along(every, [curve.year for curve in usable], np.array(rows)).T

    pds = (
        along(every, years, last["pd_pit"].T).T
        if in_time
        else by_year([c.estimate for c in usable])
    )
    low, high = (by_year([c.quantile(level)[0] for c in usable]) for level in (0.05, 0.95))
    banded = not in_time and len(grades) <= _MOST_BANDS and last.has_posterior
    medians = along(grades, last.grades, last.quantile(0.5)[0])
    shapes: list[Line | Band] = []
    shown = [pds, last.estimate]
    for g, colour in enumerate(grade_colours(len(grades))):
        shapes.append(Line(every, pds[g], grades[g], colour, marker="." if pds.size <= 200 else ""))
        if in_time:
            shapes.append(Line([every[0], every[-1]], [last.estimate[g]] * 2, "", colour, "--"))
        if banded:
            shapes.append(band(every, low[g], high[g], colour=colour, opacity=0.13))
            shown += [high[g], np.maximum(low[g], np.nanmin(pds) / 5)]
    if last.other_statistic == "median":
        shapes.append(
            Line([every[-1] + 0.3] * len(grades), medians, f"median, {last.year}", GREY, "", "o")
        )
        shown.append(medians)
    what = phrase(
        last.other_statistic and last.statistic, "PDs", banded and "with 90% bands", by=" "
    )
    what = f"point-in-time PDs, long-run {last.statistic} dashed" if in_time else what
    panel = Subplot(whole_axis(every[0], every[-1]), pd_axis(shown, unit), shapes)
    return Chart(f"{what} ({last.label})", [panel], legend_beside=True)


def convergence_chart(curves: Sequence[Curve], scale: Scale, unit: Unit) -> Chart:
    (curve,) = curves
    misses, error = curve["pd_by_run"] / curve["pd"][:, None] - 1, curve["pd_se"] / curve["pd"]
    runs = np.arange(1, misses.shape[1] + 1)
    averages = np.nancumsum(misses, axis=1) / np.maximum(np.isfinite(misses).cumsum(axis=1), 1)
    dots: list[Line | Band] = []
    paths = []
    for g, colour in enumerate(grade_colours(len(misses))):
        reach = np.full(2, 2 * error[g])
        dots.append(
            Line(g + np.linspace(-0.3, 0.3, len(runs)), misses[g], "one run", colour, "", ".")
        )
        dots.append(Band([g - 0.4, g + 0.4], -reach, reach, "2 standard errors", GREY, 0.3))
        paths.append(Line(runs, averages[g], colour=colour))

    def shares(values: Array, label: str) -> Axis:
        top = 1.1 * (np.nanmax(np.abs(values)) or 0.01)
        return linear_axis(-top, top, PERCENT, label)

    panels = [
        Subplot(label_axis(curve.grades), shares(misses, "A run against the estimate"), dots),
        Subplot(
            whole_axis(1, len(runs), "Runs averaged"), shares(averages, "Their average"), paths
        ),
    ]
    return Chart(f"Monte Carlo runs ({curve.label})", panels, height=0.21)


def factor_chart(curves: Sequence[Curve], scale: Scale, unit: Unit) -> Chart:
    (curve,) = curves
    values, years = curve.overall | curve.graded, curve.factor_years
    every = list(range(years[0], years[-1] + 1))
    means, sds = (
        along(every, years, np.atleast_2d(values[name]).T).T
        for name in ("factor_mean", "factor_sd")
    )
    alone = len(means) == 1
    names = ["posterior mean"] if alone else curve.grades
    shapes: list[Line | Band] = [
        Line(every, mean, name, colour, marker=".")
        for mean, name, colour in zip(means, names, grade_colours(len(means)), strict=True)
    ]
    spread = _NORMAL_90 * sds[0] if alone else 0
    if alone:
        name = f"{_NORMAL_90} standard deviations"
        shapes.append(band(every, means[0] - spread, means[0] + spread, name=name))
    index = -along(every, years, values.get("cycle_index", np.full(len(years), np.nan)))
    shapes.append(Line(every, index, "the cycle's index, sign reversed", ORANGE, "--", "o"))
    reach = math.ceil(np.nanmax([*(np.abs(means) + spread), np.abs(index)])) or 1
    levels = whole_axis(-reach, reach, "Factor (below 0 is a bad year)", margin=0)
    panel = Subplot(whole_axis(every[0], every[-1]), levels, shapes)
    return Chart(f"the systematic factor ({curve.label})", [panel], 1, 0.22, not alone)


def _by_grade(pds: Array, name: str, colour: str, dashes: str = "-", marker: str = "") -> Line:
    """A single grade gets a short level line."""
    if len(pds) == 1:
        return Line([-0.2, 0.2], pds.repeat(2), name, colour, dashes)
    return Line(range(len(pds)), pds, name, colour, dashes, marker if len(pds) <= 40 else "")


def _grade_panel(
    grades: Sequence[str],
    lines: Sequence[Line],
    bands: Sequence[Band],
    counted: Curve | None,
    ends: Sequence[Array],
    unit: Unit,
) -> Subplot:
    """With the counts and default rates of `counted`. The axis holds all lines, and `ends`."""
    labels = [shortened(grade, 20) for grade in grades]
    x, marks = label_axis(labels), list(_observed(counted)) if counted else []
    if counted:
        counts = zip(labels, counted["defaults"], counted["obligors"], strict=True)
        labels = [f"{label}\n{count(d)}/{count(n)}" for label, d, n in counts]
        x = label_axis(labels, "Grade, with defaults / obligors")
    shown = [*(np.asarray(line.y) for line in (*lines, *marks)), *ends]
    y = pd_axis(shown, unit, with_zero=bool(counted and (counted.observed == 0).any()))
    return Subplot(x, y, [*lines, *bands, *marks])


def _observed(curve: Curve) -> Iterator[Line]:
    rates, x = curve.observed, range(len(curve.grades))
    yield Line(x, np.where(rates > 0, rates, np.nan), "observed rate", INK, "", "x")
    yield Line(x, np.where(rates == 0, 0, np.nan), "no default", INK, "", "o")


def _density_panel(
    curve: Curve, g: int, quantiles: Array, prior: Any, unit: Unit, columns: int
) -> Subplot:
    """On a log axis, where areas are probabilities and a wide posterior keeps its shape."""
    grid = curve["pd_grid"][g]
    heights = curve["pd_density"][g] * grid
    if curve.sampled:  # the noise of a histogram would pass for structure
        heights[2:-2] = np.exp(np.convolve(np.log(heights), np.full(5, 0.2), "valid"))
    low, median, high = quantiles
    low, peak = max(low, median / 1000), heights.max()
    shapes: list[Line | Band] = [Band(grid, 0 * heights, heights, "posterior", opacity=0.3)]
    if prior is not None:
        if prior.expert:
            bulk = prior.draw(np.linspace(0.02, 0.98, 49))
            low, high = min(low, max(bulk.min(), low / 100)), max(high, bulk.max())
        pds = np.geomspace(low, high, 82)[1:-1]
        density = np.where(pds > curve["prior_upper"][g], 0, prior.density(pds) * pds)
        on_window = getattr(curve.method, "prior_on", None) == "window"
        name = "prior on the window's PD" if on_window else "prior"
        if not prior.expert:  # a prior over all PDs would lie flat on the axis
            density, name = density * (0.4 * peak / density.max()), f"{name}, magnified"
        shapes.append(Line(pds, density, name, ORANGE, "--"))
        peak = max(peak, density.max())
    shapes.append(Line([median] * 2, [0, 1.2 * peak], "posterior median"))
    shapes.append(Line([curve["pd"][g]] * 2, [0, 1.2 * peak], "posterior mean", dashes=":"))
    if low <= (rate := curve.observed[g]) <= high:
        shapes.append(Line([rate], [0.08 * peak], "observed rate", INK, "", "x"))
    x = pd_axis([np.array([low, high])], unit, 3 if columns > 2 else 6)._replace(label="")
    return Subplot(x, Axis(0, 1.2 * peak, {}), shapes, shortened(curve.grades[g], 22))
