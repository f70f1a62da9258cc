"""The plots. Each takes one portfolio's curves, of which at least one is usable."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from pdgrid.analysis.curve import Array, Curve, along, grades_of
from pdgrid.numerics.priors import Prior
from pdgrid.report.digits import Unit, count
from pdgrid.report.plots import canvas, chart_data
from pdgrid.report.plots.canvas import MARKERS
from pdgrid.report.plots.chart_data import BLUE, GREY, INK, NORMAL_90, ORANGE, PALETTE
from pdgrid.tables.book import NO_YEAR

Entries = list[tuple[Any, str]]


def curve_chart(curves: Sequence[Curve], order: Sequence[str], unit: Unit) -> Figure:
    """One cell's PDs by grade; there are several curves where it has several confidence levels."""
    first = curves[0]
    title = _title(f"PDs by grade ({first.calibration})", first)
    figure = canvas.new_figure(title, 4.6, [first])
    axes, entries = _grade_axes(figure, first.grades, first), Entries()
    shown = [first.observed, first["pd_reference"], *chart_data.interval_ends(first)]
    for index, curve in enumerate(curves):
        colour, marker = PALETTE[index % 8], MARKERS[index % 8]
        level = "" if curve.confidence is None else f" at {100 * curve.confidence:g}%"
        line = _line(axes, curve.estimate, color=colour, marker=marker)
        entries.append((line, chart_data.estimate_name(curve)))
        if curve.adjusted:
            final = _line(axes, curve["pd_final"], color=colour if level else ORANGE, ls="--")
            entries.append((final, "final PD" + level))
        shown += [curve["pd"], curve.estimate, curve["pd_final"]]
    if name := first.other_statistic:
        entries.append(
            (_line(axes, first.posterior(name)[0], color=BLUE, ls=":"), f"posterior {name}")
        )
    if "pd_reference" in first.graded:
        entries.append((_line(axes, first["pd_reference"], color=PALETTE[2], ls="-."), "reference"))
    if first.has_posterior:
        entries += [_band(axes, first, share, alpha) for share, alpha in ((0.5, 0.3), (0.9, 0.14))]
    canvas.log_pd_axis(axes, unit, shown)
    canvas.add_legend(figure, entries + _observed(figure, first))
    return figure


