"""A chart as SVG. It takes a millisecond, and the browser sets its text in any script."""

import math
from collections.abc import Iterator

import numpy as np
from markupsafe import Markup, escape
from numpy.typing import ArrayLike

from pdgrid.analysis.curve import Array
from pdgrid.report.plots.shapes import GREY, Axis, Band, Bar, Chart, Line, Subplot, shortened

_WIDTH, _LETTER = 720, 6.2
"""The chart's width, and about that of a letter, in its own units."""
_RING = "m-2.6,0a2.6,2.6 0 1,0 5.2,0a2.6,2.6 0 1,0 -5.2,0"
_MARKERS = {".": _RING, "o": _RING, "x": "m-3,-3l6,6m0,-6l-6,6"}
_DASHES = {"-": "none", "--": "5 4", ":": "1 4", "-.": "8 3 1 3"}


def svg(chart: Chart, height: float | None = None) -> Markup:
    """With its legend. `height` replaces the chart's own."""
    legend: dict[str, str] = {}
    size = _WIDTH / chart.columns, _WIDTH * (height or chart.height)
    panels = "".join(_Drawing(panel, *size).markup(legend) for panel in chart.panels)
    entries = "".join(
        f'<span><svg viewBox="0 0 24 12">{sample}</svg>{escape(shortened(name, 44))}</span>'
        for name, sample in legend.items()
    )
    return Markup(
        f'<div class="panels" style="--columns:{chart.columns}">{panels}</div>'
        f'<div class="legend">{entries}</div>'
    )


class _Drawing:
    def __init__(self, panel: Subplot, width: float, height: float) -> None:
        self.panel, self.width = panel, width
        self.left, self.right = (62.0 if panel.y.ticks else 16.0), width - 16
        if not panel.y.log:
            self.left = max(
                self.left, 8 + _LETTER * max(map(len, panel.y.ticks.values()), default=0)
            )
        self.top, self.bottom = (14.0 if panel.title else 6.0), height - 20
        self.labels = {x: shortened(t.split("\n")[0], 16) for x, t in panel.x.ticks.items()}
        # East Asian letters take about two places.
        letters = (sum(1 + (c >= "\u2e80") for c in text) for text in self.labels.values())
        widest = _LETTER * max(letters, default=0)
        self.turned = (widest + 4) * len(self.labels) > self.right - self.left and not panel.x.log
        self.height = height + (0.7 * widest if self.turned else 0)

    def x(self, values: ArrayLike) -> Array:
        return _place(self.panel.x, values, self.left, self.right)

    def y(self, values: ArrayLike) -> Array:
        if not self.panel.y.with_zero:
            return _place(self.panel.y, values, self.bottom, self.top)
        placed = _place(self.panel.y, values, self.bottom - 18, self.top)
        return np.where(np.equal(values, 0), self.bottom - 5, placed)

    def markup(self, legend: dict[str, str]) -> str:
        """It adds a sample of each named shape to the legend."""
        parts = list(self._axes())
        for shape in sorted(self.panel.shapes, key=lambda shape: isinstance(shape, Line)):
            if isinstance(shape, Bar):
                parts.append(self._bar(shape))
                continue
            strokes = [s for s in self._strokes(shape) if s[0]]
            parts += [f'<path d="{path}" {style}/>' for path, _, style in strokes]
            if strokes and shape.name:
                legend[shape.name] = "".join(f'<path d="{d}" {s}/>' for _, d, s in strokes)
        box = f"0 0 {self.width:.0f} {self.height:.0f}"
        return f'<svg role="img" viewBox="{box}">{"".join(parts)}</svg>'

    def _axes(self) -> Iterator[str]:
        zero = {0.0: "0"} if self.panel.y.with_zero else {}
        for value, text in (zero | self.panel.y.ticks).items():
            yield f'<path d="M{self.left},{self.y(value):.1f}H{self.right}" class="grid"/>'
            yield _text(self.left - 6, self.y(value), text, "end")
        for value, text in self.labels.items():
            if self.turned:
                yield _text(self.x(value) + 4, self.bottom + 12, text, "end", " rotate(-45)")
            else:
                yield _text(self.x(value), self.bottom + 12, text, "middle")
        yield f'<path d="M{self.left},{self.bottom:.1f}H{self.right}" stroke="{GREY}"/>'
        yield _text(self.left, 6, self.panel.title, "start")

    def _bar(self, bar: Bar) -> str:
        (x0, x1), (y0, y1) = self.x([bar.x0, bar.x1]), self.y([bar.y0, bar.y1])
        box = f'<path d="M{x0:.1f},{y0:.1f}H{x1:.1f}V{y1:.1f}H{x0:.1f}Z" fill="{bar.colour}"/>'
        if not bar.sideways:
            return box + _text((x0 + x1) / 2, min(y0, y1) - 8, bar.text, "middle")
        side, anchor = (-4, "end") if x1 < x0 else (4, "start")
        return box + _text(x1 + side, (y0 + y1) / 2, bar.text, anchor)

    def _strokes(self, shape: Line | Band) -> Iterator[tuple[str, str, str]]:
        """Each path, its sample for the legend, and their style."""
        if isinstance(shape, Band):
            sides = zip(
                self._runs(shape.x, shape.low), self._runs(shape.x, shape.high), strict=True
            )
            path = "".join("M" + "L".join(below + above[::-1]) + "Z" for below, above in sides)
            yield path, "M1,1H23V11H1Z", f'fill="{shape.colour}" opacity="{shape.opacity}"'
            return
        runs, stroke = self._runs(shape.x, shape.y), f'stroke="{shape.colour}"'
        if shape.dashes:
            path = "".join("M" + "L".join(run) + "h0" for run in runs)
            yield path, "M1,6H23", f'{stroke} stroke-dasharray="{_DASHES[shape.dashes]}"'
        if mark := _MARKERS.get(shape.marker):
            path = "".join(f"M{point}{mark}" for run in runs for point in run)
            fill = shape.colour if shape.marker == "." else "#fff"
            yield path, f"M12,6{mark}", f'{stroke} fill="{fill}"'

    def _runs(self, xs: ArrayLike, ys: ArrayLike) -> list[list[str]]:
        """The points between the gaps."""
        runs: list[list[str]] = [[]]
        for x, y in zip(self.x(xs).tolist(), self.y(ys).tolist(), strict=True):
            if math.isnan(x + y):
                runs.append([])
            else:
                runs[-1].append(f"{x:.1f},{y:.1f}")
        return [run for run in runs if run]


def _place(axis: Axis, values: ArrayLike, start: float, end: float) -> Array:
    """From values to coordinates. Values beyond the axis are held at its ends."""
    held = np.clip(np.asarray(values, float), axis.low, axis.high)
    value, low, high = (np.log(v) if axis.log else v for v in (held, axis.low, axis.high))
    return np.asarray(start + (value - low) / (high - low) * (end - start))


def _text(x: float | Array, y: float | Array, text: str, anchor: str, turn: str = "") -> str:
    place = f"translate({x:.1f},{y:.1f}){turn}"
    return f'<text transform="{place}" text-anchor="{anchor}">{escape(text)}</text>'
