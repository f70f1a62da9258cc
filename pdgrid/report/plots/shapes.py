"""A chart as plain data. `canvas` draws it with matplotlib, and `svg` for the report."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pdgrid.analysis.curve import Array
from pdgrid.report.digits import Unit

BLUE, ORANGE, INK, GREY = "#1f5f9f", "#d1600a", "#1a1a1a", "#6b6b6b"
PALETTE = (BLUE, ORANGE, "#00876c", "#b0408c", "#8a7300", "#3aa0d8", "#6a4fb3", GREY)
_RAMP = np.array([[13, 8, 135], [126, 3, 168], [204, 71, 120], [248, 149, 64]])
_MANTISSAS = ((1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8), (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,))


class Axis(NamedTuple):
    low: float
    high: float
    ticks: dict[float, str]
    """A text may have a second line, which is shown where there is room."""
    label: str = ""
    log: bool = False
    with_zero: bool = False
    """A log scale has no zero, so zero may get a strip of its own below it."""


class Line(NamedTuple):
    """NaN leaves a gap. A line with a name is in the legend."""

    x: ArrayLike
    y: ArrayLike
    name: str = ""
    colour: str = BLUE
    dashes: str = "-"
    """`-`, `--`, `:`, `-.`, or empty for the markers alone."""
    marker: str = ""
    """`.` for a dot, `o` for a ring, or `x`."""


class Band(NamedTuple):
    x: ArrayLike
    low: ArrayLike
    high: ArrayLike
    name: str = ""
    colour: str = BLUE
    opacity: float = 0.15


class Bar(NamedTuple):
    """A rectangle with a text: above it, or if it is `sideways`, beyond its end at `x1`."""

    x0: float
    x1: float
    y0: float
    y1: float
    colour: str
    text: str
    sideways: bool = False


class Subplot(NamedTuple):
    x: Axis
    y: Axis
    shapes: Sequence[Line | Band | Bar]
    title: str = ""


class Chart(NamedTuple):
    title: str
    panels: Sequence[Subplot]
    columns: int = 1
    height: float = 0.32
    """Of a row of panels, as a share of the chart's width."""
    legend_beside: bool = False
    notes: Sequence[str] = ()
    """Warnings about what it shows, for the heading of a figure."""


def band(x: ArrayLike, low: ArrayLike, high: ArrayLike, **look: Any) -> Band:
    """A point without a neighbour becomes a bar, since its band would have no width."""
    gaps = np.pad(np.isnan(low), 1, constant_values=True)
    half = np.where(gaps[:-2] & gaps[2:], 0.2, 0)
    edges = np.column_stack([np.asarray(x) - half, np.asarray(x) + half]).ravel()
    return Band(edges, np.repeat(low, 2), np.repeat(high, 2), **look)


def pd_axis(shown: Sequence[Array], unit: Unit, most: int = 9, with_zero: bool = False) -> Axis:
    """A log scale that holds the positive values, with as many round ticks as there is room for."""
    values = np.concatenate([np.ravel(part) for part in shown])
    values = values[values > 0]
    low, high = float(values.min() / 1.5), float(min(values.max() * 1.5, 1.1))
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for mantissas in _MANTISSAS:
        ticks = [t for d in decades for m in mantissas if low <= (t := float(f"{m}e{d}")) <= high]
        if len(ticks) <= most:
            break
    ticks = ticks[:: math.ceil(len(ticks) / most) or 1] or [float(f"{math.sqrt(low * high):.4g}")]
    texts = {t: np.format_float_positional(t * unit.scale, 5, True, False, "-") for t in ticks}
    return Axis(
        low, high, {t: texts[t] + unit.sign for t in ticks}, "PD (log scale)", True, with_zero
    )


def label_axis(labels: Sequence[str], label: str = "") -> Axis:
    """With the labels at 0, 1, 2 and so on."""
    kept = range(0, len(labels), math.ceil(len(labels) / 40))
    return Axis(-0.5, len(labels) - 0.5, {index: labels[index] for index in kept}, label)


def whole_axis(first: int, last: int, label: str = "", margin: float = 0.5) -> Axis:
    """For years and other whole numbers."""
    step = next((s for s in (1, 2, 5, 10, 20, 100) if last - first < 14 * s), 1000)
    ticks = {float(n): str(n) for n in range(first, last + 1) if n % step == 0}
    return Axis(first - margin, last + margin, ticks, label)


def linear_axis(
    low: float, high: float, unit: Unit | None, label: str = "", steps: float = 6
) -> Axis:
    """With round ticks, so far apart that the axis is at most so many `steps` long.

    Without a unit, the values are amounts.
    """
    power = 10.0 ** math.floor(math.log10((high - low) / steps))
    step = next(m * power for m in (1, 2, 5, 10) if (high - low) / (m * power) <= steps)
    ticks = [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
    texts = {t: f"{t * unit.scale:.6g}{unit.sign}" if unit else f"{t:,.12g}" for t in ticks}
    return Axis(low, high, texts, label)


def grade_colours(number: int) -> list[str]:
    """From dark blue for the best grade to orange for the worst."""
    places = np.linspace(0, len(_RAMP) - 1, number)
    channels = [np.interp(places, range(len(_RAMP)), channel).astype(int) for channel in _RAMP.T]
    colours = [f"#{r:02x}{g:02x}{b:02x}" for r, g, b in zip(*channels, strict=True)]
    return colours if number > 1 else [BLUE]


def shortened(text: str, width: int) -> str:
    """A user's text with its control codes spelled out, cut to a width."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    return shown if len(shown) <= width else shown[: width - 1] + "…"