def methods_chart(curves: Sequence[Curve], order: Sequence[str], unit: Unit) -> Figure:
    """The final PDs of one year's calibrations. A pooled PD is a level line."""
    usable = [curve for curve in curves if curve.usable]
    graded = [curve for curve in usable if not curve.pools_grades] or usable
    grades = grades_of(graded, order)
    alike = all(
        np.array_equal(c[n], graded[0][n]) for c in graded for n in ("obligors", "defaults")
    )
    title = _title("final PDs compared", curves[0])
    figure = canvas.new_figure(title, 4.6 + 0.05 * len(usable), curves)
    axes, entries = _grade_axes(figure, grades, graded[0] if alike else None), Entries()
    for index, curve in enumerate(usable):
        style: Any = {"color": PALETTE[index % 8], "ls": ("-", "--", ":")[index // 8 % 3]}
        if curve in graded:
            pds = along(grades, curve.grades, curve["pd_final"])
            line = _line(axes, pds, marker=MARKERS[index % 8], markerfacecolor="none", **style)
        else:
            line = axes.axhline(curve["pd_final"][0], **style)
        entries.append((line, curve.label + " (pooled)" * curve.pools_grades))
        for title, medians in curve.median_beside(f"{curve.label}, median").items():
            line = _line(axes, along(grades, curve.grades, medians), **style | {"ls": ":"})
            entries.append((line, title))
    shown = [pds for curve in usable for pds in curve.finals("").values()]
    shown += [graded[0].observed] * alike
    canvas.log_pd_axis(axes, unit, shown)
    canvas.add_legend(figure, entries + (_observed(figure, graded[0]) if alike else []))
    return figure


def density_chart(curves: Sequence[Curve], order: Sequence[str], unit: Unit) -> Figure:
    (curve,) = curves
    columns = min(len(curve.grades), 3 if len(curve.grades) in (5, 6, 9) else 4)
    rows = math.ceil(len(curve.grades) / columns)
    height = 1.0 + rows * (2.4 if columns < 3 else 1.6 if rows < 4 else 1.3)
    figure = canvas.new_figure(
        _title(f"posterior densities ({curve.label})", curve), height, curves
    )
    entries: dict[str, Any] = {}
    for g, prior in enumerate(chart_data.grade_priors(curve)):
        axes = figure.add_subplot(rows, columns, g + 1)
        entries |= _density_panel(axes, curve, g, prior)
        axes.set_title(canvas.literal(curve.grades[g], 22), loc="left", size=9.5, pad=2)
        canvas.log_pd_ticks(axes.xaxis, axes.get_xlim(), unit, 3 if columns > 2 else 6)
        axes.tick_params(labelsize=8)
        axes.set_yticks([])
        axes.spines["left"].set_visible(False)
    canvas.add_legend(figure, [(handle, label) for label, handle in entries.items()])
    return figure


def years_chart(curves: Sequence[Curve], order: Sequence[str], unit: Unit) -> Figure:
    """Each grade's estimates over the years; for a single long window, its point-in-time PDs."""
    last = [curve for curve in curves if curve.usable][-1]
    every, grades, pds, low, high, in_time = chart_data.History.of(curves, order)
    banded = len(grades) <= 10 and bool(np.isfinite(low).any())
    what = (f"{last.statistic} " * bool(last.other_statistic) + "PDs") + " with 90% bands" * banded
    what = f"point-in-time PDs, long-run {last.statistic} dashed" if in_time else what
    figure = canvas.new_figure(_title(f"{what} ({last.label})", last, dated=False), 4.6, curves)
    axes, entries = figure.subplots(), Entries()
    for g, colour in enumerate(canvas.grade_colours(len(grades))):
        entries.append((axes.plot(every, pds[:, g], color=colour, marker="o", ms=3)[0], grades[g]))
        if in_time:
            axes.axhline(last.estimate[g], color=colour, ls="--", lw=0.8)
        elif banded:
            _yearly_band(axes, every, low[:, g], high[:, g], colour)
    shown = [pds, last.estimate] + [high, np.maximum(low, np.nanmin(pds) / 5)] * banded
    if last.statistic == "mean" and last.other_statistic:
        medians = along(grades, last.grades, last.quantile(0.5)[0])
        marks = axes.scatter(
            [every[-1] + 0.3] * len(grades),
            medians,
            22,
            canvas.grade_colours(len(grades)),
            marker="<",
        )
        entries.insert(0, (marks, f"median, {last.year}"))
        shown.append(medians)
    canvas.log_pd_axis(axes, unit, shown)
    canvas.year_axis(axes, every)
    canvas.add_legend(figure, entries[::-1], beside=True)
    return figure


def convergence_chart(curves: Sequence[Curve], order: Sequence[str], unit: Unit) -> Figure:
    (curve,) = curves
    figure = canvas.new_figure(_title(f"Monte Carlo runs ({curve.label})", curve), 5.6, curves)
    top, bottom = figure.subplots(2)
    misses, error = curve["pd_by_run"] / curve["pd"][:, None] - 1, curve["pd_se"] / curve["pd"]
    runs, x = np.arange(1, misses.shape[1] + 1), np.arange(len(misses))
    band = top.bar(x, 4 * error, 0.8, -2 * error, color=GREY, alpha=0.3, lw=0)
    averages = np.nancumsum(misses, axis=1) / np.maximum(np.isfinite(misses).cumsum(axis=1), 1)
    for g, colour in enumerate(canvas.grade_colours(len(x))):
        spread = g + np.linspace(-0.3, 0.3, len(runs))
        (dots,) = top.plot(spread, misses[g], ".", color=colour, ms=4, rasterized=len(runs) > 100)
        bottom.plot(runs, averages[g], color=colour, lw=1.1)
    canvas.grade_axis(top, curve.grades)
    top.set_ylabel("A run against the estimate")
    bottom.set(xlabel="Runs averaged", ylabel="Their average against it")
    bottom.xaxis.set_major_locator(MaxNLocator(integer=True))
    for axes in (top, bottom):
        axes.axhline(0, color=GREY, lw=0.7)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    canvas.add_legend(figure, [(dots, "one run"), (band, "2 standard errors of the estimate")])
    return figure


def factor_chart(curves: Sequence[Curve], order: Sequence[str], unit: Unit) -> Figure:
    (curve,) = curves
    figure = canvas.new_figure(_title(f"the systematic factor ({curve.label})", curve), 3.7, curves)
    axes, (years, means, sds) = figure.subplots(), chart_data.factor_paths(curve)
    colours = canvas.grade_colours(len(means))
    lines = [
        axes.plot(years, mean, color=colour, marker="o", ms=4)[0]
        for mean, colour in zip(means, colours, strict=True)
    ]
    if len(means) == 1:
        bars = axes.errorbar(years, means[0], NORMAL_90 * sds[0], ls="", color=BLUE, alpha=0.35)
        canvas.add_legend(
            figure, [(lines[0], "posterior mean"), (bars, "1.645 standard deviations")]
        )
    else:
        canvas.add_legend(figure, list(zip(lines, curve.grades, strict=True)), beside=True)
    axes.axhline(0, color=GREY, lw=0.7)
    axes.set_ylabel("Factor (below 0 is a bad year)")
    axes.grid(axis="y")
    canvas.year_axis(axes, years)
    return figure


def _title(what: str, curve: Curve, dated: bool = True) -> str:
    name = curve.portfolio if len(curve.portfolio) < 40 else curve.portfolio[:38] + "…"
    return name + f", {curve.year}" * (dated and curve.year != NO_YEAR) + f": {what}"


def _grade_axes(figure: Figure, grades: Sequence[str], counted: Curve | None) -> Axes:
    """A log scale has no zero, so rates of zero get a strip of their own below it."""
    if counted is not None and (counted.observed == 0).any():
        axes, lowest = figure.subplots(2, sharex=True, height_ratios=[18, 1])
        axes.tick_params("x", length=0)
        axes.spines["bottom"].set_linestyle((0, (1, 3)))
        lowest.set(ylim=(-1, 1), yticks=[0], yticklabels=["0"])
    else:
        axes = lowest = figure.subplots()
    pairs = zip(counted["defaults"], counted["obligors"], strict=True) if counted else ()
    canvas.grade_axis(lowest, grades, [f"{count(d)}/{count(n)}" for d, n in pairs])
    return axes


def _observed(figure: Figure, curve: Curve) -> Entries:
    rates, entries = curve.observed, Entries()
    if (rates > 0).any():
        dots = figure.axes[0].plot(np.where(rates > 0, rates, np.nan), "x", color=INK, mew=1.4)
        entries.append((dots[0], "observed rate"))
    if (rates == 0).any():
        zeros = np.where(rates == 0, 0, np.nan)
        entries.append((figure.axes[1].plot(zeros, "o", color=INK, mfc="white")[0], "no default"))
    return entries


def _line(axes: Axes, pds: Array, **style: Any) -> Any:
    if len(pds) == 1:
        return axes.plot([-0.2, 0, 0.2], np.repeat(pds, 3), markevery=[1], **style)[0]
    return axes.plot(pds, markevery=math.ceil(len(pds) / 40), **style)[0]


def _band(axes: Axes, curve: Curve, share: float, alpha: float) -> tuple[Any, str]:
    low, high = (curve.quantile(round(0.5 + side * share / 2, 3))[0] for side in (-1, 1))
    x = np.arange(len(low)) if len(low) > 1 else np.array([-0.2, 0.2])
    band = axes.fill_between(x, low + 0 * x, high + 0 * x, color=BLUE, alpha=alpha, lw=0)
    return band, f"{share:.0%} credible"


def _yearly_band(axes: Axes, years: Sequence[int], low: Array, high: Array, colour: Any) -> None:
    """A year without a neighbour gets a bar, because its band would have no width."""
    axes.fill_between(years, low, high, color=colour, alpha=0.13, lw=0)
    gaps = np.pad(np.isnan(low), 1, constant_values=True)
    alone = np.where(gaps[:-2] & gaps[2:], low, np.nan)
    axes.vlines(years, alone, high, color=colour, alpha=0.13, lw=12)


def _density_panel(axes: Axes, curve: Curve, g: int, prior: Prior | None) -> dict[str, Any]:
    """On a log axis, where a posterior that spans several powers of ten keeps its shape."""
    (grid, heights), drawn = chart_data.log_density(curve, g), dict[str, Any]()
    low, median, high = curve.marginal(g).quantile([0.002, 0.5, 0.999])
    low, peak = max(low, median / 1000), heights.max()
    if prior is not None and prior.expert:
        bulk = prior.draw(np.linspace(0.02, 0.98, 49))
        low, high = min(low, max(bulk.min(), low / 100)), max(high, bulk.max())
    axes.set_xscale("log")
    drawn["posterior"] = axes.fill_between(grid, heights, facecolor=(BLUE, 0.25), edgecolor=BLUE)
    drawn["posterior mean"] = axes.axvline(curve["pd"][g], color=BLUE, lw=1, ls=":")
    drawn["posterior median"] = axes.axvline(median, color=BLUE, lw=1)
    if prior is not None:
        pds = np.geomspace(low, high, 202)[1:-1]
        density = chart_data.prior_density(prior, pds, curve["prior_upper"][g])
        label = (
            "prior on the window's PD" if curve.settings.get("prior_on") == "window" else "prior"
        )
        if prior.expert:
            peak = max(peak, density.max())
        else:  # a prior over all PDs would lie flat on the axis
            density, label = density * (0.4 * peak / density.max()), f"{label}, magnified"
        drawn[label] = axes.plot(pds, density, color=ORANGE, ls="--", lw=1.2)[0]
    if low <= (rate := curve.observed[g]) <= high:
        drawn["observed rate"] = axes.plot(rate, 0, "x", color=INK, mew=1.4, clip_on=False)[0]
    axes.set(xlim=(low, high), ylim=(0, 1.2 * peak))
    return drawn
