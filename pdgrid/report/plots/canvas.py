"""What all plots share: their look, their axes of grades, years and PDs, and saving them."""

import io
import math
import textwrap
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullFormatter

from pdgrid.analysis.curve import Array, Curve
from pdgrid.report.digits import Unit
from pdgrid.report.plots import chart_data, fonts
from pdgrid.report.plots.chart_data import BLUE, GREY
from pdgrid.store.variables import OK

MARKERS = "os^DvPX*"
WIDTH = 8.0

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
    return chart_data.shortened(text, width).replace("$", r"\$")


def new_figure(title: str, height: float, curves: Sequence[Curve]) -> Figure:
    """A figure whose heading carries the warnings of the cells that it shows."""
    notes = [
        f"{curve.name}: " * (len(curves) > 1)
        + (f"warning: {curve.reason}" if curve.usable else f"not shown; {curve.why_unusable}")
        for curve in curves
        if curve.status != OK
    ]
    notes = notes[:3] + [f"and {len(notes) - 3} more with a warning or no result"] * (
        len(notes) > 3
    )
    lines = [line for note in notes for line in textwrap.wrap(note, 118, max_lines=2)]
    height += (extra := 0.15 * len(lines))
    figure = NotebookFigure((WIDTH, height), layout="constrained")
    figure.get_layout_engine().set(rect=(0, 0, 1, 1 - (0.36 + extra) / height))  # type: ignore[union-attr,call-arg]
    figure.text(0.012, 1 - 0.1 / height, literal(title, 84), va="top", size=11, weight="bold")
    text = "\n".join(literal(line, 200) for line in lines)
    figure.text(0.012, 1 - 0.34 / height, text, va="top", size=8.5, color="#a33000")
    return figure


def add_legend(figure: Figure, entries: Sequence[tuple[Any, str]], beside: bool = False) -> None:
    handles, labels = [h for h, _ in entries], [literal(label, 44) for _, label in entries]
    if beside:
        columns = math.ceil(len(entries) / 24)
        figure.axes[0].legend(
            handles, labels, loc="upper left", bbox_to_anchor=(1, 1), ncols=columns,
            labelspacing=0.25, fontsize=9 if len(entries) < 18 else 8,
        )  # fmt: skip
    else:
        widths = [len(label) + 9 for label in labels]
        columns = len(entries) if sum(widths) <= 128 else max(min(128 // max(widths), 4), 1)
        figure.legend(handles, labels, loc="outside lower center", ncols=columns)


def grade_colours(number: int) -> Any:
    """From dark blue for the best grade to orange for the worst."""
    return matplotlib.colormaps["plasma"](np.linspace(0, 0.8, number)) if number > 1 else [BLUE]


def log_pd_ticks(axis: Axis, ends: tuple[float, float], unit: Unit, most: int) -> None:
    axis.set_major_locator(FixedLocator(chart_data.log_ticks(*ends, most)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: chart_data.tick_text(value, unit)))
    axis.set_minor_formatter(NullFormatter())


def log_pd_axis(axes: Axes, unit: Unit, shown: Sequence[Array]) -> None:
    """A log scale that holds the positive values in `shown`."""
    ends = chart_data.log_range(shown)
    axes.set(yscale="log", ylim=ends, ylabel="PD (log scale)")
    log_pd_ticks(axes.yaxis, ends, unit, 10)
    axes.grid(axis="y")


def grade_axis(axes: Axes, grades: Sequence[str], below: Sequence[str] = ()) -> None:
    """`below` is a second line for each grade, shown where there is room."""
    step = math.ceil(len(grades) / 40)
    labels = [literal(grade, 20) for grade in grades]
    if below and len(grades) * (max(map(len, [*labels, *below])) + 1) <= 90:
        labels = [f"{label}\n{line}" for label, line in zip(labels, below, strict=True)]
        axes.set_xlabel("Grade, with defaults / obligors")
    elif len(grades) * (max(map(len, labels)) + 1) > 85:
        axes.tick_params("x", labelrotation=90)
    axes.set_xticks(range(0, len(grades), step), labels[::step])
    axes.set_xlim(-0.5, len(grades) - 0.5)


def year_axis(axes: Axes, years: Sequence[int]) -> None:
    axes.set_xlim(years[0] - 0.5, years[-1] + 0.5)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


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
