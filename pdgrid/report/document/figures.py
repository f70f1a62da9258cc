"""The report's charts. Each is empty if the curves have nothing for it."""

from collections.abc import Sequence

import numpy as np
from markupsafe import Markup

from pdgrid.analysis.curve import Array, Curve, along, grades_of
from pdgrid.report.digits import Unit
from pdgrid.report.document.svg import Chart, scale, text_width
from pdgrid.report.plots import chart_data as data
from pdgrid.report.plots.chart_data import BLUE, GREY, INK, ORANGE, PALETTE

_RAMP = np.array([[13, 8, 135], [126, 3, 168], [204, 71, 120], [248, 149, 64]])


def curve_figure(
    curve: Curve, unit: Unit, previous: Curve | None = None, height: int = 230
) -> Markup:
    if not curve.usable:
        return Markup()
    chart, x, rates = Chart(height), np.arange(len(curve.grades)), curve.observed
    earlier = along(curve.grades, previous.grades, previous["pd_final"]) if previous else x * np.nan
    shown = [rates, curve.estimate, curve["pd_final"], curve["pd"], curve["pd_reference"], earlier]
    chart.label_axis(curve.grades)
    chart.pd_axis(data.log_range(shown + data.interval_ends(curve)), unit, 0 in rates)
    chart.band(x, curve.quantile(0.05)[0], curve.quantile(0.95)[0], BLUE, "90% interval")
    chart.line(x, curve["pd_reference"], PALETTE[2], "reference", "8 3 1 3")
    if name := curve.other_statistic:
        chart.line(x, curve.posterior(name)[0], BLUE, f"posterior {name}", "1 4")
    chart.line(x, curve.estimate, BLUE, data.estimate_name(curve), dots=True)
    if curve.adjusted:
        chart.line(x, curve["pd_final"], ORANGE, "final PD", dots=True)
    chart.line(x, earlier, GREY, "previous final PD", "4 4")
    chart.marks(x, np.where(rates > 0, rates, np.nan), INK, "observed rate", "cross")
    chart.marks(x, np.where(rates == 0, 0, np.nan), INK, "no default")
    return chart.markup()


def comparison_figure(curves: Sequence[Curve], order: Sequence[str], unit: Unit) -> Markup:
    """Final PDs. A pooled PD is a level line."""
    usable = [curve for curve in curves if curve.usable]
    if not (grades := grades_of([c for c in usable if not c.pools_grades], order)):
        return Markup()
    chart, x = Chart(240), np.arange(len(grades))
    chart.label_axis(grades)
    chart.pd_axis(data.log_range([pds for c in usable for pds in c.finals("").values()]), unit)
    for index, curve in enumerate(usable):
        pooled, pds = curve.pools_grades, curve["pd_final"]
        pds = pds.repeat(len(x)) if pooled else along(grades, curve.grades, pds)
        dashes = ("", "5 4", "1 4")[index // len(PALETTE) % 3]
        name, colour = curve.label + " (pooled)" * pooled, PALETTE[index % len(PALETTE)]
        chart.line(x, pds, colour, name, dashes, dots=not pooled)
        for title, medians in curve.median_beside(f"{name}, median").items():
            chart.line(x, along(grades, curve.grades, medians), colour, title, "1 4")
    return chart.markup()


def density_figure(curve: Curve, unit: Unit) -> Markup:
    """A row for each grade on one log axis, each scaled to the row's height."""
    if not curve.has_posterior:
        return Markup()
    labels, rows = [data.shortened(grade, 16) for grade in curve.grades], len(curve.grades)
    chart = Chart(26 + rows * min(max(200 / rows, 19), 70), max(text_width(labels) + 10, 62))
    lowest = np.maximum(curve.quantile(0.01)[0], curve.quantile(0.5)[0].min() / 100)
    ends = data.log_range([lowest, curve.quantile(0.995)[0]])
    chart.pd_axis_across(ends, unit)
    chart.y = scale(0, rows, chart.bottom, chart.top)
    for g, prior in enumerate(data.grade_priors(curve)):
        base, (pds, heights) = rows - 1 - g, data.log_density(curve, g)
        pds = np.where((ends[0] <= pds) & (pds <= ends[1]), pds, np.nan)
        peak = heights.max() / 0.92
        chart.level(base, "")
        chart.text(chart.left - 6, chart.y(base + 0.3), labels[g], "end")
        if prior is not None and prior.expert:
            grid = np.geomspace(ends[0], min(ends[1], 0.999), 200)
            density = data.prior_density(prior, grid, curve["prior_upper"][g])
            peak = max(peak, density.max() / 0.92)
            chart.line(grid, base + density / peak, ORANGE, "expert's prior", "4 3")
        chart.band(pds, np.full(len(pds), base), base + heights / peak, BLUE, "posterior")
        for name, dashes in (("median", ""), ("mean", "1 3")):
            chart.line([curve.posterior(name)[0][g]] * 2, [base, base + 0.85], BLUE, name, dashes)
        if ends[0] <= (rate := curve.observed[g]) <= ends[1]:
            chart.marks([rate], [base + 0.2], INK, "observed rate", "cross")
    return chart.markup()


def history_figure(history: data.History, unit: Unit) -> Markup:
    chart = Chart(240)
    chart.year_axis(history.years)
    chart.pd_axis(data.log_range([history.pds]), unit)
    for grade, pds, colour in zip(
        history.grades, history.pds.T, _colours(history.pds.T), strict=True
    ):
        chart.line(history.years, pds, colour, grade, dots=history.pds.size <= 100)
    return chart.markup()


def factor_figure(curve: Curve) -> Markup:
    if not curve.usable or len(curve.factor_years) < 2:
        return Markup()
    chart, (years, means, sds) = Chart(150), data.factor_paths(curve)
    alone = len(means) == 1
    reach = int(np.ceil(np.nanmax(np.abs(means) + data.NORMAL_90 * sds * alone))) or 1
    chart.year_axis(years)
    chart.y = scale(-reach, reach, chart.bottom, chart.top)
    for level in range(-reach, reach + 1):
        chart.level(level, str(level))
    if alone:
        low, high = (means[0] + side * data.NORMAL_90 * sds[0] for side in (-1, 1))
        chart.band(years, low, high, BLUE, f"{data.NORMAL_90} standard deviations")
    names = ["posterior mean"] if alone else curve.grades
    for name, mean, colour in zip(names, means, _colours(means), strict=True):
        chart.line(years, mean, colour, name, dots=alone)
    return chart.markup()


def _colours(lines: Array) -> list[str]:
    """From dark blue for the best grade to orange for the worst."""
    places = np.linspace(0, len(_RAMP) - 1, len(lines))
    channels = [np.interp(places, range(len(_RAMP)), channel).astype(int) for channel in _RAMP.T]
    return (
        [f"rgb({r},{g},{b})" for r, g, b in zip(*channels, strict=True)]
        if lines[1:].size
        else [BLUE]
    )
