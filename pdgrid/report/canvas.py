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
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from pdgrid.analysis.curve import Array, Curve
from pdgrid.report.digits import Unit
from pdgrid.store.variables import OK

BLUE, ORANGE, INK, GREY = "#1f5f9f", "#d1600a", "#1a1a1a", "#6b6b6b"
PALETTE = (BLUE, ORANGE, "#00876c", "#b0408c", "#8a7300", "#3aa0d8", "#6a4fb3", GREY)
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


def styled() -> AbstractContextManager[None]:
    return matplotlib.rc_context(_STYLE)


def literal(text: str, width: int = 60) -> str:
    """A user's text as matplotlib will show it letter for letter, cut to a width."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    return (shown if len(shown) <= width else shown[: width - 1] + "…").replace("$", r"\$")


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
    figure = Figure((WIDTH, height), layout="constrained")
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


def pd_formatter(unit: Unit) -> FuncFormatter:
    def text(value: float, _: Any) -> str:
        return np.format_float_positional(value * unit.scale, 5, True, False, "-") + unit.sign

    return FuncFormatter(text)


def log_pd_axis(axes: Axes, unit: Unit, shown: Array) -> None:
    """A log scale that holds the positive values in `shown`."""
    values = shown[shown > 0]
    low, high = values.min() / 1.5, min(values.max() * 1.5, 1.1)
    axes.set(yscale="log", ylim=(low, high), ylabel="PD (log scale)")
    steps = (1,) if high > 300 * low else (1, 2, 5) if high > 8 * low else (1, 1.5, 2, 3, 5, 7)
    axes.yaxis.set_major_locator(LogLocator(subs=steps, numticks=12))
    axes.yaxis.set_major_formatter(pd_formatter(unit))
    axes.yaxis.set_minor_formatter(NullFormatter())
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


def rendered(figure: Figure, format: str) -> bytes:
    """The same figure gives the same bytes."""
    buffer = io.BytesIO()
    with styled(), warnings.catch_warnings():
        if format == "svg":  # the viewer sets the text, in its own fonts
            warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=format, dpi=150, metadata=_UNDATED.get(format))
    return buffer.getvalue()
