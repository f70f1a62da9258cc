"""Choosing the cells for a plot, and drawing it."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from pdgrid.analysis.curve import Curve, grouped
from pdgrid.analysis.filters import Names
from pdgrid.analysis.results import Source, results_of
from pdgrid.errors import InputError, suggest
from pdgrid.report.digits import Unit, unit_named
from pdgrid.report.output import checked_output, replacing
from pdgrid.report.plots import canvas, charts
from pdgrid.report.plots.shapes import Chart, shortened
from pdgrid.report.tables import phrase
from pdgrid.store.variables import OK
from pdgrid.tables.book import NO_YEAR
from pdgrid.tables.scale import Scale


class Kind(NamedTuple):
    chart: Callable[[Sequence[Curve], Scale, Unit], Chart]
    fits: Callable[[Curve], bool] = lambda curve: True
    lack: str = ""
    """What a curve that does not fit has not."""


KINDS = {
    "curve": Kind(charts.curve_chart),
    "density": Kind(charts.density_chart, lambda c: c.has_posterior, "its method has no posterior"),
    "years": Kind(charts.years_chart, lambda c: c.year != NO_YEAR, "the data have no years"),
    "methods": Kind(charts.methods_chart),
    "convergence": Kind(
        charts.convergence_chart, lambda c: c.sampled, "it has no Monte Carlo runs"
    ),
    "factor": Kind(
        charts.factor_chart,
        lambda c: bool(c.factor_years) and c.year != NO_YEAR,
        "it has no factor path, which long_run, joint and smooth give for data with years",
    ),
}


def plot(
    source: Source,
    calibration: Names = None,
    portfolio: str | None = None,
    year: int | None = None,
    grade: Names = None,
    *,
    kind: str = "curve",
    unit: str = "percent",
    file: str | Path | None = None,
) -> Figure:
    """Plot one portfolio, and save it if `file` names a PNG, SVG or PDF.

    As the last line of a notebook's cell, it shows the figure.

    Parameters
    ----------
    source
        A store, its opened tree or the result of `calibrate`.
    calibration
        By default, the job's first that has what the kind needs. `methods` takes several.
    portfolio
        Its name, if there are several.
    year
        By default, the latest.
    grade
        One or several to keep. By default, all.
    kind
        `curve`, `density`, `years`, `methods`, `convergence` or `factor`.
    unit
        `percent` or `bp`.
    file
        Where to save the figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> results = pdgrid.calibrate("jobs/sp-corporates.csv")
    >>> pdgrid.plot(results, file="curve.png").axes[0].get_yscale()
    'log'
    """
    if kind not in KINDS:
        raise InputError(f"unknown kind of plot {kind!r}; {suggest(kind, KINDS)}")
    results = results_of(source).select(calibration, portfolio, year, grade)
    path = None if file is None else checked_output(file, (".png", ".svg", ".pdf"), results)
    if len(results.portfolios) > 1:
        hint = suggest("", results.portfolios)
        raise InputError(f"a plot is of one portfolio; with --portfolio, {hint}")
    curves = [curve.only(results.grades) for curve in results.curves()]
    figure = _draw(kind, curves, results.scales[results.portfolios[0]], unit_named(unit))
    if path is not None:
        with replacing(path) as draft:
            canvas.save(figure, draft)
    return figure


def _draw(kind: str, curves: Sequence[Curve], scale: Scale, unit: Unit) -> Figure:
    """Plot what this kind shows of one portfolio's curves, or say why there is nothing."""
    choices = _choices(kind, curves)
    for chosen in choices:
        if any(curve.usable and KINDS[kind].fits(curve) for curve in chosen):
            chart, first = KINDS[kind].chart(chosen, scale, unit), chosen[0]
            whose = phrase(shortened(first.portfolio, 39), kind != "years" and first.year)
            titled = chart._replace(title=f"{whose}: {chart.title}", notes=_notes(chosen))
            return canvas.figure_of(titled)
    lines = [
        f"no {kind} plot of {last.name}: {KINDS[kind].lack if last.usable else last.why_unusable}"
        for *_, last in choices
    ]
    raise InputError("\n".join(lines))


def _choices(kind: str, curves: Sequence[Curve]) -> list[list[Curve]]:
    """The sets of curves that the plot could show, in order of preference."""
    latest = max(curve.year for curve in curves)
    shown = [curve for curve in curves if kind == "years" or curve.year == latest]
    if kind == "methods":
        return [shown]
    return list(grouped(shown, "calibration" if kind == "curve" else "label").values())


def _notes(curves: Sequence[Curve]) -> list[str]:
    notes = []
    for curve in (curve for curve in curves if curve.status != OK):
        note = curve.complaint if curve.usable else f"not shown; {curve.why_unusable}"
        notes.append(f"{curve.name}: {note}" if len(curves) > 1 else note)
    return notes
