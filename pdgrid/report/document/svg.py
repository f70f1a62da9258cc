"""A small chart in SVG. It takes a millisecond, and the browser sets its text in any script."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from markupsafe import Markup, escape
from numpy.typing import ArrayLike

from pdgrid.analysis.curve import Array
from pdgrid.report.digits import Unit
from pdgrid.report.plots.chart_data import GREY, log_ticks, shortened, tick_text

WIDTH, _LETTER = 720, 6.2
"""The chart's width, and about that of a letter, in its own units."""
_MARKS = {
    "dot": "m-2.6,0a2.6,2.6 0 1,0 5.2,0a2.6,2.6 0 1,0 -5.2,0",
    "cross": "m-3,-3l6,6m0,-6l-6,6",
}
Scale = Callable[[ArrayLike], Array]


def scale(low: float, high: float, start: float, end: float, log: bool = False) -> Scale:
    """From values to coordinates. Values beyond the ends are held there."""

    def place(values: ArrayLike) -> Array:
        held = np.clip(np.asarray(values, float), low, high)
        share = np.log(held / low) / math.log(high / low) if log else (held - low) / (high - low)
        return np.asarray(start + share * (end - start))

    return place


class Chart:
    """Set the two axes, and then draw in the data's own units. NaN leaves a gap."""

    x: Scale
    y: Scale

    def __init__(self, height: float, left: float = 62) -> None:
        self.height, self.left, self.right = height, left, WIDTH - 16.0
        self.top, self.bottom = 6.0, height - 20
        self._parts: list[str] = []
        self._legend: dict[str, str] = {}

    def label_axis(self, labels: Sequence[str]) -> None:
        """Labels along the bottom, at 0, 1, 2 and so on. This comes first: they may need room."""
        self.x = scale(-0.5, len(labels) - 0.5, self.left, self.right)
        step = math.ceil(len(labels) / 40)
        texts = [shortened(label, 16) for label in labels[::step]]
        width = text_width(texts)
        turned = (width + 4) * len(texts) > self.right - self.left
        self.height += 0.7 * width * turned
        for x, text in zip(self.x(range(0, len(labels), step)), texts, strict=True):
            self.text(x + 4 * turned, self.bottom + 12, text, "end" if turned else "middle", turned)

    def year_axis(self, years: Sequence[int]) -> None:
        self.x = scale(years[0] - 0.5, years[-1] + 0.5, self.left, self.right)
        step = next((s for s in (1, 2, 5, 10, 20) if len(years) <= 16 * s), 100)
        for year in (year for year in years if year % step == 0):
            self.text(self.x(year), self.bottom + 12, str(year))

    def pd_axis(self, ends: tuple[float, float], unit: Unit, with_zero: bool = False) -> None:
        """A log scale up the side. It has no zero, so zero may get a line of its own below it."""
        on_logs = scale(*ends, self.bottom - 18 * with_zero, self.top, log=True)
        self.y = lambda pds: np.where(np.equal(pds, 0), self.bottom - 5, on_logs(pds))
        for tick in [0.0] * with_zero + log_ticks(*ends, 9):
            self.level(tick, tick_text(tick, unit))

    def pd_axis_across(self, ends: tuple[float, float], unit: Unit) -> None:
        self.x = scale(*ends, self.left, self.right, log=True)
        for tick in log_ticks(*ends, 10):
            self._add(f"M{self.x(tick):.1f},{self.top}V{self.bottom}", 'class="grid"')
            self.text(self.x(tick), self.bottom + 12, tick_text(tick, unit))

    def level(self, value: float, label: str) -> None:
        """A grid line, with its label at the left."""
        self._add(f"M{self.left},{self.y(value):.1f}H{self.right}", 'class="grid"')
        self.text(self.left - 6, self.y(value), label, "end")

    def text(
        self,
        x: float | Array,
        y: float | Array,
        text: str,
        anchor: str = "middle",
        turned: bool = False,
    ) -> None:
        """At the chart's own coordinates."""
        place = f"translate({x:.1f},{y:.1f})" + " rotate(-45)" * turned
        self._parts.append(
            f'<text transform="{place}" text-anchor="{anchor}">{escape(text)}</text>'
        )

    def line(
        self,
        xs: ArrayLike,
        ys: ArrayLike,
        colour: str,
        name: str = "",
        dashes: str = "",
        dots: bool = False,
    ) -> None:
        style = f'stroke="{colour}"' + f' stroke-dasharray="{dashes}"' * bool(dashes)
        path = "".join("M" + "L".join(run) + "h0" for run in self._runs(xs, ys))
        self._add(path, style, name, "M1,6H23")
        if dots:
            self.marks(xs, ys, colour, fill=colour)

    def marks(
        self,
        xs: ArrayLike,
        ys: ArrayLike,
        colour: str,
        name: str = "",
        shape: str = "dot",
        fill: str = "#fff",
    ) -> None:
        path = "".join(f"M{point}{_MARKS[shape]}" for run in self._runs(xs, ys) for point in run)
        self._add(path, f'stroke="{colour}" fill="{fill}"', name, f"M12,6{_MARKS[shape]}")

    def band(
        self, xs: ArrayLike, lows: ArrayLike, highs: ArrayLike, colour: str, name: str = ""
    ) -> None:
        """A stretch of a single point becomes a bar."""
        style = f'fill="{colour}" stroke="{colour}" opacity=".18"'
        for below, above in zip(self._runs(xs, lows), self._runs(xs, highs), strict=True):
            width = f' stroke-width="{14 * (len(below) == 1)}" stroke-linecap="butt"'
            self._add(
                "M" + "L".join(below + above[::-1]) + "Z", style + width, name, "M1,1H23V11H1Z"
            )

    def markup(self) -> Markup:
        legend = "".join(
            f'<span><svg viewBox="0 0 24 12">{sample}</svg>{escape(shortened(name, 44))}</span>'
            for name, sample in self._legend.items()
        )
        frame = (
            f'<path d="M{self.left},{self.bottom}H{self.right}" stroke="{GREY}" stroke-width="1"/>'
        )
        return Markup(
            f'<svg role="img" viewBox="0 0 {WIDTH} {self.height:.0f}">{"".join(self._parts)}{frame}'
            f'</svg><div class="legend">{legend}</div>'
        )

    def _add(self, path: str, style: str, name: str = "", sample: str = "") -> None:
        if path:
            self._parts.append(f'<path d="{path}" {style}/>')
        if path and name:
            self._legend[name] = f'<path d="{sample}" {style}/>'

    def _runs(self, xs: ArrayLike, ys: ArrayLike) -> list[list[str]]:
        """The points between the gaps."""
        runs: list[list[str]] = [[]]
        for x, y in zip(self.x(xs).tolist(), self.y(ys).tolist(), strict=True):
            if math.isnan(x + y):
                runs.append([])
            else:
                runs[-1].append(f"{x:.1f},{y:.1f}")
        return [run for run in runs if run]


def text_width(texts: Sequence[str]) -> float:
    """That of the widest. East Asian letters take about two places."""
    return _LETTER * max(sum(1 + (letter >= "\u2e80") for letter in text) for text in texts)
