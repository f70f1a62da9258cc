"""A chart as a matplotlib figure, and that figure as a file."""

import io
import math
import textwrap
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from pdgrid.report.plots import fonts
from pdgrid.report.plots.shapes import GREY, Band, Bar, Chart, Line, Subplot, shortened

WIDTH = 8.0
_MOST_NOTES = 3
_STYLE: Any = {
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e4e4e4",
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.5,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "lines.markersize": 5,
    "svg.fonttype": "none",
    "svg.hashsalt": "pdgrid",
    "pdf.fonttype": 42,
    "text.usetex": False,
}
_UNDATED: dict[str, dict[str, Any]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


class NotebookFigure(Figure):
    """A plain figure shows in Jupyter only once pyplot or a magic command has set that up."""

    def _repr_png_(self) -> bytes:
        return rendered(self, "png", dpi=100)


def styled(*names: str) -> AbstractContextManager[None]:
    """The look of every plot, with installed fonts for any letters of `names` that need them."""
    families = [*matplotlib.rcParams["font.family"], *fonts.fonts_for("".join(names))[0]]
    return matplotlib.rc_context(_STYLE | {"font.family": families})


def literal(text: str, width: int = 60) -> str:
    """A user's text as matplotlib will show it letter for letter, cut to a width."""
    return shortened(text, width).replace("$", r"\$")


def new_figure(title: str, height: float, notes: Sequence[str] = ()) -> Figure:
    """A figure whose heading carries the warnings about what it shows."""
    if len(notes) > _MOST_NOTES:
        more = f"and {len(notes) - _MOST_NOTES} more with a warning or no result"
        notes = [*notes[:_MOST_NOTES], more]
    lines = [line for note in notes for line in textwrap.wrap(note, 118, max_lines=2)]
    height += (extra := 0.15 * len(lines))
    figure = NotebookFigure((WIDTH, height), layout="constrained")
    figure.get_layout_engine().set(rect=(0, 0, 1, 1 - (0.36 + extra) / height))  # type: ignore[union-attr,call-arg]
    figure.text(0.012, 1 - 0.1 / height, literal(title, 84), va="top", size=11, weight="bold")
    text = "\n".join(literal(line, 200) for line in lines)
    figure.text(0.012, 1 - 0.34 / height, text, va="top", size=8.5, color="#a33000")
    return figure


def figure_of(chart: Chart) -> Figure:
    texts = [chart.title, *chart.notes]
    for x, y, shapes, title in chart.panels:
        texts += [title, *x.ticks.values(), *y.ticks.values()]
        texts += [shape.name for shape in shapes if not isinstance(shape, Bar)]
    with styled(*texts):
        return _drawn(chart)


def save(figure: Figure, path: Path) -> None:
    path.write_bytes(rendered(figure, path.suffix[1:]))


def _drawn(chart: Chart) -> Figure:
    rows = math.ceil(len(chart.panels) / chart.columns)
    figure = new_figure(chart.title, 1 + 1.4 * WIDTH * rows * chart.height, chart.notes)
    legend: dict[str, Any] = {}
    for index, panel in enumerate(chart.panels, 1):
        axes, strip = _axes(figure, panel, (rows, chart.columns, index))
        for shape in panel.shapes:
            if isinstance(shape, Bar):
                _draw_bar(axes, shape)
                continue
            values = np.asarray(shape.high if isinstance(shape, Band) else shape.y)
            if np.isfinite(values).any():
                legend[shape.name] = _draw(axes if np.nanmax(np.abs(values)) else strip, shape)
    legend.pop("", None)
    handles, labels = list(legend.values()), [literal(name, 44) for name in legend]
    if chart.legend_beside:
        figure.axes[0].legend(
            handles[::-1], labels[::-1], loc="upper left", bbox_to_anchor=(1, 1), labelspacing=0.25,
            ncols=math.ceil(len(labels) / 24), fontsize=9 if len(labels) < 18 else 8,
        )  # fmt: skip
    elif labels:
        widths = [len(label) + 9 for label in labels]
        columns = len(labels) if sum(widths) <= 128 else max(min(128 // max(widths), 4), 1)
        figure.legend(handles, labels, loc="outside lower center", ncols=columns)
    return figure


def _axes(figure: Figure, panel: Subplot, place: tuple[int, int, int]) -> tuple[Axes, Axes]:
    """The panel's axes, and those that hold its zeros: the same, or a strip below them."""
    x, y = panel.x, panel.y
    if y.with_zero:
        axes, lowest = figure.subplots(2, sharex=True, height_ratios=[18, 1])
        axes.tick_params("x", length=0)
        axes.spines["bottom"].set_linestyle((0, (1, 3)))
        lowest.set(ylim=(-1, 1), yticks=[0], yticklabels=["0"])
    else:
        axes = lowest = figure.add_subplot(*place)
    axes.set(xscale="log" if x.log else "linear", yscale="log" if y.log else "linear")
    lines = [[literal(line, 20) for line in text.split("\n")] for text in x.ticks.values()]
    if roomy := _letters([line for own in lines for line in own]) * len(lines) <= 90:
        lowest.set_xlabel(x.label)
    elif _letters([own[0] for own in lines]) * len(lines) > 85:
        lowest.tick_params("x", labelrotation=90)
    lowest.set_xticks(list(x.ticks), ["\n".join(own) if roomy else own[0] for own in lines])
    axes.set_yticks(list(y.ticks), list(y.ticks.values()))
    axes.set(xlim=(x.low, x.high), ylim=(y.low, y.high), ylabel=y.label)
    axes.tick_params(which="minor", labelleft=False, labelbottom=False)
    axes.set_title(literal(panel.title), loc="left", size=9.5, pad=2)
    axes.spines["left"].set_visible(bool(y.ticks))
    axes.grid(axis="y")
    return axes, lowest


def _letters(texts: Sequence[str]) -> int:
    return max(map(len, texts), default=0) + 1


def _draw(axes: Axes, shape: Line | Band) -> Any:
    if isinstance(shape, Band):
        colour = (shape.colour, shape.opacity)
        return axes.fill_between(shape.x, shape.low, shape.high, facecolor=colour, lw=0)
    look: Any = {"color": shape.colour, "ls": shape.dashes, "marker": shape.marker, "mew": 1.3}
    return axes.plot(shape.x, shape.y, mfc="white" if shape.marker == "o" else None, **look)[0]


def _draw_bar(axes: Axes, bar: Bar) -> None:
    axes.fill_between([bar.x0, bar.x1], bar.y0, bar.y1, facecolor=bar.colour, lw=0)
    look: Any = {"textcoords": "offset points", "size": 9}
    if bar.sideways:
        side, align = (-3, "right") if bar.x1 < bar.x0 else (3, "left")
        axes.annotate(
            bar.text, (bar.x1, (bar.y0 + bar.y1) / 2), (side, 0), ha=align, va="center", **look
        )
    else:
        top = (bar.x0 + bar.x1) / 2, max(bar.y0, bar.y1)
        axes.annotate(bar.text, top, (0, 3), ha="center", **look)


def rendered(figure: Figure, format: str, dpi: int = 150) -> bytes:
    """The same figure gives the same bytes."""
    buffer, texts = io.BytesIO(), figure.findobj(Text)
    # A font for East Asian scripts often has PostScript outlines, which type 42 cannot hold.
    kind: Any = {"pdf.fonttype": 3} if any(text.get_fontfamily()[1:] for text in texts) else {}
    with styled(), matplotlib.rc_context(kind), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format=format, dpi=dpi, metadata=_UNDATED.get(format))
    lacking = fonts.fonts_for("".join(text.get_text() for text in texts))[1]
    if lacking and format != "svg":  # the viewer of an SVG sets its text, in its own fonts
        warnings.warn(
            f"no installed font has the letters {lacking[:12]!r}, so they show as boxes; install "
            "one that does (Noto Sans CJK for Chinese, Japanese and Korean: fonts-noto-cjk on "
            "Debian), or write an .svg file",
            stacklevel=2,
        )
    return buffer.getvalue()
